//! From an expression to its plan.

use datum::{CompareOp, DatumError, Expr, Function, IsTest, SqlType, TableSchema, Value};

use super::{Condition, Plan, literal, monotonic};
use crate::error::Result;
use crate::ranges::Ranges;
use crate::selectivity;

#[derive(Clone, Copy)]
pub(super) struct Reducer<'s> {
    pub schema: &'s TableSchema,
    /// Whether a comparison of a monotonic function of a column becomes a range of that column.
    pub inverts_functions: bool,
}

impl<'s> Reducer<'s> {
    pub(super) fn reduce<'e>(self, expr: &'e Expr, depth: usize) -> Result<Plan<'e>> {
        if depth > Expr::MAX_DEPTH {
            let reason = format!("the expression is nested more than {} levels deep", Expr::MAX_DEPTH);
            return Err(DatumError::Expression(reason).into());
        }
        let inner = |expr| self.reduce(expr, depth + 1);
        let reduced = match expr {
            Expr::And(terms) | Expr::Or(terms) => {
                let terms = terms.iter().map(inner).collect::<Result<_>>()?;
                let plan = if matches!(expr, Expr::And(_)) { Plan::all(terms) } else { Plan::any(terms) };
                // Expressions on one column are anything but independent, so they are evaluated together.
                (!plan.has_expressions() || expr.columns().len() > 1 || self.names_values(&plan))
                    .then_some(plan)
            }
            Expr::Not(term) => Some(inner(term)?.negated()),
            Expr::Is { expr: operand, test } => Some(match (self.column_of(operand), test) {
                (Some(column), IsTest::Null) => is_null(column),
                (_, IsTest::Null) => inner(operand)?.map(selectivity::is(None)),
                (_, IsTest::True) => inner(operand)?.map(selectivity::is(Some(true))),
                (_, IsTest::False) => inner(operand)?.map(selectivity::is(Some(false))),
            }),
            _ => self.ranges(expr),
        };
        if let Some(plan) = reduced {
            return Ok(plan);
        }
        let bound = expr.bind(self.schema)?;
        Ok(match bound.columns() {
            [] => Plan::Constant(bound.test(&[])?),
            _ => Plan::Expression(expr, bound.into()),
        })
    }

    /// Whether `plan` is an AND that names the values of a column, on which its expressions can be evaluated.
    fn names_values(self, plan: &Plan) -> bool {
        let Plan::And(terms) = plan else { return false };
        terms
            .iter()
            .any(|term| matches!(term, Plan::Column(condition) if condition.values(self.schema).is_some()))
    }

    /// The plan of a comparison between a column and constants.
    fn ranges(self, expr: &Expr) -> Option<Plan<'static>> {
        match expr {
            Expr::Compare { op, left, right } => {
                self.compare(left, *op, right).or_else(|| self.compare(right, op.flipped(), left))
            }
            Expr::Between { expr, low, high } => Some(Plan::all(vec![
                self.compare(expr, CompareOp::Ge, low)?,
                self.compare(expr, CompareOp::Le, high)?,
            ])),
            Expr::In { expr, list } => list
                .iter()
                .map(|item| self.compare(expr, CompareOp::Eq, item))
                .collect::<Option<_>>()
                .map(Plan::any),
            Expr::Like { expr, pattern, escape } => {
                let column = self.column_of(expr)?;
                let Expr::Literal(Value::Bytes(pattern)) = &**pattern else { return None };
                let ranges = literal::like(pattern, *escape, self.sql_type(column))?;
                Some(Plan::Column(Condition { column, ranges, on_null: None }))
            }
            Expr::Column(_) if literal::is_number(self.sql_type(self.column_of(expr)?)) => {
                self.compare(expr, CompareOp::Ne, &Expr::literal(0))
            }
            _ => None,
        }
    }

    fn compare(self, operand: &Expr, op: CompareOp, constant: &Expr) -> Option<Plan<'static>> {
        let Some(column) = self.column_of(operand) else {
            return self.compare_function(operand, op, constant);
        };
        let value = literal::value_of(constant, self.sql_type(column))?;
        let is_null_safe = op == CompareOp::NullSafeEq;
        if value.is_null() {
            return Some(if is_null_safe { is_null(column) } else { Plan::Constant(None) });
        }
        let ranges = literal::place(&value, self.sql_type(column))?.ranges(op);
        Some(Plan::Column(Condition { column, ranges, on_null: is_null_safe.then_some(false) }))
    }

    fn compare_function(self, operand: &Expr, op: CompareOp, constant: &Expr) -> Option<Plan<'static>> {
        if !self.inverts_functions || op == CompareOp::NullSafeEq || operand.depth() > Expr::MAX_DEPTH {
            return None;
        }
        let (column, ranges) = self
            .prefix(operand, op, constant)
            .or_else(|| monotonic::invert(operand, op, constant, self.schema))?;
        Some(Plan::Column(Condition { column, ranges, on_null: None }))
    }

    /// `LEFT(s, 3) = 'abc'` is a prefix of `s`.
    fn prefix(self, operand: &Expr, op: CompareOp, constant: &Expr) -> Option<(usize, Ranges)> {
        let (Expr::Call { function, args }, Expr::Literal(Value::Bytes(text))) = (operand, constant) else {
            return None;
        };
        let ((Function::Left, [column, length])
        | (Function::Substring, [column, Expr::Literal(Value::Int(1)), length])) = (function, &args[..])
        else {
            return None;
        };
        let column = self.column_of(column)?;
        if op != CompareOp::Eq || !text.is_ascii() || *length != Expr::literal(text.len() as i64) {
            return None;
        }
        Some((column, literal::prefix(text, self.sql_type(column).collation()?)?))
    }

    fn column_of(self, expr: &Expr) -> Option<usize> {
        let Expr::Column(offset) = *expr else { return None };
        self.schema.columns().get(offset).filter(|column| !column.is_array()).map(|_| offset)
    }

    fn sql_type(self, column: usize) -> &'s SqlType {
        self.schema.columns()[column].sql_type()
    }
}

fn is_null(column: usize) -> Plan<'static> {
    Plan::Column(Condition { column, ranges: Ranges::everything(false), on_null: Some(true) })
}
