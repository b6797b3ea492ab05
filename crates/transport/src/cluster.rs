//! Stores in this process, each a pool of threads behind a bounded channel.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::JoinHandle;

use crossbeam_channel::{Receiver, Sender};
use stats_proto::Bytes;
use stats_proto::coprocessor::KeyRange;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use crate::regions::RegionMap;
use crate::store::Visit;
use crate::{
    Deliver, Exchange, Handler, Latency, Placement, Region, Reply, Route, Transport, TransportError,
};

/// Requests that may wait for each thread: enough that it never idles between two.
const QUEUE_PER_THREAD: usize = 4;

/// The shape of a [`Cluster`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ClusterOptions {
    /// The number of stores.
    pub stores: usize,
    /// The threads of each store.
    pub threads_per_store: usize,
    /// The delay of each request.
    pub latency: Latency,
    /// Whether the stores check peers, epochs and ranges as TiKV does, and answer each region of a
    /// batch separately. The handler must then be [plain](Transport::is_plain) too, that is, use none
    /// of our extensions.
    pub plain: bool,
}

impl Default for ClusterOptions {
    fn default() -> Self {
        Self { stores: 1, threads_per_store: 1, latency: Latency::default(), plain: false }
    }
}

struct Job {
    request: Bytes,
    reply: oneshot::Sender<Reply>,
    queue_place: OwnedSemaphorePermit,
}

struct Store {
    /// `None` tells one thread to end.
    jobs: Sender<Option<Job>>,
    /// One permit per place in `jobs`. Senders wait here, since a crossbeam send would block their thread.
    places: Arc<Semaphore>,
    threads: Vec<JoinHandle<()>>,
}

/// A [`Transport`] to stores in this process. Dropping it stops them.
pub struct Cluster {
    regions: Arc<RegionMap>,
    stores: BTreeMap<u64, Store>,
    latency: Latency,
    sent: AtomicU64,
}

impl Cluster {
    /// Starts the stores, with regions that begin at each of `split_keys`.
    pub fn start(
        options: &ClusterOptions,
        split_keys: Vec<Vec<u8>>,
        handler: Arc<dyn Handler>,
    ) -> std::io::Result<Self> {
        let stores = options.stores.max(1) as u64;
        Self::of_map(
            options,
            RegionMap::new(split_keys, stores, options.plain),
            (1..=stores).collect(),
            handler,
        )
    }

    /// Starts the stores that hold `regions`, which must cover all keys. Their number in `options` is ignored.
    pub fn with_regions(
        options: &ClusterOptions,
        regions: Vec<Region>,
        handler: Arc<dyn Handler>,
    ) -> std::io::Result<Self> {
        let stores = regions.iter().flat_map(|region| &region.peers).map(|peer| peer.store_id).collect();
        let map = RegionMap::of(regions, options.plain).ok_or_else(|| {
            std::io::Error::new(std::io::ErrorKind::InvalidInput, "the regions do not cover each key once")
        })?;
        Self::of_map(options, map, stores, handler)
    }

    fn of_map(
        options: &ClusterOptions,
        regions: RegionMap,
        stores: BTreeSet<u64>,
        handler: Arc<dyn Handler>,
    ) -> std::io::Result<Self> {
        let (regions, threads) = (Arc::new(regions), options.threads_per_store.max(1));
        let mut cluster =
            Self { regions, stores: BTreeMap::new(), latency: options.latency, sent: AtomicU64::new(0) };
        for id in stores {
            let (jobs, queue) = crossbeam_channel::bounded(threads * QUEUE_PER_THREAD);
            let mut store = Store {
                jobs,
                places: Arc::new(Semaphore::new(threads * QUEUE_PER_THREAD)),
                threads: Vec::new(),
            };
            for _ in 0..threads {
                let (queue, regions, handler) =
                    (queue.clone(), Arc::clone(&cluster.regions), Arc::clone(&handler));
                let builder = std::thread::Builder::new().name(format!("store-{id}"));
                store.threads.push(builder.spawn(move || work(id, &queue, &regions, &*handler))?);
            }
            cluster.stores.insert(id, store);
        }
        Ok(cluster)
    }
}

fn work(id: u64, queue: &Receiver<Option<Job>>, regions: &RegionMap, handler: &dyn Handler) {
    while let Ok(Some(Job { request, reply, queue_place })) = queue.recv() {
        drop(queue_place);
        if reply.is_closed() {
            continue;
        }
        let visit = Visit {
            store: id,
            handler,
            is_plain: regions.is_plain,
            refusal: &|context, ranges| regions.refusal(id, context, ranges),
            is_abandoned: &|| reply.is_closed(),
        };
        let result = visit.serve(request);
        // The root may have given up meanwhile.
        let _ = reply.send(result);
    }
}

impl Transport for Cluster {
    fn locate(&self, range: &KeyRange) -> Vec<Route> {
        self.regions.locate(range)
    }

    fn send(&self, store: u64, request: Bytes, mut deliver: Deliver) -> Exchange {
        let queue = self.stores.get(&store).map(|store| (store.jobs.clone(), Arc::clone(&store.places)));
        let delay = self.latency.delay(store, self.sent.fetch_add(1, Ordering::Relaxed));
        let reply = async move {
            let unreachable = || TransportError::Unreachable(store);
            let (jobs, places) = queue.ok_or_else(unreachable)?;
            if !delay.is_zero() {
                tokio::time::sleep(delay).await;
            }
            let queue_place = places.acquire_owned().await.map_err(|_| unreachable())?;
            let (reply, response) = oneshot::channel();
            jobs.try_send(Some(Job { request, reply, queue_place })).map_err(|_| unreachable())?;
            response.await.map_err(|_| unreachable())?
        };
        Box::pin(async move { deliver(reply.await) })
    }

    fn is_plain(&self) -> bool {
        self.regions.is_plain
    }
}

impl Placement for Cluster {
    fn stores(&self) -> Vec<u64> {
        self.stores.keys().copied().collect()
    }

    fn regions(&self, keys: &KeyRange, limit: usize) -> Vec<Region> {
        self.regions.overlapping(keys).take(limit).cloned().collect()
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.places.close();
        // Pending replies hold senders too, so closing ours would not wake the threads.
        for _ in &self.threads {
            let _ = self.jobs.send(None);
        }
        for thread in self.threads.drain(..) {
            let _ = thread.join();
        }
    }
}

#[cfg(test)]
mod tests {
    use stats_proto::Message;
    use stats_proto::coprocessor::{Context, Request, Response, StoreBatchTask};

    use super::*;

    /// Answers with the number of ranges, or panics if the request has data.
    fn start() -> (Cluster, Vec<Route>) {
        let handler = |request: &[u8], _: &dyn Fn() -> bool| {
            let request = Request::decode(request).unwrap();
            assert!(request.data.is_empty(), "told to panic");
            Response { data: vec![request.ranges.len() as u8].into(), ..Default::default() }
                .encode_to_vec()
                .into()
        };
        let options = ClusterOptions { stores: 2, ..Default::default() };
        let cluster = Cluster::start(&options, vec![b"b".into(), b"c".into()], Arc::new(handler)).unwrap();
        let routes = cluster.locate(&KeyRange { start: "a".into(), end: "z".into() });
        (cluster, routes)
    }

    fn request(route: &Route) -> Request {
        let context =
            Context { region_id: route.region, region_epoch: Some(route.epoch), ..Default::default() };
        Request { context: Some(context), ranges: vec![route.range.clone()], ..Default::default() }
    }

    fn ask(cluster: &Cluster, store: u64, request: &Request) -> impl Future<Output = Reply> + use<> {
        let (sender, replies) = crossbeam_channel::unbounded();
        let deliver = Box::new(move |reply| sender.send(reply).unwrap());
        let exchange = cluster.send(store, request.encode_to_vec().into(), deliver);
        async move {
            exchange.await;
            replies.try_recv().unwrap()
        }
    }

    #[tokio::test]
    async fn more_requests_than_a_queue_holds_are_all_answered() {
        let (cluster, routes) = start();
        let send = |route: &Route| tokio::spawn(ask(&cluster, route.store, &request(route)));
        for reply in routes.iter().cycle().take(100).map(send).collect::<Vec<_>>() {
            assert_eq!(Response::decode(reply.await.unwrap().unwrap()).unwrap().data, [1][..]);
        }
    }

    #[tokio::test]
    async fn a_batch_merges_the_regions_that_the_store_leads() {
        let (cluster, routes) = start();
        let task = |route: &Route| StoreBatchTask {
            region_id: route.region,
            region_epoch: Some(route.epoch),
            ranges: vec![route.range.clone()],
            ..Default::default()
        };
        let batch = Request {
            tasks: routes[1..].iter().map(task).collect(),
            allow_batch_task_data_merge: true,
            ..request(&routes[0])
        };
        let response = Response::decode(ask(&cluster, 1, &batch).await.unwrap()).unwrap();
        assert_eq!(response.data, [2][..]);
        assert!(
            response.batch_responses[0].region_error.is_some()
                && response.batch_responses[1].data_merged_into_response
        );
    }

    #[tokio::test]
    async fn a_store_outlives_a_panic() {
        let (cluster, routes) = start();
        let fatal = Request { data: "!".into(), ..request(&routes[0]) };
        let error = ask(&cluster, 1, &fatal).await.unwrap_err();
        assert_eq!(error.to_string(), "store 1 panicked: told to panic");
        assert!(ask(&cluster, 1, &request(&routes[0])).await.is_ok());
        assert_eq!(ask(&cluster, 3, &fatal).await, Err(TransportError::Unreachable(3)));
    }
}
