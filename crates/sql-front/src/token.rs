//! SQL text to tokens, without comments and with quoting resolved.

use std::fmt;

use crate::error::{Result, SqlError};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A keyword or a bare name.
    Word,
    /// A name in backquotes.
    Name,
    /// A string in single quotes.
    String,
    /// A string, or under `ANSI_QUOTES` a name.
    DoubleQuoted,
    Number,
    /// The digits of `0x1F` or `x'1F'`.
    Hex,
    /// The digits of `0b101` or `b'101'`.
    Bits,
    Symbol,
    /// Follows the last token.
    End,
}

#[derive(Clone, Debug)]
pub(crate) struct Token {
    pub kind: Kind,
    pub text: String,
    pub line: u64,
    pub character: u64,
}

impl Token {
    /// Whether it is this keyword, in any case, or this symbol.
    pub(crate) fn is(&self, text: &str) -> bool {
        matches!(self.kind, Kind::Word | Kind::Symbol) && self.text.eq_ignore_ascii_case(text)
    }

    /// Whether it is one of these space-separated keywords and symbols.
    pub(crate) fn is_any(&self, texts: &str) -> bool {
        texts.split(' ').any(|text| self.is(text))
    }

    pub(crate) fn is_name(&self) -> bool {
        matches!(self.kind, Kind::Word | Kind::Name | Kind::DoubleQuoted)
    }

    pub(crate) fn error(&self, reason: impl fmt::Display) -> SqlError {
        SqlError::at(self.line, self.character, reason)
    }
}

/// The symbols of several characters, each before any that it starts with.
const LONG_SYMBOLS: [&str; 12] = ["<=>", "->>", "<=", ">=", "<>", "!=", "<<", ">>", "->", ":=", "||", "&&"];

/// The tokens of `sql`, the last of which is [`Kind::End`].
pub(crate) fn tokenize(sql: &str) -> Result<Vec<Token>> {
    let rest = sql.strip_prefix('\u{feff}').unwrap_or(sql);
    let mut lexer = Lexer { rest, line: 1, character: 1, is_in_versioned_comment: false };
    let (mut tokens, mut end) = (Vec::<Token>::new(), (1, 1));
    while !lexer.rest.is_empty() {
        let (line, character) = (lexer.line, lexer.character);
        let adjacent = tokens.last().filter(|_| end == (line, character));
        let token = lexer.next(adjacent).map_err(|reason| SqlError::at(line, character, reason))?;
        if let Some((kind, text)) = token {
            tokens.push(Token { kind, text, line, character });
            end = (lexer.line, lexer.character);
        }
    }
    if lexer.is_in_versioned_comment {
        return Err(SqlError::at(lexer.line, lexer.character, UNTERMINATED_COMMENT));
    }
    tokens.push(Token { kind: Kind::End, text: String::new(), line: end.0, character: end.1 });
    Ok(tokens)
}

const UNTERMINATED_COMMENT: &str = "unterminated comment";

/// A token, nothing for white space and comments, or the reason why the text is malformed.
type Lexed = std::result::Result<Option<(Kind, String)>, &'static str>;

struct Lexer<'a> {
    rest: &'a str,
    line: u64,
    character: u64,
    /// MySQL runs the text of a comment that starts with `/*!`.
    is_in_versioned_comment: bool,
}

impl<'a> Lexer<'a> {
    /// `adjacent` is the token that ends where this one starts.
    fn next(&mut self, adjacent: Option<&Token>) -> Lexed {
        let is_member = adjacent.is_some_and(|token| token.is("."));
        let is_after_name = adjacent.is_some_and(|token| matches!(token.kind, Kind::Word | Kind::Name));
        let first = self.rest.chars().next().unwrap_or_default();
        match self.rest.as_bytes() {
            _ if first.is_whitespace() => self.skip(first.len_utf8()),
            [b'#', ..] | [b'-', b'-'] | [b'-', b'-', ..=b' ', ..] => {
                self.skip(span(self.rest, |c| c != '\n'))
            }
            [b'/', b'*', b'!', ..] => {
                self.is_in_versioned_comment = true;
                self.skip(3 + digits(&self.rest[3..]))
            }
            [b'*', b'/', ..] if std::mem::take(&mut self.is_in_versioned_comment) => self.skip(2),
            [b'/', b'*', ..] => self.comment(),
            [b'`', ..] => Ok(Some((Kind::Name, self.quoted(0)?.replace("``", "`")))),
            [b'"', ..] => Ok(Some((Kind::DoubleQuoted, unescape(self.quoted(0)?, '"')))),
            [b'\'', ..] => Ok(Some((Kind::String, unescape(self.quoted(0)?, '\'')))),
            [b'n' | b'N', b'\'', ..] => Ok(Some((Kind::String, unescape(self.quoted(1)?, '\'')))),
            [b'x' | b'X', b'\'', ..] => Ok(Some((Kind::Hex, self.quoted(1)?.into()))),
            [b'b' | b'B', b'\'', ..] => Ok(Some((Kind::Bits, self.quoted(1)?.into()))),
            [b'0'..=b'9', ..] if !is_member => self.number(),
            [b'.', b'0'..=b'9', ..] if !is_after_name => self.number(),
            [b'?', ..] => self.token(Kind::Symbol, 1 + digits(&self.rest[1..])),
            [b'@', ..] if self.rest[1..].starts_with(is_word_part) => self.word(),
            _ if first != '@' && is_word_part(first) => self.word(),
            _ => {
                let long = LONG_SYMBOLS.iter().find(|symbol| self.rest.starts_with(**symbol));
                let symbol = self.take(long.map_or(first.len_utf8(), |symbol| symbol.len()));
                Ok(Some((Kind::Symbol, if symbol == "!=" { "<>" } else { symbol }.into())))
            }
        }
    }

    fn comment(&mut self) -> Lexed {
        let length = self.rest[2..].find("*/").ok_or(UNTERMINATED_COMMENT)?;
        // Of the comments that TiDB and MariaDB run, only this one affects statistics.
        let word = self.take(length + 4)[2..length + 2].strip_prefix("T![clustered_index]");
        Ok(word.map(|word| (Kind::Word, word.trim().into())))
    }

    /// The text between the quotes that follow a prefix of `prefix` bytes, with its escapes.
    fn quoted(&mut self, prefix: usize) -> std::result::Result<&'a str, &'static str> {
        let bytes = self.rest.as_bytes();
        let (quote, mut end) = (bytes[prefix], prefix + 1);
        loop {
            match bytes.get(end) {
                None if quote == b'`' => return Err("unterminated name in backquotes"),
                None => return Err("unterminated string literal"),
                Some(b'\\') if quote != b'`' => end += 2,
                Some(&byte) if byte != quote => end += 1,
                Some(_) if bytes.get(end + 1) == Some(&quote) => end += 2,
                Some(_) => return Ok(&self.take(end + 1)[prefix + 1..end]),
            }
        }
    }

    /// A number, or a name that starts with digits, such as `2nd`.
    fn number(&mut self) -> Lexed {
        let word = &self.rest[..span(self.rest, is_word_part)];
        for (prefix, radix, kind) in [("0x", 16, Kind::Hex), ("0b", 2, Kind::Bits)] {
            if let Some(digits) = word.strip_prefix(prefix)
                && !digits.is_empty()
                && digits.chars().all(|digit| digit.is_digit(radix))
            {
                return Ok(Some((kind, self.take(word.len())[2..].into())));
            }
        }
        let whole = digits(self.rest);
        let mut length = whole + self.rest[whole..].strip_prefix('.').map_or(0, |rest| 1 + digits(rest));
        if let Some(exponent) = self.rest[length..].strip_prefix(['e', 'E']) {
            let sign = usize::from(exponent.starts_with(['+', '-']));
            let count = digits(&exponent[sign..]);
            length += if count > 0 { 1 + sign + count } else { 0 };
        }
        if length == whole && word.len() > whole { self.word() } else { self.token(Kind::Number, length) }
    }

    fn word(&mut self) -> Lexed {
        self.token(Kind::Word, span(self.rest, is_word_part))
    }

    fn token(&mut self, kind: Kind, length: usize) -> Lexed {
        Ok(Some((kind, self.take(length).into())))
    }

    fn skip(&mut self, length: usize) -> Lexed {
        self.take(length);
        Ok(None)
    }

    fn take(&mut self, length: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(length);
        for character in taken.chars() {
            (self.line, self.character) =
                if character == '\n' { (self.line + 1, 1) } else { (self.line, self.character + 1) };
        }
        taken
    }
}

fn is_word_part(character: char) -> bool {
    character.is_ascii_alphanumeric()
        || matches!(character, '_' | '$' | '@')
        || !(character.is_ascii() || character.is_whitespace())
}

/// The bytes at the start of `text` whose characters pass `test`.
fn span(text: &str, test: impl Fn(char) -> bool) -> usize {
    text.find(|character| !test(character)).unwrap_or(text.len())
}

fn digits(text: &str) -> usize {
    span(text, |character| character.is_ascii_digit())
}

fn unescape(quoted: &str, quote: char) -> String {
    let mut text = String::with_capacity(quoted.len());
    let mut characters = quoted.chars();
    while let Some(character) = characters.next() {
        if character != '\\' && character != quote {
            text.push(character);
            continue;
        }
        match characters.next() {
            Some('0') => text.push('\0'),
            Some('b') => text.push('\u{8}'),
            Some('n') => text.push('\n'),
            Some('r') => text.push('\r'),
            Some('t') => text.push('\t'),
            Some('Z') => text.push('\u{1a}'),
            // These keep their backslash, for LIKE to see.
            Some(wildcard @ ('%' | '_')) => text.extend(['\\', wildcard]),
            other => text.extend(other),
        }
    }
    text
}
