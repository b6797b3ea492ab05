//! A histogram as the JSON of MySQL 8's `information_schema.COLUMN_STATISTICS`, which is also what
//! `ANALYZE TABLE ... UPDATE HISTOGRAM ON ... USING DATA` takes.
//!
//! Follows `sql/histograms/histogram.cc` and `equi_height.cc`. The text is written directly, since it
//! needs no escapes and a decimal of 65 digits must stay a number.

use datum::{DateTime, DatumError, IntWidth, SqlType, Value};

use super::mysql_bound::{Bound, Bounds, json_of};
use super::{ColumnHistogram, HistogramKind};
use crate::BuildError;

const MAX_BUCKETS: usize = 1024;
/// `latin1_swedish_ci`, which MySQL gives to numbers and times.
const NUMERIC_COLLATION: i32 = 8;

struct Entry {
    lower: Bound,
    upper: Bound,
    rows: u64,
    ndv: u64,
}

impl ColumnHistogram {
    /// MySQL's JSON for this histogram of a column of `sql_type`, last updated at `updated` in UTC.
    ///
    /// A frequency histogram is written as a singleton one, and a hybrid one as equi-height. It fails
    /// for what MySQL could not read: top-frequency, over 1,024 buckets, or ranges of `ENUM` or `SET` names.
    pub fn to_mysql_json(&self, sql_type: &SqlType, updated: DateTime) -> Result<String, BuildError> {
        let refuse =
            |reason: &str| BuildError::Histogram(format!("MySQL cannot take this histogram: {reason}"));
        let is_numbered = matches!(sql_type, SqlType::Enum { .. } | SqlType::Set { .. });
        if self.kind == HistogramKind::TopFrequency {
            return Err(refuse(
                "it has nothing like the top-frequency kind; update it with the kind `mysql`",
            ));
        }
        if is_numbered && self.buckets.buckets().any(|bucket| bucket.lower != bucket.upper) {
            return Err(refuse("its buckets are ranges of names, and MySQL's are ranges of numbers"));
        }
        let entries = self.entries(sql_type).map_err(|error| refuse(&error.to_string()))?;
        if entries.len() > MAX_BUCKETS {
            return Err(refuse(&format!("it has {} buckets, and MySQL allows {MAX_BUCKETS}", entries.len())));
        }

        let is_singleton = self.kind.lists_values() || entries.is_empty();
        let all_rows = self.rows.max(1) as f64;
        // MySQL demands that the last bucket and the NULLs add up to 1.
        let stretch = (self.buckets.rows() + self.unlisted_rows()) as f64 / self.buckets.rows().max(1) as f64;
        let mut cumulative = 0;
        let bucket = |Entry { lower, upper, rows, ndv }: Entry| {
            cumulative += rows;
            let share = (cumulative as f64 * stretch / all_rows).min(1.0);
            match is_singleton {
                true => format!("[{}, {share:?}]", upper.json),
                false => format!("[{}, {}, {share:?}, {ndv}]", lower.json, upper.json),
            }
        };
        let fields = [
            ("buckets", format!("[{}]", entries.into_iter().map(bucket).collect::<Vec<_>>().join(", "))),
            ("data-type", format!("\"{}\"", data_type(sql_type))),
            ("auto-update", "false".into()),
            ("null-values", format!("{:?}", self.nulls as f64 / all_rows)),
            ("collation-id", sql_type.collation().map_or(NUMERIC_COLLATION, |it| -it.wire_id()).to_string()),
            ("last-updated", json_of(&SqlType::DateTime { fsp: 6 }, &Value::DateTime(updated))),
            ("sampling-rate", format!("{:?}", self.sampling_rate)),
            ("histogram-type", if is_singleton { "\"singleton\"" } else { "\"equi-height\"" }.into()),
            ("number-of-buckets-specified", self.bucket_limit.min(MAX_BUCKETS).to_string()),
        ];
        Ok(format!("{{{}}}", fields.map(|(name, json)| format!("\"{name}\": {json}")).join(", ")))
    }

    /// The buckets in MySQL's order. Those that it could not tell apart are joined.
    fn entries(&self, sql_type: &SqlType) -> Result<Vec<Entry>, DatumError> {
        let (bounds, mut entries) = (Bounds::new(sql_type, &self.spellings)?, Vec::new());
        for (index, bucket) in self.buckets.buckets().enumerate() {
            let (mut lower, mut upper) = (bounds.bound(bucket.lower)?, bounds.bound(bucket.upper)?);
            if lower.order > upper.order {
                std::mem::swap(&mut lower, &mut upper);
            }
            let rows = bucket.cumulative - self.buckets.rows_before(index);
            entries.push(Entry {
                ndv: if lower.order == upper.order { 1 } else { bucket.ndv },
                lower,
                upper,
                rows,
            });
        }
        entries.sort_by(|a, b| a.lower.order.cmp(&b.lower.order));
        entries.dedup_by(|next, kept| {
            let overlaps = next.lower.order <= kept.upper.order;
            if overlaps {
                (kept.rows, kept.ndv) = (kept.rows + next.rows, kept.ndv + next.ndv - 1);
                if next.upper.order > kept.upper.order {
                    std::mem::swap(&mut kept.upper, &mut next.upper);
                }
            }
            overlaps
        });
        Ok(entries)
    }
}

fn data_type(sql_type: &SqlType) -> &'static str {
    match sql_type {
        SqlType::Int { width: IntWidth::Big, unsigned: true } => "uint",
        SqlType::Float | SqlType::Double => "double",
        SqlType::Decimal { .. } => "decimal",
        SqlType::Date => "date",
        SqlType::DateTime { .. } | SqlType::Timestamp { .. } => "datetime",
        SqlType::Time { .. } => "time",
        SqlType::String { .. } => "string",
        SqlType::Enum { .. } => "enum",
        SqlType::Set { .. } => "set",
        _ => "int",
    }
}
