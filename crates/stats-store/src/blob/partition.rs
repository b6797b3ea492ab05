//! All that is known of one partition, as the payload of a frame: its blobs, each after its length.

use std::convert::Infallible;

use sketches::{RowSample, Summary};
use stats_builder::{Item, TableStats};

use super::primitives::{Put, Reader};
use super::{Damage, Decoded, item, sample, sketch, summary};
use crate::{EncodedStats, EncodedSummary, Finished};

pub(crate) fn encode_sample(rows: &RowSample) -> Vec<u8> {
    let (mut chunks, mut count) = (Vec::new(), 0);
    let Ok(head) = sample::encode_rows(&[], &[], rows, |chunk| {
        chunks.bytes(chunk);
        count += 1;
        Ok::<_, Infallible>(())
    });
    let mut out = Vec::with_capacity(head.len() + chunks.len() + 20);
    out.bytes(&head);
    out.size(count);
    out.extend(chunks);
    out
}

/// Writes the counters and the sketches. In a frame they come after the bytes of [`encode_sample`].
pub(crate) fn write_summary(summary: &EncodedSummary, out: &mut Vec<u8>) {
    out.bytes(&summary.counters);
    summary.sketches.iter().for_each(|sketch| out.bytes(sketch));
}

fn read_summary(reader: &mut Reader<'_>) -> Decoded<Summary> {
    let mut rows = sample::Decoder::new(reader.bytes()?)?;
    reader.list(|reader| rows.push(reader.bytes()?))?;
    let mut summary = summary::decode_counters(reader.bytes()?)?;
    summary.sample = rows.finish()?.rows;
    for slot in &mut summary.slots {
        slot.sketch = sketch::decode(reader.bytes()?)?;
    }
    Ok(summary)
}

pub(crate) fn decode_summary(bytes: &[u8]) -> Decoded<Summary> {
    Reader::whole(bytes, read_summary)
}

/// The start of a checkpoint's frame. A sample and a summary follow.
pub(crate) fn encode_finished(label: &str, masks: &[u64], stats: &EncodedStats) -> Vec<u8> {
    let mut out = Vec::with_capacity(stats.size() + 16 * stats.items.len() + label.len() + 64);
    out.bytes(label.as_bytes());
    out.size(masks.len());
    masks.iter().for_each(|&mask| out.number(mask));
    [stats.rows, stats.modified_rows, stats.sampled_rows].into_iter().for_each(|count| out.number(count));
    [stats.column_count, stats.index_count, stats.items.len()].into_iter().for_each(|count| out.size(count));
    for (item, bytes) in &stats.items {
        let (Item::Column(offset) | Item::Index(offset)) = *item;
        out.flag(matches!(item, Item::Index(_)));
        out.size(offset);
        out.bytes(bytes);
    }
    out
}

pub(crate) fn decode_label(bytes: &[u8]) -> Decoded<&[u8]> {
    Reader::whole(bytes, |reader| {
        reader.bytes().and_then(|label| reader.take(reader.remaining()).and(Ok(label)))
    })
}

pub(crate) fn decode_finished(bytes: &[u8]) -> Decoded<Finished> {
    Reader::whole(bytes, |reader| {
        reader.bytes()?;
        let masks = reader.list(Reader::number)?;
        let mut stats = TableStats::default();
        (stats.rows, stats.modified_rows, stats.sampled_rows) =
            (reader.number()?, reader.number()?, reader.number()?);
        for list in [&mut stats.columns, &mut stats.indexes] {
            list.resize(u16::try_from(reader.number()?).map_err(|_| Damage::RANGE)?.into(), None);
        }
        reader.list(|reader| {
            let list = if reader.flag()? { &mut stats.indexes } else { &mut stats.columns };
            let place = list.get_mut(reader.size()?).ok_or(Damage::RANGE)?;
            *place = Some(item::decode(reader.bytes()?)?);
            Ok(())
        })?;
        Ok(Finished { summary: read_summary(reader)?, stats, masks })
    })
}
