//! What the row sample adds to a histogram: the values inside each bucket, and how they cluster.

use stats_builder::Bucket;

use super::Subject;
use super::frequency::Frequencies;
use super::spacing::Spacing;
use crate::sample::Ranked;

/// The buckets on either side whose values count as a bucket's neighbours.
const NEIGHBOURS: usize = 4;
/// With this many known counts, the neighbours weigh as much as the column's average. The mean of
/// 20 counts that vary by their own size is good to about a fifth.
const EVEN_WEIGHT: f64 = 20.0;
/// A neighbourhood differs from the column only by more than this many standard errors. Chance does
/// that in one of 370, so in less than one neighbourhood of a histogram.
const SIGNIFICANT: f64 = 3.0;
/// Kolmogorov's statistic exceeds this once in 100 times.
const KOLMOGOROV_LIMIT: f64 = 1.63;

pub(super) struct Refinement<'a> {
    subject: Subject<'a>,
    column: &'a Ranked,
    rate: f64,
    by_hits: Box<dyn Fn(usize) -> f64>,
    /// For each bucket, how much more frequent its values are than the column's.
    local: Vec<f64>,
}

impl<'a> Refinement<'a> {
    pub(super) fn new(subject: Subject<'a>, column: &'a Ranked, rate: f64, known: &mut Frequencies) -> Self {
        let by_hits = Box::new(known.by_hits(column.rows(), rate));
        let mut refinement = Self { subject, column, rate, by_hits, local: Vec::new() };
        // Weighing each sampled value by its chance to be sampled undoes the bias towards frequent ones.
        let weighed = |bucket| {
            let counts = refinement.unlisted(bucket).filter_map(|(key, _)| known.exact(key));
            let weigh = |count| (count, 1.0 / (1.0 - refinement.chance_to_miss(count)));
            counts.filter(|&count| count > 0.0).map(weigh).collect()
        };
        let buckets: Vec<Vec<(f64, f64)>> = subject.stats.histogram.buckets().map(weighed).collect();
        let (overall, _) = mean_count(&buckets);
        let local = |index: usize| {
            let near = &buckets[index.saturating_sub(NEIGHBOURS)..buckets.len().min(index + NEIGHBOURS + 1)];
            let (seen, (mean, error)) = (near.iter().map(Vec::len).sum::<usize>() as f64, mean_count(near));
            let is_different = seen > 0.0 && (mean / overall).ln().abs() > SIGNIFICANT * error;
            if is_different { (mean / overall).powf(seen / (seen + EVEN_WEIGHT)) } else { 1.0 }
        };
        refinement.local = (0..buckets.len()).map(local).collect();
        refinement
    }

    /// The rows to expect of an unsampled value in the bucket at `index`.
    pub(super) fn typical(&self, index: usize) -> f64 {
        ((self.by_hits)(0) * self.local[index]).max(1.0)
    }

    /// The rows to expect of a value with `hits` in the bucket at `index`.
    pub(super) fn rows(&self, index: usize, hits: usize) -> f64 {
        if self.stands_out(hits) { (self.by_hits)(hits) } else { self.typical(index).max(hits as f64) }
    }

    /// Whether so many hits at least double what to expect of a value.
    pub(super) fn stands_out(&self, hits: usize) -> bool {
        (self.by_hits)(hits) >= 2.0 * (self.by_hits)(0)
    }

    /// The rows of unsampled values that a sampled one of `rows` stands for (Horvitz and Thompson, 1952).
    pub(super) fn missed_beside(&self, rows: f64) -> f64 {
        let missed = self.chance_to_miss(rows.max(1.0));
        rows * missed / (1.0 - missed)
    }

    /// The sampled values of `bucket` that the TopN list lacks, with their hits.
    pub(super) fn unlisted(&self, bucket: Bucket) -> impl Iterator<Item = (&'a [u8], usize)> + use<'a> {
        let top_n = &self.subject.stats.top_n;
        self.column.between(bucket.lower, bucket.upper).filter(|(key, _)| top_n.get(key).is_none())
    }

    /// Whether the sampled values of `bucket` could be evenly spread, in which case interpolation
    /// has less noise than they do. Kolmogorov's test finds a slope, and Greenwood's finds clusters.
    pub(super) fn is_even(&self, bucket: Bucket, spacing: &Spacing) -> bool {
        let place = |(key, _)| spacing.fraction(bucket.lower, bucket.upper, key);
        let places: Vec<f64> = self.unlisted(bucket).map(place).collect();
        if places.len() < 3 {
            return true;
        }
        let spacings = (places.len() - 1) as f64;
        let drift = places.iter().enumerate().map(|(rank, place)| (place - rank as f64 / spacings).abs());
        let squares: f64 = places.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum();
        // For even values, n times the sum of squares has mean 2 and deviation 2 / sqrt(n).
        drift.fold(0.0, f64::max) * spacings.sqrt() <= KOLMOGOROV_LIMIT
            && squares * spacings <= 2.0 + 3.0 * 2.0 / spacings.sqrt()
    }

    fn chance_to_miss(&self, rows: f64) -> f64 {
        (1.0 - self.rate).powf(rows).min(1.0 - f64::EPSILON)
    }
}

/// The weighted mean of pairs of a count and a weight, and its standard error as a fraction of itself.
fn mean_count(buckets: &[Vec<(f64, f64)>]) -> (f64, f64) {
    let pairs = || buckets.iter().flatten();
    let rows: f64 = pairs().map(|(count, weight)| count * weight).sum();
    let mean = rows / pairs().map(|(_, weight)| weight).sum::<f64>();
    let squares: f64 = pairs().map(|(count, weight)| (weight * (count - mean)).powi(2)).sum();
    (mean, squares.sqrt() / rows)
}
