//! Query feedback: row counts that were observed rather than estimated.
//!
//! An observation answers its own predicate. If that is a set of ranges of one column, the column's
//! statistics can also be adjusted to it, which carries over to other predicates.

mod cells;
mod counters;
mod place;

use datum::Expr;
use stats_builder::{Item, ItemStats, Origin};

use self::cells::Cells;
use self::place::Line;
use crate::distribution::{Distribution, Subject};
use crate::error::Result;
use crate::estimator::Estimator;
use crate::plan::{Condition, Plan};
use crate::ranges::Ranges;
use crate::table::Table;

/// A column with no more values is taken to be a fixed set of codes, which gains no new ones.
const CODE_SET: u64 = 20;
/// The sample assumed behind statistics that do not say: TiDB's smallest default.
const ASSUMED_SAMPLE: u64 = 10_000;

/// A column's statistics, adjusted to an observed count.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Adjustment {
    /// The column's offset.
    pub column: usize,
    /// Its new statistics, which account for all of today's rows.
    pub stats: ItemStats,
    /// The observed rows beyond the column's old values that no recorded change explains. The table
    /// must have gained them, so the caller adds them to its counts.
    pub new_rows: u64,
}

impl Estimator {
    /// Says that `predicate` was seen to match this fraction of the rows. That answers it and its
    /// negation, however they are written, unless only the sample is asked.
    pub fn with_observation(mut self, predicate: &Expr, selectivity: f64) -> Result<Self> {
        let plan = Plan::new(predicate, &self.table.schema)?;
        if !matches!(plan, Plan::Constant(_)) && !selectivity.is_nan() {
            self.table.observations.insert(plan, selectivity.clamp(0.0, 1.0));
        }
        Ok(self)
    }

    /// Statistics by which `predicate` matches `rows`. `None` if it is not a set of ranges of one
    /// analyzed column, or if the column has no room for the rows that do or do not match.
    pub fn adjust(&self, predicate: &Expr, rows: u64) -> Result<Option<Adjustment>> {
        let Plan::Column(Condition { column, ranges, on_null }) = Plan::new(predicate, &self.table.schema)?
        else {
            return Ok(None);
        };
        let item = Item::Column(column);
        let Some(stats) = self.stats().and_then(|table| table.get(item)) else { return Ok(None) };
        let subject = Subject { schema: &self.table.schema, item, stats };
        let Some(old) = self.table.distribution(subject, false)? else { return Ok(None) };
        let mut request = Request {
            table: &self.table,
            subject,
            old,
            column,
            ranges,
            has_nulls: on_null == Some(true),
            rows,
        };

        // `a <> 5` says little about each other value, and much about 5.
        let others = request.ranges.clone().complement();
        if others.as_points().is_none() {
            return Ok(request.fulfil(request.rows_beyond()));
        }
        let unknown =
            if on_null.is_none() { self.table.null_fraction(column) * self.table.rows as f64 } else { 0.0 };
        let Some(rest) = self.table.rows.checked_sub(rows) else { return Ok(None) };
        (request.ranges, request.has_nulls) = (others, on_null == Some(false));
        request.rows = rest.saturating_sub(unknown.round() as u64);
        Ok(request.fulfil(0))
    }
}

/// That `ranges` of a column, with its NULLs if `has_nulls`, are to hold `rows`.
struct Request<'a> {
    table: &'a Table,
    subject: Subject<'a>,
    old: &'a Distribution,
    column: usize,
    ranges: Ranges,
    has_nulls: bool,
    rows: u64,
}

impl Request<'_> {
    /// How many of the rows lie beyond the old values, should the ranges reach there: all that the
    /// old values cannot account for.
    fn rows_beyond(&self) -> u64 {
        let (stats, old) = (self.subject.stats, self.old);
        let nulls = if self.has_nulls { stats.nulls as f64 } else { 0.0 };
        let known = Cells::new(self.subject, old, &self.ranges, self.has_nulls).rows(true);
        if known < 0.5 {
            return self.rows;
        }
        let analyzed = stats.rows() as f64;
        let sampled = self.table.stats.as_ref().map(|table| table.sampled_rows).filter(|&rows| rows > 0);
        let most = nulls + self.ranges.inside().map(|piece| old.bounds(piece).1).sum::<f64>();
        let chance =
            3.0 * (most * (analyzed / sampled.unwrap_or(ASSUMED_SAMPLE) as f64 - 1.0).max(0.0)).sqrt();
        let is_explained = self.rows as f64 <= (most + chance) * (self.table.rows as f64 / analyzed).max(1.0);
        let is_text = self.subject.sql_type().is_some_and(|sql_type| sql_type.collation().is_some());
        if self.rows <= self.table.rows && (is_explained || is_text || stats.ndv.value <= CODE_SET) {
            return 0;
        }
        self.rows.saturating_sub(known.round() as u64)
    }

    /// Puts `beyond` of the rows into new buckets if the ranges reach past the old values, and the
    /// others where the ranges have rows already. The rest of the column fills the table.
    fn fulfil(&self, beyond: u64) -> Option<Adjustment> {
        let (subject, stats) = (self.subject, self.subject.stats);
        let line = Line::new(subject, self.old)?;
        let spans = if beyond > 0 { line.beyond(&self.ranges, beyond) } else { Vec::new() };
        let beyond = if spans.is_empty() { 0 } else { beyond };
        let new_rows = beyond.saturating_sub(self.table.changes_since(stats));
        let table_rows = self.table.rows.checked_add(new_rows)?;

        let mut cells = Cells::new(subject, self.old, &self.ranges, self.has_nulls);
        let within = self.rows - beyond;
        if within > 0 && cells.rows(true) == 0.0 {
            if self.has_nulls && subject.schema.columns()[self.column].is_nullable() {
                cells.add_nulls();
            } else {
                cells.add(self.ranges.inside().find_map(|piece| line.span(piece))?, within as f64, &line)?;
            }
        }
        cells.resize(true, within)?;
        let count = spans.len() as f64;
        spans.into_iter().try_for_each(|span| cells.add(span, beyond as f64 / count, &line))?;
        cells.resize(true, self.rows)?;
        cells.resize(false, table_rows.checked_sub(self.rows)?)?;

        let mut adjusted = cells.finish();
        counters::follow(subject, self.old, &self.ranges, &cells, &mut adjusted);
        adjusted.origin = Origin::Feedback;
        Some(Adjustment { column: self.column, stats: adjusted, new_rows })
    }
}
