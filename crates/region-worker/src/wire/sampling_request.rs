//! A `TypeFullSampling` request as a plan.

use sketches::{RowSample, SlotSummary, WEIGHT_LIMIT, Weigher, cutoff_for_rate};
use stats_proto::tipb::{AnalyzeColumnGroup, AnalyzeColumnsReq};

use super::columns::columns_of;
use super::{MAX_COLUMNS, MAX_MEMBERS, MAX_SAMPLES, MAX_SKETCH, frequent, size};
use crate::WorkerError;
use crate::full_sampling::SamplingPlan;
use crate::kernel::Member;

pub(super) fn sampling_plan(request: &AnalyzeColumnsReq, table_id: i64) -> Result<SamplingPlan, WorkerError> {
    let columns = columns_of(request)?;
    let (width, extension) = (columns.specs.len(), request.sampling.clone().unwrap_or_default());
    let mut sample = RowSample::new(width);
    match size("sample_size", request.sample_size(), MAX_SAMPLES)? {
        0 => sample.raise_cutoff(cutoff_for_rate(request.sample_rate())),
        limit => sample = sample.with_limit(limit),
    }
    sample.raise_cutoff(extension.weight_cutoff);
    let slots = empty_slots(request)?;
    let groups = request.column_groups.iter().map(|group| members_of(group, width));
    Ok(SamplingPlan {
        weigher: Weigher::new(extension.seed, table_id),
        normalizes: extension.compact,
        frequent: frequent::counters(&extension, &columns.specs, &slots)?,
        groups: groups.collect::<Result<_, _>>()?,
        columns,
        sample,
        slots,
    })
}

/// One slot per column and group, with the masks and cut-offs that the request starts them at.
pub(super) fn empty_slots(request: &AnalyzeColumnsReq) -> Result<Vec<SlotSummary>, WorkerError> {
    size("the number of column_groups", request.column_groups.len() as i64, MAX_COLUMNS)?;
    let capacity = size("sketch_size", request.sketch_size(), MAX_SKETCH)?;
    let count = request.columns_info.len() + request.column_groups.len();
    let (masks, cutoffs) = match &request.sampling {
        Some(extension) => (&extension.sketch_masks[..], &extension.ndv_cutoffs[..]),
        None => (&[][..], &[][..]),
    };
    if [masks, cutoffs].iter().any(|list| !list.is_empty() && list.len() != count) {
        return Err(WorkerError::Request(format!("sketch_masks and ndv_cutoffs need 0 or {count} entries")));
    }
    let common_cutoff = match request.ndv_rate {
        // Protobuf reads an absent number as 0, so both mean that no rate is set.
        None | Some(0.0) => 0,
        Some(rate) if rate > 0.0 && rate <= 1.0 => cutoff_for_rate(rate),
        Some(rate) => return Err(WorkerError::Request(format!("ndv_rate is {rate}, not 0 to 1"))),
    };
    let slot = |index: usize| {
        let mut slot = SlotSummary::new(capacity);
        slot.sketch.raise_mask(masks.get(index).copied().unwrap_or(0));
        slot.ndv_cutoff = cutoffs.get(index).map_or(common_cutoff, |&cutoff| cutoff.min(WEIGHT_LIMIT));
        slot
    };
    Ok((0..count).map(slot).collect())
}

fn members_of(group: &AnalyzeColumnGroup, columns: usize) -> Result<Vec<Member>, WorkerError> {
    size("the number of a column group's members", group.column_offsets.len() as i64, MAX_MEMBERS)?;
    let member = |(position, &offset): (usize, &i64)| {
        let offset = size("a group's column offset", offset, columns - 1)?;
        let prefix = group.prefix_lengths.get(position).and_then(|&length| u32::try_from(length).ok());
        Ok(Member { offset, prefix: prefix.filter(|&length| length > 0) })
    };
    group.column_offsets.iter().enumerate().map(member).collect()
}
