//! How large a column's pages are, which decides a scan's memory and where a row group may be cut.

use std::sync::Arc;

use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};

use super::library::{OpenFile, Pages};
use crate::files::DataFile;

/// Most writers end a page at 1 MiB, and DuckDB at the end of its row group of 122,880 rows. A page counts as
/// huge only if it has twice as many bytes and twice as many rows.
const HUGE_PAGE_BYTES: f64 = (2 << 20) as f64;
const HUGE_PAGE_ROWS: f64 = (1 << 18) as f64;
/// A region must have at least one value for this many bytes that a cut makes it read twice. Reading and
/// decompressing a byte takes about a sixth of the time of counting a value, so a cut then adds at most a
/// third.
const BYTES_PER_VALUE: f64 = 2.0;

/// The sizes of one chunk's pages, uncompressed. Its first data page stands for the others.
pub(super) struct PageSize {
    pub(super) dictionary_bytes: f64,
    pub(super) bytes: f64,
    rows: f64,
}

impl PageSize {
    /// A chunk of `rows` whose first page cannot be read counts as one page. Its scan reports why.
    pub(super) fn of(file: &DataFile, chunk: &ColumnChunkMetaData, rows: i64) -> Self {
        let page_rows = file.open().ok().and_then(|cursor| {
            let open = Arc::new(OpenFile::new(cursor, file.len()));
            Pages::new(&open, chunk, rows as u64).and_then(Pages::first_page_rows).ok()?
        });
        let (size, rows) = (chunk.uncompressed_size() as f64, rows.max(1) as f64);
        let page_rows = page_rows.map_or(rows, |page_rows| rows.min(page_rows as f64));
        let start = chunk.dictionary_page_offset().filter(|&offset| offset > 0);
        let packed = start.map_or(0, |start| chunk.data_page_offset().saturating_sub(start)) as f64;
        let dictionary_bytes = size * (packed / chunk.compressed_size().max(1) as f64).clamp(0.0, 1.0);
        Self { dictionary_bytes, bytes: size * page_rows / rows, rows: page_rows }
    }
}

/// The fewest rows between two cuts inside `group`. The regions on both sides of a cut decompress the
/// pages that it falls in, and fastparquet writes a whole column as one page.
pub(super) fn least_region_rows(file: &DataFile, group: &RowGroupMetaData) -> u64 {
    let is_huge = |bytes: f64, rows: f64| bytes > HUGE_PAGE_BYTES && rows > HUGE_PAGE_ROWS;
    let chunks = group.columns().iter();
    let pages = chunks
        .filter(|chunk| is_huge(chunk.uncompressed_size() as f64, group.num_rows() as f64))
        .map(|chunk| PageSize::of(file, chunk, group.num_rows()));
    let read_twice: f64 = pages.filter(|page| is_huge(page.bytes, page.rows)).map(|page| page.bytes).sum();
    ((read_twice / BYTES_PER_VALUE / group.num_columns() as f64) as u64).max(1)
}
