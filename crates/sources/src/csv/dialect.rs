//! The punctuation of a file, and how a field's text is taken out of it.

/// The bytes that give a file its structure. CR, LF and CR LF all end a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Dialect {
    pub delimiter: u8,
    pub quote: Option<u8>,
    pub escape: Option<u8>,
    /// Spaces around unquoted fields are layout, not data.
    pub padded: bool,
    /// Even numbers are quoted, so quotes do not tell text from NULL.
    pub quotes_everything: bool,
}

/// The content of a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Cell<'a> {
    pub text: &'a [u8],
    /// The writer marked it as text, by quotes or by an escape sequence.
    pub literal: bool,
}

/// A quoted field goes on after its closing quote.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Malformed;

impl Malformed {
    pub(super) const CAUSE: &str = "text follows the closing quote; pass option `escape` = '\\' if quotes are escaped \
                                    with a backslash, or option `quote` = none if they are ordinary characters";
}

impl Dialect {
    pub(super) fn new(delimiter: u8, quote: Option<u8>, escape: Option<u8>) -> Self {
        let quote = quote.filter(|&quote| quote != delimiter);
        let escape = escape.filter(|&escape| Some(escape) != quote && escape != delimiter);
        Self { delimiter, quote, escape, padded: false, quotes_everything: false }
    }

    /// Whether `raw` starts with a quote, spaces aside.
    pub(super) fn is_quoted(&self, raw: &[u8]) -> bool {
        self.quote.is_some() && raw.iter().copied().find(|&byte| byte != b' ') == self.quote
    }

    /// Removes quotes, escapes and padding. Text that has to be rewritten goes to `scratch`.
    pub(super) fn cell<'a>(&self, raw: &'a [u8], scratch: &'a mut Vec<u8>) -> Result<Cell<'a>, Malformed> {
        let quote = self.quote.filter(|_| self.is_quoted(raw));
        let text = match quote {
            Some(quote) => trim_spaces(raw)[1..].strip_suffix(&[quote]).ok_or(Malformed)?,
            None if self.padded => trim_spaces(raw),
            None => raw,
        };
        let is_special = |byte: u8| Some(byte) == quote || Some(byte) == self.escape;
        let is_null_mark = quote.is_none() && text == b"\\N";
        if is_null_mark || !text.iter().copied().any(is_special) {
            return Ok(Cell { text, literal: quote.is_some() && !self.quotes_everything });
        }
        scratch.clear();
        let mut bytes = text.iter().copied();
        while let Some(byte) = bytes.next() {
            scratch.push(match byte {
                _ if !is_special(byte) => byte,
                _ if Some(byte) == quote => bytes.next().filter(|&next| next == byte).ok_or(Malformed)?,
                // An unquoted field can end in an escape character only if the space that it escaped was
                // trimmed.
                _ => unescape(bytes.next().or(quote.is_none().then_some(b' ')).ok_or(Malformed)?),
            });
        }
        Ok(Cell { text: scratch, literal: true })
    }
}

/// The byte that a backslash and `byte` stand for in MySQL's `LOAD DATA`.
pub(super) fn unescape(byte: u8) -> u8 {
    match byte {
        b'0' => 0,
        b'b' => 0x08,
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'Z' => 0x1a,
        other => other,
    }
}

fn trim_spaces(mut text: &[u8]) -> &[u8] {
    while let [b' ', rest @ ..] | [rest @ .., b' '] = text {
        text = rest;
    }
    text
}

/// The start of a value, safe to print.
pub(super) fn excerpt(text: &[u8]) -> String {
    const CHARACTERS: usize = 40;
    let start = String::from_utf8_lossy(&text[..text.len().min(4 * CHARACTERS + 4)]);
    let mut shown: String = start.chars().take(CHARACTERS).collect();
    if shown.len() < start.len() {
        shown.push('…');
    }
    format!("{shown:?}")
}
