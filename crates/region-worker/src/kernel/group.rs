//! Counts a column group: one hash per row, over its members' hash inputs end to end.

use datum::{Storage, Value, codec};
use sketches::{SlotSummary, hash64};

use super::words::{self, WordForm};
use super::{ColumnType, Rows, Scratch, for_each_row, string_size};
use crate::{Column, Values, WorkerError};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Member {
    pub(crate) offset: usize,
    /// TiKV ignores prefixes, and TiDB scans the index instead. Cutting here saves that scan.
    pub(crate) prefix: Option<u32>,
}

#[derive(Debug)]
pub(crate) struct GroupCounter {
    members: Vec<Member>,
    slot: SlotSummary,
}

impl GroupCounter {
    pub(crate) fn new(members: Vec<Member>, slot: SlotSummary) -> Self {
        Self { members, slot }
    }

    pub(crate) fn slot(&self) -> &SlotSummary {
        &self.slot
    }

    pub(crate) fn finish(self) -> SlotSummary {
        self.slot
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
        self.slot.counted_rows += selected.map_or(len, <[u32]>::len) as u64;
        scratch.hashes.clear();
        if self.hash_words(columns, types, selected, scratch).is_none() {
            for_each_row(selected, len, |row| self.hash_row(columns, types, row, scratch))?;
        }
        self.slot.sketch.insert_all(&mut scratch.hashes);
        Ok(())
    }

    /// The usual composite key, of integers and dates without NULLs, laid out by column.
    fn hash_words(
        &mut self,
        columns: &[Column<'_>],
        types: &[ColumnType],
        rows: Rows<'_>,
        scratch: &mut Scratch,
    ) -> Option<()> {
        let is_flagged_word = |column: &Column<'_>| {
            matches!(column.values, Values::Signed(_) | Values::Unsigned(_) | Values::Float(_))
                && !column.may_have_nulls()
        };
        if self.members.is_empty()
            || !self.members.iter().all(|member| is_flagged_word(&columns[member.offset]))
        {
            return None;
        }
        let stride = 9 * self.members.len();
        for (position, &Member { offset, .. }) in self.members.iter().enumerate() {
            let WordForm::Flagged(flag) =
                words::load(&columns[offset], &types[offset], rows, &mut scratch.words)?
            else {
                return None;
            };
            scratch.input.resize(stride * scratch.words.len(), 0);
            for (row, &word) in scratch.input.chunks_exact_mut(stride).zip(&scratch.words) {
                row[9 * position..][..9].copy_from_slice(&words::flagged(flag, word));
            }
        }
        scratch.hashes.extend(scratch.input.chunks_exact(stride).map(hash64));
        self.slot.total_size += (8 * self.members.len() * scratch.hashes.len()) as u64;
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
                self.slot.total_size +=
                    append_member(&columns[offset], &types[offset], prefix, row, scratch)?;
            } else if self.members.len() == 1 {
                self.slot.nulls += 1;
                return Ok(());
            } else {
                scratch.input.push(codec::NULL);
            }
        }
        scratch.hashes.push(hash64(&scratch.input));
        Ok(())
    }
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
        (Values::Cells(cells), Storage::String(collation)) if prefix.is_some() => {
            if let Value::Bytes(text) = sql_type.read_cell(cells.get(index))? {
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
