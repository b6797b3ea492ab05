//! Finds the rows and values in a block of `INSERT` statements, 64 bytes at a time and by the method of the CSV
//! lexer: punctuation becomes bit masks, and a running XOR over the quotes marks the bytes inside strings.

use wide::u8x16;

use super::super::input::Fault;
use super::super::marks::{mask, prefix_xor};
use super::MAX_COLUMNS;
use super::statement::{self, Head, Stop};

const WORD: usize = 64;

/// The bytes that Dumpling writes after a backslash.
const DUMPLING_ESCAPES: &[u8] = b"0nr\\'\"Z";

/// How one file is written.
#[derive(Clone, Debug)]
pub(super) struct Syntax {
    /// Every statement of the file must have this head.
    pub head: Head,
    /// Whether a backslash starts an escape sequence.
    pub has_escapes: bool,
}

/// What the strings, when read with backslash escapes, reveal about Dumpling's `--escape-backslash`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Evidence {
    pub has_backslashes: bool,
    /// They hold what Dumpling never writes when it escapes: a doubled quote, a bare line break or double
    /// quote, or a sequence such as `\t`.
    pub is_unescaped: bool,
}

impl Evidence {
    pub(super) fn merge(&mut self, other: Self) {
        self.has_backslashes |= other.has_backslashes;
        self.is_unescaped |= other.is_unescaped;
    }
}

/// One parenthesized row.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tuple {
    /// Where it opens.
    pub start: u32,
    /// Its first entry in [`Block::bounds`].
    first: u32,
    pub values: u32,
}

/// The structure of one block.
#[derive(Debug, Default)]
pub(super) struct Block {
    pub rows: Vec<Tuple>,
    /// The offset after each parenthesis and comma outside strings.
    bounds: Vec<u32>,
    /// Where the first row that is not among `rows` opens, or the end of the file.
    pub consumed: usize,
    /// No string holds a backslash or a quote, and a comma or parenthesis follows each.
    pub is_plain: bool,
    pub evidence: Evidence,
}

impl Block {
    /// Where a value of `row` starts and ends, with its quotes and any space around it.
    #[inline(always)]
    pub(super) fn span(&self, row: &Tuple, value: usize) -> (usize, usize) {
        let at = row.first as usize + value;
        (self.bounds[at] as usize, self.bounds[at + 1] as usize - 1)
    }

    /// Finds the rows of `bytes`, which starts with one and lies at `offset` in its file. Their values are found
    /// only if `VALUES` is set. A row counts once the next one, or the end of the file, has been seen.
    pub(super) fn split<const VALUES: bool>(
        &mut self,
        bytes: &[u8],
        offset: u64,
        is_last: bool,
        syntax: &Syntax,
    ) -> Result<(), Fault> {
        self.rows.clear();
        self.bounds.clear();
        (self.consumed, self.is_plain, self.evidence) = (0, true, Evidence::default());
        let fault = |at: usize, cause: String| Fault::at(offset + at as u64, cause);
        let mut start = 0;
        while let Some(end) = self.split_statement::<VALUES>(bytes, start, offset, syntax.has_escapes)? {
            start = match statement::next_insert(bytes, end + 1) {
                Ok((head, start)) if head == syntax.head => start,
                Ok((_, start)) => {
                    return Err(fault(
                        start,
                        "this INSERT names another table or other columns than the first".into(),
                    ));
                }
                Err(Stop::End) if is_last => {
                    self.consumed = bytes.len();
                    return Ok(());
                }
                Err(Stop::End | Stop::Incomplete) => break,
                Err(Stop::Invalid { at, cause }) => return Err(fault(at, cause)),
            };
        }
        if is_last {
            return Err(fault(
                self.consumed,
                "the file is cut off, or a quote from this row on is never closed".into(),
            ));
        }
        self.rows.pop_if(|row| row.start as usize == self.consumed);
        Ok(())
    }

    /// Reads rows from `start` on, and returns the offset of the semicolon after them if the block holds it.
    fn split_statement<const VALUES: bool>(
        &mut self,
        bytes: &[u8],
        start: usize,
        offset: u64,
        has_escapes: bool,
    ) -> Result<Option<usize>, Fault> {
        let mut strings = Strings { has_escapes, ..Strings::default() };
        let (words, rest) = bytes[start..].as_chunks::<WORD>();
        let mut last = [0; WORD];
        // `closed_at` is where the last row ended, and `None` inside a row.
        let (mut closed_at, mut first) = (Some(start), self.bounds.len());
        for index in 0..=words.len() {
            let base = start + index * WORD;
            let word = words.get(index).unwrap_or_else(|| {
                last[..rest.len()].copy_from_slice(rest);
                &last
            });
            let masks = strings.scan::<VALUES>(word);
            // The word's bytes from the semicolon on belong to no row.
            let stop = masks.semicolons & masks.semicolons.wrapping_neg();
            let live =
                stop.wrapping_sub(1) & if index < words.len() { u64::MAX } else { (1 << rest.len()) - 1 };
            self.inspect_strings::<VALUES>(&masks, live, word);
            let separators = (masks.parentheses | masks.commas) & live;
            for bit in bits(masks.parentheses & live | stop) {
                let at = base + bit;
                let bound = self.bounds.len() + (separators & ((1 << bit) - 1)).count_ones() as usize;
                match (word[bit], closed_at) {
                    (b'(', Some(end)) if at == start || is_comma(&bytes[end..at]) => {
                        (self.consumed, closed_at, first) = (at, None, bound);
                    }
                    (b')', None) => {
                        let values = if VALUES { (bound - first) as u32 } else { 0 };
                        self.rows.push(Tuple { start: self.consumed as u32, first: first as u32, values });
                        closed_at = Some(at + 1);
                    }
                    (b';', Some(end)) if bytes[end..at].trim_ascii().is_empty() => {
                        self.push_bounds::<VALUES>(base, separators);
                        return Ok(Some(at));
                    }
                    (_, Some(end)) => {
                        return Err(Fault::at(offset + end as u64, "expected a further row or a semicolon"));
                    }
                    (_, None) => {
                        let cause =
                            "this row holds something other than constants, or a quote is out of place";
                        return Err(Fault::at(offset + self.consumed as u64, cause));
                    }
                }
            }
            self.push_bounds::<VALUES>(base, separators);
            if VALUES && self.bounds.len() > first + MAX_COLUMNS + WORD {
                return Err(Fault::too_many_fields(offset + self.consumed as u64));
            }
        }
        Ok(None)
    }

    #[inline(always)]
    fn push_bounds<const VALUES: bool>(&mut self, base: usize, mut separators: u64) {
        if VALUES {
            self.bounds.extend((0..separators.count_ones()).map(|_| {
                let bound = base as u32 + 1 + separators.trailing_zeros();
                separators &= separators.wrapping_sub(1);
                bound
            }));
        }
    }

    /// Notes what the strings in one word show. A scan needs to know whether they are plain. The counting
    /// pass before it needs to know whether they were written with escapes.
    #[inline(always)]
    fn inspect_strings<const VALUES: bool>(&mut self, masks: &Masks, live: u64, word: &[u8; WORD]) {
        if VALUES {
            self.is_plain &=
                (masks.escaped | masks.after_string & !(masks.commas | masks.parentheses)) & live == 0;
        } else {
            self.evidence.has_backslashes |= masks.escaped & live != 0;
            self.evidence.is_unescaped |= masks.unescaped & live != 0
                || bits(masks.escaped & live).any(|bit| !DUMPLING_ESCAPES.contains(&word[bit]));
        }
    }
}

#[inline(always)]
fn is_comma(gap: &[u8]) -> bool {
    matches!(gap, b",\n") || gap.trim_ascii() == b","
}

/// The positions of the set bits, ascending.
#[inline(always)]
fn bits(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        bit
    })
}

/// One bit for each byte of a word. The punctuation is that outside strings.
struct Masks {
    parentheses: u64,
    commas: u64,
    semicolons: u64,
    /// The bytes after a backslash.
    escaped: u64,
    /// The bytes after a closing quote.
    after_string: u64,
    /// The bytes of strings that Dumpling would have escaped.
    unescaped: u64,
}

/// Tracks from one 64-byte word to the next whether the lexer is inside a string. The carries are 0 or 1.
#[derive(Default)]
struct Strings {
    has_escapes: bool,
    /// All ones inside a string.
    inside: u64,
    after_backslash: u64,
    after_closing: u64,
}

impl Strings {
    #[inline(always)]
    fn scan<const VALUES: bool>(&mut self, word: &[u8; WORD]) -> Masks {
        let lanes = word.as_chunks::<16>().0;
        let lanes = [u8x16::new(lanes[0]), u8x16::new(lanes[1]), u8x16::new(lanes[2]), u8x16::new(lanes[3])];
        let is = |lane: u8x16, byte: u8| lane.simd_eq(u8x16::splat(byte));
        let escaped = if self.has_escapes { self.escaped(mask(lanes, |lane| is(lane, b'\\'))) } else { 0 };
        let quotes = mask(lanes, |lane| is(lane, b'\'')) & !escaped;
        let inside = prefix_xor(quotes) ^ self.inside;
        let closing = quotes & !inside;
        let after_string = closing << 1 | self.after_closing;
        (self.inside, self.after_closing) = (((inside as i64) >> 63) as u64, closing >> 63);
        let bare = if VALUES { 0 } else { mask(lanes, |lane| is(lane, b'\n') | is(lane, b'"')) };
        Masks {
            parentheses: mask(lanes, |lane| is(lane, b'(') | is(lane, b')')) & !inside,
            commas: if VALUES { mask(lanes, |lane| is(lane, b',')) & !inside } else { 0 },
            semicolons: mask(lanes, |lane| is(lane, b';')) & !inside,
            escaped,
            after_string,
            unescaped: bare & inside & !escaped | after_string & quotes,
        }
    }

    #[inline(always)]
    fn escaped(&mut self, backslashes: u64) -> u64 {
        let mut escaped = std::mem::take(&mut self.after_backslash);
        for bit in bits(backslashes) {
            if escaped >> bit & 1 == 0 {
                escaped |= 2 << bit;
                self.after_backslash = u64::from(bit == WORD - 1);
            }
        }
        escaped
    }
}
