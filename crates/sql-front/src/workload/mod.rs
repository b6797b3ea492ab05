//! Queries from SQL files and slow logs, and what they ask of each table.
//!
//! `split` cuts a stream into statements, `reader` keeps those that read tables, `grammar` makes
//! a `tree` of one, and `resolve` binds the tree's names to schemas. `groups` and `counts` add up
//! many statements.

mod counts;
mod credentials;
mod groups;
mod reader;
mod redaction;
mod resolve;
mod resolved;
mod split;
mod text;

pub use counts::TableUsage;
use datum::TableSchema;
pub use groups::{QueryGroup, Workload};
pub use reader::{Entry, QueryReader};
pub use resolved::{ColumnUse, Condition, FirstRows, Lookup, ResolvedQuery, TableRead, UsageKind};

pub(crate) use self::text::verbatim;
use crate::error::Result;
use crate::grammar;
use crate::token::{self, Token};

/// A parsed `SELECT`, `UPDATE`, `DELETE`, `INSERT` or `REPLACE`, as text that is safe to store.
///
/// ```
/// use sql_front::{Query, UsageKind};
///
/// let table = sql_front::parse_table("CREATE TABLE t (id INT, city VARCHAR(20))", "t")?;
/// let query = Query::parse("UPDATE t SET city = 'Oslo' WHERE id IN (1, 2)", None)?;
/// assert_eq!(query.text(), "UPDATE t SET city = ? WHERE id IN (1, 2)");
/// assert_eq!(query.shape(), "update t set city = ? where id in (?)");
/// let usage = query.resolve(&[&table])?.usage;
/// assert_eq!((usage[0].column.as_str(), usage[0].kind), ("id", UsageKind::Eq));
/// # Ok::<(), sql_front::SqlError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Query {
    database: Option<String>,
    text: String,
    shape: String,
}

impl Query {
    /// Parses one statement that runs in `database`. `CREATE VIEW` statements may come before it.
    pub fn parse(sql: &str, database: Option<&str>) -> Result<Self> {
        let tokens = token::tokenize(sql)?;
        Ok(Self::of(&tokens, &grammar::parse(&tokens)?, database))
    }

    fn of(tokens: &[Token], parsed: &grammar::Parsed<'_>, database: Option<&str>) -> Self {
        Self {
            database: database.map(str::to_owned),
            text: text::sample(tokens, parsed),
            shape: text::shape(tokens, parsed),
        }
    }

    /// The database of its unqualified table names.
    pub fn database(&self) -> Option<&str> {
        self.database.as_deref()
    }

    /// The statement on one line, without comments.
    ///
    /// A `?` replaces the values that it writes, strings that were not UTF-8, and every constant of
    /// a statement in which a name suggests a password, as `passwd`, `api_token` or `AES_DECRYPT` do.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The statement in lower case with `?` for each constant and list of constants. It parses too.
    pub fn shape(&self) -> &str {
        &self.shape
    }

    /// Binds its names to `schemas`. It fails only if views and CTEs expand beyond reason.
    ///
    /// A schema fits a table name in any case, unless both name a database and these differ.
    pub fn resolve(&self, schemas: &[&TableSchema]) -> Result<ResolvedQuery> {
        let tokens = token::tokenize(&self.text)?;
        resolve::statement(&grammar::parse(&tokens)?, self.database(), schemas)
    }
}
