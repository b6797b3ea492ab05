//! What every source offers.

use std::sync::Arc;

use datum::TableSchema;
use region_worker::RegionSource;

use crate::{FileInfo, SourceError};

/// A table whose rows can be scanned in key ranges, from many threads at once.
///
/// A scan names its partition by the table id in its keys, and its columns by their offset in the
/// schema plus 1. A row's handle must not depend on how the table is split, nor on other partitions.
pub trait Table: RegionSource + Send + Sync {
    /// The columns and indexes.
    fn schema(&self) -> &TableSchema;

    /// The partitions in definition order. An unpartitioned table has one, without a name.
    fn partitions(&self) -> &[Partition];

    /// Ascending record keys that cut `partition` into about `regions` ranges of like size.
    fn split(&self, partition: &Partition, regions: u64) -> Result<Vec<Vec<u8>>, SourceError>;

    /// Ascending index keys that cut the index with this id likewise. Only tables that hold index
    /// keys need this.
    fn split_index(
        &self,
        partition: &Partition,
        index_id: i64,
        regions: u64,
    ) -> Result<Vec<Vec<u8>>, SourceError> {
        let _ = (partition, index_id, regions);
        Ok(Vec::new())
    }

    /// What the source detected, as sentences for the user. A scan may add to them.
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }

    /// Like [`notes`](Self::notes), for data that was lost or may be wrong.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }

    /// What was detected of how all its values are spelled, such as the order of dates, as text to compare.
    #[doc(hidden)]
    fn conventions(&self) -> String {
        String::new()
    }

    /// If the source assigns rows to partitions by a rule that the schema does not show: for each partition, or
    /// without a name for all, a text that changes when other rows belong to it.
    #[doc(hidden)]
    fn partition_rules(&self) -> Vec<(Option<String>, String)> {
        Vec::new()
    }

    /// The files that have any bytes, in path order, if the table was [opened](crate::open) from files.
    /// Its handles are then row numbers, from 1 in each partition, and its row counts are exact.
    fn files(&self) -> Result<Option<Vec<FileInfo>>, SourceError> {
        Ok(None)
    }

    /// About the bytes that each scan holds, beyond a batch, to read the column at `offset`.
    fn column_memory(&self, offset: usize) -> u64 {
        let _ = offset;
        0
    }

    /// Call this after a scan has failed. If the cause was a value that does not fit a type inferred from
    /// earlier rows, it returns the same table with types that fit all its rows. Otherwise it returns `None`.
    fn widened(&self) -> Result<Option<Arc<dyn Table>>, SourceError> {
        Ok(None)
    }
}

/// One partition of a [`Table`], or the whole of an unpartitioned one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Partition {
    name: Option<String>,
    id: i64,
    rows: Option<u64>,
}

impl Partition {
    /// The only partition of an unpartitioned table.
    pub fn whole() -> Self {
        Self { name: None, id: 1, rows: None }
    }

    /// A partition. Its id is a hash of its name, so that its rows keep their weights when other
    /// partitions come and go.
    pub fn named(name: impl Into<String>) -> Self {
        let name = name.into();
        let id = (sketches::hash64(name.to_lowercase().as_bytes()) >> 2) as i64 + 2;
        Self { name: Some(name), id, rows: None }
    }

    /// Adds the expected number of rows. It saves work when right, and may be wrong.
    #[must_use]
    pub fn with_rows(mut self, rows: u64) -> Self {
        self.rows = Some(rows);
        self
    }

    /// The name, if the table is partitioned.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The table id in the partition's keys.
    pub fn id(&self) -> i64 {
        self.id
    }

    /// The expected number of rows.
    pub fn rows(&self) -> Option<u64> {
        self.rows
    }
}

/// [`Table::split`] for a partition whose handles are its row numbers, from 1: exactly `regions`
/// ranges, or one per row if there are fewer rows.
pub fn handle_splits(partition: &Partition, regions: u64) -> Vec<Vec<u8>> {
    let rows = partition.rows().unwrap_or(0);
    let regions = regions.min(rows);
    let first_handle = |region| (u128::from(rows) * u128::from(region) / u128::from(regions)) as i64 + 1;
    (1..regions).map(|region| datum::key::record_key(partition.id(), first_handle(region)).to_vec()).collect()
}
