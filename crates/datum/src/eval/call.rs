//! The signatures of functions, and the dispatch of calls.

use std::borrow::Cow;

use super::bind::{self, take, text_type};
use super::convert::{Domain, scale};
use super::node::{Node, Op};
use super::{calendar, date_text, json, number, temporal, text};
use crate::{Collation, CompareOp, Function, Result, SqlType, Value};

/// The functions that are typed and evaluated alike.
#[derive(PartialEq, Eq)]
enum Family {
    Control,
    Number,
    Text,
    Temporal,
    Json,
}

fn family(function: Function) -> Family {
    use Function::*;
    match function {
        If | IfNull | NullIf | Coalesce | Greatest | Least => Family::Control,
        Abs | Sign | Ceil | Floor | Round | Truncate | Pow | Sqrt | Exp | Ln | Log | Log2 | Log10 => {
            Family::Number
        }
        Length | CharLength | Lower | Upper | Concat | ConcatWs | Substring | SubstringIndex | Left
        | Right | Trim | LTrim | RTrim | LPad | RPad | Replace | Reverse | Locate | Instr | FindInSet
        | Strcmp | Ascii | Hex => Family::Text,
        Date | Year | Quarter | Month | Day | DayOfWeek | Weekday | DayOfYear | Hour | Minute | Second
        | Microsecond | ToDays | ToSeconds | LastDay | DateDiff | UnixTimestamp | FromUnixTime
        | DateFormat | TimeToSec | Week | YearWeek | YearMonth | DayHour | DayMinute | DaySecond
        | DayMicrosecond | HourMinute | HourSecond | HourMicrosecond | MinuteSecond | MinuteMicrosecond
        | SecondMicrosecond => Family::Temporal,
        JsonExtract | JsonUnquote | JsonValue | JsonLength | JsonContains | JsonOverlaps | MemberOf => {
            Family::Json
        }
    }
}

pub(super) fn bind(function: Function, args: Vec<Node>) -> Result<Node> {
    function.check_arity(args.len())?;
    match family(function) {
        Family::Control => bind_control(function, args),
        Family::Number => number::bind_call(function, args),
        Family::Text => bind_text(function, args),
        Family::Temporal => bind_temporal(function, args),
        Family::Json => json::bind(function, args),
    }
}

pub(super) fn evaluate(
    function: Function,
    args: &[Cow<'_, Value>],
    collation: Collation,
    result: &SqlType,
) -> Result<Value> {
    if function != Function::ConcatWs && args.iter().any(|arg| **arg == Value::Null) {
        return Ok(Value::Null);
    }
    let value = match (family(function), &*args[0]) {
        (Family::Number, _) => return number::evaluate(function, args, result),
        (Family::Text, Value::Int(number)) => Some(Value::Bytes(format!("{number:X}").into_bytes())),
        (Family::Text, Value::UInt(number)) => Some(Value::Bytes(format!("{number:X}").into_bytes())),
        (Family::Text, _) => text::evaluate(function, args, collation),
        (Family::Temporal, _) => temporal::evaluate(function, args, result),
        _ => {
            let order =
                |left: &&Cow<'_, Value>, right: &&Cow<'_, Value>| Domain::of(result).order(left, right);
            let extreme = if function == Function::Least {
                args.iter().min_by(order)
            } else {
                args.iter().max_by(order)
            };
            extreme.map(|value| Value::clone(value))
        }
    };
    Ok(value.unwrap_or(Value::Null))
}

/// Converts each argument to the domain for its position.
pub(super) fn convert_args(args: Vec<Node>, domain: impl Fn(usize) -> Domain) -> Result<Vec<Node>> {
    args.into_iter().enumerate().map(|(position, arg)| arg.into_domain(domain(position))).collect()
}

fn bind_control(function: Function, mut args: Vec<Node>) -> Result<Node> {
    match function {
        Function::If => {
            let otherwise = args.pop();
            bind::case(None, args, otherwise)
        }
        Function::NullIf => {
            let [input, other] = take(args);
            let check = bind::check(&input, CompareOp::Eq, other)?;
            Ok(Node {
                sql_type: input.sql_type.clone(),
                strength: input.strength,
                op: Op::NullIf(input.into(), check.into()),
            })
        }
        Function::Greatest | Function::Least => {
            if args.iter().any(|arg| arg.domain() == Domain::DateTime) {
                args = args.into_iter().map(temporal::bind_date).collect::<Result<_>>()?;
            }
            bind::unify(args, |args| Op::Call(function, args, Collation::Binary))
        }
        _ => bind::unify(args, Op::Coalesce),
    }
}

fn bind_text(function: Function, args: Vec<Node>) -> Result<Node> {
    use Function::*;
    let is_hex_of_number = function == Hex && args[0].domain().is_number();
    let is_count = |position| match function {
        Substring | Left | Right => position > 0,
        LPad | RPad => position == 1,
        SubstringIndex | Locate => position == 2,
        _ => is_hex_of_number,
    };
    let strings = args.iter().enumerate().filter(|(position, _)| !is_count(*position)).map(|(_, arg)| arg);
    let (collation, strength) = bind::shared_collation(strings)?;
    let args =
        convert_args(
            args,
            |position| if is_count(position) { Domain::Integer } else { Domain::Text(collation) },
        )?;
    let op = Op::Call(function, args, collation);
    Ok(match function {
        Length | CharLength | Ascii | Locate | Instr | FindInSet | Strcmp => Node::new(op, SqlType::BIGINT),
        Hex => Node::new(op, SqlType::TEXT),
        _ => Node::new(op, text_type(collation)).with_strength(strength),
    })
}

fn bind_temporal(function: Function, args: Vec<Node>) -> Result<Node> {
    use Function::*;
    let fsp = scale(&args[0].sql_type).min(6);
    let sql_type = match function {
        Date | LastDay => SqlType::Date,
        DateFormat => SqlType::TEXT,
        FromUnixTime => SqlType::DateTime { fsp },
        UnixTimestamp if fsp > 0 => bind::decimal_type(fsp),
        _ => SqlType::BIGINT,
    };
    if let (DateFormat, Some(Value::Bytes(pattern))) = (function, args.get(1).and_then(Node::constant)) {
        date_text::check_format(pattern)?;
    }
    let is_time = args[0].domain() == Domain::Time;
    let args = convert_args(args, |position| match (function, position) {
        (Hour | Minute | Second | Microsecond | TimeToSec, _) => Domain::Time,
        _ if calendar::clock_fields(function).is_some_and(|fields| is_time || *fields.start() > 0) => {
            Domain::Time
        }
        (Week | YearWeek, 1) => Domain::Integer,
        (FromUnixTime, _) => Domain::Decimal,
        (DateFormat, 1) => Domain::Text(Collation::Utf8mb4Bin),
        _ => Domain::DateTime,
    })?;
    Ok(Node::new(Op::Call(function, args, Collation::Binary), sql_type))
}
