//! The bound tree, and its evaluation.

use std::borrow::Cow;

use super::convert::{self, Domain};
use super::json_path::Path;
use super::{LikePattern, Row, call, cast, json, number, temporal};
use crate::{ArithmeticOp, Collation, CompareOp, Function, IntervalUnit, IsTest, Result, SqlType, Value};

#[derive(Clone, Debug)]
pub(super) struct Node {
    pub op: Op,
    pub sql_type: SqlType,
    pub strength: Strength,
}

/// Decides which collation is used when two strings are compared or combined: the stronger one wins.
/// MySQL calls this coercibility.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Strength {
    NotText,
    Literal,
    Column,
    Explicit,
}

#[derive(Clone, Debug)]
pub(super) enum Op {
    Column(usize),
    Constant(Value),
    /// The input, as a value of the domain.
    Convert(Box<Node>, Domain),
    /// The input, as a value of this node's type.
    Cast(Box<Node>),
    /// Whether the input passes all of the checks, or any of them.
    Check {
        input: Box<Node>,
        checks: Vec<Check>,
        all: bool,
    },
    /// Whether all of the terms are true, or any of them.
    Logic {
        terms: Vec<Node>,
        all: bool,
    },
    Xor(Box<[Node; 2]>),
    Not(Box<Node>),
    Is(Box<Node>, IsTest),
    Like(Box<Node>, LikePattern),
    /// A LIKE whose pattern varies with the row.
    LikeRow(Box<[Node; 2]>, Option<char>, Collation),
    Arithmetic(ArithmeticOp, Box<[Node; 2]>),
    /// The result that belongs to the first true condition. One more result follows those, for `ELSE`.
    Case {
        conditions: Vec<Node>,
        results: Vec<Node>,
    },
    /// The result that belongs to the first check that the input passes. One more result follows those,
    /// for `ELSE`.
    Switch {
        input: Box<Node>,
        checks: Vec<Check>,
        results: Vec<Node>,
    },
    /// The input, unless it passes the check.
    NullIf(Box<Node>, Box<Check>),
    Coalesce(Vec<Node>),
    DateAdd {
        operands: Box<[Node; 2]>,
        unit: IntervalUnit,
        subtract: bool,
    },
    /// A function of values; the collation is the one that its string arguments share.
    Call(Function, Vec<Node>, Collation),
    /// A function of JSON documents and paths.
    Json(Function, Vec<Node>, Vec<Path>),
}

/// One comparison with an input. Several can share the input, which is then evaluated only once.
#[derive(Clone, Debug)]
pub(super) enum Check {
    /// The node yields values of the domain.
    Compare(Domain, CompareOp, Node),
    /// Membership among constants of the domain, which are sorted and not NULL.
    Among(Domain, Vec<Value>),
}

impl Check {
    fn test(&self, input: &Value, sql_type: &SqlType, row: &(impl Row + ?Sized)) -> Result<Option<bool>> {
        let (Self::Compare(domain, ..) | Self::Among(domain, _)) = self;
        let left = domain.convert(Cow::Borrowed(input), sql_type);
        Ok(match self {
            Self::Among(_, constants) => (*left != Value::Null)
                .then(|| constants.binary_search_by(|constant| domain.order(constant, &left)).is_ok()),
            Self::Compare(_, op, right) => match (&*left, &*right.evaluate(row)?) {
                (Value::Null, Value::Null) => (*op == CompareOp::NullSafeEq).then_some(true),
                (Value::Null, _) | (_, Value::Null) => (*op == CompareOp::NullSafeEq).then_some(false),
                (left, right) => Some(op.accepts(domain.order(left, right))),
            },
        })
    }
}

impl Node {
    pub(super) fn constant(&self) -> Option<&Value> {
        match &self.op {
            Op::Constant(value) => Some(value),
            _ => None,
        }
    }

    pub(super) fn is_null(&self) -> bool {
        self.constant() == Some(&Value::Null)
    }

    pub(super) fn test(&self, row: &(impl Row + ?Sized)) -> Result<Option<bool>> {
        Ok(match &self.op {
            Op::Check { input, checks, all } => {
                let value = input.evaluate(row)?;
                combine(checks.iter().map(|check| check.test(&value, &input.sql_type, row)), *all)?
            }
            Op::Logic { terms, all } => combine(terms.iter().map(|term| term.test(row)), *all)?,
            Op::Xor(terms) => terms[0].test(row)?.zip(terms[1].test(row)?).map(|(left, right)| left != right),
            Op::Not(term) => term.test(row)?.map(|truth| !truth),
            Op::Is(input, IsTest::Null) => Some(*input.evaluate(row)? == Value::Null),
            Op::Is(input, test) => Some(input.test(row)? == Some(*test == IsTest::True)),
            Op::Like(input, pattern) => match &*input.evaluate(row)? {
                Value::Bytes(text) => Some(pattern.matches(text)),
                _ => None,
            },
            Op::LikeRow(operands, escape, collation) => {
                match (&*operands[0].evaluate(row)?, &*operands[1].evaluate(row)?) {
                    (Value::Bytes(text), Value::Bytes(pattern)) => {
                        Some(LikePattern::new(pattern, *escape, *collation).matches(text))
                    }
                    _ => None,
                }
            }
            _ => convert::to_float(&*self.evaluate(row)?).map(|number| number != 0.0),
        })
    }

    pub(super) fn evaluate<'a>(&'a self, row: &'a (impl Row + ?Sized)) -> Result<Cow<'a, Value>> {
        Ok(Cow::Owned(match &self.op {
            Op::Column(offset) => return row.value(*offset),
            Op::Constant(value) => return Ok(Cow::Borrowed(value)),
            Op::Convert(input, domain) => return Ok(domain.convert(input.evaluate(row)?, &input.sql_type)),
            Op::Cast(input) => cast::cast(&*input.evaluate(row)?, &input.sql_type, &self.sql_type)?,
            Op::Check { .. }
            | Op::Logic { .. }
            | Op::Xor(_)
            | Op::Not(_)
            | Op::Is(..)
            | Op::Like(..)
            | Op::LikeRow(..) => self.test(row)?.map_or(Value::Null, |truth| Value::Int(truth.into())),
            Op::Arithmetic(op, operands) => number::arithmetic(
                *op,
                &*operands[0].evaluate(row)?,
                &*operands[1].evaluate(row)?,
                &self.sql_type,
            )?,
            Op::Case { conditions, results } => {
                return results[first_true(conditions.iter().map(|condition| condition.test(row)))?]
                    .evaluate(row);
            }
            Op::Switch { input, checks, results } => {
                let value = input.evaluate(row)?;
                return results
                    [first_true(checks.iter().map(|check| check.test(&value, &input.sql_type, row)))?]
                .evaluate(row);
            }
            Op::NullIf(input, check) => match input.evaluate(row)? {
                value if check.test(&value, &input.sql_type, row)? == Some(true) => Value::Null,
                value => return Ok(value),
            },
            Op::Coalesce(inputs) => {
                let mut values = inputs.iter().map(|input| input.evaluate(row));
                return values
                    .find(|value| !matches!(value.as_deref(), Ok(Value::Null)))
                    .unwrap_or(Ok(Cow::Owned(Value::Null)));
            }
            Op::DateAdd { operands, unit, subtract } => {
                temporal::add(&*operands[0].evaluate(row)?, &*operands[1].evaluate(row)?, *unit, *subtract)
            }
            Op::Call(function, args, collation) => match &args[..] {
                [only] => call::evaluate(*function, &[only.evaluate(row)?], *collation, &self.sql_type)?,
                _ => call::evaluate(*function, &evaluate_all(args, row)?, *collation, &self.sql_type)?,
            },
            Op::Json(function, args, paths) => json::evaluate(*function, &evaluate_all(args, row)?, paths)?,
        }))
    }
}

fn evaluate_all<'a>(nodes: &'a [Node], row: &'a (impl Row + ?Sized)) -> Result<Vec<Cow<'a, Value>>> {
    nodes.iter().map(|node| node.evaluate(row)).collect()
}

/// The AND of `truths` if `all` is set, and otherwise their OR. It stops as soon as the result is known.
fn combine(truths: impl Iterator<Item = Result<Option<bool>>>, all: bool) -> Result<Option<bool>> {
    let mut outcome = Some(all);
    for truth in truths {
        match truth? {
            Some(truth) if truth != all => return Ok(Some(truth)),
            Some(_) => {}
            None => outcome = None,
        }
    }
    Ok(outcome)
}

/// The position of the first of `truths` that is true, or their count if none is.
fn first_true(truths: impl Iterator<Item = Result<Option<bool>>>) -> Result<usize> {
    let mut position = 0;
    for truth in truths {
        if truth? == Some(true) {
            break;
        }
        position += 1;
    }
    Ok(position)
}
