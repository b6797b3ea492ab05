//! Builds a TopN list and a histogram from the sample and the sketch's counts.
//!
//! If the sketch holds every value, the counts are exact and the sample only supplies the values. Otherwise
//! the sample counts are scaled up, and a value is listed only if its count is too high to be chance.

use std::cmp::Reverse;

use sketches::FmSketch;

use super::{BuildOptions, Runs, significance};
use crate::{Bucket, Histogram, Scale, TopN};

/// Outliers are looked for among this fraction of the values at each end.
const OUTER_FRACTION: usize = 32;
/// A gap separates outliers if it is this many times as wide as the range of the next bucket's worth of
/// values.
const OUTLIER_GAP: f64 = 4.0;
/// The most buckets that each end spends on outliers.
const OUTLIER_BUCKETS: usize = 3;

/// A value that is left for the histogram.
struct Point {
    run: usize,
    /// The rows that it stands for, those of unsampled neighbours included.
    mass: f64,
    /// Its own rows.
    repeat: u64,
}

/// `rows` does not include NULLs. `exact` has the true count of each run's value, and `profile` has the
/// true counts of a random subset of the values.
pub(super) fn build(
    runs: &Runs,
    exact: Option<Vec<u64>>,
    profile: Option<&FmSketch>,
    rows: u64,
    ndv: u64,
    options: &BuildOptions,
) -> (TopN, Histogram) {
    let (listed, points) = match exact {
        Some(counts) => split_exact(runs, &counts, rows, options.top_n),
        None => split_scaled(runs, profile, rows, ndv, options.top_n),
    };
    let top_n: TopN = listed.into_iter().map(|(run, count)| (runs.keys.get(run), count)).collect();
    let rest = rows - top_n.rows();
    let histogram = if points.is_empty() && rest > 0 {
        // These rows have values that the sample missed. All we know is that they lie between the extremes.
        [Bucket::new(runs.keys.get(0), runs.keys.get(runs.len() - 1), rest, 0)].into_iter().collect()
    } else {
        equi_depth(runs, &points, rest, options.buckets)
    };
    (top_n, histogram)
}

fn split_exact(runs: &Runs, counts: &[u64], rows: u64, limit: usize) -> (Vec<(usize, u64)>, Vec<Point>) {
    let listed = most_frequent(counts, limit, if counts.len() <= limit { 1 } else { 2 });
    let mut points =
        unlisted(runs, &listed, |run| Point { run, mass: counts[run] as f64, repeat: counts[run] });

    // The values that the sample missed are assumed to resemble the rare ones that it caught. A value that is
    // caught with probability p stands for (1 - p) / p missed ones (Horvitz and Thompson, 1952).
    let missed_rows = rows - counts.iter().sum::<u64>();
    if missed_rows > 0 {
        let unsampled = 1.0 - runs.sampled as f64 / rows as f64;
        let share = |point: &Point| {
            let missed = unsampled.powi(point.repeat.min(1 << 30) as i32);
            (point.mass * missed / (1.0 - missed)).clamp(f64::MIN_POSITIVE, rows as f64)
        };
        let shares: Vec<f64> = points.iter().map(share).collect();
        let total: f64 = shares.iter().sum();
        points
            .iter_mut()
            .zip(shares)
            .for_each(|(point, share)| point.mass += share / total * missed_rows as f64);
    }
    (listed.into_iter().map(|run| (run, counts[run])).collect(), points)
}

fn split_scaled(
    runs: &Runs,
    profile: Option<&FmSketch>,
    rows: u64,
    ndv: u64,
    limit: usize,
) -> (Vec<(usize, u64)>, Vec<Point>) {
    // An extreme that the sample missed takes one row; the others are shared out by sample count.
    let factor = (rows - (runs.least_rows() - runs.sampled)) as f64 / runs.sampled as f64;
    let counts: Vec<u64> = runs.counts.iter().map(|&count| count.into()).collect();
    let scaled = |run: usize| ((counts[run] as f64 * factor) as u64).max(1);

    if ndv <= runs.len() as u64 && runs.len() <= limit {
        let mut listed: Vec<_> =
            most_frequent(&counts, limit, 0).into_iter().map(|run| (run, scaled(run))).collect();
        listed[0].1 += rows - listed.iter().map(|(_, count)| count).sum::<u64>();
        return (listed, Vec::new());
    }
    let believed = significance::least_believed_count(&runs.counts, profile, rows, ndv, factor);
    let listed = most_frequent(&counts, limit.min(runs.len() - 1), believed);
    let listed_rows: u64 = listed.iter().map(|&run| scaled(run)).sum();
    let mean = (rows - listed_rows) as f64 / ndv.saturating_sub(listed.len() as u64).max(1) as f64;
    let points = unlisted(runs, &listed, |run| Point {
        run,
        mass: if counts[run] == 0 { mean.min(factor) } else { counts[run] as f64 * factor },
        repeat: if counts[run] >= believed { scaled(run) } else { mean.round() as u64 },
    });
    (listed.into_iter().map(|run| (run, scaled(run))).collect(), points)
}

/// Up to `limit` runs with a count of at least `least`: the most frequent first, then the smallest.
fn most_frequent(counts: &[u64], limit: usize, least: u64) -> Vec<usize> {
    let rank = |run: &usize| (Reverse(counts[*run]), *run);
    let mut listed: Vec<usize> = (0..counts.len()).filter(|&run| counts[run] >= least).collect();
    if listed.len() > limit {
        listed.select_nth_unstable_by_key(limit, rank);
        listed.truncate(limit);
    }
    listed.sort_unstable_by_key(rank);
    listed
}

fn unlisted(runs: &Runs, listed: &[usize], point: impl Fn(usize) -> Point) -> Vec<Point> {
    let mut is_listed = vec![false; runs.len()];
    listed.iter().for_each(|&run| is_listed[run] = true);
    let mut points = Vec::with_capacity(runs.len());
    points.extend((0..runs.len()).filter(|&run| !is_listed[run]).map(point));
    points
}

/// Cuts `points` into buckets of about equal mass that hold exactly `rows`, at least one per point.
fn equi_depth(runs: &Runs, points: &[Point], rows: u64, buckets: usize) -> Histogram {
    // Each point gets one row. The remaining rows are shared out in proportion to the mass that each
    // has above 1.
    let spare_mass = |point: &Point| (point.mass - 1.0).max(0.0);
    let total_spare: f64 = points.iter().map(spare_mass).sum();
    let spare_rows = rows.saturating_sub(points.len() as u64);
    let scale = if total_spare > 0.0 { spare_rows as f64 / total_spare } else { 0.0 };

    let mut histogram = Histogram::with_room(buckets.min(points.len()));
    let (mut first, mut spare, mut before) = (0, 0.0, 0);
    // Each bucket aims at an equal share of the rows that are left, so the buckets after a very
    // frequent value stay even.
    let mut breaks = outlier_breaks(runs, points, buckets);
    let mut target = rows as f64 / (buckets - breaks.len()) as f64;
    while first < points.len() {
        let buckets_left = buckets - histogram.len() - 1;
        // The bucket ends early at a break, or to leave a point for each later bucket.
        let latest = (points.len() - 1).saturating_sub(buckets_left).max(first);
        let latest = breaks.last().map_or(latest, |&next| next.min(latest));
        let full = if buckets_left > breaks.len() { target } else { f64::INFINITY };
        let (mut index, mut taken) = (first, first as f64);
        loop {
            (spare, taken) = (spare + spare_mass(&points[index]), taken + 1.0);
            if index == latest || taken + spare * scale + 0.5 >= full {
                break;
            }
            index += 1;
        }
        breaks.pop_if(|next| *next == index);
        let is_last = index + 1 == points.len();
        let shared = if is_last { spare_rows } else { ((spare * scale).round() as u64).min(spare_rows) };
        let cumulative = index as u64 + 1 + shared;
        let repeat = points[index].repeat.clamp(1, cumulative - before - (index - first) as u64);
        let [lower, upper] = [first, index].map(|point| runs.keys.get(points[point].run));
        histogram.push(Bucket::new(lower, upper, cumulative, repeat));
        (first, before) = (index + 1, cumulative);
        target = before as f64
            + rows.saturating_sub(before) as f64 / buckets_left.saturating_sub(breaks.len()).max(1) as f64;
    }
    histogram
}

/// The points after which a bucket must end so that no bucket spans the gap to an outlier, in
/// descending order.
///
/// Estimators spread a bucket's rows evenly between its bounds. Without these breaks, one date in the
/// year 9999 would make the estimates for the newest days nearly 0.
fn outlier_breaks(runs: &Runs, points: &[Point], buckets: usize) -> Vec<usize> {
    let mut window = (points.len() / buckets).max(8);
    if points.len() <= buckets.max(4 * window) {
        return Vec::new();
    }
    // Text has gaps all over, as from the digit 9 to the next 0, so only a far wider one marks an outlier.
    if runs.keys.get(points[0].run).first() == Some(&datum::codec::BYTES) {
        window = points.len() / 4;
    }
    // Packed dates are close enough to linear for this, so the column's type does not matter.
    let (scale, key) =
        (Scale::of_type(&datum::SqlType::BIGINT), |point: usize| runs.keys.get(points[point].run));
    // The part of the span from `inner` to `outer` that lies beyond `edge`.
    let gap = |inner: usize, edge: usize, outer: usize| {
        let [inner, edge, outer] = scale.scalars([key(inner), key(edge), key(outer)]);
        (outer - edge) / (outer - inner)
    };
    let (outer, last) = (points.len().div_ceil(OUTER_FRACTION), points.len() - 1);
    let is_wide = |&(part, _): &(f64, usize)| part > OUTLIER_GAP / (OUTLIER_GAP + 1.0);
    let low: Vec<_> = (0..outer).map(|at| (gap(at + 1 + window, at + 1, at), at)).filter(is_wide).collect();
    let high: Vec<_> =
        (last - outer..last).map(|at| (gap(at - window, at, at + 1), at)).filter(is_wide).collect();
    let mut breaks = Vec::new();
    for mut gaps in [low, high] {
        gaps.sort_by(|left, right| right.0.total_cmp(&left.0));
        breaks.extend(gaps.into_iter().map(|(_, at)| at).take(OUTLIER_BUCKETS.min(buckets / 8)));
    }
    breaks.sort_unstable_by_key(|&at| Reverse(at));
    breaks
}
