//! How far statistics are from the truth.

use std::collections::VecDeque;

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
    /// The share of the truly frequent values that are in the TopN list. A value is truly frequent if a list
    /// of the given size must hold it, however ties are broken, and it has over twice the mean rows per
    /// value.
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

        let depths = true_depths(stats, truth);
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

/// The true rows of each bucket, less those of listed values. The last also takes all rows above it.
fn true_depths(stats: &ItemStats, truth: &ExactCounts) -> Vec<f64> {
    let Some(last) = stats.histogram.len().checked_sub(1) else { return Vec::new() };
    let up_to = stats.histogram.buckets().take(last).map(|bucket| bucket.upper);
    let up_to = up_to.map(|upper| truth.rows_below(upper) + truth.rows_equal(upper));
    let ends: Vec<u64> = [0].into_iter().chain(up_to).chain([truth.rows() - truth.nulls()]).collect();
    let mut depths: Vec<f64> = ends.windows(2).map(|ends| ends[1] as f64 - ends[0] as f64).collect();
    for (key, _) in stats.top_n.iter() {
        depths[stats.histogram.locate(key).min(last)] -= truth.rows_equal(key) as f64;
    }
    depths
}

/// The rows below one of the true values.
#[derive(Clone, Copy)]
struct Below {
    rank: usize,
    estimated: f64,
    actual: f64,
}

/// A range's error is the difference of the errors of "rows below" at its two ends, so the worst is
/// the spread of that error over all values.
fn worst_range_error(scale: &Scale, stats: &ItemStats, truth: &ExactCounts) -> f64 {
    let estimate = rows_below(scale, stats);
    let at = |rank: usize| {
        let (key, actual) = truth.at_rank(rank);
        Below { rank, estimated: estimate(key), actual: actual as f64 }
    };
    let at_end = (stats.top_n.rows() + stats.histogram.rows()) as f64 - (truth.rows() - truth.nulls()) as f64;
    let (mut least, mut most) = (at_end.min(0.0), at_end.max(0.0));
    let mut spans: VecDeque<_> =
        (truth.ndv() as usize).checked_sub(1).map(|last| [at(0), at(last)]).into_iter().collect();
    while let Some([low, high]) = spans.pop_front() {
        for error in [low, high].map(|below| below.estimated - below.actual) {
            (least, most) = (least.min(error), most.max(error));
        }
        // The estimate and the true count both only rise. That bounds the error between two values, so most
        // spans can be skipped.
        let may_widen = high.estimated - low.actual > most || low.estimated - high.actual < least;
        if may_widen && high.rank - low.rank > 1 {
            let middle = at(low.rank.midpoint(high.rank));
            spans.extend([[low, middle], [middle, high]]);
        }
    }
    (most - least) / truth.rows().max(1) as f64
}

/// Estimates the rows below a key. Buckets are interpolated as TiDB does.
fn rows_below(scale: &Scale, stats: &ItemStats) -> impl Fn(&[u8]) -> f64 {
    let (mut listed, mut total) = (Vec::new(), 0);
    for (key, count) in stats.top_n.iter() {
        listed.push((key, total));
        total += count;
    }
    move |key| {
        let next_listed = listed.get(listed.partition_point(|(other, _)| *other < key));
        let index = stats.histogram.locate(key);
        let before = stats.histogram.rows_before(index);
        let inside = stats.histogram.get(index).filter(|bucket| key >= bucket.lower).map_or(0.0, |bucket| {
            let share =
                if key == bucket.upper { 1.0 } else { scale.fraction(bucket.lower, bucket.upper, key) };
            share * bucket.cumulative.saturating_sub(before + bucket.repeat) as f64
        });
        (next_listed.map_or(total, |(_, below)| *below) + before) as f64 + inside
    }
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

#[cfg(test)]
mod tests {
    use sources::{SimulationSpec, simulate};

    use super::*;
    use crate::{Analysis, Options, Store};

    #[test]
    fn shortcuts_give_what_a_look_at_every_value_gives() {
        let table = simulate(&SimulationSpec::default().with_rows(6000).with_partitions(0)).unwrap();
        let store = Store::in_memory().unwrap();
        Analysis::of(table.clone()).options(Options::default().samples(900).buckets(20)).run(&store).unwrap();
        for (item, stats) in store.read().unwrap().stats("simulated", None).unwrap().unwrap().items() {
            let Item::Column(offset) = item else { continue };
            let (truth, scale) = (ExactCounts::of(&*table, offset).unwrap(), Scale::of(table.schema(), item));
            let estimate = rows_below(&scale, stats);
            let (mut depths, mut least, mut most) = (vec![0.0; stats.histogram.len()], 0.0f64, 0.0f64);
            for (key, rows) in truth.iter() {
                let error = estimate(key) - truth.rows_below(key) as f64;
                (least, most) = (least.min(error), most.max(error));
                if stats.top_n.get(key).is_none() {
                    depths[stats.histogram.locate(key).min(stats.histogram.len() - 1)] += rows as f64;
                }
            }
            assert_eq!(true_depths(stats, &truth), depths);
            assert_eq!(worst_range_error(&scale, stats, &truth), (most - least) / 6000.0);
        }
    }
}
