//! What the server says about a table, apart from its `CREATE TABLE`: enough to read it under a given
//! schema even if that statement cannot be parsed.

use super::address::Address;
use super::pool::{Cells, ConnectionPool};
use super::sql;
use crate::SourceError;

pub(super) struct Catalog {
    /// The qualified name, quoted.
    pub(super) table: String,
    pub(super) columns: Vec<ServerColumn>,
    /// TiDB's `_tidb_rowid` if the table has one, or else the primary key, a unique key without NULLs, or nothing.
    pub(super) key: Vec<ServerColumn>,
    /// How many leading columns of `key` can bound a range.
    pub(super) bounding: usize,
    /// The partitions in order with their estimated rows. An unpartitioned table has one, without a name.
    pub(super) partitions: Vec<(Option<String>, u64)>,
}

#[derive(Clone)]
pub(super) struct ServerColumn {
    pub(super) name: String,
    pub(super) family: Family,
    /// The type as `SHOW CREATE TABLE` prints it.
    sql_type: String,
    /// Empty for all but text.
    collation: String,
    is_nullable: bool,
}

/// The types that are read or compared alike.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Family {
    Integer {
        unsigned: bool,
    },
    Decimal,
    Float,
    Bit,
    /// Text, dates, times, and other types that compare with text in the order that they sort in.
    Text,
    Binary,
    /// Types such as `ENUM`, which compare with a literal in another order than they sort in.
    Other,
}

impl Family {
    fn of(sql_type: &str) -> Self {
        match sql_type.split(['(', ' ']).next().unwrap_or_default() {
            "tinyint" | "smallint" | "mediumint" | "int" | "bigint" => {
                Self::Integer { unsigned: sql_type.contains("unsigned") }
            }
            "decimal" => Self::Decimal,
            "float" => Self::Float,
            "bit" => Self::Bit,
            "char" | "varchar" | "date" | "datetime" | "timestamp" | "time" => Self::Text,
            "uuid" | "inet4" | "inet6" => Self::Text,
            "binary" | "varbinary" => Self::Binary,
            _ => Self::Other,
        }
    }
}

impl ServerColumn {
    fn row_id() -> Self {
        Self {
            name: "_tidb_rowid".to_owned(),
            family: Family::Integer { unsigned: false },
            sql_type: "bigint".to_owned(),
            collation: String::new(),
            is_nullable: false,
        }
    }

    /// The expression that prints its values exactly. The server prints a `FLOAT` with only 6 digits.
    pub(super) fn selected(&self) -> String {
        match self.family {
            Family::Float => format!("{} * 1e0", sql::name(&self.name)),
            _ => sql::name(&self.name),
        }
    }

    /// A value that the server printed, as a literal to compare the column with.
    pub(super) fn literal(&self, value: &[u8]) -> String {
        match self.family {
            Family::Integer { .. } | Family::Decimal => sql::number(value),
            Family::Binary => sql::bytes(value),
            _ => sql::text(value),
        }
    }
}

impl Catalog {
    pub(super) fn read(pool: &ConnectionPool, address: &Address) -> Result<Self, SourceError> {
        let table = format!("{}.{}", sql::name(&address.database), sql::name(&address.table));
        let column = |row: &Cells| ServerColumn {
            name: text(row, 0),
            family: Family::of(&text(row, 1).to_lowercase()),
            sql_type: text(row, 1),
            collation: text(row, 2),
            is_nullable: text(row, 3) == "YES",
        };
        let columns: Vec<ServerColumn> =
            pool.rows(&format!("SHOW FULL COLUMNS FROM {table}"))?.iter().map(column).collect();
        let (key, bounding) = choose_key(&pool.rows(&format!("SHOW INDEX FROM {table}"))?, &columns);
        let partitions = pool.rows(&format!(
            "SELECT PARTITION_NAME, SUM(TABLE_ROWS) FROM information_schema.PARTITIONS \
             WHERE TABLE_SCHEMA = {} AND TABLE_NAME = {} \
             GROUP BY PARTITION_NAME ORDER BY MIN(PARTITION_ORDINAL_POSITION)",
            sql::text(address.database.as_bytes()),
            sql::text(address.table.as_bytes()),
        ))?;
        let partition = |row: &Cells| {
            (Some(text(row, 0)).filter(|name| !name.is_empty()), text(row, 1).parse().unwrap_or(0))
        };
        let mut catalog =
            Self { table, columns, key, bounding, partitions: partitions.iter().map(partition).collect() };
        if pool.sessions().is_tidb && catalog.has_row_id(pool)? {
            (catalog.key, catalog.bounding) = (vec![ServerColumn::row_id()], 1);
        }
        Ok(catalog)
    }

    /// Whether TiDB stores the rows by `_tidb_rowid`. If so, reading them in the order of another key costs a
    /// lookup for each row.
    fn has_row_id(&self, pool: &ConnectionPool) -> Result<bool, SourceError> {
        if self.create_table(pool)?.contains("/*T![clustered_index] CLUSTERED */") {
            return Ok(false);
        }
        // Try the column, because a view has no row id, and releases before 5.0 do not say whether a key is
        // clustered.
        Ok(pool.rows(&format!("SELECT MIN(`_tidb_rowid`) FROM {}", self.table)).is_ok())
    }

    pub(super) fn create_table(&self, pool: &ConnectionPool) -> Result<String, SourceError> {
        let rows = pool.rows(&format!("SHOW CREATE TABLE {}", self.table))?;
        Ok(with_collations(&rows.first().map(|row| text(row, 1)).unwrap_or_default(), &self.columns))
    }

    pub(super) fn column(&self, name: &str) -> Option<&ServerColumn> {
        self.columns.iter().find(|column| column.name.to_lowercase() == name.to_lowercase())
    }

    /// If the key is one integer, whether that is unsigned.
    pub(super) fn integer_key(&self) -> Option<bool> {
        match self.key[..] {
            [ServerColumn { family: Family::Integer { unsigned }, .. }] => Some(unsigned),
            _ => None,
        }
    }
}

/// Adds to `statement` the collation of each text column. MySQL omits a character set's default collation,
/// which is usually a `_ci` one, and our parser would then assume the `_bin` one, as TiDB does.
fn with_collations(statement: &str, columns: &[ServerColumn]) -> String {
    let (mut spelled_out, mut rest) = (String::new(), statement);
    for column in columns.iter().filter(|column| !column.collation.is_empty()) {
        let start = format!("\n  {} {}", sql::name(&column.name), column.sql_type);
        if let Some((before, after)) = rest.split_once(&start) {
            spelled_out += &format!("{before}{start} COLLATE {}", column.collation);
            rest = after;
        }
    }
    spelled_out + rest
}

/// The key and its number of bounding columns, from the rows of `SHOW INDEX`.
fn choose_key(parts: &[Cells], columns: &[ServerColumn]) -> (Vec<ServerColumn>, usize) {
    const NON_UNIQUE: usize = 1;
    const KEY_NAME: usize = 2;
    const COLUMN_NAME: usize = 4;
    const SUB_PART: usize = 7;
    let usable = |parts: &[Cells]| {
        let member = |part| {
            columns
                .iter()
                .find(|column| column.name == text(part, COLUMN_NAME) && !column.is_nullable)
                .cloned()
        };
        let key: Vec<ServerColumn> = parts.iter().map(member).collect::<Option<_>>()?;
        let can_bound = |(column, part): &(&ServerColumn, &Cells)| {
            !matches!(column.family, Family::Float | Family::Bit | Family::Other)
                && text(part, SUB_PART).is_empty()
        };
        let bounding = key.iter().zip(parts).take_while(can_bound).count();
        Some((key, bounding))
    };
    let indexes = parts.chunk_by(|left, right| text(left, KEY_NAME) == text(right, KEY_NAME));
    let mut unique: Vec<_> = indexes.filter(|parts| text(&parts[0], NON_UNIQUE) == "0").collect();
    unique.sort_by_key(|parts| text(&parts[0], KEY_NAME) != "PRIMARY");
    unique.into_iter().find_map(usable).unwrap_or_default()
}

/// A cell as text, which is empty for NULL.
pub(super) fn text(row: &Cells, index: usize) -> String {
    String::from_utf8_lossy(row.get(index).and_then(Option::as_deref).unwrap_or_default()).into_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_default_collation_that_the_server_leaves_out_is_kept() {
        let statement = "CREATE TABLE `t` (\n  `a` int,\n  `b` varchar(9) NOT NULL,\n  \
                         `c` enum('x') CHARACTER SET utf8,\n  `d` text COLLATE utf8mb4_bin\n) CHARSET=utf8mb4";
        let reported = [
            ["a", "int", ""],
            ["b", "varchar(9)", "utf8mb4_general_ci"],
            ["c", "enum('x')", "utf8_general_ci"],
            ["d", "text", "utf8mb4_bin"],
        ];
        let columns = reported.map(|[name, sql_type, collation]| ServerColumn {
            name: name.into(),
            family: Family::of(sql_type),
            sql_type: sql_type.into(),
            collation: collation.into(),
            is_nullable: true,
        });
        let schema = sql_front::parse_table(&with_collations(statement, &columns), "t").unwrap();
        for (column, [.., collation]) in schema.columns().iter().zip(reported) {
            assert!(column.sql_type().to_string().ends_with(collation), "{}", column.sql_type());
        }
    }
}
