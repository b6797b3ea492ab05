//! Which rows of a source a part holds. Rows are numbered from 0 through the partitions in order.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// Some rows of a source.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Share {
    /// Ascending ranges that are not empty and do not touch.
    pub(super) rows: Vec<Range<u64>>,
    /// The shards among them, as (number, count).
    pub(super) shards: Vec<(u32, u32)>,
}

impl Share {
    /// The rows in any of `ranges`.
    pub(super) fn new(mut ranges: Vec<Range<u64>>) -> Self {
        ranges.sort_unstable_by_key(|range| range.start);
        let mut rows: Vec<Range<u64>> = Vec::new();
        for range in ranges.into_iter().filter(|range| !range.is_empty()) {
            match rows.last_mut() {
                Some(last) if range.start <= last.end => last.end = last.end.max(range.end),
                _ => rows.push(range),
            }
        }
        Self { rows, shards: Vec::new() }
    }

    /// Shard `number`, from 1, of `count` equal ones of `total` rows.
    pub(super) fn shard(number: u32, count: u32, total: u64) -> Self {
        Self { shards: vec![(number, count)], ..Self::new(vec![shard_rows(number, count, total)]) }
    }

    pub(super) fn is_valid(&self, total: u64) -> bool {
        Self::new(self.rows.clone()).rows == self.rows
            && self.rows.last().is_none_or(|last| last.end <= total)
            && self.shards.iter().all(|&(number, count)| (1..=count).contains(&number))
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.rows = Self::new([&self.rows[..], &other.rows].concat()).rows;
        self.shards.extend(&other.shards);
        self.shards.sort_unstable();
    }

    /// The rows that lie in `span`.
    pub(super) fn within(&self, span: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let candidates = self.rows[self.rows.partition_point(|range| range.end <= span.start)..].iter();
        candidates
            .map(move |range| range.start.max(span.start)..range.end.min(span.end))
            .take_while(|range| !range.is_empty())
    }

    /// The rows below `total` that are not held.
    pub(super) fn gaps(&self, total: u64) -> Vec<Range<u64>> {
        let starts = [0].into_iter().chain(self.rows.iter().map(|range| range.end));
        let ends = self.rows.iter().map(|range| range.start).chain([total]);
        starts.zip(ends).map(|(start, end)| start..end).filter(|gap| !gap.is_empty()).collect()
    }

    /// The ranges of shard numbers that are missing, and the total number of shards. `None` unless this share
    /// consists of whole shards of one division.
    pub(super) fn missing_shards(&self, total: u64) -> Option<(Vec<(u32, u32)>, u32)> {
        let count = self.shards.first()?.1;
        let rows = self.shards.iter().map(|&(number, _)| shard_rows(number, count, total));
        if self.shards.iter().any(|shard| shard.1 != count) || Self::new(rows.collect()).rows != self.rows {
            return None;
        }
        let numbers = || self.shards.iter().map(|shard| shard.0);
        let runs = [0].into_iter().chain(numbers()).zip(numbers().map(|number| number - 1).chain([count]));
        Some((runs.filter(|(held, last)| held < last).map(|(held, last)| (held + 1, last)).collect(), count))
    }
}

fn shard_rows(number: u32, count: u32, total: u64) -> Range<u64> {
    let cut = |number: u32| (u128::from(total) * u128::from(number) / u128::from(count)) as u64;
    cut(number - 1)..cut(number)
}
