//! Parquet files. A row's position is its number in its file.
//!
//! The `parquet` crate reads footers and decompresses pages. PLAIN and dictionary pages, which nearly
//! all writers use for nearly all data, are decoded here: that keeps dictionaries of every type, where
//! the crate's readers expand all but those of strings, and lends strings straight from their page.
//! `docs/measurements.md` has the gain, as `measure parquet-reader` gives it.

mod chunk;
mod footer;
mod hybrid;
mod kind;
mod library;
mod page;
mod page_size;
mod plain;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use parquet::file::metadata::ParquetMetaData;
use region_worker::{Batch, BatchSink, Column, ColumnBuffer, ScanSpec, WorkerError};

use self::chunk::{Chunk, ChunkError, Scratch};
use self::library::{OpenFile, Pages};
use self::page_size::PageSize;
use crate::SourceError;
use crate::columnar::{BATCH_ROWS, ColumnSource, Columns, FileSchema, Selection};
use crate::files::{DataFile, Extent, FileReader, FileSet, map_in_parallel};

pub(crate) struct ParquetFiles {
    files: Vec<ParquetFile>,
    columns: Columns,
}

struct ParquetFile {
    file: DataFile,
    footer: ParquetMetaData,
    /// The first row of each row group, then the number of rows.
    starts: Vec<u64>,
    /// For each row group, once it is to be cut.
    least_region_rows: Vec<OnceLock<u64>>,
}

impl ParquetFile {
    fn open(file: &DataFile) -> Result<Self, SourceError> {
        let unreadable = |cause| {
            file.error(format!(
                "the Parquet footer is unreadable, so the file is cut off, corrupt or encrypted: {cause}"
            ))
        };
        let footer = footer::read(&OpenFile::new(file.open()?, file.len())).map_err(unreadable)?;
        let mut starts = vec![0u64];
        for group in footer.row_groups() {
            let end = u64::try_from(group.num_rows())
                .ok()
                .and_then(|rows| rows.checked_add(starts[starts.len() - 1]));
            let is_flat = |chunk: &&parquet::file::metadata::ColumnChunkMetaData| {
                chunk.column_descr().max_rep_level() == 0
            };
            let agrees =
                group.columns().iter().filter(is_flat).all(|chunk| chunk.num_values() == group.num_rows());
            starts.push(
                end.filter(|_| agrees).ok_or_else(|| unreadable("its row counts disagree".to_owned()))?,
            );
        }
        let least_region_rows = vec![OnceLock::new(); footer.num_row_groups()];
        Ok(Self { file: file.clone(), footer, starts, least_region_rows })
    }

    fn rows(&self) -> u64 {
        self.starts[self.starts.len() - 1]
    }

    /// The row group that holds `row`, which must exist.
    fn group_of(&self, row: u64) -> usize {
        self.starts.partition_point(|&start| start <= row) - 1
    }
}

impl ParquetFiles {
    pub(crate) fn open(set: &FileSet<'_>) -> Result<Self, SourceError> {
        let files = map_in_parallel(set.files, set.options.threads(), ParquetFile::open)?;
        let schemas = files.iter().map(|file| FileSchema {
            name: file.file.name(),
            fields: kind::fields(file.footer.file_metadata().schema_descr()),
            has_rows: file.rows() > 0,
        });
        let all_null = vec![std::cell::OnceCell::new(); files.len()];
        let is_all_null = |number: usize, leaf: usize| {
            let file = &files[number].file;
            let read = || footer::all_null_columns(&OpenFile::new(file.open().ok()?, file.len())).ok();
            all_null[number].get_or_init(read).as_ref().is_some_and(|leaves| leaves[leaf])
        };
        let columns = Columns::resolve(schemas.collect(), set.keys, set.options, &is_all_null)?;
        Ok(Self { files, columns })
    }
}

impl FileReader for ParquetFiles {
    fn columns(&self) -> &[datum::Column] {
        self.columns.list()
    }

    fn extent(&self, file: usize) -> Extent {
        let rows = self.files[file].rows();
        Extent { positions: rows, rows }
    }

    fn cut(&self, file: usize, row: u64, region_rows: u64) -> Result<u64, SourceError> {
        let file = &self.files[file];
        let group = file.group_of(row);
        let (start, end) = (file.starts[group], file.starts[group + 1]);
        // A cut inside a row group makes two regions read its dictionaries. That is worth it only if whole
        // groups would give fewer than half the regions that were asked for.
        let step = match (end - start) / 2 > region_rows {
            true => *file.least_region_rows[group]
                .get_or_init(|| page_size::least_region_rows(&file.file, file.footer.row_group(group))),
            false => end - start,
        };
        // The nearest cut that divides the group into equal pieces of at least `step` rows.
        let (rows, pieces) = (u128::from(end - start), u128::from(((end - start) / step).max(1)));
        let piece = (u128::from(row - start) * pieces + (rows - 1) / 2) / rows;
        Ok(start + (piece * rows / pieces) as u64)
    }

    fn scan(
        &self,
        file: usize,
        rows: Range<u64>,
        first_handle: i64,
        spec: &ScanSpec,
        sink: &mut BatchSink<'_>,
    ) -> Result<(), WorkerError> {
        let offsets: Vec<usize> = spec.columns().iter().map(|column| column.id as usize - 1).collect();
        let buffer =
            |&offset: &usize| Scratch::new(ColumnBuffer::new(self.columns.list()[offset].sql_type().clone()));
        let mut scratch: Vec<Scratch> = offsets.iter().map(buffer).collect();
        let data_file = &self.files[file].file;
        let open = Arc::new(OpenFile::new(data_file.open()?, data_file.len()));
        let scan = FileScan {
            columns: &self.columns,
            number: file,
            file: &self.files[file],
            open,
            offsets,
            first_handle,
            spec,
        };
        let mut row = rows.start;
        while row < rows.end {
            let group = scan.file.group_of(row);
            let end = rows.end.min(scan.file.starts[group + 1]);
            scan.scan_group(group, row..end, &mut scratch, sink)?;
            row = end;
        }
        Ok(())
    }

    fn row_groups(&self, file: usize) -> Vec<u64> {
        self.files[file].starts.windows(2).map(|ends| ends[1] - ends[0]).collect()
    }

    fn file_memory(&self, file: usize) -> u64 {
        self.files[file].footer.memory_size() as u64
    }

    /// A data page and the dictionary of the column's largest chunk.
    fn column_memory(&self, offset: usize) -> u64 {
        let chunks = self.files.iter().enumerate().filter_map(|(number, file)| {
            let Ok(ColumnSource::Values((leaf, _))) = self.columns.column_source(number, offset) else {
                return None;
            };
            let groups = file.footer.row_groups().iter();
            Some(groups.filter_map(move |group| Some((file, group.columns().get(leaf)?, group.num_rows()))))
        });
        let largest = chunks.flatten().max_by_key(|(_, chunk, _)| chunk.uncompressed_size());
        let Some((ParquetFile { file, .. }, chunk, rows)) = largest else { return 0 };
        let page = PageSize::of(file, chunk, rows);
        // Each entry of a dictionary is also located, converted and counted.
        (page.bytes + 3.0 * page.dictionary_bytes) as u64
    }

    fn notes(&self) -> Vec<String> {
        self.columns.notes()
    }

    fn warnings(&self) -> Vec<String> {
        self.columns.warnings()
    }
}

struct FileScan<'a> {
    columns: &'a Columns,
    number: usize,
    file: &'a ParquetFile,
    open: Arc<OpenFile>,
    /// Which of `columns` are scanned.
    offsets: Vec<usize>,
    first_handle: i64,
    spec: &'a ScanSpec,
}

impl FileScan<'_> {
    fn scan_group(
        &self,
        group: usize,
        rows: Range<u64>,
        scratch: &mut [Scratch],
        sink: &mut BatchSink<'_>,
    ) -> Result<(), WorkerError> {
        let corrupt = |offset: usize, cause: String| SourceError::Data {
            place: format!(
                "{}, row group {}, column {:?}",
                self.file.file.name(),
                group + 1,
                self.columns.list()[offset].name()
            ),
            cause: format!("the Parquet data is corrupt or unsupported: {cause}"),
        };
        let metadata = self.file.footer.row_group(group);
        let wanted_rows = (rows.end - rows.start) as f64 * self.spec.filter().rate();
        let mut chunks = Vec::new();
        for (&offset, scratch) in self.offsets.iter().zip(scratch) {
            let (leaf, converter) = match self.columns.column_source(self.number, offset)? {
                ColumnSource::Values(values) => values,
                ColumnSource::Nulls(nulls) => {
                    chunks.push((offset, ColumnSource::Nulls(nulls)));
                    continue;
                }
            };
            let open = || {
                let leaf = metadata.columns().get(leaf).ok_or("the row group lacks it")?;
                let pages = Pages::new(&self.open, leaf, metadata.num_rows() as u64)?;
                let mut chunk = Chunk::new(pages, leaf.column_descr_ptr(), converter, wanted_rows, scratch);
                chunk.skip(rows.start - self.file.starts[group]).map(|()| chunk)
            };
            chunks.push((offset, ColumnSource::Values(open().map_err(|cause| corrupt(offset, cause))?)));
        }

        let mut selection = Selection::new(self.spec.filter());
        let mut row = rows.start;
        while row < rows.end {
            // A batch ends at the first page end of any column, so that each column holds only dictionary
            // keys or only values.
            let mut count = (rows.end - row).min(BATCH_ROWS as u64) as usize;
            for (offset, chunk) in &mut chunks {
                if let ColumnSource::Values(chunk) = chunk {
                    count = count.min(chunk.available().map_err(|cause| corrupt(*offset, cause))?);
                }
            }
            selection.select(self.first_handle + row as i64, count);
            let handles = selection.handles();
            let mut strings = vec![Vec::new(); chunks.len()];
            let mut columns: Vec<Column<'_>> = Vec::with_capacity(chunks.len());
            for ((offset, chunk), strings) in chunks.iter_mut().zip(&mut strings) {
                columns.push(match chunk {
                    ColumnSource::Nulls(nulls) => nulls.column(handles.len()),
                    ColumnSource::Values(chunk) => {
                        chunk.read(count, &selection, strings).map_err(|error| match error {
                            ChunkError::Corrupt(cause) => corrupt(*offset, cause),
                            ChunkError::Value(bad) => {
                                let row = handles[bad.row] - self.first_handle + 1;
                                self.columns.bad_value(self.number, row, *offset, bad)
                            }
                        })?
                    }
                });
            }
            sink(&Batch::new(handles, &columns).with_skipped((count - handles.len()) as u64))?;
            row += count as u64;
        }
        Ok(())
    }
}
