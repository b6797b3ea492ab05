//! `tistat analyze`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use sources::{SourceError, dumpling};

use super::flags::{ExecutionFlags, StatisticsFlags};
use super::input::{SourceFlags, TlsFlags, in_file};
use super::{Context, output};
use crate::{Analysis, Error, Report, Source};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  tistat analyze orders.csv
  tistat analyze orders/ --schema schema.sql --profile tidb
  tistat analyze orders/ --partition p3
  tistat analyze orders/ --memory-limit 256MiB --resume
  tistat analyze dumpling-export/
  MYSQL_PWD=... tistat analyze mysql://reader@replica/shop/orders
  tistat analyze 'tikv://pd:2379/shop/orders?tidb=tidb:10080'")]
pub(super) struct Arguments {
    /// CSV or Parquet files, a directory of them, a Dumpling export, `-` for standard input, mysql://user@host/db/table, or tikv://pd:port/db/table?tidb=host:port
    #[arg(value_name = "SOURCE", required = true)]
    inputs: Vec<PathBuf>,
    /// The table's name [default: the file's name without its extension]
    #[arg(long, value_name = "NAME")]
    table: Option<String>,
    /// Scan only these partitions, and rebuild the global statistics from what the store has kept
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    partition: Option<Vec<String>>,
    /// Reuse the partitions that an interrupted run has finished, where options and rows are unchanged
    #[arg(long)]
    resume: bool,
    /// For a tikv:// source: a file of the table's JSON, in the place of TiDB's status port
    #[arg(long, value_name = "FILE.json")]
    table_info: Option<PathBuf>,
    #[command(flatten)]
    source: SourceFlags,
    #[command(flatten)]
    tls: TlsFlags,
    #[command(flatten)]
    statistics: StatisticsFlags,
    #[command(flatten)]
    execution: ExecutionFlags,
}

pub(super) fn run(arguments: &Arguments, context: &Context) -> Result<(), Error> {
    arguments.statistics.options().settings()?;
    if let ([export], None) = (&arguments.inputs[..], &arguments.table)
        && dumpling::is_export(export)
    {
        return analyze_export(arguments, export, context);
    }
    let report = analyze(arguments, arguments.table.as_deref(), context)?;
    context.output.result(&report, || output::summary(&report))
}

/// Analyzes each table of a Dumpling export. A table that cannot be read does not stop the others.
fn analyze_export(arguments: &Arguments, export: &Path, context: &Context) -> Result<(), Error> {
    let tables = dumpling::tables(export)?;
    let mut seen = HashSet::new();
    if let Some((_, name)) = tables.iter().find(|(_, name)| !seen.insert(name.to_lowercase())) {
        return Err(Error::Usage(format!(
            "the export has several tables called `{name}`; analyze each into its own store, with --table DATABASE.TABLE"
        )));
    }
    if tables.is_empty() {
        return Err(in_file(export, &"the export holds no tables"));
    }
    let (mut reports, mut failed) = (Vec::new(), Vec::new());
    for (_, name) in &tables {
        match analyze(arguments, Some(name), context) {
            Ok(report) => reports.push(report),
            Err(error) if tables.len() == 1 || concerns_every_table(&error) => return Err(error),
            Err(error) => {
                output::message("error", &error.to_string());
                failed.push(format!("`{name}`"));
            }
        }
    }
    context
        .output
        .result(&reports, || reports.iter().map(|report| output::summary(report) + "\n").collect())?;
    if failed.is_empty() {
        return Ok(());
    }
    let (count, names) = (failed.len(), failed.join(", "));
    Err(in_file(export, &format_args!("could not analyze {count} of {} tables: {names}", tables.len())))
}

fn concerns_every_table(error: &Error) -> bool {
    error.is_cancelled()
        || matches!(error, Error::Store(_) | Error::Io { .. } | Error::Source(SourceError::Options(_)))
}

fn analyze(arguments: &Arguments, table: Option<&str>, context: &Context) -> Result<Report, Error> {
    let mut source = arguments
        .table_info
        .iter()
        .fold(arguments.source.source(&arguments.inputs, table)?, Source::table_info);
    if let Some([authority, certificate, key]) = arguments.tls.files() {
        source = source.tls(authority, certificate, key);
    }
    let mut analysis = Analysis::new(source).options(arguments.statistics.options()).resume(arguments.resume);
    if let Some(names) = &arguments.partition {
        analysis = analysis.partitions(names);
    }
    let report = context.with_store(|store| {
        output::with_progress(arguments.execution.execution(&context.cancel), |execution| {
            analysis.execution(execution).run(store)
        })
    })?;
    output::remarks(&report);
    Ok(report)
}
