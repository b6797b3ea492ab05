//! A [`Summary`] from the reply to `TypeFullSampling`, in TiKV's form or the compact one.

use sketches::{ByteList, FmSketch, RowSample, SlotSummary, Summary, WEIGHT_LIMIT, Weigher};
use stats_proto::Bytes;
use stats_proto::tipb::{self, AnalyzeColumnsReq, AnalyzeColumnsResp, RowSampleCollector};
use stats_proto::tistat::{Cells, CompactCollector};

use super::sampling_request::empty_slots;
use super::{decode_reply, expect_count, frequent, malformed, non_negative, read_sketch};
use crate::WorkerError;

/// Reads the `data` of the response to a `TypeFullSampling` `request` for the table or partition
/// `table_id`, and checks that it is consistent and fits the request.
///
/// It also takes replies from workers that know none of our extensions. Their sketches have no
/// counts, and their Bernoulli rows are given weights that are uniform above the rate's cut-off.
pub fn read_sampling_reply(
    data: Bytes,
    request: &AnalyzeColumnsReq,
    table_id: i64,
) -> Result<Summary, WorkerError> {
    let reply: AnalyzeColumnsResp = decode_reply(data)?;
    let mut reply = reply.row_collector.ok_or_else(|| malformed("it has no row collector"))?;
    let rows = non_negative(reply.count())?;
    let mut slots = empty_slots(request)?;
    let sample = match reply.compact.take() {
        Some(compact) => read_compact(compact, &mut slots)?,
        None => {
            read_plain_slots(&reply, rows, &mut slots)?;
            read_plain_sample(&reply.samples, request, table_id)?
        }
    };

    expect_count("sampled columns", request.columns_info.len(), sample.columns().len())?;
    if sample.len() as u64 > rows {
        return Err(malformed("it has more sampled rows than rows"));
    }
    for slot in &slots {
        let complete = slot.ndv_cutoff > 0 || slot.counted_rows == rows;
        if !complete
            || slot.counted_rows > rows
            || slot.nulls.saturating_add(slot.sketch.len() as u64) > slot.counted_rows
        {
            return Err(malformed("a slot's counts contradict the row count"));
        }
    }
    Ok(Summary::new(rows, sample, slots))
}

fn read_compact(reply: CompactCollector, slots: &mut [SlotSummary]) -> Result<RowSample, WorkerError> {
    expect_count("slots", slots.len(), reply.slots.len())?;
    for (slot, sent) in slots.iter_mut().zip(reply.slots) {
        let hashes = words(&sent.hashes)?;
        expect_count("counts in a sketch", hashes.len(), sent.counts.len())?;
        slot.sketch = FmSketch::from_entries(slot.sketch.capacity(), sent.mask, hashes.zip(sent.counts))?;
        (slot.counted_rows, slot.nulls, slot.total_size) =
            (sent.counted_rows, sent.null_count, sent.total_size);
        let present = sent.counted_rows.saturating_sub(sent.null_count);
        slot.frequent = sent.frequent.map(|values| frequent::read(values, present)).transpose()?;
        [sent.min_key, sent.max_key]
            .iter()
            .filter(|key| !key.is_empty())
            .for_each(|key| slot.extremes.include(key));
    }
    let weights: Vec<u64> = words(&reply.weights)?.collect();
    let column = |cells: Cells| match &cells.lengths[..] {
        [] => ByteList::from_uniform(cells.data.to_vec(), weights.len()),
        lengths => ByteList::from_lengths(cells.data.to_vec(), lengths.iter().map(|&length| length as usize)),
    };
    let columns = reply.columns.into_iter().map(column).collect::<Result<_, _>>()?;
    Ok(RowSample::from_parts(weights, Vec::new(), columns)?)
}

fn read_plain_slots(
    reply: &RowSampleCollector,
    rows: u64,
    slots: &mut [SlotSummary],
) -> Result<(), WorkerError> {
    expect_count("null counts", slots.len(), reply.null_counts.len())?;
    expect_count("total sizes", slots.len(), reply.total_size.len())?;
    expect_count("sketches", slots.len(), reply.fm_sketch.len())?;
    if reply.sketch_sample_count() != 0 {
        return Err(malformed("its sketches are of sampled rows, but have no counts"));
    }
    for (index, slot) in slots.iter_mut().enumerate().filter(|(_, slot)| slot.ndv_cutoff != WEIGHT_LIMIT) {
        (slot.ndv_cutoff, slot.counted_rows, slot.has_counts) = (0, rows, false);
        slot.nulls = non_negative(reply.null_counts[index])?;
        slot.total_size = non_negative(reply.total_size[index])?;
        slot.sketch = read_sketch(&reply.fm_sketch[index], slot.sketch.capacity())?;
    }
    Ok(())
}

fn read_plain_sample(
    rows: &[tipb::RowSample],
    request: &AnalyzeColumnsReq,
    table_id: i64,
) -> Result<RowSample, WorkerError> {
    let weigher = Weigher::new(request.sampling.as_ref().map_or(0, |extension| extension.seed), table_id);
    let cutoff = sketches::cutoff_for_rate(request.sample_rate());
    let mut columns = vec![ByteList::new(); request.columns_info.len()];
    let mut weights = Vec::with_capacity(rows.len());
    for sampled in rows {
        expect_count("values in a sampled row", columns.len(), sampled.row.len())?;
        columns.iter_mut().zip(&sampled.row).for_each(|(column, cell)| column.push(cell));
        weights.push(if sampled.weight() != 0 || request.sample_size() > 0 {
            non_negative(sampled.weight())?
        } else {
            // The cells include the row's key, so they identify it as well as a handle does.
            let uniform = weigher.weight(sketches::hash64(&sampled.row.concat()) as i64);
            cutoff + ((u128::from(uniform) * u128::from(WEIGHT_LIMIT - cutoff)) >> 63) as u64
        });
    }
    Ok(RowSample::from_parts(weights, Vec::new(), columns)?)
}

fn words(bytes: &[u8]) -> Result<impl ExactSizeIterator<Item = u64>, WorkerError> {
    match bytes.as_chunks() {
        (words, []) => Ok(words.iter().map(|word| u64::from_le_bytes(*word))),
        _ => Err(malformed("a list of 64-bit words is cut off")),
    }
}
