//! Bounds for buckets where a column had no values.

use datum::{DateTime, SqlType, Value};
use stats_builder::next_key;

use crate::distribution::{Distribution, Subject};
use crate::ordinals::Ordinals;
use crate::ranges::{Cut, Piece, Ranges};

const MICROS_PER_SECOND: f64 = 1e6;
/// Below this correlation, new rows are expected to have ever smaller values.
const DESCENDING: f64 = -0.5;

/// The least and the greatest key of a bucket.
pub(super) type Span = (Vec<u8>, Vec<u8>);

/// A column's possible values, and where on them its rows were.
pub(super) struct Line<'a> {
    subject: Subject<'a>,
    sql_type: &'a SqlType,
    ordinals: Option<Ordinals>,
    least: &'a [u8],
    greatest: &'a [u8],
}

impl<'a> Line<'a> {
    pub(super) fn new(subject: Subject<'a>, old: &'a Distribution) -> Option<Self> {
        let (sql_type, named) = (subject.sql_type()?, old.extremes());
        let (least, greatest) = subject.stats.extremes.bounds().unwrap_or(named);
        let (least, greatest) = (least.min(named.0), greatest.max(named.1));
        Some(Self { subject, sql_type, ordinals: Ordinals::of(sql_type), least, greatest })
    }

    /// The parts of `ranges` past the old values. An open one ends where `rows` would at the old density.
    pub(super) fn beyond(&self, ranges: &Ranges, rows: u64) -> Vec<Span> {
        let width = self.distance(self.least, self.greatest).unwrap_or(0.0);
        let reach = width * rows as f64 / self.subject.rows() as f64;
        let (top, bottom) = (
            Cut { key: self.greatest.to_vec(), after: true },
            Cut { key: self.least.to_vec(), after: false },
        );
        let part = |piece: Piece| {
            if piece.high.is_none_or(|high| *high > top) {
                let low = piece.low.map_or(&top, |low| low.max(&top));
                let end = piece.high.is_none().then(|| self.shift(&low.key, reach)).flatten();
                let end = end.map(|key| Cut { key, after: true });
                return self.span(Piece { low: Some(low), high: piece.high.or(end.as_ref()), ..piece });
            }
            // A range that holds old values too has more likely gained rows among them than below.
            let high =
                piece.high.filter(|&high| *high <= bottom || self.subject.stats.correlation < DESCENDING)?;
            let high = high.min(&bottom);
            let start =
                piece.low.is_none().then(|| self.shift(&high.key, -reach.max(f64::MIN_POSITIVE))).flatten();
            let start = start.map(|key| Cut { key, after: false });
            self.span(Piece { low: piece.low.or(start.as_ref()), high: Some(high), ..piece })
        };
        ranges.inside().filter_map(part).collect()
    }

    /// The first and the last value in `piece`. Where one cannot be named, the other stands for both.
    pub(super) fn span(&self, piece: Piece) -> Option<Span> {
        let first = piece.low.and_then(|Cut { key, after }| match after {
            true => next_key(self.subject.schema, self.subject.item, key),
            false => Some(key.clone()),
        });
        let last = piece.high.and_then(|Cut { key, after }| match after {
            true => Some(key.clone()),
            false => self.shift(key, -f64::MIN_POSITIVE),
        });
        let is_inside = |key: &Vec<u8>| {
            let place = (&key[..], false);
            piece.low.is_none_or(|low| (&low.key[..], low.after) <= place)
                && piece.high.is_none_or(|high| place < (&high.key[..], high.after))
                && self.sql_type.read_key(key).is_ok()
        };
        let (first, last) = (first.filter(is_inside), last.filter(is_inside));
        Some((first.clone().or(last.clone())?, last.or(first)?))
    }

    /// The distinct values to expect among `rows` in `span`: at least 1.
    pub(super) fn values(&self, (lower, upper): &Span, rows: f64) -> f64 {
        let possible = match self.ordinals.and_then(|ordinals| ordinals.steps(lower, upper)) {
            _ if lower == upper => 1.0,
            Some(steps) => steps as f64 + 1.0,
            None => f64::INFINITY,
        };
        let usual = rows * self.subject.stats.ndv.value as f64 / self.subject.rows() as f64;
        usual.round().max(2.0).min(possible).min(rows.floor()).max(1.0)
    }

    fn distance(&self, low: &[u8], high: &[u8]) -> Option<f64> {
        if let Some(ordinals) = self.ordinals {
            return ordinals.steps(low, high).map(|steps| steps as f64);
        }
        let number = |key| match self.sql_type.read_key(key).ok()? {
            Value::Float(number) => Some(number),
            Value::DateTime(time) if !time.has_zero_part() => {
                Some(time.unix_micros() as f64 / MICROS_PER_SECOND)
            }
            _ => None,
        };
        Some(number(high)? - number(low)?)
    }

    /// The value at least `distance` from `key`, if the column can hold it.
    fn shift(&self, key: &[u8], distance: f64) -> Option<Vec<u8>> {
        let (steps, mut shifted) = (distance.abs().ceil().copysign(distance), Vec::new());
        let value = match (self.ordinals, self.sql_type.read_key(key).ok()?) {
            (Some(ordinals), _) => {
                let ordinal = ordinals.ordinal(key)?.checked_add(steps as i128)?;
                i64::try_from(ordinal).ok()?;
                ordinals.write_key(ordinal, &mut shifted);
                (ordinals.ordinal(&shifted) == Some(ordinal))
                    .then(|| self.sql_type.read_key(&shifted).ok())??
            }
            (None, Value::Float(number)) if distance < 0.0 => {
                Value::Float((number + distance).min(number.next_down()))
            }
            (None, Value::Float(number)) => Value::Float(number + distance),
            (None, Value::DateTime(time)) if !time.has_zero_part() => {
                let micros = time.unix_micros().checked_add((steps * MICROS_PER_SECOND) as i64)?;
                Value::DateTime(DateTime::from_unix_micros(micros).ok()?)
            }
            _ => return None,
        };
        shifted.clear();
        self.sql_type.write_key(&self.sql_type.coerce(&value).ok()?, &mut shifted).ok()?;
        (shifted != key).then_some(shifted)
    }
}
