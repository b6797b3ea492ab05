//! The main job, in four steps: open the input, plan the update, run the scan, and commit.

mod archive;
mod carry;
mod columns;
mod commit;
mod drop;
mod memory;
mod open;
mod partitions;
mod parts;
mod plan;
mod resume;
mod run;
mod update;

use std::sync::Arc;
use std::time::{Duration, Instant};

use advisor::staleness::{AUTO_ANALYZE_RATIO, Reason};
use datum::TableSchema;
use root_collector::Target;
use sources::Table;
use stats_store::Store;
use transport::Transport;

pub(crate) use self::columns::ColumnScan;
use self::commit::{Run, commit};
pub use self::drop::{drop_partitions, drop_table};
use self::open::{Opened, explain_misfit};
pub use self::parts::{Collection, Merge, PartReport};
use self::update::{Request, Update};
use crate::provenance::{self, Mismatch, Stored};
use crate::source::{RemoteTable, Rows, widening};
use crate::{Error, Execution, Options, Report, Source, lookup};

/// Partitions that finish sooner than this get no checkpoint. Scanning them again is cheaper than saving them
/// in every run.
const CHECKPOINT_AFTER: Duration = Duration::from_millis(500);

enum Input {
    Source(Box<Source>),
    Rows(Rows),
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
    /// The partitions that a refresh has found to be gone. `None` unless this is a refresh.
    vanished: Option<Vec<String>>,
}

impl Analysis {
    /// An analyze of files, of a MySQL table or of a table in TiKV. The store remembers the source.
    pub fn new(source: Source) -> Self {
        Self::with_input(Input::Source(Box::new(source)))
    }

    /// An analyze of a table that is already open, such as a simulated one.
    pub fn of(table: Arc<dyn Table>) -> Self {
        Self::with_input(Input::Rows(Rows::Local(table)))
    }

    /// An analyze of a table on a cluster of your own, whose stores `transport` reaches.
    ///
    /// `targets` are all of the table's partitions, in order. An unpartitioned table has one, without a name.
    /// Of the [`Execution`], only what concerns the root applies, such as threads, concurrency and timeouts.
    pub fn over(
        transport: Arc<dyn Transport>,
        schema: TableSchema,
        targets: impl IntoIterator<Item = Target>,
    ) -> Self {
        let table = RemoteTable { transport, schema, targets: targets.into_iter().collect(), ids: None };
        Self::with_input(Input::Rows(Rows::Remote(Arc::new(table))))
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
            vanished: None,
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
    /// store has kept of the others. If the partitioning has changed, those whose rows it has moved are
    /// scanned too.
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

    /// Sets how long a run must last before finished partitions are saved beside the store, for
    /// [`resume`](Self::resume). The default is half a second; with `Duration::MAX` none are saved.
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

    /// Makes this a refresh: its options are the stored ones, and it drops the `vanished` partitions.
    pub(crate) fn refreshing(mut self, vanished: Vec<String>) -> Self {
        self.vanished = Some(vanished);
        self
    }

    /// Runs the analyze, after waiting for any other of the same table. On an error the store is as it was.
    ///
    /// It blocks. That is safe inside async code, though `spawn_blocking` leaves the runtime's thread free.
    pub fn run(&self, store: &Store) -> Result<Report, Error> {
        let (started, store) = (Instant::now(), &self.execution.interrupting(store));
        self.options.settings()?;
        if self.vanished.is_none() && self.partitions.as_ref().is_some_and(Vec::is_empty) {
            return Err(Error::Usage("option `partitions` needs at least one name".into()));
        }
        let table = match &self.input {
            Input::Source(source) => source.stored_name(),
            Input::Rows(rows) => rows.schema().name().into(),
        };
        let _lock = store.lock_table(&table)?;
        let is_partial = self.partitions.is_some() || self.options.chooses_columns();
        let earlier = read_earlier(store, &table, is_partial)?;

        let opened = self.open(earlier.as_ref())?;
        let report = match &opened.rows {
            Rows::Local(table) => widening(Arc::clone(table), |table| {
                let opened = Opened { rows: Rows::Local(Arc::clone(table)), ..opened.clone() };
                self.plan_run_and_commit(&opened, earlier.as_ref(), store, started)
            }),
            Rows::Remote(_) => self.plan_run_and_commit(&opened, earlier.as_ref(), store, started),
        };
        let report = report.map_err(|error| explain_misfit(error, opened.has_other_columns))?;
        store.remove_checkpoint(&report.table);
        if is_partial && self.vanished.is_none() {
            with_what_is_still_stale(store, report)
        } else {
            Ok(report)
        }
    }

    fn plan_run_and_commit(
        &self,
        opened: &Opened,
        earlier: Option<&Stored>,
        store: &Store,
        started: Instant,
    ) -> Result<Report, Error> {
        let schema = opened.rows.schema();
        let mut report =
            Report { table: schema.name().into(), notes: opened.notes.clone(), ..Report::default() };
        let request = Request {
            schema,
            options: &self.options,
            listing: &opened.listing,
            partitions: opened.partitions.as_deref(),
            vanished: self.vanished.as_deref().unwrap_or_default(),
            source: opened.source.as_ref(),
            has_schema: opened.has_schema,
            is_refresh: self.vanished.is_some(),
        };
        let mut update = Update::new(&request, earlier, &store.read()?, &mut report)?;
        if opened.has_other_columns {
            update.provenance.mismatch = Some(Mismatch::Columns);
        }
        if let Rows::Local(table) = &opened.rows {
            update.provenance.detect(table.conventions());
        }
        let staged = self.scan(opened, &mut update, store, started, &mut report)?;
        self.execution.root_options()?.cancel.check()?;
        commit(store, &update, staged, Run::Analyze, started, report)
    }
}

/// What the store knows of `table`. A full analyze does not need it, and so can replace a damaged record.
fn read_earlier(store: &Store, table: &str, is_partial: bool) -> Result<Option<Stored>, Error> {
    match Stored::read(&store.read()?, table) {
        Err(_) if !is_partial => Ok(None),
        earlier => earlier,
    }
}

/// `report` with a warning for each kind of statistics that a partial analyze has left stale.
fn with_what_is_still_stale(store: &Store, mut report: Report) -> Result<Report, Error> {
    let snapshot = store.read()?;
    let mut kinds: Vec<(String, Vec<String>)> = Vec::new();
    for finding in provenance::staleness(&snapshot, &report.table, AUTO_ANALYZE_RATIO)?.assessment.stale {
        // Skip what the user knows: the report already names missing partitions and small samples, and the
        // user recorded the changes.
        let is_known =
            matches!(finding.reason, Reason::Unanalyzed | Reason::Incomplete | Reason::Modified { .. });
        if is_known && finding.columns.is_empty() {
            continue;
        }
        let why = provenance::describe_finding(&finding);
        match kinds.iter_mut().find(|(known, _)| *known == why) {
            Some((_, partitions)) => partitions.extend(finding.partition),
            None => kinds.push((why, finding.partition.into_iter().collect())),
        }
    }
    let remedy = match snapshot.table(&report.table)?.and_then(|record| record.source) {
        Some(_) => "a refresh renews that",
        None => "an analyze of the whole table renews that",
    };
    for (why, partitions) in kinds {
        let what = match partitions.len() {
            0 => format!("`{}` is", report.table),
            1 => format!("partition {} is", lookup::list(&partitions)),
            _ => format!("partitions {} are", lookup::list(&partitions)),
        };
        report.warnings.push(format!("{what} still stale: {why}; {remedy}"));
    }
    Ok(report)
}
