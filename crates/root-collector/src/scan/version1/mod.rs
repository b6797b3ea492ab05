//! The scans that are not `TypeFullSampling`: all of statistics version 1, and in version 2 those of
//! multi-valued indexes, whose entries a sample of rows cannot stand for.

mod columns;
mod plain_columns;

use std::sync::Arc;

use datum::Handle;
use sketches::{ColumnSummary, KeySummary, RowSample, SlotSummary, Summary, WEIGHT_LIMIT};
use stats_builder::{BuildOptions, Item, Layout, StatsVersion, TableStats, build_column, build_from_keys};
use stats_proto::tipb::AnalyzeIndexReq;

use self::columns::Columns;
use crate::scan::fan_out::{Shared, Turn};
use crate::scan::keys::{self, INT_HANDLE_INDEX_ID, Keys, MIN_BUCKETS};
use crate::scan::plain;
use crate::{Builders, CollectOptions, RootError, Target};

/// The shape of TiDB's Count-Min sketches, as (depth, width).
const COUNT_MIN: (i32, i32) = (5, 2048);

/// The items of `layout` that are read from index keys instead of rows, each with the index id in
/// its keys. An integer clustered key has the id 0. [Plain](transport::Transport::is_plain) stores need
/// no such keys for a clustered key: they hold what TiDB wrote, and the root reads that.
pub fn key_scans(layout: &Layout, version: StatsVersion) -> Vec<(Item, i64)> {
    let is_handle = |column| matches!(layout.schema().handle(), Handle::Int(offset) if offset == column);
    let sampled = layout.items().iter().copied().filter(|_| version == StatsVersion::V1);
    let with_id = |item| match item {
        Item::Column(offset) => is_handle(offset).then_some((item, INT_HANDLE_INDEX_ID)),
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
    Keys {
        item: Item,
        summary: KeySummary,
        nulls: u64,
    },
    /// Histograms of the integer handle, which come without a sketch.
    Handle(usize, KeySummary),
}

impl Scans {
    /// The version-1 statistics of `target`, and a summary that has their sketches but no sample.
    pub(crate) async fn analyze(
        self: Arc<Self>,
        target: &Target,
        turn: Turn,
    ) -> Result<(Summary, TableStats), RootError> {
        let offsets = columns::sampled(&self);
        let Columns { rows, summaries, handle } = match self.shared.transport.is_plain() {
            true => plain_columns::collect(&self, target, offsets, turn).await?,
            false => columns::collect(&self, target, offsets, turn).await?,
        };
        let mut unused = SlotSummary::new(self.collect.sketch_size);
        unused.ndv_cutoff = WEIGHT_LIMIT;
        let summary = Summary::new(
            rows,
            RowSample::new(self.layout.row_width()),
            vec![unused; self.layout.slot_count()],
        );
        let stats = TableStats::new(self.layout.schema(), rows);
        let columns = summaries.into_iter().map(|(offset, column)| Found::Column(offset, column));
        let found = columns.chain(handle.map(|(offset, keys)| Found::Handle(offset, keys))).collect();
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
        let catalog = target.catalog(self.layout.schema());
        for (item, _) in key_scans(&self.layout, self.collect.version) {
            let Some(keys) = Keys::of(&self.shared, catalog, item) else {
                if let Item::Index(_) = item {
                    let name = item.name(catalog.schema);
                    self.shared.warn(format!("`{name}` has no statistics: they are read from keys, and the table's own ranges hold none"));
                }
                continue;
            };
            let (keys, nulls) = keys.collect(&self.shared, target, key_request(&self, item)).await?;
            keys::check_some(target, catalog.schema, item, keys.rows().saturating_add(nulls), summary.rows)?;
            found.push(Found::Keys { item, summary: keys, nulls });
        }
        let builders = Arc::clone(&self.builders);
        let build = move |builders: &Builders| {
            let (schema, version) = (self.layout.schema(), self.collect.version);
            let built = builders.map(&found, |found| match found {
                Found::Column(offset, column) => build_column(schema, *offset, column, &self.build),
                Found::Keys { item, summary, nulls } => {
                    build_from_keys(*item, summary, *nulls, version, &self.build)
                }
                Found::Handle(offset, summary) => {
                    build_from_keys(Item::Column(*offset), summary, 0, version, &self.build)
                }
            })?;
            // This goes backwards, so that where a column and an index share a slot, the column's
            // summary is the one that stays.
            for (found, built) in found.into_iter().zip(built).rev() {
                let (item, slot) = found.into_slot(self.collect.sketch_size);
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

/// Asks for all that the statistics of `item` are built from.
fn key_request(scans: &Scans, item: Item) -> AnalyzeIndexReq {
    let (depth, width) = match (scans.collect.version, item) {
        // Every value of a clustered key has one row.
        (StatsVersion::V1, Item::Column(_)) => (0, 0),
        (StatsVersion::V1, Item::Index(_)) => COUNT_MIN,
        // The TopN list is sent inside a Count-Min sketch, so the smallest possible one is requested.
        _ => (1, 1),
    };
    let least_buckets = if scans.shared.transport.is_plain() { MIN_BUCKETS } else { 0 };
    AnalyzeIndexReq {
        bucket_size: Some(scans.build.buckets.max(least_buckets) as i64),
        cmsketch_depth: Some(depth),
        cmsketch_width: Some(width),
        top_n_size: Some(scans.build.top_n as i32),
        // This makes regions count their most frequent keys. TiDB's version 1 guesses them from bounds.
        version: Some(2),
        ..keys::counting(scans.collect.sketch_size)
    }
}

impl Found {
    fn into_slot(self, sketch_size: usize) -> (Item, SlotSummary) {
        match self {
            Self::Column(offset, column) => (Item::Column(offset), column.slot),
            Self::Handle(offset, _) => (Item::Column(offset), plain::uncounted(sketch_size)),
            Self::Keys { item, summary, nulls } => {
                let mut slot = SlotSummary::new(0);
                (slot.counted_rows, slot.nulls) = (summary.rows().saturating_add(nulls), nulls);
                (slot.sketch, slot.has_counts) = (summary.sketch, false);
                (item, slot)
            }
        }
    }
}
