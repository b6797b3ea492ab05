//! The conditions on one table, and which of them an index can answer.

use std::borrow::Cow;

use datum::{CompareOp, Expr, IsTest, LikePattern, SqlType, TableSchema, Value};
use sql_front::Condition;

/// The selectivity that is assumed for a range whose bound is unknown, as in Oracle. With TiDB's one
/// third, no index would ever be advised for `created > NOW() - INTERVAL 1 DAY`.
const BOUND_SHARE: f64 = 0.05;
/// The share taken to pass a condition that cannot be evaluated, as in TiDB.
pub(super) const OPAQUE_SHARE: f64 = 0.8;

/// One condition that every row must satisfy.
pub(super) struct Term {
    pub filter: Filter,
    pub search: Option<Search>,
}

/// What is known of the rows that pass a term.
pub(super) enum Filter {
    Known(Expr),
    Guessed(f64),
}

/// How an index on `column` finds the rows of a term.
#[derive(Clone, Copy)]
pub(super) struct Search {
    pub column: usize,
    /// The number of values that the term allows, or `None` for ranges. An index can use its next
    /// column only if this is set.
    pub values: Option<usize>,
}

impl Term {
    /// `value_share` gives the share of the rows that have one unknown value of a column.
    pub(super) fn new<E>(
        condition: &Condition,
        schema: &TableSchema,
        value_share: impl FnOnce(usize) -> Result<f64, E>,
    ) -> Result<Self, E> {
        let (filter, search) = match *condition {
            Condition::Known(ref expr) => (Filter::Known(expr.clone()), search(expr, schema)),
            Condition::Equal { column, values } => {
                let share = (value_share(column)? * values as f64).min(1.0);
                (Filter::Guessed(share), Some(Search { column, values: Some(values) }))
            }
            Condition::Bound { column } => {
                (Filter::Guessed(BOUND_SHARE), Some(Search { column, values: None }))
            }
            _ => (Filter::Guessed(OPAQUE_SHARE), None),
        };
        Ok(Self { filter, search })
    }
}

fn search(expr: &Expr, schema: &TableSchema) -> Option<Search> {
    let against = |operand: &Expr, constants: &[&Expr], values| {
        let column = column_of(operand, schema)?;
        let sql_type = schema.columns()[column].sql_type();
        let keeps_order = |constant: &&Expr| {
            **constant == Expr::NULL || matches!(constant.constant_against(sql_type), Ok(Some(_)))
        };
        // `ENUM` and `SET` sort by number but compare by name, so an index can find single values of
        // them and no ranges.
        let is_numbered = matches!(sql_type, SqlType::Enum { .. } | SqlType::Set { .. });
        let is_usable = match is_numbered {
            true => {
                Option::is_some(&values) && constants.iter().all(|constant| constant.columns().is_empty())
            }
            false => constants.iter().all(keeps_order),
        };
        is_usable.then_some(Search { column, values })
    };
    match expr {
        Expr::Compare { op, left, right } => {
            let values = matches!(op, CompareOp::Eq | CompareOp::NullSafeEq).then_some(1);
            against(left, &[right], values).or_else(|| against(right, &[left], values))
        }
        Expr::Between { expr, low, high } => against(expr, &[low, high], None),
        Expr::In { expr, list } => against(expr, &Vec::from_iter(list), Some(list.len())),
        Expr::Is { expr, test: IsTest::Null } => against(expr, &[], Some(1)),
        Expr::Like { expr: operand, pattern, .. } => {
            like_pattern(expr, schema).filter(|compiled| !compiled.prefix().is_empty())?;
            against(operand, &[pattern], None)
        }
        Expr::Not(inner) if matches!(**inner, Expr::Between { .. } | Expr::In { .. } | Expr::Is { .. }) => {
            Some(Search { values: None, ..search(inner, schema)? })
        }
        Expr::And(terms) | Expr::Or(terms) => {
            let searches: Vec<_> = terms.iter().map(|term| search(term, schema)).collect::<Option<_>>()?;
            let column = searches.first()?.column;
            let values = searches.iter().map(|search| search.values).sum();
            searches.iter().all(|search| search.column == column).then_some(Search { column, values })
        }
        _ => None,
    }
}

/// The column that `expr` names, or the generated one that computes it.
fn column_of(expr: &Expr, schema: &TableSchema) -> Option<usize> {
    match expr {
        Expr::Column(offset) => Some(*offset),
        _ => {
            schema.columns().iter().position(|column| column.expression() == Some(expr) && !column.is_array())
        }
    }
}

fn like_pattern(like: &Expr, schema: &TableSchema) -> Option<LikePattern> {
    let Expr::Like { expr, pattern, escape } = like else { return None };
    let collation = schema.columns()[column_of(expr, schema)?].sql_type().collation()?;
    let Ok(Value::Bytes(pattern)) = pattern.constant() else { return None };
    Some(LikePattern::new(&pattern, *escape, collation))
}

/// A predicate for the rows that an index with this `prefix` length returns for `expr`. These can be
/// more than the rows that match, because an index uses a pattern only up to its first wildcard, and a
/// value only up to the prefix.
pub(super) fn as_indexed<'e>(expr: &'e Expr, prefix: Option<u32>, schema: &TableSchema) -> Cow<'e, Expr> {
    let widened = || {
        let (operand, start) = match expr {
            Expr::Like { expr: operand, .. } => (operand, like_pattern(expr, schema)?.prefix().to_vec()),
            Expr::Compare { op: CompareOp::Eq, left, right } => match &**right {
                Expr::Literal(Value::Bytes(text)) => (left, text.clone()),
                _ => return None,
            },
            _ => return None,
        };
        let collation = schema.columns()[column_of(operand, schema)?].sql_type().collation()?;
        let seen = prefix.map_or(&start[..], |length| collation.prefix(&start, length));
        if seen.len() == start.len() && matches!(expr, Expr::Compare { .. }) {
            return None;
        }
        let escaped =
            seen.iter().flat_map(|byte| b"\\%_".contains(byte).then_some(b'\\').into_iter().chain([*byte]));
        Some(operand.clone().like(Expr::Literal(Value::Bytes(escaped.chain([b'%']).collect()))))
    };
    widened().map_or(Cow::Borrowed(expr), Cow::Owned)
}
