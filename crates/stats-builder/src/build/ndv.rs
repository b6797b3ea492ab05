//! The number of distinct values that a slot stands for.

use datum::TableSchema;
use sketches::ndv::{Estimator, FrequencyProfile};
use sketches::{SlotSummary, Summary, hash64};

use super::Runs;
use crate::{Item, Ndv, NdvMethod};

/// Whether the stores could not count `slot`. TiKV cannot for a virtual column, for example.
pub(super) fn is_uncounted(slot: &SlotSummary, summary: &Summary) -> bool {
    !slot.has_counts && slot.counted_rows == 0 && summary.rows > 0
}

/// Makes a slot from the sample, to replace one that the stores could not count. `runs` has the values
/// of the `sampled_rows`.
pub(super) fn slot_of_sample(runs: &Runs, sampled_rows: u64) -> SlotSummary {
    let mut slot = SlotSummary::new(runs.len());
    for (key, &count) in runs.keys.iter().zip(&runs.counts) {
        slot.sketch.insert(hash64(key), count.into());
        slot.total_size += (key.len() as u64 - 1) * u64::from(count);
    }
    (slot.counted_rows, slot.nulls, slot.has_counts) = (sampled_rows, sampled_rows - runs.sampled, false);
    slot
}

/// Whether every value of `item` may be taken to occur once, unless `slot` shows a repeat.
///
/// A unique index of several columns repeats the keys that hold a NULL, and only counts can show that.
pub(super) fn is_unique(schema: &TableSchema, item: Item, slot: &SlotSummary) -> bool {
    let Item::Index(offset) = item else { return item.is_unique(schema) };
    let parts = schema.indexes()[offset].parts();
    let may_repeat =
        parts.len() > 1 && parts.iter().any(|part| schema.columns()[part.column()].is_nullable());
    item.is_unique(schema) && (slot.has_counts || !may_repeat)
}

/// Estimates the NDV from `slot`. Of the `rows`, `present` are not NULL, and `seen` distinct values are
/// known to exist.
pub(crate) fn estimate(slot: &SlotSummary, rows: u64, present: u64, seen: u64, declared_unique: bool) -> Ndv {
    let sketch = &slot.sketch;
    let is_sampled = slot.counted_rows < rows;
    let rate = if is_sampled { slot.counted_rows as f64 / rows as f64 } else { 1.0 };
    let ndv = |method, [value, low, high]: [u64; 3]| {
        let possible = |figure: u64| figure.max(seen).min(present);
        Ndv {
            value: possible(value),
            low: possible(low),
            high: possible(high),
            method,
            rate,
            counted_rows: slot.counted_rows,
        }
    };

    if declared_unique && sketch.counts().all(|count| count == 1) {
        return ndv(NdvMethod::Unique, [present; 3]);
    }
    // At worst every value is held under two hashes.
    let least = |figure: u64| figure - slot.doubtful_values.min(figure / 2);
    if !is_sampled && sketch.mask() == 0 {
        let method = if slot.doubtful_values == 0 { NdvMethod::Exact } else { NdvMethod::Sketch };
        return ndv(method, [sketch.ndv(), least(sketch.ndv()), sketch.ndv()]);
    }
    let profile = FrequencyProfile::new(sketch.counts())
        .with_row_rate(rate)
        .with_value_scale(sketch.mask().saturating_add(1))
        .with_rows(slot.counted_rows.saturating_sub(slot.nulls), present);
    let estimate = Estimator::default().estimate(&profile);
    if is_sampled {
        return ndv(NdvMethod::Sampled, [estimate.value(), estimate.low(), estimate.high()]);
    }
    // The sketch's own figure is the one that TiDB reports.
    ndv(
        NdvMethod::Sketch,
        [sketch.ndv(), least(estimate.low().min(sketch.ndv())), estimate.high().max(sketch.ndv())],
    )
}
