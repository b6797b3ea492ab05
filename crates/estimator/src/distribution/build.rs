//! Makes a [`Distribution`] of a TopN list, a histogram, the counting sketch and the row sample.

use std::borrow::Cow;

use stats_builder::Bucket;

use super::frequency::Frequencies;
use super::refine::Refinement;
use super::spacing::Spacing;
use super::{Distribution, Gap, Subject};
use crate::ordinals::Ordinals;
use crate::sample::Ranked;

/// The most sketch look-ups spent on finding a column's values: eight for each that it can hold.
const PROBES: i128 = 8 << 16;

/// A knot, and the gap after it.
struct Knot<'a> {
    key: Cow<'a, [u8]>,
    rows: f64,
    /// Whether `rows` is only inferred, and gives way to the bucket's total.
    is_guess: bool,
    /// Whether it is in the TopN list, whose rows no bucket counts.
    is_listed: bool,
    gap_rows: f64,
    typical: f64,
}

struct Builder<'a> {
    subject: Subject<'a>,
    known: Frequencies<'a>,
    refinement: Option<Refinement<'a>>,
    spacing: Spacing,
    ordinals: Option<Ordinals>,
    knots: Vec<Knot<'a>>,
    /// Rows that have no room in their bucket, with the positions of its first and last knot.
    strays: Vec<(f64, usize, usize)>,
}

impl Distribution {
    /// `sample` is the column's part of the analyzed rows' sample, and its rate. There is no
    /// distribution of an item with neither TopN list nor histogram.
    pub(crate) fn new(subject: Subject, sample: Option<(&Ranked, f64)>) -> Option<Self> {
        if subject.rows() == 0 {
            return None;
        }
        let mut known = Frequencies::new(subject);
        let mut builder = Builder {
            refinement: sample.map(|(column, rate)| Refinement::new(subject, column, rate, &mut known)),
            subject,
            known,
            spacing: Spacing::of(subject),
            ordinals: subject.sql_type().and_then(Ordinals::of),
            knots: Vec::new(),
            strays: Vec::new(),
        };
        let mut listed = subject.stats.top_n.iter().peekable();
        for (index, bucket) in subject.stats.histogram.buckets().enumerate() {
            while let Some(entry) = listed.next_if(|(key, _)| *key < bucket.lower) {
                let knot = builder.listed(entry);
                builder.push(knot);
            }
            let inside = std::iter::from_fn(|| listed.next_if(|(key, _)| *key <= bucket.upper));
            let inside = inside.map(|entry| builder.listed(entry)).collect();
            builder.add_bucket(index, bucket, inside);
        }
        for entry in listed {
            let knot = builder.listed(entry);
            builder.push(knot);
        }
        builder.place_strays();
        builder.probe_gaps();
        Some(builder.finish())
    }
}

impl<'a> Builder<'a> {
    fn knot(&mut self, key: &'a [u8], rows: f64, is_guess: bool) -> Knot<'a> {
        let exact = self.known.exact(key);
        let (rows, is_guess) = (exact.unwrap_or(rows), is_guess && exact.is_none());
        Knot { key: key.into(), rows, is_guess, is_listed: false, gap_rows: 0.0, typical: self.known.mean }
    }

    fn listed(&mut self, (key, rows): (&'a [u8], u64)) -> Knot<'a> {
        Knot { is_listed: true, ..self.knot(key, rows as f64, false) }
    }

    fn push(&mut self, knot: Knot<'a>) {
        match self.knots.last_mut() {
            // The buckets of merged statistics can share a bound.
            Some(last) if last.key >= knot.key => {
                last.gap_rows += knot.gap_rows + if knot.is_guess { knot.rows } else { 0.0 };
                last.rows = last.rows.max(if knot.is_guess { 0.0 } else { knot.rows });
            }
            _ => self.knots.push(knot),
        }
    }

    /// `knots` are the TopN values within the bucket's bounds.
    fn add_bucket(&mut self, index: usize, bucket: Bucket<'a>, mut knots: Vec<Knot<'a>>) {
        let rows = bucket.cumulative.saturating_sub(self.subject.stats.histogram.rows_before(index)) as f64;
        let below_upper = (rows - bucket.repeat as f64).max(0.0);
        let typical = match &self.refinement {
            _ if bucket.ndv > 1 => (below_upper / (bucket.ndv - 1) as f64).max(1.0),
            Some(refinement) => refinement.typical(index),
            None => self.known.mean,
        };
        let steps = self.steps(bucket.lower, bucket.upper).filter(|&steps| steps > 0);
        let at_bound = steps.map_or(typical, |steps| typical.max(below_upper / steps as f64));

        // Text is never evenly spread over the bytes that spell it.
        let is_text = self.subject.sql_type().is_some_and(|sql_type| sql_type.collation().is_some());
        let refinement = self.refinement.take();
        let every_value = refinement.as_ref().filter(|refinement| {
            self.known.is_counted() || is_text || !refinement.is_even(bucket, &self.spacing)
        });
        if let Some(refinement) = &refinement {
            for (key, hits) in refinement.unlisted(bucket) {
                if every_value.is_some() || refinement.stands_out(hits) {
                    knots.push(self.knot(key, refinement.rows(index, hits), true));
                }
            }
        }
        let has_repeat = bucket.repeat > 0;
        knots.push(self.knot(
            bucket.upper,
            if has_repeat { bucket.repeat as f64 } else { at_bound },
            !has_repeat,
        ));
        let lower = self.subject.count_min(bucket.lower).map_or(at_bound, |count| count as f64);
        knots.push(self.knot(bucket.lower, lower.max(1.0), true));
        // The sort is stable, so of two accounts of one value the better one stays.
        knots.sort_by(|left, right| left.key.cmp(&right.key));
        knots.dedup_by(|later, earlier| later.key == earlier.key);

        let weight = |pair: &[Knot]| match every_value {
            _ if self.steps(&pair[0].key, &pair[1].key) == Some(1) => 0.0,
            Some(refinement) => {
                let unlisted = pair.iter().filter(|knot| !knot.is_listed);
                unlisted.map(|knot| refinement.missed_beside(knot.rows)).sum::<f64>() + f64::EPSILON
            }
            None => self.steps(&pair[0].key, &pair[1].key).map_or_else(
                || {
                    let place = |knot: &Knot| self.spacing.fraction(bucket.lower, bucket.upper, &knot.key);
                    (place(&pair[1]) - place(&pair[0])).max(f64::EPSILON)
                },
                |steps| (steps - 1).max(0) as f64,
            ),
        };
        let weights: Vec<f64> = knots.windows(2).map(weight).collect();
        let (left_over, first) = (share_out(&mut knots, &weights, rows), self.knots.len());
        knots.into_iter().for_each(|knot| self.push(Knot { typical, ..knot }));
        if left_over > 0.0 && first < self.knots.len() {
            self.strays.push((left_over, first, self.knots.len() - 1));
        }
        self.refinement = refinement;
    }

    /// A bucket of one sampled value also counts that value's unsampled neighbours, which lie in the
    /// gaps beside the bucket. A sparse tail is made of such buckets.
    fn place_strays(&mut self) {
        for (rows, first, last) in std::mem::take(&mut self.strays) {
            let has_room = |&gap: &usize| {
                let next = self.knots.get(gap + 1);
                next.is_some_and(|next| self.steps(&self.knots[gap].key, &next.key) != Some(1))
            };
            let gaps: Vec<usize> = first.checked_sub(1).into_iter().chain([last]).filter(has_room).collect();
            gaps.iter().for_each(|&gap| self.knots[gap].gap_rows += rows / gaps.len() as f64);
        }
    }

    /// Where the sketch has every value, asks it for each possible one in the narrow gaps.
    fn probe_gaps(&mut self) {
        let Some(ordinals) = self.ordinals.filter(|_| self.known.is_counted() && self.unnamed_rows() > 0.0)
        else {
            return;
        };
        let ends = |pair: &[Knot]| ordinals.ordinal(&pair[0].key).zip(ordinals.ordinal(&pair[1].key));
        let gaps: Vec<_> = self.knots.windows(2).map(ends).chain([None]).collect();
        let mut widths: Vec<i128> = gaps.iter().flatten().map(|(low, high)| high - low).collect();
        widths.sort_unstable();
        let mut budget = PROBES;
        let affordable = widths.into_iter().take_while(|width| {
            budget -= width;
            budget >= 0
        });
        let widest = affordable.last().unwrap_or(0);

        let mut key = Vec::new();
        for (knot, gap) in std::mem::take(&mut self.knots).into_iter().zip(gaps) {
            let Some((low, high)) = gap.filter(|(low, high)| high - low <= widest) else {
                self.knots.push(knot);
                continue;
            };
            let closed = |key, rows| Knot {
                key,
                rows,
                is_guess: false,
                is_listed: false,
                gap_rows: 0.0,
                typical: 0.0,
            };
            self.knots.push(closed(knot.key, knot.rows));
            for ordinal in low + 1..high {
                ordinals.write_key(ordinal, &mut key);
                if let Some(rows) = self.known.exact(&key).filter(|&rows| rows > 0.0) {
                    self.knots.push(closed(key.clone().into(), rows));
                }
            }
        }
    }

    fn finish(mut self) -> Distribution {
        let (stats, is_counted) = (self.subject.stats, self.known.is_counted());
        let unnamed = self.unnamed_rows().max(0.0);
        let is_complete = unnamed < 0.5 && (is_counted || self.knots.len() as u64 >= stats.ndv.value);
        let last = self.knots.len() - 1;
        self.knots[last].gap_rows = 0.0;
        let mut spread: f64 = self.knots.iter().map(|knot| knot.gap_rows).sum();
        if spread == 0.0 && unnamed >= 0.5 {
            // No bucket has room for these rows, so any gap may hold them.
            let typical = self.known.mean;
            self.knots[..last].iter_mut().for_each(|knot| (knot.gap_rows, knot.typical) = (1.0, typical));
            spread = last as f64;
        }
        let factor = if spread > 0.0 && !is_complete { unnamed / spread } else { 0.0 };

        let (least, greatest) = stats.extremes.bounds().unzip();
        let outer = |is_bounded: bool| if is_bounded || is_complete { 0.0 } else { self.known.mean };
        let typical = outer(least.is_some_and(|least| least >= &*self.knots[0].key));
        let mut gaps = vec![Gap { typical, ..Gap::default() }];
        let mut largest = typical;
        for (index, knot) in self.knots.iter().enumerate() {
            let rows = knot.gap_rows * factor;
            let steps = self.knots.get(index + 1).and_then(|next| self.steps(&knot.key, &next.key));
            let typical = match steps {
                _ if index == last => outer(greatest.is_some_and(|greatest| greatest <= &*knot.key)),
                _ if is_complete => 0.0,
                Some(..=1) if rows == 0.0 => 0.0,
                _ => knot.typical,
            };
            largest = largest.max(typical);
            let previous = gaps[index];
            let open_before = previous.open_before + u32::from(previous.typical > 0.0);
            gaps.push(Gap { start: previous.start + previous.rows + knot.rows, rows, typical, open_before });
        }
        let has_counts = self.known.counts.is_some();
        let largest_counted = self.known.largest_without(self.knots.iter().map(|knot| &*knot.key));
        let mut knots = sketches::ByteList::new();
        self.knots.iter().for_each(|knot| knots.push(&knot.key));
        Distribution {
            knots,
            knot_rows: self.knots.iter().map(|knot| knot.rows).collect(),
            gaps,
            largest_unnamed: if is_counted { largest_counted } else { largest_counted.max(largest) },
            has_counts,
            is_counted,
            is_refined: self.refinement.is_some(),
            spacing: self.spacing,
            ordinals: self.ordinals,
        }
    }

    fn unnamed_rows(&self) -> f64 {
        self.subject.rows() as f64 - self.knots.iter().map(|knot| knot.rows).sum::<f64>()
    }

    fn steps(&self, low: &[u8], high: &[u8]) -> Option<i128> {
        self.ordinals?.steps(low, high)
    }
}

/// Gives a bucket's `rows` to its knots, and the rest to the gaps between them by `weights`. Returns
/// the rows that neither can take.
fn share_out(knots: &mut [Knot], weights: &[f64], rows: f64) -> f64 {
    let sum = |is_guess| -> f64 {
        knots.iter().filter(|knot| !knot.is_listed && knot.is_guess == is_guess).map(|knot| knot.rows).sum()
    };
    let (free, guessed, total_weight) =
        ((rows - sum(false)).max(0.0), sum(true), weights.iter().sum::<f64>());
    if guessed > 0.0 && (guessed > free || total_weight == 0.0) {
        knots.iter_mut().filter(|knot| knot.is_guess).for_each(|knot| knot.rows *= free / guessed);
    } else if total_weight > 0.0 {
        for (knot, weight) in knots.iter_mut().zip(weights) {
            knot.gap_rows = (free - guessed) * weight / total_weight;
        }
    } else {
        return free;
    }
    0.0
}
