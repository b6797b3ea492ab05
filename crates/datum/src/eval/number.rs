//! Arithmetic operators and numeric functions.

use std::borrow::Cow;

use super::bind::decimal_type;
use super::call::convert_args;
use super::convert::{Domain, integer, scale, to_float, whole};
use super::fault;
use super::node::{Node, Op};
use crate::decimal::DIVISION_DIGITS;
use crate::{ArithmeticOp, Collation, DatumError, Decimal, Function, Result, SqlType, Value};

#[derive(Clone, Copy)]
enum Rounding {
    Nearest,
    TowardZero,
    Down,
    Up,
}

pub(super) fn bind_arithmetic(op: ArithmeticOp, [left, right]: [Node; 2]) -> Result<Node> {
    use ArithmeticOp::*;
    let is_bitwise = matches!(op, BitAnd | BitOr | BitXor | ShiftLeft | ShiftRight);
    let domain = match (Domain::numeric(&left.sql_type), Domain::numeric(&right.sql_type)) {
        _ if is_bitwise => Domain::Integer,
        (Domain::Integer, Domain::Integer) if op != Divide => Domain::Integer,
        (Domain::Float, _) | (_, Domain::Float) if op != IntegerDivide => Domain::Float,
        _ => Domain::Decimal,
    };
    let is_unsigned = |node: &Node| Domain::Integer.type_for(&node.sql_type) == SqlType::BIGINT_UNSIGNED;
    let unsigned = is_bitwise || is_unsigned(&left) || (op != Modulo && is_unsigned(&right));
    let (left_scale, right_scale) = (scale(&left.sql_type), scale(&right.sql_type));
    let sql_type = match (domain, op) {
        (Domain::Integer, _) | (_, IntegerDivide) if unsigned => SqlType::BIGINT_UNSIGNED,
        (Domain::Integer, _) | (_, IntegerDivide) => SqlType::BIGINT,
        (Domain::Float, _) => SqlType::Double,
        (_, Multiply) => decimal_type(left_scale + right_scale),
        (_, Divide) => decimal_type(left_scale + DIVISION_DIGITS),
        _ => decimal_type(left_scale.max(right_scale)),
    };
    Ok(Node::new(
        Op::Arithmetic(op, [left.into_domain(domain)?, right.into_domain(domain)?].into()),
        sql_type,
    ))
}

/// Applies an operator to two values of one domain.
pub(super) fn arithmetic(op: ArithmeticOp, left: &Value, right: &Value, result: &SqlType) -> Result<Value> {
    use ArithmeticOp::*;
    let divides_by_zero = matches!(op, Divide | IntegerDivide | Modulo) && to_float(right) == Some(0.0);
    let value = match (left, right) {
        _ if divides_by_zero => Some(Value::Null),
        (Value::Null, _) | (_, Value::Null) => Some(Value::Null),
        (Value::Float(left), Value::Float(right)) => finite(match op {
            Add => left + right,
            Subtract => left - right,
            Multiply => left * right,
            Modulo => left % right,
            _ => left / right,
        }),
        (Value::Decimal(left), Value::Decimal(right)) => match op {
            Add => left.checked_add(right).map(Value::Decimal),
            Subtract => left.checked_sub(right).map(Value::Decimal),
            Multiply => left.checked_mul(right).map(Value::Decimal),
            Modulo => left.checked_rem(right).map(Value::Decimal),
            IntegerDivide => left.checked_div_whole(right).and_then(|number| fitted(whole(&number), result)),
            _ => left.checked_div(right).map(Value::Decimal),
        },
        _ => integer(left)
            .zip(integer(right))
            .and_then(|(left, right)| fitted(integer_arithmetic(op, left, right)?, result)),
    };
    value.ok_or_else(|| overflow(op, result))
}

fn integer_arithmetic(op: ArithmeticOp, left: i128, right: i128) -> Option<i128> {
    let (bits, other) = (left as u64, right as u64);
    let shift = u32::try_from(other).unwrap_or(u32::MAX);
    Some(match op {
        ArithmeticOp::Add => left + right,
        ArithmeticOp::Subtract => left - right,
        ArithmeticOp::Multiply => left.checked_mul(right)?,
        ArithmeticOp::Divide | ArithmeticOp::IntegerDivide => left / right,
        ArithmeticOp::Modulo => left % right,
        ArithmeticOp::BitAnd => (bits & other).into(),
        ArithmeticOp::BitOr => (bits | other).into(),
        ArithmeticOp::BitXor => (bits ^ other).into(),
        ArithmeticOp::ShiftLeft => bits.unbounded_shl(shift).into(),
        ArithmeticOp::ShiftRight => bits.unbounded_shr(shift).into(),
    })
}

pub(super) fn bind_call(function: Function, args: Vec<Node>) -> Result<Node> {
    use Function::*;
    let keeps_domain = matches!(function, Abs | Sign | Ceil | Floor | Round | Truncate);
    let domain = if keeps_domain { Domain::numeric(&args[0].sql_type) } else { Domain::Float };
    let args =
        convert_args(args, |position| if keeps_domain && position == 1 { Domain::Integer } else { domain })?;
    let sql_type = match (function, domain, args.get(1).map(|digits| digits.constant().and_then(integer))) {
        (Sign, ..) => SqlType::BIGINT,
        (Ceil | Floor | Round, Domain::Decimal, None) => decimal_type(0),
        (_, Domain::Decimal, Some(Some(digits))) => {
            decimal_type(digits.clamp(0, Decimal::MAX_SCALE.into()) as u8)
        }
        _ => args[0].sql_type.clone(),
    };
    Ok(Node::new(Op::Call(function, args, Collation::Binary), sql_type))
}

/// Applies a numeric function to arguments that are not NULL.
pub(super) fn evaluate(function: Function, args: &[Cow<'_, Value>], result: &SqlType) -> Result<Value> {
    let number = to_float(&args[0]).unwrap_or_default();
    let second = args.get(1).and_then(|arg| to_float(arg));
    let rounded = |rounding| round(&args[0], second.unwrap_or(0.0) as i32, rounding, result);
    let defined = |is_defined: bool, number: f64| if is_defined { finite(number) } else { Some(Value::Null) };
    let value = match (function, second) {
        (Function::Abs, _) => match *args[0] {
            _ if number >= 0.0 => Some(Value::clone(&args[0])),
            Value::Decimal(number) => Some(Value::Decimal(number.abs())),
            Value::Int(number) => number.checked_neg().map(Value::Int),
            _ => finite(-number),
        },
        (Function::Sign, _) => Some(Value::Int(i64::from(number > 0.0) - i64::from(number < 0.0))),
        (Function::Ceil, _) => rounded(Rounding::Up),
        (Function::Floor, _) => rounded(Rounding::Down),
        (Function::Round, _) => rounded(Rounding::Nearest),
        (Function::Truncate, _) => rounded(Rounding::TowardZero),
        (Function::Pow, Some(exponent)) => finite(number.powf(exponent)),
        (Function::Sqrt, _) => defined(number >= 0.0, number.sqrt()),
        (Function::Exp, _) => finite(number.exp()),
        (Function::Log, Some(operand)) => {
            defined(number > 0.0 && number != 1.0 && operand > 0.0, operand.log(number))
        }
        (Function::Log2, _) => defined(number > 0.0, number.log2()),
        (Function::Log10, _) => defined(number > 0.0, number.log10()),
        _ => defined(number > 0.0, number.ln()),
    };
    value.ok_or_else(|| overflow(function.name(), result))
}

fn round(value: &Value, digits: i32, rounding: Rounding, result: &SqlType) -> Option<Value> {
    let exactly = |number: Decimal| match rounding {
        Rounding::Nearest => number.round(digits),
        Rounding::TowardZero => number.truncate(digits),
        Rounding::Down => Some(number.floor()),
        Rounding::Up => Some(number.ceil()),
    };
    match *value {
        Value::Float(number) => finite(round_float(number, digits, rounding)),
        Value::Decimal(number) => exactly(number).map(Value::Decimal),
        _ => fitted(whole(&exactly(Decimal::from_unscaled(integer(value)?, 0).ok()?)?), result),
    }
}

fn round_float(number: f64, digits: i32, rounding: Rounding) -> f64 {
    let to_whole = match rounding {
        // MySQL leaves floats to the C library, which breaks ties to even.
        Rounding::Nearest => f64::round_ties_even,
        Rounding::TowardZero => f64::trunc,
        Rounding::Down => f64::floor,
        Rounding::Up => f64::ceil,
    };
    let factor = 10_f64.powf(digits.unsigned_abs().into());
    match digits {
        0.. if (number * factor).is_finite() => to_whole(number * factor) / factor,
        0.. => number,
        _ if factor.is_finite() => to_whole(number / factor) * factor,
        _ => 0.0,
    }
}

fn finite(number: f64) -> Option<Value> {
    number.is_finite().then_some(Value::Float(number))
}

/// The integer as a value of a 64-bit type, if it fits.
fn fitted(number: i128, result: &SqlType) -> Option<Value> {
    if *result == SqlType::BIGINT_UNSIGNED {
        number.try_into().ok().map(Value::UInt)
    } else {
        number.try_into().ok().map(Value::Int)
    }
}

fn overflow(operation: impl std::fmt::Display, result: &SqlType) -> DatumError {
    fault(format!("the result of {operation} is out of the range of {result}"))
}
