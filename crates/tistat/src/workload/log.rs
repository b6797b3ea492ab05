//! The statements of SQL files and slow logs.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use serde::Serialize;
use sql_front::{Entry, QueryReader, Workload};

use crate::Error;

/// Unparsed statements past these are only counted: a file of another kind may have millions.
const MAX_LISTED: usize = 1_000;

/// What was read from SQL files and from slow logs of MySQL, MariaDB or TiDB.
///
/// Memory grows with the number of statement shapes, and not with the length of the input.
#[derive(Clone, Debug, Default, Serialize)]
pub struct QueryLog {
    #[serde(skip)]
    pub(crate) workload: Workload,
    queries: u64,
    skipped: u64,
    unparsed: u64,
    unparsed_statements: Vec<UnparsedStatement>,
}

/// A statement that could not be parsed. Its text is not kept.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct UnparsedStatement {
    /// The name of its input.
    pub file: String,
    /// The line on which it starts, from 1.
    pub line: u64,
    /// What is wrong.
    pub reason: String,
}

/// Whether a file starts as UTF-16, or ends its lines in a lone CR. No server writes its log that way, so
/// such a file is small enough to read whole.
#[cfg(feature = "csv")]
fn is_saved_by_an_editor(start: &[u8]) -> bool {
    matches!(start, [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] | [1..=0x7f, 0, ..])
        || (start.contains(&b'\r') && !start.contains(&b'\n'))
}

impl QueryLog {
    /// Reads these files. `-` is standard input.
    pub fn from_files(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Self, Error> {
        paths.into_iter().try_fold(Self::default(), |log, path| match path.as_ref() {
            path if path == Path::new("-") => log.read("standard input", io::stdin().lock()),
            path => {
                let name = path.display().to_string();
                let file = File::open(path).map_err(Error::io(format_args!("cannot read {name}")))?;
                log.read(&name, BufReader::new(file))
            }
        })
    }

    /// Adds the statements of `input`, which messages call `name`.
    pub fn read(mut self, name: &str, mut input: impl BufRead) -> Result<Self, Error> {
        let failed = || Error::io(format!("cannot read {name}"));
        if let [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] = input.fill_buf().map_err(failed())? {
            return Err(failed()(io::Error::other("it is compressed; unpack it into a pipe, and read `-`")));
        }
        #[cfg(feature = "csv")]
        if is_saved_by_an_editor(input.fill_buf().map_err(failed())?) {
            let mut bytes = Vec::new();
            let mut bounded = io::Read::take(input, sources::csv::MAX_TEXT_BYTES as u64 + 1);
            io::Read::read_to_end(&mut bounded, &mut bytes).map_err(failed())?;
            return self.read(name, sources::csv::read_text(io::Cursor::new(bytes), name)?.as_bytes());
        }
        for entry in QueryReader::new(input) {
            match entry.map_err(|error| failed()(error))? {
                Entry::Query { query, .. } => {
                    self.queries += 1;
                    self.workload.add(query);
                }
                Entry::Failed { line, reason } => {
                    self.unparsed += 1;
                    if self.unparsed_statements.len() < MAX_LISTED {
                        self.unparsed_statements.push(UnparsedStatement { file: name.into(), line, reason });
                    }
                }
                _ => self.skipped += 1,
            }
        }
        Ok(self)
    }

    /// The statements that read a table.
    pub fn queries(&self) -> u64 {
        self.queries
    }

    /// The statements that read none, such as `COMMIT`, `CREATE USER` or `INSERT .. VALUES`.
    pub fn skipped(&self) -> u64 {
        self.skipped
    }

    /// The statements that could not be parsed.
    pub fn unparsed(&self) -> u64 {
        self.unparsed
    }

    /// The first 1,000 of those.
    pub fn unparsed_statements(&self) -> &[UnparsedStatement] {
        &self.unparsed_statements
    }
}
