//! The advice, by name and in whole rows.

use std::collections::BTreeSet;

use serde::Serialize;

use super::access::Path;
use super::candidates::has_statistics;
use super::choice::Design;
use super::key::Key;
use super::statement::Read;

/// Index advice for a workload. All rows are estimates.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Advice {
    /// The statements that read a known table.
    pub queries: Vec<QueryAdvice>,
    /// The indexes to create, those that save the most rows first.
    pub indexes: Vec<NewIndex>,
    /// The rows that all executions read with the existing indexes.
    pub rows_read: u64,
    /// The same with the new ones too.
    pub advised_rows_read: u64,
    /// The tables that statements read, and of which nothing is known.
    pub unknown_tables: Vec<String>,
    /// The column names that no table of their statement has.
    pub unknown_columns: Vec<String>,
    /// The columns, as `table.column`, that an index might serve but that have no statistics. Their
    /// rows are guessed, and they are in no new index.
    pub unanalyzed_columns: Vec<String>,
    /// The statements that were left out as too complex.
    pub unresolved: u64,
}

/// How one statement should read its tables.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct QueryAdvice {
    /// The statement, as [`Query::text`](sql_front::Query::text) gives it.
    pub sql: String,
    /// The executions that it stands for, with its share of like statements that were not kept.
    pub executions: f64,
    /// One entry for each time that it names a known table.
    pub tables: Vec<TableAdvice>,
}

/// How a statement should read one table.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TableAdvice {
    /// The table.
    pub table: String,
    /// Its alias in the statement.
    pub alias: Option<String>,
    /// The best way with the existing indexes.
    pub existing: Access,
    /// The best way once the new indexes exist.
    pub advised: Access,
}

/// A way to read a table, in one execution.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Access {
    /// The method.
    pub kind: AccessKind,
    /// The index, unless it is a full scan.
    pub index: Option<String>,
    /// The rows or index entries read.
    pub rows_read: u64,
    /// The cost, in rows of a full scan.
    pub cost: u64,
}

/// The methods of reading a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AccessKind {
    /// The rows in their stored order, to the end or to a `LIMIT`.
    FullScan,
    /// Ranges of an index, or its first entries.
    Index,
    /// A search of an index for each row that the join has so far.
    Lookup,
}

/// An index to create.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct NewIndex {
    /// The table.
    pub table: String,
    /// A name that the table does not have yet.
    pub name: String,
    /// The columns, in key order.
    pub columns: Vec<String>,
    /// The `CREATE INDEX` statement.
    pub sql: String,
    /// The rows that it saves over all executions, in addition to what the better indexes save.
    pub rows_saved: u64,
    /// The positions in [`Advice::queries`] of the statements that use it.
    pub queries: Vec<usize>,
    /// The existing indexes that are a prefix of this one, and can be dropped once it exists.
    pub replaces: Vec<String>,
}

impl Advice {
    pub(super) fn new(existing: &Design, advised: &Design, ranked: &[(Key, f64)]) -> Self {
        let mut queries = Vec::new();
        for (position, statement) in existing.statements.iter().enumerate() {
            let tables = statement.reads.iter().enumerate().map(|(number, read)| {
                let [existing, advised] = [existing, advised].map(|design| {
                    Access::new(&design.plans[position].paths[number], &design.keys[read.table])
                });
                TableAdvice {
                    table: read.schema().name().into(),
                    alias: read.alias.clone(),
                    existing,
                    advised,
                }
            });
            let (sql, executions) = (statement.sql.clone(), statement.executions);
            queries.push(QueryAdvice { sql, executions, tables: tables.collect() });
        }
        let reads = existing.statements.iter().flat_map(|statement| &statement.reads);
        Self {
            indexes: ranked
                .iter()
                .map(|(key, saved)| NewIndex::new(key, *saved, existing, &queries))
                .collect(),
            queries,
            rows_read: whole(existing.rows()),
            advised_rows_read: whole(advised.rows()),
            unanalyzed_columns: Vec::from_iter(reads.flat_map(unanalyzed_columns).collect::<BTreeSet<_>>()),
            ..Self::default()
        }
    }
}

impl Access {
    fn new(path: &Path, keys: &[Key]) -> Self {
        let key = &keys[path.key];
        let kind = match path {
            Path { is_lookup: true, .. } => AccessKind::Lookup,
            Path { parts: 0, .. } if key.is_clustered => AccessKind::FullScan,
            _ => AccessKind::Index,
        };
        let index = (kind != AccessKind::FullScan).then(|| key.name.clone());
        Self { kind, index, rows_read: whole(path.rows), cost: whole(path.cost) }
    }
}

impl NewIndex {
    fn new(key: &Key, rows_saved: f64, existing: &Design, queries: &[QueryAdvice]) -> Self {
        let schema = existing.schemas[key.table];
        let is_user = |read: &TableAdvice| {
            read.table == schema.name() && read.advised.index.as_ref() == Some(&key.name)
        };
        let replaced = existing.keys[key.table]
            .iter()
            .filter(|old| !old.is_unique && !old.is_clustered && old.is_prefix_of(key));
        Self {
            table: schema.name().into(),
            name: key.name.clone(),
            columns: key.parts.iter().map(|part| schema.columns()[part.column].name().into()).collect(),
            sql: key.create_statement(schema),
            rows_saved: whole(rows_saved),
            queries: (0..queries.len()).filter(|&query| queries[query].tables.iter().any(is_user)).collect(),
            replaces: replaced.map(|old| old.name.clone()).collect(),
        }
    }
}

fn unanalyzed_columns(read: &Read) -> Vec<String> {
    let schema = read.schema();
    let columns = read
        .key_columns()
        .filter(|&column| !has_statistics(read, column))
        .map(|column| &schema.columns()[column]);
    columns
        .filter(|column| !column.is_hidden())
        .map(|column| format!("{}.{}", schema.name(), column.name()))
        .collect()
}

fn whole(rows: f64) -> u64 {
    rows.round() as u64
}
