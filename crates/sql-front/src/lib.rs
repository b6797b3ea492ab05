//! MySQL and TiDB SQL text to table schemas, predicates and the column usage of queries.
//!
//! ```
//! let table = sql_front::parse_table("CREATE TABLE t (id INT PRIMARY KEY, city VARCHAR(20))", "t")?;
//! let predicate = sql_front::parse_predicate("city LIKE 'Os%' AND id < 100", &table)?;
//! assert_eq!(predicate.columns(), [0, 1]);
//! # Ok::<(), sql_front::SqlError>(())
//! ```
//!
//! The tokenizer and the grammar are our own, since `sqlparser` refuses more of what MySQL takes.

mod cursor;
mod error;
mod expr;
mod grammar;
mod literal;
#[doc(hidden)]
pub mod logical;
mod scope;
mod script;
mod table;
mod token;
mod tree;
mod types;
mod workload;
mod zone;

use datum::{Expr, IndexPart, TableSchema};
pub use error::{Place, SqlError};
#[doc(hidden)]
pub use scope::nearest_name;
pub use workload::{
    ColumnUse, Condition, Entry, FirstRows, Lookup, Query, QueryGroup, QueryReader, ResolvedQuery, TableRead,
    TableUsage, UsageKind, Workload,
};
pub use zone::to_utc;

use crate::cursor::Cursor;
use crate::error::Result;
use crate::scope::Scope;

/// Every table that `sql` creates, in order, with the indexes that later statements add.
///
/// Statements that define no table or index are skipped. One unsupported table fails the call.
pub fn parse_tables(sql: &str) -> Result<Vec<TableSchema>> {
    let tokens = token::tokenize(sql)?;
    script::find_tables(Cursor::new(&tokens))?.iter().map(table::build).collect()
}

/// The table called `name` or `database.name`, in any case. Other tables need not be supported.
pub fn parse_table(sql: &str, name: &str) -> Result<TableSchema> {
    let tokens = token::tokenize(sql)?;
    table::build(script::select(&script::find_tables(Cursor::new(&tokens))?, name)?)
}

/// Like [`parse_tables`], but a type, collation, default, generated column, index or partitioning that is not
/// supported is left out, and named in the table's [`warnings`](TableSchema::warnings).
///
/// A table that MySQL or MariaDB printed gets their default collation for a character set, where we have it.
pub fn parse_tables_leniently(sql: &str) -> Result<Vec<TableSchema>> {
    let tokens = token::tokenize(sql)?;
    script::find_tables(Cursor::new(&tokens))?.iter().map(table::build_leniently).collect()
}

/// Like [`parse_table`], with the leniency of [`parse_tables_leniently`].
pub fn parse_table_leniently(sql: &str, name: &str) -> Result<TableSchema> {
    let tokens = token::tokenize(sql)?;
    table::build_leniently(script::select(&script::find_tables(Cursor::new(&tokens))?, name)?)
}

/// The names of the tables that `sql` creates, in order, whether or not they are supported.
pub fn table_names(sql: &str) -> Result<Vec<String>> {
    let tokens = token::tokenize(sql)?;
    Ok(script::find_tables(Cursor::new(&tokens))?.into_iter().map(|table| table.name).collect())
}

/// A `WHERE` condition, or any other expression, on the columns of `schema`.
///
/// Nesting is limited to [`Expr::MAX_DEPTH`]. `IN` lists and `AND` and `OR` chains can be of any length.
pub fn parse_predicate(sql: &str, schema: &TableSchema) -> Result<Expr> {
    let tokens = token::tokenize(sql)?;
    let mut cursor = Cursor::new(&tokens);
    cursor.eat("WHERE");
    let predicate = expr::parse(&mut cursor, &Scope::of(schema))?;
    cursor.eat(";");
    cursor.expect_end("an operator or the end")?;
    Ok(predicate)
}

/// The members of an index on `schema`, from columns with optional prefix lengths: `a,b(3)`.
///
/// A name needs backquotes only if it holds a comma, or has a prefix and is not a plain word.
pub fn parse_index(text: &str, schema: &TableSchema) -> Result<Vec<IndexPart>> {
    let whole_columns = text.split(',').map(|name| schema.column_offset(name.trim()).map(IndexPart::new));
    if let Some(parts) = whole_columns.collect() {
        return Ok(parts);
    }
    let tokens = token::tokenize(text)?;
    let mut cursor = Cursor::new(&tokens);
    let scope = Scope::of(schema);
    let parts = cursor.list(|cursor| table::column_part(cursor, &scope))?;
    cursor.expect_end("a comma or the end")?;
    Ok(parts)
}

/// Runs one level of a recursion with enough stack. In a debug build, the deepest text that we accept needs
/// more than a thread's 2 MiB.
fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 2 << 20, level)
}
