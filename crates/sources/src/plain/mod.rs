//! The inside of a store that behaves as TiKV does: TiDB's keys, and TiKV's coprocessor with its quirks.
//!
//! A root that is right against these is right against the recorded TiKV. `transport` adds the checks of
//! regions, peers and epochs.

mod history;
mod table;
mod worker;

pub use history::{History, Write};
pub use table::with_tidb_keys;
pub use worker::PlainWorker;
