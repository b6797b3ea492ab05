//! The scans that are not `TypeFullSampling`: all of statistics version 1, and in version 2 those of
//! multi-valued indexes, whose entries a sample of rows cannot stand for.

mod columns;
mod keys;

use std::sync::Arc;

use datum::Handle;
use sketches::{ColumnSummary, KeySummary, RowSample, SlotSummary, Summary, WEIGHT_LIMIT};
use stats_builder::{BuildOptions, Item, Layout, StatsVersion, TableStats, build_column, build_from_keys};

use crate::scan::fan_out::{Shared, Turn};
use crate::{Builders, CollectOptions, RootError, Target};

/// The shape of TiDB's Count-Min sketches, as (depth, width).
const COUNT_MIN: (i32, i32) = (5, 2048);

/// The items of `layout` that are read from index keys instead of rows, each with the index id in
/// its keys. An integer clustered key has the id 0.
pub fn key_scans(layout: &Layout, version: StatsVersion) -> Vec<(Item, i64)> {
    let is_handle = |column| matches!(layout.schema().handle(), Handle::Int(offset) if offset == column);
    let sampled = layout.items().iter().copied().filter(|_| version == StatsVersion::V1);
    let with_id = |item| match item {
        Item::Column(offset) => is_handle(offset).then_some((item, 0)),
        Item::Index(offset) => Some((item, offset as i64 + 1)),
    };
    sampled.chain(layout.multi_valued().iter().copied()).filter_map(with_id).collect()
}

/// What all partitions of one analyze share.
pub(crate) struct Scans {
    pub(crate) shared: Arc<Shared>,
    pub(crate) builders: Arc<Builders>,
    pub(crate) layout: Layout,
    pub(crate) collect: CollectOptions,
    pub(crate) build: BuildOptions,
}

/// What a partition's scans have found of one item.
enum Found {
    Column(usize, ColumnSummary),
    Keys { item: Item, summary: KeySummary, nulls: u64 },
}

impl Scans {
    /// The version-1 statistics of `target`, and a summary that has their sketches but no sample.
    pub(crate) async fn analyze(
        self: Arc<Self>,
        target: &Target,
        turn: Turn,
    ) -> Result<(Summary, TableStats), RootError> {
        let (rows, columns) = columns::collect(&self, target, turn).await?;
        let mut unused = SlotSummary::new(self.collect.sketch_size);
        unused.ndv_cutoff = WEIGHT_LIMIT;
        let summary = Summary::new(
            rows,
            RowSample::new(self.layout.row_width()),
            vec![unused; self.layout.slot_count()],
        );
        let stats = TableStats::new(self.layout.schema(), rows);
        let found = columns.into_iter().map(|(offset, column)| Found::Column(offset, column)).collect();
        self.finish(target, found, summary, stats).await
    }

    /// Completes the version-2 summary and statistics of `target`.
    pub(crate) async fn add_multi_valued(
        self: Arc<Self>,
        target: &Target,
        (summary, stats): (Summary, TableStats),
    ) -> Result<(Summary, TableStats), RootError> {
        if self.layout.multi_valued().is_empty() {
            return Ok((summary, stats));
        }
        self.finish(target, Vec::new(), summary, stats).await
    }

    /// Scans the keys, then builds all that was found.
    async fn finish(
        self: Arc<Self>,
        target: &Target,
        mut found: Vec<Found>,
        mut summary: Summary,
        mut stats: TableStats,
    ) -> Result<(Summary, TableStats), RootError> {
        for (item, index_id) in key_scans(&self.layout, self.collect.version) {
            let (summary, nulls) = keys::collect(&self, target, item, index_id).await?;
            found.push(Found::Keys { item, summary, nulls });
        }
        let builders = Arc::clone(&self.builders);
        let build = move |builders: &Builders| {
            let (schema, version) = (self.layout.schema(), self.collect.version);
            let built = builders.map(&found, |found| match found {
                Found::Column(offset, column) => build_column(schema, *offset, column, &self.build),
                Found::Keys { item, summary, nulls } => {
                    build_from_keys(*item, summary, *nulls, version, &self.build)
                }
            })?;
            // Backwards, so that a column has the last word on a slot that it shares with an index.
            for (found, built) in found.into_iter().zip(built).rev() {
                let (item, slot) = found.into_slot();
                stats.set(item, built?);
                if let Some(index) = self.layout.slot(item) {
                    summary.slots[index] = slot;
                }
            }
            Ok((summary, stats))
        };
        builders.run(build).await
    }
}

impl Found {
    fn into_slot(self) -> (Item, SlotSummary) {
        match self {
            Self::Column(offset, column) => (Item::Column(offset), column.slot),
            Self::Keys { item, summary, nulls } => {
                let mut slot = SlotSummary::new(0);
                (slot.counted_rows, slot.nulls) = (summary.rows().saturating_add(nulls), nulls);
                (slot.sketch, slot.has_counts) = (summary.sketch, false);
                (item, slot)
            }
        }
    }
}
