//! Date functions and intervals, in UTC.

use std::borrow::Cow;

use super::convert::{Domain, bytes, scale};
use super::node::{Node, Op};
use super::{calendar, date_text};
use crate::{DateTime, Decimal, Function, IntervalUnit, Result, SqlType, Time, Value};

/// In microseconds, the unit of all spans here.
pub(super) const SECOND: i64 = 1_000_000;
const DAY: i64 = 86_400 * SECOND;

/// The narrowest type that holds a date or time constant.
pub(super) fn type_of(value: &Value) -> SqlType {
    let fsp = |micros: i64| if micros % SECOND == 0 { 0 } else { 6 };
    match *value {
        Value::DateTime(date) if date.micros_of_day() == 0 => SqlType::Date,
        Value::DateTime(date) => SqlType::DateTime { fsp: fsp(date.micros_of_day()) },
        Value::Time(time) => SqlType::Time { fsp: fsp(time_micros(time)) },
        _ => SqlType::DateTime { fsp: 6 },
    }
}

/// A date or time with no more precision than `to` has.
pub(super) fn round(value: &Value, to: &SqlType) -> Option<Value> {
    match *value {
        Value::DateTime(date) if *to == SqlType::Date => Some(Value::DateTime(date.date())),
        Value::DateTime(date) => date.round(scale(to)).ok().map(Value::DateTime),
        Value::Time(span) => Some(Value::Time(span.round(scale(to)))),
        _ => None,
    }
}

/// A node that yields dates. A constant gets the narrowest type, so that a date plus days stays a date.
pub(super) fn bind_date(node: Node) -> Result<Node> {
    let is_typed = node.domain() == Domain::DateTime;
    let node = node.into_domain(Domain::DateTime)?;
    Ok(match node.op {
        Op::Constant(value) if !is_typed => Node::literal(value),
        _ => node,
    })
}

pub(super) fn bind_add([date, amount]: [Node; 2], unit: IntervalUnit, subtract: bool) -> Result<Node> {
    use IntervalUnit::{Hour, Microsecond, Minute, Second};
    let date = if date.domain() == Domain::Time { date } else { bind_date(date)? };
    let fsp = scale(&date.sql_type).max(match unit {
        Microsecond => 6,
        Second => scale(&amount.sql_type).min(6),
        _ => 0,
    });
    let sql_type = match date.sql_type {
        SqlType::Time { .. } => SqlType::Time { fsp },
        SqlType::Date if !matches!(unit, Microsecond | Second | Minute | Hour) => SqlType::Date,
        _ => SqlType::DateTime { fsp },
    };
    let amount = amount.into_domain(if unit == Second { Domain::Decimal } else { Domain::Integer })?;
    Ok(Node::new(Op::DateAdd { operands: [date, amount].into(), unit, subtract }, sql_type))
}

/// Moves a date or time. The result is NULL outside the type's range, and for a date with a zero part.
pub(super) fn add(start: &Value, amount: &Value, unit: IntervalUnit, subtract: bool) -> Value {
    let moved = || {
        let (months, micros) = match unit {
            IntervalUnit::Microsecond | IntervalUnit::Second => (0, 1),
            IntervalUnit::Minute => (0, 60 * SECOND),
            IntervalUnit::Hour => (0, 3600 * SECOND),
            IntervalUnit::Day => (0, DAY),
            IntervalUnit::Week => (0, 7 * DAY),
            IntervalUnit::Month => (1, 0),
            IntervalUnit::Quarter => (3, 0),
            IntervalUnit::Year => (12, 0),
        };
        let count = match *amount {
            Value::Int(count) => count,
            Value::UInt(count) => count.try_into().ok()?,
            _ => seconds_to_micros(amount)?,
        };
        let count = if subtract { count.checked_neg()? } else { count };
        match (start, months) {
            (Value::DateTime(date), 0) => shift(*date, count.checked_mul(micros)?).map(Value::DateTime),
            (Value::DateTime(date), _) => add_months(*date, count.checked_mul(months)?).map(Value::DateTime),
            (Value::Time(span), 0) => {
                time(time_micros(*span).checked_add(count.checked_mul(micros)?)?).map(Value::Time)
            }
            _ => None,
        }
    };
    moved().unwrap_or(Value::Null)
}

/// Applies a date function to arguments that are not NULL. `None` is NULL.
pub(super) fn evaluate(function: Function, args: &[Cow<'_, Value>], result: &SqlType) -> Option<Value> {
    let date = match *args[0] {
        Value::DateTime(date) => date,
        Value::Time(span) => return Some(Value::Int(clock_field(function, time_micros(span)))),
        _ => {
            return DateTime::from_unix_micros(seconds_to_micros(&args[0]).filter(|&micros| micros >= 0)?)
                .ok()
                .map(Value::DateTime);
        }
    };
    let [year, month, day, ..] = parts(date);
    if let Some(fields) = calendar::clock_fields(function) {
        return Some(Value::Int(calendar::extract(fields, day, date.micros_of_day())));
    }
    let week_mode = || match args.get(1).map(|arg| &**arg) {
        Some(&Value::Int(mode)) => mode,
        Some(&Value::UInt(mode)) => mode as i64,
        _ => 0,
    };
    Some(Value::Int(match (function, args.get(1).map(|arg| &**arg)) {
        (Function::Year, _) => year.into(),
        (Function::Quarter, _) => month.div_ceil(3).into(),
        (Function::Month, _) => month.into(),
        (Function::Day, _) => day.into(),
        (Function::YearMonth, _) => (year * 100 + month).into(),
        (Function::Week, _) => calendar::week(date, week_mode())?.1,
        (Function::YearWeek, _) => {
            let (year, week) = calendar::week(date, week_mode() | calendar::WEEKS_SPAN_YEARS)?;
            i64::from(year) * 100 + week
        }
        (Function::DayOfWeek, _) => weekday(date)? + 1,
        (Function::Weekday, _) => (weekday(date)? + 6) % 7,
        (Function::DayOfYear, _) => day_of_year(date)?,
        (Function::ToDays, _) => day_number(date)?,
        (Function::ToSeconds, _) => day_number(date)? * 86_400 + date.micros_of_day() / SECOND,
        (Function::DateDiff, Some(Value::DateTime(other))) => day_number(date)? - day_number(*other)?,
        (Function::Date, _) => return Some(Value::DateTime(date.date())),
        (Function::LastDay, _) => {
            return from_parts([year, month, last_day(year, month)?, 0, 0, 0, 0]).map(Value::DateTime);
        }
        (Function::DateFormat, Some(pattern)) => {
            return date_text::format(date, bytes(pattern)?).map(|text| Value::Bytes(text.into_bytes()));
        }
        _ if *result == SqlType::BIGINT => unix_micros(date)?.max(0) / SECOND,
        _ => {
            let seconds = Decimal::from_unscaled(unix_micros(date)?.max(0).into(), 6).ok()?;
            return seconds.round(scale(result).into()).map(Value::Decimal);
        }
    }))
}

fn clock_field(function: Function, span: i64) -> i64 {
    if let Some(fields) = calendar::clock_fields(function) {
        return calendar::extract(fields, 0, span);
    }
    let micros = span.abs();
    match function {
        Function::TimeToSec => span / SECOND,
        Function::Hour => micros / SECOND / 3600,
        Function::Minute => micros / SECOND / 60 % 60,
        Function::Second => micros / SECOND % 60,
        _ => micros % SECOND,
    }
}

fn seconds_to_micros(seconds: &Value) -> Option<i64> {
    let Value::Decimal(seconds) = seconds else { return None };
    seconds.round(6)?.to_unscaled()?.try_into().ok()
}

fn add_months(date: DateTime, count: i64) -> Option<DateTime> {
    day_number(date)?;
    let [year, month, day, hour, minute, second, micros] = parts(date);
    let months = u32::try_from(count.checked_add((year * 12 + month - 1).into())?).ok()?;
    let (year, month) = (months / 12, months % 12 + 1);
    from_parts([year, month, day.min(last_day(year, month)?), hour, minute, second, micros])
}

fn last_day(year: u32, month: u32) -> Option<u32> {
    (28..=31).rev().find(|&day| month > 0 && from_parts([year, month, day, 0, 0, 0, 0]).is_some())
}

fn shift(date: DateTime, micros: i64) -> Option<DateTime> {
    DateTime::from_unix_micros(unix_micros(date)?.checked_add(micros)?).ok()
}

fn unix_micros(date: DateTime) -> Option<i64> {
    (!date.has_zero_part()).then(|| date.unix_micros())
}

/// Sunday is 0.
pub(super) fn weekday(date: DateTime) -> Option<i64> {
    Some((day_number(date)? + 6) % 7)
}

pub(super) fn day_of_year(date: DateTime) -> Option<i64> {
    Some(day_number(date)? - day_number(from_parts([parts(date)[0], 1, 1, 0, 0, 0, 0])?)? + 1)
}

/// `TO_DAYS`, which a date with a zero month or day does not have.
fn day_number(date: DateTime) -> Option<i64> {
    (!date.has_zero_part()).then(|| date.day_number())
}

pub(super) fn parts(date: DateTime) -> [u32; 7] {
    [date.year(), date.month(), date.day(), date.hour(), date.minute(), date.second(), date.microsecond()]
}

pub(super) fn from_parts([year, month, day, hour, minute, second, micros]: [u32; 7]) -> Option<DateTime> {
    DateTime::new(year, month, day, hour, minute, second, micros).ok()
}

pub(super) fn time(micros: i64) -> Option<Time> {
    Time::from_nanos(micros.checked_mul(1000)?).ok()
}

fn time_micros(time: Time) -> i64 {
    time.nanos() / 1000
}
