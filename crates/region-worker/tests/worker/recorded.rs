//! Replays requests whose replies were recorded from TiKV's own ANALYZE code.

use std::collections::BTreeSet;
use std::path::Path;

use region_worker::{Collector, WorkerError};
use serde_json::Value;
use stats_proto::tipb::{
    AnalyzeColumnsReq, AnalyzeColumnsResp, AnalyzeIndexResp, AnalyzeMixedResp, AnalyzeReq, AnalyzeType,
    RowSampleCollector, SampleCollector,
};
use stats_proto::{Bytes, Message};

/// Why a reply of ours differs from TiKV's.
#[derive(Debug)]
enum Reason {
    FaultOfTikv,
    NeverSentByTidb,
    FieldThatWeHonour,
}

const DIFFERENCES: &[(&str, Reason, &str)] = &[
    ("full-varchar_utf8mb4_0900_ai_ci_u2cea1", Reason::FaultOfTikv, "it reads past its table of weights"),
    ("index-version_2_buckets_1", Reason::FaultOfTikv, "its histogram loses rows"),
    ("index-zero_buckets", Reason::FaultOfTikv, "its histogram loses rows"),
    ("request-column_twice", Reason::FaultOfTikv, "it leaves the first of the two all NULL"),
    (
        "clustered-prefix-undeclared",
        Reason::NeverSentByTidb,
        "we read whole values where TiKV reads prefixes",
    ),
    ("sketch-size_0", Reason::NeverSentByTidb, "TiKV's sketch stays larger than its limit"),
    ("sketch-size_1", Reason::NeverSentByTidb, "TiKV's sketch stays larger than its limit"),
    ("range-overlap", Reason::NeverSentByTidb, "we refuse to count rows twice"),
    ("range-record_prefix", Reason::NeverSentByTidb, "TiKV's scanner takes the range for one key"),
    ("group-prefix_lengths", Reason::FieldThatWeHonour, "we hash the prefixes"),
    ("request-ndv_rate_0.5", Reason::FieldThatWeHonour, "we count half of the rows"),
];

type Pairs = Vec<(Vec<u8>, Vec<u8>)>;

struct Case {
    request: Vec<u8>,
    ranges: Pairs,
    pairs: Pairs,
    reply: Option<Vec<u8>>,
}

impl Case {
    /// Reads a recording, and puts `keyspace` before each key.
    fn read(path: &Path, keyspace: &[u8]) -> Self {
        let json: Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
        let hex = |text: &Value| -> Vec<u8> {
            let text = text.as_str().unwrap();
            (0..text.len()).step_by(2).map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap()).collect()
        };
        let key = |text: &Value| [keyspace, &hex(text)].concat();
        let list = |name: &str| json[name].as_array().unwrap().iter();
        Self {
            request: hex(&json["request"]),
            ranges: list("ranges").map(|range| (key(&range[0]), key(&range[1]))).collect(),
            pairs: list("pairs").map(|pair| (key(&pair[0]), hex(&pair[1]))).collect(),
            reply: json.get("reply").map(hex),
        }
    }

    fn answer(&self, batch_rows: usize) -> Result<Bytes, WorkerError> {
        let ranges = self.ranges.iter().map(|(start, end)| (&start[..], &end[..]));
        let mut collector = Collector::from_parts(&self.request, ranges.clone())?;
        for (start, end) in ranges {
            let pairs = self.pairs.iter().map(|(key, value)| (&key[..], &value[..]));
            let pairs: Vec<_> = pairs.filter(|(key, _)| (start..end).contains(key)).collect();
            pairs.chunks(batch_rows).try_for_each(|batch| collector.push_pairs(batch))?;
        }
        collector.finish()
    }

    /// The reply as text, without what is random in it.
    fn comparable(&self, reply: &[u8]) -> String {
        let request = AnalyzeReq::decode(&self.request[..]).unwrap();
        let (columns, keys) = match request.tp() {
            AnalyzeType::TypeFullSampling | AnalyzeType::TypeColumn => {
                (Some(AnalyzeColumnsResp::decode(reply).unwrap()), None)
            }
            AnalyzeType::TypeMixed => {
                let reply = AnalyzeMixedResp::decode(reply).unwrap();
                (reply.columns_resp, reply.index_resp)
            }
            _ => (None, Some(AnalyzeIndexResp::decode(reply).unwrap())),
        };
        let columns = columns.map(|mut reply| {
            reply.collectors.iter_mut().for_each(settle_column);
            reply
                .row_collector
                .iter_mut()
                .for_each(|rows| settle_rows(rows, request.col_req.as_ref().unwrap()));
            reply
        });
        let keys = keys.map(|mut reply| {
            reply.collector.iter_mut().for_each(settle_column);
            reply.cms.iter_mut().for_each(|sketch| sketch.top_n.sort_by_key(|entry| entry.data.clone()));
            reply
        });
        // An absent number stands for 0.
        format!("{columns:?} {keys:?}").replace("Some(0)", "None")
    }
}

fn settle_column(column: &mut SampleCollector) {
    column.fm_sketch.iter_mut().for_each(|sketch| sketch.hashset.sort_unstable());
    if (column.samples.len() as i64) < column.count() {
        column.samples.fill(Bytes::new());
    }
}

fn settle_rows(rows: &mut RowSampleCollector, request: &AnalyzeColumnsReq) {
    rows.fm_sketch.iter_mut().for_each(|sketch| sketch.hashset.sort_unstable());
    if request.sample_size() == 0 && request.sample_rate() > 0.0 && request.sample_rate() < 1.0 {
        rows.samples.clear();
    }
    let is_whole = rows.samples.len() as i64 == rows.count();
    for sampled in &mut rows.samples {
        sampled.weight = sampled.weight.map(|_| 1);
        sampled.row.retain(|_| is_whole);
    }
    rows.samples.sort_by(|a, b| a.row.cmp(&b.row));
}

/// The number of recordings, and the names of those that we answer differently.
fn replay(keyspace: &[u8], batch_rows: usize) -> (usize, BTreeSet<String>) {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data/tikv-replies");
    let paths = directory.read_dir().expect("the recordings are missing").map(|entry| entry.unwrap().path());
    let (mut cases, mut differing) = (0, BTreeSet::new());
    for path in paths.filter(|path| path.extension().is_some_and(|extension| extension == "json")) {
        let case = Case::read(&path, keyspace);
        let ours = case.answer(batch_rows).ok().map(|reply| case.comparable(&reply));
        if ours != case.reply.as_ref().map(|reply| case.comparable(reply)) {
            differing.insert(path.file_stem().unwrap().to_str().unwrap().to_owned());
        }
        cases += 1;
    }
    (cases, differing)
}

#[test]
#[ignore = "needs ../shared/data/tikv-replies"]
fn replies_equal_tikvs_but_for_the_listed_differences() {
    let expected: BTreeSet<String> = DIFFERENCES.iter().map(|(name, ..)| (*name).to_owned()).collect();
    for (keyspace, batch_rows) in [(&b""[..], 1024), (b"", 3), (b"x\0\x01\x02", 1024)] {
        let (cases, differing) = replay(keyspace, batch_rows);
        assert!(cases >= 582, "only {cases} recordings were found");
        assert_eq!(differing, expected, "keyspace {keyspace:?}, batches of {batch_rows}");
        println!("{} of {cases} replies are equal", cases - differing.len());
    }
    DIFFERENCES.iter().for_each(|(name, reason, detail)| println!("{name}: {reason:?}: {detail}"));
}
