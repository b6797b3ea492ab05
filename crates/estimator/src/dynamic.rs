//! When a fresh sample is worth drawing, and how to estimate from one.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use stats_builder::{Item, KeptSample};

use crate::estimator::Estimator;
use crate::plan::Shape;

/// Statistics are stale once more than this fraction of the analyzed rows has changed.
const STALE_FRACTION: f64 = 0.1;
/// The level that covers the last scenario. Each one above it doubles the rows and the time.
const LAST_SCENARIO: u8 = 4;
/// Enough to put a selectivity of 1% within a tenth of itself, 19 times in 20.
const BASE_ROWS: usize = 1 << 15;
const BASE_TIME: Duration = Duration::from_secs(2);

/// How eagerly to sample: from 0, never, to 11.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Level(u8);

/// Why statistics cannot be relied on for a predicate. Each is covered from its own [`Level`] up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scenario {
    /// Level 1: the table has no statistics.
    Unanalyzed,
    /// Level 2: over a tenth of the rows have changed, or the source has.
    Stale,
    /// Level 2: the analyze left out a column of the predicate.
    UnanalyzedColumn,
    /// Level 3: a column stands in an expression.
    Expression,
    /// Level 4: the predicate reads several columns, which may be correlated.
    SeveralColumns,
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unanalyzed => "unanalyzed table",
            Self::Stale => "stale statistics",
            Self::UnanalyzedColumn => "unanalyzed column",
            Self::Expression => "expression",
            Self::SeveralColumns => "several columns",
        })
    }
}

impl Level {
    /// The highest level.
    pub const MAX: u8 = 11;

    /// The level with this number, if there is one.
    pub fn new(number: u8) -> Option<Self> {
        (number <= Self::MAX).then_some(Self(number))
    }

    /// The most rows in a sample.
    pub fn rows(self) -> usize {
        BASE_ROWS << self.0.saturating_sub(LAST_SCENARIO)
    }

    /// The time after which no more of a sample is read.
    pub fn time(self) -> Duration {
        BASE_TIME * (1 << self.0.saturating_sub(LAST_SCENARIO))
    }

    /// Why, at this level, a predicate of this shape should be estimated from a fresh sample of up
    /// to `rows`. Expressions and several columns need none if the kept sample is as large.
    pub fn scenario(self, table: &Estimator, shape: &Shape, rows: usize) -> Option<Scenario> {
        let (is_analyzed, table) = (table.is_analyzed(), &table.table);
        let is_kept = table.sample.as_ref().is_some_and(|sample| {
            (sample.len() >= rows || sample.rate >= 1.0)
                && shape.columns.iter().all(|&column| sample.has(column))
        });
        let analyzed = table.analyzed_rows().unwrap_or(table.rows);
        let is_stale = table.is_superseded || table.modified_rows as f64 > STALE_FRACTION * analyzed as f64;
        let lacks =
            |&column: &usize| table.subject(Item::Column(column)).is_none() && table.models[column].is_none();
        let scenarios = [
            (
                1,
                Scenario::Unanalyzed,
                !is_analyzed && (shape.columns.is_empty() || shape.columns.iter().any(lacks)),
            ),
            (2, Scenario::Stale, is_stale),
            (
                2,
                Scenario::UnanalyzedColumn,
                table.stats.is_some() && !is_kept && shape.columns.iter().any(lacks),
            ),
            (3, Scenario::Expression, !is_kept && shape.has_expressions),
            (LAST_SCENARIO, Scenario::SeveralColumns, !is_kept && shape.has_several_columns()),
        ];
        scenarios
            .into_iter()
            .find(|&(level, _, applies)| applies && level <= self.0)
            .map(|(_, scenario, _)| scenario)
    }
}

impl Estimator {
    /// Says that the rows have changed since the analyze, by an amount that nobody recorded.
    #[must_use]
    pub fn with_unrecorded_changes(mut self) -> Self {
        self.table.is_superseded = true;
        self
    }

    /// Another estimator with the same statistics and a uniform sample of today's `rows`.
    pub fn resampled(&self, sample: impl Into<Arc<KeptSample>>, rows: u64) -> Self {
        let mut fork = Self::new(self.table.schema.clone(), None);
        (fork.table.stats, fork.table.models) = (self.table.stats.clone(), self.table.models.clone());
        (fork.table.observations, fork.table.is_superseded) =
            (self.table.observations.clone(), self.table.is_superseded);
        fork.with_changes(rows, self.table.modified_rows).with_fresh_sample(sample, rows)
    }

    /// Like [`resampled`](Self::resampled), for a sample of short runs of neighbouring rows from all
    /// over the table. The rows are in key order, and the origin of each is its run. Intervals widen
    /// by how alike such rows turn out to be.
    pub fn resampled_in_blocks(&self, sample: impl Into<Arc<KeptSample>>, rows: u64) -> Self {
        let mut fork = self.resampled(sample, rows);
        fork.table.sample = fork.table.sample.map(crate::sample::Sample::in_blocks);
        fork
    }

    fn is_analyzed(&self) -> bool {
        // A dump may hold the statistics of partitions and none of their table.
        self.table.stats.as_ref().is_some_and(|stats| stats.items().next().is_some())
            || (self.table.stats.is_none() && self.partitions.is_some() && self.table.rows > 0)
    }
}
