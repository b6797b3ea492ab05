//! Collects the columns of one partition with `TypeColumn`.

use region_worker::{WorkerError, read_columns_reply};
use sketches::ColumnSummary;
use stats_builder::{Item, StatsVersion};
use stats_proto::tipb::{AnalyzeColumnsReq, AnalyzeReq, AnalyzeType};
use stats_proto::{Bytes, Message};

use super::{COUNT_MIN, Scans, key_scans};
use crate::scan::fan_out::{Gather, Shared, Turn, fan_out};
use crate::scan::request;
use crate::{CollectOptions, RootError, Target};

/// The rows of `target`, and the schema offset and summary of each column. Samples are in row order.
pub(super) async fn collect(
    scans: &Scans,
    target: &Target,
    turn: Turn,
) -> Result<(u64, Vec<(usize, ColumnSummary)>), RootError> {
    let (schema, from_keys) = (scans.layout.schema(), key_scans(&scans.layout, StatsVersion::V1));
    let offset = |item: &Item| match *item {
        Item::Column(offset) if from_keys.iter().all(|(keyed, _)| keyed != item) => Some(offset),
        _ => None,
    };
    let offsets: Vec<usize> = scans.layout.items().iter().filter_map(offset).collect();
    let mut request = AnalyzeColumnsReq {
        columns_info: offsets.iter().map(|&offset| request::column(schema, offset)).collect(),
        primary_column_ids: request::clustered_key(schema),
        version: Some(1),
        ..Default::default()
    };
    if offsets.is_empty() {
        // Only the row count is wanted, but a request must name a column.
        let stored = schema.columns().iter().position(|column| !column.is_virtual());
        request.columns_info.push(request::column(schema, stored.unwrap_or(0)));
    } else {
        let CollectOptions { sampling, sketch_size, seed, .. } = scans.collect;
        request.sample_size = Some(sampling.target().unwrap_or(CollectOptions::VERSION1_SAMPLES) as i64);
        request.sketch_size = Some(sketch_size as i64);
        (request.cmsketch_depth, request.cmsketch_width) = (Some(COUNT_MIN.0), Some(COUNT_MIN.1));
        request.sampling = Some(stats_proto::tistat::Sampling { seed, ..Default::default() });
    }

    let mut partition =
        Partition { shared: &scans.shared, request, rows: 0, starts: Vec::new(), columns: Vec::new() };
    fan_out(&scans.shared, target, target.records(), &mut partition, turn).await?;
    let Partition { rows, starts, mut columns, .. } = partition;
    for ColumnSummary { sample, .. } in &mut columns {
        sample.trim();
        let mut order: Vec<u32> = (0..sample.len() as u32).collect();
        order.sort_by_key(|&row| &starts[sample.origins()[row as usize] as usize]);
        sample.select(&order);
    }
    Ok((rows, offsets.into_iter().zip(columns).collect()))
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

    fn request(&self) -> Bytes {
        let mut request = self.request.clone();
        if let Some(extension) = request.sampling.as_mut().filter(|_| self.shared.options.pushdown) {
            extension.weight_cutoff =
                self.columns.iter().map(|column| column.sample.cutoff()).min().unwrap_or(0);
            extension.sketch_masks = self.columns.iter().map(|column| column.slot.sketch.mask()).collect();
        }
        let tp = Some(AnalyzeType::TypeColumn.into());
        AnalyzeReq { tp, col_req: Some(request), ..Default::default() }.encode_to_vec().into()
    }

    fn merge(&mut self, start: &Bytes, data: Bytes) -> Result<(), WorkerError> {
        let reply = read_columns_reply(data, &self.request)?;
        let sampled = reply.columns.iter().map(|column| column.sample.len()).max().unwrap_or(0);
        if self.starts.is_empty() {
            self.columns = reply.columns;
        } else {
            for (merged, column) in self.columns.iter_mut().zip(&reply.columns) {
                merged.merge(column, self.starts.len() as u32)?;
            }
        }
        self.starts.push(start.clone());
        self.rows = self.rows.saturating_add(reply.rows);
        self.shared.record(|metrics| {
            metrics.rows = metrics.rows.saturating_add(reply.rows);
            metrics.sampled_rows_received += sampled as u64;
        });
        Ok(())
    }
}
