//! Fits a profile with any mixture of true multiplicities, and finds how few or how many unseen
//! values a mixture can have and still fit.
//!
//! With xₘ values of m rows each, the sample is expected to see Σ xₘ·Binomial(j; m, q) values j
//! times and to miss Σ xₘ·(1 − q)ᵐ. Both are linear in x, so χ² is convex in the number missed.

use super::binomial::Outcomes;
use super::nnls::{Nnls, dot};
use super::profile::{CELLS, Cells};

/// The greatest mean sample count that is modelled. A value with that mean falls into one of the cells
/// with a chance of only 0.4%.
const LARGEST_MEAN: f64 = 30.0;

/// The variance of a cell. For a Poisson count it would be the mean. This blend of the observed and the
/// expected count makes the squared error match the Poisson deviance to third order, and the constant
/// limits the weight of empty cells.
fn variance(observed: f64, expected: f64) -> f64 {
    (observed + 2.0 * expected) / 3.0 + 0.5
}

/// The χ² distance between a profile and a model's expectation.
pub(super) fn chi_square(observed: &Cells, expected: &Cells) -> f64 {
    observed.iter().zip(expected).map(|(&o, &e)| (o - e) * (o - e) / variance(o, e)).sum()
}

/// Minimises `cost`, and returns the argument and the cost there. It starts at the best point of `grid`, and
/// tries steps to both sides that begin at half the grid's `spacing` and are halved each time.
pub(super) fn descend(
    grid: impl IntoIterator<Item = f64>,
    spacing: impl Fn(f64) -> f64,
    halvings: usize,
    cost: impl Fn(f64) -> f64,
) -> (f64, f64) {
    let better =
        |best: (f64, f64), at: f64| Some((at, cost(at))).filter(|new| new.1 < best.1).unwrap_or(best);
    let mut best = grid.into_iter().fold((1.0, f64::INFINITY), better);
    let mut step = spacing(best.0);
    for _ in 0..halvings {
        step /= 2.0;
        best = [best.0 - step, best.0 + step].into_iter().fold(best, better);
    }
    best
}

/// The multiplicities that mixtures are made of: every small one, then steps of at most a quarter
/// of the multiplicity and a fifth of the sampled count's standard deviation. Blending two
/// neighbours then overstates the variance of a class between them by 1% at most.
pub(super) fn multiplicities(rate: f64) -> impl Iterator<Item = f64> {
    std::iter::successors(Some(1.0), move |&rows: &f64| {
        let step = (0.2 * (rows * (1.0 - rate) / rate).sqrt()).min(0.25 * rows);
        Some(rows + step.floor().max(1.0)).filter(|next| next * rate <= LARGEST_MEAN)
    })
}

/// The mixture that fits a profile best.
pub(super) struct Mixture {
    classes: Vec<Outcomes>,
    observed: Cells,
    weights: Cells,
    solver: Nnls<CELLS>,
    /// The weighted squared error that the best fit leaves.
    least_error: f64,
}

impl Mixture {
    pub(super) fn fit(observed: &Cells, rate: f64) -> Self {
        let classes: Vec<_> = multiplicities(rate).map(|rows| Outcomes::binomial(rows, rate)).collect();
        let solver = Nnls::new(std::iter::empty());
        let mut mixture =
            Self { classes, observed: *observed, weights: [0.0; CELLS], solver, least_error: 0.0 };
        // Weights from the observed counts alone favour cells that came out low, so fit twice.
        mixture.refit(observed);
        mixture.refit(&mixture.expected());
        mixture
    }

    fn refit(&mut self, expected: &Cells) {
        self.weights = std::array::from_fn(|j| variance(self.observed[j], expected[j]).sqrt().recip());
        let columns = self.classes.iter().map(|class| self.weigh(&class.seen, 0.0));
        self.solver = Nnls::new(columns).starting_from(&self.solver);
        let residual = self.solver.solve(&self.weigh(&self.observed, 0.0));
        self.least_error = dot(&residual, &residual);
    }

    /// The weighted cells, followed by `extra` if there is room.
    fn weigh<const N: usize>(&self, cells: &Cells, extra: f64) -> [f64; N] {
        std::array::from_fn(|j| if j < CELLS { cells[j] * self.weights[j] } else { extra })
    }

    fn expected(&self) -> Cells {
        std::array::from_fn(|j| {
            self.solver.solution().map(|(class, x)| x * self.classes[class].seen[j]).sum()
        })
    }

    pub(super) fn chi_square(&self) -> f64 {
        chi_square(&self.observed, &self.expected())
    }

    /// The values that the best fit says were missed.
    pub(super) fn unseen(&self) -> f64 {
        self.solver.solution().map(|(class, x)| x * self.classes[class].missed).sum()
    }

    /// The fewest and the most values missed by a mixture whose χ² is within `slack` of the best.
    pub(super) fn unseen_range(&self, slack: f64) -> (f64, f64) {
        // Values with a single row give the most missed values for each singleton, so they set the
        // upper bound.
        let per_singleton = self.classes[0].missed / self.classes[0].seen[0];
        let singletons = self.observed[0] + (self.least_error + slack).sqrt() / self.weights[0];
        // An extra equation pulls the number of missed values towards a goal, with ten times the weight
        // that f₁ has on it.
        let pull = 10.0 * self.weights[0] / per_singleton;
        let columns = self.classes.iter().map(|class| self.weigh(&class.seen, pull * class.missed));
        let solver = Nnls::new(columns).starting_from(&self.solver);
        let best = self.unseen();
        let edge = |beyond| self.edge(solver.clone(), pull, slack, beyond);
        (edge(0.0).clamp(0.0, best), edge(singletons * per_singleton).max(best))
    }

    /// The number of missed values at which the error has grown by `slack`, between the best fit and
    /// `beyond`. The distance from the profile is convex in that number, so Newton's method converges
    /// from outside, and stopping early only widens the range.
    fn edge(&self, mut solver: Nnls<{ CELLS + 1 }>, pull: f64, slack: f64, beyond: f64) -> f64 {
        let allowed = self.least_error + slack;
        let mut edge = beyond;
        for _ in 0..24 {
            let residual = solver.solve(&self.weigh(&self.observed, pull * edge));
            let tension = residual[CELLS];
            let error: f64 = residual[..CELLS].iter().map(|r| r * r).sum();
            if tension.abs() < 1e-9 || error == 0.0 {
                break;
            }
            let reached = edge - tension / pull;
            let slope = tension * pull / error.sqrt();
            let next = reached - (error.sqrt() - allowed.sqrt()) / slope;
            // A tangent lies under a convex curve, so each one bounds the edge from outside.
            let inward = (edge - next) * tension.signum();
            if inward <= 0.0 {
                break;
            }
            edge = next;
            if (error - allowed).abs() < 0.02 * slack {
                break;
            }
        }
        edge
    }
}

#[cfg(test)]
mod tests {
    use super::super::simulation::Population;
    use super::*;

    /// Holds the unseen count fixed with a very heavy row, and solves from nothing.
    fn error_with_unseen(mixture: &Mixture, unseen: f64) -> f64 {
        let pull = 1e4 / unseen;
        let columns = mixture.classes.iter().map(|class| mixture.weigh(&class.seen, pull * class.missed));
        let residual = Nnls::<{ CELLS + 1 }>::new(columns).solve(&mixture.weigh(&mixture.observed, 1e4));
        dot(&residual, &residual)
    }

    #[test]
    fn the_range_ends_where_the_error_has_grown_by_the_slack() {
        for (seed, rate) in (0..).zip([0.01, 0.05, 0.2, 0.5]) {
            for column in
                [Population::zipf(10_000_000, 1_000_000, 1.0), Population::normal(10_000_000, 50_000)]
            {
                let mixture = Mixture::fit(&column.sample(rate, seed).cells(), rate);
                let (fewest, most) = mixture.unseen_range(4.0);
                let growth = |unseen| error_with_unseen(&mixture, unseen) - mixture.least_error;
                assert!(growth(mixture.unseen()).abs() < 0.01, "{rate}");
                for edge in [fewest, most] {
                    assert!((3.7..4.3).contains(&growth(edge)), "{rate}: {} at {edge}", growth(edge));
                }
            }
        }
    }
}
