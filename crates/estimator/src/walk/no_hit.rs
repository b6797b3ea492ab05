//! Conditions that no sampled row satisfies.
//!
//! The sample then says only that there are fewer rows than one hit stands for. Which of those counts
//! to answer depends on how far the statistics can be believed, and on what parts of the condition
//! the sample does show.

use super::Walk;
use super::node::{Term, columns_of};
use crate::error::Result;
use crate::hits::Trust;
use crate::plan::{Condition, Plan};
use crate::ranges::Ranges;
use crate::sample::{Cells, Sample, Truths};
use crate::selectivity::Selectivity;

/// From this coefficient of dependence on, the product of two selectivities is no guide at all.
const STRONG_DEPENDENCE: f64 = 0.5;
/// The weight of a term's own selectivity against its hits among the rows that pass other terms.
const PRIOR_HITS: f64 = 1.0;

impl Walk<'_> {
    /// The most to answer for a condition without a hit. `doubt` is from 0, for an estimate that is
    /// sound unless the sample refutes it, to 1 for a guess.
    ///
    /// Behind a guess, no row is as likely as a hit's worth, as when two conditions exclude each other.
    /// The geometric mean of one row and a hit's worth then has the least q-error in the worst case.
    pub(super) fn ceiling_without_hit(self, sample: &Sample, doubt: f64) -> f64 {
        let most = sample.hits(0).correct(1.0, Trust::Low);
        let rows = most * sample.len() as f64 / sample.rate;
        // Whole runs of matching rows can lie between the blocks of a sample.
        if rows > 1.0 && sample.blocks().is_none() { most / rows.powf(doubt / 2.0) } else { 1.0 }
    }

    /// How little the product of the selectivities of `terms` is to be believed, from 0 to 1.
    pub(super) fn doubt(self, sample: &Sample, terms: &[&Term]) -> f64 {
        let (mut earlier, mut strongest) = (Vec::new(), 0.0_f64);
        for &term in terms {
            let mut own = columns_of(&[term]);
            own.sort_unstable();
            own.dedup();
            for (&first, &second) in own.iter().flat_map(|first| std::iter::repeat(first).zip(&earlier)) {
                // A column whose values have no order cannot be tested.
                strongest = strongest.max(sample.dependence(first, second).unwrap_or(0.0));
            }
            earlier.retain(|column| !own.contains(column));
            earlier.extend(own);
        }
        (strongest / STRONG_DEPENDENCE).min(1.0)
    }

    /// The selectivity of all `terms` by the chain rule, from the commonest term to the rarest.
    ///
    /// Each is counted among the sampled rows that pass those before it. So a term that the others
    /// imply costs nothing, where a product would count it again, and one that they exclude costs more.
    pub(super) fn chained(self, terms: &[&Term]) -> f64 {
        let mut terms: Vec<(f64, &Truths)> = terms
            .iter()
            .filter_map(|(_, node)| Some((node.selectivity.matching, node.truths.as_ref()?)))
            .collect();
        terms.sort_by(|left, right| right.0.total_cmp(&left.0));
        let Some((&(mut joint, first), rest)) = terms.split_first() else { return 1.0 };
        let mut passing = first.clone();
        for &(own, truths) in rest {
            let both = passing.clone().and(truths);
            let (among, hits) = (passing.counts().matching as f64, both.counts().matching as f64);
            joint *= (hits + PRIOR_HITS) / (among + PRIOR_HITS / own);
            if hits > 0.0 {
                passing = both;
            }
        }
        joint
    }

    /// The selectivity of `terms`, if one of them names the values of a column that an expression among them reads.
    /// Those values determine the expression, so it is evaluated on them.
    pub(super) fn by_named_values(
        self,
        terms: &[&Term],
        independent: Selectivity,
    ) -> Result<Option<Selectivity>> {
        let mut plans: Vec<Plan> = terms.iter().map(|(plan, _)| (*plan).clone()).collect();
        let mut is_changed = false;
        for (plan, _) in terms {
            let Plan::Column(condition @ Condition { column, .. }) = plan else { continue };
            let Some(mut points) = condition.values(&self.table.schema) else { continue };
            let sql_type = self.table.schema.columns()[*column].sql_type();
            let is_determined = |other: &mut Plan| {
                expression_of(other).is_some_and(|(bound, _)| bound.columns() == [*column])
            };
            for other in plans.extract_if(.., is_determined).collect::<Vec<_>>() {
                let Some((bound, wanted)) = expression_of(&other) else { continue };
                let test = |value| bound.test(&Cells(&[(*column, &value)])) == Ok(Some(wanted));
                points.retain(|key| sql_type.read_key(key).is_ok_and(test));
                let ranges = Ranges::points(points.iter().map(|key| key.to_vec()).collect());
                plans.push(Plan::Column(Condition { column: *column, ranges, on_null: None }));
                is_changed = true;
            }
        }
        if !is_changed {
            return Ok(None);
        }
        let node = Self { explain: false, new_rows: 0.0, ..self }.node(&Plan::all(plans), false)?;
        Ok(Some(Selectivity::new(node.selectivity.matching, independent.null)))
    }
}

/// The expression of `plan`, and the truth that it must have.
fn expression_of<'p>(plan: &'p Plan) -> Option<(&'p datum::BoundExpr, bool)> {
    match plan {
        Plan::Expression(_, bound) => Some((bound, true)),
        Plan::Map(inner, crate::selectivity::NOT) => {
            expression_of(inner).map(|(bound, wanted)| (bound, !wanted))
        }
        _ => None,
    }
}
