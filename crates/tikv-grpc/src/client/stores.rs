//! Finds the store of each region, and asks it as a guest should.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use stats_proto::coprocessor::{KeyRange, RegionError, Request, Response};
use stats_proto::tipb::AnalyzeReq;
use stats_proto::{Bytes, Message};
use tokio::sync::Semaphore;
use transport::{Reply, Route, TransportError, checksum};

use super::cache::RegionCache;
use super::failure;
use super::pd::Pd;
use crate::COPROCESSOR;
use crate::net::{Channel, Dialer};

/// How TiKV's metrics and slow log name our requests.
const REQUEST_SOURCE: &str = "external_tistat";
/// The call outlasts the store's deadline by this much, so that the store can say that it has given up.
const GRACE: Duration = Duration::from_secs(2);

pub(super) struct Stores {
    pd: Pd,
    dialer: Dialer,
    deadline: Duration,
    requests_per_store: usize,
    known: Mutex<Known>,
}

#[derive(Default)]
struct Known {
    regions: RegionCache,
    channels: HashMap<u64, Arc<Channel>>,
    /// One permit for each request that a store may have open.
    permits: HashMap<u64, Arc<Semaphore>>,
}

impl Stores {
    pub(super) fn new(pd: Pd, dialer: Dialer, deadline: Duration, requests_per_store: usize) -> Self {
        // gRPC's header for a deadline has room for eight digits.
        let deadline = deadline.clamp(Duration::from_millis(1), Duration::from_secs(10_000_000));
        Self { pd, dialer, deadline, requests_per_store, known: Mutex::default() }
    }

    /// The routes to `range`. PD is asked for those that are not known.
    pub(super) async fn locate(&self, range: &KeyRange) -> Result<Vec<Route>, TransportError> {
        let mut routes = Vec::new();
        let mut reached = self.known().regions.extend(&mut routes, range.start.clone(), range);
        while reached < range.end {
            let regions =
                self.pd.regions(&KeyRange { start: reached.clone(), end: range.end.clone() }).await?;
            let mut known = self.known();
            regions.into_iter().for_each(|region| known.regions.insert(region));
            let further = known.regions.extend(&mut routes, reached.clone(), range);
            if further == reached {
                return Err(TransportError::Network(
                    "PD knows of no region with a leader for these keys".into(),
                ));
            }
            reached = further;
        }
        Ok(routes)
    }

    /// Sends an encoded `coprocessor.Request`, and learns from the answer.
    pub(super) async fn ask(&self, store: u64, request: Bytes) -> Reply {
        let request = self.prepare(request)?;
        let permits = Arc::clone(
            self.known()
                .permits
                .entry(store)
                .or_insert_with(|| Arc::new(Semaphore::new(self.requests_per_store))),
        );
        let _permit = permits.acquire().await;
        let reply = self.call(store, &request).await;
        let mut known = self.known();
        let has_moved = learn(&mut known.regions, store, &request, &reply);
        if has_moved {
            known.channels.remove(&store);
        }
        reply
    }

    /// `request` with our deadline and our names, unless it could end the store's process.
    fn prepare(&self, request: Bytes) -> Result<Request, TransportError> {
        let refuse = |cause: &dyn std::fmt::Display| {
            TransportError::Lasting(format!("the request was not sent: {cause}"))
        };
        let mut request = Request::decode(request).map_err(|error| refuse(&error))?;
        let analyze = AnalyzeReq::decode(request.data.clone()).map_err(|error| refuse(&error))?;
        if let Some(cause) = analyze.fatal_to_tikv() {
            return Err(refuse(&format_args!("{cause}, which would end TiKV's process")));
        }
        let context = request.context.get_or_insert_default();
        context.cluster_id = self.pd.cluster_id();
        context.max_execution_duration_ms = self.deadline.as_millis() as u64;
        context.request_source = REQUEST_SOURCE.into();
        Ok(request)
    }

    async fn call(&self, store: u64, request: &Request) -> Reply {
        let known = self.known().channels.get(&store).cloned();
        let channel = match known {
            Some(channel) => channel,
            None => {
                let channel = Arc::new(Channel::new(&self.pd.store_address(store).await?, &self.dialer));
                Arc::clone(self.known().channels.entry(store).or_insert(channel))
            }
        };
        let reply = channel.call(COPROCESSOR, request.encode_to_vec().into(), self.deadline + GRACE).await;
        reply.map_err(|status| failure(&format!("store {store} at {}", channel.address()), &status))
    }

    fn known(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Corrects `regions` by the `reply` of `store` to `request`. Returns whether the store may have another address.
pub(super) fn learn(regions: &mut RegionCache, store: u64, request: &Request, reply: &Reply) -> bool {
    let first_key = |ranges: &[KeyRange]| ranges.first().map(|range| range.start.clone()).unwrap_or_default();
    let own = (request.context.as_ref().map_or(0, |context| context.region_id), first_key(&request.ranges));
    let tasks = request.tasks.iter().map(|task| (task.task_id, (task.region_id, first_key(&task.ranges))));
    let Ok(bytes) = reply else {
        // If the store is down, PD will soon name other leaders.
        tasks.map(|(_, task)| task).chain([own]).for_each(|(id, key)| drop(regions.forget(id, &key)));
        return true;
    };
    let Ok(response) = Response::decode(bytes.clone()) else { return false };
    let tasks: HashMap<_, _> = tasks.collect();
    let of_tasks = response
        .batch_responses
        .iter()
        .filter_map(|task| Some((tasks.get(&task.task_id)?, task.region_error.as_ref()?)));
    let errors: Vec<(&(u64, Bytes), &RegionError)> =
        response.region_error.iter().map(|error| (&own, error)).chain(of_tasks).collect();
    if errors.is_empty() || !checksum::is_intact(bytes) {
        return false;
    }
    errors.iter().for_each(|((id, key), error)| regions.correct(store, *id, key, error));
    errors.iter().any(|(_, error)| error.store_not_match.is_some())
}
