//! The FM sketches of partitions, from which TiDB works out a global NDV when it next analyzes one of them.

use std::collections::BTreeMap;
use std::sync::Arc;

use datum::TableSchema;
use serde::{Deserialize, Serialize};
use sketches::{FmSketch, SlotSummary};
use stats_builder::{Item, Layout, Origin, TableStats};

use crate::{Result, Snapshot, StoreError, Transaction};

/// TiDB's `MaxSketchSize`. A stored sketch does not record its capacity, so TiDB assumes this one.
const TIDB_CAPACITY: usize = 10_000;

/// The kind of the attachments that keep imported sketches, one for each partition. Such sketches have no
/// counts, so they cannot stand in for a partition's summary.
const KIND: &str = "dumped sketches";

/// A sketch as a dump spells it. Go leaves out an empty list.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(expecting = "an FM sketch")]
pub(super) struct Sketch {
    #[serde(default)]
    mask: u64,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    hashset: Vec<u64>,
}

impl Sketch {
    fn of(sketch: &FmSketch, least_mask: u64) -> Self {
        let mut thinned = sketch.clone().with_capacity(TIDB_CAPACITY);
        thinned.raise_mask(least_mask);
        Self { mask: thinned.mask(), hashset: thinned.entries().map(|(hash, _)| hash).collect() }
    }
}

/// The sketches of one partition.
pub(super) type Sketches = BTreeMap<Item, Sketch>;

/// The FM sketches that a dump holds for its partitions.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DumpedSketches(pub(super) Vec<(String, Sketches)>);

impl DumpedSketches {
    /// Keeps them for a later export of the table, in place of any that an earlier import left.
    pub fn store(&self, store: &mut Transaction, schema: &TableSchema) -> Result<()> {
        for (name, _) in store.attachments(schema.name(), KIND)? {
            store.remove_attachment(schema.name(), KIND, &name)?;
        }
        for (partition, sketches) in self.0.iter().filter(|(_, sketches)| !sketches.is_empty()) {
            let named: BTreeMap<_, _> =
                sketches.iter().map(|(&item, sketch)| (label(item, schema), sketch)).collect();
            let bytes = serde_json::to_vec(&named).map_err(|error| StoreError::Import(error.to_string()))?;
            store.put_attachment(schema.name(), KIND, partition, &bytes)?;
        }
        Ok(())
    }
}

fn label(item: Item, schema: &TableSchema) -> String {
    format!("{} {}", if matches!(item, Item::Column(_)) { "column" } else { "index" }, item.name(schema))
}

/// The mask of each of the table's sketches.
///
/// Each partition's sketch was raised to the table's mask as it stood when the partition arrived. The
/// export raises them all to the final mask, so that it does not depend on the order of arrival. A
/// merge would drop those hashes anyway.
pub(super) fn table_masks(store: &Snapshot, table: &str) -> Result<Vec<u64>> {
    let summary = store.summary(table, None, true)?;
    Ok(summary.iter().flat_map(|summary| &summary.slots).map(|slot| slot.sketch.mask()).collect())
}

/// The sketches that saw every row behind these statistics of a partition.
pub(super) fn of_partition(
    store: &Snapshot,
    schema: &Arc<TableSchema>,
    partition: &str,
    stats: &TableStats,
    table_masks: &[u64],
) -> Result<Sketches> {
    let mut sketches = Sketches::new();
    if let Some(summary) = store.summary(schema.name(), Some(partition), true)? {
        let layout = Layout::new(Arc::clone(schema), stats.items().map(|(item, _)| item));
        // Statistics that were carried over from an earlier analyze have no slot in the summary. The
        // slots cannot be matched to the items then, so none is used.
        for (item, item_stats) in stats.items().filter(|_| layout.slot_count() == summary.slots.len()) {
            let is_its_own = |slot: &&SlotSummary| slot.ndv_cutoff == 0 && slot.nulls == item_stats.nulls;
            if let Some(at) = layout.slot(item)
                && let Some(slot) = summary.slots.get(at).filter(is_its_own)
            {
                sketches.insert(item, Sketch::of(&slot.sketch, table_masks.get(at).copied().unwrap_or(0)));
            }
        }
    }
    let imported: Vec<_> = stats.items().filter(|(_, stats)| stats.origin == Origin::Import).collect();
    if !imported.is_empty()
        && let Some(bytes) = store.attachment(schema.name(), KIND, partition)?
    {
        let mut named: BTreeMap<String, Sketch> = serde_json::from_slice(&bytes).unwrap_or_default();
        sketches.extend(
            imported.iter().filter_map(|&(item, _)| Some((item, named.remove(&label(item, schema))?))),
        );
    }
    Ok(sketches)
}
