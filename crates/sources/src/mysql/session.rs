//! The settings of our sessions, and the snapshot that they share on TiDB.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use mysql::prelude::Queryable;
use mysql::{Conn, Error, Row};

use super::{failure, sql};

/// How long either side may be silent in the middle of a query.
pub(super) const SILENCE_TIMEOUT: Duration = Duration::from_secs(600);

const NOT_IMPLEMENTED: u16 = 1235;
/// TiDB's garbage collection has passed the snapshot: on setting it, and on reading from it.
const SNAPSHOT_EXPIRED: [u16; 2] = [8055, 9006];
const NO_SNAPSHOT: &str = "SET SESSION tidb_snapshot = ''";

/// What all connections to one server have in common.
pub(super) struct Sessions {
    pub(super) is_tidb: bool,
    /// The statement that makes a session read as of the time when the table was opened.
    pin: Option<String>,
    has_expired: AtomicBool,
}

impl Sessions {
    /// Learns from the first connection what the server is, and prepares that connection.
    pub(super) fn start(connection: &mut Conn) -> Result<Self, Error> {
        let refuses_read_only = configure(connection)?;
        let row: Option<Row> = connection.query_first("SELECT VERSION(), NOW(6)")?;
        let cell = |at: usize| row.as_ref()?.get_opt::<String, _>(at)?.ok();
        // TiDB's version string can be configured, but no other server has its variables.
        let is_tidb = refuses_read_only
            || cell(0).is_some_and(|version| version.contains("TiDB"))
            || attempt(connection, NO_SNAPSHOT)?.is_none();
        let mut pin = cell(1)
            .filter(|_| is_tidb)
            .and_then(|now| Some(format!("SET SESSION tidb_snapshot = {}", sql::time(&now)?)));
        if let Some(statement) = &pin
            && attempt(connection, statement)?.is_some()
        {
            pin = None;
        }
        Ok(Self { is_tidb, pin, has_expired: AtomicBool::new(false) })
    }

    /// Prepares a further connection.
    pub(super) fn prepare(&self, connection: &mut Conn) -> Result<(), Error> {
        configure(connection)?;
        match &self.pin {
            Some(statement) if !self.has_expired() => connection.query_drop(statement),
            _ => Ok(()),
        }
    }

    /// Readies a connection that was idle, which the server may have closed meanwhile.
    pub(super) fn revive(&self, connection: &mut Conn) -> Result<(), Error> {
        if self.has_expired() { connection.query_drop(NO_SNAPSHOT) } else { connection.ping() }
    }

    /// Whether `error` says that the snapshot is gone. If so, later queries read the present rows.
    pub(super) fn notice_expiry(&self, error: &Error) -> bool {
        let is_expiry =
            self.pin.is_some() && failure::code(error).is_some_and(|code| SNAPSHOT_EXPIRED.contains(&code));
        self.has_expired.fetch_or(is_expiry, Relaxed);
        is_expiry
    }

    pub(super) fn has_snapshot(&self) -> bool {
        self.pin.is_some()
    }

    pub(super) fn has_expired(&self) -> bool {
        self.has_expired.load(Relaxed)
    }
}

/// Makes sure that no server default changes how values are printed, how many rows come back, or how long a
/// query may take. Returns whether the server refuses `READ ONLY` as not implemented, as TiDB does.
fn configure(connection: &mut Conn) -> Result<bool, Error> {
    connection.query_drop("SET NAMES utf8mb4")?;
    connection.query_drop(format!(
        "SET SESSION sql_mode = '', time_zone = '+00:00', autocommit = 1, sql_select_limit = {}, net_write_timeout = {}",
        u64::MAX,
        SILENCE_TIMEOUT.as_secs(),
    ))?;
    // MariaDB has another name for the limit.
    if attempt(connection, "SET SESSION max_execution_time = 0")?.is_some() {
        attempt(connection, "SET SESSION max_statement_time = 0")?;
    }
    match connection.query_drop("SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY") {
        Err(error) if failure::code(&error) == Some(NOT_IMPLEMENTED) => Ok(true),
        outcome => outcome.map(|()| false),
    }
}

/// Runs a statement that the server may refuse, and returns the number of the refusal.
fn attempt(connection: &mut Conn, statement: &str) -> Result<Option<u16>, Error> {
    match connection.query_drop(statement) {
        Ok(()) => Ok(None),
        Err(Error::MySqlError(error)) => Ok(Some(error.code)),
        Err(error) => Err(error),
    }
}
