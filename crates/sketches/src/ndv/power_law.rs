//! Fits a profile with a power law: rows draw their values at random, and the number of values that
//! expect λ rows or more goes as λ^−α, down to some least λ. Zipf's law with exponent s over a finite
//! domain is the case α = 1/s.
//!
//! The fit extrapolates from the common values to the rare ones, which no sample can check. So it
//! only chooses a point inside the range that the mixture leaves open, and never narrows that range.

use super::binomial::Outcomes;
use super::mixture::{chi_square, descend};
use super::profile::{CELLS, Cells};

/// The ratio between neighbouring bands of λ: about half the relative width of the last cell.
const BAND: f64 = 1.15;

/// The mean sample count of the first band. A value in it falls into one of the cells with a chance of
/// 1 in 10⁵.
const LARGEST_MEAN: f64 = 40.0;

/// The λ of the last band. Values rarer than this are singletons or absent, whatever their λ.
const FEWEST_ROWS: f64 = 0.005;

/// The α to start from: Zipf exponents from 4 down to about 0.3.
const TAILS: [f64; 7] = [0.25, 0.75, 1.25, 1.75, 2.25, 2.75, 3.25];

/// The best fit of a power law.
pub(super) struct PowerLaw {
    pub(super) chi_square: f64,
    pub(super) unseen: f64,
}

impl PowerLaw {
    pub(super) fn fit(observed: &Cells, rate: f64) -> Self {
        let bands: Vec<_> = std::iter::successors(Some(LARGEST_MEAN / rate), |rows| Some(rows / BAND))
            .take_while(|&rows| rows >= FEWEST_ROWS)
            .map(|rows| Outcomes::poisson(rows, rate))
            .collect();
        let fit_at = |tail| Self::with_tail(observed, &bands, tail);
        let (tail, _) = descend(TAILS, |_| 0.5, 9, |tail| fit_at(tail).chi_square);
        fit_at(tail)
    }

    /// The best fit for one α. A running sum over the bands gives every choice of the least λ at once.
    fn with_tail(observed: &Cells, bands: &[Outcomes], tail: f64) -> Self {
        let growth = BAND.powf(tail);
        let (mut sum, mut values) = (Outcomes { missed: 0.0, seen: [0.0; CELLS] }, 1.0);
        let mut sums = Vec::with_capacity(bands.len());
        for band in bands {
            sum = sum.combine(1.0, band, values);
            sums.push(sum);
            values *= growth;
        }
        let expected = |end: f64| {
            let end = end.clamp(0.0, (sums.len() - 1) as f64);
            let (whole, part) = (end as usize, end.fract());
            sums[whole].combine(1.0 - part, &sums[end.ceil() as usize], part).scaled_to(observed)
        };
        let ends = (0..sums.len()).step_by(4).map(|end| end as f64);
        let (end, chi_square) = descend(ends, |_| 4.0, 8, |end| chi_square(observed, &expected(end).seen));
        Self { chi_square, unseen: expected(end).missed }
    }
}
