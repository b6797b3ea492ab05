//! What the user can say about a text file, in a form that a store can remember.

use serde::{Deserialize, Serialize};

/// How CSV and TSV files are written. Whatever is left unset is detected.
///
/// The plain setters take any text, which is checked when a source is opened. With the feature `csv`, each
/// also has a `with_` form, which checks its text at once.
///
/// ```
/// let options = sources::CsvOptions::default().delimiter(";").null("-").date_order("dmy");
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct CsvOptions {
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
    /// Stores and parts compare this JSON as text, and those of format 1 lack the field.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) skip_footer: Option<u64>,
    /// The files come from Dumpling, whose defaults apply to the fields that are unset.
    #[serde(skip)]
    pub(crate) dumpling: bool,
}

impl CsvOptions {
    crate::setters! {
        /// The character between fields. `tab` and `\t` stand for a tab.
        delimiter: impl Into<String>,
        /// The character around fields, or `none`.
        quote: impl Into<String>,
        /// The character that starts MySQL's escape sequences, or `none`. A doubled quote is always a quote.
        escape: impl Into<String>,
        /// The encoding, such as `utf-8`, `windows-1252`, `gbk` or `cp932`. A byte-order mark overrides it.
        encoding: impl Into<String>,
        /// Whether the first row holds the column names.
        header: bool,
        /// The number of lines above the table.
        skip_lines: u64,
        /// The number of lines below the table, up to the last that is not blank.
        skip_footer: u64,
        /// How to read dates such as `01/02/2024`: `dmy`, `mdy` or `ymd`.
        date_order: impl Into<String>,
        /// The character before a fraction: `.` or `,`.
        decimal_mark: impl Into<String>,
        /// Whether a row with too few fields ends in empty cells, instead of being an error.
        pad_rows: bool,
    }

    /// Adds a text that means NULL. Once one is given, no other text means NULL in a text column.
    #[must_use]
    pub fn null(mut self, text: impl Into<String>) -> Self {
        self.nulls.push(text.into());
        self
    }
}
