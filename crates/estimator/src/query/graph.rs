//! A block of a query as a tree of tables and join keys.

use std::collections::BTreeSet;

use datum::{CompareOp, Expr, Function};
use sql_front::logical::{Block, JoinKind, LogicalQuery, Nested, SetOperator, Step, Unknown};

use super::filters::{self, Filter};
use super::keys::{self, Member, Variable};
use super::tables::Tables;

pub(super) struct Graph<'q> {
    /// In an order that does not depend on the text of the query.
    pub tables: Vec<usize>,
    /// They connect the tables without a cycle.
    pub variables: Vec<Variable>,
    /// Outer joins and subqueries.
    pub attached: Vec<Attached<'q>>,
    /// The equalities that would close a cycle.
    pub closing: Vec<[Member; 2]>,
    /// The other conditions on several tables, or on none.
    pub residuals: Vec<&'q Expr>,
    pub unknowns: Vec<&'q Unknown>,
    pub reductions: Vec<&'q Block>,
    pub sets: Vec<&'q [(SetOperator, Block)]>,
}

pub(super) struct Attached<'q> {
    pub kind: JoinKind,
    pub graph: Graph<'q>,
    /// The position of its variable, and its own table and key there. An uncorrelated block has none.
    pub link: Option<(usize, Member)>,
    /// The conditions on its tables that apply after an outer join, and that its NULLs pass.
    pub after: Vec<&'q Expr>,
    /// Such conditions from after an earlier outer join of a chain. They do not decide what that join pads.
    pub after_chain: Vec<&'q Expr>,
    pub having: Vec<&'q Unknown>,
    /// For `NOT IN`, the two sides of the comparison.
    pub compared: Option<[Member; 2]>,
}

/// Builds the graph of some of a query's tables, and collects the filter of each table on the way.
pub(super) struct Builder<'a, 'q> {
    pub tables: &'a Tables<'q>,
    pub is_kept: &'a dyn Fn(usize) -> bool,
    /// For each table of the query.
    pub filters: Vec<Filter>,
}

impl<'q> Builder<'_, 'q> {
    fn query(&self) -> &'q LogicalQuery {
        self.tables.query
    }

    /// The graph of `block`, and its equalities with the tables of `outer`, each with the outer side first.
    /// `later` are the conditions that apply after `block` is joined to those tables.
    pub(super) fn graph(
        &mut self,
        block: &'q Block,
        outer: &[usize],
        later: &[&'q Expr],
    ) -> (Graph<'q>, Vec<[Member; 2]>) {
        let (query, is_kept) = (self.query(), self.is_kept);
        let has_any = |block: &Block| block.all_tables().into_iter().any(is_kept);
        let is_whole = (0..query.tables.len()).all(is_kept);
        let mut graph = Graph {
            tables: block.tables.iter().copied().filter(|&table| is_kept(table)).collect(),
            variables: Vec::new(),
            attached: Vec::new(),
            closing: Vec::new(),
            residuals: Vec::new(),
            unknowns: block
                .unknowns
                .iter()
                .filter(|unknown| {
                    unknown.tables.iter().all(|&table| is_kept(table))
                        && (is_whole || !unknown.tables.is_empty())
                })
                .collect(),
            reductions: block
                .reductions
                .iter()
                .filter(|block| block.all_tables().into_iter().all(is_kept))
                .collect(),
            sets: block.sets.iter().filter(|_| is_whole).map(Vec::as_slice).collect(),
        };
        let (mut equalities, mut links, mut after) = (Vec::new(), Vec::new(), Vec::new());
        for term in &block.conditions {
            let read = query.tables_of(term);
            let is_own = |member: &Member| block.tables.contains(&member.table);
            match self.equality(term) {
                // Tables that are left out still make those beside them equal.
                Some([left, right]) if is_own(&left) && is_own(&right) => equalities.push([left, right]),
                _ if !read.iter().all(|&table| is_kept(table)) => self.imply_filters(term, &graph.tables),
                Some([left, right]) if outer.contains(&left.table) && is_own(&right) => {
                    links.push([left, right])
                }
                Some([left, right]) if outer.contains(&right.table) && is_own(&left) => {
                    links.push([right, left])
                }
                _ if read.len() == 1 && read.iter().all(|table| graph.tables.contains(table)) => {
                    read.iter().for_each(|&table| self.filters[table].terms.push(query.local(term)));
                }
                _ if !read.is_empty()
                    && block.nested.iter().any(|nested| read.is_subset(&nested.block.all_tables())) =>
                {
                    after.push(term)
                }
                _ => {
                    self.imply_filters(term, &graph.tables);
                    graph.residuals.push(term);
                }
            }
        }
        let classes = keys::classes(equalities, is_kept);
        let mut terms: Vec<_> = self.filters.iter_mut().map(|filter| &mut filter.terms).collect();
        self.tables.sort(&mut graph.tables, &mut terms, &classes);
        (graph.variables, graph.closing) = keys::tree(classes, &graph.tables, self.tables);
        for nested in block.nested.iter().filter(|nested| is_whole || has_any(&nested.block)) {
            let own = nested.block.all_tables();
            let within = |terms: &[&'q Expr]| -> Vec<&'q Expr> {
                terms.iter().copied().filter(|term| query.tables_of(term).is_subset(&own)).collect()
            };
            self.attach(&mut graph, nested, within(&after), within(later), is_whole);
        }
        for variable in &mut graph.variables {
            filters::gather_conditions(variable, &mut self.filters, self.tables);
        }
        for variable in &graph.variables {
            filters::merge_twins(variable, &mut self.filters, self.tables);
        }
        (graph, links)
    }

    fn attach(
        &mut self,
        graph: &mut Graph<'q>,
        Nested { kind, block }: &'q Nested,
        mut after: Vec<&'q Expr>,
        mut after_chain: Vec<&'q Expr>,
        is_whole: bool,
    ) {
        let read: BTreeSet<usize> =
            block.conditions.iter().flat_map(|term| self.query().tables_of(term)).collect();
        let outside = &read - &block.all_tables();
        // Without the tables that it is joined to, the block is simply a part of the subset.
        let is_loose = !is_whole
            && !outside.iter().any(|&table| (self.is_kept)(table))
            && (graph.tables.is_empty() || !outside.is_empty());
        if is_loose {
            after.clear();
            after_chain.clear();
        }
        let later =
            if *kind == JoinKind::Left { [&after[..], &after_chain[..]].concat() } else { Vec::new() };
        let (mut inner, links) = self.graph(block, &graph.tables, &later);
        let link = keys::strongest_link(links, &mut inner.closing, self.tables).map(|[outer, own]| {
            let known = graph.variables.iter().position(|variable| variable.members.contains(&outer));
            let at = known.unwrap_or_else(|| {
                graph.variables.push(Variable::new(vec![outer]));
                graph.variables.len() - 1
            });
            graph.variables[at].attached.push(own.clone());
            (at, own)
        });
        let having = block
            .steps
            .iter()
            .filter_map(|step| if let Step::Having(unknown) = step { Some(unknown) } else { None });
        let comparison = block
            .conditions
            .first()
            .filter(|_| *kind == JoinKind::NotIn && !is_loose)
            .and_then(|term| self.equality(term));
        let compared = comparison
            .filter(|[outer, own]| graph.tables.contains(&outer.table) && inner.tables.contains(&own.table));
        // Even NULL is not in an empty table.
        if let Some([outer, _]) = compared.as_ref().filter(|[_, own]| self.tables.get(own.table).rows > 0) {
            self.filters[outer.table].terms.push(outer.key[0].clone().is_not_null());
        }
        let kind = if is_loose { JoinKind::Derived } else { *kind };
        graph.attached.push(Attached {
            kind,
            graph: inner,
            link,
            after,
            after_chain,
            having: having.collect(),
            compared,
        });
    }

    /// The two sides of `term`, if it equates something of one table with something of another.
    fn equality(&self, term: &Expr) -> Option<[Member; 2]> {
        let Expr::Compare { op: op @ (CompareOp::Eq | CompareOp::NullSafeEq), left, right } = term else {
            return None;
        };
        let member = |side: &Expr| {
            let tables = self.query().tables_of(side);
            let table = *tables.first().filter(|_| tables.len() == 1)?;
            Some(Member { table, key: vec![self.query().local(side)] })
        };
        let pair = Some([member(left)?, member(right)?]).filter(|[left, right]| left.table != right.table)?;
        let has_nulls = |member: &Member| {
            member.key[0]
                .columns()
                .into_iter()
                .any(|column| self.tables.get(member.table).null_fraction(column) > 0.0)
        };
        if *op == CompareOp::Eq || !pair.iter().all(has_nulls) {
            return Some(pair);
        }
        // Under `<=>` NULL is one more value, so it is given one, and a flag that keeps it apart.
        let never_null =
            |part: Expr| vec![Expr::call(Function::IfNull, [part.clone(), Expr::literal(0)]), part.is_null()];
        Some(pair.map(|Member { table, mut key }| Member { table, key: never_null(key.remove(0)) }))
    }

    /// If each branch of an OR says something of one table, the OR of those things holds for that table.
    fn imply_filters(&mut self, term: &Expr, tables: &[usize]) {
        let (Expr::Or(branches), query) = (term, self.query()) else { return };
        for &table in tables {
            let own = |branch: &Expr| {
                let terms =
                    if let Expr::And(terms) = branch { &terms[..] } else { std::slice::from_ref(branch) };
                terms
                    .iter()
                    .filter(|term| query.tables_of(term) == [table].into())
                    .map(|term| query.local(term))
                    .reduce(Expr::and)
            };
            self.filters[table].terms.extend(branches.iter().map(own).collect::<Option<_>>().map(Expr::Or));
        }
    }
}
