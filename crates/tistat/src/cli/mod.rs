//! The command line. It is not part of the library's API.

mod advise;
mod allocator;
mod analyze;
mod chart;
mod completions;
mod drop;
mod dynamic;
mod estimate;
mod evaluate;
mod export;
mod export_all;
mod flags;
mod histogram;
mod import;
mod input;
mod memory;
mod option_names;
mod output;
mod parts;
mod queries;
mod record;
mod refresh;
#[cfg(feature = "tikv")]
mod serve;
mod show;
mod simulate;
mod stale;
mod text;
mod trace;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::{Cancel, Error, Store};
pub use allocator::Allocator;
use output::Output;

const EXIT_FAILED: u8 = 1;
const EXIT_USAGE: u8 = 2;
const EXIT_INTERRUPTED: u8 = 130;

/// The ANALYZE pipeline of a distributed SQL database: statistics from regions, files or MySQL.
#[derive(Debug, Parser)]
#[command(name = "tistat", bin_name = "tistat", version, max_term_width = 110)]
#[command(after_help = "Examples:
  tistat simulate
  tistat analyze orders.csv
  tistat show orders --html orders.html
  tistat export orders -o orders.json")]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// The file that holds the statistics
    #[arg(
        long,
        global = true,
        value_name = "FILE",
        env = "TISTAT_STORE",
        default_value = "tistat.db",
        help_heading = "Common"
    )]
    store: PathBuf,
    /// Print the result as JSON
    #[arg(long, global = true, help_heading = "Common")]
    json: bool,
    /// Trace the stages on standard error; twice, also each partition and retry
    #[arg(short, long, global = true, action = clap::ArgAction::Count, help_heading = "Common")]
    verbose: u8,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Analyze a generated table on an in-process cluster, and compare the result with the truth
    Simulate(Box<simulate::Arguments>),
    /// Analyze files, a directory, standard input, a MySQL table or a table in TiKV
    Analyze(Box<analyze::Arguments>),
    /// List the tables, or show the statistics of a table or column
    Show(show::Arguments),
    /// Estimate how many rows match a predicate, or come out of a join
    Estimate(Box<estimate::Arguments>),
    /// Compare estimates with the true counts of a workload
    Evaluate(Box<evaluate::Arguments>),
    /// Make, draw and query histograms in Oracle's and MySQL's styles
    #[command(subcommand)]
    Histogram(histogram::Command),
    /// Write a table's statistics as JSON for TiDB's LOAD STATS
    Export(export::Arguments),
    /// Read statistics from the JSON that TiDB dumps
    Import(import::Arguments),
    /// Remove the statistics of a table or of some partitions
    Drop(drop::Arguments),
    /// Tell the store what has happened to a table
    #[command(
        subcommand,
        after_help = "Examples:
  tistat record changes orders --inserted 20K
  tistat record queries slow.log"
    )]
    Record(record::Command),
    /// Analyze again the tables and partitions that are stale
    Refresh(refresh::Arguments),
    /// Scan some files or rows of a table into a part file, for `merge`
    Collect(Box<parts::CollectArguments>),
    /// Combine part files into a part file, or into a table's statistics
    Merge(parts::MergeArguments),
    /// Say which index each query should use, and which indexes to create
    Advise(advise::Arguments),
    /// Offer a table over gRPC, as a test double of a TiKV cluster
    #[cfg(feature = "tikv")]
    Serve(Box<serve::Arguments>),
    /// Print a script that completes commands and options in a shell
    Completions(completions::Arguments),
}

/// What every command is given.
struct Context {
    store: PathBuf,
    output: Output,
    cancel: Cancel,
}

impl Context {
    /// Runs `work` on the store. The store is created if need be, and removed again if the work fails and
    /// leaves it unused.
    fn with_store<T>(&self, work: impl FnOnce(&Store) -> Result<T, Error>) -> Result<T, Error> {
        let is_new = self.store.symlink_metadata().is_err();
        let store = self.interruptible(Store::open(&self.store)?);
        let result = work(&store);
        if is_new && result.is_err() {
            // The error of the work matters more than an empty file.
            let _ = store.remove_if_unused();
        }
        result
    }

    /// The store, for commands that have nothing to do without one.
    fn existing_store(&self) -> Result<Store, Error> {
        Ok(self.interruptible(Store::open_existing(&self.store)?))
    }

    /// `store`, set up to tell the user when it waits for a lock, and to stop waiting on Ctrl-C.
    fn interruptible(&self, store: Store) -> Store {
        let cancel = self.cancel.clone();
        store.on_wait(|wait| output::message("note", wait)).interrupted_by(move || cancel.check().is_err())
    }
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    // With this signal blocked, a write past `ulimit -f` is an error like any other, and not a silent end.
    #[cfg(unix)]
    let _ = nix::sys::signal::SigSet::from(nix::sys::signal::Signal::SIGXFSZ).thread_block();
    allocator::tune();
    if let Err(error) = input::refuse_passwords(std::env::args_os()) {
        output::message("error", &error.to_string());
        return ExitCode::from(EXIT_USAGE);
    }
    let Arguments { command, store, json, verbose } = Arguments::parse();
    trace::start(verbose);
    let context = Context { store, output: Output::new(json), cancel: cancel_on_interrupt() };
    let result = match command {
        Command::Simulate(arguments) => simulate::run(&arguments, &context),
        Command::Analyze(arguments) => analyze::run(&arguments, &context),
        Command::Show(arguments) => show::run(&arguments, &context),
        Command::Estimate(arguments) => estimate::run(&arguments, &context),
        Command::Evaluate(arguments) => evaluate::run(&arguments, &context),
        Command::Import(arguments) => import::run(&arguments, &context),
        Command::Histogram(command) => histogram::run(&command, &context),
        Command::Export(arguments) => export::run(&arguments, &context),
        Command::Drop(arguments) => drop::run(&arguments, &context),
        Command::Record(command) => record::run(&command, &context),
        Command::Refresh(arguments) => refresh::run(&arguments, &context),
        Command::Collect(arguments) => parts::collect(&arguments, &context),
        Command::Merge(arguments) => parts::merge(&arguments, &context),
        Command::Advise(arguments) => advise::run(&arguments, &context),
        #[cfg(feature = "tikv")]
        Command::Serve(arguments) => serve::run(&arguments, &context),
        Command::Completions(arguments) => completions::run(&arguments, &context),
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    if is_broken_pipe(&error) {
        return ExitCode::SUCCESS;
    }
    match &error {
        Error::Store(cause) if cause.lacks_path() => {
            output::message("error", &format!("{}: {error}", context.store.display()));
        }
        _ => output::message("error", &error.to_string()),
    }
    ExitCode::from(match error {
        _ if error.is_cancelled() => EXIT_INTERRUPTED,
        Error::Usage(_) | Error::Source(sources::SourceError::Options(_)) => EXIT_USAGE,
        _ => EXIT_FAILED,
    })
}

/// Makes Ctrl-C ask the work to stop. If a stage does not check for that, as a read from a pipe does not, the
/// process is ended shortly after. The store's open transaction then never commits.
fn cancel_on_interrupt() -> Cancel {
    const GRACE: std::time::Duration = std::time::Duration::from_millis(500);
    let cancel = Cancel::default();
    let switch = cancel.clone();
    // Without a handler the signal ends the process at once, which is as safe.
    let _ = ctrlc::set_handler(move || {
        switch.cancel();
        std::thread::sleep(GRACE);
        output::message("error", "interrupted");
        crate::draft::exit(EXIT_INTERRUPTED);
    });
    cancel
}

/// Whether the reader of our output has gone, as `head` does.
fn is_broken_pipe(error: &Error) -> bool {
    let mut causes = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
    causes.any(|cause| {
        cause
            .downcast_ref::<std::io::Error>()
            .is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
    })
}
