//! The flags that say how to read a source, and other files that the user names.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use crate::{CsvFormat, Error, Source};

#[derive(Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Reading the source")]
pub(super) struct SourceFlags {
    /// CREATE TABLE statements, of which the table's is used [default: infer the types]
    #[arg(long, value_name = "FILE.sql")]
    schema: Option<PathBuf>,
    /// The zone of wall-clock times in TIMESTAMP columns, such as +09:00 or Asia/Tokyo [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true)]
    time_zone: Option<String>,
    #[command(flatten)]
    csv: CsvFlags,
}

#[derive(Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Reading the source")]
pub(super) struct CsvFlags {
    /// The character between fields, or `tab` [default: detect]
    #[arg(long, value_name = "CHAR")]
    delimiter: Option<String>,
    /// The character around fields, or `none` [default: detect]
    #[arg(long, value_name = "CHAR")]
    quote: Option<String>,
    /// The character that starts MySQL's escape sequences, or `none` [default: detect]
    #[arg(long, value_name = "CHAR")]
    escape: Option<String>,
    /// The text's encoding, such as utf-8, windows-1252 or gbk [default: detect]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// The first row holds the column names [default: detect]
    #[arg(long, conflicts_with = "no_header")]
    header: bool,
    /// The first row holds values
    #[arg(long)]
    no_header: bool,
    /// The number of lines above the table [default: detect]
    #[arg(long, value_name = "N")]
    skip_lines: Option<u64>,
    /// The number of lines below the table [default: detect]
    #[arg(long, value_name = "N")]
    skip_footer: Option<u64>,
    /// A text that means NULL; may be repeated [default: detect]
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    null: Vec<String>,
    /// How to read dates such as 01/02/2024 [default: detect]
    #[arg(long, value_name = "dmy|mdy|ymd")]
    date_order: Option<String>,
    /// The character before a fraction: `.` or `,` [default: detect]
    #[arg(long, value_name = "CHAR")]
    decimal_mark: Option<String>,
    /// Let rows with too few fields end in empty cells
    #[arg(long)]
    pad_rows: bool,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Mutual TLS with a cluster")]
pub(super) struct TlsFlags {
    /// The certificate of the authority that has signed both sides' certificates
    #[arg(long, value_name = "FILE.pem", requires_all = ["tls_cert", "tls_key"])]
    tls_ca: Option<PathBuf>,
    /// This side's certificate
    #[arg(long, value_name = "FILE.pem", requires = "tls_ca")]
    tls_cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE.pem", requires = "tls_ca")]
    tls_key: Option<PathBuf>,
}

impl TlsFlags {
    /// The files of the authority, the certificate and the key.
    pub(super) fn files(&self) -> Option<[&PathBuf; 3]> {
        Some([self.tls_ca.as_ref()?, self.tls_cert.as_ref()?, self.tls_key.as_ref()?])
    }
}

impl SourceFlags {
    pub(super) fn source(&self, inputs: &[PathBuf], table: Option<&str>) -> Result<Source, Error> {
        let mut source = Source::new(inputs).csv(self.csv.format());
        if let Some(table) = table {
            source = source.table(table);
        }
        if let Some(zone) = &self.time_zone {
            source = source.time_zone(zone);
        }
        with_schema(source, self.schema.as_deref())
    }

    pub(super) fn is_given(&self) -> bool {
        *self != Self::default()
    }
}

/// `source` with its schema from the file at `path`, if there is one.
pub(super) fn with_schema(source: Source, path: Option<&Path>) -> Result<Source, Error> {
    match path {
        Some(path) => source.schema_sql(&read_text(path)?).map_err(|error| in_file(path, &error)),
        None => Ok(source),
    }
}

impl CsvFlags {
    pub(super) fn format(&self) -> CsvFormat {
        fn set<T>(format: CsvFormat, value: Option<T>, setter: fn(CsvFormat, T) -> CsvFormat) -> CsvFormat {
            value.into_iter().fold(format, setter)
        }
        let mut format = self.null.iter().fold(CsvFormat::default(), CsvFormat::null);
        format = set(format, self.delimiter.as_ref(), CsvFormat::delimiter);
        format = set(format, self.quote.as_ref(), CsvFormat::quote);
        format = set(format, self.escape.as_ref(), CsvFormat::escape);
        format = set(format, self.encoding.as_ref(), CsvFormat::encoding);
        format = set(format, (self.header || self.no_header).then_some(self.header), CsvFormat::header);
        format = set(format, self.skip_lines, CsvFormat::skip_lines);
        format = set(format, self.skip_footer, CsvFormat::skip_footer);
        format = set(format, self.date_order.as_ref(), CsvFormat::date_order);
        format = set(format, self.decimal_mark.as_ref(), CsvFormat::decimal_mark);
        set(format, self.pad_rows.then_some(true), CsvFormat::pad_rows)
    }
}

/// The text of a file that the user named, or of standard input for `-`.
pub(super) fn read_text(path: &Path) -> Result<String, Error> {
    if path == Path::new("-") {
        return Ok(sources::csv::read_text(std::io::stdin(), "standard input")?);
    }
    let file =
        std::fs::File::open(path).map_err(Error::io(format_args!("cannot read {}", path.display())))?;
    Ok(sources::csv::read_text(file, &path.display().to_string())?)
}

/// Refuses a URL with a password in any argument, since an error message about that argument would repeat it.
pub(super) fn refuse_passwords(arguments: impl Iterator<Item = OsString>) -> Result<(), Error> {
    for argument in arguments {
        let text = argument.to_string_lossy();
        let shown = sources::redacted(&argument);
        if text.starts_with("mysql:") && shown != text {
            return Err(Error::Usage(format!(
                "{shown}: a URL must not hold a password, where other users can see it; set MYSQL_PWD or use an option file"
            )));
        }
    }
    Ok(())
}

pub(super) fn in_file(path: &Path, error: &dyn std::fmt::Display) -> Error {
    Error::Source(sources::SourceError::Data { place: path.display().to_string(), cause: error.to_string() })
}
