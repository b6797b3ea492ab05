//! One table's statements to its schema.
//!
//! A column depends on text that follows it: the table's collation, and the names of later columns.
//! So the definitions are first only located, and read once those are known.

mod column;
mod key;
mod partition;

use std::collections::HashSet;

use datum::{Column, TableSchema};
pub(crate) use key::column_part;

use self::key::Key;
use crate::cursor::Cursor;
use crate::error::Result;
use crate::scope::Scope;
use crate::script::{Addition, TableText};
use crate::types::TextOptions;

pub(crate) fn build(text: &TableText<'_>) -> Result<TableSchema> {
    read(text).map_err(|error| error.in_table(&text.name))
}

fn read(text: &TableText<'_>) -> Result<TableSchema> {
    let mut cursor = text.body;
    let start = cursor.peek();
    if start.is_any("LIKE AS SELECT") || cursor.at("( LIKE") {
        return Err(
            start.error("a copy of a table or query has no column list; use what SHOW CREATE TABLE prints")
        );
    }
    let definitions = cursor.parenthesized_list(locate)?;
    let text_options = table_options(&mut cursor)?.or(text.text_options);
    let (key_texts, column_texts): (Vec<_>, Vec<_>) = definitions.into_iter().partition(key::starts_key);
    let names = column_texts.iter().map(|&(mut definition)| definition.name()).collect::<Result<_>>()?;
    let scope = Scope { table: &text.name, columns: names, ansi_quotes: text.ansi_quotes };

    let mut keys = Vec::new();
    for mut definition in key_texts {
        keys.extend(key::parse(&mut definition, &scope)?);
    }
    for addition in &text.additions {
        read_addition(*addition, &scope, &mut keys)?;
    }
    let (mut columns, mut seen) = (Vec::new(), HashSet::new());
    for (offset, mut definition) in column_texts.into_iter().enumerate() {
        let name = scope.columns[offset];
        if !seen.insert(name.to_lowercase()) {
            return Err(definition.peek().error("another column has this name").in_column(name));
        }
        let column = column::parse(&mut definition, offset, &scope, text_options, &mut keys);
        columns.push(column.map_err(|error| error.in_column(name))?);
    }

    let mut schema = assemble(text, columns, keys)?;
    let clause = cursor.peek();
    if cursor.eat("PARTITION BY") {
        let partitioning = partition::parse(&mut cursor, &scope, &schema)?;
        schema = schema.with_partitioning(partitioning).map_err(|error| clause.error(error))?;
    }
    Ok(schema)
}

fn assemble(text: &TableText<'_>, columns: Vec<Column>, mut keys: Vec<Key<'_>>) -> Result<TableSchema> {
    let mut schema = TableSchema::new(&text.name, columns).map_err(|error| text.body.peek().error(error))?;
    if let Some(database) = text.database {
        schema = schema.with_database(database);
    }
    keys.sort_by_key(Key::position);
    let taken: Vec<_> = keys.iter().filter_map(|key| key.name).collect();
    keys.into_iter().try_fold(schema, |schema, key| key.add_to(schema, &taken))
}

/// Skips one item of a list, and returns where it starts.
fn locate<'a>(cursor: &mut Cursor<'a>) -> Result<Cursor<'a>> {
    let start = *cursor;
    cursor.skip_item()?;
    Ok(start)
}

/// Reads up to `PARTITION BY` or the end. Options about storage are skipped.
fn table_options<'a>(cursor: &mut Cursor<'a>) -> Result<TextOptions<'a>> {
    let mut options = TextOptions::default();
    while !cursor.at_statement_end() && !cursor.at("PARTITION BY") {
        if cursor.at(")") {
            return Err(cursor.unexpected("a table option"));
        } else if !options.eat(cursor)? {
            cursor.skip()?;
        }
    }
    Ok(options)
}

fn read_addition<'a>(addition: Addition<'a>, scope: &Scope<'_>, keys: &mut Vec<Key<'a>>) -> Result<()> {
    match addition {
        Addition::CreateIndex { name, unique, mut parts } => {
            keys.push(key::create_index(&mut parts, name, unique, scope)?)
        }
        Addition::AlterTable { mut changes } => {
            for mut change in changes.list(locate)? {
                if change.eat("ADD") && key::starts_key(&change) {
                    keys.extend(key::parse(&mut change, scope)?);
                }
            }
        }
    }
    Ok(())
}
