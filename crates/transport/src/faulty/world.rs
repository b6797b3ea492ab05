//! The regions and stores of a faulty cluster, and the random events that change them.

use std::time::Duration;

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use stats_proto::coprocessor::{
    Context, EpochNotMatch, KeyRange, LockInfo, NotLeader, RegionNotFound, ServerIsBusy,
};
use tokio::time::Instant;

use crate::clock;
use crate::regions::{Refusal, RegionMap};
use crate::{Fault, FaultLog, Faults};

/// The longest that the regions of a crashed store are without a leader.
const ELECTION: Duration = Duration::from_secs(3);
/// The longest wait that a busy store asks for, in milliseconds.
const BUSY_WAIT: u64 = 200;

#[derive(Clone, Copy, PartialEq)]
enum Health {
    Up,
    /// Its regions come back at this time.
    Crashed(Instant),
    /// Up again after a crash. It does not crash twice, so that every run without an outage can finish.
    Restarted,
    Gone,
}

pub(super) struct World {
    pub(super) regions: RegionMap,
    /// The keys at which regions may split or merge, in ascending order.
    loose_keys: Vec<Vec<u8>>,
    /// By store id, less 1.
    stores: Vec<Health>,
    faults: Faults,
    random: Xoshiro256PlusPlus,
    log: FaultLog,
}

impl World {
    pub(super) fn new(
        stores: u64,
        regions: RegionMap,
        mut loose_keys: Vec<Vec<u8>>,
        faults: Faults,
        log: FaultLog,
    ) -> Self {
        loose_keys.retain(|key| !key.is_empty());
        loose_keys.sort_unstable();
        Self {
            regions,
            loose_keys,
            stores: vec![Health::Up; stores as usize],
            random: Xoshiro256PlusPlus::seed_from_u64(faults.seed),
            faults,
            log,
        }
    }

    pub(super) fn store_count(&self) -> u64 {
        self.stores.len() as u64
    }

    /// Whether `fault` strikes now. It is counted, so the caller must carry it out.
    pub(super) fn strikes(&mut self, fault: Fault) -> bool {
        let strikes = self.share() < self.faults.rate(fault);
        if strikes {
            self.log.record(fault);
        }
        strikes
    }

    pub(super) fn below(&mut self, bound: u64) -> u64 {
        self.random.next_u64() % bound
    }

    pub(super) fn up_to(&mut self, longest: Duration) -> Duration {
        longest.mul_f64(self.share())
    }

    /// Uniform in [0, 1).
    fn share(&mut self) -> f64 {
        (self.random.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    pub(super) fn is_up(&self, store: u64) -> bool {
        matches!(self.stores.get(store.wrapping_sub(1) as usize), Some(Health::Up | Health::Restarted))
    }

    /// Whether `store` is up when a request reaches it, and stays so.
    pub(super) fn survives_request(&mut self, store: u64) -> bool {
        let at = store.wrapping_sub(1) as usize;
        match self.stores.get(at).copied() {
            Some(Health::Crashed(until)) if until <= clock::now() => {
                let heirs = self.others(store);
                self.regions.evacuate(store, &heirs);
                self.stores[at] = if heirs.is_empty() { Health::Restarted } else { Health::Gone };
            }
            Some(Health::Up | Health::Restarted) if self.strikes(Fault::Outage) => {
                self.stores[at] = Health::Gone
            }
            Some(Health::Up) if self.strikes(Fault::Crash) => {
                self.stores[at] = Health::Crashed(clock::now() + self.up_to(ELECTION));
            }
            _ => {}
        }
        self.is_up(store)
    }

    /// The other stores that are up.
    fn others(&self, store: u64) -> Vec<u64> {
        (1..=self.stores.len() as u64).filter(|&other| other != store && self.is_up(other)).collect()
    }

    /// The refusal that `store` gives for `ranges`, if any: because the region has changed, or because
    /// of a transient fault.
    pub(super) fn refusal(&mut self, store: u64, context: &Context, ranges: &[KeyRange]) -> Option<Refusal> {
        let key = ranges.first().map(|range| range.start.clone()).unwrap_or_default();
        if self.regions.refusal(store, context, ranges).is_none() {
            self.reshape(&key);
        }
        if let Some(refusal) = self.regions.refusal(store, context, ranges) {
            return Some(refusal);
        }

        let region_id = context.region_id;
        Some(if self.strikes(Fault::NotLeader) {
            Refusal::region(region_id, "no leader", |error| {
                error.not_leader = Some(NotLeader { region_id, leader: None });
            })
        } else if self.strikes(Fault::Busy) {
            let busy = ServerIsBusy { backoff_ms: self.below(BUSY_WAIT), ..Default::default() };
            Refusal::region(region_id, "the server is busy", |error| error.server_is_busy = Some(busy))
        } else if self.strikes(Fault::NotFound) {
            Refusal::region(region_id, "not found", |error| {
                error.region_not_found = Some(RegionNotFound { region_id });
            })
        } else if self.strikes(Fault::StaleEpoch) {
            Refusal::region(region_id, "stale epoch", |error| {
                error.epoch_not_match = Some(EpochNotMatch::default());
            })
        } else if self.strikes(Fault::Lock) {
            let lock = LockInfo { key, lock_version: self.below(1 << 32), ..Default::default() };
            Refusal { locked: Some(lock), ..Refusal::default() }
        } else {
            return None;
        })
    }

    /// Perhaps splits, merges or moves the region with `key`.
    fn reshape(&mut self, key: &[u8]) {
        let (store, start, end) = self.regions.holder(key);
        let first_inside = self.loose_keys.partition_point(|loose| &loose[..] <= start);
        let inside =
            self.loose_keys[first_inside..].partition_point(|loose| end.is_none_or(|end| &loose[..] < end));
        // The stores of both regions must be up. Otherwise a merge would bring back a lost region, or
        // lose a healthy one.
        let is_seam = |bound: &&[u8]| {
            self.loose_keys.binary_search_by(|loose| loose[..].cmp(bound)).is_ok()
                && self.is_up(self.regions.holder(bound).0)
        };
        let seam = end.filter(is_seam).map(<[u8]>::to_vec);
        let others = self.others(store);

        if inside > 0 && self.strikes(Fault::Split) {
            let at = first_inside + self.below(inside as u64) as usize;
            self.regions.split(&self.loose_keys[at]);
        } else if let Some(seam) = seam.filter(|_| self.strikes(Fault::Merge)) {
            self.regions.merge(&seam);
        } else if !others.is_empty() && self.strikes(Fault::Move) {
            let heir = others[self.below(others.len() as u64) as usize];
            self.regions.relocate(key, heir);
        }
    }
}
