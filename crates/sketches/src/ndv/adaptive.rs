//! The adaptive rule, which uses a pilot sample to choose the share of rows to read for one column.

use super::estimator::Estimator;
use super::profile::{FrequencyProfile, clamp_rate};

/// A column with fewer values than this has a sketch that stays in cache, and an exact count of
/// each value is worth having.
const FEW_VALUES: u64 = 1000;

/// New values have stopped appearing when at most this share of those seen are singletons.
const SETTLED_SINGLETONS: f64 = 0.01;

/// The ratios of its upper to its lower end at which an interval counts as wide and as very wide. The
/// first is the ±5% that we aim at. That is above the error of a sketch of 10,000 hashes, which a
/// higher rate would not reduce.
const WIDE: f64 = 1.1;
const VERY_WIDE: f64 = 2.0;

/// The row rate for a column, given the profile of a `pilot` sample and the schedule's rate.
///
/// | The pilot shows | Rate |
/// |---|---|
/// | fewer than 1,000 values | 1 |
/// | an interval whose ends differ by over 2× | 2 × scheduled |
/// | an interval whose ends differ by over 10% | 1.5 × scheduled |
/// | at most 1% of its values seen only once | 0.5 × scheduled |
/// | anything else | scheduled |
///
/// The result is at most 1 and never below the pilot's rate, whose rows are already paid for. A
/// scheduled rate of 1 stays 1; invalid ones are clamped as in [`FrequencyProfile::with_row_rate`].
pub fn adaptive_rate(pilot: &FrequencyProfile, scheduled_rate: f64) -> f64 {
    let scheduled = clamp_rate(scheduled_rate);
    if scheduled == 1.0 {
        return 1.0;
    }
    let estimate = Estimator::MixtureFit.estimate(pilot);
    if estimate.value() < FEW_VALUES {
        return 1.0;
    }
    let factor = match estimate.high() as f64 / estimate.low() as f64 {
        ratio if ratio > VERY_WIDE => 2.0,
        ratio if ratio > WIDE => 1.5,
        _ if pilot.singletons() as f64 <= SETTLED_SINGLETONS * pilot.distinct() as f64 => 0.5,
        _ => 1.0,
    };
    (factor * scheduled).clamp(pilot.row_rate(), 1.0)
}
