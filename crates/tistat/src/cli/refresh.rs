//! `tistat refresh`.

use super::flags::ExecutionFlags;
use super::text::{count, printable};
use super::{Context, output, stale};
use crate::maintenance::{self, RefreshOptions, RefreshReport};
use crate::{Error, lookup};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  tistat refresh
  tistat refresh --dry-run
  tistat refresh orders --ratio 0.1")]
pub(super) struct Arguments {
    /// The table [default: all]
    table: Option<String>,
    /// The share of modified rows past which a table or partition is stale [default: 0.5]
    #[arg(long, value_name = "R", allow_negative_numbers = true)]
    ratio: Option<f64>,
    /// Say what is stale, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Neither create histograms for the recorded queries, nor update those of stale tables
    #[arg(long)]
    no_histograms: bool,
    #[command(flatten)]
    execution: ExecutionFlags,
}

pub(super) fn run(arguments: &Arguments, context: &Context) -> Result<(), Error> {
    let store = context.existing_store()?;
    let options = RefreshOptions {
        table: arguments.table.clone(),
        ratio: arguments.ratio,
        histograms: Some(!arguments.no_histograms),
        ..RefreshOptions::default()
    };
    let outcome = output::with_progress(arguments.execution.execution(&context.cancel), |execution| {
        maintenance::refresh(&store, &options.dry_run(arguments.dry_run).execution(execution))
    })?;
    outcome.tables.iter().filter_map(|entry| entry.report.as_ref()).for_each(output::remarks);
    outcome.warnings.iter().for_each(|warning| output::message("warning", warning));
    context.output.result(&outcome, || render(&outcome))?;

    let mut failed = Vec::new();
    for entry in &outcome.tables {
        if let Some(error) = &entry.error {
            output::message("error", &format!("{}: {error}", entry.table));
            failed.push(&entry.table);
        }
    }
    match failed.is_empty() {
        true => Ok(()),
        false => Err(Error::Conflict(format!("cannot refresh {}", lookup::list(&failed)))),
    }
}

fn render(outcome: &RefreshReport) -> String {
    let mut text = String::new();
    for entry in &outcome.tables {
        text += &stale::lines(&entry.table, &entry.staleness.assessment.stale);
        text += &match &entry.report {
            Some(report) if report.regions == 0 => {
                format!(
                    "{}: scanned nothing; the table has {} rows\n",
                    printable(&entry.table),
                    count(report.rows)
                )
            }
            Some(report) => output::summary(report) + "\n",
            None => String::new(),
        };
    }
    text.extend(
        outcome.histograms.iter().filter(|entry| entry.error.is_none()).map(super::histogram::automatic),
    );
    match outcome.fresh.len() {
        0 if outcome.tables.is_empty() && outcome.unchecked.is_empty() => text += "the store has no tables\n",
        0 => {}
        _ => text += &format!("up to date: {}\n", printable(&lookup::list(&outcome.fresh))),
    }
    if !outcome.unchecked.is_empty() {
        text += &format!("not checked: {}\n", printable(&lookup::list(&outcome.unchecked)));
    }
    text
}
