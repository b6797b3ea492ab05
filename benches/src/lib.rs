//! What the benchmarks share: requests, and the baseline that the worker is compared with.

mod requests;
mod routes;
mod tikv_model;

pub use requests::{default_columns_request, request, tidb_columns_request};
pub use routes::{Route, RoutedRows};
pub use tikv_model::TikvModel;

/// A benchmark has nothing to do about an error but report it.
pub type Result<T, E = Box<dyn std::error::Error>> = std::result::Result<T, E>;
