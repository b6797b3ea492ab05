//! Export directories of TiDB's Dumpling.
//!
//! A table is a `database.table-schema.sql` and any number of `database.table.000000000.sql`, `.csv` or
//! `.parquet` files, each of which may be compressed. [`open`](crate::open) recognises such a directory and reads the
//! table that [`SourceOptions::with_table_name`] names, or the only one.
//!
//! ```no_run
//! use sources::{SourceOptions, dumpling};
//!
//! for (database, table) in dumpling::tables("export")? {
//!     let options = SourceOptions::default().with_table_name(format!("{database}.{table}"));
//!     println!("{}", sources::open(&["export"], &options)?.schema());
//! }
//! # Ok::<(), sources::SourceError>(())
//! ```

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use datum::{SqlType, TableSchema, same_name};

use crate::files::{Layout, percent_decode};
use crate::{Partition, SourceError, SourceOptions};

const COMPRESSIONS: [&str; 5] = [".gz", ".gzip", ".zst", ".zstd", ".snappy"];

/// Whether `path` is a directory that Dumpling wrote.
pub fn is_export(path: impl AsRef<Path>) -> bool {
    let path = path.as_ref();
    let mut start = Vec::new();
    let has_metadata = path.join("metadata").is_file()
        && File::open(path.join("metadata")).and_then(|file| file.take(64).read_to_end(&mut start)).is_ok()
        && start.starts_with(b"Started dump at");
    let is_schema = |entry: std::fs::DirEntry| {
        matches!(classify(&entry.file_name().to_string_lossy()), Some((_, Role::Schema)))
    };
    has_metadata || path.read_dir().is_ok_and(|entries| entries.flatten().any(is_schema))
}

/// The database and name of each table in an export, sorted. Views and sequences are left out.
pub fn tables(directory: impl AsRef<Path>) -> Result<Vec<(String, String)>, SourceError> {
    Ok(Export::list(directory.as_ref())?.tables.into_keys().collect())
}

/// If `inputs` are an export: the name and files of the table that `options` asks for, and the options to
/// read them with.
pub(crate) fn select(
    inputs: &[&Path],
    options: &SourceOptions,
) -> Result<Option<(String, Layout, SourceOptions)>, SourceError> {
    let Some(directory) = inputs.iter().find(|input| is_export(input)) else { return Ok(None) };
    if inputs.len() > 1 {
        return Err(refuse(directory, "a Dumpling export must be the only source"));
    }
    let export = Export::list(directory)?;
    let ((database, name), files) = export.find(options)?;
    let schema = match (options.schema(), &files.schema) {
        (Some(given), _) => Some(given.clone()),
        (None, Some(path)) => Some(read_schema(path)?.with_database(database)),
        (None, None) => None,
    };

    let mut warnings = Vec::new();
    if let Some(stray) = &export.stray {
        let cause = "its name does not tell its table; export again without --output-filename-template";
        if files.data.is_empty() {
            return Err(refuse(stray, cause));
        }
        warnings.push(format!("{} was not read, as its name does not tell its table.", stray.display()));
    }
    if files.data.is_empty() {
        warnings.push(format!(
            "The export has no data files for {name:?}: it is empty, or was exported with --no-data."
        ));
    }
    if !directory.join("metadata").exists() {
        warnings.push(format!(
            "{} lacks the file `metadata`, which Dumpling writes last, so it may be incomplete.",
            directory.display()
        ));
    }
    let mut columns = schema.iter().flat_map(TableSchema::columns);
    if !options.has_time_zone()
        && columns.any(|column| matches!(column.sql_type(), SqlType::Timestamp { .. }))
    {
        warnings.push(
            "TIMESTAMP values are taken as UTC; if the server has another time zone, give option `time_zone`."
                .into(),
        );
    }

    let mut options = options.clone().with_csv(options.csv().clone().for_dumpling());
    if let Some(schema) = schema {
        options = options.with_schema(schema);
    }
    Ok(Some((name.clone(), Layout::whole(files.data.clone(), warnings, &options)?, options)))
}

/// If `inputs` are an export: the [fingerprint](crate::fingerprint) of a table's data and definition.
pub(crate) fn fingerprint(
    inputs: &[&Path],
    options: &SourceOptions,
) -> Result<Option<Vec<(Partition, String)>>, SourceError> {
    let Some((_, layout, _)) = select(inputs, options)? else { return Ok(None) };
    let (export, mut fingerprints) = (Export::list(inputs[0])?, layout.fingerprints()?);
    if let Some(path) = &export.find(options)?.1.schema {
        let definition = sketches::hash64(&read_file(path)?);
        fingerprints.iter_mut().for_each(|(_, fingerprint)| *fingerprint += &format!("{definition:016x}"));
    }
    Ok(Some(fingerprints))
}

/// A database and a table.
type Name = (String, String);

#[derive(Debug, PartialEq, Eq)]
enum Role {
    Schema,
    /// A view also has a schema file, with a table that stands in for it.
    View,
    Data,
}

#[derive(Default)]
struct TableFiles {
    schema: Option<PathBuf>,
    data: Vec<PathBuf>,
    is_view: bool,
}

struct Export<'a> {
    directory: &'a Path,
    tables: BTreeMap<Name, TableFiles>,
    /// A data file that belongs to no table.
    stray: Option<PathBuf>,
}

impl<'a> Export<'a> {
    fn list(directory: &'a Path) -> Result<Self, SourceError> {
        let entries =
            directory.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut paths: Vec<PathBuf> =
            entries.map_err(|source| SourceError::Io { path: directory.into(), source })?;
        // File numbers have a fixed width, so this is the order in which rows were read.
        paths.sort();
        let mut export = Self { directory, tables: BTreeMap::new(), stray: None };
        for path in paths {
            let file_name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
            let Some((name, role)) = classify(&file_name) else {
                let is_numbered = file_name.split('.').any(is_number);
                let is_data = |part: &str| ["csv", "parquet"].contains(&part) || part == "sql" && is_numbered;
                if !file_name.starts_with('.') && file_name.split('.').skip(1).any(is_data) {
                    export.stray.get_or_insert(path);
                }
                continue;
            };
            let files = export.tables.entry(name).or_default();
            match role {
                Role::Schema => files.schema = Some(path),
                Role::View => files.is_view = true,
                Role::Data => {
                    let number =
                        |path: &Path| path.file_name()?.to_str()?.split('.').nth(2).map(str::to_owned);
                    if let Some(twin) = files.data.last().filter(|last| number(last) == number(&path)) {
                        return Err(refuse(
                            &path,
                            format!("{} holds the same rows; remove one", twin.display()),
                        ));
                    }
                    files.data.push(path);
                }
            }
        }
        export.tables.retain(|_, files| !files.is_view);
        Ok(export)
    }

    /// The table that `options` name as `table` or `database.table`. An exact spelling wins over one that
    /// differs in case.
    fn find(&self, options: &SourceOptions) -> Result<(&Name, &TableFiles), SourceError> {
        const SHOWN: usize = 10;
        let wanted = options.table_name().or(options.schema().map(TableSchema::name));
        let matching = |same: fn(&str, &str) -> bool| -> Vec<_> {
            let is_wanted = |(database, table): &Name| {
                wanted
                    .is_none_or(|wanted| same(wanted, table) || same(wanted, &format!("{database}.{table}")))
            };
            self.tables.iter().filter(|(name, _)| is_wanted(name)).collect()
        };
        let found = Some(matching(|a, b| a == b))
            .filter(|exact| !exact.is_empty())
            .unwrap_or_else(|| matching(same_name));
        let (problem, choices) = match found[..] {
            [only] => return Ok(only),
            _ if self.tables.is_empty() => return Err(refuse(self.directory, "the export holds no tables")),
            [] => (
                format!("the export has no table {:?}", wanted.unwrap_or_default()),
                self.tables.iter().collect(),
            ),
            _ => (format!("the export has {} tables to choose from", found.len()), found),
        };
        let names = choices
            .iter()
            .take(SHOWN)
            .map(|((database, table), _)| format!("{:?}", format!("{database}.{table}")));
        let more = if choices.len() > SHOWN { ", …" } else { "" };
        Err(refuse(
            self.directory,
            format!(
                "{problem}; give option `table` with one of {}{more}",
                names.collect::<Vec<_>>().join(", ")
            ),
        ))
    }
}

/// Dumpling percent-encodes dots and `-schema` in names, so neither can mislead this.
fn classify(file_name: &str) -> Option<(Name, Role)> {
    let stem = without_compression(file_name);
    let (database, table, role) = match stem.split('.').collect::<Vec<_>>()[..] {
        ["", ..] => return None,
        [database, table, "sql"] => match table.split_once("-schema") {
            Some((table, "")) => (database, table, Role::Schema),
            Some((table, "-view")) => (database, table, Role::View),
            Some(_) => return None,
            None if is_number(table) => return None,
            None => (database, table, Role::Data),
        },
        [database, table, number, "csv" | "sql"] | [database, table, number, .., "parquet"]
            if is_number(number) =>
        {
            (database, table, Role::Data)
        }
        [database, table, "csv" | "parquet"] if !is_number(table) => (database, table, Role::Data),
        _ => return None,
    };
    Some(((percent_decode(database), percent_decode(table)), role))
}

pub(crate) fn without_compression(file_name: &str) -> &str {
    COMPRESSIONS.iter().find_map(|end| file_name.strip_suffix(end)).unwrap_or(file_name)
}

fn is_number(part: &str) -> bool {
    !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit())
}

fn read_file(path: &Path) -> Result<Vec<u8>, SourceError> {
    let file = File::open(path).map_err(|source| SourceError::Io { path: path.into(), source })?;
    crate::csv::read_bytes(file, &path.display().to_string())
}

fn read_schema(path: &Path) -> Result<TableSchema, SourceError> {
    let sql = read_file(path)?;
    // Comments and binary defaults may be in any encoding.
    let tables = sql_front::parse_tables_leniently(&String::from_utf8_lossy(&sql))
        .map_err(|error| refuse(path, error.to_string()))?;
    tables.into_iter().next().ok_or_else(|| refuse(path, "it has no CREATE TABLE statement"))
}

fn refuse(path: &Path, cause: impl Into<String>) -> SourceError {
    SourceError::Data { place: path.display().to_string(), cause: cause.into() }
}
