//! A [`Summary`] as the reply to `TypeFullSampling`, in TiKV's form or the compact one.
//!
//! The large fields are written here and not by prost, which would need them all as messages first.

use datum::codec::write_uvarint;
use sketches::{ByteList, SlotSummary, Summary, WEIGHT_LIMIT};
use stats_proto::Bytes;
use stats_proto::tipb::{AnalyzeColumnsReq, RowSampleCollector};
use stats_proto::tistat::{CompactCollector, Slot};

use super::encoded::{Encoded, write_field_header};
use super::{frequent, write_sketch};

// Field numbers, each named after its message and field.
const RESP_ROW_COLLECTOR: u32 = 3;
const COLLECTOR_SAMPLES: u32 = 1;
const COLLECTOR_COMPACT: u32 = 1001;
const SAMPLE_ROW: u32 = 1;
const SAMPLE_WEIGHT: u8 = 2;
const COMPACT_COLUMNS: u32 = 2;
const COMPACT_SLOTS: u32 = 3;
const CELLS_DATA: u32 = 1;
const CELLS_LENGTHS: u32 = 2;
const SLOT_HASHES: u32 = 5;
const SLOT_COUNTS: u32 = 6;

#[derive(Clone, Copy, Debug)]
pub(crate) enum ReplyForm {
    /// Only the fields that TiKV knows.
    Plain {
        with_weights: bool,
    },
    Compact,
}

impl ReplyForm {
    pub(super) fn of(request: &AnalyzeColumnsReq) -> Self {
        match &request.sampling {
            Some(extension) if extension.compact => Self::Compact,
            // TiKV sends Bernoulli rows without weights. A root that sent a seed needs them to combine
            // samples.
            extension => Self::Plain { with_weights: extension.is_some() || request.sample_size() > 0 },
        }
    }
}

pub(crate) fn write_sampling_reply(summary: Summary, form: ReplyForm) -> Encoded {
    let collector = match form {
        ReplyForm::Plain { with_weights } => write_plain(summary, with_weights),
        ReplyForm::Compact => write_compact(summary),
    };
    collector.into_field(RESP_ROW_COLLECTOR)
}

fn write_plain(Summary { rows, sample, slots, .. }: Summary, with_weights: bool) -> Encoded {
    let mut counters = RowSampleCollector { count: Some(rows as i64), ..Default::default() };
    for slot in &slots {
        counters.null_counts.push(slot.scaled(slot.nulls, rows) as i64);
        counters.total_size.push(slot.scaled(slot.total_size, rows) as i64);
        counters.fm_sketch.push(write_sketch(&slot.sketch, |_| true));
    }
    if let Some(sampled) = slots.iter().find(|slot| (1..WEIGHT_LIMIT).contains(&slot.ndv_cutoff)) {
        counters.sketch_sample_count = Some(sampled.counted_rows as i64);
        counters.singleton_sketch =
            slots.iter().map(|slot| write_sketch(&slot.sketch, |count| count == 1)).collect();
    }

    let (weights, columns) = sample.into_parts();
    let cell_bytes: usize = columns.iter().map(|column| column.data().len()).sum();
    // Most cells have a header of 2 bytes. A row's header and weight take up to 14.
    let mut samples = Vec::with_capacity(cell_bytes + weights.len() * (2 * columns.len() + 14));
    let mut row = Vec::new();
    for (index, &weight) in weights.iter().enumerate() {
        row.clear();
        for cell in columns.iter().map(|column| column.get(index)) {
            write_field_header(SAMPLE_ROW, cell.len(), &mut row);
            row.extend_from_slice(cell);
        }
        if with_weights {
            row.push(SAMPLE_WEIGHT << 3);
            write_uvarint(weight, &mut row);
        }
        write_field_header(COLLECTOR_SAMPLES, row.len(), &mut samples);
        samples.extend_from_slice(&row);
    }
    let mut collector = Encoded::from(samples);
    collector.append(Encoded::of(&counters));
    collector
}

fn write_compact(Summary { rows, sample, slots, .. }: Summary) -> Encoded {
    let (weights, columns) = sample.into_parts();
    let weights = weights.iter().flat_map(|weight| weight.to_le_bytes()).collect::<Vec<u8>>().into();
    let mut compact = Encoded::of(&CompactCollector { weights, ..Default::default() });
    columns.into_iter().for_each(|column| compact.append(write_cells(column).into_field(COMPACT_COLUMNS)));
    slots.into_iter().for_each(|slot| compact.append(write_slot(&slot).into_field(COMPACT_SLOTS)));
    let mut collector = Encoded::of(&RowSampleCollector { count: Some(rows as i64), ..Default::default() });
    collector.append(compact.into_field(COLLECTOR_COMPACT));
    collector
}

fn write_cells(column: ByteList) -> Encoded {
    let lengths = match column.uniform_width() {
        Some(_) => Vec::new(),
        None => varints(column.iter().map(|cell| cell.len() as u64)),
    };
    let mut cells = Encoded::field(CELLS_DATA, column.into_data());
    cells.append(Encoded::field(CELLS_LENGTHS, lengths));
    cells
}

fn write_slot(slot: &SlotSummary) -> Encoded {
    let (min_key, max_key) = slot.extremes.bounds().unwrap_or_default();
    let (hashes, counts) = slot.sketch.ascending();
    let hashes: Vec<[u8; 8]> = hashes.iter().map(|hash| hash.to_le_bytes()).collect();
    let mut encoded = Encoded::of(&Slot {
        counted_rows: slot.counted_rows,
        null_count: slot.nulls,
        total_size: slot.total_size,
        mask: slot.sketch.mask(),
        ..Default::default()
    });
    encoded.append(Encoded::field(SLOT_HASHES, hashes.into_flattened()));
    encoded.append(Encoded::field(SLOT_COUNTS, varints(counts.into_iter())));
    encoded.append(Encoded::of(&Slot {
        min_key: Bytes::copy_from_slice(min_key),
        max_key: Bytes::copy_from_slice(max_key),
        frequent: slot.frequent.as_deref().map(frequent::write),
        ..Default::default()
    }));
    encoded
}

/// The payload of a packed field. Most of these numbers take one byte.
fn varints(numbers: impl ExactSizeIterator<Item = u64>) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(numbers.len());
    for number in numbers {
        if number < 0x80 { bytes.push(number as u8) } else { write_uvarint(number, &mut bytes) }
    }
    bytes
}
