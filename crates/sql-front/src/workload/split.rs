//! Cuts a stream of SQL, or a slow log, into statements while holding only one of them.
//!
//! A slow log is a SQL script whose `#` comments describe each statement, so one scanner reads both.
//! In a log, an entry's header also ends the statement before it, even inside quotes: servers cut
//! long statements short.

use std::collections::VecDeque;
use std::io::{self, BufRead, Read};

use super::redaction::{CLOSE, OPEN};

/// The longest statement or line that is held in memory, in bytes.
pub(super) const MAX_STATEMENT: usize = 4 << 20;

/// What TiDB puts between a prepared statement and its values.
pub(super) const ARGUMENTS: &str = " [arguments: ";

pub(super) enum Piece {
    Statement(Statement),
    /// A log's header named the database of the next statement.
    Database(Option<String>),
}

pub(super) struct Statement {
    pub line: u64,
    /// Bytes that are not UTF-8 have become U+FFFD.
    pub text: String,
    /// Whether `text` is only the first [`MAX_STATEMENT`] bytes.
    pub is_cut: bool,
    /// Whether it comes from a log.
    pub is_logged: bool,
    /// Whether TiDB ran it for its own purposes.
    pub is_internal: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Code,
    Quoted(u8),
    /// After a backslash in quotes.
    Escaped(u8),
    /// Between the marks that TiDB puts around a constant.
    Marked,
    LineComment,
    BlockComment,
}

pub(super) struct Splitter<R> {
    input: R,
    ready: VecDeque<Piece>,
    /// The part of the current line that is not scanned yet.
    chunk: Vec<u8>,
    line: u64,
    at_line_start: bool,
    state: State,
    delimiter: Vec<u8>,
    text: Vec<u8>,
    first_line: u64,
    is_log: bool,
    is_internal: bool,
}

impl<R: BufRead> Splitter<R> {
    pub(super) fn new(input: R) -> Self {
        Self {
            input,
            ready: VecDeque::new(),
            chunk: Vec::new(),
            line: 0,
            at_line_start: true,
            state: State::Code,
            delimiter: b";".to_vec(),
            text: Vec::new(),
            first_line: 0,
            is_log: false,
            is_internal: false,
        }
    }

    pub(super) fn next(&mut self) -> io::Result<Option<Piece>> {
        /// How much of a long line is read at a time.
        const CHUNK: u64 = 1 << 16;
        /// Bytes that wait for the next chunk, so that no delimiter or comment mark is seen in halves.
        const LOOKAHEAD: usize = 16;
        while self.ready.is_empty() {
            let mut chunk = std::mem::take(&mut self.chunk);
            let read = self.input.by_ref().take(CHUNK).read_until(b'\n', &mut chunk)?;
            if chunk.is_empty() {
                self.flush();
                break;
            }
            if self.line == 0 {
                strip_byte_order_mark(&mut chunk)?;
            }
            self.line += u64::from(self.at_line_start);
            let ends_line = chunk.ends_with(b"\n") || (read as u64) < CHUNK;
            let scanned = if self.at_line_start && ends_line && self.take_directive(&chunk) {
                chunk.len()
            } else {
                self.scan(&chunk, if ends_line { chunk.len() } else { chunk.len() - LOOKAHEAD })
            };
            chunk.drain(..scanned);
            (self.chunk, self.at_line_start) = (chunk, ends_line);
        }
        Ok(self.ready.pop_front())
    }

    /// Handles a line that is meant for the client or is a log's header, rather than SQL for the server.
    fn take_directive(&mut self, line: &[u8]) -> bool {
        let is_between = self.text.is_empty() && self.state == State::Code;
        if !is_between && !self.is_log {
            return false;
        }
        let line = String::from_utf8_lossy(line);
        let line = line.trim_end();
        let mut words = line.split_ascii_whitespace();
        let starts_entry = ["# Time: ", "# User@Host: "].iter().any(|mark| line.starts_with(mark));
        if starts_entry || line.contains(", Version: ") && line.ends_with("started with:") {
            self.flush();
            (self.is_log, self.is_internal) = (true, false);
        } else if !is_between {
            return false;
        } else if self.is_log && line.starts_with('#') {
            self.is_internal |= line == "# Is_internal: true";
            if ["# DB:", "# Schema:", "# Thread_id:"].iter().any(|mark| line.starts_with(mark))
                && words.any(|word| word == "DB:" || word == "Schema:")
            {
                // Where there is no database, the next field's label follows at once.
                let name =
                    line.strip_prefix("# DB: ").or_else(|| words.next().filter(|name| !name.ends_with(':')));
                self.ready.push_back(Piece::Database(name.map(str::to_owned)));
            }
        } else if let Some(name) = logged_database(line).filter(|_| self.is_log) {
            self.ready.push_back(Piece::Database(Some(name)));
        } else {
            match (words.next(), words.next()) {
                (Some("Tcp" | "TCP"), Some("port:" | "Port:")) | (Some("Time"), Some("Id"))
                    if self.is_log => {}
                (Some(word), Some(delimiter)) if word.eq_ignore_ascii_case("DELIMITER") => {
                    self.delimiter = delimiter.into();
                }
                // The client takes USE without a delimiter.
                (Some(word), Some(name)) if word.eq_ignore_ascii_case("USE") && !line.contains(';') => {
                    self.ready.push_back(Piece::Database(Some(name.trim_matches('`').to_owned())));
                }
                _ => return false,
            }
        }
        true
    }

    /// Scans `chunk` at least up to `end`, and returns how far it got.
    fn scan(&mut self, chunk: &[u8], end: usize) -> usize {
        let mut at = 0;
        while at < end {
            let rest = &chunk[at..];
            if self.state == State::Code && self.ends_statement(rest) {
                at += if rest.starts_with(b"\\G") { 2 } else { self.delimiter.len() };
                self.flush();
                continue;
            }
            let (next, width) = step(self.state, rest);
            // The server runs what is in `/*! */`, so such a comment can start a statement.
            let starts_statement = self.state == State::Code
                && (rest.starts_with(b"/*!")
                    || matches!(next, State::Code | State::Quoted(_) | State::Marked)
                        && !rest[0].is_ascii_whitespace());
            if self.text.is_empty() && starts_statement {
                self.first_line = self.line;
            }
            if (starts_statement || !self.text.is_empty()) && self.text.len() <= MAX_STATEMENT {
                self.text.extend_from_slice(&rest[..width]);
            }
            self.state = next;
            at += width;
        }
        at
    }

    fn ends_statement(&self, rest: &[u8]) -> bool {
        // A logged routine has semicolons in its body, and runs to the end of its entry.
        let is_definition = || self.text.get(..6).is_some_and(|word| word.eq_ignore_ascii_case(b"CREATE"));
        // Older releases of TiDB do not quote arguments, so among arguments only a `;` at the line's end ends
        // the statement.
        let is_argument = || {
            !rest[1..].trim_ascii().is_empty()
                && self.text.windows(ARGUMENTS.len()).any(|text| text == ARGUMENTS.as_bytes())
        };
        (rest.starts_with(&self.delimiter) || rest.starts_with(b"\\G"))
            && !(self.is_log && (is_definition() || is_argument()))
    }

    fn flush(&mut self) {
        self.state = State::Code;
        if !self.text.is_empty() {
            self.ready.push_back(Piece::Statement(Statement {
                line: self.first_line,
                text: String::from_utf8_lossy(&self.text).into_owned(),
                is_cut: self.text.len() > MAX_STATEMENT,
                is_logged: self.is_log,
                is_internal: self.is_internal,
            }));
            self.text.clear();
        }
    }
}

/// The name in the `use` line that a server puts before a logged statement. MySQL and TiDB do not quote it.
fn logged_database(line: &str) -> Option<String> {
    let name = line.strip_prefix("use ")?.strip_suffix(';').filter(|name| !name.contains(';'))?.trim();
    let quoted = name.strip_prefix('`').and_then(|name| name.strip_suffix('`'));
    Some(quoted.map_or_else(|| name.to_owned(), |name| name.replace("``", "`")))
}

/// The state after the first bytes of `rest`, and how many those are.
fn step(state: State, rest: &[u8]) -> (State, usize) {
    match (state, rest) {
        (State::Code, [quote @ (b'\'' | b'"' | b'`'), ..]) => (State::Quoted(*quote), 1),
        (State::Code, [b'#', ..] | [b'-', b'-'] | [b'-', b'-', ..=b' ', ..]) => (State::LineComment, 1),
        (State::Code, [b'/', b'*', ..]) => (State::BlockComment, 2),
        (State::Quoted(quote @ (b'\'' | b'"')), [b'\\', ..]) => (State::Escaped(quote), 1),
        (State::Quoted(quote), [byte, ..]) if *byte == quote => (State::Code, 1),
        (State::Escaped(quote), _) => (State::Quoted(quote), 1),
        (State::Code, _) if rest.starts_with(OPEN.as_bytes()) => (State::Marked, OPEN.len()),
        (State::Marked, _) if rest.starts_with("››".as_bytes()) => (State::Marked, 2 * CLOSE.len()),
        (State::Marked, _) if rest.starts_with(CLOSE.as_bytes()) => (State::Code, CLOSE.len()),
        (State::LineComment, [b'\n', ..]) => (State::Code, 1),
        (State::BlockComment, [b'*', b'/', ..]) => (State::Code, 2),
        _ => (state, 1),
    }
}

fn strip_byte_order_mark(chunk: &mut Vec<u8>) -> io::Result<()> {
    match chunk[..] {
        [0xEF, 0xBB, 0xBF, ..] => drop(chunk.drain(..3)),
        [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] => {
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                "the text is UTF-16; convert it to UTF-8",
            ));
        }
        _ => {}
    }
    Ok(())
}
