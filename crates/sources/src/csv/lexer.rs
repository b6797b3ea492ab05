//! Finds the records and fields of a block of text, 64 bytes at a time.
//!
//! Each kind of punctuation becomes a bit mask, and a running XOR over the quotes marks the bytes inside
//! them (Langdale and Lemire, "Parsing gigabytes of JSON per second", VLDB Journal 28, 2019). A quote in the
//! middle of an unquoted field, as in `5" disk`, would upset that count. Such quotes are detected from the
//! masks, and only the 64 bytes around them are resolved one quote at a time.
//!
//! `docs/measurements.md` has the gain over the libraries, as `measure csv-lexer` gives it.

use sketches::Lanes;

use super::dialect::Dialect;
use super::marks::{self, Marks, WORD, prefix_xor};
use super::{MAX_COLUMNS, input::Fault};

/// The words that go through each step together. In one loop for all steps, the next word's loads would wait
/// for stores whose places depend on the text.
const RUN: usize = 32;

/// One record, which quoted line breaks may spread over several lines. It may be blank.
#[derive(Clone, Copy, Debug)]
pub(super) struct Record {
    pub start: u32,
    /// Where its line end is.
    pub end: u32,
    /// Its first entry in [`Tokens::bounds`].
    pub first: u32,
    pub fields: u32,
}

impl Record {
    pub(super) fn text<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[self.start as usize..self.end as usize]
    }
}

/// The structure of one block.
#[derive(Debug, Default)]
pub(super) struct Tokens {
    /// The complete records.
    pub records: Vec<Record>,
    /// Where each field starts. It ends one byte before the next one starts.
    pub bounds: Vec<u32>,
    /// The length of the complete records.
    pub consumed: usize,
    /// No field holds an escape, or a quote other than a pair that is its first and last byte.
    pub plain: bool,
    /// Filled in only when the block is split into records without their fields.
    pub signs: Signs,
    /// For each line end outside quotes: where it is, and the entry of `bounds` that follows it.
    line_ends: Vec<(u32, u32)>,
}

/// Features of a block which suggest that the file may have another dialect.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Signs {
    pub text_after_quote: bool,
    pub doubled_quote: bool,
    pub quoted_delimiter: bool,
    pub quoted_line_end: bool,
    /// A field does not end in a quote.
    pub bare_field: bool,
}

impl Tokens {
    /// Field number `field` of `record`, with its quotes. A field that the record lacks is empty.
    #[inline]
    pub(super) fn field<'a>(&self, bytes: &'a [u8], record: &Record, field: usize) -> &'a [u8] {
        if field >= record.fields as usize {
            return &[];
        }
        let at = record.first as usize + field;
        &bytes[self.bounds[at] as usize..self.bounds[at + 1] as usize - 1]
    }

    /// Finds the records of `bytes`, which starts with one and lies at `offset` in its file. Their fields
    /// are found only if `FIELDS` is set.
    pub(super) fn split<const FIELDS: bool>(
        &mut self,
        bytes: &[u8],
        offset: u64,
        dialect: &Dialect,
    ) -> Result<(), Fault> {
        // Processors with wider vectors also count and find bits in one instruction, so use the code compiled
        // for them.
        let lines = Lanes::widest().run(
            #[inline(always)]
            || self.find_ends::<FIELDS>(bytes, offset, dialect),
        )?;
        self.records.clear();
        let (mut start, mut first) = (0, 0);
        for &(end, next) in &self.line_ends[..lines] {
            let completes_crlf = start == end && bytes[..=end as usize].ends_with(b"\r\n");
            if !completes_crlf {
                self.records.push(Record { start, end, first, fields: next - first });
            }
            (start, first) = (end + 1, next);
        }
        self.consumed = start as usize;
        Ok(())
    }

    /// Fills `bounds` and `line_ends`, and returns the number of lines.
    #[inline(always)]
    fn find_ends<const FIELDS: bool>(
        &mut self,
        bytes: &[u8],
        offset: u64,
        dialect: &Dialect,
    ) -> Result<usize, Fault> {
        let mut state = State::new(dialect);
        let (mut lines, mut bounds) = (0, 1);
        let (words, rest) = bytes.as_chunks::<WORD>();
        // Pad the last word with NUL, which no dialect uses as punctuation.
        let mut last = [0; WORD];
        last[..rest.len()].copy_from_slice(rest);
        let (mut marks, mut ends, mut base) = ([Marks::default(); RUN], [(0, 0); RUN], 0);
        for words in words.chunks(RUN).chain([&[last][..]]) {
            marks::find(words, dialect, &mut marks);
            for (index, (ends, marks)) in ends[..words.len()].iter_mut().zip(&marks).enumerate() {
                *ends = state.scan::<FIELDS>(marks, bytes, base as usize + index * WORD);
            }
            let room = (words.len() + 1) * WORD;
            self.line_ends.resize(self.line_ends.len().max(lines + room), (0, 0));
            if FIELDS {
                self.bounds.resize(self.bounds.len().max(bounds as usize + room), 0);
            }
            let (all_line_ends, all_bounds) = (&mut self.line_ends[..], &mut self.bounds[..]);
            for &(separators, mut line_ends) in &ends[..words.len()] {
                // An entry is written even if there is no line end, since a branch on that is often mispredicted.
                loop {
                    let before = separators & line_ends.wrapping_sub(1) & !line_ends;
                    let next = if FIELDS { bounds + before.count_ones() } else { 0 };
                    all_line_ends[lines] = (base + line_ends.trailing_zeros(), next);
                    lines += usize::from(line_ends != 0);
                    line_ends &= line_ends.wrapping_sub(1);
                    if line_ends == 0 {
                        break;
                    }
                }
                if FIELDS {
                    write_bounds(&mut all_bounds[bounds as usize..], base, separators);
                    bounds += separators.count_ones();
                }
                base += WORD as u32;
            }
            let (start, first) =
                self.line_ends[..lines].last().map_or((0, 0), |&(end, next)| (end + 1, next));
            if FIELDS && (bounds - first) as usize > MAX_COLUMNS + WORD {
                return Err(Fault::too_many_fields(offset + u64::from(start)));
            }
        }
        self.plain = state.irregular == 0;
        self.signs = Signs {
            text_after_quote: state.text_after_quotes != 0,
            doubled_quote: state.doubled_quotes != 0,
            quoted_delimiter: state.quoted_separators != 0,
            quoted_line_end: state.quoted_line_ends != 0,
            bare_field: state.bare_field_ends != 0,
        };
        Ok(lines)
    }
}

/// Writes the positions of the set bits to `bounds`. It writes some entries too many, because the end of
/// a loop of exact length is mispredicted every time.
#[inline(always)]
fn write_bounds(bounds: &mut [u32], base: u32, mut separators: u64) {
    const STRIDE: usize = 12;
    for slots in bounds[..WORD.next_multiple_of(STRIDE)].as_chunks_mut::<STRIDE>().0 {
        for slot in slots {
            *slot = base + 1 + separators.trailing_zeros();
            separators &= separators.wrapping_sub(1);
        }
        if separators == 0 {
            break;
        }
    }
}

/// The state that is carried from one 64-byte word to the next. The carries are 0 or 1.
struct State {
    dialect: Dialect,
    /// All ones inside quotes.
    inside: u64,
    after_separator: u64,
    after_closing: u64,
    after_escape: u64,
    after_line_end: u64,
    /// These accumulate bits from all words. Only whether they are zero matters.
    irregular: u64,
    text_after_quotes: u64,
    doubled_quotes: u64,
    quoted_separators: u64,
    quoted_line_ends: u64,
    bare_field_ends: u64,
}

impl State {
    fn new(dialect: &Dialect) -> Self {
        Self {
            dialect: *dialect,
            inside: 0,
            after_separator: 1,
            after_closing: 0,
            after_escape: 0,
            after_line_end: 1,
            irregular: 0,
            text_after_quotes: 0,
            doubled_quotes: 0,
            quoted_separators: 0,
            quoted_line_ends: 0,
            bare_field_ends: 0,
        }
    }

    /// The bytes of the word at `base` that end a field, and those among them that end a record.
    #[inline(always)]
    fn scan<const FIELDS: bool>(&mut self, marks: &Marks, bytes: &[u8], base: usize) -> (u64, u64) {
        let Marks { mut line_ends, delimiters, mut quotes, escapes } = *marks;
        let mut separators = line_ends | delimiters;
        if self.dialect.escape.is_some() {
            let unescaped = !self.escaped(escapes);
            (line_ends, separators, quotes) =
                (line_ends & unescaped, separators & unescaped, quotes & unescaped);
        }

        let field_starts = separators << 1 | self.after_separator;
        let mut inside = prefix_xor(quotes) ^ self.inside;
        let mut closing = quotes & !inside;
        let after_closing = closing << 1 | self.after_closing;
        let late_openings = quotes & inside & !field_starts;
        self.irregular |= late_openings | (after_closing & !separators);
        if late_openings & !after_closing != 0 {
            quotes = self.without_strays(quotes, field_starts, separators, bytes, base);
            inside = prefix_xor(quotes) ^ self.inside;
            closing = quotes & !inside;
        }
        if !FIELDS {
            let after_closing = closing << 1 | self.after_closing;
            self.text_after_quotes |= after_closing & !(separators | quotes);
            self.doubled_quotes |= after_closing & quotes;
            self.quoted_separators |= separators & inside;
            self.quoted_line_ends |= line_ends & inside;
            if self.dialect.quotes_everything {
                let blank_lines = line_ends & (line_ends << 1 | self.after_line_end);
                self.bare_field_ends |= separators & !(inside | after_closing | blank_lines);
                self.after_line_end = line_ends >> 63;
            }
        }
        separators &= !inside;
        self.inside = ((inside as i64) >> 63) as u64;
        self.after_separator = separators >> 63;
        self.after_closing = closing >> 63;
        (separators, line_ends & !inside)
    }

    /// The bytes that follow an escape character.
    #[inline(always)]
    fn escaped(&mut self, escapes: u64) -> u64 {
        self.irregular |= escapes;
        let mut escaped = std::mem::take(&mut self.after_escape);
        let mut pending = escapes & !escaped;
        while pending != 0 {
            let escape = pending & pending.wrapping_neg();
            escaped |= escape << 1;
            self.after_escape = escape >> 63;
            pending &= !(escape | escape << 1);
        }
        escaped
    }

    /// Keeps the quotes that open a field, close one, or are the second of a doubled pair.
    #[cold]
    fn without_strays(
        &self,
        mut quotes: u64,
        field_starts: u64,
        separators: u64,
        bytes: &[u8],
        base: usize,
    ) -> u64 {
        let (mut kept, mut inside) = (0, self.inside != 0);
        while quotes != 0 {
            let bit = quotes.trailing_zeros() as usize;
            quotes &= quotes - 1;
            let is_doubled = (kept << 1 | self.after_closing) >> bit & 1 == 1;
            let follows_padding = || match bytes[..base + bit].iter().rposition(|&byte| byte != b' ') {
                None => true,
                Some(at) if at >= base => separators >> (at - base) & 1 == 1,
                Some(at) => self.is_separator(bytes, at),
            };
            if inside || is_doubled || field_starts >> bit & 1 == 1 || follows_padding() {
                kept |= 1 << bit;
                inside = !inside;
            }
        }
        kept
    }

    /// Whether the byte at `at`, which is outside quotes, ends a field.
    fn is_separator(&self, bytes: &[u8], at: usize) -> bool {
        let escapes = bytes[..at].iter().rev().take_while(|&&byte| Some(byte) == self.dialect.escape).count();
        [self.dialect.delimiter, b'\r', b'\n'].contains(&bytes[at]) && escapes % 2 == 0
    }
}

#[cfg(test)]
mod tests {
    use rand_xoshiro::Xoshiro256PlusPlus;
    use rand_xoshiro::rand_core::{Rng, SeedableRng};

    use super::*;

    /// The complete records, found one byte at a time.
    fn obvious<'a>(bytes: &'a [u8], dialect: &Dialect) -> Vec<Vec<&'a [u8]>> {
        let (mut records, mut fields, mut start) = (Vec::new(), Vec::new(), 0);
        let (mut inside, mut escaped, mut closed_at) = (false, false, None);
        for (at, &byte) in bytes.iter().enumerate() {
            if escaped || Some(byte) == dialect.escape {
                escaped = !escaped;
            } else if Some(byte) == dialect.quote {
                if inside {
                    (inside, closed_at) = (false, Some(at + 1));
                } else {
                    inside = closed_at == Some(at) || bytes[start..at].iter().all(|&byte| byte == b' ');
                }
            } else if !inside && [dialect.delimiter, b'\r', b'\n'].contains(&byte) {
                if !(byte == b'\n' && start == at && bytes[..at].ends_with(b"\r")) {
                    fields.push(&bytes[start..at]);
                    if byte != dialect.delimiter {
                        records.push(std::mem::take(&mut fields));
                    }
                }
                start = at + 1;
            }
        }
        records
    }

    #[test]
    fn random_punctuation_splits_as_it_does_byte_by_byte() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut tokens = Tokens::default();
        for round in 0..20_000 {
            let alphabet: &[u8] =
                [&b"a ,\"\\\r\n"[..], b"aaaaaaaaaaaa   ,,,,\"\n", b"      ,\"\\"][round % 3];
            let mut pick = |limit: usize| random.next_u64() as usize % limit;
            let mut bytes: Vec<u8> = (0..pick(300)).map(|_| alphabet[pick(alphabet.len())]).collect();
            bytes.push(b'\n');
            let dialect = Dialect::new(b',', (pick(8) > 0).then_some(b'"'), (pick(2) > 0).then_some(b'\\'));

            tokens.split::<true>(&bytes, 0, &dialect).unwrap();
            let fields = |r: &Record| (0..r.fields as usize).map(|f| tokens.field(&bytes, r, f)).collect();
            let found: Vec<Vec<&[u8]>> = tokens.records.iter().map(fields).collect();
            assert_eq!(found, obvious(&bytes, &dialect), "{:?}", String::from_utf8_lossy(&bytes));

            for raw in found.iter().flatten().filter(|_| tokens.plain) {
                let stripped = if raw.first().copied() == dialect.quote.or(Some(0)) {
                    &raw[1..raw.len() - 1]
                } else {
                    raw
                };
                assert_eq!(dialect.cell(raw, &mut Vec::new()).unwrap().text, stripped);
            }
            let ends: Vec<u32> = tokens.records.iter().map(|record| record.end).collect();
            tokens.split::<false>(&bytes, 0, &dialect).unwrap();
            assert!(tokens.records.iter().map(|record| record.end).eq(ends));
        }
    }
}
