//! The conversions that lose something or rest on a guess, gathered for notes as scans meet them.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

use super::list;
use super::reading::Reading;
use super::temporal::FIRST_SHORT_YEAR;
use crate::files::RowTally;

#[derive(Clone, Copy, Debug)]
pub(super) enum Conversion {
    Thousands,
    Currency,
    Brackets,
    TrailingMinus,
    RoundedDigits,
    CutFraction,
    LeapSecond,
}

impl Conversion {
    const ALL: [Self; 7] = [
        Self::Thousands,
        Self::Currency,
        Self::Brackets,
        Self::TrailingMinus,
        Self::RoundedDigits,
        Self::CutFraction,
        Self::LeapSecond,
    ];

    fn note(self, names: &str) -> String {
        match self {
            Self::Thousands => {
                format!("In {names}, commas group thousands; option `decimal_mark` overrides this.")
            }
            Self::Currency => format!("The currency sign in {names} is dropped."),
            Self::Brackets => format!("In {names}, a number in brackets is read as negative."),
            Self::TrailingMinus => format!("In {names}, a number with a minus after it is read as negative."),
            Self::RoundedDigits => format!("In {names}, numbers are rounded to the 17 digits of a DOUBLE."),
            Self::CutFraction => format!("In {names}, fractions of a second are cut to microseconds."),
            Self::LeapSecond => format!("In {names}, a leap second is read as the second before it."),
        }
    }
}

/// The lossy or guessed conversions that have occurred in one column.
#[derive(Debug, Default)]
pub(super) struct Conversions {
    kinds: AtomicU32,
    /// The years that were written with two digits, as bits from [`FIRST_SHORT_YEAR`] on.
    short_years: [AtomicU64; 2],
    /// The rows whose value MySQL cannot hold.
    pub unrepresentable: RowTally,
}

impl Conversions {
    /// Records `conversion` if it `happened`. It reads before it writes, so that threads do not keep taking
    /// the cache line from each other.
    pub(super) fn record_if(&self, happened: bool, conversion: Conversion) {
        if happened && !self.has(conversion) {
            self.kinds.fetch_or(1 << conversion as u32, Relaxed);
        }
    }

    fn has(&self, conversion: Conversion) -> bool {
        self.kinds.load(Relaxed) >> conversion as u32 & 1 == 1
    }

    pub(super) fn record_short_year(&self, year: u16) {
        let bit = usize::from(year.saturating_sub(FIRST_SHORT_YEAR));
        if let Some(word) = self.short_years.get(bit / 64).filter(|_| !self.has_short_year(year)) {
            word.fetch_or(1 << (bit % 64), Relaxed);
        }
    }

    fn has_short_year(&self, year: u16) -> bool {
        let bit = usize::from(year.saturating_sub(FIRST_SHORT_YEAR));
        self.short_years.get(bit / 64).is_some_and(|word| word.load(Relaxed) >> (bit % 64) & 1 == 1)
    }
}

/// A sentence for each kind of conversion that has occurred in these columns.
pub(super) fn notes(readings: &[Reading]) -> Vec<String> {
    let names_where = |test: &dyn Fn(&Conversions) -> bool| {
        let found = readings.iter().filter(|reading| test(&reading.conversions));
        let names: Vec<String> = found.map(|reading| reading.column.name().to_owned()).collect();
        (!names.is_empty()).then(|| list(&names))
    };
    let note = |kind: Conversion| names_where(&|found| found.has(kind)).map(|names| kind.note(&names));
    let mut notes: Vec<String> = Conversion::ALL.into_iter().filter_map(note).collect();

    let years = FIRST_SHORT_YEAR..FIRST_SHORT_YEAR + 100;
    if let Some(names) = names_where(&|found| years.clone().any(|year| found.has_short_year(year))) {
        let occurs = |&year: &u16| readings.iter().any(|reading| reading.conversions.has_short_year(year));
        let found: Vec<u16> = years.clone().filter(occurs).collect();
        let describe = |century: &[u16]| match *century {
            [first, .., last] => format!("{:02} to {:02} as {first} to {last}", first % 100, last % 100),
            _ => format!("{:02} as {}", century[0] % 100, century[0]),
        };
        let centuries: Vec<String> =
            found.chunk_by(|left, right| left / 100 == right / 100).map(describe).collect();
        notes
            .push(format!("In {names}, two-digit years are read as in MySQL: {}.", centuries.join(", and ")));
    }
    notes
}
