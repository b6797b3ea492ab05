//! The key of each sampled row as a hash, for joins and groups. A key is one or more columns or expressions.

use datum::{Collation, Decimal, Expr, SqlType, Value};
use stats_builder::Item;

use crate::error::Result;
use crate::sample::{Cells, Sample};
use crate::table::Table;

/// A quick map, whose order must reach no result.
pub(crate) type HashMap<K, V> = std::collections::HashMap<K, V, ahash::RandomState>;

/// The hash of NULL, and of a value that was too long to keep.
pub(crate) const NULL: u64 = u64::MAX;

/// How values are hashed so that those which compare equal get the same hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hashing {
    /// As in the column's counting sketch.
    Native,
    Number,
    Date,
    Text(Collation),
}

impl Hashing {
    /// For one part of a join key, whose sides have these types. `are_columns` says that none is an expression.
    ///
    /// Text is compared as bytes if one side is. Without `has_samples` only keys can be compared, and
    /// those of the other side have forgotten their case, so then its collation is taken.
    pub(crate) fn common(types: &[SqlType], are_columns: bool, has_samples: bool) -> Self {
        let collations: Option<Vec<Collation>> = types.iter().map(SqlType::collation).collect();
        if are_columns && types.iter().all(|other| have_same_keys(&types[0], other)) {
            Self::Native
        } else if let Some(collations) = collations {
            let preference = |collation: &&Collation| {
                (collation.is_byte_order() == has_samples, !collation.pads(), collation.name())
            };
            Self::Text(*collations.iter().max_by_key(preference).unwrap_or(&Collation::Binary))
        } else if types.iter().any(is_date) {
            Self::Date
        } else {
            Self::Number
        }
    }

    /// The hash of a key of the column at `offset`.
    pub(crate) fn of_key(self, table: &Table, offset: usize, key: &[u8], scratch: &mut Vec<u8>) -> u64 {
        let sql_type = table.schema.columns()[offset].sql_type();
        match self {
            Self::Native => Item::Column(offset).hash(&table.schema, key, scratch).unwrap_or(NULL),
            _ => sql_type.read_key(key).map_or(NULL, |value| self.of_value(&value, sql_type, scratch)),
        }
    }

    fn of_value(self, value: &Value, sql_type: &SqlType, scratch: &mut Vec<u8>) -> u64 {
        let converted = |to: SqlType| Expr::literal(value.clone()).cast(to).constant().unwrap_or(Value::Null);
        match (self, value) {
            (_, Value::Null) => NULL,
            (Self::Text(collation), Value::Bytes(text)) => {
                sketches::hash64(collation.sort_key(text, scratch))
            }
            (Self::Text(collation), _) => {
                sketches::hash64(collation.sort_key(sql_type.format(value).as_bytes(), scratch))
            }
            (Self::Date, Value::DateTime(date)) => whole(date.packed().into()),
            (Self::Date, _) => self.of_value(&converted(SqlType::DateTime { fsp: 6 }), sql_type, scratch),
            (_, &Value::Int(number)) => whole(number.into()),
            (_, &Value::UInt(number)) => whole(number.into()),
            (_, &Value::Float(number)) => real(number),
            (_, Value::Decimal(number)) => exact(number),
            (_, Value::Bytes(text)) if Decimal::parse(text).is_ok() => {
                Decimal::parse(text).map_or(NULL, |number| exact(&number))
            }
            (_, Value::Bytes(_) | Value::Time(_)) => {
                self.of_value(&converted(SqlType::Double), sql_type, scratch)
            }
            _ => sketches::hash64(value.to_string().as_bytes()),
        }
    }
}

fn whole(number: i128) -> u64 {
    sketches::hash64(&number.to_le_bytes())
}

fn real(number: f64) -> u64 {
    if number.fract() == 0.0 && number.abs() < 1e38 {
        whole(number as i128)
    } else {
        sketches::hash64(&number.to_le_bytes())
    }
}

fn exact(number: &Decimal) -> u64 {
    number.rescale(0).and_then(|number| number.to_unscaled()).map_or_else(|| real(number.to_f64()), whole)
}

fn is_date(sql_type: &SqlType) -> bool {
    matches!(sql_type, SqlType::Date | SqlType::DateTime { .. } | SqlType::Timestamp { .. })
}

/// Whether equal values of the two types have equal keys and hashes.
pub(crate) fn have_same_keys(left: &SqlType, right: &SqlType) -> bool {
    use SqlType::{Decimal, Enum, Set};
    let sorts_alike = |left: Collation, right: Collation| {
        left == right || left.is_byte_order() && right.is_byte_order() && left.pads() == right.pads()
    };
    match (left, right) {
        (Decimal { .. } | Enum { .. } | Set { .. }, _) | (_, Enum { .. } | Set { .. }) => left == right,
        (SqlType::String { collation: left, .. }, SqlType::String { collation: right, .. }) => {
            sorts_alike(*left, *right)
        }
        _ => left.storage() == right.storage() && is_date(left) == is_date(right),
    }
}

/// The hash of `part` in each sampled row.
pub(crate) fn of_part(table: &Table, sample: &Sample, part: &Expr, hashing: Hashing) -> Result<Vec<u64>> {
    let mut scratch = Vec::new();
    if let (&Expr::Column(offset), Hashing::Native) = (part, hashing) {
        let ranked = sample.ranked(offset)?;
        let hashes: Vec<u64> =
            ranked.keys().iter().map(|key| hashing.of_key(table, offset, key, &mut scratch)).collect();
        return Ok(ranked
            .ranks()
            .iter()
            .map(|&rank| hashes.get(rank as usize).copied().unwrap_or(NULL))
            .collect());
    }
    let (bound, mut cells) = (part.bind(&table.schema)?, Vec::new());
    let hash = |row| {
        cells.clear();
        for &column in bound.columns() {
            cells.extend(sample.value(column, row)?.map(|value| (column, value)));
        }
        Ok(bound
            .evaluate(&Cells(&cells))
            .map_or(NULL, |value| hashing.of_value(&value, bound.sql_type(), &mut scratch)))
    };
    (0..sample.len()).map(hash).collect()
}

/// The hash of a key with one more part.
pub(crate) fn combined(key: u64, part: u64) -> u64 {
    sketches::hash64(&(u128::from(key) << 64 | u128::from(part)).to_le_bytes())
}

/// `sample`, if it has every column of `key`.
pub(crate) fn covering<'s>(sample: Option<&'s Sample>, key: &[Expr]) -> Option<&'s Sample> {
    sample.filter(|sample| {
        sample.len() > 0 && key.iter().flat_map(Expr::columns).all(|column| sample.has(column))
    })
}
