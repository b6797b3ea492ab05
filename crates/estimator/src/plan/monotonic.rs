//! Turns a comparison of a monotonic function of a column, such as `YEAR(placed) = 2024`, into ranges.
//!
//! No function is inverted by algebra. The evaluator tests possible values of the column, and
//! bisection finds where the outcome changes. So rounding and conversions are exactly those of SQL.

use datum::{
    ArithmeticOp, BoundExpr, CompareOp, DateTime, Decimal, Expr, Function, SqlType, TableSchema, Value,
};

use super::literal;
use crate::ranges::{Cut, Ranges};

/// The formats of `DATE_FORMAT` whose text sorts as the dates do are the prefixes of this, with any separators.
const SORTABLE_FIELDS: [&str; 6] = ["Y", "m", "d", "H", "i", "s"];
/// The days from 1970-01-01 to 0001-01-01 and to 9999-12-31.
const CALENDAR: (i128, i128) = (-719_162, 2_932_896);
const SECONDS_PER_DAY: i128 = 86_400;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Number,
    Date,
    Text,
}

/// The column of `operand`, and its keys for which `operand op constant` is true.
pub(super) fn invert(
    operand: &Expr,
    op: CompareOp,
    constant: &Expr,
    schema: &TableSchema,
) -> Option<(usize, Ranges)> {
    let &[column] = &operand.columns()[..] else { return None };
    let sql_type = schema.columns().get(column).filter(|column| !column.is_array())?.sql_type();
    kind_of(operand, sql_type)?;
    // The comparison must follow the order of the function's own values.
    constant
        .constant_against(operand.bind(schema).ok()?.sql_type())
        .ok()?
        .filter(|value| !value.is_null())?;
    let search = |op| {
        Some(Search { sql_type, test: operand.clone().compare(op, constant.clone()).bind(schema).ok()? })
    };
    let (less, at_most) = (search(CompareOp::Lt)?, search(CompareOp::Le)?);
    let (ends, defined) = less.domain()?;
    let (less, at_most) = (less.ranges(ends, false)?, at_most.ranges(ends, true)?);
    let ranges = match op {
        CompareOp::Lt => less,
        CompareOp::Le => at_most,
        CompareOp::Ge => less.complement(),
        CompareOp::Gt => at_most.complement(),
        CompareOp::Eq | CompareOp::NullSafeEq => Ranges::intersection(vec![less.complement(), at_most]),
        CompareOp::Ne => Ranges::intersection(vec![less.complement(), at_most]).complement(),
    };
    Some((column, Ranges::intersection(vec![ranges, defined])))
}

/// What kind of value `expr` has, if it never falls or never rises as its one column rises.
fn kind_of(expr: &Expr, column: &SqlType) -> Option<Kind> {
    let mut operands =
        expr.children().into_iter().enumerate().filter(|(_, child)| !child.columns().is_empty());
    let (position, operand) = match (operands.next(), operands.next()) {
        (Some(only), None) => only,
        (None, _) => return kind_of_type(column),
        _ => return None,
    };
    let kind = kind_of(operand, column)?;
    match (expr, kind, position) {
        (Expr::Negate(_), Kind::Number, _) | (Expr::DateAdd { .. }, Kind::Date, 0) => Some(kind),
        (Expr::Arithmetic { op, .. }, Kind::Number, _) => match op {
            ArithmeticOp::Add | ArithmeticOp::Subtract | ArithmeticOp::Multiply => Some(kind),
            ArithmeticOp::Divide | ArithmeticOp::IntegerDivide if position == 0 => Some(kind),
            _ => None,
        },
        // Casts between integer types wrap around.
        (Expr::Cast { to, .. }, ..) if !matches!(to, SqlType::Int { .. }) => {
            kind_of_type(to).filter(|&to| to == kind)
        }
        (Expr::Call { function, args }, ..) => {
            use Function::{Ceil, Date, DateDiff, DateFormat, Floor, FromUnixTime, LastDay, Round};
            use Function::{ToDays, ToSeconds, Truncate, UnixTimestamp, Year};
            match (function, kind, position) {
                (Floor | Ceil | Round | Truncate, Kind::Number, 0) | (Date | LastDay, Kind::Date, _) => {
                    Some(kind)
                }
                (Year | ToDays | ToSeconds | UnixTimestamp | DateDiff, Kind::Date, _) => Some(Kind::Number),
                (FromUnixTime, Kind::Number, 0) if args.len() == 1 => Some(Kind::Date),
                (DateFormat, Kind::Date, 0) => {
                    args.get(1).filter(|format| is_sortable(format)).map(|_| Kind::Text)
                }
                _ => None,
            }
        }
        _ => None,
    }
}

fn kind_of_type(sql_type: &SqlType) -> Option<Kind> {
    match sql_type {
        SqlType::Int { .. } | SqlType::Decimal { .. } | SqlType::Float | SqlType::Double => {
            Some(Kind::Number)
        }
        SqlType::Date | SqlType::DateTime { .. } | SqlType::Timestamp { .. } => Some(Kind::Date),
        _ => None,
    }
}

fn is_sortable(format: &Expr) -> bool {
    let Expr::Literal(Value::Bytes(format)) = format else { return false };
    let mut fields = SORTABLE_FIELDS.iter();
    let mut is_next = |text: &[u8]| fields.next().is_some_and(|field| text.starts_with(field.as_bytes()));
    format.split(|&byte| byte == b'%').skip(1).all(&mut is_next)
}

/// A test on the possible values of a column, which are numbered in their order.
struct Search<'a> {
    sql_type: &'a SqlType,
    test: BoundExpr,
}

impl Search<'_> {
    /// The first and last value at which the test has an outcome, and the keys at which it is not NULL.
    fn domain(&self) -> Option<((i128, i128), Ranges)> {
        let (least, greatest) = self.ends();
        let pivot = Some(1).filter(|&pivot| self.outcome(pivot).is_some())?;
        let [low, high] = [least, greatest].map(|end| bisect(pivot, end, |at| self.outcome(at).is_some()));
        // An overflow would fail the query, so only NULL removes values.
        let is_null = |value: Option<Value>| {
            value.is_some_and(|value| self.run(&value).is_ok_and(|truth| truth.is_none()))
        };
        let is_date = kind_of_type(self.sql_type) == Some(Kind::Date);
        let mut defined = vec![Ranges::everything(true)];
        if is_null(if is_date { Some(Value::DateTime(DateTime::ZERO)) } else { self.value(least) }) {
            defined.push(Ranges::below(self.cut(low, false)?).complement());
        }
        if is_null(self.value(greatest)) {
            defined.push(Ranges::below(self.cut(high, true)?));
        }
        Some(((low, high), Ranges::intersection(defined)))
    }

    /// The keys that pass. The cut lies beside a value at which the function equals the constant, if it ever does.
    fn ranges(&self, (low, high): (i128, i128), accepts_equal: bool) -> Option<Ranges> {
        let first = self.outcome(low)?;
        let last_alike = bisect(low, high, |at| self.outcome(at) == Some(first));
        if last_alike == high {
            return Some(Ranges::everything(first));
        }
        let after = accepts_equal == first;
        let below = Ranges::below(self.cut(last_alike + i128::from(!after), after)?);
        Some(if first { below } else { below.complement() })
    }

    fn cut(&self, at: i128, after: bool) -> Option<Cut> {
        Some(Cut { key: literal::key(self.sql_type, &self.value(at)?)?, after })
    }

    fn outcome(&self, at: i128) -> Option<bool> {
        self.run(&self.value(at)?).ok()?
    }

    fn run(&self, value: &Value) -> datum::Result<Option<bool>> {
        self.test.test(&|_| Ok(value.clone()))
    }

    fn ends(&self) -> (i128, i128) {
        let around_zero = |greatest: i128| (-greatest, greatest);
        match *self.sql_type {
            SqlType::Int { unsigned: true, .. } => (0, u64::MAX.into()),
            SqlType::Int { .. } => (i64::MIN.into(), i64::MAX.into()),
            SqlType::Decimal { precision, .. } => around_zero(10_i128.pow(precision.min(37).into()) - 1),
            SqlType::Date => CALENDAR,
            SqlType::DateTime { fsp } | SqlType::Timestamp { fsp } => {
                let per_day = SECONDS_PER_DAY * 10_i128.pow(fsp.into());
                (CALENDAR.0 * per_day, (CALENDAR.1 + 1) * per_day - 1)
            }
            _ => around_zero(f64::MAX.to_bits().into()),
        }
    }

    fn value(&self, at: i128) -> Option<Value> {
        Some(match *self.sql_type {
            SqlType::Int { unsigned: true, .. } => Value::UInt(at.try_into().ok()?),
            SqlType::Int { .. } => Value::Int(at.try_into().ok()?),
            SqlType::Decimal { scale, .. } => Value::Decimal(Decimal::from_unscaled(at, scale).ok()?),
            SqlType::Date => Value::DateTime(DateTime::from_unix_days(at as i64).ok()?),
            SqlType::DateTime { fsp } | SqlType::Timestamp { fsp } => {
                Value::DateTime(DateTime::from_unix_micros(at as i64 * 10_i64.pow(6 - u32::from(fsp))).ok()?)
            }
            _ => Value::Float(f64::from_bits(at.unsigned_abs() as u64).copysign(at as f64)),
        })
    }
}

/// The number nearest to `end` that passes `test`. `start` passes, and the outcome changes at most once.
fn bisect(mut start: i128, mut end: i128, test: impl Fn(i128) -> bool) -> i128 {
    if test(end) {
        return end;
    }
    while (end - start).abs() > 1 {
        let middle = start + (end - start) / 2;
        *(if test(middle) { &mut start } else { &mut end }) = middle;
    }
    start
}
