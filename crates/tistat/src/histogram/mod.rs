//! Histograms of single columns in Oracle's and MySQL's styles, kept beside a table's statistics.
//!
//! ```
//! use std::ops::Bound::{Excluded, Unbounded};
//!
//! use tistat::histogram::{self, HistogramKind, HistogramOptions};
//! use tistat::sources::{SimulationSpec, simulate};
//!
//! let table = simulate(&SimulationSpec::default().with_rows(5_000).with_data("size=shuffled(50)")?)?;
//! let store = tistat::Store::in_memory()?;
//! let built = histogram::create(&store, "simulated", "size", &HistogramOptions::default().rows(table))?;
//!
//! assert_eq!(built.histogram.contents().kind, HistogramKind::Frequency);
//! assert_eq!(built.histogram.equal("7")?, 100);
//! assert_eq!(built.histogram.range(Excluded("40"), Unbounded)?, 1_000);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod automatic;
mod build;
mod description;
mod query;

use std::sync::Arc;

pub use advisor::histograms::{Reason, Rule};
use datum::{Column, DateTime, TableSchema};
use estimator::{Estimator, HistogramModel};
pub use stats_builder::{ColumnHistogram, HistogramChoice, HistogramKind};
use stats_store::{HistogramRecord, Snapshot, Store, TableRecord};

pub use self::automatic::AutomaticHistogram;
pub(crate) use self::automatic::maintain;
pub use self::build::{Action, Built, HistogramOptions, create, update};
pub use self::description::{HistogramBucket, HistogramDescription};
use crate::{Error, lookup};

/// A column's stored histogram.
#[derive(Clone, Debug)]
pub struct StoredHistogram {
    schema: Arc<TableSchema>,
    offset: usize,
    model: Arc<HistogramModel>,
    choice: HistogramChoice,
    updated_at: u64,
    reason: Option<String>,
    is_stale: bool,
}

impl StoredHistogram {
    fn new(table: &TableRecord, offset: usize, record: HistogramRecord) -> Self {
        let HistogramRecord { histogram, choice, updated_at, reason, .. } = record;
        let is_stale = table.analyzed_at >= updated_at && table.rows != histogram.rows;
        let model = Arc::new(HistogramModel::new(histogram, table.schema.columns()[offset].sql_type()));
        Self { schema: Arc::new(table.schema.clone()), offset, model, choice, updated_at, reason, is_stale }
    }

    fn read(store: &Snapshot, table: &TableRecord, offset: usize) -> Result<Option<Self>, Error> {
        let record = store.histogram(table.schema.name(), &table.schema.columns()[offset])?;
        Ok(record.map(|record| Self::new(table, offset, record)))
    }

    /// The table's name.
    pub fn table(&self) -> &str {
        self.schema.name()
    }

    /// The column.
    pub fn column(&self) -> &Column {
        &self.schema.columns()[self.offset]
    }

    /// The buckets and the basic statistics, with values as keys.
    pub fn contents(&self) -> &ColumnHistogram {
        self.model.histogram()
    }

    /// Whether the table's statistics are no older, and have another number of rows.
    pub fn is_stale(&self) -> bool {
        self.is_stale
    }

    /// The JSON of MySQL 8's `information_schema.COLUMN_STATISTICS`.
    /// See [`ColumnHistogram::to_mysql_json`] for what MySQL cannot take.
    pub fn to_mysql_json(&self) -> Result<String, Error> {
        let updated = DateTime::from_unix_micros(self.updated_at.cast_signed().saturating_mul(1_000_000))?;
        Ok(self.contents().to_mysql_json(self.column().sql_type(), updated)?)
    }
}

/// The histogram of a column.
pub fn get(store: &Snapshot, table: &str, column: &str) -> Result<StoredHistogram, Error> {
    let record = lookup::table(store, table)?;
    let offset = lookup::column(&record.schema, column)?;
    StoredHistogram::read(store, &record, offset)?.ok_or_else(|| missing(&record.schema, offset))
}

/// The histograms of a table, in the order of its columns.
pub fn list(store: &Snapshot, table: &str) -> Result<Vec<StoredHistogram>, Error> {
    let record = lookup::table(store, table)?;
    let offsets = store.histogram_columns(&record.schema)?;
    offsets
        .into_iter()
        .filter_map(|offset| StoredHistogram::read(store, &record, offset).transpose())
        .collect()
}

/// Removes the histogram of a column.
pub fn delete(store: &Store, table: &str, column: &str) -> Result<(), Error> {
    let mut transaction = store.write()?;
    let schema = lookup::table(&transaction, table)?.schema;
    let offset = lookup::column(&schema, column)?;
    if !transaction.remove_histogram(table, &schema.columns()[offset])? {
        return Err(missing(&schema, offset));
    }
    Ok(transaction.commit()?)
}

/// [`estimator()`](crate::estimator()), with each of the table's histograms answering for its column.
pub fn estimator(store: &Store, table: &str) -> Result<Estimator, Error> {
    let snapshot = store.read()?;
    let mut estimator = crate::estimate::from_snapshot(store, &snapshot, table)?;
    for histogram in list(&snapshot, table)? {
        if estimator.stats().is_none() {
            estimator = estimator.with_changes(histogram.contents().rows, 0);
        }
        estimator = estimator.with_model(histogram.offset, histogram.model);
    }
    Ok(estimator)
}

fn missing(schema: &TableSchema, offset: usize) -> Error {
    let name = format!("{}.{}", schema.name(), schema.columns()[offset].name());
    Error::NotFound(format!("`{name}` has no histogram; `tistat histogram create` makes one"))
}
