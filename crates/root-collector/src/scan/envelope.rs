//! The coprocessor envelope: which regions a request is for, and how each of them fared.

use std::collections::BTreeMap;

use region_worker::Interrupt;
use stats_proto::coprocessor::{
    Context, IsolationLevel, KeyRange, LockInfo, Peer, Priority, RegionError, Request, Response,
    StoreBatchTask,
};
use stats_proto::{Bytes, Message, REQUEST_TYPE_ANALYZE};
use transport::{Reply, Route, checksum};

use crate::scan::retry::{Failure, Kind};

/// The outcome that a reply reports for some routes. If it is data, that covers all of these routes and
/// cannot be split.
pub(crate) struct RegionReply<'a> {
    pub(crate) routes: Vec<&'a Route>,
    pub(crate) data: Result<Bytes, Failure>,
}

/// The request for `routes`. Like TiDB's, it has low priority, does not fill the block cache, and reads
/// the latest committed rows.
pub(crate) fn request(routes: &[Route], data: Bytes, has_integer_handles: bool) -> Request {
    let peer = |route: &Route| Some(Peer { id: route.peer, store_id: route.store });
    let ranges = |route: &Route| {
        vec![if has_integer_handles { unlike_a_point(&route.range) } else { route.range.clone() }]
    };
    let task = |(task_id, route): (u64, &Route)| StoreBatchTask {
        region_id: route.region,
        region_epoch: Some(route.epoch),
        peer: peer(route),
        ranges: ranges(route),
        task_id,
    };
    let context = Context {
        region_id: routes[0].region,
        region_epoch: Some(routes[0].epoch),
        peer: peer(&routes[0]),
        priority: Priority::Low.into(),
        isolation_level: IsolationLevel::Rc.into(),
        not_fill_cache: true,
        ..Default::default()
    };
    Request {
        context: Some(context),
        tp: REQUEST_TYPE_ANALYZE,
        data,
        ranges: ranges(&routes[0]),
        start_ts: u64::MAX,
        tasks: (1..).zip(&routes[1..]).map(task).collect(),
        allow_batch_task_data_merge: routes.len() > 1,
    }
}

/// A range with the same rows as `range`, which TiKV does not mistake for a point range.
///
/// TiKV would read `t{id}_r` to `t{id}_s` as the single key `t{id}_r`, and find no row. A start that is
/// shorter than a record key is not the key of any row, so appending a zero byte to it loses nothing.
fn unlike_a_point(range: &KeyRange) -> KeyRange {
    if range.is_point() && range.start.len() < datum::key::record_key(0, 0).len() {
        return KeyRange { start: [&range.start[..], &[0]].concat().into(), end: range.end.clone() };
    }
    range.clone()
}

/// Takes the reply to a [`request`] for `routes` apart. Each route is in exactly one part.
pub(crate) fn parts(routes: &[Route], reply: Reply) -> Vec<RegionReply<'_>> {
    let whole = |data| vec![RegionReply { routes: routes.iter().collect(), data }];
    let Response { data, region_error, locked, other_error, batch_responses, .. } = match decode(reply) {
        Ok(response) => response,
        Err(failure) => return whole(Err(failure)),
    };
    let own = outcome(data, region_error, locked, other_error);
    let mut answers: BTreeMap<u64, _> =
        batch_responses.into_iter().map(|answer| (answer.task_id, answer)).collect();
    let mut parts = vec![RegionReply { routes: vec![&routes[0]], data: own }];
    for (task_id, route) in (1..).zip(&routes[1..]) {
        match answers.remove(&task_id) {
            Some(answer) if answer.data_merged_into_response => parts[0].routes.push(route),
            Some(answer) => parts.push(RegionReply {
                routes: vec![route],
                data: outcome(answer.data, answer.region_error, answer.locked, answer.other_error),
            }),
            // The data may or may not include this region's rows, so none of it can be used.
            None => {
                let cause = "the response leaves out a region of its batch";
                return whole(parts.swap_remove(0).data.and(Err(Failure::new(Kind::Damaged, cause))));
            }
        }
    }
    parts
}

fn decode(reply: Reply) -> Result<Response, Failure> {
    let response = reply?;
    if !checksum::is_intact(&response) {
        return Err(Failure::new(Kind::Damaged, "the response does not match its checksum"));
    }
    Response::decode(response).map_err(|error| Failure::new(Kind::Damaged, format!("bad response: {error}")))
}

fn outcome(
    data: Bytes,
    region_error: Option<RegionError>,
    locked: Option<LockInfo>,
    other_error: String,
) -> Result<Bytes, Failure> {
    match (region_error, locked) {
        (Some(error), _) => {
            let busy = error.server_is_busy.unwrap_or_default();
            // TiKV leaves the message of some errors empty.
            let cause = [error.message.as_str(), &busy.reason].into_iter().find(|text| !text.is_empty());
            let kind =
                if busy.reason == Interrupt::Deadline.to_string() { Kind::Overdue } else { Kind::Transient };
            Err(Failure::new(kind, cause.unwrap_or("a region error")).not_before(busy.backoff_ms))
        }
        (_, Some(lock)) => Err(Failure::new(
            Kind::Transient,
            format!("a key is locked by transaction {}", lock.lock_version),
        )),
        _ if !other_error.is_empty() => Err(Failure::new(Kind::Permanent, other_error)),
        _ if data.is_empty() => {
            Err(Failure::new(Kind::Invalid, "the response has neither data nor an error"))
        }
        _ => Ok(data),
    }
}

#[cfg(test)]
mod tests {
    use stats_proto::coprocessor::StoreBatchTaskResponse;

    use super::*;

    #[test]
    fn a_batch_that_lost_an_answer_is_not_merged_in_part() {
        let routes = [1, 2, 3].map(|region| Route::new(region, Default::default(), 1, Default::default()));
        let merged = |task_id| StoreBatchTaskResponse {
            task_id,
            data_merged_into_response: true,
            ..Default::default()
        };
        let read = |batch_responses| {
            let response = Response { data: "rows".into(), batch_responses, ..Default::default() };
            let parts = parts(&routes, Ok(response.encode_to_vec().into()));
            parts.iter().map(|part| (part.routes.len(), part.data.is_ok())).collect::<Vec<_>>()
        };
        assert_eq!(read(vec![merged(1), merged(2)]), [(3, true)]);
        assert_eq!(read(vec![merged(1)]), [(3, false)]);
    }
}
