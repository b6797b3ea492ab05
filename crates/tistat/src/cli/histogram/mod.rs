//! `tistat histogram`.

mod name;
mod render;

use std::io::Write;
use std::ops::Bound;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use estimator::{Estimator, Method};
use serde::Serialize;
use serde_json::json;

pub(super) use self::render::automatic;
use super::flags::{ExecutionFlags, size};
use super::input::SourceFlags;
use super::text::printable;
use super::{Context, output};
use crate::histogram::{
    self, Action, Built, HistogramChoice, HistogramDescription, HistogramOptions, StoredHistogram,
};
use crate::{Error, Store};

#[derive(Debug, clap::Subcommand)]
#[command(after_help = "Examples:
  tistat histogram create posts.score
  tistat histogram show posts.score
  tistat histogram range posts.score --ge -3 --lt 10")]
pub(super) enum Command {
    /// Make a column's histogram, unless it has one
    #[command(after_help = "Examples:
  tistat histogram create shop.orders.total --buckets 1024
  tistat histogram create orders.total --kind mysql --source orders.csv")]
    Create(Box<Build>),
    /// Make a column's histogram again, with its earlier buckets and kind unless they are given
    #[command(after_help = "Example:\n  tistat histogram update orders.total --buckets 64")]
    Update(Box<Build>),
    /// Remove a column's histogram
    #[command(after_help = "Example:\n  tistat histogram delete orders.total")]
    Delete(Named),
    /// Draw a column's histogram with its basic statistics, or list the histograms of a table
    #[command(after_help = "Examples:\n  tistat histogram show orders.total\n  tistat histogram show orders")]
    Show {
        /// The column, or the table alone
        #[arg(value_name = "[DATABASE.]TABLE[.COLUMN]")]
        name: String,
        /// Print every bucket
        #[arg(long)]
        all: bool,
    },
    /// Estimate the rows that have a value
    #[command(
        after_help = "Examples:\n  tistat histogram equal orders.status open\n  tistat histogram equal posts.score -1"
    )]
    Equal {
        #[command(flatten)]
        column: Named,
        /// The value, without SQL's quotes
        #[arg(allow_hyphen_values = true)]
        value: String,
    },
    /// Estimate the rows between two bounds, either of which may be left out
    #[command(after_help = "Example:\n  tistat histogram range orders.day --ge 2024-01-01 --lt 2024-02-01")]
    Range(Range),
    /// Write a column's histogram as the JSON of MySQL 8's information_schema.COLUMN_STATISTICS
    #[command(after_help = "Example:\n  tistat histogram export orders.total -o total.json")]
    Export {
        #[command(flatten)]
        column: Named,
        /// Write to this file instead of standard output
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
}

#[derive(Debug, clap::Args)]
pub(super) struct Named {
    /// The column
    #[arg(value_name = "[DATABASE.]TABLE.COLUMN")]
    name: String,
}

#[derive(Debug, clap::Args)]
pub(super) struct Build {
    #[command(flatten)]
    column: Named,
    /// The most buckets, up to 2048 [default: 254]
    #[arg(long, value_name = "N", value_parser = size)]
    buckets: Option<usize>,
    /// The kind, or whose rule chooses it [default: oracle]
    #[arg(long, value_parser = kinds())]
    kind: Option<HistogramChoice>,
    /// Read the rows here, as `analyze` would; may be repeated [default: the source of the last analyze]
    #[arg(long = "source", value_name = "SOURCE")]
    inputs: Vec<PathBuf>,
    #[command(flatten)]
    reading: SourceFlags,
    #[command(flatten)]
    execution: ExecutionFlags,
}

#[derive(Debug, clap::Args)]
pub(super) struct Range {
    #[command(flatten)]
    column: Named,
    /// From this value
    #[arg(long, value_name = "V", allow_hyphen_values = true, conflicts_with = "gt")]
    ge: Option<String>,
    /// Above this value
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    gt: Option<String>,
    /// Up to this value
    #[arg(long, value_name = "V", allow_hyphen_values = true, conflicts_with = "lt")]
    le: Option<String>,
    /// Below this value
    #[arg(long, value_name = "V", allow_hyphen_values = true)]
    lt: Option<String>,
}

fn kinds() -> impl TypedValueParser<Value = HistogramChoice> {
    PossibleValuesParser::new(HistogramChoice::ALL.iter().map(|choice| choice.name()))
        .try_map(|name| HistogramChoice::from_name(&name).ok_or("unknown kind"))
}

pub(super) fn run(command: &Command, context: &Context) -> Result<(), Error> {
    match command {
        Command::Create(arguments) => build(arguments, histogram::create, context),
        Command::Update(arguments) => build(arguments, histogram::update, context),
        Command::Delete(named) => {
            let store = context.existing_store()?;
            let (table, column) = name::column(&store.read()?, &named.name, None)?;
            histogram::delete(&store, &table, &column)?;
            let value = json!({ "action": "deleted", "table": table, "column": column });
            context.output.result(&value, || printable(&format!("{table}.{column}: deleted the histogram")))
        }
        Command::Show { name, all } => {
            let snapshot = context.existing_store()?.read()?;
            let Some(table) = name::table(&snapshot, name)? else {
                let description = find(name, context)?.describe();
                return context.output.result(&description, || render::drawing(&description, *all));
            };
            let listed: Vec<_> =
                histogram::list(&snapshot, &table)?.iter().map(StoredHistogram::describe).collect();
            context.output.result(&listed, || render::list(&table, &listed))
        }
        Command::Equal { column, value } => answer(column, context, |histogram| histogram.equal(value)),
        Command::Range(Range { column, ge, gt, le, lt }) => {
            answer(column, context, |histogram| histogram.range(bound(ge, gt), bound(le, lt)))
        }
        Command::Export { column, output } => {
            let json = find(&column.name, context)?.to_mysql_json()?;
            let write = |out: &mut dyn Write| {
                writeln!(out, "{json}").map_err(Error::io("cannot write the histogram"))
            };
            match output {
                Some(path) => context.write_file(path, write),
                None => write(&mut std::io::stdout().lock()),
            }
        }
    }
}

type Make = fn(&Store, &str, &str, &HistogramOptions) -> Result<Built, Error>;

fn build(arguments: &Build, make: Make, context: &Context) -> Result<(), Error> {
    #[derive(Serialize)]
    struct Outcome {
        action: Action,
        #[serde(flatten)]
        histogram: HistogramDescription,
    }
    let Build { column, inputs, reading, .. } = arguments;
    if inputs.is_empty() && reading.is_given() {
        return Err(Error::Usage("the flags that say how to read a source need --source".into()));
    }
    let work = |store: &Store| {
        let stem = (!inputs.is_empty()).then(|| sources::default_table_name(inputs));
        let (table, column) = name::column(&store.read()?, &column.name, stem.as_deref())?;
        let mut options = HistogramOptions::default();
        (options.buckets, options.kind) = (arguments.buckets, arguments.kind);
        if !inputs.is_empty() {
            options = options.source(reading.source(inputs, Some(&table))?);
        }
        output::with_progress(arguments.execution.execution(&context.cancel), |execution| {
            make(store, &table, &column, &options.execution(execution))
        })
    };
    let built =
        if inputs.is_empty() { work(&context.existing_store()?)? } else { context.with_store(work)? };
    built.notes.iter().for_each(|note| output::message("note", note));
    let outcome = Outcome { action: built.action, histogram: built.histogram.describe() };
    context.output.result(&outcome, || render::outcome(outcome.action, &outcome.histogram))
}

fn find(name: &str, context: &Context) -> Result<StoredHistogram, Error> {
    let snapshot = context.existing_store()?.read()?;
    let (table, column) = name::column(&snapshot, name, None)?;
    let found = histogram::get(&snapshot, &table, &column)?;
    warn_if_stale(&found);
    Ok(found)
}

/// The estimator that `--histograms` asks for.
pub(super) fn estimator(store: &Store, table: &str, method: Method) -> Result<Estimator, Error> {
    if method == Method::Sample {
        return Err(Error::Usage(
            "--method sample uses no histogram, so it cannot go with --histograms".into(),
        ));
    }
    let histograms = histogram::list(&store.read()?, table)?;
    if histograms.is_empty() {
        output::message(
            "warning",
            &format!("`{table}` has no histograms; `tistat histogram create` makes one"),
        );
    }
    histograms.iter().for_each(warn_if_stale);
    histogram::estimator(store, table)
}

fn warn_if_stale(histogram: &StoredHistogram) {
    if histogram.is_stale() {
        let name = format!("{}.{}", histogram.table(), histogram.column().name());
        let advice = "`tistat histogram update` renews it";
        output::message(
            "warning",
            &format!("the histogram of `{name}` is of other rows than the last analyze; {advice}"),
        );
    }
}

fn answer(
    column: &Named,
    context: &Context,
    ask: impl FnOnce(&StoredHistogram) -> Result<u64, Error>,
) -> Result<(), Error> {
    let found = find(&column.name, context)?;
    let (rows, contents) = (ask(&found)?, found.contents());
    let value = json!({
        "table": found.table(),
        "column": found.column().name(),
        "kind": contents.kind.name(),
        "table_rows": contents.rows,
        "rows": rows,
    });
    context.output.result(&value, || rows.to_string())
}

fn bound<'a>(included: &'a Option<String>, excluded: &'a Option<String>) -> Bound<&'a str> {
    let included = included.as_deref().map(Bound::Included);
    included.or(excluded.as_deref().map(Bound::Excluded)).unwrap_or(Bound::Unbounded)
}
