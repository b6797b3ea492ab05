//! One analyze of one table, from its targets to its global statistics.

use sketches::Summary;
use stats_builder::{BuildOptions, Item, Layout, TableStats};

use crate::{Archive, Assembly, CollectOptions, NdvPlan, Outcome, PoolMasks, Root, RootError, Target};

/// What statistics to make of a table. `examples/own_transport.rs` runs one.
#[derive(Clone, Debug)]
pub struct Job {
    pub(crate) layout: Layout,
    pub(crate) collect: CollectOptions,
    pub(crate) build: BuildOptions,
    pub(crate) merges: bool,
    pub(crate) keeps_sample: bool,
    ndv: NdvPlan,
    /// The items of each pass over a target's columns. Empty if one scan reads them all.
    passes: Vec<Vec<Item>>,
}

impl Job {
    /// A job with the default options, for the columns and indexes of `layout`.
    pub fn new(layout: Layout) -> Self {
        let (collect, build, ndv, passes) = Default::default();
        Self { layout, collect, build, merges: false, keeps_sample: true, ndv, passes }
    }

    /// Sets what workers collect.
    #[must_use]
    pub fn with_collect(mut self, options: CollectOptions) -> Self {
        self.collect = options;
        self
    }

    /// Sets how TopN lists and histograms are built.
    #[must_use]
    pub fn with_build(mut self, options: BuildOptions) -> Self {
        self.build = options;
        self
    }

    /// Sets which rows are counted for the number of distinct values. By default all are.
    #[must_use]
    pub fn with_ndv(mut self, plan: NdvPlan) -> Self {
        self.ndv = plan;
        self
    }

    /// Sets whether global statistics are merged from those of the partitions, as TiDB does. By default
    /// they are built from the pooled samples.
    #[must_use]
    pub fn with_merging(mut self, merges: bool) -> Self {
        self.merges = merges;
        self
    }

    /// Sets whether the archive gets the sampled rows, as it does by default. Without them, a later job
    /// on some partitions has to merge.
    #[must_use]
    pub fn with_kept_sample(mut self, keeps_sample: bool) -> Self {
        self.keeps_sample = keeps_sample;
        self
    }

    /// Scans `targets`, and makes the table's statistics from them and from what `archive` has of the rest.
    ///
    /// `partitions` are the names of all the table's partitions, in order. One that the archive has and
    /// this list lacks is dropped, which needs no target. An unpartitioned table has no names, and one target.
    pub fn run<A: Archive>(
        &self,
        root: &Root,
        partitions: &[String],
        targets: &[Target],
        archive: &mut A,
    ) -> Result<Outcome, A::Error> {
        let mut job = self.clone();
        job.choose_ndv_rates(root, rows_that_stay(archive, partitions, targets)?, targets)?;
        let mut assembly =
            Assembly::start(&job, archive, partitions, targets.iter().filter_map(Target::name))?;
        job.analyze(root, targets, assembly.pool_masks(), |position, summary, stats| {
            let masks = Assembly::masks(&summary);
            assembly.add(archive, targets[position].name(), summary, stats, &masks)
        })?;
        assembly.finish(archive, root.builders())
    }
}

/// The steps of [`run`](Self::run), for callers that resume a job or run it in pieces.
#[doc(hidden)]
impl Job {
    /// Reads each target once for each of `passes`: see [`Root::collect_in_passes`].
    #[must_use]
    pub fn with_passes(mut self, passes: Vec<Vec<Item>>) -> Self {
        self.passes = passes;
        self
    }

    /// How often each row is read.
    pub fn pass_count(&self) -> u64 {
        self.passes.len().max(1) as u64
    }

    /// What workers collect, with the NDV rates that have been chosen.
    pub fn collect_options(&self) -> &CollectOptions {
        &self.collect
    }

    /// Chooses which rows feed the sketches, in a table that has `other_rows` besides those of `targets`.
    pub fn choose_ndv_rates(
        &mut self,
        root: &Root,
        other_rows: u64,
        targets: &[Target],
    ) -> Result<(), RootError> {
        let counting = CollectOptions { compact: true, ..self.collect.clone() };
        self.set_ndv_rates(root.ndv_rates(&self.ndv, other_rows, &self.layout, &counting, targets)?);
        Ok(())
    }

    /// Sets the share of the rows that feeds each sketch.
    pub fn set_ndv_rates(&mut self, rates: Vec<f64>) {
        if rates.iter().any(|&rate| rate < 1.0) {
            // TiKV's fields have no room for the counts that extrapolation needs.
            (self.collect.compact, self.collect.ndv_rates) = (true, rates);
        }
    }

    /// Gives `take` the position and summary of each target, in order.
    pub fn collect<E: From<RootError>>(
        &self,
        root: &Root,
        targets: &[Target],
        mut take: impl FnMut(usize, Summary) -> Result<(), E>,
    ) -> Result<(), E> {
        if self.passes.is_empty() {
            return root.collect(&self.layout, &self.collect, targets, take);
        }
        targets.iter().enumerate().try_for_each(|(position, target)| {
            take(position, root.collect_in_passes(&self.layout, &self.collect, &self.passes, target)?)
        })
    }

    /// Gives `take` the position, summary and statistics of each target, in order. The summaries are fit
    /// only for the pool that has these `masks`.
    pub fn analyze<E: From<RootError>>(
        &self,
        root: &Root,
        targets: &[Target],
        masks: PoolMasks,
        mut take: impl FnMut(usize, Summary, TableStats) -> Result<(), E>,
    ) -> Result<(), E> {
        if self.passes.is_empty() {
            return root.analyze_for_pool(&self.layout, &self.collect, &self.build, targets, masks, take);
        }
        self.collect(root, targets, |position, mut summary| {
            let stats = root.builders().build(&mut summary, &self.layout, &self.build)?;
            take(position, summary, stats)
        })
    }
}

/// The rows of the archive's partitions that are among `partitions` and not among `targets`.
#[doc(hidden)]
pub fn rows_that_stay<A: Archive>(
    archive: &A,
    partitions: &[String],
    targets: &[Target],
) -> Result<u64, A::Error> {
    let mut staying: std::collections::HashSet<_> =
        partitions.iter().map(|name| name.to_lowercase()).collect();
    for name in targets.iter().filter_map(Target::name) {
        staying.remove(&name.to_lowercase());
    }
    let kept = archive.partitions()?;
    Ok(kept.iter().filter(|(name, _)| staying.contains(&name.to_lowercase())).map(|(_, rows)| rows).sum())
}
