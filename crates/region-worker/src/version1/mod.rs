//! The requests of statistics version 1: `TypeColumn`, `TypeIndex`, `TypeCommonHandle` and `TypeMixed`.

mod columns;
mod keys;

pub use columns::ColumnsReply;
pub(crate) use columns::{Columns, ColumnsOutcome, ColumnsPlan};
pub(crate) use keys::{KeyKind, KeyScan, KeysOutcome, KeysPlan};

#[cfg(test)]
mod tests;
