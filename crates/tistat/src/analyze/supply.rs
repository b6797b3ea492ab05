//! Where the summaries and statistics of partitions come from.

use root_collector::{Builders, Target};
use sketches::Summary;
use stats_builder::{Item, TableStats};

use super::plan::Plan;
use crate::cluster::Deployment;
use crate::{Error, Report};

/// Takes a partition's index, summary and statistics.
pub(super) type Take<'a> = dyn FnMut(usize, Summary, TableStats) -> Result<(), Error> + 'a;

/// A scan, or part files.
pub(super) trait Supply {
    /// Gives `take` the partitions at these ascending indexes, in order.
    fn each(&self, plan: &Plan, indexes: &[usize], take: &mut Take<'_>) -> Result<(), Error>;

    /// The threads that build.
    fn builders(&self) -> &Builders;

    /// Adds the work done so far to `report`.
    fn account(&self, report: &mut Report);
}

/// The partitions of a deployment.
pub(super) struct Scan {
    pub(super) deployment: Deployment,
    /// The items of each pass over a partition's columns. Empty if one scan reads them all.
    pub(super) passes: Vec<Vec<Item>>,
}

impl Scan {
    /// Gives `take` the summary of each partition, in order.
    pub(super) fn collect(
        &self,
        plan: &Plan,
        mut take: impl FnMut(Summary) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Deployment { root, targets, .. } = &self.deployment;
        if self.passes.is_empty() {
            return root.collect(&plan.layout, &plan.settings.collect, targets, |_, summary| take(summary));
        }
        targets.iter().try_for_each(|target| take(self.in_passes(plan, target)?))
    }

    fn in_passes(&self, plan: &Plan, target: &Target) -> Result<Summary, Error> {
        Ok(self.deployment.root.collect_in_passes(
            &plan.layout,
            &plan.settings.collect,
            &self.passes,
            target,
        )?)
    }
}

impl Supply for Scan {
    fn each(&self, plan: &Plan, indexes: &[usize], take: &mut Take<'_>) -> Result<(), Error> {
        let (root, settings) = (&self.deployment.root, &plan.settings);
        let targets: Vec<Target> =
            indexes.iter().map(|&index| self.deployment.targets[index].clone()).collect();
        if self.passes.is_empty() {
            let take = |place: usize, summary, stats| take(indexes[place], summary, stats);
            return root.analyze(&plan.layout, &settings.collect, &settings.build, &targets, take);
        }
        for (&index, target) in indexes.iter().zip(&targets) {
            let mut summary = self.in_passes(plan, target)?;
            let stats = root.builders().build(&mut summary, &plan.layout, &settings.build)?;
            take(index, summary, stats)?;
        }
        Ok(())
    }

    fn builders(&self) -> &Builders {
        self.deployment.root.builders()
    }

    fn account(&self, report: &mut Report) {
        self.deployment.account(report);
        report.scanned_rows /= self.passes.len().max(1) as u64;
    }
}
