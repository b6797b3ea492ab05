//! The byte forms of a value, and the ways between them.
//!
//! Each conversion reads its input into a borrowed [`Raw`] and writes that, so there is one reader and
//! one writer for each form. Every method appends to `out`, and appends nothing if it fails.

use std::borrow::Cow;

use super::vector;
use crate::codec::{self, CUT_OFF, f64_of, i64_of, order_f64, order_i64, take_array, write_word};
use crate::{
    Collation, DateTime, DatumError, Decimal, DecimalLayout, Json, Result, SqlType, Storage, Time, Value,
    json, row,
};

const TRAILING_BYTES: DatumError = DatumError::Malformed("bytes follow the end of a value");

/// A value, decoded no further than its physical form.
enum Raw<'a> {
    Null,
    Signed(i64),
    Unsigned(u64),
    Duration(i64),
    Float(f64),
    /// In stored form, with whatever header it came with.
    StoredDecimal(&'a [u8]),
    Decimal(Decimal),
    Bytes(Cow<'a, [u8]>),
    Json(&'a [u8]),
    /// In stored form.
    Vector(Cow<'a, [u8]>),
}

impl SqlType {
    /// Appends the cell of `value`.
    ///
    /// This and the other writers take a value of the type's own [`Value`] variant as it is, so a range
    /// bound may exceed the column's width or length. Any other is [coerced](Self::coerce) first.
    pub fn write_cell(&self, value: &Value, out: &mut Vec<u8>) -> Result<()> {
        self.with_raw(value, |raw| self.put_cell(raw, out))
    }

    /// Appends the stored form of `value`. `NULL` has none.
    pub fn write_stored(&self, value: &Value, out: &mut Vec<u8>) -> Result<()> {
        self.with_raw(value, |raw| {
            match raw {
                Raw::Null => return Err(DatumError::value("NULL", "has no stored form")),
                Raw::Signed(number) | Raw::Duration(number) => row::write_signed(number, out),
                Raw::Unsigned(number) => row::write_unsigned(number, out),
                Raw::Float(number) => out.extend_from_slice(&order_f64(number).to_be_bytes()),
                Raw::Decimal(number) => self.layout()?.write(&number, out)?,
                Raw::Bytes(bytes) | Raw::Vector(bytes) => out.extend_from_slice(&bytes),
                Raw::StoredDecimal(bytes) | Raw::Json(bytes) => out.extend_from_slice(bytes),
            }
            Ok(())
        })
    }

    /// Appends the key of `value` in a column's statistics, where `ENUM` and `SET` values are encoded
    /// by name.
    pub fn write_key(&self, value: &Value, out: &mut Vec<u8>) -> Result<()> {
        self.with_raw(value, |raw| self.put_column_key(raw, out))
    }

    /// Appends the key of `value` as a member of an index. `ENUM` and `SET` values are encoded by
    /// number, and a string is cut to `prefix` characters.
    pub fn write_index_key(&self, value: &Value, prefix: Option<u32>, out: &mut Vec<u8>) -> Result<()> {
        self.with_raw(value, |raw| self.put_index_key(raw, prefix, out))
    }

    /// Appends `value` as a row in format v1 or a column's `default_val` holds it: a cell, but with varints.
    pub fn write_value_form(&self, value: &Value, out: &mut Vec<u8>) -> Result<()> {
        self.with_raw(value, |raw| self.put_value_form(raw, out))
    }

    /// Decodes a cell, under any flag that TiKV may give this type.
    pub fn read_cell(&self, cell: &[u8]) -> Result<Value> {
        self.value_of(self.raw_of_cell(cell)?)
    }

    /// Decodes a stored value.
    pub fn read_stored(&self, stored: &[u8]) -> Result<Value> {
        self.value_of(self.raw_of_stored(stored)?)
    }

    /// Decodes a column's or an index member's key. A string is [some text with that key](Collation::text_of_key).
    pub fn read_key(&self, key: &[u8]) -> Result<Value> {
        match (self.raw_of_key(key)?, self.storage()) {
            (Raw::Bytes(key), Storage::String(collation)) if !collation.is_byte_order() => {
                Ok(Value::Bytes(collation.text_of_key(&key)))
            }
            (raw, _) => self.value_of(raw),
        }
    }

    /// Appends the cell that TiKV's scanner makes of a stored value.
    pub fn stored_to_cell(&self, stored: &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.put_cell(self.raw_of_stored(stored)?, out)
    }

    /// Appends the [column key](Self::write_key) of a cell.
    pub fn cell_to_key(&self, cell: &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.put_column_key(self.raw_of_cell(cell)?, out)
    }

    /// Appends the [index key](Self::write_index_key) of a cell.
    pub fn cell_to_index_key(&self, cell: &[u8], prefix: Option<u32>, out: &mut Vec<u8>) -> Result<()> {
        self.put_index_key(self.raw_of_cell(cell)?, prefix, out)
    }

    /// Appends what full sampling hashes for a cell: a string's bare sort key, or else the cell as it
    /// is. So, as in TiKV, one integer hashes differently from rows in formats v1 and v2.
    pub fn cell_to_hash_input(&self, cell: &[u8], out: &mut Vec<u8>) -> Result<()> {
        match (self.raw_of_cell(cell)?, self.storage()) {
            (Raw::Bytes(text), Storage::String(collation)) => collation.write_sort_key(&text, out),
            _ => out.extend_from_slice(cell),
        }
        Ok(())
    }

    /// Appends what full sampling hashes for a key's value, when that comes from a row in format v2.
    pub fn key_to_hash_input(&self, key: &[u8], out: &mut Vec<u8>) -> Result<()> {
        if let ([codec::BYTES, groups @ ..], Storage::String(_)) = (key, self.storage()) {
            let (start, mut rest) = (out.len(), groups);
            let read = codec::read_groups(&mut rest, out).and_then(|()| expect_end(rest));
            return read.inspect_err(|_| out.truncate(start));
        }
        match self.raw_of_key(key)? {
            Raw::Bytes(sort_key) if self.is_ordered() => out.extend_from_slice(&sort_key),
            raw => self.put_cell(raw, out)?,
        }
        Ok(())
    }

    /// Appends what version-1 statistics sample and hash for a key's value: its
    /// [value form](Self::write_value_form), with the sort key in the place of a string.
    pub fn key_to_value_form(&self, key: &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.put_value_form(self.raw_of_key(key)?, out)
    }

    fn layout(&self) -> Result<DecimalLayout> {
        match *self {
            Self::Decimal { precision, scale } => DecimalLayout::new(precision, scale),
            _ => Err(self.wrong_flag(codec::DECIMAL)),
        }
    }

    #[cold]
    fn wrong_flag(&self, flag: u8) -> DatumError {
        DatumError::Flag { flag, sql_type: self.to_string() }
    }

    fn is_date(&self) -> bool {
        matches!(self, Self::Date | Self::DateTime { .. } | Self::Timestamp { .. })
    }

    #[inline]
    fn with_raw(&self, value: &Value, write: impl FnOnce(Raw<'_>) -> Result<()>) -> Result<()> {
        if let Some(raw) = self.raw_of_value(value) {
            return write(raw);
        }
        let coerced = self.coerce(value)?;
        write(self.raw_of_value(&coerced).ok_or_else(|| self.refuse(value.to_string(), "is not a valid"))?)
    }

    #[inline]
    fn raw_of_value<'a>(&self, value: &'a Value) -> Option<Raw<'a>> {
        Some(match (self.storage(), value) {
            (_, Value::Null) => Raw::Null,
            (Storage::Signed, Value::Int(number)) => Raw::Signed(*number),
            (Storage::Unsigned, Value::UInt(number)) if !self.is_date() => Raw::Unsigned(*number),
            (Storage::Unsigned, Value::DateTime(date)) if self.is_date() => Raw::Unsigned(date.packed()),
            (Storage::Duration, Value::Time(time)) => Raw::Duration(time.nanos()),
            (Storage::Float, Value::Float(number)) => Raw::Float(*number),
            (Storage::Decimal, Value::Decimal(number)) => Raw::Decimal(*number),
            (Storage::String(_), Value::Bytes(bytes)) => Raw::Bytes(bytes.into()),
            (Storage::Json, _) => match (self, value) {
                (Self::Json, Value::Json(json)) => Raw::Json(json.as_binary()),
                (Self::Geometry, Value::Bytes(bytes)) => Raw::Bytes(bytes.into()),
                (Self::Vector { .. }, Value::Bytes(text)) => Raw::Vector(vector::parse(text, None)?.into()),
                _ => return None,
            },
            _ => return None,
        })
    }

    #[inline]
    fn raw_of_stored<'a>(&self, stored: &'a [u8]) -> Result<Raw<'a>> {
        let whole = |len: usize| match stored.get(len..) {
            Some(rest) => expect_end(rest).map(|()| stored),
            None => Err(CUT_OFF),
        };
        Ok(match self.storage() {
            Storage::Signed => Raw::Signed(row::read_signed(stored)?),
            Storage::Unsigned => Raw::Unsigned(row::read_unsigned(stored)?),
            Storage::Duration => Raw::Duration(row::read_signed(stored)?),
            Storage::Float => Raw::Float(f64_of(u64::from_be_bytes(take_array(&mut whole(8)?)?))),
            Storage::Decimal => Raw::StoredDecimal(whole(DecimalLayout::stored_len_of(stored)?)?),
            Storage::String(_) => Raw::Bytes(stored.into()),
            Storage::Json => match self {
                Self::Vector { .. } => Raw::Vector(whole(vector::stored_len(stored)?)?.into()),
                Self::Geometry => Raw::Bytes(stored.into()),
                Self::Null => Raw::Null,
                _ => Raw::Json(whole(json::binary_len(stored)?)?),
            },
        })
    }

    #[inline]
    fn raw_of_cell<'a>(&self, cell: &'a [u8]) -> Result<Raw<'a>> {
        let Some((&flag, mut rest)) = cell.split_first() else { return Err(CUT_OFF) };
        let raw = match (self.storage(), flag) {
            (_, codec::NULL) => Raw::Null,
            (Storage::Float, codec::FLOAT) | (Storage::Decimal, codec::DECIMAL) => {
                return self.raw_of_stored(rest);
            }
            (Storage::Json, _) => match (self, flag) {
                (Self::Json, codec::JSON) | (Self::Vector { .. }, codec::VECTOR) => {
                    return self.raw_of_stored(rest);
                }
                (Self::Geometry, codec::COMPACT_BYTES) => Raw::Bytes(codec::read_compact(&mut rest)?.into()),
                _ => return Err(self.wrong_flag(flag)),
            },
            // Rows of format 1 keep the flag that they were written with, and TiKV takes the bits as they are.
            (Storage::Unsigned, codec::VARINT) => {
                Raw::Unsigned(codec::read_varint(&mut rest)?.cast_unsigned())
            }
            (Storage::String(_), codec::COMPACT_BYTES) => Raw::Bytes(codec::read_compact(&mut rest)?.into()),
            (Storage::String(_), codec::BYTES) => {
                let mut bytes = Vec::new();
                codec::read_groups(&mut rest, &mut bytes)?;
                Raw::Bytes(bytes.into())
            }
            (storage @ (Storage::Signed | Storage::Unsigned | Storage::Duration), _) => {
                let number: i128 = match flag {
                    codec::INT | codec::DURATION => i64_of(u64::from_be_bytes(take_array(&mut rest)?)).into(),
                    codec::UINT => u64::from_be_bytes(take_array(&mut rest)?).into(),
                    codec::VARINT => codec::read_varint(&mut rest)?.into(),
                    codec::UVARINT => codec::read_uvarint(&mut rest)?.into(),
                    _ => return Err(self.wrong_flag(flag)),
                };
                let raw = match storage {
                    Storage::Unsigned => number.try_into().map(Raw::Unsigned),
                    Storage::Duration => number.try_into().map(Raw::Duration),
                    _ => number.try_into().map(Raw::Signed),
                };
                raw.map_err(|_| self.refuse(number.to_string(), "is out of range for"))?
            }
            _ => return Err(self.wrong_flag(flag)),
        };
        expect_end(rest)?;
        Ok(raw)
    }

    /// Like `raw_of_cell`, except that a string gives its sort key, and the name of an `ENUM` or `SET`
    /// value gives its number.
    fn raw_of_key<'a>(&self, key: &'a [u8]) -> Result<Raw<'a>> {
        let (Some(members), Some(mut groups)) = (self.members(), key.strip_prefix(&[codec::BYTES])) else {
            return self.raw_of_cell(key);
        };
        let mut sort_key = Vec::new();
        codec::read_groups(&mut groups, &mut sort_key)?;
        expect_end(groups)?;
        members.number_of_key(&sort_key).map(Raw::Unsigned)
    }

    fn value_of(&self, raw: Raw<'_>) -> Result<Value> {
        Ok(match raw {
            Raw::Null => Value::Null,
            Raw::Signed(number) => Value::Int(number),
            Raw::Unsigned(packed) if self.is_date() => Value::DateTime(DateTime::from_packed(packed)),
            Raw::Unsigned(number) => Value::UInt(number),
            Raw::Duration(nanos) => Value::Time(Time::from_nanos(nanos)?),
            Raw::Float(number) => Value::Float(number),
            Raw::StoredDecimal(stored) => Value::Decimal(Decimal::from_stored(stored)?),
            Raw::Decimal(number) => Value::Decimal(number),
            Raw::Bytes(bytes) => Value::Bytes(bytes.into_owned()),
            Raw::Json(binary) => Value::Json(Json::from_binary(binary)?),
            Raw::Vector(stored) => Value::Bytes(vector::text(&stored)?),
        })
    }

    #[inline]
    fn put_cell(&self, raw: Raw<'_>, out: &mut Vec<u8>) -> Result<()> {
        match raw {
            Raw::Null => out.push(codec::NULL),
            Raw::Signed(number) => write_word(codec::INT, order_i64(number), out),
            Raw::Unsigned(number) => write_word(codec::UINT, number, out),
            Raw::Duration(nanos) => write_word(codec::DURATION, order_i64(nanos), out),
            Raw::Float(number) => write_word(codec::FLOAT, order_f64(number), out),
            Raw::StoredDecimal(stored) => put_flagged(codec::DECIMAL, stored, out),
            Raw::Decimal(number) => {
                let (layout, start) = (self.layout()?, out.len());
                out.push(codec::DECIMAL);
                layout.write(&number, out).inspect_err(|_| out.truncate(start))?;
            }
            Raw::Bytes(bytes) => codec::write_compact(&bytes, out),
            Raw::Json(binary) => put_flagged(codec::JSON, binary, out),
            Raw::Vector(stored) => put_flagged(codec::VECTOR, &stored, out),
        }
        Ok(())
    }

    fn put_value_form(&self, raw: Raw<'_>, out: &mut Vec<u8>) -> Result<()> {
        match raw {
            Raw::Signed(number) | Raw::Duration(number) => {
                out.push(codec::VARINT);
                codec::write_varint(number, out);
            }
            Raw::Unsigned(number) => {
                out.push(codec::UVARINT);
                codec::write_uvarint(number, out);
            }
            _ => self.put_cell(raw, out)?,
        }
        Ok(())
    }

    #[inline]
    fn put_column_key(&self, raw: Raw<'_>, out: &mut Vec<u8>) -> Result<()> {
        match (&raw, self.members()) {
            (Raw::Unsigned(number), Some(members)) => {
                put_string_key(members.name(*number)?.as_bytes(), members.collation, out);
                Ok(())
            }
            _ => self.put_index_key(raw, None, out),
        }
    }

    #[inline]
    fn put_index_key(&self, raw: Raw<'_>, prefix: Option<u32>, out: &mut Vec<u8>) -> Result<()> {
        match (raw, self) {
            (Raw::Bytes(text), Self::String { collation, .. }) => {
                put_string_key(prefix.map_or(&text, |chars| collation.prefix(&text, chars)), *collation, out);
                Ok(())
            }
            // Adding zero turns -0.0 into 0.0 and changes nothing else.
            (Raw::Float(number), _) => self.put_cell(Raw::Float(number + 0.0), out),
            // Decimals compare correctly as bytes only if they have the same precision and scale.
            (Raw::StoredDecimal(stored), Self::Decimal { precision, scale })
                if !stored.starts_with(&[*precision, *scale]) =>
            {
                self.put_cell(Raw::Decimal(Decimal::from_stored(stored)?), out)
            }
            (raw, _) => self.put_cell(raw, out),
        }
    }
}

#[inline]
fn expect_end(rest: &[u8]) -> Result<()> {
    if rest.is_empty() { Ok(()) } else { Err(TRAILING_BYTES) }
}

#[inline]
fn put_flagged(flag: u8, payload: &[u8], out: &mut Vec<u8>) {
    out.push(flag);
    out.extend_from_slice(payload);
}

fn put_string_key(text: &[u8], collation: Collation, out: &mut Vec<u8>) {
    out.push(codec::BYTES);
    if collation.is_byte_order() {
        codec::write_groups(collation.sort_key(text, &mut Vec::new()), out);
    } else {
        let start = out.len();
        collation.write_sort_key(text, out);
        codec::group_in_place(out, start);
    }
}
