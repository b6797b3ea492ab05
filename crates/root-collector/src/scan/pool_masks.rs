//! Spares small partitions the hashes that their table's pool would drop at once.
//!
//! A partition needs all its hashes only to count its own distinct values. If its sample holds every row,
//! the builder counts them there.

use std::sync::{Arc, Mutex, PoisonError};

use datum::{SqlType, Storage};
use sketches::Summary;
use stats_builder::{Item, Layout};

use crate::{CollectOptions, Sampling, Target};

/// The masks that the sketches of a pool have reached. They only widen.
#[doc(hidden)]
#[derive(Clone, Debug, Default)]
pub struct PoolMasks(Arc<Mutex<Vec<u64>>>);

impl PoolMasks {
    pub(crate) fn set(&self, masks: Vec<u64>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = masks;
    }

    /// The mask that each slot of `target` may start from, or nothing unless it should be sampled whole.
    pub(crate) fn for_target(&self, target: &Target, layout: &Layout, options: &CollectOptions) -> Vec<u64> {
        let Sampling::Reservoir(size) = options.sampling else { return Vec::new() };
        let is_small = target.rows().is_some_and(|rows| rows <= size.min(options.sketch_size) as u64);
        if !is_small || !options.compact || !options.ndv_rates.is_empty() {
            return Vec::new();
        }
        let pooled = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut masks = vec![0; pooled.len()];
        for (offset, column) in layout.schema().columns().iter().enumerate() {
            if let Some(slot) = layout.slot(Item::Column(offset)).filter(|&slot| slot < masks.len())
                && sample_tells_values_apart(column.sql_type())
            {
                masks[slot] = pooled[slot];
            }
        }
        if masks.iter().all(|&mask| mask == 0) { Vec::new() } else { masks }
    }
}

/// Whether the partition was as small as [`PoolMasks::for_target`] took it to be.
pub(crate) fn was_small(summary: &Summary, sketch_size: usize) -> bool {
    summary.sample.len() as u64 == summary.rows && summary.rows <= sketch_size as u64
}

/// A sample lacks over-long strings, and has the members of an `ENUM` or `SET` by name.
fn sample_tells_values_apart(sql_type: &SqlType) -> bool {
    !matches!(sql_type.storage(), Storage::String(_) | Storage::Json)
        && !matches!(sql_type, SqlType::Enum { .. } | SqlType::Set { .. })
}
