//! The root side of ANALYZE, as TiDB does it.
//!
//! A [`Root`] asks every region of each partition through a [`transport::Transport`], merges the
//! replies as they arrive, and builds the partition's statistics. A [`Pool`] folds finished
//! partitions into what global statistics need, so that each can be freed.

mod builders;
mod error;
mod global;
mod metrics;
mod ndv_rates;
mod options;
mod root;
mod scan;

pub use builders::Builders;
pub use error::RootError;
pub use global::combine::Combiner;
pub use global::pool::{Pool, Pooled, Shortfall};
pub use metrics::Metrics;
pub use ndv_rates::NdvPlan;
pub use options::{Cancel, CollectOptions, FrequentColumn, RootOptions, Sampling};
pub use root::{Root, Target};
pub use scan::retry::RetryPolicy;
pub use scan::version1::key_scans;
