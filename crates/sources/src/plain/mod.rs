//! The inside of a store that behaves as TiKV does: TiDB's keys, and TiKV's coprocessor with its quirks.
//!
//! These reproduce the recorded replies of TiKV, so a root can be tested against them. `transport` adds the
//! checks of regions, peers and epochs.

mod history;
mod pairs;
mod table;
mod worker;

pub use history::{History, Write};
pub use pairs::scan_pairs;
pub use table::with_tidb_keys;
pub use worker::PlainWorker;
