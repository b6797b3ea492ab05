//! Values from text, from other types, and back to text. A conversion is exact or refused; only
//! `FLOAT` and `DOUBLE` round, as they must.

use super::vector;
use crate::collation::{is_in_gbk, trim_spaces};
use crate::decimal::split_sign;
use crate::time::fraction_unit;
use crate::value::Hex;
use crate::{
    Collation, DateTime, DatumError, Decimal, DecimalLayout, Json, JsonRef, Result, SqlType, StringKind,
    Time, Value,
};

impl SqlType {
    /// Parses a value from MySQL's text form. It never gives `NULL`, since only the caller knows how
    /// that is spelt.
    ///
    /// `CHAR` loses trailing spaces and `BINARY` is padded with zeros. `BIT` takes a decimal number,
    /// `b'101'` or `0x1F`. A `TIMESTAMP` is in UTC unless it ends in an offset.
    pub fn parse(&self, text: &[u8]) -> Result<Value> {
        let value = match self {
            Self::Int { .. } | Self::Year => parse_integer(text).map(|number| self.fit_integer(number)),
            Self::Bit { .. } => parse_bits(text).map(|number| self.fit_integer(number)),
            Self::Float => parse_float::<f32>(text).map(|number| self.fit_float(number.into())),
            Self::Double => parse_float::<f64>(text).map(|number| self.fit_float(number)),
            Self::Decimal { precision, scale } => {
                let layout = DecimalLayout::new(*precision, *scale)?;
                return Ok(Value::Decimal(match layout.parse_unscaled(text) {
                    Some(unscaled) => Decimal::from_unscaled(unscaled.into(), *scale)?,
                    None => layout.fit(&Decimal::parse(text)?)?,
                }));
            }
            Self::Date | Self::DateTime { .. } => return self.fit_date_time(DateTime::parse(text)?),
            Self::Timestamp { .. } => return self.fit_date_time(DateTime::parse_utc(text)?),
            Self::Time { fsp } => return self.fit_time(Time::parse(text)?, *fsp),
            Self::String { kind, collation } => {
                let mut bytes = self.fit_text(text)?.to_vec();
                if let (StringKind::Char(length), Collation::Binary) = (kind, collation) {
                    bytes.resize(*length as usize, 0);
                }
                return Ok(Value::Bytes(bytes));
            }
            Self::Enum { .. } | Self::Set { .. } => {
                return self.members().map_or(Ok(0), |members| members.parse(text)).map(Value::UInt);
            }
            Self::Json => return Json::parse(text).map(Value::Json),
            Self::Vector { dimensions } => match vector::parse(text, *dimensions) {
                Some(stored) => return vector::text(&stored).map(Value::Bytes),
                None => None,
            },
            Self::Geometry => return Ok(Value::Bytes(text.to_vec())),
            Self::Null => None,
        };
        match value {
            Some(Some(value)) => Ok(value),
            Some(None) => Err(self.refuse(text, "is out of range for")),
            None => Err(self.refuse(text, "is not a valid")),
        }
    }

    /// As [`parse`](Self::parse), but a date may have a day that its month lacks, as under `ALLOW_INVALID_DATES`.
    #[doc(hidden)]
    pub fn parse_lax(&self, text: &[u8]) -> Result<Value> {
        self.parse(text).or_else(|error| match self {
            Self::Date | Self::DateTime { .. } => self.fit_date_time(DateTime::parse_lax(text).ok_or(error)?),
            _ => Err(error),
        })
    }

    /// Checks `text` against a string type as [`parse`](Self::parse) does, and borrows the part that
    /// the column keeps. The padding of `BINARY(n)` is left to the caller.
    #[inline]
    pub fn fit_text<'a>(&self, text: &'a [u8]) -> Result<&'a [u8]> {
        let Self::String { kind, collation } = *self else { return Err(self.refuse(text, "is not a valid")) };
        let is_text = collation != Collation::Binary;
        if is_text && !text.is_ascii() && !in_charset(text, collation) {
            return Err(DatumError::value(text, format_args!("is not valid {} text", collation.charset())));
        }
        let text = if is_text && matches!(kind, StringKind::Char(_)) { trim_spaces(text) } else { text };
        let limit = kind.max_length();
        if text.len() <= limit as usize {
            return Ok(text);
        }
        let kept = match kind {
            StringKind::Char(_) | StringKind::VarChar(_) => collation.prefix(text, limit),
            _ => &text[..limit as usize],
        };
        // Even in strict mode, MySQL drops spaces that do not fit.
        let needed = if is_text { trim_spaces(text) } else { text };
        if needed.len() <= kept.len() { Ok(kept) } else { Err(self.refuse(text, "is too long for")) }
    }

    /// Converts a value of any type to this one, unless that would change it. `NULL` stays `NULL`.
    ///
    /// Bytes are [parsed](Self::parse), and a number is the index of an `ENUM` or the mask of a `SET`.
    pub fn coerce(&self, value: &Value) -> Result<Value> {
        let out_of_range = || self.refuse(value.to_string(), "is out of range for");
        let mismatch = || self.refuse(value.to_string(), "is not a valid");
        match (self, value) {
            (_, Value::Null) => Ok(Value::Null),
            (_, Value::Bytes(text)) => self.parse(text),
            (Self::String { .. }, _) => self.parse(value.to_string().as_bytes()),
            (Self::Vector { .. } | Self::Geometry | Self::Null, _) => Err(mismatch()),
            (Self::Json, _) => Ok(Value::Json(to_json(value))),
            (_, Value::Json(json)) => self.coerce(&from_json(json).ok_or_else(mismatch)?),
            (Self::Date | Self::DateTime { .. } | Self::Timestamp { .. }, _) => match value {
                Value::DateTime(date) => self.fit_date_time(*date),
                _ => self.fit_date_time(to_integer(value).and_then(date_of_number).ok_or_else(mismatch)?),
            },
            (Self::Time { fsp }, Value::Time(time)) => self.fit_time(*time, *fsp),
            (Self::Time { .. }, _) => Err(mismatch()),
            (Self::Float | Self::Double, _) => {
                self.fit_float(to_float(value).ok_or_else(mismatch)?).ok_or_else(out_of_range)
            }
            (Self::Decimal { precision, scale }, _) => {
                let number = to_decimal(value).ok_or_else(mismatch)?;
                DecimalLayout::new(*precision, *scale)?.fit(&number).map(Value::Decimal)
            }
            _ => self.fit_integer(to_integer(value).ok_or_else(mismatch)?).ok_or_else(out_of_range),
        }
    }

    /// MySQL's text for a value of this type. Floats have no exponent. Bytes that are not text, and
    /// binary strings that are not printable ASCII, are written as `0x` and hex digits.
    pub fn format(&self, value: &Value) -> String {
        match (self, value) {
            (Self::Float, Value::Float(number)) => (*number as f32).to_string(),
            (Self::Year, Value::Int(year)) => format!("{year:04}"),
            (Self::Decimal { scale, .. }, Value::Decimal(number)) => {
                number.rescale(*scale).unwrap_or(*number).to_string()
            }
            (Self::Date, Value::DateTime(date)) => {
                format!("{:04}-{:02}-{:02}", date.year(), date.month(), date.day())
            }
            (Self::DateTime { fsp } | Self::Timestamp { fsp }, Value::DateTime(date)) => {
                format!("{date:.*}", usize::from(*fsp))
            }
            (Self::Time { fsp }, Value::Time(time)) => format!("{time:.*}", usize::from(*fsp)),
            (Self::String { collation: Collation::Binary, .. } | Self::Geometry, Value::Bytes(bytes))
                if !bytes.iter().all(|byte| (b' '..=b'~').contains(byte)) =>
            {
                Hex(bytes).to_string()
            }
            (_, Value::UInt(number)) => match self.members().map(|members| members.name(*number)) {
                Some(Ok(name)) => name.into_owned(),
                _ => number.to_string(),
            },
            _ => value.to_string(),
        }
    }

    /// The error for an invalid `text`. Its message is `problem` followed by the name of this type.
    #[cold]
    pub(super) fn refuse(&self, text: impl AsRef<[u8]>, problem: &str) -> DatumError {
        DatumError::value(text, format_args!("{problem} {self}"))
    }

    #[inline]
    fn fit_integer(&self, number: i128) -> Option<Value> {
        match self {
            Self::Int { width, unsigned } if !width.range(*unsigned).contains(&number) => None,
            Self::Int { unsigned: false, .. } => Some(Value::Int(number as i64)),
            Self::Year => matches!(number, 0 | 1901..=2155).then_some(Value::Int(number as i64)),
            Self::Bit { bits } if number >> (*bits).min(64) != 0 => None,
            _ => {
                let number = u64::try_from(number).ok()?;
                self.members().is_none_or(|members| members.holds(number)).then_some(Value::UInt(number))
            }
        }
    }

    #[inline]
    fn fit_float(&self, number: f64) -> Option<Value> {
        let number = if matches!(self, Self::Float) { f64::from(number as f32) } else { number };
        number.is_finite().then_some(Value::Float(number))
    }

    #[inline]
    fn fit_date_time(&self, date: DateTime) -> Result<Value> {
        match *self {
            Self::Date if date != date.date() => {
                Err(DatumError::value(date.to_string(), "has a time of day, which a date does not hold"))
            }
            Self::DateTime { fsp } | Self::Timestamp { fsp }
                if !date.microsecond().is_multiple_of(fraction_unit(fsp)) =>
            {
                Err(self.refuse(date.to_string(), "has too many fractional digits for"))
            }
            _ => Ok(Value::DateTime(date)),
        }
    }

    fn fit_time(&self, time: Time, fsp: u8) -> Result<Value> {
        if time.round(fsp) != time {
            return Err(self.refuse(time.to_string(), "has too many fractional digits for"));
        }
        Ok(Value::Time(time))
    }
}

/// A sign and digits. Numbers beyond 64 bits saturate, so that they are reported as out of range.
#[inline]
fn parse_integer(text: &[u8]) -> Option<i128> {
    let (negative, digits) = split_sign(text);
    let digit = |byte: u8| Some(byte.wrapping_sub(b'0')).filter(|&digit| digit < 10);
    let magnitude = match digits.len() {
        0 => return None,
        1..=19 => digits.iter().try_fold(0, |sum, &byte| Some(sum * 10 + u64::from(digit(byte)?)))?.into(),
        _ => digits
            .iter()
            .try_fold(0, |sum, &byte| Some((sum * 10 + i128::from(digit(byte)?)).min(1 << 64)))?,
    };
    Some(if negative { -magnitude } else { magnitude })
}

fn parse_bits(text: &[u8]) -> Option<i128> {
    let (digits, radix) = match text {
        [b'b' | b'B', b'\'', digits @ .., b'\''] | [b'0', b'b', digits @ ..] => (digits, 2),
        [b'x' | b'X', b'\'', digits @ .., b'\''] | [b'0', b'x', digits @ ..] => (digits, 16),
        _ => return parse_integer(text),
    };
    i128::from_str_radix(str::from_utf8(digits).ok()?, radix).ok()
}

/// Rust also parses `inf` and `NaN`, which MySQL does not allow. They are refused because they do not
/// end in a digit or a point.
#[inline]
fn parse_float<T: std::str::FromStr>(text: &[u8]) -> Option<T> {
    str::from_utf8(text).ok().filter(|_| matches!(text.last(), Some(b'0'..=b'9' | b'.')))?.parse().ok()
}

/// Whether text that is not all ASCII belongs to the collation's character set.
fn in_charset(text: &[u8], collation: Collation) -> bool {
    match collation {
        Collation::AsciiBin => false,
        Collation::Latin1Bin => true,
        Collation::Utf8Bin | Collation::Utf8GeneralCi | Collation::Utf8UnicodeCi => {
            str::from_utf8(text).is_ok() && text.iter().all(|&byte| byte < 0xf0)
        }
        Collation::GbkBin | Collation::GbkChineseCi => {
            str::from_utf8(text).is_ok_and(|text| text.chars().all(is_in_gbk))
        }
        _ => str::from_utf8(text).is_ok(),
    }
}

fn to_integer(value: &Value) -> Option<i128> {
    match value {
        Value::Int(number) => Some((*number).into()),
        Value::UInt(number) => Some((*number).into()),
        Value::Float(number) => (number.fract() == 0.0).then_some(*number as i128),
        Value::Decimal(number) => Some(number.rescale(0)?.to_unscaled().unwrap_or(i128::MAX)),
        _ => None,
    }
}

fn to_float(value: &Value) -> Option<f64> {
    match value {
        Value::Float(number) => Some(*number),
        Value::Decimal(number) => Some(number.to_f64()),
        _ => to_integer(value).map(|number| number as f64),
    }
}

fn to_decimal(value: &Value) -> Option<Decimal> {
    match value {
        Value::Decimal(number) => Some(*number),
        Value::Float(number) => Decimal::from_f64(*number).filter(|decimal| decimal.to_f64() == *number),
        _ => Decimal::from_unscaled(to_integer(value)?, 0).ok(),
    }
}

/// MySQL's numeric dates: 0, `YYYYMMDD` and `YYYYMMDDhhmmss`.
fn date_of_number(number: i128) -> Option<DateTime> {
    let number = match number {
        0 | 10_000_000..=99_999_999 => number * 1_000_000,
        10_000_000_000_000..=99_999_999_999_999 => number,
        _ => return None,
    };
    let pair = |at: u32| (number / 100_i128.pow(at) % 100) as u32;
    DateTime::new(pair(6) * 100 + pair(5), pair(4), pair(3), pair(2), pair(1), pair(0), 0).ok()
}

fn to_json(value: &Value) -> Json {
    match value {
        Value::Json(json) => json.clone(),
        Value::Int(number) => JsonRef::Int(*number).to_json(),
        Value::UInt(number) => i64::try_from(*number).map_or(JsonRef::UInt(*number), JsonRef::Int).to_json(),
        Value::Float(number) => JsonRef::Float(*number).to_json(),
        Value::Decimal(number) => JsonRef::Float(number.to_f64()).to_json(),
        _ => JsonRef::String(&value.to_string()).to_json(),
    }
}

fn from_json(json: &Json) -> Option<Value> {
    match json.root() {
        JsonRef::Bool(value) => Some(Value::Int(value.into())),
        JsonRef::Int(number) => Some(Value::Int(number)),
        JsonRef::UInt(number) => Some(Value::UInt(number)),
        JsonRef::Float(number) => Some(Value::Float(number)),
        JsonRef::String(text) => Some(text.into()),
        JsonRef::Sql(scalar) => Some(Value::Bytes(scalar.to_string().into())),
        JsonRef::Null | JsonRef::Array(_) | JsonRef::Object(_) => None,
    }
}
