//! Some rows, by column, borrowed from a source.

use std::sync::Arc;

use datum::{DecimalLayout, SqlType, Storage, Value, codec};
use sketches::{ByteList, Lanes};

use crate::{ColumnBuffer, WorkerError};

/// Consecutive rows of a scan.
#[derive(Clone, Copy, Debug)]
pub struct Batch<'a> {
    handles: &'a [i64],
    columns: &'a [Column<'a>],
    skipped: u64,
}

impl<'a> Batch<'a> {
    /// A batch with one row per handle. A handle identifies its row within the table or partition:
    /// it is the integer handle, the row's number in a file, or a hash of a clustered key.
    pub fn new(handles: &'a [i64], columns: &'a [Column<'a>]) -> Self {
        Self { handles, columns, skipped: 0 }
    }

    /// Also accounts for `rows` that the [`RowFilter`](crate::RowFilter) did not want.
    #[must_use]
    pub fn with_skipped(mut self, rows: u64) -> Self {
        self.skipped = rows;
        self
    }

    /// The handle of each row.
    pub fn handles(&self) -> &'a [i64] {
        self.handles
    }

    /// The columns.
    pub fn columns(&self) -> &'a [Column<'a>] {
        self.columns
    }

    /// The rows that were left out.
    pub fn skipped(&self) -> u64 {
        self.skipped
    }
}

/// The values of one column, in a form that fits its type's [`Storage`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Values<'a> {
    /// Signed integers, years, and times in nanoseconds.
    Signed(&'a [i64]),
    /// Unsigned integers, `ENUM`, `SET`, `BIT` and packed dates.
    Unsigned(&'a [u64]),
    /// Finite floats.
    Float(&'a [f64]),
    /// Decimals times 10 to the power of the column's scale.
    Decimal(&'a [i64]),
    /// Row format 2 cells of any type, which for strings are the bytes themselves.
    Stored(ByteValues<'a>),
    /// Flagged datums of any type, NULL included. The most general form.
    Cells(ByteValues<'a>),
}

impl Values<'_> {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Signed(values) | Self::Decimal(values) => values.len(),
            Self::Unsigned(values) => values.len(),
            Self::Float(values) => values.len(),
            Self::Stored(values) | Self::Cells(values) => values.len(),
        }
    }

    fn fit(&self, storage: Storage) -> bool {
        match self {
            Self::Signed(_) => matches!(storage, Storage::Signed | Storage::Duration),
            Self::Unsigned(_) => storage == Storage::Unsigned,
            Self::Float(_) => storage == Storage::Float,
            Self::Decimal(_) => storage == Storage::Decimal,
            Self::Stored(_) | Self::Cells(_) => true,
        }
    }

    /// Appends the flagged datum at `index`.
    pub(crate) fn write_cell(
        &self,
        index: usize,
        sql_type: &SqlType,
        out: &mut Vec<u8>,
    ) -> Result<(), WorkerError> {
        let mut word = |flag, word: u64| {
            out.push(flag);
            out.extend_from_slice(&word.to_be_bytes());
        };
        match (self, sql_type) {
            (Self::Signed(values), SqlType::Time { .. }) => {
                word(codec::DURATION, codec::order_i64(values[index]))
            }
            (Self::Signed(values), _) => word(codec::INT, codec::order_i64(values[index])),
            (Self::Unsigned(values), _) => word(codec::UINT, values[index]),
            (Self::Float(values), _) => word(codec::FLOAT, codec::order_f64(values[index])),
            (Self::Decimal(values), SqlType::Decimal { precision, scale }) => {
                out.push(codec::DECIMAL);
                DecimalLayout::new(*precision, *scale)?.write_unscaled(values[index], out);
            }
            (Self::Decimal(_), _) => return Err(misfit(sql_type)),
            (Self::Stored(values), _) => sql_type.stored_to_cell(values.get(index), out)?,
            (Self::Cells(values), _) => out.extend_from_slice(values.get(index)),
        }
        Ok(())
    }
}

/// Byte strings, wherever they lie.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum ByteValues<'a> {
    /// In the source's own buffers.
    Slices(&'a [&'a [u8]]),
    /// In one list.
    List(&'a ByteList),
}

impl<'a> ByteValues<'a> {
    fn len(self) -> usize {
        match self {
            Self::Slices(slices) => slices.len(),
            Self::List(list) => list.len(),
        }
    }

    /// Replaces `out` with the strings at `indexes`, or with all.
    pub(crate) fn gather(self, indexes: Option<&[u32]>, out: &mut Vec<&'a [u8]>) {
        out.clear();
        match (self, indexes) {
            (_, Some(indexes)) => out.extend(indexes.iter().map(|&index| self.get(index as usize))),
            (Self::Slices(slices), None) => out.extend_from_slice(slices),
            (Self::List(list), None) => match list.uniform_width() {
                Some(width @ 1..) => out.extend(list.data().chunks_exact(width)),
                _ => out.extend(list.iter()),
            },
        }
    }

    #[inline(always)]
    pub(crate) fn get(self, index: usize) -> &'a [u8] {
        match self {
            Self::Slices(slices) => slices[index],
            Self::List(list) => list.get(index),
        }
    }
}

/// One column of a [`Batch`].
#[derive(Clone, Copy, Debug)]
pub struct Column<'a> {
    /// One per row, or the dictionary's entries.
    pub(crate) values: Values<'a>,
    pub(crate) nulls: Option<&'a [bool]>,
    pub(crate) dictionary: Option<(&'a [u32], &'a Arc<ColumnBuffer>)>,
}

impl<'a> Column<'a> {
    /// A column with one value per row.
    pub fn new(values: Values<'a>) -> Self {
        Self { values, nulls: None, dictionary: None }
    }

    /// A column whose rows are positions in `entries`, which holds no NULL. While batches share one
    /// `Arc`, the worker only counts positions, and hashes each used entry once.
    pub fn dictionary(keys: &'a [u32], entries: &'a Arc<ColumnBuffer>) -> Self {
        Self { values: entries.column().values, nulls: None, dictionary: Some((keys, entries)) }
    }

    /// Marks the rows that are NULL. Their values or keys must be present, and are ignored.
    #[must_use]
    pub fn with_nulls(mut self, nulls: &'a [bool]) -> Self {
        self.nulls = Some(nulls);
        self
    }

    /// Whether the value of `row` is NULL.
    ///
    /// # Panics
    /// This and the other row accessors panic if `row` or its dictionary key is out of range.
    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.is_some_and(|nulls| nulls[row])
            || matches!(self.values, Values::Cells(cells) if cells.get(self.index(row)) == [codec::NULL])
    }

    /// Appends the flagged datum of `row`.
    pub fn write_cell(&self, row: usize, sql_type: &SqlType, out: &mut Vec<u8>) -> Result<(), WorkerError> {
        if self.is_null(row) {
            out.push(codec::NULL);
            return Ok(());
        }
        self.values.write_cell(self.index(row), sql_type, out)
    }

    /// The value of `row`. `scratch` is overwritten.
    pub fn value(&self, row: usize, sql_type: &SqlType, scratch: &mut Vec<u8>) -> Result<Value, WorkerError> {
        scratch.clear();
        self.write_cell(row, sql_type, scratch)?;
        Ok(sql_type.read_cell(scratch)?)
    }

    /// Where in `values` the value of `row` is.
    #[inline]
    pub(crate) fn index(&self, row: usize) -> usize {
        self.dictionary.map_or(row, |(keys, _)| keys[row] as usize)
    }

    /// The marks of the rows that are NULL, if any is. [`Values::Cells`] may hold more NULLs.
    pub(crate) fn marked_nulls(&self) -> Option<&'a [bool]> {
        self.nulls.filter(|nulls| nulls.iter().fold(false, |any, &is_null| any | is_null))
    }

    /// Checks the lengths, dictionary keys and value form that the kernel's loops rely on.
    pub(crate) fn check(&self, rows: usize, sql_type: &SqlType) -> Result<(), WorkerError> {
        let len = self.dictionary.map_or(self.values.len(), |(keys, _)| keys.len());
        if len != rows || self.nulls.is_some_and(|nulls| nulls.len() != rows) {
            return Err(WorkerError::Batch(format!(
                "a column's length differs from the batch's {rows} rows"
            )));
        }
        if let Some((keys, _)) = self.dictionary {
            let entries = u32::try_from(self.values.len()).unwrap_or(u32::MAX);
            let is_stray = |row: usize| keys[row] >= entries && !self.nulls.is_some_and(|nulls| nulls[row]);
            if Lanes::widest().greatest(keys) >= entries && (0..rows).any(is_stray) {
                return Err(WorkerError::Batch(format!(
                    "a key lies outside its dictionary of {entries} entries"
                )));
            }
        }
        if self.values.fit(sql_type.storage()) { Ok(()) } else { Err(misfit(sql_type)) }
    }
}

fn misfit(sql_type: &SqlType) -> WorkerError {
    WorkerError::Batch(format!("a column's values are in a form that {sql_type} does not have"))
}
