//! Collects the columns of one partition with `TypeColumn`.

use region_worker::{WorkerError, read_columns_reply};
use sketches::{ColumnSummary, KeySummary};
use stats_builder::{Item, StatsVersion};
use stats_proto::Bytes;
use stats_proto::coprocessor::KeyRange;
use stats_proto::tipb::{AnalyzeColumnsReq, AnalyzeType};

use super::{COUNT_MIN, Scans, key_scans};
use crate::scan::catalog::Catalog;
use crate::scan::fan_out::{Gather, Shared, Turn, fan_out};
use crate::scan::keys::MIN_BUCKETS;
use crate::scan::request::over_rows;
use crate::{CollectOptions, RootError, Target};

/// What the scan of a partition's rows has found. Columns go by their offset in the schema.
pub(super) struct Columns {
    pub(super) rows: u64,
    /// Samples are in row order.
    pub(super) summaries: Vec<(usize, ColumnSummary)>,
    /// The histograms of the integer handle, from stores that have no index of it.
    pub(super) handle: Option<(usize, KeySummary)>,
}

/// The offsets of the columns that are sampled, and not read from keys.
pub(super) fn sampled(scans: &Scans) -> Vec<usize> {
    let from_keys = key_scans(&scans.layout, StatsVersion::V1);
    let offset = |item: &Item| match *item {
        Item::Column(offset) if from_keys.iter().all(|(keyed, _)| keyed != item) => Some(offset),
        _ => None,
    };
    scans.layout.items().iter().filter_map(offset).collect()
}

/// The request for the columns at `offsets`, before anything is pushed down.
pub(super) fn request(scans: &Scans, catalog: Catalog<'_>, offsets: &[usize]) -> AnalyzeColumnsReq {
    if offsets.is_empty() {
        // Only the row count is wanted, but a request must name a column. A handle is counted in a histogram.
        let stored = catalog.schema.columns().iter().position(|column| !column.is_virtual());
        let request = catalog.request(&[stored.unwrap_or(0)]);
        return AnalyzeColumnsReq { bucket_size: Some(MIN_BUCKETS as i64), version: Some(1), ..request };
    }
    let CollectOptions { sampling, sketch_size, seed, .. } = scans.collect;
    AnalyzeColumnsReq {
        sample_size: Some(sampling.target().unwrap_or(CollectOptions::VERSION1_SAMPLES) as i64),
        sketch_size: Some(sketch_size as i64),
        cmsketch_depth: Some(COUNT_MIN.0),
        cmsketch_width: Some(COUNT_MIN.1),
        version: Some(1),
        sampling: Some(stats_proto::tistat::Sampling { seed, ..Default::default() }),
        ..catalog.request(offsets)
    }
}

/// Scans the columns at `offsets`, on stores that know our extensions.
pub(super) async fn collect(
    scans: &Scans,
    target: &Target,
    offsets: Vec<usize>,
    turn: Turn,
) -> Result<Columns, RootError> {
    let request = request(scans, target.catalog(scans.layout.schema()), &offsets);
    let mut partition =
        Partition { shared: &scans.shared, request, rows: 0, starts: Vec::new(), columns: Vec::new() };
    fan_out(&scans.shared, target, &[target.records()], &mut partition, turn).await?;
    let Partition { rows, starts, mut columns, .. } = partition;
    for ColumnSummary { sample, .. } in &mut columns {
        sample.trim();
        let mut order: Vec<u32> = (0..sample.len() as u32).collect();
        order.sort_by_key(|&row| &starts[sample.origins()[row as usize] as usize]);
        sample.select(&order);
    }
    Ok(Columns { rows, summaries: offsets.into_iter().zip(columns).collect(), handle: None })
}

struct Partition<'a> {
    shared: &'a Shared,
    request: AnalyzeColumnsReq,
    rows: u64,
    /// The first key of each reply. A sampled value's origin is a position here.
    starts: Vec<Bytes>,
    columns: Vec<ColumnSummary>,
}

impl Gather for Partition<'_> {
    /// Row order is known only from the order of the regions.
    const BATCHES: bool = false;

    fn has_integer_handles(&self) -> bool {
        self.request.primary_column_ids.is_empty()
    }

    fn request(&self, _: &KeyRange) -> Bytes {
        let mut request = self.request.clone();
        if let Some(extension) = request.sampling.as_mut().filter(|_| self.shared.options.pushdown) {
            extension.weight_cutoff =
                self.columns.iter().map(|column| column.sample.cutoff()).min().unwrap_or(0);
            extension.sketch_masks = self.columns.iter().map(|column| column.slot.sketch.mask()).collect();
        }
        over_rows(AnalyzeType::TypeColumn, request)
    }

    fn merge(&mut self, keys: &KeyRange, _: &Bytes, data: Bytes) -> Result<(), WorkerError> {
        let reply = read_columns_reply(data, &self.request)?;
        let sampled = reply.columns.iter().map(|column| column.sample.len()).max().unwrap_or(0);
        if self.starts.is_empty() {
            self.columns = reply.columns;
        } else {
            for (merged, column) in self.columns.iter_mut().zip(&reply.columns) {
                merged.merge(column, self.starts.len() as u32)?;
            }
        }
        self.starts.push(keys.start.clone());
        self.rows = self.rows.saturating_add(reply.rows);
        self.shared.record(|metrics| {
            metrics.rows = metrics.rows.saturating_add(reply.rows);
            metrics.sampled_rows_received += sampled as u64;
        });
        Ok(())
    }
}
