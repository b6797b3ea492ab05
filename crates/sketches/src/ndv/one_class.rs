//! Fits a profile with values that are all equally common. This is the simplest model, and the only one
//! under which a small sample gives a narrow interval for the NDV.

use super::binomial::Outcomes;
use super::mixture::{chi_square, descend, multiplicities};
use super::profile::Cells;

/// The two ways in which equally common values come about.
#[derive(Clone, Copy, Debug)]
pub(super) enum Spread {
    /// Every value has the same number of rows, give or take one, as when keys are assigned round-robin.
    Even,
    /// Every row draws its value at random, so a value's rows are Poisson.
    Random,
}

impl Spread {
    /// A random draw from a large domain leaves most of it unused, so its mean can be under 1.
    fn fewest_rows(self) -> f64 {
        match self {
            Self::Even => 1.0,
            Self::Random => 1e-3,
        }
    }

    fn outcomes(self, rows: f64, rate: f64) -> Outcomes {
        match self {
            Self::Even => {
                let [fewer, more] = [0.0, 1.0].map(|extra| Outcomes::binomial(rows.floor() + extra, rate));
                fewer.combine(1.0 - rows.fract(), &more, rows.fract())
            }
            Self::Random => Outcomes::poisson(rows, rate),
        }
    }
}

/// The best fit of one class of values.
pub(super) struct OneClass {
    observed: Cells,
    rate: f64,
    spread: Spread,
    /// The mean number of rows of a value.
    rows: f64,
    pub(super) chi_square: f64,
}

impl OneClass {
    pub(super) fn fit(observed: &Cells, rate: f64, spread: Spread) -> Self {
        let unfitted = Self { observed: *observed, rate, spread, rows: 1.0, chi_square: f64::INFINITY };
        let spacing = |rows: f64| (0.25 * rows).max(1.0);
        let (rows, chi_square) =
            descend(multiplicities(rate), spacing, 20, |rows| unfitted.chi_square_at(rows));
        Self { rows: rows.max(spread.fewest_rows()), chi_square, ..unfitted }
    }

    fn chi_square_at(&self, rows: f64) -> f64 {
        chi_square(&self.observed, &self.expected(rows).seen)
    }

    fn expected(&self, rows: f64) -> Outcomes {
        self.spread.outcomes(rows.max(self.spread.fewest_rows()), self.rate).scaled_to(&self.observed)
    }

    pub(super) fn unseen(&self) -> f64 {
        self.expected(self.rows).missed
    }

    /// Whether the profile has enough data that it could have refuted the model. That depends on the
    /// mean sample count of a value. Below about 1, very different columns give the same few cells.
    /// From about 1, four cells must be well filled: two to fit and two to check. From 3, singletons
    /// are rare (15%), so 100 values are enough to show an excess of them.
    pub(super) fn is_tested(&self) -> bool {
        let mean = self.rows * self.rate;
        let filled = self.observed.iter().filter(|&&values| values >= 50.0).count();
        (mean >= 3.0 && self.observed.iter().sum::<f64>() >= 100.0) || (mean >= 0.9 && filled >= 4)
    }

    /// The fewest and the most values missed by a class whose χ² is within `slack` of the best.
    pub(super) fn unseen_range(&self, slack: f64) -> (f64, f64) {
        let edge = |mut outside: f64| {
            let mut inside = self.rows;
            for _ in 0..20 {
                let middle = (inside * outside).sqrt();
                if self.chi_square_at(middle) <= self.chi_square + slack {
                    inside = middle;
                } else {
                    outside = middle;
                }
            }
            self.expected(outside).missed
        };
        (edge(4.0 * self.rows), edge(self.spread.fewest_rows()))
    }
}
