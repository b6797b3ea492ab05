//! Writing TiDB's JSON, one table or partition at a time, with the keys in TiDB's order.

use std::borrow::Borrow;
use std::collections::HashSet;
use std::io::{self, BufWriter, Write};
use std::sync::Arc;

use base64::display::Base64Display;
use base64::engine::general_purpose::STANDARD;
use datum::TableSchema;
use sketches::ByteList;
use stats_builder::{Item, ItemStats, StatsVersion, TableStats};

use super::fm_sketches::{self, Sketch, Sketches};
use super::values::Values;
use super::{GLOBAL, fold};
use crate::{Result, Snapshot, StoreError, describe, describe_scope};

/// Writes the statistics of a stored table. Memory holds one partition at a time.
///
/// `database` defaults to the schema's, or else to `test`. Partitions without statistics are left
/// out. Equal statistics give equal bytes, and no sample is written.
pub fn export(snapshot: &Snapshot, table: &str, database: Option<&str>, out: &mut dyn Write) -> Result<()> {
    export_with_warnings(snapshot, table, database, out).map(drop)
}

/// [`export`], which also says what TiDB will miss in the result.
#[doc(hidden)]
pub fn export_with_warnings(
    snapshot: &Snapshot,
    table: &str,
    database: Option<&str>,
    out: &mut dyn Write,
) -> Result<Vec<String>> {
    let record = snapshot.table(table)?.ok_or_else(|| StoreError::UnknownTable(table.to_owned()))?;
    let partitions = snapshot.partitions(table)?;
    let global = snapshot.stats(table, None)?;
    if global.is_none() && !partitions.iter().any(|partition| partition.has_stats) {
        let reason = "it has no statistics".to_owned();
        return Err(StoreError::Invalid { place: describe_scope(table, None), reason });
    }
    let names: Vec<&str> = partitions.iter().map(|partition| partition.name.as_str()).collect();
    let mut out = BufWriter::with_capacity(64 << 10, out);
    let schema = Arc::new(record.schema);
    let masks = if names.is_empty() { Vec::new() } else { fm_sketches::table_masks(snapshot, table)? };
    let mut lacks_sketches = false;
    Writer::new(&schema, database, &mut out).document(global.as_ref(), &names, |at| {
        let Some(stats) = snapshot.stats(table, Some(names[at]))? else { return Ok(None) };
        let sketches = fm_sketches::of_partition(snapshot, &schema, names[at], &stats, &masks)?;
        lacks_sketches |=
            exported(&schema, &stats).any(|(item, it)| it.ndv.value > 0 && !sketches.contains_key(&item));
        Ok(Some((stats, sketches)))
    })?;
    out.flush().map_err(StoreError::Export)?;
    let warning = format!(
        "partitions of `{}` lack FM sketches of all their rows; after loading, have TiDB analyze the whole table \
         before any single partition, or its global NDVs will be too low",
        schema.name()
    );
    Ok(lacks_sketches.then_some(warning).into_iter().collect())
}

/// The columns and indexes that TiDB can use.
fn exported<'a>(
    schema: &'a TableSchema,
    stats: &'a TableStats,
) -> impl Iterator<Item = (Item, &'a ItemStats)> {
    Item::all(schema).filter_map(|item| Some((item, stats.get(item)?))).filter(|&(item, stats)| {
        // A hidden column stands for an index expression, under a name that TiDB need not share.
        let is_hidden = matches!(item, Item::Column(offset) if schema.columns()[offset].is_hidden());
        // TiDB takes an item's rows to be the sum of its TopN, buckets and NULLs, and scales that sum
        // to the table's rows. So it would estimate a column with neither TopN nor buckets, such as
        // JSON, to be all NULL.
        let hides_rows = stats.ndv.value > 0 && stats.top_n.is_empty() && stats.histogram.is_empty();
        !is_hidden && !hides_rows
    })
}

/// What [`export`] would write for a table with these statistics and no FM sketches. An unpartitioned one has no `partitions`.
pub fn to_string(
    schema: &TableSchema,
    database: Option<&str>,
    global: &TableStats,
    partitions: &[(String, TableStats)],
) -> Result<String> {
    let names: Vec<&str> = partitions.iter().map(|(name, _)| name.as_str()).collect();
    let mut out = Vec::new();
    Writer::new(schema, database, &mut out)
        .document(Some(global), &names, |at| Ok(Some((&partitions[at].1, Sketches::new()))))?;
    String::from_utf8(out).map_err(|error| StoreError::Export(io::Error::other(error)))
}

/// `write!` with this crate's error.
macro_rules! emit {
    ($writer:expr, $($format:tt)*) => {
        write!($writer.out, $($format)*).map_err(StoreError::Export)
    };
}

struct Writer<'a, W> {
    schema: &'a TableSchema,
    /// The members that open every table object.
    opening: String,
    out: W,
}

impl<'a, W: Write> Writer<'a, W> {
    fn new(schema: &'a TableSchema, database: Option<&str>, out: W) -> Self {
        let database = quoted(database.or(schema.database()).unwrap_or("test"));
        let table = quoted(&fold(schema.name()));
        let opening =
            format!(r#""is_historical_stats":false,"database_name":{database},"table_name":{table}"#);
        Self { schema, opening, out }
    }

    fn document<S: Borrow<TableStats>>(
        &mut self,
        global: Option<&TableStats>,
        partitions: &[&str],
        mut stats_of: impl FnMut(usize) -> Result<Option<(S, Sketches)>>,
    ) -> Result<()> {
        if let (Some(stats), []) = (global, partitions) {
            self.table(None, stats, &Sketches::new())?;
            return emit!(self, "\n");
        }
        let mut taken = HashSet::from([GLOBAL.to_owned()]);
        if let Some(name) = partitions.iter().find(|name| !taken.insert(fold(name))) {
            let place = describe_scope(self.schema.name(), Some(name));
            let reason =
                "in TiDB's JSON, that name stands for the whole table or another partition".to_owned();
            return Err(StoreError::Invalid { place, reason });
        }
        // TiDB reads only the top level if its table has no partitions, and ignores the top level otherwise.
        match global {
            Some(stats) => self.contents(None, stats, &Sketches::new())?,
            None => emit!(self, r#"{{{},"columns":null,"indices":null,"ext_stats":null,"#, self.opening)?,
        }
        emit!(self, r#""partitions":{{"#)?;
        let (mut comma, mut rows) = (Comma::default(), 0u64);
        for (at, name) in partitions.iter().enumerate() {
            if let Some((stats, sketches)) = stats_of(at)? {
                emit!(self, "{}\n{}:", comma.next(), quoted(&fold(name)))?;
                self.table(Some(name), stats.borrow(), &sketches)?;
                rows = rows.saturating_add(stats.borrow().rows);
            }
        }
        match global {
            Some(stats) => {
                emit!(self, "{}\n\"{GLOBAL}\":", comma.next())?;
                self.table(None, stats, &Sketches::new())?;
                emit!(self, "\n}},")?;
            }
            None => emit!(self, "\n}},\"count\":{},\"modify_count\":0,", signed(rows))?,
        }
        emit!(self, "\"version\":0}}\n")
    }

    fn table(&mut self, partition: Option<&str>, stats: &TableStats, sketches: &Sketches) -> Result<()> {
        self.contents(partition, stats, sketches)?;
        emit!(self, r#""partitions":null,"version":0}}"#)
    }

    /// A table object up to its `partitions`.
    fn contents(&mut self, partition: Option<&str>, stats: &TableStats, sketches: &Sketches) -> Result<()> {
        let (columns, indexes) =
            exported(self.schema, stats).partition(|(item, _)| matches!(item, Item::Column(_)));
        emit!(self, r#"{{{},"columns":"#, self.opening)?;
        self.items(partition, columns, sketches)?;
        emit!(self, r#","indices":"#)?;
        self.items(partition, indexes, sketches)?;
        let (rows, modified) = (signed(stats.rows), signed(stats.modified_rows));
        emit!(self, r#","ext_stats":null,"count":{rows},"modify_count":{modified},"#)
    }

    fn items(
        &mut self,
        partition: Option<&str>,
        items: Vec<(Item, &ItemStats)>,
        sketches: &Sketches,
    ) -> Result<()> {
        let schema = self.schema;
        let mut items: Vec<_> =
            items.into_iter().map(|(item, stats)| (fold(item.name(schema)), item, stats)).collect();
        items.sort_by(|a, b| a.0.cmp(&b.0));
        emit!(self, "{{")?;
        let mut comma = Comma::default();
        for (name, item, stats) in items {
            let (bounds, top_n) = dumped_values(schema, item, stats).map_err(|reason| {
                let place =
                    format!("{}, {}", describe_scope(schema.name(), partition), describe(item, schema));
                StoreError::Invalid { place, reason }
            })?;
            emit!(self, r#"{}{}:{{"histogram":"#, comma.next(), quoted(&name))?;
            self.histogram(stats, &bounds)?;
            emit!(self, r#","cm_sketch":"#)?;
            self.cm_sketch(stats, &top_n)?;
            self.fm_sketch(sketches.get(&item))?;
            self.scalars(item, stats)?;
        }
        emit!(self, "}}")
    }

    fn histogram(&mut self, stats: &ItemStats, bounds: &ByteList) -> Result<()> {
        emit!(self, r#"{{"ndv":{}"#, signed(stats.ndv.value))?;
        if !stats.histogram.is_empty() {
            emit!(self, r#","buckets":["#)?;
            let mut comma = Comma::default();
            for (at, bucket) in stats.histogram.buckets().enumerate() {
                let [lower, upper] =
                    [2 * at, 2 * at + 1].map(|at| Base64Display::new(bounds.get(at), &STANDARD));
                let [count, repeats, ndv] = [bucket.cumulative, bucket.repeat, bucket.ndv].map(signed);
                emit!(self, r#"{}{{"count":{count},"lower_bound":"{lower}","#, comma.next())?;
                emit!(self, r#""upper_bound":"{upper}","repeats":{repeats},"ndv":{ndv}}}"#)?;
            }
            emit!(self, "]")?;
        }
        emit!(self, "}}")
    }

    fn cm_sketch(&mut self, stats: &ItemStats, top_n: &ByteList) -> Result<()> {
        if stats.count_min.is_none() && top_n.is_empty() {
            return emit!(self, "null");
        }
        emit!(self, "{{")?;
        if let Some(sketch) = &stats.count_min {
            emit!(self, r#""rows":["#)?;
            let mut comma = Comma::default();
            for row in sketch.rows() {
                emit!(self, r#"{}{{"counters":"#, comma.next())?;
                serde_json::to_writer(&mut self.out, row)
                    .map_err(|error| StoreError::Export(error.into()))?;
                emit!(self, "}}")?;
            }
            emit!(self, "],")?;
        }
        if !top_n.is_empty() {
            emit!(self, r#""top_n":["#)?;
            let mut comma = Comma::default();
            for (data, (_, count)) in top_n.iter().zip(stats.top_n.iter()) {
                let data = Base64Display::new(data, &STANDARD);
                emit!(self, r#"{}{{"data":"{data}","count":{count}}}"#, comma.next())?;
            }
            emit!(self, "],")?;
        }
        emit!(
            self,
            r#""default_value":{}}}"#,
            stats.count_min.as_ref().map_or(0, |sketch| sketch.default_count())
        )
    }

    fn fm_sketch(&mut self, sketch: Option<&Sketch>) -> Result<()> {
        emit!(self, r#","fm_sketch":"#)?;
        serde_json::to_writer(&mut self.out, &sketch).map_err(|error| StoreError::Export(error.into()))
    }

    fn scalars(&mut self, item: Item, stats: &ItemStats) -> Result<()> {
        // TiDB keeps no size for an index.
        let size = if matches!(item, Item::Column(_)) { signed(stats.total_size) } else { 0 };
        let correlation = if stats.correlation.is_finite() { stats.correlation } else { 0.0 };
        let version = if stats.version == StatsVersion::V1 { 1 } else { 2 };
        emit!(self, r#","null_count":{},"tot_col_size":{size},"#, signed(stats.nulls))?;
        emit!(self, r#""last_update_version":0,"correlation":{correlation},"stats_ver":{version}}}"#)
    }
}

/// The bounds, two for each bucket, and the TopN values, as a dump spells them.
fn dumped_values(
    schema: &TableSchema,
    item: Item,
    stats: &ItemStats,
) -> Result<(ByteList, ByteList), String> {
    let values = Values::new(schema, item, stats.version);
    let (mut bounds, mut top_n) = (ByteList::new(), ByteList::new());
    for key in stats.histogram.buckets().flat_map(|bucket| [bucket.lower, bucket.upper]) {
        bounds.push_with(|out| values.dump_bound(key, out)).map_err(|error| format!("a bound: {error}"))?;
    }
    for (key, _) in stats.top_n.iter() {
        top_n
            .push_with(|out| values.dump_top_n(key, out))
            .map_err(|error| format!("a TopN value: {error}"))?;
    }
    Ok((bounds, top_n))
}

/// Yields nothing before the first entry of a list, and a comma before the others.
#[derive(Default)]
struct Comma(&'static str);

impl Comma {
    fn next(&mut self) -> &'static str {
        std::mem::replace(&mut self.0, ",")
    }
}

fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// TiDB reads counts as signed numbers.
fn signed(count: u64) -> i64 {
    count.try_into().unwrap_or(i64::MAX)
}
