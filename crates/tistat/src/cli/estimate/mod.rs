//! `tistat estimate`, and the flags that choose an estimator.

mod queries;

use std::collections::BTreeSet;
use std::path::PathBuf;

use estimator::{Estimate, Estimator, Factor, Method};
use serde::Serialize;

use super::dynamic::DynamicFlags;
use super::input::{in_file, read_text};
use super::text::{self, shortened};
use super::{Context, output};
use crate::estimate::evaluate::{content_lines, on_line};
use crate::{DynamicEstimator, DynamicSample, Error, Store, lookup};

/// A longer condition is cut in an explanation, so that the figures stay on the screen.
const CONDITION_WIDTH: usize = 72;
/// The arguments that make no sense for a query over several tables.
pub(super) const ONE_TABLE_ONLY: [&str; 7] =
    ["table", "partition", "histograms", "source", "dynamic_sampling", "sample_rows", "sample_time"];

#[derive(Debug, clap::Args)]
#[command(group(clap::ArgGroup::new("question").required(true)), after_help = "Examples:
  tistat estimate orders \"status = 'open' AND total > 100\" --explain
  tistat estimate orders --file predicates.txt --method statistics
  tistat estimate events \"kind = 'click'\" --source events.parquet
  tistat estimate orders --join customer_id=customers.id
  tistat estimate --query 'SELECT * FROM orders o JOIN customers c ON c.id = o.customer_id' --explain")]
pub(super) struct Arguments {
    /// The table
    #[arg(required_unless_present_any = ["query", "queries"])]
    table: Option<String>,
    /// A condition, as it would stand after WHERE in MySQL
    #[arg(group = "question")]
    predicate: Option<String>,
    /// A file with one predicate on each line, or `-` for standard input
    #[arg(long, group = "question", value_name = "FILE")]
    file: Option<PathBuf>,
    /// Estimate the rows of the inner join with another table
    #[arg(long, group = "question", value_name = "COLUMN=TABLE.COLUMN", conflicts_with_all = ["method", "histograms", "source", "dynamic_sampling"])]
    join: Option<String>,
    /// A whole SELECT over stored tables, in place of a table and a predicate
    #[arg(long, group = "question", value_name = "SQL", conflicts_with_all = ONE_TABLE_ONLY)]
    query: Option<String>,
    /// A file with one SELECT on each line, or `-` for standard input
    #[arg(long, group = "question", value_name = "FILE", conflicts_with_all = ONE_TABLE_ONLY)]
    queries: Option<PathBuf>,
    /// The session's zone, in which TIMESTAMP columns are seen, such as +09:00 or Asia/Tokyo
    #[arg(long, value_name = "ZONE", default_value = "UTC", allow_hyphen_values = true)]
    time_zone: String,
    /// Show where each factor comes from, or the estimate of each table and join of a query
    #[arg(long)]
    explain: bool,
    #[command(flatten)]
    estimator: EstimatorFlags,
}

/// The flags that `estimate` and `evaluate` share.
#[derive(Debug, clap::Args)]
pub(super) struct EstimatorFlags {
    /// What to estimate from
    #[arg(long, value_enum, default_value = "auto")]
    method: MethodFlag,
    /// Count only the rows of this partition
    #[arg(long, value_name = "NAME")]
    partition: Option<String>,
    /// Let the histograms of `tistat histogram` answer for their columns
    #[arg(long, conflicts_with = "partition")]
    histograms: bool,
    #[command(flatten)]
    dynamic: DynamicFlags,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum MethodFlag {
    /// Statistics and the kept sample, each where it is strong
    Auto,
    /// TopN lists, histograms and sketches only
    Statistics,
    /// The matching fraction of the sample, as it is
    Sample,
}

impl EstimatorFlags {
    pub(super) fn method(&self) -> Method {
        match self.method {
            MethodFlag::Auto => Method::Auto,
            MethodFlag::Statistics => Method::Statistics,
            MethodFlag::Sample => Method::Sample,
        }
    }

    /// The estimator of `table` that the flags ask for. `reads` gives the columns that will be asked
    /// about, if it can tell them from the stored schema, and then only those are loaded.
    pub(super) fn estimator(
        &self,
        context: &Context,
        table: &str,
        reads: impl Fn(&datum::TableSchema) -> Option<BTreeSet<usize>>,
    ) -> Result<DynamicEstimator, Error> {
        let sampling = self.dynamic.sampling(context, table, self.partition.as_deref())?;
        let store = if sampling.source.is_some() {
            Store::open(&context.store)?
        } else {
            context.existing_store()?
        };
        sampling.open_with(&store, table, || match self.histograms {
            true => super::histogram::estimator(&store, table, self.method()),
            false => {
                let snapshot = store.read()?;
                let columns = reads(&lookup::table(&snapshot, table)?.schema);
                crate::estimate::load(&store, &snapshot, table, columns.as_ref())
            }
        })
    }
}

#[derive(Serialize)]
struct Answers<'a> {
    table: &'a str,
    table_rows: u64,
    modified_rows: u64,
    sampled_rows: usize,
    dynamic_sample: Option<&'a DynamicSample>,
    estimates: Vec<Answer>,
}

#[derive(Serialize)]
struct Answer {
    predicate: String,
    rows: u64,
    selectivity: f64,
    source: String,
    interval: Option<[u64; 2]>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    factors: Vec<Step>,
}

#[derive(Serialize)]
struct Step {
    depth: usize,
    condition: String,
    selectivity: f64,
    source: String,
    interval: Option<(f64, f64)>,
    detail: String,
}

pub(super) fn run(arguments: &Arguments, context: &Context) -> Result<(), Error> {
    let Some(table) = &arguments.table else { return queries::run(arguments, context) };
    let file = arguments.file.as_deref().map(read_text).transpose()?;
    let lines: Vec<_> = match &file {
        Some(text) => content_lines(text).collect(),
        None => arguments.predicate.iter().map(|text| (1, text.as_str())).collect(),
    };
    let mut dynamic = arguments.estimator.estimator(context, table, |schema| {
        let joined =
            arguments.join.iter().map(|condition| Some(vec![Join::parse(condition, schema).ok()?.column]));
        let read = lines.iter().map(|(_, text)| Some(crate::parse_predicate(text, schema).ok()?.columns()));
        Some(joined.chain(read).collect::<Option<Vec<_>>>()?.into_iter().flatten().collect())
    })?;
    let estimates = match &arguments.join {
        Some(condition) => {
            let estimate = join(dynamic.latest(), condition, &context.existing_store()?)?;
            vec![Answer::new(condition, &estimate, arguments.explain)]
        }
        None => answer_predicates(arguments, lines, &mut dynamic)?,
    };
    super::dynamic::remarks(&dynamic);
    let estimator = dynamic.latest();
    if estimates.is_empty() {
        output::message("warning", "the file holds no predicate");
    }
    let answers = Answers {
        table: estimator.schema().name(),
        table_rows: estimator.rows(),
        modified_rows: estimator.modified_rows(),
        sampled_rows: estimator.sampled_rows(),
        dynamic_sample: dynamic.sample(),
        estimates,
    };
    context.output.result(&answers, || answers.estimates.iter().map(Answer::render).collect())
}

fn answer_predicates(
    arguments: &Arguments,
    lines: Vec<(usize, &str)>,
    dynamic: &mut DynamicEstimator,
) -> Result<Vec<Answer>, Error> {
    let placed = |line, error| match &arguments.file {
        Some(path) => in_file(path, &on_line(line, error)),
        None => error,
    };
    let parse = |&(line, text): &(usize, &str)| {
        crate::parse_predicate_in(text, dynamic.schema(), &arguments.time_zone)
            .map_err(|error| placed(line, error))
    };
    let predicates = lines.iter().map(parse).collect::<Result<Vec<_>, _>>()?;
    let method = arguments.estimator.method();
    dynamic.prepare(&predicates, method)?;
    let ask = if arguments.explain { Estimator::explain } else { Estimator::estimate };
    let answer = |((line, text), predicate)| {
        let estimate = ask(dynamic.estimator_for(predicate, method)?, predicate, method);
        Ok(Answer::new(text, &estimate.map_err(|error| placed(line, error.into()))?, arguments.explain))
    };
    lines.into_iter().zip(&predicates).map(answer).collect()
}

/// The argument of `--join`.
struct Join<'a> {
    column: usize,
    other_table: &'a str,
    other_column: &'a str,
}

impl<'a> Join<'a> {
    fn parse(condition: &'a str, schema: &datum::TableSchema) -> Result<Self, Error> {
        let malformed = || Error::Usage(format!("--join takes COLUMN=TABLE.COLUMN, not `{condition}`"));
        let (column, other) = condition.split_once('=').ok_or_else(malformed)?;
        let (other_table, other_column) = other.trim().rsplit_once('.').ok_or_else(malformed)?;
        let column = match column.trim().rsplit_once('.') {
            Some((table, column)) if datum::same_name(table, schema.name()) => column,
            _ => column.trim(),
        };
        Ok(Self { column: lookup::column(schema, column)?, other_table, other_column })
    }
}

fn join(estimator: &Estimator, condition: &str, store: &Store) -> Result<Estimate, Error> {
    let (join, snapshot) = (Join::parse(condition, estimator.schema())?, store.read()?);
    let other_column =
        lookup::column(&lookup::table(&snapshot, join.other_table)?.schema, join.other_column)?;
    let other = crate::estimate::load(store, &snapshot, join.other_table, Some(&[other_column].into()))?;
    Ok(estimator.join(join.column, &other, other_column)?)
}

impl Answer {
    fn new(predicate: &str, estimate: &Estimate, explain: bool) -> Self {
        let step = |factor: &Factor| Step {
            depth: factor.depth,
            condition: factor.condition.clone(),
            selectivity: factor.selectivity,
            source: factor.source.to_string(),
            interval: factor.interval,
            detail: factor.detail.clone(),
        };
        let rows = estimate.count();
        let whole = |(low, high): (f64, f64)| [low.floor() as u64, (high.ceil() as u64).max(rows)];
        Self {
            predicate: predicate.into(),
            rows,
            selectivity: estimate.selectivity(),
            source: estimate.source().to_string(),
            interval: estimate.interval().map(whole),
            factors: estimate.factors().iter().filter(|_| explain).map(step).collect(),
        }
    }

    fn render(&self) -> String {
        if self.factors.is_empty() {
            return format!("{}\n", self.rows);
        }
        let steps = self.factors.iter().map(|step| {
            let condition = "  ".repeat(step.depth) + &step.condition;
            let interval = step.interval.map(|(low, high)| format!("{} to {}", share(low), share(high)));
            [
                shortened(&condition, CONDITION_WIDTH),
                share(step.selectivity),
                interval.unwrap_or_default(),
                step.source.clone(),
                step.detail.clone(),
            ]
        });
        let table = text::table(["condition", ">share", "95% interval", "source", "detail"], steps);
        format!("{}\n{table}\n", self.rows)
    }
}

/// A share as a percentage with three significant digits, since selectivities span many decades.
fn share(share: f64) -> String {
    let percent = 100.0 * share;
    let decimals = if percent > 0.0 { 2.0 - percent.log10().floor() } else { 0.0 };
    format!("{percent:.*}%", decimals.clamp(0.0, 16.0) as usize)
}
