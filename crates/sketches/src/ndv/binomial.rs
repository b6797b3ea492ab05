//! The binomial distribution: its probabilities, for fitting, and seeded draws, for thinning.

use super::profile::{CELLS, Cells};
use crate::hash::{GOLDEN, avalanche};

/// The probabilities that sampling misses a value, and that it sees the value 1 to [`CELLS`] times.
#[derive(Clone, Copy, Debug)]
pub(super) struct Outcomes {
    pub(super) missed: f64,
    pub(super) seen: Cells,
}

impl Outcomes {
    /// For a value with a whole number of `rows`, each read with probability `rate` < 1.
    pub(super) fn binomial(rows: f64, rate: f64) -> Self {
        let odds = rate / (1.0 - rate);
        Self::from_ratios((rows * (-rate).ln_1p()).exp(), |count| {
            (rows - count + 1.0).max(0.0) * odds / count
        })
    }

    /// For a value whose number of rows is Poisson with mean `rows`. If that number is 0, the value is
    /// not in the table, so it is not missed either.
    pub(super) fn poisson(rows: f64, rate: f64) -> Self {
        let drawn = Self::from_ratios((-rows * rate).exp(), |count| rows * rate / count);
        Self { missed: drawn.missed - (-rows).exp(), ..drawn }
    }

    /// The expected outcomes of `values` values of this kind and `others` of the `other` kind.
    pub(super) fn combine(&self, values: f64, other: &Self, others: f64) -> Self {
        let seen = std::array::from_fn(|j| values * self.seen[j] + others * other.seen[j]);
        Self { missed: values * self.missed + others * other.missed, seen }
    }

    /// These outcomes, scaled to the number of values at which the cells have the same sum as `observed`.
    pub(super) fn scaled_to(&self, observed: &Cells) -> Self {
        let values = observed.iter().sum::<f64>() / self.seen.iter().sum::<f64>().max(1e-100);
        Self { missed: values * self.missed, seen: self.seen.map(|p| values * p) }
    }

    /// `ratio(j)` is P(j) / P(j − 1).
    fn from_ratios(missed: f64, ratio: impl Fn(f64) -> f64) -> Self {
        let (mut seen, mut probability) = ([0.0; CELLS], missed);
        for (index, cell) in seen.iter_mut().enumerate() {
            probability *= ratio(index as f64 + 1.0);
            *cell = probability;
        }
        Self { missed, seen }
    }
}

/// Up to this count, one random draw for each occurrence is cheaper than halving the count first.
const TOSS_LIMIT: u64 = 48;

/// How many of `count` occurrences survive when each is kept with `keep_probability`: a binomial
/// draw that depends only on the arguments and takes O(log `count`) time.
///
/// A count taken at row rate q, thinned with probability r / q, is distributed as one taken at
/// rate r. Give each value of each partition its own `seed`, such as the value's hash mixed with
/// the partition's id. Probabilities are clamped to [0, 1], and NaN keeps everything.
pub fn thin_count(count: u64, keep_probability: f64, seed: u64) -> u64 {
    if keep_probability.is_nan() || keep_probability >= 1.0 {
        return count;
    }
    if keep_probability <= 0.0 {
        return 0;
    }
    let mut draws = Draws(avalanche(seed));
    let (mut left, mut probability, mut kept) = (count, keep_probability, 0);
    // Imagine a uniform random number for each occurrence, which is kept if its number is below the
    // probability. The median of those numbers has a beta distribution. Drawing it decides the fate of
    // the half on one side of it.
    while left > TOSS_LIMIT {
        let rank = left / 2 + 1;
        let below = draws.gamma(rank as f64);
        let median = below / (below + draws.gamma((left - rank + 1) as f64));
        if median < probability {
            kept += rank;
            left -= rank;
            probability = (probability - median) / (1.0 - median);
        } else {
            left = rank - 1;
            probability /= median;
        }
    }
    kept + (0..left).filter(|_| draws.uniform() < probability).count() as u64
}

/// A random number generator that hashes a counter. That is good enough for the few hundred numbers of
/// one binomial draw.
struct Draws(u64);

impl Draws {
    /// Uniform in (0, 1).
    fn uniform(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(GOLDEN);
        ((avalanche(self.0) >> 12) as f64 + 0.5) / (1u64 << 52) as f64
    }

    /// Standard normal, by the Box-Muller transform.
    fn normal(&mut self) -> f64 {
        (-2.0 * self.uniform().ln()).sqrt() * (std::f64::consts::TAU * self.uniform()).cos()
    }

    /// Gamma with `shape` ≥ 1, by Marsaglia and Tsang's rejection method.
    fn gamma(&mut self, shape: f64) -> f64 {
        let d = shape - 1.0 / 3.0;
        loop {
            let x = self.normal();
            let step = x / (9.0 * d).sqrt();
            // v − 1 for v = (1 + step)³, kept apart from the 1 so that huge shapes lose no digits.
            let excess = step * (3.0 + step * (3.0 + step));
            if step > -1.0 && self.uniform().ln() < 0.5 * x * x + d * (excess.ln_1p() - excess) {
                return d * (1.0 + excess);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn draws_follow_the_binomial_probabilities() {
        const DRAWS: u64 = 20_000;
        for (count, probability) in [(20, 0.4), (200, 0.04), (8_000_000_000, 1e-9)] {
            let mut observed = [0.0; 64];
            for seed in 0..DRAWS {
                observed[thin_count(count, probability, seed) as usize] += 1.0;
            }
            let expected = Outcomes::binomial(count as f64, probability).seen.map(|p| p * DRAWS as f64);
            let chi_square: f64 = expected.iter().zip(&observed[1..]).map(|(e, o)| (o - e).powi(2) / e).sum();
            // The 99.9% point for 16 degrees of freedom.
            assert!(chi_square < 39.3, "{count}: {chi_square}");
        }
    }

    #[test]
    fn huge_counts_have_the_right_mean_and_variance() {
        for count in [1_000_000, 1 << 40, u64::MAX] {
            let (mean, deviation) = (count as f64 * 0.3, (count as f64 * 0.21).sqrt());
            let scores: Vec<f64> =
                (0..2000).map(|seed| (thin_count(count, 0.3, seed) as f64 - mean) / deviation).collect();
            let bias = scores.iter().sum::<f64>() / 2000.0;
            let variance = scores.iter().map(|score| score * score).sum::<f64>() / 2000.0;
            assert!(bias.abs() < 0.08 && (variance - 1.0).abs() < 0.12, "{count}: {bias}, {variance}");
        }
    }

    #[test]
    fn probabilities_out_of_range_are_clamped() {
        let kept = [-1.0, 0.0, 1.0, 2.0, f64::NAN].map(|probability| thin_count(500, probability, 1));
        assert_eq!(kept, [0, 0, 500, 500, 500]);
        assert_eq!(thin_count(0, 0.5, 1), 0);
    }
}
