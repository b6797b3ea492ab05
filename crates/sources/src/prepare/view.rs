//! Stored rows under another schema, with its virtual columns computed batch by batch.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use datum::{Expr, GeneratedColumns, TableSchema, Value};
use region_worker::{Batch, BatchSink, ColumnBuffer, KeySink, RegionSource, ScanSpec, WorkerError};
use stats_proto::coprocessor::KeyRange;

use super::Recipe;
use crate::scan::{column_offset, scan_spec};
use crate::{Partition, SourceError, Table};

pub(super) struct View {
    /// The recipe's source, or its rows after routing.
    rows: Arc<dyn Table>,
    partitions: Vec<Partition>,
    recipe: Recipe,
    generated: GeneratedColumns,
    /// For each column, whether a scan has met a row for which it had to take a stand-in.
    has_stand_ins: Vec<AtomicBool>,
}

/// Where a scanned column comes from.
#[derive(Clone, Copy)]
enum Origin {
    /// This column of the underlying scan.
    Stored(usize),
    /// This one of the computed columns.
    Computed(usize),
}

/// How one scan gets its columns.
struct Projection {
    /// The underlying scan.
    stored: ScanSpec,
    /// The offset of each stored column that an expression reads, and its place in the underlying scan.
    operands: Vec<(usize, usize)>,
    /// The offsets of virtual columns, ascending, so that each comes after those it reads.
    computed: Vec<usize>,
    origins: Vec<Origin>,
}

impl View {
    pub(super) fn new(
        rows: Arc<dyn Table>,
        partitions: Vec<Partition>,
        recipe: Recipe,
    ) -> Result<Self, SourceError> {
        let has_stand_ins = recipe.schema.columns().iter().map(|_| AtomicBool::new(false)).collect();
        Ok(Self {
            rows,
            partitions,
            generated: GeneratedColumns::new(&recipe.schema)?,
            has_stand_ins,
            recipe,
        })
    }

    fn compute(&self, offset: usize, row: &[Value]) -> Value {
        self.generated.value(offset, row).unwrap_or_else(|_| {
            self.has_stand_ins[offset].store(true, Relaxed);
            self.generated.stand_in(offset, row)
        })
    }

    fn plan(&self, spec: &ScanSpec) -> Result<Projection, SourceError> {
        let schema = self.schema();
        let is_virtual = |offset: &usize| schema.columns()[*offset].is_virtual();
        let virtual_offset = |column| column_offset(schema, column).filter(is_virtual);
        let mut pending: Vec<usize> = spec.columns().iter().filter_map(virtual_offset).collect();
        let mut needed = BTreeSet::new();
        while let Some(offset) = pending.pop() {
            let column = &schema.columns()[offset];
            if needed.insert(offset) && column.is_virtual() && !column.is_array() {
                pending.extend(column.expression().map(Expr::columns).unwrap_or_default());
            }
        }
        let (computed, read): (Vec<_>, Vec<_>) = needed.into_iter().partition(is_virtual);

        let mut columns = Vec::new();
        let origin = |column| match virtual_offset(column) {
            Some(offset) => Origin::Computed(computed.partition_point(|&other| other < offset)),
            None => {
                columns.push(column.clone());
                Origin::Stored(columns.len() - 1)
            }
        };
        let origins = spec.columns().iter().map(origin).collect();
        let mut operands = Vec::new();
        for offset in read {
            let place = columns.iter().position(|column| column_offset(schema, column) == Some(offset));
            operands.push((offset, place.unwrap_or(columns.len())));
            if place.is_none() {
                columns.extend_from_slice(scan_spec(schema, &[offset])?.columns());
            }
        }
        let stored = ScanSpec::new(columns).with_clustered_key(spec.clustered_key().to_vec());
        Ok(Projection { stored: stored.with_filter(spec.filter()), operands, computed, origins })
    }
}

impl RegionSource for View {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        let (plan, columns) = (self.plan(spec)?, self.schema().columns());
        if plan.computed.is_empty() {
            return self.rows.scan(range, spec, sink);
        }
        let buffer = |&offset: &usize| ColumnBuffer::new(columns[offset].sql_type().clone());
        let mut buffers: Vec<_> = plan.computed.iter().map(buffer).collect();
        let (mut values, mut scratch) = (vec![Value::Null; columns.len()], Vec::new());
        self.rows.scan(range, &plan.stored, &mut |batch| {
            buffers.iter_mut().for_each(ColumnBuffer::clear);
            for row in 0..batch.handles().len() {
                for &(offset, place) in &plan.operands {
                    values[offset] =
                        batch.columns()[place].value(row, columns[offset].sql_type(), &mut scratch)?;
                }
                for (&offset, buffer) in plan.computed.iter().zip(&mut buffers) {
                    if !columns[offset].is_array() {
                        values[offset] = self.compute(offset, &values);
                    }
                    buffer.push(&values[offset])?;
                }
            }
            let column = |origin: &Origin| match *origin {
                Origin::Stored(place) => batch.columns()[place],
                Origin::Computed(place) => buffers[place].column(),
            };
            let columns: Vec<_> = plan.origins.iter().map(column).collect();
            sink(&Batch::new(batch.handles(), &columns).with_skipped(batch.skipped()))
        })
    }

    fn scan_keys(&self, range: &KeyRange, sink: &mut KeySink<'_>) -> Result<(), WorkerError> {
        self.rows.scan_keys(range, sink)
    }
}

impl Table for View {
    fn schema(&self) -> &TableSchema {
        &self.recipe.schema
    }

    fn partitions(&self) -> &[Partition] {
        &self.partitions
    }

    fn split(&self, partition: &Partition, regions: u64) -> Result<Vec<Vec<u8>>, SourceError> {
        self.rows.split(partition, regions)
    }

    fn split_index(
        &self,
        partition: &Partition,
        index_id: i64,
        regions: u64,
    ) -> Result<Vec<Vec<u8>>, SourceError> {
        self.rows.split_index(partition, index_id, regions)
    }

    fn notes(&self) -> Vec<String> {
        self.recipe.source.notes()
    }

    fn warnings(&self) -> Vec<String> {
        let columns = self.schema().columns().iter().zip(&self.has_stand_ins);
        let stand_ins = columns.filter(|(_, has)| has.load(Relaxed)).map(|(column, _)| {
            format!(
                "In some rows, the expression of column {:?} fails or gives a value that does not fit {}. \
                 They count as the nearest value that fits, or else as NULL.",
                column.name(),
                column.sql_type()
            )
        });
        self.recipe.source.warnings().into_iter().chain(stand_ins).collect()
    }

    fn widened(&self) -> Result<Option<Arc<dyn Table>>, SourceError> {
        self.recipe.widened()
    }
}
