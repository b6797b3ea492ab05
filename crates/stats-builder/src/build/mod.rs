//! From a summary to the statistics of one column or index. Partition and global statistics differ
//! only in the summary that they start from.

mod column_runs;
mod counted;
mod keys;
mod ndv;
mod significance;
mod sort;
mod tidb;

use sketches::{Extremes, SlotSummary, Summary};

pub(crate) use keys::of_column as column_keys;
pub use keys::{order_rows, row_order};
pub(crate) use ndv::estimate as estimate_ndv;
pub(crate) use sort::{Runs, ranks};
pub(crate) use tidb::histogram as sampled_histogram;

use crate::{BuildError, Item, ItemStats, Layout, Ndv, NdvMethod};

/// Which formulas turn a sample into a TopN list and a histogram.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Formulas {
    /// Uses exact counts wherever the sketch has them, and exact extremes. A value that is frequent in
    /// the sample only by chance gets no TopN entry.
    #[default]
    Counted,
    /// TiDB 8.5's, except that no row is lost to rounding.
    Tidb,
}

/// The size and style of built statistics.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BuildOptions {
    /// The most buckets in a histogram.
    pub buckets: usize,
    /// The most values in a TopN list.
    pub top_n: usize,
    /// Which formulas to use.
    pub formulas: Formulas,
}

impl Default for BuildOptions {
    /// TiDB 8.5's sizes.
    fn default() -> Self {
        Self { buckets: 256, top_n: tidb::DEFAULT_TOP_N, formulas: Formulas::default() }
    }
}

/// Builds the statistics of `item` from a summary that has been through [`order_rows`].
///
/// It leaves [`ItemStats::counts`] and [`ItemStats::origin`] to the caller.
pub fn build_item(
    summary: &Summary,
    layout: &Layout,
    item: Item,
    options: &BuildOptions,
) -> Result<ItemStats, BuildError> {
    let schema = layout.schema();
    let slot = layout.slot(item).and_then(|slot| summary.slots.get(slot)).ok_or(BuildError::Shape)?;
    let mut runs = keys::runs_of(&summary.sample, layout, item)?;
    let stand_in =
        ndv::is_uncounted(slot, summary).then(|| ndv::slot_of_sample(&runs, summary.sample.len() as u64));
    let slot = stand_in.as_ref().unwrap_or(slot);

    let mut stats = ItemStats::default();
    if matches!(item, Item::Column(_)) {
        stats.correlation = runs.correlation;
    }
    if slot.ndv_cutoff == 0 {
        stats.extremes = slot.extremes.clone();
    }
    if options.formulas == Formulas::Counted {
        runs.include(&usable(&slot.extremes));
    }
    // The scaled NULL count can be so high that it leaves fewer rows than are known to have a value.
    let mut rows = summary.rows.saturating_sub(slot.scaled(slot.nulls, summary.rows)).max(runs.least_rows());
    let trust_unique = options.formulas == Formulas::Counted
        && stand_in.is_none()
        && ndv::is_unique(schema, item, slot)
        && !runs.has_repeats();
    if (slot.ndv_cutoff > 0 || slot.is_pruned())
        && summary.sample.len() as u64 == summary.rows
        && !keys::has_overlong(&summary.sample, layout, item)
    {
        // The sample holds every row, as it can for a small partition of a large table. It is then more
        // exact than the sketch.
        rows = runs.sampled;
        stats.ndv = Ndv::exact(runs.len() as u64, summary.rows);
        if trust_unique && slot.ndv_cutoff == 0 {
            stats.ndv.method = NdvMethod::Unique;
        }
    } else {
        stats.ndv = ndv::estimate(slot, summary.rows, rows, runs.len() as u64, trust_unique);
    }
    stats.nulls = summary.rows.saturating_sub(rows);
    stats.total_size = slot.scaled(slot.total_size, summary.rows);

    let is_unordered =
        matches!(item, Item::Column(offset) if !schema.columns()[offset].sql_type().is_ordered());
    if runs.sampled == 0 || is_unordered {
        return Ok(stats);
    }
    let mut options = BuildOptions { buckets: options.buckets.max(1), ..*options };
    (stats.top_n, stats.histogram) = match options.formulas {
        Formulas::Tidb => tidb::build(&runs, rows, stats.nulls, stats.ndv.value, &options),
        Formulas::Counted => {
            if stats.ndv.method == NdvMethod::Unique {
                options.top_n = 0;
            }
            let exact = exact_counts(&runs, rows, slot, |key, scratch| item.hash(schema, key, scratch).ok());
            let profile = (slot.has_counts && slot.ndv_cutoff == 0).then_some(&slot.sketch);
            counted::build(&runs, exact, profile, rows, stats.ndv.value, &options)
        }
    };
    Ok(stats)
}

/// The number of distinct values that the sketches of `summary` give for `item`, if it has a slot.
pub fn ndv_of(summary: &Summary, layout: &Layout, item: Item, options: &BuildOptions) -> Option<Ndv> {
    let slot = summary.slots.get(layout.slot(item)?).filter(|slot| !ndv::is_uncounted(slot, summary))?;
    let entries = if layout.multi_valued().contains(&item) { slot.counted_rows } else { summary.rows };
    let rows = entries.saturating_sub(slot.scaled(slot.nulls, entries));
    // A file may repeat a value that its schema calls unique, and only a sketch with counts can show that.
    let trust_unique =
        options.formulas == Formulas::Counted && slot.has_counts && item.is_unique(layout.schema());
    Some(ndv::estimate(slot, entries, rows, 0, trust_unique))
}

/// The extremes that are short enough to be bucket bounds.
fn usable(extremes: &Extremes) -> Extremes {
    let mut usable = Extremes::default();
    let bounds = extremes.bounds().into_iter().flat_map(<[_; 2]>::from);
    bounds.filter(|key| key.len() <= datum::MAX_SAMPLED_LEN).for_each(|key| usable.include(key));
    usable
}

/// The true count of each run's value, if all are known.
fn exact_counts(
    runs: &Runs,
    rows: u64,
    slot: &SlotSummary,
    hash: impl Fn(&[u8], &mut Vec<u8>) -> Option<u64>,
) -> Option<Vec<u64>> {
    if runs.sampled == rows {
        return Some(runs.counts.iter().map(|&count| count.into()).collect());
    }
    if !slot.has_counts || slot.ndv_cutoff > 0 || slot.sketch.mask() > 0 {
        return None;
    }
    let mut scratch = Vec::new();
    let count = |(key, &sampled): (&[u8], &u32)| {
        slot.sketch.count(hash(key, &mut scratch)?).filter(|&count| count >= sampled.max(1).into())
    };
    let counts: Vec<u64> = runs.keys.iter().zip(&runs.counts).map(count).collect::<Option<_>>()?;
    // A column group gives ("ab", "c") and ("a", "bc") the same hash. Each then gets the other's rows
    // too, and the counts can add up to more than `rows`.
    (counts.iter().try_fold(0u64, |sum, &count| sum.checked_add(count))? <= rows).then_some(counts)
}
