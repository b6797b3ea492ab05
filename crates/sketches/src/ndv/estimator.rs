//! The estimators, and the interval that goes with an estimate.
//!
//! The work is done on the values that the sketch kept: estimate how many more it would have kept
//! had every row been read, then scale up and allow for the sketch's own error.

use std::fmt;

use super::fit::{FittedModels, Z};
use super::profile::FrequencyProfile;

/// A way to infer the NDV of a table from the profile of a sample.
///
/// Below, d values were seen in n rows read at rate q, f₁ of them once and f₂ twice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Estimator {
    /// Fits the whole profile with a mixture of true multiplicities.
    #[default]
    MixtureFit,
    /// Chao and Lin's lower bound, d + f₁² / (2·f₂·n/(n − 1) + f₁·q/(1 − q)). Low on skewed data.
    ChaoLin,
    /// Haas and Stokes's first-order jackknife, d / (1 − (1 − q)·f₁/n). Very low on skewed data.
    HaasStokes,
    /// The guaranteed-error estimator, d + f₁·(1/√q − 1). Off by up to 1/√q either way.
    Gee,
}

/// An NDV with its 95% interval: `low() <= value() <= high()`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NdvEstimate {
    value: u64,
    low: u64,
    high: u64,
}

impl NdvEstimate {
    /// The estimate.
    pub fn value(&self) -> u64 {
        self.value
    }

    /// The lower end of the interval.
    pub fn low(&self) -> u64 {
        self.low
    }

    /// The upper end of the interval.
    pub fn high(&self) -> u64 {
        self.high
    }
}

impl Estimator {
    /// Every estimator, the default first.
    pub const ALL: &[Self] = &[Self::MixtureFit, Self::ChaoLin, Self::HaasStokes, Self::Gee];

    /// The NDV with a 95% interval for the errors of both row sampling and the sketch.
    ///
    /// The uncertainty comes from the profile and not from the estimator. So every estimator gives the
    /// interval of the mixture fit, widened if necessary to include its own value.
    pub fn estimate(self, profile: &FrequencyProfile) -> NdvEstimate {
        let fit = FittedModels::of(profile);
        let fitted = fit.as_ref().map_or(0.0, FittedModels::unseen);
        let (fewest, most) = fit.as_ref().map_or((0.0, 0.0), FittedModels::unseen_range);
        let seen = profile.distinct() as f64;
        let value = to_ndv(profile, seen + self.closed_form(profile).unwrap_or(fitted));
        // The sketch keeps a binomial share of the values, and the number missed is itself random.
        let dropped = 1.0 - (profile.value_scale() as f64).recip();
        let noise = |unseen: f64| Z * ((seen + unseen) * dropped + unseen).sqrt();
        // The score interval's shift, which matters when the sketch kept few values.
        let shift = Z * Z / 2.0 * dropped;
        let low = to_ndv(profile, seen + fewest + shift - noise(fewest).hypot(shift));
        let high = to_ndv(profile, seen + most + shift + noise(most).hypot(shift));
        NdvEstimate { value, low: low.min(value), high: high.max(value) }
    }

    /// The value of [`estimate`](Self::estimate) alone, which takes less time.
    pub fn point(self, profile: &FrequencyProfile) -> u64 {
        let fitted = || FittedModels::of(profile).as_ref().map_or(0.0, FittedModels::unseen);
        to_ndv(profile, profile.distinct() as f64 + self.closed_form(profile).unwrap_or_else(fitted))
    }

    /// The values missed, for the estimators that are a formula.
    fn closed_form(self, profile: &FrequencyProfile) -> Option<f64> {
        let [f1, f2, ..] = profile.cells();
        let (d, n, q) = (profile.distinct() as f64, profile.occurrences() as f64, profile.effective_rate());
        Some(match self {
            Self::MixtureFit => return None,
            _ if f1 == 0.0 || q == 1.0 => 0.0,
            Self::ChaoLin => f1 * f1 / (2.0 * f2 * n / (n - 1.0).max(1.0) + f1 * q / (1.0 - q)),
            Self::HaasStokes => d / (1.0 - (1.0 - q) * f1 / n) - d,
            Self::Gee => f1 * (q.sqrt().recip() - 1.0),
        })
    }
}

impl fmt::Display for Estimator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::MixtureFit => "mixture-fit",
            Self::ChaoLin => "chao-lin",
            Self::HaasStokes => "haas-stokes",
            Self::Gee => "gee",
        })
    }
}

/// Scales a number of values in the sketch up to the table, within what is possible.
fn to_ndv(profile: &FrequencyProfile, values: f64) -> u64 {
    let (least, greatest) = profile.possible();
    ((values * profile.value_scale() as f64).round() as u64).clamp(least, greatest)
}
