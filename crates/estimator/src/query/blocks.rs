//! The rows of a block: its join, and then its groups and limits.

use sql_front::logical::{Block, SetOperator, Step};

use super::context::Context;
use super::filters::Filter;
use super::graph::{Builder, Graph};
use super::solver::Solver;
use crate::error::Result;

pub(super) struct Counts {
    /// The rows of the join.
    pub joined: f64,
    /// The rows after the block's steps.
    pub result: f64,
}

impl<'q> Context<'q> {
    /// The graph of the tables of `block` that are kept, and a solver for it.
    pub(super) fn graph(self, block: &'q Block, is_kept: &dyn Fn(usize) -> bool) -> (Graph<'q>, Solver<'q>) {
        let filters = vec![Filter::default(); self.tables.query.tables.len()];
        let mut builder = Builder { tables: &self.tables, is_kept, filters };
        let (graph, _) = builder.graph(block, &[], &[]);
        (graph, Solver::new(self, builder.filters))
    }

    pub(super) fn block(self, block: &'q Block, is_kept: &dyn Fn(usize) -> bool) -> Result<Counts> {
        self.block_with(block, is_kept, &mut |_, _| {})
    }

    /// `report` is given each step with the rows after it.
    pub(super) fn block_with(
        self,
        block: &'q Block,
        is_kept: &dyn Fn(usize) -> bool,
        report: &mut dyn FnMut(&Step, f64),
    ) -> Result<Counts> {
        let (graph, solver) = self.graph(block, is_kept);
        let joined = solver.total(&graph)?;
        let mut rows = joined;
        for step in &block.steps {
            rows = match step {
                Step::Group { keys, .. } if keys.is_empty() => 1.0,
                Step::Group { keys, has_rollup } => {
                    // A rollup adds the groups of each prefix of the key, down to one row for all.
                    let lengths = if *has_rollup { 0 } else { keys.len() }..=keys.len();
                    let groups = lengths
                        .map(|length| Ok(solver.groups(&graph, block, &keys[..length], joined)?.min(rows)));
                    groups.sum::<Result<f64>>()?
                }
                Step::Having(unknown) => rows * self.guess(unknown),
                Step::Limit { offset, count } => (rows - *offset as f64).clamp(0.0, *count as f64),
            };
            report(step, rows);
        }
        Ok(Counts { joined, result: rows })
    }

    /// The rows of a set operation. Nothing says how far its sides overlap.
    pub(super) fn combine(self, left: f64, operator: SetOperator, right: f64) -> f64 {
        if operator != SetOperator::UnionAll {
            self.note("the sides of a UNION, EXCEPT or INTERSECT are taken to share half the rows of the smaller one".into());
        }
        let shared = left.min(right) / 2.0;
        match operator {
            SetOperator::UnionAll => left + right,
            SetOperator::Union => left + right - shared,
            SetOperator::Except => left - shared,
            SetOperator::Intersect => shared,
        }
    }
}
