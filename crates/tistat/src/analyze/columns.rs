//! The scan behind Oracle's and MySQL's histograms: some columns of a whole table, with their frequent values.

use std::collections::HashMap;
use std::sync::Arc;

use datum::TableSchema;
use root_collector::{CollectOptions, FrequentColumn, RootError, Sampling};
use sketches::{LossyCounter, Summary};
use sources::Table;
use stats_builder::{BuildError, ColumnHistogram, HistogramChoice, Layout};

use super::plan::ScanPlan;
use crate::cluster::Deployment;
use crate::{Error, Execution, Options};

/// What a scan has learnt of some columns. Like an analyze, it depends on the rows and the seed alone.
pub(crate) struct ColumnScan {
    layout: Layout,
    summary: Summary,
    /// The second pass, if there was one. It has exact counts of the values that the first left in doubt.
    recount: Option<Summary>,
}

impl ColumnScan {
    /// Scans the columns at `offsets` of `table`, which must have the columns of `schema`.
    pub(crate) fn run(
        table: Arc<dyn Table>,
        schema: &TableSchema,
        offsets: &[usize],
        seed: u64,
        execution: &Execution,
    ) -> Result<Self, Error> {
        let names = offsets.iter().map(|&offset| schema.columns()[offset].name());
        let plan = ScanPlan::new(schema.clone(), &Options::default().columns(names).seed(seed))?;
        let table = sources::prepare(table, schema.clone(), None)?;
        let deployment = Deployment::start(&table, table.partitions(), execution, seed, &[])?;

        let mut options = plan.settings.collect.clone();
        options.frequent = offsets.iter().copied().map(FrequentColumn::new).collect();
        let summary = collect(&deployment, &plan, &options)?;
        let mut scan = Self { layout: plan.layout.clone(), summary, recount: None };

        let in_doubt = |&offset: &usize| {
            let contenders = scan.counter(offset)?.contenders();
            let mut keys = contenders.filter(|it| it.least < it.most).map(|it| it.value).peekable();
            keys.peek().is_some().then(|| FrequentColumn::new(offset).only(keys))
        };
        options.frequent = offsets.iter().filter_map(in_doubt).collect();
        if !options.frequent.is_empty() {
            options.sampling = Sampling::Reservoir(1);
            scan.recount = Some(collect(&deployment, &plan, &options)?);
        }
        Ok(scan)
    }

    /// The histogram of one of the scanned columns.
    pub(crate) fn histogram(
        &self,
        offset: usize,
        choice: HistogramChoice,
        buckets: usize,
    ) -> Result<ColumnHistogram, BuildError> {
        let recounted = self.recount.as_ref().and_then(|recount| frequent(recount, &self.layout, offset));
        let counts: HashMap<&[u8], u64> =
            recounted.into_iter().flat_map(LossyCounter::values).map(|it| (it.value, it.least)).collect();
        let settled =
            self.counter(offset).map(|counter| counter.settle(|key| counts.get(key).map_or(0, |n| *n)));
        ColumnHistogram::build(
            &self.summary,
            &self.layout,
            offset,
            &settled.unwrap_or_default(),
            choice,
            buckets,
        )
    }

    /// The column's counter of frequent values. `None` if the sample has every row, and so is more exact.
    fn counter(&self, offset: usize) -> Option<&LossyCounter> {
        let is_sampled = (self.summary.sample.len() as u64) < self.summary.rows;
        frequent(&self.summary, &self.layout, offset).filter(|_| is_sampled)
    }
}

fn frequent<'a>(summary: &'a Summary, layout: &Layout, offset: usize) -> Option<&'a LossyCounter> {
    summary.slots.get(layout.position(offset)?)?.frequent.as_deref()
}

/// The summary of all partitions together.
fn collect(deployment: &Deployment, plan: &ScanPlan, options: &CollectOptions) -> Result<Summary, Error> {
    let mut whole: Option<Summary> = None;
    deployment.root.collect(&plan.layout, options, &deployment.targets, |_, summary| {
        match &mut whole {
            Some(whole) => whole.merge(&summary)?,
            None => whole = Some(summary),
        }
        Ok::<(), RootError>(())
    })?;
    let mut whole =
        whole.ok_or_else(|| Error::NotFound(format!("the source of `{}` has no partition", plan.table())))?;
    whole.sample.trim();
    whole.slots.iter_mut().filter_map(|slot| slot.frequent.as_deref_mut()).for_each(LossyCounter::trim);
    Ok(whole)
}
