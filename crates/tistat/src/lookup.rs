//! Finds what the user named, or says what there is instead.

use datum::TableSchema;
use stats_store::{PartitionRecord, Snapshot, TableRecord};

use crate::Error;

/// More names than this are not listed in a message.
const MAX_LISTED: usize = 8;

pub(crate) fn table(store: &Snapshot, name: &str) -> Result<TableRecord, Error> {
    match store.table(name)? {
        Some(record) => Ok(record),
        None => Err(not_found("the store", "table", name, store.tables()?.iter().map(String::as_str))),
    }
}

pub(crate) fn partition<'a>(
    table: &str,
    partitions: &'a [PartitionRecord],
    name: &str,
) -> Result<&'a PartitionRecord, Error> {
    let names = partitions.iter().map(|partition| partition.name.as_str());
    let found = partitions.iter().find(|partition| datum::same_name(&partition.name, name));
    found.ok_or_else(|| not_found(&format!("table `{table}`"), "partition", name, names))
}

/// The offset of a column that can have statistics.
pub(crate) fn column(schema: &TableSchema, name: &str) -> Result<usize, Error> {
    let names = schema.columns().iter().filter(|column| !column.is_hidden()).map(datum::Column::name);
    let owner = || format!("table `{}`", schema.name());
    let offset = schema.column_offset(name).ok_or_else(|| not_found(&owner(), "column", name, names))?;
    match schema.columns()[offset].why_left_out() {
        Some(reason) => Err(Error::NotFound(format!("column `{name}` of {} is left out: {reason}", owner()))),
        None => Ok(offset),
    }
}

pub(crate) fn not_found<'a>(
    owner: &str,
    kind: &str,
    name: &str,
    known: impl Iterator<Item = &'a str>,
) -> Error {
    let known: Vec<&str> = known.collect();
    let hint = match sql_front::nearest_name(name, known.iter().copied()) {
        Some(nearest) => format!("; did you mean `{nearest}`?"),
        None if known.is_empty() => ", nor any other".into(),
        None => format!("; it has {}", list(&known)),
    };
    Error::NotFound(format!("{owner} has no {kind} `{name}`{hint}"))
}

/// Names for a message: `a`, `b` and 3 more.
pub(crate) fn list(names: &[impl AsRef<str>]) -> String {
    let listed: Vec<String> =
        names.iter().take(MAX_LISTED).map(|name| format!("`{}`", name.as_ref())).collect();
    match names.len() - listed.len() {
        0 => listed.join(", "),
        more => format!("{} and {more} more", listed.join(", ")),
    }
}
