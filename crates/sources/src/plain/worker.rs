//! Our worker, restricted to the behaviour of TiKV's coprocessor.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use datum::{Collation, key};
use region_worker::{Collector, ColumnSpec, Interrupt, RegionSource, ScanSpec, Usage, WorkerError, response};
use stats_proto::coprocessor::{ApiVersion, KeyRange, Request};
use stats_proto::tipb::{AnalyzeColumnsReq, AnalyzeColumnsResp, AnalyzeReq, AnalyzeType};
use stats_proto::{Bytes, Message};

/// Answers requests as TiKV does. It ignores our extensions, and draws a new random sample for each request.
///
/// Where TiKV would crash, it answers with an error.
#[derive(Debug)]
pub struct PlainWorker {
    draws: AtomicU64,
}

impl PlainWorker {
    /// A worker whose draws follow from `seed` and from the order of the requests.
    pub fn new(seed: u64) -> Self {
        Self { draws: AtomicU64::new(sketches::hash64(&seed.to_le_bytes())) }
    }

    /// An encoded request as TiKV understands it: without the fields that it ignores, and with the ranges
    /// that it would read.
    pub fn admit(request: &[u8]) -> Result<Request, WorkerError> {
        let undecodable = |error: stats_proto::DecodeError| WorkerError::Request(error.to_string());
        let mut request = Request::decode(request).map_err(undecodable)?;
        let mut analyze = AnalyzeReq::decode(request.data.clone()).map_err(undecodable)?;
        if request.context.as_ref().is_some_and(|context| context.api_version > ApiVersion::V1ttl.into()) {
            return Err(WorkerError::Request("the keys of this cluster are those of API V1".into()));
        }
        if let Some(cause) = analyze.fatal_to_tikv() {
            return Err(WorkerError::Request(format!("{cause}, which would end TiKV's process")));
        }
        let tp = analyze.tp();
        analyze.set_tp(tp);
        let mut reads_points = false;
        if let Some(columns) = &mut analyze.col_req {
            (columns.sampling, columns.ndv_rate) = (None, None);
            columns.column_groups.iter_mut().for_each(|group| group.prefix_lengths.clear());
            reads_points = columns.primary_column_ids.is_empty() && !is_over_keys(tp);
        }
        for range in &mut request.ranges {
            if key::table_id(&range.start).and(key::table_id(&range.end)).is_err() || range.start >= range.end
            {
                return Err(WorkerError::Request(
                    "a range must lead from a table's key to a greater one".into(),
                ));
            }
            if reads_points && range.is_point() {
                range.end = [&range.start[..], &[0]].concat().into();
            }
        }
        if request.start_ts == 0 {
            request.start_ts = analyze.start_ts_fallback();
        }
        if request.start_ts == 0 {
            // Nothing is visible at timestamp 0.
            request.ranges.clear();
        }
        Ok(Request { data: analyze.encode_to_vec().into(), ..request })
    }

    /// Answers an encoded `coprocessor.Request` from `source`, which holds TiDB's keys.
    ///
    /// `checkpoint` is as for [`region_worker::handle_request_with`].
    pub fn handle(
        &self,
        request: &[u8],
        source: &dyn RegionSource,
        checkpoint: &mut dyn FnMut(Usage) -> Result<(), Interrupt>,
    ) -> Bytes {
        let outcome = Self::admit(request).and_then(|request| self.scan(&request, source, checkpoint));
        response(outcome).encode_to_vec().into()
    }

    /// The reply to a request that was [admitted](Self::admit).
    pub(super) fn scan(
        &self,
        request: &Request,
        source: &dyn RegionSource,
        checkpoint: &mut dyn FnMut(Usage) -> Result<(), Interrupt>,
    ) -> Result<Bytes, WorkerError> {
        let limit = request.context.as_ref().map_or(0, |context| context.max_execution_duration_ms);
        let (started, limit) = (Instant::now(), (limit > 0).then(|| Duration::from_millis(limit)));
        let mut check = |usage| match limit {
            Some(limit) if started.elapsed() > limit => Err(Interrupt::Deadline),
            _ => checkpoint(usage),
        };

        // Without our extension, a collector seeds its weights from the table id in the ranges. Giving it a
        // new table id each time makes it draw a new sample, and lets the real ranges overlap or span tables.
        let other_table = key::record_prefix(self.draws.fetch_add(1, Ordering::Relaxed).cast_signed());
        let shown =
            KeyRange { start: other_table.to_vec().into(), end: key::prefix_end(&other_table).into() };
        let mut collector = Collector::new(&Request { ranges: vec![shown], ..request.clone() })?;
        let analyze = AnalyzeReq::decode(request.data.clone()).unwrap_or_default();
        let spec = collector.spec().clone();
        let is_key_only = analyze.col_req.as_ref().is_some_and(|columns| reads_only_keys(&spec, columns));
        for range in &request.ranges {
            check(collector.usage())?;
            if collector.wants_keys() {
                source.scan_keys(range, &mut |keys| {
                    check_kind(keys, analyze.tp())?;
                    collector.push_keys(keys)?;
                    Ok(check(collector.usage())?)
                })?;
            } else if is_key_only {
                source.scan_keys(range, &mut |keys| {
                    collector.push_pairs(&keys.iter().map(|&key| (key, &[][..])).collect::<Vec<_>>())?;
                    Ok(check(collector.usage())?)
                })?;
            } else {
                source.scan(range, &spec, &mut |batch| {
                    collector.push(batch)?;
                    Ok(check(collector.usage())?)
                })?;
            }
        }
        let reply = collector.finish()?;
        Ok(if request.ranges.len() > 1 { without_ties(reply, &analyze) } else { reply })
    }
}

fn is_over_keys(tp: AnalyzeType) -> bool {
    matches!(tp, AnalyzeType::TypeIndex | AnalyzeType::TypeCommonHandle)
}

/// Whether TiKV would read every column from the clustered key, without the row's value. For a column that
/// the key holds only a prefix of, it then returns that prefix, unless the request lists the column in
/// `primary_prefix_column_ids`.
fn reads_only_keys(spec: &ScanSpec, request: &AnalyzeColumnsReq) -> bool {
    let is_in_key = |column: &ColumnSpec| {
        let is_text = column.sql_type.collation().is_some_and(|collation| collation != Collation::Binary);
        spec.clustered_key().contains(&column.id)
            && !request.primary_prefix_column_ids.contains(&column.id)
            && !is_text
    };
    !spec.clustered_key().is_empty() && spec.columns().iter().all(is_in_key)
}

/// `TypeIndex` takes only index keys, and `TypeCommonHandle` only record keys.
fn check_kind(keys: &[&[u8]], tp: AnalyzeType) -> Result<(), WorkerError> {
    match keys.iter().all(|key| key::index_id(key).is_some() == (tp == AnalyzeType::TypeIndex)) {
        true => Ok(()),
        false => {
            Err(WorkerError::Request(format!("the ranges hold keys that {} cannot read", tp.as_str_name())))
        }
    }
}

/// Cuts the sample down to the requested size, which TiKV never exceeds. A row in two overlapping ranges has
/// the same weight twice, and our reservoir keeps such ties.
fn without_ties(reply: Bytes, request: &AnalyzeReq) -> Bytes {
    let size = request.col_req.as_ref().map_or(0, |columns| columns.sample_size() as usize);
    if size == 0 || !matches!(request.tp(), AnalyzeType::TypeFullSampling | AnalyzeType::TypeColumn) {
        return reply;
    }
    let Ok(mut decoded) = AnalyzeColumnsResp::decode(reply.clone()) else { return reply };
    if let Some(rows) = &mut decoded.row_collector {
        rows.samples.sort_by_key(|row| std::cmp::Reverse(row.weight));
        rows.samples.truncate(size);
    }
    decoded.collectors.iter_mut().for_each(|column| column.samples.truncate(size));
    decoded.encode_to_vec().into()
}
