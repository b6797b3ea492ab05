//! Global statistics from the built statistics of partitions, as TiDB 8.5 merges them.
//!
//! TiDB searches every partition's histogram for every TopN value. Here all values and bounds are
//! sorted once, and the rest is sweeps over their ranks. `docs/internals/algorithms.md` has the method, and the
//! defects of TiDB's that it leaves out.

mod axis;
mod count_min;
mod histogram;
mod ndv;
pub(crate) mod successor;

use datum::{PartitionKey, TableSchema};
use sketches::Extremes;

use crate::{BuildOptions, Item, ItemStats, Ndv, Origin, StatsVersion};
use axis::ValueAxis;

/// Merges the statistics that `partitions` have for `item`.
///
/// `ndv` should come from the merged FM sketches. Without it the number is estimated from those of
/// the partitions, with a wide interval. Every row of the partitions is in the result exactly once.
/// Only a value that is in some partition's TopN list can enter the global one.
///
/// # Panics
/// If `schema` has no such item.
pub fn merge_item(
    schema: &TableSchema,
    item: Item,
    partitions: &[ItemStats],
    ndv: Option<Ndv>,
    options: &BuildOptions,
) -> ItemStats {
    let sum = |figure: fn(&ItemStats) -> u64| partitions.iter().map(figure).fold(0, u64::saturating_add);
    let filled: Vec<&ItemStats> = partitions.iter().filter(|stats| present_rows(stats) > 0).collect();
    let version = match filled.is_empty() {
        true => partitions.first().map(|stats| stats.version).unwrap_or_default(),
        false if filled.iter().all(|stats| stats.version == StatsVersion::V1) => StatsVersion::V1,
        false => StatsVersion::V2,
    };

    let mut axis = ValueAxis::new(&filled);
    let is_disjoint = item.is_unique(schema) || decides_partition(schema, item);
    let ndv = ndv.unwrap_or_else(|| ndv::estimate(&filled, &axis, is_disjoint));
    // With sampled sketches, the table's NULLs are scaled a little differently from its partitions'. So
    // the NDV is capped at what the partitions can hold.
    let most = sum(|stats| present_rows(stats).max(stats.ndv.high));
    let [value, low, high] = [ndv.value, ndv.low, ndv.high].map(|figure| figure.min(most));
    let ndv = Ndv { value, low, high, ..ndv };
    axis.set_holders_per_value(match sum(|stats| stats.ndv.value) {
        _ if is_disjoint => 1.0,
        0 => f64::INFINITY,
        total => total as f64 / ndv.value.max(1) as f64,
    });

    let (top_n, count_min) = match version {
        StatsVersion::V1 => count_min::merge(schema, item, partitions, ndv.value, options.top_n),
        StatsVersion::V2 => (axis.take_most_frequent(options.top_n), None),
    };
    let mut extremes = Extremes::default();
    if filled.iter().all(|stats| stats.extremes.bounds().is_some()) {
        filled.iter().for_each(|stats| extremes.merge(&stats.extremes));
    }
    ItemStats {
        version,
        origin: Origin::Merge,
        ndv,
        nulls: sum(|stats| stats.nulls),
        total_size: sum(|stats| stats.total_size),
        top_n,
        histogram: histogram::merge(&axis, options.buckets, |key| successor::of(schema, item, key)),
        extremes,
        count_min,
        ..ItemStats::default()
    }
}

/// The rows that are known to have a value. A JSON column shows them only through its NDV.
fn present_rows(stats: &ItemStats) -> u64 {
    stats.rows().saturating_sub(stats.nulls).max(stats.ndv.value)
}

/// Whether equal values of `item` always lie in the same partition.
fn decides_partition(schema: &TableSchema, item: Item) -> bool {
    let holds = |&column: &usize| match item {
        Item::Column(offset) => offset == column,
        Item::Index(offset) => schema.indexes()[offset]
            .parts()
            .iter()
            .any(|part| part.column() == column && part.prefix().is_none()),
    };
    let key = schema.partitioning().and_then(|partitioning| partitioning.key());
    key.map(PartitionKey::columns).is_some_and(|columns| columns.iter().all(holds))
}

#[cfg(test)]
mod tests;
