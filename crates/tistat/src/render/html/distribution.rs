//! A column's rows in bins of equal width.
//!
//! Equi-depth buckets all have the same height, and lack the TopN values. So the chart spreads each
//! bucket evenly over its range, as an estimator would, and puts the TopN values back in their places.

use maud::Markup;

use super::markup::{Stack, chart};
use crate::ItemDescription;
use crate::render::axis::Axis;
use crate::render::text::{count, counted};

const BINS: usize = 40;
/// If the first of the even bins would have more of the rows than this, the chart would be one spike.
const CROWDED: f64 = 0.5;

/// Rows spread evenly from `start` to `end`, which are equal for one value.
struct Mass {
    start: f64,
    end: f64,
    rows: f64,
    is_top_n: bool,
}

/// The rows between neighbouring edges.
#[derive(Debug, PartialEq)]
struct Bins {
    edges: Vec<f64>,
    /// For each bin, its rows from the histogram and its rows from the TopN list.
    rows: Vec<[f64; 2]>,
    is_logarithmic: bool,
}

/// Draws the chart, unless the item's values do not lie on a numeric axis or are all the same.
pub(super) fn draw(item: &ItemDescription) -> Option<Markup> {
    let axis = item.axis?;
    let Bins { edges, rows, is_logarithmic } = bins(axis, &masses(axis, item)?)?;
    let label = |bin: usize, position: f64| axis.label(position, edges[bin + 1] - edges[bin]);
    let (first, last) = (|bin| label(bin, edges[bin]), |bin| label(bin, edges[bin + 1] - axis.step()));
    let stack = |(bin, &[spread, top_n]): (usize, &[f64; 2])| {
        let (from, to) = (first(bin), last(bin));
        let range = if from == to { from } else { format!("{from} to {to}") };
        let tooltip = format!("{range}: {}", count((spread + top_n).round() as u64));
        Stack { pieces: vec![("h", spread), ("t", top_n)], tooltip }
    };
    let stacks: Vec<Stack> = rows.iter().enumerate().map(stack).collect();
    let middle = (rows.len() > 2).then(|| first(rows.len() / 2));
    let labels: Vec<String> =
        [Some(first(0)), middle, Some(last(rows.len() - 1))].into_iter().flatten().collect();
    let scale = if is_logarithmic { "; values on a log scale" } else { "" };
    Some(chart(&stacks, &labels, |rows| format!("Tallest bar: {}{scale}", counted(rows, "row"))))
}

fn masses(axis: Axis, item: &ItemDescription) -> Option<Vec<Mass>> {
    let point =
        |at: f64, rows: u64, is_top_n| Mass { start: at, end: at + axis.step(), rows: rows as f64, is_top_n };
    let mut masses = Vec::new();
    for entry in &item.top_n {
        masses.push(point(axis.position(&entry.value)?, entry.rows, true));
    }
    for bucket in &item.buckets {
        let (start, end) = (axis.position(&bucket.lower)?, axis.position(&bucket.upper)?);
        let repeat = if start < end { bucket.repeat.min(bucket.rows) } else { bucket.rows };
        masses.push(point(end, repeat, false));
        masses.push(Mass { start, end, rows: (bucket.rows - repeat) as f64, is_top_n: false });
    }
    Some(masses)
}

fn bins(axis: Axis, masses: &[Mass]) -> Option<Bins> {
    let start = masses.iter().map(|mass| mass.start).reduce(f64::min)?;
    let span = masses.iter().map(|mass| mass.end).reduce(f64::max)? - start;
    if !span.is_finite() || span <= axis.step() {
        return None;
    }
    let is_whole = axis.step() > 0.0;
    // Whole numbers get bins of the same whole width, or a flat distribution would look ragged.
    let width = if is_whole { (span / BINS as f64).ceil() } else { span / BINS as f64 };
    let even =
        (0..=((span / width).ceil() as usize).min(BINS)).map(|edge| start + span.min(edge as f64 * width));
    let even = fill(even.collect(), masses, false)?;
    let total: f64 = masses.iter().map(|mass| mass.rows).sum();
    let is_crowded = even.rows[0].iter().sum::<f64>() > CROWDED * total;
    if !is_crowded || !matches!(axis, Axis::Integer | Axis::Real) || width == axis.step() {
        return Some(even);
    }
    let unit = if is_whole { 1.0 } else { span / 1e4 };
    let offset = |edge: usize| unit * ((span / unit).ln_1p() * edge as f64 / BINS as f64).exp_m1();
    let growing = (0..=BINS).map(offset).map(|offset| start + if is_whole { offset.round() } else { offset });
    fill(growing.collect(), masses, true)
}

fn fill(mut edges: Vec<f64>, masses: &[Mass], is_logarithmic: bool) -> Option<Bins> {
    edges.dedup();
    let last = edges.len().checked_sub(2)?;
    let bin_of = |position: f64| edges.partition_point(|&edge| edge <= position).saturating_sub(1).min(last);
    let mut rows = vec![[0.0; 2]; last + 1];
    for mass in masses {
        let (first, last) = (bin_of(mass.start), bin_of(mass.end));
        for bin in first..=last {
            let overlap = mass.end.min(edges[bin + 1]) - mass.start.max(edges[bin]);
            let share = if first == last { 1.0 } else { overlap / (mass.end - mass.start) };
            rows[bin][usize::from(mass.is_top_n)] += mass.rows * share;
        }
    }
    Some(Bins { edges, rows, is_logarithmic })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mass(start: f64, end: f64, rows: f64, is_top_n: bool) -> Mass {
        Mass { start, end, rows, is_top_n }
    }

    #[test]
    fn buckets_are_spread_and_frequent_values_put_back() {
        let bins = bins(Axis::Integer, &[mass(1.0, 5.0, 8.0, false), mass(3.0, 4.0, 7.0, true)]).unwrap();
        assert_eq!(bins.edges, [1.0, 2.0, 3.0, 4.0, 5.0]);
        assert_eq!(bins.rows, [[2.0, 0.0], [2.0, 0.0], [2.0, 7.0], [2.0, 0.0]]);
    }

    #[test]
    fn a_long_tail_gets_a_log_scale_and_loses_no_row() {
        for axis in [Axis::Integer, Axis::Real] {
            let bins = bins(axis, &[mass(0.0, 10.0, 900.0, false), mass(10.0, 1e6, 100.0, false)]).unwrap();
            assert!(bins.is_logarithmic && (bins.rows.iter().flatten().sum::<f64>() - 1000.0).abs() < 1e-6);
        }
    }

    #[test]
    fn one_value_or_an_overflowing_range_has_no_chart() {
        assert_eq!(bins(Axis::Real, &[mass(2.0, 2.0, 9.0, true)]), None);
        assert_eq!(bins(Axis::Real, &[mass(f64::MIN, f64::MAX, 9.0, false)]), None);
    }
}
