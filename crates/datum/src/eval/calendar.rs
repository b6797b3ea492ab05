//! Week numbers, and the units of `EXTRACT` that run several fields together.

use std::ops::RangeInclusive;

use super::temporal::{SECOND, day_of_year, from_parts, weekday};
use crate::{DateTime, Function};

/// The fields that a unit such as `DAY_MINUTE` spans, counting from 0 for the day to 4 for the microsecond.
pub(super) fn clock_fields(function: Function) -> Option<RangeInclusive<usize>> {
    Some(match function {
        Function::DayHour => 0..=1,
        Function::DayMinute => 0..=2,
        Function::DaySecond => 0..=3,
        Function::DayMicrosecond => 0..=4,
        Function::HourMinute => 1..=2,
        Function::HourSecond => 1..=3,
        Function::HourMicrosecond => 1..=4,
        Function::MinuteSecond => 2..=3,
        Function::MinuteMicrosecond => 2..=4,
        Function::SecondMicrosecond => 3..=4,
        _ => return None,
    })
}

/// The digits of `fields` as one number. `micros` is a time of day, or a span that may be negative.
pub(super) fn extract(fields: RangeInclusive<usize>, day: u32, micros: i64) -> i64 {
    let (seconds, fraction) = (micros.abs() / SECOND, micros.abs() % SECOND);
    let all = [
        (day.into(), 100),
        (seconds / 3600, 100),
        (seconds / 60 % 60, 100),
        (seconds % 60, 100),
        (fraction, SECOND),
    ];
    let number = all[fields].iter().fold(0, |number, (value, base)| number * base + value);
    if micros < 0 { -number } else { number }
}

/// The bit of a `WEEK` mode that assigns the days before week 1 to the last week of the previous year.
pub(super) const WEEKS_SPAN_YEARS: i64 = 2;

/// The year and number of the week that holds `date`, in one of MySQL's eight modes.
pub(super) fn week(date: DateTime, mode: i64) -> Option<(u32, i64)> {
    let starts_on_monday = mode & 1 != 0;
    // Week 1 is the first with four days in the year, or else the first that starts in the year.
    let needs_four_days = starts_on_monday != (mode & 4 != 0);
    let length = |year: u32| day_of_year(from_parts([year, 12, 31, 0, 0, 0, 0])?);
    // Days are counted from January 1 of the date's year.
    let (year, day) = (date.year(), day_of_year(date)? - 1);
    let new_years_weekday = weekday(date)? - day - i64::from(starts_on_monday);
    let first_week_from = |new_year: i64| match (new_years_weekday + new_year).rem_euclid(7) {
        0 => new_year,
        into_week @ 1..=3 if needs_four_days => new_year - into_week,
        into_week => new_year - into_week + 7,
    };
    let spans_years = mode & WEEKS_SPAN_YEARS != 0;
    let number_from = |new_year: i64| (day - first_week_from(new_year)) / 7 + 1;
    Some(match day < first_week_from(0) {
        true if spans_years => (year.checked_sub(1)?, number_from(-length(year - 1)?)),
        true => (year, 0),
        false if spans_years && day >= first_week_from(length(year)?) => (year + 1, 1),
        false => (year, number_from(0)),
    })
}
