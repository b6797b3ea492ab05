//! From the text of one SQL constant to a column's value.

use datum::{DateTime, SqlType, Value};
use jiff::civil;
use jiff::tz::TimeZone;

use super::super::dialect::{excerpt, unescape};
use crate::server_text;

/// A constant with its quoting undone.
enum Literal<'a> {
    Null,
    Number(&'a [u8]),
    /// A quoted string or a hexadecimal constant.
    Bytes(&'a [u8]),
}

/// The value of `text` in a column of `sql_type`. A `TIMESTAMP` is written in `zone`. `scratch` is overwritten.
pub(super) fn value(
    text: &[u8],
    sql_type: &SqlType,
    has_escapes: bool,
    zone: &TimeZone,
    scratch: &mut Vec<u8>,
) -> Result<Value, String> {
    let text = text.trim_ascii();
    let literal =
        read(text, has_escapes, scratch).ok_or_else(|| format!("{} is not a constant", excerpt(text)))?;
    let value = match (literal, sql_type) {
        (Literal::Null, _) => Ok(Value::Null),
        (Literal::Bytes(bytes), SqlType::Bit { .. }) if bytes.len() <= 8 => {
            server_text::bits(bytes, sql_type)
        }
        (Literal::Bytes(text), _) => server_text::value(text, sql_type),
        (Literal::Number(text), _) => sql_type.parse(text),
    };
    match (value.map_err(|error| error.to_string())?, sql_type) {
        (Value::DateTime(local), SqlType::Timestamp { .. }) if !local.has_zero_part() => to_utc(local, zone)
            .map(Value::DateTime)
            .ok_or_else(|| format!("{} is out of range", excerpt(text))),
        (value, _) => Ok(value),
    }
}

fn to_utc(local: DateTime, zone: &TimeZone) -> Option<DateTime> {
    let clock: civil::DateTime =
        TimeZone::UTC.to_datetime(jiff::Timestamp::from_microsecond(local.unix_micros()).ok()?);
    DateTime::from_unix_micros(zone.to_timestamp(clock).ok()?.as_microsecond()).ok()
}

fn read<'a>(text: &'a [u8], has_escapes: bool, scratch: &'a mut Vec<u8>) -> Option<Literal<'a>> {
    scratch.clear();
    match text {
        _ if text.eq_ignore_ascii_case(b"NULL") => return Some(Literal::Null),
        _ if text.eq_ignore_ascii_case(b"TRUE") => return Some(Literal::Number(b"1")),
        _ if text.eq_ignore_ascii_case(b"FALSE") => return Some(Literal::Number(b"0")),
        [b'\'', inner @ .., b'\''] => unquote(inner, has_escapes, scratch)?,
        [b'x' | b'X', b'\'', digits @ .., b'\''] | [b'0', b'x', digits @ ..] => unpack(digits, 16, scratch)?,
        [b'b' | b'B', b'\'', digits @ .., b'\''] | [b'0', b'b', digits @ ..] => unpack(digits, 2, scratch)?,
        // A character set's name, such as `_binary`, changes no byte.
        [b'_', rest @ ..] => {
            let rest = rest[rest.iter().position(|byte| !byte.is_ascii_alphanumeric())?..].trim_ascii();
            return if rest.starts_with(b"_") { None } else { read(rest, has_escapes, scratch) };
        }
        [b'0'..=b'9' | b'-' | b'+' | b'.', rest @ ..]
            if rest.iter().all(|byte| byte.is_ascii_digit() || b".eE+-".contains(byte)) =>
        {
            return Some(Literal::Number(text));
        }
        _ => return None,
    }
    Some(Literal::Bytes(scratch))
}

fn unquote(inner: &[u8], has_escapes: bool, out: &mut Vec<u8>) -> Option<()> {
    let mut bytes = inner.iter().copied();
    while let Some(byte) = bytes.next() {
        match byte {
            b'\'' => out.push(bytes.next().filter(|&next| next == byte)?),
            b'\\' if has_escapes => match bytes.next()? {
                // These keep their backslash, for LIKE to see.
                wildcard @ (b'%' | b'_') => out.extend([byte, wildcard]),
                other => out.push(unescape(other)),
            },
            _ => out.push(byte),
        }
    }
    Some(())
}

/// Appends the bytes that hexadecimal or binary digits spell.
fn unpack(digits: &[u8], radix: u32, out: &mut Vec<u8>) -> Option<()> {
    for digits in digits.rchunks(if radix == 16 { 2 } else { 8 }).rev() {
        let byte =
            digits.iter().try_fold(0, |byte, &digit| Some(byte * radix + char::from(digit).to_digit(radix)?));
        out.push(byte? as u8);
    }
    Some(())
}
