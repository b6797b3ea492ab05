//! Files and directories as tables, whatever their format.
//!
//! [`Layout`] finds the files and sorts them into partitions. A format's [`FileReader`] knows their
//! columns and scans one file at a time. `FileTable` joins the two: it numbers the rows, cuts
//! regions, and adds the columns that only directory names hold.

mod clutter;
mod data_file;
mod hive;
mod info;
mod key_values;
mod lakehouse;
mod layout;
mod table;
#[cfg(any(feature = "arrow", feature = "csv", feature = "parquet"))]
mod tally;
mod walk;

use std::ops::Range;
use std::sync::Arc;

use datum::Column;
use region_worker::{BatchSink, ScanSpec, WorkerError};

#[cfg(any(feature = "csv", feature = "parquet"))]
pub(crate) use data_file::FileCursor;
pub(crate) use data_file::{DataFile, Format, STANDARD_INPUT};
pub(crate) use hive::percent_decode;
pub use info::{FileInfo, path_order};
pub(crate) use layout::Layout;
#[cfg(any(feature = "arrow", feature = "csv", feature = "parquet"))]
pub(crate) use tally::RowTally;
pub(crate) use walk::{common_directory, is_pattern};

use crate::{SourceError, SourceOptions, Table};

/// What a format is asked to open.
pub(crate) struct FileSet<'a> {
    /// At least one file, none of them empty. A [`FileReader`] knows them by their offset here.
    pub(crate) files: &'a [DataFile],
    /// The keys of `key=value` directories. The files need not have columns of these names.
    pub(crate) keys: &'a [String],
    /// The files of the partitions that are not opened. They follow the same conventions, so they can resolve
    /// what the opened files leave ambiguous.
    #[cfg_attr(not(feature = "csv"), expect(dead_code))]
    pub(crate) unselected: &'a [std::path::PathBuf],
    pub(crate) options: &'a SourceOptions,
}

/// The open files of one table, in one format.
///
/// Each row has a position in its file, such as its number or byte offset, counted from 0.
pub(crate) trait FileReader: Send + Sync {
    /// The columns that the files hold. If the options have a schema, those of its columns, in any order.
    fn columns(&self) -> &[Column];

    /// The size of a file.
    fn extent(&self, file: usize) -> Extent;

    /// Where to start a region that should start near `row` of the file's expected rows and hold about
    /// `region_rows`. A file that cannot be split answers 0.
    fn cut(&self, file: usize, row: u64, region_rows: u64) -> Result<u64, SourceError>;

    /// Feeds the rows at `positions` to `sink`. A row's handle is `first_handle` plus its position. A
    /// column's id in `spec` is its offset in [`columns`](Self::columns) plus 1.
    fn scan(
        &self,
        file: usize,
        positions: Range<u64>,
        first_handle: i64,
        spec: &ScanSpec,
        sink: &mut BatchSink<'_>,
    ) -> Result<(), WorkerError>;

    /// See [`FileInfo::row_groups`].
    fn row_groups(&self, _file: usize) -> Vec<u64> {
        Vec::new()
    }

    /// See [`FileInfo::memory`].
    fn file_memory(&self, _file: usize) -> u64 {
        0
    }

    /// See [`Table::column_memory`]. The offset is one in [`columns`](Self::columns).
    fn column_memory(&self, _offset: usize) -> u64 {
        0
    }

    /// See [`Table::notes`].
    fn notes(&self) -> Vec<String>;

    /// See [`Table::warnings`].
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }

    /// See [`Table::conventions`].
    fn conventions(&self) -> String {
        String::new()
    }

    /// See [`Table::widened`].
    fn widened(&self) -> Result<Option<Box<dyn FileReader>>, SourceError> {
        Ok(None)
    }
}

/// The size of one file.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extent {
    /// One more than the greatest position that a row can have. The handles of the partition's next file
    /// start this much later.
    pub(crate) positions: u64,
    /// The expected number of rows.
    pub(crate) rows: u64,
}

/// Opens the files of `layout` as the table `name`.
pub(crate) fn open(
    name: &str,
    layout: Layout,
    options: &SourceOptions,
) -> Result<Arc<dyn Table>, SourceError> {
    let mut files: Vec<DataFile> = Vec::new();
    let mut format = None;
    let mut numbers = Vec::new();
    for file in map_in_parallel(&layout.files, options.threads(), |listed| DataFile::new(&listed.path))? {
        // Hadoop's writers leave files of no bytes, which have no format and no rows.
        numbers.push((file.len() > 0).then_some(files.len()));
        if file.len() == 0 {
            continue;
        }
        if *format.get_or_insert(file.format()) != file.format() {
            let cause =
                format!("this is {}, but {} is {}", file.format(), files[0].name(), files[0].format());
            return Err(file.error(format!("{cause}; the files of a table must have one format")));
        }
        files.push(file);
    }
    let set = FileSet { files: &files, keys: &layout.keys.names(), unselected: &layout.unselected, options };
    let reader = match (format, layout.files.first()) {
        (Some(format), _) => Some(open_format(format, &set)?),
        (None, Some(first))
            if layout.partitions.iter().any(|partition| partition.name().is_none())
                || options.schema().is_none() =>
        {
            let place = data_file::display_name(&first.path);
            return Err(SourceError::Data { place, cause: "it is empty".to_owned() });
        }
        // The schema declares these partitions, but they have no files.
        (None, _) => None,
    };
    let absent = absent_columns(&set, reader.as_deref());
    let mut options = options.clone();
    if let Some(schema) = options.schema() {
        let mut schema = crate::prepare::without_uncomputable(schema.clone(), &absent);
        if options.partitions().is_none()
            && layout.partitions.iter().any(|partition| partition.name().is_none())
        {
            schema = schema.without_unroutable_partitioning();
        }
        options = options.with_schema(schema);
    }
    let table = table::FileTable::new(name, &options, Arc::new(layout), numbers, files.into(), reader)?;
    crate::prepare::with_computed(Arc::new(table), &absent)
}

/// The offsets of the given schema's stored columns that exports may lack, and that these files do lack.
fn absent_columns(set: &FileSet<'_>, reader: Option<&dyn FileReader>) -> Vec<usize> {
    let (Some(schema), Some(reader)) = (set.options.schema(), reader) else { return Vec::new() };
    let held = || reader.columns().iter().map(Column::name).chain(set.keys.iter().map(String::as_str));
    let is_absent = |column: &Column| {
        column.may_be_absent()
            && !column.is_virtual()
            && !held().any(|name| datum::same_name(name, column.name()))
    };
    (0..schema.columns().len()).filter(|&offset| is_absent(&schema.columns()[offset])).collect()
}

fn open_format(format: Format, set: &FileSet<'_>) -> Result<Box<dyn FileReader>, SourceError> {
    match format {
        #[cfg(feature = "parquet")]
        Format::Parquet => Ok(Box::new(crate::parquet::ParquetFiles::open(set)?)),
        #[cfg(feature = "csv")]
        Format::Text if crate::csv::InsertFiles::can_read(&set.files[0]) => {
            Ok(Box::new(crate::csv::InsertFiles::open(set)?))
        }
        #[cfg(feature = "csv")]
        Format::Text => Ok(Box::new(crate::csv::CsvFiles::open(set)?)),
        #[cfg(not(all(feature = "csv", feature = "parquet")))]
        _ => Err(set.files[0].error(format!("this build cannot read {format}"))),
    }
}

/// Maps `items` on up to `threads` threads. Of several errors, the first item's is returned.
pub(crate) fn map_in_parallel<T: Sync, U: Send>(
    items: &[T],
    threads: usize,
    map: impl Fn(&T) -> Result<U, SourceError> + Sync,
) -> Result<Vec<U>, SourceError> {
    let map_all = |items: &[T]| items.iter().map(&map).collect::<Result<Vec<U>, SourceError>>();
    if items.len() < 2 || threads < 2 {
        return map_all(items);
    }
    std::thread::scope(|scope| {
        let shares = items.chunks(items.len().div_ceil(threads));
        let workers: Vec<_> = shares.map(|share| scope.spawn(|| map_all(share))).collect();
        let mut mapped = Vec::with_capacity(items.len());
        for worker in workers {
            mapped.extend(worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
        }
        Ok(mapped)
    })
}
