//! One column of a batch of rows, as typed values.

use datum::row::{self, RowV2, Stored};
use datum::{DatumError, DecimalLayout, SqlType, Storage, codec, key};
use sketches::ByteList;

use super::table::{Cell, Span};
use super::{Decoded, Pair};
use crate::keyspace::without_keyspace;
use crate::{ColumnSpec, WorkerError};

/// A column's value in one row.
#[derive(Clone, Copy)]
enum Found<'a> {
    Null,
    Stored(&'a [u8]),
    /// A flagged datum: from a format-1 row, a clustered key or a default.
    Datum(&'a [u8]),
}

pub(super) struct ColumnReader<'a, 'b> {
    pub(super) rows: &'b [Pair<'a>],
    pub(super) cells: &'b [Cell],
    pub(super) column: &'a ColumnSpec,
    /// The column's place in a clustered key.
    pub(super) key_position: Option<usize>,
}

impl<'a> ColumnReader<'a, '_> {
    /// The values, and the NULL marks unless there is no NULL.
    pub(super) fn decode(&self) -> Result<(Decoded<'a>, Vec<bool>), WorkerError> {
        let mut nulls = Vec::new();
        let word = |datum: &[u8], flag| match datum.split_first_chunk() {
            Some(([first], payload)) if *first == flag => payload.try_into().ok().map(u64::from_be_bytes),
            _ => None,
        };
        let typed = match (self.column.sql_type.storage(), &self.column.sql_type) {
            (storage @ (Storage::Signed | Storage::Duration), _) => {
                let flag = if storage == Storage::Signed { codec::INT } else { codec::DURATION };
                let from_cell = |cell: &Cell, _| Some(cell.tail as i64 >> spare_bits(cell.span)?);
                let from_datum = |datum| word(datum, flag).map(codec::i64_of);
                self.typed(&mut nulls, from_cell, |stored| row::read_signed(stored).ok(), from_datum)
                    .map(Decoded::Signed)
            }
            (Storage::Unsigned, _) => {
                let from_cell = |cell: &Cell, _| Some(cell.tail >> spare_bits(cell.span)?);
                let from_datum = |datum| word(datum, codec::UINT);
                self.typed(&mut nulls, from_cell, |stored| row::read_unsigned(stored).ok(), from_datum)
                    .map(Decoded::Unsigned)
            }
            (Storage::Float, _) => {
                let read = |stored: &[u8]| Some(codec::f64_of(u64::from_be_bytes(stored.try_into().ok()?)));
                self.stored(&mut nulls, read).map(Decoded::Float)
            }
            (_, SqlType::Decimal { precision, scale }) => {
                DecimalLayout::new(*precision, *scale).ok().and_then(|layout| {
                    // A negative zero has bytes of its own, which a number would lose.
                    let read = |stored: &[u8]| {
                        layout.read_unscaled(stored).filter(|&number| number != 0 || stored[2] >= 0x80)
                    };
                    self.stored(&mut nulls, read).map(Decoded::Decimal)
                })
            }
            (_, SqlType::Null) => None,
            _ => self.stored(&mut nulls, Some).map(Decoded::Stored),
        };
        match typed {
            Some(values) => Ok((values, nulls)),
            None => Ok((Decoded::Cells(self.datums()?), Vec::new())),
        }
    }

    /// [`typed`](Self::typed), for types that are read from their stored bytes alone.
    #[inline]
    fn stored<T: Copy + Default>(
        &self,
        nulls: &mut Vec<bool>,
        read: impl Fn(&'a [u8]) -> Option<T> + Copy,
    ) -> Option<Vec<T>> {
        let from_cell =
            |cell: &Cell, row: &'a [u8]| read(row.get(cell.span.start as usize..cell.span.end as usize)?);
        self.typed(nulls, from_cell, read, |_| None)
    }

    /// The fast path. It gives up on anything unusual, errors included, and leaves that to [`datums`](Self::datums).
    #[inline(never)]
    fn typed<T: Copy + Default>(
        &self,
        nulls: &mut Vec<bool>,
        from_cell: impl Fn(&Cell, &'a [u8]) -> Option<T>,
        from_stored: impl Fn(&'a [u8]) -> Option<T>,
        from_datum: impl Fn(&'a [u8]) -> Option<T>,
    ) -> Option<Vec<T>> {
        let mut values = vec![T::default(); self.rows.len()];
        for (position, ((value, cell), pair)) in values.iter_mut().zip(self.cells).zip(self.rows).enumerate()
        {
            if let Some(read) = from_cell(cell, pair.1) {
                *value = read;
                continue;
            }
            let found = match (cell.span, self.key_position) {
                (Span::NULL, _) => Found::Null,
                (Span::MISSING, Some(position)) => Found::Datum(from_key(pair.0, position).ok()?),
                _ => self.find(*pair).ok()??,
            };
            match found {
                Found::Stored(stored) => *value = from_stored(stored)?,
                Found::Null | Found::Datum([codec::NULL]) => {
                    nulls.resize(self.rows.len(), false);
                    nulls[position] = true;
                }
                Found::Datum(datum) => *value = from_datum(datum)?,
            }
        }
        Some(values)
    }

    #[cold]
    fn datums(&self) -> Result<ByteList, WorkerError> {
        let mut datums = ByteList::new();
        for &pair in self.rows {
            let failed = |cause: &dyn std::fmt::Display| {
                let key: String = pair.0.iter().map(|byte| format!("{byte:02x}")).collect();
                WorkerError::Source(format!("the row with key {key}: column {}: {cause}", self.column.id))
            };
            match self.find(pair).map_err(|error| failed(&error))? {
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
    #[inline(never)]
    fn find(&self, (key, value): Pair<'a>) -> Result<Option<Found<'a>>, DatumError> {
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
        Ok(match (self.key_position, &self.column.default) {
            (Some(position), _) => Some(Found::Datum(from_key(key, position)?)),
            (None, Some(default)) => Some(Found::Datum(default)),
            (None, None) => self.column.nullable.then_some(Found::Null),
        })
    }
}

/// The bits of a cell's tail that are not its own, if it is as long as an integer.
#[inline]
fn spare_bits(span: Span) -> Option<u32> {
    let len = span.end.wrapping_sub(span.start);
    (len <= 8 && 1 << len & (1 << 1 | 1 << 2 | 1 << 4 | 1 << 8) != 0).then(|| 64 - 8 * len)
}

#[inline]
fn from_key(key: &[u8], position: usize) -> Result<&[u8], DatumError> {
    let split = |rest| match <[u8]>::split_first_chunk::<9>(rest) {
        Some((word @ [codec::INT | codec::UINT, ..], rest)) => Ok((&word[..], rest)),
        _ => codec::split_datum(rest),
    };
    Ok((0..position)
        .try_fold(split(key::record_handle(without_keyspace(key))?)?, |(_, rest), _| split(rest))?
        .0)
}
