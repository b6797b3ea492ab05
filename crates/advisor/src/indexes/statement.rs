//! A statement as the cost model sees it: for each read, its terms, its joins, and their selectivities.

use std::cell::RefCell;
use std::collections::HashMap;

use datum::{Expr, SqlType, TableSchema};
use estimator::{EstimateError, Estimator, Method};
use sql_front::{FirstRows, ResolvedQuery, TableRead};

use super::Result;
use super::terms::{self, Filter, OPAQUE_SHARE, Search, Term};

/// A table's position and a column's offset.
type TableColumn = (usize, usize);

/// The estimators, with the join sizes that they have given so far.
pub(super) struct Tables<'a> {
    estimators: &'a [Estimator],
    joins: RefCell<HashMap<[TableColumn; 2], f64>>,
}

impl<'a> Tables<'a> {
    pub(super) fn new(estimators: &'a [Estimator]) -> Self {
        Self { estimators, joins: RefCell::default() }
    }

    /// The share of all pairs of rows in which the two columns are equal.
    fn join_share(&self, left: TableColumn, right: TableColumn) -> Result<f64> {
        let pair = [left.min(right), left.max(right)];
        if let Some(&share) = self.joins.borrow().get(&pair) {
            return Ok(share);
        }
        let share = self.estimators[left.0].join(left.1, &self.estimators[right.0], right.1)?.selectivity();
        self.joins.borrow_mut().insert(pair, share);
        Ok(share)
    }

    fn is_string(&self, (table, column): TableColumn) -> bool {
        matches!(self.estimators[table].schema().columns()[column].sql_type(), SqlType::String { .. })
    }
}

pub(super) struct Statement<'a> {
    pub sql: String,
    pub executions: f64,
    /// Its reads of known tables.
    pub reads: Vec<Read<'a>>,
}

/// One mention of a table.
pub(super) struct Read<'a> {
    pub table: usize,
    pub estimator: &'a Estimator,
    pub alias: Option<String>,
    pub terms: Vec<Term>,
    pub joins: Vec<Join>,
    /// The columns that the statement needs of it.
    pub columns: Vec<usize>,
    pub first_rows: Option<FirstRows>,
    /// The rows that pass all terms.
    pub matching_rows: f64,
    shares: RefCell<HashMap<Vec<Searched>, f64>>,
}

/// An equality by which the rows of the read `source` can look up `column`.
pub(super) struct Join {
    pub source: usize,
    pub column: usize,
    /// The share of all pairs of rows that it keeps.
    pub share: f64,
}

/// A term's position, and the prefix length of the index member that answers it.
pub(super) type Searched = (usize, Option<u32>);

impl<'a> Statement<'a> {
    pub(super) fn new(
        sql: &str,
        executions: f64,
        query: &ResolvedQuery,
        tables: &Tables<'a>,
    ) -> Result<Self> {
        let known: Vec<(usize, usize)> = query
            .reads
            .iter()
            .enumerate()
            .filter_map(|(position, read)| Some((position, read.schema?)))
            .collect();
        let mut reads = Vec::new();
        for &(position, table) in &known {
            let mut read = Read::new(&query.reads[position], table, tables)?;
            for lookup in &query.reads[position].lookups {
                let Some(source) = known.iter().position(|known| known.0 == lookup.source) else { continue };
                let (from, to) = ((known[source].1, lookup.source_column), (table, lookup.column));
                // Many different strings equal one number, and they are not adjacent in an index. So a
                // number cannot look up a string column.
                if tables.is_string(from) || !tables.is_string(to) {
                    read.joins.push(Join {
                        source,
                        column: lookup.column,
                        share: tables.join_share(from, to)?,
                    });
                }
            }
            reads.push(read);
        }
        Ok(Self { sql: sql.to_owned(), executions, reads })
    }
}

impl<'a> Read<'a> {
    fn new(read: &TableRead, table: usize, tables: &Tables<'a>) -> Result<Self> {
        let estimator = &tables.estimators[table];
        // An unknown value is taken to be that of a random row, so frequent values are asked for more.
        let value_share = |column| tables.join_share((table, column), (table, column));
        let terms =
            read.conditions.iter().map(|condition| Term::new(condition, estimator.schema(), value_share));
        let mut read = Self {
            table,
            estimator,
            alias: read.alias.clone(),
            terms: terms.collect::<Result<_>>()?,
            joins: Vec::new(),
            columns: read.columns.clone(),
            first_rows: read.first_rows.clone(),
            matching_rows: 0.0,
            shares: RefCell::default(),
        };
        read.matching_rows = read.rows() * read.share(read.terms.iter().map(|term| (term, None)))?;
        Ok(read)
    }

    pub(super) fn schema(&self) -> &'a TableSchema {
        self.estimator.schema()
    }

    /// The rows of the table.
    pub(super) fn rows(&self) -> f64 {
        self.estimator.rows() as f64
    }

    /// The terms that an index can answer, with their positions.
    pub(super) fn searches(&self) -> impl Iterator<Item = (usize, Search)> {
        self.terms.iter().enumerate().filter_map(|(position, term)| Some((position, term.search?)))
    }

    /// The fewest values that a term allows `column`.
    pub(super) fn values(&self, column: usize) -> Option<usize> {
        self.searches()
            .filter(|(_, search)| search.column == column)
            .filter_map(|(_, search)| search.values)
            .min()
    }

    /// The columns that an index may start with to be of use.
    pub(super) fn key_columns(&self) -> impl Iterator<Item = usize> {
        let order = self.first_rows.iter().flat_map(|first| &first.order).copied();
        self.searches()
            .map(|(_, search)| search.column)
            .chain(self.joins.iter().map(|join| join.column))
            .chain(order)
    }

    /// The share of the table that an index returns when it answers these terms.
    pub(super) fn searched_share(&self, mut searched: Vec<Searched>) -> Result<f64> {
        searched.sort_unstable();
        if let Some(&share) = self.shares.borrow().get(&searched) {
            return Ok(share);
        }
        let share = self.share(searched.iter().map(|&(term, prefix)| (&self.terms[term], Some(prefix))))?;
        self.shares.borrow_mut().insert(searched, share);
        Ok(share)
    }

    /// The share of the rows that pass all of `terms`. A term that comes with an index member's prefix
    /// length is first widened to what that index can check. Known terms are estimated together, so
    /// that the estimator can allow for their correlation.
    fn share<'t>(&self, terms: impl Iterator<Item = (&'t Term, Option<Option<u32>>)>) -> Result<f64> {
        let (mut known, mut share) = (Vec::new(), 1.0);
        for (term, member) in terms {
            match (&term.filter, member) {
                (Filter::Known(expr), Some(prefix)) => {
                    known.push(terms::as_indexed(expr, prefix, self.schema()).into_owned())
                }
                (Filter::Known(expr), None) => known.push(expr.clone()),
                (Filter::Guessed(guess), _) => share *= guess,
            }
        }
        if let Some(all) = known.into_iter().reduce(Expr::and) {
            share *= match self.estimator.estimate(&all, Method::Auto) {
                Ok(estimate) => estimate.selectivity(),
                // A predicate that cannot be evaluated, such as one that overflows on some row, must
                // not stop the advice for the whole workload.
                Err(EstimateError::Predicate(_)) => OPAQUE_SHARE,
                Err(error) => return Err(error),
            };
        }
        // At least one row is assumed. An estimate of none would make every later join look free.
        Ok(share.max(1.0 / self.rows().max(1.0)))
    }
}
