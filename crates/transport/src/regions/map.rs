//! All regions of a cluster, and the ways in which they change.

use stats_proto::Bytes;
use stats_proto::coprocessor::{KeyRange, Peer, RegionEpoch};

use super::{Region, Route};

/// TiKV's default `max-replicas`.
const REPLICAS: u64 = 3;

/// Regions that cover all keys, in key order.
#[derive(Debug)]
pub(crate) struct RegionMap {
    pub(super) regions: Vec<Region>,
    /// Regions and peers draw their ids from one sequence, as they do in PD.
    last_id: u64,
    /// Whether the stores check requests as TiKV does.
    pub(crate) is_plain: bool,
}

impl RegionMap {
    /// Cuts the key space at `split_keys`, and deals the regions out to stores 1 to `stores`.
    pub(crate) fn new(mut split_keys: Vec<Vec<u8>>, stores: u64, is_plain: bool) -> Self {
        split_keys.push(Vec::new());
        split_keys.sort_unstable();
        split_keys.dedup();
        let starts: Vec<Bytes> = split_keys.into_iter().map(Bytes::from).collect();
        let mut map = Self { regions: Vec::new(), last_id: starts.len() as u64, is_plain };
        for (index, start) in (0..).zip(&starts) {
            let end = starts.get(index as usize + 1).cloned().unwrap_or_default();
            let peers: Vec<_> = (0..stores.min(REPLICAS))
                .map(|replica| map.new_peer((index + replica) % stores + 1))
                .collect();
            let (keys, leader) = (KeyRange { start: start.clone(), end }, peers.first().copied());
            map.regions.push(Region::new(
                index + 1,
                keys,
                RegionEpoch { conf_ver: 1, version: 1 },
                peers,
                leader,
            ));
        }
        map
    }

    /// The map of these regions, if they cover all keys once.
    pub(crate) fn of(mut regions: Vec<Region>, is_plain: bool) -> Option<Self> {
        regions.sort_by(|a, b| a.keys.start.cmp(&b.keys.start));
        let is_whole = regions.first()?.keys.start.is_empty()
            && regions.last()?.keys.end.is_empty()
            && regions
                .windows(2)
                .all(|pair| pair[0].keys.end == pair[1].keys.start && !pair[0].keys.end.is_empty());
        let ids =
            regions.iter().flat_map(|region| region.peers.iter().map(|peer| peer.id).chain([region.id]));
        let last_id = ids.max()?;
        is_whole.then_some(Self { regions, last_id, is_plain })
    }

    /// The regions that hold any of `keys`, whose end is unbounded if it is empty.
    pub(crate) fn overlapping<'a>(&'a self, keys: &'a KeyRange) -> impl Iterator<Item = &'a Region> {
        let from_start = self.regions[self.position(&keys.start)..].iter();
        from_start.take_while(|region| keys.end.is_empty() || region.keys.start < keys.end)
    }

    pub(crate) fn locate(&self, range: &KeyRange) -> Vec<Route> {
        self.overlapping(range).map(|region| region.route(range)).collect()
    }

    /// The store that leads the region with `key`, where that region starts, and where it ends.
    pub(crate) fn holder(&self, key: &[u8]) -> (u64, &[u8], Option<&[u8]>) {
        let Region { keys, leader, .. } = &self.regions[self.position(key)];
        (
            leader.map_or(0, |leader| leader.store_id),
            &keys.start,
            Some(&keys.end[..]).filter(|end| !end.is_empty()),
        )
    }

    /// Cuts a region at `key`, which lies inside it. As in TiKV, the right half keeps the id.
    pub(crate) fn split(&mut self, key: &[u8]) {
        let (at, key) = (self.position(key), Bytes::copy_from_slice(key));
        self.regions[at].epoch.version += 1;
        let mut left = self.regions[at].clone();
        (left.keys.end, self.regions[at].keys.start) = (key.clone(), key);
        left.id = self.new_id();
        left.peers.iter_mut().for_each(|peer| peer.id = self.new_id());
        left.leader = left.leader.and_then(|leader| left.peer_on(leader.store_id));
        self.regions.insert(at, left);
    }

    /// Merges the region that starts at `key` into the one that ends there.
    pub(crate) fn merge(&mut self, key: &[u8]) {
        let at = self.position(key);
        let right = self.regions.remove(at);
        let left = &mut self.regions[at - 1];
        left.epoch.version = left.epoch.version.max(right.epoch.version) + 1;
        left.keys.end = right.keys.end;
    }

    /// Hands the region with `key` to `store`.
    pub(crate) fn relocate(&mut self, key: &[u8], store: u64) {
        let at = self.position(key);
        self.elect(at, store);
        self.regions[at].epoch.conf_ver += 1;
    }

    /// Distributes the regions that `store` leads among the stores in `heirs`.
    pub(crate) fn evacuate(&mut self, store: u64, heirs: &[u64]) {
        let is_orphan = |at: &usize| self.regions[*at].leader.is_some_and(|leader| leader.store_id == store);
        let orphans: Vec<usize> = (0..self.regions.len()).filter(is_orphan).collect();
        orphans.into_iter().zip(heirs.iter().cycle()).for_each(|(at, &heir)| self.elect(at, heir));
    }

    /// Makes `store` the leader of the region at `at`. If the store has no replica, a new one replaces
    /// the old leader's.
    fn elect(&mut self, at: usize, store: u64) {
        if self.regions[at].peer_on(store).is_none() {
            let (peer, region) = (self.new_peer(store), &mut self.regions[at]);
            region.peers.retain(|&peer| Some(peer) != region.leader);
            region.peers.push(peer);
        }
        self.regions[at].leader = self.regions[at].peer_on(store);
    }

    fn new_peer(&mut self, store_id: u64) -> Peer {
        Peer { id: self.new_id(), store_id }
    }

    fn new_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }

    pub(super) fn position(&self, key: &[u8]) -> usize {
        self.regions.partition_point(|region| region.keys.start <= key) - 1
    }
}

#[cfg(test)]
mod tests {
    use stats_proto::coprocessor::Context;

    use super::*;

    fn range(start: &'static str, end: &'static str) -> KeyRange {
        KeyRange { start: start.into(), end: end.into() }
    }

    #[test]
    fn routes_cover_a_range_exactly() {
        let map = RegionMap::new(vec![b"m".into(), b"d".into(), b"t".into()], 2, false);
        let routes: Vec<_> =
            map.locate(&range("e", "t")).into_iter().map(|route| (route.store, route.range)).collect();
        assert_eq!(routes, [(2, range("e", "m")), (1, range("m", "t"))]);
    }

    #[test]
    fn a_split_a_merge_and_a_move_each_make_routes_stale() {
        let changes: [fn(&mut RegionMap); 3] =
            [|map| map.split(b"p"), |map| map.merge(b"m"), |map| map.relocate(b"n", 1)];
        let is_refused = |map: &RegionMap, route: &Route| {
            let peer = Some(Peer { id: route.peer, store_id: route.store });
            let context = Context {
                region_id: route.region,
                region_epoch: Some(route.epoch),
                peer,
                ..Default::default()
            };
            map.refusal(route.store, &context, std::slice::from_ref(&route.range)).is_some()
        };
        for (is_plain, stores) in [(false, 2), (true, 2), (true, 5)] {
            for (change, regions) in changes.into_iter().zip([3, 1, 2]) {
                let mut map = RegionMap::new(vec![b"m".into()], stores, is_plain);
                let stale = map.locate(&range("m", "z")).remove(0);
                change(&mut map);
                assert!(is_refused(&map, &stale));
                let fresh = map.locate(&range("a", "z"));
                assert!(fresh.len() == regions && fresh.iter().all(|route| !is_refused(&map, route)));
            }
        }
    }

    #[test]
    fn given_regions_must_cover_all_keys() {
        let regions = RegionMap::new(vec![b"d".into(), b"m".into()], 3, true).regions;
        assert!(RegionMap::of(regions.clone(), true).is_some());
        for missing in 0..3 {
            let mut fewer = regions.clone();
            fewer.remove(missing);
            assert!(RegionMap::of(fewer, true).is_none());
        }
    }
}
