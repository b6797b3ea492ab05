//! Some rows of a table whose handles are row numbers.

use std::ops::Range;
use std::sync::Arc;

use datum::{TableSchema, key};
use region_worker::{BatchSink, RegionSource, ScanSpec, WorkerError};
use stats_proto::coprocessor::KeyRange;

use crate::scan::{PartitionList, even_cuts, row_numbers};
use crate::{Partition, SourceError, Table};

/// A view of a table of files with only the listed partitions, and in each only the rows in the given ranges.
/// The ranges must ascend, and count rows from 0. Rows keep their handles, and so their sampling weights.
pub fn restrict(table: Arc<dyn Table>, rows: Vec<(Partition, Vec<Range<u64>>)>) -> Arc<dyn Table> {
    let counted = |(partition, ranges): &(Partition, Vec<Range<u64>>)| {
        partition.clone().with_rows(ranges.iter().map(|range| range.end - range.start).sum())
    };
    let partitions = rows.iter().map(counted).collect();
    Arc::new(Restricted { table, partitions, ranges: rows.into_iter().map(|(_, ranges)| ranges).collect() })
}

struct Restricted {
    table: Arc<dyn Table>,
    partitions: PartitionList,
    ranges: Vec<Vec<Range<u64>>>,
}

fn row_key(partition_id: i64, row: u64) -> Vec<u8> {
    key::record_key(partition_id, row as i64 + 1).to_vec()
}

impl RegionSource for Restricted {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        let (id, asked) = (key::table_id(&range.start)?, row_numbers(range, i64::MAX as u64)?);
        for held in &self.ranges[self.partitions.offset(id)?] {
            let (start, end) = (held.start.max(asked.start), held.end.min(asked.end));
            if start < end {
                let range = KeyRange { start: row_key(id, start).into(), end: row_key(id, end).into() };
                self.table.scan(&range, spec, sink)?;
            }
        }
        Ok(())
    }
}

impl Table for Restricted {
    fn schema(&self) -> &TableSchema {
        self.table.schema()
    }

    fn partitions(&self) -> &[Partition] {
        self.partitions.as_slice()
    }

    fn split(&self, partition: &Partition, regions: u64) -> Result<Vec<Vec<u8>>, SourceError> {
        let offset = self.partitions.offset(partition.id())?;
        let mut cuts = even_cuts(self.partitions()[offset].rows().unwrap_or(0), regions).peekable();
        let (mut keys, mut before) = (Vec::new(), 0);
        for held in &self.ranges[offset] {
            while let Some(cut) = cuts.next_if(|cut| cut - before < held.end - held.start) {
                keys.push(row_key(partition.id(), held.start + cut - before));
            }
            before += held.end - held.start;
        }
        Ok(keys)
    }

    fn notes(&self) -> Vec<String> {
        self.table.notes()
    }

    fn warnings(&self) -> Vec<String> {
        self.table.warnings()
    }
}
