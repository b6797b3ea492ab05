//! Numbers, times and users' text as people read them, in a terminal or on a page.

/// Whether `c` is a control character, changes the direction of text, or is invisible.
pub(crate) fn needs_escaping(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
        || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{206f}')
}

/// `text` with every character for which [`needs_escaping`] holds escaped.
pub(crate) fn printable(text: &str) -> String {
    text.chars().map(|c| if needs_escaping(c) { c.escape_default().to_string() } else { c.into() }).collect()
}

/// `text`, cut to `width` characters.
pub(crate) fn shortened(text: &str, width: usize) -> String {
    match text.chars().nth(width) {
        Some(_) => text.chars().take(width - 1).chain(['…']).collect(),
        None => text.into(),
    }
}

/// 1234567 as `1,234,567`.
pub(crate) fn count(number: u64) -> String {
    match number / 1000 {
        0 => number.to_string(),
        thousands => format!("{},{:03}", count(thousands), number % 1000),
    }
}

/// `1 row`, `2 rows`.
pub(crate) fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

/// A size in the largest binary unit that it fills, such as `256 MiB` or `1.50 KiB`.
pub(crate) fn bytes(size: u64) -> String {
    match size.max(1).ilog(1024) {
        0 => format!("{size} B"),
        power => {
            let unit = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power as usize - 1];
            let decimals = if size.trailing_zeros() >= 10 * power { 0 } else { 2 };
            format!("{:.decimals$} {unit}", size as f64 / 1024_f64.powi(power as i32))
        }
    }
}

/// 0.0123 as `1.23%`.
pub(crate) fn percent(share: f64) -> String {
    format!("{:.2}%", 100.0 * share)
}

/// Seconds since 1970 as `2024-05-17 09:30 UTC`, and 0 as `never`.
pub(crate) fn moment(unix_seconds: u64) -> String {
    if unix_seconds == 0 {
        return "never".into();
    }
    let timestamp = jiff::Timestamp::from_second(unix_seconds as i64).unwrap_or_default();
    timestamp.strftime("%Y-%m-%d %H:%M UTC").to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_stay_text() {
        assert_eq!(printable("a\u{1b}[2J\n\u{202e}é"), "a\\u{1b}[2J\\n\\u{202e}é");
    }

    #[test]
    fn numbers_are_grouped_and_sizes_scaled() {
        assert_eq!([0, 999, 1000, 12_003_040].map(count), ["0", "999", "1,000", "12,003,040"]);
        assert_eq!([0, 1023, 1536, u64::MAX].map(bytes), ["0 B", "1023 B", "1.50 KiB", "16.00 EiB"]);
        assert_eq!([1024, 256 << 20].map(bytes), ["1 KiB", "256 MiB"]);
    }
}
