//! The definition of a table: columns, indexes, row handle and partitions.
//!
//! Every step of building one is checked, so code that reads a schema can trust its offsets.

mod column;
mod ids;
mod index;
mod left_out;
mod sql;

use std::collections::HashMap;

pub use column::Column;
pub use ids::TableIds;
pub use index::{Index, IndexPart};

use crate::{DatumError, Expr, Partitioning, Result, SqlType, StringKind};

/// A table's definition. `Display` writes it as a `CREATE TABLE` statement.
///
/// ```
/// use datum::{Collation, Column, Handle, Index, IndexPart, SqlType, TableSchema};
///
/// let city = Column::new("city", SqlType::varchar(40, Collation::Utf8mb4Bin));
/// let table = TableSchema::new("users", vec![Column::new("id", SqlType::BIGINT), city])?
///     .with_primary_key(vec![IndexPart::new(0)], true)?
///     .with_index(Index::new("by_city", vec![IndexPart::new(1).with_prefix(8)]))?;
/// assert_eq!(table.handle(), Handle::Int(0));
/// assert_eq!(table.column_offset("CITY"), Some(1));
/// # Ok::<(), datum::DatumError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct TableSchema {
    name: String,
    database: Option<String>,
    columns: Vec<Column>,
    indexes: Vec<Index>,
    clustering: Clustering,
    partitioning: Option<Partitioning>,
    remarks: left_out::Remarks,
}

/// What identifies a row in its record key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Handle<'a> {
    /// A hidden row number: there is no primary key, or it is not clustered.
    RowId,
    /// The integer column at this offset. This primary key is not among the table's indexes.
    Int(usize),
    /// The key of the index `PRIMARY`.
    Common(&'a Index),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Clustering {
    None,
    Column(usize),
    Index(usize),
}

impl TableSchema {
    /// A table with no keys. It needs a column, and column names must differ in more than case.
    pub fn new(name: impl Into<String>, mut columns: Vec<Column>) -> Result<Self> {
        if columns.is_empty() {
            return Err(DatumError::Schema("a table needs at least one column".to_owned()));
        }
        check_distinct("column", columns.iter().map(Column::name))?;
        for offset in 0..columns.len() {
            let named =
                |column: &Column, error| DatumError::Schema(format!("column {:?}: {error}", column.name));
            check_column(&columns, offset).map_err(|error| named(&columns[offset], error))?;
            let column = &mut columns[offset];
            // A hidden column that was copied from another table has no index here, so it becomes visible.
            column.hidden = false;
            if let Some(default) = &column.default {
                column.default = Some(column.sql_type.coerce(default).map_err(|error| named(column, error))?);
            }
        }
        Ok(Self {
            name: name.into(),
            database: None,
            columns,
            indexes: Vec::new(),
            clustering: Clustering::None,
            partitioning: None,
            remarks: left_out::Remarks::default(),
        })
    }

    /// Renames the table.
    pub fn with_name(mut self, name: impl Into<String>) -> Self {
        self.name = name.into();
        self
    }

    /// Names the database that holds the table.
    pub fn with_database(mut self, database: impl Into<String>) -> Self {
        self.database = Some(database.into());
        self
    }

    /// Adds an index, and a hidden column for each expression in it.
    ///
    /// A [primary](Index::primary) index is not clustered. A prefix as long as its column is dropped.
    pub fn with_index(mut self, mut index: Index) -> Result<Self> {
        self.attach(&mut index)
            .map_err(|error| DatumError::Schema(format!("index {:?}: {error}", index.name)))?;
        self.indexes.push(index);
        Ok(self)
    }

    /// Sets the primary key and makes its columns `NOT NULL`. If `clustered`, it is the row handle.
    pub fn with_primary_key(self, parts: Vec<IndexPart>, clustered: bool) -> Result<Self> {
        let mut table = self.with_index(Index::new(Index::PRIMARY, parts).primary())?;
        if clustered {
            let last = table.indexes.len() - 1;
            table.clustering = match table.indexes[last].parts[..] {
                [IndexPart { column, .. }]
                    if matches!(table.columns[column].sql_type, SqlType::Int { .. }) =>
                {
                    table.indexes.pop();
                    Clustering::Column(column)
                }
                _ => Clustering::Index(last),
            };
        }
        Ok(table)
    }

    /// Partitions the table. Bounds and list values are converted to the types of their columns.
    pub fn with_partitioning(mut self, partitioning: Partitioning) -> Result<Self> {
        self.partitioning = Some(partitioning.checked(&self.columns)?);
        Ok(self)
    }

    /// The table's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The database, if known.
    pub fn database(&self) -> Option<&str> {
        self.database.as_deref()
    }

    /// The columns: the declared ones, then the hidden ones.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The indexes, in the order that they were added.
    pub fn indexes(&self) -> &[Index] {
        &self.indexes
    }

    /// The offset of the column called `name`, in any case.
    pub fn column_offset(&self, name: &str) -> Option<usize> {
        self.columns.iter().position(|column| same_name(&column.name, name))
    }

    /// The offset of the index called `name`, in any case.
    pub fn index_offset(&self, name: &str) -> Option<usize> {
        self.indexes.iter().position(|index| same_name(&index.name, name))
    }

    /// What identifies a row.
    pub fn handle(&self) -> Handle<'_> {
        match self.clustering {
            Clustering::None => Handle::RowId,
            Clustering::Column(offset) => Handle::Int(offset),
            Clustering::Index(offset) => Handle::Common(&self.indexes[offset]),
        }
    }

    /// Whether a key guarantees that the column's non-NULL values are distinct.
    pub fn is_unique_column(&self, offset: usize) -> bool {
        let covers = |index: &Index| matches!(&index.parts[..], [part] if part.column == offset);
        self.clustering == Clustering::Column(offset)
            || self.indexes.iter().any(|index| index.is_unique() && !index.multi_valued && covers(index))
    }

    /// The partitions, if it has any.
    pub fn partitioning(&self) -> Option<&Partitioning> {
        self.partitioning.as_ref()
    }

    /// Checks an index against the table, and makes the changes to columns that it implies.
    fn attach(&mut self, index: &mut Index) -> Result<()> {
        let primary = index.is_primary();
        let has_handle_column = matches!(self.clustering, Clustering::Column(_));
        if primary && (has_handle_column || self.index_offset(Index::PRIMARY).is_some()) {
            return refuse("the table already has a primary key");
        } else if !primary && same_name(&index.name, Index::PRIMARY) {
            return refuse("only the primary key may have this name");
        } else if self.index_offset(&index.name).is_some() {
            return refuse("another index has this name");
        } else if index.parts.is_empty() {
            return refuse("it has no columns");
        } else if let Some(reason) = self.needs_left_out(index.parts.iter().map(|part| part.column)) {
            return refuse(reason);
        }
        for (position, part) in index.parts.iter_mut().enumerate() {
            // Each hidden column belongs to one index member. A second member that names it gets a copy
            // of its expression.
            if let Some(column) = self.columns.get(part.column).filter(|column| column.hidden) {
                let element = column.array.then(|| column.sql_type.clone());
                part.pending = column.expression.clone().map(|expression| Box::new((expression, element)));
            }
            if let Some(pending) = part.pending.take() {
                if part.prefix.is_some() {
                    return refuse("an expression cannot have a prefix length");
                }
                part.column =
                    self.add_hidden(format!("_V$_{}_{position}", index.name), pending.0, pending.1)?;
            }
            let Some(column) = self.columns.get_mut(part.column) else {
                return refuse(format!("there is no column at offset {}", part.column));
            };
            part.prefix = effective_prefix(column, part.prefix)?;
            if column.sql_type == SqlType::Json {
                return refuse(format!("column {:?} is JSON, which needs a CAST to be indexed", column.name));
            } else if !column.sql_type.is_ordered() {
                return refuse(format!(
                    "column {:?} is a {}, which has no order",
                    column.name, column.sql_type
                ));
            } else if primary && column.is_virtual() {
                return refuse("a primary key cannot hold a virtual column or an expression");
            }
            column.nullable &= !primary;
        }
        let members = || index.parts.iter().map(|part| &self.columns[part.column]);
        check_distinct("column", members().map(Column::name))?;
        index.multi_valued = match members().filter(|column| column.array).count() {
            0 => false,
            1 => true,
            _ => return refuse("only one member can be an array"),
        };
        Ok(())
    }

    fn add_hidden(&mut self, name: String, expression: Expr, element: Option<SqlType>) -> Result<usize> {
        if self.column_offset(&name).is_some() {
            return refuse(format!("its expression needs the column name {name:?}, which is taken"));
        }
        let offset = self.columns.len();
        check_expression(&expression, &self.columns, offset)?;
        let array = element.is_some();
        let inferred = expression.bind(self)?.sql_type().clone();
        let sql_type = element.unwrap_or(inferred);
        sql_type.validate()?;
        self.columns.push(Column {
            hidden: true,
            array,
            ..Column::new(name, sql_type).generated(expression, false)
        });
        Ok(offset)
    }
}

fn refuse<T>(reason: impl Into<String>) -> Result<T> {
    Err(DatumError::Schema(reason.into()))
}

fn folded(name: &str) -> impl Iterator<Item = char> {
    name.chars().flat_map(char::to_lowercase)
}

/// Whether two identifiers are the same, which does not depend on case.
pub fn same_name(left: &str, right: &str) -> bool {
    folded(left).eq(folded(right))
}

pub(crate) fn check_distinct<'a>(what: &str, names: impl Iterator<Item = &'a str>) -> Result<()> {
    let mut seen = HashMap::new();
    for name in names {
        if let Some(first) = seen.insert(folded(name).collect::<String>(), name) {
            let spelling = if first == name { String::new() } else { format!(", once as {first:?}") };
            return refuse(format!("{what} {name:?} appears twice{spelling}"));
        }
    }
    Ok(())
}

fn check_column(columns: &[Column], offset: usize) -> Result<()> {
    let column = &columns[offset];
    column.sql_type.validate()?;
    if column.array {
        return refuse("an array can only be part of an index");
    }
    column.expression.iter().try_for_each(|expression| check_expression(expression, columns, offset))
}

/// Checks the expression of the generated column at `offset`. It may not read a later generated column,
/// so that columns can be evaluated in offset order.
fn check_expression(expression: &Expr, columns: &[Column], offset: usize) -> Result<()> {
    if expression.depth() > Expr::MAX_DEPTH {
        return refuse(format!("its expression is nested more than {} levels deep", Expr::MAX_DEPTH));
    }
    expression.columns().into_iter().try_for_each(|input| match columns.get(input) {
        Some(column) if column.expression.is_some() && input >= offset => {
            refuse(format!("it reads the generated column {:?}, which does not come before it", column.name))
        }
        Some(column) if !column.hidden => Ok(()),
        _ => refuse(format!("there is no column at offset {input}")),
    })
}

fn effective_prefix(column: &Column, prefix: Option<u32>) -> Result<Option<u32>> {
    let Some(prefix) = prefix else { return Ok(None) };
    match column.sql_type {
        _ if prefix == 0 => refuse(format!("the prefix of column {:?} is empty", column.name)),
        SqlType::String { kind: StringKind::Char(length) | StringKind::VarChar(length), .. } => {
            Ok((prefix < length).then_some(prefix))
        }
        SqlType::String { .. } => Ok(Some(prefix)),
        _ => refuse(format!("column {:?} is not a string, so it has no prefix", column.name)),
    }
}
