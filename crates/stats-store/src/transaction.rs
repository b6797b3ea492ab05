//! Writing to a store.

use std::collections::HashSet;
use std::ops::Deref;
use std::time::{SystemTime, UNIX_EPOCH};

use rusqlite::Params;
use stats_builder::{Item, ItemStats, KeptSample};

use crate::blob::{self, Kind};
use crate::{EncodedStats, EncodedSummary, PartitionRecord, Result, Snapshot, StoreError, TableRecord};
use crate::{describe, describe_scope, fold, store};

/// Changes that reach the store together on [`commit`](Self::commit), or not at all.
///
/// It reads as a [`Snapshot`] that includes its own changes. Dropping it discards them. A table must
/// be [put](Self::put_table), and a partition [listed](Self::set_partitions), before anything is
/// stored for it. Once a write has failed in the database, as on a full disk, all later ones fail.
#[derive(Debug)]
pub struct Transaction {
    snapshot: Snapshot,
    /// When it began, in seconds since 1970.
    now: u64,
    has_failed: bool,
}

impl Deref for Transaction {
    type Target = Snapshot;

    fn deref(&self) -> &Snapshot {
        &self.snapshot
    }
}

impl Transaction {
    pub(crate) fn new(snapshot: Snapshot) -> Self {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs());
        Self { snapshot, now, has_failed: false }
    }

    /// Makes the changes durable, and visible to later snapshots.
    pub fn commit(mut self) -> Result<()> {
        self.execute("COMMIT", [])?;
        // If this cannot be done now, the next writer does it.
        let _ = store::start_log(self.connection());
        Ok(())
    }

    /// Adds a table, or updates its record and keeps what is stored for it, apart from the
    /// [histograms](Self::put_histogram) of columns that have gone or changed their type.
    ///
    /// Statistics are stored by the offsets of their columns and indexes, so call
    /// [`clear_table`](Self::clear_table) too when a new schema moves or changes those.
    pub fn put_table(&mut self, record: &TableRecord) -> Result<()> {
        let (name, definition) = (record.schema.name(), record.schema.to_string());
        if let Err(error) = sql_front::parse_table(&definition, name) {
            return Err(invalid(name, format!("its definition could not be read back: {error}")));
        }
        let TableRecord { options, source, run, analyzed_at, .. } = record;
        self.execute(
            "INSERT INTO tables (folded_name, name, analyzed_at, definition, options, source, run)
             VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT DO UPDATE
             SET name = ?2, analyzed_at = ?3, definition = ?4, options = ?5, source = ?6, run = ?7",
            (fold(name), name, analyzed_at.cast_signed(), definition, options, source, run),
        )?;
        self.remove_unfit_histograms(&record.schema)?;
        self.add_own_scope(self.known_table(name)?)
    }

    /// Removes a table's statistics, partitions, summaries and sample, if it has any. Its record and
    /// attachments stay.
    pub fn clear_table(&mut self, name: &str) -> Result<()> {
        let Some(id) = self.table_id(name)? else { return Ok(()) };
        self.remove_scopes(id)?;
        self.add_own_scope(id)
    }

    /// Removes a table and all that is stored for it. Returns whether there was one.
    pub fn drop_table(&mut self, name: &str) -> Result<bool> {
        let Some(id) = self.table_id(name)? else { return Ok(false) };
        self.remove_scopes(id)?;
        self.execute("DELETE FROM attachments WHERE table_id = ?", [id])?;
        self.execute("DELETE FROM tables WHERE id = ?", [id])
    }

    /// Sets the names, order and fingerprints of a table's partitions. Those that were listed before
    /// keep their statistics and summaries; those no longer listed lose them.
    pub fn set_partitions(&mut self, table: &str, partitions: &[PartitionRecord]) -> Result<()> {
        let table_id = self.known_table(table)?;
        let mut listed = HashSet::new();
        if let Some(twice) = partitions.iter().find(|partition| !listed.insert(fold(&partition.name))) {
            return Err(invalid(table, format!("two partitions are called {:?}, ignoring case", twice.name)));
        }
        let sql = "SELECT id, folded_name FROM scopes WHERE table_id = ? AND is_partition = 1";
        for (id, name) in self.all::<(i64, String)>(sql, [table_id], |row| row.try_into())? {
            if !listed.contains(&name) {
                self.execute("DELETE FROM blobs WHERE scope_id = ?", [id])?;
                self.execute("DELETE FROM scopes WHERE id = ?", [id])?;
            }
        }
        for (position, PartitionRecord { name, fingerprint, .. }) in (0i64..).zip(partitions) {
            self.execute(
                "INSERT INTO scopes (table_id, is_partition, folded_name, name, position, fingerprint)
                 VALUES (?1, 1, ?2, ?3, ?4, ?5)
                 ON CONFLICT DO UPDATE SET name = ?3, position = ?4, fingerprint = ?5",
                (table_id, fold(name), name, position, fingerprint),
            )?;
        }
        Ok(())
    }

    /// Replaces the counts and all column and index statistics of a table or partition.
    pub fn put_stats(&mut self, table: &str, partition: Option<&str>, stats: &EncodedStats) -> Result<()> {
        let scope = self.known_scope(table, partition)?;
        let (columns, indexes) =
            (item_count(table, stats.column_count)?, item_count(table, stats.index_count)?);
        let [rows, modified, sampled, now] =
            [stats.rows, stats.modified_rows, stats.sampled_rows, self.now].map(u64::cast_signed);
        self.execute(
            "UPDATE scopes SET has_stats = 1, row_count = ?, modified_rows = ?, sampled_rows = ?,
             column_count = ?, index_count = ?, analyzed_at = ? WHERE id = ?",
            (rows, modified, sampled, columns, indexes, now, scope),
        )?;
        self.remove_blobs(scope, Kind::Column, Kind::Index)?;
        stats.items.iter().try_for_each(|(item, bytes)| self.put_blob(scope, Kind::of(*item), bytes))
    }

    /// Replaces the statistics of one column or index, and leaves the others and the counts alone.
    pub fn put_item(
        &mut self,
        table: &str,
        partition: Option<&str>,
        item: Item,
        stats: &ItemStats,
    ) -> Result<()> {
        let scope = self.known_scope(table, partition)?;
        let schema = self.table(table)?.ok_or_else(|| StoreError::UnknownTable(table.to_owned()))?.schema;
        if !Item::all(&schema).any(|known| known == item) {
            return Err(invalid(table, format!("it has no {}", describe(item, &schema))));
        }
        let columns = item_count(table, schema.columns().len())?;
        let indexes = item_count(table, schema.indexes().len())?;
        self.execute(
            "UPDATE scopes SET has_stats = 1, column_count = max(column_count, ?),
             index_count = max(index_count, ?), analyzed_at = iif(has_stats, analyzed_at, ?) WHERE id = ?",
            (columns, indexes, self.now.cast_signed(), scope),
        )?;
        self.put_blob(scope, Kind::of(item), &blob::item::encode(stats))
    }

    /// Sets the row count and the modified rows of a table or partition.
    pub fn set_counts(
        &mut self,
        table: &str,
        partition: Option<&str>,
        rows: u64,
        modified_rows: u64,
    ) -> Result<()> {
        let params = (rows.cast_signed(), modified_rows.cast_signed(), self.known_scope(table, partition)?);
        self.execute("UPDATE scopes SET row_count = ?, modified_rows = ? WHERE id = ?", params).map(drop)
    }

    /// Removes the counts and statistics of a table or partition. A partition stays listed.
    pub fn remove_stats(&mut self, table: &str, partition: Option<&str>) -> Result<()> {
        let scope = self.known_scope(table, partition)?;
        self.execute(
            "UPDATE scopes SET has_stats = 0, row_count = 0, modified_rows = 0, sampled_rows = 0,
             column_count = 0, index_count = 0, analyzed_at = 0 WHERE id = ?",
            [scope],
        )?;
        self.remove_blobs(scope, Kind::Column, Kind::Index)
    }

    /// Replaces the summary of a table or partition.
    pub fn put_summary(
        &mut self,
        table: &str,
        partition: Option<&str>,
        summary: &EncodedSummary,
    ) -> Result<()> {
        let scope = self.known_scope(table, partition)?;
        self.remove_blobs(scope, Kind::Counters, Kind::Sketch)?;
        self.put_blob(scope, (Kind::Counters, 0), &summary.counters)?;
        (0..)
            .zip(&summary.sketches)
            .try_for_each(|(slot, bytes)| self.put_blob(scope, (Kind::Sketch, slot), bytes))
    }

    /// Removes the summary of a table or partition, if it has one.
    pub fn remove_summary(&mut self, table: &str, partition: Option<&str>) -> Result<()> {
        self.remove_blobs(self.known_scope(table, partition)?, Kind::Counters, Kind::Sketch)
    }

    /// Replaces the kept sample of a table.
    pub fn put_sample(&mut self, table: &str, sample: &KeptSample) -> Result<()> {
        let scope = self.known_scope(table, None)?;
        self.remove_blobs(scope, Kind::SampleHead, Kind::SampleChunk)?;
        let mut position = 0;
        let head = blob::sample::encode(sample, |chunk| {
            position += 1;
            self.put_blob(scope, (Kind::SampleChunk, position - 1), chunk)
        })?;
        self.put_blob(scope, (Kind::SampleHead, 0), &head)
    }

    /// Removes the kept sample of a table, if it has one.
    pub fn remove_sample(&mut self, table: &str) -> Result<()> {
        self.remove_blobs(self.known_scope(table, None)?, Kind::SampleHead, Kind::SampleChunk)
    }

    /// Attaches bytes to a table, in place of any under the same `kind` and `name`.
    pub fn put_attachment(&mut self, table: &str, kind: &str, name: &str, data: &[u8]) -> Result<()> {
        let params = (self.known_table(table)?, kind, name, crc32fast::hash(data), data);
        self.execute("INSERT OR REPLACE INTO attachments VALUES (?, ?, ?, ?, ?)", params).map(drop)
    }

    /// Removes an attachment. Returns whether there was one.
    pub fn remove_attachment(&mut self, table: &str, kind: &str, name: &str) -> Result<bool> {
        let params = (self.known_table(table)?, kind, name);
        self.execute("DELETE FROM attachments WHERE table_id = ? AND kind = ? AND name = ?", params)
    }

    /// Runs a statement, and tells whether it changed a row.
    fn execute(&mut self, sql: &str, params: impl Params) -> Result<bool> {
        // After some errors SQLite rolls back by itself, and would then commit each further statement.
        if self.has_failed || self.connection().is_autocommit() {
            return Err(StoreError::Aborted);
        }
        let changed =
            self.connection().prepare_cached(sql).and_then(|mut statement| statement.execute(params));
        self.has_failed = changed.is_err();
        Ok(changed? > 0)
    }

    fn table_id(&self, table: &str) -> Result<Option<i64>> {
        if self.has_failed {
            return Err(StoreError::Aborted);
        }
        self.one("SELECT id FROM tables WHERE folded_name = ?", [fold(table)], |row| row.get(0))
    }

    fn known_table(&self, table: &str) -> Result<i64> {
        self.table_id(table)?.ok_or_else(|| StoreError::UnknownTable(table.to_owned()))
    }

    fn known_scope(&self, table: &str, partition: Option<&str>) -> Result<i64> {
        self.known_table(table)?;
        let scope = self.scope(table, partition)?.ok_or_else(|| StoreError::UnknownPartition {
            table: table.to_owned(),
            partition: partition.unwrap_or_default().to_owned(),
        })?;
        Ok(scope.id)
    }

    fn add_own_scope(&mut self, table_id: i64) -> Result<()> {
        let sql =
            "INSERT OR IGNORE INTO scopes (table_id, is_partition, folded_name, name) VALUES (?, 0, '', '')";
        self.execute(sql, [table_id]).map(drop)
    }

    fn remove_scopes(&mut self, table_id: i64) -> Result<()> {
        self.execute(
            "DELETE FROM blobs WHERE scope_id IN (SELECT id FROM scopes WHERE table_id = ?)",
            [table_id],
        )?;
        self.execute("DELETE FROM scopes WHERE table_id = ?", [table_id]).map(drop)
    }

    fn put_blob(&mut self, scope: i64, (kind, position): (Kind, usize), data: &[u8]) -> Result<()> {
        let params = (scope, kind as u8, position as i64, kind.checksum(position, data), data);
        self.execute("INSERT OR REPLACE INTO blobs VALUES (?, ?, ?, ?, ?)", params).map(drop)
    }

    fn remove_blobs(&mut self, scope: i64, first: Kind, last: Kind) -> Result<()> {
        let sql = "DELETE FROM blobs WHERE scope_id = ? AND kind BETWEEN ? AND ?";
        self.execute(sql, (scope, first as u8, last as u8)).map(drop)
    }
}

/// Checks a number of columns or indexes. The limit is sixteen times what MySQL allows, and low enough
/// that a damaged count cannot exhaust memory.
fn item_count(table: &str, count: usize) -> Result<u16> {
    count.try_into().map_err(|_| invalid(table, "it has over 65,535 columns or indexes".to_owned()))
}

fn invalid(table: &str, reason: String) -> StoreError {
    StoreError::Invalid { place: describe_scope(table, None), reason }
}

#[cfg(test)]
mod tests {
    use crate::{Store, StoreError, TableRecord};

    #[test]
    fn a_full_disk_is_named_and_ends_the_transaction() {
        let record = TableRecord::new(sql_front::parse_table("CREATE TABLE t (id INT)", "t").unwrap());
        let store = Store::in_memory().unwrap();
        let mut transaction = store.write().unwrap();
        transaction.connection().pragma_update(None, "max_page_count", 50).unwrap();
        transaction.put_table(&record).unwrap();
        let outcome = transaction.put_attachment("t", "kind", "name", &vec![0; 1 << 20]);
        assert!(matches!(outcome, Err(StoreError::Full)));
        assert!(matches!(transaction.commit(), Err(StoreError::Aborted)));
        assert_eq!(store.read().unwrap().table("t").unwrap(), None);
    }
}
