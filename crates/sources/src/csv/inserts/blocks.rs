//! Reads a file of `INSERT` statements in blocks of whole rows, and counts those rows.
//!
//! As for CSV, chunks of the file are counted in parallel, each from a guess at where its first row starts. A
//! guess is accepted only if the chunk before it ended there, so a wrong guess costs only time.

use std::ops::Range;

use super::super::input::{Fault, Handle, Input};
use super::super::reader::SLACK;
use super::super::{BLOCK_BYTES, MAX_RECORD_BYTES, threads};
use super::lexer::{Block, Evidence, Syntax};
use super::statement::{self, Head, Stop};

const CHUNK_BYTES: u64 = 32 * BLOCK_BYTES as u64;

/// The head of the file's first `INSERT` and the offset of its first row, unless there is none.
pub(super) fn first_insert(input: &Input) -> Result<Option<(Head, u64)>, Fault> {
    let mut len = 1 << 10;
    loop {
        let is_whole = len as u64 >= input.len();
        match statement::next_insert(&input.read(0, len)?, 0) {
            Ok((head, start)) => return Ok(Some((head, start as u64))),
            Err(Stop::Invalid { at, cause }) => return Err(Fault::at(at as u64, cause)),
            Err(Stop::End) if is_whole => return Ok(None),
            Err(_) if is_whole => return Err(Fault::at(input.len(), "the file is cut off")),
            Err(_) if len >= MAX_RECORD_BYTES => return Err(Fault::too_long(0)),
            Err(_) => len = (4 * len).min(MAX_RECORD_BYTES),
        }
    }
}

/// A cursor over rows.
pub(super) struct Reader<'a> {
    handle: Handle<'a>,
    syntax: &'a Syntax,
    rest: Range<u64>,
    max_row_bytes: usize,
    /// The present block and at least [`SLACK`] more bytes.
    pub bytes: Vec<u8>,
    pub block: Block,
    /// Where the present block is in the file.
    pub offset: u64,
}

impl<'a> Reader<'a> {
    /// A reader from the row that opens at `start`.
    pub(super) fn new(input: &'a Input, syntax: &'a Syntax, start: u64) -> Result<Self, Fault> {
        let (handle, rest, max_row_bytes) = (input.open()?, start..input.len(), MAX_RECORD_BYTES);
        Ok(Self {
            handle,
            syntax,
            rest,
            max_row_bytes,
            bytes: Vec::new(),
            block: Block::default(),
            offset: start,
        })
    }

    /// Moves to the next block, if there is one. It has at least one row. See [`Block::split`] for `VALUES`.
    pub(super) fn advance<const VALUES: bool>(&mut self) -> Result<bool, Fault> {
        if self.rest.is_empty() {
            return Ok(false);
        }
        self.offset = self.rest.start;
        let mut wanted = BLOCK_BYTES;
        loop {
            let len = (self.rest.end - self.offset).min(wanted as u64) as usize;
            self.bytes.resize(self.bytes.len().max(len + SLACK), 0);
            self.handle.read_at(&mut self.bytes[..len], self.offset)?;
            let is_last = self.offset + len as u64 == self.rest.end;
            self.block.split::<VALUES>(&self.bytes[..len], self.offset, is_last, self.syntax)?;
            if self.block.consumed > 0 {
                self.rest.start += self.block.consumed as u64;
                return Ok(true);
            } else if wanted >= self.max_row_bytes {
                return Err(Fault::too_long(self.offset));
            }
            wanted = (4 * wanted).min(self.max_row_bytes);
        }
    }
}

/// What counting learns about a file or a chunk.
#[derive(Debug, Default)]
pub(super) struct Index {
    /// For about one row per block: its number, and where it opens.
    marks: Vec<(u64, u64)>,
    end: u64,
    pub rows: u64,
    pub evidence: Evidence,
}

impl Index {
    /// Counts the rows from the first, which opens at `start`.
    pub(super) fn build(input: &Input, syntax: &Syntax, start: u64) -> Result<Self, Fault> {
        let starts = (start..input.len()).step_by(CHUNK_BYTES as usize);
        let chunks: Vec<_> = starts.map(|at| at..input.len().min(at + CHUNK_BYTES)).collect();
        let speculate = |chunk: &Range<u64>| {
            // Dumpling starts each row on a new line.
            let guess = || memchr::memmem::find(&input.read(chunk.start - 1, BLOCK_BYTES).ok()?, b"\n(");
            let first = if chunk.start == start { start } else { chunk.start + guess()? as u64 };
            Some((first, Self::count(input, syntax, first..chunk.end, CHUNK_BYTES as usize).ok()?))
        };
        let guesses = threads::map(&chunks, speculate);

        let mut index = Self { end: start, ..Self::default() };
        for (chunk, guess) in chunks.into_iter().zip(guesses) {
            let part = match guess {
                Some((first, part)) if first == index.end => part,
                _ => Self::count(input, syntax, index.end..chunk.end, MAX_RECORD_BYTES)?,
            };
            index.marks.extend(part.marks.iter().map(|&(row, offset)| (index.rows + row, offset)));
            (index.end, index.rows) = (part.end, index.rows + part.rows);
            index.evidence.merge(part.evidence);
        }
        Ok(index)
    }

    /// Counts the rows that open in `chunk`, which starts with one.
    fn count(input: &Input, syntax: &Syntax, chunk: Range<u64>, max_row_bytes: usize) -> Result<Self, Fault> {
        let mut index = Self { end: chunk.start, ..Self::default() };
        let mut reader = Reader { max_row_bytes, ..Reader::new(input, syntax, chunk.start)? };
        while index.end < chunk.end && reader.advance::<false>()? {
            let Block { rows, consumed, evidence, .. } = &reader.block;
            let own = rows.partition_point(|row| reader.offset + u64::from(row.start) < chunk.end);
            index.marks.push((index.rows, reader.offset));
            index.rows += own as u64;
            index.end = reader.offset + rows.get(own).map_or(*consumed as u64, |row| row.start.into());
            index.evidence.merge(*evidence);
        }
        Ok(index)
    }

    /// The number and offset of a row at or shortly before `row`, which must exist.
    pub(super) fn locate(&self, row: u64) -> (u64, u64) {
        self.marks[self.marks.partition_point(|&(marked, _)| marked <= row) - 1]
    }
}
