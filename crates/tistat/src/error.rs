//! The crate's error.

use root_collector::RootError;

/// Why a command or library call failed. The store is then as it was.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An option is impossible, or contradicts another.
    #[error("{0}")]
    Usage(String),
    /// A table, partition, column or index does not exist.
    #[error("{0}")]
    NotFound(String),
    /// What is stored does not fit what was asked.
    #[error("{0}")]
    Conflict(String),
    /// The work does not fit the memory limit.
    #[error("{0}")]
    Memory(String),
    /// A file could not be read or written.
    #[error("{action}: {source}")]
    Io {
        /// What was tried, on which file.
        action: String,
        /// The system's reason.
        source: std::io::Error,
    },
    /// SQL text could not be understood.
    #[error(transparent)]
    Sql(#[from] sql_front::SqlError),
    /// A schema or value is impossible.
    #[error(transparent)]
    Datum(#[from] datum::DatumError),
    /// The rows could not be read.
    #[error(transparent)]
    Source(#[from] sources::SourceError),
    /// The scan or the build failed, or was cancelled.
    #[error(transparent)]
    Root(#[from] RootError),
    /// A predicate could not be estimated.
    #[error(transparent)]
    Estimate(#[from] estimator::EstimateError),
    /// A histogram could not be built or exported.
    #[error(transparent)]
    Build(#[from] stats_builder::BuildError),
    /// The store could not be read or written.
    #[error(transparent)]
    Store(#[from] stats_store::StoreError),
}

impl Error {
    /// Whether the work ended because it was [cancelled](crate::Cancel).
    pub fn is_cancelled(&self) -> bool {
        matches!(self, Self::Root(RootError::Cancelled) | Self::Store(stats_store::StoreError::Interrupted))
    }

    /// A failure to reach or to serve the cluster that is called `place`.
    #[cfg(feature = "tikv")]
    pub(crate) fn grpc(place: impl std::fmt::Display) -> impl FnOnce(tikv_grpc::GrpcError) -> Self {
        move |error| match error {
            tikv_grpc::GrpcError::Options(message) => Self::Usage(message),
            other => sources::SourceError::Data { place: place.to_string(), cause: other.to_string() }.into(),
        }
    }

    pub(crate) fn io(action: impl std::fmt::Display) -> impl FnOnce(std::io::Error) -> Self {
        move |source| Self::Io { action: action.to_string(), source }
    }
}
