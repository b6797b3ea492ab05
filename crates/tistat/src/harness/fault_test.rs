//! Runs an analyze under faults, and compares it with the same analyze without faults.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use datum::TableSchema;
use root_collector::RootError;
use sources::Table;
use stats_builder::{Item, Ndv, NdvMethod, TableStats};
use stats_store::TableRecord;
use transport::{Fault, FaultLog, Faults};

use crate::{Analysis, Error, Execution, Options, Report, Store};

/// An analyze that must give the same statistics under any [`Faults`].
///
/// Each schedule runs on a store in memory that already has other statistics of the table. It must
/// replace them with those of the fault-free run or, after an [outage](Fault::Outage), fail and
/// leave them alone. A worker of your own must also count as many rows as ours, and never panic.
///
/// [Plain stores](Faults::with_plain_stores) draw a new sample for each request, as TiKV does. A schedule on
/// them is compared with a fault-free run on plain stores, and only in what does not depend on the sample:
/// rows, NULLs, sizes and distinct values. If the sample holds all rows, every byte is compared.
pub struct FaultTest {
    table: Arc<dyn Table>,
    options: Options,
    execution: Execution,
    expected: Contents,
    expected_of_plain: OnceLock<Contents>,
    /// How the fault-free run of the caller's worker departs from ours in its rows.
    miscount: Option<String>,
    counts_only: bool,
}

/// A schedule that ended as it should.
#[derive(Debug)]
#[non_exhaustive]
pub struct Trial {
    /// How often each fault struck.
    pub faults: BTreeMap<Fault, u64>,
    /// The report, or the error with which the analyze gave up after an outage.
    pub outcome: Result<Report, Error>,
}

/// A schedule that did not end as it should.
#[derive(Debug, thiserror::Error)]
#[error("under the faults `{faults}`: {problem}")]
#[non_exhaustive]
pub struct Violation {
    /// The schedule. Running it again repeats the violation.
    pub faults: Faults,
    /// What went wrong.
    pub problem: String,
}

impl FaultTest {
    /// Makes the fault-free run, on threads. Any faults of `execution` are left out.
    pub fn new(table: Arc<dyn Table>, options: Options, execution: Execution) -> Result<Self, Error> {
        let execution = Execution { faults: None, ..execution };
        let expected = Contents::after(&table, &options, execution.clone())?;
        let ours = Execution { worker: None, ..execution.clone() };
        let ours = execution.worker.is_some().then(|| Contents::after(&table, &options, ours)).transpose()?;
        Ok(Self {
            miscount: ours.and_then(|ours| expected.difference(&ours, Comparison::Rows, table.schema())),
            table,
            options,
            execution,
            expected,
            expected_of_plain: OnceLock::new(),
            counts_only: false,
        })
    }

    /// Compares only the rows, NULLs and sizes, instead of every byte. That is for workers that draw
    /// random weights, and for [indexes whose regions split](Faults::with_reshaped_indexes).
    #[must_use]
    pub fn counts_only(mut self) -> Self {
        self.counts_only = true;
        self
    }

    /// Runs one schedule.
    pub fn run(&self, faults: &Faults) -> Result<Trial, Violation> {
        let violation = |problem| Violation { faults: faults.clone(), problem };
        let could_not_run = |error| violation(format!("the test could not run: {error}"));
        if let Some(miscount) = &self.miscount {
            return Err(violation(format!("even without faults, {miscount}")));
        }
        let panics = Arc::new(AtomicU64::new(0));
        let (trial, before, after) = self.play(faults, &panics).map_err(could_not_run)?;
        let (expected, comparison) = self.expected(faults).map_err(could_not_run)?;
        let problem = match &trial.outcome {
            _ if panics.load(Ordering::Relaxed) > 0 => Some("the worker panicked, which would end a TiKV".into()),
            Ok(_) => after.difference(expected, comparison, self.table.schema()).map(|problem| {
                let advice = "; two fault-free runs differ too, so if the worker draws random weights, use `FaultTest::counts_only`";
                problem + if comparison == Comparison::Bytes && !self.is_repeatable() { advice } else { "" }
            }),
            Err(error) if after != before => Some(format!("the store has changed, although: {error}")),
            Err(Error::Root(RootError::Exhausted { .. })) if trial.faults.contains_key(&Fault::Outage) => {
                None
            }
            Err(error) => Some(format!("the analyze failed: {error}")),
        };
        problem.map(violation).map_or(Ok(trial), Err)
    }

    fn is_repeatable(&self) -> bool {
        let again = Contents::after(&self.table, &self.options, self.execution.clone());
        again.is_ok_and(|again| again.stats == self.expected.stats)
    }

    /// What a run under `faults` must give, and how closely.
    fn expected(&self, faults: &Faults) -> Result<(&Contents, Comparison), Error> {
        let (expected, comparison) = match self.expected_of_plain.get() {
            _ if !faults.has_plain_stores() => (&self.expected, Comparison::Bytes),
            Some(expected) if expected.samples_every_row() => (expected, Comparison::Bytes),
            Some(expected) => (expected, Comparison::CountsAndNdvs),
            None => {
                let calm = self.execution.clone().faults(Faults::default().with_plain_stores());
                let contents = Contents::after(&self.table, &self.options, calm)?;
                self.expected_of_plain.get_or_init(|| contents);
                return self.expected(faults);
            }
        };
        Ok((expected, if self.counts_only { Comparison::Counts } else { comparison }))
    }

    /// The trial, and what the store held before and after it. It counts the `panics` of the caller's worker,
    /// which the root would take for injected ones.
    fn play(&self, faults: &Faults, panics: &Arc<AtomicU64>) -> Result<(Trial, Contents, Contents), Error> {
        let (store, name) = (Store::in_memory()?, self.table.schema().name());
        let analyze = |options, execution| {
            Analysis::of(Arc::clone(&self.table)).options(options).execution(execution).run(&store)
        };
        let coarse = Options::default().samples(3).buckets(1).sketch_size(1).or(&self.options);
        analyze(coarse, Execution::default().faults(Faults::default()).regions(1))?;
        let before = Contents::of(&store, name)?;

        let log = FaultLog::default();
        let mut execution = Execution { fault_log: Some(log.clone()), ..self.execution.clone() };
        if let Some((worker, panics)) = execution.worker.take().zip(Some(Arc::clone(panics))) {
            execution = execution.worker(move |request: &[u8], source: &dyn Table| {
                catch_unwind(AssertUnwindSafe(|| worker.handle(request, source))).unwrap_or_else(|panic| {
                    panics.fetch_add(1, Ordering::Relaxed);
                    resume_unwind(panic)
                })
            });
        }
        let outcome = analyze(self.options.clone(), execution.faults(faults.clone()));
        Ok((Trial { faults: log.counts(), outcome }, before, Contents::of(&store, name)?))
    }
}

/// How much of two results must agree.
#[derive(Clone, Copy, PartialEq)]
enum Comparison {
    Rows,
    /// Rows, NULLs and sizes.
    Counts,
    /// Rows, NULLs, sizes, and the NDVs that do not depend on the sample.
    CountsAndNdvs,
    Bytes,
}

/// What a store holds of a table.
#[derive(PartialEq)]
struct Contents {
    record: Option<TableRecord>,
    /// The statistics of the table, then of each partition. They hold more than the export does.
    stats: Vec<(String, TableStats)>,
    export: Vec<u8>,
}

impl Contents {
    fn after(table: &Arc<dyn Table>, options: &Options, execution: Execution) -> Result<Self, Error> {
        let store = Store::in_memory()?;
        Analysis::of(Arc::clone(table)).options(options.clone()).execution(execution).run(&store)?;
        Self::of(&store, table.schema().name())
    }

    fn of(store: &Store, table: &str) -> Result<Self, Error> {
        let store = store.read()?;
        let mut stats = vec![("the table".into(), store.stats(table, None)?.unwrap_or_default())];
        for name in store.partitions(table)?.into_iter().map(|partition| partition.name) {
            stats.push((format!("partition `{name}`"), store.stats(table, Some(&name))?.unwrap_or_default()));
        }
        let mut export = Vec::new();
        crate::export(&store, table, None, &mut export)?;
        Ok(Self { record: store.table(table)?, stats, export })
    }

    fn samples_every_row(&self) -> bool {
        self.stats.iter().all(|(_, stats)| stats.sampled_rows == stats.rows)
    }

    fn difference(&self, expected: &Self, comparison: Comparison, schema: &TableSchema) -> Option<String> {
        let schema = self.record.as_ref().map_or(schema, |record| &record.schema);
        let counts = |stats: &TableStats| -> Vec<_> {
            let counted = stats
                .items()
                .filter(|(item, _)| comparison != Comparison::CountsAndNdvs || is_stored(schema, *item));
            counted.map(|(item, stats)| (item, stats.nulls, stats.total_size)).collect()
        };
        for ((place, found), (_, expected)) in self.stats.iter().zip(&expected.stats) {
            if found.rows != expected.rows {
                return Some(format!("{place} has {} rows instead of {}", found.rows, expected.rows));
            } else if comparison != Comparison::Rows && counts(found) != counts(expected) {
                return Some(format!("the NULLs or sizes of {place} differ from the fault-free run's"));
            } else if comparison == Comparison::CountsAndNdvs && !have_same_ndvs(found, expected) {
                return Some(format!("the NDVs of {place} differ from the fault-free run's"));
            } else if comparison == Comparison::Bytes && found != expected {
                let item = found.items().find(|&(item, stats)| expected.get(item) != Some(stats));
                let example = item.map(|(item, _)| format!(", first in `{}`", item.name(schema)));
                let example = example.unwrap_or_default();
                return Some(format!("the statistics of {place} differ from the fault-free run's{example}"));
            }
        }
        let differs = self.stats.len() != expected.stats.len()
            || (comparison == Comparison::Bytes && self.export != expected.export);
        differs.then(|| "the export differs from the fault-free run's".into())
    }
}

/// Whether `item` is stored in the rows as it is. On plain stores, the size of any other item is estimated
/// from the sample.
fn is_stored(schema: &TableSchema, item: Item) -> bool {
    match item {
        Item::Column(offset) => !schema.columns()[offset].is_virtual(),
        Item::Index(offset) => schema.indexes()[offset]
            .parts()
            .iter()
            .all(|part| part.prefix().is_none() && is_stored(schema, Item::Column(part.column()))),
    }
}

/// Compares the NDVs that come from sketches which hold every value. Any other NDV depends on the sample,
/// which can raise it by showing more values.
fn have_same_ndvs(found: &TableStats, expected: &TableStats) -> bool {
    let is_whole = |ndv: Ndv| ndv.high == ndv.value && ndv.method != NdvMethod::Sampled;
    let mut pairs =
        found.items().zip(expected.items()).map(|((_, found), (_, expected))| (found.ndv, expected.ndv));
    pairs.all(|(found, expected)| found.value == expected.value || !is_whole(found) || !is_whole(expected))
}
