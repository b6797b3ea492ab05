//! Reading from a store.

use std::fmt::Display;

use rusqlite::{Connection, OptionalExtension, Params, Row};
use sketches::Summary;
use stats_builder::{Item, ItemStats, KeptSample, TableStats};

use crate::blob::{self, Damage, Decoded, Kind};
use crate::store::ConnectionPool;
use crate::{PartitionRecord, Result, StoreError, TableRecord, describe, describe_scope, fold};

/// One consistent state of a [`Store`](crate::Store).
///
/// Names of tables and partitions match without regard to case. A `partition` of `None` stands for
/// the table as a whole. Asking about an unknown table or partition gives `None` or an empty list.
///
/// Replaced statistics cannot be freed while a snapshot sees them, so do not keep one for long.
#[derive(Debug)]
pub struct Snapshot {
    /// `None` only while being dropped.
    connection: Option<Connection>,
    pool: ConnectionPool,
}

/// A table or partition, with the names that it was asked for by.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub(crate) id: i64,
    table: &'a str,
    partition: Option<&'a str>,
}

impl Snapshot {
    pub(crate) fn new(connection: Connection, pool: ConnectionPool) -> Self {
        Self { connection: Some(connection), pool }
    }

    /// The names of all tables, in alphabetical order.
    pub fn tables(&self) -> Result<Vec<String>> {
        self.all("SELECT name FROM tables ORDER BY folded_name", [], |row| row.get(0))
    }

    /// The table called `name`.
    pub fn table(&self, name: &str) -> Result<Option<TableRecord>> {
        let sql = "SELECT definition, options, source, run, t.analyzed_at, row_count, modified_rows, t.name
                   FROM tables t JOIN scopes ON table_id = t.id AND is_partition = 0 WHERE t.folded_name = ?";
        let record = self.one(sql, [fold(name)], |row| {
            let (options, source, run) = (row.get(1)?, row.get(2)?, row.get(3)?);
            let (analyzed_at, rows, modified_rows) = (count(row, 4)?, count(row, 5)?, count(row, 6)?);
            let schema = sql_front::parse_table(&row.get::<_, String>(0)?, &row.get::<_, String>(7)?);
            Ok(schema.map(|schema| TableRecord {
                schema,
                options,
                source,
                run,
                analyzed_at,
                rows,
                modified_rows,
            }))
        })?;
        record.transpose().map_err(|error| damaged(name, None, "definition", error))
    }

    /// The partitions of `table`, in order.
    pub fn partitions(&self, table: &str) -> Result<Vec<PartitionRecord>> {
        let sql = "SELECT s.name, fingerprint, has_stats, row_count, modified_rows, s.analyzed_at
                   FROM tables t JOIN scopes s ON table_id = t.id AND is_partition = 1
                   WHERE t.folded_name = ? ORDER BY position";
        self.all(sql, [fold(table)], |row| {
            Ok(PartitionRecord {
                name: row.get(0)?,
                fingerprint: row.get(1)?,
                has_stats: row.get(2)?,
                rows: count(row, 3)?,
                modified_rows: count(row, 4)?,
                analyzed_at: count(row, 5)?,
            })
        })
    }

    /// The statistics of a table or partition.
    pub fn stats(&self, table: &str, partition: Option<&str>) -> Result<Option<TableStats>> {
        self.stats_of(table, partition, |_| true)
    }

    /// [`stats`](Self::stats) with only the `wanted` columns and indexes. No others are read.
    pub fn stats_of(
        &self,
        table: &str,
        partition: Option<&str>,
        wanted: impl Fn(Item) -> bool,
    ) -> Result<Option<TableStats>> {
        let Some(scope) = self.scope(table, partition)? else { return Ok(None) };
        let sql = "SELECT row_count, modified_rows, sampled_rows, column_count, index_count
                   FROM scopes WHERE id = ? AND has_stats";
        let stats = self.one(sql, [scope.id], |row| {
            let mut stats = TableStats::default();
            (stats.rows, stats.modified_rows) = (count(row, 0)?, count(row, 1)?);
            stats.sampled_rows = count(row, 2)?;
            stats.columns.resize(row.get::<_, u16>(3)?.into(), None);
            stats.indexes.resize(row.get::<_, u16>(4)?.into(), None);
            Ok(stats)
        })?;
        let Some(mut stats) = stats else { return Ok(None) };
        let (columns, indexes) = (0..stats.columns.len(), 0..stats.indexes.len());
        for item in columns.map(Item::Column).chain(indexes.map(Item::Index)).filter(|&item| wanted(item)) {
            let (kind, offset) = Kind::of(item);
            if let Some(found) = self.blob(scope, kind, offset, blob::item::decode)? {
                stats.set(item, found);
            }
        }
        Ok(Some(stats))
    }

    /// The statistics of one column or index. No others are read.
    pub fn item(&self, table: &str, partition: Option<&str>, item: Item) -> Result<Option<ItemStats>> {
        let Some(scope) = self.scope(table, partition)? else { return Ok(None) };
        let (kind, offset) = Kind::of(item);
        self.blob(scope, kind, offset, blob::item::decode)
    }

    /// The row count and slots of a table's or partition's summary, with an empty sample.
    ///
    /// Without `with_sketches` the sketches are left empty too, which makes this far quicker.
    pub fn summary(
        &self,
        table: &str,
        partition: Option<&str>,
        with_sketches: bool,
    ) -> Result<Option<Summary>> {
        let Some(scope) = self.scope(table, partition)? else { return Ok(None) };
        let mut summary = self.blob(scope, Kind::Counters, 0, blob::summary::decode_counters)?;
        if let Some(summary) = summary.as_mut().filter(|_| with_sketches) {
            let found = self.each_blob(scope, Kind::Sketch, None, |slot, bytes| {
                summary.slots.get_mut(slot).ok_or(Damage::RANGE)?.sketch = blob::sketch::decode(bytes)?;
                Ok(())
            })?;
            if found != summary.slots.len() {
                return Err(self.damaged_blob(scope, Kind::Sketch, 0, Damage::INCOMPLETE));
            }
        }
        Ok(summary)
    }

    /// The kept sample of `table`. Its rows have their cut-off, but no limit.
    pub fn sample(&self, table: &str) -> Result<Option<KeptSample>> {
        let Some(scope) = self.scope(table, None)? else { return Ok(None) };
        let head = self.blob(scope, Kind::SampleHead, 0, blob::sample::Decoder::new)?;
        let Some(mut decoder) = head else { return Ok(None) };
        self.each_blob(scope, Kind::SampleChunk, None, |_, chunk| decoder.push(chunk))?;
        decoder.finish().map(Some).map_err(|damage| self.damaged_blob(scope, Kind::SampleHead, 0, damage))
    }

    /// [`sample`](Self::sample) with only the columns whose schema offsets are `wanted`, and without
    /// `_tidb_rowid`. No others are read.
    pub fn sample_of(&self, table: &str, wanted: impl Fn(usize) -> bool) -> Result<Option<KeptSample>> {
        let Some(scope) = self.scope(table, None)? else { return Ok(None) };
        let head = self.blob(scope, Kind::SampleHead, 0, blob::sample::Decoder::new)?;
        let Some(mut decoder) = head else { return Ok(None) };
        for position in decoder.narrow(wanted).into_iter().flatten() {
            if self.each_blob(scope, Kind::SampleChunk, Some(position), |_, chunk| decoder.push(chunk))? == 0
            {
                return Err(self.damaged_blob(scope, Kind::SampleChunk, position, Damage::INCOMPLETE));
            }
        }
        decoder.finish().map(Some).map_err(|damage| self.damaged_blob(scope, Kind::SampleHead, 0, damage))
    }

    /// The bytes attached to `table` under `kind` and `name`, both of which must match exactly.
    pub fn attachment(&self, table: &str, kind: &str, name: &str) -> Result<Option<Vec<u8>>> {
        let sql = "SELECT a.name, checksum, data FROM tables t JOIN attachments a ON table_id = t.id
                   WHERE folded_name = ? AND kind = ? AND a.name = ?";
        Ok(self.checked_attachments(table, kind, sql, (fold(table), kind, name))?.pop().map(|(_, data)| data))
    }

    /// The names and bytes of all of `table`'s attachments of one `kind`, by name.
    pub fn attachments(&self, table: &str, kind: &str) -> Result<Vec<(String, Vec<u8>)>> {
        let sql = "SELECT a.name, checksum, data FROM tables t JOIN attachments a ON table_id = t.id
                   WHERE folded_name = ? AND kind = ? ORDER BY a.name";
        self.checked_attachments(table, kind, sql, (fold(table), kind))
    }

    fn checked_attachments(
        &self,
        table: &str,
        kind: &str,
        sql: &str,
        params: impl Params,
    ) -> Result<Vec<(String, Vec<u8>)>> {
        let rows: Vec<(String, i64, Vec<u8>)> = self.all(sql, params, |row| row.try_into())?;
        let check = |(name, checksum, data): (String, i64, Vec<u8>)| {
            if checksum == i64::from(crc32fast::hash(&data)) {
                Ok((name, data))
            } else {
                Err(damaged(table, None, format_args!("{kind} {name:?}"), Damage::CHECKSUM.0))
            }
        };
        rows.into_iter().map(check).collect()
    }

    pub(crate) fn connection(&self) -> &Connection {
        self.connection.as_ref().expect("the connection is taken only on drop")
    }

    pub(crate) fn scope<'a>(&self, table: &'a str, partition: Option<&'a str>) -> Result<Option<Scope<'a>>> {
        let sql = "SELECT s.id FROM tables t JOIN scopes s ON table_id = t.id
                   WHERE t.folded_name = ? AND is_partition = ? AND s.folded_name = ?";
        let params = (fold(table), partition.is_some(), fold(partition.unwrap_or_default()));
        self.one(sql, params, |row| Ok(Scope { id: row.get(0)?, table, partition }))
    }

    pub(crate) fn one<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnOnce(&Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Option<T>> {
        Ok(self.connection().prepare_cached(sql)?.query_row(params, read).optional()?)
    }

    pub(crate) fn all<T>(
        &self,
        sql: &str,
        params: impl Params,
        read: impl FnMut(&Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        Ok(self.connection().prepare_cached(sql)?.query_map(params, read)?.collect::<Result<_, _>>()?)
    }

    fn blob<T>(
        &self,
        scope: Scope<'_>,
        kind: Kind,
        position: usize,
        decode: impl Fn(&[u8]) -> Decoded<T>,
    ) -> Result<Option<T>> {
        let mut found = None;
        self.each_blob(scope, kind, Some(position), |_, bytes| {
            decode(bytes).map(|value| found = Some(value))
        })?;
        Ok(found)
    }

    /// Verifies and visits the blobs of one kind by position, or `only` one of them, and counts them.
    fn each_blob(
        &self,
        scope: Scope<'_>,
        kind: Kind,
        only: Option<usize>,
        mut visit: impl FnMut(usize, &[u8]) -> Decoded<()>,
    ) -> Result<usize> {
        let mut statement = self.connection().prepare_cached(
            "SELECT position, checksum, data FROM blobs
             WHERE scope_id = ? AND kind = ? AND position BETWEEN ? AND ? ORDER BY position",
        )?;
        let (first, last) = only.map_or((0, i64::MAX), |position| (position as i64, position as i64));
        let mut rows = statement.query((scope.id, kind as u8, first, last))?;
        let mut visited = 0;
        while let Some(row) = rows.next()? {
            let (position, checksum) = (row.get::<_, u32>(0)? as usize, row.get::<_, i64>(1)?);
            let bytes = row.get_ref(2)?.as_blob().ok();
            let bytes = bytes.filter(|bytes| checksum == i64::from(kind.checksum(position, bytes)));
            let outcome = bytes.ok_or(Damage::CHECKSUM).and_then(|bytes| visit(position, bytes));
            outcome.map_err(|damage| self.damaged_blob(scope, kind, position, damage))?;
            visited += 1;
        }
        Ok(visited)
    }

    fn damaged_blob(&self, scope: Scope<'_>, kind: Kind, position: usize, damage: Damage) -> StoreError {
        let name = |item| match self.table(scope.table) {
            Ok(Some(record)) => describe(item, &record.schema),
            _ => "statistics".to_owned(),
        };
        let part = match kind {
            Kind::Column => name(Item::Column(position)),
            Kind::Index => name(Item::Index(position)),
            Kind::Counters => "summary".to_owned(),
            Kind::Sketch => "sketches".to_owned(),
            Kind::SampleHead | Kind::SampleChunk => "sample".to_owned(),
        };
        damaged(scope.table, scope.partition, part, damage.0)
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        let Some(connection) = self.connection.take() else { return };
        // If the rollback fails, the connection is closed, which rolls back too.
        if connection.is_autocommit() || connection.execute_batch("ROLLBACK").is_ok() {
            self.pool.idle().push(connection);
        }
    }
}

fn count(row: &Row<'_>, column: usize) -> rusqlite::Result<u64> {
    row.get(column).map(i64::cast_unsigned)
}

fn damaged(table: &str, partition: Option<&str>, part: impl Display, reason: impl Display) -> StoreError {
    StoreError::Damaged {
        place: format!("{}, {part}", describe_scope(table, partition)),
        reason: reason.to_string(),
    }
}
