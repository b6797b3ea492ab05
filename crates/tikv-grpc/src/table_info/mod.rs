//! TiDB's description of a table: the JSON of `/schema/DATABASE/TABLE` on its status port.

mod json;
mod read;
mod write;

use datum::{TableIds, TableSchema};

/// The database of a table whose schema names none.
const DEFAULT_DATABASE: &str = "test";

/// A table, and the ids under which a cluster stores it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TableInfo {
    /// The definition. What had to be left out of it is in its [warnings](TableSchema::warnings).
    pub schema: TableSchema,
    /// The ids of its columns and indexes.
    pub ids: TableIds,
    /// Its partitions in order, or the table alone.
    pub partitions: Vec<PhysicalTable>,
}

/// A partition or an unpartitioned table: what has record keys of its own.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PhysicalTable {
    /// The table id in its keys.
    pub id: i64,
    /// The partition's name.
    pub name: Option<String>,
    /// The expected number of rows. Our own server gives it, and TiDB does not.
    pub rows: Option<u64>,
}

impl PhysicalTable {
    /// Puts one together.
    pub fn new(id: i64, name: Option<&str>, rows: Option<u64>) -> Self {
        Self { id, name: name.map(Into::into), rows }
    }
}

impl TableInfo {
    /// Puts one together. `ids` must cover every column of `schema`.
    pub fn new(schema: TableSchema, ids: TableIds, partitions: Vec<PhysicalTable>) -> Self {
        Self { schema, ids, partitions }
    }

    /// The schema's database, or else `test`.
    pub fn database(&self) -> &str {
        self.schema.database().unwrap_or(DEFAULT_DATABASE)
    }
}

#[cfg(test)]
mod tests;
