//! Works out the rows of a graph, from the leaves of its tree towards a root.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::sync::Arc;

use sql_front::logical::JoinKind;

use super::context::Context;
use super::filters::Filter;
use super::graph::{Attached, Graph};
use super::keys::Variable;
use crate::error::Result;
use crate::join::{self, Domain, Partner, Role, Rows};

/// What the value of a row is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Measure {
    /// The rows of the result that it gives.
    Count,
    /// The chance that it gives any.
    Chance,
}

/// Estimates one graph and those attached to it.
pub(super) struct Solver<'q> {
    pub context: Context<'q>,
    pub filters: Vec<Filter>,
    filtered: Vec<OnceCell<Rows>>,
}

impl<'q> Solver<'q> {
    pub(super) fn new(context: Context<'q>, filters: Vec<Filter>) -> Self {
        Self { context, filtered: filters.iter().map(|_| OnceCell::new()).collect(), filters }
    }

    /// The rows of `table` that pass its filter.
    pub(super) fn filtered(&self, table: usize) -> Result<&Rows> {
        if let Some(rows) = self.filtered[table].get() {
            return Ok(rows);
        }
        let Filter { terms, non_null_keys } = &self.filters[table];
        let mut rows = self.context.filtered(table, terms)?;
        if self.context.sample(table).is_none() {
            // Only a sample shows which keys pass. Without one, a join needs the mean among the rows with a key.
            let known = self.context.tables.get(table);
            let with_key: f64 = non_null_keys.iter().map(|&key| 1.0 - known.null_fraction(key)).product();
            rows.mean /= with_key.max(rows.mean).max(f64::MIN_POSITIVE);
        }
        Ok(self.filtered[table].get_or_init(|| rows))
    }

    pub(super) fn domain(&self, variable: &Variable) -> Result<Arc<Domain>> {
        self.context.domain(&variable.members, &variable.attached, variable.points.as_deref())
    }

    /// The rows of `anchor`, each with its value in the whole of `graph`.
    pub(super) fn anchored(&self, graph: &Graph<'q>, anchor: usize, measure: Measure) -> Result<Rows> {
        let mut rows = self.subtree(graph, anchor, None, measure, true)?.into_owned();
        let rest = self.beside(graph, component(graph, anchor))?;
        if measure == Measure::Count {
            rows.scale(rest);
        } else if rest < 1.0 && rows.mean > 0.0 {
            // A row is lost only if the rest removes every one of its matches.
            let matches = self.subtree(graph, anchor, None, Measure::Count, false)?.mean / rows.mean;
            rows.scale(1.0 - (1.0 - rest).powf(matches.max(1.0)));
        }
        Ok(rows)
    }

    /// The rows of `graph`.
    pub(super) fn total(&self, graph: &Graph<'q>) -> Result<f64> {
        self.beside(graph, BTreeSet::new())
    }

    /// The factor by which all of `graph` but the tree of the tables `done` multiplies the rows.
    fn beside(&self, graph: &Graph<'q>, mut done: BTreeSet<usize>) -> Result<f64> {
        let mut rows = self.other_conditions(graph)?;
        // The last sum is the most precise one, since it takes every table's rows by key.
        let variables = self.by_size(graph, |_| true)?;
        let roots = variables.iter().rev().map(|&(at, _)| graph.variables[at].members[0].table);
        for root in roots.chain(graph.tables.iter().copied()) {
            if !done.contains(&root) {
                done.extend(component(graph, root));
                rows *= self.subtree(graph, root, None, Measure::Count, false)?.mean
                    * self.context.tables.get(root).rows as f64;
            }
        }
        for attached in graph.attached.iter().filter(|attached| attached.link.is_none()) {
            let (role, matches) = (self.role(attached, Measure::Count)?, self.total(&attached.graph)?);
            let absent = (1.0 - matches).max(0.0);
            rows *= role.per_match * matches + role.if_any * (1.0 - absent) + role.if_none * absent;
        }
        Ok(rows.min(f64::MAX))
    }

    /// The variables that are `wanted`, by the rows of their unfiltered joins.
    fn by_size(
        &self,
        graph: &Graph<'q>,
        wanted: impl Fn(usize) -> bool,
    ) -> Result<Vec<(usize, Arc<Domain>)>> {
        let wanted = (0..graph.variables.len()).rev().filter(|&at| wanted(at));
        let mut variables =
            wanted.map(|at| Ok((at, self.domain(&graph.variables[at])?))).collect::<Result<Vec<_>>>()?;
        variables.sort_by(|left, right| left.1.rows().total_cmp(&right.1.rows()));
        Ok(variables)
    }

    /// The rows of `table`, joined to all that lies beyond its variables other than `parent`.
    fn subtree(
        &self,
        graph: &Graph<'q>,
        table: usize,
        parent: Option<usize>,
        measure: Measure,
        needs_sample: bool,
    ) -> Result<Cow<'_, Rows>> {
        let variables =
            self.by_size(graph, |at| Some(at) != parent && graph.variables[at].side_of(table).is_some())?;
        let mut joined = None;
        for (position, (at, domain)) in variables.iter().enumerate() {
            let side = graph.variables[*at].side_of(table).unwrap_or_default();
            let rows = joined.as_ref().map_or_else(|| self.filtered(table), Ok)?;
            let partners = self.partners(graph, *at, side, measure)?;
            joined = Some(join::join(
                domain,
                side,
                rows,
                &partners,
                needs_sample || position + 1 < variables.len(),
            ));
        }
        joined.map_or_else(|| self.filtered(table).map(Cow::Borrowed), |rows| Ok(Cow::Owned(rows)))
    }

    /// The tables of the variable `at` other than the one at `own_side`.
    fn partners(
        &self,
        graph: &Graph<'q>,
        at: usize,
        own_side: usize,
        measure: Measure,
    ) -> Result<Vec<Partner<'_>>> {
        let members = &graph.variables[at].members;
        let mut partners = Vec::new();
        for (side, member) in members.iter().enumerate().filter(|&(side, _)| side != own_side) {
            let rows = Some(self.subtree(graph, member.table, Some(at), measure, true)?);
            partners.push(match measure {
                Measure::Count => Partner { side, role: Role::INNER, counts: rows, chances: None },
                Measure::Chance => Partner { side, role: Role::SEMI, counts: None, chances: rows },
            });
        }
        let linked = graph.attached.iter().filter_map(|attached| Some((attached, attached.link.as_ref()?)));
        for (side, (attached, (_, member))) in (members.len()..).zip(linked.filter(|(_, link)| link.0 == at))
        {
            let role = self.role(attached, measure)?;
            let rows = |is_needed: bool, measure| {
                is_needed
                    .then(|| self.anchored(&attached.graph, member.table, measure).map(Cow::Owned))
                    .transpose()
            };
            let (counts, chances) = (
                rows(role.per_match > 0.0, Measure::Count)?,
                rows(role.if_any != role.if_none, Measure::Chance)?,
            );
            partners.push(Partner { side, role, counts, chances });
        }
        Ok(partners)
    }

    fn role(&self, attached: &Attached<'q>, measure: Measure) -> Result<Role> {
        // A match whose group fails HAVING is no match.
        let matched: f64 = attached.having.iter().map(|unknown| self.context.guess(unknown)).product();
        let (of_matches, of_padding) = self.after_outer_join(attached, measure)?;
        let (per_match, if_any, if_none) = match attached.kind {
            JoinKind::Derived => (1.0, 0.0, 0.0),
            JoinKind::Left if measure == Measure::Count => (of_matches, 0.0, of_padding),
            JoinKind::Left | JoinKind::LeftDistinct => {
                (0.0, matched * of_matches + (1.0 - matched) * of_padding, of_padding)
            }
            JoinKind::Semi => (0.0, matched * of_matches, 0.0),
            JoinKind::Anti | JoinKind::NotIn => {
                let possible = self.chance_of_no_null(attached)?;
                (0.0, (1.0 - matched) * possible, possible)
            }
        };
        Ok(Role { per_match, if_any, if_none })
    }
}

/// The tables that the variables of `graph` connect to `table`.
fn component(graph: &Graph<'_>, table: usize) -> BTreeSet<usize> {
    let (mut found, mut pending) = (BTreeSet::from([table]), vec![table]);
    while let Some(table) = pending.pop() {
        let variables = graph.variables.iter().filter(|variable| variable.side_of(table).is_some());
        pending.extend(
            variables
                .flat_map(|variable| &variable.members)
                .map(|member| member.table)
                .filter(|&other| found.insert(other)),
        );
    }
    found
}
