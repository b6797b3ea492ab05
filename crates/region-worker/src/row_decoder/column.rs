//! One column of a batch of rows, as typed values.

use std::borrow::Cow;

use datum::row::{self, RowV2, Stored};
use datum::{DatumError, DecimalLayout, SqlType, Storage, codec, key};
use sketches::ByteList;

use super::Pair;
use super::table::{Cell, ColumnCells};
use crate::decimals::{is_whole_decimal, read_exactly, unscale_words};
use crate::kernel::flagged_word;
use crate::keyspace::without_keyspace;
use crate::{ByteValues, ColumnSpec, Values, WorkerError};

/// The values of a column, in one of the forms of [`Values`].
pub(super) enum Decoded<'a, 'b> {
    Signed(Vec<i64>),
    Unsigned(Vec<u64>),
    Float(Vec<f64>),
    Decimal(Vec<i64>),
    Stored(Vec<&'a [u8]>),
    CellsInPlace(Cow<'b, [&'a [u8]]>),
    Cells(ByteList),
}

impl Decoded<'_, '_> {
    pub(super) fn values(&self) -> Values<'_> {
        match self {
            Self::Signed(values) => Values::Signed(values),
            Self::Unsigned(values) => Values::Unsigned(values),
            Self::Float(values) => Values::Float(values),
            Self::Decimal(values) => Values::Decimal(values),
            Self::Stored(values) => Values::Stored(ByteValues::Slices(values)),
            Self::CellsInPlace(values) => Values::Cells(ByteValues::Slices(values)),
            Self::Cells(values) => Values::Cells(ByteValues::List(values)),
        }
    }
}

/// A column's value in one row.
#[derive(Clone, Copy)]
enum Found<'a> {
    Null,
    Stored(&'a [u8]),
    /// A flagged datum: from a format-1 row, a clustered key or a default.
    Datum(&'a [u8]),
}

pub(super) struct ColumnReader<'a, 'b> {
    pub(super) cells: ColumnCells<'a, 'b>,
    pub(super) column: &'a ColumnSpec,
    /// The column's place in a clustered key.
    pub(super) key_position: Option<usize>,
}

impl<'a, 'b> ColumnReader<'a, 'b> {
    /// The values, and a NULL mark for each row. The marks are empty if there is no NULL or the values
    /// are datums.
    ///
    /// The fast paths are tried first. They give up on anything unusual, so only the last path reports
    /// errors.
    pub(super) fn decode(&self) -> Result<(Decoded<'a, 'b>, Vec<bool>), WorkerError> {
        let mut nulls = Vec::new();
        if let Some(values) = self.integers_of_key().or_else(|| self.typed_values(&mut nulls)) {
            return Ok((values, nulls));
        }
        let datums = match self.datums_in_place() {
            Some(datums) => Decoded::CellsInPlace(datums),
            None => Decoded::Cells(self.datums()?),
        };
        Ok((datums, Vec::new()))
    }

    /// The values of a member of the usual clustered key, which holds only integers and dates.
    #[inline(never)]
    fn integers_of_key(&self) -> Option<Decoded<'a, 'b>> {
        let position = self.key_position.filter(|_| self.cells.is_missing())?;
        let flag = match self.column.sql_type.storage() {
            Storage::Signed => codec::INT,
            Storage::Unsigned => codec::UINT,
            _ => return None,
        };
        let (start, mut words) = (key::record_prefix(0).len(), vec![0; self.cells.rows.len()]);
        for (word, (key, _)) in words.iter_mut().zip(self.cells.rows) {
            let (datum, before) = without_keyspace(key)
                .get(start..start + 9 * (position + 1))?
                .as_chunks::<9>()
                .0
                .split_last()?;
            before.iter().all(|datum| matches!(datum[0], codec::INT | codec::UINT)).then_some(())?;
            *word = flagged_word(flag, datum)?;
        }
        Some(match flag {
            codec::INT => Decoded::Signed(words.into_iter().map(codec::i64_of).collect()),
            _ => Decoded::Unsigned(words),
        })
    }

    fn typed_values(&self, nulls: &mut Vec<bool>) -> Option<Decoded<'a, 'b>> {
        match (self.column.sql_type.storage(), &self.column.sql_type) {
            _ if self.cells.has_format1() => None,
            (_, SqlType::Null) => None,
            (storage @ (Storage::Signed | Storage::Duration), _) => {
                let flag = if storage == Storage::Signed { codec::INT } else { codec::DURATION };
                let read =
                    |row, start| integer(row, start).map(|(word, spare_bits)| word as i64 >> spare_bits);
                self.typed(nulls, read, |datum| flagged_word(flag, datum).map(codec::i64_of))
                    .map(Decoded::Signed)
            }
            (Storage::Unsigned, _) => {
                let read = |row, start| integer(row, start).map(|(word, spare_bits)| word >> spare_bits);
                self.typed(nulls, read, |datum| flagged_word(codec::UINT, datum)).map(Decoded::Unsigned)
            }
            (Storage::Float, _) => {
                let read = |row: &[u8], start| {
                    Some(codec::f64_of(u64::from_be_bytes(row[start..].try_into().ok()?)))
                };
                self.typed(nulls, read, |_| None).map(Decoded::Float)
            }
            (_, SqlType::Decimal { precision, scale }) => {
                let whole =
                    |row: &'a [u8], start| Some(&row[start..]).filter(|stored| is_whole_decimal(stored));
                let unscaled = self.unscaled(DecimalLayout::new(*precision, *scale).ok()?, nulls);
                unscaled
                    .map(Decoded::Decimal)
                    .or_else(|| self.typed(nulls, whole, |_| None).map(Decoded::Stored))
            }
            _ => self.typed(nulls, |row, start| Some(&row[start..]), |_| None).map(Decoded::Stored),
        }
    }

    /// The decimals as numbers, if all are stored with their column's precision and scale.
    fn unscaled(&self, layout: DecimalLayout, nulls: &mut Vec<bool>) -> Option<Vec<i64>> {
        if !layout.fits_word() {
            return self.typed(nulls, |row, start| read_exactly(&layout, &row[start..]), |_| None);
        }
        let digits = move |row: &[u8], start| {
            layout.is_header_of(&row[start..]).then(|| DecimalLayout::last_word(row))
        };
        let mut words = self.typed(nulls, digits, |_| None)?;
        if !nulls.is_empty() {
            let mut zero = Vec::new();
            layout.write_unscaled(0, &mut zero);
            let zero = DecimalLayout::last_word(&zero);
            words
                .iter_mut()
                .zip(&*nulls)
                .for_each(|(word, &is_null)| *word = if is_null { zero } else { *word });
        }
        unscale_words(layout, &mut words, i64::cast_unsigned)?;
        Some(words.into_iter().map(u64::cast_signed).collect())
    }

    /// `read` is as for [`ColumnCells::read_stored`].
    #[inline]
    fn typed<T: Copy + Default>(
        &self,
        nulls: &mut Vec<bool>,
        read: impl Fn(&'a [u8], usize) -> Option<T> + Copy,
        from_datum: impl Fn(&'a [u8]) -> Option<T>,
    ) -> Option<Vec<T>> {
        let (mut values, others) = self.cells.read_stored(read)?;
        for index in others {
            match self.locate(index).ok()?? {
                Found::Stored(stored) => values[index] = read(stored, 0)?,
                Found::Null | Found::Datum([codec::NULL]) => {
                    nulls.resize(values.len(), false);
                    nulls[index] = true;
                }
                Found::Datum(datum) => values[index] = from_datum(datum)?,
            }
        }
        Some(values)
    }

    /// The datums, if the rows hold them all in that form.
    fn datums_in_place(&self) -> Option<Cow<'b, [&'a [u8]]>> {
        let datum = |index| match self.locate(index).ok()?? {
            Found::Null => Some(&[codec::NULL][..]),
            Found::Datum(datum) => Some(datum),
            Found::Stored(_) => None,
        };
        self.cells.all_datums().map(Cow::Borrowed).or_else(|| (0..self.cells.rows.len()).map(datum).collect())
    }

    fn datums(&self) -> Result<ByteList, WorkerError> {
        let mut datums = ByteList::new();
        for (index, pair) in self.cells.rows.iter().enumerate() {
            let failed = |cause: &dyn std::fmt::Display| {
                let key = key::to_hex(pair.0);
                WorkerError::Source(format!("the row with key {key}: column {}: {cause}", self.column.id))
            };
            match self.locate(index).map_err(|error| failed(&error))? {
                Some(Found::Null) => datums.push(&[codec::NULL]),
                Some(Found::Datum(datum)) => datums.push(datum),
                Some(Found::Stored(stored)) => {
                    datums
                        .push_with(|out| self.column.sql_type.stored_to_cell(stored, out))
                        .map_err(|error| failed(&error))?;
                }
                None => return Err(failed(&"it is NOT NULL, but has neither a value nor a default")),
            }
        }
        Ok(datums)
    }

    /// Looks in the row, then the clustered key, then the default. `None` if a value is required and absent.
    #[inline]
    fn locate(&self, index: usize) -> Result<Option<Found<'a>>, DatumError> {
        match self.cells.get(index) {
            Cell::Stored(stored) => Ok(Some(Found::Stored(stored))),
            Cell::Datum(datum) => Ok(Some(Found::Datum(datum))),
            Cell::Null => Ok(Some(Found::Null)),
            Cell::Missing => self.outside_row(self.cells.rows[index].0),
            Cell::Unknown => self.search(self.cells.rows[index]),
        }
    }

    /// [`locate`](Self::locate), for a row that the table could not take apart.
    #[inline(never)]
    fn search(&self, (key, value): Pair<'a>) -> Result<Option<Found<'a>>, DatumError> {
        if row::is_v2(value) {
            match RowV2::parse(value)?.get(self.column.id)? {
                Stored::Bytes(stored) => return Ok(Some(Found::Stored(stored))),
                Stored::Null => return Ok(Some(Found::Null)),
                Stored::Missing => {}
            }
        } else {
            for cell in row::v1_cells(value) {
                let (id, datum) = cell?;
                if id == self.column.id {
                    return Ok(Some(Found::Datum(datum)));
                }
            }
        }
        self.outside_row(key)
    }

    #[inline]
    fn outside_row(&self, key: &'a [u8]) -> Result<Option<Found<'a>>, DatumError> {
        Ok(match (self.key_position, &self.column.default) {
            (Some(position), _) => Some(Found::Datum(from_key(key, position)?)),
            (None, Some(default)) => Some(Found::Datum(default)),
            (None, None) => self.column.nullable.then_some(Found::Null),
        })
    }
}

/// Loads the integer that `row` holds from `start` on into the top bytes of a word. Returns that word
/// and the number of bits below the integer.
#[inline(always)]
fn integer(row: &[u8], start: usize) -> Option<(u64, usize)> {
    let len = row.len() - start;
    let word = match row.last_chunk() {
        Some(last) => u64::from_le_bytes(*last),
        None => row::read_unsigned(&row[start..]).ok()? << (64 - 8 * len),
    };
    (len <= 8 && 1 << len & (1 << 1 | 1 << 2 | 1 << 4 | 1 << 8) != 0).then(|| (word, 64 - 8 * len))
}

/// The datum at `position` in a clustered key.
fn from_key(key: &[u8], position: usize) -> Result<&[u8], DatumError> {
    let (mut datum, mut rest) = (&[][..], key::record_handle(without_keyspace(key))?);
    for _ in 0..=position {
        (datum, rest) = match rest.split_first_chunk::<9>() {
            Some((word @ [codec::INT | codec::UINT, ..], rest)) => (&word[..], rest),
            _ => codec::split_datum(rest)?,
        };
    }
    Ok(datum)
}
