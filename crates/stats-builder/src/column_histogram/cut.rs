//! Where each kind of histogram puts its buckets.

use std::cmp::Reverse;

use super::values::{Value, Values, mean_inexact_rows};
use crate::{Bucket, Histogram};

/// A value with at most this many times the mean rows gains too little from a count of its own.
const ORDINARY: f64 = 2.0;

/// A bucket for each of `values`. Each must count only its own rows, and none of unsampled neighbours.
pub(super) fn one_each(values: &[Value<'_>]) -> Histogram {
    let mut cumulative = 0;
    let bucket = |value: &Value<'_>| {
        cumulative += value.rows;
        (cumulative, value.rows)
    };
    let counts = values.iter().map(bucket);
    values
        .iter()
        .zip(counts)
        .map(|(value, (sum, rows))| Bucket::new(value.key, value.key, sum, rows).with_ndv(1))
        .collect()
}

/// Oracle's test for a top-frequency histogram: the other values would not fill one bucket.
pub(super) fn top_values_suffice(values: &Values<'_>, buckets: usize) -> bool {
    let top: u64 = most_frequent(values).take(buckets).map(|position| values.list[position].rows).sum();
    u128::from(values.rows - top) * buckets as u128 <= u128::from(values.rows)
}

/// The most frequent values. As in Oracle, the least and the greatest value displace the last two,
/// unless that would leave none.
pub(super) fn top_frequency(values: &Values<'_>, buckets: usize) -> Histogram {
    let Some(last) = values.list.len().checked_sub(1) else { return Histogram::default() };
    let ends = if buckets > 2 { vec![0, last] } else { Vec::new() };
    let inner = most_frequent(values).filter(|position| !ends.contains(position));
    let mut chosen: Vec<usize> = ends.iter().copied().chain(inner).take(buckets).collect();
    chosen.sort_unstable();
    chosen.dedup();
    let mean = mean_inexact_rows(&values.list);
    let own = |value: Value<'_>| if value.is_exact { value.rows } else { mean.min(value.rows) };
    let chosen = chosen.into_iter().map(|position| values.list[position]);
    one_each(&chosen.map(|value| Value { rows: own(value), ..value }).collect::<Vec<_>>())
}

/// Buckets that end once they are full, and at every value that is kept as an endpoint.
///
/// As in Oracle, those are the least value and each popular one, which has more rows than a mean bucket.
/// Up to half of the buckets go to the next most frequent values, so that one which just misses being
/// popular keeps its count too, while no bucket gets much over twice the mean height.
pub(super) fn hybrid(values: &Values<'_>, buckets: usize) -> Histogram {
    let list = &values.list;
    let mean_rows = values.rows as f64 / values.ndv.max(1) as f64;
    let is_kept = |&(rank, position): &(usize, usize)| {
        let rows = list[position].rows;
        rows > values.rows / buckets as u64 || (rank < buckets / 2 && rows as f64 > ORDINARY * mean_rows)
    };
    let frequent = most_frequent(values).enumerate().take_while(is_kept).map(|(_, position)| position);
    let mut is_endpoint = vec![false; list.len()];
    // One bucket is left for the greatest value.
    for position in frequent.chain((!list.is_empty()).then_some(0)).take(buckets - 1) {
        is_endpoint[position] = true;
    }
    let ends = lowest_cut(values, buckets, |position, rows, height| is_endpoint[position] || rows >= height);
    fill(list, &ends, |members, last| match members {
        _ if last.is_exact => last.rows,
        _ => mean_inexact_rows(members).min(last.rows),
    })
}

/// MySQL's since 8.0.30: a bucket ends before the value that would overfill it, so a value with more
/// rows than a bucket has one to itself.
pub(super) fn equi_height(values: &Values<'_>, buckets: usize) -> Histogram {
    let list = &values.list;
    let ends = lowest_cut(values, buckets, |position, rows, height| rows + list[position + 1].rows > height);
    fill(list, &ends, |_, _| 0)
}

/// The positions of the values with exact counts, the most frequent first.
fn most_frequent(values: &Values<'_>) -> impl Iterator<Item = usize> + use<> {
    let mut positions: Vec<usize> = (0..values.list.len()).filter(|&at| values.list[at].is_exact).collect();
    positions.sort_by_key(|&position| Reverse(values.list[position].rows));
    positions.into_iter()
}

/// Finds the least bucket height that needs at most `buckets`, and returns the position of each
/// bucket's last value.
///
/// `ends_at(position, rows, height)` tells whether a bucket with `rows` so far ends at the value at
/// `position`. It is not called for the last value. Once there are enough buckets left for all
/// remaining values, each gets its own.
fn lowest_cut(values: &Values<'_>, buckets: usize, ends_at: impl Fn(usize, u64, u64) -> bool) -> Vec<usize> {
    let cut = |height: u64| {
        let (mut ends, mut rows) = (Vec::with_capacity(buckets), 0);
        for (position, value) in values.list.iter().enumerate() {
            rows += value.rows;
            let remaining = values.list.len() - position - 1;
            if remaining == 0 || ends.len() + remaining < buckets || ends_at(position, rows, height) {
                if ends.len() == buckets {
                    return None;
                }
                ends.push(position);
                rows = 0;
            }
        }
        Some(ends)
    };
    let (mut low, mut high) = (1, values.rows + 1);
    while low < high {
        let middle = low.midpoint(high);
        if cut(middle).is_some() { high = middle } else { low = middle + 1 }
    }
    // This cannot fail. At the greatest height no bucket fills up, and the callers end fewer than
    // `buckets` for other reasons.
    cut(high).unwrap_or_default()
}

/// The buckets that end at `ends`. `repeat` is given a bucket's values and the last of them.
fn fill(list: &[Value<'_>], ends: &[usize], repeat: impl Fn(&[Value<'_>], &Value<'_>) -> u64) -> Histogram {
    let (mut histogram, mut start) = (Histogram::default(), 0);
    for &end in ends {
        let members = &list[start..=end];
        let rows: u64 = members.iter().map(|value| value.rows).sum();
        let distinct: f64 = members.iter().map(|value| value.distinct).sum();
        let bucket =
            Bucket::new(list[start].key, list[end].key, histogram.rows() + rows, repeat(members, &list[end]));
        histogram.push(bucket.with_ndv((distinct.round() as u64).clamp(1, rows)));
        start = end + 1;
    }
    histogram
}
