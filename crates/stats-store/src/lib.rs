//! Keeps statistics in a SQLite file, and reads and writes [TiDB's JSON](tidb_json).
//!
//! ```
//! use stats_builder::TableStats;
//! use stats_store::{EncodedStats, Store, TableRecord};
//!
//! let schema = sql_front::parse_table("CREATE TABLE orders (id BIGINT)", "orders")?;
//! let store = Store::in_memory()?;
//!
//! let mut transaction = store.write()?;
//! transaction.put_table(&TableRecord::new(schema.clone()))?;
//! transaction.put_stats("orders", None, &EncodedStats::new(&TableStats::new(&schema, 42)))?;
//! transaction.commit()?;
//!
//! assert_eq!(store.read()?.stats("ORDERS", None)?.map(|stats| stats.rows), Some(42));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod blob;
mod checkpoint;
mod encoded;
mod error;
mod file;
mod frames;
mod histogram;
mod lock;
mod part;
mod record;
#[doc(hidden)]
pub mod sample_bytes;
mod snapshot;
mod staging;
mod store;
pub mod tidb_json;
mod transaction;

#[doc(hidden)]
pub use checkpoint::{Checkpoint, EncodedSample, Finished};
pub use encoded::{EncodedStats, EncodedSummary};
pub use error::StoreError;
pub use histogram::HistogramRecord;
#[doc(hidden)]
pub use lock::TableLock;
#[doc(hidden)]
pub use part::{PartFile, PartWriter};
pub use record::{PartitionRecord, TableRecord};
pub use snapshot::Snapshot;
#[doc(hidden)]
pub use staging::Staging;
pub use store::Store;
pub use transaction::Transaction;

type Result<T, E = StoreError> = std::result::Result<T, E>;

/// The form in which names are compared, and in which TiDB's JSON spells them.
fn fold(name: &str) -> String {
    name.to_lowercase()
}

/// Names a column or index in a message.
fn describe(item: stats_builder::Item, schema: &datum::TableSchema) -> String {
    use stats_builder::Item;
    let (noun, offset, name) = match item {
        Item::Column(offset) => ("column", offset, schema.columns().get(offset).map(datum::Column::name)),
        Item::Index(offset) => ("index", offset, schema.indexes().get(offset).map(datum::Index::name)),
    };
    name.map_or_else(|| format!("{noun} number {}", offset + 1), |name| format!("{noun} {name:?}"))
}

/// Names a table or one of its partitions in a message.
fn describe_scope(table: &str, partition: Option<&str>) -> String {
    match partition {
        Some(partition) => format!("table {table:?}, partition {partition:?}"),
        None => format!("table {table:?}"),
    }
}
