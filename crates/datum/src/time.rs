//! MySQL's `TIME`, and the reading and writing of clock text that it shares with dates.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::{DatumError, Result};

const NANOS_PER_SECOND: u64 = 1_000_000_000;
/// 838:59:59.
const MAX_NANOS: u64 = (839 * 3600 - 1) * NANOS_PER_SECOND;
const OUT_OF_RANGE: &str = "is outside TIME's range, -838:59:59 to 838:59:59";

/// A time of day or an interval, from -838:59:59 to 838:59:59.
///
/// `Display` writes `-12:30:00`, with the fraction as for [`DateTime`](crate::DateTime).
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(i64);

impl Time {
    /// The time of that many nanoseconds.
    #[inline]
    pub fn from_nanos(nanos: i64) -> Result<Self> {
        if nanos.unsigned_abs() > MAX_NANOS {
            return Err(DatumError::value(Self(nanos).to_string(), OUT_OF_RANGE));
        }
        Ok(Self(nanos))
    }

    /// The signed length in nanoseconds.
    #[inline]
    pub const fn nanos(self) -> i64 {
        self.0
    }

    /// Reads `[-][days ]h:mm[:ss[.ffffff]]`.
    pub fn parse(text: &[u8]) -> Result<Self> {
        let mut scanner = Scanner::new(text);
        let negative = scanner.eat(b'-');
        let days =
            if text.contains(&b' ') { scanner.number(1..=2).filter(|_| scanner.eat(b' ')) } else { Some(0) };
        match (days, scanner.clock(4)) {
            (Some(days), Some([hour, minute @ ..60, second @ ..60, micro])) if scanner.is_done() => {
                let seconds = u64::from((days * 24 + hour) * 3600 + minute * 60 + second);
                let nanos = (seconds * NANOS_PER_SECOND + u64::from(micro) * 1000) as i64;
                Self::from_nanos(if negative { -nanos } else { nanos })
            }
            _ => Err(DatumError::value(text, "is not a time: expected [-]hh:mm:ss[.ffffff]")),
        }
    }

    /// Whether the time is below zero. The other accessors describe its magnitude.
    pub const fn is_negative(self) -> bool {
        self.0 < 0
    }

    const fn seconds(self) -> u64 {
        self.0.unsigned_abs() / NANOS_PER_SECOND
    }

    /// The whole hours, up to 838.
    pub const fn hour(self) -> u32 {
        (self.seconds() / 3600) as u32
    }

    /// The minute.
    pub const fn minute(self) -> u32 {
        (self.seconds() / 60 % 60) as u32
    }

    /// The second.
    pub const fn second(self) -> u32 {
        (self.seconds() % 60) as u32
    }

    /// The microsecond.
    pub const fn microsecond(self) -> u32 {
        (self.0.unsigned_abs() % NANOS_PER_SECOND / 1000) as u32
    }

    /// Rounds half away from zero to `fsp` fractional digits.
    pub fn round(self, fsp: u8) -> Self {
        let unit = i64::from(fraction_unit(fsp)) * 1000;
        Self((self.0 + self.0.signum() * unit / 2) / unit * unit)
    }
}

impl FromStr for Time {
    type Err = DatumError;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text.as_bytes())
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.is_negative() { "-" } else { "" };
        write!(f, "{sign}{:02}:{:02}:{:02}", self.hour(), self.minute(), self.second())?;
        write_fraction(f, self.microsecond())
    }
}

impl fmt::Debug for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}

/// The number of microseconds that one unit of the last of `fsp` fractional digits stands for.
#[inline]
pub(crate) fn fraction_unit(fsp: u8) -> u32 {
    [1_000_000, 100_000, 10_000, 1000, 100, 10, 1][usize::from(fsp.min(6))]
}

pub(crate) fn write_fraction(f: &mut fmt::Formatter<'_>, micro: u32) -> fmt::Result {
    match f.precision().unwrap_or(if micro == 0 { 0 } else { 6 }).min(6) {
        0 => Ok(()),
        digits => write!(f, ".{:0digits$}", micro / fraction_unit(digits as u8)),
    }
}

/// Takes the fields of a date or time off the front of some text.
pub(crate) struct Scanner<'a>(&'a [u8]);

impl<'a> Scanner<'a> {
    pub(crate) fn new(text: &'a [u8]) -> Self {
        Self(text)
    }

    pub(crate) fn is_done(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn eat(&mut self, byte: u8) -> bool {
        self.0.strip_prefix(&[byte]).map(|rest| self.0 = rest).is_some()
    }

    /// A number with as many digits as there are, up to the most that `digits` allows.
    pub(crate) fn number(&mut self, digits: RangeInclusive<usize>) -> Option<u32> {
        let len = self.0.iter().take(*digits.end()).take_while(|byte| byte.is_ascii_digit()).count();
        let number = self.0.split_off(..len).filter(|_| digits.contains(&len))?;
        Some(number.iter().fold(0, |sum, digit| sum * 10 + u32::from(digit - b'0')))
    }

    /// A separator and one or two digits.
    pub(crate) fn field(&mut self, separator: u8) -> Option<u32> {
        if self.eat(separator) { self.number(1..=2) } else { None }
    }

    /// The hour, minute, second and microsecond of `h:mm[:ss[.ffffff]]`. Zeros may follow the sixth digit.
    pub(crate) fn clock(&mut self, hour_digits: usize) -> Option<[u32; 4]> {
        let (hour, minute) = (self.number(1..=hour_digits)?, self.field(b':')?);
        if !self.eat(b':') {
            return Some([hour, minute, 0, 0]);
        }
        let second = self.number(1..=2)?;
        if !self.eat(b'.') {
            return Some([hour, minute, second, 0]);
        }
        let before = self.0.len();
        let micro = self.number(1..=6)? * fraction_unit((before - self.0.len()) as u8);
        while self.eat(b'0') {}
        Some([hour, minute, second, micro])
    }

    /// The minutes east of UTC, if all that is left is `Z`, `±hh`, `±hhmm` or `±hh:mm`.
    pub(crate) fn zone_minutes(&mut self) -> Option<i64> {
        let minutes = match *self.0 {
            [b'Z'] => 0,
            [sign @ (b'+' | b'-'), ref rest @ ..] => {
                let mut offset = Self(rest);
                let hours = offset.number(2..=2)?;
                let minutes = if offset.eat(b':') || !offset.is_done() { offset.number(2..=2)? } else { 0 };
                if !offset.is_done() || hours > 14 || minutes > 59 {
                    return None;
                }
                i64::from(hours * 60 + minutes) * if sign == b'-' { -1 } else { 1 }
            }
            _ => return None,
        };
        self.0 = &[];
        Some(minutes)
    }
}
