//! Partition definitions as a `PARTITION BY` clause.

use std::fmt::{self, Formatter};

use super::check::KeyCoder;
use super::{PartitionKey, PartitionScheme, Partitioning, RangeBound};
use crate::expr::{Name, Text, write_list, write_literal};
use crate::{SqlType, TableSchema, Value};

impl Partitioning {
    /// Writes the clause. The partitioning must be that of `schema`.
    pub(crate) fn write_sql(&self, f: &mut Formatter<'_>, schema: &TableSchema) -> fmt::Result {
        f.write_str("\nPARTITION BY ")?;
        match &self.scheme {
            PartitionScheme::Range { .. } => f.write_str("RANGE")?,
            PartitionScheme::List { .. } => f.write_str("LIST")?,
            PartitionScheme::Hash { .. } => f.write_str("HASH")?,
            PartitionScheme::Key { columns } => {
                f.write_str("KEY (")?;
                write_columns(f, columns, schema)?;
                f.write_str(")")?;
            }
            // This is not MySQL's syntax. Any real clause would state a rule that the table does not follow.
            PartitionScheme::Unroutable { form } => write!(f, "UNROUTABLE {}", Text(form))?,
        }
        let mut types = Vec::new();
        if let Some(key) = self.key() {
            write_key(f, key, schema)?;
            types = KeyCoder::new(key, schema.columns()).map_err(|_| fmt::Error)?.types().to_vec();
        }
        f.write_str(" (\n  ")?;
        write_list(f, self.names.iter().enumerate(), ",\n  ", |f, (offset, name)| {
            write!(f, "PARTITION {}", Name(name))?;
            match &self.scheme {
                PartitionScheme::Range { bounds, .. } => write_bound(f, &bounds[offset], &types),
                PartitionScheme::List { keys, default, .. } => {
                    write_listed(f, &keys[offset], *default == Some(offset), &types)
                }
                _ => Ok(()),
            }
        })?;
        f.write_str("\n)")
    }
}

fn write_key(f: &mut Formatter<'_>, key: &PartitionKey, schema: &TableSchema) -> fmt::Result {
    match (key, key.function()) {
        (PartitionKey::Expression(key), _) => return write!(f, " ({})", key.expression.display(schema)),
        (_, Some(function)) => write!(f, " ({}(", function.name())?,
        (PartitionKey::Columns(_), _) => f.write_str(" COLUMNS (")?,
        _ => f.write_str(" (")?,
    }
    write_columns(f, key.columns(), schema)?;
    f.write_str(if key.function().is_some() { "))" } else { ")" })
}

fn write_columns(f: &mut Formatter<'_>, offsets: &[usize], schema: &TableSchema) -> fmt::Result {
    write_list(f, offsets, ", ", |f, &offset| write!(f, "{}", Name(schema.columns()[offset].name())))
}

fn write_bound(f: &mut Formatter<'_>, bound: &[RangeBound], types: &[SqlType]) -> fmt::Result {
    f.write_str(" VALUES LESS THAN (")?;
    write_list(f, bound.iter().zip(types), ", ", |f, (member, sql_type)| match member {
        RangeBound::Value(value) => write_member(f, value, sql_type),
        RangeBound::Max => f.write_str("MAXVALUE"),
    })?;
    f.write_str(")")
}

fn write_listed(
    f: &mut Formatter<'_>,
    keys: &[Vec<Value>],
    is_default: bool,
    types: &[SqlType],
) -> fmt::Result {
    if keys.is_empty() {
        return f.write_str(" DEFAULT");
    }
    let (open, close) = if types.len() == 1 { ("", "") } else { ("(", ")") };
    f.write_str(" VALUES IN (")?;
    write_list(f, keys, ", ", |f, key| {
        f.write_str(open)?;
        write_list(f, key.iter().zip(types), ", ", |f, (value, sql_type)| write_member(f, value, sql_type))?;
        f.write_str(close)
    })?;
    f.write_str(if is_default { ", DEFAULT)" } else { ")" })
}

fn write_member(f: &mut Formatter<'_>, value: &Value, sql_type: &SqlType) -> fmt::Result {
    match value {
        Value::DateTime(_) | Value::Time(_) => write!(f, "{}", Text(&sql_type.format(value))),
        _ => write_literal(f, value),
    }
}
