//! Selectivities that were observed rather than estimated.

use std::collections::HashMap;

use crate::plan::Plan;
use crate::selectivity::Selectivity;

/// By the signature of a plan.
#[derive(Clone, Debug, Default)]
pub(crate) struct Observations(HashMap<String, Observed>);

#[derive(Clone, Copy, Debug)]
enum Observed {
    Matching(f64),
    Failing(f64),
}

impl Observations {
    /// Says that `plan` matched this fraction of the rows, which answers its negation too.
    pub(crate) fn insert(&mut self, plan: Plan, selectivity: f64) {
        self.0.insert(plan.signature(), Observed::Matching(selectivity));
        self.0.insert(plan.negated().signature(), Observed::Failing(selectivity));
    }

    /// The selectivity of `plan`, if it or its negation was observed. Its NULLs stay as `estimated`.
    pub(crate) fn get(&self, plan: &Plan, estimated: Selectivity) -> Option<Selectivity> {
        if self.0.is_empty() {
            return None;
        }
        Some(match *self.0.get(&plan.signature())? {
            Observed::Matching(matching) => Selectivity::new(matching, estimated.null),
            Observed::Failing(failing) => {
                let null = estimated.null.min(1.0 - failing);
                Selectivity::new(1.0 - failing - null, null)
            }
        })
    }
}
