//! The frequent values that a request asks for, and their part of the reply.

use sketches::{ByteList, LossyCounter, SlotSummary};
use stats_proto::tistat::{FrequentRequest, FrequentValues, Sampling};

use super::{MAX_SKETCH, expect_count, size};
use crate::frequent::FrequentCounter;
use crate::{ColumnSpec, WorkerError};

pub(super) fn counters(
    extension: &Sampling,
    columns: &[ColumnSpec],
    slots: &[SlotSummary],
) -> Result<Vec<FrequentCounter>, WorkerError> {
    if !extension.frequent.is_sorted_by(|a, b| a.column_offset < b.column_offset) {
        return Err(WorkerError::Request("the columns of frequent values do not ascend".into()));
    }
    let counter = |wanted: &FrequentRequest| {
        let offset =
            size("the column offset of frequent values", wanted.column_offset.into(), columns.len() - 1)?;
        let capacity = size("the capacity for frequent values", wanted.capacity.into(), MAX_SKETCH)?;
        if !extension.compact || slots[offset].ndv_cutoff > 0 {
            return Err(WorkerError::Request("frequent values need the compact reply and all rows".into()));
        }
        Ok(FrequentCounter::new(
            offset,
            columns[offset].sql_type.clone(),
            capacity,
            wanted.only_hashes.clone(),
        ))
    };
    extension.frequent.iter().map(counter).collect()
}

pub(super) fn write(counter: &LossyCounter) -> FrequentValues {
    let mut sent = FrequentValues {
        capacity: counter.capacity() as u32,
        rows: counter.rows(),
        error: counter.error(),
        ..Default::default()
    };
    let mut keys = Vec::new();
    for counted in counter.values() {
        keys.extend_from_slice(counted.value);
        sent.key_lengths.push(counted.value.len() as u32);
        sent.counts.push(counted.least);
        sent.slacks.push(counted.most - counted.least);
    }
    FrequentValues { keys: keys.into(), ..sent }
}

/// Reads the frequent values of a slot that has `present` rows other than NULL.
pub(super) fn read(sent: FrequentValues, present: u64) -> Result<Box<LossyCounter>, WorkerError> {
    if sent.rows > present {
        return Err(WorkerError::Reply("a slot has more frequent values than rows".into()));
    }
    let lengths = sent.key_lengths.iter().map(|&length| length as usize);
    let keys = ByteList::from_lengths(sent.keys.to_vec(), lengths)?;
    expect_count("counts of frequent values", keys.len(), sent.counts.len())?;
    expect_count("slacks of frequent values", keys.len(), sent.slacks.len())?;
    let values = keys.iter().zip(sent.counts).zip(sent.slacks);
    let values = values.map(|((key, count), slack)| (key, count, count.saturating_add(slack)));
    Ok(Box::new(LossyCounter::from_parts(sent.capacity as usize, sent.rows, sent.error, values)?))
}
