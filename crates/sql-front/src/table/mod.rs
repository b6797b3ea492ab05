//! One table's statements to its schema.
//!
//! A column depends on text that follows it: the table's collation, and the names of later columns.
//! So the definitions are first only located, and read once those are known.

mod column;
mod key;
mod leniency;
mod partition;

use std::collections::{BTreeMap, HashSet};

use datum::TableSchema;
pub(crate) use key::column_part;

use self::column::Declared;
use self::key::Key;
use self::leniency::Leniency;
use crate::cursor::Cursor;
use crate::error::Result;
use crate::scope::Scope;
use crate::script::{Addition, TableText};
use crate::types::TextOptions;

pub(crate) fn build(text: &TableText<'_>) -> Result<TableSchema> {
    read(text, &mut Leniency::Strict).map_err(|error| error.in_table(&text.name))
}

/// Like [`build`], but what cannot be handled is left out, and becomes a warning of the schema.
pub(crate) fn build_leniently(text: &TableText<'_>) -> Result<TableSchema> {
    let mut leniency = Leniency::Lenient(Vec::new());
    let schema = read(text, &mut leniency).map_err(|error| error.in_table(&text.name))?;
    if schema.columns().iter().all(|column| column.why_left_out().is_some()) {
        return build(text);
    }
    let Leniency::Lenient(warnings) = leniency else { return Ok(schema) };
    Ok(warnings.into_iter().fold(schema, TableSchema::with_warning))
}

fn read(text: &TableText<'_>, leniency: &mut Leniency) -> Result<TableSchema> {
    let mut cursor = text.body;
    let start = cursor.peek();
    if start.is_any("LIKE AS SELECT") || cursor.at("( LIKE") {
        return Err(
            start.error("a copy of a table or query has no column list; use what SHOW CREATE TABLE prints")
        );
    }
    let definitions = cursor.parenthesized_list(locate)?;
    let (own_options, has_engine) = table_options(&mut cursor)?;
    let mut text_options = own_options.or(text.text_options);
    // TiDB names every collation that it prints. MySQL and MariaDB leave out the default of a character set.
    let is_tidbs = cursor.since(text.body).iter().any(|token| token.is_any("CLUSTERED NONCLUSTERED"));
    text_options.follows_mysql =
        leniency.is_lenient() && has_engine && own_options.has_charset() && !is_tidbs;
    let (key_texts, column_texts): (Vec<_>, Vec<_>) = definitions.into_iter().partition(key::starts_key);
    let names = column_texts.iter().map(|&(mut definition)| definition.name()).collect::<Result<_>>()?;
    let scope = Scope { table: &text.name, columns: names, ansi_quotes: text.ansi_quotes };

    let mut keys = Vec::new();
    for definition in key_texts {
        keys.extend(read_key(definition, &scope, leniency)?);
    }
    for addition in &text.additions {
        read_addition(*addition, &scope, &mut keys, leniency)?;
    }
    let (mut declared, mut seen) = (Vec::new(), HashSet::new());
    for (offset, definition) in column_texts.into_iter().enumerate() {
        let name = scope.columns[offset];
        if !seen.insert(name.to_lowercase()) {
            return Err(definition.peek().error("another column has this name").in_column(name));
        }
        let column = column::parse(definition, offset, &scope, text_options, &mut keys, leniency);
        declared.push(column.map_err(|error| error.in_column(name))?);
    }
    warn_of_assumed_collations(&declared, has_engine, leniency);

    let schema = assemble(text, declared, keys, leniency)?;
    if cursor.eat("PARTITION BY") { with_partitioning(schema, cursor, &scope, leniency) } else { Ok(schema) }
}

/// Warns of collations that had to be assumed. A definition that names neither a character set nor an engine
/// was written by hand, and gets no warning.
fn warn_of_assumed_collations(declared: &[Declared], has_engine: bool, leniency: &mut Leniency) {
    const NAMES_SHOWN: usize = 8;
    let mut assumed: BTreeMap<&str, Vec<String>> = BTreeMap::new();
    for Declared { column, .. } in
        declared.iter().filter(|it| it.lacks_collation && (has_engine || it.has_charset))
    {
        if let Some(collation) = column.sql_type().collation().filter(|it| *it != datum::Collation::Binary) {
            assumed.entry(collation.name()).or_default().push(format!("{:?}", column.name()));
        }
    }
    for (collation, names) in assumed {
        let more = if names.len() > NAMES_SHOWN { ", …" } else { "" };
        leniency.warn(format!(
            "The definition names no collation for {}{more}, so {collation} is assumed. The default differs between \
             TiDB and MySQL; a COLLATE clause settles it.",
            names[..names.len().min(NAMES_SHOWN)].join(", ")
        ));
    }
}

fn assemble(
    text: &TableText<'_>,
    declared: Vec<Declared>,
    mut keys: Vec<Key<'_>>,
    leniency: &mut Leniency,
) -> Result<TableSchema> {
    let columns = column::with_expressions(declared, leniency);
    let mut schema = TableSchema::new(&text.name, columns).map_err(|error| text.body.peek().error(error))?;
    if let Some(database) = text.database {
        schema = schema.with_database(database);
    }
    keys.sort_by_key(Key::position);
    let taken: Vec<_> = keys.iter().filter_map(|key| key.name).collect();
    for key in keys {
        let name = key.final_name(&schema, &taken);
        match leniency.reason(key.add_to(schema.clone(), name.clone()))? {
            Ok(with_key) => schema = with_key,
            Err(reason) => {
                let reason = reason.strip_prefix(&format!("index {name:?}: ")).unwrap_or(&reason);
                leniency.warn(format!("Index {name:?} is left out: {reason}."));
            }
        }
    }
    Ok(schema)
}

/// Adds the partitioning. If its rule is unsupported, the partitions' names are kept, which is enough for a
/// source that is already divided into them.
fn with_partitioning(
    schema: TableSchema,
    clause: Cursor<'_>,
    scope: &Scope<'_>,
    leniency: &mut Leniency,
) -> Result<TableSchema> {
    let attach = |partitioning| {
        schema.clone().with_partitioning(partitioning).map_err(|error| clause.peek().error(error))
    };
    let reason = match leniency.reason(partition::parse(clause, scope, &schema, None).and_then(attach))? {
        Ok(partitioned) => return Ok(partitioned),
        Err(reason) => reason,
    };
    let form = Some(format!("a rule that cannot be used ({reason})"));
    let by_name = partition::parse(clause, scope, &schema, form).and_then(attach);
    Ok(by_name.unwrap_or_else(|_| {
        leniency.warn(format!(
            "The partitioning is left out, so only the whole table gets statistics: {reason}."
        ));
        schema
    }))
}

/// Skips one item of a list, and returns where it starts.
fn locate<'a>(cursor: &mut Cursor<'a>) -> Result<Cursor<'a>> {
    let start = *cursor;
    cursor.skip_item()?;
    Ok(start)
}

/// Reads up to `PARTITION BY` or the end, and says whether an engine is named. Options about storage are skipped.
fn table_options<'a>(cursor: &mut Cursor<'a>) -> Result<(TextOptions<'a>, bool)> {
    let (mut options, mut has_engine) = (TextOptions::default(), false);
    while !cursor.at_statement_end() && !cursor.at("PARTITION BY") {
        has_engine |= cursor.at("ENGINE");
        if cursor.at(")") {
            return Err(cursor.unexpected("a table option"));
        } else if !options.eat(cursor)? {
            cursor.skip()?;
        }
    }
    Ok((options, has_engine))
}

fn read_key<'a>(
    definition: Cursor<'a>,
    scope: &Scope<'_>,
    leniency: &mut Leniency,
) -> Result<Option<Key<'a>>> {
    let key = key::parse(&mut { definition }, scope);
    Ok(leniency.or_leave_out(key, || key::describe(definition))?.flatten())
}

fn read_addition<'a>(
    addition: Addition<'a>,
    scope: &Scope<'_>,
    keys: &mut Vec<Key<'a>>,
    leniency: &mut Leniency,
) -> Result<()> {
    match addition {
        Addition::CreateIndex { name, unique, mut parts } => {
            let key = key::create_index(&mut parts, name, unique, scope);
            keys.extend(leniency.or_leave_out(key, || format!("Index {name:?}"))?);
        }
        Addition::AlterTable { mut changes } => {
            for mut change in changes.list(locate)? {
                if change.eat("ADD") && key::starts_key(&change) {
                    keys.extend(read_key(change, scope, leniency)?);
                }
            }
        }
    }
    Ok(())
}
