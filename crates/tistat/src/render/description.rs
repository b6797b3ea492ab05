//! Stored statistics with readable values: what `show` prints, and the shape of its JSON.

use datum::{TableSchema, codec};
use serde::Serialize;
use stats_builder::{Item, ItemStats, NdvMethod, Origin, StatsVersion};
use stats_store::Snapshot;

use crate::render::axis::Axis;
use crate::render::text::{count, percent};
use crate::{Error, Report, lookup};

/// The statistics of a table or of one partition.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TableDescription {
    /// The table's name.
    pub table: String,
    /// The partition's name, unless these are the statistics of the whole table.
    pub partition: Option<String>,
    /// The number of rows.
    pub rows: u64,
    /// The rows changed since the analyze.
    pub modified_rows: u64,
    /// The rows that TopN lists and histograms were built from, or 0 if they have no one sample.
    pub sampled_rows: u64,
    /// When the table was last analyzed, in seconds since 1970.
    pub analyzed_at: u64,
    /// The analyzed columns.
    pub columns: Vec<ItemDescription>,
    /// The analyzed indexes.
    pub indexes: Vec<ItemDescription>,
    /// The table's partitions, unless this describes one of them.
    pub partitions: Vec<PartitionDescription>,
    /// How the last analyze went.
    pub last_run: Option<Report>,
}

/// One partition in a table's description.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PartitionDescription {
    /// Its name.
    pub name: String,
    /// Whether it has statistics. If not, it is missing from the global ones.
    pub analyzed: bool,
    /// Its rows.
    pub rows: u64,
    /// Its rows changed since the analyze.
    pub modified_rows: u64,
    /// When its statistics were stored, in seconds since 1970, or 0.
    pub analyzed_at: u64,
}

/// The statistics of a column or index.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ItemDescription {
    /// Its name.
    pub name: String,
    /// A column's SQL type, or an index's columns.
    pub definition: String,
    /// Which path made the statistics: `scan`, `samples`, `merge`, `import` or `feedback`.
    pub origin: &'static str,
    /// TiDB's statistics version, 1 or 2.
    pub stats_version: u8,
    /// The distinct values other than NULL.
    pub ndv: NdvDescription,
    /// The rows that are NULL.
    pub nulls: u64,
    /// The bytes of all values, as TiKV counts them.
    pub total_size: u64,
    /// From -1 to 1: how well the order of the values follows the order of the rows.
    pub correlation: f64,
    /// The least value known.
    pub min: Option<String>,
    /// The greatest value known.
    pub max: Option<String>,
    /// The most frequent values, the most frequent first.
    pub top_n: Vec<ValueCount>,
    /// The histogram of the other values.
    pub buckets: Vec<BucketDescription>,
    #[serde(skip)]
    pub(crate) axis: Option<Axis>,
}

impl ItemDescription {
    /// How the statistics were made, in words.
    pub(crate) fn provenance(&self) -> &'static str {
        match self.origin {
            "samples" => "built from the pooled samples of the partitions",
            "merge" => "merged from the statistics of the partitions",
            "import" => "imported from TiDB",
            "feedback" => "adjusted by feedback",
            _ => "built from a scan",
        }
    }

    /// The histogram in at most `limit` buckets, by joining neighbours.
    pub(crate) fn ranges(&self, limit: usize) -> Vec<BucketDescription> {
        joined(&self.buckets, limit)
    }

    /// The definition without its collation.
    pub(crate) fn short_definition(&self) -> &str {
        self.definition.split(" COLLATE ").next().unwrap_or_default()
    }
}

/// `buckets` as at most `limit`, by joining neighbours.
pub(crate) fn joined(buckets: &[BucketDescription], limit: usize) -> Vec<BucketDescription> {
    let join = |group: &[BucketDescription]| BucketDescription {
        lower: group[0].lower.clone(),
        rows: group.iter().fold(0, |rows, bucket| bucket.rows.saturating_add(rows)),
        ..group[group.len() - 1].clone()
    };
    buckets.chunks(buckets.len().div_ceil(limit).max(1)).map(join).collect()
}

/// A number of distinct values, and how far to trust it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct NdvDescription {
    /// The estimate.
    pub value: u64,
    /// The lower end of its 95% interval.
    pub low: u64,
    /// The upper end of its 95% interval.
    pub high: u64,
    /// `exact`, `unique`, `sketch`, `sampled`, `partitions`, or `reported` for a figure without an interval.
    pub method: &'static str,
    /// The share of rows that were looked at, or 0 if unknown.
    pub rate: f64,
    /// The number of rows that were looked at, or 0 if unknown.
    pub counted_rows: u64,
}

impl NdvDescription {
    /// The interval in words, or why there is none.
    pub(crate) fn interval(&self) -> String {
        let bounds = format!("{} to {}", count(self.low), count(self.high));
        match self.method {
            "sketch" => bounds,
            "sampled" => format!("{bounds}, from {} of the rows", percent(self.rate)),
            "reported" => "unknown".into(),
            _ if self.low < self.high => bounds,
            exact => exact.into(),
        }
    }
}

/// A value and its rows.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ValueCount {
    /// The value as MySQL prints it.
    pub value: String,
    /// The rows that have it.
    pub rows: u64,
}

/// A histogram bucket. Both bounds are inclusive.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct BucketDescription {
    /// The least value.
    pub lower: String,
    /// The greatest value.
    pub upper: String,
    /// The rows in this bucket alone.
    pub rows: u64,
    /// The rows equal to `upper`.
    pub repeat: u64,
}

/// Describes the stored statistics of `table`, or of one of its partitions.
pub fn describe(store: &Snapshot, table: &str, partition: Option<&str>) -> Result<TableDescription, Error> {
    let record = lookup::table(store, table)?;
    let (schema, partitions) = (&record.schema, store.partitions(table)?);
    let partition = partition.map(|name| lookup::partition(schema.name(), &partitions, name)).transpose()?;
    let partition = partition.map(|partition| partition.name.clone());
    let stats = match (store.stats(table, partition.as_deref())?, &partition) {
        (Some(stats), _) => stats,
        (None, Some(name)) => {
            return Err(Error::NotFound(format!("partition `{name}` of `{table}` has no statistics")));
        }
        (None, None) => stats_builder::TableStats::default(),
    };
    let describe_all = |columns: bool| {
        let items = stats.items().filter(|(item, _)| matches!(item, Item::Column(_)) == columns);
        items.map(|(item, stats)| describe_item(schema, item, stats)).collect()
    };
    let describe_partition = |record: stats_store::PartitionRecord| PartitionDescription {
        analyzed: record.has_stats,
        rows: record.rows,
        modified_rows: record.modified_rows,
        analyzed_at: record.analyzed_at,
        name: record.name,
    };
    Ok(TableDescription {
        table: schema.name().into(),
        rows: stats.rows,
        modified_rows: stats.modified_rows,
        sampled_rows: stats.sampled_rows,
        analyzed_at: record.analyzed_at,
        columns: describe_all(true),
        indexes: describe_all(false),
        partitions: partitions.into_iter().filter(|_| partition.is_none()).map(describe_partition).collect(),
        partition,
        last_run: serde_json::from_str(&record.run).ok(),
    })
}

fn describe_item(schema: &TableSchema, item: Item, stats: &ItemStats) -> ItemDescription {
    let text = |key: &[u8]| value_text(schema, item, key);
    let mut top_n: Vec<_> =
        stats.top_n.iter().map(|(key, rows)| ValueCount { value: text(key), rows }).collect();
    top_n.sort_by_key(|entry| std::cmp::Reverse(entry.rows));
    let bucket = |(index, bucket): (usize, stats_builder::Bucket<'_>)| BucketDescription {
        lower: text(bucket.lower),
        upper: text(bucket.upper),
        rows: bucket.cumulative.saturating_sub(stats.histogram.rows_before(index)),
        repeat: bucket.repeat,
    };
    let bounds = stats.histogram.buckets().flat_map(|bucket| [bucket.lower, bucket.upper]);
    let extremes = stats.extremes.bounds().into_iter().flat_map(<[_; 2]>::from);
    let known: Vec<&[u8]> = stats.top_n.iter().map(|(key, _)| key).chain(bounds).chain(extremes).collect();
    let ndv = stats.ndv;
    ItemDescription {
        name: item.name(schema).into(),
        definition: definition(schema, item),
        origin: match stats.origin {
            Origin::Samples => "samples",
            Origin::Merge => "merge",
            Origin::Import => "import",
            Origin::Feedback => "feedback",
            _ => "scan",
        },
        stats_version: if stats.version == StatsVersion::V1 { 1 } else { 2 },
        ndv: NdvDescription {
            value: ndv.value,
            low: ndv.low,
            high: ndv.high,
            method: match ndv.method {
                NdvMethod::Exact => "exact",
                NdvMethod::Unique => "unique",
                NdvMethod::Sketch => "sketch",
                NdvMethod::Sampled => "sampled",
                NdvMethod::Partitions => "partitions",
                _ => "reported",
            },
            rate: ndv.rate,
            counted_rows: ndv.counted_rows,
        },
        nulls: stats.nulls,
        total_size: stats.total_size,
        correlation: stats.correlation,
        min: known.iter().copied().min().map(text),
        max: known.iter().copied().max().map(text),
        top_n,
        buckets: stats.histogram.buckets().enumerate().map(bucket).collect(),
        axis: axis(schema, item),
    }
}

fn axis(schema: &TableSchema, item: Item) -> Option<Axis> {
    let offset = match item {
        Item::Column(offset) => offset,
        Item::Index(offset) => match schema.indexes()[offset].parts() {
            [only] => only.column(),
            _ => return None,
        },
    };
    Axis::of(schema.columns()[offset].sql_type())
}

fn definition(schema: &TableSchema, item: Item) -> String {
    let part = |part: &datum::IndexPart| {
        let name = schema.columns()[part.column()].name();
        part.prefix().map_or_else(|| name.to_string(), |length| format!("{name}({length})"))
    };
    match item {
        Item::Column(offset) => schema.columns()[offset].sql_type().to_string(),
        Item::Index(offset) => {
            format!("({})", schema.indexes()[offset].parts().iter().map(part).collect::<Vec<_>>().join(", "))
        }
    }
}

/// A key of `item` as MySQL would print its value, or in hexadecimal if it cannot be read.
pub(crate) fn value_text(schema: &TableSchema, item: Item, key: &[u8]) -> String {
    let column_text = |offset: usize, key: &[u8]| {
        let sql_type = schema.columns()[offset].sql_type();
        sql_type.read_key(key).ok().map(|value| sql_type.format(&value))
    };
    let readable = match item {
        Item::Column(offset) => column_text(offset, key),
        Item::Index(offset) => {
            let mut rest = key;
            let member = |part: &datum::IndexPart| {
                let member;
                (member, rest) = codec::split_datum(rest).ok()?;
                column_text(part.column(), member)
            };
            let members: Option<Vec<String>> = schema.indexes()[offset].parts().iter().map(member).collect();
            members.map(|members| {
                if members.len() == 1 { members.concat() } else { format!("({})", members.join(", ")) }
            })
        }
    };
    readable.unwrap_or_else(|| format!("0x{}", datum::key::to_hex(key)))
}
