//! Dates and times of day in TiDB's packed form, which can hold MySQL's zero dates.

use std::fmt;
use std::str::FromStr;

use crate::time::{Scanner, fraction_unit, write_fraction};
use crate::{DatumError, Result};

const MICROS_PER_SECOND: i64 = 1_000_000;
const MICROS_PER_DAY: i64 = 86_400 * MICROS_PER_SECOND;
/// Days in the 400 years after which the Gregorian calendar repeats.
const DAYS_PER_ERA: i64 = 146_097;
/// Days from 0000-03-01 to 1970-01-01. Counting years from March puts the leap day last.
const MARCH_TO_EPOCH: i64 = 719_468;
/// `TO_DAYS('1970-01-01')`.
const EPOCH_DAY_NUMBER: i64 = 719_528;
/// The bits below the day.
const TIME_BITS: u32 = 41;

/// A date from year 0 to 9999 and a time of day in microseconds. The month and the day may be zero.
///
/// `Display` writes `2020-01-31 10:00:00`, with as many fractional digits as the format's precision
/// asks for, or else six if there is a fraction.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DateTime(u64);

impl DateTime {
    /// `0000-00-00 00:00:00`.
    pub const ZERO: Self = Self(0);

    /// Wraps a packed value, unchecked, since a server in a lax SQL mode stores days like 02-31.
    #[inline]
    pub const fn from_packed(packed: u64) -> Self {
        Self(packed)
    }

    /// From the top: year × 13 + month, then day (5 bits), hour (5), minute (6), second (6), microsecond (24).
    #[inline]
    pub const fn packed(self) -> u64 {
        self.0
    }

    /// A date and a time of day.
    pub fn new(
        year: u32,
        month: u32,
        day: u32,
        hour: u32,
        minute: u32,
        second: u32,
        micro: u32,
    ) -> Result<Self> {
        Self::pack([year, month, day], [hour, minute, second, micro]).ok_or_else(|| {
            let text = format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{micro:06}");
            DatumError::value(text, "is not a valid date and time")
        })
    }

    /// Midnight of a date.
    pub fn from_date(year: u32, month: u32, day: u32) -> Result<Self> {
        Self::new(year, month, day, 0, 0, 0, 0)
    }

    #[inline]
    fn pack([year, month, day]: [u32; 3], [hour, minute, second, micro]: [u32; 4]) -> Option<Self> {
        let valid_date = year <= 9999 && month <= 12 && (day <= 28 || day <= days_in_month(year, month));
        let valid_time = hour < 24 && minute < 60 && second < 60 && micro < 1_000_000;
        (valid_date && valid_time).then(|| {
            let date = u64::from((year * 13 + month) << 5 | day);
            let time = u64::from(hour << 12 | minute << 6 | second);
            Self(date << TIME_BITS | time << 24 | u64::from(micro))
        })
    }

    /// Midnight of the day `days` after 1970-01-01.
    #[inline]
    pub fn from_unix_days(days: i64) -> Result<Self> {
        Self::on_unix_day(days, [0; 4]).ok_or_else(|| {
            DatumError::value(days.to_string(), "days from 1970 is outside the years 0 to 9999")
        })
    }

    /// The time `micros` after 1970-01-01 00:00:00.
    #[inline]
    pub fn from_unix_micros(micros: i64) -> Result<Self> {
        let of_day = micros.rem_euclid(MICROS_PER_DAY);
        let (seconds, micro) = ((of_day / MICROS_PER_SECOND) as u32, (of_day % MICROS_PER_SECOND) as u32);
        let time = [seconds / 3600, seconds / 60 % 60, seconds % 60, micro];
        Self::on_unix_day(micros.div_euclid(MICROS_PER_DAY), time).ok_or_else(|| {
            DatumError::value(micros.to_string(), "microseconds from 1970 is outside the years 0 to 9999")
        })
    }

    /// Howard Hinnant's `civil_from_days`, started one era early to keep every term unsigned.
    #[inline]
    fn on_unix_day(days: i64, time: [u32; 4]) -> Option<Self> {
        let days = u32::try_from(days.checked_add(MARCH_TO_EPOCH + DAYS_PER_ERA)?).ok()?;
        let (era, of_era) = (days / DAYS_PER_ERA as u32, days % DAYS_PER_ERA as u32);
        let year = (of_era - of_era / 1460 + of_era / 36_524 - of_era / 146_096) / 365;
        let of_year = of_era - (365 * year + year / 4 - year / 100);
        let from_march = (5 * of_year + 2) / 153;
        let day = of_year - (153 * from_march + 2) / 5 + 1;
        let month = if from_march < 10 { from_march + 3 } else { from_march - 9 };
        let year = (era * 400 + year + u32::from(month <= 2)).checked_sub(400)?;
        Self::pack([year, month, day], time)
    }

    /// Reads `YYYY-MM-DD`, optionally followed by a space or `T` and `hh:mm[:ss[.ffffff]]`.
    /// Fields other than the year may lack their leading zero.
    #[inline]
    pub fn parse(text: &[u8]) -> Result<Self> {
        Self::parse_canonical(text).map_or_else(|| Self::parse_general(text, false), Ok)
    }

    /// As [`parse`](Self::parse), but a time may end in `Z` or an offset like `+09:00`. The result is in UTC.
    #[inline]
    pub fn parse_utc(text: &[u8]) -> Result<Self> {
        Self::parse_canonical(text).map_or_else(|| Self::parse_general(text, true), Ok)
    }

    /// Reads a day that its month lacks, such as `2021-02-31`, with any time of day.
    pub(crate) fn parse_lax(text: &[u8]) -> Option<Self> {
        let day: u64 =
            str::from_utf8(text.get(8..10)?).ok()?.parse().ok().filter(|day| (29..=31).contains(day))?;
        let start = Self::parse(&[&text[..8], b"00", &text[10..]].concat()).ok()?;
        (start.day() == 0).then_some(Self(start.0 | day << TIME_BITS))
    }

    /// The two fixed-width spellings that nearly all files use.
    #[inline]
    fn parse_canonical(text: &[u8]) -> Option<Self> {
        let pair = |tens: u8, ones: u8| {
            let (tens, ones) = (tens.wrapping_sub(b'0'), ones.wrapping_sub(b'0'));
            (tens < 10 && ones < 10).then(|| u32::from(tens * 10 + ones))
        };
        let &[c0, c1, y0, y1, b'-', m0, m1, b'-', d0, d1, ref time @ ..] = text else { return None };
        let time = match *time {
            [] => [0; 4],
            [b' ' | b'T', h0, h1, b':', m0, m1, b':', s0, s1] => {
                [pair(h0, h1)?, pair(m0, m1)?, pair(s0, s1)?, 0]
            }
            _ => return None,
        };
        Self::pack([pair(c0, c1)? * 100 + pair(y0, y1)?, pair(m0, m1)?, pair(d0, d1)?], time)
    }

    fn parse_general(text: &[u8], zoned: bool) -> Result<Self> {
        let refuse = |problem| DatumError::value(text, problem);
        let mut scanner = Scanner::new(text);
        let mut scan = || {
            let date = [scanner.number(4..=4)?, scanner.field(b'-')?, scanner.field(b'-')?];
            if !(scanner.eat(b' ') || scanner.eat(b'T')) {
                return Some((date, [0; 4], None));
            }
            Some((date, scanner.clock(2)?, scanner.zone_minutes()))
        };
        let Some((date, time, zone)) = scan().filter(|_| scanner.is_done()) else {
            return Err(refuse("is not a date: expected YYYY-MM-DD or YYYY-MM-DD hh:mm:ss[.ffffff]"));
        };
        let local = Self::pack(date, time).ok_or_else(|| refuse("is a date or time that does not exist"))?;
        match zone {
            Some(_) if !zoned => Err(refuse("has a time zone, which only a TIMESTAMP takes")),
            None | Some(0) => Ok(local),
            Some(_) if local.has_zero_part() => Err(refuse("has a time zone but a zero month or day")),
            Some(minutes) => Self::from_unix_micros(local.unix_micros() - minutes * 60 * MICROS_PER_SECOND)
                .map_err(|_| refuse("is outside the years 0 to 9999 in UTC")),
        }
    }

    /// The year.
    pub const fn year(self) -> u32 {
        (self.0 >> 46) as u32 / 13
    }

    /// The month, 0 to 12.
    pub const fn month(self) -> u32 {
        (self.0 >> 46) as u32 % 13
    }

    /// The day of the month, 0 to 31.
    pub const fn day(self) -> u32 {
        (self.0 >> TIME_BITS) as u32 & 31
    }

    /// The hour.
    pub const fn hour(self) -> u32 {
        (self.0 >> 36) as u32 & 31
    }

    /// The minute.
    pub const fn minute(self) -> u32 {
        (self.0 >> 30) as u32 & 63
    }

    /// The second.
    pub const fn second(self) -> u32 {
        (self.0 >> 24) as u32 & 63
    }

    /// The microsecond.
    pub const fn microsecond(self) -> u32 {
        self.0 as u32 & 0xff_ffff
    }

    /// Midnight of the same date.
    pub const fn date(self) -> Self {
        Self(self.0 >> TIME_BITS << TIME_BITS)
    }

    /// Whether the month or the day is zero, so that this is no day of the calendar.
    pub const fn has_zero_part(self) -> bool {
        self.month() == 0 || self.day() == 0
    }

    /// Microseconds since midnight.
    pub const fn micros_of_day(self) -> i64 {
        (self.hour() * 3600 + self.minute() * 60 + self.second()) as i64 * MICROS_PER_SECOND
            + self.microsecond() as i64
    }

    /// Days since 1970-01-01. A date that is not in the calendar counts as the nearest day of its
    /// month, or as 1 January if the month is zero, so a later date never gives a smaller result.
    pub fn unix_days(self) -> i64 {
        let (month, day) = match self.month() {
            0 => (1, 1),
            month => (month, self.day().clamp(1, days_in_month(self.year(), month))),
        };
        let year = i64::from(self.year()) - i64::from(month <= 2);
        let of_year = i64::from((153 * ((month + 9) % 12) + 2) / 5 + day - 1);
        365 * year + year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400) + of_year
            - MARCH_TO_EPOCH
    }

    /// Microseconds since 1970-01-01 00:00:00, on the day that [`unix_days`](Self::unix_days) gives.
    pub fn unix_micros(self) -> i64 {
        self.unix_days() * MICROS_PER_DAY + self.micros_of_day()
    }

    /// MySQL's `TO_DAYS`, with zero parts treated as in [`unix_days`](Self::unix_days).
    pub fn day_number(self) -> i64 {
        // MySQL gives year 0 no leap day.
        self.unix_days() + EPOCH_DAY_NUMBER + i64::from(self.year() == 0 && self.month() <= 2)
    }

    /// Rounds half up to `fsp` fractional digits.
    pub fn round(self, fsp: u8) -> Result<Self> {
        let unit = fraction_unit(fsp);
        let micro = (self.microsecond() + unit / 2) / unit * unit;
        let whole = Self(self.0 - u64::from(self.microsecond()));
        if micro < 1_000_000 {
            return Ok(Self(whole.0 + u64::from(micro)));
        }
        let next = Self::from_unix_micros(whole.unix_micros() + MICROS_PER_SECOND).ok();
        next.filter(|_| !self.has_zero_part())
            .ok_or_else(|| DatumError::value(self.to_string(), "cannot be rounded up to the next second"))
    }
}

#[inline]
fn days_in_month(year: u32, month: u32) -> u32 {
    match month {
        2 => 28 + u32::from(year & 3 == 0 && !matches!(year % 400, 100 | 200 | 300)),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

impl FromStr for DateTime {
    type Err = DatumError;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text.as_bytes())
    }
}

impl fmt::Display for DateTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04}-{:02}-{:02} ", self.year(), self.month(), self.day())?;
        write!(f, "{:02}:{:02}:{:02}", self.hour(), self.minute(), self.second())?;
        write_fraction(f, self.microsecond())
    }
}

impl fmt::Debug for DateTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}
