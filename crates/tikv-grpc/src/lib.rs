//! A TiKV cluster over gRPC, from both sides.
//!
//! A [`Client`] is a [`transport::Transport`] to the stores of a cluster, which it finds through PD. A
//! [`TableInfo`] is TiDB's description of a table. A [`Server`] offers an in-process cluster with the same
//! calls, as a test double.

mod address;
mod client;
mod net;
mod server;
mod table_info;

pub use address::Address;
pub use client::{Client, ClientOptions};
pub use net::Tls;
#[doc(hidden)]
pub use net::call_once;
pub use server::{Server, ServerOptions};
pub use table_info::{PhysicalTable, TableInfo};

/// Why a cluster could not be reached or served.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum GrpcError {
    /// A URL, an address or a TLS file cannot be used.
    #[error("{0}")]
    Options(String),
    /// A server could not be reached, or refused.
    #[error("{0}")]
    Network(String),
    /// The table does not exist, or cannot be analyzed.
    #[error("{0}")]
    Table(String),
}

/// The method that answers ANALYZE requests.
const COPROCESSOR: &str = "/tikvpb.Tikv/Coprocessor";
/// What the path of each of PD's methods starts with.
const PD_SERVICE: &str = "/pdpb.PD/";
/// The label in PD of a store that knows our extensions. A real store has no such label.
const EXTENSIONS_LABEL: &str = "tistat-extensions";
