//! The main job: scan a table, build its statistics, and store them in one transaction.

mod columns;
mod drop;
mod global;
mod memory;
mod partitions;
mod parts;
pub(crate) mod plan;
mod resume;
mod save;
mod supply;

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use sources::{Partition, Table};
use stats_store::{Checkpoint, PartitionRecord, Store};

pub(crate) use self::columns::ColumnScan;
pub use self::drop::{drop_partitions, drop_table};
#[cfg(feature = "cli")]
pub(crate) use self::memory::byte_size;
pub use self::parts::{Collection, Merge, PartReport};
use crate::cluster::Deployment;
use crate::source::Fingerprints;
use crate::{Error, Execution, GlobalMethod, Options, Report, Source};
use memory::Fit;
use plan::Plan;
use resume::Journal;
use supply::Scan;

/// Partitions that finish this early are cheaper to scan again than to note in every run.
const CHECKPOINT_AFTER: Duration = Duration::from_millis(500);

enum Input {
    Source(Box<Source>),
    Table(Arc<dyn Table>),
}

/// One analyze of one table.
///
/// The statistics are a function of the rows and the [`Options`] alone: the [`Execution`] cannot
/// change one byte of them, unless its [memory limit](Execution::memory_limit) shrinks the sample.
pub struct Analysis {
    input: Input,
    options: Options,
    execution: Execution,
    partitions: Option<Vec<String>>,
    resume: bool,
    checkpoint_after: Duration,
    fingerprint: Option<String>,
}

/// An opened input.
struct Opened {
    table: Arc<dyn Table>,
    /// The name and fingerprint of each partition in the source, scanned or not.
    fingerprints: Fingerprints,
}

impl Analysis {
    /// An analyze of files or of a MySQL table. The store remembers the source.
    pub fn new(source: Source) -> Self {
        Self::with_input(Input::Source(Box::new(source)))
    }

    /// An analyze of a table that is already open, such as a simulated one.
    pub fn of(table: Arc<dyn Table>) -> Self {
        Self::with_input(Input::Table(table))
    }

    fn with_input(input: Input) -> Self {
        Self {
            input,
            options: Options::default(),
            execution: Execution::default(),
            partitions: None,
            resume: false,
            checkpoint_after: CHECKPOINT_AFTER,
            fingerprint: None,
        }
    }

    /// Sets what statistics to make.
    #[must_use]
    pub fn options(mut self, options: Options) -> Self {
        self.options = options;
        self
    }

    /// Sets the threads, stores and regions.
    #[must_use]
    pub fn execution(mut self, execution: Execution) -> Self {
        self.execution = execution;
        self
    }

    /// Scans only these partitions. The global statistics are rebuilt from them and from what the
    /// store has kept of the others.
    #[must_use]
    pub fn partitions(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.partitions = Some(names.into_iter().map(Into::into).collect());
        self
    }

    /// Reuses the partitions that an interrupted, killed or failed run has finished, where the options
    /// and their files are unchanged. The statistics are those of an uninterrupted run.
    #[must_use]
    pub fn resume(mut self, resume: bool) -> Self {
        self.resume = resume;
        self
    }

    /// Sets from when on finished partitions are noted beside the store, for [`resume`](Self::resume).
    /// The default is half a second; `Duration::MAX` notes none.
    #[must_use]
    pub fn checkpoint_after(mut self, delay: Duration) -> Self {
        self.checkpoint_after = delay;
        self
    }

    /// Gives a text that changes whenever the rows do, so that a table without files can be resumed.
    #[must_use]
    pub fn fingerprint(mut self, fingerprint: impl Into<String>) -> Self {
        self.fingerprint = Some(fingerprint.into());
        self
    }

    /// Runs the analyze. On an error the store is as it was.
    pub fn run(&self, store: &Store) -> Result<Report, Error> {
        let started = Instant::now();
        self.options.settings()?;
        let Opened { table, fingerprints } = self.open(store)?;
        let mut opened = Opened { table: Arc::clone(&table), fingerprints };
        widening(table, |table| {
            opened.table = Arc::clone(table);
            let mut resume = self.resume;
            loop {
                match self.attempt(&opened, store, started, resume)? {
                    Some(report) => return Ok(report),
                    None => resume = false,
                }
            }
        })
    }

    fn open(&self, store: &Store) -> Result<Opened, Error> {
        let source = match &self.input {
            Input::Table(table) => return Ok(Opened { table: Arc::clone(table), fingerprints: Vec::new() }),
            Input::Source(source) => source,
        };
        // Types inferred from some partitions need not be those of the others.
        let stored = match self.partitions {
            Some(_) => store.read()?.table(&source.table_name())?.map(|record| record.schema),
            None => None,
        };
        let threads = self.execution.root_options()?.threads;
        let fingerprints = source.fingerprints(stored.as_ref())?;
        Ok(Opened {
            table: source.open_with(stored.as_ref(), self.partitions.as_deref(), threads)?,
            fingerprints,
        })
    }

    /// `None` if the resumed partitions prove to have kept too little.
    fn attempt(
        &self,
        opened: &Opened,
        store: &Store,
        started: Instant,
        resume: bool,
    ) -> Result<Option<Report>, Error> {
        let mut transaction = store.write()?;
        let name = opened.table.schema().name();
        let stored = transaction.table(name)?;
        let options = match (&stored, &self.partitions) {
            (Some(record), Some(_)) => self.options.or(&Options::stored(record)?),
            _ => self.options.clone(),
        };
        let refreshed = stored.as_ref().filter(|_| self.partitions.is_some());
        let mut options =
            crate::workload::choose_columns(options, opened.table.schema(), refreshed, &transaction)?;
        let stored_schema = stored.as_ref().map(|record| &record.schema);
        let mut plan = Plan::new(opened.table.schema().clone(), &options, stored_schema)?;
        let mut stored_partitions = Vec::new();
        if let Some((record, _)) = stored.as_ref().zip(self.partitions.as_ref()) {
            plan.check_refresh(record)?;
            stored_partitions = transaction.partitions(name)?;
        }

        let fit = Fit::new(&*opened.table, &plan, &self.execution, Some(&options))?;
        if let Some(shrunk) = &fit.shrunk {
            options = shrunk.clone();
            plan.settings = options.settings()?;
        }

        let table = fit.sorting(|| {
            let only = self.partitions.as_deref();
            plan.with_keys(sources::prepare(Arc::clone(&opened.table), plan.schema().clone(), only)?)
        })?;
        let scanned = partitions::choose(name, table.partitions(), self.partitions.as_deref())?;
        let mut report = Report { table: name.into(), ..Report::default() };
        fit.explain(&mut report);
        report.seconds.open = started.elapsed().as_secs_f64();
        tracing::info!(table = name, columns = plan.schema().columns().len(), "opened the source");
        let deployment = Deployment::start(&table, &scanned, &fit.execution, &plan)?;
        let replaced: HashSet<String> =
            scanned.iter().filter_map(|partition| Some(partition.name()?.to_lowercase())).collect();
        let staying =
            stored_partitions.iter().filter(|record| !replaced.contains(&record.name.to_lowercase()));
        plan.choose_ndv_rates(
            &deployment.root,
            staying.map(|record| record.rows).sum(),
            &deployment.targets,
        )?;

        report.warnings.extend(crate::histogram::losses(&transaction, stored_schema, plan.schema())?);
        let scan = Scan { deployment, passes: fit.passes };
        let cancel = self.execution.root_options()?.cancel;

        let mut record = save::record(&plan, &options);
        if let Input::Source(source) = &self.input {
            record.source = source
                .remembered(&opened.fingerprints, stored.as_ref().filter(|_| self.partitions.is_some()));
        }
        transaction.put_table(&record)?;
        if replaced.is_empty() {
            report.notes.extend(resume.then(|| "nothing to resume: the table has no partitions".into()));
            save::whole(&plan, &scan, &mut transaction, &mut report)?;
        } else {
            let listed = list_partitions(
                &plan,
                opened,
                table.partitions(),
                stored_partitions,
                &replaced,
                self.partitions.is_some(),
            );
            let names: Vec<String> =
                scanned.iter().filter_map(Partition::name).map(str::to_lowercase).collect();
            let checkpoint = self.checkpoint(store, &plan, &options, &table.notes());
            let (fingerprint, start) =
                (self.fingerprint.as_deref(), started.checked_add(self.checkpoint_after));
            let mut journal = Journal::new(checkpoint, &names, &listed, fingerprint, start, cancel.clone());
            if resume {
                report.notes.push(journal.load());
            } else if self.resume {
                let cause = "the finished partitions had kept too little for the table as it is now";
                report.notes.push(format!("nothing was resumed: {cause}"));
            }
            let is_full =
                save::partitions(&plan, &scan, &names, &listed, &mut journal, &mut transaction, &mut report)?;
            if report.resumed_partitions > 0 && !is_full {
                return Ok(None);
            }
        }

        tracing::info!(
            rows = report.rows,
            regions = report.regions,
            retries = report.retries,
            "built the statistics"
        );
        cancel.check()?;
        // Only now does the source know what the scan came across, such as NaN.
        report.notes.splice(..0, table.notes());
        report.warnings.splice(..0, table.warnings());
        let report = save::commit(transaction, record, report, started)?;
        store.remove_checkpoint(name);
        Ok(Some(report))
    }

    fn checkpoint(
        &self,
        store: &Store,
        plan: &Plan,
        options: &Options,
        notes: &[String],
    ) -> Option<Checkpoint> {
        if plan.settings.global == GlobalMethod::Sample && !plan.settings.keep_sample {
            // It would hold the sampled rows that are to stay off the disk.
            return None;
        }
        let reading = match &self.input {
            Input::Source(source) => source.reading(),
            Input::Table(_) => String::new(),
        };
        // The notes tell what was detected in all files together, such as how NULL is spelled.
        let key = (
            env!("CARGO_PKG_VERSION"),
            plan.schema().to_string(),
            options,
            &plan.settings.collect.ndv_rates,
            reading,
            notes,
        );
        store.checkpoint(plan.table(), &serde_json::to_vec(&key).ok()?)
    }
}

/// Runs `attempt` on `table`, and again on wider types as long as those were what it failed on.
fn widening<T>(
    mut table: Arc<dyn Table>,
    mut attempt: impl FnMut(&Arc<dyn Table>) -> Result<T, Error>,
) -> Result<T, Error> {
    loop {
        let error = match attempt(&table) {
            Err(error @ (Error::Root(_) | Error::Source(_))) if !error.is_cancelled() => error,
            outcome => return outcome,
        };
        // Types are inferred from the first rows, and a later one may not fit them.
        table = table.widened()?.ok_or(error)?;
        tracing::info!("starting again with wider types");
    }
}

/// The table's partitions after this analyze, with fresh fingerprints for the `replaced` ones.
fn list_partitions(
    plan: &Plan,
    opened: &Opened,
    available: &[Partition],
    stored: Vec<PartitionRecord>,
    replaced: &HashSet<String>,
    is_partial: bool,
) -> Vec<PartitionRecord> {
    let on_disk = opened.fingerprints.iter().filter_map(|(name, _)| name.as_deref()).filter(|_| is_partial);
    let in_source: Vec<String> = on_disk
        .chain(opened.table.partitions().iter().chain(available).filter_map(Partition::name))
        .map(Into::into)
        .collect();
    let fingerprints: HashMap<_, _> = opened
        .fingerprints
        .iter()
        .map(|(name, print)| (name.as_deref().map(str::to_lowercase), print))
        .collect();
    let mut listed = partitions::list(plan.schema(), &in_source, stored);
    for record in listed.iter_mut().filter(|record| replaced.contains(&record.name.to_lowercase())) {
        // Partitions that are routed out of the same files share those files' fingerprint.
        let own = fingerprints.get(&Some(record.name.to_lowercase())).or(fingerprints.get(&None));
        record.fingerprint = own.map(|print| (*print).clone());
    }
    listed
}
