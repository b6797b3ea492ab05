//! Saves finished partitions beside the store, so that an interrupted analyze need not start over.
//!
//! Only those sampled rows and hashes of a partition are saved that could still enter the global sample and
//! sketches. After the first few partitions, that is little. It is enough unless earlier partitions shrink
//! before the analyze is resumed.

use std::collections::HashMap;
use std::time::Instant;

use root_collector::{Cancel, Job, Target};
use stats_store::{Checkpoint, EncodedSample, EncodedStats, EncodedSummary, Finished, Store};

use super::update::Update;
use crate::{Error, GlobalMethod, Source};

/// The checkpoint of one run.
pub(super) struct Journal {
    checkpoint: Option<Checkpoint>,
    /// For each target, its origin as text, if that has a fingerprint. Empty for an unpartitioned table.
    labels: Vec<Option<String>>,
    /// The time from which finished partitions are saved.
    start: Option<Instant>,
    cancel: Cancel,
}

impl Journal {
    /// The journal of `job`'s scan of `targets`. `detected` are the source's notes, which tell what was found
    /// in all files together, such as how NULL is spelled.
    pub(super) fn new(
        store: &Store,
        update: &Update<'_>,
        job: &Job,
        targets: &[Target],
        detected: &[String],
    ) -> Self {
        let (plan, provenance) = (&update.plan, &update.provenance);
        let origins: HashMap<_, _> =
            provenance.partitions.iter().map(|origin| (origin.key(), origin)).collect();
        let label = |name: &str| {
            let origin = origins.get(&Some(name.to_lowercase()))?;
            let definition = origin.definition.as_deref().unwrap_or_default();
            Some(format!("{}\0{definition}\0{}", name.to_lowercase(), origin.fingerprint.as_ref()?))
        };
        let items: Vec<&str> = plan.items().map(|item| item.name(plan.schema())).collect();
        let (reading, rates) =
            (provenance.sources.last().map(Source::reading), &job.collect_options().ndv_rates);
        let key = (
            env!("CARGO_PKG_VERSION"),
            plan.schema().to_string(),
            items,
            &update.options,
            rates,
            reading,
            detected,
        );
        // A checkpoint holds sampled rows, so write none if the user wants them kept off the disk.
        let is_allowed = plan.settings.keep_sample || plan.settings.global != GlobalMethod::Sample;
        let key = serde_json::to_vec(&key).ok().filter(|_| is_allowed);
        Self {
            checkpoint: key.and_then(|key| store.checkpoint(plan.table(), &key)),
            labels: targets.iter().filter_map(Target::name).map(label).collect(),
            start: None,
            cancel: Cancel::default(),
        }
    }

    /// Sets the time from which finished partitions are saved, and the switch that cancels restoring them.
    pub(super) fn saving_from(self, start: Option<Instant>, cancel: Cancel) -> Self {
        Self { start, cancel, ..self }
    }

    /// Loads the partitions that an earlier run has finished, and returns a note on the outcome.
    pub(super) fn load(&mut self) -> String {
        let is_traceable = self.labels.iter().any(Option::is_some);
        let is_found = is_traceable && self.checkpoint.as_mut().is_some_and(Checkpoint::load);
        let reused = (0..self.labels.len()).filter(|&index| self.has(index)).count();
        match (is_traceable, is_found) {
            _ if self.labels.is_empty() => "nothing to resume: the table has no partitions".into(),
            (false, _) => {
                "nothing to resume: the source cannot tell whether its partitions have changed".into()
            }
            (_, false) => {
                "nothing to resume: no interrupted run with these options has finished a partition".into()
            }
            _ => format!("resuming: {reused} of {} partitions are finished and unchanged", self.labels.len()),
        }
    }

    fn label(&self, index: usize) -> Option<&str> {
        self.labels.get(index)?.as_deref()
    }

    /// Whether the partition at `index` can be [restored](Self::restore).
    pub(super) fn has(&self, index: usize) -> bool {
        self.checkpoint
            .as_ref()
            .zip(self.label(index))
            .is_some_and(|(checkpoint, label)| checkpoint.has(label))
    }

    pub(super) fn restore(&mut self, index: usize) -> Result<Finished, Error> {
        self.cancel.check()?;
        let found = self.checkpoint.as_mut().zip(self.labels[index].as_deref());
        found.and_then(|(checkpoint, label)| checkpoint.get(label)).ok_or_else(|| {
            Error::Conflict("the checkpoint can no longer be read; analyze without option `resume`".into())
        })
    }

    /// Whether the partition at `index` is to be [recorded](Self::record).
    pub(super) fn wants(&self, index: usize) -> bool {
        let is_due = self.start.is_some_and(|start| start <= Instant::now());
        is_due && self.checkpoint.is_some() && self.label(index).is_some() && !self.has(index)
    }

    pub(super) fn record(
        &mut self,
        index: usize,
        masks: &[u64],
        stats: &EncodedStats,
        summary: &EncodedSummary,
        sample: &EncodedSample,
    ) {
        if let Some((checkpoint, label)) = self.checkpoint.as_mut().zip(self.labels[index].as_deref())
            && checkpoint.append(label, masks, stats, summary, sample).is_err()
        {
            // The disk is probably full, so give up the checkpoint to leave room for the statistics.
            checkpoint.discard();
            self.start = None;
        }
    }
}
