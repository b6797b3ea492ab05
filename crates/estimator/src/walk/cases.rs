//! Nested `AND` and `OR` that name the same few columns again and again, as the bounds of a key range do.
//!
//! Such terms are far from independent. Splitting one column at all its constants gives disjoint
//! cases, and in each only conditions on the other columns remain (Shannon's expansion). So
//! `(a > 5 OR a = 5 AND b >= 1) AND (a < 5 OR a = 5 AND b <= 9)` becomes `a = 5 AND b BETWEEN 1 AND 9`.

use super::Walk;
use crate::error::Result;
use crate::plan::{Condition, Plan};
use crate::ranges::{Cut, Ranges};
use crate::selectivity::Selectivity;

/// The work multiplies with each column, so these bounds keep it to some thousands of steps.
const MAX_COLUMNS: usize = 4;
const MAX_CONDITIONS: usize = 24;
const MAX_CUTS: usize = 16;

impl Walk<'_> {
    /// The selectivity of `plan` as a sum over cases, if it is of this kind. Its NULLs stay as in `independent`.
    pub(super) fn by_cases(self, plan: &Plan, independent: Selectivity) -> Result<Option<Selectivity>> {
        let Some(cases) = self.cases(plan) else { return Ok(None) };
        let quiet = Self { explain: false, new_rows: 0.0, ..self };
        let sum = |is_negated: bool| -> Result<f64> {
            let case = |(condition, rest): &(Condition, Plan)| {
                let rest = if is_negated { rest.clone().negated() } else { rest.clone() };
                let both = Plan::all(vec![Plan::Column(condition.clone()), rest]);
                Ok(quiet.node(&both, false)?.selectivity.matching)
            };
            cases.iter().map(case).sum()
        };
        // The smaller side is the one that must be precise.
        let (matching, null) = (sum(false)?, independent.null);
        if matching <= 0.5 {
            return Ok(Some(Selectivity::new(matching, null)));
        }
        let failing = sum(true)?.min(1.0 - matching.min(0.5));
        let null = null.min((1.0 - failing - matching).max(0.0));
        Ok(Some(Selectivity::new(1.0 - failing - null, null)))
    }

    /// Disjoint conditions on one column that cover the table, each with what remains of `plan` there.
    fn cases<'e>(self, plan: &Plan<'e>) -> Option<Vec<(Condition, Plan<'e>)>> {
        let mut conditions = Vec::new();
        plan.conditions(&mut conditions);
        if conditions.len() > MAX_CONDITIONS || plan.has_expressions() {
            return None;
        }
        let mut columns: Vec<usize> = conditions.iter().map(|condition| condition.column).collect();
        columns.sort_unstable();
        columns.dedup();
        let on = |column: usize| conditions.iter().filter(move |condition| condition.column == column);
        let leads_index =
            |column| self.table.schema.indexes().iter().any(|index| index.parts()[0].column() == column);
        let column =
            *columns.iter().rev().max_by_key(|&&column| (on(column).count(), leads_index(column)))?;
        let mut cuts: Vec<&Cut> = on(column).flat_map(|condition| condition.ranges.cuts()).collect();
        cuts.sort_unstable();
        cuts.dedup();
        if on(column).count() < 2 || columns.len() > MAX_COLUMNS || cuts.len() > MAX_CUTS {
            return None;
        }
        let bounds: Vec<Option<&Cut>> =
            [None].into_iter().chain(cuts.into_iter().map(Some)).chain([None]).collect();
        let pieces = bounds.iter().zip(&bounds[1..]).map(|(&low, &high)| {
            let condition = Condition { column, ranges: Ranges::between(low, high), on_null: Some(false) };
            (condition, plan.given(column, &|condition| Some(condition.ranges.contains_after(low))))
        });
        let nulls = Condition { column, ranges: Ranges::everything(false), on_null: Some(true) };
        let all = pieces.chain([(nulls, plan.given(column, &|condition| condition.on_null))]);

        // Cases with the same remainder are joined, so that each set of ranges is estimated as a whole.
        let mut cases: Vec<(String, Condition, Plan)> = Vec::new();
        for (condition, rest) in all {
            let signature = rest.signature();
            match cases.iter_mut().find(|(known, ..)| *known == signature) {
                Some((_, known, _)) => {
                    let outside = [known.ranges.clone().complement(), condition.ranges.complement()];
                    known.ranges = Ranges::intersection(outside.into()).complement();
                    known.on_null = known.on_null.max(condition.on_null);
                }
                None => cases.push((signature, condition, rest)),
            }
        }
        Some(cases.into_iter().map(|(_, condition, rest)| (condition, rest)).collect())
    }
}
