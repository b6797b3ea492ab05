//! Writes stored statistics for TiDB's `LOAD STATS`.

use stats_store::Snapshot;

use crate::{Error, lookup};

/// Writes a table's statistics as the JSON that TiDB's `LOAD STATS` reads.
///
/// `database` defaults to the one in the table's schema, and else to `test`. See also [`export_with_warnings`].
pub fn export(
    store: &Snapshot,
    table: &str,
    database: Option<&str>,
    out: &mut dyn std::io::Write,
) -> Result<(), Error> {
    export_with_warnings(store, table, database, out).map(drop)
}

/// [`export`], which also returns the reasons why loading the result could harm a cluster's estimates.
pub fn export_with_warnings(
    store: &Snapshot,
    table: &str,
    database: Option<&str>,
    out: &mut dyn std::io::Write,
) -> Result<Vec<String>, Error> {
    let record = lookup::table(store, table)?;
    Ok(stats_store::tidb_json::export_with_warnings(store, record.schema.name(), database, out)?)
}
