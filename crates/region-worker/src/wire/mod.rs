//! Requests and replies, in both directions. The collectors know none of these formats.

mod columns;
mod encoded;
mod frequent;
mod read_sampling;
mod request;
mod sampling_request;
mod version1_reply;
mod version1_request;
mod write_sampling;

pub use columns::column_info;
pub(crate) use encoded::Encoded;
pub use read_sampling::read_sampling_reply;
pub(crate) use request::{Task, read_request};
pub use version1_reply::{read_columns_reply, read_index_reply, read_mixed_reply};
pub(crate) use version1_reply::{write_columns_reply, write_index_reply};
pub(crate) use write_sampling::{ReplyForm, write_sampling_reply};

use sketches::{FmSketch, SketchError};
use stats_proto::{Bytes, Message, tipb};

use crate::WorkerError;

/// TiDB's greatest `table-column-count-limit`, plus one for `_tidb_rowid`.
const MAX_COLUMNS: usize = 4097;
/// TiDB's limit on `WITH n SAMPLES`.
const MAX_SAMPLES: usize = 5_000_000;
/// A full sketch of this size takes 512 MiB.
const MAX_SKETCH: usize = 1 << 24;
/// Well above TiDB's 16 parts to an index.
const MAX_MEMBERS: usize = 64;
/// TiDB's limit on `WITH n BUCKETS` and `WITH n TOPN`.
const MAX_ENTRIES: usize = 100_000;

/// The size in a request's `field`, if it is from 0 to `max`.
fn size(field: &str, value: i64, max: usize) -> Result<usize, WorkerError> {
    let size = usize::try_from(value).ok().filter(|&size| size <= max);
    size.ok_or_else(|| WorkerError::Request(format!("{field} is {value}, not 0 to {max}")))
}

fn decode_reply<M: Message + Default>(data: Bytes) -> Result<M, WorkerError> {
    M::decode(data).map_err(|error| WorkerError::Reply(error.to_string()))
}

/// The hashes of `sketch` whose count passes, without their counts.
fn write_sketch(sketch: &FmSketch, passes: impl Fn(u64) -> bool) -> tipb::FmSketch {
    let hashset = sketch.entries().filter(|(_, count)| passes(*count)).map(|(hash, _)| hash).collect();
    tipb::FmSketch { mask: Some(sketch.mask()), hashset }
}

/// A sketch in TiKV's form, with a count of 1 for each hash.
fn read_sketch(sketch: &tipb::FmSketch, capacity: usize) -> Result<FmSketch, SketchError> {
    FmSketch::from_entries(capacity, sketch.mask(), sketch.hashset.iter().map(|&hash| (hash, 1)))
}

fn non_negative(count: i64) -> Result<u64, WorkerError> {
    u64::try_from(count).map_err(|_| malformed("it holds a negative count or weight"))
}

fn expect_count(what: &'static str, expected: usize, found: usize) -> Result<(), WorkerError> {
    if expected == found { Ok(()) } else { Err(SketchError::Mismatch { what, expected, found }.into()) }
}

fn malformed(cause: &str) -> WorkerError {
    WorkerError::Reply(cause.into())
}
