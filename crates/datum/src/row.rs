//! TiDB's two row formats.
//!
//! Format v2 is `80`, a flag byte, the counts of values and of NULLs (`u16`), the ids of the values,
//! the ids of the NULLs (each list ascending), the end offset of each value, and the values. All is
//! little-endian. Ids take one byte and offsets two, or both take four in a *large* row.
//!
//! Format v1 alternates a column id and a value, both as datums.

use std::ops::Range;

use crate::codec::{self, take, take_array};
use crate::{DatumError, Result, SqlType, Value};

const V2: u8 = 0x80;
const LARGE: u8 = 1;
const HEADER: usize = 6;

/// What a row holds for a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stored<'a> {
    /// Nothing: the value comes from the key or the column's default.
    Missing,
    /// `NULL`.
    Null,
    /// A value in stored form.
    Bytes(&'a [u8]),
}

/// Where a row holds a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Position {
    /// Nowhere.
    Missing,
    /// In the list of NULLs.
    Null,
    /// At this argument of [`RowV2::cell`].
    At(usize),
}

/// Whether `row` is in format v2. Any other row is in format v1.
#[inline]
pub fn is_v2(row: &[u8]) -> bool {
    row.first() == Some(&V2)
}

/// A borrowed row in format v2. A checksum after the values is ignored, as TiKV's scan ignores it.
#[derive(Clone, Copy, Debug)]
pub struct RowV2<'a> {
    id_bytes: &'a [u8],
    offsets: &'a [u8],
    values: &'a [u8],
    large: bool,
}

impl<'a> RowV2<'a> {
    /// Reads the header. Offsets are checked as they are used.
    #[inline]
    pub fn parse(row: &'a [u8]) -> Result<Self> {
        let mut rest = row;
        let [V2, flags, a, b, c, d] = take_array::<HEADER>(&mut rest)? else {
            return Err(DatumError::Malformed("a row is not in format v2"));
        };
        let (values, nulls) =
            (usize::from(u16::from_le_bytes([a, b])), usize::from(u16::from_le_bytes([c, d])));
        let large = flags & LARGE != 0;
        let (id_size, offset_size) = if large { (4, 4) } else { (1, 2) };
        let ids = take(&mut rest, (values + nulls) * id_size)?;
        let offsets = take(&mut rest, values * offset_size)?;
        Ok(Self { id_bytes: &row[1..HEADER + ids.len()], offsets, values: rest, large })
    }

    /// The header from the flags to the end of both id lists. Rows in which these bytes are equal hold
    /// each column at the same position.
    #[doc(hidden)]
    #[inline]
    pub fn id_bytes(&self) -> &'a [u8] {
        self.id_bytes
    }

    /// The ids of the values and those of the NULLs, unless the row is large.
    #[doc(hidden)]
    #[inline]
    pub fn small_ids(&self) -> Option<(&'a [u8], &'a [u8])> {
        self.id_bytes[HEADER - 1..].split_at_checked(self.offsets.len() / 2).filter(|_| !self.large)
    }

    /// The end offset of each value, as the header holds them.
    #[doc(hidden)]
    #[inline]
    pub fn offset_bytes(&self) -> &'a [u8] {
        self.offsets
    }

    /// Where column `id` is.
    pub fn position(&self, id: i64) -> Position {
        let id_lists = &self.id_bytes[HEADER - 1..];
        let (ids, null_ids) = id_lists.split_at(self.offsets.len() / if self.large { 1 } else { 2 });
        let find = |ids: &[u8]| match self.large {
            true => ids.as_chunks().0.binary_search_by_key(&id, |id| u32::from_le_bytes(*id).into()),
            false => ids.binary_search_by_key(&id, |&id| id.into()),
        };
        match find(ids) {
            Ok(at) => Position::At(at),
            Err(_) if find(null_ids).is_ok() => Position::Null,
            Err(_) => Position::Missing,
        }
    }

    /// The stored value at a position.
    #[inline]
    pub fn cell(&self, at: usize) -> Result<&'a [u8]> {
        let start = if at == 0 { Some(0) } else { self.end(at - 1) };
        match start.zip(self.end(at)).and_then(|(start, end)| self.values.get(start..end)) {
            Some(cell) => Ok(cell),
            None => Err(DatumError::Malformed("a row has an offset outside its values")),
        }
    }

    /// What the row holds for column `id`.
    pub fn get(&self, id: i64) -> Result<Stored<'a>> {
        match self.position(id) {
            Position::Missing => Ok(Stored::Missing),
            Position::Null => Ok(Stored::Null),
            Position::At(at) => self.cell(at).map(Stored::Bytes),
        }
    }

    #[inline]
    fn end(&self, at: usize) -> Option<usize> {
        if self.large {
            self.offsets.as_chunks().0.get(at).map(|end| u32::from_le_bytes(*end) as usize)
        } else {
            self.offsets.as_chunks().0.get(at).map(|end| u16::from_le_bytes(*end).into())
        }
    }
}

/// Decodes a stored signed integer.
#[inline]
pub fn read_signed(stored: &[u8]) -> Result<i64> {
    let word = read_unsigned(stored)?;
    let unused = 64 - 8 * stored.len();
    Ok((word << unused) as i64 >> unused)
}

/// Decodes a stored unsigned integer.
#[inline]
pub fn read_unsigned(stored: &[u8]) -> Result<u64> {
    match *stored {
        [a] => Ok(a.into()),
        [a, b] => Ok(u16::from_le_bytes([a, b]).into()),
        [a, b, c, d] => Ok(u32::from_le_bytes([a, b, c, d]).into()),
        [a, b, c, d, e, f, g, h] => Ok(u64::from_le_bytes([a, b, c, d, e, f, g, h])),
        _ => Err(DatumError::Malformed("a stored integer is not 1, 2, 4 or 8 bytes long")),
    }
}

#[inline]
pub(crate) fn write_signed(value: i64, out: &mut Vec<u8>) {
    write_low_bytes(value as u64, ((value ^ (value >> 63)) as u64) << 1, out);
}

#[inline]
pub(crate) fn write_unsigned(value: u64, out: &mut Vec<u8>) {
    write_low_bytes(value, value, out);
}

/// Appends the low 1, 2, 4 or 8 bytes of `word`: the fewest that can hold the number `significant`.
#[inline]
fn write_low_bytes(word: u64, significant: u64, out: &mut Vec<u8>) {
    let len = ((significant | 1).ilog2() as usize / 8 + 1).next_power_of_two();
    let end = out.len() + len;
    out.extend_from_slice(&word.to_le_bytes());
    out.truncate(end);
}

/// Builds rows in format v2, reusing its buffers. Add each column once for each row, in any order.
#[derive(Clone, Debug, Default)]
pub struct RowWriter {
    columns: Vec<(u32, Range<usize>)>,
    nulls: Vec<u32>,
    values: Vec<u8>,
}

impl RowWriter {
    /// A writer with no columns yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a signed integer, a `YEAR`, or the nanoseconds of a `TIME`.
    #[inline]
    pub fn signed(&mut self, id: u32, value: i64) {
        self.add(id, |out| write_signed(value, out));
    }

    /// Adds an unsigned integer, a packed date, an `ENUM`, a `SET` or a `BIT`.
    #[inline]
    pub fn unsigned(&mut self, id: u32, value: u64) {
        self.add(id, |out| write_unsigned(value, out));
    }

    /// Adds a value that is already in stored form.
    #[inline]
    pub fn bytes(&mut self, id: u32, stored: &[u8]) {
        self.add(id, |out| out.extend_from_slice(stored));
    }

    /// Adds a `NULL`.
    #[inline]
    pub fn null(&mut self, id: u32) {
        self.nulls.push(id);
    }

    /// Adds any value of `sql_type`.
    pub fn value(&mut self, id: u32, sql_type: &SqlType, value: &Value) -> Result<()> {
        if value.is_null() {
            self.null(id);
        } else {
            let start = self.values.len();
            sql_type.write_stored(value, &mut self.values)?;
            self.columns.push((id, start..self.values.len()));
        }
        Ok(())
    }

    #[inline]
    fn add(&mut self, id: u32, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.values.len();
        write(&mut self.values);
        self.columns.push((id, start..self.values.len()));
    }

    /// Appends the row and starts the next.
    ///
    /// # Panics
    ///
    /// If the format cannot express the row: over 65,535 columns, or 4 GiB of values.
    pub fn finish(&mut self, out: &mut Vec<u8>) {
        assert!(self.columns.len() + self.nulls.len() <= u16::MAX.into(), "too many columns for a row");
        assert!(u32::try_from(self.values.len()).is_ok(), "too many bytes for a row");
        let in_order = self.columns.is_sorted_by_key(|column| column.0);
        if !in_order {
            self.columns.sort_unstable_by_key(|column| column.0);
        }
        self.nulls.sort_unstable();
        let ids = self.columns.iter().map(|column| column.0).chain(self.nulls.iter().copied());
        let large = self.values.len() > u16::MAX.into() || ids.clone().any(|id| id > u8::MAX.into());
        let ends = self.columns.iter().scan(0, |end, (_, range)| {
            *end += range.len();
            Some(*end)
        });

        out.extend_from_slice(&[V2, if large { LARGE } else { 0 }]);
        out.extend_from_slice(&(self.columns.len() as u16).to_le_bytes());
        out.extend_from_slice(&(self.nulls.len() as u16).to_le_bytes());
        if large {
            out.extend(ids.flat_map(u32::to_le_bytes));
            out.extend(ends.flat_map(|end| (end as u32).to_le_bytes()));
        } else {
            out.extend(ids.map(|id| id as u8));
            ends.for_each(|end| out.extend_from_slice(&(end as u16).to_le_bytes()));
        }
        if in_order {
            out.extend_from_slice(&self.values);
        } else {
            self.columns.iter().for_each(|(_, range)| out.extend_from_slice(&self.values[range.clone()]));
        }
        self.columns.clear();
        self.nulls.clear();
        self.values.clear();
    }
}

/// The column ids and cells of a row in format v1, ending at the first error.
pub fn v1_cells(row: &[u8]) -> impl Iterator<Item = Result<(i64, &[u8])>> {
    // TiKV cannot keep an empty value, so a row without columns is written as one NULL.
    let mut rest = if row == [codec::NULL] { &[] } else { row };
    std::iter::from_fn(move || {
        let (&flag, mut column) = std::mem::take(&mut rest).split_first()?;
        if flag != codec::VARINT {
            return Some(Err(DatumError::Malformed("a row in format v1 lacks a column id")));
        }
        Some(codec::read_varint(&mut column).and_then(|id| {
            let (cell, after) = codec::split_datum(column)?;
            rest = after;
            Ok((id, cell))
        }))
    })
}

/// Appends one column of a row in format v1.
pub fn write_v1_cell(id: i64, sql_type: &SqlType, value: &Value, out: &mut Vec<u8>) -> Result<()> {
    let start = out.len();
    out.push(codec::VARINT);
    codec::write_varint(id, out);
    sql_type.write_value_form(value, out).inspect_err(|_| out.truncate(start))
}
