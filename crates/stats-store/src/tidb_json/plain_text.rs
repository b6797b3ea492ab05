//! Detects dumps from clusters that run without TiDB's new collations. Those accept any `COLLATE`
//! clause but compare bytes, so their statistics hold plain text where the schema implies sort keys.

use std::collections::BTreeMap;

use datum::{Collation, SqlType, TableSchema, codec};

use super::{fold, raw};

/// What the keys of one column show.
#[derive(Default)]
struct Evidence {
    has_sort_key: bool,
    has_plain_text: bool,
    /// How far the dumped column sizes are from the sizes that the keys imply, if they are read as
    /// plain text and if they are read as sort keys.
    size_errors: (f64, f64),
}

impl Evidence {
    fn add(&mut self, collation: Collation, key: &[u8]) {
        let is_readable =
            |text: &str| !text.chars().any(|letter| letter.is_control() && !letter.is_whitespace());
        let Ok(text) = str::from_utf8(key) else {
            self.has_sort_key = true;
            return;
        };
        if collation.charset().starts_with("utf8") && key.len() % 2 == 1 {
            // Sort keys of these collations have two bytes for each weight, so a key of odd length is
            // plain text.
            self.has_plain_text = true;
        } else if !is_readable(text) {
            self.has_sort_key = true;
        } else if collation.sort_key(&collation.text_of_key(key), &mut Vec::new()) != key {
            self.has_plain_text = true;
        }
    }

    /// Compares the column's dumped size with both readings of its keys. That is needed because the
    /// sort keys of Han characters can look like text: that of 男 is `u7`.
    fn weigh_size(&mut self, collation: Collation, sql_type: &SqlType, entry: &raw::Item) {
        let Some(size @ 1..) = entry.tot_col_size else { return };
        let top_n = entry.cm_sketch.iter().flat_map(|sketch| sketch.top_n.iter());
        let top_n = top_n.filter_map(|(datum, rows)| Some((bare(sql_type, datum)?, rows)));
        let histogram = &entry.histogram.buckets;
        let buckets = histogram.buckets().enumerate().map(|(at, bucket)| {
            (bucket.upper.to_vec(), bucket.cumulative.saturating_sub(histogram.rows_before(at)))
        });
        let (mut as_plain, mut as_sort_keys) = (0.0, 0.0);
        for (key, rows) in top_n.chain(buckets) {
            // A value's size includes a byte for its length.
            as_plain += (key.len() + 1) as f64 * rows as f64;
            as_sort_keys += (collation.text_of_key(&key).len() + 1) as f64 * rows as f64;
        }
        self.size_errors.0 += (as_plain - size as f64).abs();
        self.size_errors.1 += (as_sort_keys - size as f64).abs();
    }
}

/// The offsets of the columns whose keys in `dump` are plain text, although their collation has sort keys.
pub(super) fn columns(schema: &TableSchema, dump: &raw::Table) -> Vec<usize> {
    let mut found = BTreeMap::new();
    let partitions = dump.partitions.iter().flat_map(|named| &named.0).map(|(_, table)| table);
    std::iter::once(dump).chain(partitions).for_each(|table| gather(schema, table, &mut found));
    // The setting applies to the whole cluster, so a column without clear evidence follows the other columns.
    let any_sorted = found.values().any(|it| it.has_sort_key);
    let any_plain = found.values().any(|it| it.has_plain_text && !it.has_sort_key);
    let is_plain = |it: &Evidence| match (it.has_sort_key, it.has_plain_text) {
        (true, _) => false,
        (false, true) => true,
        (false, false) => !any_sorted && (any_plain || it.size_errors.0 <= it.size_errors.1),
    };
    found.into_iter().filter(|(_, evidence)| is_plain(evidence)).map(|(offset, _)| offset).collect()
}

fn gather(schema: &TableSchema, table: &raw::Table, found: &mut BTreeMap<usize, Evidence>) {
    let weighted = |offset: usize| match schema.columns()[offset].sql_type() {
        sql_type @ SqlType::String { collation, .. } if !collation.is_byte_order() => {
            Some((sql_type, *collation))
        }
        _ => None,
    };
    let mut add = |offset: usize, collation: Collation, key: &[u8]| {
        // A key that is its own sort key is no evidence either way.
        if collation.sort_key(key, &mut Vec::new()) != key {
            found.entry(offset).or_default().add(collation, key);
        }
    };
    let mut sized = Vec::new();
    for (offset, column) in schema.columns().iter().enumerate() {
        let Some((sql_type, collation)) = weighted(offset) else { continue };
        let Some(entry) = entry(&table.columns, column.name()) else { continue };
        bounds(entry).for_each(|key| add(offset, collation, key));
        top_n(entry).filter_map(|datum| bare(sql_type, datum)).for_each(|key| add(offset, collation, &key));
        sized.push((offset, collation, sql_type, entry));
    }
    for index in schema.indexes() {
        let Some(entry) = entry(&table.indices, index.name()) else { continue };
        for mut key in bounds(entry).chain(top_n(entry)) {
            for part in index.parts() {
                let Ok((member, rest)) = codec::split_datum(key) else { break };
                if let Some((sql_type, collation)) = weighted(part.column()) {
                    bare(sql_type, member).inspect(|key| add(part.column(), collation, key));
                }
                key = rest;
            }
        }
    }
    for (offset, collation, sql_type, entry) in sized {
        if let Some(evidence) = found.get_mut(&offset).filter(|it| !it.has_sort_key) {
            evidence.weigh_size(collation, sql_type, entry);
        }
    }
}

fn entry<'a>(entries: &'a Option<raw::Named<raw::Item>>, name: &str) -> Option<&'a raw::Item> {
    let name = fold(name);
    entries.as_ref()?.0.iter().find(|(dumped, _)| fold(dumped) == name).map(|(_, entry)| entry)
}

fn bounds(entry: &raw::Item) -> impl Iterator<Item = &[u8]> {
    entry.histogram.buckets.buckets().flat_map(|bucket| [bucket.lower, bucket.upper])
}

fn top_n(entry: &raw::Item) -> impl Iterator<Item = &[u8]> {
    entry.cm_sketch.iter().flat_map(|sketch| sketch.top_n.iter().map(|(datum, _)| datum))
}

/// The bytes of a string datum.
fn bare(sql_type: &SqlType, datum: &[u8]) -> Option<Vec<u8>> {
    let mut key = Vec::new();
    (datum != [codec::NULL] && sql_type.key_to_hash_input(datum, &mut key).is_ok()).then_some(key)
}
