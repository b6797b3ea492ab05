//! How many rows match a predicate, or a whole [`Query`]? Estimates from statistics, from a row sample, or from both.
//!
//! ```
//! use datum::{Column, Expr, SqlType, TableSchema};
//! use estimator::{Estimator, Method};
//!
//! let table = TableSchema::new("t", vec![Column::new("n", SqlType::BIGINT)])?;
//! // With no statistics, an equality is taken to match one row in a thousand.
//! let estimator = Estimator::new(table, None).with_changes(50_000, 0);
//! let predicate = Expr::column(0).eq(Expr::literal(7));
//! assert_eq!(estimator.estimate(&predicate, Method::Auto)?.count(), 50);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A predicate is first reduced to ranges of single columns and to expressions, joined by AND and
//! NOT. Each part is then given the fractions of the table for which it is true, false and NULL. Since
//! negation only swaps two of the three, a predicate, its negation and its NULL rows add up.

mod distribution;
mod dynamic;
mod error;
mod estimate;
mod estimator;
mod evaluation;
mod feedback;
mod groups;
mod histogram;
mod hits;
mod join;
mod key_hashes;
mod model;
mod new_rows;
mod observations;
mod ordinals;
mod partition;
mod plan;
mod pruning;
mod pseudo;
mod query;
mod ranges;
mod sample;
mod selectivity;
mod table;
mod walk;

pub use dynamic::{Level, Scenario};
pub use error::EstimateError;
pub use estimate::{Estimate, Factor, Method, Source};
pub use estimator::Estimator;
pub use evaluation::{ClassSummary, Evaluation, Outcome, q_error};
pub use feedback::Adjustment;
pub use histogram::HistogramModel;
pub use model::ColumnModel;
pub use partition::PartitionStats;
pub use plan::Shape;
pub use query::{Catalog, Query, QueryEstimate, QueryStep};
