//! One column of one row group, as columns for the worker.

use std::sync::Arc;

use parquet::basic::Encoding;
use parquet::column::page::Page;
use parquet::schema::types::ColumnDescPtr;
use region_worker::{Column, ColumnBuffer};
use sketches::Lanes;

use super::library::Pages;
use super::page::{DataPage, Decoded};
use super::plain::Plain;
use crate::columnar::{BATCH_ROWS, BadValue, Converter, Selection};

/// A dictionary is passed to the worker if the scan has at least this many rows for each entry. With fewer
/// rows, converting and counting all entries costs more than looking up each row's value.
const ROWS_PER_ENTRY: f64 = 8.0;

pub(super) enum ChunkError {
    Corrupt(String),
    Value(BadValue),
}

impl From<String> for ChunkError {
    fn from(cause: String) -> Self {
        Self::Corrupt(cause)
    }
}

struct Dictionary {
    page: Page,
    words: Vec<i64>,
    is_ascii: bool,
    /// The converted dictionary entries, if none is NULL or invalid and the conversion is worth its cost.
    entries: Option<Arc<ColumnBuffer>>,
}

/// The memory that a column needs for a batch, kept from one row group to the next.
pub(super) struct Scratch {
    decoded: Decoded,
    floats: Vec<f64>,
    converted: ColumnBuffer,
}

impl Scratch {
    pub(super) fn new(converted: ColumnBuffer) -> Self {
        Self { decoded: Decoded::default(), floats: Vec::new(), converted }
    }
}

pub(super) struct Chunk<'a> {
    pages: Pages,
    column: ColumnDescPtr,
    plain: Plain,
    converter: Converter<'a>,
    /// How many rows the scan is expected to deliver from this chunk.
    wanted_rows: f64,
    dictionary: Option<Dictionary>,
    page: DataPage,
    scratch: &'a mut Scratch,
}

impl<'a> Chunk<'a> {
    pub(super) fn new(
        pages: Pages,
        column: ColumnDescPtr,
        converter: Converter<'a>,
        wanted_rows: f64,
        scratch: &'a mut Scratch,
    ) -> Self {
        let plain = Plain::of(&column, converter.kind());
        Self {
            pages,
            column,
            plain,
            converter,
            wanted_rows,
            dictionary: None,
            page: DataPage::empty(plain),
            scratch,
        }
    }

    /// Passes over `rows`, without reading the pages that lie wholly within them.
    pub(super) fn skip(&mut self, mut rows: u64) -> Result<(), String> {
        while rows > 0 {
            if self.page.rows_left() > 0 {
                let count = rows.min(self.page.rows_left().min(BATCH_ROWS) as u64);
                self.page.read(count as usize, &mut self.scratch.decoded)?;
                rows -= count;
            } else if let Some(skipped) = self.pages.skip_within(rows)? {
                rows -= skipped;
            } else {
                self.load_page()?;
            }
        }
        Ok(())
    }

    /// How many rows one [`read`](Self::read) can deliver: at least 1.
    pub(super) fn available(&mut self) -> Result<usize, String> {
        while self.page.rows_left() == 0 {
            self.load_page()?;
        }
        Ok(self.page.rows_left())
    }

    /// Reads the next `rows`, and returns those in `selection`. The result borrows its strings through
    /// `strings`.
    pub(super) fn read<'b, 'c: 'b>(
        &'c mut self,
        rows: usize,
        selection: &Selection,
        strings: &'b mut Vec<&'c [u8]>,
    ) -> Result<Column<'b>, ChunkError> {
        let wanted = selection.wanted();
        let Scratch { decoded, floats, converted } = &mut *self.scratch;
        self.page.read(rows, decoded)?;
        let Decoded { nulls, keys, words } = decoded;
        let (data, is_ascii) = match (self.page.data(), &self.dictionary) {
            (Some(data), _) => data,
            (None, None) => return Err("a page refers to a dictionary that is missing".to_owned().into()),
            (None, Some(dictionary)) => {
                let entries = u32::try_from(dictionary.words.len()).unwrap_or(u32::MAX);
                if !keys.is_empty() && Lanes::widest().greatest(keys) >= entries {
                    return Err(format!("a key lies outside its dictionary of {entries} entries").into());
                }
                if let Some(entries) = &dictionary.entries {
                    arrange(keys, nulls, wanted);
                    self.converter.check_nulls(nulls).map_err(ChunkError::Value)?;
                    let column = Column::dictionary(keys, entries);
                    return Ok(if nulls.is_empty() { column } else { column.with_nulls(nulls) });
                }
                look_up(keys, &dictionary.words, words);
                (&dictionary.page.buffer()[..], dictionary.is_ascii)
            }
        };
        arrange(words, nulls, wanted);
        let raw = self.plain.raw(words, data, is_ascii, floats, strings);
        self.converter.convert(raw, nulls, selection.handles(), converted).map_err(ChunkError::Value)
    }

    fn load_page(&mut self) -> Result<(), String> {
        // Freed first, so that the next page can take its memory.
        self.page = DataPage::empty(self.plain);
        let page = self.pages.next()?.ok_or("the pages end before the row group does")?;
        if matches!(page, Page::DictionaryPage { .. }) {
            self.dictionary = Some(self.load_dictionary(page)?);
        } else {
            self.page = DataPage::new(
                page,
                &self.column,
                self.plain,
                self.dictionary.as_ref().map(|dictionary| &dictionary.page),
            )?;
        }
        Ok(())
    }

    fn load_dictionary(&mut self, page: Page) -> Result<Dictionary, String> {
        if !matches!(page.encoding(), Encoding::PLAIN | Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY)
        {
            return Err(format!("a dictionary has the encoding {}", page.encoding()));
        }
        let mut words = Vec::new();
        // Only the library reads booleans, which a page packs into bits.
        let count = if self.plain == Plain::Bool { 0 } else { page.num_values() as usize };
        self.plain.decode(page.buffer(), &mut 0, count, &mut words)?;
        let is_ascii = self.plain == Plain::Prefixed && page.buffer().is_ascii();
        let pays = count as f64 * ROWS_PER_ENTRY <= self.wanted_rows;
        let entries = pays.then(|| {
            self.converter.dictionary(self.plain.raw(
                &words,
                page.buffer(),
                is_ascii,
                &mut self.scratch.floats,
                &mut Vec::new(),
            ))
        });
        Ok(Dictionary { page, words, is_ascii, entries: entries.flatten().map(Arc::new) })
    }
}

/// Replaces `words` with the `entries` at `keys`. Eight are loaded at a time, so that their cache misses overlap.
fn look_up(keys: &[u32], entries: &[i64], words: &mut Vec<i64>) {
    let (eights, rest) = keys.as_chunks::<8>();
    words.resize(8 * eights.len(), 0);
    for (words, keys) in words.as_chunks_mut::<8>().0.iter_mut().zip(eights) {
        *words = keys.map(|key| entries[key as usize]);
    }
    words.extend(rest.iter().map(|&key| entries[key as usize]));
}

/// Gives each NULL a place among `values`, then keeps only the `wanted` rows of both.
fn arrange<T: Copy + Default>(values: &mut Vec<T>, nulls: &mut Vec<bool>, wanted: Option<&[u32]>) {
    if !nulls.is_empty() {
        let mut present = values.len();
        values.resize(nulls.len(), T::default());
        for (row, &is_null) in nulls.iter().enumerate().rev() {
            present -= usize::from(!is_null);
            let value = values[present];
            values[row] = if is_null { T::default() } else { value };
        }
    }
    if let Some(wanted) = wanted {
        keep(values, wanted);
        if !nulls.is_empty() {
            keep(nulls, wanted);
        }
    }
}

fn keep<T: Copy>(values: &mut Vec<T>, rows: &[u32]) {
    for (place, &row) in rows.iter().enumerate() {
        values[place] = values[row as usize];
    }
    values.truncate(rows.len());
}
