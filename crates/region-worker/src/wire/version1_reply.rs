//! Version-1 summaries to and from their replies.

use sketches::{
    ByteList, ColumnSummary, CountMin, FmSketch, KeySummary, RowSample, SortedBucket, SortedHistogram,
    WEIGHT_LIMIT, Weigher,
};
use stats_proto::tipb::{
    self, AnalyzeColumnsReq, AnalyzeColumnsResp, AnalyzeIndexReq, AnalyzeIndexResp, AnalyzeMixedResp,
    SampleCollector,
};
use stats_proto::tistat::WeightedValues;
use stats_proto::{Bytes, Message};

use super::version1_request::{empty_count_min, empty_summaries, key_request};
use super::{
    MAX_ENTRIES, MAX_SKETCH, decode_reply, expect_count, malformed, non_negative, read_sketch, size,
    write_sketch,
};
use crate::WorkerError;
use crate::version1::{ColumnsOutcome, ColumnsReply, KeysOutcome};

/// The encoded `AnalyzeColumnsResp`, or with a clustered key the `AnalyzeMixedResp`.
pub(crate) fn write_columns_reply(
    ColumnsOutcome { reply, is_extended, clustered_key }: ColumnsOutcome,
) -> Vec<u8> {
    let columns = AnalyzeColumnsResp {
        collectors: reply.columns.into_iter().map(|summary| write_column(summary, is_extended)).collect(),
        pk_hist: Some(write_histogram(&reply.handles, false)),
        ..Default::default()
    };
    match clustered_key.map(write_keys) {
        None => columns.encode_to_vec(),
        index_resp => AnalyzeMixedResp { columns_resp: Some(columns), index_resp }.encode_to_vec(),
    }
}

pub(crate) fn write_index_reply(outcome: KeysOutcome) -> Vec<u8> {
    write_keys(outcome).encode_to_vec()
}

fn write_keys(KeysOutcome { filled, frequent }: KeysOutcome) -> AnalyzeIndexResp {
    let entry =
        |(value, rows): (Vec<u8>, u64)| tipb::CmSketchTopN { data: Some(value.into()), count: Some(rows) };
    let top_n = frequent.into_iter().map(entry).collect();
    let fm_sketch = Some(write_sketch(&filled.sketch, |_| true));
    AnalyzeIndexResp {
        hist: Some(write_histogram(&filled.histogram, filled.is_version2)),
        cms: filled.count_min.map(|sketch| tipb::CmSketch { top_n, ..write_count_min(&sketch) }),
        collector: Some(SampleCollector { fm_sketch, ..Default::default() }),
    }
}

fn write_column(summary: ColumnSummary, with_weights: bool) -> SampleCollector {
    let ColumnSummary { slot, sample, count_min, .. } = summary;
    let (weights, values) = sample.into_parts();
    SampleCollector {
        samples: values.iter().flat_map(ByteList::iter).map(Bytes::copy_from_slice).collect(),
        null_count: Some(slot.nulls as i64),
        count: Some((slot.counted_rows - slot.nulls) as i64),
        fm_sketch: Some(write_sketch(&slot.sketch, |_| true)),
        cm_sketch: count_min.as_ref().map(write_count_min),
        total_size: Some(slot.total_size as i64),
        weighted: with_weights.then_some(WeightedValues { weights }),
    }
}

fn write_count_min(sketch: &CountMin) -> tipb::CmSketch {
    let rows = sketch.rows().map(|row| tipb::CmSketchRow { counters: row.to_vec() }).collect();
    tipb::CmSketch { rows, ..Default::default() }
}

fn write_histogram(histogram: &SortedHistogram, with_bucket_ndv: bool) -> tipb::Histogram {
    let bucket = |bucket: &SortedBucket| tipb::Bucket {
        count: Some(bucket.cumulative as i64),
        lower_bound: Some(Bytes::copy_from_slice(&bucket.lower)),
        upper_bound: Some(Bytes::copy_from_slice(&bucket.upper)),
        repeats: Some(bucket.repeat as i64),
        ndv: Some(if with_bucket_ndv { bucket.ndv as i64 } else { 0 }),
    };
    tipb::Histogram {
        ndv: Some(histogram.ndv() as i64),
        buckets: histogram.buckets().iter().map(bucket).collect(),
    }
}

/// Reads the `data` of the response to a `TypeColumn` `request`, and checks that it is consistent and
/// fits the request.
///
/// TiKV sends samples without weights. They are given the weights that the heaviest of that many rows
/// might have had, so that merging stays uniform over regions of any size.
pub fn read_columns_reply(data: Bytes, request: &AnalyzeColumnsReq) -> Result<ColumnsReply, WorkerError> {
    read_columns(decode_reply(data)?, request)
}

/// Reads and checks the `data` of the response to a `TypeIndex` or `TypeCommonHandle` `request`.
pub fn read_index_reply(data: Bytes, request: &AnalyzeIndexReq) -> Result<KeySummary, WorkerError> {
    let summary = read_keys(decode_reply(data)?, request)?;
    for buckets in summary.histograms.iter().map(SortedHistogram::buckets) {
        let are_apart = buckets.windows(2).all(|pair| pair[0].upper < pair[1].lower);
        if !are_apart || buckets.iter().any(|bucket| bucket.lower > bucket.upper) {
            return Err(malformed("its buckets do not ascend"));
        }
    }
    Ok(summary)
}

/// Reads and checks the `data` of the response to a `TypeMixed` `request`: the columns, and the
/// clustered key.
///
/// The key's bounds hold cells as the rows store them, so they need not ascend as bytes.
pub fn read_mixed_reply(
    data: Bytes,
    request: &AnalyzeColumnsReq,
) -> Result<(ColumnsReply, KeySummary), WorkerError> {
    let reply: AnalyzeMixedResp = decode_reply(data)?;
    let (columns, keys) =
        reply.columns_resp.zip(reply.index_resp).ok_or_else(|| malformed("it lacks a half"))?;
    let (columns, keys) = (read_columns(columns, request)?, read_keys(keys, &key_request(request))?);
    if columns.rows != keys.rows() {
        return Err(malformed("its key and its columns have different numbers of rows"));
    }
    Ok((columns, keys))
}

fn read_columns(reply: AnalyzeColumnsResp, request: &AnalyzeColumnsReq) -> Result<ColumnsReply, WorkerError> {
    let mut columns = empty_summaries(request)?;
    expect_count("column collectors", columns.len(), reply.collectors.len())?;
    let has_handle = columns.len() < request.columns_info.len();
    if has_handle && reply.pk_hist.is_none() {
        return Err(malformed("it has no histogram of the handles"));
    }
    let handles = read_histogram(reply.pk_hist.unwrap_or_default(), request.bucket_size())?;
    for (summary, sent) in columns.iter_mut().zip(reply.collectors) {
        read_column(sent, summary)?;
    }
    let mut counts =
        has_handle.then(|| handles.rows()).into_iter().chain(columns.iter().map(|c| c.slot.counted_rows));
    let rows = counts.next().unwrap_or(0);
    if counts.any(|count| count != rows) {
        return Err(malformed("its columns have different numbers of rows"));
    }
    Ok(ColumnsReply { rows, handles, columns })
}

fn read_column(sent: SampleCollector, summary: &mut ColumnSummary) -> Result<(), WorkerError> {
    let (values, slot) = (non_negative(sent.count())?, &mut summary.slot);
    (slot.nulls, slot.total_size) = (non_negative(sent.null_count())?, non_negative(sent.total_size())?);
    (slot.counted_rows, slot.has_counts) = (slot.nulls + values, false);
    slot.sketch = read_distinct(sent.fm_sketch.as_ref(), slot.sketch.capacity())?;
    if sent.samples.len().max(slot.sketch.len()) as u64 > values {
        return Err(malformed("a column has more samples or distinct values than rows"));
    }
    summary.count_min = read_count_min(sent.cm_sketch.as_ref(), summary.count_min.as_ref())?;

    let samples: ByteList = sent.samples.iter().collect();
    let weights = match sent.weighted {
        Some(weighted) => weighted.weights,
        None => {
            heaviest_of(values, samples.len(), Weigher::new(sketches::hash64(samples.data()), values as i64))
        }
    };
    Ok(summary.sample.merge(&RowSample::from_parts(weights, Vec::new(), vec![samples])?, 0)?)
}

/// The `len` greatest of `rows` uniform weights, in random order.
fn heaviest_of(rows: u64, len: usize, random: Weigher) -> Vec<u64> {
    // The greatest of n uniform draws below a bound is the bound times the n-th root of one draw.
    let mut log_bound = 0.0;
    let mut weights: Vec<u64> = Vec::with_capacity(len);
    for drawn in 0..len {
        let uniform = (random.weight(drawn as i64) + 1) as f64 / WEIGHT_LIMIT as f64;
        log_bound += uniform.ln() / (rows - drawn as u64) as f64;
        weights.push((WEIGHT_LIMIT - 1).saturating_sub((-log_bound.exp_m1() * WEIGHT_LIMIT as f64) as u64));
        weights.swap(drawn, (random.weight(!(drawn as i64)) % (drawn as u64 + 1)) as usize);
    }
    weights
}

fn read_keys(reply: AnalyzeIndexResp, request: &AnalyzeIndexReq) -> Result<KeySummary, WorkerError> {
    let histogram =
        read_histogram(reply.hist.ok_or_else(|| malformed("it has no histogram"))?, request.bucket_size())?;
    let capacity = size("sketch_size", request.sketch_size(), MAX_SKETCH)?;
    let sketch = read_distinct(reply.collector.and_then(|collector| collector.fm_sketch).as_ref(), capacity)?;
    let expected = empty_count_min(request.cmsketch_depth(), request.cmsketch_width(), 1)?;

    let mut summary = KeySummary::new(sketch, read_count_min(reply.cms.as_ref(), expected.as_ref())?);
    let frequent = reply.cms.iter().flat_map(|sketch| &sketch.top_n);
    summary.frequent = frequent.map(|entry| (entry.data().to_vec(), entry.count())).collect();
    let listed_rows = summary.frequent.iter().map(|(_, rows)| *rows).fold(0, u64::saturating_add);
    if listed_rows > histogram.rows() || summary.sketch.len() as u64 > histogram.ndv() {
        return Err(malformed("its sketches hold more than its histogram"));
    }
    summary.histograms.push(histogram);
    Ok(summary)
}

fn read_histogram(sent: tipb::Histogram, bucket_size: i64) -> Result<SortedHistogram, WorkerError> {
    let bucket = |sent: &tipb::Bucket| {
        let (count, repeat, ndv) =
            (non_negative(sent.count())?, non_negative(sent.repeats())?, non_negative(sent.ndv())?);
        Ok(SortedBucket::new(sent.lower_bound().to_vec(), sent.upper_bound().to_vec(), count, repeat, ndv))
    };
    let buckets = sent.buckets.iter().map(bucket).collect::<Result<_, WorkerError>>()?;
    let max_buckets = size("bucket_size", bucket_size, MAX_ENTRIES)?;
    Ok(SortedHistogram::from_parts(max_buckets, non_negative(sent.ndv())?, buckets)?)
}

fn read_distinct(sent: Option<&tipb::FmSketch>, capacity: usize) -> Result<FmSketch, WorkerError> {
    Ok(read_sketch(sent.ok_or_else(|| malformed("it lacks an FM sketch"))?, capacity)?)
}

/// A sketch of the same shape as `expected`.
fn read_count_min(
    sent: Option<&tipb::CmSketch>,
    expected: Option<&CountMin>,
) -> Result<Option<CountMin>, WorkerError> {
    let rows = sent.map_or(&[][..], |sketch| &sketch.rows);
    expect_count("Count-Min rows", expected.map_or(0, |sketch| sketch.rows().len()), rows.len())?;
    let Some(width) = expected.map(CountMin::width) else { return Ok(None) };
    let mut counters = Vec::with_capacity(rows.len() * width);
    for row in rows {
        expect_count("Count-Min counters in a row", width, row.counters.len())?;
        counters.extend_from_slice(&row.counters);
    }
    Ok(Some(CountMin::from_counters(width, counters, 0)?))
}
