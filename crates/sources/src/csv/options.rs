//! Checks the [`CsvOptions`] and turns their texts into what the reader works with.

use std::str::FromStr;

use encoding_rs::Encoding;

use crate::{CsvOptions, SourceError};

/// The order of day, month and year in dates such as `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    /// Day, month, year.
    Dmy,
    /// Month, day, year.
    Mdy,
    /// Year, month, day.
    Ymd,
}

impl FromStr for DateOrder {
    type Err = SourceError;

    fn from_str(text: &str) -> Result<Self, SourceError> {
        match text.to_ascii_lowercase().as_str() {
            "dmy" => Ok(Self::Dmy),
            "mdy" => Ok(Self::Mdy),
            "ymd" => Ok(Self::Ymd),
            _ => {
                Err(SourceError::Options(format!("option `date_order` takes dmy, mdy or ymd, not {text:?}")))
            }
        }
    }
}

/// The checked form of [`CsvOptions`]. `None` stands for what is to be detected.
#[derive(Clone, Debug)]
pub(super) struct Settings {
    pub delimiter: Option<u8>,
    pub quote: Option<Option<u8>>,
    pub escape: Option<Option<u8>>,
    pub encoding: Option<&'static Encoding>,
    pub header: Option<bool>,
    pub skip_lines: Option<u64>,
    pub skip_footer: Option<u64>,
    pub nulls: Vec<String>,
    pub date_order: Option<DateOrder>,
    pub decimal_mark: Option<u8>,
    pub pad_rows: bool,
    /// The files come from Dumpling, so every line is a row and values are as MySQL sends them.
    pub dumpling: bool,
}

impl Settings {
    pub(super) fn new(options: &CsvOptions) -> Result<Self, SourceError> {
        let settings = Self {
            delimiter: options.delimiter.as_deref().map(|text| character("delimiter", text)).transpose()?,
            quote: options.quote.as_deref().map(|text| optional_character("quote", text)).transpose()?,
            escape: options.escape.as_deref().map(|text| optional_character("escape", text)).transpose()?,
            encoding: options.encoding.as_deref().map(encoding).transpose()?,
            header: options.header,
            skip_lines: options.skip_lines,
            skip_footer: options.skip_footer,
            nulls: options.nulls.clone(),
            date_order: options.date_order.as_deref().map(str::parse).transpose()?,
            decimal_mark: options.decimal_mark.as_deref().map(decimal_mark).transpose()?,
            pad_rows: options.pad_rows == Some(true),
            dumpling: options.dumpling,
        };
        if [settings.quote.flatten(), settings.escape.flatten()].contains(&settings.delimiter.or(Some(b',')))
        {
            let cause = "option `delimiter` must differ from option `quote` and option `escape`";
            return Err(SourceError::Options(cause.into()));
        }
        Ok(settings)
    }
}

impl CsvOptions {
    /// Sets and checks the [`delimiter`](Self::delimiter).
    ///
    /// ```
    /// use sources::csv::{CsvOptions, DateOrder};
    ///
    /// let options = CsvOptions::default().with_delimiter(";")?.with_date_order(DateOrder::Dmy);
    /// # Ok::<(), sources::SourceError>(())
    /// ```
    pub fn with_delimiter(self, delimiter: &str) -> Result<Self, SourceError> {
        self.delimiter(delimiter).checked()
    }

    /// Sets and checks the [`quote`](Self::quote).
    pub fn with_quote(self, quote: &str) -> Result<Self, SourceError> {
        self.quote(quote).checked()
    }

    /// Sets and checks the [`escape`](Self::escape).
    pub fn with_escape(self, escape: &str) -> Result<Self, SourceError> {
        self.escape(escape).checked()
    }

    /// Sets and checks the [`encoding`](Self::encoding).
    pub fn with_encoding(self, name: &str) -> Result<Self, SourceError> {
        self.encoding(name).checked()
    }

    /// Sets and checks the [`decimal_mark`](Self::decimal_mark).
    pub fn with_decimal_mark(self, mark: &str) -> Result<Self, SourceError> {
        self.decimal_mark(mark).checked()
    }

    /// Sets the [`date_order`](Self::date_order).
    #[must_use]
    pub fn with_date_order(self, order: DateOrder) -> Self {
        self.date_order(match order {
            DateOrder::Dmy => "dmy",
            DateOrder::Mdy => "mdy",
            DateOrder::Ymd => "ymd",
        })
    }

    /// The same as [`header`](Self::header).
    #[must_use]
    pub fn with_header(self, header: bool) -> Self {
        self.header(header)
    }

    /// The same as [`skip_lines`](Self::skip_lines).
    #[must_use]
    pub fn with_skip_lines(self, lines: u64) -> Self {
        self.skip_lines(lines)
    }

    /// The same as [`skip_footer`](Self::skip_footer).
    #[must_use]
    pub fn with_skip_footer(self, lines: u64) -> Self {
        self.skip_footer(lines)
    }

    /// The same as [`null`](Self::null).
    #[must_use]
    pub fn with_null(self, text: impl Into<String>) -> Self {
        self.null(text)
    }

    /// The same as [`pad_rows`](Self::pad_rows).
    #[must_use]
    pub fn with_pad_rows(self, pad: bool) -> Self {
        self.pad_rows(pad)
    }

    /// These options, with Dumpling's defaults for those that are unset.
    pub(crate) fn for_dumpling(mut self) -> Self {
        self.dumpling = true;
        self.skip_lines.get_or_insert(0);
        self.skip_footer.get_or_insert(0);
        self.decimal_mark.get_or_insert(".".into());
        self.encoding.get_or_insert("utf-8".into());
        if self.nulls.is_empty() {
            self.nulls.push("\\N".into());
        }
        self
    }

    pub(crate) fn checked(self) -> Result<Self, SourceError> {
        Settings::new(&self).map(|_| self)
    }
}

fn encoding(name: &str) -> Result<&'static Encoding, SourceError> {
    let lower = name.to_ascii_lowercase();
    let label = match lower.as_str() {
        "utf8mb4" | "utf8mb3" | "utf-8-sig" => "utf-8",
        "utf16" | "utf16le" | "utf-16-le" => "utf-16le",
        "utf16be" | "utf-16-be" => "utf-16be",
        "latin-1" => "latin1",
        "cp874" => "windows-874",
        "cp932" | "shift-jis" => "shift_jis",
        "cp936" => "gbk",
        "cp949" => "euc-kr",
        "cp950" => "big5",
        "macroman" | "mac-roman" => "macintosh",
        other => other,
    };
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        SourceError::Options(format!(
            "option `encoding` = {name:?} is not known; use a name such as utf-8, utf-16le, windows-1252 or gbk"
        ))
    })
}

fn decimal_mark(mark: &str) -> Result<u8, SourceError> {
    match mark {
        "." | "point" => Ok(b'.'),
        "," | "comma" => Ok(b','),
        _ => Err(SourceError::Options(format!("option `decimal_mark` takes . or , and not {mark:?}"))),
    }
}

fn character(option: &str, text: &str) -> Result<u8, SourceError> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        b"space" => Ok(b' '),
        b"backslash" | b"\\\\" => Ok(b'\\'),
        &[byte] if !byte.is_ascii_alphanumeric() && !matches!(byte, 0 | b'\r' | b'\n') => Ok(byte),
        _ => Err(SourceError::Options(format!(
            "option `{option}` takes one ASCII character other than a letter, digit or line end, not {text:?}"
        ))),
    }
}

fn optional_character(option: &str, text: &str) -> Result<Option<u8>, SourceError> {
    if matches!(text, "" | "none") { Ok(None) } else { character(option, text).map(Some) }
}
