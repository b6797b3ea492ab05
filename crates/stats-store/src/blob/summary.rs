//! The counters of a summary. Its sketches, a thousand times larger, are blobs of their own.

use sketches::{RowSample, SlotSummary, Summary};

use super::primitives::{Put, Reader};
use super::{Damage, Decoded};

/// A third value of the `has_counts` byte. It marks a sketch without counts, and is followed by the
/// slot's `doubtful_values`.
const DOUBTFUL: u8 = 2;

pub(crate) fn encode_counters(summary: &Summary) -> Vec<u8> {
    let mut out = Vec::new();
    out.number(summary.rows);
    out.size(summary.slots.len());
    for slot in &summary.slots {
        for number in [slot.ndv_cutoff, slot.counted_rows, slot.nulls, slot.total_size] {
            out.number(number);
        }
        match slot.doubtful_values {
            0 => out.flag(slot.has_counts),
            doubtful => {
                out.push(DOUBTFUL);
                out.number(doubtful);
            }
        }
        out.extremes(&slot.extremes);
        out.size(slot.sketch.capacity());
    }
    out.size(summary.sample.columns().len());
    out
}

/// Decodes a summary whose sample and sketches are empty. They have the right columns and capacities,
/// so the summary can be merged with others.
pub(crate) fn decode_counters(bytes: &[u8]) -> Decoded<Summary> {
    Reader::whole(bytes, |reader| {
        let rows = reader.number()?;
        let slots = reader.list(read_slot)?;
        let columns: u16 = reader.number()?.try_into().map_err(|_| Damage::RANGE)?;
        Ok(Summary::new(rows, RowSample::new(columns.into()), slots))
    })
}

fn read_slot(reader: &mut Reader<'_>) -> Decoded<SlotSummary> {
    let numbers = (reader.number()?, reader.number()?, reader.number()?, reader.number()?);
    let kind = reader.choice(&[0, 1, DOUBTFUL])?;
    let doubtful_values = if kind == DOUBTFUL { reader.number()? } else { 0 };
    let extremes = reader.extremes()?;
    let mut slot = SlotSummary::new(reader.size()?);
    (slot.ndv_cutoff, slot.counted_rows, slot.nulls, slot.total_size) = numbers;
    (slot.has_counts, slot.doubtful_values, slot.extremes) = (kind == 1, doubtful_values, extremes);
    Ok(slot)
}
