//! Walks expressions, and records how conditions use columns.

use super::conditions::Target;
use super::names::{Field, Origin};
use super::{Context, Resolver};
use crate::tree::{Form, Node, Role, Test};
use crate::workload::resolved::{ColumnUse, UsageKind};

impl Resolver<'_> {
    /// Records the usage of a `WHERE`, `ON` or `HAVING`, and gives its terms to the reads that they filter.
    pub(super) fn condition(&mut self, condition: &Node<'_>, target: &Target, context: Context<'_>) {
        for term in condition.conjuncts() {
            self.predicate(term, Some(target), context);
            self.apply(term, target, context);
        }
    }

    /// `required` is the target of a term that every row must satisfy.
    fn predicate(&mut self, node: &Node<'_>, required: Option<&Target>, context: Context<'_>) {
        let node = node.bare();
        match &node.form {
            Form::And(_) | Form::Or(_) | Form::Not(_) => self.nested(|resolver| {
                node.children().iter().for_each(|term| resolver.predicate(term, None, context));
            }),
            Form::Test(test, operands) => self.test(*test, operands, required, context),
            Form::Subquery(Role::Exists, query) => {
                let first = self.reads.len();
                self.compound(query, context);
                if let Some(target) = required {
                    self.allow_semi_join(first, target);
                }
            }
            // `WHERE flag` means `flag <> 0`.
            _ => {
                let field = self.value(node, context);
                self.record(&field.bare, UsageKind::Eq);
                self.record(&field.wrapped, UsageKind::Filter);
            }
        }
    }

    fn test(&mut self, test: Test, operands: &[Node<'_>], required: Option<&Target>, context: Context<'_>) {
        let left = self.members(&operands[0], context);
        if test == Test::Null {
            left.iter().for_each(|field| self.compare(test, field, &Field::default()));
        }
        for operand in &operands[1..] {
            let right = self.members(operand, context);
            for (left, right) in left.iter().zip(&right) {
                let is_null = matches!(operand.tokens, [token] if token.is("NULL"));
                let test = if test == Test::NullSafeEqual && is_null { Test::Null } else { test };
                self.compare(test, left, right);
                if test == Test::Like {
                    self.record(right.origins(), UsageKind::Filter);
                } else {
                    self.compare(test, right, left);
                }
                if test == Test::In && matches!(operand.form, Form::Subquery(Role::Set, _)) {
                    self.link_to_subquery(left, right, required);
                }
            }
        }
    }

    /// The values of a row, of a subquery's result, or the one value of anything else.
    fn members(&mut self, node: &Node<'_>, context: Context<'_>) -> Vec<Field> {
        match &node.bare().form {
            Form::Row(members) => members.iter().map(|member| self.value(member, context)).collect(),
            Form::Subquery(role @ (Role::Set | Role::Scalar), query) => {
                let mut fields = self.compound(query, context).fields;
                if *role == Role::Scalar {
                    fields.fill(Field::default());
                }
                fields.resize(fields.len().max(1), Field::default());
                fields
            }
            _ => vec![self.value(node, context)],
        }
    }

    /// Records the usage of `field` in a comparison with `other`.
    fn compare(&mut self, test: Test, field: &Field, other: &Field) {
        self.record(&field.wrapped, UsageKind::Filter);
        for origin in &field.bare {
            let kinds: &[UsageKind] = match test {
                _ if other.origins().any(|other| other.read == origin.read) => &[UsageKind::Filter],
                Test::Null => &[UsageKind::Null],
                Test::Like | Test::Order(_) | Test::Between if other.varies => &[UsageKind::NonEqJoin],
                Test::NotEqual if other.varies => &[UsageKind::EqJoin, UsageKind::NonEqJoin],
                _ if other.varies => &[UsageKind::EqJoin],
                Test::Like => &[UsageKind::Like],
                Test::Order(_) | Test::Between => &[UsageKind::Range],
                _ => &[UsageKind::Eq],
            };
            kinds.iter().for_each(|kind| self.record([origin], *kind));
        }
    }

    /// The columns behind an expression. The subqueries in it are resolved on the way.
    pub(super) fn value(&mut self, node: &Node<'_>, context: Context<'_>) -> Field {
        let node = node.bare();
        match &node.form {
            Form::Value => Field::default(),
            Form::Column { database, table, name } => self.column(*database, *table, name, context.names),
            Form::Subquery(_, query) => {
                self.compound(query, context);
                Field::default()
            }
            _ => self.nested(|resolver| {
                let mut result = Field::default();
                for child in node.children() {
                    let field = resolver.value(child, context);
                    result.varies |= field.varies;
                    result.wrapped.extend(field.bare.into_iter().chain(field.wrapped));
                }
                result.wrapped.sort_unstable();
                result.wrapped.dedup();
                if matches!(node.form, Form::Aggregate(_) | Form::Window(_)) {
                    result = Field { varies: true, ..Field::default() };
                }
                result
            }),
        }
    }

    pub(super) fn record<'o>(&mut self, origins: impl IntoIterator<Item = &'o Origin>, kind: UsageKind) {
        for origin in origins {
            let read = &self.reads[origin.read];
            self.usage.insert(ColumnUse {
                table: read.name.clone(),
                schema: read.schema,
                column: origin.column.clone(),
                kind,
            });
        }
    }
}
