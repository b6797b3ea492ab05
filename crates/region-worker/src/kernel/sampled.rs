//! Copies the values of sampled rows out of a batch, as flagged datums.

use datum::{OVERLONG_CELL, Storage, codec};
use sketches::ByteList;

use super::words::{self, WordForm};
use super::{ColumnType, Scratch};
use crate::{Column, Values, WorkerError};

pub(crate) fn write_sampled(
    column: &Column<'_>,
    column_type: &ColumnType,
    rows: &[u32],
    cells: &mut ByteList,
    scratch: &mut Scratch,
) -> Result<(), WorkerError> {
    let nulls = column.marked_nulls();
    let present: Option<Vec<u32>> =
        nulls.map(|nulls| rows.iter().copied().filter(|&row| !nulls[row as usize]).collect());
    let present = present.as_deref().unwrap_or(rows);
    match words::load(column, column_type, Some(present), &mut scratch.words) {
        Some(form) if present.len() == rows.len() => write_words(form, &scratch.words, cells),
        Some(form) => {
            let (mut words, nulls) = (&scratch.words[..], nulls.unwrap_or_default());
            for run in rows.chunk_by(|&a, &b| nulls[a as usize] == nulls[b as usize]) {
                match nulls[run[0] as usize] {
                    true => cells.extend_uniform(run.iter().map(|_| [codec::NULL])),
                    false => write_words(form, words.split_off(..run.len()).unwrap_or_default(), cells),
                }
            }
        }
        None => {
            for &row in rows {
                cells.push_with(|out| write_bounded(column, column_type, row as usize, out))?;
            }
        }
    }
    Ok(())
}

fn write_words(form: WordForm, words: &[u64], cells: &mut ByteList) {
    match form {
        WordForm::Flagged(flag) => cells.extend_uniform(words.iter().map(|&word| words::flagged(flag, word))),
        _ => words.iter().for_each(|&word| cells.push_with(|out| form.write_cell(word, out))),
    }
}

/// No statistics use an over-long value, so the compact form does not carry it.
#[inline]
fn write_bounded(
    column: &Column<'_>,
    column_type: &ColumnType,
    row: usize,
    out: &mut Vec<u8>,
) -> Result<(), WorkerError> {
    let start = out.len();
    match (column.values, column_type.sql_type.storage()) {
        (Values::Stored(strings), Storage::String(_)) if !column.is_null(row) => {
            let text = strings.get(column.index(row));
            out.push(codec::COMPACT_BYTES);
            codec::write_varint(text.len() as i64, out);
            out.extend_from_slice(text);
        }
        _ => column.write_cell(row, &column_type.sql_type, out)?,
    }
    if column_type.normalizes && datum::is_overlong(&out[start..]) {
        out.truncate(start);
        out.extend_from_slice(OVERLONG_CELL);
    }
    Ok(())
}
