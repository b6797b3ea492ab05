//! A column of a table.

use crate::{Expr, SqlType, Value};

/// A column. Its id in row encodings is its offset plus one, unless [`TableIds`](super::TableIds) gives
/// another.
#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub(super) name: String,
    pub(super) sql_type: SqlType,
    pub(super) nullable: bool,
    pub(super) default: Option<Value>,
    pub(super) expression: Option<Expr>,
    pub(super) stored: bool,
    pub(super) hidden: bool,
    pub(super) array: bool,
    /// Why it gets no statistics.
    pub(super) left_out: Option<String>,
    pub(super) optional: bool,
}

impl Column {
    /// A nullable column with no default.
    pub fn new(name: impl Into<String>, sql_type: SqlType) -> Self {
        Self {
            name: name.into(),
            sql_type,
            nullable: true,
            default: None,
            expression: None,
            stored: true,
            hidden: false,
            array: false,
            left_out: None,
            optional: false,
        }
    }

    /// Makes it `NOT NULL`.
    pub fn not_null(mut self) -> Self {
        self.nullable = false;
        self
    }

    /// Sets the value of rows that lack the column. The table converts it to the column's type.
    pub fn with_default(mut self, value: Value) -> Self {
        self.default = Some(value).filter(|value| *value != Value::Null);
        self
    }

    /// Makes it a generated column: kept in the row if `stored`, else computed when read.
    ///
    /// The expression may read any ordinary column, and generated columns that come before it.
    pub fn generated(mut self, expression: Expr, stored: bool) -> Self {
        self.expression = Some(expression);
        self.stored = stored;
        self
    }

    /// The name, as it was declared.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The type; for an [array](Self::is_array), that of its elements.
    pub fn sql_type(&self) -> &SqlType {
        &self.sql_type
    }

    /// Whether it can hold NULL.
    pub fn is_nullable(&self) -> bool {
        self.nullable
    }

    /// The default, if it is a constant other than NULL.
    pub fn default(&self) -> Option<&Value> {
        self.default.as_ref()
    }

    /// The expression of a generated column.
    pub fn expression(&self) -> Option<&Expr> {
        self.expression.as_ref()
    }

    /// Whether it is generated and not stored, so that no row holds it.
    pub fn is_virtual(&self) -> bool {
        !self.stored
    }

    /// Whether it is the virtual column behind an expression in an index.
    pub fn is_hidden(&self) -> bool {
        self.hidden
    }

    /// Whether it is the hidden column of a multi-valued index. Its expression yields a JSON array.
    pub fn is_array(&self) -> bool {
        self.array
    }
}
