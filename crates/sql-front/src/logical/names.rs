//! What the column names in a query stand for.

use datum::{Expr, same_name};

use super::ColumnRef;
use crate::error::Result;
use crate::scope::suggestion;
use crate::tree::{Form, Node};

/// A column of a table or of a query's result.
#[derive(Clone)]
pub(super) struct Field {
    pub name: String,
    pub value: FieldValue,
    /// Whether `USING` has merged it into a column of another relation.
    pub is_merged: bool,
}

#[derive(Clone)]
pub(super) enum FieldValue {
    /// A table's column. It is added to the query's columns only if an expression reads it.
    Column(ColumnRef),
    Computed(Expr),
    /// An aggregate, or any other value that has no statistics.
    Unknown,
}

impl Field {
    pub(super) fn new(name: &str, value: FieldValue) -> Self {
        Self { name: name.to_owned(), value, is_merged: false }
    }
}

/// A table or a derived table, under its alias.
pub(super) struct Relation {
    pub name: String,
    pub fields: Vec<Field>,
}

/// The names of one `SELECT`, within those of the queries around it.
#[derive(Default)]
pub(super) struct Names<'n> {
    pub relations: Vec<Relation>,
    /// The result columns, once the clause that is being read can see them.
    pub aliases: Vec<Field>,
    pub outer: Option<&'n Names<'n>>,
}

impl Names<'_> {
    /// What the column name `node` stands for.
    pub(super) fn field(&self, node: &Node<'_>) -> Result<&Field> {
        let place = node.start.peek();
        let Form::Column { table, name, .. } = node.form else {
            return Err(place.error("expected a column"));
        };
        let levels = || std::iter::successors(Some(self), |names| names.outer);
        for level in levels() {
            let mut found = level.visible(table).filter(|field| same_name(&field.name, name));
            let alias = || level.aliases.iter().find(|field| table.is_none() && same_name(&field.name, name));
            match (found.next().or_else(alias), found.next()) {
                (Some(field), None) => return Ok(field),
                (Some(_), Some(_)) => {
                    return Err(
                        place.error(format!("the column {name:?} is in more than one table; name its table"))
                    );
                }
                (None, _) => {}
            }
        }
        let relations = || levels().flat_map(|level| &level.relations).map(|relation| relation.name.as_str());
        let hint = suggestion(
            name,
            levels().flat_map(|level| level.visible(table)).map(|field| field.name.as_str()),
        );
        Err(place.error(match table {
            Some(table) if !relations().any(|known| same_name(known, table)) => {
                format!("the query has no table {table:?}{}", suggestion(table, relations()))
            }
            Some(table) => format!("table {table:?} has no column {name:?}{hint}"),
            None => format!("no table of the query has a column {name:?}{hint}"),
        }))
    }

    /// The fields that `table.*` or `*` stands for.
    pub(super) fn visible<'s>(&'s self, table: Option<&str>) -> impl Iterator<Item = &'s Field> {
        let relations = self
            .relations
            .iter()
            .filter(move |relation| table.is_none_or(|table| same_name(&relation.name, table)));
        relations
            .flat_map(|relation| &relation.fields)
            .filter(move |field| table.is_some() || !field.is_merged)
    }
}
