//! How far statistics are from the truth.

use datum::TableSchema;
use serde::Serialize;
use sources::ExactCounts;
use stats_builder::{Item, ItemStats, Scale};

/// The errors of one column's statistics. Each is `None` where it has nothing to measure.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Accuracy {
    /// The estimated number of distinct values.
    pub ndv: u64,
    /// The true number.
    pub true_ndv: u64,
    /// The share of the truly frequent values that the TopN list has. Those are the values that a
    /// list of the given size must hold, ties aside, and that have over twice the mean rows per value.
    pub top_n_recall: Option<f64>,
    /// The mean relative error of the TopN counts.
    pub top_n_count_error: Option<f64>,
    /// The standard deviation of the true rows per bucket, over their mean. 0 is perfectly even.
    pub bucket_variation: Option<f64>,
    /// The greatest error of any range's estimate, as a share of the table's rows.
    pub worst_range_error: f64,
}

impl Accuracy {
    /// Compares the statistics of the column at `offset`, made with TopN size `top_n`, with its `truth`.
    pub fn of(
        schema: &TableSchema,
        offset: usize,
        stats: &ItemStats,
        top_n: usize,
        truth: &ExactCounts,
    ) -> Self {
        let mut frequent = truth.most_frequent(top_n + 1);
        let runner_up = frequent.get(top_n).map_or(0, |(_, rows)| *rows);
        let present = truth.rows() - truth.nulls();
        frequent.retain(|(_, rows)| {
            *rows > runner_up && u128::from(*rows) * u128::from(truth.ndv()) > 2 * u128::from(present)
        });
        let count_error = |(key, rows): (&[u8], u64)| {
            let true_rows = truth.rows_equal(key);
            rows.abs_diff(true_rows) as f64 / true_rows.max(1) as f64
        };

        let mut depths = vec![0.0; stats.histogram.len()];
        for (key, rows) in truth.iter().filter(|(key, _)| stats.top_n.get(key).is_none()) {
            let bucket = stats.histogram.locate(key).min(depths.len().saturating_sub(1));
            depths.get_mut(bucket).into_iter().for_each(|depth| *depth += rows as f64);
        }
        let variation = |mean_depth: f64| {
            Some(mean(depths.iter().map(|depth| (depth / mean_depth - 1.0).powi(2)))?.sqrt())
        };
        Self {
            ndv: stats.ndv.value,
            true_ndv: truth.ndv(),
            top_n_recall: mean(frequent.iter().map(|(key, _)| f64::from(stats.top_n.get(key).is_some()))),
            top_n_count_error: mean(stats.top_n.iter().map(count_error)),
            bucket_variation: mean(depths.iter().copied()).filter(|&depth| depth > 0.0).and_then(variation),
            worst_range_error: worst_range_error(&Scale::of(schema, Item::Column(offset)), stats, truth),
        }
    }
}

/// A range's error is the difference of the errors of "rows below" at its two ends, so the worst is
/// the spread of that error over all values. Buckets are interpolated as TiDB does.
fn worst_range_error(scale: &Scale, stats: &ItemStats, truth: &ExactCounts) -> f64 {
    let mut listed = stats.top_n.iter().peekable();
    let (mut listed_below, mut true_below) = (0, 0);
    let (mut least, mut most) = (0.0f64, 0.0f64);
    for (key, rows) in truth.iter() {
        while let Some((_, count)) = listed.next_if(|(other, _)| *other < key) {
            listed_below += count;
        }
        let index = stats.histogram.locate(key);
        let before = stats.histogram.rows_before(index);
        let inside = stats.histogram.get(index).filter(|bucket| key >= bucket.lower).map_or(0.0, |bucket| {
            let share =
                if key == bucket.upper { 1.0 } else { scale.fraction(bucket.lower, bucket.upper, key) };
            share * bucket.cumulative.saturating_sub(before + bucket.repeat) as f64
        });
        let error = (listed_below + before) as f64 + inside - true_below as f64;
        (least, most) = (least.min(error), most.max(error));
        true_below += rows;
    }
    let at_end = (stats.top_n.rows() + stats.histogram.rows()) as f64 - true_below as f64;
    (most.max(at_end) - least.min(at_end)) / truth.rows().max(1) as f64
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}
