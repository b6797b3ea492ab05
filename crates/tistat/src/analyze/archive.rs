//! Gives a job access to the store: earlier results are read from a snapshot, and new ones are staged until
//! the commit.

use std::cell::Cell;

use root_collector::{Archive, Assembly, Builders, Outcome, TableResult};
use sketches::Summary;
use stats_builder::{Item, ItemStats, KeptSample, TableStats};
use stats_store::{EncodedStats, EncodedSummary, Snapshot, Staging, Store, StoreError};

use super::update::Update;
use crate::report::timed;
use crate::{Error, GlobalMethod, Report, lookup};

pub(super) struct StoreArchive<'a> {
    update: &'a Update<'a>,
    /// The store as it was. `None` if no stored partition is kept.
    earlier: Option<Snapshot>,
    pub(super) staging: Staging,
    /// The partition that was staged last, which a checkpoint can take without encoding it again.
    pub(super) latest: Option<(EncodedStats, EncodedSummary)>,
    table: Option<TableResult>,
    /// The CPU time spent on reading and writing.
    seconds: Cell<f64>,
}

/// All that a job has made, ready to be committed.
pub(super) struct Staged {
    pub(super) partitions: Staging,
    pub(super) table: TableResult,
    /// See [`Outcome::is_complete`].
    pub(super) is_complete: bool,
}

impl<'a> StoreArchive<'a> {
    pub(super) fn new(store: &Store, update: &'a Update<'a>) -> Result<Self, Error> {
        let earlier = update.keeps_partitions.then(|| store.read()).transpose()?;
        let (latest, table, seconds) = Default::default();
        Ok(Self { update, earlier, staging: store.staging(), latest, table, seconds })
    }

    /// Runs a `step` of the job on this archive. Its CPU time is reported partly as storing and partly as the
    /// global step.
    pub(super) fn account<T>(&mut self, report: &mut Report, step: impl FnOnce(&mut Self) -> T) -> T {
        let result = timed(&mut report.seconds.global, || step(self));
        let store = self.seconds.take();
        report.seconds.store += store;
        report.seconds.global = (report.seconds.global - store).max(0.0);
        result
    }

    /// Makes the table's statistics from `assembly`, and reports how they were made.
    pub(super) fn finish(
        mut self,
        assembly: Assembly<'_>,
        builders: &Builders,
        report: &mut Report,
    ) -> Result<Staged, Error> {
        let built_before = builders.busy_time();
        let outcome = self.account(report, |archive| assembly.finish(archive, builders))?;
        report.seconds.global += (builders.busy_time() - built_before).as_secs_f64();
        let table = self.table.take().expect("a job that succeeds has kept its table");
        report.sampled_rows = table.stats.sampled_rows;
        if !table.partitions.is_empty() {
            self.explain(&outcome, report);
        }
        Ok(Staged { partitions: self.staging, table, is_complete: outcome.is_complete })
    }

    /// Says how global statistics were made, and where they fall short.
    fn explain(&self, outcome: &Outcome, report: &mut Report) {
        let (plan, warnings) = (&self.update.plan, &mut report.warnings);
        report.global = Some(if outcome.is_merged { GlobalMethod::Merge } else { GlobalMethod::Sample });
        report.global_memory = outcome.memory as u64;
        report.missing_partitions.clone_from(&outcome.missing);
        if !outcome.missing.is_empty() {
            let names = lookup::list(&outcome.missing);
            warnings.push(format!("the global statistics leave out the partitions that have none: {names}"));
        }
        let Some(shortfall) = &outcome.shortfall else {
            return warnings.push(
                "some partitions have statistics but no sample or sketches, so the global statistics are merged \
                 and their NDVs are rough; analyze the whole table to mend that"
                    .into(),
            );
        };
        let is_thin =
            |item: &Item| plan.layout.slot(*item).is_some_and(|slot| shortfall.slots.contains(&slot));
        let thin: Vec<&str> = plan.items().filter(is_thin).map(|item| item.name(plan.schema())).collect();
        if !thin.is_empty() {
            warnings.push(format!(
                "the kept sketches of {} have run out of headroom, so their NDV intervals are wider; analyze the whole table to narrow them",
                lookup::list(&thin)
            ));
        }
        if plan.settings.global == GlobalMethod::Sample && !shortfall.partitions.is_empty() {
            report.partitions_to_analyze.clone_from(&shortfall.partitions);
            let cause = if plan.settings.keep_sample {
                "the kept sample has run out of headroom"
            } else {
                "no sample was kept"
            };
            let effect = match outcome.is_merged {
                true => "are merged from those of the partitions".into(),
                false => format!("are built from only {} rows", report.sampled_rows),
            };
            let names = lookup::list(&shortfall.partitions);
            warnings.push(format!(
                "{cause}, so the global statistics {effect}; for a full sample, analyze {names} again"
            ));
        }
    }

    fn read<T>(
        &self,
        read: impl FnOnce(&Snapshot, &str) -> Result<Option<T>, StoreError>,
    ) -> Result<Option<T>, Error> {
        let Some(snapshot) = &self.earlier else { return Ok(None) };
        self.timed(|| read(snapshot, self.update.plan.table()))
    }

    fn timed<T>(&self, work: impl FnOnce() -> Result<T, StoreError>) -> Result<T, Error> {
        let mut seconds = self.seconds.get();
        let result = timed(&mut seconds, work);
        self.seconds.set(seconds);
        Ok(result?)
    }
}

impl Archive for StoreArchive<'_> {
    type Error = Error;

    fn partitions(&self) -> Result<Vec<(String, u64)>, Error> {
        let earlier = self.update.earlier.filter(|_| self.update.keeps_partitions);
        let analyzed =
            earlier.iter().flat_map(|earlier| &earlier.partitions).filter(|record| record.has_stats);
        Ok(analyzed.map(|record| (record.name.clone(), record.rows)).collect())
    }

    fn sample(&self) -> Result<Option<KeptSample>, Error> {
        self.read(|store, table| store.sample(table))
    }

    fn summary(&self, partition: Option<&str>, with_sketches: bool) -> Result<Option<Summary>, Error> {
        self.read(|store, table| store.summary(table, partition, with_sketches))
    }

    fn item(&self, partition: &str, item: Item) -> Result<Option<ItemStats>, Error> {
        match self.staging.has(partition) {
            true => self.timed(|| self.staging.item(partition, item)),
            false => self.read(|store, table| store.item(table, Some(partition), item)),
        }
    }

    fn keep_partition(&mut self, name: &str, stats: TableStats, summary: Summary) -> Result<(), Error> {
        Ok(timed(self.seconds.get_mut(), || {
            let (stats, summary) =
                self.latest.insert((EncodedStats::new(&stats), EncodedSummary::new(&summary)));
            self.staging.put(name, stats, summary)
        })?)
    }

    fn keep_table(&mut self, table: TableResult) -> Result<(), Error> {
        self.table = Some(table);
        Ok(())
    }
}
