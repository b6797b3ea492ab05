//! Chooses the dialect under which the top of a file looks most like a table.

use std::collections::BTreeMap;

use super::dialect::Dialect;
use super::evidence::{Evidence, Family};
use super::input::{Fault, Input};
use super::nulls::Markers;
use super::options::Settings;
use super::punctuation::Marks;
use super::reader::Reader;

/// In the order of preference. The last one is Hive's.
const DELIMITERS: [u8; 5] = [b',', b'\t', b';', b'|', 1];

/// How much of a file is looked at for its dialect and encoding.
pub(super) const HEAD_BYTES: usize = 64 << 10;

/// Enough rows that a long preamble is a minority of them.
const SAMPLE_ROWS: usize = 200;

/// A wrong dialect can make one record of a whole file, so trials stop at this length.
const TRIAL_RECORD_BYTES: usize = 4 << 20;

/// A record that is not blank.
#[derive(Debug)]
pub(super) struct Row {
    pub offset: u64,
    /// Where the next record starts.
    pub end: u64,
    pub text: Vec<u8>,
    pub fields: Vec<Field>,
    /// A line of dashes follows, which [`end`](Self::end) includes.
    pub is_underlined: bool,
}

#[derive(Debug)]
pub(super) struct Field {
    /// Trimmed.
    pub text: Vec<u8>,
    /// `None` for text and for NULL.
    pub family: Option<Family>,
    pub is_quoted: bool,
    is_padded: bool,
    is_malformed: bool,
}

impl Field {
    /// Whether it is a number, date, time or boolean.
    pub(super) fn is_typed(&self) -> bool {
        self.family.is_some()
    }

    pub(super) fn is_word(&self) -> bool {
        !self.is_typed() && Markers::of(&self.text).is_none() && !self.text.iter().all(u8::is_ascii_digit)
    }
}

/// The first rows under one dialect.
#[derive(Debug)]
pub(super) struct Sample {
    pub dialect: Dialect,
    pub rows: Vec<Row>,
    /// There are no more rows.
    pub is_whole: bool,
    /// Why reading stopped early.
    fault: Option<Fault>,
}

impl Sample {
    /// Detects the dialect of the text from `start` on, which begins with `head`.
    pub(super) fn detect(input: &Input, start: u64, head: &[u8], options: &Settings) -> Result<Self, Fault> {
        let read_up_to = |dialect, max_record_bytes| {
            let mut sample = Self { dialect, rows: Vec::new(), is_whole: false, fault: None };
            sample.fault = sample.fill(input, start, max_record_bytes).err();
            if !options.dumpling {
                sample.join_underline(&options.nulls);
            }
            sample
        };
        let read = |dialect| read_up_to(dialect, TRIAL_RECORD_BYTES);
        let with_delimiter = |delimiter| Self::with_best_quoting(delimiter, head, options, &read);
        let mut best = match options.delimiter {
            Some(delimiter) => with_delimiter(delimiter),
            None => {
                let is_tsv =
                    [".tsv", ".tab"].iter().any(|end| input.file().name().to_lowercase().contains(end));
                let mut best = with_delimiter(if is_tsv { b'\t' } else { b',' });
                let usual = best.dialect.delimiter;
                for delimiter in DELIMITERS.into_iter().filter(|each| *each != usual && head.contains(each)) {
                    let other = with_delimiter(delimiter);
                    if other.score() > best.score() {
                        best = other;
                    }
                }
                // Most text has spaces. So a space is the delimiter only if it gives a perfect table that is
                // quoted or is mostly not text.
                if best.width() == 1 && best.typed_share() == 0.0 && head.contains(&b' ') {
                    let other = with_delimiter(b' ');
                    let is_quoted =
                        other.rows.first().is_some_and(|row| row.fields.iter().all(|field| field.is_quoted));
                    if other.is_perfect() && (other.typed_share() >= 0.5 || is_quoted) {
                        best = other;
                    }
                }
                best
            }
        };
        if best.fault.is_some() {
            best = read_up_to(best.dialect, super::MAX_RECORD_BYTES);
        }
        match best.fault.take() {
            // Whether a quote that is never closed is an ordinary character is decided from the whole file.
            Some(fault @ Fault::At { .. }) if options.quote.is_none() => {
                let unquoted = Settings { quote: Some(None), ..options.clone() };
                Self::detect(input, start, head, &unquoted).map_err(|_| fault)
            }
            Some(fault) => Err(fault),
            None => Ok(best),
        }
    }

    fn with_best_quoting(
        delimiter: u8,
        head: &[u8],
        options: &Settings,
        read: &dyn Fn(Dialect) -> Self,
    ) -> Self {
        let quote = options.quote.unwrap_or(Some(b'"'));
        let mut best = read(Dialect::new(delimiter, quote, options.escape.flatten()));
        if options.escape.is_none() && (options.dumpling || head.contains(&b'\\')) {
            let escaped = read(Dialect::new(delimiter, quote, Some(b'\\')));
            let (with, without) = (escaped.troubles(), best.troubles());
            if with < without || (with == without && best.suggests_escapes(head, options.dumpling)) {
                best = escaped;
            }
        }
        if options.quote.is_none() && best.troubles() > 0 {
            let count = |test: fn(&Field) -> bool| best.fields().filter(|field| test(field)).count();
            let rival = if !head.contains(&b'"') && head.contains(&b'\'') {
                Some(Some(b'\''))
            } else {
                // Many writers of TSV know nothing of quoting.
                (delimiter == b'\t'
                    && 2 * count(|field| field.is_malformed) >= count(|field| field.is_quoted).max(1))
                .then_some(None)
            };
            let rival = rival.map(|quote| read(Dialect::new(delimiter, quote, best.dialect.escape)));
            best = rival.filter(|rival| rival.troubles() == 0).unwrap_or(best);
        }
        best
    }

    fn fill(&mut self, input: &Input, start: u64, max_record_bytes: usize) -> Result<(), Fault> {
        const FEWEST_ROWS: usize = 8;
        let dialect = self.dialect;
        let mut reader = Reader::new(input, dialect, start..input.len(), HEAD_BYTES)?
            .with_max_record_bytes(max_record_bytes);
        let mut scratch = Vec::new();
        while reader.advance::<true>()? {
            let Reader { bytes, tokens, offset, .. } = &reader;
            if *offset > start + HEAD_BYTES as u64 && self.rows.len() >= FEWEST_ROWS {
                return Ok(());
            }
            for (number, record) in tokens.records.iter().enumerate() {
                if self.rows.len() == SAMPLE_ROWS {
                    return Ok(());
                }
                let text = record.text(bytes);
                if text.iter().all(|byte| [dialect.delimiter, b' ', b'\t'].contains(byte)) {
                    continue;
                }
                let field = |at| {
                    let raw = tokens.field(bytes, record, at);
                    let cell = dialect.cell(raw, &mut scratch);
                    let text = cell.map_or(raw, |cell| cell.text).trim_ascii();
                    Field {
                        text: text.to_vec(),
                        family: Evidence::of(text, false).family(),
                        is_quoted: dialect.is_quoted(raw),
                        is_padded: raw.starts_with(b" "),
                        is_malformed: cell.is_err(),
                    }
                };
                let end = tokens.records.get(number + 1).map_or(tokens.consumed, |next| next.start as usize);
                self.rows.push(Row {
                    offset: offset + u64::from(record.start),
                    end: input.len().min(offset + end as u64),
                    text: text.to_vec(),
                    fields: (0..record.fields as usize).map(field).collect(),
                    is_underlined: false,
                });
            }
        }
        self.is_whole = true;
        Ok(())
    }

    fn fields(&self) -> impl Iterator<Item = &Field> {
        self.rows.iter().flat_map(|row| &row.fields)
    }

    /// Makes the dashes that psql and sqlcmd print below a header part of that row.
    fn join_underline(&mut self, nulls: &[String]) {
        /// The header may follow a title.
        const ROWS_TRIED: usize = 5;
        let delimiter = self.dialect.delimiter;
        let is_rule = |row: &Row| {
            row.text.contains(&b'-')
                && row.text.iter().all(|&byte| byte == delimiter || b"-+ ".contains(&byte))
        };
        let Some(at) = self.rows.iter().take(ROWS_TRIED).position(is_rule).filter(|&at| at > 0) else {
            return;
        };
        let (above, rule) = (&self.rows[at - 1], &self.rows[at]);
        // Dashes can also stand for missing values. An underline differs in being at least as wide as each
        // column's name.
        let spans_names = rule.fields.len() == above.fields.len()
            && rule
                .fields
                .iter()
                .zip(&above.fields)
                .all(|(dashes, name)| dashes.text.len() >= name.text.len());
        let is_joined = rule.fields.len() == 1 && rule.text.windows(3).any(|three| three == b"-+-");
        let is_null = nulls.iter().any(|null| null.as_bytes() == rule.fields[0].text);
        if (spans_names || is_joined) && above.fields.iter().any(Field::is_word) && !is_null {
            let end = self.rows.remove(at).end;
            (self.rows[at - 1].end, self.rows[at - 1].is_underlined) = (end, true);
        }
    }

    /// Whether the backslashes of `head`, which this sample starts with, look like MySQL's escapes.
    pub(super) fn suggests_escapes(&self, head: &[u8], is_dumpling: bool) -> bool {
        let has_doubled_quote = self.dialect.escape.is_none()
            && self
                .fields()
                .any(|field| field.is_quoted && !field.is_malformed && field.text.contains(&b'"'));
        Marks::of(head, &self.dialect).suggest_escapes(is_dumpling, has_doubled_quote)
    }

    /// The most common number of fields in a row, and the larger one on a tie. Comment lines count only if
    /// there are no other rows. Single fields after a blank line at the end of the file do not count.
    pub(super) fn width(&self) -> usize {
        let wide = self.rows.iter().rposition(|row| row.fields.len() > 1).filter(|_| self.is_whole);
        let follows_gap = |&at: &usize| self.rows[at].offset > self.rows[at - 1].end;
        let footer = wide.and_then(|wide| (wide + 1..self.rows.len()).find(follows_gap));
        let mut counts = BTreeMap::new();
        for row in &self.rows[..footer.unwrap_or(self.rows.len())] {
            *counts.entry(row.fields.len()).or_insert(0) += usize::from(!row.text.starts_with(b"#"));
        }
        counts.into_iter().max_by_key(|&(_, count)| count).map_or(1, |(width, _)| width)
    }

    /// Whether the field at this offset is mostly a number or date, in the rows below the first.
    pub(super) fn is_typed(&self, at: usize) -> bool {
        let column = || {
            self.rows.iter().skip(1).filter(|row| row.fields.len() > 1).filter_map(|row| row.fields.get(at))
        };
        let typed = column().filter(|field| field.is_typed()).count();
        typed > 0 && typed >= column().filter(|field| field.is_word()).count()
    }

    /// The number of rows which suggest that this dialect is wrong.
    fn troubles(&self) -> usize {
        let width = self.width();
        let is_odd =
            |row: &&Row| row.fields.len() != width || row.fields.iter().any(|field| field.is_malformed);
        self.rows.iter().filter(is_odd).count() + usize::from(self.fault.is_some())
    }

    /// Whether there are several columns and every row is regular. R's header, which lacks its first name, is
    /// allowed.
    fn is_perfect(&self) -> bool {
        let lacks_a_name =
            self.rows.len() > 2 && self.rows[0].fields.len() + 1 == self.width() && self.width() > 2;
        self.width() > 1 && self.troubles() == usize::from(lacks_a_name)
    }

    /// The share of the fields below the first row that are numbers, dates, times or booleans.
    fn typed_share(&self) -> f64 {
        let fields = || self.rows.iter().skip(usize::from(self.rows.len() > 1)).flat_map(|row| &row.fields);
        fields().filter(|field| field.is_typed()).count() as f64 / fields().count().max(1) as f64
    }

    /// How much this sample looks like a table; higher is better. The share of regular rows matters most. The
    /// share of typed fields breaks ties, as between `;` and `,` in `1,5;2,5`.
    fn score(&self) -> (f64, f64, usize) {
        match self.width() {
            1 if self.rows.first().is_none_or(|row| row.fields.len() == 1) => (0.0, 0.0, 1),
            1 => (0.0, 0.0, 2),
            width => (1.0 - self.troubles() as f64 / (self.rows.len() + 1) as f64, self.typed_share(), width),
        }
    }

    /// Detects whether fields are padded, and whether all are quoted. The table starts at row `top`, and its
    /// data at row `first`.
    pub(super) fn detect_padding_and_quoting(&mut self, top: usize, first: usize) {
        let later = self.rows[top..].iter().flat_map(|row| row.fields.iter().skip(1));
        let mut unquoted = later.filter(|field| !field.is_quoted && !field.text.is_empty()).peekable();
        self.dialect.padded =
            self.rows.len() > top + 1 && unquoted.peek().is_some() && unquoted.all(|field| field.is_padded);
        let data = || self.rows[first..].iter().flat_map(|row| &row.fields);
        let is_number =
            |field: &Field| field.is_typed() && field.text.iter().all(|byte| b"0123456789.".contains(byte));
        self.dialect.quotes_everything = data().all(|field| field.is_quoted) && data().any(is_number);
    }
}
