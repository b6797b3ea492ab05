//! The root's reading of the responses that a running TiKV gave.

use region_worker::{read_columns_reply, read_index_reply, read_sampling_reply};
use serde_json::Value;
use stats_proto::coprocessor::Request;
use stats_proto::tipb::{AnalyzeReq, AnalyzeType};
use stats_proto::{Bytes, Message};
use transport::Route;

use super::envelope;
use super::retry::Kind;

fn hex(text: &Value) -> Option<Bytes> {
    let digits = text.as_str()?.as_bytes().chunks(2);
    Some(digits.map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap()).collect())
}

/// The rows that `data` stands for.
fn rows(request: &Request, data: Bytes) -> u64 {
    let request = AnalyzeReq::decode(request.data.clone()).unwrap();
    match request.tp() {
        AnalyzeType::TypeFullSampling => {
            read_sampling_reply(data, &request.col_req.unwrap(), 1).unwrap().rows
        }
        AnalyzeType::TypeColumn => read_columns_reply(data, &request.col_req.unwrap()).unwrap().rows,
        _ => read_index_reply(data, &request.idx_req.unwrap()).unwrap().rows(),
    }
}

/// What the recording's own reading of one region's answer calls for: its rows, another try, or an error.
fn expected(answer: &Value) -> Result<u64, Kind> {
    match ["rows", "histogram_rows", "pk_rows"].iter().find_map(|key| answer["data_summary"][key].as_u64()) {
        Some(rows) => Ok(rows),
        None if answer["other_error"].is_string() => Err(Kind::Permanent),
        None if answer["region_error"]["server_is_busy"].is_object() => Err(Kind::Overdue),
        None => Err(Kind::Transient),
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_recorded_response_is_merged_retried_or_reported() {
    let directory = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/data/tikv-exchanges");
    let mut responses = 0;
    for path in std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()) {
        let Ok(case) = serde_json::from_slice::<Value>(&std::fs::read(&path).unwrap()) else { continue };
        let Some((request, response)) = hex(&case["request"]).zip(hex(&case["response"])) else { continue };
        let request = Request::decode(request).unwrap();
        let routes = vec![Route::new(1, Default::default(), 1, Default::default()); 1 + request.tasks.len()];
        let parts = envelope::parts(&routes, Ok(response)).into_iter();
        let found: Vec<_> = parts
            .map(|part| part.data.map(|data| rows(&request, data)).map_err(|failure| failure.kind))
            .collect();

        let own = &case["response_decoded"];
        let answers = [own].into_iter().chain(own["batch_responses"].as_array().into_iter().flatten());
        // The root numbers its tasks from 1, so it does not accept answers with other numbers.
        let is_numbered = request.tasks.iter().map(|task| task.task_id).eq(1..routes.len() as u64);
        assert_eq!(
            found,
            if is_numbered { answers.map(expected).collect() } else { vec![Err(Kind::Damaged)] },
            "{path:?}"
        );
        responses += 1;
    }
    println!("{responses} responses");
    assert!(responses > 120);
}
