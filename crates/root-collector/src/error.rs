//! The crate's error.

use sketches::SketchError;
use stats_builder::BuildError;

/// Why an analyze could not finish. The root has already retried whatever was worth retrying.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RootError {
    /// A worker reported a failure that another try would not mend.
    #[error("{cause}")]
    Worker {
        /// The partition and the keys.
        place: String,
        /// The worker's message, which names the place in the source's own terms.
        cause: String,
    },
    /// A worker that does not name places reported such a failure.
    #[error("cannot scan {place}: {cause}")]
    Refused {
        /// The partition and the keys.
        place: String,
        /// The worker's message.
        cause: String,
    },
    /// On virtual time: the root waits, and nothing is left that could wake it.
    #[error("the analyze hangs: no request was sent in a year of virtual time")]
    Stalled,
    /// Some keys could not be scanned within the retry budget.
    #[error("gave up on {place} after {tries} tries: {cause}")]
    Exhausted {
        /// The partition and the keys.
        place: String,
        /// How often they were asked for.
        tries: u32,
        /// The last failure.
        cause: String,
    },
    /// The merged sample could not be built into statistics.
    #[error(transparent)]
    Build(#[from] BuildError),
    /// Kept samples or sketches do not fit each other.
    #[error("the kept samples and sketches do not fit together ({0}); analyze the whole table again")]
    Kept(#[from] SketchError),
    /// A job's targets do not fit its list of partitions.
    #[error("the targets do not fit the table: {0}")]
    Targets(String),
    /// Global statistics cannot be merged, since a partition that was not scanned lacks a column or index.
    #[error("partition `{partition}` has no statistics of `{item}`; analyze it too, or the whole table")]
    Unanalyzed {
        /// The partition.
        partition: String,
        /// The column or index.
        item: String,
    },
    /// The system refused to start threads.
    #[error("cannot start threads: {0}")]
    Threads(String),
    /// The caller cancelled.
    #[error("interrupted")]
    Cancelled,
}
