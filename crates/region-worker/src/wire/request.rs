//! An `AnalyzeReq` and its ranges, checked and turned into the plan of one collector.

use datum::key;
use stats_proto::Message;
use stats_proto::tipb::{AnalyzeReq, AnalyzeType};

use super::ReplyForm;
use super::sampling_request::sampling_plan;
use super::version1_request::{columns_plan, keys_plan, mixed_plan};
use crate::WorkerError;
use crate::full_sampling::SamplingPlan;
use crate::keyspace::split_keyspace;
use crate::version1::{ColumnsPlan, KeyKind, KeysPlan};

/// What a request asks for.
pub(crate) enum Task {
    Rows(SamplingPlan, ReplyForm),
    Columns(ColumnsPlan),
    Keys(KeysPlan, KeyKind),
}

pub(crate) fn read_request(data: &[u8], ranges: Vec<(&[u8], &[u8])>) -> Result<Task, WorkerError> {
    let table_id = table_id(ranges)?;
    let analyze = AnalyzeReq::decode(data).map_err(|error| WorkerError::Request(error.to_string()))?;
    let columns = || analyze.col_req.as_ref().ok_or_else(|| refusal("col_req is missing"));
    let keys = || keys_plan(analyze.idx_req.as_ref().ok_or_else(|| refusal("idx_req is missing"))?);
    let tp = analyze.tp.unwrap_or(0);
    Ok(match AnalyzeType::try_from(tp) {
        Ok(AnalyzeType::TypeFullSampling) => {
            Task::Rows(sampling_plan(columns()?, table_id)?, ReplyForm::of(columns()?))
        }
        Ok(AnalyzeType::TypeColumn) => Task::Columns(columns_plan(columns()?, table_id)?),
        Ok(AnalyzeType::TypeMixed) => Task::Columns(mixed_plan(columns()?, table_id)?),
        Ok(AnalyzeType::TypeIndex) => Task::Keys(keys()?, KeyKind::Index),
        Ok(AnalyzeType::TypeCommonHandle) => Task::Keys(keys()?, KeyKind::Record),
        Ok(AnalyzeType::TypeSampleIndex) | Err(_) => {
            return Err(WorkerError::Request(format!("analyze type {tp} is not supported")));
        }
    })
}

/// The table or partition that all ranges start in.
fn table_id(mut ranges: Vec<(&[u8], &[u8])>) -> Result<i64, WorkerError> {
    let table_of = |key| {
        let (keyspace, key) = split_keyspace(key);
        let id = key::table_id(key).map_err(|error| WorkerError::Request(format!("range: {error}")));
        id.map(|id| (keyspace, id))
    };
    let mut first = None;
    for &(start, end) in &ranges {
        let table = table_of(start)?;
        if table_of(end)?.0 != table.0 {
            return Err(refusal("a range ends in another keyspace than it starts in"));
        }
        if start >= end {
            return Err(refusal("a range does not start before its end"));
        }
        if *first.get_or_insert(table) != table {
            return Err(refusal("the ranges belong to different tables"));
        }
    }
    // Rows in two ranges would be counted and sampled twice.
    ranges.sort_unstable();
    if ranges.windows(2).any(|pair| pair[0].1 > pair[1].0) {
        return Err(refusal("two ranges overlap"));
    }
    Ok(first.map_or(0, |(_, id)| id))
}

fn refusal(cause: &str) -> WorkerError {
    WorkerError::Request(cause.into())
}
