//! Keeps an analyze within its memory limit. It first lowers the parallelism, then shrinks the sample, and
//! refuses to run if neither is enough.

mod load;
mod model;

use std::iter::successors;

use root_collector::{Builders, Sampling};
use sources::{Partition, Table};
use stats_builder::Item;

use self::model::{Model, Shape};
use super::plan::ScanPlan;
use crate::options::Settings;
use crate::render::text;
use crate::{Error, Execution, Options, Report};

/// With fewer rows or hashes, estimates are off by over 6% at two standard deviations.
const LEAST_SAMPLES: usize = 1000;
const LEAST_SKETCH_SIZE: usize = 1024;
/// The share of the limit that reading columns may take, before they are read in several passes.
const READER_SHARE: f64 = 0.25;
/// The limit that a refusal recommends is this multiple of the forecast. Under a higher limit more columns
/// are looked at together, which can raise the forecast a little.
const ADVICE_MARGIN: f64 = 1.05;
/// A wide table's regions hold at least this many values, so that a reply's fixed cost stays small.
const LEAST_REGION_VALUES: u64 = 500_000;
/// With this many regions to a thread, those in flight hold about as much as half of their partition.
const WIDE_REGIONS_PER_THREAD: u64 = 8;
/// Beyond this, a reply is mostly sketches and no smaller for a smaller region.
const WIDE_REGION_ROWS: u64 = 16_000;

/// The threads, passes and sample size with which an analyze stays within its memory limit.
pub(super) struct MemoryBudget {
    pub(super) execution: Execution,
    /// The items of each pass over the columns. Empty if one scan reads them all.
    pub(super) passes: Vec<Vec<Item>>,
    /// The options with a smaller sample, if the requested ones need too much memory.
    pub(super) shrunk: Option<Options>,
    remark: Option<String>,
}

impl MemoryBudget {
    /// Chooses how to analyze `table` by `plan`. The sample may shrink only if the plan's `options` are
    /// given.
    pub(super) fn new(
        table: &dyn Table,
        plan: &ScanPlan,
        execution: &Execution,
        options: Option<&Options>,
    ) -> Result<Self, Error> {
        let execution = &for_width(table, plan, execution)?;
        let mut budget =
            Self { execution: execution.clone(), passes: Vec::new(), shrunk: None, remark: None };
        let Some(bytes) = execution.memory_limit else { return Ok(budget) };
        let (limit, root) = (bytes as f64, execution.root_options()?);
        let model = Model::new(table, plan, execution, READER_SHARE * limit)?;
        let limit_text = format!("the memory limit of {}", text::bytes(bytes));

        let parallel = (1..=root.threads).rev().flat_map(|threads| {
            let most = if threads == root.threads { root.concurrency } else { 2 * threads };
            [most, threads].map(|requests| Shape {
                threads,
                concurrency: requests.min(root.concurrency),
                passes: Vec::new(),
            })
        });
        let in_passes = [1.0, 0.25].map(|share| alone(&model, share * limit));
        let shape = match parallel.chain(in_passes).find(|shape| model.peak(&plan.settings, shape) <= limit) {
            Some(shape)
                if (shape.threads, shape.concurrency) == (root.threads, root.concurrency)
                    && shape.passes.is_empty() =>
            {
                return Ok(budget);
            }
            Some(shape) => {
                budget.remark =
                    Some(format!("to keep {limit_text}, {}; the statistics are the same", describe(&shape)));
                shape
            }
            None => {
                let shape = alone(&model, limit);
                let refusal = |settings: &Settings, remedy: &str| {
                    let needed = needed(&model, settings, limit) >> 20;
                    Error::Memory(format!(
                        "{limit_text} is too low for `{}`, which needs about {needed} MiB{remedy}",
                        plan.table()
                    ))
                };
                let Some(options) = options else {
                    let remedy =
                        "; raise it, or give every part a lower option `samples` or option `sketch_size`";
                    return Err(refusal(&plan.settings, remedy));
                };
                let remedy =
                    " even with the smallest sample; raise it, or choose fewer with option `columns`";
                let (shrunk, change) =
                    shrink(&model, options, &shape, limit)?.map_err(|least| refusal(&least, remedy))?;
                budget.remark = Some(format!("to keep {limit_text}, {}, and {change}", describe(&shape)));
                budget.shrunk = Some(shrunk);
                shape
            }
        };
        budget.execution = budget.execution.threads(shape.threads).concurrency(shape.concurrency);
        budget.passes = shape.passes;
        Ok(budget)
    }

    /// Runs `work`, which sorts on rayon's threads, with no more threads than the memory limit allows.
    pub(super) fn sorting<T: Send>(&self, work: impl Fn() -> Result<T, Error> + Sync) -> Result<T, Error> {
        match self.execution.memory_limit {
            Some(_) => {
                Builders::new(&self.execution.root_options()?)?.map(&[()], |()| work())?.swap_remove(0)
            }
            None => work(),
        }
    }

    /// Reports what was given up to stay within the limit.
    pub(super) fn explain(&self, report: &mut Report) {
        let remarks = if self.shrunk.is_some() { &mut report.warnings } else { &mut report.notes };
        remarks.extend(self.remark.clone());
    }
}

/// `execution`, with smaller regions and fewer requests in flight if the table is wide. What the user has set
/// stays.
fn for_width(table: &dyn Table, plan: &ScanPlan, execution: &Execution) -> Result<Execution, Error> {
    let mut execution = execution.clone();
    if !plan.layout.is_wide() || execution.latency.is_some_and(|latency| !latency.is_zero()) {
        return Ok(execution);
    }
    let threads = execution.root_options()?.threads;
    execution.concurrency.get_or_insert(threads);
    let rows: u64 = table.partitions().iter().filter_map(Partition::rows).max().unwrap_or(0);
    let region_rows = rows.div_ceil(threads as u64 * WIDE_REGIONS_PER_THREAD);
    if region_rows <= WIDE_REGION_ROWS && execution.faults.is_none() {
        execution
            .region_rows
            .get_or_insert(region_rows.max(LEAST_REGION_VALUES / plan.layout.slot_count() as u64));
        execution.batching.get_or_insert(false);
    }
    Ok(execution)
}

/// One thread and one request, with as many passes as `limit` calls for.
fn alone(model: &Model<'_>, limit: f64) -> Shape {
    Shape { threads: 1, concurrency: 1, passes: model.passes(READER_SHARE * limit) }
}

/// The least limit above `limit`, in whole MiB, under which an analyze with these `settings` is accepted. A
/// higher limit gives fewer and larger passes, which need more memory, so this repeats until the need stops
/// rising.
fn needed(model: &Model<'_>, settings: &Settings, mut limit: f64) -> u64 {
    loop {
        let mebibytes =
            (ADVICE_MARGIN * model.peak(settings, &alone(model, limit)) / (1 << 20) as f64).ceil();
        let needed = mebibytes * (1 << 20) as f64;
        if needed <= limit {
            return limit as u64;
        }
        limit = needed;
    }
}

fn describe(shape: &Shape) -> String {
    match (shape.threads, shape.passes.len()) {
        (1, 0) => "one thread scans".into(),
        (1, passes) => format!("one thread scans the columns in {passes} passes"),
        (threads, _) => format!("{threads} threads scan with {} requests in flight", shape.concurrency),
    }
}

/// The options with the largest sample and sketches that fit, and a description of the change. If none fit,
/// the inner error has the settings of the smallest.
fn shrink(
    model: &Model<'_>,
    options: &Options,
    shape: &Shape,
    limit: f64,
) -> Result<Result<(Options, String), Settings>, Error> {
    let asked = options.settings()?;
    let wanted = model.sampled_rows(&asked).ceil() as usize;
    let with = |samples: usize, sketch_size: usize| {
        let mut options = options.clone();
        if sketch_size < asked.collect.sketch_size {
            options.sketch_size = Some(sketch_size);
        }
        match asked.collect.sampling {
            _ if samples == wanted => options,
            Sampling::Rate(_) => options.sample_rate(samples as f64 / model.rows),
            _ => options.samples(samples),
        }
    };
    let least = wanted.min(LEAST_SAMPLES);
    let peak = |samples, sketch_size| {
        with(samples, sketch_size).settings().map(|settings| model.peak(&settings, shape))
    };
    let largest_sample = |sketch_size| {
        let mut sizes =
            successors(Some(wanted), |&samples| (samples > least).then(|| smaller(samples).max(least)));
        sizes.find(|&samples| peak(samples, sketch_size).is_ok_and(|peak| peak <= limit))
    };
    let halved = |&size: &usize| (size > LEAST_SKETCH_SIZE).then(|| (size / 2).max(LEAST_SKETCH_SIZE));
    let choices: Vec<(Option<usize>, usize)> = successors(Some(asked.collect.sketch_size), halved)
        .map(|size| (largest_sample(size), size))
        .collect();
    // Shrink the sketches only if keeping them would leave the sample less than half of the rows that it
    // could have.
    let most = choices.iter().filter_map(|choice| choice.0).max().unwrap_or(0);
    let is_fair =
        |(samples, size): (Option<usize>, usize)| Some((samples.filter(|&rows| 2 * rows >= most)?, size));
    let Some((samples, sketch_size)) = choices.into_iter().find_map(is_fair) else {
        return Ok(Err(with(least, asked.collect.sketch_size.min(LEAST_SKETCH_SIZE)).settings()?));
    };
    let sample = (samples < wanted).then(|| format!("the uniform sample shrinks to {samples} rows"));
    let sketches = (sketch_size < asked.collect.sketch_size)
        .then(|| format!("each sketch shrinks to {sketch_size} hashes"));
    Ok(Ok((with(samples, sketch_size), sample.into_iter().chain(sketches).collect::<Vec<_>>().join(" and "))))
}

/// The next lower number of two significant digits.
fn smaller(number: usize) -> usize {
    let step = 10usize.pow((number - 1).max(1).ilog10().saturating_sub(1));
    (number - 1) / step * step
}
