//! Opens one text file: undoes its compression and encoding, finds its table, and counts its rows.

use std::ops::Range;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8};

use super::dialect::Dialect;
use super::header::Shape;
use super::index::{Body, Index, RowRule};
use super::input::{Fault, Input};
use super::options::Settings;
use super::preamble::{refuse_other_text, skip_preamble};
use super::punctuation::Expectation;
use super::skim::Skim;
use super::sniff::{HEAD_BYTES, Sample};
use super::spool::Spool;
use super::{encoding, footer, quoting, unpack};
use crate::SourceError;
use crate::files::{DataFile, Format};

/// What all files of a table are opened with.
pub(super) struct Opener<'a> {
    pub options: &'a Settings,
    /// The names that a header is expected to have, if any.
    pub known: &'a [String],
    /// The schema has binary columns, so bytes that are not UTF-8 say nothing about the encoding.
    pub allows_binary: bool,
    /// Whether to estimate the rows of a large file instead of counting them.
    pub is_skimming: bool,
    pub spool: &'a Spool,
}

/// A file that holds a table.
#[derive(Debug)]
pub(super) struct TextFile {
    pub input: Input,
    pub dialect: Dialect,
    pub rule: RowRule,
    pub shape: Shape,
    /// Where the header or the first row is.
    pub top_offset: u64,
    pub index: Index,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

/// The table in a file, as its first rows show it.
struct Outline {
    dialect: Dialect,
    rule: RowRule,
    shape: Shape,
    top_offset: u64,
    /// The bytes of the rows.
    range: Range<u64>,
    expected: Expectation,
    notes: Vec<String>,
}

impl Outline {
    fn body<'a>(&'a self, input: &'a Input) -> Body<'a> {
        let Self { dialect, rule, range, expected, .. } = self;
        let fields = expected.typed.len();
        Body { input, dialect: *dialect, rule, range: range.clone(), fields, expected: Some(expected) }
    }
}

/// How far the text of a file could be read as UTF-8.
enum Attempt {
    Opened(Box<TextFile>),
    Blank,
    InvalidAt(u64),
}

impl Opener<'_> {
    /// `None` if the file holds nothing but white space.
    pub(super) fn open(&self, file: &DataFile) -> Result<Option<TextFile>, SourceError> {
        let (input, compression) = unpack::load(file, self.spool)?;
        self.open_input(input, compression)
    }

    /// Opens the first lines of a file, if they can be read.
    pub(super) fn open_head(&self, path: &Path) -> Option<TextFile> {
        let file = DataFile::new(path).ok().filter(|file| file.format() == Format::Text)?;
        let (input, _) = unpack::load_up_to(&file, self.spool, HEAD_BYTES as u64).ok()?;
        let head = input.read(0, HEAD_BYTES).ok()?;
        let mut len = head.len();
        if len == HEAD_BYTES {
            len = memchr::memrchr2(b'\r', b'\n', &head)? + 1;
            // In UTF-16LE a zero byte completes the line end.
            len += usize::from(len % 2 == 1 && head[len] == 0);
        }
        self.open_input(input.truncated(len as u64), None).ok()?
    }

    fn open_input(
        &self,
        mut input: Input,
        compression: Option<&str>,
    ) -> Result<Option<TextFile>, SourceError> {
        let mut notes: Vec<String> =
            compression.map(|name| format!("compressed with {name}")).into_iter().collect();
        let head = input.read(0, HEAD_BYTES).map_err(|fault| input.explain(fault))?;
        let mut declared: Option<&Encoding> =
            Encoding::for_bom(&head).map(|(marked, _)| marked).or(self.options.encoding);
        if let Some(evident) = encoding::evident(&head)
            .filter(|&evident| evident != UTF_8 && declared.is_none_or(|d| d == evident))
        {
            notes.push(format!("encoded as {}", evident.name()));
            declared = Some(evident);
        }
        if declared.is_none() && !self.allows_binary && encoding::is_binary(&head) {
            return Err(input.file().error("this is binary data, not CSV or Parquet"));
        }
        if let Some(encoding) = declared.filter(|&encoding| encoding != UTF_8) {
            input = encoding::transcode(&input, encoding, self.spool)?;
        }
        loop {
            let explain = |fault| input.explain(fault);
            match self.attempt(&input).map_err(explain)? {
                Attempt::Blank => return Ok(None),
                Attempt::Opened(mut opened) => {
                    opened.notes.splice(..0, notes);
                    return Ok(Some(*opened));
                }
                Attempt::InvalidAt(offset) if declared.is_some() => {
                    let cause = "a byte here is not UTF-8; option `encoding` names another encoding";
                    return Err(explain(Fault::at(offset, cause)));
                }
                Attempt::InvalidAt(offset) => {
                    let (guess, example) = encoding::guess(&input, offset).map_err(explain)?;
                    notes.push(format!(
                        "not UTF-8, so read as {}, which gives {example}; option `encoding` overrides this",
                        guess.name()
                    ));
                    declared = Some(guess);
                    input = encoding::transcode(&input, guess, self.spool)?;
                }
            }
        }
    }

    fn attempt(&self, input: &Input) -> Result<Attempt, Fault> {
        let mut options = self.options.clone();
        let start = skip_preamble(input, &mut options)?;
        let mut notes = Vec::new();
        let mut input = footer::cut_known(input, start, &options, &mut notes)?;
        let head = input.read(start, HEAD_BYTES)?;
        if let Some(at) = encoding::first_invalid(&head).filter(|_| !self.allows_binary) {
            return Ok(Attempt::InvalidAt(start + at as u64));
        }
        if input.len() - start <= HEAD_BYTES as u64 && head.trim_ascii().is_empty() {
            return Ok(Attempt::Blank);
        }
        if options.delimiter.is_none() {
            refuse_other_text(&head, start)?;
        }
        let mut sample = Sample::detect(&input, start, &head, &options)?;
        if sample.rows.is_empty() {
            return Ok(Attempt::Blank);
        }
        options.delimiter = Some(sample.dialect.delimiter);
        if let Some(shorter) = footer::cut_remarks(&input, &sample, &options, &mut notes)? {
            input = shorter;
            sample = Sample::detect(&input, start, &head, &options)?;
        }

        let suggests_escapes = sample.suggests_escapes(&head, options.dumpling);
        let mut outline = self.outline(&input, start, sample, &options)?;
        let skimmed = self.is_skimming.then(|| Skim::index(&outline.body(&input))).flatten();
        let is_skimmed = skimmed.is_some();
        let mut index = skimmed.map_or_else(|| Index::build(&outline.body(&input)), Ok);
        let invalid_at = |index: &Index| index.invalid_at.filter(|_| !self.allows_binary);
        if !is_skimmed && index.as_ref().ok().and_then(invalid_at).is_none() {
            let Dialect { quote, escape, .. } =
                quoting::settle(&outline.body(&input), index.as_ref().ok(), suggests_escapes, &options)?;
            if (quote, escape) != (outline.dialect.quote, outline.dialect.escape) {
                (options.quote, options.escape) = (Some(quote), Some(escape));
                outline =
                    self.outline(&input, start, Sample::detect(&input, start, &head, &options)?, &options)?;
                index = Index::build(&outline.body(&input));
            }
        }
        let index = index?;
        Ok(match invalid_at(&index) {
            Some(offset) => Attempt::InvalidAt(offset),
            None => Attempt::Opened(Box::new(self.finish(input, outline, index, notes)?)),
        })
    }

    /// Finds the header and the rows of the table that `sample` shows.
    fn outline(
        &self,
        input: &Input,
        start: u64,
        mut sample: Sample,
        options: &Settings,
    ) -> Result<Outline, Fault> {
        if sample.rows.is_empty() {
            return Err(Fault::at(start, "the file has no rows"));
        }
        let mut shape = Shape::detect(&sample, self.known, options)?;
        if !options.dumpling {
            sample.detect_padding_and_quoting(shape.top, shape.top + usize::from(shape.has_header));
        }
        let (mut dialect, top) = (sample.dialect, &sample.rows[shape.top]);
        let is_underlined = shape.has_header && top.is_underlined;
        let mut notes = describe(&dialect, self.options);
        notes.append(&mut shape.notes);
        if is_underlined {
            // The clients that underline a header also pad values to the width of their column.
            dialect.padded = true;
            notes.push("skipped the dashes below the header, and spaces around unquoted fields".into());
        }

        let keeps_empty_cells = options.dumpling || options.nulls.iter().any(String::is_empty);
        let is_single = shape.names.len() == 1;
        let rule = RowRule {
            delimiter: dialect.delimiter,
            keeps_empty_cells,
            keeps_empty_lines: is_single,
            header: (shape.has_header && !is_single && !options.dumpling).then(|| top.text.clone()),
        };
        let first = match shape.top {
            _ if shape.has_header => top.end,
            0 => start,
            _ => top.offset,
        };
        let mut end = input.len();
        if is_single && !keeps_empty_cells {
            let tail = input.read(first.max(end.saturating_sub(HEAD_BYTES as u64)), HEAD_BYTES)?;
            let line_ends = tail.iter().rev().take_while(|byte| b"\r\n".contains(byte)).count();
            if !matches!(tail[tail.len() - line_ends..], [] | [_] | [b'\r', b'\n']) {
                end -= line_ends as u64;
                notes.push(
                    "skipped the empty lines at the end; pass option `null` = '' if they are NULLs".into(),
                );
            }
        }
        let expected = Expectation {
            widths: shape.min_fields..=shape.names.len(),
            typed: (0..sample.width()).map(|field| sample.is_typed(field)).collect(),
            is_thorough: false,
        };
        Ok(Outline { dialect, rule, shape, top_offset: top.offset, range: first..end, expected, notes })
    }

    /// Completes a file with what the first pass has found. `footer_notes` describe the lines cut off the end
    /// of `input`.
    fn finish(
        &self,
        input: Input,
        outline: Outline,
        index: Index,
        footer_notes: Vec<String>,
    ) -> Result<TextFile, Fault> {
        let Outline { mut dialect, rule, shape, top_offset, range, mut notes, .. } = outline;
        dialect.quotes_everything &= !index.punctuation.has_bare_field;
        // Footers are cut from the bottom up, so reverse their notes into the order of the file.
        notes.extend(footer_notes.into_iter().rev());
        notes.extend(footer::note_totals(&input, range.start, dialect.delimiter)?);
        if index.empty_rows > 0 {
            notes.push(format!(
                "skipped rows of empty cells ({}); pass option `null` = '' if they are rows of NULLs",
                index.empty_rows
            ));
        }
        if index.repeated_headers > 0 {
            notes.push(format!("skipped repeats of the header ({})", index.repeated_headers));
        }
        // An export does not record Dumpling's `--escape-backslash`.
        let assumes_escapes =
            self.options.dumpling && self.options.escape.is_none() && dialect.escape.is_some();
        if assumes_escapes && index.punctuation.marks.has_sequence {
            notes.push("a backslash starts an escape sequence, as by Dumpling's default; option `escape` overrides this".into());
        }
        let mut warnings = Vec::new();
        let may_be_stray = self.options.quote.is_none() && dialect.quote.is_some() && !self.options.dumpling;
        if let Some(offset) = index.punctuation.first_swallowing.filter(|_| may_be_stray) {
            warnings.push(format!(
                "a quoted field spans lines that each have a whole row's fields, first at line {}; they count \
                 as one row, unless you pass option `quote` = none",
                input.line_at(offset)?
            ));
        }
        Ok(TextFile { input, dialect, rule, shape, top_offset, index, notes, warnings })
    }
}

/// What was detected, where it differs from plain CSV.
fn describe(dialect: &Dialect, options: &Settings) -> Vec<String> {
    let mut notes = Vec::new();
    if options.delimiter.is_none() && dialect.delimiter != b',' {
        notes.push(format!("fields are separated by {:?}", char::from(dialect.delimiter)));
    }
    if options.quote.is_none() && dialect.quote != Some(b'"') {
        let reading =
            dialect.quote.map_or("quotes are ordinary characters", |_| "fields are in single quotes");
        notes.push(format!("{reading}, since that gives a regular table; option `quote` overrides this"));
    }
    if options.escape.is_none() && dialect.escape.is_some() != options.dumpling {
        let role = if options.dumpling { "is an ordinary character" } else { "starts an escape sequence" };
        notes.push(format!("a backslash {role}; option `escape` overrides this"));
    }
    if dialect.padded {
        notes.push("spaces around unquoted fields are dropped, as one follows every separator".into());
    }
    notes
}
