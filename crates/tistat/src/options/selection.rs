//! Which columns and indexes of a table the options choose.

use std::sync::Arc;

use datum::{Index, TableSchema};
use stats_builder::{Item, Layout};

use crate::{Error, Options, Profile, lookup};

/// TiDB's greatest `table-column-count-limit`, which is all that a region worker takes in one request.
const MAX_COLUMNS: usize = 4096;
/// The most columns in an index that a region worker accepts. TiDB allows 16.
const MAX_INDEX_MEMBERS: usize = 64;
/// MySQL allows 64 characters in a name. This leaves room for a number that tells two apart.
const INDEX_NAME_CHARS: usize = 60;

impl Options {
    /// Whether they leave out some columns, which then keep their stored statistics.
    pub(crate) fn chooses_columns(&self) -> bool {
        self.columns.is_some() || self.used_columns == Some(true) || self.index_only == Some(true)
    }

    /// The columns and indexes that get statistics, in `schema` with the indexes that the options add.
    pub(crate) fn layout(&self, schema: TableSchema) -> Result<Layout, Error> {
        let layout = self.layout_of_any_size(schema)?;
        check_limits(layout.schema(), &[layout.items(), layout.multi_valued()].concat())?;
        Ok(layout)
    }

    /// [`layout`](Self::layout), even if one scan could not read it.
    pub(crate) fn layout_of_any_size(&self, schema: TableSchema) -> Result<Layout, Error> {
        let (schema, mut requested) = self.with_indexes(schema)?;
        requested.extend(self.named_indexes.iter().filter_map(|name| schema.index_offset(name)));
        let offsets = |names: &Vec<String>| -> Result<Vec<usize>, Error> {
            names.iter().map(|name| lookup::column(&schema, name)).collect()
        };
        let columns = self.columns.as_ref().map(offsets).transpose()?;
        let is_chosen = |offset: usize| columns.as_ref().is_none_or(|columns| columns.contains(&offset));
        let is_wanted = |item: &Item| match *item {
            Item::Column(_) if self.index_only == Some(true) => false,
            // TiDB keeps no statistics of virtual columns.
            Item::Column(offset)
                if self.profile == Some(Profile::Tidb) && schema.columns()[offset].is_virtual() =>
            {
                false
            }
            Item::Column(offset) => is_chosen(offset),
            Item::Index(offset) => {
                requested.contains(&offset)
                    || schema.indexes()[offset].parts().iter().all(|part| is_chosen(part.column()))
            }
        };
        let items: Vec<Item> = Item::all(&schema).filter(is_wanted).collect();
        Ok(Layout::new(Arc::new(schema), items))
    }

    /// `schema` with the indexes that the options add, and their offsets.
    pub(crate) fn with_indexes(&self, mut schema: TableSchema) -> Result<(TableSchema, Vec<usize>), Error> {
        let mut offsets = Vec::new();
        for text in self.indexes.iter().flatten() {
            let offset;
            (schema, offset) = with_index(schema, text)?;
            offsets.push(offset);
        }
        Ok((schema, offsets))
    }

    /// These options, choosing the columns and indexes that `other` does.
    pub(crate) fn with_choice_of(self, other: &Self) -> Self {
        let Self { columns, used_columns, indexes, named_indexes, index_only, .. } = other.clone();
        Self { columns, used_columns, indexes, named_indexes, index_only, ..self }
    }

    /// These options, extended to choose `items` of `schema` and the indexes that `earlier` adds to it. If
    /// `earlier` chose all columns, the result does too, so that it covers columns that the table gets later.
    pub(crate) fn also_choosing(mut self, earlier: &Self, schema: &TableSchema, items: &[Item]) -> Self {
        let mut indexes = earlier.indexes.clone().unwrap_or_default();
        let added = self.indexes.take().into_iter().flatten();
        indexes.extend(added.filter(|text| !earlier.indexes.iter().flatten().any(|known| known == text)));
        self.indexes = Some(indexes).filter(|indexes| !indexes.is_empty());
        if !earlier.chooses_columns() {
            return Self {
                columns: None,
                used_columns: None,
                index_only: None,
                named_indexes: Vec::new(),
                ..self
            };
        }
        let names = |is_column: bool| {
            let of_kind = items.iter().filter(move |item| matches!(item, Item::Column(_)) == is_column);
            of_kind.map(|item| item.name(schema).to_owned())
        };
        if names(true).next().is_some() {
            // A column that has lost its statistics to a change of type stays chosen.
            let chosen = earlier.columns.iter().flatten().filter(|_| earlier.index_only != Some(true));
            let lost = chosen.filter(|name| !names(true).any(|known| datum::same_name(&known, name)));
            (self.columns, self.index_only) = (Some(names(true).chain(lost.cloned()).collect()), None);
        }
        Self { named_indexes: names(false).collect(), ..self }
    }

    /// These options less the columns and indexes that `schema` can no longer have, and a warning for each.
    pub(crate) fn fitted_to(mut self, schema: &TableSchema) -> (Self, Vec<String>) {
        let (table, mut warnings) = (schema.name(), Vec::new());
        for name in self
            .columns
            .iter_mut()
            .flat_map(|names| names.extract_if(.., |name| schema.column_offset(name).is_none()))
        {
            warnings.push(format!("an earlier analyze chose column `{name}`, which `{table}` no longer has"));
        }
        let is_unfit = |text: &mut String| with_index(schema.clone(), text).is_err();
        for text in self.indexes.iter_mut().flat_map(|texts| texts.extract_if(.., is_unfit)) {
            warnings.push(format!(
                "an earlier analyze added an index on ({text}), which no longer fits the columns of `{table}` and is dropped"
            ));
        }
        (self, warnings)
    }
}

/// Checks the worker's limits beforehand, so that the error speaks of columns and indexes instead of the
/// request.
fn check_limits(schema: &TableSchema, items: &[Item]) -> Result<(), Error> {
    let table = schema.name();
    let columns = items.iter().filter(|item| matches!(item, Item::Column(_))).count();
    let indexes = items.iter().filter_map(|item| match *item {
        Item::Index(offset) => Some(&schema.indexes()[offset]),
        Item::Column(_) => None,
    });
    let refusal = match indexes.into_iter().find(|index| index.parts().len() > MAX_INDEX_MEMBERS) {
        Some(index) => {
            format!(
                "index `{}` has {} members, and the limit is {MAX_INDEX_MEMBERS}",
                index.name(),
                index.parts().len()
            )
        }
        None if items.is_empty() => format!("the options leave no column or index of `{table}` to analyze"),
        None if columns > MAX_COLUMNS => format!(
            "`{table}` has {columns} columns to analyze, and the limit is {MAX_COLUMNS} at a time; choose some with option `columns`"
        ),
        None => return Ok(()),
    };
    Err(Error::Usage(refusal))
}

/// `schema` with an index on the members in `text`, and its offset. An equal one is not added twice.
fn with_index(schema: TableSchema, text: &str) -> Result<(TableSchema, usize), Error> {
    let parts = sql_front::parse_index(text, &schema)?;
    // Adding an index drops a prefix that is as long as its column, so compare the members as added.
    let trial = schema.clone().with_index(Index::new("trial index", parts.clone()));
    let members = trial.as_ref().ok().and_then(|trial| trial.indexes().last()).map(Index::parts);
    if let Some(existing) = schema.indexes().iter().position(|index| Some(index.parts()) == members) {
        return Ok((schema, existing));
    }
    let words: Vec<&str> =
        text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty()).collect();
    let stem: String =
        format!("idx_{}", words.join("_")).to_lowercase().chars().take(INDEX_NAME_CHARS).collect();
    let (mut name, mut number) = (stem.clone(), 1);
    while schema.index_offset(&name).is_some() {
        number += 1;
        name = format!("{stem}_{number}");
    }
    let offset = schema.indexes().len();
    Ok((schema.with_index(Index::new(name, parts))?, offset))
}
