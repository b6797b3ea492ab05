//! `tistat simulate`.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use sources::{ExactCounts, SimulatedTable, SimulationSpec, Table};
use stats_builder::Item;

use super::flags::{self, ExecutionFlags, StatisticsFlags};
use super::text::{bytes, count, counted, percent, table};
use super::{Context, output};
use crate::harness::Faults;
use crate::{Accuracy, Analysis, Error, GlobalMethod, Options, Report, Store};

/// Counting exact values is far slower than the analyze if they lie far apart, so above this many values it
/// needs `--truth`.
const MAX_UNASKED_VALUES: u64 = 100_000_000;
/// The distinct values of all columns that the truth may hold, at about 100 bytes each.
const MAX_TRUE_VALUES: usize = 32_000_000;
/// As in a TiKV cluster with three replicas.
const DEFAULT_STORES: usize = 3;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  tistat simulate
  tistat simulate --rows 10M --partitions 100 --regions 1000 --latency 2ms
  tistat simulate --data 'id=sequence,city=zipf(50K;1.1):string' --compare
  tistat simulate --faults all,lost=0.1,seed=7
  tistat simulate --data tpch:lineitem")]
pub(super) struct Arguments {
    /// The rows in the table [default: 2M]
    #[arg(long, value_name = "N", value_parser = flags::count)]
    rows: Option<u64>,
    /// The number of partitions; 0 for an unpartitioned table [default: 8]
    #[arg(long, value_name = "N", value_parser = flags::size)]
    partitions: Option<usize>,
    /// Make the last partition this many times as large as the first
    #[arg(long, value_name = "RATIO")]
    skew: Option<f64>,
    /// The columns, or a preset: mixed, ints, tpch:TABLE[:SCALE]
    /// (see docs/reference/simulation.md) [default: mixed]
    #[arg(long, value_name = "SPEC")]
    data: Option<String>,
    /// The number of stores
    #[arg(long, value_name = "N", value_parser = flags::size, default_value_t = DEFAULT_STORES)]
    stores: usize,
    /// The mean delay of a request, such as 2ms
    #[arg(long, value_name = "TIME", value_parser = flags::duration)]
    latency: Option<Duration>,
    /// Inject faults, on virtual time: all, or chances such as lost=0.1,split=0.05,seed=7
    /// (see docs/guide/testing-a-pipeline.md)
    #[arg(long, value_name = "SPEC")]
    faults: Option<Faults>,
    /// Scan only these partitions, and rebuild the global statistics from what the store has kept
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', conflicts_with = "compare")]
    partition: Option<Vec<String>>,
    /// Make the global statistics both from samples and by merging, and compare them
    #[arg(long, conflicts_with_all = ["global", "memory_limit"])]
    compare: bool,
    /// Count the truth even if the table is large
    #[arg(long, conflicts_with = "memory_limit")]
    truth: bool,
    /// Do not count the truth
    #[arg(long, conflicts_with_all = ["truth", "compare"])]
    no_truth: bool,
    /// Reuse the partitions that an interrupted run has finished, where options and rows are unchanged
    #[arg(long)]
    resume: bool,
    #[command(flatten)]
    statistics: StatisticsFlags,
    #[command(flatten)]
    execution: ExecutionFlags,
}

/// One analyze beside the truth.
#[derive(Serialize)]
struct Outcome {
    report: Report,
    /// The part of `report.seconds.scan` that went into making up the rows.
    generation_seconds: f64,
    columns: Vec<ColumnOutcome>,
}

#[derive(Serialize)]
struct ColumnOutcome {
    name: String,
    ndv: u64,
    accuracy: Option<Accuracy>,
}

pub(super) fn run(arguments: &Arguments, context: &Context) -> Result<(), Error> {
    let options = arguments.statistics.options();
    let top_n = options.settings()?.build.top_n;
    let spec = arguments.spec()?;
    let table = Arc::new(SimulatedTable::new(&spec)?);
    if arguments.compare && table.partitions().iter().all(|partition| partition.name().is_none()) {
        return Err(Error::Usage(
            "--compare is about global statistics, so it needs a partitioned table".into(),
        ));
    }
    let analyze = |options: Options, store: &Store| {
        let mut analysis = Analysis::of(table.clone())
            .options(options)
            .fingerprint(format!("{:x}", sketches::hash64(format!("{spec:?}").as_bytes())))
            .resume(arguments.resume);
        if let Some(names) = &arguments.partition {
            analysis = analysis.partitions(names);
        }
        let execution = arguments
            .execution
            .execution(&context.cancel)
            .stores(arguments.stores)
            .latency(arguments.latency.unwrap_or_default());
        let execution = arguments.faults.clone().into_iter().fold(execution, crate::Execution::faults);
        let before = table.generation_time();
        let report = output::with_progress(execution, |execution| analysis.execution(execution).run(store))?;
        output::remarks(&report);
        let stats = store.read()?.stats(&report.table, None)?.unwrap_or_default();
        Ok::<_, Error>((report, (table.generation_time() - before).as_secs_f64(), stats))
    };

    let mut runs = Vec::new();
    if arguments.compare {
        runs.push(context.with_store(|store| analyze(options.clone().global(GlobalMethod::Sample), store))?);
        let scratch = tempfile::tempdir().map_err(Error::io("cannot make a temporary directory"))?;
        let merging = options.global(GlobalMethod::Merge).keep_sample(false);
        runs.push(analyze(merging, &Store::open(scratch.path().join("merge.db"))?)?);
    } else {
        runs.push(context.with_store(|store| analyze(options, store))?);
    }

    let offsets: Vec<usize> = (0..table.schema().columns().len())
        .filter(|&offset| runs[0].2.get(Item::Column(offset)).is_some())
        .collect();
    let truths = arguments.truths(&table, &offsets)?;
    let outcome = |(report, generation_seconds, stats): (Report, f64, stats_builder::TableStats)| {
        let column = |(&offset, truth): (&usize, &Option<ExactCounts>)| {
            let stats = stats.get(Item::Column(offset))?;
            let accuracy =
                truth.as_ref().map(|truth| Accuracy::of(table.schema(), offset, stats, top_n, truth));
            Some(ColumnOutcome {
                name: table.schema().columns()[offset].name().into(),
                ndv: stats.ndv.value,
                accuracy,
            })
        };
        Outcome {
            report,
            generation_seconds,
            columns: offsets.iter().zip(&truths).filter_map(column).collect(),
        }
    };
    match &runs.into_iter().map(outcome).collect::<Vec<_>>()[..] {
        [sample, merge] => context
            .output
            .result(&serde_json::json!({ "sample": sample, "merge": merge }), || comparison(sample, merge)),
        outcomes => context.output.result(&outcomes[0], || single(&outcomes[0])),
    }
}

impl Arguments {
    fn spec(&self) -> Result<SimulationSpec, Error> {
        let mut spec = SimulationSpec::default();
        if let Some(data) = &self.data {
            spec = spec.with_data(data)?;
        }
        spec = self.rows.into_iter().fold(spec, SimulationSpec::with_rows);
        spec = self.partitions.into_iter().fold(spec, SimulationSpec::with_partitions);
        spec = self.skew.into_iter().fold(spec, SimulationSpec::with_skewed_partitions);
        Ok(self.statistics.seed.into_iter().fold(spec, SimulationSpec::with_seed))
    }

    fn truths(&self, table: &SimulatedTable, offsets: &[usize]) -> Result<Vec<Option<ExactCounts>>, Error> {
        let rows: u64 = table.partitions().iter().filter_map(sources::Partition::rows).sum();
        let is_large = rows.saturating_mul(offsets.len() as u64) > MAX_UNASKED_VALUES;
        if self.execution.memory_limit.is_some() && !self.no_truth {
            output::message("note", "the truth was not counted, as that would not keep the memory limit");
            return Ok(vec![None; offsets.len()]);
        }
        if self.no_truth || (is_large && !self.truth && !self.compare) {
            if !self.no_truth {
                output::message(
                    "note",
                    "the table is large, so the truth was not counted; --truth counts it",
                );
            }
            return Ok(vec![None; offsets.len()]);
        }
        Ok(table.exact_counts(offsets, MAX_TRUE_VALUES / offsets.len().max(1))?)
    }
}

const ACCURACY_HEADINGS: [&str; 4] =
    [">topn recall", ">topn error", ">bucket variation", ">worst range error"];

fn accuracy_cells(accuracy: Option<&Accuracy>) -> [String; 4] {
    let Some(accuracy) = accuracy else { return ["-"; 4].map(Into::into) };
    let Accuracy { top_n_recall, top_n_count_error, bucket_variation, worst_range_error, .. } = *accuracy;
    [top_n_recall, top_n_count_error, bucket_variation, Some(worst_range_error)]
        .map(|share| share.map_or("-".into(), percent))
}

fn single(Outcome { report, generation_seconds, columns }: &Outcome) -> String {
    let line = |column: &ColumnOutcome| {
        let true_ndv = column.accuracy.map_or("-".into(), |accuracy| count(accuracy.true_ndv));
        let [recall, error, variation, range] = accuracy_cells(column.accuracy.as_ref());
        [column.name.clone(), count(column.ndv), true_ndv, recall, error, variation, range]
    };
    let [recall, error, variation, range] = ACCURACY_HEADINGS;
    let seconds = &report.seconds;
    format!(
        "{}\n{}\nWire: {}, {} received, {} sampled rows\n{}\
         Thread time: generate {generation_seconds:.2} s, scan {:.2} s, merge {:.2} s, build {:.2} s, global {:.2} s, store {:.2} s",
        table(
            ["column", ">distinct", ">true distinct", recall, error, variation, range],
            columns.iter().map(line)
        ),
        output::summary(report),
        counted(report.requests, "request"),
        bytes(report.bytes_received),
        count(report.sampled_rows_received),
        faults(report),
        (seconds.scan - generation_seconds).max(0.0),
        seconds.merge,
        seconds.build,
        seconds.global,
        seconds.store,
    )
}

/// Two lines on the faults that struck and what the root did about them, if any did.
fn faults(report: &Report) -> String {
    if report.faults.is_empty() {
        return String::new();
    }
    let struck: Vec<_> =
        report.faults.iter().map(|(name, times)| format!("{} {name}", count(*times))).collect();
    format!(
        "Faults: {}\nRoot: {} retries, {} timeouts, {} replies rejected, {} ignored\n",
        struck.join(", "),
        count(report.retries),
        count(report.timeouts),
        count(report.rejected_replies),
        count(report.ignored_replies),
    )
}

fn comparison(sample: &Outcome, merge: &Outcome) -> String {
    let cost = |(path, Outcome { report, .. }): (&str, &Outcome)| {
        let (global, total) =
            (format!("{:.3} s", report.seconds.global), format!("{:.2} s", report.seconds.total));
        [path.into(), global, bytes(report.global_memory), total]
    };
    let line = |(path, column): (&str, &ColumnOutcome)| {
        let [recall, error, variation, range] = accuracy_cells(column.accuracy.as_ref());
        [column.name.clone(), path.into(), recall, error, variation, range]
    };
    let pairs = sample
        .columns
        .iter()
        .zip(&merge.columns)
        .flat_map(|(sampled, merged)| [("sample", sampled), ("merge", merged)]);
    let [recall, error, variation, range] = ACCURACY_HEADINGS;
    format!(
        "{}\n{}\n{}",
        table(["column", "path", recall, error, variation, range], pairs.map(line)),
        table(
            ["path", ">global step", ">its memory", ">whole analyze"],
            [("sample", sample), ("merge", merge)].map(cost)
        ),
        faults(&sample.report),
    )
}
