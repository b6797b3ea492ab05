//! The `PARTITION BY` clause.

use datum::{Handle, IndexPart, PartitionKey, Partitioning, RangeBound, SqlType, TableSchema, Value};

use crate::cursor::Cursor;
use crate::error::Result;
use crate::scope::Scope;
use crate::{expr, literal};

enum Method {
    Range(PartitionKey),
    List(PartitionKey),
    Hash(PartitionKey),
    Key(Vec<usize>),
    Unroutable(String),
}

/// Parses what follows `PARTITION BY`. If `unroutable` is given, the rule cannot be used and only the
/// partitions' names are read.
pub(super) fn parse(
    mut clause: Cursor<'_>,
    scope: &Scope<'_>,
    schema: &TableSchema,
    unroutable: Option<String>,
) -> Result<Partitioning> {
    let (start, cursor) = (clause.peek(), &mut clause);
    let method =
        unroutable.map_or_else(|| method(cursor, scope, schema), |form| Ok(Method::Unroutable(form)))?;
    if start.is("RANGE") && cursor.at("INTERVAL") {
        return Err(cursor
            .peek()
            .error("INTERVAL partitions have no names yet; use what SHOW CREATE TABLE prints"));
    }
    let mut count = None;
    while !cursor.at("( PARTITION") && !cursor.at_statement_end() {
        if cursor.eat("PARTITIONS") {
            count = Some(cursor.integer::<usize>()?);
        } else {
            // This passes over subpartitions, which divide a partition without moving any row out of it.
            cursor.skip()?;
        }
    }
    let definitions = if cursor.at("(") { cursor.parenthesized_list(definition)? } else { Vec::new() };
    let names = match (count, definitions.len()) {
        (Some(count), _) if !(1..=Partitioning::MAX_PARTITIONS).contains(&count) => {
            return Err(start.error(format!(
                "a table can have 1 to {} partitions, not {count}",
                Partitioning::MAX_PARTITIONS
            )));
        }
        (_, 0) if start.is_any("RANGE LIST") => return Err(cursor.unexpected("a list of partitions")),
        // MariaDB keeps the current rows in a partition `pn`, after its history partitions.
        (count, 0) if start.is("SYSTEM_TIME") => {
            numbered(count.unwrap_or(2) - 1).chain(["pn".to_owned()]).collect()
        }
        (count, 0) => numbered(count.unwrap_or(1)).collect(),
        (Some(count), listed) if count != listed => {
            return Err(start.error(format!("{count} partitions are announced, but {listed} are listed")));
        }
        _ => definitions.iter().map(|(name, _)| (*name).to_owned()).collect::<Vec<_>>(),
    };

    let texts = definitions.into_iter().map(|(_, values)| values);
    Ok(match method {
        Method::Range(key) => {
            let values = Values { key: &key, scope, schema };
            let bounds = texts.map(|mut text| values.bound(&mut text)).collect::<Result<Vec<_>>>()?;
            Partitioning::range(key, names.into_iter().zip(bounds))
        }
        Method::List(key) => {
            let values = Values { key: &key, scope, schema };
            let (mut keys, mut default) = (Vec::new(), None);
            for (offset, mut text) in texts.enumerate() {
                let listed = values.listed(&mut text)?;
                if listed.contains(&None) && default.replace(offset).is_some() {
                    return Err(text.peek().error("only one partition can be the DEFAULT"));
                }
                keys.push(listed.into_iter().flatten().collect());
            }
            Partitioning::list(key, names.into_iter().zip(keys), default)
        }
        Method::Hash(key) => Partitioning::hash(key, names),
        Method::Key(columns) => Partitioning::by_key(columns, names),
        Method::Unroutable(form) => Partitioning::unroutable(form, names),
    })
}

fn numbered(count: usize) -> impl Iterator<Item = String> {
    (0..count).map(|number| format!("p{number}"))
}

fn method(cursor: &mut Cursor<'_>, scope: &Scope<'_>, schema: &TableSchema) -> Result<Method> {
    if cursor.eat("UNROUTABLE") {
        return Ok(Method::Unroutable(literal::string(cursor)?));
    } else if cursor.eat("KEY") {
        return key_method(cursor, scope, schema);
    } else if let Some(form) =
        ["LINEAR HASH", "LINEAR KEY", "SYSTEM_TIME"].into_iter().find(|form| cursor.eat(form))
    {
        return Ok(Method::Unroutable(form.to_owned()));
    }
    let word = cursor.peek();
    let routable = match word.text.to_ascii_uppercase().as_str() {
        "RANGE" => Method::Range,
        "LIST" => Method::List,
        "HASH" => Method::Hash,
        _ => return Err(cursor.unexpected("RANGE, LIST, HASH or KEY")),
    };
    cursor.advance();
    if cursor.eat("COLUMNS") {
        return Ok(routable(PartitionKey::Columns(columns(cursor, scope)?)));
    }
    let mut text = *cursor;
    text.expect("(")?;
    cursor.skip()?;
    let shown = match expr::parse(&mut { text }, scope) {
        Ok(expression) => return Ok(routable(PartitionKey::expression(expression))),
        // An expression that we cannot compute is accepted without routing, but an unknown column name is
        // still an error.
        Err(error) if text.peek_at(1).is(")") => return Err(error),
        Err(_) if text.peek_at(1).is("(") => format!("{}(..)", text.peek().text),
        Err(_) => "an expression".to_owned(),
    };
    Ok(Method::Unroutable(format!("{} ({shown})", word.text.to_ascii_uppercase())))
}

/// What follows `KEY`. Without columns, the primary key is hashed.
fn key_method(cursor: &mut Cursor<'_>, scope: &Scope<'_>, schema: &TableSchema) -> Result<Method> {
    if cursor.eat("ALGORITHM") {
        cursor.eat("=");
        cursor.advance();
    }
    if !cursor.eat("( )") {
        return Ok(Method::Key(columns(cursor, scope)?));
    }
    Ok(match (schema.handle(), schema.indexes().iter().find(|index| index.is_primary())) {
        (Handle::Int(offset), _) => Method::Key(vec![offset]),
        (_, Some(primary)) => Method::Key(primary.parts().iter().map(IndexPart::column).collect()),
        _ => Method::Unroutable("KEY () without a primary key".to_owned()),
    })
}

fn columns(cursor: &mut Cursor<'_>, scope: &Scope<'_>) -> Result<Vec<usize>> {
    cursor.parenthesized_list(|cursor| {
        let name = cursor.peek();
        cursor.name().and_then(|_| scope.resolve(name))
    })
}

/// A partition's name, and where its values start. Its options and subpartitions are skipped.
fn definition<'a>(cursor: &mut Cursor<'a>) -> Result<(&'a str, Cursor<'a>)> {
    cursor.expect("PARTITION")?;
    let name = cursor.name()?;
    let values = *cursor;
    while !cursor.at_item_end() {
        if cursor.at("PARTITION") {
            return Err(cursor.unexpected("a comma"));
        }
        cursor.skip()?;
    }
    Ok((name, values))
}

/// Reads the `VALUES` clauses of one partitioning.
struct Values<'a> {
    key: &'a PartitionKey,
    scope: &'a Scope<'a>,
    schema: &'a TableSchema,
}

impl Values<'_> {
    /// The number of values in a key.
    fn width(&self) -> usize {
        if let PartitionKey::Columns(offsets) = self.key { offsets.len() } else { 1 }
    }

    fn bound(&self, cursor: &mut Cursor<'_>) -> Result<Vec<RangeBound>> {
        cursor.expect("VALUES LESS THAN")?;
        if cursor.eat("MAXVALUE") {
            return Ok(vec![RangeBound::Max; self.width()]);
        }
        let mut positions = 0..;
        cursor.parenthesized_list(|cursor| {
            let position = positions.next().unwrap_or_default();
            if cursor.eat("MAXVALUE") {
                Ok(RangeBound::Max)
            } else {
                self.member(cursor, position).map(RangeBound::Value)
            }
        })
    }

    /// The keys of a list partition, with `None` for `DEFAULT`.
    fn listed(&self, cursor: &mut Cursor<'_>) -> Result<Vec<Option<Vec<Value>>>> {
        if cursor.eat("DEFAULT") {
            return Ok(vec![None]);
        }
        cursor.expect("VALUES IN")?;
        cursor.parenthesized_list(|cursor| {
            if cursor.eat("DEFAULT") {
                Ok(None)
            } else if self.width() == 1 {
                Ok(Some(vec![self.member(cursor, 0)?]))
            } else {
                let mut positions = 0..;
                cursor
                    .parenthesized_list(|cursor| self.member(cursor, positions.next().unwrap_or_default()))
                    .map(Some)
            }
        })
    }

    /// A constant, or an expression of constants such as `TO_DAYS('2024-01-01')`.
    fn member(&self, cursor: &mut Cursor<'_>, position: usize) -> Result<Value> {
        let column = match self.key {
            PartitionKey::Columns(offsets) => {
                offsets.get(position).map(|&offset| &self.schema.columns()[offset])
            }
            _ => None,
        };
        let sql_type = column.map_or(&SqlType::BIGINT, |column| column.sql_type());
        let mut ahead = *cursor;
        if let Some(value) = literal::for_column(&mut ahead, sql_type)?.filter(|_| ahead.at_item_end()) {
            *cursor = ahead;
            return Ok(super::column::as_server_reads(value, sql_type));
        }
        let start = cursor.peek();
        expr::parse(cursor, self.scope)?.constant().map_err(|error| start.error(error))
    }
}
