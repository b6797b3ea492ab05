//! Offers a table over gRPC as a TiKV cluster would hold it.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use datum::TableIds;
use sources::{Partition, Table};
use stats_builder::{Item, Layout, StatsVersion};
use tikv_grpc::{PhysicalTable, Server, ServerOptions, TableInfo, Tls};

use crate::cluster::{Stores, Time};
use crate::source::widening;
use crate::{Error, Execution, Source};

enum Input {
    Source(Box<Source>),
    Table(Arc<dyn Table>),
}

/// A test double of a TiKV cluster, for other roots and for benchmarks. It is not a database.
///
/// ```
/// use tistat::harness::Serve;
/// use tistat::sources::{SimulationSpec, simulate};
/// use tistat::{Analysis, Source, Store};
///
/// let table = simulate(&SimulationSpec::default().with_rows(2000).with_data("a=zipf(100)")?)?;
/// let server = Serve::of(table).plain(true).start()?;
/// let report = Analysis::new(Source::new([server.url()])).run(&Store::in_memory()?)?;
/// assert_eq!(report.rows, 2000);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Serve {
    input: Input,
    execution: Execution,
    options: ServerOptions,
    fingerprint: String,
}

/// A running [`Serve`]. Dropping it closes its ports.
pub struct Serving {
    // Declared first so that it is dropped first, and no call arrives while the stores stop.
    _server: Server,
    stores: Stores,
    url: String,
    warnings: Vec<String>,
}

impl Serve {
    /// Serves files or a MySQL table.
    pub fn new(source: Source) -> Self {
        Self::with_input(Input::Source(Box::new(source)))
    }

    /// Serves a table that is already open, such as a simulated one.
    pub fn of(table: Arc<dyn Table>) -> Self {
        Self::with_input(Input::Table(table))
    }

    fn with_input(input: Input) -> Self {
        Self {
            input,
            execution: Execution::default(),
            options: ServerOptions::default(),
            fingerprint: String::new(),
        }
    }

    /// Sets the threads, stores, regions, latency, faults and worker. Faults strike in real time.
    #[must_use]
    pub fn execution(mut self, execution: Execution) -> Self {
        self.execution = Execution { plain: self.execution.plain, ..execution };
        self
    }

    /// Has the stores hold TiDB's keys and answer as TiKV does, quirks included, without our extensions.
    #[must_use]
    pub fn plain(mut self, plain: bool) -> Self {
        self.execution.plain = plain;
        self
    }

    /// Sets the `HOST:PORT` of PD and of the status port. The default is a free port on loopback. Any other
    /// host needs [`tls`](Self::tls).
    #[must_use]
    pub fn listen(mut self, address: impl Into<String>) -> Self {
        self.options.listen = address.into();
        self
    }

    /// Speaks only TLS, and only to clients with a certificate that `authority` has signed. All are PEM files.
    #[must_use]
    pub fn tls(
        mut self,
        authority: impl AsRef<Path>,
        certificate: impl AsRef<Path>,
        key: impl AsRef<Path>,
    ) -> Self {
        self.options.tls = Some(Tls::new(authority, certificate, key));
        self
    }

    /// Gives a text that changes whenever the rows of a table without files do. It goes into the cluster's
    /// id, so that a client does not carry on with a server that was restarted on other rows.
    #[must_use]
    pub fn fingerprint(mut self, fingerprint: impl Into<String>) -> Self {
        self.fingerprint = fingerprint.into();
        self
    }

    /// Lays the table out, and starts to answer.
    pub fn start(&self) -> Result<Serving, Error> {
        // Check the address first, so that a bad one is refused before a large table is read.
        self.options.address().map_err(Error::grpc("the server"))?;
        let (table, fingerprint) = self.open()?;
        let (schema, is_plain) = (table.schema().clone(), self.execution.has_plain_stores());
        let mut table = sources::prepare(table, schema.clone(), None)?;
        if !is_plain {
            table = sources::with_index_keys(table, &Vec::from_iter(0..schema.indexes().len()), true)?;
        }
        let key_scans = root_collector::key_scans(
            &Layout::new(Arc::new(schema.clone()), Item::all(&schema)),
            StatsVersion::V1,
        );
        let stores = Stores::start(&table, table.partitions(), &self.execution, 0, &key_scans, Time::Real)?;

        // TiDB's JSON has no row counts, so a plain server gives none either.
        let physical =
            |each: &Partition| PhysicalTable::new(each.id(), each.name(), each.rows().filter(|_| !is_plain));
        let warnings = table.warnings().into_iter().chain(schema.warnings()).collect();
        let mut options = self.options.clone();
        options.cluster_id = sketches::hash64(format!("{schema} {is_plain} {fingerprint}").as_bytes()).max(1);
        let ids = TableIds::by_position(&schema);
        let info = TableInfo::new(schema, ids, table.partitions().iter().map(physical).collect());
        let server = Server::start(Arc::clone(&stores.cluster), std::slice::from_ref(&info), &options)
            .map_err(Error::grpc("the server"))?;
        Ok(Serving { url: server.url(&info).to_string(), _server: server, stores, warnings })
    }

    /// The table, and a text that changes with its rows.
    fn open(&self) -> Result<(Arc<dyn Table>, String), Error> {
        let source = match &self.input {
            Input::Table(table) => return Ok((Arc::clone(table), self.fingerprint.clone())),
            Input::Source(source) => source,
        };
        let fingerprint =
            format!("{} {} {:?}", self.fingerprint, source.reading(), source.fingerprints(None)?);
        let table = source.open_with(None, None, self.execution.root_options()?.threads)?;
        if source.is_server() || source.given_schema().is_some() {
            return Ok((table, fingerprint));
        }
        // Types are inferred from the first rows. A client cannot start again with wider ones, so all are read now.
        let settled = widening(table, |table| {
            let columns = table.schema().columns().iter().enumerate();
            let stored: Vec<usize> =
                columns.filter(|(_, column)| !column.is_virtual()).map(|(offset, _)| offset).collect();
            for partition in table.partitions() {
                sources::scan_partition(&**table, partition, &stored, &mut |_| Ok(()))?;
            }
            Ok(Arc::clone(table))
        })?;
        Ok((settled, fingerprint))
    }
}

impl Serving {
    /// The URL that [`Source`] and `tistat analyze` take.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// What was lost or may be wrong in reading the table, as sentences for the user.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The CPU time that the workers have taken so far.
    pub fn scan_time(&self) -> Duration {
        self.stores.scan_time()
    }
}
