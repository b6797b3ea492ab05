//! A table on a MySQL, MariaDB or TiDB server.
//!
//! Each region is one `SELECT` over a range of the table's key, streamed on a read-only connection. A
//! query that is interrupted goes on after its last row. On TiDB all regions are read as of one time;
//! other servers read each query from a snapshot of its own.

mod address;
mod catalog;
mod failure;
mod option_file;
mod pool;
mod ranges;
mod resume;
mod rules;
mod scan;
mod session;
mod sql;

use std::collections::HashMap;

use datum::{PartitionScheme, Partitioning, TableSchema, key};
use region_worker::{BatchSink, RegionSource, ScanSpec, WorkerError};
use stats_proto::coprocessor::KeyRange;

use self::address::{Address, Environment, TlsMode};
use self::catalog::Catalog;
use self::pool::ConnectionPool;
use self::ranges::KeyedPartition;
use self::scan::Batcher;
use crate::{Partition, SourceError, SourceOptions, Table};

/// More would load a server for little gain, however many cores the client has.
const MAX_CONNECTIONS: usize = 16;

pub(crate) struct ServerTable {
    pool: ConnectionPool,
    catalog: Catalog,
    schema: TableSchema,
    partitions: Vec<Partition>,
    /// By the partition's id: what follows `FROM`, and whether the server has a row estimate.
    sources: HashMap<i64, (String, bool)>,
    /// See [`Table::partition_rules`].
    rules: Vec<(Option<String>, String)>,
    notes: Vec<String>,
}

impl ServerTable {
    pub(crate) fn open(url: &str, options: &SourceOptions) -> Result<Self, SourceError> {
        let address = Address::parse(url, Environment::of_process())?;
        let place = url.split('?').next().unwrap_or(url);
        let pool = ConnectionPool::connect(place, &address, options.threads().min(MAX_CONNECTIONS))?;
        let catalog = Catalog::read(&pool, &address)?;
        let schema = match options.schema() {
            Some(schema) => schema.clone(),
            None => {
                let unusable = |cause| {
                    pool.error(format!(
                        "its definition cannot be used, so give one with option `schema`: {cause}"
                    ))
                };
                let schema = sql_front::parse_table_leniently(&catalog.create_table(&pool)?, &address.table)
                    .map_err(unusable)?;
                schema
                    .with_database(&address.database)
                    .with_name(options.table_name().unwrap_or(&address.table))
            }
        };
        let partitions = partitions(&catalog, schema.partitioning(), options)?;
        let is_whole = partitions.iter().any(|partition| partition.name().is_none());
        let shows_rules = options.schema().is_none()
            && schema
                .partitioning()
                .is_some_and(|rule| !matches!(rule.scheme(), PartitionScheme::Unroutable { .. }));
        let has_partitions = catalog.partitions.iter().any(|(name, _)| name.is_some());
        let mut rules =
            if has_partitions && !shows_rules { rules::partition_rules(&pool, &address) } else { Vec::new() };
        if is_whole && !rules.is_empty() {
            rules = vec![(None, rules.into_iter().map(|(_, rule)| rule).collect())];
        }
        let schema = if is_whole && options.partitions().is_none() {
            schema.without_unroutable_partitioning()
        } else {
            schema
        };
        let source = |partition: &Partition| {
            let from = match partition.name() {
                Some(name) => format!("{} PARTITION ({})", catalog.table, sql::name(name)),
                None => catalog.table.clone(),
            };
            (partition.id(), (from, partition.rows().is_some()))
        };
        let sources = partitions.iter().map(source).collect();
        let mut notes = Vec::new();
        if !pool.is_encrypted() && address.tls != TlsMode::Disabled {
            notes.push("The server does not offer TLS, so the connection is not encrypted.".to_owned());
        }
        if catalog.bounding == 0 {
            notes.push(
                "The table has no key to split it by, so each partition is read by one query.".to_owned(),
            );
        }
        if pool.sessions().is_tidb && !pool.sessions().has_snapshot() {
            notes.push(
                "TiDB does not permit tidb_snapshot here, so regions are read at different times.".into(),
            );
        }
        let mut table = Self { pool, catalog, schema, partitions, sources, rules, notes };
        for column in table.schema.columns().iter().filter(|column| column.expression().is_none()) {
            table.server_column(column)?;
        }
        table.partitions = table.partitions.iter().map(|each| table.sized(each)).collect::<Result<_, _>>()?;
        Ok(table)
    }

    /// `partition` with a row count. Without one it would be read as a single region.
    fn sized(&self, partition: &Partition) -> Result<Partition, SourceError> {
        let keyed = self.keyed(partition.id())?;
        let guess = if keyed.has_estimate { None } else { keyed.guess_rows(&self.pool)? };
        Ok(guess.into_iter().fold(partition.clone(), Partition::with_rows))
    }

    fn server_column(&self, column: &datum::Column) -> Result<&catalog::ServerColumn, SourceError> {
        let missing =
            || self.pool.error(format!("there is no column {:?}, which the schema has", column.name()));
        self.catalog.column(column.name()).ok_or_else(missing)
    }

    fn keyed(&self, id: i64) -> Result<KeyedPartition<'_>, WorkerError> {
        let unknown = || WorkerError::Request(format!("the table has no partition with id {id}"));
        let (from, has_estimate) = self.sources.get(&id).ok_or_else(unknown)?;
        Ok(KeyedPartition { catalog: &self.catalog, from, id, has_estimate: *has_estimate })
    }
}

/// The server's partitions. If the schema declares others, the whole table, to be routed by the schema.
fn partitions(
    catalog: &Catalog,
    declared: Option<&Partitioning>,
    options: &SourceOptions,
) -> Result<Vec<Partition>, SourceError> {
    // A server says 0 for a table that it has not looked at yet.
    let with_rows = |partition: Partition, rows| if rows > 0 { partition.with_rows(rows) } else { partition };
    let named: Vec<(&str, u64)> =
        catalog.partitions.iter().filter_map(|(name, rows)| Some((name.as_deref()?, *rows))).collect();
    let names: Vec<&str> = match declared {
        Some(declared) => declared.names().iter().map(String::as_str).collect(),
        None => named.iter().map(|(name, _)| *name).collect(),
    };
    let selected = options.select(&names)?;
    let on_server: HashMap<String, u64> =
        named.iter().map(|(name, rows)| (name.to_lowercase(), *rows)).collect();
    let partition =
        |name: &&str| Some(with_rows(Partition::named(*name), *on_server.get(&name.to_lowercase())?));
    Ok(match names.iter().map(partition).collect::<Option<Vec<_>>>() {
        Some(all) if !all.is_empty() && all.len() == named.len() => all
            .into_iter()
            .zip(selected)
            .filter_map(|(partition, is_selected)| is_selected.then_some(partition))
            .collect(),
        _ => vec![with_rows(Partition::whole(), catalog.partitions.iter().map(|(_, rows)| rows).sum())],
    })
}

impl RegionSource for ServerTable {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        let partition = self.keyed(key::table_id(&range.start)?)?;
        let mut columns = Vec::new();
        for column in spec.columns() {
            let column = &self.schema.columns()[crate::scan::known_offset(&self.schema, column)?];
            columns.push((column, self.server_column(column)?));
        }
        let mut batcher = Batcher::new(&self.catalog, self.pool.place().to_owned(), columns, spec.filter());
        let (conditions, handles) = match self.catalog.key.is_empty() {
            true => (vec!["TRUE".to_owned()], key::handle_range(&range.start, &range.end)?),
            false => (partition.conditions(range)?, i64::MIN..=i64::MAX),
        };
        for condition in conditions {
            resume::read(&self.pool, &partition, &batcher.select_list(), &condition, |row| {
                let handle = batcher.next_handle(row);
                if handles.contains(&handle) { batcher.push(handle, row, sink) } else { Ok(()) }
            })?;
        }
        Ok(batcher.flush(sink)?)
    }
}

impl Table for ServerTable {
    fn schema(&self) -> &TableSchema {
        &self.schema
    }

    fn partitions(&self) -> &[Partition] {
        &self.partitions
    }

    fn split(&self, partition: &Partition, regions: u64) -> Result<Vec<Vec<u8>>, SourceError> {
        self.keyed(partition.id())?.split(&self.pool, partition.rows().unwrap_or(0), regions)
    }

    fn partition_rules(&self) -> Vec<(Option<String>, String)> {
        self.rules.clone()
    }

    fn notes(&self) -> Vec<String> {
        self.notes.clone()
    }

    fn warnings(&self) -> Vec<String> {
        let expired =
            "The scan outlasted tidb_gc_life_time, so its later regions were read at different times.";
        self.schema
            .warnings()
            .into_iter()
            .chain(self.pool.sessions().has_expired().then(|| expired.to_owned()))
            .collect()
    }
}
