//! Which region holds which keys, and on which stores: the job of TiKV's placement driver.

mod checks;
mod map;

use datum::{DatumError, codec};
use stats_proto::Bytes;
use stats_proto::coprocessor::{self, KeyRange, Peer, RegionEpoch};

pub(crate) use self::checks::Refusal;
pub(crate) use self::map::RegionMap;

/// Where to ask for some keys.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Route {
    /// The region's id.
    pub region: u64,
    /// The region's epoch.
    pub epoch: RegionEpoch,
    /// The store that leads the region.
    pub store: u64,
    /// The id of the region's replica on that store.
    pub peer: u64,
    /// The keys, all within the region.
    pub range: KeyRange,
}

impl Route {
    /// Puts a route together. Its peer has the region's id until [`with_peer`](Self::with_peer) is called.
    pub fn new(region: u64, epoch: RegionEpoch, store: u64, range: KeyRange) -> Self {
        Self { region, epoch, store, peer: region, range }
    }

    /// Names the region's replica on the store. TiKV refuses a request that names another.
    #[must_use]
    pub fn with_peer(self, peer: u64) -> Self {
        Self { peer, ..self }
    }
}

/// A range of keys, and the stores that hold a replica of it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Region {
    /// The region's id.
    pub id: u64,
    /// Its raw keys. An empty end is unbounded.
    pub keys: KeyRange,
    /// Its epoch.
    pub epoch: RegionEpoch,
    /// Its replicas.
    pub peers: Vec<Peer>,
    /// The replica that answers reads, unless an election is under way.
    pub leader: Option<Peer>,
}

impl Region {
    /// Puts a region together.
    pub fn new(id: u64, keys: KeyRange, epoch: RegionEpoch, peers: Vec<Peer>, leader: Option<Peer>) -> Self {
        Self { id, keys, epoch, peers, leader }
    }

    /// A region as PD and region errors describe it. PD gives a leader with the id 0 where it knows of none.
    #[doc(hidden)]
    pub fn from_wire(region: coprocessor::Region, leader: Option<Peer>) -> Result<Self, DatumError> {
        let keys = KeyRange {
            start: Self::decode_bound(&region.start_key)?,
            end: Self::decode_bound(&region.end_key)?,
        };
        let epoch = region.region_epoch.unwrap_or_default();
        Ok(Self::new(region.id, keys, epoch, region.peers, leader.filter(|leader| leader.id != 0)))
    }

    /// The region as PD and region errors describe it.
    #[doc(hidden)]
    pub fn to_wire(&self) -> coprocessor::Region {
        coprocessor::Region {
            id: self.id,
            start_key: Self::encode_bound(&self.keys.start),
            end_key: Self::encode_bound(&self.keys.end),
            region_epoch: Some(self.epoch),
            peers: self.peers.clone(),
        }
    }

    /// A raw key in the group encoding, in which PD knows keys. An empty key stays empty.
    #[doc(hidden)]
    pub fn encode_bound(key: &[u8]) -> Bytes {
        let mut encoded = Vec::new();
        if !key.is_empty() {
            codec::write_groups(key, &mut encoded);
        }
        encoded.into()
    }

    /// Undoes [`encode_bound`](Self::encode_bound).
    #[doc(hidden)]
    pub fn decode_bound(mut encoded: &[u8]) -> Result<Bytes, DatumError> {
        let mut key = Vec::new();
        if !encoded.is_empty() {
            codec::read_groups(&mut encoded, &mut key)?;
        }
        Ok(key.into())
    }

    /// Whether the region holds `key`.
    pub fn contains(&self, key: &[u8]) -> bool {
        self.keys.start <= key && (self.keys.end.is_empty() || self.keys.end > key)
    }

    /// The region's replica on `store`.
    pub fn peer_on(&self, store: u64) -> Option<Peer> {
        self.peers.iter().copied().find(|peer| peer.store_id == store)
    }

    /// Where to ask for the region's share of `range`. If there is no leader, the route goes to the
    /// first replica, whose reply can name the new leader.
    pub fn route(&self, range: &KeyRange) -> Route {
        let peer = self.leader.or(self.peers.first().copied()).unwrap_or_default();
        let start = (&self.keys.start).max(&range.start).clone();
        let end = if self.keys.end.is_empty() { &range.end } else { (&self.keys.end).min(&range.end) };
        Route::new(self.id, self.epoch, peer.store_id, KeyRange { start, end: end.clone() })
            .with_peer(peer.id)
    }
}
