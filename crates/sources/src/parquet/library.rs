//! All calls into the `parquet` crate that touch a file's pages: page framing, decompression,
//! and the encodings that are not decoded here.
//!
//! That crate panics on some corrupt input, so each call is [`guarded`].

use std::io::{BufReader, Read, Seek, SeekFrom};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Encoding, Type};
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::DataType;
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescPtr;

use crate::files::FileCursor;

/// Holds a page header, unless it has long statistics.
const HEADER_BUFFER: usize = 256;

pub(super) fn guarded<T>(call: impl FnOnce() -> Result<T>) -> Result<T, String> {
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(ParquetError::General(cause) | ParquetError::EOF(cause))) => Err(cause),
        Ok(Err(error)) => Err(error.to_string()),
        Err(_) => Err("the decoder gave up".to_owned()),
    }
}

/// An open file, as the `parquet` crate wants it.
pub(super) struct OpenFile {
    cursor: FileCursor,
    len: u64,
}

impl OpenFile {
    pub(super) fn new(cursor: FileCursor, len: u64) -> Self {
        Self { cursor, len }
    }

    fn at(&self, offset: u64) -> Result<FileCursor> {
        let mut cursor = self.cursor.clone();
        cursor.seek(SeekFrom::Start(offset))?;
        Ok(cursor)
    }
}

impl Length for OpenFile {
    fn len(&self) -> u64 {
        self.len
    }
}

impl ChunkReader for OpenFile {
    type T = BufReader<FileCursor>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        Ok(BufReader::with_capacity(HEADER_BUFFER, self.at(start)?))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        if start.saturating_add(length as u64) > self.len {
            return Err(ParquetError::EOF("a page reaches past the end of the file".to_owned()));
        }
        let mut bytes = vec![0; length];
        self.at(start)?.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}

/// The decompressed pages of one column chunk.
pub(super) struct Pages(SerializedPageReader<OpenFile>);

impl Pages {
    pub(super) fn new(file: &Arc<OpenFile>, chunk: &ColumnChunkMetaData, rows: u64) -> Result<Self, String> {
        if chunk.file_path().is_some_and(|path| !path.is_empty()) {
            return Err("its pages are in another file".to_owned());
        }
        if chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset()) < 0
            || chunk.compressed_size() < 0
        {
            return Err("it has a negative offset or size".to_owned());
        }
        guarded(|| {
            // Old writers give the offset 0 for "no dictionary". No page can start there, since it holds the
            // magic bytes.
            let offset = chunk.dictionary_page_offset().filter(|&offset| offset > 0);
            let chunk = chunk.clone().into_builder().set_dictionary_page_offset(offset).build()?;
            SerializedPageReader::new(Arc::clone(file), &chunk, rows as usize, None).map(Self)
        })
    }

    pub(super) fn next(&mut self) -> Result<Option<Page>, String> {
        guarded(|| self.0.get_next_page())
    }

    /// The rows of the first data page, from its header alone.
    pub(super) fn first_page_rows(mut self) -> Result<Option<usize>, String> {
        guarded(|| {
            if self.0.peek_next_page()?.is_some_and(|page| page.is_dict) {
                self.0.skip_next_page()?;
            }
            Ok(self.0.peek_next_page()?.and_then(|page| page.num_levels))
        })
    }

    /// Passes over the next page unread if it is a data page of at most `limit` rows, and returns its rows.
    pub(super) fn skip_within(&mut self, limit: u64) -> Result<Option<u64>, String> {
        guarded(|| {
            let rows = self.0.peek_next_page()?.filter(|page| !page.is_dict).and_then(|page| page.num_levels);
            let rows = rows.map(|rows| rows as u64).filter(|&rows| rows <= limit);
            rows.map(|rows| self.0.skip_next_page().map(|()| rows)).transpose()
        })
    }
}

/// A data page in any encoding, which the library decodes and this writes out again as PLAIN.
pub(super) struct LibraryPage {
    reader: ColumnReader,
    /// How many bytes of each 64-bit integer from the reader belong to the column's value.
    integer_bytes: usize,
    levels: Vec<i16>,
}

impl LibraryPage {
    pub(super) fn new(column: &ColumnDescPtr, dictionary: Option<Page>, page: Page) -> Self {
        let has_deltas = page.encoding() == Encoding::DELTA_BINARY_PACKED;
        let pages = Box::new(HeldPages([dictionary, Some(page)].into_iter().flatten()));
        // DuckDB lets the deltas of 32-bit integers take 33 bits, which only the 64-bit reader accepts.
        // Deltas that wrap, as other writers' do, give the same low 32 bits there.
        let (reader, integer_bytes) = match column.physical_type() {
            Type::INT32 if has_deltas => {
                (ColumnReader::Int64ColumnReader(ColumnReaderImpl::new(Arc::clone(column), pages)), 4)
            }
            _ => (get_column_reader(Arc::clone(column), pages), 8),
        };
        Self { reader, integer_bytes, levels: Vec::new() }
    }

    /// Replaces `nulls` with the flags of the next `rows`, or with nothing if the column is required, and
    /// `plain` with the values that are not NULL.
    pub(super) fn read(
        &mut self,
        rows: usize,
        nulls: &mut Vec<bool>,
        plain: &mut Vec<u8>,
    ) -> Result<(), String> {
        fn each<T: DataType>(
            reader: &mut ColumnReaderImpl<T>,
            rows: usize,
            levels: &mut Vec<i16>,
            write: impl FnMut(&T::T),
        ) -> Result<usize> {
            let mut values = Vec::new();
            let (read, ..) = reader.read_records(rows, Some(levels), None, &mut values)?;
            values.iter().for_each(write);
            Ok(read)
        }
        let levels = &mut self.levels;
        levels.clear();
        plain.clear();
        let read = guarded(|| match &mut self.reader {
            ColumnReader::BoolColumnReader(reader) => {
                each(reader, rows, levels, |&value| plain.push(value.into()))
            }
            ColumnReader::Int32ColumnReader(reader) => {
                each(reader, rows, levels, |value| plain.extend(value.to_le_bytes()))
            }
            ColumnReader::Int64ColumnReader(reader) => {
                each(reader, rows, levels, |value| match self.integer_bytes {
                    4 => plain.extend((*value as i32).to_le_bytes()),
                    _ => plain.extend(value.to_le_bytes()),
                })
            }
            ColumnReader::FloatColumnReader(reader) => {
                each(reader, rows, levels, |value| plain.extend(value.to_le_bytes()))
            }
            ColumnReader::DoubleColumnReader(reader) => {
                each(reader, rows, levels, |value| plain.extend(value.to_le_bytes()))
            }
            ColumnReader::Int96ColumnReader(reader) => each(reader, rows, levels, |value| {
                plain.extend(value.data().iter().flat_map(|part| part.to_le_bytes()));
            }),
            ColumnReader::ByteArrayColumnReader(reader) => each(reader, rows, levels, |value| {
                plain.extend((value.len() as u32).to_le_bytes());
                plain.extend_from_slice(value.data());
            }),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                each(reader, rows, levels, |value| plain.extend_from_slice(value.data()))
            }
        })?;
        if read != rows {
            return Err("a page ends before its last value".to_owned());
        }
        if i32::try_from(plain.len()).is_err() {
            return Err(format!("{rows} of its values take more than 2 GiB"));
        }
        nulls.clear();
        nulls.extend(levels.iter().map(|&level| level == 0));
        Ok(())
    }
}

struct HeldPages<I>(I);

impl<I: Iterator<Item = Page>> Iterator for HeldPages<I> {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(Ok)
    }
}

/// Only skipping and repeated columns make a column reader look ahead, and neither happens here.
impl<I: Iterator<Item = Page> + Send> PageReader for HeldPages<I> {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        Ok(self.0.next())
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        Ok(None)
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.0.next();
        Ok(())
    }
}
