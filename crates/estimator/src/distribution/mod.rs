//! All that is known about the values of one column or index, as one cumulative distribution.
//!
//! A *knot* is a value that can be named: a TopN entry, a bucket bound, a sampled value, or one
//! found by probing the counting sketch. It has rows of its own. The rows of the *gap* between two
//! knots are spread evenly. A gap is *closed* if it is known to hold no value.

mod build;
mod frequency;
mod refine;
mod spacing;

use datum::{SqlType, TableSchema};
use sketches::{ByteList, FmSketch};
use stats_builder::{Item, ItemStats};

use self::spacing::Spacing;
use crate::estimate::Source;
use crate::ordinals::Ordinals;
use crate::ranges::{Cut, Piece, Ranges};

/// A column or index with its statistics.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a> {
    pub schema: &'a TableSchema,
    pub item: Item,
    pub stats: &'a ItemStats,
}

impl<'a> Subject<'a> {
    pub(crate) fn sql_type(self) -> Option<&'a SqlType> {
        let Item::Column(offset) = self.item else { return None };
        Some(self.schema.columns()[offset].sql_type())
    }

    /// The rows that were not NULL.
    pub(crate) fn rows(self) -> u64 {
        self.stats.rows() - self.stats.nulls
    }

    fn count_in(self, counts: &FmSketch, key: &[u8], scratch: &mut Vec<u8>) -> Option<u64> {
        // Only a name that is not a member of its ENUM or SET has no hash.
        self.item.hash(self.schema, key, scratch).map_or(Some(0), |hash| counts.count(hash))
    }

    fn count_min(self, key: &[u8]) -> Option<u64> {
        let sketch = self.stats.count_min.as_ref()?;
        let Some(sql_type) = self.sql_type() else { return Some(sketch.estimate(key)) };
        let mut value = Vec::new();
        sql_type.key_to_value_form(key, &mut value).ok().map(|()| sketch.estimate(&value))
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Gap {
    /// The rows before it.
    start: f64,
    rows: f64,
    /// The rows to expect of a value in it, or 0 if it is closed.
    typical: f64,
    /// The open gaps before it.
    open_before: u32,
}

#[derive(Debug)]
pub(crate) struct Distribution {
    knots: ByteList,
    knot_rows: Vec<f64>,
    /// The gap before each knot, and one after the last.
    gaps: Vec<Gap>,
    /// The most rows that a single value in a gap is ever given.
    largest_unnamed: f64,
    /// Whether the sketch's counts are those of the analyzed rows.
    has_counts: bool,
    /// Whether it also holds every value.
    is_counted: bool,
    is_refined: bool,
    spacing: Spacing,
    ordinals: Option<Ordinals>,
}

/// What is known of all the pieces inside a set of ranges, or of all those outside it.
#[derive(Clone, Copy)]
struct Side {
    is_exact: bool,
    /// Whether one of them may hold a value that is no knot.
    is_open: bool,
    has_intervals: bool,
}

/// Where a cut lies.
struct Position {
    rows_below: f64,
    gap_below: usize,
    gap_above: usize,
}

/// The fraction of the non-NULL rows that match.
pub(crate) struct Matched {
    pub selectivity: f64,
    pub source: Source,
}

impl Distribution {
    pub(crate) fn rows(&self) -> f64 {
        self.gaps.last().map_or(0.0, |gap| gap.start)
    }

    pub(crate) fn has_counts(&self) -> bool {
        self.has_counts
    }

    /// Whether the knots are all the values that there are.
    pub(crate) fn is_closed(&self) -> bool {
        !self.has_open_gap(0, self.knots.len())
    }

    pub(crate) fn is_counted(&self) -> bool {
        self.is_counted
    }

    pub(crate) fn extremes(&self) -> (&[u8], &[u8]) {
        (self.knots.get(0), self.knots.get(self.knots.len() - 1))
    }

    /// Each knot with its own rows, and with half the rows of the gaps beside it.
    pub(crate) fn knots(&self) -> impl Iterator<Item = (&[u8], f64, f64)> {
        let beside = self.gaps.windows(2).map(|pair| (pair[0].rows + pair[1].rows) / 2.0);
        self.knots.iter().zip(&self.knot_rows).zip(beside).map(|((key, own), beside)| (key, *own, beside))
    }

    /// The analyzed rows that equal `key`.
    pub(crate) fn point(&self, subject: Subject, key: &[u8]) -> (f64, Source) {
        if let Some(counts) = subject.stats.counts.as_ref().filter(|_| self.has_counts)
            && let Some(count) = subject.count_in(counts, key, &mut Vec::with_capacity(key.len()))
        {
            return (count as f64, Source::ExactCounts);
        }
        match self.knots.binary_search(key) {
            Ok(knot) if subject.stats.top_n.get(key).is_some() => (self.knot_rows[knot], Source::TopN),
            Ok(knot) => (self.knot_rows[knot], self.source()),
            Err(gap) if self.gaps[gap].typical == 0.0 => (0.0, self.source()),
            Err(gap) => match subject.count_min(key) {
                Some(count) => (count as f64, Source::CountMin),
                None if self.ordinals.is_none() => (self.gaps[gap].typical, Source::Frequency),
                None => {
                    let even = self.in_gap(gap, key, true) - self.in_gap(gap, key, false);
                    (self.gaps[gap].typical.max(even), Source::Frequency)
                }
            },
        }
    }

    /// The fraction of the non-NULL rows in `ranges`. That of the complement is 1 minus this.
    pub(crate) fn matched(&self, subject: Subject, ranges: &Ranges) -> Matched {
        let total = self.rows();
        let mut selectivity = 0.0;
        let [mut inside, mut outside] = [Side { is_exact: true, is_open: false, has_intervals: false }; 2];
        let mut point_source = None;
        let mut low = self.position(None, false);
        for piece in ranges.pieces() {
            let high = self.position(piece.high, true);
            let side = if piece.is_inside { &mut inside } else { &mut outside };
            let spread = (high.rows_below - low.rows_below) / total;
            if piece.is_inside {
                selectivity += spread;
            }
            if let Some(key) = piece.point() {
                // What is known of the value replaces its part of the even spread, on either side.
                let (rows, source) = self.point(subject, key);
                let own = rows / total;
                selectivity += if piece.is_inside { own - spread } else { spread - own };
                side.is_exact &= source == Source::ExactCounts;
                point_source = point_source.filter(|_| source == Source::ExactCounts).or(Some(source));
            } else {
                let has_open_gap = self.has_open_gap(low.gap_above, high.gap_below);
                side.is_exact &= self.is_counted && !has_open_gap;
                side.is_open |= has_open_gap;
                side.has_intervals = true;
            }
            low = high;
        }
        let is_exact = inside.is_exact || outside.is_exact;
        let has_intervals = inside.has_intervals && outside.has_intervals;
        if !is_exact && has_intervals {
            // An interval gets at least what any one value in it would. A prefix gets only a usual
            // value, since most are rare and the largest unnamed value of a skewed column is not.
            let prefix = ranges.pieces().find_map(|piece| piece.low).filter(|_| ranges.is_pattern());
            let rows = prefix.map_or(self.largest_unnamed, |prefix| self.one_value_at(subject, &prefix.key));
            let least = (rows / total).min(0.5);
            selectivity = selectivity
                .clamp(least * f64::from(inside.is_open), 1.0 - least * f64::from(outside.is_open));
        }
        let source = match point_source {
            _ if is_exact => Source::ExactCounts,
            Some(source) if !has_intervals => source,
            _ => self.source(),
        };
        Matched { selectivity: selectivity.clamp(0.0, 1.0), source }
    }

    /// The rows that lie in `piece` for certain, and those that may.
    pub(crate) fn bounds(&self, piece: Piece) -> (f64, f64) {
        let (low, high) = (self.position(piece.low, false), self.position(piece.high, true));
        let around = |position: &Position| {
            let gap = self.gaps[position.gap_below];
            if position.gap_below == position.gap_above {
                (gap.start, gap.start + gap.rows.max(gap.typical))
            } else {
                (position.rows_below, position.rows_below)
            }
        };
        let (low, high) = (around(&low), around(&high));
        ((high.0 - low.1).max(0.0), high.1 - low.0)
    }

    /// The rows from `low` to `high`, both included.
    pub(crate) fn between(&self, low: &[u8], high: &[u8]) -> f64 {
        (self.locate(high, true).rows_below - self.locate(low, false).rows_below).max(0.0)
    }

    /// The rows of `key`, or of a usual value beside it if those are more.
    fn one_value_at(&self, subject: Subject, key: &[u8]) -> f64 {
        let usual = self.knots.binary_search(key).err().map_or(0.0, |gap| self.gaps[gap].typical);
        self.point(subject, key).0.max(usual).max(1.0)
    }

    fn source(&self) -> Source {
        match self {
            Self { is_refined: true, .. } => Source::RefinedHistogram,
            _ => Source::Histogram,
        }
    }

    fn has_open_gap(&self, first: usize, last: usize) -> bool {
        first <= last
            && (self.gaps[last].typical > 0.0 || self.gaps[last].open_before > self.gaps[first].open_before)
    }

    fn position(&self, cut: Option<&Cut>, is_end: bool) -> Position {
        let Some(cut) = cut else {
            let gap = if is_end { self.knots.len() } else { 0 };
            return Position { rows_below: self.gaps[gap].start, gap_below: gap, gap_above: gap };
        };
        self.locate(&cut.key, cut.after)
    }

    fn locate(&self, key: &[u8], after: bool) -> Position {
        match self.knots.binary_search(key) {
            Ok(knot) => {
                let gap = self.gaps[knot];
                let rows_below = if after { self.gaps[knot + 1].start } else { gap.start + gap.rows };
                Position { rows_below, gap_below: knot, gap_above: knot + 1 }
            }
            Err(gap) => {
                let rows_below = self.gaps[gap].start + self.in_gap(gap, key, after);
                Position { rows_below, gap_below: gap, gap_above: gap }
            }
        }
    }

    /// The rows of a gap that lie before `key`, or up to it. The outermost gaps have none.
    fn in_gap(&self, gap: usize, key: &[u8], after: bool) -> f64 {
        let rows = self.gaps[gap].rows;
        if rows == 0.0 {
            return 0.0;
        }
        let (low, high) = (self.knots.get(gap - 1), self.knots.get(gap));
        let counted = self.ordinals.and_then(|ordinals| {
            let first = ordinals.ordinal(low)? + 1;
            let values = Some(ordinals.ordinal(high)? - first).filter(|&values| values > 0)?;
            Some((ordinals.ordinal(key)? - first + i128::from(after)) as f64 / values as f64)
        });
        rows * counted.unwrap_or_else(|| self.spacing.fraction(low, high, key)).clamp(0.0, 1.0)
    }
}
