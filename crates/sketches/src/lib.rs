//! Mergeable summaries over hashes and bytes. Nothing here knows SQL types or does I/O.

mod byte_list;
mod column_forms;
mod count_min;
mod error;
mod fm;
mod hash;
mod lanes;
mod lossy;
pub mod ndv;
mod row_sample;
mod sorted_histogram;
mod summary;
mod version1;
mod weight;

pub use byte_list::ByteList;
#[doc(hidden)]
pub use byte_list::leading_word;
#[doc(hidden)]
pub use column_forms::{Dictionary, Words};
pub use count_min::CountMin;
pub use error::SketchError;
pub use fm::FmSketch;
pub use hash::{hash64, hash64_register, hash128};
pub use lossy::{CountedValue, LossyCounter};
pub use row_sample::RowSample;
pub use sorted_histogram::{SortedBucket, SortedHistogram};
pub use summary::{Extremes, SlotSummary, Summary};
pub use version1::{ColumnSummary, KeySummary};
pub use weight::{WEIGHT_LIMIT, Weigher, cutoff_for_rate, rate_of_cutoff};
#[doc(hidden)]
pub use {
    hash::{Fingerprint, LONG_FINGERPRINT, MAX_FINGERPRINT_LEN, ShortInput},
    lanes::Lanes,
};
