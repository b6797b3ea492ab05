//! The terms of `WHERE`, `ON` and `HAVING`: expressions, joins with subqueries, and what is neither.

use datum::{CompareOp, Expr};

use super::bind::{Binder, Ctes, check_names, is_row_count};
use super::names::{FieldValue, Names};
use super::{Block, GroupSize, JoinKind, Nested, Step, Unknown, UnknownForm, reason_of};
use crate::error::{Result, SqlError};
use crate::tree::{Compound, Form, Node, Role, Test};
use crate::workload::verbatim;

impl Binder<'_> {
    /// Adds a condition that every row of `block` must satisfy.
    pub(super) fn restrict(
        &mut self,
        block: &mut Block,
        condition: &Node<'_>,
        names: &Names<'_>,
        ctes: &Ctes<'_>,
    ) -> Result<()> {
        for term in condition.conjuncts() {
            check_names(term, names)?;
            if let Some(nested) = self.subquery_join(term, names, ctes)? {
                block.nested.push(nested);
                continue;
            }
            match self.lower(term, names) {
                Ok(expr) => block.conditions.push(expr),
                Err(error) => block.unknowns.push(self.unknown(term, error, names)?),
            }
        }
        Ok(())
    }

    /// Adds a `HAVING` condition. A term without aggregates reads only the grouping keys, so it can be
    /// applied before grouping.
    pub(super) fn having(
        &mut self,
        block: &mut Block,
        condition: &Node<'_>,
        names: &Names<'_>,
    ) -> Result<()> {
        for term in condition.conjuncts() {
            check_names(term, names)?;
            match self.lower(term, names) {
                Ok(expr) => block.conditions.push(expr),
                Err(error) => {
                    let unknown =
                        Unknown { group_size: group_size(block, term), ..self.unknown(term, error, names)? };
                    block.steps.push(Step::Having(unknown));
                }
            }
        }
        Ok(())
    }

    /// `term` as a semi-join or an anti-join, if it is `IN` or `EXISTS` with a subquery that allows that.
    fn subquery_join(
        &mut self,
        term: &Node<'_>,
        names: &Names<'_>,
        ctes: &Ctes<'_>,
    ) -> Result<Option<Nested>> {
        let (plain, is_negated) = without_negations(term);
        let (tested, query): (&[Node<'_>], &Compound<'_>) = match &plain.form {
            Form::Subquery(Role::Exists, query) => (&[], query),
            Form::Test(Test::In, operands) => match (&operands[0].bare().form, &operands[1].form) {
                (Form::Row(members), Form::Subquery(Role::Set, query)) => (members, query),
                (_, Form::Subquery(Role::Set, query)) => (&operands[..1], query),
                _ => return Ok(None),
            },
            _ => return Ok(None),
        };
        let bound = self.compound(query, Some(names), ctes)?;
        if !tested.is_empty() && tested.len() != bound.fields.len() {
            let (left, right) = (tested.len(), bound.fields.len());
            return Err(plain
                .start
                .peek()
                .error(format!("IN compares {left} values with a subquery of {right} columns")));
        }
        let mut block = bound.block;
        // Drop the steps that cannot change the answer: `GROUP BY` keeps every key value, and under `EXISTS`
        // a `LIMIT` keeps at least one row.
        block.steps.retain(|step| match step {
            Step::Group { keys, .. } => keys.is_empty(),
            Step::Limit { offset, count } => !tested.is_empty() || *offset > 0 || *count == 0,
            Step::Having(_) => true,
        });
        if block.steps.iter().any(|step| matches!(step, Step::Group { .. })) {
            return Ok(None);
        } else if block.steps.iter().any(|step| matches!(step, Step::Limit { .. })) {
            block = block.into_operand();
        }
        for (node, field) in tested.iter().zip(&bound.fields) {
            let Some((outer, inner)) = self.lower(node, names).ok().zip(self.expression_of(&field.value))
            else {
                return Ok(None);
            };
            block.conditions.insert(0, outer.eq(inner));
        }
        let kind = match (is_negated, tested.len()) {
            (false, _) => JoinKind::Semi,
            (true, 1) => JoinKind::NotIn,
            (true, _) => JoinKind::Anti,
        };
        Ok(Some(Nested { kind, block }))
    }

    fn unknown(&mut self, term: &Node<'_>, error: SqlError, names: &Names<'_>) -> Result<Unknown> {
        let (plain, mut is_negated) = without_negations(term);
        let form = match &plain.form {
            Form::Test(_, operands)
                if operands.iter().any(|node| matches!(node.form, Form::Subquery(Role::Set, _))) =>
            {
                UnknownForm::Other
            }
            Form::Test(test @ (Test::Equal | Test::NullSafeEqual | Test::In | Test::NotEqual), operands) => {
                is_negated ^= *test == Test::NotEqual;
                let column = operands[..2].iter().find_map(|operand| match self.lower(operand, names) {
                    Ok(Expr::Column(column)) => Some(column),
                    _ => None,
                });
                UnknownForm::Equal { column, values: operands.len() - 1 }
            }
            Form::Test(Test::Order(_), _) => UnknownForm::Bound,
            Form::Test(Test::Between, _) => UnknownForm::Range,
            _ => UnknownForm::Other,
        };
        let mut tables = std::collections::BTreeSet::new();
        for column in term.descendants().filter(|node| matches!(node.form, Form::Column { .. })) {
            if let FieldValue::Column(column) = names.field(column)?.value {
                tables.insert(column.table);
            }
        }
        Ok(Unknown {
            text: verbatim(term.tokens),
            reason: reason_of(error),
            form,
            is_negated,
            tables,
            group_size: None,
        })
    }
}

fn group_size(block: &Block, term: &Node<'_>) -> Option<GroupSize> {
    let is_whole_table = block.tables.len() == 1
        && block.conditions.is_empty()
        && block.unknowns.is_empty()
        && block.nested.is_empty()
        && block.sets.is_empty();
    let [Step::Group { keys, has_rollup: false }] = &block.steps[..] else { return None };
    let (&[Some(Expr::Column(column))], Form::Test(test, operands)) = (&keys[..], &term.bare().form) else {
        return None;
    };
    let number = |at: usize| match operands.get(at)?.bare().tokens {
        [only] => only.text.parse::<u64>().ok(),
        _ => None,
    };
    let sizes = match test {
        Test::Equal => number(1)?..=number(1)?,
        Test::Between => number(1)?..=number(2)?,
        Test::Order(CompareOp::Lt) => 0..=number(1)?.saturating_sub(1),
        Test::Order(CompareOp::Le) => 0..=number(1)?,
        Test::Order(CompareOp::Gt) => number(1)?.saturating_add(1)..=u64::MAX,
        Test::Order(CompareOp::Ge) => number(1)?..=u64::MAX,
        _ => return None,
    };
    (is_whole_table && is_row_count(&operands[0])).then_some(GroupSize { column, sizes })
}

/// The node inside any number of `NOT`s, and whether that number is odd.
fn without_negations<'n, 'a>(mut node: &'n Node<'a>) -> (&'n Node<'a>, bool) {
    let mut is_negated = false;
    while let Form::Not(inner) = &node.bare().form {
        (node, is_negated) = (inner, !is_negated);
    }
    (node.bare(), is_negated)
}
