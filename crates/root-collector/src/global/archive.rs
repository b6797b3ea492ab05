//! Where a job finds the results of earlier ones, and keeps its own.

use std::collections::BTreeMap;

use sketches::{FmSketch, Summary};
use stats_builder::{Item, ItemStats, KeptSample, TableStats};

use crate::RootError;

/// The results of the jobs on one table. Names of partitions match without regard to case.
///
/// All that it holds must have been made with the layout of the job that reads it. A job that fails
/// may have kept some partitions, so apply those only when [`keep_table`](Self::keep_table) is called.
pub trait Archive {
    /// Why something could not be read or kept.
    type Error: From<RootError>;

    /// A job's first call. Forgets any partitions that a failed job has kept.
    fn begin(&mut self) {}

    /// The name and the rows of each partition that an earlier job has analyzed.
    fn partitions(&self) -> Result<Vec<(String, u64)>, Self::Error>;

    /// The table's earlier [sample](TableResult::sample).
    fn sample(&self) -> Result<Option<KeptSample>, Self::Error>;

    /// The earlier summary of a partition or, for `None`, the table's [sketches](TableResult::sketches).
    /// Unless it is asked for `with_sketches`, its sketches must be empty.
    fn summary(&self, partition: Option<&str>, with_sketches: bool) -> Result<Option<Summary>, Self::Error>;

    /// A partition's latest statistics of one column or index, from this job or from an earlier one.
    fn item(&self, partition: &str, item: Item) -> Result<Option<ItemStats>, Self::Error>;

    /// Keeps a partition that this job has analyzed. Its summary has no sampled rows.
    fn keep_partition(&mut self, name: &str, stats: TableStats, summary: Summary) -> Result<(), Self::Error>;

    /// Keeps the table's results, and forgets the partitions that they do not list. It is a job's last call.
    fn keep_table(&mut self, table: TableResult) -> Result<(), Self::Error>;
}

/// What a job has made of a table as a whole.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TableResult {
    /// The table's statistics. Those of a partitioned table are its global ones.
    pub stats: TableStats,
    /// The table's partitions, in order.
    pub partitions: Vec<String>,
    /// The sampled rows, if they are to be kept.
    pub sample: Option<KeptSample>,
    /// The pooled sketches of a partitioned table, from which a later job subtracts partitions.
    pub sketches: Option<Summary>,
}

/// An [`Archive`] in memory.
#[derive(Clone, Debug, Default)]
pub struct MemoryArchive {
    table: Option<TableResult>,
    /// By name in lower case.
    finished: BTreeMap<String, (TableStats, Summary)>,
    /// The partitions of a job that has not ended yet.
    pending: BTreeMap<String, (TableStats, Summary)>,
}

impl MemoryArchive {
    /// The statistics of a partition or, for `None`, of the table.
    pub fn stats(&self, partition: Option<&str>) -> Option<&TableStats> {
        match partition {
            Some(name) => self.finished.get(&name.to_lowercase()).map(|(stats, _)| stats),
            None => self.table.as_ref().map(|table| &table.stats),
        }
    }
}

impl Archive for MemoryArchive {
    type Error = RootError;

    fn begin(&mut self) {
        self.pending.clear();
    }

    fn partitions(&self) -> Result<Vec<(String, u64)>, RootError> {
        Ok(self.finished.iter().map(|(name, (stats, _))| (name.clone(), stats.rows)).collect())
    }

    fn sample(&self) -> Result<Option<KeptSample>, RootError> {
        Ok(self.table.as_ref().and_then(|table| table.sample.clone()))
    }

    fn summary(&self, partition: Option<&str>, with_sketches: bool) -> Result<Option<Summary>, RootError> {
        let mut summary = match partition {
            Some(name) => self.finished.get(&name.to_lowercase()).map(|(_, summary)| summary.clone()),
            None => self.table.as_ref().and_then(|table| table.sketches.clone()),
        };
        for slot in summary.iter_mut().flat_map(|summary| &mut summary.slots).filter(|_| !with_sketches) {
            slot.sketch = FmSketch::new(slot.sketch.capacity());
        }
        Ok(summary)
    }

    fn item(&self, partition: &str, item: Item) -> Result<Option<ItemStats>, RootError> {
        let name = partition.to_lowercase();
        let latest = self.pending.get(&name).or(self.finished.get(&name));
        Ok(latest.and_then(|(stats, _)| stats.get(item)).cloned())
    }

    fn keep_partition(&mut self, name: &str, stats: TableStats, summary: Summary) -> Result<(), RootError> {
        self.pending.insert(name.to_lowercase(), (stats, summary));
        Ok(())
    }

    fn keep_table(&mut self, table: TableResult) -> Result<(), RootError> {
        self.finished.append(&mut self.pending);
        let listed = table.partitions.iter().map(|name| name.to_lowercase());
        self.finished = listed.filter_map(|name| self.finished.remove_entry(&name)).collect();
        self.table = Some(table);
        Ok(())
    }
}
