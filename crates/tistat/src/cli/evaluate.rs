//! `tistat evaluate`.

use std::path::{Path, PathBuf};

use estimator::{ClassSummary, Evaluation, Outcome};
use serde::Serialize;

use super::estimate::{EstimatorFlags, ONE_TABLE_ONLY};
use super::input::{in_file, read_text};
use super::text::{count, shortened, table};
use super::{Context, output};
use crate::Error;
use crate::estimate::evaluate::{cases, lines, on_query_line, unquoted};
use crate::estimate::queries::Batch;

const PREDICATE_WIDTH: usize = 100;

#[derive(Debug, clap::Args)]
#[command(after_help = "The q-error is the factor by which an estimate misses the true count, either way.

Examples:
  tistat evaluate orders --workload orders.tsv
  tistat evaluate orders --workload orders.tsv --method statistics --worst 20
  tistat evaluate --queries joins.tsv")]
pub(super) struct Arguments {
    /// The table
    #[arg(required_unless_present = "queries")]
    table: Option<String>,
    /// Lines of a class, the true rows and a predicate, with tabs between; or `-` for standard input
    #[arg(long, value_name = "FILE.tsv", required_unless_present = "queries")]
    workload: Option<PathBuf>,
    /// The same with a whole SELECT in the last column, `sql`, in place of a table and --workload
    #[arg(long, value_name = "FILE.tsv", conflicts_with = "workload", conflicts_with_all = ONE_TABLE_ONLY)]
    queries: Option<PathBuf>,
    /// How many of the worst predicates to list
    #[arg(long, value_name = "N", default_value_t = 5)]
    worst: usize,
    #[command(flatten)]
    estimator: EstimatorFlags,
}

#[derive(Serialize)]
struct Summary<'a> {
    /// A workload of queries has none.
    table: Option<String>,
    overall: Overall,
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

/// The q-errors of all classes together.
#[derive(Serialize)]
struct Overall {
    predicates: usize,
    median: f64,
    p95: f64,
    p99: f64,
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
    let (table, evaluation) = match (&arguments.table, &arguments.workload, &arguments.queries) {
        (Some(table), Some(path), _) => of_predicates(arguments, context, table, path)?,
        (.., Some(path)) => (None, of_queries(arguments, context, path)?),
        _ => return Err(Error::Usage("give a table and --workload, or --queries".into())),
    };
    let class = |ClassSummary { class, predicates, median, p95, max, .. }| Class {
        class,
        predicates,
        median,
        p95,
        max,
    };
    let misses = evaluation.worst(arguments.worst).into_iter().map(Miss::new);
    let [median, p95, p99, max] = [50, 95, 99, 100].map(|percent| evaluation.percentile(percent));
    let summary = Summary {
        table,
        overall: Overall { predicates: evaluation.outcomes().len(), median, p95, p99, max },
        classes: evaluation.classes().into_iter().map(class).collect(),
        worst: misses.filter(|miss| miss.q_error > 1.0).collect(),
    };
    context.output.result(&summary, || summary.render())
}

/// The table's name, and the outcomes.
fn of_predicates(
    arguments: &Arguments,
    context: &Context,
    table: &str,
    path: &Path,
) -> Result<(Option<String>, Evaluation), Error> {
    let (workload, method) = (read_text(path)?, arguments.estimator.method());
    let mut estimator = arguments.estimator.estimator(context, table, |schema| {
        Some(cases(&workload, schema).ok()?.iter().flat_map(|case| case.predicate.columns()).collect())
    })?;
    let placed = |error| in_file(path, &error);
    // Apart from the rest, so that the source's errors are not blamed on the workload.
    let cases = cases(&workload, estimator.schema()).map_err(placed)?;
    estimator.prepare(cases.iter().map(|case| &case.predicate), method)?;
    let evaluation = crate::estimate::evaluate::run(cases, |predicate| estimator.estimate(predicate, method))
        .map_err(placed)?;
    super::dynamic::remarks(&estimator);
    Ok((Some(estimator.schema().name().into()), evaluation))
}

fn of_queries(arguments: &Arguments, context: &Context, path: &Path) -> Result<Evaluation, Error> {
    let workload = read_text(path)?;
    let lines = lines(&workload, "sql").map_err(|error| in_file(path, &error))?;
    let texts: Vec<String> = lines.iter().map(|line| unquoted(line.text)).collect();
    let placed = |at: usize, error| in_file(path, &on_query_line(lines[at].number, error));
    let batch = Batch::load(
        &context.existing_store()?,
        &texts.iter().map(String::as_str).collect::<Vec<_>>(),
        "UTC",
        placed,
    )?;
    let mut evaluation = Evaluation::default();
    for (at, (query, line)) in batch.queries().zip(&lines).enumerate() {
        let estimate =
            query.estimate(arguments.estimator.method()).map_err(|error| placed(at, error.into()))?;
        estimate
            .notes()
            .iter()
            .for_each(|note| output::message("note", &format!("line {}: {note}", line.number)));
        evaluation.record(line.class, line.text, estimate.count(), line.rows);
    }
    Ok(evaluation)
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
        let Overall { predicates, median, p95, max, .. } = self.overall;
        let is_of_queries = self.table.is_none();
        let overall = ["(all)".into(), count(predicates as u64), factor(median), factor(p95), factor(max)];
        let rows = classes.chain((is_of_queries && self.classes.len() > 1).then_some(overall));
        let (counted, text) =
            if is_of_queries { (">queries", "query") } else { (">predicates", "predicate") };
        let classes = table(["class", counted, ">median", ">p95", ">max"], rows);
        if self.worst.is_empty() {
            return classes;
        }
        let worst = self.worst.iter().map(|miss| {
            let predicate = shortened(miss.predicate, PREDICATE_WIDTH);
            [factor(miss.q_error), count(miss.estimated), count(miss.actual), miss.class.into(), predicate]
        });
        format!("{classes}\n{}", table([">q-error", ">estimated", ">actual", "class", text], worst))
    }
}
