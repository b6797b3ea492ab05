//! The estimates of parts of a query.

use std::collections::BTreeSet;

use datum::Expr;
use sql_front::logical::{Block, JoinKind, Step};

use super::context::Context;
use crate::error::Result;

/// One line of the explanation of a query.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct QueryStep {
    /// What is done, such as `table`, `join`, `left join`, `semi-join` or `group`.
    pub operation: &'static str,
    /// The aliases of the tables that are involved so far.
    pub tables: Vec<String>,
    /// The rows after it.
    pub rows: f64,
    /// The conditions or keys that it applies.
    pub detail: String,
}

impl QueryStep {
    /// [`rows`](Self::rows) as a whole number, of which a fraction of a row is 1.
    pub fn count(&self) -> u64 {
        super::whole(self.rows)
    }
}

impl<'q> Context<'q> {
    /// The rows of the join of these tables.
    pub(super) fn subset(self, subset: &[usize]) -> Result<f64> {
        let is_kept = |table| subset.contains(&table);
        let mut rows = 1.0;
        // The branches of a set operation are joined to nothing.
        for block in branches(&self.tables.query.root)
            .into_iter()
            .filter(|block| block.all_tables().into_iter().any(is_kept))
        {
            let (graph, solver) = self.graph(block, &is_kept);
            rows *= solver.total(&graph)?;
        }
        Ok(rows)
    }

    /// Each table, then the joins in the order of the text as far as that avoids cross joins, then the steps.
    pub(super) fn explain(self) -> Result<(f64, Vec<QueryStep>)> {
        let query = self.tables.query;
        let mut lines = Vec::new();
        for block in branches(&query.root) {
            self.explain_joins(block, &mut lines)?;
        }
        let all: Vec<usize> = query.root.all_tables().into_iter().collect();
        let mut steps = Vec::new();
        let counts = self.block_with(&query.root, &|_| true, &mut |step, rows| {
            let (operation, detail) = match step {
                Step::Group { keys, .. } if keys.is_empty() => ("aggregate", String::new()),
                Step::Group { keys, .. } => ("group", self.text(keys.iter().flatten(), ", ")),
                Step::Having(unknown) => ("having", unknown.text.clone()),
                Step::Limit { offset: 0, count } => ("limit", count.to_string()),
                Step::Limit { offset, count } => ("limit", format!("{count} after {offset}")),
            };
            steps.push(self.line(operation, &all, rows, detail));
        })?;
        if !query.root.sets.is_empty() {
            lines.push(self.line("set operation", &all, counts.joined, String::new()));
        }
        lines.extend(steps);
        Ok((counts.result, lines))
    }

    fn explain_joins(self, block: &'q Block, lines: &mut Vec<QueryStep>) -> Result<()> {
        let query = self.tables.query;
        let (mut left, mut conditions) = (Vec::new(), Vec::new());
        flatten(block, "join", &mut left, &mut conditions);
        let mut conditions: Vec<(&Expr, BTreeSet<usize>)> =
            conditions.into_iter().map(|term| (term, query.tables_of(term))).collect();
        for &(table, _) in &left {
            let own: Vec<_> = conditions
                .extract_if(.., |(_, read)| *read == [table].into())
                .map(|(term, _)| term)
                .collect();
            lines.push(self.line(
                "table",
                &[table],
                self.subset(&[table])?,
                self.text(own.into_iter(), " AND "),
            ));
        }
        let mut joined = Vec::new();
        while !left.is_empty() {
            let applies = |read: &BTreeSet<usize>, next: usize| {
                read.iter().all(|table| *table == next || joined.contains(table))
            };
            let is_connected = |&(next, _): &(usize, _)| {
                conditions.iter().any(|(_, read)| read.contains(&next) && applies(read, next))
            };
            let (next, operation) = left.remove(left.iter().position(is_connected).unwrap_or(0));
            let applied: Vec<_> =
                conditions.extract_if(.., |(_, read)| applies(read, next)).map(|(term, _)| term).collect();
            joined.push(next);
            if joined.len() > 1 {
                lines.push(self.line(
                    operation,
                    &joined,
                    self.subset(&joined)?,
                    self.text(applied.into_iter(), " AND "),
                ));
            }
        }
        Ok(())
    }

    fn line(self, operation: &'static str, tables: &[usize], rows: f64, detail: String) -> QueryStep {
        let tables = tables.iter().map(|&table| self.tables.query.tables[table].label.clone()).collect();
        QueryStep { operation, tables, rows, detail }
    }

    fn text<'e>(self, expressions: impl Iterator<Item = &'e Expr>, separator: &str) -> String {
        expressions.map(|expr| self.display(expr)).collect::<Vec<_>>().join(separator)
    }
}

/// `block`, and the branches of the set operations in it.
fn branches(block: &Block) -> Vec<&Block> {
    let within = block.nested.iter().flat_map(|nested| branches(&nested.block).split_off(1));
    let own = block.sets.iter().flatten().flat_map(|(_, branch)| branches(branch));
    [block].into_iter().chain(own).chain(within).collect()
}

/// Appends each table of `block` with the kind of its join, and all conditions.
fn flatten<'b>(
    block: &'b Block,
    operation: &'static str,
    tables: &mut Vec<(usize, &'static str)>,
    conditions: &mut Vec<&'b Expr>,
) {
    tables.extend(block.tables.iter().map(|&table| (table, operation)));
    conditions.extend(&block.conditions);
    for nested in &block.nested {
        let operation = match nested.kind {
            JoinKind::Derived => "join",
            JoinKind::Left | JoinKind::LeftDistinct => "left join",
            JoinKind::Semi => "semi-join",
            JoinKind::Anti | JoinKind::NotIn => "anti-join",
        };
        flatten(&nested.block, operation, tables, conditions);
    }
}
