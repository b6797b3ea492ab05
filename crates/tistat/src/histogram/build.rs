//! Makes histograms: from a scan where the rows can be read, and else from what the store has.

use std::sync::Arc;
use std::time::SystemTime;

use datum::TableSchema;
use serde::Serialize;
use sources::Table;
use sources::setters;
use stats_builder::{ColumnHistogram, HistogramChoice};
use stats_store::{HistogramRecord, Snapshot, Store, StoreError, TableRecord};

use super::StoredHistogram;
use crate::analyze::ColumnScan;
use crate::options::within;
use crate::source::Remembered;
use crate::{Analysis, Error, Execution, Options, Source, lookup};

/// What histogram to make, and from which rows.
///
/// By default the rows are those of the source that the store remembers. A table without one gets its
/// histogram from the stored counts and the kept sample.
#[derive(Clone, Default)]
pub struct HistogramOptions {
    pub(crate) buckets: Option<usize>,
    pub(crate) kind: Option<HistogramChoice>,
    input: Option<Input>,
    execution: Option<Execution>,
}

#[derive(Clone)]
pub(super) enum Input {
    Source(Box<Source>),
    Table(Arc<dyn Table>),
}

impl HistogramOptions {
    setters! {
        /// The most buckets, up to 2,048. The default is 254, or in an update the number used before.
        buckets: usize,
        /// The kind or its rule. The default is Oracle's rule, or in an update the choice made before.
        kind: HistogramChoice,
        /// The threads, stores and regions of the scan. They cannot change the histogram.
        execution: Execution,
    }

    /// Reads the rows from `source`. A table that the store lacks is analyzed from it first.
    #[must_use]
    pub fn source(mut self, source: Source) -> Self {
        self.input = Some(Input::Source(Box::new(source)));
        self
    }

    /// Like [`source`](Self::source), for a table that is already open.
    #[must_use]
    pub fn rows(mut self, table: Arc<dyn Table>) -> Self {
        self.input = Some(Input::Table(table));
        self
    }
}

/// What happened to a histogram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Action {
    /// The column had none.
    Created,
    /// It replaced an earlier one.
    Updated,
    /// The earlier one was left alone.
    Unchanged,
}

/// The result of [`create`] or [`update`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Built {
    /// What was done.
    pub action: Action,
    /// The histogram that the store has now.
    pub histogram: StoredHistogram,
    /// What else the user should know.
    pub notes: Vec<String>,
}

/// Makes and stores the histogram of a column, unless it has one.
pub fn create(store: &Store, table: &str, column: &str, options: &HistogramOptions) -> Result<Built, Error> {
    make(store, table, column, options, false)
}

/// Makes and stores the histogram of a column, in place of any that it has.
pub fn update(store: &Store, table: &str, column: &str, options: &HistogramOptions) -> Result<Built, Error> {
    make(store, table, column, options, true)
}

/// One histogram to be made.
pub(super) struct Request {
    pub(super) offset: usize,
    pub(super) choice: HistogramChoice,
    pub(super) buckets: usize,
    pub(super) reason: Option<String>,
    pub(super) replaces: bool,
}

impl Request {
    /// A request with the options of the column's stored histogram, or the default ones.
    pub(super) fn new(store: &Snapshot, schema: &TableSchema, offset: usize) -> Result<Self, Error> {
        let earlier = match store.histogram(schema.name(), &schema.columns()[offset]) {
            // Ignore a stored histogram that cannot be read, so that an update can replace it.
            Err(StoreError::Invalid { .. }) => None,
            earlier => earlier?,
        };
        let (choice, buckets, reason) = match earlier {
            Some(earlier) => (earlier.choice, earlier.histogram.bucket_limit, earlier.reason),
            None => (HistogramChoice::default(), ColumnHistogram::DEFAULT_BUCKETS, None),
        };
        Ok(Self { offset, choice, buckets, reason, replaces: true })
    }

    /// Stores `histogram`, unless another writer has made a conflicting change since `schema` was read.
    pub(super) fn store(
        &self,
        store: &Store,
        schema: &TableSchema,
        histogram: ColumnHistogram,
    ) -> Result<Built, Error> {
        let mut transaction = store.write()?;
        let (table, column) = (lookup::table(&transaction, schema.name())?, &schema.columns()[self.offset]);
        if table.schema.columns().get(self.offset) != Some(column) {
            return Err(Error::Conflict(format!(
                "`{}` got other columns during the scan; try again",
                schema.name()
            )));
        }
        if !self.replaces
            && let Some(earlier) = StoredHistogram::read(&transaction, &table, self.offset)?
        {
            return Ok(Built { action: Action::Unchanged, histogram: earlier, notes: Vec::new() });
        }
        let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs());
        let mut record = HistogramRecord::new(histogram, self.choice, now);
        record.reason.clone_from(&self.reason);
        let had_one = transaction.remove_histogram(schema.name(), column)?;
        transaction.put_histogram(schema.name(), column, &record)?;
        transaction.commit()?;
        let action = if had_one { Action::Updated } else { Action::Created };
        Ok(Built { action, histogram: StoredHistogram::new(&table, self.offset, record), notes: Vec::new() })
    }
}

fn make(
    store: &Store,
    table: &str,
    column: &str,
    options: &HistogramOptions,
    replaces: bool,
) -> Result<Built, Error> {
    let buckets =
        options.buckets.map(|n| within("buckets", n, 1, ColumnHistogram::MAX_BUCKETS)).transpose()?;
    let execution = options.execution.clone().unwrap_or_default();
    let (mut input, mut notes) = (options.input.clone(), Vec::new());
    let is_new = store.read()?.table(table)?.is_none();
    if let Some(given) = input.take_if(|_| is_new) {
        input = Some(analyze_first(store, table, column, given, &execution, &mut notes)?);
    }

    let snapshot = store.read()?;
    let record = lookup::table(&snapshot, table)?;
    let offset = visible_column(&record.schema, column)?;
    if !replaces && let Some(histogram) = StoredHistogram::read(&snapshot, &record, offset)? {
        return Ok(Built { action: Action::Unchanged, histogram, notes });
    }
    let earlier = Request::new(&snapshot, &record.schema, offset)?;
    drop(snapshot);
    let (choice, buckets) = (options.kind.unwrap_or(earlier.choice), buckets.unwrap_or(earlier.buckets));
    let request = Request { choice, buckets, replaces, ..earlier };

    let basis = Basis::gather(store, &record, input, &[offset], &execution)?;
    if let Basis::Stored(..) = basis {
        notes.push(format!("`{table}` has no source to scan, so its stored counts and sample were used"));
    }
    Ok(Built { notes, ..request.store(store, &record.schema, basis.histogram(&request)?)? })
}

/// The offset of a column that can have a histogram.
fn visible_column(schema: &TableSchema, name: &str) -> Result<usize, Error> {
    let offset = lookup::column(schema, name)?;
    if schema.columns()[offset].is_hidden() {
        return Err(Error::Usage(format!(
            "`{name}` is the hidden column of an index, and cannot have a histogram"
        )));
    }
    ColumnHistogram::check(&schema.columns()[offset], ColumnHistogram::DEFAULT_BUCKETS)?;
    Ok(offset)
}

/// Analyzes a table that the store lacks, and returns an input from which its rows can be read again.
fn analyze_first(
    store: &Store,
    name: &str,
    column: &str,
    input: Input,
    execution: &Execution,
    notes: &mut Vec<String>,
) -> Result<Input, Error> {
    let (table, source) = match input {
        Input::Table(table) => (table, None),
        Input::Source(source) => {
            let source = source.table(name);
            let is_lasting = !source.lasting(&source.fingerprints(None)?).inputs().is_empty();
            (source.open()?, is_lasting.then_some(source))
        }
    };
    if !datum::same_name(table.schema().name(), name) {
        return Err(Error::Usage(format!(
            "the source is the table `{}`, not `{name}`",
            table.schema().name()
        )));
    }
    visible_column(table.schema(), column)?;
    let analysis = source.clone().map_or_else(|| Analysis::of(Arc::clone(&table)), Analysis::new);
    let report = analysis.execution(execution.clone()).run(store)?;
    notes.extend(report.notes.into_iter().chain(report.warnings));
    notes.push(format!("analyzed `{name}` first, since it was not in the store"));
    Ok(match source {
        Some(source) => Input::Source(Box::new(source)),
        None => Input::Table(table.widened()?.unwrap_or(table)),
    })
}

/// What the histograms of a table are built from.
pub(super) enum Basis {
    Scan(Box<ColumnScan>),
    Stored(Box<estimator::Estimator>, Option<stats_builder::KeptSample>),
}

impl Basis {
    /// Takes the rows from `input` if given, else from the remembered source of `record`, and else uses what
    /// the store has.
    pub(super) fn gather(
        store: &Store,
        record: &TableRecord,
        input: Option<Input>,
        offsets: &[usize],
        execution: &Execution,
    ) -> Result<Self, Error> {
        let (schema, name) = (&record.schema, record.schema.name());
        let open = |source: Source| {
            source.table(name).open_with(Some(schema), None, execution.root_options()?.threads)
        };
        let table = match input {
            Some(Input::Table(table)) => table,
            Some(Input::Source(source)) => open(*source)?,
            None => match Remembered::of(record)? {
                Some(remembered) => open(remembered.source)?,
                None => {
                    let snapshot = store.read()?;
                    let estimator = crate::estimate::from_snapshot(store, &snapshot, name)?;
                    return Ok(Self::Stored(estimator.into(), snapshot.sample(name)?));
                }
            },
        };
        let found = table.schema().columns();
        let is_same = |(found, stored): (&datum::Column, &datum::Column)| {
            datum::same_name(found.name(), stored.name()) && found.sql_type() == stored.sql_type()
        };
        if !found.iter().zip(schema.columns()).all(is_same) {
            return Err(Error::Conflict(format!(
                "the source's columns differ from those of the last analyze of `{name}`; analyze it again"
            )));
        }
        let seed = Options::stored(record)?.seed.unwrap_or(0);
        Ok(Self::Scan(ColumnScan::run(table, schema, offsets, seed, execution)?.into()))
    }

    pub(super) fn histogram(
        &self,
        &Request { offset, choice, buckets, .. }: &Request,
    ) -> Result<ColumnHistogram, Error> {
        let (estimator, sample) = match self {
            Self::Scan(scan) => return Ok(scan.histogram(offset, choice, buckets)?),
            Self::Stored(estimator, sample) => (estimator, sample.as_ref()),
        };
        let (schema, none) = (estimator.schema(), Default::default());
        let (stats, counted) = (estimator.stats().unwrap_or(&none), estimator.counted_values(offset)?);
        ColumnHistogram::from_stats(schema, offset, stats, sample, &counted, choice, buckets).map_err(
            |error| {
                Error::Conflict(format!(
                    "{error}; `{}` has no source to scan, unless option `source` gives one",
                    schema.name()
                ))
            },
        )
    }
}

impl std::fmt::Debug for HistogramOptions {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("HistogramOptions");
        fields.field("buckets", &self.buckets).field("kind", &self.kind).finish_non_exhaustive()
    }
}
