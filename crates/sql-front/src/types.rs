//! Column types, `CAST` targets, and the character sets and collations that go with them.

use datum::{Collation, IntWidth, SqlType, StringKind};

use crate::cursor::Cursor;
use crate::error::Result;
use crate::literal;
use crate::token::Token;

/// The `CHARACTER SET` and `COLLATE` clauses of a database, a table or a column.
///
/// They are looked up only when a column uses them, so an unsupported default does no harm by itself.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct TextOptions<'a> {
    charset: Option<&'a Token>,
    collation: Option<&'a Token>,
    /// The `BINARY` attribute: the `_bin` collation of whichever character set applies.
    pub binary: bool,
    /// Whether a character set alone means MySQL's default collation rather than TiDB's.
    pub follows_mysql: bool,
}

impl<'a> TextOptions<'a> {
    /// Consumes one clause if it comes next.
    pub(crate) fn eat(&mut self, cursor: &mut Cursor<'a>) -> Result<bool> {
        if cursor.eat("CHARSET") || cursor.eat("CHARACTER SET") || cursor.eat("CHAR SET") {
            self.charset = Some(cursor.setting()?);
        } else if cursor.eat("COLLATE") {
            self.collation = Some(cursor.setting()?);
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    /// These options, or those of the enclosing table or database if there are none.
    pub(crate) fn or(self, outer: Self) -> Self {
        if self.charset.is_some() || self.collation.is_some() {
            Self { follows_mysql: outer.follows_mysql, ..self }
        } else {
            Self { binary: self.binary, ..outer }
        }
    }

    /// The collation. Without a `COLLATE` it is TiDB's default: the binary one, except for Chinese.
    pub(crate) fn resolve(self) -> Result<Collation> {
        let (token, charset) = match (self.collation, self.charset) {
            (Some(name), _) if !self.binary => return collation(name),
            (Some(name), _) => (name, name.text.split('_').next().unwrap_or_default()),
            (None, Some(name)) => (name, name.text.as_str()),
            (None, None) => return Ok(Collation::Utf8mb4Bin),
        };
        // MySQL 8 always prints the collation of utf8mb4, so a missing one means the default of older
        // releases and of MariaDB.
        if self.follows_mysql
            && self.lacks_collation()
            && let Ok(default) = Collation::from_name(&format!("{charset}_general_ci"))
        {
            return Ok(default);
        } else if charset.eq_ignore_ascii_case("binary") {
            return Ok(Collation::Binary);
        }
        let is_chinese = ["gbk", "gb18030"].iter().any(|name| charset.eq_ignore_ascii_case(name));
        Collation::from_name(&format!(
            "{charset}_{}",
            if is_chinese && !self.binary { "chinese_ci" } else { "bin" }
        ))
        .map_err(|_| token.error(format!("the character set {charset:?} is not supported")))
    }

    pub(crate) fn has_charset(self) -> bool {
        self.charset.is_some()
    }

    /// Whether the collation is a default, which depends on the server.
    pub(crate) fn lacks_collation(self) -> bool {
        self.collation.is_none() && !self.binary
    }

    pub(crate) fn of_charset(charset: &'a Token) -> Self {
        Self { charset: Some(charset), ..Self::default() }
    }

    /// Gives a type from [`column_type`] its collation.
    pub(crate) fn apply(self, sql_type: &mut SqlType) -> Result<()> {
        if let SqlType::String { collation, .. }
        | SqlType::Enum { collation, .. }
        | SqlType::Set { collation, .. } = sql_type
            && *collation != Collation::Binary
        {
            *collation = self.resolve()?;
        }
        Ok(())
    }
}

pub(crate) fn collation(name: &Token) -> Result<Collation> {
    Collation::from_name(&name.text).map_err(|error| name.error(error))
}

/// A column's type. Text gets `utf8mb4_bin`, since its collation may be declared much later.
pub(crate) fn column_type(cursor: &mut Cursor<'_>) -> Result<SqlType> {
    cursor.eat("NATIONAL");
    if !cursor.peek().is_name() {
        return Err(cursor.unexpected("a type"));
    }
    let token = cursor.advance();
    let name = token.text.to_ascii_uppercase();
    let is_bytes = name.ends_with("BINARY") || name.ends_with("BLOB");
    let collation = if is_bytes { Collation::Binary } else { Collation::Utf8mb4Bin };
    let string = |kind| SqlType::String { kind, collation };
    let sql_type = match name.as_str() {
        "TINYINT" | "INT1" | "BOOL" | "BOOLEAN" => integer(cursor, IntWidth::Tiny)?,
        "SMALLINT" | "INT2" => integer(cursor, IntWidth::Small)?,
        "MEDIUMINT" | "INT3" => integer(cursor, IntWidth::Medium)?,
        "INT" | "INTEGER" | "INT4" => integer(cursor, IntWidth::Int)?,
        "BIGINT" | "INT8" => integer(cursor, IntWidth::Big)?,
        "SERIAL" => SqlType::BIGINT_UNSIGNED,
        "DECIMAL" | "NUMERIC" | "DEC" | "FIXED" => {
            let (precision, scale) = digits(cursor)?.unwrap_or((10, None));
            SqlType::Decimal { precision, scale: scale.unwrap_or(0) }
        }
        // FLOAT(p) counts bits of mantissa, FLOAT(m, d) decimal digits.
        "FLOAT" | "FLOAT4" => match digits(cursor)? {
            Some((25.., None)) => SqlType::Double,
            _ => SqlType::Float,
        },
        "DOUBLE" | "REAL" | "FLOAT8" => {
            cursor.eat("PRECISION");
            digits(cursor).map(|_| SqlType::Double)?
        }
        "BIT" => SqlType::Bit { bits: cursor.length()?.unwrap_or(1) },
        "DATE" => SqlType::Date,
        "DATETIME" => SqlType::DateTime { fsp: cursor.length()?.unwrap_or(0) },
        "TIMESTAMP" => SqlType::Timestamp { fsp: cursor.length()?.unwrap_or(0) },
        "TIME" => SqlType::Time { fsp: cursor.length()?.unwrap_or(0) },
        "YEAR" => cursor.length::<u8>().map(|_| SqlType::Year)?,
        "CHAR" | "CHARACTER" | "NCHAR" | "BINARY" if !cursor.eat("VARYING") => {
            string(StringKind::Char(cursor.length()?.unwrap_or(1)))
        }
        "CHAR" | "CHARACTER" | "NCHAR" | "VARCHAR" | "NVARCHAR" | "VARBINARY" => {
            string(StringKind::VarChar(cursor.parenthesized(Cursor::integer)?))
        }
        "TINYTEXT" | "TINYBLOB" => string(StringKind::TinyText),
        "TEXT" | "BLOB" => string(
            match cursor.length::<u64>()?.map(|length| length.saturating_mul(if is_bytes { 1 } else { 4 })) {
                Some(1..=0xFF) => StringKind::TinyText,
                None | Some(..=0xFFFF) => StringKind::Text,
                Some(..=0xFF_FFFF) => StringKind::MediumText,
                Some(_) => StringKind::LongText,
            },
        ),
        "MEDIUMTEXT" | "MEDIUMBLOB" => string(StringKind::MediumText),
        "LONGTEXT" | "LONGBLOB" => string(StringKind::LongText),
        "ENUM" => SqlType::Enum { members: cursor.parenthesized_list(literal::string)?.into(), collation },
        "SET" => SqlType::Set { members: cursor.parenthesized_list(literal::string)?.into(), collation },
        "JSON" => SqlType::Json,
        "VECTOR" => SqlType::Vector { dimensions: cursor.length()? },
        _ => return Err(token.error(format!("the type {:?} is not supported", token.text))),
    };
    while cursor.eat_any("SIGNED UNSIGNED ZEROFILL") {}
    sql_type.validate().map_err(|error| token.error(error))?;
    Ok(sql_type)
}

/// The type after `AS` in a `CAST`.
pub(crate) fn cast_type(cursor: &mut Cursor<'_>) -> Result<SqlType> {
    let first = cursor.peek();
    if cursor.eat_any("SIGNED UNSIGNED") {
        cursor.eat_any("INT INTEGER");
        return Ok(if first.is("SIGNED") { SqlType::BIGINT } else { SqlType::BIGINT_UNSIGNED });
    }
    let mut sql_type = if cursor.eat_any("CHAR NCHAR BINARY") {
        let collation = if first.is("BINARY") { Collation::Binary } else { Collation::Utf8mb4Bin };
        SqlType::String {
            kind: cursor.length()?.map_or(StringKind::LongText, StringKind::VarChar),
            collation,
        }
    } else {
        column_type(cursor)?
    };
    let mut options = TextOptions::default();
    while options.eat(cursor)? {}
    options.apply(&mut sql_type)?;
    Ok(sql_type)
}

fn integer(cursor: &mut Cursor<'_>, width: IntWidth) -> Result<SqlType> {
    cursor.length::<u8>()?;
    cursor.eat("SIGNED");
    Ok(SqlType::Int { width, unsigned: cursor.eat_any("UNSIGNED ZEROFILL") })
}

/// `(m)` or `(m, d)`, if present.
fn digits(cursor: &mut Cursor<'_>) -> Result<Option<(u8, Option<u8>)>> {
    let pair = |cursor: &mut Cursor<'_>| {
        Ok((cursor.integer()?, cursor.eat(",").then(|| cursor.integer()).transpose()?))
    };
    cursor.at("(").then(|| cursor.parenthesized(pair)).transpose()
}
