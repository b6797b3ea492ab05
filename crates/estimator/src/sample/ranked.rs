//! A sampled column as the rank of each row's value, so that a range of any type is a range of integers.

use std::cmp::Ordering;

use datum::{CompareOp, OVERLONG_CELL, SqlType, codec, is_overlong};
use sketches::{ByteList, leading_word};

use super::truths::{Truths, Word, bits};
use crate::ranges::{Cut, Ranges};

/// The rank of NULL.
const NULL: u32 = u32::MAX;
/// With more ranges than this, one pass through a table of ranks beats a pass for each.
const FEW_RANGES: usize = 4;
/// The quantiles that a column is cut into to test for dependence. At 16, a sample of 100,000 rows
/// has about 400 in each cell.
const QUANTILES: usize = 16;

#[derive(Debug)]
pub(crate) struct Ranked {
    /// The distinct keys, ascending. Overlong values share one that sorts last.
    keys: ByteList,
    hits: Vec<u32>,
    ranks: Vec<u32>,
    /// A bit for each row that is NULL.
    nulls: Vec<u64>,
}

impl Ranked {
    pub(super) fn new<'a>(cells: impl Iterator<Item = &'a [u8]>, sql_type: &SqlType) -> datum::Result<Self> {
        let mut all = ByteList::new();
        for cell in cells {
            match cell {
                _ if is_overlong(cell) => all.push(OVERLONG_CELL),
                _ => all.push_with(|key| sql_type.cell_to_key(cell, key))?,
            }
        }
        // Sixteen bytes settle nearly every comparison without a visit to the keys.
        let lead = |key: &[u8]| [key, key.get(8..).unwrap_or_default()].map(leading_word);
        let present = all.iter().zip(0u32..).filter(|(key, _)| *key != [codec::NULL]);
        let mut order: Vec<_> = present.map(|(key, row)| (lead(key), row)).collect();
        let key = |entry: &([u64; 2], u32)| all.get(entry.1 as usize);
        order.sort_unstable_by_key(|entry| entry.0);
        for tied in order.chunk_by_mut(|left, right| left.0 == right.0) {
            tied.sort_unstable_by_key(key);
        }

        let (mut keys, mut hits, mut ranks) = (ByteList::new(), Vec::new(), vec![NULL; all.len()]);
        for equal in order.chunk_by(|left, right| key(left) == key(right)) {
            equal.iter().for_each(|entry| ranks[entry.1 as usize] = hits.len() as u32);
            keys.push(key(&equal[0]));
            hits.push(equal.len() as u32);
        }
        let nulls = ranks.chunks(64).map(|ranks| bits(ranks, |rank| rank == NULL)).collect();
        Ok(Self { keys, hits, ranks, nulls })
    }

    pub(crate) fn rows(&self) -> usize {
        self.ranks.len()
    }

    /// The rank of each row. That of NULL is above all others.
    pub(crate) fn ranks(&self) -> &[u32] {
        &self.ranks
    }

    /// The key of each rank.
    pub(crate) fn keys(&self) -> &ByteList {
        &self.keys
    }

    /// Compares each row's value with that in `other`, a column of the same type.
    pub(crate) fn compare(&self, op: CompareOp, other: &Self) -> Truths {
        // On a line where the rank r of `other` lies at 2r + 1, its missing keys lie at even places.
        let mut below = 0;
        let place = |key: &[u8]| {
            while below < other.keys.len() && other.keys.get(below) < key {
                below += 1;
            }
            2 * below as u64 + u64::from(below < other.keys.len() && other.keys.get(below) == key)
        };
        let places: Vec<u64> = self.keys.iter().map(place).collect();
        let [less, equal, greater] =
            [Ordering::Less, Ordering::Equal, Ordering::Greater].map(|order| op.accepts(order));
        let test = |(&left, &right): (&u32, &u32)| {
            let (left, right) = (places.get(left as usize).copied().unwrap_or(0), 2 * u64::from(right) + 1);
            (less & (left < right)) | (equal & (left == right)) | (greater & (left > right))
        };
        let passes: Vec<bool> = self.ranks.iter().zip(&other.ranks).map(test).collect();
        let nulls = self.nulls.iter().zip(&other.nulls).map(|(left, right)| left | right);
        let word =
            |(passes, null): (&[bool], u64)| Word { matching: bits(passes, |pass| pass) & !null, null };
        Truths::new(passes.chunks(64).zip(nulls).map(word).collect(), self.rows())
    }

    /// The keys from `low` to `high`, both included, with their hits.
    pub(crate) fn between(&self, low: &[u8], high: &[u8]) -> impl Iterator<Item = (&[u8], usize)> + use<'_> {
        (self.rank(low, false)..self.rank(high, true))
            .map(|rank| (self.keys.get(rank as usize), self.hits[rank as usize] as usize))
    }

    pub(super) fn test(&self, ranges: &Ranges) -> Truths {
        let rank = |cut: &Cut| self.rank(&cut.key, cut.after);
        let spans = ranges
            .inside()
            .map(|piece| piece.low.map_or(0, rank)..piece.high.map_or(self.keys.len() as u32, rank));
        let spans: Vec<_> = spans.filter(|span| !span.is_empty()).collect();
        let mut is_inside = Vec::new();
        if spans.len() > FEW_RANGES {
            is_inside.resize(self.keys.len(), false);
            spans.iter().for_each(|span| is_inside[span.start as usize..span.end as usize].fill(true));
        }
        let word = |(ranks, &nulls): (&[u32], &u64)| {
            let matching = if spans.len() > FEW_RANGES {
                bits(ranks, |rank| is_inside.get(rank as usize) == Some(&true))
            } else {
                spans.iter().fold(0, |word, span| {
                    let (start, len) = (span.start, span.end - span.start);
                    word | bits(ranks, |rank| rank.wrapping_sub(start) < len)
                })
            };
            Word { matching, null: nulls }
        };
        Truths::new(self.ranks.chunks(64).zip(&self.nulls).map(word).collect(), self.rows())
    }

    /// Pearson's chi-squared test on the quantiles of two columns, with NULL as one more.
    ///
    /// Returns 0 if that shows no dependence, and otherwise the coefficient phi, up to 1. For normal
    /// values it is about their correlation.
    pub(super) fn dependence(&self, other: &Self) -> f64 {
        let (left, right) = (self.quantiles(), other.quantiles());
        let mut cells = [[0u32; QUANTILES + 1]; QUANTILES + 1];
        let of =
            |quantiles: &[u8], rank: u32| quantiles.get(rank as usize).map_or(QUANTILES, |&at| at.into());
        self.ranks.iter().zip(&other.ranks).for_each(|(&a, &b)| cells[of(&left, a)][of(&right, b)] += 1);

        let across = cells.map(|row| f64::from(row.iter().sum::<u32>()));
        let down: [f64; QUANTILES + 1] =
            std::array::from_fn(|at| cells.iter().map(|row| f64::from(row[at])).sum());
        let mut statistic = 0.0;
        for (row, across) in cells.iter().zip(across).filter(|(_, across)| *across > 0.0) {
            for (&seen, down) in row.iter().zip(down).filter(|(_, down)| *down > 0.0) {
                let expected = across * down / self.rows() as f64;
                statistic += (f64::from(seen) - expected).powi(2) / expected;
            }
        }
        let free = |sums: &[f64]| sums.iter().filter(|&&sum| sum > 0.0).count().saturating_sub(1);
        let freedom = (free(&across) * free(&down)) as f64;
        // Three standard deviations above the statistic's mean under independence.
        let is_dependent = freedom > 0.0 && statistic > freedom + 3.0 * (2.0 * freedom).sqrt();
        if is_dependent { ((statistic - freedom) / self.rows() as f64).sqrt().min(1.0) } else { 0.0 }
    }

    /// The quantile in which the middle row of each rank lies.
    fn quantiles(&self) -> Vec<u8> {
        let total: usize = self.hits.iter().map(|&hits| hits as usize).sum();
        let quantile = |before: &mut usize, &hits: &u32| {
            let middle = *before + hits as usize / 2;
            *before += hits as usize;
            Some((middle * QUANTILES / total) as u8)
        };
        self.hits.iter().scan(0, quantile).collect()
    }

    fn rank(&self, key: &[u8], after: bool) -> u32 {
        self.keys.binary_search(key).map_or_else(|rank| rank, |rank| rank + usize::from(after)) as u32
    }
}
