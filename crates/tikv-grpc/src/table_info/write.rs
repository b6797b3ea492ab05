//! From a schema to the JSON that TiDB would give for it.

use base64::prelude::{BASE64_STANDARD, Engine};
use datum::{
    Collation, Column, Expr, Handle, Index, PartitionKey, PartitionScheme, RangeBound, SqlType, StringKind,
    Value,
};

use super::TableInfo;
use super::json::{self, METHODS, NOT_NULL_FLAG, PRIMARY_KEY_FLAG, PUBLIC, WHOLE};

impl TableInfo {
    /// The table as TiDB's status port gives it, with only the fields that a scan needs.
    pub fn to_json(&self) -> String {
        let schema = &self.schema;
        let whole = self.partitions.first().filter(|only| only.name.is_none());
        let columns =
            schema.columns().iter().enumerate().filter(|(_, column)| column.why_left_out().is_none());
        let table = json::Table {
            // A partitioned table has no keys of its own, so any free id will do.
            id: whole.map_or_else(
                || (1..).find(|id| self.partitions.iter().all(|other| other.id != *id)).unwrap_or(1),
                |whole| whole.id,
            ),
            name: schema.name().into(),
            cols: Some(columns.map(|(offset, column)| self.column(offset, column)).collect()),
            index_info: Some(
                schema
                    .indexes()
                    .iter()
                    .enumerate()
                    .map(|(offset, index)| self.index(offset, index))
                    .collect(),
            ),
            state: PUBLIC,
            pk_is_handle: matches!(schema.handle(), Handle::Int(_)),
            is_common_handle: matches!(schema.handle(), Handle::Common(_)),
            partition: whole.is_none().then(|| self.partitioning()),
            tistat_rows: whole.and_then(|whole| whole.rows),
            ..Default::default()
        };
        serde_json::to_string_pretty(&table).unwrap_or_default()
    }

    /// Where the column at `offset` stands among those that are written.
    fn position(&self, offset: usize) -> usize {
        self.schema.columns()[..offset].iter().filter(|column| column.why_left_out().is_none()).count()
    }

    fn column(&self, offset: usize, column: &Column) -> json::Column {
        let (sql_type, schema) = (column.sql_type(), &self.schema);
        let (wire, collation) = (sql_type.to_wire(), sql_type.collation().unwrap_or(Collation::Binary));
        let mut primary = schema.indexes().iter().filter(|index| index.is_primary()).flat_map(Index::parts);
        let is_key = schema.handle() == Handle::Int(offset) || primary.any(|part| part.column() == offset);
        let default = self.ids.original_default(offset);
        json::Column {
            id: self.ids.column(offset).unwrap_or(offset as i64 + 1),
            name: column.name().into(),
            offset: self.position(offset),
            origin_default: match default {
                Some(Value::Bytes(bytes)) => String::from_utf8_lossy(bytes).into(),
                _ => default.map(|value| sql_type.format(value)).into(),
            },
            origin_default_bit: match (sql_type, default) {
                (SqlType::Bit { .. }, Some(Value::UInt(bits))) => {
                    Some(BASE64_STANDARD.encode(bits.to_be_bytes()))
                }
                _ => None,
            },
            generated_expr_string: match column.expression().map(|expression| expression.display(schema)) {
                Some(array) if column.is_array() => {
                    format!("CAST({array} AS {} ARRAY)", cast_target(sql_type))
                }
                expression => expression.map(|expression| expression.to_string()).unwrap_or_default(),
            },
            generated_stored: column.expression().is_some() && !column.is_virtual(),
            field_type: json::FieldType {
                tp: wire.tp,
                flag: wire.flag
                    | if column.is_nullable() { 0 } else { NOT_NULL_FLAG }
                    | if is_key { PRIMARY_KEY_FLAG } else { 0 },
                flen: wire.length.into(),
                decimal: wire.decimal,
                charset: collation.charset().into(),
                collate: collation.name().into(),
                elems: Some(wire.elems).filter(|elems| !elems.is_empty()),
                array: column.is_array(),
            },
            state: PUBLIC,
            hidden: column.is_hidden(),
        }
    }

    fn index(&self, offset: usize, index: &Index) -> json::Index {
        let member = |part: &datum::IndexPart| json::Member {
            name: self.schema.columns()[part.column()].name().into(),
            offset: self.position(part.column()),
            length: part.prefix().map_or(WHOLE, i64::from),
        };
        json::Index {
            id: self.ids.index(offset).unwrap_or_default(),
            idx_name: index.name().into(),
            idx_cols: index.parts().iter().map(member).collect(),
            state: PUBLIC,
            is_unique: index.is_unique(),
            is_primary: index.is_primary(),
            is_global: self.ids.index(offset).is_none(),
            mv_index: index.is_multi_valued(),
            ..Default::default()
        }
    }

    /// The partitions, with their rule if the schema has one for exactly these.
    fn partitioning(&self) -> json::Partitioning {
        let names = self.partitions.iter().map(|partition| partition.name.as_deref().unwrap_or_default());
        let rule = self.schema.partitioning().filter(|rule| rule.names().iter().eq(names.clone()));
        let definition = |(partition, name): (&super::PhysicalTable, &str)| json::Partition {
            id: partition.id,
            name: name.into(),
            tistat_rows: partition.rows,
            ..Default::default()
        };
        let mut definitions: Vec<_> = self.partitions.iter().zip(names.clone()).map(definition).collect();
        let (method, columns) = match rule.map(|rule| rule.scheme()) {
            Some(PartitionScheme::Range { key, bounds }) => {
                let member = |(position, bound): (usize, &RangeBound)| match bound {
                    RangeBound::Value(value) => self.literal(key, position, value),
                    RangeBound::Max => "MAXVALUE".into(),
                };
                for (definition, bound) in definitions.iter_mut().zip(bounds) {
                    definition.less_than = Some(bound.iter().enumerate().map(member).collect());
                }
                ("RANGE", listed_columns(key))
            }
            Some(PartitionScheme::List { key, keys, default }) => {
                let tuple = |values: &Vec<Value>| {
                    values
                        .iter()
                        .enumerate()
                        .map(|(position, value)| self.literal(key, position, value))
                        .collect()
                };
                for (offset, (definition, keys)) in definitions.iter_mut().zip(keys).enumerate() {
                    let rest = (*default == Some(offset)).then(|| vec!["DEFAULT".into()]);
                    definition.in_values = Some(keys.iter().map(tuple).chain(rest).collect());
                }
                ("LIST", listed_columns(key))
            }
            Some(PartitionScheme::Hash { .. }) => ("HASH", None),
            Some(PartitionScheme::Key { columns }) => ("KEY", Some(&columns[..])),
            _ => ("LIST", Some(&[][..])),
        };
        json::Partitioning {
            method: 1 + METHODS.iter().position(|known| *known == method).unwrap_or_default(),
            expr: columns.map_or_else(|| self.partition_expression(), |_| String::new()),
            columns: columns.map(|offsets| {
                offsets.iter().map(|&offset| self.schema.columns()[offset].name().into()).collect()
            }),
            enable: true,
            definitions: Some(definitions),
        }
    }

    /// The expression that rows are partitioned on, as the schema's own SQL has it.
    fn partition_expression(&self) -> String {
        let sql = self.schema.to_string();
        let line = sql.rsplit_once("\nPARTITION BY ").and_then(|(_, clause)| clause.split_once(") (\n"));
        line.and_then(|(line, _)| line.split_once('(')).map_or("", |(_, expression)| expression).into()
    }

    /// The member at `position` of a bound or of a listed key.
    fn literal(&self, key: &PartitionKey, position: usize, value: &Value) -> String {
        match (value, listed_columns(key)) {
            (Value::DateTime(_) | Value::Time(_), Some(offsets)) => {
                format!("'{}'", self.schema.columns()[offsets[position]].sql_type().format(value))
            }
            _ => Expr::Literal(value.clone()).display(&self.schema).to_string(),
        }
    }
}

/// The columns of `RANGE COLUMNS` or `LIST COLUMNS`.
fn listed_columns(key: &PartitionKey) -> Option<&[usize]> {
    matches!(key, PartitionKey::Columns(_)).then(|| key.columns())
}

/// How `CAST` names the type of an array's elements.
fn cast_target(element: &SqlType) -> String {
    match *element {
        SqlType::Int { unsigned, .. } => if unsigned { "UNSIGNED" } else { "SIGNED" }.into(),
        SqlType::String { kind: StringKind::Char(length) | StringKind::VarChar(length), collation } => {
            format!("{}({length})", if collation == Collation::Binary { "BINARY" } else { "CHAR" })
        }
        _ => element.to_string(),
    }
}
