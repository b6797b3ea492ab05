//! The region side of ANALYZE, as TiKV's coprocessor does it: request bytes in, response bytes out.
//!
//! [`handle_request`] scans a [`RegionSource`] and answers. A host with a scanner of its own drives
//! a [`Collector`] batch by batch instead. Either way rows arrive as a [`Batch`] of typed columns,
//! which [`RowDecoder`] makes from TiKV's key-value pairs. Nothing here starts a thread or does I/O.

mod batch;
mod buffer;
mod collector;
mod decimals;
mod error;
mod frequent;
mod full_sampling;
mod kernel;
mod keyspace;
mod loops;
mod row_decoder;
mod serve;
mod source;
mod usage;
mod version1;
mod wire;

pub use batch::{Batch, ByteValues, Column, Values};
pub use buffer::ColumnBuffer;
pub use collector::Collector;
pub use error::{Interrupt, WorkerError};
pub use row_decoder::RowDecoder;
pub use serve::{handle_request, handle_request_with, response};
pub use source::{BatchSink, ColumnSpec, KeySink, ROW_ID_COLUMN, RegionSource, RowFilter, ScanSpec};
pub use usage::Usage;
pub use version1::ColumnsReply;
pub use wire::{column_info, read_columns_reply, read_index_reply, read_mixed_reply, read_sampling_reply};
