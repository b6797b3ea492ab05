//! A schema as a `CREATE TABLE` statement, the form in which it is stored.

use std::fmt::{self, Display, Formatter};

use super::{Column, Handle, Index, IndexPart, TableSchema};
use crate::expr::{CastTarget, Name, Text, write_list, write_literal};
use crate::{SqlType, Value};

impl Display for TableSchema {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str("CREATE TABLE ")?;
        if let Some(database) = &self.database {
            write!(f, "{}.", Name(database))?;
        }
        write!(f, "{} (\n  ", Name(&self.name))?;
        let declared = self.columns.iter().filter(|column| !column.hidden);
        write_list(f, declared, ",\n  ", |f, column| self.write_column(f, column))?;
        if let Handle::Int(offset) = self.handle() {
            write!(
                f,
                ",\n  PRIMARY KEY ({}) /*T![clustered_index] CLUSTERED */",
                Name(&self.columns[offset].name)
            )?;
        }
        self.indexes.iter().try_for_each(|index| self.write_index(f, index))?;
        f.write_str("\n)")?;
        self.partitioning.iter().try_for_each(|partitioning| partitioning.write_sql(f, self))
    }
}

impl TableSchema {
    fn write_column(&self, f: &mut Formatter<'_>, column: &Column) -> fmt::Result {
        write!(f, "{} {}", Name(&column.name), column.sql_type)?;
        // `OPTIONAL` and `LEFT OUT` are our own additions to MySQL's syntax.
        if column.optional {
            f.write_str(" OPTIONAL")?;
        }
        if let Some(reason) = &column.left_out {
            write!(f, " LEFT OUT {}", Text(reason))?;
        } else if let Some(expression) = &column.expression {
            let storage = if column.stored { "STORED" } else { "VIRTUAL" };
            write!(f, " GENERATED ALWAYS AS ({}) {storage}", expression.display(self))?;
        }
        if !column.nullable {
            f.write_str(" NOT NULL")?;
        }
        let Some(default) = &column.default else { return Ok(()) };
        f.write_str(" DEFAULT ")?;
        match (&column.sql_type, default) {
            (SqlType::Bit { .. } | SqlType::String { .. }, _) => write_literal(f, default),
            // Zero is written as a number. Its name is the empty string, which could also be the name
            // of a member.
            (SqlType::Enum { .. } | SqlType::Set { .. }, Value::UInt(0)) => f.write_str("0"),
            (sql_type, _) => Text(&sql_type.format(default)).fmt(f),
        }
    }

    fn write_index(&self, f: &mut Formatter<'_>, index: &Index) -> fmt::Result {
        if index.is_primary() {
            f.write_str(",\n  PRIMARY KEY (")?;
        } else {
            write!(f, ",\n  {}KEY {} (", if index.is_unique() { "UNIQUE " } else { "" }, Name(&index.name))?;
        }
        write_list(f, &index.parts, ", ", |f, part| self.write_part(f, part))?;
        f.write_str(match self.handle() {
            _ if !index.is_primary() => ")",
            Handle::RowId => ") /*T![clustered_index] NONCLUSTERED */",
            _ => ") /*T![clustered_index] CLUSTERED */",
        })
    }

    fn write_part(&self, f: &mut Formatter<'_>, part: &IndexPart) -> fmt::Result {
        let column = &self.columns[part.column];
        match (&column.expression, part.prefix) {
            (Some(json), _) if column.array => {
                write!(f, "(CAST({} AS {} ARRAY))", json.display(self), CastTarget(&column.sql_type))
            }
            (Some(expression), _) if column.hidden => write!(f, "({})", expression.display(self)),
            (_, Some(prefix)) => write!(f, "{}({prefix})", Name(&column.name)),
            (_, None) => Name(&column.name).fmt(f),
        }
    }
}
