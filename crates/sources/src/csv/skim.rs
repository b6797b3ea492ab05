//! Opens a large file for sampling, without the pass that counts its rows.
//!
//! A row's position is then its byte offset divided by the mean row length. A range of positions stands for
//! the rows that start in about those bytes. The ranges still cover the file and each row is in exactly one,
//! but the number of rows in a range is known only once it is read.

use std::ops::Range;

use super::index::{Body, GUESS_BYTES, Index, Mark};
use super::input::Fault;
use super::{BLOCK_BYTES, MAX_RECORD_BYTES};

/// A smaller file is counted in a few milliseconds.
const MIN_BYTES: u64 = 8 << 20;
/// The number of evenly spaced places at which rows are measured, and the bytes read at each.
const PROBES: u64 = 64;
const PROBE_BYTES: u64 = 16 << 10;

/// What stands in for the row numbers of a skimmed file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Skim {
    bytes: Range<u64>,
    fields: usize,
    rows: u64,
}

impl Skim {
    /// An index from a few places in `body`. `None` if it is small, or if those show no rows.
    pub(super) fn index(body: &Body<'_>) -> Option<Index> {
        let size = Some(body.range.end.saturating_sub(body.range.start)).filter(|&size| size >= MIN_BYTES)?;
        let mut index = Index::default();
        let (mut bytes, mut rows) = (0, 0);
        for probe in 0..PROBES {
            let start =
                record_from(body, body.range.start + size / PROBES * probe + size / PROBES / 2).ok()?;
            let part =
                body.count(start..start + PROBE_BYTES, 2 * PROBE_BYTES as usize, MAX_RECORD_BYTES).ok()?;
            (bytes, rows) = (bytes + part.end - start, rows + part.rows);
            index.invalid_at = index.invalid_at.or(part.invalid_at);
        }
        let rows =
            (u128::from(size) * u128::from(rows)).checked_div(bytes.into()).filter(|&rows| rows > 0)? as u64;
        let skim = Self { bytes: body.range.clone(), fields: body.fields, rows };
        let rows_per_block = (rows / (size / BLOCK_BYTES as u64)).max(1) as usize;
        index.marks =
            (0..rows).step_by(rows_per_block).map(|row| Mark { offset: skim.offset(row), row }).collect();
        (index.rows, index.end, index.skim) = (rows, body.range.end, Some(skim));
        Some(index)
    }

    /// Where to start and stop reading for the rows at `positions` of `file`.
    pub(super) fn locate(
        &self,
        file: &super::TextFile,
        positions: &Range<u64>,
    ) -> Result<(Mark, u64), Fault> {
        let (range, fields) = (self.bytes.clone(), self.fields);
        let body = Body {
            input: &file.input,
            dialect: file.dialect,
            rule: &file.rule,
            range,
            fields,
            expected: None,
        };
        let offset = record_from(&body, self.offset(positions.start))?;
        Ok((Mark { offset, row: positions.start }, record_from(&body, self.offset(positions.end))?))
    }

    fn offset(&self, position: u64) -> u64 {
        let size = self.bytes.end - self.bytes.start;
        self.bytes.start + (u128::from(size) * u128::from(position) / u128::from(self.rows)) as u64
    }
}

/// The start of a record soon after `offset`, or the end of the last.
fn record_from(body: &Body<'_>, offset: u64) -> Result<u64, Fault> {
    let Range { start, end } = body.range;
    if offset <= start || offset >= end {
        return Ok(offset.clamp(start, end));
    }
    match body.guess_record(offset) {
        // The guess may be inside a quoted field whose rest looks like a row. Its end is a true record
        // boundary either way.
        Some(guess) => Ok(body.count(guess.min(end)..guess + 1, PROBE_BYTES as usize, MAX_RECORD_BYTES)?.end),
        None if end - offset < GUESS_BYTES as u64 => Ok(end),
        None => Err(Fault::at(offset, "the row is too long for the file to be read from its middle")),
    }
}
