//! Reads a stretch of a file in blocks of whole records.

use std::ops::Range;

use super::MAX_RECORD_BYTES;
use super::dialect::Dialect;
use super::input::{Fault, Handle, Input};
use super::lexer::Tokens;

/// The spare bytes after a block, so that a value near its end can be loaded as whole words.
pub(super) const SLACK: usize = 32;

/// A cursor over records.
pub(super) struct Reader<'a> {
    handle: Handle<'a>,
    dialect: Dialect,
    rest: Range<u64>,
    block_bytes: usize,
    max_record_bytes: usize,
    /// The present block and at least [`SLACK`] more bytes.
    pub bytes: Vec<u8>,
    pub tokens: Tokens,
    /// Where the present block is in the file.
    pub offset: u64,
}

impl<'a> Reader<'a> {
    /// A reader of `range`, which must start with a record, and end with one or with the file.
    pub(super) fn new(
        input: &'a Input,
        dialect: Dialect,
        range: Range<u64>,
        block_bytes: usize,
    ) -> Result<Self, Fault> {
        Ok(Self {
            handle: input.open()?,
            dialect,
            offset: range.start,
            rest: range,
            block_bytes,
            max_record_bytes: MAX_RECORD_BYTES,
            bytes: Vec::new(),
            tokens: Tokens::default(),
        })
    }

    /// Gives up on long records early.
    pub(super) fn with_max_record_bytes(mut self, bytes: usize) -> Self {
        self.max_record_bytes = bytes;
        self
    }

    /// Moves to the next block, if there is one. See [`Tokens::split`] for `FIELDS`.
    pub(super) fn advance<const FIELDS: bool>(&mut self) -> Result<bool, Fault> {
        if self.rest.is_empty() {
            return Ok(false);
        }
        self.offset = self.rest.start;
        let mut wanted = self.block_bytes;
        loop {
            let mut len = (self.rest.end - self.offset).min(wanted as u64) as usize;
            let is_last = self.offset + len as u64 == self.rest.end;
            if self.bytes.len() <= len + SLACK {
                self.bytes.resize(len + 1 + SLACK, 0);
            }
            self.handle.read_at(&mut self.bytes[..len], self.offset)?;
            if is_last && self.bytes[len - 1] != b'\n' {
                self.bytes[len] = b'\n';
                len += 1;
            } else if self.bytes[len - 1] == b'\r' {
                // Leave a final CR for the next block, where the LF that may follow would otherwise look like
                // a blank line.
                len -= 1;
            }
            self.tokens.split::<FIELDS>(&self.bytes[..len], self.offset, &self.dialect)?;
            if self.tokens.consumed > 0 {
                self.rest.start += self.tokens.consumed as u64;
                return Ok(true);
            } else if is_last {
                let cause = "a quote in this row is never closed: the file is cut off, or needs option `quote` = none or option `escape`";
                return Err(Fault::at(self.offset, cause));
            } else if wanted >= self.max_record_bytes {
                return Err(Fault::too_long(self.offset));
            }
            wanted = (4 * wanted).min(self.max_record_bytes);
        }
    }
}
