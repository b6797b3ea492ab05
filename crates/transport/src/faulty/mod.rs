//! A cluster with seeded faults. Its stores run inside the task that sends the request. So on one
//! thread with a virtual clock, the same seed gives the same run, and waits take no real time.

mod damage;
mod world;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use stats_proto::Bytes;
use stats_proto::coprocessor::KeyRange;

use crate::clock::sleep;
use crate::regions::RegionMap;
use crate::store::Visit;
use crate::{
    ClusterOptions, Deliver, Exchange, Fault, FaultLog, Faults, Handler, Latency, Placement, Region, Reply,
    Route, Transport, TransportError, checksum,
};
use world::World;

/// The longest that a message takes one way, besides the cluster's [`Latency`].
const HOP: Duration = Duration::from_millis(10);
/// TiKV's default deadline for a request.
const DEADLINE: Duration = Duration::from_secs(60);

/// A [`Transport`] that injects [`Faults`]. Its root needs a [timeout](Self::timeout).
pub struct FaultyCluster(Arc<Inner>);

struct Inner {
    world: Mutex<World>,
    handler: Arc<dyn Handler>,
    latency: Latency,
    plain_stores: bool,
    timeout: Duration,
    is_real_time: bool,
}

impl FaultyCluster {
    /// A cluster with regions that begin at each of `split_keys`. Regions split only at `loose_keys`,
    /// and merge only across them. The faults that strike are counted in `log`.
    pub fn new(
        options: &ClusterOptions,
        split_keys: Vec<Vec<u8>>,
        loose_keys: Vec<Vec<u8>>,
        handler: Arc<dyn Handler>,
        faults: &Faults,
        log: FaultLog,
    ) -> Self {
        let (stores, plain_stores) =
            (options.stores.max(1) as u64, options.plain || faults.has_plain_stores());
        let regions = RegionMap::new(split_keys, stores, plain_stores);
        let world = World::new(stores, regions, loose_keys, faults.clone(), log);
        Self(Arc::new(Inner {
            world: Mutex::new(world),
            handler,
            latency: options.latency,
            plain_stores,
            is_real_time: false,
            timeout: DEADLINE.saturating_add(options.latency.longest()),
        }))
    }

    /// Adapts a new cluster to the real clock. Its stores scan on the runtime's blocking threads, a
    /// late reply takes `delay`, and an exchange whose reply is lost ends after `delay`.
    #[must_use]
    #[doc(hidden)]
    pub fn in_real_time(mut self, delay: Duration) -> Self {
        if let Some(inner) = Arc::get_mut(&mut self.0) {
            (inner.is_real_time, inner.timeout) = (true, delay);
        }
        self
    }

    /// Every reply that is neither lost nor late comes within this time.
    pub fn timeout(&self) -> Duration {
        self.0.timeout
    }
}

impl Transport for FaultyCluster {
    fn locate(&self, range: &KeyRange) -> Vec<Route> {
        self.0.world().regions.locate(range)
    }

    fn send(&self, store: u64, request: Bytes, deliver: Deliver) -> Exchange {
        Box::pin(Arc::clone(&self.0).exchange(store, request, deliver))
    }

    fn is_plain(&self) -> bool {
        self.0.plain_stores
    }
}

impl Placement for FaultyCluster {
    fn stores(&self) -> Vec<u64> {
        (1..=self.0.world().store_count()).collect()
    }

    fn regions(&self, keys: &KeyRange, limit: usize) -> Vec<Region> {
        self.0.world().regions.overlapping(keys).take(limit).cloned().collect()
    }
}

impl Inner {
    fn world(&self) -> MutexGuard<'_, World> {
        self.world.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn strikes(&self, fault: Fault) -> bool {
        self.world().strikes(fault)
    }

    fn up_to(&self, longest: Duration) -> Duration {
        self.world().up_to(longest)
    }

    async fn exchange(self: Arc<Self>, store: u64, request: Bytes, mut deliver: Deliver) {
        let latency = self.latency.delay(store, self.world().below(u64::MAX));
        sleep(latency.saturating_add(self.up_to(HOP))).await;
        if self.strikes(Fault::Lost) {
            return if self.is_real_time { sleep(self.timeout).await } else { std::future::pending().await };
        }
        let mut reply = if self.is_real_time {
            let cluster = Arc::clone(&self);
            let served = tokio::task::spawn_blocking(move || cluster.serve(store, request)).await;
            served.unwrap_or(Err(TransportError::Unreachable(store)))
        } else {
            self.serve(store, request)
        };

        sleep(self.up_to(HOP)).await;
        // A store that dies takes the replies that it was about to send with it.
        if !self.world().is_up(store) {
            reply = Err(TransportError::Unreachable(store));
        }
        if self.strikes(Fault::Reorder) {
            sleep(2 * HOP + self.up_to(20 * HOP)).await;
        }
        if self.strikes(Fault::Late) {
            // The reply comes about when that of the retry does, so either may be first.
            sleep(self.timeout.saturating_add(self.up_to(2 * HOP))).await;
        }
        deliver(self.carry(reply.clone()));
        if self.strikes(Fault::Repeat) {
            sleep(self.up_to(2 * HOP)).await;
            deliver(self.carry(reply));
        }
    }

    fn serve(&self, store: u64, request: Bytes) -> Reply {
        if !self.world().survives_request(store) {
            return Err(TransportError::Unreachable(store));
        }
        if self.strikes(Fault::Panic) {
            return Err(TransportError::Panicked { store, message: "an injected fault".into() });
        }
        let visit = Visit {
            store,
            handler: &*self.handler,
            is_plain: self.plain_stores,
            refusal: &|context, ranges| self.world().refusal(store, context, ranges),
            is_abandoned: &|| false,
        };
        let response = damage::misshape(visit.serve(request)?, &mut self.world());
        Ok(if self.plain_stores { response } else { checksum::seal(response) })
    }

    fn carry(&self, reply: Reply) -> Reply {
        reply.map(|response| damage::in_transit(response, &mut self.world()))
    }
}
