//! CSV and TSV files, from clean exports to what spreadsheets save. `docs/reference/csv.md` has the rules.
//!
//! Opening a file brings it into UTF-8 (`unpack`, `encoding`), finds its table (`preamble`, `top`, `header`,
//! `footer`) and its dialect (`sniff`), and counts its rows (`index`), so that a row's position is its number,
//! as in Parquet. That pass also checks the dialect against every row (`punctuation`, `quoting`). The first
//! rows then decide types and spellings (`survey`, `evidence`, `plan`). A scan reads blocks (`reader`), splits
//! them (`lexer`, `rows`) and converts one column at a time (`convert`).

mod columns;
mod conversions;
mod convert;
mod dialect;
mod encoding;
mod evidence;
mod fast;
mod file;
mod footer;
mod header;
mod index;
mod input;
mod inserts;
mod lexer;
mod marks;
mod nulls;
mod number;
mod numeric_evidence;
mod options;
mod plan;
mod preamble;
mod punctuation;
mod quoting;
mod reader;
mod reading;
mod rows;
mod skim;
mod sniff;
mod spool;
mod survey;
mod temporal;
mod text;
mod threads;
mod top;
mod unpack;
mod wordwise;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use datum::{Collation, Column, SqlType, TableSchema};
use jiff::tz::TimeZone;
use region_worker::{Batch, BatchSink, ScanSpec, WorkerError};

use self::columns::Mapping;
use self::convert::Converter;
use self::file::{Opener, TextFile};
pub(crate) use self::inserts::InsertFiles;
pub use self::options::DateOrder;
use self::options::Settings;
use self::plan::ConversionPlan;
use self::rows::Rows;
use self::spool::Spool;
use self::survey::Survey;
pub(crate) use self::text::read_bytes;
pub use self::text::{MAX_TEXT_BYTES, read_text};
use self::threads::on_threads;
use self::unpack::decompress;
pub use crate::CsvOptions;
use crate::SourceError;
use crate::files::{Extent, FileReader, FileSet};

/// The most fields in a row: as many as a spreadsheet can have, and four times what TiDB allows.
pub const MAX_COLUMNS: usize = 16_384;

/// The longest row, and so the longest field, after decompression. TiDB stores no row over 120 MiB.
pub const MAX_RECORD_BYTES: usize = 128 << 20;

/// A block and its field offsets stay in a core's second-level cache.
const BLOCK_BYTES: usize = if cfg!(feature = "tiny-blocks") { 32 } else { 256 << 10 };

/// The text files of one table.
pub(crate) struct CsvFiles {
    table: Arc<Opened>,
    plan: ConversionPlan,
    columns: Vec<Column>,
}

/// The part of an opened table that does not depend on the columns' types.
struct Opened {
    /// `None` for a file of nothing but white space.
    files: Vec<Option<TextFile>>,
    mapping: Mapping,
    /// Surveys of the first rows of the partitions that are not opened, so that one partition is read just as
    /// it would be in the whole table.
    unselected: Vec<Survey>,
    options: Settings,
    zone: TimeZone,
    threads: usize,
}

impl Opened {
    fn new(set: &FileSet<'_>) -> Result<Self, SourceError> {
        let (schema, options, spool) =
            (set.options.schema(), &Settings::new(set.options.csv())?, Spool::default());
        let declared = schema.map_or(&[][..], TableSchema::columns);
        let is_binary = |column: &Column| {
            matches!(
                column.sql_type(),
                SqlType::String { collation: Collation::Binary, .. } | SqlType::Bit { .. }
            )
        };
        let known: Vec<String> = declared.iter().map(|column| column.name().to_owned()).collect();
        let allows_binary = options.dumpling || declared.iter().any(is_binary);
        let opener = Opener {
            options,
            known: &known,
            allows_binary,
            is_skimming: set.options.is_skimming(),
            spool: &spool,
        };

        let mut files = Vec::new();
        while files.len() < set.files.len() && files.last().is_none_or(Option::is_none) {
            files.push(opener.open(&set.files[files.len()])?);
        }
        // The first file decides the header for all, since a short file may have too few rows to tell.
        let (mut pattern, mut names) = (options.clone(), known.clone());
        match files.last() {
            Some(Some(first)) if schema.is_none() && first.shape.has_header => {
                names.clone_from(&first.shape.names)
            }
            Some(Some(_)) if schema.is_none() => pattern.header = Some(false),
            Some(Some(_)) => {}
            _ if options.dumpling => {}
            _ => return Err(set.files[0].error("it is empty")),
        }
        let opener = Opener { options: &pattern, known: &names, ..opener };
        for file in threads::map(&set.files[files.len()..], |file| opener.open(file)) {
            files.push(file?);
        }
        let mapping = Mapping::new(&mut files, schema, set.keys)?;
        let look = |path: &&std::path::PathBuf| {
            let file = opener.open_head(path)?;
            let mapping = mapping.for_other(&file)?;
            Survey::take(&[Some(file)], &mapping, options, false).ok()
        };
        let unselected = threads::map(&survey::spread(set.unselected), look).into_iter().flatten().collect();
        Ok(Self {
            files,
            mapping,
            unselected,
            options: options.clone(),
            zone: set.options.time_zone(),
            threads: set.options.threads(),
        })
    }

    /// The notes or warnings that `of` selects. Each is given once, under the first file that has it.
    fn remarks(&self, of: fn(&TextFile) -> &[String]) -> Vec<String> {
        const MAX_NOTES: usize = 20;
        let mut found: Vec<(&String, &TextFile, usize)> = Vec::new();
        for (file, note) in
            self.files.iter().flatten().flat_map(|file| of(file).iter().map(move |note| (file, note)))
        {
            match found.iter().position(|(known, ..)| *known == note) {
                Some(at) => found[at].2 += 1,
                None if found.len() < MAX_NOTES => found.push((note, file, 0)),
                None => {}
            }
        }
        let sentence = |(note, file, others): (_, &TextFile, _)| match others {
            0 => format!("{}: {note}.", file.input.file().name()),
            _ => format!("{} and {others} more: {note}.", file.input.file().name()),
        };
        found.into_iter().map(sentence).collect()
    }
}

impl CsvFiles {
    pub(crate) fn open(set: &FileSet<'_>) -> Result<Self, SourceError> {
        on_threads(set.options.threads(), || Self::new(Arc::new(Opened::new(set)?), false))
    }

    fn new(table: Arc<Opened>, is_full: bool) -> Result<Self, SourceError> {
        let plan = ConversionPlan::new(&table, is_full)?;
        let columns = plan.readings.iter().map(|reading| reading.column.clone()).collect();
        Ok(Self { table, plan, columns })
    }
}

impl FileReader for CsvFiles {
    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn extent(&self, file: usize) -> Extent {
        let rows = self.table.files[file].as_ref().map_or(0, |file| file.index.rows);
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
        let Some(text) = &self.table.files[file] else { return Ok(()) };
        let converter = |offset| {
            Converter::new(
                &self.plan.readings[offset],
                &self.plan.spelling,
                self.table.mapping.field(file, offset),
            )
            .in_file(file)
        };
        let mut converters: Vec<_> =
            spec.columns().iter().map(|column| converter(column.id as usize - 1)).collect();
        let mut visit = |rows: &Rows<'_>| {
            let mut strings = vec![Vec::new(); converters.len()];
            let columns = converters
                .iter_mut()
                .zip(&mut strings)
                .map(|(converter, slices)| converter.convert(rows, slices));
            let columns = columns.collect::<Result<Vec<_>, _>>()?;
            Ok(sink(&Batch::new(rows.handles, &columns).with_skipped(rows.skipped))
                .map_err(SourceError::Scan)?)
        };
        let filter = Some(spec.filter()).filter(|filter| !filter.wants_all());
        Ok(text.walk(rows, first_handle, filter, &mut visit).map_err(|fault| text.input.explain(fault))?)
    }

    fn notes(&self) -> Vec<String> {
        [self.table.remarks(|file| &file.notes), self.table.mapping.notes.clone(), self.plan.notes()].concat()
    }

    fn warnings(&self) -> Vec<String> {
        [self.table.remarks(|file| &file.warnings), self.plan.warnings()].concat()
    }

    fn conventions(&self) -> String {
        self.plan.conventions()
    }

    fn widened(&self) -> Result<Option<Box<dyn FileReader>>, SourceError> {
        if !self.plan.spelling.needs_wider_types.load(Ordering::Relaxed) {
            return Ok(None);
        }
        Ok(Some(Box::new(on_threads(self.table.threads, || Self::new(Arc::clone(&self.table), true))?)))
    }
}

/// Reads a comma-separated file as the first pass does or, `with_fields`, as a scan does, and counts its records
/// or fields. It is public for the benchmark of the lexer.
#[doc(hidden)]
pub fn lex_file(path: &std::path::Path, with_fields: bool) -> Result<u64, SourceError> {
    let input = input::Input::new(&crate::files::DataFile::new(path)?, None);
    let count = || {
        let dialect = dialect::Dialect::new(b',', Some(b'"'), None);
        let (mut reader, mut count) = (reader::Reader::new(&input, dialect, 0..input.len(), BLOCK_BYTES)?, 0);
        while if with_fields { reader.advance::<true>() } else { reader.advance::<false>() }? {
            count += reader.tokens.records.iter().map(|record| u64::from(record.fields.max(1))).sum::<u64>();
        }
        Ok(count)
    };
    count().map_err(|fault| input.explain(fault))
}

/// Whether any text, `NA` and surrounding spaces included, could be a value of this type.
fn is_textual(sql_type: &SqlType) -> bool {
    matches!(sql_type, SqlType::String { .. } | SqlType::Enum { .. } | SqlType::Set { .. })
}

/// The first few of `names`, safe to print.
fn list(names: &[String]) -> String {
    const SHOWN: usize = 8;
    let shown: Vec<String> = names.iter().take(SHOWN).map(|name| dialect::excerpt(name.as_bytes())).collect();
    let more = if names.len() > SHOWN { format!(" and {} more", names.len() - SHOWN) } else { String::new() };
    shown.join(", ") + &more
}
