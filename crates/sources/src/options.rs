//! How a source is to be read.

use std::num::NonZeroUsize;

use datum::TableSchema;
use jiff::tz::{Offset, TimeZone};

use crate::{CsvOptions, SourceError};

/// The options of [`open`](crate::open). The defaults infer everything from the source.
#[derive(Clone, Debug, Default)]
pub struct SourceOptions {
    table_name: Option<String>,
    schema: Option<TableSchema>,
    partitions: Option<Vec<String>>,
    time_zone: Option<TimeZone>,
    threads: Option<NonZeroUsize>,
    is_skimming: bool,
    csv: CsvOptions,
}

impl SourceOptions {
    /// Names the table, unless a schema does. The default is [`default_table_name`](crate::default_table_name).
    #[must_use]
    pub fn with_table_name(mut self, name: impl Into<String>) -> Self {
        self.table_name = Some(name.into());
        self
    }

    /// Converts the source's values to this schema's types, instead of inferring a schema.
    #[must_use]
    pub fn with_schema(mut self, schema: TableSchema) -> Self {
        self.schema = Some(schema);
        self
    }

    /// Opens only these partitions. Of the others, only the first rows of some text files are read, to see how
    /// they spell NULL, numbers and dates. An empty list means all partitions.
    ///
    /// Files that are not laid out by the partitions of the schema are still opened as one
    /// unpartitioned table, since any of them may hold rows of these partitions.
    #[must_use]
    pub fn with_partitions(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let names: Vec<String> = names.into_iter().map(Into::into).collect();
        self.partitions = (!names.is_empty()).then_some(names);
        self
    }

    /// Sets the zone of wall-clock times in files, as `+09:00` or `Asia/Tokyo`. The default is UTC.
    pub fn with_time_zone(mut self, zone: &str) -> Result<Self, SourceError> {
        let unknown = || {
            SourceError::Options(format!(
                "unknown time zone {zone:?}: give an offset such as +09:00 or a name such as Asia/Tokyo"
            ))
        };
        let parsed = parse_offset(zone).map(TimeZone::fixed).or_else(|| TimeZone::get(zone).ok());
        self.time_zone = Some(parsed.ok_or_else(unknown)?);
        Ok(self)
    }

    /// Bounds the threads that open files, and the connections to a server. The default, or 0, is one per core.
    #[must_use]
    pub fn with_threads(mut self, threads: usize) -> Self {
        self.threads = NonZeroUsize::new(threads);
        self
    }

    /// Spares large text files the pass that counts their rows. Row counts are then estimates and
    /// handles may repeat, so the table is fit only for [`Blocks`](crate::Blocks).
    #[must_use]
    pub fn with_skimming(mut self, is_skimming: bool) -> Self {
        self.is_skimming = is_skimming;
        self
    }

    /// Whether large text files are opened without counting their rows.
    pub fn is_skimming(&self) -> bool {
        self.is_skimming
    }

    /// Says how CSV and TSV files are written, where that is not to be detected.
    #[must_use]
    pub fn with_csv(mut self, csv: CsvOptions) -> Self {
        self.csv = csv;
        self
    }

    /// How CSV and TSV files are written.
    pub fn csv(&self) -> &CsvOptions {
        &self.csv
    }

    #[cfg(feature = "csv")]
    pub(crate) fn has_time_zone(&self) -> bool {
        self.time_zone.is_some()
    }

    /// The table's name, if one was given.
    pub fn table_name(&self) -> Option<&str> {
        self.table_name.as_deref()
    }

    /// The schema, if one was given.
    pub fn schema(&self) -> Option<&TableSchema> {
        self.schema.as_ref()
    }

    /// The partitions to open, unless all are.
    pub fn partitions(&self) -> Option<&[String]> {
        self.partitions.as_deref()
    }

    /// The zone of wall-clock times in files.
    pub fn time_zone(&self) -> TimeZone {
        self.time_zone.clone().unwrap_or(TimeZone::UTC)
    }

    /// The most threads or connections to use.
    pub fn threads(&self) -> usize {
        self.threads.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get)
    }

    /// Whether each of a table's partitions is to be opened. Asking for one that it lacks is an error.
    pub(crate) fn select(&self, names: &[&str]) -> Result<Vec<bool>, SourceError> {
        const NAMES_SHOWN: usize = 10;
        let mut selected = vec![self.partitions.is_none(); names.len()];
        let folded: Vec<String> = names.iter().map(|name| name.to_lowercase()).collect();
        for wanted in self.partitions().unwrap_or_default() {
            let folded_wanted = wanted.to_lowercase();
            let Some(offset) = folded.iter().position(|name| *name == folded_wanted) else {
                let known = match names.len() {
                    0 => "the source is not partitioned".to_owned(),
                    1..=NAMES_SHOWN => format!("the source has {names:?}"),
                    count => format!("the source has {count}, starting with {:?}", &names[..NAMES_SHOWN]),
                };
                return Err(SourceError::Options(format!("there is no partition {wanted:?}: {known}")));
            };
            selected[offset] = true;
        }
        Ok(selected)
    }
}

fn parse_offset(text: &str) -> Option<Offset> {
    if text.eq_ignore_ascii_case("UTC") {
        return Some(Offset::UTC);
    }
    let (sign, rest) =
        text.strip_prefix('+').map(|rest| (1, rest)).or(text.strip_prefix('-').map(|rest| (-1, rest)))?;
    let (hours, minutes) = rest.split_once(':')?;
    let (hours, minutes) =
        (hours.parse::<u8>().ok()?, minutes.parse::<u8>().ok().filter(|&minutes| minutes < 60)?);
    Offset::from_seconds(sign * (i32::from(hours) * 3600 + i32::from(minutes) * 60)).ok()
}
