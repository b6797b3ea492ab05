//! Corrects a sketch from TiKV for values that have several hashes, and bounds the error that remains.
//!
//! TiKV hashes a value as it is stored. So an integer or a date has one hash in row format 1 and
//! another in format 2, a decimal has one for each precision, and a float has two for zero. The sample
//! shows the stored forms of some values, and their hashes are joined. For the other hashes it only
//! gives a bound on how many are duplicates.

use std::collections::{BTreeMap, HashSet};

use datum::{DatumError, Handle, SqlType, Storage, Value, codec, is_overlong};
use sketches::{ColumnSummary, FmSketch, SlotSummary, Summary, WEIGHT_LIMIT, hash64};
use stats_builder::{Item, Layout};

use crate::scan::fan_out::Shared;

/// The hash of a sampled value as the store took it, and that of its usual form.
type Hashes = (u64, u64);

/// Reconciles each slot of a `TypeFullSampling` summary with its sample.
pub(crate) fn reconcile_all(shared: &Shared, summary: &mut Summary, layout: &Layout) {
    let (schema, mut done) = (layout.schema(), HashSet::new());
    for &item in layout.items() {
        let Some(slot) = layout.slot(item).filter(|&slot| done.insert(slot)) else { continue };
        let offsets = match item {
            Item::Column(offset) => vec![offset],
            Item::Index(offset) => {
                schema.indexes()[offset].parts().iter().map(|part| part.column()).collect()
            }
        };
        let members: Vec<(usize, &SqlType)> = offsets
            .iter()
            .filter_map(|&offset| Some((layout.position(offset)?, schema.columns()[offset].sql_type())))
            .collect();
        let (sample, slot) = (&summary.sample, &mut summary.slots[slot]);
        if !lacks_counts(slot) {
            continue;
        }
        let is_handle = matches!(schema.handle(), Handle::Int(handle) if offsets == [handle]);
        if !is_handle && members.iter().any(|(_, sql_type)| has_several_forms(sql_type)) {
            let (mut sent, mut usual) = (Vec::new(), Vec::new());
            let hashes = |row: usize| {
                let cells = members
                    .iter()
                    .map(|&(position, sql_type)| (sample.columns()[position].get(row), sql_type));
                hash_inputs(cells, &mut sent, &mut usual).ok()?;
                (members.len() > 1 || sent != [codec::NULL]).then(|| (hash64(&sent), hash64(&usual)))
            };
            if reconcile(slot, (0..sample.len()).filter_map(hashes)) {
                warn(shared, item.name(schema));
            }
        }
        // Members are hashed end to end, so ("ab", "c") and ("a", "bc") count as one value.
        let strings = members.iter().filter(|(_, sql_type)| matches!(sql_type.storage(), Storage::String(_)));
        if strings.count() > 1 && (sample.len() as u64) < summary.rows {
            slot.doubtful_values = slot.doubtful_values.max(1);
        }
    }
}

/// Reconciles a `TypeColumn` summary with its sample. TiKV has given integers and dates one form there.
pub(crate) fn reconcile_column(shared: &Shared, column: &mut ColumnSummary, name: &str, sql_type: &SqlType) {
    if matches!(sql_type.storage(), Storage::Float | Storage::Decimal) {
        let (mut sent, mut usual) = (Vec::new(), Vec::new());
        let hashes = |cell| {
            hash_inputs([(cell, sql_type)].into_iter(), &mut sent, &mut usual).ok()?;
            Some((hash64(&sent), hash64(&usual)))
        };
        let cells = column.sample.columns().iter().flat_map(|cells| cells.iter());
        if reconcile(&mut column.slot, cells.filter_map(hashes)) {
            warn(shared, name);
        }
    }
}

/// Whether `slot` was filled from replies in TiKV's form.
pub(crate) fn lacks_counts(slot: &SlotSummary) -> bool {
    !slot.has_counts && slot.ndv_cutoff != WEIGHT_LIMIT && slot.counted_rows > 0
}

fn warn(shared: &Shared, name: &str) {
    shared.warn(format!(
        "the stores hold values of `{name}` in several forms, such as row formats 1 and 2, and count each form as \
         a value; its NDV may be too high, by as much as its interval shows"
    ));
}

fn has_several_forms(sql_type: &SqlType) -> bool {
    !matches!(sql_type.storage(), Storage::String(_) | Storage::Json)
}

/// Replaces `sent` with what TiKV hashes for `cells`, and `usual` with what it would for their usual forms.
fn hash_inputs<'a>(
    cells: impl Iterator<Item = (&'a [u8], &'a SqlType)>,
    sent: &mut Vec<u8>,
    usual: &mut Vec<u8>,
) -> Result<(), DatumError> {
    sent.clear();
    usual.clear();
    for (cell, sql_type) in cells {
        let start = sent.len();
        sql_type.cell_to_hash_input(cell, sent)?;
        if is_overlong(cell) || !has_several_forms(sql_type) {
            usual.extend_from_slice(&sent[start..]);
            continue;
        }
        match sql_type.read_cell(cell)? {
            // Adding zero turns -0.0 into 0.0 and changes nothing else.
            Value::Float(float) => sql_type.write_cell(&Value::Float(float + 0.0), usual)?,
            value => sql_type.write_cell(&value, usual)?,
        }
    }
    Ok(())
}

/// Moves each `sampled` value to the hash of its usual form, and sets the slot's `doubtful_values`.
/// Returns whether the sample has unusual forms and the sketch may still count some values twice.
fn reconcile(slot: &mut SlotSummary, sampled: impl Iterator<Item = Hashes>) -> bool {
    let (mut usual, mut unusual, mut rows, mut unusual_rows) =
        (HashSet::new(), BTreeMap::new(), 0u64, 0.0f64);
    for (sent, usual_hash) in sampled {
        rows += 1;
        usual.insert(usual_hash);
        if sent != usual_hash {
            unusual.insert(sent, usual_hash);
            unusual_rows += 1.0;
        }
    }
    if !unusual.is_empty() {
        let mut sketch = FmSketch::new(slot.sketch.capacity());
        sketch.raise_mask(slot.sketch.mask());
        let kept = slot.sketch.entries().filter(|(hash, _)| !unusual.contains_key(hash));
        let moved =
            unusual.values().filter(|&&hash| slot.sketch.count(hash) == Some(0)).map(|&hash| (hash, 1));
        for (hash, count) in kept.chain(moved) {
            sketch.insert(hash, count);
        }
        slot.sketch = sketch;
    }

    let present = slot.counted_rows.saturating_sub(slot.nulls);
    let unexplained = match slot.sketch.mask() {
        0 => slot.sketch.entries().filter(|(hash, _)| !usual.contains(hash)).count() as u64,
        _ => u64::MAX,
    };
    // Each duplicate hash needs at least one row in an unusual form. This is an upper bound on those
    // rows, at about 95% for a Poisson count.
    let most_unusual = (unusual_rows + 2.0 * unusual_rows.sqrt() + 3.0) / rows as f64 * present as f64;
    slot.doubtful_values = unexplained.min(present.saturating_sub(rows)).min(most_unusual.ceil() as u64);
    slot.doubtful_values > 0 && !unusual.is_empty()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 1,000 rows, whose values have the hashes 1 to 5, and in another form 11 and 12 for the first two.
    fn slot() -> SlotSummary {
        let mut slot = SlotSummary::new(100);
        slot.counted_rows = 1000;
        slot.sketch.insert_all(&mut [1, 2, 3, 4, 5, 11, 12]);
        slot
    }

    #[test]
    fn a_sample_that_explains_every_hash_leaves_no_doubt() {
        let mut slot = slot();
        assert!(!reconcile(&mut slot, [(11, 1), (12, 2), (3, 3), (4, 4), (5, 5)].into_iter()));
        assert_eq!((slot.sketch.ndv(), slot.doubtful_values), (5, 0));
    }

    #[test]
    fn hashes_that_the_sample_misses_stay_in_doubt() {
        let mut slot = slot();
        assert!(reconcile(&mut slot, [(11, 1), (2, 2), (3, 3), (4, 4)].into_iter()));
        assert_eq!((slot.sketch.ndv(), slot.doubtful_values), (6, 2));
    }
}
