//! Reduces a predicate to what can be estimated: ranges of one column, and expressions, under AND and NOT.

mod describe;
mod literal;

use datum::{BoundExpr, CompareOp, DatumError, Expr, IsTest, TableSchema, Value};

use crate::error::Result;
use crate::ranges::Ranges;
use crate::shares::{self, Mapping, NOT, Truth};

/// A reduced predicate. `a OR b` is `NOT (NOT a AND NOT b)`.
#[derive(Clone, Debug)]
pub(crate) enum Plan<'e> {
    Constant(Truth),
    Column(Condition),
    /// A condition that is not a set of ranges.
    Expression(&'e Expr, Box<BoundExpr>),
    /// At least two terms, with at most one [`Plan::Column`] for each column.
    And(Vec<Self>),
    Map(Box<Self>, Mapping),
}

/// True for a column's values within `ranges`, and false for its other values.
#[derive(Clone, Debug)]
pub(crate) struct Condition {
    pub column: usize,
    pub ranges: Ranges,
    pub on_null: Truth,
}

/// What a predicate asks of statistics, for deciding whether a sample is worth drawing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Shape {
    /// The offsets of the columns that it reads, ascending.
    pub columns: Vec<usize>,
    /// Whether some part is not a range of a bare column: arithmetic, a function, a `LIKE` that is
    /// more than a prefix, or a comparison of two columns.
    pub has_expressions: bool,
}

impl Shape {
    /// The shape of `predicate`, which must fit `schema`.
    pub fn of(predicate: &Expr, schema: &TableSchema) -> Result<Self> {
        let has_expressions = Plan::new(predicate, schema)?.has_expressions();
        Ok(Self { columns: predicate.columns(), has_expressions })
    }

    /// Whether it reads several columns, which may be correlated.
    pub fn has_several_columns(&self) -> bool {
        self.columns.len() > 1
    }
}

impl<'e> Plan<'e> {
    pub(crate) fn new(predicate: &'e Expr, schema: &TableSchema) -> Result<Self> {
        reduce(predicate, schema, 1)
    }

    pub(crate) fn has_expressions(&self) -> bool {
        match self {
            Self::Constant(_) | Self::Column(_) => false,
            Self::Expression(..) => true,
            Self::And(terms) => terms.iter().any(Self::has_expressions),
            Self::Map(inner, _) => inner.has_expressions(),
        }
    }

    /// Appends the column of each condition, with repeats.
    pub(crate) fn columns(&self, out: &mut Vec<usize>) {
        match self {
            Self::Constant(_) => {}
            Self::Column(condition) => out.push(condition.column),
            Self::Expression(_, bound) => out.extend(bound.columns()),
            Self::And(terms) => terms.iter().for_each(|term| term.columns(out)),
            Self::Map(inner, _) => inner.columns(out),
        }
    }

    pub(crate) fn negated(self) -> Self {
        self.map(NOT)
    }

    fn map(self, mapping: Mapping) -> Self {
        let apply = |truth| mapping[shares::slot(truth)];
        match (self, mapping) {
            (plan, shares::TRUTHS) => plan,
            (Self::Constant(truth), _) => Self::Constant(apply(truth)),
            (Self::Column(Condition { column, ranges, on_null }), [Some(inside), Some(outside), _]) => {
                let ranges = match (inside, outside) {
                    (true, false) => ranges,
                    (false, true) => ranges.complement(),
                    (same, _) => Ranges::everything(same),
                };
                Self::Column(Condition { column, ranges, on_null: apply(on_null) })
            }
            (Self::Map(inner, first), _) => inner.map(first.map(apply)),
            (plan, _) => Self::Map(plan.into(), mapping),
        }
    }

    fn all(terms: Vec<Self>) -> Self {
        let (mut columns, mut rest) = (Vec::<(usize, Vec<Ranges>, Truth)>::new(), Vec::new());
        let mut constant = Some(true);
        let mut add = |term| match term {
            Self::Constant(truth) => constant = shares::and(constant, truth),
            Self::Column(Condition { column, ranges, on_null }) => {
                match columns.iter_mut().find(|known| known.0 == column) {
                    Some((_, sets, truth)) => {
                        sets.push(ranges);
                        *truth = shares::and(*truth, on_null);
                    }
                    None => columns.push((column, vec![ranges], on_null)),
                }
            }
            other => rest.push(other),
        };
        for term in terms {
            match term {
                Self::And(inner) => inner.into_iter().for_each(&mut add),
                term => add(term),
            }
        }
        let merged = columns.into_iter().map(|(column, sets, on_null)| {
            Self::Column(Condition { column, ranges: Ranges::intersection(sets), on_null })
        });
        let mut terms: Vec<Self> = merged.chain(rest).collect();
        let plan = match terms.len() {
            0 => Self::Constant(Some(true)),
            1 => terms.swap_remove(0),
            _ => Self::And(terms),
        };
        match constant {
            Some(false) => Self::Constant(constant),
            _ => plan.map(shares::TRUTHS.map(|truth| shares::and(truth, constant))),
        }
    }

    fn any(terms: Vec<Self>) -> Self {
        Self::all(terms.into_iter().map(Self::negated).collect()).negated()
    }
}

fn reduce<'e>(expr: &'e Expr, schema: &TableSchema, depth: usize) -> Result<Plan<'e>> {
    if depth > Expr::MAX_DEPTH {
        let reason = format!("the expression is nested more than {} levels deep", Expr::MAX_DEPTH);
        return Err(DatumError::Expression(reason).into());
    }
    let inner = |expr| reduce(expr, schema, depth + 1);
    let reduced = match expr {
        Expr::And(terms) | Expr::Or(terms) => {
            let terms = terms.iter().map(inner).collect::<Result<_>>()?;
            let plan = if matches!(expr, Expr::And(_)) { Plan::all(terms) } else { Plan::any(terms) };
            // Expressions on one column are anything but independent, so they are evaluated together.
            (!plan.has_expressions() || expr.columns().len() > 1).then_some(plan)
        }
        Expr::Not(term) => Some(inner(term)?.negated()),
        Expr::Is { expr: operand, test } => match (column_of(operand, schema), test) {
            (Some(column), IsTest::Null) => Some(is_null(column)),
            (_, IsTest::Null) => Some(inner(operand)?.map([false, false, true].map(Some))),
            (_, IsTest::True) => Some(inner(operand)?.map([true, false, false].map(Some))),
            (_, IsTest::False) => Some(inner(operand)?.map([false, true, false].map(Some))),
        },
        _ => of_ranges(expr, schema),
    };
    if let Some(plan) = reduced {
        return Ok(plan);
    }
    let bound = expr.bind(schema)?;
    Ok(match bound.columns() {
        [] => Plan::Constant(bound.test(&[])?),
        _ => Plan::Expression(expr, bound.into()),
    })
}

/// The plan of a comparison between a bare column and constants.
fn of_ranges(expr: &Expr, schema: &TableSchema) -> Option<Plan<'static>> {
    let sql_type = |column: usize| schema.columns()[column].sql_type();
    let compare = |operand: &Expr, op, constant: &Expr| {
        let column = column_of(operand, schema)?;
        let value = literal::value_of(constant, sql_type(column))?;
        let is_null_safe = op == CompareOp::NullSafeEq;
        if value.is_null() {
            return Some(if is_null_safe { is_null(column) } else { Plan::Constant(None) });
        }
        let ranges = literal::place(&value, sql_type(column))?.ranges(op);
        Some(Plan::Column(Condition { column, ranges, on_null: is_null_safe.then_some(false) }))
    };
    match expr {
        Expr::Compare { op, left, right } => {
            compare(left, *op, right).or_else(|| compare(right, op.flipped(), left))
        }
        Expr::Between { expr, low, high } => {
            Some(Plan::all(vec![compare(expr, CompareOp::Ge, low)?, compare(expr, CompareOp::Le, high)?]))
        }
        Expr::In { expr, list } => {
            list.iter().map(|item| compare(expr, CompareOp::Eq, item)).collect::<Option<_>>().map(Plan::any)
        }
        Expr::Like { expr, pattern, escape } => {
            let column = column_of(expr, schema)?;
            let Expr::Literal(Value::Bytes(pattern)) = &**pattern else { return None };
            let ranges = literal::like(pattern, *escape, sql_type(column).collation()?)?;
            Some(Plan::Column(Condition { column, ranges, on_null: None }))
        }
        Expr::Column(_) if literal::is_number(sql_type(column_of(expr, schema)?)) => {
            compare(expr, CompareOp::Ne, &Expr::literal(0))
        }
        _ => None,
    }
}

fn is_null(column: usize) -> Plan<'static> {
    Plan::Column(Condition { column, ranges: Ranges::everything(false), on_null: Some(true) })
}

fn column_of(expr: &Expr, schema: &TableSchema) -> Option<usize> {
    let Expr::Column(offset) = *expr else { return None };
    schema.columns().get(offset).filter(|column| !column.is_array()).map(|_| offset)
}
