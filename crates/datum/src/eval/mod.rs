//! Evaluation of expressions on rows, with MySQL's conversions and three-valued logic.
//!
//! Binding does once all that does not depend on the row: it gives every node a type, settles how each
//! comparison is made, folds constants, sorts `IN` lists and compiles patterns. What remains is a tree
//! in which every operand already has the kind of value that its operator needs.

mod bind;
mod calendar;
mod call;
mod cast;
mod convert;
mod date_text;
mod generated;
mod json;
mod json_path;
mod like;
mod node;
mod number;
mod temporal;
mod text;

use std::borrow::Cow;

pub use generated::GeneratedColumns;
pub use like::LikePattern;

use self::bind::Binder;
use self::convert::Domain;
use self::node::{Check, Node, Op};
use crate::{Column, DatumError, Expr, Result, SqlType, TableSchema, Value};

/// The values of one row, by column offset.
///
/// A slice of values is a row. So is a closure, which lets a caller decode only the columns that are read.
pub trait Row {
    /// The value of the column at `offset`, of that column's type.
    fn value(&self, offset: usize) -> Result<Cow<'_, Value>>;
}

impl Row for [Value] {
    fn value(&self, offset: usize) -> Result<Cow<'_, Value>> {
        self.get(offset)
            .map(Cow::Borrowed)
            .ok_or_else(|| fault(format!("the row has no column at offset {offset}")))
    }
}

impl<const N: usize> Row for [Value; N] {
    fn value(&self, offset: usize) -> Result<Cow<'_, Value>> {
        self.as_slice().value(offset)
    }
}

impl Row for Vec<Value> {
    fn value(&self, offset: usize) -> Result<Cow<'_, Value>> {
        self.as_slice().value(offset)
    }
}

impl<F: Fn(usize) -> Result<Value>> Row for F {
    fn value(&self, offset: usize) -> Result<Cow<'_, Value>> {
        self(offset).map(Cow::Owned)
    }
}

/// An expression with its types resolved, ready to be evaluated on any number of rows.
///
/// ```
/// use datum::{Column, Expr, SqlType, TableSchema, Value};
///
/// let table = TableSchema::new("t", vec![Column::new("n", SqlType::BIGINT)])?;
/// let odd = (Expr::column(0) % Expr::literal(2)).eq(Expr::literal(1)).bind(&table)?;
/// assert_eq!(odd.test(&[Value::Int(7)])?, Some(true));
/// assert_eq!(odd.test(&[Value::Null])?, None);
/// # Ok::<(), datum::DatumError>(())
/// ```
#[derive(Clone, Debug)]
pub struct BoundExpr {
    root: Node,
    columns: Vec<usize>,
}

impl Expr {
    /// Resolves the expression against a table.
    ///
    /// Fails on an unknown column, a mix of collations, or a constant that cannot be what it must
    /// be, such as `'soon'` compared with a date.
    pub fn bind(&self, schema: &TableSchema) -> Result<BoundExpr> {
        self.bind_to(schema.columns())
    }

    pub(crate) fn bind_to(&self, columns: &[Column]) -> Result<BoundExpr> {
        if self.depth() > Self::MAX_DEPTH {
            return Err(fault(format!("the expression is nested more than {} levels deep", Self::MAX_DEPTH)));
        }
        Ok(BoundExpr { root: Binder { columns }.bind(self)?, columns: self.columns() })
    }

    /// The value of an expression that reads no column.
    pub fn constant(&self) -> Result<Value> {
        if !self.columns().is_empty() {
            return Err(fault("expected a constant, but the expression reads a column"));
        }
        self.bind_to(&[])?.evaluate(&[])
    }

    /// What a column of type `column` is compared with, if this expression is a constant.
    ///
    /// `'2024-1-5'` against a date is that date, and `'7.5'` against an integer is the decimal 7.5, so the
    /// column may be unable to hold it. The result is `None` if the expression reads a column, or if the
    /// comparison does not follow the column's order: a string column with a number, or another collation.
    pub fn constant_against(&self, column: &SqlType) -> Result<Option<Value>> {
        if !self.columns().is_empty() {
            return Ok(None);
        }
        let columns = [Column::new("", column.clone())];
        let comparison = Self::column(0).eq(self.clone()).bind_to(&columns)?;
        let Op::Check { mut checks, .. } = comparison.root.op else { return Ok(None) };
        let Some(Check::Compare(domain, _, constant)) = checks.pop() else { return Ok(None) };
        let keeps_order =
            domain == Domain::of(column) || (domain.is_number() && Domain::of(column).is_number());
        Ok(constant.constant().filter(|_| keeps_order).cloned())
    }
}

impl BoundExpr {
    /// The type of the result. Strings and decimals get the widest type of their kind.
    pub fn sql_type(&self) -> &SqlType {
        &self.root.sql_type
    }

    /// The offsets of the columns that it may read, ascending. Virtual columns are read like any other.
    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    /// The result, if it is the same for every row because no column is involved.
    pub fn constant(&self) -> Option<&Value> {
        self.root.constant()
    }

    /// The value for one row.
    ///
    /// As in MySQL, division by zero and an unreadable date give NULL, and overflow is an error.
    pub fn evaluate(&self, row: &(impl Row + ?Sized)) -> Result<Value> {
        self.root.evaluate(row).map(Cow::into_owned)
    }

    /// The truth of the expression for one row: `None` if it is NULL. `WHERE` keeps only `Some(true)`.
    pub fn test(&self, row: &(impl Row + ?Sized)) -> Result<Option<bool>> {
        self.root.test(row)
    }
}

fn fault(reason: impl Into<String>) -> DatumError {
    DatumError::Expression(reason.into())
}
