//! The kinds of value that operators work on, and MySQL's implicit conversions between them.

use std::borrow::Cow;
use std::cmp::Ordering;

use super::bind::{decimal_type, text_type};
use super::{date_text, json, temporal};
use crate::{Collation, Decimal, JsonRef, SqlType, Value};

/// A kind of value with an order of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Domain {
    /// Signed and unsigned alike.
    Integer,
    Decimal,
    Float,
    Text(Collation),
    DateTime,
    Time,
    Json,
}

impl Domain {
    pub(super) fn of(sql_type: &SqlType) -> Self {
        match sql_type {
            SqlType::Int { .. } | SqlType::Year | SqlType::Bit { .. } => Self::Integer,
            SqlType::Decimal { .. } => Self::Decimal,
            SqlType::Float | SqlType::Double => Self::Float,
            SqlType::String { collation, .. }
            | SqlType::Enum { collation, .. }
            | SqlType::Set { collation, .. } => Self::Text(*collation),
            SqlType::Date | SqlType::DateTime { .. } | SqlType::Timestamp { .. } => Self::DateTime,
            SqlType::Time { .. } => Self::Time,
            SqlType::Json => Self::Json,
            SqlType::Vector { .. } | SqlType::Geometry | SqlType::Null => Self::Text(Collation::Binary),
        }
    }

    /// The domain of a type's values where a number is wanted. A date reads as `YYYYMMDD`.
    pub(super) fn numeric(sql_type: &SqlType) -> Self {
        match Self::of(sql_type) {
            Self::Text(_) if !matches!(sql_type, SqlType::String { .. }) => Self::Integer,
            Self::Text(_) | Self::Json => Self::Float,
            Self::DateTime | Self::Time if scale(sql_type) > 0 => Self::Decimal,
            Self::DateTime | Self::Time => Self::Integer,
            number => number,
        }
    }

    pub(super) fn is_number(self) -> bool {
        matches!(self, Self::Integer | Self::Decimal | Self::Float)
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Integer | Self::Decimal | Self::Float => "number",
            Self::Text(_) => "string",
            Self::DateTime => "date",
            Self::Time => "time",
            Self::Json => "JSON value",
        }
    }

    /// The type that values of type `from` have once they are in this domain.
    pub(super) fn type_for(self, from: &SqlType) -> SqlType {
        let fsp = if matches!(Self::of(from), Self::Text(_)) { 6 } else { scale(from).min(6) };
        match (self, from) {
            (Self::Integer, SqlType::Int { unsigned: true, .. } | SqlType::Bit { .. }) => {
                SqlType::BIGINT_UNSIGNED
            }
            (Self::Integer, _) => SqlType::BIGINT,
            (Self::Decimal, _) => decimal_type(scale(from)),
            (Self::Float, _) => SqlType::Double,
            (Self::Text(collation), _) => text_type(collation),
            (Self::DateTime, SqlType::Date) => SqlType::Date,
            (Self::DateTime, _) => SqlType::DateTime { fsp },
            (Self::Time, _) => SqlType::Time { fsp },
            (Self::Json, _) => SqlType::Json,
        }
    }

    /// Converts a value of type `from` to this domain. A value that cannot be read as a date or time
    /// becomes NULL.
    #[inline]
    pub(super) fn convert<'a>(self, value: Cow<'a, Value>, from: &SqlType) -> Cow<'a, Value> {
        match (self, &*value) {
            (_, Value::Null)
            | (Self::Integer, Value::Int(_) | Value::UInt(_))
            | (Self::Decimal, Value::Decimal(_))
            | (Self::Float, Value::Float(_))
            | (Self::Text(_), Value::Bytes(_))
            | (Self::DateTime, Value::DateTime(_))
            | (Self::Time, Value::Time(_))
            | (Self::Json, Value::Json(_)) => value,
            (_, other) => Cow::Owned(self.change(other, from).unwrap_or(Value::Null)),
        }
    }

    fn change(self, value: &Value, from: &SqlType) -> Option<Value> {
        match (self, value) {
            (Self::Text(_), _) => Some(Value::Bytes(to_text(value, from))),
            (Self::Json, _) => match Self::of(from) {
                Self::Integer | Self::Decimal | Self::Float => SqlType::Json.coerce(value).ok(),
                _ => Some(Value::Json(JsonRef::String(&from.format(value)).to_json())),
            },
            (_, Value::Json(document)) => {
                let plain = json::scalar(document.root()).unwrap_or_else(|| "".into());
                Some(self.convert(Cow::Owned(plain), &SqlType::TEXT).into_owned())
            }
            (Self::DateTime, _) => date_text::to_date(value, from).map(Value::DateTime),
            (Self::Time, _) => date_text::to_time(value, from).map(Value::Time),
            (_, Value::DateTime(_) | Value::Time(_)) => {
                let digits = from.format(value).replace([':', ' '], "");
                let digits = if matches!(value, Value::Time(_)) { digits } else { digits.replace('-', "") };
                Some(self.convert(Cow::Owned(Value::Decimal(digits.parse().ok()?)), from).into_owned())
            }
            (Self::Float, _) => to_float(value).map(Value::Float),
            (Self::Decimal, _) => to_decimal(value).map(Value::Decimal),
            (Self::Integer, _) => to_integer(value).map(saturated),
        }
    }

    /// The order of two values of this domain that are not NULL.
    #[inline]
    pub(super) fn order(self, left: &Value, right: &Value) -> Ordering {
        match (left, right, self) {
            (Value::Bytes(left), Value::Bytes(right), Self::Text(collation)) => {
                collation.sort_key(left, &mut Vec::new()).cmp(collation.sort_key(right, &mut Vec::new()))
            }
            (Value::Float(left), Value::Float(right), _) => {
                left.partial_cmp(right).unwrap_or(Ordering::Equal)
            }
            (Value::Decimal(left), Value::Decimal(right), _) => left.cmp(right),
            (Value::DateTime(left), Value::DateTime(right), _) => left.cmp(right),
            (Value::Time(left), Value::Time(right), _) => left.cmp(right),
            (Value::Json(left), Value::Json(right), _) => json::order(left.root(), right.root()),
            _ => integer(left).cmp(&integer(right)),
        }
    }
}

/// The digits after the point in a type's values.
pub(super) fn scale(sql_type: &SqlType) -> u8 {
    match sql_type {
        SqlType::Decimal { scale, .. } => *scale,
        SqlType::DateTime { fsp } | SqlType::Timestamp { fsp } | SqlType::Time { fsp } => *fsp,
        _ => 0,
    }
}

pub(super) fn integer(value: &Value) -> Option<i128> {
    match *value {
        Value::Int(number) => Some(number.into()),
        Value::UInt(number) => Some(number.into()),
        _ => None,
    }
}

pub(super) fn bytes(value: &Value) -> Option<&[u8]> {
    match value {
        Value::Bytes(bytes) => Some(bytes),
        _ => None,
    }
}

/// The nearest integer, or the nearest limit of `i128`.
pub(super) fn whole(number: &Decimal) -> i128 {
    let limit = if number.is_negative() { i128::MIN } else { i128::MAX };
    number.round(0).and_then(|rounded| rounded.to_unscaled()).unwrap_or(limit)
}

/// The nearest 64-bit integer, signed if it can be.
fn saturated(number: i128) -> Value {
    match number.clamp(i64::MIN.into(), u64::MAX.into()) {
        large if large > i64::MAX.into() => Value::UInt(large as u64),
        small => Value::Int(small as i64),
    }
}

/// The domain that holds the number in `text` exactly, if all of it is a plain number.
pub(super) fn exact_domain(text: &[u8]) -> Option<Domain> {
    let text = std::str::from_utf8(text).ok().filter(|text| !text.contains(['e', 'E']))?;
    let is_integer = text.parse::<i64>().is_ok() || text.parse::<u64>().is_ok();
    if is_integer { Some(Domain::Integer) } else { text.parse::<Decimal>().ok().map(|_| Domain::Decimal) }
}

pub(super) fn to_float(value: &Value) -> Option<f64> {
    match value {
        Value::Null => None,
        Value::Int(number) => Some(*number as f64),
        Value::UInt(number) => Some(*number as f64),
        Value::Float(number) => Some(*number),
        Value::Decimal(number) => Some(number.to_f64()),
        Value::Bytes(text) => Some(leading_number(text).parse().unwrap_or(0.0_f64).clamp(f64::MIN, f64::MAX)),
        Value::Json(document) => json::scalar(document.root()).map_or(Some(0.0), |plain| to_float(&plain)),
        Value::DateTime(_) | Value::Time(_) => {
            to_float(&Domain::Float.change(value, &temporal::type_of(value))?)
        }
    }
}

fn to_decimal(value: &Value) -> Option<Decimal> {
    match value {
        Value::Bytes(text) => {
            leading_number(text).parse().ok().or_else(|| Decimal::from_f64(to_float(value)?))
        }
        Value::Float(number) => Decimal::from_f64(*number),
        _ => Decimal::from_unscaled(integer(value)?, 0).ok(),
    }
}

/// Floats round to even, decimals away from zero, and text is cut at its point.
fn to_integer(value: &Value) -> Option<i128> {
    Some(match value {
        Value::Float(number) => number.round_ties_even() as i128,
        Value::Decimal(number) => whole(number),
        Value::Bytes(text) => {
            let whole = leading_number(text).split(['.', 'e', 'E']).next().unwrap_or_default();
            whole.parse().unwrap_or_else(|_| whole.parse().unwrap_or(0.0) as i128)
        }
        _ => integer(value)?,
    })
}

fn to_text(value: &Value, from: &SqlType) -> Vec<u8> {
    match (value, from) {
        (Value::UInt(number), SqlType::Bit { bits }) => {
            number.to_be_bytes()[8 - usize::from(bits.div_ceil(8))..].to_vec()
        }
        _ => from.format(value).into_bytes(),
    }
}

/// The longest start of `text` that is a number, which is what MySQL reads where it wants one.
fn leading_number(text: &[u8]) -> &str {
    let text = text.trim_ascii_start();
    let after = |at: usize, set: &[u8]| at + usize::from(text.get(at).is_some_and(|byte| set.contains(byte)));
    let after_digits = |at: usize| at + text[at..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let mut end = after_digits(after(after_digits(after(0, b"+-")), b"."));
    if after(end, b"eE") > end {
        let exponent = after(end + 1, b"+-");
        if after_digits(exponent) > exponent {
            end = after_digits(exponent);
        }
    }
    std::str::from_utf8(&text[..end]).unwrap_or_default()
}
