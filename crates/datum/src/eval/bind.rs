//! Gives an expression its types, and inserts the conversions that they call for.

use std::borrow::Cow;

use super::convert::{self, Domain};
use super::node::{Check, Node, Op, Strength};
use super::{LikePattern, call, fault, number, temporal};
use crate::{ArithmeticOp, Collation, Column, CompareOp, Decimal, Expr, Result, SqlType, StringKind, Value};

pub(super) struct Binder<'a> {
    pub columns: &'a [Column],
}

impl Binder<'_> {
    pub(super) fn bind(&self, expr: &Expr) -> Result<Node> {
        let operands =
            expr.children().into_iter().map(|child| self.bind(child)).collect::<Result<Vec<_>>>()?;
        let is_constant = !operands.is_empty() && operands.iter().all(|operand| operand.constant().is_some());
        let node = self.combine(expr, operands)?;
        if is_constant { node.folded() } else { Ok(node) }
    }

    /// The node for `expr`, given the nodes of its children. It is a separate function to keep the
    /// stack frames of the recursive `bind` small.
    #[inline(never)]
    fn combine(&self, expr: &Expr, mut operands: Vec<Node>) -> Result<Node> {
        let truth = |op| Node::new(op, SqlType::BIGINT);
        read_hex_as_numbers(expr, &mut operands);
        Ok(match expr {
            Expr::Column(offset) => {
                let column = self
                    .columns
                    .get(*offset)
                    .ok_or_else(|| fault(format!("there is no column at offset {offset}")))?;
                if let Some(reason) = column.why_left_out() {
                    return Err(fault(format!("column {:?} is left out: {reason}", column.name())));
                }
                let sql_type = if column.is_array() { SqlType::Json } else { column.sql_type().clone() };
                Node::new(Op::Column(*offset), sql_type).with_strength(Strength::Column)
            }
            Expr::Literal(value) => Node::literal(value.clone()),
            Expr::Hex(bytes) => {
                Node::new(Op::Constant(Value::Bytes(bytes.clone())), text_type(Collation::Binary))
            }
            Expr::Compare { op, .. } => {
                let [left, right] = take(operands);
                // With the constant on the right, it is converted once instead of for each row.
                let (left, op, right) =
                    if left.constant().is_some() { (right, op.flipped(), left) } else { (left, *op, right) };
                let checks = vec![check(&left, op, right)?];
                truth(Op::Check { input: left.into(), checks, all: true })
            }
            Expr::Between { .. } => {
                let [input, low, high] = take(operands);
                let checks = vec![check(&input, CompareOp::Ge, low)?, check(&input, CompareOp::Le, high)?];
                truth(Op::Check { input: input.into(), checks, all: true })
            }
            Expr::In { .. } => {
                let input = operands.remove(0);
                truth(Op::Check { checks: list_checks(&input, operands)?, input: input.into(), all: false })
            }
            Expr::Is { test, .. } => truth(Op::Is(operands.remove(0).into(), *test)),
            Expr::Like { escape, .. } => truth(like(take(operands), *escape)?),
            Expr::And(_) => truth(Op::Logic { terms: operands, all: true }),
            Expr::Or(_) => truth(Op::Logic { terms: operands, all: false }),
            Expr::Xor(..) => truth(Op::Xor(take(operands).into())),
            Expr::Not(_) => truth(Op::Not(operands.remove(0).into())),
            Expr::Arithmetic { op, .. } => number::bind_arithmetic(*op, take(operands))?,
            Expr::Negate(_) => {
                let mut node = number::bind_arithmetic(
                    ArithmeticOp::Subtract,
                    [Node::literal(Value::Int(0)), operands.remove(0)],
                )?;
                if node.sql_type == SqlType::BIGINT_UNSIGNED {
                    node.sql_type = SqlType::BIGINT;
                }
                node
            }
            Expr::Case { operand, otherwise, .. } => {
                let input = operand.as_ref().map(|_| operands.remove(0));
                let otherwise = otherwise.as_ref().and_then(|_| operands.pop());
                case(input, operands, otherwise)?
            }
            Expr::Cast { to, .. } => {
                to.validate()?;
                // A cast to bytes must prevail over the collation of a column that it is compared with.
                let is_bytes = Domain::of(to) == Domain::Text(Collation::Binary);
                let strength = if is_bytes { Strength::Column } else { Strength::Literal };
                Node::new(Op::Cast(operands.remove(0).into()), to.clone()).with_strength(strength)
            }
            Expr::Collate { collation, .. } => {
                operands.remove(0).into_domain(Domain::Text(*collation))?.with_strength(Strength::Explicit)
            }
            Expr::DateAdd { unit, subtract, .. } => temporal::bind_add(take(operands), *unit, *subtract)?,
            Expr::Call { function, .. } => call::bind(*function, operands)?,
        })
    }
}

impl Node {
    pub(super) fn new(op: Op, sql_type: SqlType) -> Self {
        Self { op, sql_type, strength: Strength::NotText }.with_strength(Strength::Literal)
    }

    pub(super) fn with_strength(mut self, strength: Strength) -> Self {
        if matches!(self.domain(), Domain::Text(_)) {
            self.strength = strength;
        }
        self
    }

    pub(super) fn literal(value: Value) -> Self {
        let sql_type = match &value {
            Value::Null | Value::Int(_) => SqlType::BIGINT,
            Value::UInt(_) => SqlType::BIGINT_UNSIGNED,
            Value::Float(_) => SqlType::Double,
            Value::Decimal(number) => decimal_type(number.scale()),
            Value::Bytes(bytes) if std::str::from_utf8(bytes).is_ok() => SqlType::TEXT,
            Value::Bytes(_) => text_type(Collation::Binary),
            Value::DateTime(_) | Value::Time(_) => temporal::type_of(&value),
            Value::Json(_) => SqlType::Json,
        };
        Self::new(Op::Constant(value), sql_type)
    }

    /// Evaluates a node that reads no column, and returns it as a constant.
    pub(super) fn folded(self) -> Result<Self> {
        Ok(Self { op: Op::Constant(self.evaluate(&[])?.into_owned()), ..self })
    }

    pub(super) fn domain(&self) -> Domain {
        Domain::of(&self.sql_type)
    }

    /// A node that yields this one's values in `domain`. A constant is converted at once, and it is an
    /// error if that fails.
    pub(super) fn into_domain(self, domain: Domain) -> Result<Self> {
        let sql_type = domain.type_for(&self.sql_type);
        let strength = self.strength.max(Strength::Literal);
        let op = match self.constant() {
            Some(value) => match domain.convert(Cow::Borrowed(value), &self.sql_type).into_owned() {
                Value::Null if *value != Value::Null => {
                    return Err(fault(format!(
                        "{:?} is not a valid {}",
                        self.sql_type.format(value),
                        domain.name()
                    )));
                }
                converted => Op::Constant(converted),
            },
            None if self.sql_type == sql_type => self.op,
            None => Op::Convert(self.into(), domain),
        };
        Ok(Self::new(op, sql_type).with_strength(strength))
    }
}

pub(super) fn text_type(collation: Collation) -> SqlType {
    SqlType::String { kind: StringKind::LongText, collation }
}

pub(super) fn decimal_type(scale: u8) -> SqlType {
    SqlType::Decimal { precision: Decimal::MAX_PRECISION, scale: scale.min(Decimal::MAX_SCALE) }
}

/// The operands as an array. The caller must already know that there are `N`.
pub(super) fn take<const N: usize>(operands: Vec<Node>) -> [Node; N] {
    operands.try_into().unwrap_or_else(|_| unreachable!("the number of operands was checked"))
}

fn read_hex_as_numbers(expr: &Expr, operands: &mut [Node]) {
    let wants_numbers = match expr {
        Expr::Compare { .. } | Expr::Between { .. } | Expr::In { .. } => {
            operands.iter().any(|node| node.domain().is_number() && !node.is_null())
        }
        Expr::Cast { to, .. } => Domain::of(to).is_number(),
        Expr::Case { .. } | Expr::Call { .. } | Expr::Like { .. } | Expr::Collate { .. } => false,
        _ => true,
    };
    for (child, node) in expr.children().into_iter().zip(operands).filter(|_| wants_numbers) {
        if let Expr::Hex(bytes) = child {
            *node = Node::literal(Value::UInt(
                bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)),
            ));
        }
    }
}

/// The collation under which these strings are compared or combined, and its strength.
pub(super) fn shared_collation<'a>(
    nodes: impl IntoIterator<Item = &'a Node>,
) -> Result<(Collation, Strength)> {
    let strings: Vec<_> = nodes
        .into_iter()
        .filter_map(|node| match node.domain() {
            Domain::Text(collation) => Some((collation, node.strength)),
            _ => None,
        })
        .collect();
    let strength = strings.iter().map(|&(_, strength)| strength).max().unwrap_or(Strength::Literal);
    let strongest = || strings.iter().filter(|string| string.1 == strength).map(|&(collation, _)| collation);
    // Among collations of equal strength, `binary` wins over text, `utf8mb4` over other character sets,
    // and `_bin` over `_ci`.
    let rank = |collation: &Collation| {
        (*collation == Collation::Binary, collation.charset() == "utf8mb4", collation.is_byte_order())
    };
    let winner = strongest().max_by_key(rank).unwrap_or(Collation::Utf8mb4Bin);
    match strongest()
        .find(|other| *other != winner && rank(other) == rank(&winner) && !winner.is_byte_order())
    {
        Some(other) => Err(fault(format!(
            "the collations {} and {} cannot be mixed; choose one with COLLATE",
            other.name(),
            winner.name()
        ))),
        None => Ok((winner, strength)),
    }
}

/// The domain in which MySQL compares two operands.
pub(super) fn comparison_domain(left: &Node, right: &Node) -> Result<Domain> {
    use Domain::{DateTime, Decimal, Float, Integer, Json, Text, Time};
    // A number in quotes is compared exactly where it can be: doubles would confuse large ids.
    let numeric = |node: &Node| match (node.constant(), Domain::numeric(&node.sql_type)) {
        (Some(Value::Bytes(text)), _) => convert::exact_domain(text).unwrap_or(Float),
        (_, domain) => domain,
    };
    Ok(match (left.domain(), right.domain()) {
        (domain, _) if right.is_null() => domain,
        (_, domain) if left.is_null() => domain,
        (Json, _) | (_, Json) => Json,
        (Text(_), Text(_)) => Text(shared_collation([left, right])?.0),
        (DateTime, Time) | (Time, DateTime) => return Err(fault("a time cannot be compared with a date")),
        (DateTime, _) | (_, DateTime) => DateTime,
        (Time, _) | (_, Time) => Time,
        _ => match (numeric(left), numeric(right)) {
            (Integer, Integer) => Integer,
            (Float, _) | (_, Float) => Float,
            _ => Decimal,
        },
    })
}

pub(super) fn check(input: &Node, op: CompareOp, other: Node) -> Result<Check> {
    let domain = comparison_domain(input, &other)?;
    Ok(Check::Compare(domain, op, other.into_domain(domain)?))
}

/// The checks for `IN`: a sorted set of constants for each domain, and a comparison for anything else.
fn list_checks(input: &Node, list: Vec<Node>) -> Result<Vec<Check>> {
    let (mut sets, mut checks) = (Vec::<(Domain, Vec<Value>)>::new(), Vec::new());
    for item in list {
        match check(input, CompareOp::Eq, item)? {
            Check::Compare(domain, _, Node { op: Op::Constant(value), .. }) if value != Value::Null => {
                match sets.iter_mut().find(|(known, _)| *known == domain) {
                    Some((_, values)) => values.push(value),
                    None => sets.push((domain, vec![value])),
                }
            }
            other => checks.push(other),
        }
    }
    for (domain, mut values) in sets {
        values.sort_by(|left, right| domain.order(left, right));
        checks.insert(0, Check::Among(domain, values));
    }
    Ok(checks)
}

fn like([input, pattern]: [Node; 2], escape: Option<char>) -> Result<Op> {
    let (collation, _) = shared_collation([&input, &pattern])?;
    let (input, pattern) =
        (input.into_domain(Domain::Text(collation))?, pattern.into_domain(Domain::Text(collation))?);
    Ok(match pattern.constant() {
        Some(Value::Bytes(pattern)) => Op::Like(input.into(), LikePattern::new(pattern, escape, collation)),
        _ => Op::LikeRow([input, pattern].into(), escape, collation),
    })
}

/// `branches` alternates between `WHEN` and `THEN`.
pub(super) fn case(input: Option<Node>, branches: Vec<Node>, otherwise: Option<Node>) -> Result<Node> {
    let (mut conditions, mut results) = (Vec::new(), Vec::new());
    for (position, node) in branches.into_iter().enumerate() {
        if position % 2 == 0 { &mut conditions } else { &mut results }.push(node);
    }
    results.push(otherwise.unwrap_or_else(|| Node::literal(Value::Null)));
    let Some(input) = input else { return unify(results, |results| Op::Case { conditions, results }) };
    let checks =
        conditions.into_iter().map(|when| check(&input, CompareOp::Eq, when)).collect::<Result<_>>()?;
    unify(results, |results| Op::Switch { input: input.into(), checks, results })
}

/// A node that yields one of `alternatives`, which are converted to a type that holds them all.
pub(super) fn unify(alternatives: Vec<Node>, op: impl FnOnce(Vec<Node>) -> Op) -> Result<Node> {
    use Domain::{Decimal, Float, Integer};
    let typed = || alternatives.iter().filter(|node| !node.is_null());
    let all = |domains: &[Domain]| typed().all(|node| domains.contains(&node.domain()));
    let scale = typed().map(|node| convert::scale(&node.sql_type)).max().unwrap_or(0);
    let mut strength = Strength::Literal;
    let sql_type =
        if all(&[Integer]) && typed().all(|node| Integer.type_for(&node.sql_type) == SqlType::BIGINT) {
            SqlType::BIGINT
        } else if all(&[Integer]) && typed().all(|node| Integer.type_for(&node.sql_type) != SqlType::BIGINT) {
            SqlType::BIGINT_UNSIGNED
        } else if all(&[Integer, Decimal]) {
            decimal_type(scale)
        } else if all(&[Integer, Decimal, Float]) {
            SqlType::Double
        } else if typed().all(|node| node.sql_type == SqlType::Date) {
            SqlType::Date
        } else if all(&[Domain::DateTime]) {
            SqlType::DateTime { fsp: scale }
        } else if all(&[Domain::Time]) {
            SqlType::Time { fsp: scale }
        } else if all(&[Domain::Json]) {
            SqlType::Json
        } else {
            let collation;
            (collation, strength) = shared_collation(typed())?;
            text_type(collation)
        };
    let domain = Domain::of(&sql_type);
    let converted = alternatives.into_iter().map(|node| node.into_domain(domain)).collect::<Result<_>>()?;
    Ok(Node::new(op(converted), sql_type).with_strength(strength))
}
