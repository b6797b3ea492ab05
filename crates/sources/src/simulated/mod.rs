//! Tables that are generated while they are scanned, as key-value pairs in TiKV's format.
//!
//! Invariant: a value depends on the description, the seed, its partition, its row and its column,
//! and not on the range that is scanned. So any split gives the same rows, and none is kept.

mod cells;
mod language;
mod numbers;
mod random;
mod spec;
mod synthetic;
#[cfg(feature = "tpch")]
mod tpch;
mod truth;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use cpu_time::ThreadTime;
use datum::{Index, IndexPart, TableSchema};
use rayon::prelude::*;
use region_worker::{BatchSink, KeySink, RegionSource, ScanSpec, WorkerError};
use stats_proto::coprocessor::KeyRange;

use self::language::Data;
pub use self::spec::SimulationSpec;
use self::synthetic::Synthetic;
use crate::kv::KeyLayout;
use crate::scan::{PartitionList, refuse_index_range};
use crate::{ExactCounts, Partition, SourceError, Table, handle_splits};

/// [`SimulatedTable::new`], for callers that take any table.
pub fn simulate(spec: &SimulationSpec) -> Result<Arc<dyn Table>, SourceError> {
    Ok(Arc::new(SimulatedTable::new(spec)?))
}

/// A table of any size that takes no memory: columns from distributions, or a TPC-H table.
///
/// ```
/// use sources::{SimulatedTable, SimulationSpec, Table};
///
/// let spec = SimulationSpec::default().with_rows(1_000_000_000).with_data("id=sequence,a=zipf(1M;1.2)")?;
/// let table = SimulatedTable::new(&spec)?;
/// assert_eq!(table.partitions()[0].rows(), Some(125_000_000));
/// # Ok::<(), sources::SourceError>(())
/// ```
#[derive(Debug)]
pub struct SimulatedTable {
    schema: TableSchema,
    partitions: PartitionList,
    generator: Generator,
    notes: Vec<String>,
    stopwatch: Stopwatch,
}

#[derive(Debug)]
enum Generator {
    Synthetic(Synthetic),
    #[cfg(feature = "tpch")]
    Tpch(tpch::Tpch),
}

impl SimulatedTable {
    /// Checks `spec`. No row is generated yet.
    pub fn new(spec: &SimulationSpec) -> Result<Self, SourceError> {
        let (schema, partitions, generator, notes) = match spec.data()? {
            Data::Columns(plans) => {
                let (partitions, extents): (Vec<_>, _) = spec.layout()?.into_iter().unzip();
                let synthetic = Synthetic::new(plans, extents, spec.seed)?;
                (synthetic.schema(&spec.name)?, partitions, Generator::Synthetic(synthetic), Vec::new())
            }
            #[cfg(feature = "tpch")]
            Data::Tpch(tpch) => {
                let note = "A TPC-H table is unpartitioned and takes its size from its scale, so the rows \
                            and partitions that were asked for do not apply.";
                let notes = spec.sets_layout().then(|| note.to_owned()).into_iter().collect();
                let partitions = vec![Partition::whole().with_rows(tpch.expected_rows())];
                (tpch.schema(&spec.name)?, partitions, Generator::Tpch(tpch), notes)
            }
        };
        let schema = spec.indexes.iter().try_fold(schema, |schema, columns| with_index(schema, columns))?;
        let partitions = partitions.into_iter().collect();
        Ok(Self { schema, partitions, generator, notes, stopwatch: Stopwatch::default() })
    }

    /// What [`ExactCounts::of_columns`] gives for all partitions. Where a column's numbers lie close
    /// together they are counted without a scan, one column to a thread.
    pub fn exact_counts(
        &self,
        offsets: &[usize],
        max_distinct: usize,
    ) -> Result<Vec<Option<ExactCounts>>, SourceError> {
        let without_scan = |&offset: &usize| match &self.generator {
            Generator::Synthetic(rows) => Some(rows.count(offset)?.finish(rows.rows(), max_distinct)),
            #[cfg(feature = "tpch")]
            Generator::Tpch(_) => None,
        };
        let counted: Vec<_> = offsets.par_iter().with_max_len(1).map(without_scan).collect();
        let others: Vec<usize> =
            offsets.iter().zip(&counted).filter(|(_, counts)| counts.is_none()).map(|(&at, _)| at).collect();
        let mut scanned =
            ExactCounts::of_columns(self, self.partitions(), &others, max_distinct)?.into_iter();
        counted
            .into_iter()
            .map(|counts| Ok(counts.unwrap_or_else(|| Ok(scanned.next().flatten()))?))
            .collect()
    }

    /// The CPU time that scans have spent making key-value pairs so far, summed over threads. Decoding
    /// the pairs is not part of it.
    pub fn generation_time(&self) -> Duration {
        Duration::from_nanos(self.stopwatch.nanos.load(Ordering::Relaxed))
    }
}

fn with_index(schema: TableSchema, columns: &[String]) -> Result<TableSchema, SourceError> {
    let part = |name: &String| {
        let missing = || SourceError::Options(format!("the simulated table has no column {name:?} to index"));
        schema.column_offset(name).map(IndexPart::new).ok_or_else(missing)
    };
    let parts = columns.iter().map(part).collect::<Result<_, _>>()?;
    Ok(schema.with_index(Index::new(format!("idx_{}", columns.join("_")), parts))?)
}

impl RegionSource for SimulatedTable {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        let partition = self.partitions.offset_of(range)?;
        let spec = KeyLayout::of(&self.schema).adapt(&self.schema, spec);
        match &self.generator {
            Generator::Synthetic(rows) => {
                rows.scan((&self.schema, partition), range, &spec, &self.stopwatch, sink)
            }
            #[cfg(feature = "tpch")]
            Generator::Tpch(rows) => rows.scan(range, &spec, &self.stopwatch, sink),
        }
    }

    fn scan_keys(&self, range: &KeyRange, sink: &mut KeySink<'_>) -> Result<(), WorkerError> {
        refuse_index_range(range)?;
        let partition = self.partitions.offset_of(range)?;
        match &self.generator {
            Generator::Synthetic(rows) => rows.scan_keys(partition, range, sink),
            #[cfg(feature = "tpch")]
            Generator::Tpch(rows) => rows.scan_keys(range, &self.stopwatch, sink),
        }
    }
}

impl Table for SimulatedTable {
    fn schema(&self) -> &TableSchema {
        &self.schema
    }

    fn partitions(&self) -> &[Partition] {
        self.partitions.as_slice()
    }

    fn split(&self, partition: &Partition, regions: u64) -> Result<Vec<Vec<u8>>, SourceError> {
        let partition = &self.partitions()[self.partitions.offset(partition.id())?];
        Ok(match &self.generator {
            Generator::Synthetic(_) => handle_splits(partition, regions),
            #[cfg(feature = "tpch")]
            Generator::Tpch(rows) => rows.split(partition.id(), regions),
        })
    }

    fn notes(&self) -> Vec<String> {
        self.notes.clone()
    }
}

/// Adds up time from many threads.
#[derive(Debug, Default)]
struct Stopwatch {
    nanos: AtomicU64,
}

impl Stopwatch {
    fn time<T>(&self, work: impl FnOnce() -> T) -> T {
        let start = ThreadTime::now();
        let result = work();
        self.add_since(start);
        result
    }

    fn add_since(&self, start: ThreadTime) {
        self.nanos.fetch_add(start.elapsed().as_nanos() as u64, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests;
