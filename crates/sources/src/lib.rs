//! Tables as regions: whatever holds the rows, a [`Table`] lays them out in TiKV's key space, so that
//! the same workers can scan them.

#[cfg(feature = "arrow")]
mod arrow;
mod blocks;
#[cfg(any(feature = "arrow", feature = "parquet"))]
mod columnar;
#[cfg(feature = "csv")]
pub mod csv;
mod csv_options;
#[cfg(feature = "csv")]
pub mod dumpling;
mod error;
mod exact;
mod files;
mod glance;
mod index_keys;
mod kv;
#[cfg(feature = "mysql")]
mod mysql;
mod open;
mod options;
#[cfg(feature = "parquet")]
mod parquet;
pub mod plain;
mod prepare;
#[cfg(test)]
mod read_back;
mod restrict;
mod scan;
#[cfg(any(feature = "csv", feature = "mysql"))]
mod server_text;
mod setters;
mod simulated;
mod spool;
mod table;

#[cfg(feature = "arrow")]
pub use arrow::ArrowTable;
pub use blocks::Blocks;
pub use csv_options::CsvOptions;
pub use error::SourceError;
pub use exact::ExactCounts;
pub use files::{FileInfo, path_order};
pub use glance::{Glance, glance};
pub use index_keys::{INT_HANDLE_INDEX_ID, with_index_keys};
pub use kv::{KvTable, RowFormat};
pub use open::{default_table_name, fingerprint, open, redacted};
pub use options::SourceOptions;
pub use prepare::prepare;
pub use restrict::restrict;
pub use scan::scan_partition;
pub use simulated::{SimulatedTable, SimulationSpec, simulate};
pub use table::{Partition, Table, handle_splits};
