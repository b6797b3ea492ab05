//! Converts raw Parquet and Arrow values to columns of an SQL type.
//!
//! Raw values that already have the form that the type needs are checked and borrowed without a copy. Dates
//! and decimals have fast loops of their own. Everything else, and any batch with an unusual value, goes one
//! value at a time through [`Converter::value`], which defines the result and the error messages.

use std::sync::atomic::{AtomicBool, Ordering};

use datum::{Collation, DateTime, DecimalLayout, SqlType, StringKind, Value};
use jiff::tz::TimeZone;
use region_worker::{ByteValues, Column, ColumnBuffer, Values};

use super::{Kind, Unit};
use crate::files::RowTally;

/// One value for each row. A NULL has the value zero, or an empty string.
pub(crate) enum Raw<'b, 'a> {
    /// Unsigned 64-bit integers are cast.
    Ints(&'b [i64]),
    Floats(&'b [f64]),
    /// `is_ascii` is true only if all values are known to be.
    Bytes {
        values: &'b mut [&'a [u8]],
        is_ascii: bool,
    },
}

impl Raw<'_, '_> {
    fn len(&self) -> usize {
        match self {
            Self::Ints(values) => values.len(),
            Self::Floats(values) => values.len(),
            Self::Bytes { values, .. } => values.len(),
        }
    }
}

/// A value that its column's type cannot hold.
pub(crate) struct BadValue {
    /// Its offset in the batch.
    pub(crate) row: usize,
    pub(crate) cause: String,
}

/// The lossy conversions that scans of a column have made, to tell the user.
#[derive(Default)]
pub(super) struct Findings {
    /// The rows whose value MySQL cannot hold, which count as NULL.
    pub(super) unrepresentable: RowTally,
    pub(super) nanoseconds: AtomicBool,
    /// The least or greatest count of nanoseconds occurs.
    pub(super) extreme_nanoseconds: AtomicBool,
    pub(super) rounded: AtomicBool,
}

/// Sets `flag`. It reads the flag first, so that threads do not keep taking its cache line from each other.
pub(super) fn raise(flag: &AtomicBool) {
    if !flag.load(Ordering::Relaxed) {
        flag.store(true, Ordering::Relaxed);
    }
}

/// Converts values of one [`Kind`] for one column.
pub(crate) struct Converter<'a> {
    pub(super) kind: Kind,
    pub(super) column: &'a datum::Column,
    /// The zone of wall clocks, unless it is UTC.
    pub(super) zone: Option<&'a TimeZone>,
    pub(super) findings: &'a Findings,
    /// The file that the values come from.
    file: usize,
}

impl<'a> Converter<'a> {
    pub(super) fn new(
        kind: Kind,
        column: &'a datum::Column,
        zone: &'a TimeZone,
        findings: &'a Findings,
        file: usize,
    ) -> Self {
        let is_utc = zone.to_fixed_offset().is_ok_and(|offset| offset.is_zero());
        Self { kind, column, zone: (!is_utc).then_some(zone), findings, file }
    }

    #[cfg(feature = "parquet")]
    pub(crate) fn kind(&self) -> Kind {
        self.kind
    }

    /// `nulls` has a flag for each row, or is empty if none is NULL. `handles` tell the rows apart, so that
    /// each is counted once in warnings. `buffer` is overwritten.
    pub(crate) fn convert<'b>(
        &self,
        mut raw: Raw<'b, '_>,
        nulls: &'b [bool],
        handles: &[i64],
        buffer: &'b mut ColumnBuffer,
    ) -> Result<Column<'b>, BadValue> {
        self.check_nulls(nulls)?;
        let column = if self.can_lend(&mut raw, nulls) {
            Column::new(match raw {
                Raw::Ints(values) if matches!(self.kind, Kind::Decimal { .. }) => Values::Decimal(values),
                Raw::Ints(values) => Values::Signed(values),
                Raw::Floats(values) => Values::Float(values),
                Raw::Bytes { values, .. } => Values::Stored(ByteValues::Slices(values)),
            })
        } else if self.fill_typed(&raw, buffer).is_some() {
            buffer.column()
        } else {
            let unrepresentable = self.fill_by_value(&raw, nulls, buffer)?;
            let unrepresentable: Vec<i64> = unrepresentable.into_iter().map(|row| handles[row]).collect();
            self.findings.unrepresentable.add(self.file, &unrepresentable);
            return Ok(buffer.column());
        };
        Ok(if nulls.is_empty() { column } else { column.with_nulls(nulls) })
    }

    /// Converts the entries of a dictionary. Returns `None` if an entry is invalid or becomes NULL, because
    /// that matters only if a row uses the entry.
    #[cfg(feature = "parquet")]
    pub(crate) fn dictionary(&self, raw: Raw<'_, '_>) -> Option<ColumnBuffer> {
        let mut entries = ColumnBuffer::new(self.column.sql_type().clone());
        if self.fill_typed(&raw, &mut entries).is_none() {
            self.fill_by_value(&raw, &[], &mut entries).ok().filter(Vec::is_empty)?;
        }
        Some(entries)
    }

    pub(crate) fn check_nulls(&self, nulls: &[bool]) -> Result<(), BadValue> {
        let refused =
            if self.column.is_nullable() { None } else { nulls.iter().position(|&is_null| is_null) };
        refused.map_or(Ok(()), |row| {
            Err(BadValue { row, cause: "it is NULL, but the column is NOT NULL".to_owned() })
        })
    }

    /// Whether the worker can take `raw` without conversion. This also trims the trailing spaces of `CHAR`
    /// values.
    fn can_lend(&self, raw: &mut Raw<'_, '_>, nulls: &[bool]) -> bool {
        match (self.kind, raw, self.column.sql_type()) {
            (Kind::Int { .. }, Raw::Ints(values), SqlType::Int { unsigned: false, .. }) => {
                self.integers_fit(values)
            }
            (
                Kind::Decimal { scale: from, .. },
                Raw::Ints(values),
                &SqlType::Decimal { precision: precision @ ..=18, scale },
            ) => {
                let largest = 10i64.pow(precision.into()) - 1;
                from == scale && all_within(values, -largest, largest)
            }
            (Kind::Float, Raw::Floats(values), SqlType::Float)
            | (_, Raw::Floats(values), SqlType::Double) => {
                values.iter().fold(true, |all, value| all & value.is_finite())
            }
            (
                Kind::Text | Kind::Json | Kind::Binary,
                Raw::Bytes { values, is_ascii },
                sql_type @ &SqlType::String { kind, collation },
            ) => {
                let limit = kind.max_length() as usize;
                let is_char = matches!(kind, StringKind::Char(_));
                if is_char && collation == Collation::Binary {
                    return values
                        .iter()
                        .enumerate()
                        .all(|(row, value)| value.len() == limit || nulls.get(row) == Some(&true));
                }
                let is_valid = *is_ascii || collation == Collation::Binary;
                (is_valid && !is_char && values.iter().fold(true, |all, value| all & (value.len() <= limit)))
                    || values
                        .iter_mut()
                        .all(|value| sql_type.fit_text(value).map(|kept| *value = kept).is_ok())
            }
            _ => false,
        }
    }

    fn integers_fit(&self, values: &[i64]) -> bool {
        let (Kind::Int { width: from, unsigned: from_unsigned }, &SqlType::Int { width, unsigned }) =
            (self.kind, self.column.sql_type())
        else {
            return false;
        };
        if (from, from_unsigned) == (width, unsigned) && width == datum::IntWidth::Big {
            return true;
        }
        // In an unsigned source, a negative word stands for 2^63 or more, which only the case above can hold.
        let range = width.range(unsigned);
        all_within(
            values,
            if from_unsigned { 0 } else { *range.start() as i64 },
            (*range.end()).min(i64::MAX.into()) as i64,
        )
    }

    /// Converts all values in a fast loop, including the placeholders of NULLs. Returns `None` if the type
    /// has no such loop, or if a value needs the general conversion.
    fn fill_typed(&self, raw: &Raw<'_, '_>, out: &mut ColumnBuffer) -> Option<()> {
        out.clear();
        match (self.kind, raw, self.column.sql_type()) {
            (Kind::Int { .. }, Raw::Ints(values), &SqlType::Int { unsigned, .. })
                if self.integers_fit(values) =>
            {
                match unsigned {
                    true => values.iter().for_each(|&value| out.push_unsigned(value as u64)),
                    false => values.iter().for_each(|&value| out.push_signed(value)),
                }
            }
            (Kind::Decimal { scale: from, .. }, _, &SqlType::Decimal { precision, scale }) => {
                let layout = DecimalLayout::new(precision, scale).ok()?;
                let factor = 10i64.checked_pow(scale.checked_sub(from)?.into())?;
                let mut push = |unscaled: i64| {
                    unscaled
                        .checked_mul(factor)
                        .filter(|&scaled| layout.holds(scaled))
                        .map(|scaled| out.push_unscaled(scaled))
                };
                match raw {
                    Raw::Ints(values) => values.iter().try_for_each(|&value| push(value))?,
                    Raw::Bytes { values, .. } => {
                        values.iter().try_for_each(|value| push(short_integer(value)?))?
                    }
                    Raw::Floats(_) => return None,
                }
            }
            (Kind::Date, Raw::Ints(values), SqlType::Date | SqlType::DateTime { .. }) => {
                for &days in *values {
                    out.push_unsigned(DateTime::from_unix_days(days).ok()?.packed());
                }
            }
            (
                Kind::Timestamp { unit, is_instant },
                Raw::Ints(values),
                sql_type @ (&SqlType::DateTime { fsp } | &SqlType::Timestamp { fsp }),
            ) if self.zone.is_none() || is_instant == matches!(sql_type, SqlType::Timestamp { .. }) => {
                let step = 10i64.pow(6u32.saturating_sub(fsp.into()));
                for &count in *values {
                    let micros = self
                        .timestamp_micros(unit, count)
                        .filter(|micros| unit.fsp() <= fsp || micros % step == 0)?;
                    out.push_unsigned(DateTime::from_unix_micros(micros).ok()?.packed());
                }
            }
            (
                Kind::Text | Kind::Json | Kind::Binary,
                Raw::Bytes { values, .. },
                sql_type @ &SqlType::String { kind, collation },
            ) if !(matches!(kind, StringKind::Char(_)) && collation == Collation::Binary) => {
                for value in values.iter() {
                    out.push_bytes(sql_type.fit_text(value).ok()?);
                }
            }
            _ => return None,
        }
        Some(())
    }

    /// Returns the rows that have become NULL.
    fn fill_by_value(
        &self,
        raw: &Raw<'_, '_>,
        nulls: &[bool],
        out: &mut ColumnBuffer,
    ) -> Result<Vec<usize>, BadValue> {
        out.clear();
        let mut unrepresentable = Vec::new();
        for row in 0..raw.len() {
            if nulls.get(row) == Some(&true) {
                out.push_null();
                continue;
            }
            let bad = |cause: &dyn std::fmt::Display| BadValue { row, cause: cause.to_string() };
            let value = self.value(raw, row).map_err(|cause| bad(&cause))?;
            if matches!(value, Value::Null) {
                unrepresentable.push(row);
            }
            out.push(&value).map_err(|cause| bad(&cause))?;
        }
        Ok(unrepresentable)
    }

    #[inline]
    pub(super) fn micros(&self, unit: Unit, count: i64) -> i64 {
        if unit == Unit::Nano && count % 1000 != 0 {
            raise(&self.findings.nanoseconds);
        }
        unit.micros(count)
    }

    /// `None` for NumPy's NaT, the least count of nanoseconds, which fastparquet can write as a value.
    #[inline]
    pub(super) fn timestamp_micros(&self, unit: Unit, count: i64) -> Option<i64> {
        /// NaT comes as this from an `INT96` column too.
        const NAT_MICROS: i64 = i64::MIN.div_euclid(1000);
        match (unit, count) {
            (Unit::Nano, i64::MIN) | (Unit::Micro, NAT_MICROS) => return None,
            (Unit::Nano, _) if count.abs() == i64::MAX => raise(&self.findings.extreme_nanoseconds),
            _ => {}
        }
        Some(self.micros(unit, count))
    }
}

/// Whether all `values` lie from `min` to `max`. It has no branch and no 64-bit comparison, so the compiler
/// vectorises it on every x86-64.
fn all_within(values: &[i64], min: i64, max: i64) -> bool {
    // Unless the range is all of `i64`, `max - min` is below 2^63, so a value outside it makes one of the two
    // differences negative.
    (min, max) == (i64::MIN, i64::MAX)
        || values.iter().fold(0, |signs, &value| signs | value.wrapping_sub(min) | max.wrapping_sub(value))
            >= 0
}

/// Big-endian two's complement, if it fits.
#[inline]
pub(super) fn short_integer(bytes: &[u8]) -> Option<i64> {
    let Some((high, low)) = bytes.split_last_chunk() else {
        let sign = bytes.first().map_or(0, |&first| i64::from(first as i8) >> 8);
        return Some(bytes.iter().fold(sign, |number, &byte| number << 8 | i64::from(byte)));
    };
    let number = i64::from_be_bytes(*low);
    high.iter().all(|&byte| byte == (number >> 63) as u8).then_some(number)
}
