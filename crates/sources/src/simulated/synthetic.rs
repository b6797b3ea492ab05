//! Generates the rows of a table whose columns follow distributions. Handles are row numbers, from 1.

use std::ops::Range;

use datum::{Column, TableSchema, key};
use region_worker::{BatchSink, KeySink, ScanSpec, WorkerError};
use stats_proto::coprocessor::KeyRange;

use super::Stopwatch;
use super::cells::{Cells, RowValues};
use super::language::ColumnPlan;
use super::numbers::{NumberColumns, Place};
use super::spec::Extent;
use super::truth::NumberCounts;
use crate::SourceError;
use crate::kv::{BATCH_ROWS, decode_skipping};
use crate::scan::{column_offset, row_numbers};

/// A batch ends after this many rows even if few were wanted, so that a scan can be interrupted.
const MAX_ROWS_WEIGHED: u64 = 1 << 20;

#[derive(Debug)]
pub(super) struct Synthetic {
    plans: Vec<ColumnPlan>,
    numbers: NumberColumns,
    /// One for each partition.
    extents: Vec<Extent>,
    /// The greatest position in the table that a row has.
    last_position: u64,
}

impl Synthetic {
    pub(super) fn new(plans: Vec<ColumnPlan>, extents: Vec<Extent>, seed: u64) -> Result<Self, SourceError> {
        let table_rows = extents.first().map_or(0, |extent| extent.table_rows);
        let shapes = plans.iter().map(|plan| (plan.name.as_str(), plan.shape));
        let numbers = NumberColumns::new(shapes, table_rows, seed);
        let last_places = extents.iter().filter_map(|extent| Some(extent.place(extent.rows.checked_sub(1)?)));
        let last_position =
            last_places.fold(table_rows.saturating_sub(1), |last, place| last.max(place.position));
        for (offset, plan) in plans.iter().enumerate() {
            let ((least, greatest), allowed) = (numbers.bounds(offset, last_position), plan.kind.numbers());
            if !allowed.contains(&least) || !allowed.contains(&greatest) {
                return Err(SourceError::Options(format!(
                    "simulated column {} has numbers from {least} to {greatest}, but {} takes only {} to {}",
                    plan.name,
                    plan.kind.sql_type(),
                    allowed.start(),
                    allowed.end(),
                )));
            }
        }
        Ok(Self { plans, numbers, extents, last_position })
    }

    pub(super) fn schema(&self, name: &str) -> Result<TableSchema, SourceError> {
        let column = |plan: &ColumnPlan| {
            let column = Column::new(plan.name.as_str(), plan.kind.sql_type());
            if plan.null_share > 0.0 { column } else { column.not_null() }
        };
        Ok(TableSchema::new(name, self.plans.iter().map(column).collect())?)
    }

    /// Rows hold only the scanned columns, since the decoder would not look at the others.
    pub(super) fn scan(
        &self,
        (schema, partition): (&TableSchema, usize),
        range: &KeyRange,
        spec: &ScanSpec,
        stopwatch: &Stopwatch,
        sink: &mut BatchSink<'_>,
    ) -> Result<(), WorkerError> {
        let (extent, table_id) = (&self.extents[partition], key::table_id(&range.start)?);
        let mut offsets: Vec<usize> =
            spec.columns().iter().filter_map(|column| column_offset(schema, column)).collect();
        offsets.sort_unstable();
        offsets.dedup();
        let mut columns: Vec<Cells> = offsets.iter().map(|&offset| Cells::new(offset as u32 + 1)).collect();
        let (mut places, mut numbers, mut keys, mut values) =
            (Vec::new(), Vec::new(), Vec::new(), RowValues::default());

        let mut rows = row_numbers(range, extent.rows)?;
        while !rows.is_empty() {
            let weighed = take_wanted(&mut rows, extent, spec, &mut places);
            stopwatch.time(|| {
                for (cells, &offset) in columns.iter_mut().zip(&offsets) {
                    self.fill(offset, extent, &places, &mut numbers, cells)?;
                }
                values.fill(&columns, places.len());
                keys.clear();
                keys.extend(places.iter().map(|place| key::record_key(table_id, place.row as i64 + 1)));
                Ok::<_, WorkerError>(())
            })?;
            let pairs: Vec<_> = keys.iter().map(|key| key.as_slice()).zip(values.iter()).collect();
            decode_skipping(&pairs, weighed - places.len() as u64, spec, sink)?;
        }
        Ok(())
    }

    fn fill(
        &self,
        column: usize,
        extent: &Extent,
        places: &[Place],
        numbers: &mut Vec<i64>,
        cells: &mut Cells,
    ) -> Result<(), WorkerError> {
        let plan = &self.plans[column];
        self.numbers.fill(column, extent.stream, places, numbers);
        cells.fill(plan.kind, numbers)?;
        if plan.null_share > 0.0 {
            let nulls = self.numbers.null_stream(column, extent.stream);
            for (length, place) in cells.lengths.iter_mut().zip(places) {
                *length *= u8::from(!nulls.chance(place.row, plan.null_share));
            }
        }
        Ok(())
    }

    /// The rows of all partitions.
    pub(super) fn rows(&self) -> u64 {
        self.extents.iter().map(|extent| extent.rows).sum()
    }

    /// Counts the numbers of `column` in all partitions, if [`NumberCounts`] can hold them.
    pub(super) fn count(&self, column: usize) -> Option<NumberCounts> {
        let plan = self.plans.get(column)?;
        let bounds = self.numbers.bounds(column, self.last_position);
        let mut counts = NumberCounts::new(plan.kind, bounds, self.rows())?;
        let (mut places, mut numbers) = (Vec::new(), Vec::new());
        for extent in &self.extents {
            let nulls = self.numbers.null_stream(column, extent.stream);
            for first in (0..extent.rows).step_by(BATCH_ROWS) {
                places.clear();
                places
                    .extend((first..extent.rows.min(first + BATCH_ROWS as u64)).map(|row| extent.place(row)));
                if plan.null_share > 0.0 {
                    places.retain(|place| !nulls.chance(place.row, plan.null_share));
                }
                self.numbers.fill(column, extent.stream, &places, &mut numbers);
                numbers.iter().for_each(|&number| counts.add(number));
            }
        }
        Some(counts)
    }

    pub(super) fn scan_keys(
        &self,
        partition: usize,
        range: &KeyRange,
        sink: &mut KeySink<'_>,
    ) -> Result<(), WorkerError> {
        let (table_id, mut rows) =
            (key::table_id(&range.start)?, row_numbers(range, self.extents[partition].rows)?);
        while !rows.is_empty() {
            let keys: Vec<_> =
                rows.by_ref().take(BATCH_ROWS).map(|row| key::record_key(table_id, row as i64 + 1)).collect();
            sink(&keys.iter().map(|key| key.as_slice()).collect::<Vec<_>>())?;
        }
        Ok(())
    }
}

/// Takes rows until `places` holds a batch of wanted ones, and returns how many it took. Weighing
/// is work that a real scan does too, so it does not count as generation.
fn take_wanted(rows: &mut Range<u64>, extent: &Extent, spec: &ScanSpec, places: &mut Vec<Place>) -> u64 {
    let (first, filter) = (rows.start, spec.filter());
    places.clear();
    if filter.wants_all() {
        rows.start = rows.end.min(first + BATCH_ROWS as u64);
        places.extend((first..rows.start).map(|row| extent.place(row)));
    } else {
        let mut candidates = first..rows.end.min(first + MAX_ROWS_WEIGHED);
        let wanted = candidates.by_ref().filter(|&row| filter.wants(row as i64 + 1));
        places.extend(wanted.take(BATCH_ROWS).map(|row| extent.place(row)));
        rows.start = candidates.start;
    }
    rows.start - first
}
