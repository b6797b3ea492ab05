//! An in-process cluster behind the calls of PD, TiKV and TiDB's status port.

mod pd;
mod store;

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, ToSocketAddrs};
use std::sync::Arc;

use tokio::task::JoinHandle;
use transport::Placement;

use self::pd::PdService;
use self::store::StoreService;
use crate::net::{Runtime, Service, listen};
use crate::{Address, GrpcError, TableInfo, Tls};

/// Where a [`Server`] listens, and as whom.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ServerOptions {
    /// The `HOST:PORT` of PD and of the status port. Port 0 takes a free one, as each store does. The
    /// default is a free port on loopback.
    pub listen: String,
    /// The files for mutual TLS, which any address but loopback needs.
    pub tls: Option<Tls>,
    /// A client that has met one id refuses another, so servers of different rows should differ in it.
    pub cluster_id: u64,
}

impl Default for ServerOptions {
    fn default() -> Self {
        Self { listen: "127.0.0.1:0".into(), tls: None, cluster_id: 1 }
    }
}

/// A test double of a TiKV cluster. It answers ANALYZE requests and nothing else, until it is dropped.
pub struct Server {
    address: SocketAddr,
    stores: BTreeMap<u64, (SocketAddr, JoinHandle<std::io::Result<()>>)>,
    runtime: Runtime,
}

impl Server {
    /// Offers the stores of `cluster`, and the definitions of the `tables` that they hold.
    pub fn start(
        cluster: Arc<dyn Placement>,
        tables: &[TableInfo],
        options: &ServerOptions,
    ) -> Result<Self, GrpcError> {
        let wanted = options.address()?;
        let (runtime, tls) = (Runtime::start()?, options.tls.as_ref().map(Tls::server).transpose()?);
        let serve =
            |socket, service: Arc<dyn Service>| runtime.handle().spawn(listen(socket, tls.clone(), service));
        // First, so that no store is given the port that was asked for.
        let (front, address) = bind(wanted)?;
        let mut stores = BTreeMap::new();
        for id in cluster.stores() {
            let (socket, own) = bind(SocketAddr::new(wanted.ip(), 0))?;
            let service = StoreService { id, cluster: Arc::clone(&cluster), cluster_id: options.cluster_id };
            stores.insert(id, (own, serve(socket, Arc::new(service))));
        }
        let store_ports = stores.iter().map(|(&id, (own, _))| (id, own.port())).collect();
        let (cluster_id, has_tls) = (options.cluster_id, tls.is_some());
        let pd = PdService {
            cluster,
            cluster_id,
            port: address.port(),
            has_tls,
            store_ports,
            tables: tables.to_vec(),
        };
        serve(front, Arc::new(pd));
        Ok(Self { address, stores, runtime })
    }

    /// The address of PD and of the status port.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The address of a store.
    pub fn store_address(&self, id: u64) -> Option<SocketAddr> {
        self.stores.get(&id).map(|(address, _)| *address)
    }

    /// The URL of `table` on this server.
    pub fn url(&self, table: &TableInfo) -> Address {
        let own = self.address.to_string();
        Address {
            pd: vec![own.clone()],
            database: table.database().into(),
            table: table.schema.name().into(),
            tidb: Some(own),
        }
    }

    /// Closes the port and the connections of a store, as if its process had ended. PD goes on naming it.
    pub fn stop_store(&mut self, id: u64) {
        if let Some((_, listening)) = self.stores.remove(&id) {
            listening.abort();
            let _ = self.runtime.wait(async move { Ok(listening.await) });
        }
    }
}

impl ServerOptions {
    /// The address to listen on, if it is allowed. [`Server::start`] checks this too.
    pub fn address(&self) -> Result<SocketAddr, GrpcError> {
        let refuse = |cause: &dyn std::fmt::Display| {
            GrpcError::Options(format!("option `listen` = {}: {cause}", self.listen))
        };
        let found = self
            .listen
            .to_socket_addrs()
            .map_err(|error| refuse(&format_args!("expected HOST:PORT ({error})")))?
            .next();
        match found {
            Some(address) if address.ip().is_loopback() || self.tls.is_some() => Ok(address),
            Some(_) => Err(refuse(
                &"whoever reaches the server can read the rows, so any address but loopback needs TLS with client certificates",
            )),
            None => Err(refuse(&"the host has no address")),
        }
    }
}

/// A listening socket, and the address at which this machine reaches it.
fn bind(wanted: SocketAddr) -> Result<(TcpListener, SocketAddr), GrpcError> {
    let bound = TcpListener::bind(wanted).and_then(|socket| Ok((socket.local_addr()?, socket)));
    let (mut address, socket) =
        bound.map_err(|error| GrpcError::Network(format!("cannot listen on {wanted}: {error}")))?;
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    Ok((socket, address))
}
