//! Files of `INSERT` statements, which Dumpling writes by default. They are unpacked, limited and cut into
//! regions as CSV files are.
//!
//! Opening counts the rows (`blocks`), so that a row's position is its number. A scan finds rows and values
//! (`lexer`, `statement`) and converts one column at a time (`convert`, `literal`).

mod blocks;
mod convert;
mod lexer;
mod literal;
mod statement;

use std::ops::Range;

use datum::{Column, TableSchema, same_name};
use jiff::tz::TimeZone;
use region_worker::{Batch, BatchSink, ScanSpec, WorkerError};

use self::blocks::{Index, Reader};
use self::convert::Converter;
use self::lexer::{Evidence, Syntax, Tuple};
use super::input::{Fault, Input};
use super::options::Settings;
use super::spool::Spool;
use super::{MAX_COLUMNS, columns, threads, unpack};
use crate::SourceError;
use crate::files::{DataFile, Extent, FileReader, FileSet};

/// Keeps the columns of a batch in cache when rows are short.
const BATCH_ROWS: usize = 4096;

/// The `INSERT` files of one table.
pub(crate) struct InsertFiles {
    /// `None` for a file without rows.
    files: Vec<Option<InsertFile>>,
    columns: Vec<Column>,
    zone: TimeZone,
    notes: Vec<String>,
}

struct InsertFile {
    input: Input,
    syntax: Syntax,
    /// Where the first row opens.
    start: u64,
    index: Index,
    /// The columns of a row's values.
    names: Vec<String>,
}

impl InsertFiles {
    /// Whether the name of `file` ends in `.sql`, perhaps before the extension of a compression.
    pub(crate) fn can_read(file: &DataFile) -> bool {
        crate::dumpling::without_compression(&file.name()).ends_with(".sql")
    }

    pub(crate) fn open(set: &FileSet<'_>) -> Result<Self, SourceError> {
        let untyped = "INSERT statements do not give the columns' types, so they need option `schema`";
        let schema = set.options.schema().ok_or_else(|| set.files[0].error(untyped))?;
        let (files, note) = threads::on_threads(set.options.threads(), || {
            let spool = Spool::default();
            let inputs = threads::map(set.files, |file| Ok(unpack::load(file, &spool)?.0));
            open_all(&inputs.into_iter().collect::<Result<Vec<_>, SourceError>>()?, schema, set)
        })?;
        let is_held = |column: &&Column| files.iter().flatten().all(|file| file.position(column).is_some());
        let (held, absent): (Vec<_>, Vec<_>) =
            schema.columns().iter().filter(|it| !it.is_virtual()).partition(is_held);
        let is_needed = |column: &&&Column| {
            !column.may_be_absent() && !set.keys.iter().any(|key| same_name(key, column.name()))
        };
        if let Some(column) = absent.iter().find(is_needed)
            && let Some(file) = files.iter().flatten().find(|file| file.position(column).is_none())
        {
            let cause = format!("the INSERT has no column {:?}, which the schema has", column.name());
            return Err(file.input.explain(Fault::at(file.start, cause)));
        }
        let (columns, notes) =
            (held.into_iter().cloned().collect(), note.map(str::to_owned).into_iter().collect());
        Ok(Self { files, columns, zone: set.options.time_zone(), notes })
    }
}

/// Opens the files with or without backslash escapes, whichever suits them all, and notes what was assumed.
/// An export does not record Dumpling's `--escape-backslash`.
fn open_all(
    inputs: &[Input],
    schema: &TableSchema,
    set: &FileSet<'_>,
) -> Result<(Vec<Option<InsertFile>>, Option<&'static str>), SourceError> {
    let open = |has_escapes: bool| {
        let open_one = |input: &Input| {
            InsertFile::open(input, has_escapes, schema, set.keys).map_err(|it| input.explain(it))
        };
        threads::map(inputs, open_one).into_iter().collect::<Result<Vec<_>, _>>()
    };
    if let Some(escape) = Settings::new(set.options.csv())?.escape {
        return Ok((open(escape.is_some())?, None));
    }
    let (escaped, mut evidence) = (open(true), Evidence::default());
    escaped.iter().flatten().flatten().for_each(|file| evidence.merge(file.index.evidence));
    if (escaped.is_err() || evidence.has_backslashes && evidence.is_unescaped)
        && let Ok(files) = open(false)
    {
        let note = "A backslash is taken as an ordinary character, as after --escape-backslash=false; \
                    option `escape` overrides this.";
        return Ok((files, Some(note)));
    }
    let note = "A backslash is taken to start an escape sequence, as by Dumpling's default; \
                option `escape` = none overrides this.";
    Ok((escaped?, evidence.has_backslashes.then_some(note)))
}

impl InsertFile {
    fn open(
        input: &Input,
        has_escapes: bool,
        schema: &TableSchema,
        keys: &[String],
    ) -> Result<Option<Self>, Fault> {
        let Some((head, start)) = blocks::first_insert(input)? else { return Ok(None) };
        let (mut names, syntax) = (head.columns.clone(), Syntax { head, has_escapes });
        if names.is_empty() {
            let mut reader = Reader::new(input, &syntax, start)?;
            reader.advance::<true>()?;
            names = columns::positional(
                schema,
                keys,
                reader.block.rows.first().map_or(0, |row| row.values as usize),
            );
        }
        let index = Index::build(input, &syntax, start)?;
        Ok(Some(Self { input: input.clone(), syntax, start, index, names }))
    }

    fn position(&self, column: &Column) -> Option<usize> {
        self.names.iter().position(|name| same_name(name, column.name()))
    }

    fn scan(
        &self,
        rows: Range<u64>,
        first_handle: i64,
        spec: &ScanSpec,
        converters: &mut [Converter<'_>],
        sink: &mut BatchSink<'_>,
    ) -> Result<(), Fault> {
        let (mut row, offset) = self.index.locate(rows.start);
        let (mut reader, filter) = (Reader::new(&self.input, &self.syntax, offset)?, spec.filter());
        let (mut wanted, mut handles) = (Vec::<Tuple>::new(), Vec::new());
        while row < rows.end {
            if !reader.advance::<true>()? {
                return Err(Fault::Changed);
            }
            for batch in reader.block.rows.chunks(BATCH_ROWS) {
                wanted.clear();
                handles.clear();
                let mut skipped = 0;
                for (tuple, number) in batch.iter().zip(row..).filter(|(_, number)| rows.contains(number)) {
                    if tuple.values as usize != self.names.len() {
                        let cause = format!("the row has {} values, not {}", tuple.values, self.names.len());
                        return Err(Fault::at(reader.offset + u64::from(tuple.start), cause));
                    } else if filter.wants(first_handle + number as i64) {
                        wanted.push(*tuple);
                        handles.push(first_handle + number as i64);
                    } else {
                        skipped += 1;
                    }
                }
                row += batch.len() as u64;
                if !wanted.is_empty() || skipped > 0 {
                    converters.iter_mut().try_for_each(|converter| converter.convert(&reader, &wanted))?;
                    let columns: Vec<_> =
                        converters.iter().map(|converter| converter.buffer.column()).collect();
                    sink(&Batch::new(&handles, &columns).with_skipped(skipped)).map_err(SourceError::Scan)?;
                }
            }
        }
        // Opening checks that the file is still as it was when its rows were counted.
        self.input.open().map(drop)
    }
}

impl FileReader for InsertFiles {
    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn extent(&self, file: usize) -> Extent {
        let rows = self.files[file].as_ref().map_or(0, |file| file.index.rows);
        Extent { positions: rows, rows }
    }

    fn cut(&self, _: usize, row: u64, _: u64) -> Result<u64, SourceError> {
        Ok(row)
    }

    fn scan(
        &self,
        file: usize,
        rows: Range<u64>,
        first_handle: i64,
        spec: &ScanSpec,
        sink: &mut BatchSink<'_>,
    ) -> Result<(), WorkerError> {
        let Some(file) = self.files[file].as_ref().filter(|_| !rows.is_empty()) else { return Ok(()) };
        let converter = |id: i64| {
            let column = self.columns.get(id as usize - 1)?;
            Some(Converter::new(column, file.position(column)?, file.syntax.has_escapes, &self.zone))
        };
        let converters: Option<Vec<_>> = spec.columns().iter().map(|column| converter(column.id)).collect();
        let mut converters =
            converters.ok_or_else(|| WorkerError::Request("the files lack a column".into()))?;
        Ok(file
            .scan(rows, first_handle, spec, &mut converters, sink)
            .map_err(|fault| file.input.explain(fault))?)
    }

    fn notes(&self) -> Vec<String> {
        self.notes.clone()
    }
}
