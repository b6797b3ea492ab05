//! From the syntax of queries to blocks.

use datum::{Expr, TableSchema};

use super::names::{Field, FieldValue, Names};
use super::{Block, ColumnRef, JoinKind, Nested, SetOperator, Step, TableRef};
use crate::error::Result;
use crate::expr;
use crate::grammar::Parsed;
use crate::token::Token;
use crate::tree::{Branch, Compound, Cte, Form, Item, Limit, Node, Select};

/// The most queries that are expanded. Each mention of a CTE is expanded again, so a chain of CTEs could
/// double the count at each step.
const MAX_QUERIES: usize = 128;
/// A result column whose expression has more nodes than this counts as unknown, since expressions can double
/// in the same way.
const MAX_FIELD_NODES: usize = 256;

pub(super) struct Binder<'b> {
    pub schemas: &'b [&'b TableSchema],
    pub start: &'b Token,
    pub tables: Vec<TableRef>,
    pub columns: Vec<ColumnRef>,
    pub notes: Vec<String>,
    queries: usize,
}

/// The views and CTEs that a part of a query can see.
pub(super) struct Ctes<'c> {
    pub defined: &'c [Cte<'c>],
    pub outer: Option<&'c Ctes<'c>>,
}

/// A query and its result columns.
pub(super) struct Bound {
    pub block: Block,
    pub fields: Vec<Field>,
}

pub(super) fn statement<'b>(
    parsed: &Parsed<'b>,
    schemas: &'b [&'b TableSchema],
) -> Result<(Block, Binder<'b>)> {
    let (tables, columns, notes) = Default::default();
    let mut binder = Binder { schemas, start: parsed.start, tables, columns, notes, queries: 0 };
    let ctes = Ctes { defined: &parsed.views, outer: None };
    let mut block = binder.compound(&parsed.query, None, &ctes)?.block;
    if is_lone_count(&parsed.query) {
        block.steps.clear();
    }
    Ok((block, binder))
}

/// Whether the query is a plain `SELECT COUNT(*)`. It returns one row, so the estimate wanted is that of the
/// count.
fn is_lone_count(query: &Compound<'_>) -> bool {
    match &query.branches[..] {
        [Branch::Nested(inner)] => is_lone_count(inner),
        [Branch::Select(select)] if select.group.is_empty() && select.having.is_none() => {
            let [Item::Value(node, _)] = &select.items[..] else { return false };
            is_row_count(node)
        }
        _ => false,
    }
}

pub(super) fn is_row_count(node: &Node<'_>) -> bool {
    matches!(node.bare().tokens, [count, _, all, _] if count.is("COUNT") && (all.is("*") || all.text == "1"))
}

impl Binder<'_> {
    pub(super) fn compound(
        &mut self,
        query: &Compound<'_>,
        outer: Option<&Names<'_>>,
        ctes: &Ctes<'_>,
    ) -> Result<Bound> {
        self.queries += 1;
        if self.queries > MAX_QUERIES {
            return Err(self.start.error(format!("the query has more than {MAX_QUERIES} subqueries")));
        }
        if let Some(cte) = query.ctes.iter().find(|cte| cte.is_recursive) {
            return Err(self.start.error(format!("the recursive CTE {:?} cannot be estimated", cte.name)));
        }
        let ctes = Ctes { defined: &query.ctes, outer: Some(ctes) };
        let branch = |branch: &Branch<'_>| {
            crate::with_stack(|| match branch {
                Branch::Select(select) => self.select(select, outer, &ctes),
                Branch::Nested(inner) => self.compound(inner, outer, &ctes),
            })
        };
        let mut branches = query.branches.iter().map(branch).collect::<Result<Vec<_>>>()?;
        let width = branches[0].fields.len();
        if let Some(other) = branches.iter().map(|branch| branch.fields.len()).find(|&own| own != width) {
            return Err(self
                .start
                .error(format!("the sides of a set operation have {width} and {other} columns")));
        }
        let mut bound =
            if branches.len() == 1 { branches.remove(0) } else { self.set(branches, &query.operators) };
        match query.limit {
            Some(Limit::Rows { offset, count }) => bound.block.steps.push(Step::Limit { offset, count }),
            Some(Limit::Unknown) => self.notes.push("a LIMIT whose value is not known is left out".into()),
            None => {}
        }
        Ok(bound)
    }

    fn set(&mut self, branches: Vec<Bound>, operators: &[SetOperator]) -> Bound {
        let fields =
            branches[0].fields.iter().map(|field| Field::new(&field.name, FieldValue::Unknown)).collect();
        // An operator that removes duplicates does so for all the branches before it too.
        let distinct =
            operators.iter().rposition(|&operator| operator != SetOperator::UnionAll).map_or(0, |at| at + 2);
        let operators = [SetOperator::UnionAll].into_iter().chain(operators.iter().copied());
        let mut set = Vec::new();
        for (operator, Bound { mut block, fields }) in operators.zip(branches) {
            if set.len() < distinct {
                block.steps.push(self.distinct(&fields));
            }
            set.push((operator, block));
        }
        Bound { block: Block { sets: vec![set], ..Block::default() }, fields }
    }

    fn select(&mut self, select: &Select<'_>, outer: Option<&Names<'_>>, ctes: &Ctes<'_>) -> Result<Bound> {
        let mut names = Names { outer, ..Names::default() };
        let mut block = self.chains(&select.from, &mut names, ctes)?;
        if let Some(filter) = &select.filter {
            self.restrict(&mut block, filter, &names, ctes)?;
        }
        let (mut fields, mut has_aggregate) = (Vec::new(), false);
        for item in &select.items {
            match item {
                Item::Star(table) => fields
                    .extend(names.visible(*table).map(|field| Field::new(&field.name, field.value.clone()))),
                Item::Value(node, alias) => {
                    has_aggregate |= is_aggregate(node);
                    let field = self.field(node, &names)?;
                    fields.push(Field::new(alias.unwrap_or(&field.name), field.value));
                }
            }
        }
        names.aliases = fields.clone();
        if !select.group.is_empty() || has_aggregate || select.having.as_ref().is_some_and(is_aggregate) {
            let keys = select.group.iter().map(|key| self.group_key(key, &names)).collect::<Result<_>>()?;
            block.steps.push(Step::Group { keys, has_rollup: select.has_rollup });
        }
        if let Some(having) = &select.having {
            self.having(&mut block, having, &names)?;
        }
        if select.is_distinct {
            block.steps.push(self.distinct(&fields));
        }
        Ok(Bound { block, fields })
    }

    fn group_key(&mut self, key: &Node<'_>, names: &Names<'_>) -> Result<Option<Expr>> {
        let field = match key.ordinal() {
            Some(number) => (names.aliases.get(number.wrapping_sub(1)).cloned())
                .ok_or_else(|| key.start.peek().error(format!("the query has no result column {number}")))?,
            None => self.field(key, names)?,
        };
        Ok(self.expression_of(&field.value))
    }

    fn distinct(&mut self, fields: &[Field]) -> Step {
        Step::Group {
            keys: fields.iter().map(|field| self.expression_of(&field.value)).collect(),
            has_rollup: false,
        }
    }

    fn field(&mut self, node: &Node<'_>, names: &Names<'_>) -> Result<Field> {
        if matches!(node.bare().form, Form::Column { .. }) {
            return names.field(node.bare()).cloned();
        }
        check_names(node, names)?;
        let lowered = self.lower(node, names).ok().filter(|expr| size(expr) <= MAX_FIELD_NODES);
        Ok(Field::new("", lowered.map_or(FieldValue::Unknown, FieldValue::Computed)))
    }

    /// Fails if the expression cannot be evaluated.
    pub(super) fn lower(&mut self, node: &Node<'_>, names: &Names<'_>) -> Result<Expr> {
        expr::lower(node, &mut |column| {
            let field = names.field(column)?;
            let unknown =
                || column.start.peek().error(format!("nothing is known of the values of {:?}", field.name));
            self.expression_of(&field.value).ok_or_else(unknown)
        })
    }

    pub(super) fn expression_of(&mut self, value: &FieldValue) -> Option<Expr> {
        match value {
            FieldValue::Column(column) => {
                let known = self.columns.iter().position(|known| known == column);
                Some(Expr::column(known.unwrap_or_else(|| {
                    self.columns.push(*column);
                    self.columns.len() - 1
                })))
            }
            FieldValue::Computed(expr) => Some(expr.clone()),
            FieldValue::Unknown => None,
        }
    }
}

impl Block {
    /// The block as an operand of a join. An operand cannot have steps of its own.
    pub(super) fn into_operand(self) -> Self {
        if self.steps.is_empty() {
            return self;
        }
        Self { nested: vec![Nested { kind: JoinKind::Derived, block: self }], ..Self::default() }
    }
}

/// Checks that every name in `node` exists. An unknown name is an error even in a part of the query that is
/// not evaluated.
pub(super) fn check_names(node: &Node<'_>, names: &Names<'_>) -> Result<()> {
    let mut columns = node.descendants().filter(|node| matches!(node.form, Form::Column { .. }));
    columns.try_for_each(|column| names.field(column).map(drop))
}

fn is_aggregate(node: &Node<'_>) -> bool {
    node.descendants().any(|node| matches!(node.form, Form::Aggregate(_)))
}

fn size(expr: &Expr) -> usize {
    1 + expr.children().into_iter().map(size).sum::<usize>()
}
