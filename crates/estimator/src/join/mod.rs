//! A join is a sum over keys.
//!
//! The counting sketch gives each table's rows per key (`profile`). The keys of all tables that are
//! joined on one key are laid side by side (`domain`), and what a sketch does not hold is inferred
//! (`matching`). The sample then says which part of each key's rows passes the table's filter
//! (`rates`). Multiplying across the tables and adding up over the keys gives the join (`sum`).

mod builder;
mod domain;
mod matching;
mod profile;
mod rates;
mod sum;

pub(crate) use domain::{Domain, Side};
pub(crate) use rates::Rows;
pub(crate) use sum::{Partner, Role, join, keys_present};

use datum::{DatumError, Expr};

use crate::error::Result;
use crate::estimate::Estimate;
use crate::estimator::Estimator;
use crate::selectivity::Selectivity;
use crate::walk::Node;

impl Estimator {
    /// The rows of the inner join of this table and `other` on `column = other_column`, both by offset.
    ///
    /// The counting sketches of both sides sample the same values, and match them exactly while they
    /// hold all. Without sketches, the TopN lists are matched value by value, and the side with fewer
    /// other values where the two overlap is taken to have only values of the other side.
    /// [`Catalog`](crate::Catalog) estimates joins with filters, and of more tables.
    pub fn join(&self, column: usize, other: &Self, other_column: usize) -> Result<Estimate> {
        let (left, right) = (self.column_name(column)?, other.column_name(other_column)?);
        let keys = [column, other_column].map(|column| [Expr::column(column)]);
        let sides = [(self, &keys[0]), (other, &keys[1])].map(|(estimator, key)| Side {
            table: &estimator.table,
            sample: estimator.table.sample.as_ref(),
            key,
            is_required: true,
        });
        let domain = Domain::new(&sides, None)?;
        let table_rows = self.rows() as f64 * other.rows() as f64;
        let mut node =
            Node::new(Selectivity::new(domain.rows_today() / table_rows.max(1.0), 0.0), domain.source);
        node.explain(format!("{left} = {right}"), format!("of {} x {} rows", self.rows(), other.rows()));
        Ok(node.into_estimate(table_rows))
    }

    fn column_name(&self, offset: usize) -> Result<String> {
        let missing = || DatumError::Expression(format!("there is no column at offset {offset}"));
        let column = self.schema().columns().get(offset).ok_or_else(missing)?;
        Ok(format!("{}.{}", self.schema().name(), column.name()))
    }
}
