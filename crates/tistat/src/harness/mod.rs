//! Tools to test a statistics pipeline: plug in a [`Worker`], check its [`conformance`], and run it
//! under seeded [`Faults`] with a [`FaultTest`]. To test a root, offer it a table over gRPC with `Serve`.
//!
//! ```
//! use tistat::harness::{FaultTest, Faults, conformance, reference_worker};
//! use tistat::sources::{SimulationSpec, simulate};
//! use tistat::{Execution, Options};
//!
//! assert!(conformance(&reference_worker)?.departures().next().is_none());
//!
//! let table = simulate(&SimulationSpec::default().with_rows(2000).with_data("a=zipf(100)")?)?;
//! let execution = Execution::default().worker(reference_worker).stores(3).regions(20);
//! let test = FaultTest::new(table, Options::default().samples(200), execution)?;
//! for seed in 0..5 {
//!     test.run(&Faults::random(seed))?;
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub(crate) mod accuracy;
mod conformance;
mod fault_test;
#[cfg(feature = "tikv")]
mod serve;

use sources::Table;

pub use conformance::{Check, Conformance, Requirement, conformance};
pub use fault_test::{FaultTest, Trial, Violation};
#[cfg(feature = "tikv")]
pub use serve::{Serve, Serving};
pub use sources::plain::scan_pairs;
pub use transport::{Fault, FaultSpecError, Faults};
pub use {region_worker, stats_proto as proto};

/// The coprocessor of a store. Functions and closures of the right shape are workers.
///
/// The store has checked the request's region already, and turns a panic into a failed request.
pub trait Worker: Send + Sync {
    /// Answers an encoded `coprocessor.Request` with an encoded `coprocessor.Response`, from the rows
    /// that `source` has in the request's ranges.
    fn handle(&self, request: &[u8], source: &dyn Table) -> Vec<u8>;
}

impl<F: Fn(&[u8], &dyn Table) -> Vec<u8> + Send + Sync> Worker for F {
    fn handle(&self, request: &[u8], source: &dyn Table) -> Vec<u8> {
        self(request, source)
    }
}

/// Our own [`Worker`], to wrap or to compare with.
pub fn reference_worker(request: &[u8], source: &dyn Table) -> Vec<u8> {
    region_worker::handle_request(request, source).into()
}
