//! Hosts the worker as TiKV would: in a future, behind its async range scanner, under a deadline, a
//! bandwidth quota and a memory quota. [`Endpoint::analyze`] is all that a port has to write.
//!
//! `cargo run -p region-worker --example coprocessor`

mod tikv;

use std::time::{Duration, Instant};

use datum::row::RowWriter;
use datum::{SqlType, key};
use region_worker::{Collector, ColumnSpec, Interrupt, WorkerError};
use stats_proto::coprocessor::Response;
use stats_proto::tipb::{AnalyzeColumnsReq, AnalyzeReq, AnalyzeType};
use stats_proto::{Bytes, Message};
use tikv::{MemoryQuota, Pair, QuotaLimiter, RangesScanner, Request};

/// TiKV's `BATCH_MAX_SIZE`.
const BATCH_ROWS: usize = 1024;
const TABLE_ID: i64 = 42;
const TYPES: [SqlType; 2] = [SqlType::BIGINT, SqlType::TEXT];

/// A store with one region.
struct Endpoint {
    /// By ascending key.
    pairs: Vec<Pair>,
    max_duration: Duration,
    limiter: QuotaLimiter,
    memory: MemoryQuota,
}

impl Endpoint {
    async fn handle_request(&self, request: &Request, throttled: &mut Duration) -> Response {
        region_worker::response(self.analyze(request, throttled).await)
    }

    async fn analyze(&self, request: &Request, throttled: &mut Duration) -> Result<Bytes, WorkerError> {
        let deadline = Instant::now() + self.max_duration;
        let mut allocation = self.memory.allocation();
        let ranges = request.ranges.iter().map(|(start, end)| (&start[..], &end[..]));
        let mut collector = Collector::from_parts(&request.analyze_req, ranges)?;
        let mut scanner = RangesScanner::new(&self.pairs, &request.ranges);
        loop {
            if Instant::now() >= deadline {
                return Err(Interrupt::Deadline.into());
            }
            let mut batch = Vec::with_capacity(BATCH_ROWS);
            while batch.len() < BATCH_ROWS
                && let Some(pair) = scanner.next().await.map_err(WorkerError::Source)?
            {
                batch.push(pair);
            }
            collector
                .push_pairs(&batch.iter().map(|(key, value)| (&key[..], &value[..])).collect::<Vec<_>>())?;
            if !allocation.resize(collector.usage().memory) {
                return Err(Interrupt::Quota.into());
            }
            *throttled += self.limiter.consume(batch.iter().map(|(_, value)| value.len()).sum()).await;
            if batch.len() < BATCH_ROWS {
                return collector.finish();
            }
        }
    }
}

/// 10,000 rows with a unique number and one of 37 cities.
fn endpoint() -> Endpoint {
    let pair = |handle: i64| {
        let (mut writer, mut row) = (RowWriter::new(), Vec::new());
        writer.signed(1, 3 * handle);
        writer.bytes(2, format!("city {:02}", handle % 37).as_bytes());
        writer.finish(&mut row);
        (key::record_key(TABLE_ID, handle).to_vec(), row)
    };
    Endpoint {
        pairs: (0..10_000).map(pair).collect(),
        max_duration: Duration::from_secs(60),
        limiter: QuotaLimiter { bytes_per_second: 10e6 },
        memory: MemoryQuota { used: 0.into(), capacity: 64 << 20 },
    }
}

/// What TiDB would send, and the part of it that a reply is read against.
fn request() -> (Request, AnalyzeColumnsReq) {
    let column = |(id, sql_type)| region_worker::column_info(&ColumnSpec::new(id, sql_type));
    let columns = AnalyzeColumnsReq {
        columns_info: (1..).zip(TYPES).map(column).collect(),
        sample_size: Some(500),
        sketch_size: Some(10_000),
        ..Default::default()
    };
    let tp = Some(AnalyzeType::TypeFullSampling.into());
    let analyze_req = AnalyzeReq { tp, col_req: Some(columns.clone()), ..Default::default() }.encode_to_vec();
    let [first, last] = [i64::MIN, i64::MAX].map(|handle| key::record_key(TABLE_ID, handle));
    (Request { analyze_req, ranges: vec![(first.to_vec(), key::prefix_end(&last))] }, columns)
}

/// Sends the request, and says what came of it.
fn outcome(endpoint: &Endpoint, polls: usize) -> Result<String, WorkerError> {
    let ((request, columns), mut throttled) = (request(), Duration::ZERO);
    let outcome = match tikv::run(endpoint.handle_request(&request, &mut throttled), polls) {
        None => "dropped".into(),
        Some(Response { region_error: Some(error), .. }) => {
            format!("ServerIsBusy: {}", error.server_is_busy.unwrap_or_default().reason)
        }
        Some(response) if !response.other_error.is_empty() => response.other_error,
        Some(response) => {
            let summary = region_worker::read_sampling_reply(response.data, &columns, TABLE_ID)?;
            let ndvs: Vec<u64> = summary.slots.iter().map(|slot| slot.sketch.ndv()).collect();
            let (rows, sampled) = (summary.rows, summary.sample.len());
            format!("{rows} rows, {sampled} sampled, NDVs {ndvs:?}, throttled for {throttled:.0?}")
        }
    };
    Ok(format!("{outcome}; {:?} bytes still held", endpoint.memory.used))
}

fn outcomes() -> Result<[String; 4], WorkerError> {
    let small = MemoryQuota { used: 0.into(), capacity: 100_000 };
    Ok([
        outcome(&endpoint(), usize::MAX)?,
        outcome(&Endpoint { max_duration: Duration::ZERO, ..endpoint() }, usize::MAX)?,
        outcome(&Endpoint { memory: small, ..endpoint() }, usize::MAX)?,
        outcome(&endpoint(), 3)?,
    ])
}

fn main() -> Result<(), WorkerError> {
    for (case, outcome) in ["in time", "late", "out of memory", "cancelled"].into_iter().zip(outcomes()?) {
        println!("{case}: {outcome}");
    }
    Ok(())
}

#[test]
fn each_limit_ends_the_request_and_frees_its_memory() {
    let expected = [
        "10000 rows, 500 sampled, NDVs [10000, 37], throttled for 21ms",
        "ServerIsBusy: deadline is exceeded",
        "ServerIsBusy: quota is exceeded",
        "dropped",
    ];
    assert_eq!(outcomes().unwrap(), expected.map(|outcome| format!("{outcome}; 0 bytes still held")));
}
