//! What a sample of short runs of rows says less than one of single rows would.
//!
//! Neighbouring rows tend to be alike, so the blocks are the units of chance, not the rows. Both
//! corrections are measured on the sample, and vanish if the rows lie in no order.

use std::ops::Range;

use super::ranked::Ranked;
use super::truths::Truths;
use crate::hits::{CONFIDENCE, Hits};
use crate::selectivity::ByTruth;

/// The sampled rows of each block, in key order.
pub(super) struct Blocks(Vec<Range<usize>>);

/// How much less than a uniform sample some hits say.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Clustering {
    /// For each truth: the variance of its fraction over that in a uniform sample (Kish's design effect).
    effects: ByTruth<f64>,
    /// The fraction of the table that can lie unseen between two blocks and yet be all alike.
    pub blind: f64,
}

impl Clustering {
    /// That of a uniform sample.
    pub(crate) const NONE: Self =
        Self { effects: ByTruth { matching: 1.0, failing: 1.0, null: 1.0 }, blind: 0.0 };

    /// The 95% intervals of the three truths' fractions. A run of matches has two ends to hide.
    pub(crate) fn intervals(self, hits: ByTruth<Hits>) -> ByTruth<(f64, f64)> {
        ByTruth::from_fn(|truth| {
            let (low, high) = hits.get(truth).band(CONFIDENCE * self.effects.get(truth).sqrt());
            ((low - 2.0 * self.blind).max(0.0), (high + 2.0 * self.blind).min(1.0))
        })
    }
}

impl Blocks {
    /// From the block of each sampled row.
    pub(super) fn new(origins: &[u32]) -> Self {
        let mut start = 0;
        let rows = |run: &[u32]| {
            start += run.len();
            start - run.len()..start
        };
        Self(origins.chunk_by(|left, right| left == right).map(rows).collect())
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// For the `truths` of a condition on `columns`.
    pub(super) fn clustering(&self, truths: &Truths, columns: &[&Ranked]) -> Clustering {
        if self.len() < 2 {
            return Clustering { blind: 1.0, ..Clustering::NONE };
        }
        let counts: Vec<ByTruth<usize>> = self.0.iter().map(|rows| truths.counts_in(rows.clone())).collect();
        let effects = ByTruth::from_fn(|truth| {
            self.effect(counts.iter().map(|counts| counts.get(truth) as f64).collect())
        });
        let likeness = columns.iter().map(|column| self.likeness(column.ranks())).fold(0.0, f64::max);
        Clustering { effects, blind: likeness / self.len() as f64 }
    }

    /// One block was drawn from each stretch of the table, so a slow drift is no error. Hence the
    /// variance is taken from successive differences (Wolter, Introduction to Variance Estimation, ch. 8).
    fn effect(&self, matching: Vec<f64>) -> f64 {
        let (rows, blocks) = (self.0[self.len() - 1].end as f64, self.len() as f64);
        let selectivity = matching.iter().sum::<f64>() / rows;
        let surplus: Vec<f64> = matching
            .iter()
            .zip(&self.0)
            .map(|(hits, block)| hits - selectivity * block.len() as f64)
            .collect();
        let squares: f64 = surplus.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum();
        let uniform = rows * selectivity * (1.0 - selectivity);
        if uniform > 0.0 { (squares * blocks / (2.0 * (blocks - 1.0)) / uniform).max(1.0) } else { 1.0 }
    }

    /// From 0 to 1: the part of the ranks' variance that lies between blocks, less what chance puts there.
    fn likeness(&self, ranks: &[u32]) -> f64 {
        // NULL has the greatest of all ranks, which would drown the others.
        let last = ranks.iter().copied().filter(|&rank| rank < u32::MAX).max().map_or(0, |rank| rank + 1);
        let value = |rank: &u32| f64::from(last.min(*rank));
        let mean = |ranks: &[u32]| ranks.iter().map(value).sum::<f64>() / ranks.len() as f64;
        let overall = mean(ranks);
        let total: f64 = ranks.iter().map(|rank| (value(rank) - overall).powi(2)).sum();
        let between =
            self.0.iter().map(|rows| rows.len() as f64 * (mean(&ranks[rows.clone()]) - overall).powi(2));
        let chance = (self.len() - 1) as f64 / ranks.len() as f64;
        if total > 0.0 { (between.sum::<f64>() / total - chance).max(0.0) } else { 0.0 }
    }
}
