//! The types and values of Hive keys, as pyarrow, Spark, polars, fastparquet and DuckDB spell them.

use std::collections::{BTreeSet, HashSet};

use datum::{Column, DateTime, Decimal, IntWidth, SqlType, Value};
use jiff::tz::{Offset, TimeZone};

const BOOLEAN: SqlType = SqlType::Int { width: IntWidth::Tiny, unsigned: false };

/// How older DuckDB and Iceberg spell NULL in a key of any type.
const SQL_NULLS: [&str; 2] = ["NULL", "null"];

/// What Python prints for a missing value, and floats that MySQL lacks. Among text they may be values.
const OTHER_NULLS: [&str; 10] =
    ["", "None", "nan", "NaN", "NaT", "<NA>", "inf", "-inf", "Infinity", "-Infinity"];

/// The values of one key, over all files.
#[derive(Debug, Default)]
pub(super) struct KeySpellings {
    texts: BTreeSet<String>,
    /// A directory has Hive's own name for NULL, so the writer does not use `NULL` for it.
    has_hive_null: bool,
}

impl KeySpellings {
    pub(super) fn new<'a>(values: impl Iterator<Item = Option<&'a str>>) -> Self {
        let values: BTreeSet<Option<&str>> = values.collect();
        Self {
            has_hive_null: values.contains(&None),
            texts: values.into_iter().flatten().map(Into::into).collect(),
        }
    }

    /// The narrowest type that holds the values and keeps them apart. `month=07` stays text.
    pub(super) fn sql_type(&self) -> SqlType {
        let texts: Vec<&str> =
            self.texts.iter().map(String::as_str).filter(|text| !is_marker(text)).collect();
        if texts.is_empty() {
            return if self.texts.is_empty() { SqlType::BIGINT } else { SqlType::TEXT };
        }
        if texts.iter().all(|text| parse_boolean(text).is_some()) {
            return BOOLEAN;
        }
        let scale = texts.iter().map(|text| fraction(text).len()).max().unwrap_or(0);
        let fsp = scale.min(6) as u8;
        let has = |test: fn(&str) -> bool| texts.iter().any(|text| test(text));
        let candidates = if texts.iter().all(|text| is_number(text)) {
            let decimal = |precision| SqlType::Decimal { precision, scale: scale.min(30) as u8 };
            match (has(|text| text.contains(['e', 'E'])), scale) {
                (true, _) => vec![SqlType::Double],
                (false, 0) => vec![SqlType::BIGINT, SqlType::BIGINT_UNSIGNED],
                (false, _) => vec![decimal(18), decimal(38), decimal(Decimal::MAX_PRECISION)],
            }
        } else if texts.iter().all(|text| has_shape(text, "00:00:00")) {
            vec![SqlType::Time { fsp }]
        } else if !texts.iter().all(|text| has_shape(text, "0000-00-00")) {
            Vec::new()
        } else if has(|text| split_offset(text).1.is_some()) {
            vec![SqlType::Timestamp { fsp }]
        } else if has(|text| text.len() > "0000-00-00".len()) {
            vec![SqlType::DateTime { fsp }]
        } else {
            vec![SqlType::Date]
        };
        let holds = |sql_type: &SqlType| {
            let printed = |text: &&str| Some(sql_type.format(&parse(text, sql_type, &TimeZone::UTC).ok()?));
            let values: Option<HashSet<String>> = texts.iter().map(printed).collect();
            // Version numbers stay text, because 1.1 and 1.10 would be equal as decimals.
            values.is_some_and(|values| {
                values.len() == texts.len() || !matches!(sql_type, SqlType::Decimal { .. })
            })
        };
        candidates.into_iter().find(holds).unwrap_or(SqlType::TEXT)
    }

    fn is_null(&self, text: &str, column: &Column) -> bool {
        match column.sql_type() {
            SqlType::String { .. } | SqlType::Enum { .. } | SqlType::Set { .. } => {
                SQL_NULLS.contains(&text) && !self.has_hive_null && column.is_nullable()
            }
            _ => is_marker(text),
        }
    }

    /// The value that a directory's name gives to `column`. `zone` is that of wall-clock times.
    pub(super) fn value(
        &self,
        text: Option<&str>,
        column: &Column,
        zone: &TimeZone,
    ) -> Result<Value, String> {
        match text.filter(|text| !self.is_null(text, column)) {
            Some(text) => parse(text, column.sql_type(), zone).map_err(|error| error.to_string()),
            None if column.is_nullable() => Ok(Value::Null),
            None => Err("the column is NOT NULL".to_owned()),
        }
    }

    /// What was assumed in reading the values into `column`.
    pub(super) fn notes(&self, column: &Column, is_inferred: bool) -> Vec<String> {
        let (name, is_text) = (column.name(), matches!(column.sql_type(), SqlType::String { .. }));
        let mut notes = Vec::new();
        for text in self.texts.iter().filter(|text| is_marker(text)) {
            if self.is_null(text, column) {
                notes.push(format!("In the directory key {name:?}, {text:?} is read as NULL."));
            } else if !text.is_empty() {
                notes.push(format!(
                    "In the directory key {name:?}, {text:?} is kept as text, not read as NULL."
                ));
            }
        }
        let is_numeric = |text: &String| text.starts_with(|first: char| first.is_ascii_digit());
        if is_text && is_inferred && !self.texts.is_empty() && self.texts.iter().all(is_numeric) {
            notes.push(format!(
                "The directory key {name:?} is kept as text, as no other type keeps its spelling; option \
                 `schema` can give it one."
            ));
        }
        if has_time(column.sql_type())
            && self.texts.iter().any(|text| fraction(text).trim_end_matches('0').len() > 6)
        {
            notes.push(format!("The directory key {name:?} has nanoseconds, which are cut to microseconds."));
        }
        notes
    }
}

fn is_marker(text: &str) -> bool {
    SQL_NULLS.contains(&text) || OTHER_NULLS.contains(&text)
}

fn has_time(sql_type: &SqlType) -> bool {
    matches!(sql_type, SqlType::DateTime { .. } | SqlType::Timestamp { .. } | SqlType::Time { .. })
}

fn parse_boolean(text: &str) -> Option<bool> {
    text.to_ascii_lowercase().parse().ok()
}

/// Whether a program could have printed a number so. `07`, `+7` and `12E45` are codes.
fn is_number(text: &str) -> bool {
    let (mantissa, exponent) =
        text.split_once(['e', 'E']).map_or((text, None), |(left, right)| (left, Some(right)));
    let unsigned = mantissa.strip_prefix('-').unwrap_or(mantissa);
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    unsigned.splitn(2, '.').all(is_digits)
        && !matches!(unsigned.as_bytes(), [b'0', b'0'..=b'9', ..])
        && exponent.is_none_or(|exponent| {
            exponent.parse::<i16>().is_ok() && (unsigned.contains('.') || exponent.starts_with(['+', '-']))
        })
}

/// Whether `text` starts like `shape`, in which 0 stands for any digit.
fn has_shape(text: &str, shape: &str) -> bool {
    let fits = |(byte, wanted): (u8, u8)| if wanted == b'0' { byte.is_ascii_digit() } else { byte == wanted };
    text.len() >= shape.len() && text.bytes().zip(shape.bytes()).all(fits)
}

/// The digits after the point.
fn fraction(text: &str) -> &str {
    let after = text.split_once('.').map_or("", |(_, after)| after);
    &after[..after.bytes().take_while(u8::is_ascii_digit).count()]
}

/// A date and time, and the `Z`, `+00`, `+0530` or `-05:00` after it.
fn split_offset(text: &str) -> (&str, Option<Offset>) {
    if let Some(local) = text.strip_suffix('Z') {
        return (local, Some(Offset::UTC));
    }
    let split = || {
        let at = text.rfind(['+', '-']).filter(|&at| at > "0000-00-00".len())?;
        let digits = text[at + 1..].replace(':', "");
        let (hours, minutes) = digits.split_at_checked(2)?;
        let minutes = if minutes.is_empty() { 0 } else { minutes.parse::<u8>().ok()? };
        let seconds = i32::from(hours.parse::<u8>().ok()?) * 3600 + i32::from(minutes) * 60;
        let offset =
            Offset::from_seconds(if text[at..].starts_with('-') { -seconds } else { seconds }).ok()?;
        Some((text[..at].trim_end(), Some(offset)))
    };
    split().unwrap_or((text, None))
}

fn parse(text: &str, sql_type: &SqlType, zone: &TimeZone) -> Result<Value, Box<dyn std::error::Error>> {
    if let (SqlType::Int { .. } | SqlType::Bit { .. }, Some(flag)) = (sql_type, parse_boolean(text)) {
        return Ok(sql_type.coerce(&Value::Int(flag.into()))?);
    }
    // pandas writes the integers of a column with gaps as `1.0`.
    if let (SqlType::Int { .. }, Some(whole)) = (sql_type, text.strip_suffix(".0")) {
        return Ok(sql_type.parse(whole.as_bytes())?);
    }
    if !has_time(sql_type) {
        return Ok(sql_type.parse(text.as_bytes())?);
    }
    let (local, offset) = split_offset(text);
    let local = &local[..local.len() - fraction(local).len().saturating_sub(6).min(trailing_digits(local))];
    let is_instant = matches!(sql_type, SqlType::Timestamp { .. });
    if matches!(sql_type, SqlType::Time { .. }) || (offset.is_none() && !is_instant) {
        return Ok(sql_type.parse(local.as_bytes())?);
    }
    let clock = DateTime::parse(local.as_bytes())?;
    if clock.has_zero_part() {
        return Ok(sql_type.parse(local.as_bytes())?);
    }
    let instant = |micros| jiff::Timestamp::from_microsecond(micros).unwrap_or(jiff::Timestamp::MAX);
    let micros = |offset: Offset| i64::from(offset.seconds()) * 1_000_000;
    let utc = match offset {
        Some(offset) => clock.unix_micros() - micros(offset),
        None => zone.to_timestamp(Offset::UTC.to_datetime(instant(clock.unix_micros())))?.as_microsecond(),
    };
    let shift = if is_instant { 0 } else { micros(zone.to_offset(instant(utc))) };
    Ok(sql_type.coerce(&Value::DateTime(DateTime::from_unix_micros(utc + shift)?))?)
}

fn trailing_digits(text: &str) -> usize {
    text.bytes().rev().take_while(u8::is_ascii_digit).count()
}
