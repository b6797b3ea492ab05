//! Benchmarks of the whole pipeline. Each prints a Markdown table; `docs/measurements.md` has the results.

mod csv_lexer;
mod fan_out;
mod floor;
mod ndv;
mod parquet_reader;
mod partitions;
mod plot;
mod support;
mod worker;

use std::process::ExitCode;

use clap::Parser;

/// Benchmarks of the whole pipeline. Run them in a release build, on an idle machine.
#[derive(Debug, Parser)]
#[command(max_term_width = 110)]
enum Command {
    /// Time, bytes and memory over regions, partitions, stores, concurrency and latency
    FanOut(Box<fan_out::Arguments>),
    /// One run of `fan-out`, in a process of its own
    #[command(hide = true)]
    Point { point: String },
    /// The worker against a model of TiKV's, on one core
    Worker(worker::Arguments),
    /// An analyze of a file against decoding it alone, and against counting a share of its rows
    Floor(floor::Arguments),
    /// The CSV lexer against libraries, and what each would make of a whole analyze
    CsvLexer(csv_lexer::Arguments),
    /// An analyze through our Parquet page decoder against one through the library's reader
    ParquetReader(parquet_reader::Arguments),
    /// The accuracy of sampled and of merged global statistics
    GlobalAccuracy(partitions::AccuracyArguments),
    /// The time of the global step of both paths
    GlobalStep(partitions::StepArguments),
    /// Refreshing one partition against analyzing all
    Refresh(partitions::RefreshArguments),
    /// The error and the interval of progressive NDV, over many seeds
    NdvAccuracy(ndv::AccuracyArguments),
    /// The worker's time for progressive NDV against a full count
    NdvCost(ndv::CostArguments),
}

fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::FanOut(arguments) => fan_out::run(&arguments),
        Command::Point { point } => fan_out::run_point(&point),
        Command::Worker(arguments) => worker::run(&arguments),
        Command::Floor(arguments) => floor::run(&arguments),
        Command::CsvLexer(arguments) => csv_lexer::run(&arguments),
        Command::ParquetReader(arguments) => parquet_reader::run(&arguments),
        Command::GlobalAccuracy(arguments) => partitions::accuracy(&arguments),
        Command::GlobalStep(arguments) => partitions::step(&arguments),
        Command::Refresh(arguments) => partitions::refresh(&arguments),
        Command::NdvAccuracy(arguments) => ndv::accuracy(&arguments),
        Command::NdvCost(arguments) => ndv::cost(&arguments),
    };
    result.map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
