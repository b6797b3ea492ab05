//! The ANALYZE pipeline of a distributed SQL database.
//!
//! An [`Analysis`] lays a table out as regions, has workers scan them, merges their protobuf
//! replies, builds TopN lists and histograms, and writes them to a [`Store`].
//!
//! ```
//! use tistat::sources::{SimulationSpec, simulate};
//! use tistat::{Analysis, Options, Store};
//!
//! let spec = SimulationSpec::default().with_rows(50_000).with_data("id=sequence,city=zipf(500;1.1)")?;
//! let store = Store::in_memory()?;
//! Analysis::of(simulate(&spec)?).options(Options::default().buckets(64)).run(&store)?;
//!
//! let table = tistat::describe(&store.read()?, "simulated", None)?;
//! assert_eq!((table.rows, table.columns[0].ndv.value), (50_000, 50_000));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod analyze;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod cluster;
mod draft;
mod dynamic;
mod error;
mod estimate;
mod exchange;
mod execution;
pub mod harness;
pub mod histogram;
mod lookup;
pub mod maintenance;
mod options;
mod provenance;
mod render;
mod report;
mod source;
mod workload;

pub use analyze::{Analysis, Collection, Merge, PartReport, drop_partitions, drop_table};
pub use dynamic::{DynamicEstimator, DynamicSample, DynamicSampling};
pub use error::Error;
pub use estimate::evaluate::evaluate;
pub use estimate::{catalog, estimator, parse_predicate, parse_predicate_in};
pub use exchange::export::{export, export_with_warnings};
pub use exchange::import::{ImportOptions, ImportReport, import};
pub use execution::{Execution, Progress};
pub use harness::accuracy::Accuracy;
pub use options::{GlobalMethod, NdvMode, Options, Profile};
pub use render::description::{
    BucketDescription, ItemDescription, NdvDescription, PartitionDescription, TableDescription, ValueCount,
    describe,
};
pub use render::html::html_report;
pub use report::{Report, Timings};
pub use root_collector::{Cancel, Target};
pub use source::Source;
pub use sources::CsvOptions as CsvFormat;
pub use sql_front::{TableUsage, UsageKind};
pub use stats_store::{Snapshot, Store};
pub use workload::{
    QueryLog, RecordedQueries, StatementCount, UnparsedStatement, advise, forget_queries, record_queries,
    usage,
};
pub use {::estimator, datum, sources, transport};

/// The types of [index advice](advise).
pub mod advice {
    pub use advisor::indexes::{
        Access, AccessKind, Advice, AdviceOptions, NewIndex, QueryAdvice, TableAdvice,
    };
}

/// The errors that an [`Error`] wraps.
pub mod errors {
    pub use ::estimator::EstimateError;
    pub use datum::DatumError;
    pub use root_collector::RootError;
    pub use sources::SourceError;
    pub use sql_front::SqlError;
    pub use stats_builder::BuildError;
    pub use stats_store::StoreError;
}

/// The types of stored statistics.
pub mod stats {
    pub use stats_builder::{
        Bucket, Histogram, Item, ItemStats, KeptSample, Ndv, NdvMethod, Origin, StatsVersion, TableStats,
        TopN,
    };
}

/// The schema of a stored table, whether it was given or inferred. It displays as `CREATE TABLE`.
pub fn schema(store: &Snapshot, table: &str) -> Result<datum::TableSchema, Error> {
    Ok(lookup::table(store, table)?.schema)
}

#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../../../docs/guide/estimating.md")]
struct EstimatingGuide;
