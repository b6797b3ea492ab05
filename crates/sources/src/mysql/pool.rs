//! A bounded number of read-only connections, and queries that survive the loss of one.

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use mysql::prelude::Queryable;
use mysql::{ClientIdentity, Conn, DriverError, Error, OptsBuilder, SslOpts};

use super::address::{Address, TlsMode};
use super::failure;
use super::session::{SILENCE_TIMEOUT, Sessions};
use crate::SourceError;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// With pauses that double, the retries span 25 seconds: longer than TiKV takes to elect a leader.
const RETRIES: u32 = 8;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
/// The protocol's limit. A row can be longer than the server's own setting.
const MAX_PACKET: usize = 1 << 30;

/// The cells of a row as text, with `None` for NULL.
pub(super) type Cells = Vec<Option<Vec<u8>>>;

/// A query that can go on after it was interrupted.
pub(super) trait Resumable {
    /// The statement for the first attempt, or for the rows that earlier ones did not deliver.
    fn statement(&mut self) -> String;

    /// Takes a row, and says whether it was new.
    fn take(&mut self, row: Cells) -> Result<bool, SourceError>;
}

/// A short result, which is simply fetched again.
struct Collected<'a> {
    query: &'a str,
    rows: Vec<Cells>,
}

impl Resumable for Collected<'_> {
    fn statement(&mut self) -> String {
        self.rows.clear();
        self.query.to_owned()
    }

    fn take(&mut self, row: Cells) -> Result<bool, SourceError> {
        self.rows.push(row);
        Ok(false)
    }
}

/// Why an attempt ended early.
enum Interruption {
    Driver(Error),
    Caller(SourceError),
}

impl From<Error> for Interruption {
    fn from(error: Error) -> Self {
        Self::Driver(error)
    }
}

pub(super) struct ConnectionPool {
    /// The URL, for messages.
    place: String,
    /// Holds the password.
    options: OptsBuilder,
    is_encrypted: bool,
    sessions: Sessions,
    /// A slot for each connection that may be taken: an idle connection, or the right to open one.
    slots: Mutex<Vec<Option<Conn>>>,
    freed: Condvar,
}

impl ConnectionPool {
    /// Opens the first of up to `size` connections, which settles whether all use TLS.
    pub(super) fn connect(place: &str, address: &Address, size: usize) -> Result<Self, SourceError> {
        let identity = address.identity.iter().flat_map(|(certificate, key)| [certificate, key]);
        for path in address.authority.iter().chain(identity).filter(|_| address.tls != TlsMode::Disabled) {
            std::fs::File::open(path).map_err(|source| SourceError::Io { path: path.clone(), source })?;
        }
        let tls = SslOpts::default()
            .with_root_cert_path(address.authority.clone())
            .with_client_identity(
                address.identity.clone().map(|(certificate, key)| ClientIdentity::new(certificate, key)),
            )
            .with_danger_accept_invalid_certs(address.tls != TlsMode::Verified);
        let mut is_encrypted = address.tls != TlsMode::Disabled;
        let mut options = OptsBuilder::new()
            .ip_or_hostname(Some(&address.host))
            .tcp_port(address.port)
            .user(Some(&address.user))
            .pass(address.password.as_ref())
            .prefer_socket(false)
            .tcp_connect_timeout(Some(CONNECT_TIMEOUT))
            .read_timeout(Some(SILENCE_TIMEOUT))
            .max_allowed_packet(Some(MAX_PACKET))
            .enable_cleartext_plugin(is_encrypted && address.allows_cleartext)
            .ssl_opts(is_encrypted.then_some(tls));
        let mut first = Conn::new(options.clone());
        if address.tls == TlsMode::Preferred
            && matches!(first, Err(Error::DriverError(DriverError::TlsNotSupported)))
        {
            (options, is_encrypted) = (options.ssl_opts(None).enable_cleartext_plugin(false), false);
            first = Conn::new(options.clone());
        }
        let failed = |error| SourceError::Data { place: place.to_owned(), cause: failure::describe(error) };
        let mut first = first.map_err(failed)?;
        let sessions = Sessions::start(&mut first).map_err(failed)?;
        let slots =
            std::iter::repeat_with(|| None).take(size.saturating_sub(1)).chain([Some(first)]).collect();
        Ok(Self {
            place: place.to_owned(),
            options,
            is_encrypted,
            sessions,
            slots: Mutex::new(slots),
            freed: Condvar::new(),
        })
    }

    pub(super) fn place(&self) -> &str {
        &self.place
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.is_encrypted
    }

    pub(super) fn sessions(&self) -> &Sessions {
        &self.sessions
    }

    pub(super) fn error(&self, cause: impl Into<String>) -> SourceError {
        SourceError::Data { place: self.place.clone(), cause: cause.into() }
    }

    /// All rows of a short result.
    pub(super) fn rows(&self, query: &str) -> Result<Vec<Cells>, SourceError> {
        let mut collected = Collected { query, rows: Vec::new() };
        self.stream(&mut collected)?;
        Ok(collected.rows)
    }

    /// Hands each row to `query` as it arrives, and tries again after a transient failure. Waits while all
    /// connections are in use.
    pub(super) fn stream(&self, query: &mut dyn Resumable) -> Result<(), SourceError> {
        let mut failures = 0;
        loop {
            let mut has_advanced = false;
            let outcome = self.attempt(&query.statement(), |row| {
                has_advanced |= query.take(row)?;
                Ok(())
            });
            let error = match outcome {
                Ok(()) => return Ok(()),
                Err(Interruption::Caller(error)) => return Err(error),
                Err(Interruption::Driver(error)) => error,
            };
            if !self.sessions.notice_expiry(&error) && !failure::is_transient(&error) {
                return Err(self.error(failure::describe(error)));
            }
            failures = if has_advanced { 1 } else { failures + 1 };
            if failures > RETRIES {
                return Err(
                    self.error(format!("{}; gave up after {RETRIES} retries", failure::describe(error)))
                );
            }
            std::thread::sleep(FIRST_PAUSE * (1 << (failures - 1)));
        }
    }

    fn attempt(
        &self,
        statement: &str,
        mut take: impl FnMut(Cells) -> Result<(), SourceError>,
    ) -> Result<(), Interruption> {
        let mut lease = self.lease();
        let idle = lease.connection.take();
        let mut connection =
            match idle.and_then(|mut idle| self.sessions.revive(&mut idle).ok().map(|()| idle)) {
                Some(connection) => connection,
                None => {
                    let mut connection = Conn::new(self.options.clone())?;
                    self.sessions.prepare(&mut connection)?;
                    connection
                }
            };
        let mut result = connection.query_iter(statement)?;
        let text = |value| match value {
            mysql::Value::Bytes(bytes) => Some(bytes),
            _ => None,
        };
        let outcome = result.try_for_each(|row| {
            take(row?.unwrap().into_iter().map(text).collect()).map_err(Interruption::Caller)
        });
        if outcome.is_ok() {
            drop(result);
            lease.connection = Some(connection);
        } else {
            // Dropping the result would read all its remaining rows. Closing the connection ends the query.
            std::mem::forget(result);
        }
        outcome
    }

    fn lease(&self) -> Lease<'_> {
        let slots = self.slots.lock().unwrap_or_else(PoisonError::into_inner);
        let mut slots =
            self.freed.wait_while(slots, |slots| slots.is_empty()).unwrap_or_else(PoisonError::into_inner);
        Lease { pool: self, connection: slots.pop().flatten() }
    }
}

/// A slot that is taken, and goes back however its query ends.
struct Lease<'a> {
    pool: &'a ConnectionPool,
    connection: Option<Conn>,
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        self.pool.slots.lock().unwrap_or_else(PoisonError::into_inner).push(self.connection.take());
        self.pool.freed.notify_one();
    }
}
