//! What a number of sample hits says about the table.

/// The normal quantile of a two-sided 95% interval.
pub(crate) const CONFIDENCE: f64 = 1.96;

/// `matching` of the `sampled` rows, which are the fraction `rate` of the table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Hits {
    pub matching: usize,
    pub sampled: usize,
    pub rate: f64,
}

/// How far the statistics are believed against the sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trust {
    /// They should be right, so they stand unless the sample refutes them.
    High,
    /// They are a guess, which only breaks ties within the sample's resolution.
    Low,
}

impl Hits {
    /// The selectivity nearest to `prior` that the hits allow.
    ///
    /// It never falls as the prior or the hits rise, so it keeps wider ranges from estimating less.
    /// A weighted mean would not limit the harm of a prior that is wrong by orders of magnitude.
    pub(crate) fn correct(self, prior: f64, trust: Trust) -> f64 {
        // Chance exceeds 2.5 deviations once in 80 times. A pull of 0.25 adds 3% to the sample's error.
        let (low, high) = self.band(if trust == Trust::High { 2.5 } else { 0.25 });
        prior.max(low).min(high)
    }

    /// Wilson's score interval at `deviations`, with a continuity correction. It closes as the
    /// sample grows to be the table.
    pub(crate) fn band(self, deviations: f64) -> (f64, f64) {
        let (matching, sampled) = (self.matching as f64, self.sampled as f64);
        let unseen = (1.0 - self.rate).max(0.0);
        let z = deviations * unseen.sqrt();
        let end = |sign: f64| {
            let hits = (matching + sign * 0.5 * unseen).clamp(0.0, sampled);
            let spread = z * (hits * (sampled - hits) / sampled + z * z / 4.0).sqrt();
            ((hits + z * z / 2.0 + sign * spread) / (sampled + z * z)).clamp(0.0, 1.0)
        };
        if self.sampled == 0 { (0.0, 1.0) } else { (end(-1.0), end(1.0)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_is_newcombes_worked_example() {
        // Statistics in Medicine 17 (1998), table II, method 4.
        let (low, high) = Hits { matching: 81, sampled: 263, rate: 0.0 }.band(CONFIDENCE);
        assert!((low - 0.2535).abs() < 1e-4 && (high - 0.3682).abs() < 1e-4, "{low} {high}");
    }

    #[test]
    fn a_sample_of_everything_overrules_any_prior() {
        assert_eq!(Hits { matching: 5, sampled: 20, rate: 1.0 }.correct(0.9, Trust::High), 0.25);
    }
}
