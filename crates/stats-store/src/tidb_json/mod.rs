//! The JSON that TiDB dumps and that its `LOAD STATS` reads. `docs/reference/formats.md` describes it.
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

mod bits;
mod export;
mod fm_sketches;
mod import;
mod plain_text;
mod raw;
mod values;

pub use export::{export, export_with_warnings, to_string};
pub use fm_sketches::DumpedSketches;
pub use import::{Dump, import, import_qualified};

/// The entry of `partitions` that holds the statistics of the whole table.
const GLOBAL: &str = "global";

/// A name in lower case as TiDB keeps it. Go maps one character to one, whatever stands around it, so `İ`
/// becomes `i` and a final `Σ` becomes `σ`.
#[doc(hidden)]
pub fn fold(name: &str) -> String {
    name.chars().filter_map(|letter| letter.to_lowercase().next()).collect()
}
