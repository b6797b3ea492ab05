//! The JSON that TiDB dumps and that its `LOAD STATS` reads. `docs/tidb-json.md` describes it.
//!
//! ```
//! use stats_builder::TableStats;
//! use stats_store::tidb_json;
//!
//! let schema = sql_front::parse_table("CREATE TABLE orders (id BIGINT)", "orders")?;
//! let json = tidb_json::to_string(&schema, Some("shop"), &TableStats::new(&schema, 42), &[])?;
//!
//! let dump = tidb_json::import(json.as_bytes(), |_table| Ok(schema))?.expect("not `null`");
//! assert_eq!((dump.database.as_str(), dump.global.map(|stats| stats.rows)), ("shop", Some(42)));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod export;
mod import;
mod raw;
mod values;

pub use export::{export, to_string};
pub use import::{Dump, import};

/// The entry of `partitions` that holds the statistics of the whole table.
const GLOBAL: &str = "global";
