//! Recorded queries: each table's column usage and statements, attached to it in the store.

mod advise;
mod log;

use std::collections::{BTreeMap, BTreeSet};

use datum::TableSchema;
use serde::{Deserialize, Serialize};
use sql_front::{TableUsage, Workload};
use stats_store::{Snapshot, Store, TableRecord, Transaction};

pub use self::advise::advise;
pub use self::log::{QueryLog, UnparsedStatement};
use crate::{Error, lookup};

const KIND: &str = "queries";
const VERSION: u32 = 1;
/// The shapes that a table keeps for index advice, and the statements of each. Usage counts them all.
const MAX_SHAPES: usize = 1_000;
const MAX_STATEMENTS: usize = 32;

/// What [`record_queries`] did with the statements of a log.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RecordedQueries {
    /// The statements that were recorded for at least one table.
    pub recorded: u64,
    /// The statements that were too complex to follow.
    pub unresolved: u64,
    /// The tables for which statements were recorded.
    pub tables: Vec<StatementCount>,
    /// The tables that have no definition, and for which nothing was recorded.
    pub unknown_tables: Vec<StatementCount>,
    /// The column names that no table of their statement has.
    pub unknown_columns: Vec<StatementCount>,
}

/// A table or column, and the statements that name it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct StatementCount {
    /// The name.
    pub name: String,
    /// The statements.
    pub statements: u64,
}

/// What is recorded for one table, as an attachment. A join is recorded for each of its tables.
#[derive(Default, Serialize, Deserialize)]
struct Recorded {
    version: u32,
    usage: TableUsage,
    queries: Workload,
}

/// Adds the statements of `log` to what is recorded for the tables that they read.
///
/// `schema_sql` may hold `CREATE TABLE` statements for tables that have not been analyzed yet. Those
/// that `log` reads enter the store, without statistics.
///
/// ```
/// use tistat::{QueryLog, Store, UsageKind};
///
/// let store = Store::in_memory()?;
/// let log = QueryLog::default().read("example", "SELECT * FROM t WHERE a > 1".as_bytes())?;
/// tistat::record_queries(&store, &log, Some("CREATE TABLE t (a INT, b INT)"))?;
/// assert_eq!(tistat::usage(&store.read()?, "t")?.count("a", UsageKind::Range), 1);
/// # Ok::<(), tistat::Error>(())
/// ```
pub fn record_queries(
    store: &Store,
    log: &QueryLog,
    schema_sql: Option<&str>,
) -> Result<RecordedQueries, Error> {
    let mut transaction = store.write()?;
    if let Some(sql) = schema_sql {
        define_tables(&mut transaction, &log.workload, sql)?;
    }
    let schemas = schemas(&transaction)?;
    let schemas: Vec<&TableSchema> = schemas.iter().collect();
    let mut report = RecordedQueries::default();
    let mut changed = BTreeMap::new();
    let [mut tables, mut unknown_tables, mut unknown_columns] = [const { BTreeMap::new() }; 3];
    for group in log.workload.groups() {
        let executions = group.executions();
        let Ok(query) = group.example().resolve(&schemas) else {
            report.unresolved += executions;
            continue;
        };
        let tally = |counts: &mut BTreeMap<String, u64>, name: &str| {
            *counts.entry(name.into()).or_default() += executions
        };
        let read: BTreeSet<_> = query.reads.iter().map(|read| (read.name.as_str(), read.schema)).collect();
        for &(name, schema) in &read {
            tally(if schema.is_some() { &mut tables } else { &mut unknown_tables }, name);
            if schema.is_some() {
                let mut recorded = changed.remove(name).map_or_else(|| load(&transaction, name), Ok)?;
                let uses = query.usage.iter().filter(|used| used.schema == schema);
                recorded.usage.add(uses.map(|used| (used.column.as_str(), used.kind)), executions);
                recorded.queries.add_group(group.clone());
                changed.insert(name.to_owned(), recorded);
            }
        }
        query.unknown_columns.iter().for_each(|name| tally(&mut unknown_columns, name));
        if read.iter().any(|(_, schema)| schema.is_some()) {
            report.recorded += executions;
        }
    }
    for (table, mut recorded) in changed {
        recorded.version = VERSION;
        recorded.queries.shrink(MAX_SHAPES, MAX_STATEMENTS);
        let bytes = serde_json::to_vec(&recorded)
            .map_err(|error| Error::io("cannot encode queries")(error.into()))?;
        transaction.put_attachment(&table, KIND, "", &bytes)?;
    }
    transaction.commit()?;
    [report.tables, report.unknown_tables, report.unknown_columns] =
        [tables, unknown_tables, unknown_columns].map(|counts| {
            counts.into_iter().map(|(name, statements)| StatementCount { name, statements }).collect()
        });
    Ok(report)
}

/// Removes the recorded queries and usage of `table`, or of all tables. Returns the tables that had any.
pub fn forget_queries(store: &Store, table: Option<&str>) -> Result<Vec<String>, Error> {
    let mut transaction = store.write()?;
    let tables = match table {
        Some(table) => vec![lookup::table(&transaction, table)?.schema.name().to_owned()],
        None => transaction.tables()?,
    };
    let mut forgotten = Vec::new();
    for table in tables {
        if transaction.remove_attachment(&table, KIND, "")? {
            forgotten.push(table);
        }
    }
    transaction.commit()?;
    Ok(forgotten)
}

/// How the recorded queries use the columns of `table`. It is empty if none are recorded.
pub fn usage(store: &Snapshot, table: &str) -> Result<TableUsage, Error> {
    lookup::table(store, table)?;
    Ok(load(store, table)?.usage)
}

fn schemas(store: &Snapshot) -> Result<Vec<TableSchema>, Error> {
    store.tables()?.iter().map(|table| Ok(lookup::table(store, table)?.schema)).collect()
}

/// Stores the tables that `sql` creates, `workload` reads and the store lacks. Others need not be supported.
fn define_tables(store: &mut Transaction, workload: &Workload, sql: &str) -> Result<(), Error> {
    let created = sql_front::table_names(sql)?;
    if created.is_empty() {
        return Err(Error::NotFound("the schema has no CREATE TABLE statement".into()));
    }
    let resolved = workload.groups().filter_map(|group| group.example().resolve(&[]).ok());
    let read: BTreeSet<String> = resolved.flat_map(|query| query.reads).map(|read| read.name).collect();
    for name in created {
        let folded = name.to_lowercase();
        let is_read =
            |read: &String| *read == folded || read.split_once('.').is_some_and(|(_, table)| table == folded);
        if read.iter().any(is_read) && store.table(&name)?.is_none() {
            store.put_table(&TableRecord::new(sql_front::parse_table_leniently(sql, &name)?))?;
        }
    }
    Ok(())
}

fn load(store: &Snapshot, table: &str) -> Result<Recorded, Error> {
    #[derive(Deserialize)]
    struct Header {
        version: u32,
    }
    let Some(bytes) = store.attachment(table, KIND, "")? else { return Ok(Recorded::default()) };
    let damaged = |error| {
        Error::Conflict(format!(
            "the recorded queries of `{table}` are damaged ({error}); remove them with `tistat record queries --forget`"
        ))
    };
    match serde_json::from_slice::<Header>(&bytes).map_err(damaged)?.version {
        VERSION => serde_json::from_slice(&bytes).map_err(damaged),
        version => Err(Error::Conflict(format!(
            "the queries of `{table}` were recorded in format {version}, which needs a newer tistat"
        ))),
    }
}
