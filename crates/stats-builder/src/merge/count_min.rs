//! Merges the TopN lists and Count-Min sketches of version 1. Each row is counted in one of the two,
//! and once more in the histogram.

use std::cmp::Reverse;

use datum::TableSchema;
use sketches::CountMin;

use crate::{Item, ItemStats, TopN};

pub(super) fn merge(
    schema: &TableSchema,
    item: Item,
    partitions: &[ItemStats],
    ndv: u64,
    limit: usize,
) -> (TopN, Option<CountMin>) {
    let filled = || partitions.iter().filter(|stats| !stats.histogram.is_empty());
    let mut sketch = if filled().next().is_some() { sum(filled()) } else { sum(partitions.iter()) };
    let mut listed: Vec<(&[u8], u64)> = partitions.iter().flat_map(|stats| stats.top_n.iter()).collect();
    listed.sort_unstable();
    let filled = filled().count();

    let mut candidates = Vec::new();
    for entries in listed.chunk_by(|a, b| a.0 == b.0) {
        let (key, rows) = (entries[0].0, entries.iter().map(|entry| entry.1).fold(0, u64::saturating_add));
        let input = item.count_min_input(schema, key).ok();
        // The partitions that do not list the value have its rows in their sketches.
        let unlisted = sketch.as_ref().zip(input.as_ref()).filter(|_| entries.len() < filled);
        let unlisted = unlisted.map_or(0, |(sketch, input)| sketch.estimate(input));
        candidates.push((Reverse(rows.saturating_add(unlisted)), key, input, unlisted));
    }
    candidates.sort_unstable();

    if let Some(sketch) = &mut sketch {
        for (place, (Reverse(rows), _, input, unlisted)) in candidates.iter().enumerate() {
            match input {
                Some(input) if place < limit => sketch.remove(input, *unlisted),
                Some(input) => sketch.insert(input, rows - unlisted),
                None => {}
            }
        }
    }
    let top_n: TopN = candidates.iter().take(limit).map(|&(Reverse(rows), key, ..)| (key, rows)).collect();
    if let Some(sketch) = &mut sketch {
        crate::version1::set_default_count(sketch, ndv, &top_n);
    }
    (top_n, sketch)
}

/// The sum of the partitions' sketches. `None` unless all have one of the same shape, since a sum that
/// lacks rows would give estimates that are too low.
fn sum<'a>(mut partitions: impl Iterator<Item = &'a ItemStats>) -> Option<CountMin> {
    let mut sum = partitions.next()?.count_min.clone()?;
    sum.set_default_count(0);
    for stats in partitions {
        sum.merge(stats.count_min.as_ref()?).ok()?;
    }
    Some(sum)
}
