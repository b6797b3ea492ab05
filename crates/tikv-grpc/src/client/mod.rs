//! A [`Transport`] to the stores of a real cluster.

mod cache;
mod pd;
mod status_port;
mod stores;

use std::sync::Arc;
use std::time::Duration;

use stats_proto::Bytes;
use stats_proto::coprocessor::KeyRange;
use tonic::{Code, Status};
use transport::{Deliver, Exchange, Lookup, Route, Transport, TransportError};

use self::pd::Pd;
use self::stores::Stores;
use crate::net::{Dialer, Runtime};
use crate::{EXTENSIONS_LABEL, GrpcError, Tls};

/// TiKV gives a scan one thread, so this is how many of a store's threads an analyze can occupy.
const REQUESTS_PER_PLAIN_STORE: usize = 2;
/// Our own stores serve nobody else.
const REQUESTS_PER_OWN_STORE: usize = 32;

/// How a [`Client`] reaches its cluster, and how much it asks of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ClientOptions {
    /// The files for mutual TLS. Without them, nothing is encrypted.
    pub tls: Option<Tls>,
    /// How long a store may work on one request. The default is 2 minutes.
    pub deadline: Duration,
    /// The most requests that are open at one store. The default is 2 for TiKV, and 32 for our own stores.
    pub requests_per_store: Option<usize>,
}

impl Default for ClientOptions {
    /// TiKV's own deadline is 1 minute, but requests of low priority may wait for much of that.
    fn default() -> Self {
        Self { tls: None, deadline: Duration::from_secs(120), requests_per_store: None }
    }
}

/// A connection to a cluster. It asks PD for regions and stores, remembers them, and corrects them from the
/// errors that stores answer with. Trying again is left to the root.
pub struct Client {
    stores: Arc<Stores>,
    is_plain: bool,
    runtime: Runtime,
}

impl Client {
    /// Connects to the cluster of which any of `members` is a member of PD, each given as `HOST:PORT`.
    pub fn connect(members: &[String], options: &ClientOptions) -> Result<Self, GrpcError> {
        let (runtime, dialer) = (Runtime::start()?, Dialer::new(options.tls.as_ref())?);
        let pd = Pd::new(members, dialer.clone());
        let (pd, listed) = runtime.wait(async move {
            let listed = pd.all_stores().await.map_err(|error| GrpcError::Network(error.to_string()))?;
            Ok((pd, listed))
        })?;
        let is_ours =
            |store: &stats_proto::pd::Store| store.labels.iter().any(|label| label.key == EXTENSIONS_LABEL);
        let is_plain = listed.is_empty() || !listed.iter().all(is_ours);
        let usual = if is_plain { REQUESTS_PER_PLAIN_STORE } else { REQUESTS_PER_OWN_STORE };
        let per_store = options.requests_per_store.unwrap_or(usual).clamp(1, 1 << 16);
        let stores = Arc::new(Stores::new(pd, dialer, options.deadline, per_store));
        Ok(Self { stores, is_plain, runtime })
    }
}

impl Transport for Client {
    /// Blocks while PD is asked, and gives no routes if that fails.
    fn locate(&self, range: &KeyRange) -> Vec<Route> {
        let (stores, range) = (Arc::clone(&self.stores), range.clone());
        self.runtime
            .wait(async move { Ok(stores.locate(&range).await.unwrap_or_default()) })
            .unwrap_or_default()
    }

    fn look_up<'a>(&'a self, range: &'a KeyRange) -> Lookup<'a> {
        let (stores, range) = (Arc::clone(&self.stores), range.clone());
        let found = self.runtime.run(async move { stores.locate(&range).await });
        Box::pin(async move { found.await.unwrap_or(Ok(Vec::new())) })
    }

    fn send(&self, store: u64, request: Bytes, mut deliver: Deliver) -> Exchange {
        let stores = Arc::clone(&self.stores);
        let reply = self.runtime.run(async move { stores.ask(store, request).await });
        Box::pin(async move { deliver(reply.await.unwrap_or(Err(TransportError::Unreachable(store)))) })
    }

    fn is_plain(&self) -> bool {
        self.is_plain
    }
}

/// The failure of a call to `server`, which is lasting if the server has understood it and refused.
fn failure(server: &str, status: &Status) -> TransportError {
    // The text comes from another machine, and goes to a terminal.
    let cause: String = status.message().chars().filter(|character| !character.is_control()).collect();
    let text = format!("{server}: {}", if cause.is_empty() { status.code().description() } else { &cause });
    match status.code() {
        Code::InvalidArgument
        | Code::FailedPrecondition
        | Code::OutOfRange
        | Code::PermissionDenied
        | Code::Unauthenticated
        | Code::Unimplemented => TransportError::Lasting(text),
        _ => TransportError::Network(text),
    }
}

#[cfg(test)]
mod tests;
