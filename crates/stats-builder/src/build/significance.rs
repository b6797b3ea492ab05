//! Tells values that are frequent from those that were sampled often by chance, here called *lucky*.
//!
//! Among a million ordinary values some are sampled five times, and scaling that count overstates them
//! tenfold. TiDB tests each candidate alone, at two standard deviations, and so lists them. Here a
//! sample count is trusted only if few of the values that reached it are expected to be lucky. This
//! bounds the false discovery rate, with the sketch's true counts as the prior.

use sketches::FmSketch;

/// A value is lucky if scaling its sample count overstates it by this factor or more.
const OVERSTATEMENT: f64 = 2.0;
/// The share of lucky values that is accepted among those with one sample count.
const LUCKY_SHARE: f64 = 0.2;
/// A Poisson count of 64 is twice its mean with probability under 10^-6.
const ALWAYS_BELIEVED: usize = 64;

/// The least sample count that can be trusted when it is scaled by `factor`. It is at least 2.
pub(super) fn least_believed_count(
    sample_counts: &[u32],
    profile: Option<&FmSketch>,
    rows: u64,
    ndv: u64,
    factor: f64,
) -> u64 {
    let mut observed = [0u64; ALWAYS_BELIEVED + 1];
    sample_counts.iter().for_each(|&count| observed[(count as usize).min(ALWAYS_BELIEVED)] += 1);

    let mut lucky = [0.0; ALWAYS_BELIEVED];
    for (true_count, values) in classes(profile, rows, ndv) {
        let mean = true_count / factor;
        let mut probability = (-mean).exp();
        for (count, lucky) in lucky.iter_mut().enumerate().skip(1) {
            probability *= mean / count as f64;
            if count as f64 >= OVERSTATEMENT * mean {
                *lucky += values * probability;
            }
        }
    }
    let is_doubtful =
        |count: &usize| observed[*count] > 0 && lucky[*count] > LUCKY_SHARE * observed[*count] as f64;
    (2..ALWAYS_BELIEVED).rev().find(is_doubtful).map_or(2, |count| count as u64 + 1)
}

/// Pairs of a true count and the number of values that have it.
fn classes(profile: Option<&FmSketch>, rows: u64, ndv: u64) -> Vec<(f64, f64)> {
    let Some(sketch) = profile else { return vec![(rows as f64 / ndv.max(1) as f64, ndv as f64)] };
    let mut counts: Vec<u64> = sketch.counts().collect();
    counts.sort_unstable();
    let scale = sketch.mask() as f64 + 1.0;
    counts.chunk_by(|a, b| a == b).map(|equal| (equal[0] as f64, equal.len() as f64 * scale)).collect()
}
