//! From TiDB's JSON to a schema. Expressions and bounds come as SQL, so the whole is read as `CREATE TABLE`.

use base64::prelude::{BASE64_STANDARD, Engine};
use datum::{Collation, Handle, SqlType, TableIds, TableSchema, Value, WireType, same_name};

use super::json::{self, METHODS, NOT_NULL_FLAG, PRIMARY_KEY_FLAG, PUBLIC};
use super::{PhysicalTable, TableInfo};
use crate::GrpcError;

/// Not the id of any collation.
const UNKNOWN_COLLATION: i32 = i32::MIN + 1;

impl TableInfo {
    /// Reads the JSON that TiDB's status port gives for `/schema/DATABASE/TABLE`. It does not name the database.
    ///
    /// Columns and indexes that a schema change is still adding or dropping are left out, as in TiDB's ANALYZE.
    pub fn from_json(json: &[u8], database: &str) -> Result<Self, GrpcError> {
        let table: json::Table = serde_json::from_slice(json)
            .map_err(|error| GrpcError::Table(format!("this is not TiDB's JSON of one table: {error}")))?;
        read(&table, database).map_err(GrpcError::Table)
    }
}

fn read(table: &json::Table, database: &str) -> Result<TableInfo, String> {
    if !table.view.is_null() || !table.sequence.is_null() || table.temp_table_type != 0 {
        return Err("it is a view, a sequence or a temporary table, so TiKV holds no rows of it".into());
    } else if table.id <= 0 || table.columns().next().is_none() {
        return Err("this is not TiDB's JSON of one table: it has no id or no columns".into());
    }
    let (mut items, mut warnings) = (Vec::new(), Vec::new());
    items.extend(table.columns().filter(|column| !column.hidden).map(|column| table.column_sql(column)));
    let handle =
        table.columns().find(|column| table.pk_is_handle && column.field_type.flag & PRIMARY_KEY_FLAG != 0);
    items.extend(handle.map(|column| format!("PRIMARY KEY ({}) CLUSTERED", quoted(&column.name.original))));
    for index in table.indexes() {
        match table.index_sql(index) {
            Ok(sql) => items.push(sql),
            Err(reason) => {
                warnings.push(format!("Index {:?} is left out: {reason}.", index.idx_name.original))
            }
        }
    }
    let partitioning = table.partition.as_ref().filter(|partitioning| partitioning.enable);
    let (name, clause) = (&table.name.original, partitioning.and_then(partition_sql).unwrap_or_default());
    let sql = format!("CREATE TABLE {} ({}) {clause}", quoted(name), items.join(", "));
    let schema = sql_front::parse_tables_leniently(&sql)
        .map_err(|error| format!("its definition cannot be read: {error}"))?
        .pop();
    let schema = schema.ok_or("its definition cannot be read")?.with_database(database);
    let schema = warnings.into_iter().fold(schema, TableSchema::with_warning);
    let handle = schema.handle();
    if (matches!(handle, Handle::Int(_)), matches!(handle, Handle::Common(_)))
        != (table.pk_is_handle, table.is_common_handle)
    {
        return Err(format!("its clustered key cannot be read. {}", schema.warnings().join(" ")));
    }

    let physical = |partition: &json::Partition| {
        PhysicalTable::new(partition.id, Some(&partition.name.original), partition.tistat_rows)
    };
    let partitions = match partitioning {
        Some(partitioning) => partitioning.definitions.iter().flatten().map(physical).collect(),
        None => vec![PhysicalTable::new(table.id, None, table.tistat_rows)],
    };
    if partitions.is_empty() || partitions.iter().any(|partition| partition.id <= 0) {
        return Err("it is partitioned, but lists no partition or one without an id".into());
    }
    Ok(TableInfo { ids: table.ids(&schema)?, schema, partitions })
}

impl json::Table {
    fn columns(&self) -> impl Iterator<Item = &json::Column> {
        self.cols.iter().flatten().filter(|column| column.state == PUBLIC)
    }

    fn indexes(&self) -> impl Iterator<Item = &json::Index> {
        self.index_info.iter().flatten().filter(|index| index.state == PUBLIC)
    }

    fn column(&self, name: &str) -> Option<&json::Column> {
        self.columns().find(|column| same_name(&column.name.original, name))
    }

    fn sql_type(&self, column: &json::Column) -> Result<SqlType, String> {
        let field = &column.field_type;
        let name = [&field.collate, &self.collate]
            .into_iter()
            .find(|name| !name.is_empty())
            .map_or("utf8mb4_bin", String::as_str);
        let collation = Collation::from_name(name);
        let wire = WireType {
            tp: field.tp,
            collation: collation.as_ref().map_or(UNKNOWN_COLLATION, |collation| collation.wire_id()),
            length: field.flen.try_into().unwrap_or(-1),
            decimal: field.decimal,
            flag: field.flag,
            elems: field.elems.clone().unwrap_or_default(),
        };
        // Only a string needs its collation.
        SqlType::from_wire(&wire).map_err(|error| collation.err().unwrap_or(error).to_string())
    }

    fn column_sql(&self, column: &json::Column) -> String {
        let name = quoted(&column.name.original);
        let typed =
            self.sql_type(column).and_then(|sql_type| original_default(column, &sql_type).map(|_| sql_type));
        let sql_type = match typed {
            Ok(sql_type) => sql_type,
            Err(reason) => return format!("{name} BLOB LEFT OUT {}", text(&reason)),
        };
        let generated = match (&column.generated_expr_string[..], column.generated_stored) {
            ("", _) => String::new(),
            (expression, is_stored) => {
                format!(" AS ({expression}) {}", if is_stored { "STORED" } else { "VIRTUAL" })
            }
        };
        let not_null = if column.field_type.flag & NOT_NULL_FLAG == 0 { "" } else { " NOT NULL" };
        format!("{name} {sql_type}{generated}{not_null}")
    }

    fn index_sql(&self, index: &json::Index) -> Result<String, &'static str> {
        let columnar =
            [&index.vector_index, &index.inverted_index, &index.full_text_index, &index.hybrid_index];
        if columnar.iter().any(|info| !info.is_null()) {
            return Err("TiKV does not hold it");
        } else if !index.condition_expr_string.is_empty() {
            return Err("it holds only the rows that meet a condition");
        }
        let member = |member: &json::Member| {
            Some(match self.column(&member.name.original)? {
                column if column.hidden => format!("({})", column.generated_expr_string),
                column if member.length > 0 => {
                    format!("{}({})", quoted(&column.name.original), member.length)
                }
                column => quoted(&column.name.original),
            })
        };
        let members: Vec<_> = index
            .idx_cols
            .iter()
            .map(member)
            .collect::<Option<_>>()
            .ok_or("one of its columns is being changed")?;
        let (name, members) = (quoted(&index.idx_name.original), members.join(", "));
        Ok(match (index.is_primary, self.is_common_handle) {
            (true, true) => format!("PRIMARY KEY ({members}) CLUSTERED"),
            (true, false) => format!("PRIMARY KEY ({members}) NONCLUSTERED"),
            _ => format!("{}KEY {name} ({members})", if index.is_unique { "UNIQUE " } else { "" }),
        })
    }

    /// The ids of the columns and indexes of `schema`, which was read from this table.
    fn ids(&self, schema: &TableSchema) -> Result<TableIds, String> {
        let mut names: Vec<&str> = schema.columns().iter().map(|column| column.name()).collect();
        let mut ids = TableIds::default();
        for index in schema.indexes() {
            let own = self.indexes().find(|own| same_name(&own.idx_name.original, index.name()));
            let own = own.ok_or_else(|| format!("index {:?} has no id", index.name()))?;
            // The hidden column behind an expression keeps its first name when its index is renamed.
            index
                .parts()
                .iter()
                .zip(&own.idx_cols)
                .for_each(|(part, member)| names[part.column()] = &member.name.original);
            ids = ids.with_index((!own.is_global).then_some(own.id));
        }
        for (column, name) in schema.columns().iter().zip(names) {
            let own = self.column(name).ok_or_else(|| format!("column {name:?} has no id"))?;
            let default =
                if column.is_virtual() { Value::Null } else { original_default(own, column.sql_type())? };
            ids = ids.with_column(own.id, default);
        }
        Ok(ids)
    }
}

fn original_default(column: &json::Column, sql_type: &SqlType) -> Result<Value, String> {
    let value = match (&column.origin_default_bit, &column.origin_default) {
        (Some(encoded), _) if matches!(sql_type, SqlType::Bit { .. }) => {
            let bytes = BASE64_STANDARD
                .decode(encoded)
                .map_err(|error| format!("its original default is damaged: {error}"))?;
            Ok(Value::UInt(bytes.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte))))
        }
        (_, serde_json::Value::Null) => Ok(Value::Null),
        (_, serde_json::Value::String(text)) => sql_type.parse(text.as_bytes()),
        (_, number) => sql_type.parse(number.to_string().as_bytes()),
    };
    value.map_err(|error| format!("its original default cannot be read: {error}"))
}

/// The `PARTITION BY` clause, if there is a rule. Our own server has partitions that only have names.
fn partition_sql(partitioning: &json::Partitioning) -> Option<String> {
    let method = *METHODS.get(partitioning.method.checked_sub(1)?)?;
    let columns: Vec<_> = partitioning.columns.iter().flatten().map(|name| quoted(&name.original)).collect();
    let key = match (method, &partitioning.expr[..]) {
        ("KEY", _) => format!("({})", columns.join(", ")),
        _ if !columns.is_empty() => format!("COLUMNS ({})", columns.join(", ")),
        (_, "") => return None,
        (_, expression) => format!("({expression})"),
    };
    let definition = |partition: &json::Partition| {
        let tuple = |values: &Vec<String>| {
            if values.len() == 1 { values.concat() } else { format!("({})", values.join(", ")) }
        };
        let listed: Vec<_> = partition.in_values.iter().flatten().map(tuple).collect();
        let values = match method {
            "RANGE" => format!(
                "VALUES LESS THAN ({})",
                partition.less_than.as_deref().unwrap_or_default().join(", ")
            ),
            "LIST" if listed.is_empty() || listed == ["DEFAULT"] => "DEFAULT".into(),
            "LIST" => format!("VALUES IN ({})", listed.join(", ")),
            _ => String::new(),
        };
        format!("PARTITION {} {values}", quoted(&partition.name.original))
    };
    let definitions: Vec<_> = partitioning.definitions.iter().flatten().map(definition).collect();
    Some(format!("PARTITION BY {method} {key} ({})", definitions.join(", ")))
}

fn quoted(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

/// `content` as an SQL string.
fn text(content: &str) -> String {
    format!("'{}'", content.replace('\\', "\\\\").replace('\'', "''"))
}
