//! Names and values as SQL text. Whatever they hold, they stay names and values.

use std::fmt::Write;

/// A quoted identifier.
pub(super) fn name(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

/// A byte string.
pub(super) fn bytes(bytes: &[u8]) -> String {
    let hex = bytes.iter().fold(String::new(), |mut hex, byte| {
        let _ = write!(hex, "{byte:02X}");
        hex
    });
    format!("X'{hex}'")
}

/// A string that takes the type and collation of the column that it is compared with.
pub(super) fn text(text: &[u8]) -> String {
    format!("_utf8mb4 {}", bytes(text))
}

/// A date and time that the server printed, or `None` if the text is anything else.
pub(super) fn time(text: &str) -> Option<String> {
    datum::DateTime::parse(text.as_bytes()).ok().map(|time| format!("'{time:.6}'"))
}

/// An exact number. Text that is no number becomes a string.
pub(super) fn number(number: &[u8]) -> String {
    let digits = number.strip_prefix(b"-").unwrap_or(number);
    let is_number = digits
        .splitn(2, |&byte| byte == b'.')
        .all(|part| !part.is_empty() && part.iter().all(u8::is_ascii_digit));
    if is_number { String::from_utf8_lossy(number).into_owned() } else { text(number) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_escapes_its_quotes() {
        assert_eq!(name("a`; b"), "`a``; b`");
        assert_eq!(text(b"'\\"), "_utf8mb4 X'275C'");
        assert_eq!(time("2025-01-02 03:04:05.5").unwrap(), "'2025-01-02 03:04:05.500000'");
        assert_eq!(time("2025-01-02'"), None);
        assert_eq!(number(b"-1.50"), "-1.50");
        assert_eq!(number(b"1--"), "_utf8mb4 X'312D2D'");
    }
}
