//! Statistics from the scans of version 1: a reservoir per column, and sorted keys per index.
//!
//! In version 1 the TopN list is used only for equality. Its rows are taken out of the Count-Min sketch
//! but stay in the histogram. Version 2 reads keys in the same way for multi-valued indexes.

use std::cmp::Reverse;

use datum::{DatumError, SqlType, Storage, TableSchema, codec};
use sketches::{ByteList, ColumnSummary, CountMin, KeySummary, SketchError, SortedHistogram};

use crate::build::{Runs, sampled_histogram};
use crate::{Bucket, BuildError, BuildOptions, Histogram, Item, ItemStats, Ndv, StatsVersion, TopN};

/// Builds the version-1 statistics of the column at `offset`, from a summary whose sample is trimmed
/// and in row order.
///
/// As in TiDB, the TopN list may have up to twice the values asked for, if the extra ones come close.
///
/// # Panics
/// If `schema` has no such column.
pub fn build_column(
    schema: &TableSchema,
    offset: usize,
    summary: &ColumnSummary,
    options: &BuildOptions,
) -> Result<ItemStats, BuildError> {
    let (item, sql_type, slot) = (Item::Column(offset), schema.columns()[offset].sql_type(), &summary.slot);
    let failed = |source| BuildError::Value { name: item.name(schema).into(), source };
    let values = summary.sample.columns().first().ok_or(BuildError::Shape)?;
    let runs = Runs::of(&keys_of(values, sql_type).map_err(failed)?);
    let rows = slot.counted_rows.saturating_sub(slot.nulls);

    let mut stats = ItemStats {
        version: StatsVersion::V1,
        ndv: crate::build::estimate_ndv(slot, slot.counted_rows, rows, runs.len() as u64, false),
        nulls: slot.nulls,
        total_size: slot.total_size,
        correlation: runs.correlation,
        count_min: summary.count_min.clone(),
        ..ItemStats::default()
    };
    if runs.sampled > 0 && sql_type.is_ordered() {
        stats.histogram =
            sampled_histogram(&runs, &runs.counts, rows, stats.ndv.value, options.buckets.max(1));
        let frequent = frequent_runs(&runs.counts, options.top_n).into_iter().map(|run| runs.keys.get(run));
        stats.top_n = extract(frequent, stats.count_min.as_mut(), schema, item).map_err(failed)?;
    }
    if let Some(sketch) = &mut stats.count_min {
        set_default_count(sketch, stats.ndv.value, &stats.top_n);
    }
    Ok(stats)
}

/// Builds the statistics of an index, or of an integer clustered key, from all its keys but the
/// `nulls`. The TopN list is chosen from the keys that the regions found frequent.
pub fn build_from_keys(
    item: Item,
    summary: &KeySummary,
    nulls: u64,
    version: StatsVersion,
    options: &BuildOptions,
) -> Result<ItemStats, BuildError> {
    let sorted = merge_histograms(summary.histograms.clone(), options.buckets)?;
    let ndv = Ndv::exact(sorted.ndv(), sorted.rows().saturating_add(nulls));
    let mut stats = ItemStats { version, ndv, nulls, ..ItemStats::default() };
    if let Some((first, last)) = sorted.buckets().first().zip(sorted.buckets().last()) {
        stats.extremes.include(&first.lower);
        stats.extremes.include(&last.upper);
    }
    if let Item::Column(_) = item {
        // The rows are stored in the order of this key, whose values take 8 bytes.
        (stats.correlation, stats.total_size) =
            (sorted.rows().min(1) as f64, sorted.rows().saturating_mul(8));
    }

    let is_complete = version == StatsVersion::V2 && sorted.ndv() <= options.top_n as u64;
    let frequent: TopN = summary.frequent.iter().map(|(key, rows)| (key, *rows)).collect();
    let listed = most_frequent(frequent.iter().filter(|(_, rows)| is_complete || *rows > 1), options.top_n);
    if version == StatsVersion::V2 {
        (stats.top_n, stats.histogram) = split_off(&sorted, &listed);
        return Ok(stats);
    }
    (stats.histogram, stats.count_min) = (split_off(&sorted, &TopN::default()).1, summary.count_min.clone());
    if let Some(sketch) = &mut stats.count_min {
        // The regions took all their TopN candidates out of the sketch, so those that were not chosen
        // go back in.
        let losers = frequent.iter().filter(|(key, _)| listed.get(key).is_none());
        losers.for_each(|(key, rows)| sketch.insert(key, rows));
        set_default_count(sketch, stats.ndv.value, &listed);
    }
    Ok(ItemStats { top_n: listed, ..stats })
}

/// Joins the histograms of an index's regions, given in any order, into at most `buckets`.
///
/// TiDB appends them one by one, which doubles the first bucket again and again once regions are
/// smaller than buckets. Here neighbours are joined in rounds, so that both sides are of like size.
pub fn merge_histograms(
    mut regions: Vec<SortedHistogram>,
    buckets: usize,
) -> Result<SortedHistogram, BuildError> {
    fn range(histogram: &SortedHistogram) -> Option<(&[u8], &[u8])> {
        Some((&histogram.buckets().first()?.lower, &histogram.buckets().last()?.upper))
    }
    regions.retain(|region| region.rows() > 0);
    regions.sort_by(|a, b| range(a).cmp(&range(b)));
    if regions
        .windows(2)
        .any(|pair| range(&pair[0]).map(|(_, end)| end) > range(&pair[1]).map(|(start, _)| start))
    {
        return Err(SketchError::Malformed("the keys of two regions of an index overlap").into());
    }
    while regions.len() > 1 {
        let mut unjoined = std::mem::take(&mut regions).into_iter();
        while let Some(mut left) = unjoined.next() {
            unjoined.next().map_or(Ok(()), |right| left.append(right))?;
            regions.push(left);
        }
    }
    let mut merged = SortedHistogram::new(buckets);
    regions.pop().map_or(Ok(()), |all| merged.append(all))?;
    Ok(merged)
}

/// Sets TiDB's estimate for a value whose count cannot be told from collisions: the mean rows of the
/// values outside `top_n`.
pub(crate) fn set_default_count(sketch: &mut CountMin, ndv: u64, top_n: &TopN) {
    sketch.set_default_count(sketch.total() / ndv.saturating_sub(top_n.len() as u64).max(1));
}

fn keys_of(values: &ByteList, sql_type: &SqlType) -> Result<ByteList, DatumError> {
    let mut keys = ByteList::new();
    for value in values.iter().filter(|value| !datum::is_overlong(value)) {
        keys.push_with(|key| match (sql_type.storage(), value) {
            // This is a sort key already, and a second pass through the collation would change it.
            (Storage::String(_), [codec::COMPACT_BYTES, rest @ ..]) => {
                let mut sort_key = rest;
                codec::split_datum(value)?;
                codec::read_varint(&mut sort_key)?;
                codec::write_string_key(sort_key, key);
                Ok(())
            }
            _ => sql_type.cell_to_key(value, key),
        })?;
    }
    Ok(keys)
}

/// Chooses TopN values as TiDB does, among those that were sampled at least twice. It takes the `limit`
/// most frequent, and up to `limit` more that have at least two thirds of the last one's count. The
/// most frequent come first.
fn frequent_runs(counts: &[u32], limit: usize) -> Vec<usize> {
    let mut runs: Vec<usize> = (0..counts.len()).filter(|&run| counts[run] > 1).collect();
    runs.sort_by_key(|&run| Reverse(counts[run]));
    runs.truncate(limit.saturating_mul(2));
    if runs.len() > limit {
        let last = u64::from(counts[runs[limit - 1]]);
        runs.retain(|&run| 3 * u64::from(counts[run]) >= 2 * last);
    }
    runs
}

/// Makes a TopN list of `keys`. Each one's rows are removed from the sketch before the next is
/// estimated, so that they do not inflate it.
fn extract<'a>(
    keys: impl Iterator<Item = &'a [u8]>,
    sketch: Option<&mut CountMin>,
    schema: &TableSchema,
    item: Item,
) -> Result<TopN, DatumError> {
    let Some(sketch) = sketch else { return Ok(TopN::default()) };
    let mut entries = Vec::new();
    for key in keys {
        let input = item.count_min_input(schema, key)?;
        let rows = sketch.estimate(&input);
        sketch.remove(&input, rows);
        entries.extend((rows > 0).then_some((key, rows)));
    }
    Ok(entries.into_iter().collect())
}

fn most_frequent<'a>(entries: impl Iterator<Item = (&'a [u8], u64)>, limit: usize) -> TopN {
    let mut entries: Vec<_> = entries.collect();
    // Ties go to the greater key, as they did in the regions.
    entries.sort_unstable_by_key(|&(key, rows)| Reverse((rows, key)));
    entries.into_iter().take(limit).collect()
}

/// Takes the rows of the `listed` keys out of their buckets, and drops the buckets that this empties.
fn split_off(sorted: &SortedHistogram, listed: &TopN) -> (TopN, Histogram) {
    let (mut taken, mut histogram) = (Vec::new(), Histogram::default());
    let (mut listed, mut before) = (listed.iter().peekable(), 0);
    for bucket in sorted.buckets() {
        let (mut inside, mut repeat) = (bucket.cumulative - before - bucket.repeat, bucket.repeat);
        before = bucket.cumulative;
        while let Some((key, rows)) = listed.next_if(|(key, _)| **key <= *bucket.upper) {
            // For an upper bound, the bucket's repeat count is better. It includes the regions in which
            // the key was too rare to be listed.
            let rows = if *key == *bucket.upper { std::mem::take(&mut repeat) } else { rows.min(inside) };
            inside -= if *key == *bucket.upper { 0 } else { rows };
            taken.extend((rows > 0).then_some((key, rows)));
        }
        if inside + repeat > 0 {
            let lower = if inside == 0 { &bucket.upper } else { &bucket.lower };
            histogram.push(Bucket::new(lower, &bucket.upper, histogram.rows() + inside + repeat, repeat));
        }
    }
    (taken.into_iter().collect(), histogram)
}

#[cfg(test)]
mod tests;
