//! Calls to the placement driver, at whichever member leads it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use stats_proto::coprocessor::KeyRange;
use stats_proto::pd::{
    AnyResponse, GetMembersResponse, IdRequest, LedRegion, ListRequest, RequestHeader, ScanRegionsRequest,
    ScanRegionsResponse, Store, StoresResponse,
};
use stats_proto::{Bytes, Message};
use tokio::sync::Mutex;
use tonic::{Code, Status};
use transport::{Region, TransportError};

use super::failure;
use crate::PD_SERVICE;
use crate::net::{Channel, Dialer};

const DEADLINE: Duration = Duration::from_secs(10);
/// An election takes PD about 3 s. After this long without any answer, more tries only delay the error.
const PATIENCE: Duration = Duration::from_secs(30);
/// PD holds a lock on its regions while it lists them, so they are asked for in pages.
const REGIONS_PER_CALL: i32 = 512;

pub(super) struct Pd {
    dialer: Dialer,
    /// 0 until the first member has answered.
    cluster_id: AtomicU64,
    members: Mutex<Members>,
}

struct Members {
    /// Those that were given, and those that any of them has named.
    addresses: Vec<String>,
    leader: Option<Arc<Channel>>,
    failing_since: Option<Instant>,
}

/// Encodes a request, given its header.
type Encode<'a> = dyn Fn(Option<RequestHeader>) -> Vec<u8> + Sync + 'a;

impl Pd {
    pub(super) fn new(addresses: &[String], dialer: Dialer) -> Self {
        let members = Members { addresses: addresses.to_vec(), leader: None, failing_since: None };
        Self { dialer, cluster_id: AtomicU64::new(0), members: Mutex::new(members) }
    }

    pub(super) fn cluster_id(&self) -> u64 {
        self.cluster_id.load(Ordering::Relaxed)
    }

    pub(super) async fn all_stores(&self) -> Result<Vec<Store>, TransportError> {
        let response = self.call("GetAllStores", &|header| ListRequest { header }.encode_to_vec()).await?;
        Ok(decode::<StoresResponse>(response)?.stores)
    }

    pub(super) async fn store_address(&self, id: u64) -> Result<String, TransportError> {
        let response = self.call("GetStore", &|header| IdRequest { header, id }.encode_to_vec()).await?;
        let store = decode::<StoresResponse>(response)?.stores.pop();
        store.map(|store| store.address).ok_or(TransportError::Unreachable(id))
    }

    /// The first regions that hold any of `keys`.
    pub(super) async fn regions(&self, keys: &KeyRange) -> Result<Vec<Region>, TransportError> {
        let (start_key, end_key) = (Region::encode_bound(&keys.start), Region::encode_bound(&keys.end));
        let request = ScanRegionsRequest { header: None, start_key, end_key, limit: REGIONS_PER_CALL };
        let response = self
            .call("ScanRegions", &|header| ScanRegionsRequest { header, ..request.clone() }.encode_to_vec())
            .await?;
        let ScanRegionsResponse { mut regions, region_metas, leaders, .. } = decode(response)?;
        if regions.is_empty() {
            let led = |(region, leader)| LedRegion { region: Some(region), leader: Some(leader) };
            regions = region_metas.into_iter().zip(leaders).map(led).collect();
        }
        let read = |led: LedRegion| {
            Region::from_wire(led.region.unwrap_or_default(), led.leader).map_err(|error| {
                TransportError::Lasting(format!(
                    "PD gave a region whose bounds are not those of TiDB's keys: {error}"
                ))
            })
        };
        regions.into_iter().map(read).collect()
    }

    /// Calls the leader. If that fails, it finds out who leads now and calls once more.
    async fn call(&self, method: &str, request: &Encode<'_>) -> Result<Bytes, TransportError> {
        let mut outcome = self.call_leader(method, request).await;
        if matches!(outcome, Err(TransportError::Network(_))) {
            outcome = self.call_leader(method, request).await;
        }
        let mut members = self.members.lock().await;
        match outcome {
            Ok(_) => members.failing_since = None,
            Err(error) if members.failing_since.get_or_insert_with(Instant::now).elapsed() > PATIENCE => {
                return Err(TransportError::Lasting(format!("{error}, for over {PATIENCE:?}")));
            }
            Err(_) => {}
        }
        outcome
    }

    async fn call_leader(&self, method: &str, request: &Encode<'_>) -> Result<Bytes, TransportError> {
        let leader = self.leader().await?;
        let request = request(Some(RequestHeader { cluster_id: self.cluster_id() }));
        let outcome = self.call_member(&leader, method, request).await;
        if outcome.is_err() {
            self.members.lock().await.leader.take_if(|known| Arc::ptr_eq(known, &leader));
        }
        outcome
    }

    /// The member that leads, as the first member to answer names it.
    async fn leader(&self) -> Result<Arc<Channel>, TransportError> {
        let mut members = self.members.lock().await;
        if let Some(leader) = &members.leader {
            return Ok(Arc::clone(leader));
        }
        let mut last_failure = TransportError::Lasting("no member of PD was given".into());
        for address in members.addresses.clone() {
            let request = ListRequest { header: Some(RequestHeader::default()) }.encode_to_vec();
            let answer = self.call_member(&Channel::new(&address, &self.dialer), "GetMembers", request).await;
            let listed: GetMembersResponse = match answer.and_then(decode) {
                Ok(listed) => listed,
                Err(error) => {
                    last_failure = error;
                    continue;
                }
            };
            for named in
                listed.members.iter().flat_map(|member| &member.client_urls).map(|url| address_of(url))
            {
                if !members.addresses.contains(&named) {
                    members.addresses.push(named);
                }
            }
            match listed.leader.iter().flat_map(|leader| &leader.client_urls).next() {
                Some(url) => {
                    return Ok(Arc::clone(
                        members.leader.insert(Arc::new(Channel::new(&address_of(url), &self.dialer))),
                    ));
                }
                None => last_failure = TransportError::Network(format!("PD at {address} has no leader")),
            }
        }
        Err(last_failure)
    }

    /// The response of one member, once its header has been checked.
    async fn call_member(
        &self,
        member: &Channel,
        method: &str,
        request: Vec<u8>,
    ) -> Result<Bytes, TransportError> {
        let name = format!("PD at {}", member.address());
        let response = member
            .call(&format!("{PD_SERVICE}{method}"), request.into(), DEADLINE)
            .await
            .map_err(|status| {
                if status.code() == Code::Aborted && self.cluster_id() == 0 {
                    return failure(
                        &name,
                        &Status::aborted(format!("{}; {}", status.message(), self.dialer.hint())),
                    );
                }
                failure(&name, &status)
            })?;
        let header = decode::<AnyResponse>(response.clone())?.header.unwrap_or_default();
        if let Some(error) = header.error.filter(|error| error.r#type != 0) {
            return Err(failure(&name, &Status::unavailable(error.message)));
        }
        match self.cluster_id.compare_exchange(0, header.cluster_id, Ordering::Relaxed, Ordering::Relaxed) {
            Err(known) if known != header.cluster_id => Err(TransportError::Lasting(format!(
                "{name} belongs to cluster {}, not {known}",
                header.cluster_id
            ))),
            _ => Ok(response),
        }
    }
}

fn decode<M: Message + Default>(response: Bytes) -> Result<M, TransportError> {
    M::decode(response).map_err(|error| TransportError::Network(format!("bad response from PD: {error}")))
}

/// The `HOST:PORT` of a member's URL. Whether TLS is used is the client's choice, not the URL's.
fn address_of(url: &str) -> String {
    url.split_once("://").map_or(url, |(_, rest)| rest).trim_end_matches('/').into()
}
