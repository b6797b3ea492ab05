//! The number of distinct values (NDV) of a column, from a sample of its rows.
//!
//! A [`Schedule`] says what share of the rows to read, and [`adaptive_rate`] adjusts that for one
//! column. The values read make a [`FrequencyProfile`], which an [`Estimator`] turns into an
//! [`NdvEstimate`]. [`thin_count`] brings counts taken at different rates down to a common one.
//! Everything is a pure function of its arguments. `docs/internals/algorithms.md` gives the method, its
//! limits and its measured accuracy.
//!
//! ```
//! use sketches::ndv::{Estimator, FrequencyProfile};
//!
//! // Half the rows of a column that holds 4,000 values twice each.
//! let profile = FrequencyProfile::from_frequencies([2000, 1000]).with_row_rate(0.5);
//! let estimate = Estimator::default().estimate(&profile);
//! assert_eq!(estimate.value(), 4000);
//! assert!(3800 < estimate.low() && estimate.high() < 4300);
//! ```

mod adaptive;
mod binomial;
mod estimator;
mod fit;
mod mixture;
mod nnls;
mod one_class;
mod power_law;
mod profile;
mod schedule;
#[cfg(test)]
mod simulation;
#[cfg(test)]
mod tests;

pub use adaptive::adaptive_rate;
pub use binomial::thin_count;
pub use estimator::{Estimator, NdvEstimate};
pub use profile::FrequencyProfile;
pub use schedule::{Phase, Schedule, parse_count};
