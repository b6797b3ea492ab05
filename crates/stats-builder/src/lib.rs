//! The statistics types, and how a merged [`sketches::Summary`] becomes TopN lists and histograms.
//!
//! All values are held in key encoding, whose byte order is the order of the values.

mod build;
mod column_histogram;
mod error;
mod histogram;
mod item;
mod kept;
mod layout;
mod merge;
mod scale;
mod statistics;
mod top_n;
mod version1;

pub use build::{BuildOptions, Formulas, build_item, ndv_of, order_rows, row_order};
pub use column_histogram::{ColumnHistogram, HistogramChoice, HistogramKind};
pub use error::BuildError;
pub use histogram::{Bucket, Histogram};
pub use item::Item;
pub use kept::KeptSample;
pub use layout::Layout;
pub use merge::merge_item;
pub use merge::successor::of as next_key;
pub use scale::Scale;
pub use statistics::{ItemStats, Ndv, NdvMethod, Origin, StatsVersion, TableStats};
pub use top_n::TopN;
pub use version1::{build_column, build_from_keys, merge_histograms};
