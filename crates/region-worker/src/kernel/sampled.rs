//! Copies the values of sampled rows out of a batch, as flagged datums.

use datum::OVERLONG_CELL;
use sketches::ByteList;

use super::words::{self, WordForm};
use super::{ColumnType, Scratch};
use crate::{Column, WorkerError};

pub(crate) fn write_sampled(
    column: &Column<'_>,
    column_type: &ColumnType,
    rows: &[u32],
    cells: &mut ByteList,
    scratch: &mut Scratch,
) -> Result<(), WorkerError> {
    let has_nulls = column.marked_nulls().is_some();
    match (!has_nulls).then(|| words::load(column, column_type, Some(rows), &mut scratch.words)).flatten() {
        Some(WordForm::Flagged(flag)) => {
            cells.extend_uniform(scratch.words.iter().map(|&word| words::flagged(flag, word)))
        }
        Some(form) => {
            scratch.words.iter().for_each(|&word| cells.push_with(|out| form.write_cell(word, out)))
        }
        None => {
            for &row in rows {
                cells.push_with(|out| write_bounded(column, column_type, row as usize, out))?;
            }
        }
    }
    Ok(())
}

/// No statistics use an over-long value, so the compact form does not carry it.
fn write_bounded(
    column: &Column<'_>,
    column_type: &ColumnType,
    row: usize,
    out: &mut Vec<u8>,
) -> Result<(), WorkerError> {
    let start = out.len();
    column.write_cell(row, &column_type.sql_type, out)?;
    if column_type.normalizes && datum::is_overlong(&out[start..]) {
        out.truncate(start);
        out.extend_from_slice(OVERLONG_CELL);
    }
    Ok(())
}
