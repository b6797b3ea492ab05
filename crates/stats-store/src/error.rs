//! The crate's error.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use rusqlite::ErrorCode;

/// Why a store or a dump could not be read or written. Whatever was committed before stays as it was.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    /// No file is at the path.
    #[error("there is no statistics store at {}; an analyze creates one", .0.display())]
    NotFound(PathBuf),
    /// The file could not be created or opened.
    #[error("cannot open the statistics store {}: {cause}{}", path.display(), open_remedy(cause))]
    Open {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The file belongs to something else.
    #[error("{} is not a statistics store, and was left as it is; choose another file", .0.display())]
    Foreign(PathBuf),
    /// The file was written by a later release.
    #[error(
        "{} has store format {found}, but this release knows only format {supported}; use a newer release",
        path.display()
    )]
    NewerFormat {
        /// The file.
        path: PathBuf,
        /// Its format version.
        found: u32,
        /// The latest that this release reads.
        supported: u32,
    },
    /// Another writer did not finish in time. Trying again later may succeed.
    #[error("another writer still holds the statistics store after {0:.0?}; try again when it has finished")]
    Busy(Duration),
    /// The caller [ended](crate::Store::interrupted_by) a wait for another writer.
    #[error("interrupted")]
    Interrupted,
    /// An in-memory store was asked for a second snapshot or transaction.
    #[error("an in-memory store allows only one snapshot or transaction at a time")]
    InUse,
    /// The disk has no room left.
    #[error(
        "cannot write to the statistics store: the disk is full; nothing was changed, so make room and try again"
    )]
    Full,
    /// A transaction was used after one of its writes had failed.
    #[error("an earlier write of this transaction failed, so nothing of it can be stored")]
    Aborted,
    /// The store has no such table.
    #[error("the store has no table {0:?}")]
    UnknownTable(String),
    /// The table's list of partitions lacks this one.
    #[error("table {table:?} has no partition {partition:?}")]
    UnknownPartition {
        /// The table.
        table: String,
        /// The partition.
        partition: String,
    },
    /// What was given cannot be stored or exported.
    #[error("{place}: {reason}")]
    Invalid {
        /// The table and, where they apply, the partition and the column or index.
        place: String,
        /// What is wrong.
        reason: String,
    },
    /// Stored bytes are not what was written.
    #[error("the store is damaged at {place}: {reason}; analyze the table again")]
    Damaged {
        /// The table and, where they apply, the partition and the column or index.
        place: String,
        /// What is wrong.
        reason: String,
    },
    /// A part file is missing, foreign, of a newer format, cut off or damaged.
    #[error("cannot read the part {}: {reason}", path.display())]
    Part {
        /// The file.
        path: PathBuf,
        /// What is wrong.
        reason: String,
    },
    /// A dump is malformed, or does not fit its schema. The text names the place.
    #[error("cannot import the statistics: {0}")]
    Import(String),
    /// An export could not be written.
    #[error("cannot write the export: {0}")]
    Export(#[source] io::Error),
    /// Any other failure of SQLite or of the disk under it.
    #[error("cannot use the statistics store: {}{}", .0, database_remedy(.0.as_ref()))]
    Database(Box<dyn std::error::Error + Send + Sync>),
}

const ACCESS_REMEDY: &str = "; grant access to the file and its directory, or use a copy";

impl StoreError {
    /// Whether the message is about a store but does not name its file, so that the caller should add
    /// the path.
    #[doc(hidden)]
    pub fn lacks_path(&self) -> bool {
        matches!(self, Self::Busy(_) | Self::Full | Self::Aborted | Self::Damaged { .. } | Self::Database(_))
    }

    pub(crate) fn sqlite(&self) -> Option<&rusqlite::ffi::Error> {
        let Self::Database(cause) = self else { return None };
        cause.downcast_ref().and_then(rusqlite::Error::sqlite_error)
    }
}

fn open_remedy(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem => ACCESS_REMEDY,
        io::ErrorKind::NotFound => "; create its directory first",
        io::ErrorKind::StorageFull => "; make room and try again",
        _ => "",
    }
}

fn database_remedy(cause: &(dyn std::error::Error + Send + Sync + 'static)) -> &'static str {
    match cause.downcast_ref().and_then(rusqlite::Error::sqlite_error_code) {
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => {
            "; the file is cut off or damaged, so restore a copy, or remove it and analyze again"
        }
        Some(ErrorCode::ReadOnly | ErrorCode::CannotOpen | ErrorCode::PermissionDenied) => ACCESS_REMEDY,
        Some(ErrorCode::SystemIoFailure) => "; check the disk, its free space and any quota, and try again",
        _ => "",
    }
}

#[doc(hidden)]
impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(ErrorCode::DiskFull) => Self::Full,
            _ => Self::Database(Box::new(error)),
        }
    }
}
