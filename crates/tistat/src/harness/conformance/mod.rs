//! Sends a worker the requests that TiDB and our root would send, and reports where its replies differ from
//! our worker's.

mod errors;
mod extensions;
mod probe;
mod rows;
mod sampling;
mod version1;

use std::fmt;

use super::Worker;
use crate::Error;
use probe::{Fixtures, Probe};

/// `Err` says how the worker departs.
type Verdict = Result<(), String>;
type Checks = &'static [(&'static str, fn(&Probe<'_>) -> Verdict)];

/// Why a worker should pass a [`Check`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Requirement {
    /// TiKV behaves this way, and the statistics are wrong if a worker does not.
    Tikv,
    /// This is an extension of tistat's. The root also works without it.
    Extension,
}

/// One aspect of a worker.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Check {
    /// What was checked, such as `NULL counts`.
    pub name: &'static str,
    /// Whether it is needed.
    pub requirement: Requirement,
    /// The first way in which the worker departs from ours, if it does.
    pub departure: Option<String>,
}

/// What [`conformance`] found. It prints as one line for each check.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Conformance {
    checks: Vec<Check>,
}

impl Conformance {
    /// All checks, those of TiKV's behaviour first.
    pub fn checks(&self) -> &[Check] {
        &self.checks
    }

    /// The checks that failed.
    pub fn departures(&self) -> impl Iterator<Item = &Check> {
        self.checks.iter().filter(|check| check.departure.is_some())
    }

    /// Whether the worker passed all checks of `requirement`.
    pub fn meets(&self, requirement: Requirement) -> bool {
        self.departures().all(|check| check.requirement != requirement)
    }
}

impl fmt::Display for Conformance {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (requirement, heading) in [(Requirement::Tikv, "As TiKV"), (Requirement::Extension, "Extensions")]
        {
            writeln!(formatter, "{heading}:")?;
            for Check { name, departure, .. } in
                self.checks.iter().filter(|check| check.requirement == requirement)
            {
                match departure {
                    None => writeln!(formatter, "  ok       {name}")?,
                    Some(departure) => writeln!(formatter, "  departs  {name}: {departure}")?,
                }
            }
        }
        Ok(())
    }
}

/// Runs `worker` on small tables of the suite's own, and compares its replies with ours.
///
/// What TiKV leaves to chance or to the order of a hash table is compared as a set, or by a
/// statistical test that a correct worker fails less than once in 10^7 runs.
pub fn conformance(worker: &dyn Worker) -> Result<Conformance, Error> {
    let fixtures = Fixtures::new()?;
    let probe = Probe { worker, fixtures: &fixtures };
    let groups = [
        (Requirement::Tikv, rows::CHECKS),
        (Requirement::Tikv, sampling::CHECKS),
        (Requirement::Tikv, version1::CHECKS),
        (Requirement::Tikv, errors::CHECKS),
        (Requirement::Extension, extensions::CHECKS),
        (Requirement::Extension, errors::EXTENSIONS),
    ];
    let mut checks = Vec::new();
    for (requirement, group) in groups {
        checks.extend(group.iter().map(|&(name, check)| Check {
            name,
            requirement,
            departure: check(&probe).err(),
        }));
    }
    Ok(Conformance { checks })
}
