//! The conditions of a query that are neither one table's filter nor a join key of the tree.

use datum::{CompareOp, Expr, IsTest, Value};
use sql_front::logical::{GroupSize, Unknown, UnknownForm};

use super::blocks::Counts;
use super::context::Context;
use super::graph::{Attached, Graph};
use super::solver::{Measure, Solver};
use super::tables::Member;
use crate::error::Result;
use crate::pseudo;
use crate::sample::Cells;

/// The combinations of sampled rows on which a condition on several tables is tried. That puts a
/// selectivity of a tenth within a fifth of itself, 19 times in 20.
const TRIALS: u64 = 1024;
/// Fewer passing trials than this give only an upper bound.
const LEAST_PASSED: u32 = 3;
/// The selectivity of a condition of which nothing is known.
const EVEN_CHANCE: f64 = 0.5;

impl Context<'_> {
    /// The default for a condition that cannot be evaluated, with a note that says so.
    pub(super) fn guess(&self, unknown: &Unknown) -> f64 {
        if let Some(selectivity) = unknown.group_size.as_ref().and_then(|size| self.groups_of_size(size)) {
            return selectivity;
        }
        let plain = match unknown.form {
            UnknownForm::Equal { column, values } => {
                let column = column.map(|column| self.tables.query.columns[column]);
                let distinct = column.and_then(|column| self.tables.get(column.table).ndv(column.offset));
                (values as f64 * distinct.map_or(pseudo::PATTERN, f64::recip)).min(1.0)
            }
            UnknownForm::Bound => pseudo::ONE_SIDED,
            UnknownForm::Range => pseudo::ONE_SIDED * pseudo::ONE_SIDED,
            UnknownForm::Other => EVEN_CHANCE,
        };
        self.default(&unknown.text, &unknown.reason, if unknown.is_negated { 1.0 - plain } else { plain })
    }

    /// The fraction of a column's values that have so many rows. Its counting sketch is a uniform sample of them.
    fn groups_of_size(&self, GroupSize { column, sizes }: &GroupSize) -> Option<f64> {
        let column = self.tables.query.columns[*column];
        let table = self.tables.get(column.table);
        let (subject, distribution) = table.described(column.offset).ok()??;
        let is_usable = distribution.has_counts() && table.modified_rows == 0;
        let counts =
            subject.stats.counts.as_ref().filter(|counts| is_usable && counts.entries().next().is_some())?;
        let passing = counts.entries().filter(|(_, rows)| sizes.contains(rows)).count() as f64;
        if counts.mask() > 0 {
            // A size that the sketch has not met is rare, not impossible.
            return Some(passing.max(0.5) / counts.len() as f64);
        }
        let null_group = Some(subject.stats.nulls).filter(|&rows| rows > 0);
        let passing = passing + f64::from(null_group.is_some_and(|rows| sizes.contains(&rows)));
        Some(passing / (counts.len() as f64 + f64::from(null_group.is_some())))
    }

    /// The fraction of all pairs of rows in which the two keys are equal.
    fn equality_selectivity(&self, pair: &[Member; 2]) -> Result<f64> {
        let rows: f64 = pair.iter().map(|member| self.tables.get(member.table).rows.max(1) as f64).product();
        Ok((self.domain(pair, &[], None)?.rows_today() / rows).min(1.0))
    }

    fn default(&self, text: &str, reason: &str, selectivity: f64) -> f64 {
        let decimals = (2.0 - selectivity.max(1e-12).log10().floor()) as usize;
        self.note(format!("`{text}` gets the default selectivity {selectivity:.decimals$}: {reason}"));
        selectivity
    }
}

impl<'q> Solver<'q> {
    /// The factor by which the rest of `graph` multiplies the rows of its trees.
    pub(super) fn other_conditions(&self, graph: &Graph<'q>) -> Result<f64> {
        let context = self.context;
        let mut factor: f64 = graph.unknowns.iter().map(|unknown| context.guess(unknown)).product();
        for pair in &graph.closing {
            factor *= context.equality_selectivity(pair)?;
        }
        for term in &graph.residuals {
            factor *= self.by_trials(term, &graph.tables)?;
        }
        for block in &graph.reductions {
            let Counts { joined: before, result: after } = context.block(block, &|_| true)?;
            factor *= if before > 0.0 { after / before } else { 1.0 };
        }
        for set in &graph.sets {
            let mut rows = 0.0;
            for (operator, block) in *set {
                rows = context.combine(rows, *operator, context.block(block, &|_| true)?.result);
            }
            factor *= rows;
        }
        Ok(factor)
    }

    /// The selectivity of `term` on random combinations of the sampled rows that pass their filters.
    fn by_trials(&self, term: &Expr, order: &[usize]) -> Result<f64> {
        let (context, query) = (self.context, self.context.tables.query);
        let bound = term.bind(&query.schema)?;
        if bound.columns().is_empty() {
            return Ok(f64::from(bound.test(&[])? == Some(true)));
        }
        let text = || context.display(term);
        let mut sources = Vec::new();
        for &column in bound.columns() {
            let at = query.columns[column];
            let Some(sample) =
                context.sample(at.table).filter(|sample| sample.has(at.offset) && sample.len() > 0)
            else {
                let reason = "it reads several tables, and needs their samples";
                return Ok(self
                    .by_parts(term)?
                    .unwrap_or_else(|| context.default(&text(), reason, pseudo::ONE_SIDED)));
            };
            let salt =
                order.iter().position(|&table| table == at.table).unwrap_or(order.len() + at.table) as u64;
            sources.push((column, at.offset, sample, &self.filtered(at.table)?.sampled, salt));
        }
        let (mut passed, mut cells) = (0, Vec::new());
        for trial in 0..TRIALS {
            cells.clear();
            for &(column, offset, sample, passing, salt) in &sources {
                let draw = crate::key_hashes::combined(trial, salt) as usize;
                let row = if passing.is_empty() {
                    draw % sample.len()
                } else {
                    passing[draw % passing.len()].0 as usize
                };
                cells.extend(sample.value(offset, row)?.map(|value| (column, value)));
            }
            passed += u32::from(bound.test(&Cells(&cells)) == Ok(Some(true)));
        }
        if query.tables_of(term).len() > 1 {
            context.note(format!("`{}` is taken to be independent of the join keys", text()));
        }
        let by_parts = if passed < LEAST_PASSED { self.by_parts(term)? } else { None };
        let bound = f64::from(LEAST_PASSED) / TRIALS as f64;
        Ok(by_parts.map_or(f64::from(passed).max(0.5) / TRIALS as f64, |selectivity| selectivity.min(bound)))
    }

    /// The selectivity of `term`, if it is made of filters and of equalities, which are taken as independent.
    fn by_parts(&self, term: &Expr) -> Result<Option<f64>> {
        let (context, query) = (self.context, self.context.tables.query);
        let member = |side: &Expr| {
            let tables = query.tables_of(side);
            let table = *tables.first().filter(|_| tables.len() == 1)?;
            Some(Member { table, key: vec![query.local(side)] })
        };
        if let Some(Member { table, key }) = member(term) {
            return self.among(table, self.filters[table].terms.clone(), &key[0]).map(Some);
        }
        let each = |terms: &[Expr]| -> Result<Option<Vec<f64>>> {
            terms.iter().map(|term| self.by_parts(term)).collect()
        };
        Ok(match term {
            Expr::And(terms) => each(terms)?.map(|parts| parts.iter().product()),
            Expr::Or(terms) => {
                each(terms)?.map(|parts| parts.iter().fold(0.0, |any, part| any + part - any * part))
            }
            Expr::Not(term) => self.by_parts(term)?.map(|selectivity| 1.0 - selectivity),
            Expr::Compare { op: op @ (CompareOp::Eq | CompareOp::Ne), left, right } => {
                let Some((left, right)) = member(left).zip(member(right)) else { return Ok(None) };
                let equal = context.equality_selectivity(&[left, right])?;
                Some(if *op == CompareOp::Eq { equal } else { 1.0 - equal })
            }
            _ => None,
        })
    }

    /// The selectivity of `term` among the rows of `table` that satisfy `terms`.
    fn among(&self, table: usize, mut terms: Vec<Expr>, term: &Expr) -> Result<f64> {
        let before = self.context.filtered(table, &terms)?.mean;
        terms.push(term.clone());
        Ok((self.context.filtered(table, &terms)?.mean / before).min(1.0))
    }

    /// The selectivity of the conditions after an outer join: among its matches, and among the rows that it pads.
    pub(super) fn after_outer_join(&self, attached: &Attached<'q>, measure: Measure) -> Result<(f64, f64)> {
        let query = self.context.tables.query;
        let (mut of_matches, mut of_padding) = (1.0, 1.0);
        let after_chain = attached.after_chain.iter().filter(|_| measure == Measure::Count);
        for &term in attached.after.iter().chain(after_chain) {
            of_padding *= f64::from(term.bind(&query.schema)?.test(&|_| Ok(Value::Null)) == Ok(Some(true)));
            if attached.graph.attached.iter().any(|next| next.after_chain.contains(&term)) {
                continue;
            }
            let tables = query.tables_of(term);
            let Some(&table) = tables.first().filter(|_| tables.len() == 1) else {
                of_matches *= self.by_trials(term, &attached.graph.tables)?;
                continue;
            };
            if !attached.graph.tables.contains(&table) {
                let text = self.context.display(term);
                of_matches *= self.context.default(&text, "it follows a chain of outer joins", EVEN_CHANCE);
                continue;
            }
            // A row that has matched has a key.
            let mut terms = self.filters[table].terms.clone();
            let key = attached
                .link
                .iter()
                .filter(|(_, member)| member.table == table)
                .flat_map(|(_, member)| &member.key);
            terms.extend(key.map(|part| part.clone().is_not_null()));
            of_matches *= self.among(table, terms, &query.local(term))?;
        }
        Ok((of_matches, of_padding))
    }

    /// The chance that the subquery of a `NOT IN` yields no NULL. One would leave no row at all.
    pub(super) fn chance_of_no_null(&self, attached: &Attached<'q>) -> Result<f64> {
        let Some([_, inner]) = &attached.compared else { return Ok(1.0) };
        let mut terms = self.filters[inner.table].terms.clone();
        terms.push(inner.key[0].clone().is(IsTest::Null));
        let nulls = self.context.filtered(inner.table, &terms)?.mean
            * self.context.tables.get(inner.table).rows as f64;
        let is_joined = attached
            .graph
            .variables
            .iter()
            .any(|variable| variable.members.len() > 1 && variable.members.contains(inner));
        if nulls < 1.0 || is_joined {
            return Ok(1.0);
        }
        self.context
            .note("the subquery of a NOT IN is expected to yield NULL, and then no row passes".into());
        Ok(0.0)
    }
}
