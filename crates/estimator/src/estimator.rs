//! The questions that can be put to one table.

use std::fmt;
use std::sync::Arc;

use datum::{Expr, TableSchema};
use stats_builder::{Item, KeptSample, TableStats};

use crate::error::Result;
use crate::estimate::{Estimate, Method, Source};
use crate::model::ColumnModel;
use crate::partition::{PartitionStats, Partitions};
use crate::plan::Plan;
use crate::table::Table;
use crate::walk::{Node, Walk};

/// Estimates row counts for one table.
///
/// It prepares each column when a predicate first names it, so keep it for as long as the
/// statistics hold. It can be shared between threads.
pub struct Estimator {
    pub(crate) table: Table,
    pub(crate) partitions: Option<Partitions>,
}

impl Estimator {
    /// An estimator with these statistics. Without any, it guesses at a table of 10,000 rows.
    pub fn new(schema: impl Into<Arc<TableSchema>>, stats: Option<TableStats>) -> Self {
        Self { table: Table::new(schema.into(), stats), partitions: None }
    }

    /// Says that the table now has `rows`, after `modified_rows` changes since the analyze.
    #[must_use]
    pub fn with_changes(mut self, rows: u64, modified_rows: u64) -> Self {
        let analyzed = self.table.analyzed_rows().unwrap_or(rows);
        (self.table.rows, self.table.modified_rows) = (rows, modified_rows.max(rows.abs_diff(analyzed)));
        self
    }

    /// Adds the sample that was kept by the analyze that made the statistics.
    #[must_use]
    pub fn with_sample(mut self, sample: impl Into<Arc<KeptSample>>) -> Self {
        self.table.set_sample(sample.into(), None, self.table.population(), false);
        self
    }

    /// Adds a uniform sample of the table as it is now, with `rows` rows, in place of any other.
    /// Where the statistics are stale or missing, this sample prevails.
    #[must_use]
    pub fn with_fresh_sample(mut self, sample: impl Into<Arc<KeptSample>>, rows: u64) -> Self {
        self.table.rows = rows;
        self.table.set_sample(sample.into(), None, rows, true);
        self
    }

    /// Lets predicates on the partitioning column be answered from the partitions that they reach.
    #[must_use]
    pub fn with_partitions(mut self, stats: impl PartitionStats + 'static) -> Self {
        self.partitions = Partitions::new(&self.table.schema, Box::new(stats));
        self
    }

    /// Has `model` answer the points and ranges of the column at `offset`.
    ///
    /// # Panics
    /// If there is no such column.
    #[must_use]
    pub fn with_model(mut self, offset: usize, model: Arc<dyn ColumnModel>) -> Self {
        self.table.models[offset] = Some(model);
        self
    }

    /// The table's schema.
    pub fn schema(&self) -> &Arc<TableSchema> {
        &self.table.schema
    }

    /// The table's statistics.
    pub fn stats(&self) -> Option<&TableStats> {
        self.table.stats.as_deref()
    }

    /// The rows that the table has now.
    pub fn rows(&self) -> u64 {
        self.table.rows
    }

    /// The rows changed since the analyze.
    pub fn modified_rows(&self) -> u64 {
        self.table.modified_rows
    }

    /// The rows in the sample, or 0 if there is none.
    pub fn sampled_rows(&self) -> usize {
        self.table.sample.as_ref().map_or(0, |sample| sample.len())
    }

    /// The rows for which `predicate` is true.
    pub fn estimate(&self, predicate: &Expr, method: Method) -> Result<Estimate> {
        self.answer(predicate, method, false)
    }

    /// The same estimate, with its [factors](Estimate::factors).
    pub fn explain(&self, predicate: &Expr, method: Method) -> Result<Estimate> {
        self.answer(predicate, method, true)
    }

    /// The values of the column at `offset` that can be named and whose rows were counted exactly, as
    /// ascending keys with their counts.
    pub fn counted_values(&self, offset: usize) -> Result<Vec<(&[u8], u64)>> {
        let Some(subject) = self.table.subject(Item::Column(offset)) else { return Ok(Vec::new()) };
        let Some(distribution) = self.table.distribution(subject, true)? else { return Ok(Vec::new()) };
        let counted = distribution.knots().filter_map(|(key, ..)| match distribution.point(subject, key) {
            (rows, Source::ExactCounts) if rows > 0.0 => Some((key, rows as u64)),
            _ => None,
        });
        Ok(counted.collect())
    }

    /// An estimator for one partition, with that partition's rows of the kept sample.
    pub fn partition(&self, name: &str) -> Result<Self> {
        let table = Partitions::named(self.partitions.as_ref(), &self.table, name)?;
        Ok(Self { table, partitions: None })
    }

    fn answer(&self, predicate: &Expr, method: Method, explain: bool) -> Result<Estimate> {
        let plan = Plan::new(predicate, &self.table.schema)?;
        Ok(self
            .node(&plan, Walk::new(&self.table, method, explain)?, false)?
            .into_estimate(self.table.rows as f64))
    }

    /// The estimate of a whole plan, from the partitions that it reaches where those know better.
    pub(crate) fn node(&self, plan: &Plan, walk: Walk<'_>, keep_truths: bool) -> Result<Node> {
        let global = walk.node(plan, keep_truths)?;
        match &self.partitions {
            Some(partitions) => partitions.refine(walk, plan, global),
            None => Ok(global),
        }
    }
}

impl fmt::Debug for Estimator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Estimator")
            .field("table", &self.table.schema.name())
            .field("rows", &self.table.rows)
            .field("modified_rows", &self.table.modified_rows)
            .field("sampled_rows", &self.sampled_rows())
            .finish_non_exhaustive()
    }
}
