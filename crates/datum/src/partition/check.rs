//! Checks partition definitions against a table's columns, and gives their keys a byte order.

use std::collections::HashMap;

use super::{PartitionKey, PartitionScheme, Partitioning, RangeBound};
use crate::schema::check_distinct;
use crate::{Column, DatumError, Result, SqlType, Value, codec};

fn refuse<T>(reason: impl Into<String>) -> Result<T> {
    Err(DatumError::Schema(reason.into()))
}

impl Partitioning {
    /// The same partitions with values of the key's types, if they are valid for `columns`.
    pub(crate) fn checked(mut self, columns: &[Column]) -> Result<Self> {
        if !(1..=Self::MAX_PARTITIONS).contains(&self.names.len()) {
            return refuse(format!(
                "a table can have 1 to {} partitions, not {}",
                Self::MAX_PARTITIONS,
                self.names.len()
            ));
        }
        check_distinct("partition", self.names.iter().map(String::as_str))?;
        if let PartitionScheme::Key { columns: offsets } = &self.scheme {
            KeyCoder::new(&PartitionKey::Columns(offsets.clone()), columns)?;
        }
        let Some(key) = self.key() else { return Ok(self) };
        let coder = KeyCoder::new(key, columns)?;
        let names = &self.names;
        let named =
            |offset: usize, error| DatumError::Schema(format!("partition {:?}: {error}", names[offset]));
        match &mut self.scheme {
            PartitionScheme::Range { bounds, .. } => {
                let mut previous = Vec::new();
                for (offset, bound) in bounds.iter_mut().enumerate() {
                    previous = coder.check_bound(bound, &previous).map_err(|error| named(offset, error))?;
                }
            }
            PartitionScheme::List { keys, default, .. } => {
                if default.is_some_and(|offset| offset >= keys.len()) {
                    return refuse("the default partition does not exist");
                }
                let mut owners = HashMap::new();
                for (offset, keys) in keys.iter_mut().enumerate() {
                    if keys.is_empty() && *default != Some(offset) {
                        return refuse(format!("partition {:?} lists no values", names[offset]));
                    }
                    for key in keys {
                        let encoded = coder.check_listed(key).map_err(|error| named(offset, error))?;
                        if let Some(owner) = owners.insert(encoded, &names[offset]) {
                            let (key, name) = (coder.describe(key), &names[offset]);
                            return refuse(format!(
                                "{key} is listed in partition {owner:?} and again in {name:?}"
                            ));
                        }
                    }
                }
            }
            PartitionScheme::Hash { key: PartitionKey::Columns(_) } => {
                return refuse("HASH partitioning takes one integer, not a list of columns");
            }
            PartitionScheme::Hash { .. }
            | PartitionScheme::Key { .. }
            | PartitionScheme::Unroutable { .. } => {}
        }
        Ok(self)
    }
}

/// Turns the keys of one partitioning into bytes that sort and compare as the keys do.
#[derive(Clone, Debug)]
pub(super) struct KeyCoder {
    /// The type of each member of a key.
    types: Vec<SqlType>,
}

impl KeyCoder {
    pub(super) fn new(key: &PartitionKey, columns: &[Column]) -> Result<Self> {
        if key.columns().is_empty() {
            return refuse("the partitioning names no column");
        }
        if let PartitionKey::Expression(key) = key {
            let sql_type = match key.expression.bind_to(columns)?.sql_type() {
                SqlType::Int { unsigned: true, .. } => SqlType::BIGINT_UNSIGNED,
                SqlType::Int { .. } | SqlType::Decimal { scale: 0, .. } => SqlType::BIGINT,
                other => return refuse(format!("the partitioning expression gives {other}, not an integer")),
            };
            return Ok(Self { types: vec![sql_type] });
        }
        let member_type = |&offset: &usize| {
            let Some(column) = columns.get(offset).filter(|column| !column.is_hidden()) else {
                return refuse(format!("there is no column at offset {offset} to partition on"));
            };
            if column.why_left_out().is_some() {
                return refuse(format!("it needs column {:?}, which is left out", column.name()));
            }
            use SqlType::{Bit, Date, DateTime, Int, Timestamp, Year};
            match (key, column.sql_type()) {
                // Bounds may lie outside the range of a narrow integer column.
                (_, Int { unsigned: false, .. } | Year) if key.function().is_none() => Ok(SqlType::BIGINT),
                (_, Int { .. } | Bit { .. }) if key.function().is_none() => Ok(SqlType::BIGINT_UNSIGNED),
                (_, Date | DateTime { .. } | Timestamp { .. }) if key.function().is_some() => {
                    Ok(SqlType::BIGINT)
                }
                (PartitionKey::Columns(_), other) if other.is_ordered() => Ok(other.clone()),
                (_, other) => refuse(format!(
                    "column {:?} is {other}, which this partitioning cannot use",
                    column.name()
                )),
            }
        };
        Ok(Self { types: key.columns().iter().map(member_type).collect::<Result<_>>()? })
    }

    /// Appends member number `position` of a key.
    pub(super) fn write(&self, position: usize, value: &Value, out: &mut Vec<u8>) -> Result<()> {
        self.types[position].write_key(value, out)
    }

    pub(super) fn encode(&self, key: &[Value]) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        key.iter().enumerate().try_for_each(|(position, value)| self.write(position, value, &mut out))?;
        Ok(out)
    }

    pub(super) fn encode_bound(&self, bound: &[RangeBound]) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        for (position, member) in bound.iter().enumerate() {
            match member {
                RangeBound::Value(value) => self.write(position, value, &mut out)?,
                RangeBound::Max => out.push(codec::MAX),
            }
        }
        Ok(out)
    }

    pub(super) fn types(&self) -> &[SqlType] {
        &self.types
    }

    /// A key as text for a message.
    pub(super) fn describe(&self, key: &[Value]) -> String {
        let members = self.types.iter().zip(key).map(|(sql_type, value)| match value {
            Value::Bytes(_) => format!("{:?}", sql_type.format(value)),
            _ => sql_type.format(value),
        });
        let text = members.collect::<Vec<_>>().join(", ");
        if key.len() == 1 { text } else { format!("({text})") }
    }

    fn check_width(&self, found: usize) -> Result<()> {
        match self.types.len() {
            expected if expected == found => Ok(()),
            expected => {
                refuse(format!("it has {found} values where the partitioning has {expected} columns"))
            }
        }
    }

    fn check_bound(&self, bound: &mut [RangeBound], previous: &[u8]) -> Result<Vec<u8>> {
        self.check_width(bound.len())?;
        for (member, sql_type) in bound.iter_mut().zip(&self.types) {
            match member {
                RangeBound::Value(Value::Null) => return refuse("NULL cannot be a bound"),
                RangeBound::Value(value) => *value = sql_type.coerce(value)?,
                RangeBound::Max => {}
            }
        }
        let encoded = self.encode_bound(bound)?;
        if encoded.as_slice() <= previous {
            return refuse("its bound is not above that of the partition before it");
        }
        Ok(encoded)
    }

    fn check_listed(&self, key: &mut [Value]) -> Result<Vec<u8>> {
        self.check_width(key.len())?;
        for (value, sql_type) in key.iter_mut().zip(&self.types) {
            *value = sql_type.coerce(value)?;
        }
        self.encode(key)
    }
}
