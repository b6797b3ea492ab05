//! The TopN entries and buckets of all partitions, laid along one axis of distinct values.
//!
//! Invariant: each row is in exactly one place, either a [`Point`] or a [`Span`].

use std::cmp::Reverse;
use std::ops::Range;

use sketches::ByteList;

use crate::build::ranks;
use crate::{ItemStats, StatsVersion, TopN};

/// Mean counts are kept as integers in 256ths of a row, because a running sum of floats would drift.
const UNIT: f64 = 256.0;

/// A value that some partition names, in its TopN list or as a bound.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Point {
    /// The rows known to have this value: TopN counts and repeats.
    pub(super) rows: u64,
    /// The number of partitions that `rows` come from.
    holders: u32,
    /// The number of other partitions that have a span over this value. `covering_means` is the sum of
    /// those spans' means.
    covering: u32,
    covering_means: u64,
    is_listed: bool,
    is_taken: bool,
}

/// The rows of a bucket other than its repeats, between two ranks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub(super) lower: u32,
    pub(super) upper: u32,
    pub(super) rows: u64,
    /// The rows of a typical value in the span, times [`UNIT`].
    mean: u64,
}

/// Where one partition's entries are.
#[derive(Clone, Debug)]
struct PartitionEntries {
    listed: Range<usize>,
    spans: Range<usize>,
}

#[derive(Debug)]
pub(super) struct ValueAxis {
    /// The distinct values, ascending. A value's position here is its rank.
    pub(super) keys: ByteList,
    /// One per key.
    pub(super) points: Vec<Point>,
    pub(super) spans: Vec<Span>,
    listed: Vec<u32>,
    parts: Vec<PartitionEntries>,
    holders_per_value: f64,
}

impl ValueAxis {
    pub(super) fn new(partitions: &[&ItemStats]) -> Self {
        let mut named = ByteList::new();
        for stats in partitions {
            own_top_n(stats).for_each(|(key, _)| named.push(key));
            stats
                .histogram
                .buckets()
                .flat_map(|bucket| [bucket.lower, bucket.upper])
                .for_each(|key| named.push(key));
        }
        let (keys, ranks) = ranks(&named);
        drop(named);

        let points = vec![Point::default(); keys.len()];
        let mut axis =
            Self { keys, points, spans: vec![], listed: vec![], parts: vec![], holders_per_value: 1.0 };
        let mut ranks = &ranks[..];
        for stats in partitions {
            let (listed, bounds);
            (listed, ranks) = ranks.split_at(own_top_n(stats).count());
            (bounds, ranks) = ranks.split_at(2 * stats.histogram.len());
            axis.add(stats, listed, bounds.as_chunks().0);
        }
        axis.sum_up_cover();
        axis
    }

    /// The ranks of the TopN values, and the spans, of the partition at `index`.
    pub(super) fn partition(&self, index: usize) -> (&[u32], &[Span]) {
        let PartitionEntries { listed, spans } = self.parts[index].clone();
        (&self.listed[listed], &self.spans[spans])
    }

    /// Says in how many partitions a value occurs on average.
    pub(super) fn set_holders_per_value(&mut self, mean: f64) {
        self.holders_per_value = mean;
    }

    /// The known rows of a value, and those expected to lie inside spans.
    pub(super) fn estimate(&self, rank: usize) -> u64 {
        let point = &self.points[rank];
        let hidden = point.covering_means as f64 / UNIT * self.presence(point);
        if point.is_taken { 0 } else { point.rows.saturating_add(hidden.round() as u64) }
    }

    /// Removes the rows of the `limit` most frequent listed values, and returns them.
    pub(super) fn take_most_frequent(&mut self, limit: usize) -> TopN {
        let listed = (0..self.points.len()).filter(|&rank| self.points[rank].is_listed);
        let mut ranked: Vec<_> = listed.map(|rank| (Reverse(self.estimate(rank)), rank as u32)).collect();
        if ranked.len() > limit {
            ranked.select_nth_unstable(limit);
            ranked.truncate(limit);
        }
        let mut winners: Vec<Winner> = Vec::with_capacity(ranked.len());
        for (_, rank) in ranked {
            let presence = self.presence(&self.points[rank as usize]);
            let point = &mut self.points[rank as usize];
            point.is_taken = true;
            winners.push(Winner { rank, rows: std::mem::take(&mut point.rows), presence, owed: 0.0 });
        }
        winners.sort_unstable_by_key(|winner| winner.rank);

        for part in &self.parts {
            let mut listed = self.listed[part.listed.clone()].iter().peekable();
            for span in &mut self.spans[part.spans.clone()] {
                let (from, end) = (winners.partition_point(|winner| winner.rank < span.lower), span.upper);
                for winner in winners[from..].iter_mut().take_while(|winner| winner.rank < end) {
                    while listed.next_if(|&&rank| rank < winner.rank).is_some() {}
                    if listed.peek() != Some(&&winner.rank) {
                        winner.take_from(span);
                    }
                }
            }
        }
        let found = winners.iter().filter(|winner| winner.rows > 0);
        found.map(|winner| (self.keys.get(winner.rank as usize), winner.rows)).collect()
    }

    /// The chance that a span over `point` holds the value at all. TiDB takes it to be 1, and so
    /// finds a row of every unique value in every partition.
    fn presence(&self, point: &Point) -> f64 {
        let further_holders = self.holders_per_value.max(point.holders.into()) - 1.0;
        let others = f64::from(point.holders.max(1) - 1) + f64::from(point.covering);
        (further_holders / others.max(1.0)).clamp(0.0, 1.0)
    }

    /// Adds one partition. Until [`sum_up_cover`](Self::sum_up_cover) is called, the `covering` fields
    /// of each point hold the difference from the previous point.
    fn add(&mut self, stats: &ItemStats, listed: &[u32], bounds: &[[u32; 2]]) {
        let (first_listed, first_span) = (self.listed.len(), self.spans.len());
        self.listed.extend_from_slice(listed);
        for (&rank, (_, rows)) in listed.iter().zip(own_top_n(stats)) {
            self.points[rank as usize].is_listed = true;
            self.hold(rank, rows);
        }

        // TiDB's figure for a value inside a bucket. Its divisor includes the TopN values.
        let mean = match stats.ndv.value {
            0 => 0.0,
            ndv => stats.histogram.rows() as f64 / ndv as f64,
        };
        let (mut before, mut listed) = (0, listed.iter().copied().peekable());
        for (bucket, &[lower, upper]) in stats.histogram.buckets().zip(bounds) {
            // An imported histogram may have counts that fall, or repeats beyond a bucket's rows.
            let all_rows = bucket.cumulative.saturating_sub(before);
            before += all_rows;
            let (lower, rows) = (lower.min(upper), all_rows.saturating_sub(bucket.repeat));
            self.hold(upper, all_rows - rows);
            let mean =
                if bucket.ndv > 1 { rows as f64 / (bucket.ndv - 1) as f64 } else { mean.min(rows as f64) };
            let span = Span { lower, upper, rows, mean: (mean * UNIT).round() as u64 };
            self.spans.push(span);
            if rows > 0 {
                self.shift_cover(lower, upper, span.mean);
                while let Some(rank) = listed.next_if(|&rank| rank < upper) {
                    // The partition has no rows of its own TopN values in its buckets.
                    if rank >= lower {
                        self.shift_cover(rank + 1, rank, span.mean);
                    }
                }
            }
        }
        self.parts.push(PartitionEntries {
            listed: first_listed..self.listed.len(),
            spans: first_span..self.spans.len(),
        });
    }

    fn hold(&mut self, rank: u32, rows: u64) {
        let point = &mut self.points[rank as usize];
        point.rows = point.rows.saturating_add(rows);
        point.holders += u32::from(rows > 0);
    }

    /// Records that a span covers the ranks from `start` up to `end`. With `start` above `end`, it
    /// takes the span off the ranks between them.
    fn shift_cover(&mut self, start: u32, end: u32, mean: u64) {
        for (rank, count, mean) in [(start, 1, mean), (end, u32::MAX, mean.wrapping_neg())] {
            let point = &mut self.points[rank as usize];
            point.covering = point.covering.wrapping_add(count);
            point.covering_means = point.covering_means.wrapping_add(mean);
        }
    }

    fn sum_up_cover(&mut self) {
        let (mut count, mut means) = (0u32, 0u64);
        for point in &mut self.points {
            (count, means) = (count.wrapping_add(point.covering), means.wrapping_add(point.covering_means));
            (point.covering, point.covering_means) = (count, means);
        }
    }
}

/// A value of the global TopN list, gathering its rows.
struct Winner {
    rank: u32,
    rows: u64,
    presence: f64,
    /// The part of a row that rounding has carried over from earlier spans.
    owed: f64,
}

impl Winner {
    fn take_from(&mut self, span: &mut Span) {
        if span.rows == 0 {
            return;
        }
        self.owed += span.mean as f64 / UNIT * self.presence;
        let wanted = (self.owed + 0.5) as u64;
        self.owed -= wanted as f64;
        // One row certainly has the value of the lower bound.
        let taken = wanted.min(span.rows - u64::from(span.lower != self.rank));
        span.rows -= taken;
        self.rows = self.rows.saturating_add(taken);
    }
}

/// The TopN entries whose rows are not also in the histogram. Version 1 has no such entries.
fn own_top_n(stats: &ItemStats) -> impl Iterator<Item = (&[u8], u64)> {
    stats.top_n.iter().take(if stats.version == StatsVersion::V1 { 0 } else { usize::MAX })
}
