//! Opening a store, and beginning its transactions.
//!
//! A store is in write-ahead-log mode, so that readers never wait for a writer. That mode writes every
//! page twice. To avoid this, the first transaction runs under a rollback journal, which stays almost
//! empty, and the mode changes afterwards. Readers need no lock during that transaction: until it
//! commits, the header shows [`Stage::Claimed`], which tells them that the store is empty.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode};

use crate::file::{self, APPLICATION_ID, Stage};
use crate::lock::WaitPolicy;
use crate::{Result, Snapshot, StoreError, Transaction, fold};

/// How long a reader waits for recovery after a crash, or for a first commit to reach the disk.
const READER_WAIT: Duration = Duration::from_secs(60);
/// A page holds about eight histograms. So little space is wasted at its end, and reading one histogram
/// stays cheap.
const PAGE_SIZE: u32 = 16_384;
/// More than the distinct statements of this crate.
const CACHED_STATEMENTS: usize = 48;

/// The connections that no snapshot is using.
#[derive(Clone, Debug, Default)]
pub(crate) struct ConnectionPool(Arc<Mutex<Vec<Connection>>>);

impl ConnectionPool {
    pub(crate) fn idle(&self) -> MutexGuard<'_, Vec<Connection>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The statistics of any number of tables, in one file.
///
/// Threads and processes may share a store. Any number of them read while one writes.
#[derive(Clone, Debug)]
pub struct Store {
    /// `None` in memory.
    path: Option<PathBuf>,
    pool: ConnectionPool,
    wait_policy: WaitPolicy,
}

impl Store {
    /// Opens the store at `path`, or creates one that only its owner can read.
    ///
    /// A file of another program or of a newer format is refused, and not changed.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        file::create(path).map_err(|cause| StoreError::Open { path: path.to_owned(), cause })?;
        Self::open_existing(path)
    }

    /// Like [`open`](Self::open), but fails with [`StoreError::NotFound`] instead of creating a file.
    pub fn open_existing(path: impl AsRef<Path>) -> Result<Self> {
        let given = path.as_ref();
        let path =
            std::path::absolute(given).map_err(|cause| StoreError::Open { path: given.to_owned(), cause })?;
        let stage = file::probe(&path)?;
        let store =
            Self { path: Some(path), pool: ConnectionPool::default(), wait_policy: WaitPolicy::default() };
        if stage == Stage::Ready {
            // An upgrade to a newer format may still be only in the log, where `probe` does not look.
            store.read()?;
        }
        Ok(store)
    }

    /// An empty store that is never saved. It allows one snapshot or transaction at a time.
    pub fn in_memory() -> Result<Self> {
        let connection = Connection::open_in_memory()?;
        connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
        create_tables(&connection)?;
        let store = Self { path: None, pool: ConnectionPool::default(), wait_policy: WaitPolicy::default() };
        store.pool.idle().push(connection);
        Ok(store)
    }

    /// Sets how long to wait for another writer, or for another analyze of the same table. The default is
    /// ten minutes.
    #[must_use]
    pub fn with_wait(mut self, wait: Duration) -> Self {
        self.wait_policy.limit = wait;
        self
    }

    /// Calls `announce` with a sentence that says what is waited for, once a wait has lasted a moment.
    #[must_use]
    pub fn on_wait(mut self, announce: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.wait_policy.announce = Some(Arc::new(announce));
        self
    }

    /// Ends a wait with [`StoreError::Interrupted`] as soon as `is_interrupted` says so.
    #[must_use]
    pub fn interrupted_by(mut self, is_interrupted: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        self.wait_policy.is_interrupted = Some(Arc::new(is_interrupted));
        self
    }

    /// The store's file, unless it is in memory.
    pub fn path(&self) -> Option<&Path> {
        self.path.as_deref()
    }

    /// The store as of the last commit. Later commits do not show in the snapshot.
    pub fn read(&self) -> Result<Snapshot> {
        let Some(path) = &self.path else { return self.begin_in_memory() };
        let snapshot = match file::probe(path) {
            Ok(Stage::Ready) => match self.begin_read(path) {
                Err(error) if is_read_only(&error) && !file::has_journal(path) => {
                    self.pool.idle().clear();
                    Some(Snapshot::new(file::open_without_log(path)?, ConnectionPool::default()))
                }
                snapshot => snapshot?,
            },
            // Its creator may have removed the file meanwhile: see `remove_if_unused`.
            Ok(_) | Err(StoreError::NotFound(_)) => None,
            Err(error) => return Err(error),
        };
        snapshot.map_or_else(|| Self::in_memory()?.read(), Ok)
    }

    /// `None` if recovery after a crash has undone the first transaction.
    fn begin_read(&self, path: &Path) -> Result<Option<Snapshot>> {
        let snapshot = self.connect(path)?;
        let connection = snapshot.connection();
        connection.busy_timeout(READER_WAIT)?;
        connection.execute_batch("BEGIN")?;
        if checked_stage(connection, path)? != Stage::Ready {
            return Ok(None);
        }
        if !has_log(connection)? {
            // The first writer ended before it could switch to the write-ahead log. Without the log,
            // this reader would block the next writer.
            connection.execute_batch("ROLLBACK")?;
            let _ = start_log(connection);
            connection.busy_timeout(READER_WAIT)?;
            connection.execute_batch("BEGIN")?;
            checked_stage(connection, path)?;
        }
        Ok(Some(snapshot))
    }

    /// Begins a transaction, after waiting for that of any other writer to end.
    pub fn write(&self) -> Result<Transaction> {
        let Some(path) = &self.path else { return self.begin_in_memory().map(Transaction::new) };
        let mut pause = self.wait_policy.wait_for(format!("another writer of {} to commit", path.display()));
        loop {
            // Its creator may have removed the file meanwhile: see `remove_if_unused`.
            file::create(path).map_err(|cause| StoreError::Open { path: path.clone(), cause })?;
            let snapshot = self.connect(path)?;
            match begin_write(snapshot.connection(), path) {
                Ok(true) => return Ok(Transaction::new(snapshot)),
                Ok(false) => {}
                Err(error) if !is_busy(&error) => return Err(error),
                Err(_) => {
                    drop(snapshot);
                    self.pool.idle().clear();
                    pause()?;
                }
            }
        }
    }

    /// Removes the file if nothing was ever committed to it and nobody is writing, and tells whether it
    /// did. A writer that was waiting creates the file again.
    pub fn remove_if_unused(self) -> Result<bool> {
        let Some(path) = self.path.clone() else { return Ok(false) };
        if file::probe(&path)? == Stage::Ready {
            return Ok(false);
        }
        let store = self.with_wait(Duration::ZERO);
        // The header is written first. Locking an empty file would start a journal, whose name would
        // clash with the journal of a new store at this path.
        match store.write() {
            Err(StoreError::Busy(_)) => return Ok(false),
            claimed => drop(claimed?),
        }
        let snapshot = store.connect(&path)?;
        let connection = snapshot.connection();
        connection.busy_timeout(Duration::ZERO)?;
        let is_unused = connection.execute_batch("BEGIN IMMEDIATE").is_ok()
            && checked_stage(connection, &path)? != Stage::Ready;
        Ok(is_unused && std::fs::remove_file(&path).is_ok())
    }

    pub(crate) fn wait_policy(&self) -> &WaitPolicy {
        &self.wait_policy
    }

    /// The file beside the store that serves one table for this `purpose`.
    pub(crate) fn table_file(&self, purpose: &str, table: &str) -> Option<PathBuf> {
        // The real path, so that all links to a store share its locks.
        let path = self.path()?;
        let mut path = path.canonicalize().unwrap_or_else(|_| path.to_owned()).into_os_string();
        path.push(format!("-{purpose}-{:016x}", sketches::hash64(fold(table).as_bytes())));
        Some(path.into())
    }

    pub(crate) fn check_writable(&self) -> Result<()> {
        let Some(path) = self.path().filter(|path| path.exists()) else { return Ok(()) };
        if file::open(path)?.is_readonly(rusqlite::MAIN_DB)? {
            return Err(StoreError::Open {
                path: path.to_owned(),
                cause: ErrorKind::PermissionDenied.into(),
            });
        }
        Ok(())
    }

    fn begin_in_memory(&self) -> Result<Snapshot> {
        let connection = self.pool.idle().pop().ok_or(StoreError::InUse)?;
        connection.execute_batch("BEGIN")?;
        Ok(Snapshot::new(connection, self.pool.clone()))
    }

    fn connect(&self, path: &Path) -> Result<Snapshot> {
        if let Some(connection) = self.pool.idle().pop() {
            return Ok(Snapshot::new(connection, self.pool.clone()));
        }
        let connection = file::open(path)?;
        connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
        connection.pragma_update(None, "page_size", PAGE_SIZE)?;
        Ok(Snapshot::new(connection, self.pool.clone()))
    }
}

/// Takes the write lock. Returns `false` if it had to release the lock to prepare the file, and then
/// the caller must try again.
fn begin_write(connection: &Connection, path: &Path) -> Result<bool> {
    // The caller does the waiting, because SQLite's busy timeout does not apply to a change of journal mode.
    connection.busy_timeout(Duration::ZERO)?;
    connection.execute_batch("PRAGMA journal_size_limit = 0; BEGIN IMMEDIATE")?;
    match checked_stage(connection, path)? {
        Stage::Empty => {
            file::make_private(path).map_err(|cause| StoreError::Open { path: path.to_owned(), cause })?;
            connection.pragma_update(None, "application_id", APPLICATION_ID)?;
            connection.execute_batch("COMMIT")?;
            return Ok(false);
        }
        Stage::Claimed => create_tables(connection)?,
        Stage::Ready if has_log(connection)? => {}
        Stage::Ready => {
            connection.execute_batch("ROLLBACK")?;
            if start_log(connection)? {
                return Ok(false);
            }
            // The file system cannot hold a log, so readers will have to wait for this writer.
            connection.execute_batch("BEGIN IMMEDIATE")?;
        }
    }
    file::migrate(connection)?;
    connection.busy_timeout(READER_WAIT)?;
    Ok(true)
}

/// Switches to the write-ahead log unless that has been done, and tells whether it is in use.
pub(crate) fn start_log(connection: &Connection) -> Result<bool> {
    connection.busy_timeout(Duration::ZERO)?;
    connection.pragma_update(None, "journal_mode", "WAL")?;
    has_log(connection)
}

fn has_log(connection: &Connection) -> Result<bool> {
    Ok(connection.pragma_query_value(None, "journal_mode", |row| row.get::<_, String>(0))? == "wal")
}

fn create_tables(connection: &Connection) -> Result<()> {
    connection.execute_batch(include_str!("schema.sql"))?;
    file::migrate(connection)
}

fn checked_stage(connection: &Connection, path: &Path) -> Result<Stage> {
    file::stage(connection, path).inspect_err(|error| {
        if matches!(error, StoreError::NewerFormat { .. } | StoreError::Foreign(_)) {
            // Closing the connection would otherwise checkpoint the log into a file that we must not change.
            let _ = connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true);
        }
    })
}

fn is_busy(error: &StoreError) -> bool {
    error.sqlite().is_some_and(|cause| {
        cause.code == ErrorCode::DatabaseBusy
            || cause.extended_code.get() == rusqlite::ffi::SQLITE_READONLY_DBMOVED
    })
}

fn is_read_only(error: &StoreError) -> bool {
    error.sqlite().is_some_and(|cause| matches!(cause.code, ErrorCode::ReadOnly | ErrorCode::CannotOpen))
}
