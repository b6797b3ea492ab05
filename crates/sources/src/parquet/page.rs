//! One data page of a flat column, decoded a batch at a time.
//!
//! A page that our decoder does not support, or fails on at any row, is handed to the `parquet` crate's
//! decoder. A page is reported as corrupt only if that fails too.

use bytes::Bytes;
use parquet::basic::Encoding;
use parquet::column::page::Page;
use parquet::schema::types::ColumnDescPtr;

use super::hybrid::Hybrid;
use super::library::LibraryPage;
use super::plain::Plain;
use crate::columnar::BATCH_ROWS;

/// The next rows of a page, without their NULLs.
#[derive(Default)]
pub(super) struct Decoded {
    /// A flag for each row, or nothing if no row is NULL.
    pub(super) nulls: Vec<bool>,
    /// The values, if the page has a dictionary.
    pub(super) keys: Vec<u32>,
    /// The values, if it has none.
    pub(super) words: Vec<i64>,
}

pub(super) struct DataPage {
    rows_left: usize,
    plain: Plain,
    /// Set for optional columns, unless the library decodes the page.
    levels: Option<Hybrid>,
    values: Values,
    /// Set until the library takes over.
    whole: Option<WholePage>,
}

/// What the library needs to decode a page from its start.
struct WholePage {
    column: ColumnDescPtr,
    dictionary: Option<Page>,
    page: Page,
}

enum Values {
    Keys(Hybrid),
    Plain { data: Bytes, offset: usize, is_ascii: bool },
    Library { page: Box<LibraryPage>, data: Vec<u8> },
}

impl DataPage {
    /// A page without rows.
    pub(super) fn empty(plain: Plain) -> Self {
        Self {
            rows_left: 0,
            plain,
            levels: None,
            values: Values::Plain { data: Bytes::new(), offset: 0, is_ascii: false },
            whole: None,
        }
    }

    pub(super) fn new(
        page: Page,
        column: &ColumnDescPtr,
        plain: Plain,
        dictionary: Option<&Page>,
    ) -> Result<Self, String> {
        let has_keys = has_keys(&page);
        if has_keys && dictionary.is_none() {
            return Err("a page refers to a dictionary that is missing".to_owned());
        }
        let mut new = Self { rows_left: page.num_values() as usize, ..Self::empty(plain) };
        let streams = streams(&page, column.max_def_level() > 0, plain);
        let dictionary = dictionary.filter(|_| has_keys).cloned();
        let whole = WholePage { column: column.clone(), dictionary, page };
        match streams {
            Some(streams) => ((new.levels, new.values), new.whole) = (streams, Some(whole)),
            None => new.hand_over(whole)?,
        }
        Ok(new)
    }

    pub(super) fn rows_left(&self) -> usize {
        self.rows_left
    }

    /// The bytes that decoded words refer to and whether all are ASCII, or `None` if the page holds keys.
    pub(super) fn data(&self) -> Option<(&[u8], bool)> {
        match &self.values {
            Values::Keys(_) => None,
            Values::Plain { data, is_ascii, .. } => Some((data, *is_ascii)),
            Values::Library { data, .. } => Some((data, false)),
        }
    }

    /// Decodes the next `rows`, which the page must have.
    pub(super) fn read(&mut self, rows: usize, out: &mut Decoded) -> Result<(), String> {
        while let Err(cause) = self.decode(rows, out) {
            let whole = self.whole.take().ok_or(cause)?;
            self.hand_over(whole)?;
        }
        self.rows_left -= rows;
        Ok(())
    }

    /// Has the library decode the rows that are left.
    fn hand_over(&mut self, WholePage { column, dictionary, page }: WholePage) -> Result<(), String> {
        let done = page.num_values() as usize - self.rows_left;
        let mut page = Box::new(LibraryPage::new(&column, dictionary, page));
        let (mut nulls, mut data) = (Vec::new(), Vec::new());
        for row in (0..done).step_by(BATCH_ROWS) {
            page.read(BATCH_ROWS.min(done - row), &mut nulls, &mut data)?;
        }
        (self.levels, self.values) = (None, Values::Library { page, data });
        Ok(())
    }

    fn decode(&mut self, rows: usize, out: &mut Decoded) -> Result<(), String> {
        out.nulls.clear();
        if let Some(levels) = &mut self.levels
            && !levels.skip_run_of(1, rows)
        {
            levels.read(rows, &mut out.keys)?;
            out.nulls.extend(out.keys.iter().map(|&level| level == 0));
        }
        if let Values::Library { page, data } = &mut self.values {
            page.read(rows, &mut out.nulls, data)?;
        }
        let present = rows - out.nulls.iter().filter(|&&is_null| is_null).count();
        if present == rows {
            out.nulls.clear();
        }
        Ok(match &mut self.values {
            Values::Keys(keys) => keys.read(present, &mut out.keys),
            Values::Plain { data, offset, .. } => self.plain.decode(data, offset, present, &mut out.words),
            Values::Library { data, .. } => self.plain.decode(data, &mut 0, present, &mut out.words),
        }?)
    }
}

fn has_keys(page: &Page) -> bool {
    matches!(page.encoding(), Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY)
}

/// The levels and the values of a page, if it is laid out as our decoder expects.
fn streams(page: &Page, is_optional: bool, plain: Plain) -> Option<(Option<Hybrid>, Values)> {
    if plain == Plain::Bool || !(has_keys(page) || page.encoding() == Encoding::PLAIN) {
        return None;
    }
    let mut data = page.buffer().clone();
    let mut take = |len: u32| (len as usize <= data.len()).then(|| data.split_to(len as usize));
    let levels = match *page {
        Page::DataPageV2 { def_levels_byte_len, rep_levels_byte_len, .. } => {
            take(rep_levels_byte_len)?;
            take(def_levels_byte_len)?
        }
        _ if !is_optional => Bytes::new(),
        Page::DataPage { def_level_encoding: Encoding::RLE, .. } => {
            let len = take(4)?;
            take(u32::from_le_bytes(*len.first_chunk()?))?
        }
        _ => return None,
    };
    let values = match data.first() {
        Some(&width) if has_keys(page) => Values::Keys(Hybrid::new(data.slice(1..), width).ok()?),
        _ => Values::Plain { is_ascii: plain == Plain::Prefixed && data.is_ascii(), data, offset: 0 },
    };
    Some((is_optional.then(|| Hybrid::new(levels, 1)).transpose().ok()?, values))
}

#[cfg(test)]
mod tests {
    use parquet::schema::parser::parse_message_type;
    use parquet::schema::types::SchemaDescriptor;

    use super::*;

    fn page_of(repetition: &str, encoding: Encoding, rows: u32, bytes: Vec<u8>) -> DataPage {
        let message = parse_message_type(&format!("message m {{ {repetition} INT32 n; }}")).unwrap();
        let page = Page::DataPage {
            buf: bytes.into(),
            num_values: rows,
            encoding,
            def_level_encoding: Encoding::RLE,
            rep_level_encoding: Encoding::RLE,
            statistics: None,
        };
        DataPage::new(page, &SchemaDescriptor::new(message.into()).column(0), Plain::Int32, None).unwrap()
    }

    #[test]
    fn the_library_goes_on_from_the_row_where_our_decoder_fails() {
        let levels = [2, 0, 0, 0, 1 << 1 | 1, 0b10_1101];
        let bytes = levels.into_iter().chain([10i32, 20, 30, 40].into_iter().flat_map(i32::to_le_bytes));
        let (mut page, mut out) =
            (page_of("OPTIONAL", Encoding::PLAIN, 6, bytes.collect()), Decoded::default());
        page.read(3, &mut out).unwrap();
        assert_eq!(out.words, [10, 20]);

        page.values = DataPage::empty(Plain::Int32).values;
        page.read(3, &mut out).unwrap();
        assert_eq!((&out.words[..], &out.nulls[..]), (&[30, 40][..], &[false, true, false][..]));
        assert!(page_of("REQUIRED", Encoding::PLAIN, 2, vec![0; 7]).read(2, &mut out).is_err());
    }

    #[test]
    fn deltas_of_32_bit_integers_may_take_33_bits() {
        // Blocks of 128 in one part, three values, and the first of them.
        let mut bytes = vec![0x80, 1, 1, 3];
        datum::codec::write_varint(i32::MAX.into(), &mut bytes);
        let step = i64::from(u32::MAX);
        datum::codec::write_varint(-step, &mut bytes);
        bytes.push(33);
        bytes.extend(((2 * step as u128) << 33).to_le_bytes());
        bytes.resize(bytes.len() + 33 * 128 / 8 - 16, 0);
        let mut out = Decoded::default();
        page_of("REQUIRED", Encoding::DELTA_BINARY_PACKED, 3, bytes).read(3, &mut out).unwrap();
        assert_eq!(out.words, [i32::MAX, i32::MIN, i32::MAX].map(i64::from));
    }
}
