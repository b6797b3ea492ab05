//! A column's definition: its type and attributes.

use datum::{Collation, Column, Expr, IndexPart, SqlType, StringKind, TableSchema, Value};

use super::key::{Key, KeyKind};
use super::leniency::Leniency;
use crate::cursor::Cursor;
use crate::error::Result;
use crate::scope::Scope;
use crate::types::{self, TextOptions};
use crate::{expr, literal};

/// The type that stands in for one that is not supported.
const UNKNOWN_TYPE: SqlType = SqlType::String { kind: StringKind::LongText, collation: Collation::Binary };

/// A column whose expression is yet to be checked against the other columns.
pub(super) struct Declared {
    pub column: Column,
    /// The expression, and whether its value is stored.
    generated: Option<(Expr, bool)>,
    pub has_charset: bool,
    pub lacks_collation: bool,
}

/// Reads the column at `offset`, and appends the keys that it declares to `keys`.
pub(super) fn parse<'a>(
    mut cursor: Cursor<'a>,
    offset: usize,
    scope: &Scope<'_>,
    table_options: TextOptions<'a>,
    keys: &mut Vec<Key<'a>>,
    leniency: &mut Leniency,
) -> Result<Declared> {
    let start = cursor.peek();
    let name = cursor.name()?;
    let (definition, is_serial) = (cursor, cursor.at("SERIAL"));
    let mut sql_type = match leniency.reason(types::column_type(&mut cursor))? {
        Ok(sql_type) => sql_type,
        Err(reason) => return left_out(name, definition, reason),
    };
    let mut attributes = Attributes { not_null: is_serial, unique: is_serial, ..Attributes::default() };
    while !cursor.at_item_end() {
        let (mut attribute, outcome) = (cursor, attributes.read_one(&mut cursor));
        // If a name and a type follow, they are the next column and a comma is missing. That is an error even
        // when lenient.
        if outcome.is_err() && attribute.name().is_ok() && types::column_type(&mut attribute).is_ok() {
            outcome?;
        } else if let Err(reason) = leniency.reason(outcome)? {
            return left_out(name, definition, reason);
        }
    }

    let kinds = [attributes.primary, attributes.unique.then_some(KeyKind::Unique)];
    keys.extend(kinds.into_iter().flatten().map(|kind| Key {
        start,
        name: None,
        kind,
        parts: vec![IndexPart::new(offset)],
    }));
    // MariaDB prints a JSON column as LONGTEXT with a check. Unlike JSON, that can be indexed as text.
    let is_indexed = || keys.iter().flat_map(|key| &key.parts).any(|part| part.column() == offset);
    if attributes.json_checked
        && matches!(sql_type, SqlType::String { kind: StringKind::LongText, .. })
        && !is_indexed()
    {
        sql_type = SqlType::Json;
    }
    let options = attributes.text_options.or(table_options);
    if let Err(reason) = leniency.reason(options.apply(&mut sql_type))? {
        return left_out(name, definition, reason);
    }

    let generated = match attributes.generated.map(|mut text| text.parenthesized(|it| expr::parse(it, scope)))
    {
        // A stored column's values are in the rows, so it is usable even if we cannot compute its expression.
        Some(Err(_)) if attributes.stored => None,
        parsed => match leniency.reason(parsed.transpose())? {
            Ok(expression) => expression.map(|expression| (expression, attributes.stored)),
            Err(reason) => return left_out(name, definition, reason),
        },
    };
    let column = attributes.column(name, sql_type, generated.is_some(), leniency)?;
    Ok(Declared {
        column,
        generated,
        has_charset: options.has_charset(),
        lacks_collation: options.lacks_collation(),
    })
}

/// A stand-in for a column whose `definition` cannot be used.
fn left_out(name: &str, mut definition: Cursor<'_>, reason: String) -> Result<Declared> {
    let mut column = Column::new(name, UNKNOWN_TYPE);
    while !definition.at_item_end() {
        if definition.peek().is_any("AS INVISIBLE") {
            column = column.optional();
        }
        definition.skip()?;
    }
    Ok(Declared {
        column: column.left_out(reason),
        generated: None,
        has_charset: false,
        lacks_collation: false,
    })
}

/// The columns with their expressions. When lenient, a virtual column that cannot be computed is left out,
/// and a stored one is read from the rows.
pub(super) fn with_expressions(declared: Vec<Declared>, leniency: &Leniency) -> Vec<Column> {
    let (mut columns, generated): (Vec<_>, Vec<_>) =
        declared.into_iter().map(|it| (it.column, it.generated)).unzip();
    for (offset, generated) in generated.into_iter().enumerate() {
        let Some((expression, is_stored)) = generated else { continue };
        let plain = columns[offset].clone();
        columns[offset] = plain.clone().generated(expression.clone(), is_stored);
        if leniency.is_lenient()
            && let Err(error) =
                TableSchema::new("", columns.clone()).and_then(|table| expression.bind(&table).map(drop))
        {
            columns[offset] =
                if is_stored { plain.optional() } else { plain.optional().left_out(error.to_string()) };
        }
    }
    columns
}

#[derive(Default)]
struct Attributes<'a> {
    text_options: TextOptions<'a>,
    not_null: bool,
    unique: bool,
    primary: Option<KeyKind>,
    default: Option<Cursor<'a>>,
    generated: Option<Cursor<'a>>,
    stored: bool,
    json_checked: bool,
    /// The column is invisible or filled in by the server, so exports may lack it.
    unexported: bool,
    /// This field and the next are set only by the schema text that a store keeps.
    optional: bool,
    left_out: Option<String>,
}

impl<'a> Attributes<'a> {
    fn read_one(&mut self, cursor: &mut Cursor<'a>) -> Result<()> {
        if cursor.eat("NOT NULL") {
            self.not_null = true;
        } else if cursor.eat("SERIAL DEFAULT VALUE") {
            (self.not_null, self.unique) = (true, true);
        } else if cursor.eat("DEFAULT") {
            self.default = Some(*cursor);
            skip_value(cursor)?;
        } else if cursor.eat("PRIMARY KEY") || cursor.eat("KEY") {
            cursor.eat("CLUSTERED");
            self.primary = Some(KeyKind::Primary { clustered: !cursor.eat("NONCLUSTERED") });
        } else if cursor.eat("UNIQUE") {
            cursor.eat("KEY");
            self.unique = true;
        } else if cursor.eat("BINARY") {
            self.text_options.binary = true;
        } else if cursor.eat("GENERATED ALWAYS AS") || cursor.eat("AS") {
            self.unexported = true;
            if !cursor.eat("ROW START") && !cursor.eat("ROW END") {
                self.generated = Some(*cursor);
                cursor.skip()?;
            }
        } else if cursor.eat_any("STORED PERSISTENT") {
            self.stored = true;
        } else if cursor.eat("INVISIBLE") {
            self.unexported = true;
        } else if cursor.eat("OPTIONAL") {
            self.optional = true;
        } else if cursor.eat("LEFT OUT") {
            self.left_out = Some(literal::string(cursor)?);
        } else if cursor.eat("CHECK") {
            self.json_checked |=
                cursor.at("( json_valid (") && cursor.peek_at(4).is(")") && cursor.peek_at(5).is(")");
            cursor.skip()?;
        } else if !self.text_options.eat(cursor)? {
            skip_attribute(cursor)?;
        }
        Ok(())
    }

    /// The column without its expression.
    fn column(
        &self,
        name: &str,
        sql_type: SqlType,
        has_expression: bool,
        leniency: &mut Leniency,
    ) -> Result<Column> {
        let default = self.default.map(|text| default_value(text, &sql_type)).transpose();
        let default = leniency.or_leave_out(default, || format!("The default of column {name:?}"))?;
        let mut column =
            Column::new(name, sql_type).with_default(default.flatten().flatten().unwrap_or(Value::Null));
        if self.optional || self.unexported && !has_expression && leniency.is_lenient() {
            column = column.optional();
        }
        Ok(match &self.left_out {
            Some(reason) => column.left_out(reason),
            None if self.not_null => column.not_null(),
            None => column,
        })
    }
}

/// Skips an attribute that does not affect statistics. An unknown one is an error, since it may be a missing
/// comma.
fn skip_attribute(cursor: &mut Cursor<'_>) -> Result<()> {
    const PHRASES: [&str; 6] = [
        "NOT ENFORCED",
        "NOT SECONDARY",
        "WITH SYSTEM VERSIONING",
        "WITHOUT SYSTEM VERSIONING",
        "ON DELETE",
        "NO ACTION",
    ];
    const WORDS: &str = "NULL AUTO_INCREMENT VIRTUAL VISIBLE ENFORCED GLOBAL LOCAL CASCADE RESTRICT";
    const SETTINGS: &str =
        "COMMENT COLUMN_FORMAT STORAGE SRID MATCH ENGINE_ATTRIBUTE SECONDARY_ENGINE_ATTRIBUTE";
    if cursor.eat_any(WORDS)
        || PHRASES.iter().any(|phrase| cursor.eat(phrase))
        || cursor.eat("SET NULL")
        || cursor.eat("SET DEFAULT")
    {
        Ok(())
    } else if cursor.eat_any(SETTINGS) {
        cursor.eat("=");
        skip_value(cursor)
    } else if cursor.eat("ON UPDATE") {
        if cursor.peek().is_any("SET NO") { Ok(()) } else { skip_value(cursor) }
    } else if cursor.eat("COMPRESSED") {
        if cursor.eat("=") { cursor.skip() } else { Ok(()) }
    } else if cursor.eat("CONSTRAINT") {
        if cursor.at("CHECK") { Ok(()) } else { cursor.skip() }
    } else if cursor.at("AUTO_RANDOM") || cursor.eat("REFERENCES") {
        skip_value(cursor)
    } else if cursor.peek().is_name() && cursor.peek_at(1).is("=") {
        // MariaDB's engines define attributes of their own.
        cursor.advance();
        cursor.advance();
        skip_value(cursor)
    } else {
        Err(cursor.unexpected("a column attribute or a comma"))
    }
}

/// Skips a constant, a parenthesized expression, or a dotted name with optional arguments.
fn skip_value(cursor: &mut Cursor<'_>) -> Result<()> {
    if cursor.at_item_end() {
        return Err(cursor.unexpected("a value"));
    } else if cursor.at("(") {
        return cursor.skip();
    } else if literal::parse(cursor)?.is_some() {
        return Ok(());
    }
    cursor.eat("NEXT VALUE FOR");
    cursor.name()?;
    while cursor.eat(".") {
        cursor.name()?;
    }
    if cursor.at("(") { cursor.skip() } else { Ok(()) }
}

/// The default, if it is a constant.
fn default_value(mut cursor: Cursor<'_>, sql_type: &SqlType) -> Result<Option<Value>> {
    let enclosed = cursor.eat("(");
    let start = cursor.peek();
    let Some(value) = literal::for_column(&mut cursor, sql_type)?.filter(|_| !enclosed || cursor.at(")"))
    else {
        return Ok(None);
    };
    let value = sql_type.coerce(&as_server_reads(value, sql_type));
    value.map(Some).map_err(|error| start.error(format!("bad default: {error}")))
}

/// A constant for a column of `sql_type`. A server takes dates and times in many spellings, such as `'20200101'`,
/// and prints them in a definition as they were written.
pub(super) fn as_server_reads(value: Value, sql_type: &SqlType) -> Value {
    use SqlType::{Date, DateTime, Time, Timestamp};
    if !matches!(sql_type, Date | DateTime { .. } | Timestamp { .. } | Time { .. })
        || sql_type.coerce(&value).is_ok()
    {
        return value;
    }
    let cast = Expr::Literal(value.clone()).cast(sql_type.clone()).constant();
    cast.ok().filter(|cast| !cast.is_null()).unwrap_or(value)
}
