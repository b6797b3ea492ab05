//! A table in memory, as the key-value pairs that TiKV would hold.

mod encoder;
mod pairs;

use std::collections::BTreeMap;
use std::sync::OnceLock;

use datum::{TableSchema, Value};
use region_worker::{BatchSink, KeySink, RegionSource, ScanSpec, WorkerError};
use stats_proto::coprocessor::KeyRange;

pub use self::encoder::RowFormat;
pub(crate) use self::encoder::{KeyLayout, RowEncoder};
pub(crate) use self::pairs::{BATCH_ROWS, Pairs, batches, decode_skipping};
use crate::scan::{PartitionList, even_cuts, refuse_index_range, stored_columns};
use crate::{Partition, SourceError, Table, scan_partition};

/// Rows held in memory in TiKV's format.
///
/// Virtual columns are not stored, and read as NULL until [`prepare`](crate::prepare) computes them.
///
/// ```
/// use datum::{Column, SqlType, TableSchema, Value};
/// use sources::{KvTable, Table};
///
/// let mut table = KvTable::new(TableSchema::new("t", vec![Column::new("a", SqlType::BIGINT)])?);
/// table.insert(Some("p0"), &[Value::Int(7)])?;
/// table.insert(Some("p1"), &[Value::Null])?;
/// assert_eq!(table.partitions().len(), 2);
/// # Ok::<(), sources::SourceError>(())
/// ```
#[derive(Clone, Debug)]
pub struct KvTable {
    schema: TableSchema,
    layout: KeyLayout,
    format: RowFormat,
    partitions: PartitionList,
    rows: Vec<Rows>,
}

impl KvTable {
    /// An empty table, with the partitions that `schema` names.
    pub fn new(schema: TableSchema) -> Self {
        let partitions = match schema.partitioning() {
            Some(partitioning) => partitioning.names().iter().map(Partition::named).collect(),
            None => vec![Partition::whole()],
        };
        Self::empty(KeyLayout::of(&schema), schema, &partitions)
    }

    fn empty(layout: KeyLayout, schema: TableSchema, partitions: &[Partition]) -> Self {
        Self {
            schema,
            layout,
            format: RowFormat::default(),
            partitions: partitions.iter().map(|partition| partition.clone().with_rows(0)).collect(),
            rows: vec![Rows::default(); partitions.len()],
        }
    }

    /// The rows of `source` with their partitions and handles, so that both give the same statistics.
    ///
    /// A file's handles are positions, whatever its primary key. Its copy stores them as
    /// `_tidb_rowid`, and keeps the key's columns in the value.
    pub fn copy_of(source: &dyn Table) -> Result<Self, SourceError> {
        let copy = |layout| Self::empty(layout, source.schema().clone(), source.partitions());
        let mut table = copy(KeyLayout::of(source.schema()));
        if !table.fill_from(source)? {
            table = copy(KeyLayout::RowId);
            table.fill_from(source)?;
        }
        Ok(table)
    }

    /// Copies the rows, and says whether all kept their handles. It stops at the first that does not.
    fn fill_from(&mut self, source: &dyn Table) -> Result<bool, SourceError> {
        let mut encoder = RowEncoder::new(&self.schema, &self.layout, self.format);
        let (mut key, mut value, mut keeps_handles) = (Vec::new(), Vec::new(), true);
        for (offset, partition) in source.partitions().iter().enumerate() {
            let rows = &mut self.rows[offset];
            let scanned = scan_partition(source, partition, &stored_columns(&self.schema), &mut |batch| {
                for (row, &handle) in batch.handles().iter().enumerate() {
                    key.clear();
                    value.clear();
                    encoder.load_from(batch, row)?;
                    keeps_handles = encoder.write_key(partition.id(), handle, &mut key)? == handle;
                    encoder.write_value(&mut value)?;
                    if !keeps_handles || !rows.insert(&key, &value) {
                        return Err(WorkerError::Source(format!("two rows have the handle {handle}")));
                    }
                }
                Ok(())
            });
            if !keeps_handles {
                return Ok(false);
            }
            scanned?;
            self.partitions.set_rows(offset, rows.len());
        }
        Ok(true)
    }

    /// Encodes the rows that are inserted from now on in `format`. Older rows keep theirs, as they
    /// do in a cluster that was upgraded.
    #[must_use]
    pub fn with_row_format(mut self, format: RowFormat) -> Self {
        self.format = format;
        self
    }

    /// Adds an empty partition, unless it exists. It fails if there are rows outside any partition.
    pub fn add_partition(&mut self, name: &str) -> Result<(), SourceError> {
        let partition = Partition::named(name).with_rows(0);
        if let Ok(whole) = self.partitions.offset(Partition::whole().id()) {
            if self.rows[whole].len() > 0 {
                return Err(
                    self.refusal(format!("it has rows outside any partition, so it cannot get {name}"))
                );
            }
            (self.partitions, self.rows) = Default::default();
        }
        if self.partitions.offset(partition.id()).is_err() {
            self.partitions.push(partition);
            self.rows.push(Rows::default());
        }
        Ok(())
    }

    /// Adds a row to `partition`, which is created if need be. `row` has a value for each column
    /// that is not virtual. Without a clustered key, its handle is the next in its partition, from 1.
    pub fn insert(&mut self, partition: Option<&str>, row: &[Value]) -> Result<(), SourceError> {
        let columns = stored_columns(&self.schema).len();
        if row.len() != columns {
            return Err(self.refusal(format!("a row has {} values for {columns} columns", row.len())));
        }
        partition.map(|name| self.add_partition(name)).transpose()?;
        let id = partition.map_or_else(Partition::whole, Partition::named).id();
        let offset =
            self.partitions.offset(id).map_err(|_| self.refusal("a row names no partition".into()))?;

        let mut encoder = RowEncoder::new(&self.schema, &self.layout, self.format);
        encoder.load(|stored, column, out| {
            let refusal =
                |cause: &dyn std::fmt::Display| self.refusal(format!("column {}: {cause}", column.name()));
            if matches!(row[stored], Value::Null) && !column.is_nullable() {
                return Err(refusal(&"it cannot be NULL"));
            }
            let written = column
                .sql_type()
                .coerce(&row[stored])
                .and_then(|value| column.sql_type().write_cell(&value, out));
            written.map_err(|error| refusal(&error))
        })?;
        let last_handle = self.rows[offset].last_key().and_then(|key| datum::key::int_handle(key).ok());
        let (mut key, mut value) = (Vec::new(), Vec::new());
        encoder.write_key(id, last_handle.unwrap_or(0).wrapping_add(1), &mut key)?;
        encoder.write_value(&mut value)?;
        if !self.rows[offset].insert(&key, &value) {
            return Err(self.refusal("a row repeats the primary key of another".into()));
        }
        self.partitions.set_rows(offset, self.rows[offset].len());
        Ok(())
    }

    /// The keys and values in `range`, in key order, of the partition in which it starts.
    pub fn pairs<'a>(
        &'a self,
        range: &KeyRange,
    ) -> Result<impl ExactSizeIterator<Item = (&'a [u8], &'a [u8])> + use<'a>, SourceError> {
        let pairs = self.rows[self.partitions.offset_of(range)?].sorted();
        Ok(pairs.positions(range).map(|position| pairs.get(position)))
    }

    fn refusal(&self, cause: String) -> SourceError {
        SourceError::Data { place: format!("table {}", self.schema.name()), cause }
    }
}

impl RegionSource for KvTable {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        let pairs = self.rows[self.partitions.offset_of(range)?].sorted();
        pairs.decode(pairs.positions(range), &self.layout.adapt(&self.schema, spec), sink)
    }

    fn scan_keys(&self, range: &KeyRange, sink: &mut KeySink<'_>) -> Result<(), WorkerError> {
        refuse_index_range(range)?;
        let pairs = self.rows[self.partitions.offset_of(range)?].sorted();
        batches(pairs.positions(range))
            .try_for_each(|batch| sink(&batch.map(|position| pairs.keys.get(position)).collect::<Vec<_>>()))
    }
}

impl Table for KvTable {
    fn schema(&self) -> &TableSchema {
        &self.schema
    }

    fn partitions(&self) -> &[Partition] {
        self.partitions.as_slice()
    }

    fn split(&self, partition: &Partition, regions: u64) -> Result<Vec<Vec<u8>>, SourceError> {
        let keys = &self.rows[self.partitions.offset(partition.id())?].sorted().keys;
        Ok(even_cuts(keys.len() as u64, regions)
            .map(|position| keys.get(position as usize).to_vec())
            .collect())
    }
}

/// The pairs of one partition. If keys arrive in order, as they mostly do, nothing is sorted or copied.
#[derive(Clone, Debug, Default)]
struct Rows {
    in_order: Pairs,
    late: BTreeMap<Vec<u8>, Vec<u8>>,
    merged: OnceLock<Pairs>,
}

impl Rows {
    fn len(&self) -> u64 {
        (self.in_order.len() + self.late.len()) as u64
    }

    fn last_key(&self) -> Option<&[u8]> {
        self.in_order.keys.iter().next_back()
    }

    /// Adds the pair if its key is new, and says whether it was.
    fn insert(&mut self, key: &[u8], value: &[u8]) -> bool {
        if self.last_key().is_none_or(|last| last < key) {
            self.in_order.push(key, value);
        } else if self.in_order.keys.binary_search(key).is_ok() || self.late.contains_key(key) {
            return false;
        } else {
            self.late.insert(key.to_vec(), value.to_vec());
        }
        self.merged.take();
        true
    }

    fn sorted(&self) -> &Pairs {
        if self.late.is_empty() {
            return &self.in_order;
        }
        self.merged.get_or_init(|| {
            let (mut merged, mut late) = (Pairs::default(), self.late.iter().peekable());
            // The greatest key is always in `in_order`, so no late key remains after this loop.
            for (key, value) in self.in_order.keys.iter().zip(self.in_order.values.iter()) {
                while let Some((key, value)) = late.next_if(|(late_key, _)| late_key.as_slice() < key) {
                    merged.push(key, value);
                }
                merged.push(key, value);
            }
            merged
        })
    }
}

#[cfg(test)]
mod tests;
