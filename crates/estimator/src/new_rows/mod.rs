//! The rows that were written after the analyze, as a population of their own.
//!
//! Most of their values resemble the old ones. Others lie beyond the old extremes, as new ids and
//! dates do, and a few were never met. Nothing measures this: it is a hedge that keeps a recent range
//! from being estimated as empty. A predicate is estimated on the old and on the new rows, so it can
//! never gain more rows than were written.

mod axis;
mod trend;

pub(crate) use trend::{Tails, Trend};

use crate::selectivity::{Mapping, Selectivity};

/// The new rows are cut into this many periods, in the order of their writing. Columns that follow
/// that order rise together from one period to the next.
pub(crate) const PERIODS: usize = 16;
/// At least one new row in a hundred is taken to combine its values in a way that no old row did.
const MOST_RESEMBLANCE: f64 = 0.99;

/// A condition's selectivity among the new rows.
#[derive(Clone, Debug)]
pub(crate) struct NewRows {
    /// Their fraction of today's table.
    pub weight: f64,
    pub periods: [Selectivity; PERIODS],
    /// The fraction of them that follows the old rows' distribution in the condition's columns.
    pub resemblance: f64,
}

impl NewRows {
    /// For a condition that has the same selectivity at all times.
    pub(crate) fn steady(weight: f64, selectivity: Selectivity) -> Self {
        Self { weight, periods: [selectivity; PERIODS], resemblance: 1.0 }
    }

    /// The selectivity in today's table, where that in the analyzed rows is `old`.
    pub(crate) fn together_with(&self, old: Selectivity) -> Selectivity {
        let sum = Selectivity::from_fn(|truth| self.periods.iter().map(|period| period.get(truth)).sum());
        old.mixed(sum.normalized(), self.weight)
    }

    pub(crate) fn apply(self, mapping: Mapping) -> Self {
        Self { periods: self.periods.map(|period| period.apply(mapping)), ..self }
    }

    /// AND of conditions that are independent within each period.
    pub(crate) fn and(self, other: &Self) -> Self {
        Self {
            weight: self.weight,
            periods: std::array::from_fn(|at| self.periods[at].and(other.periods[at])),
            resemblance: self.resemblance * other.resemblance,
        }
    }

    /// Corrects a product of terms. Among the old rows that product is `independent` and the truth is
    /// `joint`, and so it is for the new rows that resemble them.
    pub(crate) fn with_dependence(self, independent: Selectivity, joint: Selectivity) -> Self {
        let resemblance = self.resemblance.min(MOST_RESEMBLANCE);
        let correct = |period: Selectivity| {
            let moved = |truth| period.get(truth) + resemblance * (joint.get(truth) - independent.get(truth));
            Selectivity::from_fn(|truth| moved(truth).max(0.0)).normalized()
        };
        Self { periods: self.periods.map(correct), ..self }
    }
}
