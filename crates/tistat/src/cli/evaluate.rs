//! `tistat evaluate`.

use std::path::PathBuf;

use estimator::{ClassSummary, Outcome};
use serde::Serialize;

use super::Context;
use super::estimate::EstimatorFlags;
use super::input::{in_file, read_text};
use super::text::{count, shortened, table};
use crate::Error;

const PREDICATE_WIDTH: usize = 100;

#[derive(Debug, clap::Args)]
#[command(after_help = "The q-error is the factor by which an estimate misses the true count, either way.

Examples:
  tistat evaluate orders --workload orders.tsv
  tistat evaluate orders --workload orders.tsv --method statistics --worst 20")]
pub(super) struct Arguments {
    /// The table
    table: String,
    /// Lines of a class, the true rows and a predicate, with tabs between; or `-` for standard input
    #[arg(long, value_name = "FILE.tsv")]
    workload: PathBuf,
    /// How many of the worst predicates to list
    #[arg(long, value_name = "N", default_value_t = 5)]
    worst: usize,
    #[command(flatten)]
    estimator: EstimatorFlags,
}

#[derive(Serialize)]
struct Summary<'a> {
    table: &'a str,
    classes: Vec<Class>,
    worst: Vec<Miss<'a>>,
}

#[derive(Serialize)]
struct Class {
    class: String,
    predicates: usize,
    median: f64,
    p95: f64,
    max: f64,
}

#[derive(Serialize)]
struct Miss<'a> {
    class: &'a str,
    predicate: &'a str,
    estimated: u64,
    actual: u64,
    q_error: f64,
}

pub(super) fn run(arguments: &Arguments, context: &Context) -> Result<(), Error> {
    let workload = read_text(&arguments.workload)?;
    let (mut estimator, method) =
        (arguments.estimator.estimator(context, &arguments.table)?, arguments.estimator.method());
    let placed = |error| in_file(&arguments.workload, &error);
    // Apart from the rest, so that the source's errors are not blamed on the workload.
    let cases = crate::estimate::evaluate::cases(&workload, estimator.schema()).map_err(placed)?;
    estimator.prepare(cases.iter().map(|case| &case.predicate), method)?;
    let evaluation = crate::estimate::evaluate::run(cases, |predicate| estimator.estimate(predicate, method))
        .map_err(placed)?;
    super::dynamic::remarks(&estimator);
    let class = |ClassSummary { class, predicates, median, p95, max, .. }| Class {
        class,
        predicates,
        median,
        p95,
        max,
    };
    let misses = evaluation.worst(arguments.worst).into_iter().map(Miss::new);
    let summary = Summary {
        table: estimator.schema().name(),
        classes: evaluation.classes().into_iter().map(class).collect(),
        worst: misses.filter(|miss| miss.q_error > 1.0).collect(),
    };
    context.output.result(&summary, || summary.render())
}

impl<'a> Miss<'a> {
    fn new(outcome: &'a Outcome) -> Self {
        let Outcome { class, predicate, estimated, actual, .. } = outcome;
        Self { class, predicate, estimated: *estimated, actual: *actual, q_error: outcome.q_error() }
    }
}

impl Summary<'_> {
    fn render(&self) -> String {
        let factor = |error: f64| format!("{error:.3}");
        let classes = self.classes.iter().map(|Class { class, predicates, median, p95, max }| {
            [class.clone(), count(*predicates as u64), factor(*median), factor(*p95), factor(*max)]
        });
        let classes = table(["class", ">predicates", ">median", ">p95", ">max"], classes);
        if self.worst.is_empty() {
            return classes;
        }
        let worst = self.worst.iter().map(|miss| {
            let predicate = shortened(miss.predicate, PREDICATE_WIDTH);
            [factor(miss.q_error), count(miss.estimated), count(miss.actual), miss.class.into(), predicate]
        });
        format!("{classes}\n{}", table([">q-error", ">estimated", ">actual", "class", "predicate"], worst))
    }
}
