//! The crate's error.

use datum::DatumError;

pub(crate) type Result<T> = std::result::Result<T, EstimateError>;

/// Why there is no estimate.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EstimateError {
    /// The predicate does not fit the table.
    #[error(transparent)]
    Predicate(#[from] DatumError),
    /// [`Method::Sample`](crate::Method::Sample) was asked of a table without a sample.
    #[error("table {table:?} has no sample; analyze it and keep the sample, or choose another method")]
    NoSample {
        /// The table's name.
        table: String,
    },
    /// [`Method::Sample`](crate::Method::Sample) was asked for a column that the sample lacks.
    #[error("column {column:?} is not in the sample; analyze it, or choose another method")]
    NotSampled {
        /// The column's name.
        column: String,
    },
    /// A sampled value is not of its column's type.
    #[error("the sample of column {column:?} is damaged: {source}")]
    DamagedSample {
        /// The column's name.
        column: String,
        /// What is wrong with the value.
        source: DatumError,
    },
    /// The text of a query is malformed, or does not fit the tables.
    #[error(transparent)]
    Query(#[from] sql_front::SqlError),
    /// A subset of a query's tables is empty, or has a position that the query lacks.
    #[error("{subset:?} is not a subset of the query's {tables} tables")]
    Subset {
        /// The positions that were given.
        subset: Vec<usize>,
        /// How many tables the query has.
        tables: usize,
    },
    /// The table has no partition of this name.
    #[error("table {table:?} has no partition {partition:?}")]
    UnknownPartition {
        /// The table's name.
        table: String,
        /// The name that was asked for.
        partition: String,
    },
    /// A partition that was asked for has no statistics.
    #[error("partition {partition:?} has no statistics; analyze it first")]
    UnanalyzedPartition {
        /// The partition's name.
        partition: String,
    },
    /// [`PartitionStats`](crate::PartitionStats) failed.
    #[error("cannot load the statistics of partition {partition:?}: {source}")]
    Load {
        /// The partition's name.
        partition: String,
        /// The loader's error.
        source: Box<dyn std::error::Error + Send + Sync>,
    },
}
