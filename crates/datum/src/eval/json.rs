//! JSON functions, and MySQL's order of JSON values.

use std::borrow::Cow;
use std::cmp::Ordering;

use super::convert::{Domain, bytes};
use super::fault;
use super::json_path::Path;
use super::node::{Node, Op};
use crate::{Collation, Function, Json, JsonRef, Result, SqlType, Value};

pub(super) fn bind(function: Function, mut args: Vec<Node>) -> Result<Node> {
    use Function::*;
    let documents = if matches!(function, JsonContains | JsonOverlaps | MemberOf) { 2 } else { 1 };
    let path = |arg: Node| match arg.constant().and_then(bytes) {
        Some(text) => match Path::parse(&String::from_utf8_lossy(text))? {
            path if path.is_plural() && function != JsonExtract => {
                Err(fault(format!("{}() takes no path with a wildcard or a range", function.name())))
            }
            path => Ok(path),
        },
        None => Err(fault(format!("the path of {}() must be a constant string", function.name()))),
    };
    let paths = args.split_off(documents).into_iter().map(path).collect::<Result<_>>()?;
    let convert = |(position, arg): (usize, Node)| match function {
        _ if arg.domain() == Domain::Json => Ok(arg),
        JsonUnquote => arg.into_domain(Domain::Text(Collation::Utf8mb4Bin)),
        // Here a string is a JSON string. Everywhere else it is the text of a document.
        MemberOf if position == 0 => arg.into_domain(Domain::Json),
        _ if arg.constant().is_some() => Node::new(Op::Cast(arg.into()), SqlType::Json).folded(),
        _ => Ok(Node::new(Op::Cast(arg.into()), SqlType::Json)),
    };
    let args = args.into_iter().enumerate().map(convert).collect::<Result<_>>()?;
    let sql_type = match function {
        JsonExtract => SqlType::Json,
        JsonUnquote | JsonValue => SqlType::TEXT,
        _ => SqlType::BIGINT,
    };
    Ok(Node::new(Op::Json(function, args, paths), sql_type))
}

pub(super) fn evaluate(function: Function, args: &[Cow<'_, Value>], paths: &[Path]) -> Result<Value> {
    let (root, other) = match (&*args[0], &*args[args.len() - 1]) {
        (Value::Json(first), Value::Json(last)) => (first.root(), last.root()),
        (Value::Bytes(text), _) if matches!(text[..], [b'"', .., b'"']) => {
            return Ok(unquoted(Json::parse(text)?.root()));
        }
        (Value::Bytes(text), _) => return Ok(Value::Bytes(text.clone())),
        _ => return Ok(Value::Null),
    };
    let found =
        if paths.is_empty() { vec![root] } else { paths.iter().flat_map(|path| path.select(root)).collect() };
    let Some(&target) = found.first() else { return Ok(Value::Null) };
    let is_member = |value, of| elements(of).any(|element| order(element, value).is_eq());
    Ok(match (function, target, other) {
        (Function::JsonExtract, ..) if paths.len() > 1 || paths[0].is_plural() => {
            Value::Json(Json::array(found.into_iter().map(JsonRef::to_json))?)
        }
        (Function::JsonExtract, ..) => Value::Json(target.to_json()),
        (Function::JsonValue, JsonRef::Null | JsonRef::Array(_) | JsonRef::Object(_), _) => Value::Null,
        (Function::JsonValue | Function::JsonUnquote, ..) => unquoted(target),
        (Function::JsonLength, JsonRef::Object(object), _) => Value::Int(object.len() as i64),
        (Function::JsonLength, ..) => Value::Int(elements(target).count() as i64),
        (Function::JsonContains, ..) => Value::Int(contains(target, other).into()),
        (Function::JsonOverlaps, JsonRef::Object(left), JsonRef::Object(right)) => Value::Int(
            left.iter()
                .any(|(key, value)| right.get(key).is_some_and(|twin| order(value, twin).is_eq()))
                .into(),
        ),
        (Function::JsonOverlaps, ..) => {
            Value::Int(elements(target).any(|element| is_member(element, other)).into())
        }
        _ => Value::Int(is_member(target, other).into()),
    })
}

/// The elements of an array. Any other value is its own only element.
pub(super) fn elements(value: JsonRef<'_>) -> impl Iterator<Item = JsonRef<'_>> {
    let (array, lone) =
        if let JsonRef::Array(array) = value { (Some(array), None) } else { (None, Some(value)) };
    array.into_iter().flat_map(|array| array.iter()).chain(lone)
}

/// A JSON scalar other than `null` as a SQL value.
pub(super) fn scalar(value: JsonRef<'_>) -> Option<Value> {
    match value {
        JsonRef::Bool(truth) => Some(Value::Int(truth.into())),
        JsonRef::Int(number) => Some(Value::Int(number)),
        JsonRef::UInt(number) => Some(Value::UInt(number)),
        JsonRef::Float(number) => Some(Value::Float(number)),
        JsonRef::String(_) | JsonRef::Sql(_) => Some(unquoted(value)),
        JsonRef::Null | JsonRef::Array(_) | JsonRef::Object(_) => None,
    }
}

/// Values of different kinds order by kind; arrays and objects by their contents.
pub(super) fn order(left: JsonRef<'_>, right: JsonRef<'_>) -> Ordering {
    let rank = |value| match value {
        JsonRef::Null => 0,
        JsonRef::Int(_) | JsonRef::UInt(_) | JsonRef::Float(_) => 1,
        JsonRef::String(_) => 2,
        JsonRef::Object(_) => 3,
        JsonRef::Array(_) => 4,
        JsonRef::Bool(_) => 5,
        JsonRef::Sql(_) => 6,
    };
    // Numbers are compared as floats first. The integer breaks the tie when two large integers round to
    // the same float.
    let number = |value| match value {
        JsonRef::Int(number) => (number as f64, i128::from(number)),
        JsonRef::UInt(number) => (number as f64, i128::from(number)),
        JsonRef::Float(number) => (number, number as i128),
        _ => (0.0, 0),
    };
    match (left, right) {
        (JsonRef::String(left), JsonRef::String(right)) => left.cmp(right),
        (JsonRef::Bool(left), JsonRef::Bool(right)) => left.cmp(&right),
        (JsonRef::Sql(left), JsonRef::Sql(right)) => left.to_string().cmp(&right.to_string()),
        (JsonRef::Array(left), JsonRef::Array(right)) => {
            let mut orders = left.iter().zip(right.iter()).map(|(left, right)| order(left, right));
            orders.find(|order| order.is_ne()).unwrap_or(left.len().cmp(&right.len()))
        }
        (JsonRef::Object(left), JsonRef::Object(right)) => {
            let mut orders = left
                .iter()
                .zip(right.iter())
                .map(|(left, right)| left.0.cmp(right.0).then_with(|| order(left.1, right.1)));
            left.len()
                .cmp(&right.len())
                .then_with(|| orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal))
        }
        _ => (rank(left), number(left)).partial_cmp(&(rank(right), number(right))).unwrap_or(Ordering::Equal),
    }
}

fn unquoted(value: JsonRef<'_>) -> Value {
    Value::Bytes(match value {
        JsonRef::String(text) => text.into(),
        JsonRef::Sql(scalar) => scalar.to_string().into(),
        other => other.to_string().into(),
    })
}

fn contains(target: JsonRef<'_>, candidate: JsonRef<'_>) -> bool {
    match (target, candidate) {
        (JsonRef::Object(target), JsonRef::Object(candidate)) => {
            candidate.iter().all(|(key, value)| target.get(key).is_some_and(|member| contains(member, value)))
        }
        (JsonRef::Array(target), _) => {
            elements(candidate).all(|wanted| target.iter().any(|element| contains(element, wanted)))
        }
        _ => order(target, candidate).is_eq(),
    }
}
