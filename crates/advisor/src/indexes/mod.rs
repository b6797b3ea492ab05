//! Which index each query should use, and which new indexes a workload deserves.
//!
//! `terms` finds the conditions that an index can answer, `access` prices one way to read a table,
//! `plan` orders a query's reads, `candidates` proposes keys, and `choice` takes the best of them.
//! The cost model is described in `docs/guide/advice.md`.

mod access;
mod advice;
mod candidates;
mod choice;
mod key;
mod plan;
mod statement;
mod terms;

use std::collections::BTreeSet;

use estimator::{EstimateError, Estimator};
use sql_front::Workload;

pub use self::advice::{Access, AccessKind, Advice, NewIndex, QueryAdvice, TableAdvice};
use self::choice::Design;
use self::statement::{Statement, Tables};

type Result<T> = std::result::Result<T, EstimateError>;

/// What [`advise`] may propose.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AdviceOptions {
    max_indexes: usize,
}

impl Default for AdviceOptions {
    fn default() -> Self {
        Self { max_indexes: 10 }
    }
}

impl AdviceOptions {
    /// Sets the most new indexes. The default is 10.
    #[must_use]
    pub fn max_indexes(mut self, count: usize) -> Self {
        self.max_indexes = count;
        self
    }
}

/// Advises on the statements of `workload`, which read `tables` and perhaps others.
pub fn advise(workload: &Workload, tables: &[Estimator], options: &AdviceOptions) -> Result<Advice> {
    let schemas: Vec<_> = tables.iter().map(|table| &**table.schema()).collect();
    let tables = Tables::new(tables);
    let (mut statements, mut unresolved) = (Vec::new(), 0);
    let (mut unknown_tables, mut unknown_columns) = (BTreeSet::new(), BTreeSet::new());
    for (query, executions) in workload.statements() {
        match query.resolve(&schemas).ok().filter(|resolved| resolved.reads.len() <= plan::MAX_READS) {
            Some(resolved) => {
                let unknown = resolved.reads.iter().filter(|read| read.schema.is_none());
                unknown_tables.extend(unknown.map(|read| read.name.clone()));
                statements.push(Statement::new(query.text(), executions, &resolved, &tables)?);
                unknown_columns.extend(resolved.unknown_columns);
            }
            None => unresolved += 1,
        }
    }
    statements.retain(|statement| !statement.reads.is_empty());

    let existing = Design::existing(&schemas, &statements)?;
    let chosen = existing.choose(&candidates::of(&statements)?, options.max_indexes)?;
    let (advised, ranked) = existing.rank(chosen)?;
    Ok(Advice {
        unknown_tables: unknown_tables.into_iter().collect(),
        unknown_columns: unknown_columns.into_iter().collect(),
        unresolved,
        ..Advice::new(&existing, &advised, &ranked)
    })
}
