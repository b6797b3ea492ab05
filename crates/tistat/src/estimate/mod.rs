//! An estimator from what the store has of a table, and predicates from SQL text.

pub(crate) mod evaluate;

use std::collections::HashMap;

use datum::{Expr, TableSchema};
use estimator::{Estimator, PartitionStats};
use stats_builder::TableStats;
use stats_store::{PartitionRecord, Snapshot, Store};

use crate::{Error, lookup};

/// An estimator with the statistics, recorded changes and kept sample of `table`.
///
/// It reads a partition's statistics when a predicate first reaches that partition, so hold no
/// snapshot of an in-memory store while estimating. Make a new one after each analyze.
///
/// ```
/// use tistat::estimator::Method;
/// use tistat::sources::{SimulationSpec, simulate};
///
/// let spec = SimulationSpec::default().with_rows(5_000).with_data("id=sequence")?;
/// let store = tistat::Store::in_memory()?;
/// tistat::Analysis::of(simulate(&spec)?).run(&store)?;
///
/// let estimator = tistat::estimator(&store, "simulated")?;
/// let predicate = tistat::parse_predicate("id BETWEEN 101 AND 300", estimator.schema())?;
/// assert_eq!(estimator.estimate(&predicate, Method::Auto)?.count(), 200);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn estimator(store: &Store, table: &str) -> Result<Estimator, Error> {
    from_snapshot(store, &store.read()?, table)
}

/// Reads a condition in MySQL's syntax. [`Expr`] also builds one without text.
pub fn parse_predicate(sql: &str, schema: &TableSchema) -> Result<Expr, Error> {
    parse_predicate_in(sql, schema, "UTC")
}

/// [`parse_predicate`] for a session whose time zone is `zone`, such as `+09:00` or `Asia/Tokyo`.
pub fn parse_predicate_in(sql: &str, schema: &TableSchema, zone: &str) -> Result<Expr, Error> {
    let zone = sources::SourceOptions::default().with_time_zone(zone)?.time_zone();
    Ok(sql_front::to_utc(sql_front::parse_predicate(sql, schema)?, schema, &zone)?)
}

/// [`estimator()`], for callers that read more from the same `snapshot` of `store`.
pub(crate) fn from_snapshot(store: &Store, snapshot: &Snapshot, table: &str) -> Result<Estimator, Error> {
    let record = lookup::table(snapshot, table)?;
    let stats = snapshot.stats(table, None)?;
    let partitions = snapshot.partitions(table)?;
    let rows = match &stats {
        Some(stats) => stats.rows,
        None => record.rows.max(partitions.iter().map(|partition| partition.rows).sum()),
    };
    let is_counted = stats.is_some() || rows > 0;
    let mut estimator = Estimator::new(record.schema, stats);
    if is_counted {
        estimator = estimator.with_changes(rows, record.modified_rows);
    }
    if let Some(sample) = snapshot.sample(table)? {
        estimator = estimator.with_sample(sample);
    }
    let estimator = crate::maintenance::with_observations(estimator, snapshot)?;
    let names = partitions.iter().map(|record| record.name.clone()).collect();
    let records = partitions.into_iter().map(|record| (record.name.to_lowercase(), record)).collect();
    Ok(estimator.with_partitions(StoredPartitions {
        store: store.clone(),
        table: table.into(),
        names,
        records,
    }))
}

/// Reads each partition in a snapshot of its own, as one that stayed open would hold up the store.
struct StoredPartitions {
    store: Store,
    table: String,
    names: Vec<String>,
    /// As they were when the global statistics were read, by folded name.
    records: HashMap<String, PartitionRecord>,
}

impl PartitionStats for StoredPartitions {
    fn names(&self) -> Vec<String> {
        self.names.clone()
    }

    fn load(&self, name: &str) -> Result<Option<TableStats>, Box<dyn std::error::Error + Send + Sync>> {
        let Some(record) = self.records.get(&name.to_lowercase()) else { return Ok(None) };
        let stats = self.store.read()?.stats(&self.table, Some(name))?;
        // If a writer has replaced them since, they no longer fit the global statistics and sample.
        Ok(stats.filter(|stats| (stats.rows, stats.modified_rows) == (record.rows, record.modified_rows)))
    }
}
