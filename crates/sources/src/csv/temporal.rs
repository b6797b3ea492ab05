//! Dates and times as people and spreadsheets spell them.

use std::io::Write;

use jiff::civil;
use jiff::tz::{Offset, TimeZone};

use super::DateOrder;
use super::number::take_digits;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

pub(super) const ORDERS: [DateOrder; 3] = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd];

/// A two-digit year lies in the hundred years that start with this one, as in MySQL.
pub(super) const FIRST_SHORT_YEAR: u16 = 1970;

/// The most hours of a `TIME`.
const MAX_HOURS: u16 = 838;

/// Year, month and day.
pub(super) type Day = [u16; 3];

/// A date with an optional time of day.
#[derive(Clone, Copy, Debug)]
pub(super) struct Moment {
    date: Spelled,
    /// The year has two digits.
    pub has_short_year: bool,
    /// The time was 24:00, which is midnight of the next day.
    ends_day: bool,
    pub clock: Option<Clock>,
    /// Seconds east of UTC.
    pub offset: Option<i32>,
}

#[derive(Clone, Copy, Debug)]
enum Spelled {
    Clear(Day),
    /// Three numbers, each with its count of digits, and what stands between them.
    Numbers([(u16, usize); 3], u8),
}

/// A time of day or, on its own, a duration.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Clock {
    is_negative: bool,
    hour: u16,
    minute: u16,
    second: u16,
    micros: u32,
    /// The digits after the point, 6 at most.
    pub fsp: u8,
    /// It may be no time at all: `9:30` could be a score or a ratio.
    pub is_doubtful: bool,
    /// Digits beyond the microseconds were dropped.
    pub is_cut: bool,
    /// The second was 60, which MySQL lacks, and is now 59.
    pub was_leap_second: bool,
}

impl Moment {
    pub(super) fn parse(mut text: &[u8]) -> Option<Self> {
        let whole = text;
        let date = take_date(&mut text)?;
        let has_short_year =
            !whole[..whole.len() - text.len()].windows(4).any(|four| four.iter().all(u8::is_ascii_digit));
        let mut moment = Self { date, has_short_year, ends_day: false, clock: None, offset: None };
        if let [b'T' | b't', rest @ ..] | [b',', b' ', rest @ ..] | [b' ', rest @ ..] = text {
            text = rest.trim_ascii_start();
            let clock = Clock::take(&mut text, 24)?;
            moment.ends_day = clock.hour == 24;
            (!moment.ends_day || (clock.minute, clock.second, clock.micros) == (0, 0, 0)).then_some(())?;
            moment.clock = Some(Clock { hour: clock.hour % 24, ..clock });
            if !text.is_empty() {
                moment.offset = Some(parse_offset(std::mem::take(&mut text).trim_ascii_start())?);
            }
        }
        text.is_empty().then_some(moment)
    }

    /// Whether it takes a [`DateOrder`] to read it.
    pub(super) fn needs_order(&self) -> bool {
        matches!(self.date, Spelled::Numbers(..))
    }

    /// The date that it spells under `order`, if any. An order that the user did not give must also be
    /// usual for the spelling.
    pub(super) fn day(&self, order: DateOrder, is_given: bool) -> Option<Day> {
        let [year, month, day] = match self.date {
            Spelled::Clear([0, 0, 0]) => return Some([0; 3]),
            Spelled::Clear(day) => day,
            Spelled::Numbers([a, b, c], separator) => {
                let [year, month, day] = match order {
                    DateOrder::Dmy => [c, b, a],
                    DateOrder::Mdy => [c, a, b],
                    DateOrder::Ymd => [a, b, c],
                };
                // `1.2.10` and `10-11-12` are more often versions and codes.
                let is_usual = match separator {
                    b'.' => order == DateOrder::Dmy && year.1 == 4,
                    b'-' => year.1 == 4,
                    _ => true,
                };
                ((is_given || is_usual) && day.1 <= 2).then_some(())?;
                [full_year(year)?, month.0, day.0]
            }
        };
        let date = civil::Date::new(year as i16, month.try_into().ok()?, day.try_into().ok()?).ok()?;
        let date = if self.ends_day { date.tomorrow().ok()? } else { date };
        Some([date.year() as u16, date.month() as u16, date.day() as u16])
    }

    /// Writes it in MySQL's form as a wall-clock time of the zone `to`. Unless it has an offset, it is taken
    /// to be in the zone `from`.
    pub(super) fn write(&self, day: Day, from: &TimeZone, to: &TimeZone, out: &mut Vec<u8>) -> Option<()> {
        let (mut day, mut clock) = (day, self.clock.unwrap_or_default());
        if day != [0; 3] && (self.offset.is_some() || from != to) {
            let date = civil::Date::new(day[0] as i16, day[1] as i8, day[2] as i8).ok()?;
            let local = date.at(clock.hour as i8, clock.minute as i8, clock.second as i8, 0);
            let instant = match self.offset {
                Some(seconds) => Offset::from_seconds(seconds).ok()?.to_timestamp(local),
                None => from.to_timestamp(local),
            };
            let moved = to.to_datetime(instant.ok()?);
            day = [moved.year().try_into().ok()?, moved.month() as u16, moved.day() as u16];
            (clock.hour, clock.minute, clock.second) =
                (moved.hour() as u16, moved.minute() as u16, moved.second() as u16);
        }
        out.clear();
        write!(out, "{:04}-{:02}-{:02}", day[0], day[1], day[2]).ok()?;
        if (clock.hour, clock.minute, clock.second, clock.micros) != (0, 0, 0, 0) {
            out.push(b' ');
            clock.write(out)?;
        }
        Some(())
    }
}

impl Clock {
    pub(super) fn parse(whole: &[u8]) -> Option<Self> {
        let unsigned = whole.strip_prefix(b"-").filter(|rest| rest.last().is_some_and(u8::is_ascii_digit));
        let mut text = unsigned.unwrap_or(whole);
        let mut clock = Self::take(&mut text, MAX_HOURS)?;
        clock.is_negative = unsigned.is_some();
        // Without seconds, `-05:00` is more often the offset of a zone.
        clock.is_doubtful |= clock.is_negative && whole.split(|&byte| byte == b':').count() < 3;
        (text.is_empty() && (clock.hour < MAX_HOURS || clock.micros == 0)).then_some(clock)
    }

    fn take(text: &mut &[u8], max_hour: u16) -> Option<Self> {
        let (hour, digits) =
            take_number(text).filter(|&(hour, digits)| hour <= max_hour && (digits <= 2 || hour >= 100))?;
        let minute = take_sixtieths(text, 59)?;
        let is_doubtful = digits == 1 || (hour, minute) > (24, 0);
        let mut clock = Self { hour, minute, is_doubtful, ..Self::default() };
        if text.starts_with(b":") {
            let second = take_sixtieths(text, if minute == 59 { 60 } else { 59 })?;
            (clock.second, clock.was_leap_second, clock.is_doubtful) = (second.min(59), second == 60, false);
            if let [b'.' | b',', rest @ ..] = text {
                *text = rest;
                let digits = take_digits(text);
                let (kept, excess) = digits.split_at(digits.len().min(6));
                (!kept.is_empty()).then_some(())?;
                clock.is_cut = excess.iter().any(|&digit| digit != b'0');
                clock.fsp = kept.len() as u8;
                clock.micros = value_of(kept) * 10_u32.pow(6 - kept.len() as u32);
            }
        }
        if let [half @ (b'A' | b'a' | b'P' | b'p'), b'M' | b'm', rest @ ..] = text.trim_ascii_start() {
            (1..=12).contains(&hour).then_some(())?;
            clock.hour = hour % 12 + if half.eq_ignore_ascii_case(&b'p') { 12 } else { 0 };
            (clock.is_doubtful, *text) = (false, rest);
        }
        Some(clock)
    }

    /// Appends it in MySQL's form.
    pub(super) fn write(&self, out: &mut Vec<u8>) -> Option<()> {
        let sign = if self.is_negative { "-" } else { "" };
        write!(out, "{sign}{:02}:{:02}:{:02}", self.hour, self.minute, self.second).ok()?;
        if self.micros > 0 {
            write!(out, ".{:06}", self.micros).ok()?;
            while out.pop_if(|last| *last == b'0').is_some() {}
        }
        Some(())
    }
}

/// Whether `text` is a date that PostgreSQL and DuckDB have and MySQL lacks: infinite, BC, or after 9999.
pub(super) fn is_out_of_range(text: &[u8]) -> bool {
    let mut rest = text.strip_prefix(b"-").or(text.strip_prefix(b"+")).unwrap_or(text);
    if rest.eq_ignore_ascii_case(b"infinity") {
        return true;
    }
    let year_digits = take_digits(&mut rest).len();
    is_month_and_day(rest)
        && ((5..=7).contains(&year_digits)
            || (year_digits == 4 && (rest.ends_with(b" BC") || rest[6..].starts_with(b" (BC)"))))
}

/// Whether `text` starts with a day that other months have, such as `2024-02-30`.
pub(super) fn is_past_month_end(text: &[u8]) -> bool {
    let exists = |day: &[u8]| datum::DateTime::parse(&[&text[..8], day].concat()).is_ok();
    text.get(4..).is_some_and(is_month_and_day)
        && matches!(&text[8..10], b"29" | b"30" | b"31")
        && exists(b"28")
        && !exists(&text[8..10])
}

/// Whether `text` is `-MM-DD`, alone or before a time.
fn is_month_and_day(text: &[u8]) -> bool {
    let [b'-', b'0' | b'1', b'0'..=b'9', b'-', b'0'..=b'3', b'0'..=b'9', after @ ..] = text else {
        return false;
    };
    matches!(after, [] | [b' ' | b'T', ..])
}

fn take_date(text: &mut &[u8]) -> Option<Spelled> {
    let skip = |text: &mut &[u8]| {
        *text = &text[text.iter().take(2).take_while(|byte| b" -/.,".contains(byte)).count()..]
    };
    let Some(first) = take_number(text) else {
        let month = take_month(text)?;
        skip(text);
        let (day, _) = take_number(text).filter(|&(_, digits)| digits <= 2)?;
        skip(text);
        let (year, _) = take_number(text).filter(|&(_, digits)| digits == 4)?;
        return Some(Spelled::Clear([year, month, day]));
    };
    if let [separator @ (b'-' | b'/' | b'.'), b'0'..=b'9', ..] = **text {
        *text = &text[1..];
        let second = take_number(text).filter(|&(_, digits)| digits <= 2)?;
        *text = text.strip_prefix(&[separator])?;
        let third = take_number(text)?;
        return Some(match (first.1, third.1) {
            (4, ..=2) => Spelled::Clear([first.0, second.0, third.0]),
            _ => Spelled::Numbers([first, second, third], separator),
        });
    }
    skip(text);
    let month = take_month(text)?;
    skip(text);
    let last = take_number(text)?;
    Some(Spelled::Clear(if first.1 == 4 {
        [first.0, month, last.0]
    } else {
        [full_year(last)?, month, first.0]
    }))
}

/// An English month, in full or abbreviated.
fn take_month(text: &mut &[u8]) -> Option<u16> {
    let (word, rest) = text.split_at(text.iter().take_while(|byte| byte.is_ascii_alphabetic()).count());
    let starts = |month: &&str| {
        month.as_bytes().get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
    };
    *text = rest;
    MONTHS.iter().position(starts).filter(|_| word.len() >= 3).map(|index| index as u16 + 1)
}

/// A number of up to four digits, and their count.
fn take_number(text: &mut &[u8]) -> Option<(u16, usize)> {
    let digits = take_digits(text);
    (1..=4).contains(&digits.len()).then(|| (value_of(digits) as u16, digits.len()))
}

/// A colon and the two digits of minutes or seconds.
fn take_sixtieths(text: &mut &[u8], max: u16) -> Option<u16> {
    *text = text.strip_prefix(b":")?;
    take_number(text).filter(|&(value, digits)| digits == 2 && value <= max).map(|(value, _)| value)
}

fn value_of(digits: &[u8]) -> u32 {
    digits.iter().fold(0, |value, digit| 10 * value + u32::from(digit - b'0'))
}

fn full_year((year, digits): (u16, usize)) -> Option<u16> {
    match digits {
        2 => Some(year + if year < FIRST_SHORT_YEAR % 100 { 2000 } else { 1900 }),
        4 => Some(year),
        _ => None,
    }
}

fn parse_offset(text: &[u8]) -> Option<i32> {
    let (sign, mut rest) = match text {
        b"Z" | b"z" | b"UTC" | b"GMT" => return Some(0),
        [b'+', rest @ ..] => (1, rest),
        [b'-', rest @ ..] => (-1, rest),
        _ => return None,
    };
    // Go writes the zone's abbreviation after the offset, as in `+0100 CET`.
    let is_zone_name = |name: &[u8]| (3..=5).contains(&name.len()) && name.iter().all(u8::is_ascii_uppercase);
    let (hours, minutes, seconds) = match (take_number(&mut rest)?, rest) {
        ((both, 4), []) => (both / 100, both % 100, 0),
        ((both, 4), [b' ', name @ ..]) if is_zone_name(name) => (both / 100, both % 100, 0),
        ((hours, 2), []) => (hours, 0, 0),
        ((hours, 2), _) => {
            let minutes = take_sixtieths(&mut rest, 59)?;
            // Before standard time, the offsets of zones had seconds.
            let seconds = if rest.is_empty() { 0 } else { take_sixtieths(&mut rest, 59)? };
            rest.is_empty().then_some((hours, minutes, seconds))?
        }
        _ => return None,
    };
    (hours < 24 && minutes < 60)
        .then(|| sign * (3600 * i32::from(hours) + 60 * i32::from(minutes) + i32::from(seconds)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_utc(text: &str, order: DateOrder) -> Option<String> {
        let (moment, mut out) = (Moment::parse(text.as_bytes())?, Vec::new());
        moment.write(moment.day(order, false)?, &TimeZone::UTC, &TimeZone::UTC, &mut out)?;
        String::from_utf8(out).ok()
    }

    #[test]
    fn usual_spellings_have_one_plain_form() {
        let days = [
            "2024/1/31",
            "31.01.2024",
            "31/1/24",
            "31-Jan-24",
            "31 January 2024",
            "Jan 31, 2024",
            "2024-Jan-31",
        ];
        for text in days {
            assert_eq!(in_utc(text, DateOrder::Dmy).as_deref(), Some("2024-01-31"), "{text}");
        }
        let moments = [
            "1/31/2024 11:30 PM",
            "2024-02-01T05:00:00+05:30",
            "2024-01-31 18:30-05",
            "2024-01-31 23:30 UTC",
        ];
        for text in moments {
            assert_eq!(in_utc(text, DateOrder::Mdy).as_deref(), Some("2024-01-31 23:30:00"), "{text}");
        }
        assert_eq!(
            in_utc("2024-01-31 12:00:00.250000000 am", DateOrder::Mdy).unwrap(),
            "2024-01-31 00:00:00.25"
        );
    }

    #[test]
    fn near_misses_are_not_dates() {
        let texts =
            ["2023-02-29", "1.2.10", "10-11-12", "2024-01-31 24:01", "2024-01-31 1:00:60", "Ma 1 2024"];
        for (text, order) in texts.into_iter().flat_map(|text| ORDERS.map(|order| (text, order))) {
            assert_eq!(in_utc(text, order), None, "{text}");
        }
    }
}
