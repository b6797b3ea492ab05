//! A histogram with readable values: what `histogram show` prints, and the shape of its JSON.

use serde::Serialize;
use stats_builder::{Bucket, HistogramKind, Item};

use super::StoredHistogram;
use crate::render::axis::Axis;
use crate::render::description::value_text;

/// A histogram and the basic statistics of its column.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct HistogramDescription {
    /// The table's name.
    pub table: String,
    /// The column's name.
    pub column: String,
    /// The column's SQL type.
    pub definition: String,
    /// The [name of its kind](HistogramKind::name).
    pub kind: &'static str,
    /// What was asked for: `oracle`, `mysql` or the kind.
    pub chosen_by: &'static str,
    /// The most buckets that it was allowed.
    pub bucket_limit: usize,
    /// When it was built, in seconds since 1970.
    pub updated_at: u64,
    /// Why it was made, if it was made automatically.
    pub reason: Option<String>,
    /// All rows.
    pub rows: u64,
    /// The rows that are NULL.
    pub nulls: u64,
    /// The distinct values other than NULL.
    pub ndv: u64,
    /// The least value.
    pub min: Option<String>,
    /// The greatest value.
    pub max: Option<String>,
    /// The mean bytes of a value, as TiKV counts them.
    pub average_length: f64,
    /// The share of the rows from which the rarer values are known: 1 if all were counted, 0 if unknown.
    pub sampling_rate: f64,
    /// The rows that are neither NULL nor in a bucket.
    pub unlisted_rows: u64,
    /// The buckets, ascending.
    pub buckets: Vec<HistogramBucket>,
    #[serde(skip)]
    pub(crate) axis: Option<Axis>,
}

/// A bucket. Both bounds are inclusive.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct HistogramBucket {
    /// The least value.
    pub lower: String,
    /// The greatest value.
    pub upper: String,
    /// The rows in this bucket alone.
    pub rows: u64,
    /// The rows equal to `upper`, which an equi-height histogram does not know.
    pub repeat: Option<u64>,
    /// The distinct values.
    pub ndv: u64,
}

impl StoredHistogram {
    /// The histogram with its values as MySQL prints them.
    pub fn describe(&self) -> HistogramDescription {
        let contents = self.contents();
        let text = |key: &[u8]| value_text(&self.schema, Item::Column(self.offset), key);
        let bucket = |(index, bucket): (usize, Bucket<'_>)| HistogramBucket {
            lower: text(bucket.lower),
            upper: text(bucket.upper),
            rows: bucket.cumulative - contents.buckets.rows_before(index),
            repeat: (contents.kind != HistogramKind::EquiHeight).then_some(bucket.repeat),
            ndv: bucket.ndv,
        };
        let (least, greatest) = contents.extremes.bounds().unzip();
        HistogramDescription {
            table: self.table().into(),
            column: self.column().name().into(),
            definition: self.column().sql_type().to_string(),
            kind: contents.kind.name(),
            chosen_by: self.choice.name(),
            bucket_limit: contents.bucket_limit,
            updated_at: self.updated_at,
            reason: self.reason.clone(),
            rows: contents.rows,
            nulls: contents.nulls,
            ndv: contents.ndv,
            min: least.map(text),
            max: greatest.map(text),
            average_length: contents.total_size as f64 / (contents.rows - contents.nulls).max(1) as f64,
            sampling_rate: contents.sampling_rate,
            unlisted_rows: contents.unlisted_rows(),
            buckets: contents.buckets.buckets().enumerate().map(bucket).collect(),
            axis: Axis::of(self.column().sql_type()),
        }
    }
}
