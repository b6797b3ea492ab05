//! Creating a store's file, and telling whose a file is without changing it.

use std::fmt::Write;
use std::fs::{self, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use rusqlite::{Connection, ErrorCode, OpenFlags};

use crate::{Result, StoreError};

/// "tist" in ASCII.
pub(crate) const APPLICATION_ID: i32 = 0x7469_7374;
/// Format 2 adds attachments and blob encodings to format 1, and changes nothing that it had.
pub(crate) const FORMAT_VERSION: u32 = 2;

/// How far a file has come towards being a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    /// It has no bytes.
    Empty,
    /// Its header bears our application id, but no transaction has committed.
    Claimed,
    /// It has the tables of the format.
    Ready,
}

/// Creates an empty file that only its owner can read, unless the path is taken.
pub(crate) fn create(path: &Path) -> io::Result<()> {
    // Closing any descriptor of a file drops the whole process's POSIX locks on it, so no other
    // thread may go on to lock the new file until this one has closed it.
    static CREATING: Mutex<()> = Mutex::new(());
    let _guard = CREATING.lock().unwrap_or_else(PoisonError::into_inner);
    if fs::exists(path)? {
        return Ok(());
    }
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create(true).truncate(false).open(path).map(drop)
}

/// Takes access away from all but the owner. SQLite gives its journals the same mode.
pub(crate) fn make_private(path: &Path) -> io::Result<()> {
    #[cfg(unix)]
    fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o600))?;
    Ok(())
}

/// The stage that the file's header shows. Takes no lock and ignores the journals, since an ordinary
/// connection would recover another program's database, and so change it.
pub(crate) fn probe(path: &Path) -> Result<Stage> {
    let metadata = fs::metadata(path).map_err(|cause| match cause.kind() {
        ErrorKind::NotFound => StoreError::NotFound(path.to_owned()),
        _ => StoreError::Open { path: path.to_owned(), cause },
    })?;
    if !metadata.is_file() {
        return Err(StoreError::Foreign(path.to_owned()));
    }
    if metadata.len() == 0 {
        return Ok(Stage::Empty);
    }
    let connection = open_without_log(path)?;
    // Makes SQLite accept a header that counts pages which a commit has yet to write.
    connection.execute_batch("PRAGMA writable_schema = ON")?;
    match header(&connection) {
        Ok((0, _)) => Err(StoreError::Foreign(path.to_owned())),
        Ok(header) => stage_of(header, path),
        Err(error) if error.sqlite_error_code() == Some(ErrorCode::NotADatabase) => {
            Err(StoreError::Foreign(path.to_owned()))
        }
        Err(error) => Err(error.into()),
    }
}

/// The stage that the connection's open transaction sees.
pub(crate) fn stage(connection: &Connection, path: &Path) -> Result<Stage> {
    stage_of(header(connection)?, path)
}

pub(crate) fn open(path: &Path) -> Result<Connection> {
    connect(path, "", OpenFlags::SQLITE_OPEN_READ_WRITE)
}

/// Opens a store read-only, for when SQLite cannot create its log in the directory. It takes no lock,
/// and sees no later commit.
pub(crate) fn open_without_log(path: &Path) -> Result<Connection> {
    connect(path, "?immutable=1", OpenFlags::SQLITE_OPEN_READ_ONLY)
}

/// Whether a log or journal beside the file holds changes, from a crash or from another process. Only a
/// connection that takes SQLite's locks can read those.
pub(crate) fn has_journal(path: &Path) -> bool {
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    ["-wal", "-journal"].into_iter().any(|suffix| {
        let mut journal = path.clone().into_os_string();
        journal.push(suffix);
        fs::metadata(journal).is_ok_and(|metadata| metadata.len() > 0)
    })
}

/// Marks a store of an earlier format as one of ours, as part of the open transaction.
pub(crate) fn migrate(connection: &Connection) -> Result<()> {
    if header(connection)?.1.cast_unsigned() < FORMAT_VERSION {
        connection.pragma_update(None, "user_version", FORMAT_VERSION)?;
    }
    Ok(())
}

fn header(connection: &Connection) -> rusqlite::Result<(i32, i32)> {
    let field = |name| connection.pragma_query_value(None, name, |row| row.get(0));
    Ok((field("application_id")?, field("user_version")?))
}

fn stage_of((application_id, version): (i32, i32), path: &Path) -> Result<Stage> {
    match (application_id, version.cast_unsigned()) {
        (0, 0) => Ok(Stage::Empty),
        (APPLICATION_ID, 0) => Ok(Stage::Claimed),
        (APPLICATION_ID, 1..=FORMAT_VERSION) => Ok(Stage::Ready),
        (APPLICATION_ID, found) => {
            Err(StoreError::NewerFormat { path: path.to_owned(), found, supported: FORMAT_VERSION })
        }
        _ => Err(StoreError::Foreign(path.to_owned())),
    }
}

/// Opens by a fully escaped URI, so that nothing in a file's name means anything to SQLite.
fn connect(path: &Path, query: &str, access: OpenFlags) -> Result<Connection> {
    let mut uri = String::from("file:");
    for byte in path.as_os_str().as_encoded_bytes() {
        let _ = write!(uri, "%{byte:02x}");
    }
    let flags = access | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    Connection::open_with_flags(uri + query, flags).map_err(|error| {
        // SQLite's text would repeat the URI and omit the cause.
        let cause = match error.sqlite_error_code() {
            Some(ErrorCode::CannotOpen) => {
                io::Error::new(ErrorKind::PermissionDenied, "the file is not accessible")
            }
            _ => io::Error::other(error),
        };
        StoreError::Open { path: path.to_owned(), cause }
    })
}
