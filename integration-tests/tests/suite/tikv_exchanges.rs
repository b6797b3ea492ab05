//! Replays what three running TiKV stores were asked against our plain stores, over gRPC.

use std::collections::BTreeSet;
use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;

use datum::key;
use datum::row::RowWriter;
use serde_json::Value;
use stats_proto::Message;
use stats_proto::coprocessor::{KeyRange, LockInfo, Peer, RegionEpoch, RegionError, Request, Response};
use stats_proto::tipb::{AnalyzeColumnsResp, AnalyzeIndexResp, AnalyzeReq, AnalyzeType, FmSketch};
use tikv_grpc::{Server, ServerOptions, call_once};
use tistat::sources::plain::{History, Write};
use transport::{Cluster, ClusterOptions, Region};

/// The cases that are not replayed, by the start of their names.
const LEFT_OUT: [(&str, &str); 5] = [
    ("http2-", "HTTP/2"),
    ("large-reply_default_limit", "HTTP/2"),
    ("deadline-", "timing"),
    ("down-no_quorum_first", "timing"),
    ("batch_commands-", "BatchCommands"),
];

fn directory() -> PathBuf {
    crate::support::shared("data/tikv-exchanges")
}

fn read(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(directory().join(name)).unwrap()).unwrap()
}

fn hex(text: &Value) -> Vec<u8> {
    let digits = text.as_str().unwrap().as_bytes().chunks(2);
    digits.map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap()).collect()
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn history(setup: &Value) -> History {
    let writes = |pairs| list(pairs).map(|pair| (hex(&pair[0]), pair[1].is_string().then(|| hex(&pair[1]))));
    let mut history = History::new(0);
    for table in list(&setup["tables"]) {
        let commit_ts = table["commit_ts"].as_u64().unwrap_or(1);
        history.commit(commit_ts, writes(&table["pairs"]));
        if table["pairs_rule"].is_string() {
            history
                .commit(commit_ts, (1..=6000).map(|handle| wide_row(table["id"].as_i64().unwrap(), handle)));
        }
        for later in list(&table["later_transactions"]) {
            let primary = later["primary"].is_string().then(|| hex(&later["primary"]));
            if let Some(primary) = &primary {
                history.prewrite(later["start_ts"].as_u64().unwrap(), primary, writes(&later["writes"]));
            }
            let committed = writes(&later["writes"])
                .filter(|(key, _)| primary.as_ref().is_none_or(|primary| primary == key));
            if let Some(commit_ts) = later["commit_ts"].as_u64() {
                history.commit(commit_ts, committed);
            }
        }
    }
    history
}

fn wide_row(table_id: i64, handle: i64) -> Write {
    let (mut writer, mut value) = (RowWriter::new(), Vec::new());
    writer.bytes(2, &[97 + (handle % 26) as u8; 1000]);
    writer.finish(&mut value);
    (key::record_key(table_id, handle).to_vec(), Some(value))
}

fn regions(listed: &Value) -> Vec<Region> {
    let number = |value: &Value| value.as_u64().unwrap();
    let peer = |peer: &Value| Peer { id: number(&peer["id"]), store_id: number(&peer["store_id"]) };
    let region = |region: &Value| {
        let keys = KeyRange { start: hex(&region["start"]).into(), end: hex(&region["end"]).into() };
        let epoch = RegionEpoch {
            conf_ver: number(&region["epoch"]["conf_ver"]),
            version: number(&region["epoch"]["version"]),
        };
        Region::new(
            number(&region["id"]),
            keys,
            epoch,
            list(&region["peers"]).map(peer).collect(),
            Some(peer(&region["leader"])),
        )
    };
    list(listed).map(region).collect()
}

/// The cluster as it was when the case called `name` was recorded.
fn server(setup: &Value, history: &Arc<History>, name: &str, case: &Value) -> Server {
    let (mut all, changed) = (regions(&setup["regions"]), regions(&case["regions_now"]));
    all.retain(|region| !changed.iter().any(|now| now.contains(&region.keys.start)));
    all.extend(changed);
    if name.starts_with("down-no_quorum") {
        all.iter_mut().for_each(|region| region.leader = None);
    }
    let (mut shape, mut options, history) =
        (ClusterOptions::default(), ServerOptions::default(), Arc::clone(history));
    (shape.plain, options.cluster_id) = (true, setup["cluster_id"].as_u64().unwrap());
    let handler = move |request: &[u8], _: &dyn Fn() -> bool| history.handle(request);
    Server::start(Arc::new(Cluster::with_regions(&shape, all, Arc::new(handler)).unwrap()), &[], &options)
        .unwrap()
}

/// One region's answer, less the texts and what is drawn at random.
fn essence(
    request: &AnalyzeReq,
    data: &[u8],
    error: Option<RegionError>,
    lock: Option<LockInfo>,
    other_error: &str,
) -> String {
    let hashes = |sketch: &FmSketch| (sketch.mask(), sketch.hashset.iter().copied().collect::<BTreeSet<_>>());
    if let Some(mut error) = error {
        error.message.clear();
        // TiKV gives these keys as its storage engine has them, which no client reads.
        error.key_not_in_region = error.key_not_in_region.map(|_| Default::default());
        format!("{error:?}")
    } else if let Some(lock) = lock {
        format!("{:?}", (lock.key, lock.primary_lock, lock.lock_version))
    } else if !other_error.is_empty() {
        "another error".into()
    } else if request.tp() == AnalyzeType::TypeFullSampling {
        let rows = AnalyzeColumnsResp::decode(data).unwrap().row_collector.unwrap();
        let sketches: Vec<_> = rows.fm_sketch.iter().map(hashes).collect();
        let has_weights = rows.samples.iter().any(|row| row.weight() > 0);
        format!(
            "{:?}",
            (
                rows.count(),
                rows.samples.len(),
                has_weights,
                rows.null_counts,
                rows.total_size,
                sketches,
                rows.compact
            )
        )
    } else if request.tp() == AnalyzeType::TypeColumn {
        let reply = AnalyzeColumnsResp::decode(data).unwrap();
        let columns = reply.collectors.iter().map(|column| {
            (column.count(), column.null_count(), column.samples.len(), column.fm_sketch.as_ref().map(hashes))
        });
        format!(
            "{:?}",
            (reply.pk_hist.unwrap().buckets.last().map(|last| last.count()), columns.collect::<Vec<_>>())
        )
    } else {
        let histogram = AnalyzeIndexResp::decode(data).unwrap().hist.unwrap();
        let buckets =
            histogram.buckets.iter().map(|bucket| (bucket.count(), bucket.repeats(), bucket.upper_bound()));
        format!("{:?}", (histogram.ndv(), buckets.collect::<Vec<_>>()))
    }
}

/// The answers for the request's own region and for each task.
fn answers(request: &[u8], response: &[u8]) -> Vec<String> {
    let analyze = AnalyzeReq::decode(Request::decode(request).unwrap().data).unwrap_or_default();
    let Response { data, region_error, locked, other_error, batch_responses, checksum, .. } =
        Response::decode(response).unwrap();
    let tasks = batch_responses.into_iter().map(|task| {
        let answer = essence(&analyze, &task.data, task.region_error, task.locked, &task.other_error);
        format!("task {} {}: {answer}", task.task_id, task.data_merged_into_response)
    });
    [format!("{checksum:?} {}", essence(&analyze, &data, region_error, locked, &other_error))]
        .into_iter()
        .chain(tasks)
        .collect()
}

fn recorded_response(case: &Value) -> Vec<u8> {
    let Some(name) = case["response_file"].as_str() else { return hex(&case["response"]) };
    let mut bytes = Vec::new();
    flate2::read::GzDecoder::new(std::fs::File::open(directory().join(name)).unwrap())
        .read_to_end(&mut bytes)
        .unwrap();
    bytes
}

#[test]
#[ignore = "needs ../shared"]
fn plain_stores_answer_as_the_recorded_ones_did() {
    let setup = read("setup.json");
    let names = std::fs::read_dir(directory())
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let names: BTreeSet<_> = names.filter(|name| name.ends_with(".json") && name != "setup.json").collect();
    let (history, mut left_out, mut differing, mut survived) =
        (Arc::new(history(&setup)), Vec::new(), Vec::new(), 0);
    for name in &names {
        if let Some((_, reason)) = LEFT_OUT.iter().find(|(start, _)| name.starts_with(start)) {
            left_out.push(*reason);
            continue;
        }
        let case = read(name);
        let (mut server, store, request) =
            (server(&setup, &history, name, &case), case["store"].as_u64().unwrap(), hex(&case["request"]));
        let address = server.store_address(store).unwrap().to_string();
        if name == "down-store.json" {
            server.stop_store(store);
        }
        let found = call_once(&address, case["method"].as_str().unwrap(), request.clone()).unwrap();
        let found = found.map(|response| answers(&request, &response));
        let expected = match case["status"]["code"].as_i64().unwrap() {
            // Where TiKV's process ended, any error will do.
            _ if !case["store_exited"].is_null() => {
                survived += 1;
                found.clone().map(|_| vec!["None another error".into()])
            }
            0 => Ok(answers(&request, &recorded_response(&case))),
            code => Err(code as i32),
        };
        if found != expected {
            differing.push(format!(
                "{name}: {:.400} instead of {:.400}",
                format!("{found:?}"),
                format!("{expected:?}")
            ));
        }
    }
    let equal = names.len() - left_out.len() - differing.len() - survived;
    println!(
        "{} cases: {equal} equal, {survived} answered with an error where TiKV ended, left out: {left_out:?}",
        names.len()
    );
    assert!(differing.is_empty() && equal > 120, "{}", differing.join("\n"));
}
