//! The third step of an analyze: scan, and stage the results. The store is not locked meanwhile.

use std::sync::Arc;
use std::time::Instant;

use root_collector::{Assembly, Job, Target, rows_that_stay};
use sketches::Summary;
use sources::{Partition, Table};
use stats_builder::TableStats;
use stats_store::{EncodedSample, Store};

use super::archive::{Staged, StoreArchive};
use super::memory::MemoryBudget;
use super::open::Opened;
use super::resume::Journal;
use super::update::Update;
use super::{Analysis, partitions};
use crate::cluster::Deployment;
use crate::report::timed;
use crate::source::Rows;
use crate::{Error, Report};

/// A cluster that is ready to be scanned.
struct Scan {
    deployment: Deployment,
    job: Job,
    /// The rows, if this process reads them.
    table: Option<Arc<dyn Table>>,
}

impl Analysis {
    /// Scans what `update` calls for. A memory limit may shrink its sample.
    pub(super) fn scan(
        &self,
        opened: &Opened,
        update: &mut Update<'_>,
        store: &Store,
        started: Instant,
        report: &mut Report,
    ) -> Result<Staged, Error> {
        let mut scan = self.deploy(opened, update, report)?;
        report.seconds.open = started.elapsed().as_secs_f64();
        tracing::info!(
            table = report.table,
            columns = update.plan.schema().columns().len(),
            "opened the source"
        );
        let Deployment { root, targets, .. } = &scan.deployment;
        let other_rows =
            rows_that_stay(&StoreArchive::new(store, update)?, &update.partition_names(), targets)?;
        scan.job.choose_ndv_rates(root, other_rows, targets)?;

        let detected = scan.table.as_ref().map(|table| table.notes()).unwrap_or_default();
        let journal = || {
            let journal = Journal::new(store, update, &scan.job, targets, &detected);
            journal.saving_from(
                started.checked_add(self.checkpoint_after),
                self.execution.cancel.clone().unwrap_or_default(),
            )
        };
        let (mut resuming, before) = (journal(), report.clone());
        report.notes.extend(self.resume.then(|| resuming.load()));
        let mut staged = scan.run(update, store, resuming, report)?;
        if report.resumed_partitions > 0 && !staged.is_complete {
            *report = before;
            let cause = "the finished partitions had kept too little for the table as it is now";
            report.notes.push(format!("nothing was resumed: {cause}"));
            staged = scan.run(update, store, journal(), report)?;
        }

        // Only now does the source know what the scan came across, such as NaN.
        report.notes.splice(..0, scan.table.iter().flat_map(|table| table.notes()));
        let warnings =
            scan.table.as_ref().map_or_else(|| opened.rows.schema().warnings(), |table| table.warnings());
        report.warnings.splice(..0, warnings);
        if report.scanned_rows == 0 {
            report.warnings.extend(opened.source.as_ref().and_then(|source| source.doubt_if_empty()));
        }
        tracing::info!(regions = report.regions, retries = report.retries, "built the statistics");
        Ok(staged)
    }

    fn deploy(&self, opened: &Opened, update: &mut Update<'_>, report: &mut Report) -> Result<Scan, Error> {
        let only = opened.partitions.as_deref();
        let opened = match &opened.rows {
            Rows::Local(table) => table,
            Rows::Remote(table) => {
                let targets = partitions::choose(&report.table, &table.targets, Target::name, only)?;
                let deployment = Deployment::over(Arc::clone(&table.transport), targets, &self.execution)?;
                let unforeseen = "the memory that a remote cluster's replies need cannot be foreseen";
                report.notes.extend(
                    self.execution
                        .memory_limit
                        .map(|_| format!("{unforeseen}, so nothing shrinks to keep the limit")),
                );
                return Ok(Scan { deployment, job: update.plan.job(), table: None });
            }
        };
        let budget = MemoryBudget::new(&**opened, &update.plan, &self.execution, Some(&update.options))?;
        if let Some(shrunk) = &budget.shrunk {
            (update.options, update.plan.settings) = (shrunk.clone(), shrunk.settings()?);
        }
        budget.explain(report);
        let plan = &update.plan;
        let table = budget
            .sorting(|| plan.with_keys(sources::prepare(Arc::clone(opened), plan.schema().clone(), only)?))?;
        let scanned = partitions::choose(plan.table(), table.partitions(), Partition::name, only)?;
        let deployment = Deployment::start(
            &table,
            &scanned,
            &budget.execution,
            plan.settings.collect.seed,
            &plan.key_scans(),
        )?;
        Ok(Scan { deployment, job: plan.job().with_passes(budget.passes), table: Some(table) })
    }
}

impl Scan {
    /// Scans the targets that `journal` lacks, and makes the table's statistics.
    fn run(
        &self,
        update: &Update<'_>,
        store: &Store,
        journal: Journal,
        report: &mut Report,
    ) -> Result<Staged, Error> {
        let Deployment { root, targets, .. } = &self.deployment;
        let (names, mut archive) = (update.partition_names(), StoreArchive::new(store, update)?);
        let replaced = targets.iter().filter_map(Target::name);
        let assembly =
            archive.account(report, |archive| Assembly::start(&self.job, archive, &names, replaced))?;

        let fresh: Vec<usize> = (0..targets.len()).filter(|&index| !journal.has(index)).collect();
        let fresh_targets: Vec<Target> = fresh.iter().map(|&index| targets[index].clone()).collect();
        let mut intake = Intake { targets, assembly, archive, journal, report, next: 0 };
        self.job.analyze(
            root,
            &fresh_targets,
            intake.assembly.pool_masks(),
            |position, summary, stats| {
                intake.restore_until(fresh[position])?;
                intake.add(Assembly::masks(&summary), summary, stats)
            },
        )?;
        intake.restore_until(targets.len())?;

        let Intake { assembly, archive, report, .. } = intake;
        report.resumed_partitions = (targets.len() - fresh.len()) as u64;
        report.scanned_partitions = if names.is_empty() { 0 } else { fresh.len() as u64 };
        self.deployment.account(report);
        report.scanned_rows /= self.job.pass_count();
        if !names.is_empty() {
            tracing::info!(partitions = targets.len(), "making the global statistics");
        }
        archive.finish(assembly, root.builders(), report)
    }
}

/// Passes partitions on to the assembly in order, whether they were scanned or come from the journal.
struct Intake<'a> {
    targets: &'a [Target],
    assembly: Assembly<'a>,
    archive: StoreArchive<'a>,
    journal: Journal,
    report: &'a mut Report,
    /// The index of the target whose turn it is.
    next: usize,
}

impl Intake<'_> {
    fn restore_until(&mut self, end: usize) -> Result<(), Error> {
        while self.next < end {
            let finished = timed(&mut self.report.seconds.store, || self.journal.restore(self.next))?;
            self.add(finished.masks, finished.summary, finished.stats)?;
        }
        Ok(())
    }

    fn add(&mut self, masks: Vec<u64>, mut summary: Summary, stats: TableStats) -> Result<(), Error> {
        let (index, name) = (self.next, self.targets[self.next].name());
        self.next += 1;
        let sample = self.journal.wants(index).then(|| {
            summary.sample.raise_cutoff(self.assembly.cutoff());
            EncodedSample::new(&summary.sample)
        });
        self.archive
            .account(self.report, |archive| self.assembly.add(archive, name, summary, stats, &masks))?;
        if let Some((sample, (stats, summary))) = sample.zip(self.archive.latest.take()) {
            let record = || self.journal.record(index, &masks, &stats, &summary, &sample);
            timed(&mut self.report.seconds.store, record);
        }
        Ok(())
    }
}
