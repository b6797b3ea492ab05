//! An estimator from what the store has of a table, and predicates from SQL text.

pub(crate) mod evaluate;
pub(crate) mod observations;
#[cfg(feature = "cli")]
pub(crate) mod queries;

use std::collections::{BTreeSet, HashMap};

use datum::{Expr, TableSchema};
use estimator::{Catalog, Estimator, PartitionStats};
use stats_builder::{Item, Origin, TableStats};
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

/// The [`estimator()`] of each of `tables`, for estimating whole queries over them.
///
/// ```
/// use tistat::estimator::Method;
/// use tistat::sources::{SimulationSpec, simulate};
///
/// let spec = SimulationSpec::default().with_rows(5_000).with_data("id=sequence,parent=uniform(100)")?;
/// let store = tistat::Store::in_memory()?;
/// tistat::Analysis::of(simulate(&spec)?).run(&store)?;
///
/// let catalog = tistat::catalog(&store, ["simulated"])?;
/// let query = catalog.query("SELECT parent FROM simulated GROUP BY parent")?;
/// assert_eq!(query.estimate(Method::Auto)?.count(), 100);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn catalog(store: &Store, tables: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Catalog, Error> {
    let snapshot = store.read()?;
    let estimators = tables.into_iter().map(|table| from_snapshot(store, &snapshot, table.as_ref()));
    Ok(Catalog::new(estimators.collect::<Result<Vec<_>, _>>()?))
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
    load(store, snapshot, table, None)
}

/// An estimator for predicates on `columns`, or on any column. Nothing is read for the other columns.
pub(crate) fn load(
    store: &Store,
    snapshot: &Snapshot,
    table: &str,
    columns: Option<&BTreeSet<usize>>,
) -> Result<Estimator, Error> {
    let record = lookup::table(snapshot, table)?;
    let items = Item::all(&record.schema)
        .filter(|&item| columns.is_none_or(|columns| serves(&record.schema, item, columns)));
    let items: BTreeSet<Item> = items.collect();
    let stats = stats_of(snapshot, &record.schema, None, &items)?;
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
    if let Some(sample) =
        snapshot.sample_of(table, |column| columns.is_none_or(|columns| columns.contains(&column)))?
    {
        estimator = estimator.with_sample(sample);
    }
    let estimator = observations::with_observations(estimator, snapshot)?;
    let names = partitions.iter().map(|record| record.name.clone()).collect();
    let schema = estimator.schema().clone();
    let records = partitions.into_iter().map(|record| (record.name.to_lowercase(), record)).collect();
    Ok(estimator.with_partitions(StoredPartitions { store: store.clone(), schema, items, names, records }))
}

/// Whether the statistics of `item` can help with a predicate on `columns`.
fn serves(schema: &TableSchema, item: Item, columns: &BTreeSet<usize>) -> bool {
    match item {
        Item::Column(offset) => columns.contains(&offset),
        Item::Index(offset) => {
            let leading = schema.indexes()[offset].parts()[0].column();
            let sources = schema.columns()[leading].expression().map(Expr::columns).unwrap_or_default();
            sources.iter().chain([&leading]).any(|column| columns.contains(column))
        }
    }
}

/// The statistics of `items`. The estimator learns the analyzed rows from a column's statistics, so
/// if none of `items` tells them, the first column that does is read too.
fn stats_of(
    snapshot: &Snapshot,
    schema: &TableSchema,
    partition: Option<&str>,
    items: &BTreeSet<Item>,
) -> Result<Option<TableStats>, Error> {
    let Some(mut stats) = snapshot.stats_of(schema.name(), partition, |item| items.contains(&item))? else {
        return Ok(None);
    };
    let tells_rows = |stats: &TableStats| {
        stats
            .columns
            .iter()
            .flatten()
            .any(|column| column.origin != Origin::Feedback && column.rows() > column.nulls)
    };
    for item in Item::all(schema).filter(|item| !items.contains(item)) {
        if tells_rows(&stats) {
            break;
        } else if let Some(found) = snapshot.item(schema.name(), partition, item)? {
            stats.set(item, found);
        }
    }
    Ok(Some(stats))
}

/// Reads each partition in a snapshot of its own, as one that stayed open would hold up the store.
struct StoredPartitions {
    store: Store,
    schema: std::sync::Arc<TableSchema>,
    items: BTreeSet<Item>,
    names: Vec<String>,
    /// The partitions' records from when the global statistics were read, by their names in lower case.
    records: HashMap<String, PartitionRecord>,
}

impl PartitionStats for StoredPartitions {
    fn names(&self) -> Vec<String> {
        self.names.clone()
    }

    fn counts(&self, name: &str) -> Option<(u64, u64)> {
        self.records.get(&name.to_lowercase()).map(|record| (record.rows, record.modified_rows))
    }

    fn load(&self, name: &str) -> Result<Option<TableStats>, Box<dyn std::error::Error + Send + Sync>> {
        let Some(record) = self.records.get(&name.to_lowercase()) else { return Ok(None) };
        let stats = stats_of(&self.store.read()?, &self.schema, Some(name), &self.items)?;
        // If a writer has replaced the partition's statistics since, they no longer match the global
        // statistics and sample.
        Ok(stats.filter(|stats| (stats.rows, stats.modified_rows) == (record.rows, record.modified_rows)))
    }
}
