//! Waiting for other writers, and the lock that keeps two analyzes of one table apart.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::{Result, Store, StoreError};

/// Long enough for the analyze of a large table.
const DEFAULT_LIMIT: Duration = Duration::from_secs(600);
/// A wait is announced only after this long. Most commits end sooner.
const QUIET_WAIT: Duration = Duration::from_millis(200);
const RETRY_INTERVAL: Duration = Duration::from_millis(10);

type Announce = Arc<dyn Fn(&str) + Send + Sync>;
type IsInterrupted = Arc<dyn Fn() -> bool + Send + Sync>;

/// How a store waits for another writer.
#[derive(Clone)]
pub(crate) struct WaitPolicy {
    pub(crate) limit: Duration,
    pub(crate) announce: Option<Announce>,
    pub(crate) is_interrupted: Option<IsInterrupted>,
}

impl Default for WaitPolicy {
    fn default() -> Self {
        Self { limit: DEFAULT_LIMIT, announce: None, is_interrupted: None }
    }
}

impl std::fmt::Debug for WaitPolicy {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("WaitPolicy").field("limit", &self.limit).finish_non_exhaustive()
    }
}

impl WaitPolicy {
    /// Returns a function that pauses before the next try. It fails once the wait for `whom` has timed
    /// out or been interrupted.
    pub(crate) fn wait_for(&self, whom: String) -> impl FnMut() -> Result<()> {
        let (start, mut announce) = (Instant::now(), self.announce.as_ref());
        move || {
            if self.is_interrupted.as_ref().is_some_and(|is_interrupted| is_interrupted()) {
                return Err(StoreError::Interrupted);
            } else if start.elapsed() >= self.limit {
                return Err(StoreError::Busy(self.limit));
            }
            if let Some(announce) = announce.take_if(|_| start.elapsed() >= QUIET_WAIT) {
                announce(&format!("waiting for {whom}"));
            }
            std::thread::sleep(RETRY_INTERVAL);
            Ok(())
        }
    }
}

/// The sole right to replace one table's statistics. Dropping it, or the end of the process, gives it up.
#[derive(Debug)]
pub struct TableLock(Option<(File, PathBuf)>);

impl Store {
    /// Waits until no other analyze of `table` runs, and keeps later ones waiting. Other tables, and
    /// transactions, are not held up. A store that cannot be written is refused here, before any work.
    ///
    /// A store in memory has no such lock, so there a commit must check what it replaces.
    #[doc(hidden)]
    pub fn lock_table(&self, table: &str) -> Result<TableLock> {
        let Some((store, path)) = self.path().zip(self.table_file("lock", table)) else {
            return Ok(TableLock(None));
        };
        let failed = |cause| StoreError::Open { path: store.to_owned(), cause };
        self.check_writable()?;
        let whom = format!("another analyze of `{table}` in {} to end", store.display());
        let mut pause = self.wait_policy().wait_for(whom);
        loop {
            let mut options = OpenOptions::new();
            #[cfg(unix)]
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
            let file = options.write(true).create(true).truncate(false).open(&path).map_err(failed)?;
            match file.try_lock() {
                Ok(()) if is_named(&file, &path).map_err(failed)? => {
                    return Ok(TableLock(Some((file, path))));
                }
                // The previous holder removed the file after we opened it and before we locked it, so
                // we try again.
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => pause()?,
                Err(TryLockError::Error(cause)) => return Err(failed(cause)),
            }
        }
    }
}

impl Drop for TableLock {
    fn drop(&mut self) {
        // The file is removed only on Unix, because only there can the next holder tell that it has
        // locked a removed file.
        if let Some((_, path)) = self.0.as_ref().filter(|_| cfg!(unix)) {
            let _ = fs::remove_file(path);
        }
    }
}

#[cfg(unix)]
fn is_named(file: &File, path: &Path) -> io::Result<bool> {
    use std::os::unix::fs::MetadataExt;
    match fs::metadata(path) {
        Ok(named) => Ok(named.ino() == file.metadata()?.ino()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
        Err(error) => Err(error),
    }
}

#[cfg(not(unix))]
fn is_named(_: &File, _: &Path) -> io::Result<bool> {
    Ok(true)
}
