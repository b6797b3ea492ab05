//! An equi-depth histogram of values that arrive in order, built in one pass without knowing how many
//! will come: whenever the buckets run out, neighbours are joined and the depth doubles.
//!
//! This is TiKV's region histogram and TiDB's `SortedBuilder`, and
//! [`append`](SortedHistogram::append) is TiDB's `MergeHistograms`. All counts are exact, but where
//! the bounds fall depends on how the values were split into regions.

use crate::SketchError;

/// One bucket of a [`SortedHistogram`]. Both bounds are inclusive.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SortedBucket {
    /// The first value.
    pub lower: Vec<u8>,
    /// The last value.
    pub upper: Vec<u8>,
    /// The rows in this and all earlier buckets.
    pub cumulative: u64,
    /// The rows equal to `upper`.
    pub repeat: u64,
    /// The distinct values, or 0 if unknown.
    pub ndv: u64,
}

impl SortedBucket {
    /// Puts a bucket together.
    pub fn new(lower: Vec<u8>, upper: Vec<u8>, cumulative: u64, repeat: u64, ndv: u64) -> Self {
        Self { lower, upper, cumulative, repeat, ndv }
    }

    fn absorb(&mut self, next: Self) {
        (self.upper, self.cumulative, self.repeat) = (next.upper, next.cumulative, next.repeat);
        self.ndv = self.ndv.saturating_add(next.ndv);
    }
}

/// A histogram over byte strings, of which it only ever asks whether two are equal.
///
/// ```
/// let mut histogram = sketches::SortedHistogram::new(2);
/// for value in ["a", "b", "b", "c", "d"] {
///     histogram.push(value.as_bytes(), 1);
/// }
/// assert_eq!((histogram.rows(), histogram.ndv(), histogram.buckets().len()), (5, 4, 2));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SortedHistogram {
    max_buckets: usize,
    /// A bucket with this many rows takes no new value.
    depth: u64,
    ndv: u64,
    buckets: Vec<SortedBucket>,
}

impl SortedHistogram {
    /// An empty histogram of up to `max_buckets`. As in TiKV, a limit of 1 can still give two buckets.
    pub fn new(max_buckets: usize) -> Self {
        Self { max_buckets: max_buckets.max(1), depth: 1, ndv: 0, buckets: Vec::new() }
    }

    /// Rebuilds a histogram from its buckets, and checks that their counts agree.
    pub fn from_parts(max_buckets: usize, ndv: u64, buckets: Vec<SortedBucket>) -> Result<Self, SketchError> {
        let mut before = 0;
        for bucket in &buckets {
            let rows = bucket.cumulative.saturating_sub(before);
            if !(1..=rows).contains(&bucket.repeat) || bucket.ndv > rows {
                return Err(SketchError::Malformed("a bucket's counts contradict each other"));
            }
            before = bucket.cumulative;
        }
        if !(buckets.len() as u64..=before).contains(&ndv) {
            return Err(SketchError::Malformed("a histogram's distinct values contradict its buckets"));
        }
        let depth = (before / buckets.len().max(1) as u64).max(1);
        Ok(Self { depth, ndv, buckets, ..Self::new(max_buckets) })
    }

    /// The buckets in order.
    pub fn buckets(&self) -> &[SortedBucket] {
        &self.buckets
    }

    /// The rows in all buckets.
    pub fn rows(&self) -> u64 {
        self.buckets.last().map_or(0, |last| last.cumulative)
    }

    /// The exact number of distinct values.
    pub fn ndv(&self) -> u64 {
        self.ndv
    }

    /// The heap memory held, in bytes.
    pub fn memory(&self) -> usize {
        let bounds = self.buckets.iter().map(|bucket| bucket.lower.capacity() + bucket.upper.capacity());
        self.buckets.capacity() * size_of::<SortedBucket>() + bounds.sum::<usize>()
    }

    /// Adds `count` rows of `value`, which is the last value again or comes after it.
    pub fn push(&mut self, value: &[u8], count: u64) {
        if count == 0 {
            return;
        }
        let cumulative = self.rows().saturating_add(count);
        if let Some(last) = self.buckets.last_mut().filter(|last| last.upper == value) {
            (last.cumulative, last.repeat) = (cumulative, last.repeat.saturating_add(count));
            return;
        }
        self.ndv = self.ndv.saturating_add(1);
        if self.buckets.len() >= self.max_buckets && self.last_is_full() {
            self.halve();
        }
        let is_full = self.last_is_full();
        match self.buckets.last_mut() {
            Some(last) if !is_full => {
                value.clone_into(&mut last.upper);
                (last.cumulative, last.repeat, last.ndv) = (cumulative, count, last.ndv + 1);
            }
            _ => self.buckets.push(SortedBucket::new(value.to_vec(), value.to_vec(), cumulative, count, 1)),
        }
    }

    /// Adds the histogram of the values that follow. They may begin with this one's last value.
    ///
    /// The side whose buckets hold fewer rows is coarsened first. That does not help if a whole side is
    /// smaller than one bucket of the other, so join many histograms in pairs and not one by one.
    pub fn append(&mut self, mut next: Self) -> Result<(), SketchError> {
        let (rows, mut absorbed) = (self.rows(), 0);
        if rows.checked_add(next.rows()).is_none() {
            return Err(SketchError::Malformed("histograms hold more than 2^64 rows"));
        }
        self.ndv += next.ndv;
        if let Some((last, first)) = self.buckets.last_mut().zip(next.buckets.first())
            && last.upper == first.lower
        {
            let mut first = next.buckets.remove(0);
            absorbed = first.cumulative;
            first.cumulative += rows;
            // TiDB forgets the left side's repeats here.
            first.repeat += if first.upper == last.upper { last.repeat } else { 0 };
            first.ndv = first.ndv.saturating_sub(1);
            last.absorb(first);
            self.ndv -= 1;
        }
        next.max_buckets = self.max_buckets;
        self.shrink();
        next.shrink();
        if !self.buckets.is_empty() && !next.buckets.is_empty() {
            let mut own_depth = self.rows() as f64 / self.buckets.len() as f64;
            let mut next_depth = (next.rows() - absorbed) as f64 / next.buckets.len() as f64;
            self.deepen(&mut own_depth, next_depth);
            next.deepen(&mut next_depth, own_depth);
        }
        next.buckets.iter_mut().for_each(|bucket| bucket.cumulative += rows);
        self.buckets.append(&mut next.buckets);
        self.shrink();
        Ok(())
    }

    fn last_is_full(&self) -> bool {
        match &self.buckets[..] {
            [] => true,
            [only] => only.cumulative >= self.depth,
            [.., before, last] => last.cumulative - before.cumulative >= self.depth,
        }
    }

    fn deepen(&mut self, mean_depth: &mut f64, target: f64) {
        while self.buckets.len() > 1 && 2.0 * *mean_depth <= target {
            self.halve();
            *mean_depth *= 2.0;
        }
    }

    fn shrink(&mut self) {
        while self.buckets.len() > self.max_buckets {
            self.halve();
        }
    }

    /// Joins the buckets in pairs. An odd last one stays.
    fn halve(&mut self) {
        let mut buckets = std::mem::take(&mut self.buckets).into_iter();
        while let Some(mut left) = buckets.next() {
            if let Some(right) = buckets.next() {
                left.absorb(right);
            }
            self.buckets.push(left);
        }
        self.depth = self.depth.saturating_mul(2);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Weigher, leading_word};

    fn of(max_buckets: usize, values: impl IntoIterator<Item = u64>) -> SortedHistogram {
        let mut histogram = SortedHistogram::new(max_buckets);
        values.into_iter().for_each(|value| histogram.push(&value.to_be_bytes(), 1));
        histogram
    }

    fn contents(histogram: &SortedHistogram) -> Vec<[u64; 4]> {
        let numbers =
            |b: &SortedBucket| [leading_word(&b.lower), leading_word(&b.upper), b.cumulative, b.repeat];
        histogram.buckets.iter().map(numbers).collect()
    }

    /// TiDB's `LessRowCount` and `EqualRowCount`.
    fn less_and_equal(histogram: &SortedHistogram, value: u64) -> (f64, f64) {
        let mut before = 0.0;
        for [lower, upper, count, repeat] in contents(histogram).into_iter().map(|b| b.map(|n| n as f64)) {
            match value as f64 {
                value if value < lower => return (before, 0.0),
                value if value == upper => return (count - repeat, repeat),
                value if value < upper => {
                    let inside = (value - lower) / (upper - lower) * (count - repeat - before);
                    return (before + inside, histogram.rows() as f64 / histogram.ndv as f64);
                }
                _ => before = count,
            }
        }
        (before, 0.0)
    }

    #[test]
    fn grows_as_in_tikvs_test() {
        let values = [0, 1, 2, 3, 3, 3, 3, 4, 4, 4, 4, 5];
        let after = |len: usize| {
            let histogram = of(3, values[..len].iter().copied());
            (histogram.depth, histogram.ndv, contents(&histogram))
        };
        assert_eq!(after(3), (1, 3, vec![[0, 0, 1, 1], [1, 1, 2, 1], [2, 2, 3, 1]]));
        assert_eq!(after(4), (2, 4, vec![[0, 1, 2, 1], [2, 3, 4, 1]]));
        assert_eq!(after(7), (2, 4, vec![[0, 1, 2, 1], [2, 3, 7, 4]]));
        assert_eq!(after(11), (2, 5, vec![[0, 1, 2, 1], [2, 3, 7, 4], [4, 4, 11, 4]]));
        assert_eq!(after(12), (4, 6, vec![[0, 3, 7, 4], [4, 4, 11, 4], [5, 5, 12, 1]]));
        assert_eq!([1, 2, 3].map(|last| of(1, 1..=last).depth), [1, 2, 4]);
    }

    #[test]
    fn estimates_as_in_tidbs_tests_of_the_sorted_builder() {
        let value = |at: u64| match at {
            0 => 0,
            1..1000 => 2,
            _ => at + u64::from((at - 1000).is_multiple_of(3)) + 2 * u64::from((at - 1000).is_multiple_of(5)),
        };
        let mut values: Vec<u64> = (0..100_000).map(value).collect();
        values.sort_unstable();
        let (repeated, unique) = (of(256, values), of(256, 0..100_000));
        let less = |histogram, value| less_and_equal(histogram, value).0;
        for (histogram, expected) in [(&repeated, [1, 0, 19_999, 4999]), (&unique, [1, 0, 20_000, 5000])] {
            let between = less(histogram, 35_000) - less(histogram, 30_000);
            let found =
                [less_and_equal(histogram, 10_000).1, less(histogram, 0), less(histogram, 20_000), between];
            assert_eq!(found.map(|rows| rows as u64), expected);
        }
        let (below, equal) = less_and_equal(&unique, 1001);
        assert_eq!(((100_000.0 - below - equal) as u64, less(&unique, 99_999) as u64), (98_998, 99_999));
    }

    #[test]
    fn appends_as_in_tidbs_test() {
        let appended = |left: std::ops::Range<u64>, right| {
            let mut histogram = of(256, left);
            histogram.append(of(256, right)).unwrap();
            (histogram.buckets.len(), histogram.ndv, histogram.rows())
        };
        assert_eq!(appended(0..0, 0..1), (1, 1, 1));
        assert_eq!(appended(0..200, 200..400), (200, 400, 400));
        assert_eq!(appended(0..200, 199..399), (200, 399, 400));
    }

    #[test]
    fn every_count_is_exact_wherever_the_values_are_cut() {
        for seed in 0..200 {
            let random = |index| Weigher::new(seed, 0).weight(index);
            let mut values: Vec<u64> = (0..300).map(|index| random(index) % (seed + 1)).collect();
            values.sort_unstable();
            let max_buckets = 1 + random(-1) as usize % 12;
            let mut merged = SortedHistogram::new(max_buckets);
            for region in values.chunks(1 + random(-2) as usize % 90) {
                merged.append(of(max_buckets, region.iter().copied())).unwrap();
            }
            assert!(merged.buckets.len() <= max_buckets);
            for (bucket, [lower, upper, cumulative, repeat]) in merged.buckets.iter().zip(contents(&merged)) {
                let [from, last, to] =
                    [lower, upper, upper + 1].map(|at| values.partition_point(|&value| value < at));
                assert_eq!((cumulative, repeat), (to as u64, (to - last) as u64));
                assert_eq!(bucket.ndv, values[from..to].chunk_by(PartialEq::eq).count() as u64);
            }
            assert_eq!((merged.rows(), merged.ndv), (300, values.chunk_by(PartialEq::eq).count() as u64));
        }
    }

    #[test]
    fn refuses_counts_that_contradict_each_other() {
        let bucket = |cumulative, repeat| SortedBucket::new(vec![1], vec![2], cumulative, repeat, 0);
        assert!(SortedHistogram::from_parts(4, 2, vec![bucket(5, 1), bucket(7, 2)]).is_ok());
        assert!(SortedHistogram::from_parts(4, 2, vec![bucket(5, 1), bucket(4, 1)]).is_err());
        assert!(SortedHistogram::from_parts(4, 2, vec![bucket(5, 1), bucket(7, 3)]).is_err());
        assert!(SortedHistogram::from_parts(4, 9, vec![bucket(5, 1)]).is_err());
    }
}
