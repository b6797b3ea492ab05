//! Where the new values of one column lie that are beyond the old ones.

use datum::{SqlType, Value};

use super::PERIODS;
use super::axis::Axis;
use crate::distribution::{Distribution, Subject};
use crate::ranges::{Cut, Ranges};

/// The fraction of new rows expected below the least value of a number that follows no order.
const BELOW: f64 = 0.05;
/// The same above the greatest value.
const ABOVE: f64 = 0.25;
/// The same for a date, as time only goes forward.
const LATER: f64 = 0.5;
/// The fraction beyond the end of a column whose values follow the order of the rows.
const APPENDED: f64 = 0.95;
/// A column with this many values is as likely to be a fixed set of codes as an open series.
const CODE_SET: f64 = 20.0;
/// A value is an outlier if the gap before it is this many times as wide as all the values within.
const OUTLIER_GAP: f64 = 2.0;
/// The keys from which the alphabet of a text column is learnt.
const LEARNT_KEYS: usize = 256;

/// What the analyzed values of a column say about the values to come.
pub(crate) struct Trend {
    axis: Axis,
    /// The distance between the ends.
    span: f64,
    ends: [End; 2],
}

/// One end of the old values, outliers aside.
#[derive(Clone, Copy)]
struct End {
    place: f64,
    /// -1 for the low end and 1 for the high end.
    direction: f64,
    /// The fraction of the new rows that lies beyond it, further out in each period.
    appended: f64,
    /// The fraction that lies beyond it in no order.
    scattered: f64,
}

impl Trend {
    pub(crate) fn of(subject: Subject, old: &Distribution) -> Option<Self> {
        let sql_type = subject.sql_type()?;
        let is_date =
            matches!(sql_type, SqlType::Date | SqlType::DateTime { .. } | SqlType::Timestamp { .. });
        // A zero date is a marker, not the start of the series.
        let is_value = |key: &[u8]| !is_date || key.iter().skip(1).any(|&byte| byte != 0);
        let (keys, rows): (Vec<&[u8]>, Vec<f64>) = old
            .knots()
            .filter(|(key, ..)| is_value(key))
            .map(|(key, own, beside)| (key, own + beside))
            .unzip();
        let middle = keys.len() / 4..keys.len() - keys.len() / 4;
        let learnt: Vec<_> =
            keys[middle.clone()].iter().copied().step_by(middle.len() / LEARNT_KEYS + 1).collect();
        let axis = Axis::new(sql_type, &learnt).filter(|_| !keys.is_empty())?;
        let (mut low, mut high) =
            (axis.place(keys[middle.start], false), axis.place(keys[middle.end - 1], true));
        let is_near = |gap: f64, span: f64| gap <= OUTLIER_GAP * span;
        for key in &keys[middle.end..] {
            let place = axis.place(key, true);
            high = if is_near(place - high, high - low) { place } else { break };
        }
        for key in keys[..middle.start].iter().rev() {
            let place = axis.place(key, false);
            low = if is_near(low - place, high - low) { place } else { break };
        }

        let (below, above) = match sql_type {
            SqlType::String { .. } => (0.0, 0.0),
            _ => (BELOW, if is_date { LATER } else { ABOVE }),
        };
        let (open, correlation) = (openness(subject, &rows), subject.stats.correlation);
        let order = correlation.powi(2).min(1.0);
        let end = |place, direction: f64, scattered: f64| End {
            place,
            direction,
            appended: if direction * correlation > 0.0 { open * order * APPENDED } else { 0.0 },
            scattered: open * (1.0 - order) * scattered,
        };
        let (span, ends) = (high - low, [end(low, -1.0, below), end(high, 1.0, above)]);
        (span > 0.0 && span.is_finite()).then_some(Self { axis, span, ends })
    }

    /// The tails of a table that has gained `growth` times its analyzed rows. They end before the
    /// first value that `admits` refuses, as a partition does at its bound.
    pub(crate) fn tails(&self, growth: f64, admits: impl Fn(Option<Value>) -> bool) -> Tails<'_> {
        // At their old density, new values would reach span * growth. Thinning out, they need twice that.
        let reaches =
            || std::iter::successors(Some(2.0 * self.span * growth), |reach| Some(reach * 0.75)).take(24);
        let tail = |end: End| {
            let fits = |reach: &f64| admits(self.axis.value(end.place + end.direction * reach));
            Some((end, reaches().find(fits).filter(|&reach| reach > 0.0)?))
        };
        Tails { axis: &self.axis, tails: self.ends.into_iter().filter_map(tail).collect() }
    }
}

/// From 0 for a few codes or one dominant value, to 1 for an open series. `rows` are those around each knot.
fn openness(subject: Subject, rows: &[f64]) -> f64 {
    let (total, ndv) = (rows.iter().sum::<f64>(), subject.stats.ndv.value.max(1) as f64);
    let listed = subject.stats.top_n.iter().map(|(_, count)| count as f64 / total);
    // The inverse of the chance that two rows share a value is the effective number of values.
    let collision = listed.map(|fraction| fraction * fraction).sum::<f64>().clamp(ndv.recip(), 1.0);
    let others = collision.recip() - 1.0;
    others / (others + CODE_SET)
}

/// The new values beyond the old ends, which thin out linearly with distance.
pub(crate) struct Tails<'a> {
    axis: &'a Axis,
    /// Each end, and how far beyond it the new values reach.
    tails: Vec<(End, f64)>,
}

impl Tails<'_> {
    /// The fraction of the new rows that lies in the tails.
    pub(crate) fn weight(&self) -> f64 {
        self.tails.iter().map(|(end, _)| end.appended + end.scattered).sum()
    }

    /// For each period, the fraction of its rows that lies in the tails and within `ranges`.
    pub(crate) fn within(&self, ranges: &Ranges) -> [f64; PERIODS] {
        let mut periods = [0.0; PERIODS];
        for piece in ranges.inside() {
            let place =
                |cut: Option<&Cut>, open| cut.map_or(open, |cut| self.axis.place(&cut.key, cut.after));
            let bounds = [place(piece.low, f64::NEG_INFINITY), place(piece.high, f64::INFINITY)];
            for &(end, reach) in &self.tails {
                let quantile = |place: f64| {
                    1.0 - (1.0 - (end.direction * (place - end.place) / reach).clamp(0.0, 1.0)).powi(2)
                };
                let [first, last] = bounds.map(quantile);
                for (period, fraction) in periods.iter_mut().enumerate() {
                    let own = |quantile: f64| (quantile * PERIODS as f64 - period as f64).clamp(0.0, 1.0);
                    *fraction +=
                        end.scattered * (last - first).abs() + end.appended * (own(last) - own(first)).abs();
                }
            }
        }
        periods
    }

    /// Values that stand for the tails in one period, each with the fraction of the period's rows
    /// that it stands for. Text has none.
    pub(crate) fn witnesses(&self, period: usize) -> impl Iterator<Item = (Value, f64)> {
        self.tails.iter().flat_map(move |&(end, reach)| {
            let witness = move |quantile: f64, weight: f64| {
                let distance = reach * (1.0 - (1.0 - quantile).sqrt());
                Some((self.axis.value(end.place + end.direction * distance)?, weight / PERIODS as f64))
            };
            let steps = (0..PERIODS).map(|step| (step as f64 + 0.5) / PERIODS as f64);
            steps
                .flat_map(move |step| {
                    [
                        witness((period as f64 + step) / PERIODS as f64, end.appended),
                        witness(step, end.scattered),
                    ]
                })
                .flatten()
        })
    }
}
