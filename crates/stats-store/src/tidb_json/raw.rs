//! A dump as it is written, before any schema gives its bytes a meaning.
//!
//! Go leaves out empty values or writes them as `null`, so nearly everything is optional. Buckets
//! are moved into flat buffers as each histogram ends, which keeps a dump of thousands of
//! partitions to a fraction of its size as text.

use std::fmt;
use std::marker::PhantomData;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use stats_builder::{Bucket, Histogram, TopN};

#[derive(Deserialize)]
#[serde(expecting = "an object with the statistics of a table")]
pub(super) struct Table {
    pub(super) database_name: Option<String>,
    pub(super) table_name: Option<String>,
    pub(super) columns: Option<Named<Item>>,
    pub(super) indices: Option<Named<Item>>,
    pub(super) count: Option<u64>,
    pub(super) modify_count: Option<u64>,
    pub(super) partitions: Option<Named<Table>>,
    pub(super) ext_stats: Option<Vec<serde::de::IgnoredAny>>,
}

#[derive(Deserialize)]
#[serde(expecting = "an object with the statistics of a column or index")]
pub(super) struct Item {
    pub(super) histogram: Distribution,
    pub(super) cm_sketch: Option<Sketch>,
    pub(super) fm_sketch: Option<super::fm_sketches::Sketch>,
    pub(super) last_update_version: Option<u64>,
    pub(super) null_count: Option<u64>,
    pub(super) tot_col_size: Option<u64>,
    pub(super) correlation: Option<f64>,
    pub(super) stats_ver: Option<u64>,
}

#[derive(Deserialize)]
#[serde(expecting = "a histogram")]
pub(super) struct Distribution {
    pub(super) ndv: Option<u64>,
    #[serde(default, deserialize_with = "buckets")]
    pub(super) buckets: Histogram,
}

#[derive(Default, Deserialize)]
#[serde(expecting = "a sketch")]
pub(super) struct Sketch {
    pub(super) rows: Option<Vec<SketchRow>>,
    #[serde(default, deserialize_with = "top_n")]
    pub(super) top_n: TopN,
    pub(super) default_value: Option<u64>,
}

#[derive(Deserialize)]
#[serde(expecting = "a row of counters")]
pub(super) struct SketchRow {
    pub(super) counters: Vec<u32>,
}

fn buckets<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Histogram, D::Error> {
    #[derive(Deserialize)]
    #[serde(expecting = "a bucket")]
    struct Entry {
        count: u64,
        #[serde(default, deserialize_with = "base64")]
        lower_bound: Vec<u8>,
        #[serde(default, deserialize_with = "base64")]
        upper_bound: Vec<u8>,
        repeats: Option<u64>,
        ndv: Option<u64>,
    }
    let entries = Option::<Vec<Entry>>::deserialize(deserializer)?.unwrap_or_default();
    let buckets = entries.iter().map(|entry| {
        Bucket::new(&entry.lower_bound, &entry.upper_bound, entry.count, entry.repeats.unwrap_or(0))
            .with_ndv(entry.ndv.unwrap_or(0))
    });
    Ok(buckets.collect())
}

fn top_n<'de, D: Deserializer<'de>>(deserializer: D) -> Result<TopN, D::Error> {
    #[derive(Deserialize)]
    #[serde(expecting = "a TopN entry")]
    struct Entry {
        #[serde(default, deserialize_with = "base64")]
        data: Vec<u8>,
        count: u64,
    }
    let entries = Option::<Vec<Entry>>::deserialize(deserializer)?.unwrap_or_default();
    Ok(entries.into_iter().map(|entry| (entry.data, entry.count)).collect())
}

fn base64<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    let text = Option::<String>::deserialize(deserializer)?.unwrap_or_default();
    STANDARD.decode(text).map_err(|error| D::Error::custom(format_args!("a value is not base64 ({error})")))
}

/// The entries of a JSON object in their order, less those that are `null`. An error inside an
/// entry is given the entry's name.
pub(super) struct Named<T>(pub(super) Vec<(String, T)>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Named<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(NamedVisitor(PhantomData))
    }
}

struct NamedVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for NamedVisitor<T> {
    type Value = Named<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object of statistics by name")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Named<T>, A::Error> {
        let mut entries = Vec::new();
        while let Some(name) = map.next_key::<String>()? {
            let value: Option<T> =
                map.next_value().map_err(|error| A::Error::custom(format_args!("in {name:?}: {error}")))?;
            entries.extend(value.map(|value| (name, value)));
        }
        Ok(Named(entries))
    }
}
