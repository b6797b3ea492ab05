//! Dynamic sampling: estimates from a quick sample of the source, where statistics fall short.

mod cache;
mod draw;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use advisor::staleness::Reason;
use datum::{Expr, TableSchema};
use estimator::{Estimate, EstimateError, Estimator, Evaluation, Level, Method, Scenario, Shape};
use serde::Serialize;
use sources::setters;
use stats_store::{Store, TableRecord};

use self::cache::Cache;
pub(crate) use self::cache::forget_samples;
use self::draw::{Drawn, Reader};
use crate::options::{MAX_SAMPLES, within};
use crate::source::Remembered;
use crate::{Error, Execution, Source, lookup, provenance};

/// The default level, at which only a table without statistics is sampled.
const CAUTIOUS: u8 = 1;
/// The default level for a source that was named: all scenarios.
const ALL_SCENARIOS: u8 = 4;

/// When and how to sample a table's source for an estimate.
///
/// ```
/// use tistat::estimator::Method;
/// use tistat::{DynamicSampling, Source, Store};
///
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path().join("t.csv");
/// std::fs::write(&path, "n\n1\n2\n3\n4\n")?;
/// let mut table = DynamicSampling::default().source(Source::new([path])).open(&Store::in_memory()?, "t")?;
/// let predicate = tistat::parse_predicate("n % 2 = 0", table.schema())?;
/// assert_eq!(table.estimate(&predicate, Method::Auto)?.count(), 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct DynamicSampling {
    pub(crate) level: Option<u8>,
    pub(crate) source: Option<Source>,
    pub(crate) partition: Option<String>,
    pub(crate) rows: Option<usize>,
    pub(crate) time: Option<Duration>,
    pub(crate) seed: Option<u64>,
    pub(crate) execution: Option<Execution>,
}

/// The sample that a [`DynamicEstimator`] holds.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct DynamicSample {
    /// Why it was needed.
    pub scenario: String,
    /// The rows in it.
    pub rows: usize,
    /// The rows that the source was found to have.
    pub table_rows: u64,
    /// The blocks of neighbouring rows that it is from, or `None` if it is from all rows.
    pub blocks: Option<usize>,
    /// Whether time ran out before all blocks were read.
    pub is_cut_short: bool,
    /// Whether it all came from the store.
    pub is_cached: bool,
    /// The seconds that it took to get.
    pub seconds: f64,
}

/// Estimates row counts for one table, sampling its source when a predicate calls for that.
pub struct DynamicEstimator {
    stored: Estimator,
    level: Level,
    rows: usize,
    /// The reader and cache of samples. `None` if the table has no source, or if reading it has failed.
    sampler: Option<(Reader, Cache)>,
    /// Whether the caller named the source. If so, a failure to read it is an error instead of a warning.
    is_named: bool,
    fresh: Option<Fresh>,
    warnings: Vec<String>,
}

struct Fresh {
    estimator: Estimator,
    drawn: Drawn,
    report: DynamicSample,
}

impl DynamicSampling {
    setters! {
        /// From 0, never, to 11: see [`Scenario`]. The default is 1, or 4 with a `source`.
        level: u8,
        /// Where the rows are. The default is the source of the table's last analyze.
        source: Source,
        /// Counts only the rows of this partition.
        partition: impl Into<String>,
        /// The most rows in the sample, instead of the level's.
        rows: usize,
        /// The time after which no more blocks are read, instead of the level's.
        time: Duration,
        /// Seeds the choice of blocks and rows.
        seed: u64,
        /// The threads and stores that read the blocks.
        execution: Execution,
    }

    /// An estimator for `table`. With a [`source`](Self::source), the store need not know the table.
    pub fn open(&self, store: &Store, table: &str) -> Result<DynamicEstimator, Error> {
        self.open_with(store, table, || crate::estimator(store, table))
    }

    /// [`open`](Self::open), with `load` to make the estimator of a stored table.
    pub(crate) fn open_with(
        &self,
        store: &Store,
        table: &str,
        load: impl Fn() -> Result<Estimator, Error>,
    ) -> Result<DynamicEstimator, Error> {
        let number = self.level.unwrap_or(if self.source.is_some() { ALL_SCENARIOS } else { CAUTIOUS });
        let level = Level::new(number).ok_or_else(|| {
            Error::Usage(format!(
                "option `DynamicSampling::level` must be from 0 to {}, not {number}",
                Level::MAX
            ))
        })?;
        let rows = within("DynamicSampling::rows", self.rows.unwrap_or(level.rows()), 1, MAX_SAMPLES)?;
        let record = match self.source {
            Some(_) => store.read()?.table(table)?,
            None => Some(lookup::table(&store.read()?, table)?),
        };
        let remembered = record.as_ref().map(Remembered::of).transpose()?.flatten();
        let source = match (&self.source, &remembered) {
            (Some(named), remembered) => Some(named.standing_in_for(table, remembered.as_ref())),
            (None, Some(remembered)) if number > 0 => Some(remembered.source.clone()),
            (None, _) => None,
        };
        let stored = record.as_ref().map(|_| load()).transpose()?;
        let is_bare = stored.as_ref().is_none_or(|stored| stored.stats().is_none())
            && store.read()?.partitions(table)?.is_empty();

        // A table with statistics must keep its schema. One without may get a new schema, given or inferred.
        let is_inferred = remembered.as_ref().is_some_and(|remembered| !remembered.has_schema);
        let given = source.as_ref().and_then(Source::given_schema);
        let schema = match record.as_ref().map(|record| &record.schema) {
            Some(_) if is_bare && (is_inferred || given.is_some()) => given,
            Some(schema) if given.is_some_and(|given| !schema.columns().starts_with(given.columns())) => {
                return Err(Error::Conflict(format!(
                    "the schema differs from that of the statistics of `{table}`"
                )));
            }
            stored => stored.or(given),
        };
        let schema = schema.cloned();
        let mut reader = source.map(|source| {
            let source = schema.clone().filter(|_| is_bare).into_iter().fold(source, Source::schema);
            Reader::new(source, schema, self, rows, level)
        });
        let mut stored = match (stored, &mut reader) {
            (Some(stored), reader) if !is_bare => match (self.narrowed(stored, store, table), reader) {
                (Err(Error::Estimate(EstimateError::UnanalyzedPartition { .. })), Some(reader)) => {
                    Estimator::new(reader.schema()?, None)
                }
                (narrowed, _) => narrowed?,
            },
            (stored, Some(reader)) => {
                // Without statistics it may still have column histograms, which are of the whole table.
                let schema = reader.schema()?;
                let is_whole = self.partition.is_none() && schema.partitioning().is_none();
                let stored =
                    stored.filter(|stored| is_whole && stored.schema().columns() == schema.columns());
                stored.unwrap_or_else(|| Estimator::new(schema, None))
            }
            (stored, None) => self.narrowed(stored.map_or_else(load, Ok)?, store, table)?,
        };
        let mut warnings = Vec::new();
        if !is_bare && number > CAUTIOUS {
            let is_other = reader.as_ref().is_some_and(|reader| {
                remembered.as_ref().is_none_or(|remembered| !remembered.source.has_inputs_of(reader.source()))
            });
            if is_other || self.have_files_changed(store, table, &mut warnings)? {
                stored = stored.with_unrecorded_changes();
            }
        }
        let keeps_rows = record.as_ref().map_or(Ok(true), keeps_rows)?;
        let sampler =
            reader.map(|reader| (reader, Cache::new(store, self.partition.as_deref(), is_bare, keeps_rows)));
        Ok(DynamicEstimator {
            stored,
            level,
            rows,
            sampler,
            is_named: self.source.is_some(),
            fresh: None,
            warnings,
        })
    }

    fn narrowed(&self, estimator: Estimator, store: &Store, table: &str) -> Result<Estimator, Error> {
        let Some(name) = &self.partition else { return Ok(estimator) };
        lookup::partition(table, &store.read()?.partitions(table)?, name)?;
        Ok(estimator.partition(name)?)
    }

    fn have_files_changed(
        &self,
        store: &Store,
        table: &str,
        warnings: &mut Vec<String>,
    ) -> Result<bool, Error> {
        let found = provenance::staleness(&store.read()?, table, f64::INFINITY)?;
        warnings.extend(
            found.source_error.map(|error| format!("cannot tell whether the source has changed: {error}")),
        );
        let mut stale = found.assessment.stale.iter().filter(|finding| finding.reason != Reason::Incomplete);
        Ok(stale.any(|finding| {
            self.partition
                .as_ref()
                .zip(finding.partition.as_ref())
                .is_none_or(|(own, stale)| datum::same_name(own, stale))
        }))
    }
}

/// Whether the table's owner lets the store hold sampled rows.
fn keeps_rows(record: &TableRecord) -> Result<bool, Error> {
    Ok(crate::Options::stored(record)?.keep_sample != Some(false))
}

impl DynamicEstimator {
    /// The table's schema, for [`parse_predicate`](crate::parse_predicate).
    pub fn schema(&self) -> &Arc<TableSchema> {
        self.stored.schema()
    }

    /// The rows for which `predicate` is true.
    pub fn estimate(&mut self, predicate: &Expr, method: Method) -> Result<Estimate, Error> {
        Ok(self.estimator_for(predicate, method)?.estimate(predicate, method)?)
    }

    /// [`evaluate`](crate::evaluate), with one sample for all predicates that need one.
    pub fn evaluate(&mut self, workload: &str, method: Method) -> Result<Evaluation, Error> {
        let cases = crate::estimate::evaluate::cases(workload, self.schema())?;
        self.prepare(cases.iter().map(|case| &case.predicate), method)?;
        crate::estimate::evaluate::run(cases, |predicate| self.estimate(predicate, method))
    }

    /// The estimator that should answer `predicate`: that of the store, or one with a fresh sample.
    pub fn estimator_for(&mut self, predicate: &Expr, method: Method) -> Result<&Estimator, Error> {
        let is_sampled = self.prepare([predicate], method)?;
        Ok(self.fresh.as_ref().filter(|_| is_sampled).map_or(&self.stored, |fresh| &fresh.estimator))
    }

    /// Samples in one go all that `predicates` need, and tells whether they need anything.
    ///
    /// If a source that was only remembered cannot be read, that is one of the [`warnings`](Self::warnings).
    pub fn prepare<'a>(
        &mut self,
        predicates: impl IntoIterator<Item = &'a Expr>,
        method: Method,
    ) -> Result<bool, Error> {
        if self.sampler.is_none() || method == Method::Statistics {
            return Ok(false);
        }
        let (mut columns, mut first_scenario) = (BTreeSet::new(), None);
        // Skip a predicate that does not fit the table. Estimating it will report the error.
        for shape in
            predicates.into_iter().filter_map(|predicate| Shape::of(predicate, self.stored.schema()).ok())
        {
            if let Some(scenario) = self.level.scenario(&self.stored, &shape, self.rows) {
                first_scenario.get_or_insert(scenario);
                // Even a predicate without a column needs the rows to be counted.
                columns.extend(if shape.columns.is_empty() { vec![0] } else { shape.columns });
            }
        }
        let Some(scenario) = first_scenario else { return Ok(false) };
        match self.hold(&columns, scenario) {
            Err(error) if !self.is_named && !error.is_cancelled() && self.stored.stats().is_some() => {
                self.warnings
                    .push(format!("cannot sample the source, so the stored statistics are used: {error}"));
                self.sampler = None;
                Ok(false)
            }
            outcome => outcome.map(|()| true),
        }
    }

    /// The estimator with the fresh sample if there is one, and otherwise that of the store.
    pub fn latest(&self) -> &Estimator {
        self.fresh.as_ref().map_or(&self.stored, |fresh| &fresh.estimator)
    }

    /// The fresh sample, if one has been needed.
    pub fn sample(&self) -> Option<&DynamicSample> {
        self.fresh.as_ref().map(|fresh| &fresh.report)
    }

    /// What went wrong without making an estimate impossible.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Makes sure that the fresh sample has `columns`.
    fn hold(&mut self, columns: &BTreeSet<usize>, scenario: Scenario) -> Result<(), Error> {
        let started = Instant::now();
        let Some((reader, cache)) = &mut self.sampler else { return Ok(()) };
        if self.fresh.as_ref().is_some_and(|fresh| fresh.drawn.lacks(columns).is_empty()) {
            return Ok(());
        }
        let held =
            self.fresh.as_ref().map_or_else(|| cache.read(reader), |fresh| Ok(Some(fresh.drawn.clone())))?;
        let is_cached = held.as_ref().is_some_and(|held| held.lacks(columns).is_empty());
        let drawn = match held {
            Some(held) if is_cached => held,
            Some(held) => reader.extend(&held, columns)?,
            None => reader.draw(columns)?,
        };
        if !is_cached && let Err(error) = cache.write(reader, &drawn) {
            self.warnings.push(format!("the sample is not cached: {error}"));
        }
        let schema = reader.schema()?;
        if schema.columns() != self.stored.schema().columns() {
            // Sampled rows have widened the inferred types of a table without statistics.
            self.stored = Estimator::new(schema, None);
        }
        let resampled =
            if drawn.blocks.is_some() { Estimator::resampled_in_blocks } else { Estimator::resampled };
        // A block sample only estimates the row count, so take that from the statistics if they are fresh.
        let is_known = drawn.blocks.is_some() && !matches!(scenario, Scenario::Unanalyzed | Scenario::Stale);
        let table_rows = if is_known { self.stored.rows() } else { drawn.table_rows };
        let estimator = resampled(&self.stored, Arc::clone(&drawn.sample), table_rows);
        let (scenario, blocks, is_cut_short) = (scenario.to_string(), drawn.blocks, drawn.is_cut_short);
        let (rows, seconds) = (drawn.sample.rows.len(), started.elapsed().as_secs_f64());
        let report = DynamicSample { scenario, rows, table_rows, blocks, is_cut_short, is_cached, seconds };
        self.fresh = Some(Fresh { estimator, drawn, report });
        Ok(())
    }
}

impl std::fmt::Debug for DynamicEstimator {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut fields = formatter.debug_struct("DynamicEstimator");
        fields.field("stored", &self.stored).field("sample", &self.sample()).finish_non_exhaustive()
    }
}
