//! An index of a table.

use crate::{Expr, SqlType};

/// One member of an index: a column, a prefix of one, or an expression.
#[derive(Clone, Debug, PartialEq)]
pub struct IndexPart {
    pub(super) column: usize,
    pub(super) prefix: Option<u32>,
    /// The expression, and its element type if the index is multi-valued. It is held here until the
    /// index is added to a table, which makes a hidden column of it.
    pub(super) pending: Option<Box<(Expr, Option<SqlType>)>>,
}

impl IndexPart {
    /// The whole of the column at `offset`.
    pub fn new(offset: usize) -> Self {
        Self { column: offset, prefix: None, pending: None }
    }

    /// The value of an expression. The table that gets the index adds a hidden column for it.
    pub fn expression(expression: Expr) -> Self {
        Self { pending: Some(Box::new((expression, None))), ..Self::new(usize::MAX) }
    }

    /// `CAST(json AS element ARRAY)`: each element of a JSON array. It too gets a hidden column.
    pub fn array(json: Expr, element: SqlType) -> Self {
        Self { pending: Some(Box::new((json, Some(element)))), ..Self::new(usize::MAX) }
    }

    /// Keeps only the first `length` characters, or bytes of a binary string.
    pub fn with_prefix(mut self, length: u32) -> Self {
        self.prefix = Some(length);
        self
    }

    /// The offset of its column. An expression has one only once its index is in a table.
    pub fn column(&self) -> usize {
        self.column
    }

    /// The length of the prefix, if values are cut.
    pub fn prefix(&self) -> Option<u32> {
        self.prefix
    }
}

/// An index. Its id in keys is its offset plus one, unless [`TableIds`](super::TableIds) gives another.
#[derive(Clone, Debug, PartialEq)]
pub struct Index {
    pub(super) name: String,
    pub(super) parts: Vec<IndexPart>,
    unique: bool,
    primary: bool,
    pub(super) multi_valued: bool,
}

impl Index {
    pub(super) const PRIMARY: &str = "PRIMARY";

    /// A secondary index that allows duplicates.
    pub fn new(name: impl Into<String>, parts: Vec<IndexPart>) -> Self {
        Self { name: name.into(), parts, unique: false, primary: false, multi_valued: false }
    }

    /// Makes it `UNIQUE`.
    pub fn unique(mut self) -> Self {
        self.unique = true;
        self
    }

    /// Makes it the primary key, which is unique and always named `PRIMARY`.
    pub fn primary(mut self) -> Self {
        self.name = Self::PRIMARY.to_owned();
        self.primary = true;
        self.unique()
    }

    /// The name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The members, in key order.
    pub fn parts(&self) -> &[IndexPart] {
        &self.parts
    }

    /// Whether keys without NULLs are distinct.
    pub fn is_unique(&self) -> bool {
        self.unique
    }

    /// Whether it is the primary key.
    pub fn is_primary(&self) -> bool {
        self.primary
    }

    /// Whether one member is a JSON array, so that a row has any number of entries.
    pub fn is_multi_valued(&self) -> bool {
        self.multi_valued
    }
}
