//! Counts a column group: one hash per row, over its members' hash inputs end to end.

use datum::{Storage, Value, codec};
use sketches::{Lanes, SlotSummary, hash64};

use super::slot::OpenSlot;
use super::words::{self, WordForm};
use super::{ColumnType, Rows, Scratch, cells, for_each_row, string_size};
use crate::{Column, Values, WorkerError};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Member {
    pub(crate) offset: usize,
    /// The prefix length of an index member. TiKV ignores it, so TiDB has to scan such an index.
    /// Applying it here saves that scan.
    pub(crate) prefix: Option<u32>,
}

#[derive(Debug)]
pub(crate) struct GroupCounter {
    members: Vec<Member>,
    slot: OpenSlot,
}

impl GroupCounter {
    pub(crate) fn new(members: Vec<Member>, slot: SlotSummary) -> Self {
        Self { members, slot: OpenSlot::new(slot) }
    }

    pub(crate) fn ndv_cutoff(&self) -> u64 {
        self.slot.summary.ndv_cutoff
    }

    pub(crate) fn memory(&self) -> usize {
        self.slot.memory()
    }

    pub(crate) fn finish(self) -> SlotSummary {
        self.slot.finish()
    }

    /// Counts the `selected` rows out of the columns' `len`.
    pub(crate) fn count(
        &mut self,
        columns: &[Column<'_>],
        types: &[ColumnType],
        len: usize,
        selected: Rows<'_>,
        scratch: &mut Scratch,
    ) -> Result<(), WorkerError> {
        self.slot.summary.counted_rows += selected.map_or(len, <[u32]>::len) as u64;
        scratch.hashes.clear();
        if self.hash_words(columns, types, selected, scratch).is_none() {
            for_each_row(selected, len, |row| self.hash_row(columns, types, row, scratch))?;
        }
        self.slot.add_hashes(&mut scratch.hashes, None);
        Ok(())
    }

    /// The fast path for the usual composite key, which holds integers and dates without NULLs. It
    /// works on one column at a time.
    fn hash_words(
        &mut self,
        columns: &[Column<'_>],
        types: &[ColumnType],
        rows: Rows<'_>,
        scratch: &mut Scratch,
    ) -> Option<()> {
        let is_flagged_word = |member: &Member| {
            matches!(WordForm::of(&types[member.offset]), Some(WordForm::Flagged(_)))
                && columns[member.offset].marked_nulls().is_none()
        };
        if self.members.is_empty() || !self.members.iter().all(is_flagged_word) {
            return None;
        }
        let stride = 9 * self.members.len();
        for (position, &Member { offset, .. }) in self.members.iter().enumerate() {
            let WordForm::Flagged(flag) = load_words(&columns[offset], &types[offset], rows, scratch)? else {
                return None;
            };
            scratch.input.resize(stride * scratch.words.len(), 0);
            for (row, &word) in scratch.input.chunks_exact_mut(stride).zip(&scratch.words) {
                row[9 * position..][..9].copy_from_slice(&words::flagged(flag, word));
            }
        }
        let mut inputs = scratch.slices.take();
        inputs.extend(scratch.input.chunks_exact(stride));
        Lanes::widest().hash_slices(&inputs, &mut scratch.hashes);
        scratch.slices.put_back(inputs);
        self.slot.summary.total_size += (8 * self.members.len() * scratch.hashes.len()) as u64;
        Some(())
    }

    fn hash_row(
        &mut self,
        columns: &[Column<'_>],
        types: &[ColumnType],
        row: usize,
        scratch: &mut Scratch,
    ) -> Result<(), WorkerError> {
        scratch.input.clear();
        for &Member { offset, prefix } in &self.members {
            if !columns[offset].is_null(row) {
                self.slot.summary.total_size +=
                    append_member(&columns[offset], &types[offset], prefix, row, scratch)?;
            } else if self.members.len() == 1 {
                self.slot.summary.nulls += 1;
                return Ok(());
            } else {
                scratch.input.push(codec::NULL);
            }
        }
        scratch.hashes.push(hash64(&scratch.input));
        Ok(())
    }
}

/// Replaces `scratch.words` with those of `rows`, if they are all words.
fn load_words(
    column: &Column<'_>,
    column_type: &ColumnType,
    rows: Rows<'_>,
    scratch: &mut Scratch,
) -> Option<WordForm> {
    let Values::Cells(datums) = column.values else {
        return words::load(column, column_type, rows, &mut scratch.words);
    };
    let mut slices = scratch.slices.take();
    datums.gather(rows, &mut slices);
    let form = cells::words_of_cells(&slices, column_type, &mut scratch.words);
    scratch.slices.put_back(slices);
    form
}

/// Appends the hash input of a non-NULL value to `scratch.input`, and returns its size.
fn append_member(
    column: &Column<'_>,
    column_type: &ColumnType,
    prefix: Option<u32>,
    row: usize,
    scratch: &mut Scratch,
) -> Result<u64, WorkerError> {
    let (sql_type, index) = (&column_type.sql_type, column.index(row));
    let Scratch { input, key, cell, .. } = scratch;
    let mut append_text = |collation: datum::Collation, text: &[u8]| {
        let text = prefix.map_or(text, |length| collation.prefix(text, length as _));
        input.extend_from_slice(collation.sort_key(text, key));
        string_size(text)
    };
    match (column.values, sql_type.storage()) {
        (Values::Stored(strings), Storage::String(collation)) => {
            return Ok(append_text(collation, strings.get(index)));
        }
        (Values::Cells(datums), Storage::String(collation)) => {
            if let Some(text) = cells::string_of(datums.get(index)) {
                return Ok(append_text(collation, text));
            }
            if prefix.is_some()
                && let Value::Bytes(text) = sql_type.read_cell(datums.get(index))?
            {
                return Ok(append_text(collation, &text));
            }
        }
        (Values::Signed(_) | Values::Unsigned(_) | Values::Decimal(_), _) => {
            let start = input.len();
            column.values.write_cell(index, sql_type, input)?;
            return Ok((input.len() - start - 1) as u64);
        }
        _ => {}
    }
    column_type.load_cell(&column.values, index, cell)?;
    sql_type.cell_to_hash_input(cell, input)?;
    Ok((cell.len() as u64).saturating_sub(1))
}
