//! What the first pass learns about a file's quotes and backslashes, so that the dialect is checked against
//! every row. Most blocks show nothing unusual, and need not be split into fields for this.

use std::ops::RangeInclusive;

use super::dialect::Dialect;
use super::evidence::Evidence;
use super::index::{Body, Kind};
use super::input::Fault;
use super::lexer::{Record, Tokens};
use super::nulls::Markers;

/// Where backslashes and quotes stand, which does not depend on how rows are split.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Marks {
    pub has_backslash: bool,
    /// A field is `\N`.
    pub has_null_mark: bool,
    /// A backslash starts one of MySQL's other sequences.
    pub has_sequence: bool,
    /// One of those is `\t` or `\b`, which MySQL reads but Dumpling never writes.
    has_unwritten_sequence: bool,
    /// A backslash starts no sequence, as in `C:\data`.
    has_plain_backslash: bool,
    /// A backslash stands before a separator or a quote, so its role changes where fields end.
    has_escaped_punctuation: bool,
    pub has_opening_apostrophe: bool,
    /// The fields that start and end with `"`. They are counted only where that is not the quote.
    pub enclosed_fields: u64,
}

impl Marks {
    /// Finds the marks in `bytes`, which must start with a row.
    pub(super) fn of(bytes: &[u8], dialect: &Dialect) -> Self {
        let delimiter = dialect.delimiter;
        let ends_field =
            |at: usize| bytes.get(at).is_none_or(|byte| [delimiter, b'\r', b'\n'].contains(byte));
        let starts_field = |at: usize| at == 0 || ends_field(at - 1);
        let third = if dialect.quote.is_none() { b'"' } else { b'\\' };
        let (mut marks, mut escaped) = (Self::default(), None);
        for at in memchr::memchr3_iter(b'\\', b'\'', third, bytes) {
            match (bytes[at], bytes.get(at + 1)) {
                _ if escaped == Some(at) => {}
                (b'\\', next) => {
                    (marks.has_backslash, escaped) = (true, Some(at + 1));
                    match next.copied() {
                        None => {}
                        Some(b'N') => marks.has_null_mark |= starts_field(at) && ends_field(at + 2),
                        Some(next)
                            if ends_field(at + 1)
                                || b"\"'".contains(&next)
                                || Some(next) == dialect.quote =>
                        {
                            (marks.has_sequence, marks.has_escaped_punctuation) = (true, true);
                        }
                        Some(b'b' | b't') => {
                            (marks.has_sequence, marks.has_unwritten_sequence) = (true, true)
                        }
                        Some(next) if b"0nrZ\\\t".contains(&next) => marks.has_sequence = true,
                        Some(_) => marks.has_plain_backslash = true,
                    }
                }
                _ if !starts_field(at) => {}
                (b'\'', _) => marks.has_opening_apostrophe = true,
                _ => {
                    let len =
                        memchr::memchr3(delimiter, b'\r', b'\n', &bytes[at..]).unwrap_or(bytes.len() - at);
                    marks.enclosed_fields += u64::from(len > 1 && bytes[at + len - 1] == b'"');
                }
            }
        }
        marks
    }

    fn merge(&mut self, other: Self) {
        self.has_backslash |= other.has_backslash;
        self.has_null_mark |= other.has_null_mark;
        self.has_sequence |= other.has_sequence;
        self.has_unwritten_sequence |= other.has_unwritten_sequence;
        self.has_plain_backslash |= other.has_plain_backslash;
        self.has_escaped_punctuation |= other.has_escaped_punctuation;
        self.has_opening_apostrophe |= other.has_opening_apostrophe;
        self.enclosed_fields += other.enclosed_fields;
    }

    /// Whether backslashes are used as MySQL's escapes. Windows paths contain `\n` and `\t` too, so a file
    /// that is not from Dumpling must have both a `\N` and another sequence. Dumpling doubles quotes only
    /// when it does not escape.
    pub(super) fn suggest_escapes(&self, is_dumpling: bool, has_doubled_quote: bool) -> bool {
        !self.has_plain_backslash
            && if is_dumpling {
                !has_doubled_quote && !self.has_unwritten_sequence
            } else {
                self.has_sequence && self.has_null_mark
            }
    }
}

/// The findings for a file or a part of it, under one dialect.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Punctuation {
    pub marks: Marks,
    /// Rows with text after a closing quote or with the wrong number of fields, in the blocks that were split.
    pub misfits: u64,
    pub has_malformed_field: bool,
    /// The number of rows in which quotes join lines that each look like a row, and the offset of the first.
    pub swallowing: u64,
    pub first_swallowing: Option<u64>,
    pub has_doubled_quote: bool,
    /// A field has no quotes. It is looked for only where the first rows quote everything.
    pub has_bare_field: bool,
}

impl Punctuation {
    pub(super) fn merge(&mut self, later: Self) {
        self.marks.merge(later.marks);
        self.misfits += later.misfits;
        self.has_malformed_field |= later.has_malformed_field;
        self.swallowing += later.swallowing;
        self.first_swallowing = self.first_swallowing.or(later.first_swallowing);
        self.has_doubled_quote |= later.has_doubled_quote;
        self.has_bare_field |= later.has_bare_field;
    }

    /// The number of rows which suggest that the dialect is wrong.
    pub(super) fn troubles(&self) -> u64 {
        self.misfits + self.swallowing
    }
}

/// What the rows of a table are expected to be like.
#[derive(Clone, Debug)]
pub(super) struct Expectation {
    /// The fields of a row, not counting empty ones at its end.
    pub widths: RangeInclusive<usize>,
    /// For each field of the usual row, whether it holds numbers or dates.
    pub typed: Vec<bool>,
    /// Whether to split every block into fields, so that the malformed rows under two dialects can be
    /// compared.
    pub is_thorough: bool,
}

/// Some whole records, and what the lexer saw in them and in the rest of their block.
pub(super) struct Block<'a> {
    pub bytes: &'a [u8],
    pub offset: u64,
    pub records: &'a [Record],
    pub signs: super::lexer::Signs,
}

impl Expectation {
    /// Adds what `block` shows to `found`. `tokens` is overwritten.
    pub(super) fn inspect(
        &self,
        body: &Body<'_>,
        block: &Block<'_>,
        tokens: &mut Tokens,
        found: &mut Punctuation,
    ) -> Result<(), Fault> {
        let (dialect, signs, marks) = (&body.dialect, block.signs, Marks::of(block.bytes, &body.dialect));
        found.marks.merge(marks);
        found.has_doubled_quote |= signs.doubled_quote;
        for record in block.records.iter().filter(|_| signs.quoted_line_end) {
            if self.joins_rows(record.text(block.bytes), dialect.delimiter) {
                found.swallowing += 1;
                found.first_swallowing.get_or_insert(block.offset + u64::from(record.start));
            }
        }
        let is_suspect = signs.text_after_quote
            || (signs.quoted_delimiter && dialect.delimiter == b'\t')
            || (signs.bare_field && dialect.quotes_everything && !found.has_bare_field)
            || (marks.has_escaped_punctuation && dialect.escape.is_none())
            || (marks.has_opening_apostrophe && dialect.quote != Some(b'\''));
        if !is_suspect && !self.is_thorough {
            return Ok(());
        }
        tokens.split::<true>(block.bytes, block.offset, dialect)?;
        let mut scratch = Vec::new();
        for record in
            tokens.records.iter().filter(|record| body.rule.kind(record.text(block.bytes)) == Kind::Row)
        {
            let fields = || (0..record.fields as usize).map(|field| tokens.field(block.bytes, record, field));
            let is_malformed = !tokens.plain && fields().any(|raw| dialect.cell(raw, &mut scratch).is_err());
            let has_excess = fields().skip(*self.widths.end()).any(|raw| {
                dialect.cell(raw, &mut scratch).is_ok_and(|cell| !cell.text.trim_ascii().is_empty())
            });
            found.misfits +=
                u64::from(is_malformed || has_excess || (record.fields as usize) < *self.widths.start());
            found.has_malformed_field |= is_malformed;
            found.has_bare_field |= dialect.quotes_everything
                && fields().take(*self.widths.end()).any(|raw| !dialect.is_quoted(raw));
        }
        Ok(())
    }

    /// Whether `record` has several lines that would be rows if quotes meant nothing.
    fn joins_rows(&self, record: &[u8], delimiter: u8) -> bool {
        if self.typed.len() < 2 || memchr::memchr2(b'\r', b'\n', record).is_none() {
            return false;
        }
        let lines = || record.split(|byte| b"\r\n".contains(byte)).filter(|line| !line.is_empty());
        let is_whole = |line: &[u8]| memchr::memchr_iter(delimiter, line).count() + 1 == self.typed.len();
        let has_types = |line: &[u8]| {
            line.split(|&byte| byte == delimiter).zip(&self.typed).filter(|(_, typed)| **typed).all(
                |(cell, _)| {
                    let text = cell.strip_prefix(b"\"").unwrap_or(cell);
                    let text = text.strip_suffix(b"\"").unwrap_or(text).trim_ascii();
                    Markers::of(text).is_some() || Evidence::of(text, false).is_typed()
                },
            )
        };
        // A two-line address can have the right number of commas by chance, so also check the types of its
        // fields.
        match lines().count() {
            0 | 1 => false,
            2 => lines().all(is_whole) && (!b", ".contains(&delimiter) || lines().all(has_types)),
            count => {
                lines().take(1).all(is_whole) && 2 * lines().filter(|line| is_whole(line)).count() > count
            }
        }
    }
}
