//! Predicates that were written in a session's time zone.
//!
//! Statistics hold `TIMESTAMP` values in UTC. A constant that is compared with such a value is converted to
//! UTC, so that the comparison can still use the histogram. Anywhere else, as in `HOUR(placed)`, the value is
//! converted to the session's zone.

use datum::{DateTime, Expr, Function, IntervalUnit, IsTest, SqlType, TableSchema, Value};
use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};

use crate::error::{Result, SqlError};

/// The end of MySQL's `TIMESTAMP`. Values beyond it keep the offset that was last in force.
const LAST_SECOND: i64 = i32::MAX as i64;

/// The deepest operand that is converted between zones. A conversion repeats its operand for each change of
/// the zone's offset, and adds about 10 levels. This limit lets two conversions nest, as in
/// `UNIX_TIMESTAMP(DATE(placed))`, and stops a third from making millions of nodes.
const MAX_MOVED_DEPTH: usize = 18;

const MICROS: i64 = 1_000_000;

/// The expression that means in UTC what `expr` means in a session with this time zone.
///
/// A constant with an offset of its own, such as `'2024-06-01 21:00+09:00'`, means that instant in any zone.
pub fn to_utc(mut expr: Expr, schema: &TableSchema, zone: &TimeZone) -> Result<Expr> {
    Session { schema, zone }.rewrite(&mut expr)?;
    Ok(expr)
}

struct Session<'a> {
    schema: &'a TableSchema,
    zone: &'a TimeZone,
}

#[derive(Clone, Copy, PartialEq)]
enum Towards {
    Utc,
    Zone,
}

impl Session<'_> {
    fn rewrite(&self, expr: &mut Expr) -> Result<()> {
        if self.is_instant(expr) {
            self.rewrite_operands(expr)?;
            return self.shift(expr, Towards::Zone);
        }
        match expr {
            Expr::Is { expr, test: IsTest::Null } if self.is_instant(expr) => self.rewrite_operands(expr),
            Expr::Call { function: Function::UnixTimestamp, args } => args.iter_mut().try_for_each(|time| {
                if self.is_instant(time) {
                    return self.rewrite_operands(time);
                }
                self.rewrite(time)?;
                self.shift(time, Towards::Utc)
            }),
            Expr::Compare { .. } | Expr::Between { .. } | Expr::In { .. } => self.rewrite_comparison(expr),
            _ => self.rewrite_operands(expr),
        }
    }

    fn rewrite_operands(&self, expr: &mut Expr) -> Result<()> {
        operands(expr).into_iter().try_for_each(|operand| self.rewrite(operand))
    }

    /// Compares in UTC if there is nothing but instants and constants.
    fn rewrite_comparison(&self, comparison: &mut Expr) -> Result<()> {
        let mut sides = operands(comparison);
        let is_column = |side: &Expr| self.is_instant(side) && !side.columns().is_empty();
        let is_in_utc = sides.iter().any(|side| is_column(side))
            && sides.iter().all(|side| is_column(side) || side.columns().is_empty());
        sides.iter_mut().try_for_each(|side| match is_in_utc {
            true if self.is_instant(side) => self.rewrite_operands(side),
            true => {
                self.rewrite(side)?;
                if let Some(instant) = self.instant_of(side) {
                    **side = Expr::Literal(Value::DateTime(instant));
                }
                Ok(())
            }
            false => self.rewrite(side),
        })
    }

    /// Whether `expr` evaluates to a time in UTC.
    fn is_instant(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Column(offset) => (self.schema.columns().get(*offset))
                .is_some_and(|column| matches!(column.sql_type(), SqlType::Timestamp { .. })),
            _ => matches!(expr, Expr::Call { function: Function::FromUnixTime, .. }),
        }
    }

    /// The constant as a time in UTC. `None` if it needs no change, or if it is not a time, which binding
    /// will report.
    fn instant_of(&self, constant: &Expr) -> Option<DateTime> {
        let Ok(Some(Value::DateTime(wall))) = constant.constant_against(&SqlType::DateTime { fsp: 6 }) else {
            let Expr::Literal(Value::Bytes(text)) = constant else { return None };
            return DateTime::parse_utc(text).ok();
        };
        if wall.has_zero_part() {
            return None;
        }
        let civil = Offset::UTC.to_datetime(Timestamp::from_microsecond(wall.unix_micros()).ok()?);
        let instant =
            DateTime::from_unix_micros(self.zone.to_timestamp(civil).ok()?.as_microsecond()).ok()?;
        (instant != wall).then_some(instant)
    }

    /// Moves the value of `time` by the offset that the zone has then.
    fn shift(&self, time: &mut Expr, towards: Towards) -> Result<()> {
        let sign = if towards == Towards::Zone { 1 } else { -1 };
        let mut offset = i64::from(self.zone.to_offset(Timestamp::UNIX_EPOCH).seconds());
        let mut periods = vec![(DateTime::ZERO, sign * offset)];
        for change in self.zone.following(Timestamp::UNIX_EPOCH) {
            let (second, next) = (change.timestamp().as_second(), i64::from(change.offset().seconds()));
            // Wall-clock times that are skipped or repeated take the earlier offset, as constants do.
            let start = second + if towards == Towards::Zone { 0 } else { offset.max(next) };
            let Some(start) =
                DateTime::from_unix_micros(start * MICROS).ok().filter(|_| second < LAST_SECOND)
            else {
                break;
            };
            periods.push((start, sign * next));
            offset = next;
        }
        if periods.len() > 1 && time.depth() > MAX_MOVED_DEPTH {
            return Err(SqlError::at(
                1,
                1,
                "times are converted too often for a named zone; give its offset",
            ));
        }
        if !matches!(periods[..], [(_, 0)]) {
            let seconds = offset_at(time, &periods);
            *time = std::mem::replace(time, Expr::NULL).add_interval(seconds, IntervalUnit::Second);
        }
        Ok(())
    }
}

/// A binary search of `periods`, which are starts and offsets, as an expression.
fn offset_at(time: &Expr, periods: &[(DateTime, i64)]) -> Expr {
    if let [(_, offset)] = periods {
        return Expr::literal(*offset);
    }
    let (early, late) = periods.split_at(periods.len() / 2);
    let is_early = time.clone().lt(Expr::Literal(Value::DateTime(late[0].0)));
    Expr::case([(is_early, offset_at(time, early))], Some(offset_at(time, late)))
}

pub(crate) fn operands(expr: &mut Expr) -> Vec<&mut Expr> {
    match expr {
        Expr::Is { expr, .. }
        | Expr::Not(expr)
        | Expr::Negate(expr)
        | Expr::Cast { expr, .. }
        | Expr::Collate { expr, .. } => vec![expr],
        Expr::Compare { left, right, .. }
        | Expr::Arithmetic { left, right, .. }
        | Expr::Xor(left, right)
        | Expr::Like { expr: left, pattern: right, .. }
        | Expr::DateAdd { date: left, amount: right, .. } => vec![left, right],
        Expr::Between { expr, low, high } => vec![expr, low, high],
        Expr::In { expr, list } => std::iter::once(&mut **expr).chain(list).collect(),
        Expr::And(args) | Expr::Or(args) | Expr::Call { args, .. } => args.iter_mut().collect(),
        Expr::Case { operand, branches, otherwise } => {
            let branches = branches.iter_mut().flat_map(|(when, then)| [when, then]);
            operand.as_deref_mut().into_iter().chain(branches).chain(otherwise.as_deref_mut()).collect()
        }
        _ => Vec::new(),
    }
}
