//! Finds where a constant lies among the keys of a column, comparing as MySQL would.
//!
//! Where the column's order does not decide a comparison, as between a string column and a number,
//! the answer is `None` and the condition is evaluated as an expression.

use std::borrow::Cow;
use std::cmp::Ordering;

use datum::{
    Collation, CompareOp, DateTime, Decimal, Expr, LikePattern, SqlType, Storage, StringKind, TableSchema,
    Time, Value, codec,
};

use crate::ranges::{Cut, Ranges};

pub(super) enum Place {
    /// The constant is in this order to the key, and no value of the column lies between the two.
    Beside(Ordering, Vec<u8>),
    /// The constant is in this order to every value of the column.
    Beyond(Ordering),
}

impl Place {
    /// The keys for which `key op constant` holds.
    pub(super) fn ranges(self, op: CompareOp) -> Ranges {
        match (self, op) {
            (Self::Beyond(order), _) => Ranges::everything(op.accepts(order.reverse())),
            (place, CompareOp::Ne) => place.ranges(CompareOp::Eq).complement(),
            (place, CompareOp::Gt) => place.ranges(CompareOp::Le).complement(),
            (place, CompareOp::Ge) => place.ranges(CompareOp::Lt).complement(),
            (Self::Beside(order, key), CompareOp::Lt | CompareOp::Le) => {
                Ranges::below(Cut { key, after: op.accepts(order.reverse()) })
            }
            (Self::Beside(Ordering::Equal, key), _) => Ranges::points(vec![key]),
            _ => Ranges::everything(false),
        }
    }
}

pub(super) fn is_number(sql_type: &SqlType) -> bool {
    use SqlType::{Bit, Decimal, Double, Float, Int, Year};
    matches!(sql_type, Int { .. } | Year | Bit { .. } | Decimal { .. } | Float | Double)
}

/// The value of `expr`, if it is a constant that leaves the comparison to the column's type.
pub(super) fn value_of<'e>(expr: &'e Expr, sql_type: &SqlType) -> Option<Cow<'e, Value>> {
    match expr {
        Expr::Literal(value) => Some(Cow::Borrowed(value)),
        _ => expr.constant_against(sql_type).ok().flatten().map(Cow::Owned),
    }
}

pub(super) fn place(value: &Value, sql_type: &SqlType) -> Option<Place> {
    let beside = |order, value: &Value| Some(Place::Beside(order, key(sql_type, value)?));
    match (sql_type, value) {
        (SqlType::String { .. }, Value::Bytes(_)) => beside(Ordering::Equal, value),
        (SqlType::Enum { collation, .. } | SqlType::Set { collation, .. }, Value::Bytes(_)) => {
            place(value, &text_type(*collation))
        }
        (SqlType::Int { .. } | SqlType::Year | SqlType::Bit { .. }, _) => {
            let (order, whole) = match *value {
                Value::Int(number) => (Ordering::Equal, number.into()),
                Value::UInt(number) => (Ordering::Equal, number.into()),
                _ => {
                    let number = decimal(value)?;
                    let whole = number.truncate(0)?;
                    (number.cmp(&whole), whole.to_unscaled()?)
                }
            };
            let fitted = match sql_type.storage() {
                Storage::Signed => whole.try_into().map(Value::Int),
                _ => whole.try_into().map(Value::UInt),
            };
            fitted.map_or(Some(Place::Beyond(whole.cmp(&0))), |value| beside(order, &value))
        }
        (SqlType::Decimal { scale, .. }, _) => {
            let number = decimal(value)?;
            let cut = if number.scale() > *scale { number.truncate((*scale).into())? } else { number };
            let sign = if number.is_negative() { Ordering::Less } else { Ordering::Greater };
            beside(number.cmp(&cut), &Value::Decimal(cut)).or(Some(Place::Beyond(sign)))
        }
        (SqlType::Float | SqlType::Double, _) => {
            beside(Ordering::Equal, &SqlType::Double.coerce(value).ok()?)
        }
        (SqlType::Date, _) => {
            let instant = instant(value)?;
            beside(instant.cmp(&instant.date()), &Value::DateTime(instant.date()))
        }
        (SqlType::DateTime { .. } | SqlType::Timestamp { .. }, _) => {
            beside(Ordering::Equal, &Value::DateTime(instant(value)?))
        }
        (SqlType::Time { .. }, Value::Time(_)) => beside(Ordering::Equal, value),
        (SqlType::Time { .. }, Value::Bytes(text)) => {
            beside(Ordering::Equal, &Value::Time(Time::parse(text).ok()?))
        }
        _ => None,
    }
}

/// The key of the value of `sql_type` that equals `value`, if the type has one.
pub(crate) fn key_of(value: &Value, sql_type: &SqlType) -> Option<Vec<u8>> {
    match place(value, sql_type)? {
        Place::Beside(Ordering::Equal, key) => Some(key),
        _ => None,
    }
}

/// The keys that match `pattern`, if keys decide that.
pub(super) fn like(pattern: &[u8], escape: Option<char>, sql_type: &SqlType) -> Option<Ranges> {
    let collation = sql_type.collation()?;
    let pattern = LikePattern::new(pattern, escape, collation);
    if pattern.is_prefix_match() {
        return prefix(pattern.prefix(), collation);
    }
    // LIKE counts trailing spaces, which the keys of a PAD SPACE collation forget.
    let forgets_spaces = collation.pads()
        && matches!(sql_type, SqlType::String { kind, .. } if !matches!(kind, StringKind::Char(_)));
    let start =
        exact_sort_key(pattern.prefix(), collation).filter(|_| pattern.is_exact() && !forgets_spaces)?;
    Some(Ranges::points(vec![grouped(&start)]))
}

/// For a `LIKE` without wildcards: its column, and the one key that every match has.
pub(crate) fn exact_like(expr: &Expr, schema: &TableSchema) -> Option<(usize, Vec<u8>)> {
    let Expr::Like { expr, pattern, escape } = expr else { return None };
    let (&Expr::Column(column), Expr::Literal(Value::Bytes(pattern))) = (&**expr, &**pattern) else {
        return None;
    };
    let sql_type = schema.columns().get(column)?.sql_type();
    let pattern =
        Some(LikePattern::new(pattern, *escape, sql_type.collation()?)).filter(LikePattern::is_exact)?;
    Some((column, key_of(&Value::Bytes(pattern.prefix().to_vec()), sql_type)?))
}

/// The keys of the texts that start with `text`.
pub(super) fn prefix(text: &[u8], collation: Collation) -> Option<Ranges> {
    let mut sort_key = exact_sort_key(text, collation)?;
    if text.is_empty() {
        return Some(Ranges::everything(true));
    }
    let start = grouped(&sort_key);
    let end = sort_key.iter().rposition(|&byte| byte < u8::MAX).map(|last| {
        sort_key[last] += 1;
        grouped(&sort_key[..=last])
    });
    Some(Ranges::prefix(start, end))
}

/// Keys lack trailing spaces, and beyond ASCII one character may sort as two. Such text gives `None`.
fn exact_sort_key(text: &[u8], collation: Collation) -> Option<Vec<u8>> {
    let is_lossy =
        collation.pads() && text.ends_with(b" ") || !(collation.is_byte_order() || text.is_ascii());
    let mut sort_key = Vec::new();
    collation.write_sort_key(text, &mut sort_key);
    (!is_lossy).then_some(sort_key)
}

fn grouped(sort_key: &[u8]) -> Vec<u8> {
    let mut key = vec![codec::BYTES];
    codec::write_groups(sort_key, &mut key);
    key
}

pub(super) fn text_type(collation: Collation) -> SqlType {
    SqlType::String { kind: StringKind::LongText, collation }
}

pub(super) fn key(sql_type: &SqlType, value: &Value) -> Option<Vec<u8>> {
    let mut key = Vec::with_capacity(24);
    sql_type.write_key(value, &mut key).ok().map(|()| key)
}

fn decimal(value: &Value) -> Option<Decimal> {
    match value {
        Value::Int(number) => Decimal::from_unscaled((*number).into(), 0).ok(),
        Value::UInt(number) => Decimal::from_unscaled((*number).into(), 0).ok(),
        Value::Decimal(number) => Some(*number),
        Value::Float(number) => Decimal::from_f64(*number).filter(|exact| exact.to_f64() == *number),
        Value::Bytes(text) => Decimal::parse(text).ok(),
        _ => None,
    }
}

fn instant(value: &Value) -> Option<DateTime> {
    let lenient = || match Expr::literal(value.clone()).cast(SqlType::DateTime { fsp: 6 }).constant() {
        Ok(Value::DateTime(instant)) => Some(instant),
        _ => None,
    };
    match value {
        Value::DateTime(instant) => Some(*instant),
        Value::Bytes(text) => DateTime::parse(text).ok().or_else(lenient),
        Value::Int(_) => lenient(),
        _ => None,
    }
}
