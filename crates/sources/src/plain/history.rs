//! Key-value pairs with their versions and locks, as transactions leave them in TiKV.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included};

use region_worker::{BatchSink, KeySink, RegionSource, ScanSpec, WorkerError, response};
use stats_proto::coprocessor::{IsolationLevel, KeyRange, LockInfo, Request, Response};
use stats_proto::{Bytes, Message};

use super::PlainWorker;
use crate::kv::{Pairs, batches};

/// A key and its new value, or `None` to delete it.
pub type Write = (Vec<u8>, Option<Vec<u8>>);

/// The contents of a plain store, given as raw pairs. It can hold any tables, in any row format and under
/// any ids, and it answers reads at a timestamp and meets locks as TiKV does.
#[derive(Debug)]
pub struct History {
    keys: BTreeMap<Vec<u8>, Versions>,
    worker: PlainWorker,
}

#[derive(Debug, Default)]
struct Versions {
    /// By commit timestamp.
    committed: BTreeMap<u64, Option<Vec<u8>>>,
    lock: Option<(LockInfo, Option<Vec<u8>>)>,
}

impl History {
    /// No pairs, and a [`PlainWorker`] with this seed.
    pub fn new(seed: u64) -> Self {
        Self { keys: BTreeMap::new(), worker: PlainWorker::new(seed) }
    }

    /// Commits `writes` at `commit_ts`, and releases their locks.
    pub fn commit(&mut self, commit_ts: u64, writes: impl IntoIterator<Item = Write>) {
        for (key, value) in writes {
            let versions = self.keys.entry(key).or_default();
            versions.committed.insert(commit_ts, value);
            versions.lock = None;
        }
    }

    /// Locks the keys of `writes` for the transaction that began at `start_ts`.
    pub fn prewrite(&mut self, start_ts: u64, primary: &[u8], writes: impl IntoIterator<Item = Write>) {
        for (key, value) in writes {
            let lock = LockInfo {
                primary_lock: Bytes::copy_from_slice(primary),
                lock_version: start_ts,
                key: Bytes::copy_from_slice(&key),
                ..Default::default()
            };
            self.keys.entry(key).or_default().lock = Some((lock, value));
        }
    }

    /// Answers an encoded `coprocessor.Request` with an encoded `coprocessor.Response`.
    pub fn handle(&self, request: &[u8]) -> Bytes {
        let answer = |request: Request| match self.snapshot(&request) {
            Ok(snapshot) => response(self.worker.scan(&request, &snapshot, &mut |_| Ok(()))),
            Err(refusal) => *refusal,
        };
        PlainWorker::admit(request).map_or_else(|error| response(Err(error)), answer).encode_to_vec().into()
    }

    /// The pairs that `request` sees in its ranges.
    fn snapshot(&self, request: &Request) -> Result<Snapshot, Box<Response>> {
        let mut visible = BTreeMap::new();
        for range in &request.ranges {
            for (key, versions) in
                self.keys.range::<[u8], _>((Included(&range.start[..]), Excluded(&range.end[..])))
            {
                visible.extend(versions.read(request)?.map(|value| (key, value)));
            }
        }
        let mut pairs = Pairs::default();
        visible.into_iter().for_each(|(key, value)| pairs.push(key, value));
        Ok(Snapshot(pairs))
    }
}

impl Versions {
    fn read(&self, request: &Request) -> Result<Option<&[u8]>, Box<Response>> {
        let (ts, context) = (request.start_ts, request.context.clone().unwrap_or_default());
        let lock =
            self.lock.as_ref().filter(|(lock, _)| !context.resolved_locks.contains(&lock.lock_version));
        match (context.isolation_level(), lock) {
            (IsolationLevel::Si, Some((lock, value))) if lock.lock_version <= ts => {
                if context.committed_locks.contains(&lock.lock_version) {
                    return Ok(value.as_deref());
                }
                // A transaction whose primary key is still locked has not committed, so a read of the latest
                // state ignores that lock.
                if ts < u64::MAX || lock.key != lock.primary_lock {
                    return Err(Box::new(Response { locked: Some(lock.clone()), ..Default::default() }));
                }
            }
            (IsolationLevel::RcCheckTs, lock)
                if lock.is_some()
                    || self.committed.last_key_value().is_some_and(|(&newest, _)| newest > ts) =>
            {
                return Err(Box::new(Response {
                    other_error: "write conflict".into(),
                    ..Default::default()
                }));
            }
            _ => {}
        }
        Ok(self.committed.range(..=ts).next_back().and_then(|(_, value)| value.as_deref()))
    }
}

struct Snapshot(Pairs);

impl RegionSource for Snapshot {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        self.0.decode(self.0.positions(range), spec, sink)
    }

    fn scan_keys(&self, range: &KeyRange, sink: &mut KeySink<'_>) -> Result<(), WorkerError> {
        batches(self.0.positions(range))
            .try_for_each(|batch| sink(&batch.map(|position| self.0.keys.get(position)).collect::<Vec<_>>()))
    }
}
