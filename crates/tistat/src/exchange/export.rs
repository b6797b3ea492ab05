//! Writes stored statistics for TiDB's `LOAD STATS`.

use stats_store::Snapshot;

use crate::provenance::Stored;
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
    let stored = Stored::of(store, lookup::table(store, table)?)?;
    let mut warnings = doubts(&stored);
    warnings.extend(stats_store::tidb_json::export_with_warnings(
        store,
        stored.record.schema.name(),
        database,
        out,
    )?);
    Ok(warnings)
}

/// Warnings about ways in which the table in TiDB may differ from the source that was analyzed.
fn doubts(Stored { record, provenance, .. }: &Stored) -> Vec<String> {
    let (table, mut doubts) = (record.schema.name(), Vec::new());
    // A server or a Dumpling export that declares the types also names the database.
    if !provenance.has_schema && record.schema.database().is_none() {
        doubts.push(format!(
            "the types of `{table}` were inferred, and TiDB never matches TopN values of another type or \
             collation; analyze with option `schema` and the output of SHOW CREATE TABLE"
        ));
    }
    // Dumpling writes the same files for an empty table as under `--no-data`.
    if record.rows == 0 && provenance.sources.iter().any(|source| !source.is_server()) {
        doubts.push(format!(
            "the source of `{table}` held no data, so loading this export empties the table's statistics"
        ));
    }
    doubts
}
