//! The partitions that a predicate can reach.

use std::collections::BTreeSet;

use datum::{DateTime, PartitionKey, PartitionScheme, Router, SqlType, TableSchema, Value};

use crate::ordinals::Ordinals;
use crate::plan::{Condition, Plan};
use crate::ranges::{Cut, Piece};
use crate::sample::Cells;

/// The most values of a range that are routed one by one.
const MAX_ROUTED: i128 = 64;

/// The partitions in which `plan` can be other than false, or `None` if it rules none out.
pub(crate) fn reached(schema: &TableSchema, router: &Router, plan: &Plan) -> Option<BTreeSet<usize>> {
    match plan {
        Plan::Column(condition) if router.columns() == [condition.column] => {
            reached_by(schema, router, condition)
        }
        Plan::And(terms) => {
            terms.iter().filter_map(|term| reached(schema, router, term)).reduce(|left, right| &left & &right)
        }
        _ => None,
    }
}

fn reached_by(schema: &TableSchema, router: &Router, condition: &Condition) -> Option<BTreeSet<usize>> {
    let (column, partitioning) = (&schema.columns()[condition.column], schema.partitioning()?);
    let sql_type = column.sql_type();
    let route = |value: &Value| router.route(&Cells(&[(condition.column, value)])).ok();
    let last = partitioning.names().len() - 1;
    let mut reached = BTreeSet::new();
    if condition.on_null != Some(false) && column.is_nullable() {
        reached.extend(route(&Value::Null));
    }
    let mut key = Vec::new();
    for piece in condition.ranges.inside() {
        match (piece.point(), partitioning.scheme()) {
            (Some(point), _) => reached.extend(route(&sql_type.read_key(point).ok()?)),
            (_, PartitionScheme::Range { key, .. })
                if is_plain(key) || matches!(key, PartitionKey::Year(_) | PartitionKey::ToDays(_)) =>
            {
                // A bound that has no partition may be above the last one, or not be a value of the column.
                let place = |cut: Option<&Cut>, is_high| {
                    nearest_inside(sql_type, cut?, is_high).filter(|value| !key.apply(value).is_null())
                };
                let first = place(piece.low, false).and_then(|value| route(&value)).unwrap_or(0);
                reached
                    .extend(first..=place(piece.high, true).and_then(|value| route(&value)).unwrap_or(last));
                // TO_DAYS of a date with a zero part is NULL, wherever the date sorts.
                reached.extend(matches!(key, PartitionKey::ToDays(_)).then_some(0));
            }
            (_, PartitionScheme::List { key: by, keys, default }) if is_plain(by) => {
                let mut is_inside = |value: &Value| {
                    key.clear();
                    !value.is_null()
                        && (sql_type.write_key(value, &mut key).is_err() || condition.ranges.contains(&key))
                };
                reached.extend((0..=last).filter(|&at| keys[at].iter().flatten().any(&mut is_inside)));
                reached.extend(default);
            }
            _ => {
                let ordinals = Ordinals::of(sql_type)?;
                for ordinal in few_values(ordinals, piece)? {
                    ordinals.write_key(ordinal, &mut key);
                    reached.extend(route(&sql_type.read_key(&key).ok()?));
                }
            }
        }
    }
    Some(reached)
}

fn is_plain(key: &PartitionKey) -> bool {
    matches!(key, PartitionKey::Column(_) | PartitionKey::Columns(_))
}

/// The ordinals in `piece`, if they are few enough to route one by one.
fn few_values(ordinals: Ordinals, piece: Piece) -> Option<std::ops::Range<i128>> {
    let ordinal = |cut: &Cut| Some(ordinals.ordinal(&cut.key)? + i128::from(cut.after));
    Some(ordinal(piece.low?)?..ordinal(piece.high?)?).filter(|span| span.end - span.start <= MAX_ROUTED)
}

/// The value nearest to `cut` on the side where its piece lies. So `k < 100` ends at 99, in the
/// partition before that of 100.
fn nearest_inside(sql_type: &SqlType, cut: &Cut, is_high: bool) -> Option<Value> {
    let step = if cut.after == is_high {
        0
    } else if is_high {
        -1
    } else {
        1
    };
    let value = sql_type.read_key(&cut.key).ok()?;
    let moved = match (&value, sql_type) {
        (Value::Int(number), _) => number.checked_add(step).map(Value::Int),
        (Value::UInt(number), SqlType::Int { .. }) => number.checked_add_signed(step).map(Value::UInt),
        (Value::DateTime(date), _) if date.has_zero_part() => None,
        (Value::DateTime(date), SqlType::Date) => {
            DateTime::from_unix_days(date.unix_days() + step).ok().map(Value::DateTime)
        }
        (Value::DateTime(date), SqlType::DateTime { fsp } | SqlType::Timestamp { fsp })
            if date.microsecond() == 0 =>
        {
            let micros = step * 10_i64.pow(6 - u32::from(*fsp));
            DateTime::from_unix_micros(date.unix_micros() + micros).ok().map(Value::DateTime)
        }
        _ => None,
    };
    Some(moved.unwrap_or(value))
}
