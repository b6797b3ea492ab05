//! Bar charts in the terminal.

use super::text::{count, percent, shortened, table};
use crate::render::axis::Axis;
use crate::render::description::joined;
use crate::{BucketDescription, ValueCount};

const BAR_WIDTH: usize = 30;
const VALUE_WIDTH: usize = 32;

/// A bar that fills `share` of the full width, in eighths of a character. Any share above 0 is visible.
pub(super) fn bar(share: f64) -> String {
    const PARTS: [&str; 8] = ["", "▏", "▎", "▍", "▌", "▋", "▊", "▉"];
    let eighths = (share.clamp(0.0, 1.0) * (8 * BAR_WIDTH) as f64).ceil() as usize;
    "█".repeat(eighths / 8) + PARTS[eighths % 8]
}

/// The first `limit` values of a TopN list, in a table of `rows`.
pub(super) fn top_n(values: &[ValueCount], rows: u64, limit: usize) -> String {
    let most = values.iter().map(|entry| entry.rows).max().unwrap_or(0).max(1) as f64;
    let line = |entry: &ValueCount| {
        let share = percent(entry.rows as f64 / rows.max(1) as f64);
        [shortened(&entry.value, VALUE_WIDTH), count(entry.rows), share, bar(entry.rows as f64 / most)]
    };
    table(["value", ">rows", ">share", ""], values.iter().take(limit).map(line))
}

/// A histogram in at most `limit` lines.
///
/// Equi-depth buckets all have about the same rows, so a bar of rows would say nothing. Where the
/// bounds are numbers or dates, it shows rows per unit of width, which is the shape of the distribution.
pub(super) fn histogram(buckets: &[BucketDescription], axis: Option<Axis>, limit: usize) -> String {
    let ranges = joined(buckets, limit);
    let densities = axis.and_then(|axis| densities(axis, &ranges)).unwrap_or_default();
    let tallest = densities.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    let line = |(index, range): (usize, &BucketDescription)| {
        let bar = densities.get(index).map(|density| bar(density / tallest)).unwrap_or_default();
        [shortened(&range.lower, VALUE_WIDTH), shortened(&range.upper, VALUE_WIDTH), count(range.rows), bar]
    };
    let heading = if densities.is_empty() { "" } else { "density" };
    table(["from", "to", ">rows", heading], ranges.iter().enumerate().map(line))
}

/// The density of each range: its rows divided by the distance from its start to the start of the next range.
fn densities(axis: Axis, ranges: &[BucketDescription]) -> Option<Vec<f64>> {
    let end = axis.position(&ranges.last()?.upper).map(|last| last + axis.step());
    let starts = ranges.iter().map(|range| axis.position(&range.lower));
    let edges: Vec<f64> = starts.chain([end]).collect::<Option<_>>()?;
    let mut widths: Vec<f64> = edges.windows(2).map(|pair| pair[1] - pair[0]).collect();
    // A last range of one value has no width of its own.
    if let [.., before, last] = &mut widths[..]
        && ranges.last().is_some_and(|range| range.lower == range.upper)
    {
        *last = *before;
    }
    let density =
        |(range, width): (&BucketDescription, f64)| (width > 0.0).then(|| range.rows as f64 / width);
    ranges.iter().zip(widths).map(density).collect()
}
