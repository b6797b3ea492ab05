//! Stores the statistics of a TiDB dump.

use std::io::Read;
use std::time::SystemTime;

use datum::TableSchema;
use serde::Serialize;
use sources::setters;
use sql_front::SqlError;
use stats_builder::{BuildOptions, Item, TableStats, merge_item};
use stats_store::tidb_json::{self, Dump};
use stats_store::{EncodedStats, PartitionRecord, Store, TableRecord, Transaction};

use crate::{Error, lookup};

/// Which table a dump is for. A dump names its table, but holds no types.
#[derive(Clone, Debug, Default)]
pub struct ImportOptions {
    schema_sql: Option<String>,
    table: Option<String>,
}

impl ImportOptions {
    setters! {
        /// `CREATE TABLE` statements, the table's among them. The default is its schema in the store.
        schema_sql: impl Into<String>,
        /// Stores the statistics under this name instead of the dump's.
        table: impl Into<String>,
    }

    fn schema(&self, store: &Store, database: &str, dumped: &str) -> Result<TableSchema, Error> {
        let name = self.table.as_deref().unwrap_or(dumped);
        let Some(sql) = &self.schema_sql else {
            let missing = || {
                Error::NotFound(format!(
                    "a dump has no types, and the store has no table `{name}`; give its CREATE TABLE with option `schema`, as an export can write it"
                ))
            };
            let snapshot = store.read()?;
            let stored = snapshot.table(&spelling(name, snapshot.tables()?))?;
            return stored.map(|record| record.schema).ok_or_else(missing);
        };
        let found = match definition(sql, database, name) {
            Err(SqlError::NoSuchTable { .. }) if name != dumped => {
                definition(sql, database, dumped).map(|schema| schema.with_name(name))
            }
            found => found,
        };
        found.map_err(|error| {
            Error::Source(sources::SourceError::Data { place: "the schema".into(), cause: error.to_string() })
        })
    }
}

/// The table `name` of `database`, or else the only one of that name.
fn definition(sql: &str, database: &str, name: &str) -> Result<TableSchema, SqlError> {
    let name = spelling(name, sql_front::table_names(sql)?);
    match sql_front::parse_table_leniently(sql, &format!("{database}.{name}")) {
        Err(SqlError::NoSuchTable { .. }) => sql_front::parse_table_leniently(sql, &name),
        found => found,
    }
}

/// Our spelling of the dump's `name`. TiDB lowers the case of names slightly differently than we do, so this
/// looks for a `known` name that TiDB would lower to `name`.
fn spelling(name: &str, known: Vec<String>) -> String {
    let is_known = known.iter().any(|known| known.to_lowercase() == name.to_lowercase());
    known.into_iter().find(|known| !is_known && tidb_json::fold(known) == name).unwrap_or_else(|| name.into())
}

/// What an import stored.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ImportReport {
    /// The table's name in the store, or `None` if the dump was `null` and nothing was stored.
    pub table: Option<String>,
    /// The rows of the table.
    pub rows: u64,
    /// The columns that have statistics.
    pub columns: usize,
    /// The indexes that have statistics.
    pub indexes: usize,
    /// The partitions that have statistics.
    pub partitions: usize,
    /// What was skipped, missing or corrected.
    pub notices: Vec<String>,
}

/// Reads the JSON that TiDB dumps, or that [`export`](crate::export) writes, in place of the
/// statistics and sample that the store has of that table. On an error the store is as it was.
///
/// If the dump has partitions but no global statistics, those are merged from the partitions'.
///
/// ```
/// let dump = r#"{"table_name": "orders", "count": 42}"#;
/// let store = tistat::Store::in_memory()?;
/// let options = tistat::ImportOptions::default().schema_sql("CREATE TABLE orders (id BIGINT)");
/// assert_eq!(tistat::import(&store, dump.as_bytes(), &options)?.rows, 42);
/// # Ok::<(), tistat::Error>(())
/// ```
pub fn import(store: &Store, dump: impl Read, options: &ImportOptions) -> Result<ImportReport, Error> {
    let mut schema_error = None;
    let dump = tidb_json::import_qualified(dump, |database, name| {
        options.schema(store, database, name).map_err(|error| schema_error.insert(error).to_string())
    });
    let Some(dump) = dump.map_err(|error| schema_error.unwrap_or(error.into()))? else {
        let notice = "the dump is `null`, as for a table without statistics; nothing was imported";
        return Ok(ImportReport { notices: vec![notice.into()], ..ImportReport::default() });
    };
    let Dump { mut schema, database, global, partitions, mut notices, sketches, .. } = dump;
    match schema.database() {
        _ if database.is_empty() => {}
        None => schema = schema.with_database(database),
        Some(own) if tidb_json::fold(own) == tidb_json::fold(&database) => {}
        Some(own) => {
            notices.push(format!("the dump is of database {database:?}, but the table is in {own:?}"))
        }
    }
    notices.extend(schema.warnings());
    let has_values = |stats: &TableStats| stats.items().next().is_some();
    if !global.iter().chain(partitions.iter().map(|(_, stats)| stats)).any(has_values) {
        // The schema is probably another table's. Do not replace the stored statistics with nothing but a row
        // count.
        if let Some(skipped) = notices.iter().find(|notice| notice.starts_with("skipped")) {
            let table = schema.name();
            return Err(Error::Conflict(format!("nothing in the dump fits table `{table}`: {skipped}")));
        }
        notices.push("the dump has a row count, but no statistics of any column".into());
    }
    let global = global.unwrap_or_else(|| merged(&schema, &partitions, &mut notices));

    let _lock = store.lock_table(schema.name())?;
    let mut transaction = store.write()?;
    put(&mut transaction, &schema, &global, &partitions)?;
    sketches.store(&mut transaction, &schema)?;
    transaction.commit()?;
    Ok(ImportReport {
        table: Some(schema.name().into()),
        rows: global.rows,
        columns: global.columns.iter().flatten().count(),
        indexes: global.indexes.iter().flatten().count(),
        partitions: partitions.len(),
        notices,
    })
}

fn merged(
    schema: &TableSchema,
    partitions: &[(String, TableStats)],
    notices: &mut Vec<String>,
) -> TableStats {
    let all = || partitions.iter().map(|(_, stats)| stats);
    let sum = |figure: fn(&TableStats) -> u64| all().map(figure).fold(0, u64::saturating_add);
    let mut global = TableStats::new(schema, sum(|stats| stats.rows));
    global.modified_rows = sum(|stats| stats.modified_rows);
    let mut incomplete = Vec::new();
    for item in Item::all(schema) {
        let parts: Vec<_> = all().filter_map(|stats| stats.get(item).cloned()).collect();
        if parts.is_empty() {
            continue;
        }
        if all().any(|stats| stats.rows > 0 && stats.get(item).is_none()) {
            incomplete.push(item.name(schema));
        } else {
            global.set(item, merge_item(schema, item, &parts, None, &BuildOptions::default()));
        }
    }
    notices.push("merged global statistics from those of the partitions; their NDVs are rough".into());
    if !incomplete.is_empty() {
        notices.push(format!("they leave out {}, which some partitions lack", lookup::list(&incomplete)));
    }
    global
}

fn put(
    store: &mut Transaction,
    schema: &TableSchema,
    global: &TableStats,
    partitions: &[(String, TableStats)],
) -> Result<(), Error> {
    let table = schema.name();
    let mut record = TableRecord::new(schema.clone());
    record.analyzed_at = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs());
    // A table that was analyzed here can still be analyzed again in the same way.
    if let Some(stored) = store.table(table)?.filter(|stored| stored.schema.columns() == schema.columns()) {
        (record.source, record.options) = (stored.source, stored.options);
    }
    store.put_table(&record)?;
    store.clear_table(table)?;
    crate::provenance::forget(store, table)?;
    store.put_stats(table, None, &EncodedStats::new(global))?;
    let listed: Vec<_> = match schema.partitioning().filter(|_| !partitions.is_empty()) {
        Some(partitioning) => partitioning.names().iter().map(PartitionRecord::new).collect(),
        None => partitions.iter().map(|(name, _)| PartitionRecord::new(name)).collect(),
    };
    store.set_partitions(table, &listed)?;
    for (name, stats) in partitions {
        store.put_stats(table, Some(name), &EncodedStats::new(stats))?;
    }
    Ok(())
}
