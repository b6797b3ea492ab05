//! `TypeColumn` and `TypeMixed`: a reservoir and sketches for each column on its own.
//!
//! Where TiKV draws random numbers, a reservoir here keeps the heaviest rows that are not NULL.

use datum::{DatumError, OVERLONG_CELL, SqlType, Storage, codec};
use sketches::{ColumnSummary, SortedHistogram, Weigher, hash128};

use super::keys::{Keys, KeysOutcome, KeysPlan};
use crate::source::RequestedColumns;
use crate::{Batch, Column, ScanSpec, Usage, WorkerError};

/// What a region answers to `TypeColumn`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ColumnsReply {
    /// The rows that were scanned.
    pub rows: u64,
    /// The histogram of the first column if that is the integer handle, and otherwise empty.
    pub handles: SortedHistogram,
    /// One summary for each of the other columns. Samples are in scan order.
    pub columns: Vec<ColumnSummary>,
}

/// What to collect, and the empty summaries to collect it in.
pub(crate) struct ColumnsPlan {
    pub(crate) columns: RequestedColumns,
    pub(crate) weigher: Weigher,
    /// Whether the request has our extension.
    pub(crate) is_extended: bool,
    /// Fed by the first column, if that is the integer handle.
    pub(crate) handles: SortedHistogram,
    /// One for each of the other columns.
    pub(crate) summaries: Vec<ColumnSummary>,
    /// `TypeMixed` only: fed by the leading columns.
    pub(crate) clustered_key: Option<KeysPlan>,
}

pub(crate) struct ColumnsOutcome {
    pub(crate) reply: ColumnsReply,
    pub(crate) is_extended: bool,
    pub(crate) clustered_key: Option<KeysOutcome>,
}

#[derive(Debug)]
pub(crate) struct Columns {
    requested: RequestedColumns,
    weigher: Weigher,
    is_extended: bool,
    handles: SortedHistogram,
    summaries: Vec<ColumnSummary>,
    /// The number of columns in the clustered key, and the counter of its values.
    clustered_key: Option<(usize, Keys)>,
    rows: u64,
    scratch: Scratch,
}

#[derive(Debug, Default)]
struct Scratch {
    weights: Vec<u64>,
    /// The rows that are neither NULL nor too light for the reservoir, and their weights.
    candidates: Vec<usize>,
    candidate_weights: Vec<u64>,
    encoder: Encoder,
}

impl Columns {
    pub(crate) fn new(plan: ColumnsPlan) -> Self {
        Self {
            requested: plan.columns,
            weigher: plan.weigher,
            is_extended: plan.is_extended,
            handles: plan.handles,
            summaries: plan.summaries,
            clustered_key: plan.clustered_key.map(|key| (key.members, Keys::new(key))),
            rows: 0,
            scratch: Scratch::default(),
        }
    }

    pub(crate) fn scan_spec(&self) -> ScanSpec {
        self.requested.scan_spec()
    }

    pub(crate) fn push(&mut self, batch: &Batch<'_>) -> Result<(), WorkerError> {
        if batch.skipped() > 0 {
            return Err(WorkerError::Batch("it skips rows, but this scan needs them all".into()));
        }
        let rows = batch.handles().len();
        self.rows += rows as u64;
        self.weigher.weigh_all(batch.handles(), &mut self.scratch.weights);

        let types = self.requested.specs.iter().map(|spec| &spec.sql_type);
        let columns: Vec<_> = self.requested.values_in(batch).into_iter().zip(types).collect();
        let (handle, others) = columns.split_at(columns.len() - self.summaries.len());

        let cells = &mut self.scratch.encoder.cell;
        let join = |members: &[(Column<'_>, &SqlType)], row, cells: &mut Vec<u8>| {
            cells.clear();
            members.iter().try_for_each(|(column, sql_type)| column.write_cell(row, sql_type, cells))
        };
        if !handle.is_empty() {
            for row in 0..rows {
                join(handle, row, cells)?;
                self.handles.push(cells, 1);
            }
        }
        if let Some((members, keys)) = &mut self.clustered_key {
            for row in 0..rows {
                join(&columns[..*members], row, cells)?;
                keys.push(cells)?;
            }
        }
        for (summary, (column, sql_type)) in self.summaries.iter_mut().zip(others) {
            collect(summary, column, sql_type, self.is_extended, &mut self.scratch)?;
        }
        Ok(())
    }

    pub(crate) fn usage(&self) -> Usage {
        let keys = self.clustered_key.as_ref().map_or(0, |(_, keys)| keys.memory());
        let columns: usize = self.summaries.iter().map(ColumnSummary::memory).sum();
        Usage { rows: self.rows, memory: self.handles.memory() + keys + columns }
    }

    pub(crate) fn finish(mut self) -> ColumnsOutcome {
        self.summaries.iter_mut().for_each(|summary| summary.sample.trim());
        ColumnsOutcome {
            reply: ColumnsReply { rows: self.rows, handles: self.handles, columns: self.summaries },
            is_extended: self.is_extended,
            clustered_key: self.clustered_key.map(|(_, keys)| keys.finish()),
        }
    }
}

fn collect(
    summary: &mut ColumnSummary,
    column: &Column<'_>,
    sql_type: &SqlType,
    is_extended: bool,
    Scratch { weights, candidates, candidate_weights, encoder }: &mut Scratch,
) -> Result<(), WorkerError> {
    let ColumnSummary { slot, sample, count_min, .. } = summary;
    slot.counted_rows += weights.len() as u64;
    candidates.clear();
    candidate_weights.clear();
    for (row, &weight) in weights.iter().enumerate() {
        if column.is_null(row) {
            slot.nulls += 1;
            continue;
        }
        let value = encoder.encode(column, sql_type, row, is_extended)?;
        let hash = hash128(value);
        slot.total_size += value.len() as u64 - 1;
        slot.sketch.insert(hash.0, 1);
        if let Some(sketch) = count_min {
            sketch.insert_hash(hash, 1);
        }
        if weight >= sample.cutoff() {
            candidates.push(row);
            candidate_weights.push(weight);
        }
    }
    sample.offer(candidate_weights, 0, |_, admitted, values| {
        for &candidate in admitted {
            let value = encoder.encode(column, sql_type, candidates[candidate as usize], is_extended)?;
            values.push(if is_extended && datum::is_overlong(value) { OVERLONG_CELL } else { value });
        }
        Ok(())
    })
}

/// Rewrites cells in value encoding, strings as their sort keys.
#[derive(Debug, Default)]
struct Encoder {
    cell: Vec<u8>,
    sort_key: Vec<u8>,
    value: Vec<u8>,
}

impl Encoder {
    /// With `normalizes`, equal numbers get equal bytes. Otherwise -0.0 and the stored scale of a
    /// decimal are kept, as in TiKV.
    fn encode(
        &mut self,
        column: &Column<'_>,
        sql_type: &SqlType,
        row: usize,
        normalizes: bool,
    ) -> Result<&[u8], WorkerError> {
        self.cell.clear();
        self.value.clear();
        column.write_cell(row, sql_type, &mut self.cell)?;
        self.rewrite(sql_type, normalizes)?;
        Ok(&self.value)
    }

    fn rewrite(&mut self, sql_type: &SqlType, normalizes: bool) -> Result<(), DatumError> {
        let Self { cell, sort_key, value } = self;
        let word = cell
            .split_first()
            .and_then(|(&flag, rest)| Some((flag, u64::from_be_bytes(rest.try_into().ok()?))));
        match (sql_type.storage(), word) {
            (Storage::String(_), _) => {
                sort_key.clear();
                sql_type.cell_to_hash_input(cell, sort_key)?;
                value.push(codec::COMPACT_BYTES);
                codec::write_varint(sort_key.len() as i64, value);
                value.extend_from_slice(sort_key);
            }
            (Storage::Float | Storage::Decimal, _) if normalizes => sql_type.cell_to_key(cell, value)?,
            (_, Some((codec::INT | codec::DURATION, word))) => {
                value.push(codec::VARINT);
                codec::write_varint(codec::i64_of(word), value);
            }
            (_, Some((codec::UINT, word))) => {
                value.push(codec::UVARINT);
                codec::write_uvarint(word, value);
            }
            _ => value.extend_from_slice(codec::split_datum(cell)?.0),
        }
        Ok(())
    }
}
