//! `CAST`, and the stricter conversion that puts a computed value into a column.

use std::borrow::Cow;

use super::convert::{Domain, bytes, scale, to_float};
use super::{fault, temporal};
use crate::{Collation, Result, SqlType, StringKind, Value};

/// `CAST(value AS to)`, which wraps integers, cuts strings and limits decimals to make them fit.
pub(super) fn cast(value: &Value, from: &SqlType, to: &SqlType) -> Result<Value> {
    let converted = rounded(value, from, to)?;
    Ok(match (converted, to) {
        (Value::UInt(_), &SqlType::BIGINT) if matches!(value, Value::Float(_) | Value::Decimal(_)) => {
            Value::Int(i64::MAX)
        }
        (Value::UInt(number), &SqlType::BIGINT) => Value::Int(number as i64),
        (Value::Int(number), &SqlType::BIGINT_UNSIGNED) => Value::UInt(number as u64),
        (Value::Bytes(text), SqlType::String { kind, collation }) => Value::Bytes(match *kind {
            StringKind::Char(length) | StringKind::VarChar(length) => {
                let mut kept = collation.prefix(&text, length).to_vec();
                if *collation == Collation::Binary {
                    kept.resize(length as usize, 0);
                }
                kept
            }
            _ => text,
        }),
        (Value::Decimal(number), &SqlType::Decimal { precision, scale }) => {
            to.coerce(&Value::Decimal(number)).or_else(|_| {
                let sign = if number.is_negative() { "-" } else { "" };
                to.parse(
                    format!(
                        "{sign}0{}.{}0",
                        "9".repeat((precision - scale).into()),
                        "9".repeat(scale.into())
                    )
                    .as_bytes(),
                )
            })?
        }
        (other, _) => to.coerce(&other)?,
    })
}

/// The value that a column of type `to` stores for `value`. Digits are rounded; the rest must fit.
pub(super) fn assign(value: &Value, from: &SqlType, to: &SqlType) -> Result<Value> {
    match (value, to) {
        (Value::Int(_) | Value::UInt(_), SqlType::Enum { .. } | SqlType::Set { .. })
            if Domain::of(from) == Domain::Integer =>
        {
            to.coerce(value)
        }
        // Unlike CAST, which stops at the point, storing '1.9' rounds it.
        (Value::Bytes(_), SqlType::Int { .. }) => {
            let number = Domain::Decimal.convert(Cow::Borrowed(value), from);
            to.coerce(&rounded(&number, from, to)?)
        }
        _ => to.coerce(&rounded(value, from, to)?),
    }
}

/// What a column of type `to` holds in place of a `value` that does not fit it, if its type has a nearest value.
pub(super) fn nearest(value: &Value, from: &SqlType, to: &SqlType) -> Option<Value> {
    match to {
        SqlType::Int { width, unsigned } => {
            let range = width.range(*unsigned);
            let is_low = to_float(value)? < 0.0;
            let limit =
                if is_low { Value::Int(*range.start() as i64) } else { Value::UInt(*range.end() as u64) };
            to.coerce(&limit).ok()
        }
        SqlType::String { .. } | SqlType::Decimal { .. } => to.coerce(&cast(value, from, to).ok()?).ok(),
        SqlType::Enum { .. } => Some(Value::UInt(0)),
        _ => None,
    }
}

/// The value in the domain of `to`, with no more digits after the point than that type keeps.
fn rounded(value: &Value, from: &SqlType, to: &SqlType) -> Result<Value> {
    if let (Some(text), SqlType::Json) = (bytes(value), to) {
        return to.parse(text);
    }
    Ok(match Domain::of(to).convert(Cow::Borrowed(value), from).into_owned() {
        Value::Decimal(number) => {
            let rounded = number.round(scale(to).into());
            Value::Decimal(rounded.ok_or_else(|| fault(format!("{number} is out of the range of {to}")))?)
        }
        Value::Float(number) if *to == SqlType::Float => Value::Float((number as f32).into()),
        moment @ (Value::DateTime(_) | Value::Time(_)) => temporal::round(&moment, to).unwrap_or(Value::Null),
        other => other,
    })
}
