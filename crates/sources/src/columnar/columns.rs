//! One list of columns for files whose fields may differ in order, presence and type.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use datum::{Column, IntWidth, SqlType};
use jiff::tz::TimeZone;
use region_worker::ColumnBuffer;

use super::convert::Findings;
use super::kind::common_type;
use super::{BATCH_ROWS, BadValue, Converter, Kind};
use crate::{SourceError, SourceOptions};

/// A top-level field of a file.
pub(crate) struct Field {
    pub(crate) name: String,
    /// The field's type. The error says why it cannot be read, in a word such as "nested".
    pub(crate) kind: Result<Kind, String>,
    /// The index by which the file format finds the field's values.
    pub(crate) index: usize,
}

/// The fields of one file. A list of Arrow record batches counts as one file.
pub(crate) struct FileSchema {
    pub(crate) name: String,
    pub(crate) fields: Vec<Field>,
    pub(crate) has_rows: bool,
}

/// The fields of one file, looked up by their names in lower case.
struct FileFields {
    name: String,
    fields: HashMap<String, Field>,
    has_rows: bool,
}

pub(crate) struct Columns {
    list: Vec<Column>,
    files: Vec<FileFields>,
    zone: TimeZone,
    notes: Vec<String>,
    warnings: Vec<String>,
    findings: Vec<Findings>,
}

impl Columns {
    /// Matches the files' fields by name. The `keys` of `key=value` directories are left out, unless every
    /// file has them as fields.
    ///
    /// `is_all_null` takes a file's offset and a field's index. It is called only where the files' types
    /// differ.
    pub(crate) fn resolve(
        files: Vec<FileSchema>,
        keys: &[String],
        options: &SourceOptions,
        is_all_null: &dyn Fn(usize, usize) -> bool,
    ) -> Result<Self, SourceError> {
        let (mut notes, mut warnings, mut names) = (Vec::new(), Vec::new(), Vec::new());
        // A writer often has to guess the types of a file without rows, so such files do not decide the
        // columns.
        let any_has_rows = files.iter().any(|file| file.has_rows);
        let mut seen = HashSet::new();
        let mut index_fields = |file: FileSchema| {
            let mut fields = HashMap::new();
            for (number, mut field) in (1..).zip(file.fields) {
                let original = field.name.clone();
                while field.name.is_empty() || fields.contains_key(&field.name.to_lowercase()) {
                    field.name =
                        format!("{}_{number}", if field.name.is_empty() { "column" } else { &field.name });
                }
                if (file.has_rows || !any_has_rows) && seen.insert(field.name.to_lowercase()) {
                    if field.name != original {
                        notes.push(format!(
                            "Column {original:?} is called {:?}, since names must be distinct.",
                            field.name
                        ));
                    }
                    names.push(field.name.clone());
                }
                fields.insert(field.name.to_lowercase(), field);
            }
            FileFields { name: file.name, fields, has_rows: file.has_rows }
        };
        let files: Vec<FileFields> = files.into_iter().map(&mut index_fields).collect();
        let voters: Vec<(usize, &FileFields)> =
            files.iter().enumerate().filter(|(_, file)| file.has_rows || !any_has_rows).collect();

        let mut list = Vec::new();
        for name in names {
            let folded = name.to_lowercase();
            let fields: Vec<_> = voters
                .iter()
                .filter_map(|&(at, file)| Some((at, &*file.name, file.fields.get(&folded)?)))
                .collect();
            let lacking = voters.len() - fields.len();
            if lacking > 0 && keys.iter().any(|key| key.to_lowercase() == folded) {
                continue;
            }
            let column = match options.schema() {
                Some(schema) => schema
                    .column_offset(&name)
                    .map(|offset| schema.columns()[offset].clone())
                    .ok_or("not in the schema"),
                None => match fields.iter().find_map(|(.., field)| field.kind.as_ref().err()) {
                    Some(what) => Err(what.as_str()),
                    None => Ok(Column::new(&name, infer(&name, &fields, is_all_null, &mut notes)?)),
                },
            };
            match column {
                Ok(column) => list.push(column),
                Err(what) => {
                    let remarks = if options.schema().is_some() { &mut notes } else { &mut warnings };
                    remarks.push(format!("Column {name:?} is skipped, since it is {what}."));
                }
            }
            if lacking > 0 && list.last().is_some_and(|last| last.name().to_lowercase() == folded) {
                notes.push(format!(
                    "Column {name:?} is NULL in the {lacking} of {} files that lack it.",
                    voters.len()
                ));
            }
        }
        if let Some(schema) = options.schema().filter(|_| !any_has_rows) {
            list = schema.columns().to_vec();
        }
        if list.is_empty() && keys.is_empty() && options.schema().is_none() {
            let cause = format!("there is no column that can be analyzed. {}", warnings.join(" "));
            return Err(SourceError::Data { place: files[0].name.clone(), cause });
        }
        let findings = list.iter().map(|_| Findings::default()).collect();
        Ok(Self { list, files, zone: options.time_zone(), notes, warnings, findings })
    }

    pub(crate) fn list(&self) -> &[Column] {
        &self.list
    }

    /// Where the file with this `number` has the values of the column at `offset`.
    pub(crate) fn column_source(
        &self,
        number: usize,
        offset: usize,
    ) -> Result<ColumnSource<(usize, Converter<'_>)>, SourceError> {
        let (file, column) = (&self.files[number], &self.list[offset]);
        let refuse = |cause| {
            Err(SourceError::Data { place: format!("{}, column {:?}", file.name, column.name()), cause })
        };
        match file.fields.get(&column.name().to_lowercase()).map(|field| (field.index, &field.kind)) {
            Some((_, Err(what))) => {
                refuse(format!("it is {what} and cannot be read; analyze the other columns only"))
            }
            None | Some((_, Ok(Kind::Null))) if !column.is_nullable() => {
                refuse("it has no values, but is NOT NULL".to_owned())
            }
            None | Some((_, Ok(Kind::Null))) => {
                Ok(ColumnSource::Nulls(Nulls(Arc::new(ColumnBuffer::new(column.sql_type().clone())))))
            }
            Some((index, Ok(kind))) => {
                let converter = Converter::new(*kind, column, &self.zone, &self.findings[offset], number);
                Ok(ColumnSource::Values((index, converter)))
            }
        }
    }

    /// The error for a bad value. `row` counts from 1 within the file.
    pub(crate) fn bad_value(&self, file: usize, row: i64, offset: usize, bad: BadValue) -> SourceError {
        let place = format!("{}, row {row}, column {:?}", self.files[file].name, self.list[offset].name());
        SourceError::Data { place, cause: bad.cause }
    }

    pub(crate) fn notes(&self) -> Vec<String> {
        self.notes.clone()
    }

    /// The warnings, including those about values that scans have met so far.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings = self.warnings.clone();
        for (column, findings) in self.list.iter().zip(&self.findings) {
            warnings
                .extend(findings.unrepresentable.warning(column.name(), unrepresentable(column.sql_type())));
            let changes = [
                (&findings.nanoseconds, "nanoseconds, which are cut to microseconds"),
                (&findings.rounded, "more than 30 digits after the point, which are rounded to 30"),
                (
                    &findings.extreme_nanoseconds,
                    "the first or last nanosecond timestamp, which DuckDB writes for infinity; they count as \
                     1677-09-21 and 2262-04-11",
                ),
            ];
            let found = changes.into_iter().filter(|(flag, _)| flag.load(Ordering::Relaxed));
            warnings.extend(found.map(|(_, what)| format!("Column {:?} has {what}.", column.name())));
        }
        warnings
    }
}

/// Names, for a warning, the values of this type that MySQL cannot hold.
fn unrepresentable(sql_type: &SqlType) -> &'static str {
    match sql_type {
        SqlType::Float | SqlType::Double => "NaN or infinite values",
        SqlType::Date | SqlType::DateTime { .. } | SqlType::Timestamp { .. } => {
            "NaT, infinite dates or dates outside the years 0 to 9999"
        }
        SqlType::Time { .. } => "NaT or times beyond 838 hours",
        SqlType::Json => "invalid JSON",
        SqlType::String { .. } => "invalid UTF-8 or other values that MySQL cannot hold",
        _ => "NaN, infinite values or numbers with too many digits",
    }
}

/// Infers the type of a column from its field in each file. Each field comes with its file's offset and name.
fn infer(
    name: &str,
    fields: &[(usize, &str, &Field)],
    is_all_null: &dyn Fn(usize, usize) -> bool,
    notes: &mut Vec<String>,
) -> Result<SqlType, SourceError> {
    let with_type = |&(at, file, field): &(usize, &'_ str, &Field)| {
        Some((at, field.index, file.to_owned(), field.kind.as_ref().ok()?.sql_type()?))
    };
    let mut typed: Vec<_> = fields.iter().filter_map(with_type).collect();
    // Writers make up a type for a column of NULLs, as pandas does with DOUBLE.
    if typed.iter().any(|(.., sql_type)| *sql_type != typed[0].3)
        && !typed.iter().all(|&(at, index, ..)| is_all_null(at, index))
    {
        typed.retain(|&(at, index, ..)| !is_all_null(at, index));
    }
    let Some((.., first_file, first_type)) = typed.first() else { return Ok(SqlType::TEXT) };
    let difference = |file, sql_type| format!("{sql_type} in {file} but {first_type} in {first_file}");
    let common = typed.iter().try_fold(first_type.clone(), |so_far, (.., file, sql_type)| {
        common_type(&so_far, sql_type).ok_or_else(|| SourceError::Data {
            place: format!("column {name:?}"),
            cause: format!("it is {}; choose a type with option `schema`", difference(file, sql_type)),
        })
    })?;
    if let Some((.., file, sql_type)) = typed.iter().find(|(.., sql_type)| sql_type != first_type) {
        let has_bigint =
            typed.iter().any(|(.., each)| matches!(each, SqlType::Int { width: IntWidth::Big, .. }));
        let loss =
            if has_bigint && common == SqlType::Double { ", which rounds integers above 2^53" } else { "" };
        notes.push(format!(
            "Column {name:?} is {}, so it is read as {common}{loss}.",
            difference(file, sql_type)
        ));
    }
    Ok(common)
}

/// What a file has for a column: values, or only NULLs.
pub(crate) enum ColumnSource<T> {
    Values(T),
    Nulls(Nulls),
}

/// A column of NULLs.
pub(crate) struct Nulls(Arc<ColumnBuffer>);

impl Nulls {
    /// A column of `rows` NULLs. `rows` must be at most [`BATCH_ROWS`].
    pub(crate) fn column(&self, rows: usize) -> region_worker::Column<'_> {
        static KEYS: [u32; BATCH_ROWS] = [0; BATCH_ROWS];
        static NULLS: [bool; BATCH_ROWS] = [true; BATCH_ROWS];
        region_worker::Column::dictionary(&KEYS[..rows], &self.0).with_nulls(&NULLS[..rows])
    }
}
