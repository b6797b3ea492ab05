//! Matches the fields of each file with the columns of the table.

use std::collections::{HashMap, HashSet};

use datum::{Column, SqlType, TableSchema, same_name};

use super::file::TextFile;
use super::header::loose;
use super::input::Fault;
use super::{MAX_COLUMNS, list};
use crate::SourceError;

/// The field number given to a column that a file lacks. No row has this many fields.
pub(super) const ABSENT: usize = 2 * MAX_COLUMNS;

/// The columns that the files hold, and where.
#[derive(Debug)]
pub(super) struct Mapping {
    /// The columns. Without a schema, only their names are meaningful, since types are inferred later.
    pub columns: Vec<Column>,
    pub is_declared: bool,
    pub notes: Vec<String>,
    /// For each file, the field of each column. Empty where each column is at its own offset.
    fields: Vec<Vec<usize>>,
    /// The names of the fields of the first file.
    first_layout: Vec<String>,
}

impl Mapping {
    /// `keys` are the columns that directories supply.
    pub(super) fn new(
        files: &mut [Option<TextFile>],
        schema: Option<&TableSchema>,
        keys: &[String],
    ) -> Result<Self, SourceError> {
        let layouts = layouts(files, schema, keys)?;
        let tables = || files.iter().flatten().zip(&layouts);
        let candidates = match schema {
            Some(schema) => schema.columns().to_vec(),
            None => all_columns(tables())?,
        };
        let mut holders = vec![0; candidates.len()];
        for names in &layouts {
            holders
                .iter_mut()
                .zip(match_names(&candidates, names))
                .for_each(|(count, field)| *count += usize::from(field.is_some()));
        }
        let mut mapping = Self {
            columns: Vec::new(),
            is_declared: schema.is_some(),
            notes: Vec::new(),
            fields: Vec::new(),
            first_layout: layouts.first().cloned().unwrap_or_default(),
        };
        for (column, holders) in candidates.into_iter().zip(holders) {
            let lacking = layouts.len() - holders;
            let has_other_source = column.may_be_absent() || is_key(&column, keys);
            match tables().next() {
                None => {}
                Some(_) if column.is_virtual() || (has_other_source && lacking > 0) => continue,
                Some((first, names)) if holders == 0 => return Err(refuse(first, lacks(&column, names))),
                Some(_) if lacking > 0 => mapping.notes.push(format!(
                    "Column {:?} is NULL in the {lacking} of {} files that lack it.",
                    column.name(),
                    layouts.len()
                )),
                Some(_) => {}
            }
            mapping.columns.push(column);
        }
        let mut layouts = layouts.iter();
        for file in files {
            let fields = match file.as_mut().and_then(|file| Some((file, layouts.next()?))) {
                Some((file, names)) => mapping.match_file(file, names, schema)?,
                None => Vec::new(),
            };
            mapping.fields.push(if fields.iter().copied().eq(0..fields.len()) { Vec::new() } else { fields });
        }
        Ok(mapping)
    }

    /// The field of each column in a file whose fields have these `names`.
    fn match_file(
        &self,
        file: &mut TextFile,
        names: &[String],
        schema: Option<&TableSchema>,
    ) -> Result<Vec<usize>, SourceError> {
        let fields = match_names(&self.columns, names);
        let mut unused: Vec<Option<&String>> = names.iter().map(Some).collect();
        fields.iter().flatten().for_each(|&field| unused[field] = None);
        let is_foreign = |name: &&String| schema.is_some_and(|schema| schema.column_offset(name).is_none());
        let foreign: Vec<String> = unused.into_iter().flatten().filter(is_foreign).cloned().collect();
        // If the file also has a name that the schema lacks, a missing column has probably been renamed.
        let mut lacking = self.columns.iter().zip(&fields).filter(|(_, field)| field.is_none());
        if let Some((column, _)) = lacking.find(|(column, _)| !column.is_nullable() || !foreign.is_empty()) {
            return Err(refuse(file, lacks(column, names)));
        }
        if !foreign.is_empty() {
            file.notes.push(format!("ignored {}, which the schema does not have", list(&foreign)));
        }
        Ok(fields.into_iter().map(|field| field.unwrap_or(ABSENT)).collect())
    }

    /// Maps the same columns to the fields of one more file, which may lack some of them.
    pub(super) fn for_other(&self, file: &TextFile) -> Option<Self> {
        let names = if file.shape.has_header { &file.shape.names } else { &self.first_layout };
        let fields = match_names(&self.columns, names).into_iter().map(|field| field.unwrap_or(ABSENT));
        (names.len() == file.shape.names.len()).then(|| Self {
            columns: self.columns.clone(),
            is_declared: self.is_declared,
            notes: Vec::new(),
            fields: vec![fields.collect()],
            first_layout: Vec::new(),
        })
    }

    /// The field of `file` that holds the column at `offset`, or [`ABSENT`].
    pub(super) fn field(&self, file: usize, offset: usize) -> usize {
        self.fields[file].get(offset).copied().unwrap_or(offset)
    }
}

/// The names of the fields of each file that holds a table. A file without a header follows the first file, as
/// the parts of a split file do.
fn layouts(
    files: &[Option<TextFile>],
    schema: Option<&TableSchema>,
    keys: &[String],
) -> Result<Vec<Vec<String>>, SourceError> {
    let mut layouts: Vec<Vec<String>> = Vec::new();
    for file in files.iter().flatten() {
        let width = file.shape.names.len();
        let names = match (layouts.first(), schema) {
            (Some(first), _) if !file.shape.has_header => first.clone(),
            (None, Some(schema)) if !file.shape.has_header => positional(schema, keys, width),
            _ => file.shape.names.clone(),
        };
        if names.len() != width {
            let cause = format!("the row has {width} fields, but the table has {} columns", names.len());
            return Err(refuse(file, cause));
        }
        layouts.push(names);
    }
    Ok(layouts)
}

/// The columns of all files, in the order in which they first appear.
fn all_columns<'a>(
    tables: impl Iterator<Item = (&'a TextFile, &'a Vec<String>)>,
) -> Result<Vec<Column>, SourceError> {
    let (mut columns, mut first) = (Vec::new(), None);
    for (file, names) in tables {
        let shared: HashSet<usize> = match_names(&columns, names).into_iter().flatten().collect();
        let first: &TextFile = first.get_or_insert(file);
        if 2 * shared.len() < names.len().min(columns.len()) {
            let cause = format!(
                "its columns are {}, but those of {} are {}; name only the files of one table",
                list(names),
                first.input.file().name(),
                list(&first.shape.names)
            );
            return Err(refuse(file, cause));
        }
        let added = names.iter().enumerate().filter(|(field, _)| !shared.contains(field));
        columns.extend(added.map(|(_, name)| Column::new(name, SqlType::TEXT)));
    }
    Ok(columns)
}

/// The columns of a file without a header. Exports differ in whether they have generated columns, invisible
/// ones and directory keys, and `fields` tells which kind this is.
pub(super) fn positional(schema: &TableSchema, keys: &[String], fields: usize) -> Vec<String> {
    let kinds: [fn(&Column) -> bool; 4] = [
        |column| !column.is_virtual() || !column.may_be_absent(),
        |column| !column.may_be_absent(),
        |column| column.expression().is_none() || !column.may_be_absent(),
        |column| !column.is_hidden(),
    ];
    let names = |kind: fn(&Column) -> bool, keys: &[String]| -> Vec<String> {
        let columns = schema.columns().iter().filter(|column| kind(column) && !is_key(column, keys));
        columns.map(|column| column.name().to_owned()).collect()
    };
    let mut layouts = [keys, &[]].into_iter().flat_map(|keys| kinds.map(|kind| names(kind, keys)));
    layouts.find(|names| names.len() == fields).unwrap_or_else(|| names(kinds[0], keys))
}

fn is_key(column: &Column, keys: &[String]) -> bool {
    keys.iter().any(|key| same_name(key, column.name()))
}

/// The position of each column among `names`. Names are compared without case and, failing that, also without
/// spaces and punctuation.
fn match_names(columns: &[Column], names: &[String]) -> Vec<Option<usize>> {
    let mut exact: HashMap<String, usize> = names.iter().map(|name| name.to_lowercase()).zip(0..).collect();
    let mut fields: Vec<_> =
        columns.iter().map(|column| exact.remove(&column.name().to_lowercase())).collect();
    let mut similar: HashMap<String, Option<usize>> = HashMap::new();
    for (name, field) in exact {
        // If two fields have the same loose name, neither is chosen.
        similar.entry(loose(&name)).and_modify(|found| *found = None).or_insert(Some(field));
    }
    for (column, field) in columns.iter().zip(&mut fields).filter(|(_, field)| field.is_none()) {
        *field = similar.remove(&loose(column.name())).flatten();
    }
    fields
}

fn lacks(column: &Column, names: &[String]) -> String {
    format!(
        "the header has no column {:?}, only {}; to match columns by position, pass option `header` = false and option `skip_lines` = 1",
        column.name(),
        list(names)
    )
}

fn refuse(file: &TextFile, cause: String) -> SourceError {
    file.input.explain(Fault::at(file.top_offset, cause))
}
