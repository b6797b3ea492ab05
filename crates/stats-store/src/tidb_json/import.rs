//! Reading TiDB's JSON into statistics that an estimator can trust.
//!
//! TiDB's own loader checks only that column bounds parse, so a wrong dump loads and then
//! misestimates. Here everything is checked, and tolerated only where TiDB itself writes it.

use std::collections::{HashMap, HashSet};
use std::io::{BufRead, BufReader, Read};

use datum::{Collation, SqlType, TableSchema};
use sketches::{ByteList, CountMin};
use stats_builder::{Bucket, Histogram, Item, ItemStats, Ndv, Origin, StatsVersion, TableStats, TopN};

use super::bits::BitForm;
use super::fm_sketches::{DumpedSketches, Sketches};
use super::values::Values;
use super::{GLOBAL, fold, plain_text, raw};
use crate::{Result, StoreError, describe};

/// The content of a dump.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Dump {
    /// The schema that it was read under. A column whose keys proved to be plain text is `utf8mb4_bin` in it.
    pub schema: TableSchema,
    /// The database that the dump names, or an empty string.
    pub database: String,
    /// The statistics of the whole table. The dump of a partitioned table may lack them.
    pub global: Option<TableStats>,
    /// The statistics of the partitions, in the order and spelling of the schema if it lists them.
    pub partitions: Vec<(String, TableStats)>,
    /// What was skipped, missing or corrected, for the user to read.
    pub notices: Vec<String>,
    /// The FM sketches of the partitions.
    #[doc(hidden)]
    pub sketches: DumpedSketches,
}

/// Reads a dump of version 1 or 2. Returns `None` for `null`, which TiDB writes for a table without
/// statistics.
///
/// A dump holds no types, so `schema_for` is asked for the schema of the table that it names.
pub fn import(
    reader: impl Read,
    schema_for: impl FnOnce(&str) -> Result<TableSchema, String>,
) -> Result<Option<Dump>> {
    import_qualified(reader, |_, table| schema_for(table))
}

/// [`import`] that gives `schema_for` the dump's database, which may be empty, as well as its table.
#[doc(hidden)]
pub fn import_qualified(
    reader: impl Read,
    schema_for: impl FnOnce(&str, &str) -> Result<TableSchema, String>,
) -> Result<Option<Dump>> {
    let table = parse(reader).map_err(StoreError::Import)?;
    table.map(|table| convert(table, schema_for)).transpose().map_err(StoreError::Import)
}

fn parse(reader: impl Read) -> Result<Option<raw::Table>, String> {
    const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
    let mut reader = BufReader::with_capacity(64 << 10, reader);
    match reader.fill_buf().map_err(|error| error.to_string())? {
        [] => return Err("the file is empty".to_owned()),
        [0x1f, 0x8b, ..] | [b'P', b'K', ..] => {
            return Err("the file is compressed; unpack it first".to_owned());
        }
        start if start.starts_with(BYTE_ORDER_MARK) => reader.consume(BYTE_ORDER_MARK.len()),
        _ => {}
    }
    serde_json::from_reader(reader).map_err(|error| format!("not a valid dump: {error}"))
}

fn convert(
    mut table: raw::Table,
    schema_for: impl FnOnce(&str, &str) -> Result<TableSchema, String>,
) -> Result<Dump, String> {
    let name = table.table_name.take().ok_or("not a valid dump: it has no \"table_name\"")?;
    let database = table.database_name.take().unwrap_or_default();
    let mut schema = schema_for(&database, &name)?;
    let plain_columns = plain_text::columns(&schema, &table);
    for &offset in &plain_columns {
        schema = schema.with_collation(offset, Collation::Utf8mb4Bin);
    }
    let mut importer = Importer::new(&schema);
    for offset in plain_columns {
        importer.notice(format!(
            "the keys of {} are plain text, as from a cluster without new collations, so it is compared by \
             its bytes (utf8mb4_bin)",
            describe(Item::Column(offset), &schema)
        ));
    }
    let (global, partitions) = match table.partitions.take() {
        Some(raw::Named(entries)) if !entries.is_empty() => importer.partitions(entries)?,
        _ => (Some(importer.table(table)?.0), Vec::new()),
    };
    let Importer { notices, sketches, .. } = importer;
    Ok(Dump { schema, database, global, partitions, notices, sketches })
}

type Partitions = Vec<(String, TableStats)>;

struct Importer<'a> {
    schema: &'a TableSchema,
    columns: HashMap<String, Item>,
    indexes: HashMap<String, Item>,
    notices: Vec<String>,
    noticed: HashSet<String>,
    sketches: DumpedSketches,
}

impl<'a> Importer<'a> {
    fn new(schema: &'a TableSchema) -> Self {
        let named = Item::all(schema).map(|item| (fold(item.name(schema)), item));
        let (columns, indexes) = named.partition(|(_, item)| matches!(item, Item::Column(_)));
        let (notices, noticed, sketches) = Default::default();
        Self { schema, columns, indexes, notices, noticed, sketches }
    }

    /// Notes something once, however many partitions show it.
    fn notice(&mut self, text: String) {
        if self.noticed.insert(text.clone()) {
            self.notices.push(text);
        }
    }

    fn partitions(
        &mut self,
        entries: Vec<(String, raw::Table)>,
    ) -> Result<(Option<TableStats>, Partitions), String> {
        let listed = self.schema.partitioning().map(|partitioning| partitioning.names());
        let offsets: HashMap<String, usize> =
            listed.unwrap_or_default().iter().map(|name| fold(name)).zip(0..).collect();
        let (mut global, mut partitions, mut seen) = (None, Vec::new(), HashSet::new());
        for (name, table) in entries {
            let folded = fold(&name);
            if !seen.insert(folded.clone()) {
                return Err(format!("partition {name:?} appears twice"));
            }
            if folded == GLOBAL {
                global = Some(self.table(table).map_err(|error| format!("global statistics, {error}"))?.0);
                continue;
            }
            let (offset, name) = match (listed, offsets.get(&folded)) {
                (None, _) => (partitions.len(), name),
                (Some(names), Some(&offset)) => (offset, names[offset].clone()),
                (Some(_), None) => {
                    self.notice(format!("skipped partition {name:?}, which the schema does not have"));
                    continue;
                }
            };
            let (stats, sketches) =
                self.table(table).map_err(|error| format!("partition {name:?}, {error}"))?;
            self.sketches.0.push((name.clone(), sketches));
            partitions.push((offset, (name, stats)));
        }
        for name in listed.unwrap_or_default().iter().filter(|name| !seen.contains(&fold(name))) {
            self.notice(format!("the dump has no statistics for partition {name:?}"));
        }
        if global.is_none() {
            self.notice("the dump has no global statistics".to_owned());
        }
        partitions.sort_by_key(|(offset, _)| *offset);
        Ok((global, partitions.into_iter().map(|(_, partition)| partition).collect()))
    }

    fn table(&mut self, table: raw::Table) -> Result<(TableStats, Sketches), String> {
        let mut stats = TableStats::new(self.schema, table.count.ok_or("\"count\" is missing")?);
        stats.modified_rows = table.modify_count.unwrap_or(0);
        if table.ext_stats.is_some_and(|list| !list.is_empty()) {
            self.notice("skipped the extended statistics".to_owned());
        }
        let (mut seen, mut sketches) = (HashSet::new(), Sketches::new());
        for (is_column, entries) in [(true, table.columns), (false, table.indices)] {
            for (name, mut entry) in entries.into_iter().flat_map(|named| named.0) {
                let (noun, known) =
                    if is_column { ("column", &self.columns) } else { ("index", &self.indexes) };
                let Some(&item) = known.get(&fold(&name)) else {
                    self.notice(format!("skipped {noun} {name:?}, which the schema does not have"));
                    continue;
                };
                if matches!(item, Item::Column(offset) if self.schema.columns()[offset].why_left_out().is_some())
                {
                    continue;
                }
                sketches.extend(entry.fm_sketch.take().map(|sketch| (item, sketch)));
                let found =
                    if seen.insert(item) { self.item(item, entry) } else { Err("it appears twice".into()) };
                if let Some(found) =
                    found.map_err(|error| format!("{}: {error}", describe(item, self.schema)))?
                {
                    stats.set(item, found);
                }
            }
        }
        Ok((stats, sketches))
    }

    /// `None` for the placeholder that TiDB writes where nothing was analyzed.
    fn item(&mut self, item: Item, entry: raw::Item) -> Result<Option<ItemStats>, String> {
        let (ndv, buckets) = (entry.histogram.ndv.unwrap_or(0), entry.histogram.buckets);
        let sketch = entry.cm_sketch.unwrap_or_default();
        let has_values = !buckets.is_empty() || !sketch.top_n.is_empty();
        let mut stats = ItemStats::default();
        stats.origin = Origin::Import;
        stats.ndv = Ndv::reported(ndv);
        stats.nulls = entry.null_count.unwrap_or(0);
        stats.total_size = entry.tot_col_size.unwrap_or(0);
        stats.correlation = entry.correlation.unwrap_or(0.0);
        stats.version = match entry.stats_ver.unwrap_or(0) {
            0 if ndv == 0 && stats.nulls == 0 && !has_values => return Ok(None),
            0 | 1 => StatsVersion::V1,
            2 => StatsVersion::V2,
            other => return Err(format!("statistics version {other} is not known")),
        };
        stats.count_min = count_min(sketch.rows.unwrap_or_default(), sketch.default_value.unwrap_or(0))?;
        let name = describe(item, self.schema);
        if matches!(item, Item::Column(offset) if !self.schema.columns()[offset].sql_type().is_ordered()) {
            if has_values {
                self.notice(format!("skipped the values of {name}, as JSON keys have no order"));
            }
            return Ok(Some(stats));
        }
        let mut values = Values::new(self.schema, item, stats.version);
        values.has_text_bits = self.has_text_bits(item, &buckets, entry.last_update_version);
        stats.top_n = top_n(&values, &sketch.top_n)?;
        stats.histogram = histogram(&values, &buckets)?;
        if stats.histogram.buckets().zip(buckets.buckets()).any(|(kept, given)| kept.repeat != given.repeat) {
            self.notice(format!("lowered repeats of {name} that exceeded the rows of their buckets"));
        }
        Ok(Some(stats))
    }

    fn has_text_bits(&mut self, item: Item, buckets: &Histogram, stamp: Option<u64>) -> bool {
        let Item::Column(offset) = item else { return false };
        let SqlType::Bit { bits } = *self.schema.columns()[offset].sql_type() else { return false };
        match BitForm::of(buckets, bits) {
            BitForm::Bytes => false,
            BitForm::Text => true,
            // Only our own exports, which hold bytes, have the version stamp 0.
            BitForm::Either if stamp == Some(0) => false,
            BitForm::Either => {
                let name = describe(item, self.schema);
                self.notice(format!("read the bounds of {name} as decimal text, though they could be bytes"));
                true
            }
        }
    }
}

fn count_min(rows: Vec<raw::SketchRow>, default_count: u64) -> Result<Option<CountMin>, String> {
    let Some(width) = rows.first().map(|row| row.counters.len()) else { return Ok(None) };
    if rows.iter().any(|row| row.counters.len() != width) {
        return Err("the rows of the Count-Min sketch differ in length".to_owned());
    }
    let counters = rows.into_iter().flat_map(|row| row.counters).collect();
    CountMin::from_counters(width, counters, default_count).map(Some).map_err(|error| error.to_string())
}

fn top_n(values: &Values<'_>, dumped: &TopN) -> Result<TopN, String> {
    let mut keys = ByteList::new();
    for (data, _) in dumped.iter() {
        keys.push_with(|out| values.load_top_n(data, out))
            .map_err(|error| format!("a TopN value: {error}"))?;
    }
    Ok(keys.iter().zip(dumped.iter().map(|(_, count)| count)).collect())
}

fn histogram(values: &Values<'_>, dumped: &Histogram) -> Result<Histogram, String> {
    let mut histogram = Histogram::default();
    let (mut lower, mut upper) = (Vec::new(), Vec::new());
    for (number, bucket) in (1..).zip(dumped.buckets()) {
        for (side, bound, key) in [("lower", bucket.lower, &mut lower), ("upper", bucket.upper, &mut upper)] {
            key.clear();
            values
                .load_bound(bound, key)
                .map_err(|error| format!("the {side} bound of bucket {number}: {error}"))?;
        }
        if lower > upper {
            return Err(format!("the lower bound of bucket {number} is above its upper bound"));
        }
        // TiDB's merge of partitions starts a bucket at the very bound where the last one ended.
        if histogram.buckets().next_back().is_some_and(|last| last.upper > lower.as_slice()) {
            return Err(format!("bucket {number} begins below the end of the bucket before it"));
        }
        let Some(rows) = bucket.cumulative.checked_sub(histogram.rows()) else {
            return Err(format!("the count of bucket {number} falls, though counts are cumulative"));
        };
        // TiDB's merge of partitions also adds up estimates for the repeat count, which can exceed the
        // rows of the bucket.
        histogram.push(
            Bucket::new(&lower, &upper, bucket.cumulative, bucket.repeat.min(rows)).with_ndv(bucket.ndv),
        );
    }
    Ok(histogram)
}
