//! The scan kernel: the loops that run once per value.
//!
//! Each loop is chosen once per column and batch. Fixed-width values become order-preserving
//! 64-bit *words* first, so that one set of loops serves integers, floats, dates and decimals.

mod cells;
mod column;
mod group;
mod numbers;
mod sampled;
mod slot;
mod strings;
mod tally;
mod varints;
mod window;
mod words;

use datum::{DecimalLayout, SqlType};
use sketches::{ByteList, ShortInput};

pub(crate) use cells::flagged_word;
pub(crate) use column::ColumnCounter;
pub(crate) use group::{GroupCounter, Member};
pub(crate) use sampled::write_sampled;

use crate::{Values, WorkerError};

/// Some rows of a batch, ascending. `None` stands for all of them.
type Rows<'a> = Option<&'a [u32]>;

/// A column's type, with what the loops need worked out once.
#[derive(Debug)]
pub(crate) struct ColumnType {
    sql_type: SqlType,
    decimal: Option<DecimalLayout>,
    /// For each precision up to 18, the layout with the column's scale. A row may store a decimal in
    /// any of them.
    narrow_decimals: Vec<Option<DecimalLayout>>,
    /// Whether values are hashed in one canonical form, which is needed to look up their counts by
    /// value. TiKV hashes the form that was stored, so a 1 in row format 1 and a 1 in row format 2
    /// count as two values.
    normalizes: bool,
}

impl ColumnType {
    pub(crate) fn new(sql_type: SqlType, normalizes: bool) -> Self {
        let decimal = match sql_type {
            SqlType::Decimal { precision, scale } => DecimalLayout::new(precision, scale).ok(),
            _ => None,
        };
        let narrow = |column: DecimalLayout| {
            (0..=18).map(move |precision| DecimalLayout::new(precision, column.scale()).ok())
        };
        let narrow_decimals = decimal.filter(|_| normalizes).into_iter().flat_map(narrow).collect();
        Self { sql_type, decimal, narrow_decimals, normalizes }
    }

    /// Whether the least and the greatest value are tracked. They are not for `ENUM` and `SET`, whose
    /// words are ordered by number while their keys are ordered by name.
    fn tracks_extremes(&self) -> bool {
        self.normalizes
            && self.sql_type.is_ordered()
            && !matches!(self.sql_type, SqlType::Enum { .. } | SqlType::Set { .. })
    }

    /// Replaces `cell` with the datum of the non-NULL value at `index`, in the form that is hashed and sized.
    fn load_cell(&self, values: &Values<'_>, index: usize, cell: &mut Vec<u8>) -> Result<(), WorkerError> {
        cell.clear();
        values.write_cell(index, &self.sql_type, cell)?;
        if self.normalizes && self.sql_type.is_ordered() {
            let value = match self.sql_type.read_cell(cell)? {
                datum::Value::Float(float) => datum::Value::Float(float + 0.0),
                value => value,
            };
            cell.clear();
            self.sql_type.write_cell(&value, cell)?;
        }
        Ok(())
    }
}

/// Buffers that all columns share, so that no loop allocates.
#[derive(Debug, Default)]
pub(crate) struct Scratch {
    rows: Vec<u32>,
    words: Vec<u64>,
    hashes: Vec<u64>,
    short_inputs: Vec<ShortInput>,
    sort_keys: ByteList,
    slices: SpareSlices,
    texts: SpareSlices,
    key_slices: SpareSlices,
    cell: Vec<u8>,
    key: Vec<u8>,
    input: Vec<u8>,
}

/// An empty list of slices, kept so that the next batch can reuse its allocation.
#[derive(Debug, Default)]
struct SpareSlices(Vec<&'static [u8]>);

impl SpareSlices {
    fn take<'a>(&mut self) -> Vec<&'a [u8]> {
        std::mem::take(&mut self.0)
    }

    fn put_back(&mut self, mut slices: Vec<&[u8]>) {
        slices.clear();
        // Collecting into a list of the same layout reuses the allocation.
        self.0 = slices.into_iter().map(|_| &[][..]).collect();
    }
}

/// Calls `visit` with each of `rows`, out of `len`.
#[inline]
fn for_each_row<E>(
    rows: Rows<'_>,
    len: usize,
    mut visit: impl FnMut(usize) -> Result<(), E>,
) -> Result<(), E> {
    // One call site, so that `visit` is inlined; the test inside is always predicted.
    (0..rows.map_or(len, <[u32]>::len)).try_for_each(|at| visit(rows.map_or(at, |rows| rows[at] as usize)))
}

/// What a string adds to the total size: its datum without the flag.
#[inline]
fn string_size(text: &[u8]) -> u64 {
    let length_bytes = if text.len() < 64 { 1 } else { datum::codec::varint_len(text.len() as i64) };
    (text.len() + length_bytes) as u64
}
