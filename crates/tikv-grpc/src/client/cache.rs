//! The regions that a client knows of.

use std::collections::BTreeMap;

use stats_proto::Bytes;
use stats_proto::coprocessor::{KeyRange, RegionError};
use transport::{Region, Route};

/// Regions with a leader, by their first key. They never overlap, and may leave gaps.
#[derive(Debug, Default)]
pub(super) struct RegionCache(BTreeMap<Bytes, Region>);

impl RegionCache {
    /// Appends the routes to `range` from `start` on, up to the first gap. Returns where they end.
    pub(super) fn extend(&self, routes: &mut Vec<Route>, mut start: Bytes, range: &KeyRange) -> Bytes {
        while let Some(region) = self.holder(&start).filter(|_| start < range.end) {
            let route = region.route(&KeyRange { start, end: range.end.clone() });
            start = route.range.end.clone();
            routes.push(route);
        }
        start
    }

    /// Adds `region` in the place of those that it overlaps. One without a leader only removes those.
    pub(super) fn insert(&mut self, region: Region) {
        self.overlapping(&region).iter().for_each(|start| drop(self.0.remove(start)));
        if region.leader.is_some() {
            self.0.insert(region.keys.start.clone(), region);
        }
    }

    /// Drops the region with this id, if that is the one which holds `key`.
    pub(super) fn forget(&mut self, id: u64, key: &[u8]) -> Option<Region> {
        let start = self.holder(key).filter(|region| region.id == id)?.keys.start.clone();
        self.0.remove(&start)
    }

    /// Takes in the `error` that `store` gave for the region `id`, which was taken to hold `key`.
    pub(super) fn correct(&mut self, store: u64, id: u64, key: &[u8], error: &RegionError) {
        if error.server_is_busy.is_some() {
            return;
        }
        let forgotten = self.forget(id, key);
        if let Some((mut region, not_leader)) = forgotten.zip(error.not_leader) {
            // Only PD can say whether a peer that we do not know of is one to ask.
            region.leader = not_leader.leader.filter(|leader| region.peers.contains(leader));
            self.insert(region);
        }
        for hinted in error.epoch_not_match.iter().flat_map(|stale| &stale.current_regions) {
            let Ok(mut region) = Region::from_wire(hinted.clone(), None) else { continue };
            // A split leaves its parts led by the same store. The hints also name mere neighbours, of which
            // the store may know less than we do.
            region.leader = region.peer_on(store);
            if self
                .overlapping(&region)
                .iter()
                .all(|start| self.0[start].epoch.version < region.epoch.version)
            {
                self.insert(region);
            }
        }
    }

    fn holder(&self, key: &[u8]) -> Option<&Region> {
        let before = self.0.range::<[u8], _>((std::ops::Bound::Unbounded, std::ops::Bound::Included(key)));
        before.map(|(_, region)| region).next_back().filter(|region| region.contains(key))
    }

    /// The first keys of the regions that share a key with `region`.
    fn overlapping(&self, region: &Region) -> Vec<Bytes> {
        let first = self.holder(&region.keys.start).map_or(&region.keys.start, |holder| &holder.keys.start);
        let from_first = self.0.range::<Bytes, _>(first..).map(|(start, _)| start);
        from_first
            .take_while(|start| region.keys.end.is_empty() || **start < region.keys.end)
            .cloned()
            .collect()
    }
}
