//! Any table as the pairs that TiDB would write for it, sorted into a temporary file.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included};
use std::sync::Arc;

use datum::{Handle, TableSchema, key};
use region_worker::{BatchSink, KeySink, RegionSource, RowDecoder, ScanSpec, WorkerError};
use sketches::ByteList;
use stats_proto::coprocessor::KeyRange;

use crate::index_keys::{EntryWriter, IndexShape};
use crate::kv::{KeyLayout, RowEncoder, RowFormat};
use crate::prepare::with_virtual_columns;
use crate::scan::{even_cuts, scan_spec, stored_columns};
use crate::spool::{RunWriter, Spool, SpoolPlan, parallel_ranges};
use crate::{Partition, SourceError, Table};

/// Lays `table` out as TiDB does in TiKV, for a [`PlainWorker`](super::PlainWorker).
///
/// Rows are keyed by their clustered key, if they have one, and hold no virtual column. Each other index
/// has its keys. A scan gets what lies in its range, whatever it expects: a column that no row holds reads
/// as its default or as NULL, and an unknown table or index as empty.
///
/// The pairs are sorted now, on rayon's threads. Rows that share a clustered key are refused.
pub fn with_tidb_keys(table: Arc<dyn Table>) -> Result<Arc<dyn Table>, SourceError> {
    let schema = table.schema();
    let is_clustered =
        |offset: usize| matches!(schema.handle(), Handle::Common(_)) && schema.indexes()[offset].is_primary();
    let indexes = (0..schema.indexes().len()).filter(|&offset| !is_clustered(offset));
    let shapes = indexes.map(|offset| IndexShape::of(schema, offset)).collect::<Result<Vec<_>, _>>()?;
    let per_partition = 1 + shapes.len();

    let (computed, ranges) = (with_virtual_columns(&table)?, parallel_ranges(&*table)?);
    let plan = SpoolPlan { sections: table.partitions().len() * per_partition, order_bytes: 0 };
    let spool = Spool::sort(plan, ranges.len(), |job, writer| {
        let (first_section, range) = (ranges[job].0 * per_partition, &ranges[job].1);
        write_rows(&*table, range, first_section, writer)?;
        if !shapes.is_empty() {
            let mut entries = EntryWriter::new(schema, &shapes)?;
            computed.scan(range, &entries.scan_spec()?, &mut |batch| {
                Ok(entries.write(batch, first_section + 1, writer)?)
            })?;
        }
        Ok(())
    })?;

    let mut sections = BTreeMap::new();
    for (first, partition) in (0..).step_by(per_partition).zip(table.partitions()) {
        check_distinct(&spool, first, schema)?;
        sections
            .insert(key::record_prefix(partition.id()).to_vec(), Section { number: first, has_values: true });
        for (number, shape) in (first + 1..).zip(&shapes) {
            sections.insert(
                key::index_prefix(partition.id(), shape.id()).to_vec(),
                Section { number, has_values: false },
            );
        }
    }
    Ok(Arc::new(TidbKeys { table, sections, spool }))
}

/// Writes each row as its handle, its value and the handle's length. No handle is a prefix of another, so these
/// records sort as the keys do.
fn write_rows(
    table: &dyn Table,
    range: &KeyRange,
    section: usize,
    writer: &mut RunWriter<'_>,
) -> Result<(), SourceError> {
    let (schema, layout) = (table.schema(), KeyLayout::of(table.schema()));
    let (mut encoder, mut key) = (RowEncoder::new(schema, &layout, RowFormat::V2), Vec::new());
    Ok(table.scan(range, &scan_spec(schema, &stored_columns(schema))?, &mut |batch| {
        for (row, &row_id) in batch.handles().iter().enumerate() {
            encoder.load_from(batch, row)?;
            encoder.keep_format();
            key.clear();
            encoder.write_key(0, row_id, &mut key)?;
            let handle = key::record_handle(&key)?;
            writer.push(section, |out| {
                out.extend_from_slice(handle);
                encoder.write_value(out).map(|()| out.extend_from_slice(&(handle.len() as u32).to_le_bytes()))
            })?;
        }
        Ok(())
    })?)
}

fn check_distinct(spool: &Spool, number: usize, schema: &TableSchema) -> Result<(), SourceError> {
    let (section, mut previous) = (Section { number, has_values: true }, Vec::new());
    spool.read(number, 0..spool.len(number), |_, records| {
        for (handle, _) in records.iter().map(|record| section.split(record)) {
            if handle == previous {
                let cause = "two rows have the same primary key, so TiDB could not hold them".into();
                return Err(SourceError::Data { place: format!("table {}", schema.name()), cause });
            }
            handle.clone_into(&mut previous);
        }
        Ok(())
    })
}

/// The rows of one partition, or its entries of one index, without the prefix that their keys share.
#[derive(Clone, Copy)]
struct Section {
    number: usize,
    has_values: bool,
}

impl Section {
    /// The rest of a record's key, and its value.
    fn split(self, record: &[u8]) -> (&[u8], &[u8]) {
        match record.split_last_chunk().filter(|_| self.has_values) {
            Some((pair, key_len)) => pair.split_at(u32::from_le_bytes(*key_len) as usize),
            None => (record, &[]),
        }
    }
}

/// Takes some keys, each with its value.
type PairSink<'a> = dyn FnMut(&[(&[u8], &[u8])]) -> Result<(), WorkerError> + 'a;

struct TidbKeys {
    table: Arc<dyn Table>,
    /// By the prefix of their keys.
    sections: BTreeMap<Vec<u8>, Section>,
    spool: Spool,
}

impl TidbKeys {
    /// Passes the pairs in `range` to `sink` in order, a block at a time.
    fn read(&self, range: &KeyRange, sink: &mut PairSink<'_>) -> Result<(), WorkerError> {
        if range.start >= range.end {
            return Ok(());
        }
        let (start, end) = (&range.start[..], &range.end[..]);
        let holder = self.sections.range::<[u8], _>((Included(&[][..]), Excluded(start))).next_back();
        let mut keys = ByteList::new();
        for (prefix, &section) in
            holder.into_iter().chain(self.sections.range::<[u8], _>((Included(start), Excluded(end))))
        {
            // A value follows each key, so the record at a bound's rank may still have a lesser key.
            let positions = self.rank(prefix, section, start)?..self.rank(prefix, section, end)? + 1;
            self.spool.read(section.number, positions, |_, records| {
                keys.clear();
                for record in records {
                    keys.push_with(|out| {
                        [prefix, section.split(record).0].iter().for_each(|part| out.extend_from_slice(part))
                    });
                }
                let pairs = keys.iter().zip(records.iter().map(|record| section.split(record).1));
                Ok(sink(&pairs.filter(|(key, _)| (start..end).contains(key)).collect::<Vec<_>>())?)
            })?;
        }
        Ok(())
    }

    fn rank(&self, prefix: &[u8], section: Section, bound: &[u8]) -> Result<u64, SourceError> {
        match bound.strip_prefix(prefix) {
            Some(rest) => self.spool.rank(section.number, rest),
            None if bound < prefix => Ok(0),
            None => Ok(self.spool.len(section.number)),
        }
    }

    /// Whole keys, so that a cut can fall among equal values of an index, as in TiKV.
    fn cuts(&self, prefix: &[u8], regions: u64) -> Result<Vec<Vec<u8>>, SourceError> {
        let (Some(&section), mut cuts) = (self.sections.get(prefix), Vec::new()) else {
            return Ok(Vec::new());
        };
        for position in even_cuts(self.spool.len(section.number), regions) {
            self.spool.read(section.number, position..position + 1, |_, records| {
                cuts.extend(records.iter().map(|record| [prefix, section.split(record).0].concat()));
                Ok(())
            })?;
        }
        Ok(cuts)
    }
}

impl RegionSource for TidbKeys {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        self.read(range, &mut |pairs| RowDecoder::new(spec).decode(pairs, sink))
    }

    fn scan_keys(&self, range: &KeyRange, sink: &mut KeySink<'_>) -> Result<(), WorkerError> {
        self.read(range, &mut |pairs| sink(&pairs.iter().map(|(key, _)| *key).collect::<Vec<_>>()))
    }
}

impl Table for TidbKeys {
    fn schema(&self) -> &TableSchema {
        self.table.schema()
    }

    fn partitions(&self) -> &[Partition] {
        self.table.partitions()
    }

    fn split(&self, partition: &Partition, regions: u64) -> Result<Vec<Vec<u8>>, SourceError> {
        self.cuts(&key::record_prefix(partition.id()), regions)
    }

    fn split_index(
        &self,
        partition: &Partition,
        index_id: i64,
        regions: u64,
    ) -> Result<Vec<Vec<u8>>, SourceError> {
        self.cuts(&key::index_prefix(partition.id(), index_id), regions)
    }

    fn notes(&self) -> Vec<String> {
        self.table.notes()
    }

    fn warnings(&self) -> Vec<String> {
        self.table.warnings()
    }
}
