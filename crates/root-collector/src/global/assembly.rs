//! Takes a job's partitions as they finish, and makes the statistics of their table.

use std::collections::{HashMap, HashSet};

use sketches::{FmSketch, SlotSummary, Summary, WEIGHT_LIMIT};
use stats_builder::{Item, KeptSample, Layout, Origin, TableStats};

use super::merge::merge_missing;
use super::restore::restore;
use crate::{Archive, Builders, Job, Pool, PoolMasks, Pooled, RootError, Shortfall, TableResult};

/// How a job's global statistics came about.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// Whether they were merged from the partitions' statistics, instead of built from a sample.
    pub is_merged: bool,
    /// Whether they are what a scan of all partitions with statistics would have given.
    pub is_complete: bool,
    /// The partitions that have no statistics, and are left out.
    pub missing: Vec<String>,
    /// Where the kept sample and sketches hold too little. `None` if some partition has no kept summary.
    pub shortfall: Option<Shortfall>,
    /// The bytes that the global step held at its end.
    pub memory: usize,
}

/// A job under way, for callers that get summaries from elsewhere than [`Job::run`]'s scan.
#[doc(hidden)]
#[derive(Debug)]
pub struct Assembly<'a> {
    job: &'a Job,
    partitions: &'a [String],
    /// By name in lower case.
    positions: HashMap<String, usize>,
    /// The rows of each partition that has statistics.
    rows: Vec<Option<u64>>,
    pool: Option<Pool>,
    pool_masks: PoolMasks,
    /// For each slot, the widest mask that the sketch of any scanned partition needed by itself, before
    /// the pool raised it.
    own_masks: Vec<u64>,
    /// The result of an unpartitioned table.
    whole: Option<(Summary, TableStats)>,
}

impl<'a> Assembly<'a> {
    /// Starts with what `archive` has of `partitions`, less those that will be `replaced`.
    pub fn start<'n, A: Archive>(
        job: &'a Job,
        archive: &mut A,
        partitions: &'a [String],
        replaced: impl IntoIterator<Item = &'n str>,
    ) -> Result<Self, A::Error> {
        archive.begin();
        let positions: HashMap<_, _> = partitions.iter().map(|name| name.to_lowercase()).zip(0..).collect();
        let replaced: HashSet<String> = replaced.into_iter().map(str::to_lowercase).collect();
        let (mut rows, mut staying) = (vec![None; partitions.len()], HashSet::new());
        for (name, count) in archive.partitions()? {
            let name = name.to_lowercase();
            if let Some(&position) = positions.get(&name).filter(|_| !replaced.contains(&name)) {
                rows[position] = Some(count);
                staying.insert(name);
            }
        }
        let pool = if partitions.is_empty() { None } else { restore(job, archive, partitions, &staying)? };
        let own_masks = vec![0; job.layout.slot_count()];
        Ok(Self {
            job,
            partitions,
            positions,
            rows,
            pool,
            pool_masks: PoolMasks::default(),
            own_masks,
            whole: None,
        })
    }

    /// The least weight of the sampled rows that can still reach the global statistics.
    pub fn cutoff(&self) -> u64 {
        self.pool.as_ref().map_or(WEIGHT_LIMIT, Pool::cutoff)
    }

    /// A view of the pool's masks that stays current.
    pub fn pool_masks(&self) -> PoolMasks {
        self.pool_masks.clone()
    }

    /// The mask that each sketch of `summary` needs by itself.
    pub fn masks(summary: &Summary) -> Vec<u64> {
        summary.slots.iter().map(|slot| if slot.is_pruned() { 0 } else { slot.sketch.mask() }).collect()
    }

    /// Adds a partition, or an unpartitioned table. Its sketches had these `masks` before any pruning.
    pub fn add<A: Archive>(
        &mut self,
        archive: &mut A,
        partition: Option<&str>,
        mut summary: Summary,
        stats: TableStats,
        masks: &[u64],
    ) -> Result<(), A::Error> {
        if partition.is_none() && self.partitions.is_empty() && self.whole.is_none() {
            self.whole = Some((summary, stats));
            return Ok(());
        }
        let name = partition.unwrap_or_default();
        let position = match self.positions.get(&name.to_lowercase()) {
            Some(&position) if self.rows[position].is_none() => position,
            Some(_) => {
                return Err(RootError::Targets(format!("partition `{name}` is among them twice")).into());
            }
            None => return Err(RootError::Targets(format!("the table lists no partition `{name}`")).into()),
        };
        self.rows[position] = Some(stats.rows);
        self.own_masks.iter_mut().zip(masks).for_each(|(widest, &mask)| *widest = mask.max(*widest));
        if let Some(pool) = &mut self.pool {
            pool.add(position, &mut summary)?;
            self.pool_masks.set(pool.masks());
        }
        archive.keep_partition(name, stats, summary)
    }

    /// Makes the table's statistics, and has `archive` keep them.
    pub fn finish<A: Archive>(mut self, archive: &mut A, builders: &Builders) -> Result<Outcome, A::Error> {
        let (table, outcome) = match self.whole.take() {
            Some((summary, stats)) => self.unpartitioned(summary, stats),
            None if self.partitions.is_empty() => {
                return Err(RootError::Targets("there is none".into()).into());
            }
            None => self.global(archive, builders)?,
        };
        archive.keep_table(table)?;
        Ok(outcome)
    }

    fn unpartitioned(&self, summary: Summary, mut stats: TableStats) -> (TableResult, Outcome) {
        let layout = &self.job.layout;
        attach_counts(layout, summary.slots, &mut stats);
        let cutoffs = vec![(String::new(), summary.sample.cutoff())];
        let sample = KeptSample::new(layout.scanned_columns().to_vec(), summary.sample, cutoffs);
        let sample = self.job.keeps_sample.then_some(sample);
        let outcome =
            Outcome { is_complete: true, shortfall: Some(Shortfall::default()), ..Outcome::default() };
        (TableResult { stats, partitions: Vec::new(), sample, sketches: None }, outcome)
    }

    fn global<A: Archive>(
        mut self,
        archive: &A,
        builders: &Builders,
    ) -> Result<(TableResult, Outcome), A::Error> {
        let (job, layout) = (self.job, &self.job.layout);
        let mut pooled = self.pool.take().map(Pool::split);
        let listed = || self.partitions.iter().map(String::as_str).zip(&self.rows);
        let analyzed: Vec<(&str, u64)> = listed().filter_map(|(name, rows)| Some((name, (*rows)?))).collect();
        let mut outcome = Outcome {
            is_merged: job.merges || pooled.as_ref().is_none_or(|pooled| pooled.shortfall.is_severe),
            is_complete: pooled.as_ref().is_some_and(|pooled| self.is_complete(pooled)),
            missing: listed().filter(|(_, rows)| rows.is_none()).map(|(name, _)| name.into()).collect(),
            shortfall: pooled.as_ref().map(|pooled| pooled.shortfall.clone()),
            memory: 0,
        };

        let mut stats = TableStats::new(layout.schema(), 0);
        if let Some(pooled) = pooled.as_mut().filter(|_| !outcome.is_merged) {
            stats = builders.build(&mut pooled.global, layout, &job.build)?;
            let items = stats.columns.iter_mut().chain(&mut stats.indexes).flatten();
            items.for_each(|item| item.origin = Origin::Samples);
        }
        let summary = pooled.as_ref().map(|pooled| &pooled.global);
        outcome.memory = merge_missing(job, archive, &analyzed, summary, builders, &mut stats)?;
        stats.rows = analyzed.iter().map(|(_, rows)| rows).sum();

        let mut table =
            TableResult { stats, partitions: self.partitions.to_vec(), sample: None, sketches: None };
        if let Some(Pooled { global, mut sample, sketches, .. }) = pooled {
            outcome.memory += global.memory() + sketches.memory() + sample.rows.memory();
            attach_counts(layout, global.slots, &mut table.stats);
            sample.rows.rejoin(global.sample);
            (table.sample, table.sketches) = (job.keeps_sample.then_some(sample), Some(sketches));
        }
        Ok((table, outcome))
    }

    fn is_complete(&self, pooled: &Pooled) -> bool {
        let has_sample = self.job.merges || pooled.shortfall.partitions.is_empty();
        let mut sketches = pooled.sketches.slots.iter().map(|slot| &slot.sketch).zip(&self.own_masks);
        has_sample && sketches.all(|(sketch, &own)| lacks_no_hash(sketch, own, self.job.collect.sketch_size))
    }
}

/// Whether `sketch` still has every hash that a sketch of `capacity` would keep of the same rows.
///
/// That is so if the mask of such a sketch would be at least as wide, which has two possible causes.
/// One partition alone may have needed that mask, as `own_mask` shows. Or the next narrower mask would
/// pass more than `capacity` hashes. It passes about twice as many as are held, so this is nearly
/// certain once the held ones exceed half the capacity by 3√capacity, which is six standard deviations.
fn lacks_no_hash(sketch: &FmSketch, own_mask: u64, capacity: usize) -> bool {
    sketch.mask() <= own_mask || sketch.len() > capacity.min(capacity / 2 + 3 * capacity.isqrt())
}

/// Gives a table's statistics the exact counts that estimates look values up in.
fn attach_counts(layout: &Layout, mut slots: Vec<SlotSummary>, stats: &mut TableStats) {
    // Indexes go first, since one may share the sketch that its column then takes.
    for &item in layout.items().iter().rev() {
        let slot = layout.slot(item).map(|slot| &mut slots[slot]);
        let exact = slot.filter(|slot| slot.has_counts && slot.ndv_cutoff == 0);
        if let Some((slot, built)) = exact.zip(stats.get_mut(item)) {
            built.counts = Some(match item {
                Item::Column(_) => std::mem::replace(&mut slot.sketch, FmSketch::new(0)),
                Item::Index(_) => slot.sketch.clone(),
            });
        }
    }
}
