//! Cuts the rows that the global TopN list has left into buckets, at the same places as TiDB's
//! `MergePartitionHist2GlobalHist`.
//!
//! A partition's bucket is never split: its rows go to the global bucket that holds its upper bound.
//! The rows up to any bound are therefore too few by at most one bucket of each partition.

use std::borrow::Cow;

use super::axis::ValueAxis;
use crate::{Bucket, Histogram};

/// TiDB closes no bucket with less than this percentage of an equal share.
const LEAST_FILL: u128 = 80;

/// The rows whose upper bound is at one rank, or at one of several consecutive ranks.
#[derive(Clone, Copy)]
struct Group {
    rows: u64,
    /// The least rank that any of the rows may have.
    least: u32,
    upper: u32,
}

/// `successor` gives the least key above another, where the type has one.
pub(super) fn merge(
    axis: &ValueAxis,
    buckets: usize,
    successor: impl Fn(&[u8]) -> Option<Vec<u8>>,
) -> Histogram {
    let key = |rank: u32| axis.keys.get(rank as usize);
    let mut bounded: Vec<(Cow<'_, [u8]>, Group)> = Vec::new();
    for mut group in cut(&by_upper_bound(axis), buckets.max(1)) {
        let mut lower = Cow::Borrowed(key(group.least));
        // Some partition's bucket reaches across this cut. TiDB would let the two neighbours share a
        // bound; here this bucket starts just after the previous one.
        if let Some((_, left)) = bounded.last_mut().filter(|(_, left)| left.upper >= group.least) {
            let next_named = key(left.upper + 1);
            let next = successor(key(left.upper))
                .filter(|next| key(left.upper) < &next[..] && &next[..] < next_named);
            lower = next.map_or(Cow::Borrowed(next_named), Cow::Owned);
            if *lower == *key(group.upper) {
                // The bucket's range is a single value, so the rows of all other values move to the
                // previous bucket.
                let own = axis.points[group.upper as usize].rows;
                left.rows = left.rows.saturating_add(group.rows - own);
                group.rows = own;
            }
        }
        if group.rows > 0 {
            bounded.push((lower, group));
        }
    }

    let (mut histogram, mut cumulative) = (Histogram::default(), 0u64);
    for (lower, Group { rows, upper, .. }) in &bounded {
        let (rank, upper) = (*upper as usize, key(*upper));
        let room = (rows - u64::from(**lower != *upper)).max(axis.points[rank].rows);
        cumulative = cumulative.saturating_add(*rows);
        histogram.push(Bucket::new(lower, upper, cumulative, axis.estimate(rank).min(room)));
    }
    histogram
}

/// One group per rank at which any rows end.
fn by_upper_bound(axis: &ValueAxis) -> Vec<Group> {
    let points = (0..).zip(&axis.points);
    let mut groups: Vec<_> =
        points.map(|(rank, point)| Group { rows: point.rows, least: rank, upper: rank }).collect();
    for span in axis.spans.iter().filter(|span| span.rows > 0) {
        let group = &mut groups[span.upper as usize];
        (group.rows, group.least) = (group.rows.saturating_add(span.rows), group.least.min(span.lower));
    }
    groups.retain(|group| group.rows > 0);
    groups
}

/// Joins `ends` from the right into at most `buckets` groups. In the result, `least` also covers all
/// groups further right, since their rows may lie this far left.
fn cut(ends: &[Group], buckets: usize) -> Vec<Group> {
    let total: u128 = ends.iter().map(|end| u128::from(end.rows)).sum();
    let buckets = buckets as u128;
    let floor = total / buckets * LEAST_FILL / 100;

    let mut closed: Vec<Group> = Vec::new();
    let mut open: Option<Group> = None;
    let (mut sum, mut least) = (0, u32::MAX);
    for end in ends.iter().rev() {
        (sum, least) = (sum + u128::from(end.rows), least.min(end.least));
        let group = open.get_or_insert(Group { rows: 0, ..*end });
        (group.rows, group.least) = (group.rows.saturating_add(end.rows), least);
        // sum ≥ ⌊total·k / buckets⌋, without a division per step.
        let is_due = (sum + 1).saturating_mul(buckets) > total.saturating_mul(closed.len() as u128 + 1);
        if is_due && u128::from(group.rows) >= floor {
            closed.extend(open.take());
        }
    }
    match (open, closed.last_mut()) {
        (Some(rest), Some(last)) if u128::from(rest.rows) < floor => {
            (last.rows, last.least) = (last.rows.saturating_add(rest.rows), rest.least);
        }
        _ => closed.extend(open),
    }
    closed.reverse();
    closed
}
