//! Whole queries: joins with filters, subqueries and groups.

mod blocks;
mod conditions;
mod context;
mod explain;
mod filters;
mod graph;
mod grouping;
mod keys;
mod solver;
mod tables;

use std::cell::RefCell;
use std::fmt;

use datum::TableSchema;
use sql_front::logical::LogicalQuery;

use self::context::{Context, Domains};
pub use self::explain::QueryStep;
use self::tables::Tables;
use crate::error::{EstimateError, Result};
use crate::estimate::Method;
use crate::estimator::Estimator;

/// The estimators of several tables, for estimating queries over them.
///
/// It prepares each join key when a query first uses it, so keep it for as long as the statistics
/// hold. It can be shared between threads.
///
/// ```
/// use estimator::{Catalog, Estimator, Method};
///
/// let sql = "CREATE TABLE users (id INT PRIMARY KEY); CREATE TABLE posts (owner INT NOT NULL)";
/// let tables = sql_front::parse_tables(sql)?.into_iter().zip([200, 5000]);
/// let catalog = Catalog::new(tables.map(|(schema, rows)| Estimator::new(schema, None).with_changes(rows, 0)));
/// let query = catalog.query("SELECT * FROM users u JOIN posts p ON p.owner = u.id")?;
/// assert_eq!(query.estimate(Method::Auto)?.count(), 5000);
/// assert_eq!(query.estimate_tables(&[0], Method::Auto)?.count(), 200);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Catalog {
    estimators: Vec<Estimator>,
    domains: Domains,
}

impl Catalog {
    /// A catalog of these tables. Queries find them by the names of their schemas, in any case.
    pub fn new(estimators: impl IntoIterator<Item = Estimator>) -> Self {
        Self { estimators: estimators.into_iter().collect(), domains: Domains::default() }
    }

    /// Reads one `SELECT` in MySQL's syntax.
    pub fn query(&self, sql: &str) -> Result<Query<'_>> {
        let schemas: Vec<&TableSchema> =
            self.estimators.iter().map(|estimator| &**estimator.schema()).collect();
        Ok(self.bound(LogicalQuery::parse(sql, &schemas, None)?))
    }

    /// A query that was bound to the schemas of this catalog's tables, in their order.
    #[doc(hidden)]
    pub fn bound(&self, logical: LogicalQuery) -> Query<'_> {
        Query { catalog: self, logical }
    }
}

impl fmt::Debug for Catalog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(&self.estimators).finish()
    }
}

/// A `SELECT` over the tables of a [`Catalog`].
#[derive(Clone, Debug)]
pub struct Query<'c> {
    catalog: &'c Catalog,
    logical: LogicalQuery,
}

impl Query<'_> {
    /// The alias, or else the name, of each table that the query reads, in the order of the text.
    pub fn tables(&self) -> Vec<&str> {
        self.logical.tables.iter().map(|table| table.label.as_str()).collect()
    }

    /// The rows that the query returns, or for a lone `COUNT(*)` the rows that it counts.
    pub fn estimate(&self, method: Method) -> Result<QueryEstimate> {
        self.answer(method, |context| {
            Ok((context.block(&context.tables.query.root, &|_| true)?.result, Vec::new()))
        })
    }

    /// The same estimate, with its [steps](QueryEstimate::steps).
    pub fn explain(&self, method: Method) -> Result<QueryEstimate> {
        self.answer(method, |context| context.explain())
    }

    /// The rows of the join of some of the query's [tables](Self::tables), given by position, as a
    /// search for the best join order asks.
    ///
    /// All conditions on those tables apply, with the equalities that follow from the others. Groups
    /// and limits do not. A table of an outer join or a subquery is joined as in the query if a table
    /// that it is joined to is in the subset, and otherwise stands by itself.
    pub fn estimate_tables(&self, subset: &[usize], method: Method) -> Result<QueryEstimate> {
        let tables = self.logical.tables.len();
        if subset.is_empty() || subset.iter().any(|&table| table >= tables) {
            return Err(EstimateError::Subset { subset: subset.to_vec(), tables });
        }
        self.answer(method, |context| Ok((context.subset(subset)?, Vec::new())))
    }

    fn answer(
        &self,
        method: Method,
        work: impl FnOnce(Context<'_>) -> Result<(f64, Vec<QueryStep>)>,
    ) -> Result<QueryEstimate> {
        let tables = Tables { query: &self.logical, estimators: &self.catalog.estimators };
        let notes = RefCell::new(self.logical.notes.clone());
        let context = Context { tables, domains: &self.catalog.domains, method, notes: &notes };
        for table in (0..self.logical.tables.len()).map(|table| tables.get(table)) {
            if table.stats.is_none() && table.sample.is_none() {
                context.note(format!(
                    "table `{}` has no statistics of its own, so defaults stand in for them",
                    table.schema.name()
                ));
            }
        }
        for column in &self.logical.columns {
            let table = tables.get(column.table);
            let is_sampled = context.sample(column.table).is_some_and(|sample| sample.has(column.offset));
            if table.stats.is_some()
                && table.subject(stats_builder::Item::Column(column.offset)).is_none()
                && !is_sampled
            {
                let name = table.schema.columns()[column.offset].name();
                context.note(format!(
                    "column `{name}` of `{}` has no statistics, so defaults stand in for them",
                    table.schema.name()
                ));
            }
        }
        let (rows, steps) = work(context)?;
        Ok(QueryEstimate { rows, steps, notes: notes.into_inner() })
    }
}

/// The estimated rows of a query.
#[derive(Clone, Debug, PartialEq)]
pub struct QueryEstimate {
    rows: f64,
    steps: Vec<QueryStep>,
    notes: Vec<String>,
}

impl QueryEstimate {
    /// The rows.
    pub fn rows(&self) -> f64 {
        self.rows
    }

    /// [`rows`](Self::rows) as a whole number. A fraction of a row is 1, so 0 means that none is expected.
    pub fn count(&self) -> u64 {
        whole(self.rows)
    }

    /// The estimate of each table, of each join and of what follows. Only [`Query::explain`] records them.
    pub fn steps(&self) -> &[QueryStep] {
        &self.steps
    }

    /// The defaults and assumptions that stand in for what could not be estimated.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }
}

fn whole(rows: f64) -> u64 {
    // Less than this is what rounding leaves of no rows.
    const NOISE: f64 = 1e-9;
    (rows.round() as u64).max(u64::from(rows > NOISE))
}
