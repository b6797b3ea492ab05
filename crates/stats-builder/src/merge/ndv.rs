//! Estimates the NDV of a table when only the NDVs of its partitions are known.
//!
//! The interval is certain if the partitions' figures are. The estimate assumes that partitions draw
//! from the same population of values wherever their ranges overlap. So it is too low for a column that
//! is correlated with the partitioning, unless the schema shows that.

use super::axis::ValueAxis;
use super::present_rows;
use crate::{ItemStats, Ndv, NdvMethod};

/// The most places at which a partition's TopN list, and its histogram, are tested for overlap.
const PROBES: usize = 32;
/// About two standard errors of TiDB's sketch. An NDV that is within this factor of the row count may
/// belong to a column without repeats.
const SKETCH_MARGIN: f64 = 1.03;

/// The range and the number of one partition's values. Positions are ranks on the common axis.
struct Extent {
    first: usize,
    last: usize,
    ndv: u64,
    least_ndv: u64,
    /// Ranks, and how many of the values lie near each.
    probes: Vec<(usize, f64)>,
    saturation: f64,
}

/// `is_disjoint` says that no value is in two partitions.
pub(super) fn estimate(partitions: &[&ItemStats], axis: &ValueAxis, is_disjoint: bool) -> Ndv {
    let sum = |figure: fn(&ItemStats) -> u64| {
        partitions.iter().map(|stats| figure(stats)).fold(0, u64::saturating_add)
    };
    let (mut low, mut value, mut high) =
        (sum(|stats| stats.ndv.low), sum(|stats| stats.ndv.value), sum(|stats| stats.ndv.high));
    if !is_disjoint {
        let mut extents: Vec<Extent> =
            (0..partitions.len()).map(|index| extent(partitions[index], axis, index)).collect();
        let named_by = |index| {
            let (listed, spans) = axis.partition(index);
            listed.len() + spans.iter().map(|span| 1 + usize::from(span.lower < span.upper)).sum::<usize>()
        };
        let named_again = (0..partitions.len()).map(named_by).sum::<usize>().saturating_sub(axis.keys.len());
        low = greatest_disjoint_sum(&mut extents).max(axis.keys.len() as u64);
        high = high.saturating_sub(named_again as u64).max(low);
        value = (expected_union(&mut extents, axis.keys.len()).round() as u64).clamp(low, high);
    }
    let are_exact =
        partitions.iter().all(|stats| matches!(stats.ndv.method, NdvMethod::Exact | NdvMethod::Unique));
    if are_exact && low == high {
        return Ndv::exact(value, sum(|stats| stats.ndv.counted_rows));
    }
    Ndv { value, low, high, method: NdvMethod::Partitions, ..Ndv::default() }
}

fn extent(stats: &ItemStats, axis: &ValueAxis, index: usize) -> Extent {
    let (listed, spans) = axis.partition(index);
    let ranks = || listed.iter().copied().chain(spans.iter().flat_map(|span| [span.lower, span.upper]));
    // Without bounds, as for JSON, a partition may overlap all others.
    let (first, last) =
        ranks().min().zip(ranks().max()).map_or((0, axis.keys.len()), |(a, b)| (a as usize, b as usize));

    let unlisted = stats.ndv.value.saturating_sub(listed.len() as u64);
    let mut probes = Vec::new();
    let mut probe = |ranks: &[u32], values: u64| {
        let chosen = ranks.iter().step_by(ranks.len().div_ceil(PROBES).max(1));
        let each = values as f64 / chosen.len() as f64;
        probes.extend(chosen.map(|&rank| (rank as usize, each)));
    };
    let uppers: Vec<u32> = spans.iter().map(|span| span.upper).collect();
    probe(listed, stats.ndv.value - unlisted);
    probe(if uppers.is_empty() { &[0] } else { &uppers }, unlisted);

    // Only the histogram is used if there is one. A few very frequent values would make it seem that
    // more of the population has been seen.
    let (distinct, rows) = match stats.histogram.rows() {
        0 => (stats.ndv.value, present_rows(stats)),
        rows => (unlisted, rows),
    };
    let margin = if stats.ndv.method == NdvMethod::Exact { 1.0 } else { SKETCH_MARGIN };
    let saturation = saturation(distinct as f64 * margin / rows as f64);
    Extent { first, last, ndv: stats.ndv.value, least_ndv: stats.ndv.low, probes, saturation }
}

/// The share of a population of equally likely values that has been seen, given the share of the draws that
/// gave a new value. After λ draws per value, the first is 1 − e^−λ and the second is (1 − e^−λ)/λ.
fn saturation(new_per_draw: f64) -> f64 {
    let (mut low, mut high) = (0.0f64, 1.0);
    // After 40 halvings the result is still below 1, so the logarithm of 1 minus it, which is taken
    // later, is finite.
    for _ in 0..40 {
        let seen = low.midpoint(high);
        if seen / -(-seen).ln_1p() > new_per_draw { low = seen } else { high = seen }
    }
    low
}

/// Counts each partition's values, less those that a partition with more values is likely to hold too.
fn expected_union(extents: &mut [Extent], ranks: usize) -> f64 {
    extents.sort_by_key(|extent| std::cmp::Reverse(extent.ndv));
    // A Fenwick tree, whose prefix sum at a rank is the logarithm of the chance that a value there is new.
    let mut tree = vec![0.0f64; ranks + 3];
    let mut union = 0.0;
    for extent in extents {
        for &(rank, values) in &extent.probes {
            let nodes = std::iter::successors(Some(rank + 1), |node| {
                Some(node & (node - 1)).filter(|&node| node > 0)
            });
            union += values * nodes.map(|node| tree[node]).sum::<f64>().exp();
        }
        let missed = (-extent.saturation).ln_1p();
        for (mut node, change) in [(extent.first + 1, missed), (extent.last + 2, -missed)] {
            while node < tree.len() {
                tree[node] += change;
                node += node & node.wrapping_neg();
            }
        }
    }
    union
}

/// The most values in any set of partitions whose ranges do not overlap.
fn greatest_disjoint_sum(extents: &mut [Extent]) -> u64 {
    extents.sort_by_key(|extent| extent.last);
    let mut best = vec![0u64];
    for (index, extent) in extents.iter().enumerate() {
        let before = extents[..index].partition_point(|other| other.last < extent.first);
        best.push(best[index].max(best[before].saturating_add(extent.least_ndv)));
    }
    best[extents.len()]
}
