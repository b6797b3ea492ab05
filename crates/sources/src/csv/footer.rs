//! Finds where a table ends: before a Ctrl-Z, a database client's row count, or a report's remarks.

use super::dialect::excerpt;
use super::evidence::Evidence;
use super::input::{Fault, Input};
use super::lexer::Tokens;
use super::options::Settings;
use super::sniff::Sample;

/// DOS tools end a file with this.
pub(super) const CTRL_Z: u8 = 0x1a;

/// The most lines below a table that are recognised without the option `skip_footer`.
const MAX_LINES: usize = 50;

/// A longer line is taken to be a row.
const MAX_LINE_BYTES: u64 = 4096;

/// First words that mark a remark.
const LABELS: [&str; 22] = [
    "confidential",
    "copyright",
    "created",
    "data",
    "downloaded",
    "end",
    "eof",
    "exported",
    "footnote",
    "footnotes",
    "generated",
    "note",
    "notes",
    "page",
    "printed",
    "records",
    "report",
    "rows",
    "source",
    "sources",
    "total",
    "trailer",
];

/// A line without its line end.
struct Line {
    offset: u64,
    /// Only the start of a very long line.
    text: Vec<u8>,
}

/// The line that ends at `end`, where `end` is after its line break. It starts no earlier than `floor`.
fn line_before(input: &Input, floor: u64, end: u64) -> Result<Option<Line>, Fault> {
    let (mut to, mut text) = (end, Vec::new());
    while to > floor {
        let from = floor.max(to.saturating_sub(MAX_LINE_BYTES));
        text = input.read(from, (to - from) as usize)?;
        if to == end {
            text.pop_if(|last| *last == b'\n');
            text.pop_if(|last| *last == b'\r');
        }
        if let Some(at) = memchr::memrchr2(b'\r', b'\n', &text) {
            let offset = from + at as u64 + 1;
            let text = if to == end { text.split_off(at + 1) } else { input.read(offset, text.len())? };
            return Ok(Some(Line { offset, text }));
        }
        to = from;
    }
    Ok((end > floor).then_some(Line { offset: floor, text }))
}

/// The last line from `floor` to `end` that is not blank.
fn filled_line_before(input: &Input, floor: u64, mut end: u64) -> Result<Option<Line>, Fault> {
    while let Some(line) = line_before(input, floor, end)? {
        if !line.text.trim_ascii().is_empty() {
            return Ok(Some(line));
        }
        end = line.offset;
    }
    Ok(None)
}

/// Cuts off the footers that can be recognised without knowing the dialect. The table starts at `start`.
pub(super) fn cut_known(
    input: &Input,
    start: u64,
    options: &Settings,
    notes: &mut Vec<String>,
) -> Result<Input, Fault> {
    let mut input = input.clone();
    if !options.dumpling {
        let from = start.max(input.len().saturating_sub(MAX_LINE_BYTES));
        let tail = input.read(from, MAX_LINE_BYTES as usize)?;
        let text =
            tail.iter().rposition(|byte| ![CTRL_Z, b'\r', b'\n'].contains(byte)).map_or(0, |at| at + 1);
        if let Some(at) = memchr::memchr(CTRL_Z, &tail[text..]) {
            input = input.truncated(from + (text + at) as u64);
            notes.push("skipped the Ctrl-Z at the end".into());
        }
    }
    let mut first: Option<Line> = None;
    match options.skip_footer {
        Some(0) => {}
        Some(lines) => {
            let too_many = || input.file().error("option `skip_footer` skips more lines than the file has");
            let mut line = filled_line_before(&input, start, input.len())?.ok_or_else(too_many)?;
            for _ in 1..lines {
                line = line_before(&input, start, line.offset)?.ok_or_else(too_many)?;
            }
            input = input.truncated(line.offset);
        }
        None => {
            while let Some(line) = filled_line_before(&input, start, input.len())?
                && line.offset > start
                && is_client_report(&String::from_utf8_lossy(line.text.trim_ascii()))
            {
                input = input.truncated(line.offset);
                first = Some(line);
            }
        }
    }
    notes.extend(first.map(|line| skipped(&line.text)));
    Ok(input)
}

fn skipped(text: &[u8]) -> String {
    format!(
        "skipped what stands below the table, from {} on; option `skip_footer` overrides this",
        excerpt(text)
    )
}

/// The lines that psql, sqlcmd, SQL*Plus, Db2 and mysql print after a result.
fn is_client_report(line: &str) -> bool {
    let is_count = |word: &str| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit());
    let is_rows = |word: &str| ["row", "rows", "row(s)", "record(s)"].contains(&word);
    let bracketed = line.strip_prefix('(').and_then(|line| line.strip_suffix(')'));
    let words: Vec<&str> = bracketed.unwrap_or(line).split(' ').collect();
    match (bracketed.is_some(), &words[..]) {
        (true, &[count, rows] | &[count, rows, "affected"])
        | (false, &[count, rows, "selected."] | &[count, rows, "in", "set", _, "sec)"]) => {
            is_count(count) && is_rows(rows)
        }
        (false, ["Time:", _, "ms"] | ["Completion", "time:", _]) => true,
        _ => false,
    }
}

/// What a line near the end of a file is.
#[derive(Clone, Copy)]
enum Role {
    Row,
    Blank,
    /// A line with a single value. It is a row, unless a label stands above it.
    Sparse,
    /// Text that is not a row. It counts as a remark only below a blank line or a label.
    Prose,
    Label,
}

/// Cuts off the remarks below a report, if there are any.
pub(super) fn cut_remarks(
    input: &Input,
    sample: &Sample,
    options: &Settings,
    notes: &mut Vec<String>,
) -> Result<Option<Input>, Fault> {
    let width = sample.width();
    let top = sample.rows.iter().find(|row| row.fields.len() == width);
    let Some(top) = top.filter(|_| options.skip_footer.is_none()) else { return Ok(None) };
    let judge = Judge { sample, width, starts_typed: sample.is_typed(0), pads_rows: options.pad_rows };
    let (mut end, mut highest, mut footer, mut needs_label) = (input.len(), None, None, false);
    for _ in 0..MAX_LINES {
        let Some(line) = record_before(input, top.end, end, sample.dialect.quote)? else { break };
        let role = judge.role(&line.text);
        end = line.offset;
        match role {
            Role::Row => break,
            Role::Blank => {}
            Role::Sparse => needs_label = true,
            Role::Prose => highest = Some(line.text),
            Role::Label => (highest, needs_label) = (Some(line.text), false),
        }
        if matches!(role, Role::Blank | Role::Label) && !needs_label {
            footer = highest.clone().map(|text| (end, text));
        }
    }
    Ok(footer.map(|(offset, text)| {
        notes.push(skipped(&text));
        input.truncated(offset)
    }))
}

/// The line before `end`. If that line closes a quote, all the lines back to the one that opens it.
fn record_before(input: &Input, floor: u64, end: u64, quote: Option<u8>) -> Result<Option<Line>, Fault> {
    let mut offset = end;
    while let Some(line) =
        line_before(input, floor, offset)?.filter(|line| end - line.offset < MAX_LINE_BYTES)
    {
        offset = line.offset;
        // A backslash before it may make the line part of the row above.
        let before = input.read(offset.saturating_sub(3), offset.min(3) as usize)?;
        let mut text = input.read(offset, (end - offset) as usize)?;
        if before.trim_ascii_end().ends_with(b"\\") || text.contains(&b'\\') {
            break;
        } else if text.iter().filter(|&&byte| Some(byte) == quote).count() % 2 == 0 {
            while text.pop_if(|last| b"\r\n".contains(last)).is_some() {}
            return Ok(Some(Line { offset, text }));
        }
    }
    Ok(None)
}

struct Judge<'a> {
    sample: &'a Sample,
    width: usize,
    /// The first column holds numbers or dates, so words there are out of place.
    starts_typed: bool,
    pads_rows: bool,
}

impl Judge<'_> {
    fn role(&self, line: &[u8]) -> Role {
        let (dialect, bytes, mut tokens) = (self.sample.dialect, [line, b"\n"].concat(), Tokens::default());
        let (Ok(()), &[record]) = (tokens.split::<true>(&bytes, 0, &dialect), &tokens.records[..]) else {
            return Role::Row;
        };
        let cell = |field| {
            let raw = tokens.field(&bytes, &record, field);
            String::from_utf8_lossy(dialect.cell(raw, &mut Vec::new()).map_or(raw, |cell| cell.text))
                .trim()
                .to_owned()
        };
        let cells: Vec<String> = (0..record.fields as usize).map(cell).collect();
        let (first, filled) = (&cells[0], cells.iter().filter(|cell| !cell.is_empty()).count());
        if filled == 0 {
            return Role::Blank;
        } else if cells.len() < self.width
            && first.len() > 2
            && first.bytes().all(|byte| b"-=_*".contains(&byte))
        {
            return Role::Label;
        } else if !first.contains(char::is_alphabetic) || Evidence::of(first.as_bytes(), false).is_typed() {
            return Role::Row;
        }
        let word = first.split(|letter: char| !letter.is_alphanumeric()).next().unwrap_or_default();
        let is_label =
            LABELS.contains(&word.to_lowercase().as_str()) || first.starts_with(['*', '#', '(', '©', '†']);
        let has_colon = first.contains(": ") || first.ends_with(':');
        let words = first.split_whitespace().count();
        let is_count = words == 2 && [" rows", " records"].iter().any(|end| first.ends_with(end));
        // Spreadsheets pad a remark with separators to the width of the table.
        let is_padded = filled == 1 && self.width > 1;
        match cells.len() < self.width && !self.pads_rows {
            true if is_label || has_colon || is_count => Role::Label,
            true => Role::Prose,
            false if is_label && has_colon && (is_padded || self.starts_typed) => Role::Label,
            false if is_label && is_padded && self.starts_typed => Role::Label,
            false if is_label && has_colon => Role::Prose,
            false if is_padded && (self.starts_typed || is_label || words > 3) => Role::Prose,
            false if words > 2 && (self.starts_typed || cells.len() > self.width) => Role::Prose,
            false if is_padded => Role::Sparse,
            false => Role::Row,
        }
    }
}

/// A note about a last row that looks like totals. The row is kept, since dropping it could lose data.
pub(super) fn note_totals(input: &Input, start: u64, delimiter: u8) -> Result<Option<String>, Fault> {
    let Some(Line { text, .. }) = filled_line_before(input, start, input.len())? else { return Ok(None) };
    let cells = text.split(|&byte| byte == delimiter).filter(|cell| cell.len() < text.len());
    let mut labels = cells.map(|cell| super::header::loose(&String::from_utf8_lossy(cell)));
    let label = labels.find(|label| !label.is_empty()).unwrap_or_default();
    Ok(["total", "totals", "grandtotal", "sum"].contains(&label.as_str()).then(|| {
        format!(
            "the last row, {}, looks like totals but counts as data; if it is not, pass option `skip_footer` = 1",
            excerpt(&text)
        )
    }))
}
