//! Scanning a [`Table`] without a request, and finding the partition that a scan is for.

use std::collections::HashMap;
use std::ops::Range;

use datum::{Handle, TableSchema, key};
use region_worker::{BatchSink, ColumnSpec, ScanSpec, WorkerError};
use stats_proto::coprocessor::KeyRange;

use crate::{Partition, SourceError, Table};

/// Feeds all rows of `partition` to `sink`, in key order, with the columns at the offsets `columns`.
pub fn scan_partition(
    table: &dyn Table,
    partition: &Partition,
    columns: &[usize],
    sink: &mut BatchSink<'_>,
) -> Result<(), SourceError> {
    let range = prefix_range(&key::record_prefix(partition.id()));
    Ok(table.scan(&range, &scan_spec(table.schema(), columns)?, sink)?)
}

/// All keys that start with `prefix`.
pub(crate) fn prefix_range(prefix: &[u8]) -> KeyRange {
    KeyRange { start: prefix.to_vec().into(), end: key::prefix_end(prefix).into() }
}

/// A scan of the columns at `offsets` in all rows.
pub(crate) fn scan_spec(schema: &TableSchema, offsets: &[usize]) -> Result<ScanSpec, SourceError> {
    let column_spec = |&offset: &usize| {
        let column = schema.columns().get(offset).ok_or_else(|| {
            SourceError::Options(format!("table {} has no column at offset {offset}", schema.name()))
        })?;
        let mut spec = ColumnSpec::new(column_id(offset), column.sql_type().clone());
        spec.nullable = column.is_nullable();
        spec.is_handle = matches!(schema.handle(), Handle::Int(handle) if handle == offset);
        Ok(spec)
    };
    let columns = offsets.iter().map(column_spec).collect::<Result<_, SourceError>>()?;
    let clustered_key = match schema.handle() {
        Handle::Common(index) => index.parts().iter().map(|part| column_id(part.column())).collect(),
        _ => Vec::new(),
    };
    Ok(ScanSpec::new(columns).with_clustered_key(clustered_key))
}

pub(crate) fn column_id(offset: usize) -> i64 {
    offset as i64 + 1
}

/// The offset in `schema` of a scanned column, if it is one of the schema's.
pub(crate) fn column_offset(schema: &TableSchema, column: &ColumnSpec) -> Option<usize> {
    usize::try_from(column.id).ok()?.checked_sub(1).filter(|&offset| offset < schema.columns().len())
}

/// [`column_offset`] for a table that has no other columns to offer.
pub(crate) fn known_offset(schema: &TableSchema, column: &ColumnSpec) -> Result<usize, WorkerError> {
    column_offset(schema, column)
        .ok_or_else(|| WorkerError::Request(format!("the table has no column with id {}", column.id)))
}

/// The offsets of the columns that rows hold.
pub(crate) fn stored_columns(schema: &TableSchema) -> Vec<usize> {
    (0..schema.columns().len()).filter(|&offset| !schema.columns()[offset].is_virtual()).collect()
}

/// Partitions in definition order, and by id.
#[derive(Clone, Debug, Default)]
pub(crate) struct PartitionList {
    partitions: Vec<Partition>,
    offsets: HashMap<i64, usize, ahash::RandomState>,
}

impl PartitionList {
    pub(crate) fn as_slice(&self) -> &[Partition] {
        &self.partitions
    }

    pub(crate) fn push(&mut self, partition: Partition) {
        self.offsets.insert(partition.id(), self.partitions.len());
        self.partitions.push(partition);
    }

    pub(crate) fn set_rows(&mut self, offset: usize, rows: u64) {
        self.partitions[offset] = self.partitions[offset].clone().with_rows(rows);
    }

    pub(crate) fn offset(&self, id: i64) -> Result<usize, WorkerError> {
        let offset = self.offsets.get(&id).copied();
        offset.ok_or_else(|| WorkerError::Source(format!("the table has no partition with id {id}")))
    }

    /// The offset of the partition in which `range` starts.
    pub(crate) fn offset_of(&self, range: &KeyRange) -> Result<usize, WorkerError> {
        self.offset(key::table_id(&range.start)?)
    }
}

impl FromIterator<Partition> for PartitionList {
    fn from_iter<I: IntoIterator<Item = Partition>>(partitions: I) -> Self {
        let mut list = Self::default();
        partitions.into_iter().for_each(|partition| list.push(partition));
        list
    }
}

/// Where each range but the first starts when `len` items are cut evenly into at most `regions`.
pub(crate) fn even_cuts(len: u64, regions: u64) -> impl Iterator<Item = u64> {
    let regions = regions.min(len);
    (1..regions).map(move |region| (u128::from(len) * u128::from(region) / u128::from(regions)) as u64)
}

/// Refuses a range of index keys. Tables that hold only record keys need this, or an index would seem to be
/// empty.
pub(crate) fn refuse_index_range(range: &KeyRange) -> Result<(), WorkerError> {
    match key::index_id(&range.start) {
        Some(id) => Err(WorkerError::Source(format!("this table holds no keys of index {id}"))),
        None => Ok(()),
    }
}

/// Which of `rows` rows, counted from 0, lie in `range` if their handles count from 1.
pub(crate) fn row_numbers(range: &KeyRange, rows: u64) -> Result<Range<u64>, WorkerError> {
    let handles = key::handle_range(&range.start, &range.end)?;
    Ok(((*handles.start()).max(1) - 1) as u64..(*handles.end()).clamp(0, rows as i64) as u64)
}
