//! Primary keys and indexes. Constraints and indexes without an ordered key are skipped.

use datum::{Index, IndexPart, TableSchema, same_name};

use crate::cursor::Cursor;
use crate::error::Result;
use crate::scope::Scope;
use crate::token::Token;
use crate::{expr, types};

pub(super) struct Key<'a> {
    pub start: &'a Token,
    pub name: Option<&'a str>,
    pub kind: KeyKind,
    pub parts: Vec<IndexPart>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum KeyKind {
    Plain,
    Unique,
    Primary { clustered: bool },
}

impl Key<'_> {
    pub(super) fn position(&self) -> (u64, u64) {
        (self.start.line, self.start.character)
    }

    /// A key without a name is called after its first column, avoiding the names in `taken`.
    pub(super) fn final_name(&self, schema: &TableSchema, taken: &[&str]) -> String {
        match self.kind {
            KeyKind::Primary { .. } => "PRIMARY".to_owned(),
            _ => self.name.map_or_else(|| self.free_name(schema, taken), str::to_owned),
        }
    }

    pub(super) fn add_to(self, schema: TableSchema, name: String) -> Result<TableSchema> {
        match self.kind {
            KeyKind::Plain => schema.with_index(Index::new(name, self.parts)),
            KeyKind::Unique => schema.with_index(Index::new(name, self.parts).unique()),
            KeyKind::Primary { clustered } => schema.with_primary_key(self.parts, clustered),
        }
        .map_err(|error| self.start.error(error))
    }

    fn free_name(&self, schema: &TableSchema, taken: &[&str]) -> String {
        let first = self.parts.first().and_then(|part| schema.columns().get(part.column()));
        let stem = first.map_or("expression_index", |column| column.name());
        let (mut name, mut number) = (stem.to_owned(), 1);
        while schema.index_offset(&name).is_some()
            || taken.iter().chain(&["PRIMARY"]).any(|other| same_name(other, &name))
        {
            number += 1;
            name = format!("{stem}_{number}");
        }
        name
    }
}

/// Whether a definition in a table's list is something other than a column.
pub(super) fn starts_key(cursor: &Cursor<'_>) -> bool {
    // VECTOR, COLUMNAR, CLUSTERING and PERIOD are not reserved, so they can also be columns.
    cursor.peek().is_any("PRIMARY UNIQUE KEY INDEX CONSTRAINT FOREIGN CHECK FULLTEXT SPATIAL")
        || cursor.peek().is_any("VECTOR COLUMNAR CLUSTERING") && cursor.peek_at(1).is_any("KEY INDEX")
        || cursor.at("PERIOD FOR")
}

/// What to call the key that is defined here, if it cannot be read.
pub(super) fn describe(mut cursor: Cursor<'_>) -> String {
    let line = cursor.peek().line;
    while cursor.eat_any("CONSTRAINT UNIQUE KEY INDEX") {}
    match cursor.name() {
        Ok(name) => format!("Index {name:?}"),
        Err(_) => format!("The index in line {line}"),
    }
}

pub(super) fn parse<'a>(cursor: &mut Cursor<'a>, scope: &Scope<'_>) -> Result<Option<Key<'a>>> {
    let start = cursor.peek();
    let mut name = None;
    if cursor.eat("CONSTRAINT") && !cursor.peek().is_any("PRIMARY UNIQUE FOREIGN CHECK") {
        name = Some(cursor.name()?);
    }
    let mut kind = if cursor.eat("PRIMARY KEY") {
        KeyKind::Primary { clustered: true }
    } else if cursor.eat("UNIQUE") {
        cursor.eat_any("KEY INDEX");
        KeyKind::Unique
    } else if cursor.eat_any("KEY INDEX") || cursor.eat("CLUSTERING KEY") {
        KeyKind::Plain
    } else if cursor.at("PRIMARY") {
        return Err(start.error("expected KEY after PRIMARY"));
    } else {
        return Ok(None);
    };
    cursor.eat("IF NOT EXISTS");
    if !cursor.peek().is_any("( USING") {
        name = Some(cursor.name()?);
    }
    if cursor.eat("USING") {
        cursor.advance();
    }
    let parts = cursor.parenthesized_list(|cursor| part(cursor, scope))?;
    while !cursor.at_item_end() {
        if let KeyKind::Primary { clustered } = &mut kind {
            *clustered &= !cursor.at("NONCLUSTERED");
        }
        if cursor.at("WHERE") {
            return Err(cursor.peek().error("partial indexes are not supported"));
        } else if cursor.peek().is_any("KEY INDEX") {
            return Err(cursor.unexpected("an index option or a comma"));
        }
        cursor.skip()?;
    }
    Ok(Some(Key { start, name, kind, parts }))
}

/// What follows the table's name in `CREATE INDEX`.
pub(super) fn create_index<'a>(
    cursor: &mut Cursor<'a>,
    name: &'a str,
    unique: bool,
    scope: &Scope<'_>,
) -> Result<Key<'a>> {
    let start = cursor.peek();
    let parts = cursor.parenthesized_list(|cursor| part(cursor, scope))?;
    Ok(Key { start, name: Some(name), kind: if unique { KeyKind::Unique } else { KeyKind::Plain }, parts })
}

/// `column[(prefix)] [ASC | DESC]`. The direction does not affect statistics.
pub(crate) fn column_part(cursor: &mut Cursor<'_>, scope: &Scope<'_>) -> Result<IndexPart> {
    let name = cursor.peek();
    cursor.name()?;
    let whole = IndexPart::new(scope.resolve(name)?);
    let prefix = cursor.length()?;
    cursor.eat_any("ASC DESC");
    Ok(prefix.into_iter().fold(whole, IndexPart::with_prefix))
}

fn part(cursor: &mut Cursor<'_>, scope: &Scope<'_>) -> Result<IndexPart> {
    if cursor.peek_at(1).is("WITHOUT") {
        return Err(cursor.peek().error("a period in a key is not supported"));
    } else if !cursor.at("(") {
        return column_part(cursor, scope);
    }
    let part = match array_part(cursor, scope) {
        Some(part) => part,
        None => IndexPart::expression(cursor.parenthesized(|cursor| expr::parse(cursor, scope))?),
    };
    cursor.eat_any("ASC DESC");
    Ok(part)
}

/// Consumes `(CAST(json AS type ARRAY))` if that comes next. Faults are left for the general case to report.
fn array_part(cursor: &mut Cursor<'_>, scope: &Scope<'_>) -> Option<IndexPart> {
    let mut ahead = *cursor;
    ahead.expect("( CAST (").ok()?;
    let json = expr::parse(&mut ahead, scope).ok()?;
    ahead.expect("AS").ok()?;
    let element = types::cast_type(&mut ahead).ok()?;
    ahead.expect("ARRAY ) )").ok()?;
    *cursor = ahead;
    Some(IndexPart::array(json, element))
}
