//! The first pass: counts the rows of a file, and notes where some of them start.
//!
//! The file is cut into chunks that are counted in parallel. A chunk cannot know whether it starts inside
//! quotes, so it guesses its first record. The guesses are then checked in order: each must be where the
//! chunk before it ended, or that chunk is counted again from there. A wrong guess only costs time.

use std::ops::Range;

use super::dialect::Dialect;
use super::input::{Fault, Input};
use super::lexer::Tokens;
use super::punctuation::{Block, Expectation, Punctuation};
use super::reader::Reader;
use super::skim::Skim;
use super::{BLOCK_BYTES, MAX_RECORD_BYTES, encoding, threads};

/// Each chunk reads up to one block past its end. At this size, that wastes at most 3% of the reading.
const CHUNK_BYTES: u64 = if cfg!(feature = "tiny-blocks") { 4 } else { 32 } * BLOCK_BYTES as u64;

/// How far a guess looks for the start of a record.
pub(super) const GUESS_BYTES: usize = 32 << 10;

/// Tells rows from the other records below the header.
#[derive(Clone, Debug)]
pub(super) struct RowRule {
    pub delimiter: u8,
    /// A record of bare delimiters is a row.
    pub keeps_empty_cells: bool,
    /// An empty line is a row, because the table has only one column.
    pub keeps_empty_lines: bool,
    /// The header line, which is repeated in files that were concatenated.
    pub header: Option<Vec<u8>>,
}

/// What a record is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Row,
    Blank,
    EmptyCells,
    Header,
}

impl RowRule {
    #[inline]
    pub(super) fn kind(&self, record: &[u8]) -> Kind {
        if record.iter().all(|&byte| byte == self.delimiter || byte == b' ' || byte == b'\t') {
            return match record.contains(&self.delimiter) {
                true if !self.keeps_empty_cells => Kind::EmptyCells,
                false if !self.keeps_empty_lines => Kind::Blank,
                _ => Kind::Row,
            };
        }
        let unmarked = record.strip_prefix(b"\xef\xbb\xbf").unwrap_or(record);
        if self.header.as_deref() == Some(unmarked) { Kind::Header } else { Kind::Row }
    }
}

/// The start of a record, and the number of rows before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Mark {
    pub offset: u64,
    pub row: u64,
}

/// What the first pass learns about a file or a chunk.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Index {
    /// About one per block.
    pub marks: Vec<Mark>,
    pub end: u64,
    pub rows: u64,
    pub empty_rows: u64,
    pub repeated_headers: u64,
    /// The first byte that is not UTF-8.
    pub invalid_at: Option<u64>,
    pub punctuation: Punctuation,
    /// Set if the file was only sampled, in which case the fields above are estimates.
    pub skim: Option<Skim>,
}

/// The records to count.
#[derive(Clone)]
pub(super) struct Body<'a> {
    pub input: &'a Input,
    pub dialect: Dialect,
    pub rule: &'a RowRule,
    pub range: Range<u64>,
    pub fields: usize,
    /// Without this, the punctuation is not inspected.
    pub expected: Option<&'a Expectation>,
}

impl Index {
    pub(super) fn build(body: &Body<'_>) -> Result<Self, Fault> {
        Self::build_in(body, CHUNK_BYTES, BLOCK_BYTES)
    }

    fn build_in(body: &Body<'_>, chunk_bytes: u64, block_bytes: usize) -> Result<Self, Fault> {
        let Range { start, end } = body.range;
        let chunks: Vec<_> =
            (start..end).step_by(chunk_bytes as usize).map(|at| at..end.min(at + chunk_bytes)).collect();
        let speculate = |chunk: &Range<u64>| {
            let first = if chunk.start == start { start } else { body.guess_record(chunk.start)? };
            Some((first, body.count(first..chunk.end, block_bytes, chunk_bytes as usize).ok()?))
        };
        let guesses = threads::map(&chunks, speculate);

        let mut index = Self { end: start, ..Self::default() };
        for (chunk, guess) in chunks.into_iter().zip(guesses) {
            let part = match guess {
                Some((first, part)) if first == index.end => part,
                _ => body.count(index.end..chunk.end, block_bytes, MAX_RECORD_BYTES)?,
            };
            index.marks.extend(part.marks.iter().map(|mark| Mark { row: index.rows + mark.row, ..*mark }));
            index.end = part.end;
            index.rows += part.rows;
            index.empty_rows += part.empty_rows;
            index.repeated_headers += part.repeated_headers;
            index.invalid_at = index.invalid_at.or(part.invalid_at);
            index.punctuation.merge(part.punctuation);
        }
        Ok(index)
    }

    /// Where to start and stop reading for these rows, which count from 0 and must exist.
    pub(super) fn locate(&self, rows: &Range<u64>) -> (Mark, u64) {
        let first = self.marks.partition_point(|mark| mark.row <= rows.start) - 1;
        let after = self.marks.partition_point(|mark| mark.row < rows.end);
        (self.marks[first], self.marks.get(after).map_or(self.end, |mark| mark.offset))
    }

    /// The rows, in runs of about `blocks` blocks.
    pub(super) fn runs(&self, blocks: usize) -> impl Iterator<Item = Range<u64>> {
        let starts = self.marks.iter().step_by(blocks).map(|mark| mark.row);
        starts
            .clone()
            .zip(starts.skip(1).chain([self.rows]))
            .map(|(start, end)| start..end)
            .filter(|run| !run.is_empty())
    }
}

impl Body<'_> {
    /// Counts the records that start in `chunk`, which starts with one.
    pub(super) fn count(
        &self,
        chunk: Range<u64>,
        block_bytes: usize,
        max_record_bytes: usize,
    ) -> Result<Index, Fault> {
        let mut index = Index { end: chunk.start, ..Index::default() };
        let mut reader = Reader::new(self.input, self.dialect, chunk.start..self.range.end, block_bytes)?
            .with_max_record_bytes(max_record_bytes);
        let mut with_fields = Tokens::default();
        while index.end < chunk.end && reader.advance::<false>()? {
            index.marks.push(Mark { offset: reader.offset, row: index.rows });
            let records = &reader.tokens.records;
            let own = records.partition_point(|record| reader.offset + u64::from(record.start) < chunk.end);
            for record in &records[..own] {
                match self.rule.kind(record.text(&reader.bytes)) {
                    Kind::Row => index.rows += 1,
                    Kind::EmptyCells => index.empty_rows += 1,
                    Kind::Header => index.repeated_headers += 1,
                    Kind::Blank => {}
                }
            }
            let len = records.get(own).map_or(reader.tokens.consumed, |record| record.start as usize);
            if index.invalid_at.is_none() {
                index.invalid_at =
                    encoding::first_invalid(&reader.bytes[..len]).map(|at| reader.offset + at as u64);
            }
            if let Some(expected) = self.expected {
                let (bytes, signs) = (&reader.bytes[..len], reader.tokens.signs);
                let block = Block { bytes, offset: reader.offset, records: &records[..own], signs };
                expected.inspect(self, &block, &mut with_fields, &mut index.punctuation)?;
            }
            index.end = self.range.end.min(reader.offset + len as u64);
        }
        Ok(index)
    }

    /// The first line from `offset` on that is followed by records of the right width.
    pub(super) fn guess_record(&self, offset: u64) -> Option<u64> {
        const LINES_TRIED: usize = 32;
        const RECORDS_CHECKED: usize = 4;
        let window = self.input.read(offset - 1, GUESS_BYTES).ok()?;
        let line_ends =
            memchr::memchr2_iter(b'\r', b'\n', &window).filter(|&at| !window[at..].starts_with(b"\r\n"));
        let mut tokens = Tokens::default();
        let mut fits = |&at: &usize| {
            let text = &window[at + 1..];
            tokens.split::<true>(text, 0, &self.dialect).is_ok()
                && !tokens.records.is_empty()
                && tokens.records.iter().take(RECORDS_CHECKED).all(|record| {
                    record.fields as usize == self.fields || self.rule.kind(record.text(text)) != Kind::Row
                })
        };
        let line_end = line_ends.clone().take(LINES_TRIED).find(&mut fits).or(line_ends.clone().next())?;
        Some(offset + line_end as u64)
    }
}

#[cfg(test)]
mod tests {
    use rand_xoshiro::Xoshiro256PlusPlus;
    use rand_xoshiro::rand_core::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn marks_are_true_record_starts_wherever_chunks_and_blocks_are_cut() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
        let mut pick = |limit: usize| random.next_u64() as usize % limit;
        let cells =
            ["a", "5\" disk", "\"x\ny,z\n1,2\n3,4\n5,6\n7,8\n\"", "\"\"\"\r\n\"\"\"", "\"\n\n\"", "\",\""];
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("t.csv");
        for _ in 0..200 {
            let (mut text, mut starts) = (String::new(), Vec::new());
            for _ in 0..1 + pick(60) {
                starts.push(text.len() as u64);
                let line_end = ["\n", "\r\n", "\r", "\n\n", "\r\n,\r\n"][pick(5)];
                text += &format!("{},{}{line_end}", cells[pick(cells.len())], cells[pick(cells.len())]);
            }
            std::fs::write(&path, &text).unwrap();
            let input = Input::new(&crate::files::DataFile::new(&path).unwrap(), None);
            let rule =
                RowRule { delimiter: b',', keeps_empty_cells: false, keeps_empty_lines: false, header: None };
            let dialect = Dialect::new(b',', Some(b'"'), None);
            let body = Body {
                input: &input,
                dialect,
                rule: &rule,
                range: 0..input.len(),
                fields: 2,
                expected: None,
            };

            let index = Index::build_in(&body, 5 + pick(200) as u64, 2 + pick(50)).unwrap();
            assert_eq!((index.rows, index.end), (starts.len() as u64, input.len()));
            for mark in &index.marks {
                let next_row = starts.get(mark.row as usize).map_or(text.len(), |&start| start as usize);
                assert!(text[mark.offset as usize..next_row].bytes().all(|byte| b"\r\n,".contains(&byte)));
            }
        }
    }
}
