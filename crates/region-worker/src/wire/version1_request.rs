//! The requests of statistics version 1 as plans.

use sketches::{ColumnSummary, CountMin, FmSketch, RowSample, SlotSummary, SortedHistogram, Weigher};
use stats_proto::tipb::{AnalyzeColumnsReq, AnalyzeIndexReq};

use super::columns::columns_of;
use super::{MAX_COLUMNS, MAX_ENTRIES, MAX_MEMBERS, MAX_SAMPLES, MAX_SKETCH, size};
use crate::WorkerError;
use crate::version1::{ColumnsPlan, KeysPlan};

/// Each row of a Count-Min sketch costs work for every value. TiDB's default is 5.
const MAX_DEPTH: usize = 256;
/// Counters are allocated before any row is read. This is TiDB's default sketch on its widest table.
const MAX_COUNTERS: usize = 5 * 2048 * MAX_COLUMNS;

pub(super) fn columns_plan(request: &AnalyzeColumnsReq, table_id: i64) -> Result<ColumnsPlan, WorkerError> {
    Ok(ColumnsPlan {
        columns: columns_of(request)?,
        weigher: Weigher::new(request.sampling.as_ref().map_or(0, |extension| extension.seed), table_id),
        is_extended: request.sampling.is_some(),
        handles: SortedHistogram::new(size("bucket_size", request.bucket_size(), MAX_ENTRIES)?),
        summaries: empty_summaries(request)?,
        clustered_key: None,
    })
}

pub(super) fn mixed_plan(request: &AnalyzeColumnsReq, table_id: i64) -> Result<ColumnsPlan, WorkerError> {
    size(
        "the number of primary_column_ids",
        request.primary_column_ids.len() as i64,
        request.columns_info.len(),
    )?;
    Ok(ColumnsPlan {
        clustered_key: Some(keys_plan(&key_request(request))?),
        ..columns_plan(request, table_id)?
    })
}

pub(super) fn keys_plan(request: &AnalyzeIndexReq) -> Result<KeysPlan, WorkerError> {
    let is_version2 = match request.version {
        None | Some(1) => false,
        Some(2) => true,
        Some(other) => return Err(WorkerError::Request(format!("version is {other}, not 1 or 2"))),
    };
    let members = request.num_columns();
    if !(1..=MAX_MEMBERS as i32).contains(&members) {
        return Err(WorkerError::Request(format!("a key has {members} columns, not 1 to {MAX_MEMBERS}")));
    }
    let count_min = empty_count_min(request.cmsketch_depth(), request.cmsketch_width(), 1)?;
    let top_n = size("top_n_size", request.top_n_size().into(), MAX_ENTRIES)?;
    Ok(KeysPlan {
        members: members as usize,
        is_version2,
        // The TopN list is sent inside the Count-Min sketch, so there is none without that.
        top_n: if is_version2 && count_min.is_some() { top_n } else { 0 },
        histogram: SortedHistogram::new(size("bucket_size", request.bucket_size(), MAX_ENTRIES)?),
        sketch: FmSketch::new(size("sketch_size", request.sketch_size(), MAX_SKETCH)?),
        count_min,
    })
}

/// An empty summary for each column except a leading integer handle, with the masks and the cut-off of
/// the request.
pub(super) fn empty_summaries(request: &AnalyzeColumnsReq) -> Result<Vec<ColumnSummary>, WorkerError> {
    let has_handle = request.columns_info.first().is_some_and(|column| column.pk_handle());
    let count = request.columns_info.len() - usize::from(has_handle);
    let count_min = empty_count_min(request.cmsketch_depth(), request.cmsketch_width(), count)?;
    let slot = SlotSummary::new(size("sketch_size", request.sketch_size(), MAX_SKETCH)?);
    let sample = RowSample::new(1).with_limit(size("sample_size", request.sample_size(), MAX_SAMPLES)?);
    let mut summaries = vec![ColumnSummary::new(slot, sample, count_min); count];
    if let Some(extension) = &request.sampling {
        if ![0, count].contains(&extension.sketch_masks.len()) {
            return Err(WorkerError::Request(format!("sketch_masks needs 0 or {count} entries")));
        }
        for (index, summary) in summaries.iter_mut().enumerate() {
            summary.slot.sketch.raise_mask(extension.sketch_masks.get(index).copied().unwrap_or(0));
            summary.sample.raise_cutoff(extension.weight_cutoff);
        }
    }
    Ok(summaries)
}

/// What `TypeMixed` asks of the clustered key. It ignores the request's own `idx_req`, as TiKV does.
pub(super) fn key_request(request: &AnalyzeColumnsReq) -> AnalyzeIndexReq {
    AnalyzeIndexReq {
        bucket_size: request.bucket_size,
        num_columns: Some(request.primary_column_ids.len().try_into().unwrap_or(i32::MAX)),
        cmsketch_depth: request.cmsketch_depth,
        cmsketch_width: request.cmsketch_width,
        sketch_size: request.sketch_size,
        ..Default::default()
    }
}

/// One of the `copies` of the sketch that a request asks for, or `None` if it asks for none.
pub(super) fn empty_count_min(
    depth: i32,
    width: i32,
    copies: usize,
) -> Result<Option<CountMin>, WorkerError> {
    let depth = size("cmsketch_depth", depth.into(), MAX_DEPTH)?;
    let width = size("cmsketch_width", width.into(), CountMin::MAX_COUNTERS)?;
    if (depth * width).saturating_mul(copies) > MAX_COUNTERS {
        let cause =
            format!("{copies} Count-Min sketches of {depth} by {width} exceed {MAX_COUNTERS} counters");
        return Err(WorkerError::Request(cause));
    }
    let sketch = (depth * width > 0).then(|| CountMin::new(depth, width));
    sketch.transpose().map_err(|error| WorkerError::Request(error.to_string()))
}
