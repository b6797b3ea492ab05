//! The root side of ANALYZE, as TiDB does it.
//!
//! A [`Job`] analyzes one table. Its [`Root`] asks every region of each partition through a
//! [`transport::Transport`], merges the replies as they arrive, and builds the partition's statistics. A
//! [`Pool`] folds finished partitions into what global statistics need, so that each can be freed. An
//! [`Archive`] keeps the results, so that a later job can scan some partitions and reuse the others.

mod builders;
mod error;
mod global;
mod job;
mod metrics;
mod ndv_rates;
mod options;
mod root;
mod runtime;
mod scan;

pub use builders::Builders;
pub use error::RootError;
pub use global::archive::{Archive, MemoryArchive, TableResult};
#[doc(hidden)]
pub use global::assembly::Assembly;
pub use global::assembly::Outcome;
#[doc(hidden)]
pub use global::combine::Combiner;
pub use global::pool::{Pool, Pooled, Shortfall};
pub use job::{Job, rows_that_stay};
pub use metrics::Metrics;
pub use ndv_rates::NdvPlan;
pub use options::{Cancel, CollectOptions, FrequentColumn, RootOptions, Sampling};
pub use root::{Root, Target};
#[doc(hidden)]
pub use scan::pool_masks::PoolMasks;
pub use scan::retry::RetryPolicy;
pub use scan::version1::key_scans;
