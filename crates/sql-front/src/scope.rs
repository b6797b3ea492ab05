//! The columns that an expression or a key may name.

use datum::{Column, TableSchema, same_name};

use crate::error::Result;
use crate::token::Token;

pub(crate) struct Scope<'a> {
    pub table: &'a str,
    pub columns: Vec<&'a str>,
    /// Whether double quotes hold names, as in what a server prints under `ANSI_QUOTES`.
    pub ansi_quotes: bool,
}

impl<'a> Scope<'a> {
    pub(crate) fn of(schema: &'a TableSchema) -> Self {
        Self {
            table: schema.name(),
            columns: schema.columns().iter().map(Column::name).collect(),
            ansi_quotes: false,
        }
    }

    /// The offset of the column that `name` names.
    pub(crate) fn resolve(&self, name: &Token) -> Result<usize> {
        self.columns.iter().position(|column| same_name(column, &name.text)).ok_or_else(|| {
            let hint = suggestion(&name.text, self.columns.iter().copied());
            name.error(format!("table {:?} has no column {:?}{hint}", self.table, name.text))
        })
    }
}

/// A "did you mean" to append to a message about `name`, or nothing if no `known` name is close.
pub(crate) fn suggestion<'k>(name: &str, known: impl Iterator<Item = &'k str>) -> String {
    nearest_name(name, known).map(|other| format!("; did you mean {other:?}?")).unwrap_or_default()
}

/// The closest of the `known` names that `name` is a likely misspelling or a part of, ignoring case.
pub fn nearest_name<'k>(name: &str, known: impl Iterator<Item = &'k str>) -> Option<&'k str> {
    let name = name.to_lowercase();
    let length = name.chars().count();
    let candidates = known.filter_map(|other| {
        let lowercase = other.to_lowercase();
        let distance = strsim::osa_distance(&name, &lowercase);
        let is_misspelling = distance <= length.div_ceil(3) && distance < length;
        (is_misspelling || (length >= 3 && lowercase.contains(&name))).then_some((distance, other))
    });
    candidates.min_by_key(|&(distance, _)| distance).map(|(_, other)| other)
}
