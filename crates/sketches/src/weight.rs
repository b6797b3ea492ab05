//! Row weights: the one source of randomness in sampling.
//!
//! A weight is a hash of the seed, the table or partition id and the row's handle. It is uniform in [0,
//! 2^63), like the weights that TiKV draws. Every sample consists of the rows at or above a cut-off. So
//! a smaller sample is part of a larger one, the samples of partitions can be combined, and region
//! boundaries have no effect.

use crate::Lanes;
use crate::hash::{GOLDEN, avalanche};

/// One more than the greatest weight. As a cut-off it admits no row.
pub const WEIGHT_LIMIT: u64 = 1 << 63;

/// Gives the rows of one table or partition their weights.
#[derive(Clone, Copy, Debug)]
pub struct Weigher {
    key: u64,
}

impl Weigher {
    /// The weigher of the table or partition with this physical id.
    pub fn new(seed: u64, table_id: i64) -> Self {
        Self { key: avalanche(avalanche(seed ^ GOLDEN).wrapping_add(table_id as u64)) }
    }

    /// The weight of the row with this handle.
    #[inline]
    pub fn weight(self, handle: i64) -> u64 {
        avalanche((handle as u64).wrapping_mul(GOLDEN) ^ self.key) >> 1
    }

    /// Replaces `weights` with the weight of each handle.
    #[doc(hidden)]
    pub fn weigh_all(self, handles: &[i64], weights: &mut Vec<u64>) {
        weights.resize(handles.len(), 0);
        Lanes::widest().run(
            #[inline(always)]
            || weights.iter_mut().zip(handles).for_each(|(weight, &handle)| *weight = self.weight(handle)),
        );
    }
}

/// The cut-off that admits the share `rate` of all rows. Rates outside [0, 1] are clamped.
pub fn cutoff_for_rate(rate: f64) -> u64 {
    WEIGHT_LIMIT - (rate.clamp(0.0, 1.0) * WEIGHT_LIMIT as f64) as u64
}

/// The share of all rows that `cutoff` admits.
pub fn rate_of_cutoff(cutoff: u64) -> f64 {
    WEIGHT_LIMIT.saturating_sub(cutoff) as f64 / WEIGHT_LIMIT as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_and_cutoffs_convert_both_ways() {
        assert_eq!((cutoff_for_rate(1.0), cutoff_for_rate(0.0)), (0, WEIGHT_LIMIT));
        assert_eq!((cutoff_for_rate(7.0), cutoff_for_rate(f64::NAN)), (0, WEIGHT_LIMIT));
        assert_eq!(rate_of_cutoff(cutoff_for_rate(0.25)), 0.25);
    }

    #[test]
    fn weights_are_uniform_and_unrelated_across_tables() {
        let (first, second) = (Weigher::new(0, 1), Weigher::new(0, 2));
        let mut cells = [0.0f64; 64];
        for handle in 0..64_000 {
            cells[(first.weight(handle) >> 60 << 3 | second.weight(handle) >> 60) as usize] += 1.0;
        }
        let chi_square: f64 = cells.iter().map(|count| (count - 1000.0).powi(2) / 1000.0).sum();
        // The 0.1% and 99.9% points for 63 degrees of freedom.
        assert!((33.9..103.5).contains(&chi_square), "{chi_square}");
    }
}
