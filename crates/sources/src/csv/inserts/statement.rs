//! What stands between the rows of two `INSERT` statements: comments, settings, and the next statement's head.

use super::super::dialect::excerpt;

/// The first words of statements that dump tools put around their rows.
const SKIPPED: [&str; 7] = ["SET", "USE", "LOCK", "UNLOCK", "BEGIN", "START", "COMMIT"];

/// The start of a statement, up to its first row.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Head {
    pub table: Vec<u8>,
    /// Empty if the statement names no columns.
    pub columns: Vec<String>,
}

/// Why the next row was not found.
pub(super) enum Stop {
    /// The text ends between statements.
    End,
    /// The text ends inside a statement or comment.
    Incomplete,
    Invalid {
        at: usize,
        cause: String,
    },
}

/// The head of the next `INSERT` from `at` on, and where its first row opens.
pub(super) fn next_insert(bytes: &[u8], at: usize) -> Result<(Head, usize), Stop> {
    let mut scanner = Scanner { bytes, at };
    loop {
        scanner.skip_space()?;
        if scanner.at == bytes.len() {
            return Err(Stop::End);
        } else if scanner.eat("INSERT")? || scanner.eat("REPLACE")? {
            return Ok((scanner.head()?, scanner.at));
        }
        let (start, first) = (scanner.at, scanner.token()?);
        if SKIPPED.iter().any(|word| first.eq_ignore_ascii_case(word.as_bytes())) {
            while scanner.token()? != b";" {}
        } else if first != b";" {
            return Err(Scanner { bytes, at: start }.unexpected("an INSERT statement"));
        }
    }
}

#[derive(Clone, Copy)]
struct Scanner<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Scanner<'a> {
    fn head(&mut self) -> Result<Head, Stop> {
        self.eat("IGNORE")?;
        self.eat("INTO")?;
        let mut head = Head { table: self.token()?.to_vec(), columns: Vec::new() };
        if self.eat(".")? {
            head.table = self.token()?.to_vec();
        }
        if self.eat("(")? {
            while !self.eat(")")? {
                if !head.columns.is_empty() && !self.eat(",")? || head.columns.len() > super::MAX_COLUMNS {
                    return Err(self.unexpected("the end of the column list"));
                }
                head.columns.push(unquoted(self.token()?));
            }
        }
        if !self.eat("VALUES")? {
            return Err(self.unexpected("VALUES"));
        }
        self.skip_space()?;
        if { *self }.eat("(")? { Ok(head) } else { Err(self.unexpected("a row")) }
    }

    fn skip_space(&mut self) -> Result<(), Stop> {
        loop {
            let rest = &self.bytes[self.at..];
            self.at += match rest {
                [space, ..] if space.is_ascii_whitespace() => 1,
                [0xef, 0xbb, 0xbf, ..] => 3,
                [b'/', b'*', comment @ ..] => {
                    memchr::memmem::find(comment, b"*/").ok_or(Stop::Incomplete)? + 4
                }
                [b'-', b'-', ..] | [b'#', ..] => memchr::memchr(b'\n', rest).unwrap_or(rest.len()),
                // This may be the first half of `/*` or `--`, with the rest in the next block.
                [b'/' | b'-'] => return Err(Stop::Incomplete),
                _ => return Ok(()),
            };
        }
    }

    /// A word, a quoted name or string, or one other byte.
    fn token(&mut self) -> Result<&'a [u8], Stop> {
        self.skip_space()?;
        let rest = &self.bytes[self.at..];
        let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"_$".contains(byte) || !byte.is_ascii();
        let len = match *rest.first().ok_or(Stop::Incomplete)? {
            quote @ (b'`' | b'"' | b'\'') => {
                // A doubled quote is read as the start of a further quoted part.
                let mut len = 0;
                while *rest.get(len).ok_or(Stop::Incomplete)? == quote {
                    len += memchr::memchr(quote, &rest[len + 1..]).ok_or(Stop::Incomplete)? + 2;
                }
                len
            }
            first if is_word(&first) => {
                rest.iter().position(|byte| !is_word(byte)).ok_or(Stop::Incomplete)?
            }
            _ => 1,
        };
        self.at += len;
        Ok(&rest[..len])
    }

    fn eat(&mut self, text: &str) -> Result<bool, Stop> {
        let mut ahead = *self;
        let is_found = ahead.token()?.eq_ignore_ascii_case(text.as_bytes());
        if is_found {
            *self = ahead;
        }
        Ok(is_found)
    }

    fn unexpected(mut self, expected: &str) -> Stop {
        match self.token() {
            Ok(found) => Stop::Invalid {
                at: self.at - found.len(),
                cause: format!("expected {expected}, found {}", excerpt(found)),
            },
            Err(stop) => stop,
        }
    }
}

fn unquoted(name: &[u8]) -> String {
    match name {
        [b'`', inner @ .., b'`'] => String::from_utf8_lossy(inner).replace("``", "`"),
        [b'"', inner @ .., b'"'] => String::from_utf8_lossy(inner).replace("\"\"", "\""),
        _ => String::from_utf8_lossy(name).into_owned(),
    }
}
