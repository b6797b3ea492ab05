//! Which cells are NULL.
//!
//! Among numbers or dates, `NA` can only mean a missing value. In a text column it may be Namibia's code.
//! There it counts as NULL only if other columns of the table use it for NULL, or if the user says so.

use super::dialect::Cell;

/// The usual spellings of a missing value.
const MARKERS: [&str; 15] = [
    "", "\\N", "NULL", "null", "Null", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "None",
];

/// A set of [`MARKERS`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Markers(pub u32);

impl Markers {
    const EMPTY: Self = Self(1);
    pub(super) const MYSQL: Self = Self(1 << 1);
    const SQL: Self = Self(1 << 2);
    /// Words that people also use as answers.
    const WORDS: Self = Self(1 << 6 | 1 << 14);

    /// The one that `text` is, if any.
    pub(super) fn of(text: &[u8]) -> Option<Self> {
        (text.len() <= 4)
            .then(|| MARKERS.iter().position(|marker| marker.as_bytes() == text))?
            .map(|at| Self(1 << at))
    }

    pub(super) fn texts(self) -> impl Iterator<Item = &'static str> {
        MARKERS.into_iter().enumerate().filter(move |(at, _)| self.0 >> at & 1 == 1).map(|(_, text)| text)
    }
}

/// What a cell of a text column is.
pub(super) enum Verdict {
    Value,
    Null,
    /// The cell could be NULL or a value. The flag says whether it is taken as NULL.
    Guess(Markers, bool),
}

/// The rules for NULL in one table.
#[derive(Clone, Debug)]
pub(super) struct Nulls {
    given: Vec<String>,
    /// The markers that mean NULL in text columns, if the user has given none.
    in_text: Markers,
    /// For each [`bucket`], the lengths of the cells that need a closer look, as bits.
    lengths: Box<[u32; 256]>,
}

impl Nulls {
    /// `in_typed` are the markers seen among numbers and dates, and `anywhere` those seen in any column.
    pub(super) fn new(given: &[String], in_typed: Markers, anywhere: Markers) -> Self {
        let mut in_text = (in_typed.0 & !Markers::WORDS.0) | Markers::MYSQL.0 | Markers::SQL.0;
        // A file with `\N` comes from MySQL, where an empty cell is an empty string. Elsewhere it is NULL.
        if anywhere.0 & Markers::MYSQL.0 == 0 {
            in_text |= Markers::EMPTY.0;
        }
        let mut lengths = Box::new([0; 256]);
        for text in given.iter().map(String::as_str).chain(MARKERS) {
            lengths[bucket(text.as_bytes())] |= 1 << text.len().min(31);
        }
        Self { given: given.to_vec(), in_text: Markers(in_text), lengths }
    }

    /// The markers that count as values in text columns, but would count as NULL if a column of numbers or
    /// dates had them.
    pub(super) fn undecided(&self) -> Markers {
        let decided = self.in_text.0 | Markers::WORDS.0 | Markers::EMPTY.0;
        Markers(if self.given.is_empty() { !decided } else { 0 })
    }

    /// The spellings that were found to mean NULL in text columns. Given ones take their place.
    pub(super) fn detected(&self) -> Markers {
        if self.given.is_empty() { self.in_text } else { Markers::default() }
    }

    /// False if `text` is surely a value.
    #[inline(always)]
    pub(super) fn may_be_null(&self, text: &[u8]) -> bool {
        self.lengths[bucket(text)] >> text.len().min(31) & 1 == 1
    }

    /// Whether a NULL could be mistaken for a number or date, as `-999` could.
    pub(super) fn resemble_values(&self) -> bool {
        self.given.iter().any(|text| text.bytes().any(|byte| byte.is_ascii_digit()))
    }

    pub(super) fn is_given(&self, text: &[u8]) -> bool {
        self.given.iter().any(|given| given.as_bytes() == text)
    }

    /// Whether this trimmed text is NULL in a column that is not text.
    pub(super) fn is_missing(&self, text: &[u8]) -> bool {
        Markers::of(text).is_some() || self.is_given(text)
    }

    pub(super) fn judge_text(&self, cell: Cell<'_>, is_nullable: bool) -> Verdict {
        let marker = Markers::of(cell.text);
        if cell.literal {
            Verdict::Value
        } else if !self.given.is_empty() {
            if self.is_given(cell.text) && (is_nullable || !cell.text.is_empty()) {
                Verdict::Null
            } else {
                Verdict::Value
            }
        } else {
            match marker {
                Some(Markers::MYSQL) => Verdict::Null,
                Some(Markers::EMPTY) if is_nullable && self.in_text.0 & Markers::EMPTY.0 != 0 => {
                    Verdict::Null
                }
                Some(marker) if is_nullable => Verdict::Guess(marker, self.in_text.0 & marker.0 != 0),
                _ => Verdict::Value,
            }
        }
    }
}

/// A small hash of the start of `text`. The first byte alone would not tell `NULL` from common words such as
/// `NONE`.
#[inline(always)]
fn bucket(text: &[u8]) -> usize {
    text.first().zip(text.last()).map_or(0, |(first, last)| usize::from(first.wrapping_add(*last)))
}
