//! The crate's error.

use std::fmt::Display;

/// The result of a fallible call into this crate.
pub type Result<T, E = DatumError> = std::result::Result<T, E>;

/// Why a value, a type, a schema or some bytes were refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DatumError {
    /// A value is misspelt, or its type cannot hold it.
    #[error("{text:?} {problem}")]
    Value {
        /// The start of the value's text.
        text: String,
        /// What is wrong, worded to follow the text.
        problem: String,
    },
    /// Encoded bytes are cut off or corrupt.
    #[error("malformed data: {0}")]
    Malformed(&'static str),
    /// A datum's flag belongs to another type than its column's.
    #[error("a datum with flag {flag:#04x} cannot be a value of type {sql_type}")]
    Flag {
        /// The datum's first byte.
        flag: u8,
        /// The column's type, as SQL.
        sql_type: String,
    },
    /// A collation, given by name or id, is not implemented.
    #[error("collation {0:?} is not supported; use one of {names}", names = crate::Collation::names())]
    UnsupportedCollation(String),
    /// A type is not one that MySQL allows, or is not implemented.
    #[error("{0}")]
    Type(String),
    /// A table definition is inconsistent.
    #[error("{0}")]
    Schema(String),
    /// An expression is unsupported or cannot be evaluated.
    #[error("{0}")]
    Expression(String),
    /// A row belongs in none of its table's partitions.
    #[error("there is no partition for {key} = {value}")]
    NoPartition {
        /// What the table is partitioned on, as SQL.
        key: String,
        /// The row's value of that.
        value: String,
    },
}

impl DatumError {
    /// The error for an invalid `text`. It quotes only the start, since the text may be a large blob.
    #[cold]
    pub(crate) fn value(text: impl AsRef<[u8]>, problem: impl Display) -> Self {
        const QUOTED_BYTES: usize = 80;
        let bytes = text.as_ref();
        let mut text = String::from_utf8_lossy(&bytes[..bytes.len().min(QUOTED_BYTES)]).into_owned();
        if bytes.len() > QUOTED_BYTES {
            text.push_str("...");
        }
        Self::Value { text, problem: problem.to_string() }
    }
}
