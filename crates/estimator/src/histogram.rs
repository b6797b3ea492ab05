//! Point and range estimation from Oracle's and MySQL's kinds of histogram.

use std::ops::Bound;

use datum::SqlType;
use stats_builder::{Bucket, ColumnHistogram, HistogramKind, Scale};

use crate::model::ColumnModel;
use crate::ordinals::Ordinals;

/// A [`ColumnHistogram`] as a [`ColumnModel`].
///
/// | Kind | A bucket's last value | Another value |
/// |---|---|---|
/// | frequency, singleton | its count | none |
/// | top-frequency | its count | the mean of the unlisted values |
/// | hybrid | its count | the mean of its bucket's other values |
/// | equi-height | the mean of its bucket | the same |
///
/// A range gets the buckets that it covers, and by interpolation a part of those that it cuts.
#[derive(Clone, Debug)]
pub struct HistogramModel {
    histogram: ColumnHistogram,
    name: String,
    scale: Scale,
    ordinals: Option<Ordinals>,
    /// For the gap before each bucket, the gap after the last, and the end: how many earlier gaps have
    /// room for a value. Those share the rows that are in no bucket equally.
    open_before: Vec<u32>,
    /// The rows to expect of a value that lies between the extremes but in no bucket.
    unlisted_value: f64,
}

impl HistogramModel {
    /// The model of `histogram`, which is of a column of `sql_type`.
    pub fn new(histogram: ColumnHistogram, sql_type: &SqlType) -> Self {
        let listed: u64 = histogram.buckets.buckets().map(|bucket| bucket.ndv).sum();
        let unlisted_value = match histogram.unlisted_rows() {
            // A sample's buckets end at sampled values, so others may lie between two buckets.
            0 if histogram.sampling_rate < 1.0 && !histogram.kind.lists_values() => {
                histogram.rows_per_other_value()
            }
            rows => rows as f64 / histogram.ndv.saturating_sub(listed).max(1) as f64,
        };
        let mut model = Self {
            name: format!("{} histogram", histogram.kind),
            scale: Scale::of_type(sql_type),
            ordinals: Ordinals::of(sql_type),
            open_before: vec![0],
            unlisted_value,
            histogram,
        };
        for gap in 0..=model.histogram.buckets.len() {
            let is_open = model.gap(gap).is_some_and(|(low, high)| {
                low < high && model.ordinals.and_then(|ordinals| ordinals.steps(low, high)) != Some(1)
            });
            model.open_before.push(model.open_before[gap] + u32::from(is_open));
        }
        model
    }

    /// The histogram.
    pub fn histogram(&self) -> &ColumnHistogram {
        &self.histogram
    }

    /// The known values on either side of the gap before the bucket at `index`.
    fn gap(&self, index: usize) -> Option<(&[u8], &[u8])> {
        let (buckets, (least, greatest)) = (&self.histogram.buckets, self.histogram.extremes.bounds()?);
        let before = index.checked_sub(1).and_then(|previous| buckets.get(previous));
        Some((before.map_or(least, |it| it.upper), buckets.get(index).map_or(greatest, |it| it.lower)))
    }

    /// The rows of a bucket's last value, and those to expect of each of its others.
    fn value_rows(&self, index: usize, bucket: Bucket<'_>) -> (f64, f64) {
        let rows = bucket.cumulative.saturating_sub(self.histogram.buckets.rows_before(index)) as f64;
        let values = bucket.ndv.max(1) as f64;
        match self.histogram.kind {
            HistogramKind::EquiHeight => (rows / values, rows / values),
            _ => (bucket.repeat as f64, (rows - bucket.repeat as f64) / (values - 1.0).max(1.0)),
        }
    }

    /// The rows before `key`, or up to it.
    fn below(&self, key: &[u8], inclusive: bool) -> f64 {
        let buckets = &self.histogram.buckets;
        let index = buckets.locate(key);
        let gap_rows =
            self.histogram.unlisted_rows() as f64 / f64::from(self.open_before[buckets.len() + 1].max(1));
        let [before_gap, after_gap] = [index, index + 1]
            .map(|gap| buckets.rows_before(index) as f64 + gap_rows * f64::from(self.open_before[gap]));
        let Some(bucket) = buckets.get(index).filter(|bucket| bucket.lower <= key) else {
            let part = self.gap(index).map_or(0.0, |(low, high)| self.fraction(low, high, key, inclusive));
            return before_gap + part * (after_gap - before_gap);
        };
        let rows = bucket.cumulative.saturating_sub(buckets.rows_before(index)) as f64;
        let (last, other) = self.value_rows(index, bucket);
        let inside = match inclusive {
            true if key == bucket.upper => rows,
            false if key == bucket.upper => rows - last,
            false if key == bucket.lower => 0.0,
            _ => other + (rows - last - other) * self.fraction(bucket.lower, bucket.upper, key, inclusive),
        };
        after_gap + inside
    }

    /// The fraction of the values strictly between `low` and `high` that lie before `key`, or up to it.
    fn fraction(&self, low: &[u8], high: &[u8], key: &[u8], inclusive: bool) -> f64 {
        let counted = self.ordinals.and_then(|ordinals| {
            let values = Some(ordinals.steps(low, high)? - 1).filter(|&values| values > 0)?;
            Some((ordinals.steps(low, key)? - 1 + i128::from(inclusive)) as f64 / values as f64)
        });
        counted.unwrap_or_else(|| self.scale.fraction(low, high, key)).clamp(0.0, 1.0)
    }
}

impl ColumnModel for HistogramModel {
    fn name(&self) -> &str {
        &self.name
    }

    fn rows(&self) -> f64 {
        self.histogram.rows as f64
    }

    fn nulls(&self) -> f64 {
        self.histogram.nulls as f64
    }

    fn equal(&self, key: &[u8]) -> f64 {
        let index = self.histogram.buckets.locate(key);
        match self.histogram.buckets.get(index).filter(|bucket| bucket.lower <= key) {
            Some(bucket) if key == bucket.upper => self.value_rows(index, bucket).0,
            Some(bucket) => self.value_rows(index, bucket).1,
            None if self.gap(index).is_some_and(|(low, high)| (low..=high).contains(&key)) => {
                self.unlisted_value
            }
            None => 0.0,
        }
    }

    fn range(&self, low: Bound<&[u8]>, high: Bound<&[u8]>) -> f64 {
        let start = match low {
            Bound::Included(key) => self.below(key, false),
            Bound::Excluded(key) => self.below(key, true),
            Bound::Unbounded => 0.0,
        };
        let end = match high {
            Bound::Included(key) => self.below(key, true),
            Bound::Excluded(key) => self.below(key, false),
            Bound::Unbounded => self.rows() - self.nulls(),
        };
        // Interpolation can give a narrow range less than one of its own ends is expected to have.
        let own_end = |bound| match bound {
            Bound::Included(key) if std::ops::RangeBounds::<&[u8]>::contains(&(low, high), &key) => {
                self.equal(key)
            }
            _ => 0.0,
        };
        (end - start).max(own_end(low)).max(own_end(high))
    }
}
