//! Whether a store may answer for a region: by our own lenient rules, or by TiKV's.

use stats_proto::coprocessor::{
    Context, EpochNotMatch, KeyNotInRegion, KeyRange, LockInfo, MismatchPeerId, NotLeader, RegionError,
    RegionNotFound, StaleCommand, StoreNotMatch,
};

use super::{Region, RegionMap};

/// The Raft term of a region's first leader in TiKV. Ours never hold an election that raises it.
const TERM: u64 = 6;

/// Why a store does not scan a region.
#[derive(Debug, Default)]
pub(crate) struct Refusal {
    pub(crate) region_error: Option<RegionError>,
    pub(crate) locked: Option<LockInfo>,
    pub(crate) other_error: String,
}

impl Refusal {
    /// A region error, of the kind that `fill` sets.
    pub(crate) fn region(region: u64, message: &str, fill: impl FnOnce(&mut RegionError)) -> Self {
        let mut error = RegionError { message: format!("region {region}: {message}"), ..Default::default() };
        fill(&mut error);
        Self { region_error: Some(error), ..Self::default() }
    }
}

impl RegionMap {
    /// What `store` answers if it cannot serve `ranges` from the region that `context` names.
    pub(crate) fn refusal(&self, store: u64, context: &Context, ranges: &[KeyRange]) -> Option<Refusal> {
        let region_id = context.region_id;
        if self.is_plain && context.peer.is_none_or(|peer| peer.store_id != store) {
            return Some(Refusal::region(region_id, "the peer is on another store", |error| {
                error.store_not_match = Some(StoreNotMatch {});
            }));
        }
        let likely = ranges.first().map(|range| self.position(&range.start));
        let at = likely
            .filter(|&at| self.regions[at].id == region_id)
            .or_else(|| self.regions.iter().position(|region| region.id == region_id))
            .filter(|&at| !self.is_plain || self.regions[at].peer_on(store).is_some());
        let Some(at) = at else {
            return Some(Refusal::region(region_id, "not found", |error| {
                error.region_not_found = Some(RegionNotFound { region_id });
            }));
        };
        let region = &self.regions[at];
        self.wrong_replica(region, store, context)
            .or_else(|| self.wrong_epoch(at, store, context))
            .or_else(|| ranges.iter().find_map(|range| self.outside(region, range)))
    }

    fn wrong_replica(&self, region: &Region, store: u64, context: &Context) -> Option<Refusal> {
        let (request_peer_id, store_peer_id) =
            (context.peer.unwrap_or_default().id, region.peer_on(store).unwrap_or_default().id);
        let leads = region.leader.is_some_and(|leader| leader.store_id == store || context.replica_read);
        if self.is_plain && request_peer_id != store_peer_id {
            Some(Refusal::region(region.id, "the store holds another peer", |error| {
                error.mismatch_peer_id = Some(MismatchPeerId { request_peer_id, store_peer_id });
            }))
        } else if !leads {
            Some(Refusal::region(region.id, "not the leader", |error| {
                error.not_leader = Some(NotLeader { region_id: region.id, leader: region.leader });
            }))
        } else if self.is_plain && (1..TERM - 1).contains(&context.term) {
            Some(Refusal::region(region.id, "stale term", |error| {
                error.stale_command = Some(StaleCommand {})
            }))
        } else {
            None
        }
    }

    /// For a read, TiKV checks only the epoch's version, which changes when the region's bounds do.
    fn wrong_epoch(&self, at: usize, store: u64, context: &Context) -> Option<Refusal> {
        let (region, asked) = (&self.regions[at], context.region_epoch.unwrap_or_default());
        if asked.version == region.epoch.version && (self.is_plain || asked == region.epoch) {
            return None;
        }
        // Each missed version may have been a split, which leaves a new region to the left.
        let missed = region.epoch.version.saturating_sub(asked.version) as usize;
        let before = self.regions[..at].iter().rev().filter(|other| other.peer_on(store).is_some());
        let current_regions = [region].into_iter().chain(before.take(missed)).map(Region::to_wire).collect();
        Some(Refusal::region(region.id, "stale epoch", |error| {
            error.epoch_not_match = Some(EpochNotMatch { current_regions });
        }))
    }

    fn outside(&self, region: &Region, range: &KeyRange) -> Option<Refusal> {
        let KeyRange { start, end } = &region.keys;
        if range.start >= start && (end.is_empty() || range.end <= end) {
            return None;
        }
        // TiKV never trims a range to its region. It gives a region error only for a point range whose
        // key lies outside, and a plain error for any other range.
        if self.is_plain && (!range.is_point() || region.contains(&range.start)) {
            let other_error = format!("Request range exceeds bound of region {}", region.id);
            return Some(Refusal { other_error, ..Refusal::default() });
        }
        let outside = KeyNotInRegion { key: range.start.clone(), region_id: region.id, ..Default::default() };
        Some(Refusal::region(region.id, "a range lies outside", |error| {
            error.key_not_in_region = Some(outside)
        }))
    }
}

#[cfg(test)]
mod tests {
    use stats_proto::coprocessor::Peer;

    use super::*;

    /// The region error or other error of the first of two regions, once `change` has altered a right request.
    fn answer(is_plain: bool, change: impl Fn(&mut u64, &mut Context, &mut KeyRange)) -> String {
        let map = RegionMap::new(vec![b"m".into()], 4, is_plain);
        let mut route = map.locate(&KeyRange { start: "a".into(), end: "c".into() }).remove(0);
        let peer = Some(Peer { id: route.peer, store_id: route.store });
        let mut context =
            Context { region_id: route.region, region_epoch: Some(route.epoch), peer, ..Default::default() };
        change(&mut route.store, &mut context, &mut route.range);
        let refusal = map.refusal(route.store, &context, &[route.range]).unwrap_or_default();
        refusal.region_error.map_or(refusal.other_error, |error| error.message)
    }

    #[test]
    fn plain_stores_check_what_tikv_checks() {
        type Change = fn(&mut u64, &mut Context, &mut KeyRange);
        let cases: [(Change, &str, &str); 9] = [
            (|_, _, _| {}, "", ""),
            (|_, context, _| context.peer = None, "", "on another store"),
            (|_, context, _| context.peer = Some(Peer { id: 1, store_id: 1 }), "", "another peer"),
            (|store, _, _| *store = 2, "not the leader", "on another store"),
            (|_, context, _| context.region_id = 99, "not found", "not found"),
            (|_, context, _| context.region_epoch = None, "stale epoch", "stale epoch"),
            (|_, context, _| context.region_epoch.as_mut().unwrap().conf_ver = 9, "stale epoch", ""),
            (|_, context, _| context.term = 1, "", "stale term"),
            (|_, _, range| range.end = "n".into(), "lies outside", "exceeds bound of region 1"),
        ];
        for (change, lenient, plain) in cases {
            for (found, expected) in [(answer(false, change), lenient), (answer(true, change), plain)] {
                assert!(found.ends_with(expected) && found.is_empty() == expected.is_empty(), "{found}");
            }
        }
    }
}
