//! Converts one raw value to any SQL type, or fails if that type cannot hold it. A value that no MySQL type
//! can hold becomes NULL.

use std::error::Error;

use datum::{Collation, DateTime, Decimal, Json, SqlType, StringKind, Time, Value};
use jiff::Timestamp;
use jiff::tz::AmbiguousOffset;

use super::convert::{raise, short_integer};
use super::{Converter, Kind, Raw, Unit};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Holds the 76 digits of the widest decimal that Arrow has.
const MAX_DECIMAL_BYTES: usize = 32;

impl Converter<'_> {
    /// The value at `row`, which is not marked as NULL.
    pub(super) fn value(&self, raw: &Raw<'_, '_>, row: usize) -> Result<Value> {
        let sql_type = self.column.sql_type();
        let own = match raw {
            Raw::Ints(values) => self.read_integer(values[row]),
            Raw::Floats(values) if values[row].is_finite() => Ok(Value::Float(values[row])),
            Raw::Floats(values) => Err(values[row].to_string().into()),
            Raw::Bytes { values, .. } => self.read_bytes(values[row]),
        };
        let value = match own.and_then(|value| self.in_zone(value)) {
            Ok(value) => value,
            Err(_) if self.column.is_nullable() => return Ok(Value::Null),
            Err(what) if matches!(raw, Raw::Floats(_)) => {
                return Err(format!("{what} counts as NULL, but the column is NOT NULL").into());
            }
            Err(cause) => {
                return Err(format!("{cause}, so it counts as NULL, but the column is NOT NULL").into());
            }
        };
        Ok(match (sql_type, self.kind.sql_type(), &value) {
            // Convert through the value's natural type, so that a date is printed without a time, and a
            // 32-bit float without spurious digits.
            (
                SqlType::String { .. },
                Some(own @ (SqlType::Date | SqlType::Float)),
                Value::DateTime(_) | Value::Float(_),
            )
            | (SqlType::Decimal { .. }, Some(own @ SqlType::Float), Value::Float(_)) => {
                sql_type.parse(own.format(&value).as_bytes())?
            }
            _ => sql_type.coerce(&value)?,
        })
    }

    /// Gives a wall-clock time as an instant, if the column holds instants.
    fn in_zone(&self, value: Value) -> Result<Value> {
        let is_instant = matches!(self.kind, Kind::Timestamp { is_instant: true, .. });
        match (value, self.zone, self.column.sql_type()) {
            (Value::DateTime(local), Some(zone), SqlType::Timestamp { .. })
                if !is_instant && !local.has_zero_part() =>
            {
                let offset = match zone.to_ambiguous_timestamp(civil(local)?).offset() {
                    AmbiguousOffset::Unambiguous { offset } => offset,
                    AmbiguousOffset::Gap { before, .. } | AmbiguousOffset::Fold { before, .. } => before,
                };
                let micros = local.unix_micros() - i64::from(offset.seconds()) * 1_000_000;
                Ok(Value::DateTime(DateTime::from_unix_micros(micros)?))
            }
            (value, ..) => Ok(value),
        }
    }

    fn read_timestamp(&self, unit: Unit, is_instant: bool, count: i64) -> Result<Value> {
        let mut micros = self.timestamp_micros(unit, count).ok_or("it is NaT")?;
        let wants_wall_clock = is_instant && !matches!(self.column.sql_type(), SqlType::Timestamp { .. });
        if let Some(zone) = self.zone.filter(|_| wants_wall_clock) {
            // The last day of the year 9999, which often stands for "never", is beyond jiff's range.
            let instant = Timestamp::from_microsecond(micros).unwrap_or(Timestamp::MAX);
            micros = micros.saturating_add(i64::from(zone.to_offset(instant).seconds()) * 1_000_000);
        }
        Ok(Value::DateTime(DateTime::from_unix_micros(micros)?))
    }

    /// Digits beyond MySQL's greatest scale are rounded off.
    fn read_decimal(&self, bytes: &[u8], scale: u8) -> Result<Value> {
        let (number, is_rounded) = decimal(bytes, scale)?;
        if let &SqlType::Decimal { precision: Decimal::MAX_PRECISION, scale } = self.column.sql_type()
            && number.precision() - number.scale() > Decimal::MAX_PRECISION - scale
        {
            return Err(format!("{number} has too many digits").into());
        }
        if is_rounded {
            raise(&self.findings.rounded);
        }
        Ok(Value::Decimal(number))
    }

    fn read_integer(&self, number: i64) -> Result<Value> {
        Ok(match self.kind {
            Kind::Int { unsigned: true, .. } => Value::UInt(number as u64),
            Kind::Decimal { scale, .. } => self.read_decimal(&number.to_be_bytes(), scale)?,
            Kind::Date => Value::DateTime(DateTime::from_unix_days(number)?),
            Kind::Time(unit) => {
                Value::Time(Time::from_nanos(self.micros(unit, number).saturating_mul(1000))?)
            }
            Kind::Timestamp { unit, is_instant } => self.read_timestamp(unit, is_instant, number)?,
            _ => Value::Int(number),
        })
    }

    fn read_bytes(&self, bytes: &[u8]) -> Result<Value> {
        const UUID_BYTES: SqlType =
            SqlType::String { kind: StringKind::Char(16), collation: Collation::Binary };
        Ok(match (self.kind, self.column.sql_type()) {
            (Kind::Decimal { scale, .. }, _) => self.read_decimal(bytes, scale)?,
            (Kind::Json, SqlType::Json) => Value::Json(Json::parse(bytes)?),
            (Kind::Text, SqlType::String { collation, .. }) if *collation != Collation::Binary => {
                Value::Bytes(str::from_utf8(bytes).map_err(|_| "the text is not UTF-8")?.into())
            }
            (Kind::Uuid, sql_type) if *sql_type != UUID_BYTES => {
                let dash = |index| if matches!(index, 4 | 6 | 8 | 10) { "-" } else { "" };
                let text: String = bytes
                    .iter()
                    .enumerate()
                    .map(|(index, byte)| format!("{}{byte:02x}", dash(index)))
                    .collect();
                Value::Bytes(text.into_bytes())
            }
            (Kind::Binary, SqlType::Bit { .. }) if bytes.len() <= size_of::<u64>() => {
                Value::UInt(bytes.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte)))
            }
            // Text with an offset is left to the type's own parser.
            (_, SqlType::Timestamp { .. }) => {
                DateTime::parse(bytes).map_or_else(|_| Value::Bytes(bytes.to_vec()), Value::DateTime)
            }
            _ => Value::Bytes(bytes.to_vec()),
        })
    }
}

fn civil(time: DateTime) -> Result<jiff::civil::DateTime> {
    let date = jiff::civil::Date::new(time.year() as i16, time.month() as i8, time.day() as i8)?;
    Ok(date.at(time.hour() as i8, time.minute() as i8, time.second() as i8, 0))
}

/// Reads a big-endian two's complement integer of any width as a decimal with this `scale`. Also returns
/// whether it was rounded.
fn decimal(bytes: &[u8], scale: u8) -> Result<(Decimal, bool)> {
    if let Some(unscaled) = short_integer(bytes).filter(|_| scale <= Decimal::MAX_SCALE) {
        return Ok((Decimal::from_unscaled(unscaled.into(), scale)?, false));
    }
    let is_negative = bytes.first().is_some_and(|&first| first >= 0x80);
    let sign = if is_negative { 0xff } else { 0 };
    let mut magnitude: Vec<u8> = bytes.iter().map(|byte| byte ^ sign).skip_while(|&byte| byte == 0).collect();
    if magnitude.len() > MAX_DECIMAL_BYTES {
        return Err("the decimal has too many digits".into());
    }
    // Long division gives the digits from last to first. A negative number was inverted above, and the carry
    // adds the 1 that completes its negation.
    let (mut text, mut carry) = (Vec::new(), u32::from(is_negative));
    while text.len() <= usize::from(scale) || carry > 0 || magnitude.iter().any(|&byte| byte != 0) {
        let mut remainder = 0;
        for byte in &mut magnitude {
            let part = remainder << 8 | u32::from(*byte);
            (*byte, remainder) = ((part / 10) as u8, part % 10);
        }
        text.push(b'0' + ((remainder + carry) % 10) as u8);
        carry = (remainder + carry) / 10;
    }
    let excess: Vec<u8> = text.drain(..usize::from(scale.saturating_sub(Decimal::MAX_SCALE))).collect();
    if excess.last().is_some_and(|&digit| digit >= b'5') {
        let nines = text.iter().take_while(|&&digit| digit == b'9').count();
        text[..nines].fill(b'0');
        text.resize(text.len().max(nines + 1), b'0');
        text[nines] += 1;
    }
    if scale > 0 {
        text.insert(scale.min(Decimal::MAX_SCALE).into(), b'.');
    }
    text.extend(is_negative.then_some(b'-'));
    text.reverse();
    Ok((Decimal::parse(&text)?, excess.iter().any(|&digit| digit != b'0')))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_decimals_of_any_width() {
        for unscaled in
            [0, -1, 999, i64::MAX as i128 + 1, i64::MIN as i128 - 1, -(10i128.pow(30)), i128::MIN, i128::MAX]
        {
            let padded = [[if unscaled < 0 { 0xff } else { 0 }; 16], unscaled.to_be_bytes()].concat();
            for scale in [0, 2, 30] {
                let expected = (Decimal::from_unscaled(unscaled, scale).unwrap(), false);
                assert_eq!(decimal(&padded, scale).unwrap(), expected);
                assert_eq!(decimal(&padded[16..], scale).unwrap(), expected);
            }
        }
        let shown = |unscaled: i128| {
            let (number, is_rounded) = decimal(&unscaled.to_be_bytes(), 32).unwrap();
            (number.to_string(), is_rounded)
        };
        assert_eq!(shown(-200), (format!("-0.{}2", "0".repeat(29)), false));
        assert_eq!(shown(149), (format!("0.{}1", "0".repeat(29)), true));
        assert_eq!(shown(10i128.pow(33) - 50), (format!("10.{}", "0".repeat(30)), true));
    }
}
