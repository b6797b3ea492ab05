//! Estimates from one histogram, for values and ranges given as text.

use std::ops::Bound;

use datum::{DateTime, DatumError, Decimal, Expr, SqlType, Time, Value};
use estimator::{Estimator, Method, Source};

use super::StoredHistogram;
use crate::Error;

impl StoredHistogram {
    /// The rows that equal `value`, of those that the histogram was built from.
    ///
    /// A value is written as in a file, without quotes. The column's type need not be able to hold it.
    pub fn equal(&self, value: &str) -> Result<u64, Error> {
        self.count(&Expr::column(self.offset).eq(self.literal(value)?))
    }

    /// The rows between two bounds. NULLs are never among them.
    pub fn range(&self, low: Bound<&str>, high: Bound<&str>) -> Result<u64, Error> {
        let column = || Expr::column(self.offset);
        let side = |bound, included: fn(Expr, Expr) -> Expr, excluded: fn(Expr, Expr) -> Expr| match bound {
            Bound::Included(value) => Ok::<_, Error>(included(column(), self.literal(value)?)),
            Bound::Excluded(value) => Ok(excluded(column(), self.literal(value)?)),
            Bound::Unbounded => Ok(column().is_not_null()),
        };
        self.count(&side(low, Expr::ge, Expr::gt)?.and(side(high, Expr::le, Expr::lt)?))
    }

    fn count(&self, predicate: &Expr) -> Result<u64, Error> {
        let estimator = Estimator::new(self.schema.clone(), None)
            .with_changes(self.contents().rows, 0)
            .with_model(self.offset, self.model.clone());
        let estimate = estimator.estimate(predicate, Method::Statistics)?;
        match estimate.source() {
            Source::Model | Source::Constant => Ok(estimate.count()),
            _ => Err(self.refusal("the value is too far outside its type")),
        }
    }

    fn literal(&self, text: &str) -> Result<Expr, Error> {
        let value = read(self.column().sql_type(), text.as_bytes());
        value.map(Expr::literal).map_err(|error| self.refusal(error))
    }

    fn refusal(&self, reason: impl std::fmt::Display) -> Error {
        let column = self.column();
        Error::Usage(format!(
            "cannot compare with `{}`, which is {}: {reason}",
            column.name(),
            column.sql_type()
        ))
    }
}

/// A value to compare with a column of `sql_type`. Unlike one to be stored, it is not rounded to fit.
fn read(sql_type: &SqlType, text: &[u8]) -> Result<Value, DatumError> {
    let as_stored = sql_type.parse(text);
    match sql_type {
        SqlType::Int { .. } | SqlType::Decimal { .. } => Decimal::parse(text).map(Value::Decimal),
        SqlType::Year | SqlType::Bit { .. } => {
            as_stored.or_else(|_| Decimal::parse(text).map(Value::Decimal))
        }
        SqlType::Float => as_stored.or_else(|_| SqlType::Double.parse(text)),
        SqlType::Date | SqlType::DateTime { .. } => DateTime::parse(text).map(Value::DateTime),
        SqlType::Timestamp { .. } => DateTime::parse_utc(text).map(Value::DateTime),
        SqlType::Time { .. } => Time::parse(text).map(Value::Time),
        SqlType::String { .. } => as_stored.or_else(|_| Ok(Value::Bytes(text.into()))),
        SqlType::Enum { .. } | SqlType::Set { .. } => Ok(Value::Bytes(text.into())),
        _ => as_stored,
    }
}
