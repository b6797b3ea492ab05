//! Finds the partition of a row.

use std::borrow::Cow;
use std::collections::HashMap;

use super::check::KeyCoder;
use super::{PartitionKey, PartitionScheme, key_hash};
use crate::{BoundExpr, DatumError, Result, Row, SqlType, TableSchema, Value};

/// Assigns rows to a table's partitions, in time at most logarithmic in their number.
///
/// ```
/// use datum::{Column, PartitionKey, Partitioning, Router, SqlType, TableSchema, Value};
///
/// let table = TableSchema::new("t", vec![Column::new("id", SqlType::BIGINT)])?
///     .with_partitioning(Partitioning::hash(PartitionKey::Column(0), ["p0", "p1", "p2"]))?;
/// assert_eq!(Router::new(&table)?.route(&[Value::Int(-7)])?, 1);
/// # Ok::<(), datum::DatumError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Router {
    key: PartitionKey,
    /// Set if the key is an expression.
    expression: Option<BoundExpr>,
    coder: KeyCoder,
    lookup: Lookup,
    /// The key as SQL, for messages.
    label: String,
}

#[derive(Clone, Debug)]
enum Lookup {
    Range { bounds: Vec<Vec<u8>> },
    List { owners: HashMap<Vec<u8>, usize, ahash::RandomState>, default: Option<usize> },
    Hash { count: u64 },
    Key { count: u64, types: Vec<SqlType> },
}

impl Router {
    /// Fails if the table has no partitions, or a form of them that cannot be routed, which it names.
    pub fn new(schema: &TableSchema) -> Result<Self> {
        let refusal = |reason: &str| DatumError::Schema(format!("table {:?} {reason}", schema.name()));
        let partitioning = schema.partitioning().ok_or_else(|| refusal("has no partitions"))?;
        let key = match partitioning.scheme() {
            PartitionScheme::Range { key, .. }
            | PartitionScheme::List { key, .. }
            | PartitionScheme::Hash { key } => key.clone(),
            PartitionScheme::Key { columns } => PartitionKey::Columns(columns.clone()),
            PartitionScheme::Unroutable { form } => {
                return Err(refusal(&format!(
                    "is partitioned by {form:?}, by which rows cannot be routed; supply them already divided into partitions"
                )));
            }
        };
        let (coder, count) = (KeyCoder::new(&key, schema.columns())?, partitioning.names().len() as u64);
        let lookup = match partitioning.scheme() {
            PartitionScheme::Range { bounds, .. } => Lookup::Range {
                bounds: bounds.iter().map(|bound| coder.encode_bound(bound)).collect::<Result<_>>()?,
            },
            PartitionScheme::List { keys, default, .. } => {
                let listed = keys
                    .iter()
                    .enumerate()
                    .flat_map(|(offset, keys)| keys.iter().map(move |key| (key, offset)));
                let owners =
                    listed.map(|(key, offset)| Ok((coder.encode(key)?, offset))).collect::<Result<_>>()?;
                Lookup::List { owners, default: *default }
            }
            PartitionScheme::Key { columns } => {
                let types = columns.iter().map(|&offset| schema.columns()[offset].sql_type().clone());
                Lookup::Key { count, types: types.collect() }
            }
            _ => Lookup::Hash { count },
        };
        let expression = match &key {
            PartitionKey::Expression(key) => Some(key.expression.bind(schema)?),
            _ => None,
        };
        Ok(Self { label: key.label(schema), key, expression, coder, lookup })
    }

    /// The offsets of the columns that routing reads, in key order.
    pub fn columns(&self) -> &[usize] {
        self.key.columns()
    }

    /// The offset of the row's partition. The error for a row that has none gives its key.
    pub fn route(&self, row: &(impl Row + ?Sized)) -> Result<usize> {
        self.route_with(row, &mut Vec::new())
    }

    /// [`route`](Self::route) with a buffer that is kept between rows, so that nothing is allocated.
    pub fn route_with(&self, row: &(impl Row + ?Sized), scratch: &mut Vec<u8>) -> Result<usize> {
        let member = |position: usize| match &self.expression {
            Some(expression) => self.coder.types()[0].coerce(&expression.evaluate(row)?).map(Cow::Owned),
            None => Ok(self.key.apply_to(row.value(self.columns()[position])?)),
        };
        let positions = 0..self.coder.types().len();
        let mut encode = || {
            scratch.clear();
            positions
                .clone()
                .try_for_each(|position| self.coder.write(position, &*member(position)?, scratch))
        };
        let found = match &self.lookup {
            Lookup::Range { bounds } => {
                encode()?;
                Some(bounds.partition_point(|bound| bound <= scratch)).filter(|&offset| offset < bounds.len())
            }
            Lookup::List { owners, default } => {
                encode()?;
                owners.get(scratch).copied().or(*default)
            }
            Lookup::Hash { count } => match *member(0)? {
                Value::Null => Some(0),
                Value::Int(number) => Some((number.unsigned_abs() % count) as usize),
                // MySQL reads the bits of an unsigned key as a signed number.
                Value::UInt(number) => Some(((number as i64).unsigned_abs() % count) as usize),
                _ => None,
            },
            Lookup::Key { count, types } => {
                scratch.clear();
                for (position, sql_type) in types.iter().enumerate() {
                    key_hash::write_input(sql_type, &*member(position)?, scratch);
                }
                Some((u64::from(crc32fast::hash(scratch)) % count) as usize)
            }
        };
        if let Some(offset) = found {
            return Ok(offset);
        }
        let key =
            positions.map(|position| member(position).map(Cow::into_owned)).collect::<Result<Vec<_>>>()?;
        Err(DatumError::NoPartition { key: self.label.clone(), value: self.coder.describe(&key) })
    }
}

impl PartitionKey {
    /// The key as SQL that is safe to print.
    fn label(&self, schema: &TableSchema) -> String {
        let name = |&offset: &usize| schema.columns()[offset].name().escape_debug().to_string();
        let names: Vec<_> = self.columns().iter().map(name).collect();
        match (self, self.function(), &names[..]) {
            (Self::Expression(key), ..) => {
                key.expression.display(schema).to_string().escape_debug().to_string()
            }
            (_, None, [name]) => name.clone(),
            (_, function, _) => {
                format!("{}({})", function.map_or("", |function| function.name()), names.join(", "))
            }
        }
    }

    /// Turns a value of one of the key's columns into the value that bounds and lists are compared with.
    ///
    /// `TO_DAYS` of a date with a zero month or day is NULL. Apart from that, `YEAR` and `TO_DAYS`
    /// never decrease as the date grows, so a range of dates maps to a range of keys. An
    /// [`Expression`](Self::Expression) needs the whole row and is not applied; only a [`Router`]
    /// computes it.
    pub fn apply(&self, value: &Value) -> Value {
        self.apply_to(Cow::Borrowed(value)).into_owned()
    }

    fn apply_to<'a>(&self, value: Cow<'a, Value>) -> Cow<'a, Value> {
        Cow::Owned(match (self, &*value) {
            (Self::Year(_), Value::DateTime(date)) => Value::Int(date.year().into()),
            (Self::Month(_), Value::DateTime(date)) => Value::Int(date.month().into()),
            (Self::ToDays(_), Value::DateTime(date)) if date.has_zero_part() => Value::Null,
            (Self::ToDays(_), Value::DateTime(date)) => Value::Int(date.day_number()),
            _ => return value,
        })
    }
}
