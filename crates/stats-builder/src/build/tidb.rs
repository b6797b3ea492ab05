//! TiDB 8.5's `BuildHistAndTopN`, including the way that it truncates numbers.
//!
//! It differs only where TiDB loses rows. The last bucket gets the rows that truncation dropped. If the
//! TopN list would leave rows without a bucket, it gives up an entry (as late 8.5 releases do) or
//! absorbs those rows.

use super::{BuildOptions, Runs};
use crate::{Bucket, Histogram, TopN};

/// TiDB prunes the TopN list only when it has this size.
pub(super) const DEFAULT_TOP_N: usize = 100;

/// `rows` leaves out `nulls`.
pub(super) fn build(
    runs: &Runs,
    rows: u64,
    nulls: u64,
    ndv: u64,
    options: &BuildOptions,
) -> (TopN, Histogram) {
    let factor = rows as f64 / runs.sampled as f64;
    let prunes = options.top_n == DEFAULT_TOP_N;
    let mut listed = most_frequent(&runs.counts, options.top_n, if prunes && factor > 1.0 { 2 } else { 1 });
    if prunes {
        let counts: Vec<u64> = listed.iter().map(|&run| runs.counts[run].into()).collect();
        listed.truncate(kept_by_pruning(&counts, ndv, nulls, runs.sampled, rows));
    }
    if listed.len() == runs.len() && runs.len() > 1 && ndv > runs.len() as u64 {
        listed.pop();
    }

    let mut counts: Vec<u64> =
        listed.iter().map(|&run| (f64::from(runs.counts[run]) * factor) as u64).collect();
    let mut rest = rows.saturating_sub(counts.iter().sum());
    if listed.len() == runs.len() {
        counts[0] += std::mem::take(&mut rest);
    }
    let top_n: TopN = listed.iter().map(|&run| runs.keys.get(run)).zip(counts).collect();
    let mut remaining = runs.counts.clone();
    listed.iter().for_each(|&run| remaining[run] = 0);
    let rest_ndv = ndv.saturating_sub(listed.len() as u64).max(1);
    (top_n, histogram(runs, &remaining, rest, rest_ndv, options.buckets))
}

/// The runs with the greatest counts, greatest first. Ties are broken as in TiDB: a later run goes ahead of
/// earlier ones with the same count, but enters a full list only if its count is above the last entry's.
fn most_frequent(counts: &[u32], limit: usize, least: u32) -> Vec<usize> {
    // The list is kept with the least frequent first, so that a run with the same count as many others
    // is inserted after them.
    let mut listed = std::collections::VecDeque::<usize>::new();
    for (run, &count) in counts.iter().enumerate() {
        let is_full = listed.len() >= limit;
        if count < least || (is_full && listed.front().is_none_or(|&last| count <= counts[last])) {
            continue;
        }
        if is_full {
            listed.pop_front();
        }
        listed.insert(listed.partition_point(|&other| counts[other] <= count), run);
    }
    listed.into_iter().rev().collect()
}

/// How many of the descending sample `counts` stand two standard deviations above the rest's mean.
fn kept_by_pruning(counts: &[u64], ndv: u64, nulls: u64, sampled: u64, rows: u64) -> usize {
    if rows <= 1 || counts.len() <= 1 || counts.len() as u64 >= ndv {
        return counts.len();
    }
    let (n, total) = (sampled as f64, rows as f64);
    let mut others: u64 = counts.iter().sum();
    for (index, &count) in counts.iter().enumerate().rev() {
        others -= count;
        let rest = (1.0 - others as f64 / n - nulls as f64 / total).clamp(0.0, 1.0);
        let selectivity = rest / (ndv as f64 - index as f64).max(1.0);
        let scaled = total * count as f64 / n;
        let variance = n * scaled * (total - scaled) * (total - n) / (total * total * (total - 1.0));
        if count as f64 > selectivity * n + 2.0 * variance.sqrt() + 0.5 {
            return index + 1;
        }
    }
    0
}

/// TiDB's `buildHist` over the runs, each sampled as often as `counts` says.
pub(crate) fn histogram(runs: &Runs, counts: &[u32], rows: u64, ndv: u64, buckets: usize) -> Histogram {
    let sampled: u64 = counts.iter().map(|&count| u64::from(count)).sum();
    let factor = rows as f64 / sampled as f64;
    let single = (rows as f64 / ndv as f64).min(factor) as u64;
    let depth = rows as f64 / buckets as f64 + factor;

    let mut built: Vec<Bucket<'_>> = Vec::new();
    let (mut seen, mut base) = (0u64, 0);
    for (key, &count) in runs.keys.iter().zip(counts).filter(|(_, count)| **count > 0) {
        let mut lower = key;
        if let Some(open) = built.last() {
            if (seen + 1) as f64 * factor - base as f64 <= depth {
                lower = open.lower;
                built.pop();
            } else {
                base = open.cumulative;
            }
        }
        let repeat = (1..count).fold(single, |repeat, _| {
            if repeat == single { (2.0 * factor) as u64 } else { repeat + factor as u64 }
        });
        seen += u64::from(count);
        let cumulative = if seen == sampled { rows } else { (seen as f64 * factor) as u64 };
        built.push(Bucket::new(lower, key, cumulative, repeat.min(cumulative.saturating_sub(base))));
    }
    built.into_iter().collect()
}

#[cfg(test)]
mod tests {
    use datum::{SqlType, Value};

    use super::*;

    fn key(value: i64) -> Vec<u8> {
        let mut key = Vec::new();
        SqlType::BIGINT.write_key(&Value::Int(value), &mut key).unwrap();
        key
    }

    fn tidbs_sample() -> Runs {
        let value = |at: i64| match at {
            0 => 0,
            1..1000 => 2,
            _ => at + i64::from((at - 1000) % 3 == 0) + 2 * i64::from((at - 1000) % 5 == 0),
        };
        Runs::of(&(0..10_000).map(|at| key(value(at))).collect())
    }

    /// TiDB's `LessRowCount`.
    fn less(histogram: &Histogram, value: i64) -> f64 {
        let number = |key: &[u8]| datum::codec::i64_of(sketches::leading_word(&key[1..])) as f64;
        let index = histogram.locate(&key(value));
        let before = histogram.rows_before(index) as f64;
        let Some(bucket) = histogram.get(index) else { return before };
        let (lower, upper, value) = (number(bucket.lower), number(bucket.upper), value as f64);
        let fraction = if value == upper { 1.0 } else { ((value - lower) / (upper - lower)).max(0.0) };
        before + fraction * ((bucket.cumulative - bucket.repeat) as f64 - before)
    }

    #[test]
    fn the_histogram_alone_matches_tidbs_test() {
        let runs = tidbs_sample();
        let built = histogram(&runs, &runs.counts, 100_000, 73_344, 256);
        assert_eq!(built.len(), 226);
        assert_eq!([1, 1000, 2000].map(|value| less(&built, value) as u64), [5, 10_000, 19_999]);
        assert_eq!((less(&built, 3500) - less(&built, 3000)) as u64, 4994);
    }

    #[test]
    fn top_n_and_histogram_match_tidbs_test() {
        let (top_n, built) = build(&tidbs_sample(), 100_000, 0, 73_344, &BuildOptions::default());
        assert_eq!(top_n.iter().collect::<Vec<_>>(), [(&key(2)[..], 9990)]);
        assert_eq!(built.len(), 251);
        assert_eq!(
            [1, 1000, 2000, 200_000_000].map(|value| less(&built, value) as u64),
            [0, 328, 10_007, 90_010]
        );
        assert_eq!((less(&built, 3500) - less(&built, 3000)) as u64, 5001);
    }

    #[test]
    fn pruning_matches_tidbs_tests() {
        assert_eq!(kept_by_pruning(&[100_000], 2, 0, 100_010, 500_050), 1);
        assert_eq!(kept_by_pruning(&[30_000, 30_000, 20_000, 20_000], 5, 0, 100_000, 10_000_000), 4);
        assert_eq!(kept_by_pruning(&[10_000; 10], 100, 0, 100_000, 10_000_000), 10);
        assert_eq!(kept_by_pruning(&[3000, 3000], 4002, 0, 10_000, 10_000), 2);
        assert_eq!(kept_by_pruning(&[&[90; 10][..], &[1; 60]].concat(), 150, 0, 1500, 1500), 10);
    }
}
