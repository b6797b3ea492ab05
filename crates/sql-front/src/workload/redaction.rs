//! Statements as TiDB logs them under `tidb_redact_log`.
//!
//! With `ON`, a constant is `?` and a list of them is `...`. With `MARKER`, a constant stands between `‹` and `›`
//! without its quotes, and those marks are doubled inside it. In both, `(_charset)` replaces a character set's name.

use std::borrow::Cow;

pub(super) const OPEN: &str = "‹";
pub(super) const CLOSE: &str = "›";
const LIST: &str = "...";
const CHARSET: &str = "(_charset)";

/// `sql` with constants or placeholders for TiDB's marks.
pub(super) fn without_marks(sql: &str) -> Cow<'_, str> {
    if ![OPEN, LIST, CHARSET].iter().any(|mark| sql.contains(mark)) {
        return sql.into();
    }
    let (mut plain, mut rest) = (String::new(), sql);
    while let Some(first) = rest.chars().next() {
        if let Some((text, after)) = rest.strip_prefix(OPEN).and_then(marked) {
            // Where a whole statement is marked, it is as it was written.
            plain += &if plain.is_empty() { text } else { constant(text) };
            rest = after;
        } else if let Some(after) = rest.strip_prefix(LIST) {
            plain.push('?');
            rest = after;
        } else if let Some(after) = rest.strip_prefix(CHARSET) {
            rest = after;
        } else {
            let len = if "'\"`".contains(first) { quoted_len(rest, first) } else { first.len_utf8() };
            plain += &rest[..len];
            rest = &rest[len..];
        }
    }
    plain.into()
}

/// The text up to the closing mark, and what follows that.
fn marked(mut rest: &str) -> Option<(String, &str)> {
    let mut text = String::new();
    loop {
        let (before, after) = rest.split_once(CLOSE)?;
        text += &before.replace("‹‹", OPEN);
        let Some(after) = after.strip_prefix(CLOSE) else { return Some((text, after)) };
        text += CLOSE;
        rest = after;
    }
}

/// Turns marked text back into a constant. Its quotes are lost, so text that looks like a number printed by
/// MySQL is taken as a number.
fn constant(text: String) -> String {
    let is_digits = |digits: &str| !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = text.strip_prefix('-').unwrap_or(&text);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, "0"));
    let is_number = is_digits(whole) && is_digits(fraction) && (whole == "0" || !whole.starts_with('0'));
    let is_quoted = text.len() > 1
        && ['\'', '"']
            .iter()
            .any(|&it| text.starts_with(it) && quoted_len(&text, it) == text.len() && text.ends_with(it));
    match is_number || is_quoted || text.eq_ignore_ascii_case("NULL") {
        true => text,
        false => format!("'{}'", text.replace('\\', "\\\\").replace('\'', "''")),
    }
}

/// The length of the quoted name or string at the start of `text`.
fn quoted_len(text: &str, quote: char) -> usize {
    let mut letters = text.char_indices().skip(1);
    while let Some((at, letter)) = letters.next() {
        if letter == quote {
            return at + 1;
        } else if letter == '\\' && quote != '`' {
            letters.next();
        }
    }
    text.len()
}
