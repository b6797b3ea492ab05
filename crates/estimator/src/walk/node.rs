//! The estimate of one node of a plan.

use crate::estimate::{Estimate, Factor, Source};
use crate::new_rows::NewRows;
use crate::plan::Plan;
use crate::sample::Truths;
use crate::selectivity::{ByTruth, Mapping, Selectivity, TRUTHS};

/// A term of a conjunction with its own estimate.
pub(super) type Term<'a, 'e> = (&'a Plan<'e>, Node);

pub(crate) struct Node {
    /// Among the analyzed rows, or among all rows if there is nothing in `new_rows`.
    pub selectivity: Selectivity,
    pub new_rows: Option<Box<NewRows>>,
    /// What the node's parts allow each fraction to be, where that is more than `selectivity` gives it.
    pub ceiling: Option<ByTruth<f64>>,
    pub source: Source,
    /// The sample's intervals for `selectivity`.
    pub intervals: Option<ByTruth<(f64, f64)>>,
    /// The sampled rows' truths, if they were needed here or will be above.
    pub truths: Option<Truths>,
    pub factors: Vec<Factor>,
}

impl Node {
    pub(crate) fn new(selectivity: Selectivity, source: Source) -> Self {
        Self {
            selectivity,
            new_rows: None,
            ceiling: None,
            source,
            intervals: None,
            truths: None,
            factors: Vec::new(),
        }
    }

    /// The selectivity among today's rows.
    pub(crate) fn today(&self) -> Selectivity {
        self.new_rows.as_ref().map_or(self.selectivity, |new| new.together_with(self.selectivity))
    }

    pub(crate) fn into_estimate(self, table_rows: f64) -> Estimate {
        Estimate {
            selectivity: self.today().matching.clamp(0.0, 1.0),
            table_rows,
            interval: self.intervals.map(|intervals| intervals.matching),
            source: self.source,
            factors: self.factors,
        }
    }

    /// Puts this node's own line before those of its parts.
    pub(crate) fn explain(&mut self, condition: String, detail: String) {
        self.factors.iter_mut().for_each(|factor| factor.depth += 1);
        let (selectivity, interval) =
            (self.today().matching, self.intervals.map(|intervals| intervals.matching));
        self.factors
            .insert(0, Factor { depth: 0, condition, selectivity, source: self.source, interval, detail });
    }

    pub(crate) fn apply(mut self, mapping: Mapping) -> Self {
        self.selectivity = self.selectivity.apply(mapping);
        self.ceiling = self.ceiling.map(|ceiling| ceiling.apply(mapping));
        self.new_rows = self.new_rows.map(|new| new.apply(mapping).into());
        self.truths = self.truths.map(|truths| truths.apply(mapping));
        self.intervals = self.intervals.map(|intervals| {
            ByTruth::from_fn(|wanted| {
                // With two of three truths mapped to it, a fraction is the complement of the third.
                let (from, others): (Vec<_>, Vec<_>) =
                    TRUTHS.into_iter().partition(|&truth| mapping.get(truth) == wanted);
                match (&from[..], &others[..]) {
                    (&[only], _) => intervals.get(only),
                    (_, &[other]) => {
                        let (low, high) = intervals.get(other);
                        (1.0 - high, 1.0 - low)
                    }
                    _ => (f64::from(others.is_empty()), f64::from(others.is_empty())),
                }
            })
        });
        self
    }
}

/// The column of each condition in `terms`, with repeats.
pub(super) fn columns_of(terms: &[&Term]) -> Vec<usize> {
    let mut columns = Vec::new();
    terms.iter().for_each(|(term, _)| term.columns(&mut columns));
    columns
}
