//! The port of PD, which is TiDB's status port too.

use std::collections::BTreeMap;
use std::sync::Arc;

use datum::same_name;
use hyper::StatusCode;
use stats_proto::coprocessor::KeyRange;
use stats_proto::pd::{
    Error, GetMembersResponse, GetRegionRequest, GetRegionResponse, IdRequest, LedRegion, ListRequest,
    Member, ResponseHeader, ScanRegionsRequest, ScanRegionsResponse, Store, StoreLabel, StoresResponse,
};
use stats_proto::{Bytes, Message};
use tonic::Status;
use transport::{Placement, Region};

use crate::address::unescape;
use crate::net::{Answer, Call, Service};
use crate::{EXTENSIONS_LABEL, PD_SERVICE, TableInfo};

const METHODS: [&str; 6] =
    ["GetMembers", "GetAllStores", "GetStore", "GetRegion", "GetRegionByID", "ScanRegions"];
/// The two settings of TiDB's that decide how its tables are stored.
const CONFIG: &str = r#"{"keyspace-name": "", "new_collations_enabled_on_first_bootstrap": true}"#;
/// PD's `ErrorType` for a failure of no particular kind.
const UNKNOWN_ERROR: i32 = 1;

pub(super) struct PdService {
    pub(super) cluster: Arc<dyn Placement>,
    pub(super) cluster_id: u64,
    pub(super) port: u16,
    pub(super) has_tls: bool,
    pub(super) store_ports: BTreeMap<u64, u16>,
    pub(super) tables: Vec<TableInfo>,
}

impl Service for PdService {
    fn has_method(&self, path: &str) -> bool {
        path.strip_prefix(PD_SERVICE).is_some_and(|method| METHODS.contains(&method))
    }

    fn call(&self, call: Call) -> Answer {
        Box::pin(std::future::ready(self.answer(&call).map(Bytes::from)))
    }

    fn page(&self, path: &str) -> Result<String, (StatusCode, String)> {
        match path.split('/').collect::<Vec<_>>()[..] {
            ["", "config"] => Ok(CONFIG.into()),
            ["", "schema", database, table] => {
                let (database, table) =
                    (unescape(database).unwrap_or_default(), unescape(table).unwrap_or_default());
                let is_named = |info: &&TableInfo| {
                    same_name(info.database(), &database) && same_name(info.schema.name(), &table)
                };
                let missing = || {
                    (
                        StatusCode::BAD_REQUEST,
                        format!("[schema:1146]Table '{database}.{table}' doesn't exist"),
                    )
                };
                self.tables.iter().find(is_named).map(TableInfo::to_json).ok_or_else(missing)
            }
            _ => Err((StatusCode::NOT_FOUND, "404 page not found".into())),
        }
    }
}

impl PdService {
    fn answer(&self, call: &Call) -> Result<Vec<u8>, Status> {
        let method = call.path.trim_start_matches(PD_SERVICE);
        // Every request has its header in the same field.
        let named = decode::<ListRequest>(call)?.header.map_or(0, |header| header.cluster_id);
        if method != "GetMembers" && named != self.cluster_id {
            return Err(Status::failed_precondition(format!(
                "mismatch cluster id, need {} but got {named}",
                self.cluster_id
            )));
        }
        let header = Some(ResponseHeader { cluster_id: self.cluster_id, error: None });
        let region_response = |region: Option<Region>| {
            let (leader, region) =
                (region.as_ref().and_then(|region| region.leader), region.as_ref().map(Region::to_wire));
            GetRegionResponse { header: header.clone(), region, leader }.encode_to_vec()
        };
        Ok(match method {
            "GetMembers" => {
                let url =
                    format!("{}://{}:{}", if self.has_tls { "https" } else { "http" }, call.host, self.port);
                let member = Member { name: "tistat".into(), member_id: 1, client_urls: vec![url] };
                GetMembersResponse { header, members: vec![member.clone()], leader: Some(member) }
                    .encode_to_vec()
            }
            "GetAllStores" => {
                StoresResponse { header, stores: self.stores(&call.host).collect() }.encode_to_vec()
            }
            "GetStore" => self.store(decode::<IdRequest>(call)?.id, &call.host).encode_to_vec(),
            "GetRegion" => {
                let keys = raw_keys(&decode::<GetRegionRequest>(call)?.region_key, &[])?;
                region_response(self.cluster.regions(&keys, 1).pop())
            }
            "GetRegionByID" => {
                let (id, all) =
                    (decode::<IdRequest>(call)?.id, self.cluster.regions(&KeyRange::default(), usize::MAX));
                region_response(all.into_iter().find(|region| region.id == id))
            }
            _ => ScanRegionsResponse { header, ..self.scan(&decode(call)?)? }.encode_to_vec(),
        })
    }

    fn stores(&self, host: &str) -> impl Iterator<Item = Store> {
        let label = (!self.cluster.is_plain())
            .then(|| StoreLabel { key: EXTENSIONS_LABEL.into(), value: "1".into() });
        let store = move |(&id, port)| Store {
            id,
            address: format!("{host}:{port}"),
            labels: label.clone().into_iter().collect(),
        };
        self.store_ports.iter().map(store)
    }

    fn store(&self, id: u64, host: &str) -> StoresResponse {
        let stores: Vec<_> = self.stores(host).filter(|store| store.id == id).collect();
        let error = stores
            .is_empty()
            .then(|| Error { r#type: UNKNOWN_ERROR, message: format!("invalid store ID {id}, not found") });
        StoresResponse { header: Some(ResponseHeader { cluster_id: self.cluster_id, error }), stores }
    }

    fn scan(&self, request: &ScanRegionsRequest) -> Result<ScanRegionsResponse, Status> {
        let limit = usize::try_from(request.limit).ok().filter(|&limit| limit > 0).unwrap_or(usize::MAX);
        let regions = self.cluster.regions(&raw_keys(&request.start_key, &request.end_key)?, limit);
        let leader = |region: &Region| region.leader.unwrap_or_default();
        Ok(ScanRegionsResponse {
            header: None,
            region_metas: regions.iter().map(Region::to_wire).collect(),
            leaders: regions.iter().map(leader).collect(),
            regions: regions
                .iter()
                .map(|region| LedRegion { region: Some(region.to_wire()), leader: Some(leader(region)) })
                .collect(),
        })
    }
}

fn decode<M: Message + Default>(call: &Call) -> Result<M, Status> {
    M::decode(call.message.clone()).map_err(|error| Status::internal(error.to_string()))
}

/// PD would compare a raw key with its encoded bounds, and name a wrong region. An error shows the mistake.
fn raw_keys(start: &[u8], end: &[u8]) -> Result<KeyRange, Status> {
    let raw = |key| {
        Region::decode_bound(key)
            .map_err(|_| Status::invalid_argument("a key is not in the memcomparable encoding"))
    };
    Ok(KeyRange { start: raw(start)?, end: raw(end)? })
}
