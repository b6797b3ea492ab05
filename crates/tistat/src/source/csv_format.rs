//! What the user says about text files, in a form that the store can remember.

use serde::{Deserialize, Serialize};

use crate::options::setters;

/// How CSV and TSV files are written. Whatever is left unset is detected.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct CsvFormat {
    pub(crate) delimiter: Option<String>,
    pub(crate) quote: Option<String>,
    pub(crate) escape: Option<String>,
    pub(crate) encoding: Option<String>,
    pub(crate) header: Option<bool>,
    pub(crate) skip_lines: Option<u64>,
    pub(crate) nulls: Vec<String>,
    pub(crate) date_order: Option<String>,
    pub(crate) decimal_mark: Option<String>,
    pub(crate) pad_rows: Option<bool>,
}

impl CsvFormat {
    setters! {
        /// The character between fields, or `tab`.
        delimiter: impl Into<String>,
        /// The character around fields, or `none`.
        quote: impl Into<String>,
        /// The character that starts MySQL's escape sequences, or `none`.
        escape: impl Into<String>,
        /// The encoding, such as `utf-8`, `windows-1252` or `gbk`.
        encoding: impl Into<String>,
        /// Whether the first row holds the column names.
        header: bool,
        /// The number of lines above the table.
        skip_lines: u64,
        /// How to read dates such as `01/02/2024`: `dmy`, `mdy` or `ymd`.
        date_order: impl Into<String>,
        /// The character before a fraction: `.` or `,`.
        decimal_mark: impl Into<String>,
        /// Whether a row with too few fields ends in empty cells, instead of being an error.
        pad_rows: bool,
    }

    /// Adds a text that means NULL.
    #[must_use]
    pub fn null(mut self, text: impl Into<String>) -> Self {
        self.nulls.push(text.into());
        self
    }

    #[cfg(feature = "csv")]
    pub(crate) fn options(&self) -> Result<sources::csv::CsvOptions, sources::SourceError> {
        use sources::csv::CsvOptions;
        type Setter = fn(CsvOptions, &str) -> Result<CsvOptions, sources::SourceError>;

        let mut options = CsvOptions::default().with_pad_rows(self.pad_rows == Some(true));
        let texts: [(_, Setter); 6] = [
            (&self.delimiter, CsvOptions::with_delimiter),
            (&self.quote, CsvOptions::with_quote),
            (&self.escape, CsvOptions::with_escape),
            (&self.encoding, CsvOptions::with_encoding),
            (&self.decimal_mark, CsvOptions::with_decimal_mark),
            (&self.date_order, |options, order| Ok(options.with_date_order(order.parse()?))),
        ];
        for (text, set) in texts {
            if let Some(text) = text {
                options = set(options, text)?;
            }
        }
        if let Some(header) = self.header {
            options = options.with_header(header);
        }
        if let Some(lines) = self.skip_lines {
            options = options.with_skip_lines(lines);
        }
        Ok(self.nulls.iter().fold(options, CsvOptions::with_null))
    }
}
