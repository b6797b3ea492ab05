//! Estimates beside counts made by evaluating each predicate on every row.

mod cases;
mod changes;
mod joins;
mod properties;
mod queries;
mod query_rewrites;
mod rewrites;
mod table;
