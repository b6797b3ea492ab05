//! Writes stored statistics for TiDB's `LOAD STATS`.

use stats_store::Snapshot;

use crate::{Error, lookup};

/// Writes a table's statistics as the JSON that TiDB's `LOAD STATS` reads.
///
/// `database` defaults to the one in the table's schema, and else to `test`.
pub fn export(
    store: &Snapshot,
    table: &str,
    database: Option<&str>,
    out: &mut dyn std::io::Write,
) -> Result<(), Error> {
    let record = lookup::table(store, table)?;
    Ok(stats_store::tidb_json::export(store, record.schema.name(), database, out)?)
}
