//! How requests reach regions. [`Transport`] is what a root needs of a cluster. [`Cluster`] runs on
//! threads of this process, and [`FaultyCluster`] injects seeded faults. None of them interprets the
//! requests or the replies.

#[doc(hidden)]
pub mod checksum;
pub mod clock;
mod cluster;
mod faults;
mod faulty;
mod latency;
mod regions;
mod store;

use std::pin::Pin;

use stats_proto::Bytes;
use stats_proto::coprocessor::KeyRange;

pub use cluster::{Cluster, ClusterOptions};
pub use faults::{Fault, FaultLog, FaultSpecError, Faults};
pub use faulty::FaultyCluster;
pub use latency::Latency;
pub use regions::{Region, Route};
pub use store::Handler;

/// An encoded `coprocessor.Response`, or why there is none.
pub type Reply = Result<Bytes, TransportError>;

/// Takes the replies to one request. A network may bring none, one or several.
pub type Deliver = Box<dyn FnMut(Reply) + Send>;

/// A request on its way. It ends when no further reply can come. Dropping it tells the store to stop.
pub type Exchange = Pin<Box<dyn Future<Output = ()> + Send>>;

/// A search for the regions of some keys.
pub type Lookup<'a> = Pin<Box<dyn Future<Output = Result<Vec<Route>, TransportError>> + Send + 'a>>;

/// A cluster, as a root sees it.
pub trait Transport: Send + Sync {
    /// The regions that cover `range`, in key order, each cut to its share of it. By the time they
    /// are asked they may have changed, which the store then reports in its response.
    fn locate(&self, range: &KeyRange) -> Vec<Route>;

    /// Sends an encoded `coprocessor.Request`. The exchange must be awaited within a tokio runtime.
    fn send(&self, store: u64, request: Bytes, deliver: Deliver) -> Exchange;

    /// [`locate`](Self::locate), as a root calls it. A transport that must wait for the answer, or
    /// that can fail to get one, implements this too.
    fn look_up<'a>(&'a self, range: &'a KeyRange) -> Lookup<'a> {
        Box::pin(async move { Ok(self.locate(range)) })
    }

    /// Whether the stores are *plain*: TiKV's own, or ones that behave the same. Such stores hold only
    /// the keys that TiDB writes, and know none of our extensions. A root then asks only for what TiKV
    /// can answer.
    fn is_plain(&self) -> bool {
        false
    }
}

/// A cluster in this process that can also answer the questions that TiKV's placement driver (PD) does.
#[doc(hidden)]
pub trait Placement: Transport {
    /// The ids of the stores.
    fn stores(&self) -> Vec<u64>;

    /// The first `limit` regions that hold any of `keys`, in key order. An empty end is unbounded.
    fn regions(&self, keys: &KeyRange, limit: usize) -> Vec<Region>;
}

/// Why no response came. Another try may succeed, unless the error is [`Lasting`](Self::Lasting).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TransportError {
    /// The store does not exist or has stopped.
    #[error("store {0} cannot be reached")]
    Unreachable(u64),
    /// The store's handler panicked.
    #[error("store {store} panicked: {message}")]
    Panicked {
        /// The store's id.
        store: u64,
        /// The panic's message.
        message: String,
    },
    /// A call over the network failed. The text names the other side and the cause.
    #[error("{0}")]
    Network(String),
    /// A failure that another try would not mend, such as a refused certificate.
    #[error("{0}")]
    Lasting(String),
}
