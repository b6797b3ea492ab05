//! Assigns the terms of a condition to the table reads that they filter or join.

use std::collections::BTreeSet;
use std::ops::Range;

use datum::{Expr, TableSchema};

use super::names::{Field, Origin, Reach};
use super::{Context, Resolver};
use crate::expr;
use crate::tree::{Form, Node, Role, Test};
use crate::workload::resolved::{Condition, Lookup};

/// The reads whose rows a condition can remove. An outer join's `ON` removes no rows from its preserved side.
pub(super) struct Target {
    pub reads: Range<usize>,
    pub is_where: bool,
}

impl Target {
    pub(super) const NONE: Self = Self { reads: 0..0, is_where: false };
}

/// A term with each of its column names resolved, in the order of the text.
struct Term<'t, 'a> {
    node: &'t Node<'a>,
    columns: Vec<(&'t Node<'a>, Field)>,
}

impl Term<'_, '_> {
    /// The reads that hold all of its columns.
    fn owners(&self) -> Vec<usize> {
        let candidates = self.columns.first().into_iter().flat_map(|(_, field)| &field.bare);
        let is_owner = |read: &usize| self.columns.iter().all(|(_, field)| origin_in(field, *read).is_some());
        candidates.map(|origin| origin.read).filter(is_owner).collect()
    }

    /// The term as an expression on the table of `read`, if that can be evaluated.
    fn to_expr(&self, read: usize, schema: &TableSchema) -> Option<Expr> {
        let mut column = |name: &Node<'_>| {
            let field = self.columns.iter().find(|(node, _)| std::ptr::eq(node.tokens, name.tokens));
            let offset = field.and_then(|(_, field)| origin_in(field, read)?.offset);
            offset.map(Expr::column).ok_or_else(|| name.start.peek().error("the column is of another table"))
        };
        expr::lower(self.node, &mut column).ok().filter(|lowered| lowered.bind(schema).is_ok())
    }

    /// What can be said of a term that cannot be evaluated.
    fn outline(&self, read: usize) -> Vec<Condition> {
        let (Form::Test(test, operands), [(node, field)]) = (&self.node.form, &self.columns[..]) else {
            return vec![Condition::Opaque];
        };
        let sides = if operands.len() == 2 { 2 } else { 1 };
        let is_bare = operands[..sides].iter().any(|operand| std::ptr::eq(operand.bare(), *node));
        match (test, origin_in(field, read).and_then(|origin| origin.offset).filter(|_| is_bare)) {
            (Test::Equal | Test::In | Test::NullSafeEqual, Some(column)) => {
                vec![Condition::Equal { column, values: operands.len() - 1 }]
            }
            (Test::Order(_) | Test::Between, Some(column)) => {
                vec![Condition::Bound { column }; operands.len() - 1]
            }
            _ => vec![Condition::Opaque],
        }
    }
}

fn origin_in(field: &Field, read: usize) -> Option<&Origin> {
    field.bare.iter().find(|origin| origin.read == read && origin.reach >= Reach::Conditions)
}

impl Resolver<'_> {
    /// Applies one term that every row must satisfy.
    pub(super) fn apply(&mut self, node: &Node<'_>, target: &Target, context: Context<'_>) {
        if let Form::Or(branches) = &node.form {
            return self.apply_any(node, branches, target, context);
        }
        let term = self.term(node, context);
        if target.is_where {
            self.reject_padding(&term, target);
        }
        if let Form::Test(Test::Equal | Test::In | Test::NullSafeEqual, operands) = &node.form
            && let [left, right] = &operands[..]
        {
            let (left, right) = (members(left), members(right));
            for pair in left.iter().zip(right) {
                let field = |wanted: &Node<'_>| {
                    term.columns.iter().find(|(node, _)| std::ptr::eq(*node, wanted.bare()))
                };
                if let (Some((_, left)), Some((_, right))) = (field(pair.0), field(pair.1)) {
                    self.link(left, right, target);
                }
            }
        }
        self.filter(&term, target);
    }

    fn filter(&mut self, term: &Term<'_, '_>, target: &Target) {
        if has_join(term.node) {
            return;
        }
        for read in term.owners() {
            if let Some(schema) = self.filtered_schema(read, target) {
                let conditions = match term.to_expr(read, schema) {
                    Some(expr) => vec![Condition::Known(expr)],
                    None => term.outline(read),
                };
                self.reads[read].conditions.extend(conditions);
            }
        }
    }

    /// Applies what an `OR` implies: the terms that all its branches share, and for each read that
    /// every branch filters, the `OR` of those filters.
    fn apply_any(&mut self, node: &Node<'_>, branches: &[Node<'_>], target: &Target, context: Context<'_>) {
        let mut branches: Vec<_> = branches.iter().map(Node::conjuncts).collect();
        let mut shared = branches[0].clone();
        shared.retain(|term| branches.iter().all(|branch| branch.iter().any(|other| same_text(term, other))));
        for term in &shared {
            self.nested(|resolver| resolver.apply(term, target, context));
            branches.iter_mut().for_each(|branch| branch.retain(|other| !same_text(term, other)));
        }
        let branches: Vec<Vec<_>> = branches
            .iter()
            .map(|branch| branch.iter().map(|term| self.term(term, context)).collect())
            .collect();
        let owners: BTreeSet<_> = branches[0].iter().flat_map(Term::owners).collect();
        for read in owners {
            let Some(schema) = self.filtered_schema(read, target) else { continue };
            let own = branches
                .iter()
                .map(|branch| branch.iter().filter_map(|term| term.to_expr(read, schema)).reduce(Expr::and));
            if let Some(own) = own.collect::<Option<Vec<_>>>() {
                self.reads[read].conditions.push(Condition::Known(Expr::Or(own)));
            } else if !has_join(node) && self.term(node, context).owners().contains(&read) {
                self.reads[read].conditions.push(outline_any(&branches, read));
            }
        }
    }

    fn term<'t, 'a>(&mut self, node: &'t Node<'a>, context: Context<'_>) -> Term<'t, 'a> {
        let columns = node.descendants().filter_map(|node| match node.form {
            Form::Column { database, table, name } => {
                Some((node, self.column(database, table, name, context.names)))
            }
            _ => None,
        });
        Term { node, columns: columns.collect() }
    }

    /// A comparison is never true for NULL. So one on a column that an outer join pads with NULLs makes that
    /// join an inner join.
    fn reject_padding(&mut self, term: &Term<'_, '_>, target: &Target) {
        let operands = match &term.node.form {
            Form::Test(Test::Null | Test::NullSafeEqual, _) => return,
            Form::Test(_, operands) => &operands[..if operands.len() == 2 { 2 } else { 1 }],
            Form::Not(inner) if matches!(inner.bare().form, Form::Test(Test::Null, _)) => {
                inner.bare().children()
            }
            _ => return,
        };
        for (node, field) in &term.columns {
            if operands.iter().any(|operand| std::ptr::eq(operand.bare(), *node)) {
                self.padded.retain(|read| !target.reads.contains(read) || origin_in(field, *read).is_none());
            }
        }
    }

    /// Records that either side of an equality can be looked up from the other, where the kind of join allows
    /// that.
    pub(super) fn link(&mut self, left: &Field, right: &Field, target: &Target) {
        for (read, lookup) in lookups(left, right).chain(lookups(right, left)) {
            let is_filtered = |read| target.reads.contains(&read);
            if is_filtered(read) {
                self.reads[read].lookups.push(lookup);
            } else if !target.is_where && is_filtered(lookup.source) {
                self.reverse_lookups.push((read, lookup));
            }
        }
    }

    /// Records the lookups of `outer IN (SELECT inner ..)`. The subquery can drive the join only if every row
    /// must satisfy the `IN`.
    pub(super) fn link_to_subquery(&mut self, outer: &Field, inner: &Field, required: Option<&Target>) {
        let outward = lookups(inner, outer)
            .filter(|(read, _)| required.is_some_and(|target| target.reads.contains(read)));
        for (read, lookup) in lookups(outer, inner).chain(outward) {
            self.reads[read].lookups.push(lookup);
        }
    }

    /// Lets the subquery of an `EXISTS` that every row must satisfy drive the join. Its reads are those from
    /// `first` on.
    pub(super) fn allow_semi_join(&mut self, first: usize, target: &Target) {
        // If the subquery has more tables, the correlation may belong to a `NOT EXISTS` inside it.
        if self.reads.len() != first + 1 {
            return;
        }
        for lookup in self.reads[first].lookups.clone() {
            if target.reads.contains(&lookup.source) {
                let reverse =
                    Lookup { source: first, source_column: lookup.column, column: lookup.source_column };
                self.reads[lookup.source].lookups.push(reverse);
            }
        }
    }
}

impl<'r> Resolver<'r> {
    /// The schema of `read`, if a condition on `target` can be checked while the table is read.
    fn filtered_schema(&self, read: usize, target: &Target) -> Option<&'r TableSchema> {
        let is_filtered = target.reads.contains(&read) && !self.padded.contains(&read);
        self.reads[read].schema.filter(|_| is_filtered).map(|schema| self.schemas[schema])
    }
}

/// Whether `node` tests membership in a subquery. That is a join with lookups, and not a condition on one
/// table.
fn has_join(node: &Node<'_>) -> bool {
    node.descendants().any(|node| matches!(node.form, Form::Subquery(role, _) if role != Role::Scalar))
}

/// `a = ? OR a = ?` is a list of values. Nothing is known of any other `OR` with unknown values.
fn outline_any(branches: &[Vec<Term<'_, '_>>], read: usize) -> Condition {
    let outlines = branches.iter().map(|branch| match &branch[..] {
        [term] => term.outline(read).swap_remove(0),
        _ => Condition::Opaque,
    });
    let merged = outlines.reduce(|all, next| match (all, next) {
        (Condition::Equal { column, values }, Condition::Equal { column: same, values: more })
            if column == same =>
        {
            Condition::Equal { column, values: values + more }
        }
        _ => Condition::Opaque,
    });
    merged.unwrap_or(Condition::Opaque)
}

/// The lookups of `searched` by `source`, each with the read that it searches.
fn lookups<'f>(source: &'f Field, searched: &'f Field) -> impl Iterator<Item = (usize, Lookup)> + 'f {
    // A set operation has no one read that supplies all of its values.
    let source = source.bare.first().filter(|_| source.bare.len() == 1);
    searched.bare.iter().filter_map(move |origin| {
        let source = source.filter(|source| source.read != origin.read && origin.reach == Reach::Lookups)?;
        Some((
            origin.read,
            Lookup { source: source.read, source_column: source.offset?, column: origin.offset? },
        ))
    })
}

fn members<'n, 'a>(node: &'n Node<'a>) -> &'n [Node<'a>] {
    match &node.bare().form {
        Form::Row(members) => members,
        _ => std::slice::from_ref(node),
    }
}

/// Whether two nodes have the same text. Two placeholders are never equal, since their values may differ.
fn same_text(left: &Node<'_>, right: &Node<'_>) -> bool {
    left.tokens.len() == right.tokens.len()
        && left
            .tokens
            .iter()
            .zip(right.tokens)
            .all(|(a, b)| a.kind == b.kind && a.text == b.text && !a.is("?"))
}
