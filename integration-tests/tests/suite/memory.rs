//! `--memory-limit`. The tests that measure the peak need GNU time, as `/usr/bin/time`.

use std::io::Write;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, StringArray};
use datum::TableSchema;
use region_worker::{BatchSink, RegionSource, ScanSpec, WorkerError};
use stats_proto::coprocessor::KeyRange;
use tistat::sources::{Partition, SourceError, Table};
use tistat::{Analysis, Error, Execution, Options, Profile, Store};

use crate::parts::write_parquet;
use crate::support::{Analyzed, Workdir, simulated};

fn limited(table: &Arc<dyn Table>, options: &Options, mebibytes: u64) -> Analysis {
    let execution = Execution::default().threads(16).memory_limit(mebibytes << 20);
    Analysis::of(Arc::clone(table)).options(options.clone()).execution(execution)
}

/// A table that claims a number of rows, and the memory that reading a column takes.
struct Claiming {
    table: Arc<dyn Table>,
    partitions: Vec<Partition>,
    column_memory: u64,
}

fn claiming(table: &Arc<dyn Table>, rows: u64, column_memory: u64) -> Arc<dyn Table> {
    let partitions = table.partitions().iter().map(|partition| partition.clone().with_rows(rows)).collect();
    Arc::new(Claiming { table: Arc::clone(table), partitions, column_memory })
}

impl RegionSource for Claiming {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        self.table.scan(range, spec, sink)
    }
}

impl Table for Claiming {
    fn schema(&self) -> &TableSchema {
        self.table.schema()
    }

    fn partitions(&self) -> &[Partition] {
        &self.partitions
    }

    fn split(&self, partition: &Partition, regions: u64) -> Result<Vec<Vec<u8>>, SourceError> {
        self.table.split(partition, regions)
    }

    fn column_memory(&self, _: usize) -> u64 {
        self.column_memory
    }
}

#[test]
fn fewer_threads_and_passes_over_the_columns_change_no_byte() {
    let table = simulated("mixed", 12_000, 3);
    let small = Options::default().samples(2000).sketch_size(512).index("status,day");
    for options in [
        small.clone(),
        small.clone().profile(Profile::Tidb),
        small.ndv_schedule("1K:0.3").ndv_threshold(1000),
    ] {
        let unlimited = Analyzed::of(&table, options.clone()).export();
        for (table, remark) in [(&table, "threads scan"), (&claiming(&table, 4000, 7 << 20), "passes")] {
            let analyzed = Analyzed::new(limited(table, &options, 64));
            assert!(analyzed.report.notes.concat().contains(remark), "{:?}", analyzed.report);
            assert!(analyzed.report.warnings.is_empty() && analyzed.export() == unlimited);
        }
    }
}

#[test]
fn a_shrunk_sample_is_the_one_that_its_size_gives() {
    let table = simulated("30*uniform(50):string", 60_000, 0);
    let shrunk = Analyzed::new(limited(&table, &Options::default(), 64));
    let rows = shrunk.report.sampled_rows;
    assert!(shrunk.report.warnings.concat().ends_with(&format!("the uniform sample shrinks to {rows} rows")));
    assert!(
        rows < 60_000
            && shrunk.export() == Analyzed::of(&table, Options::default().samples(rows as usize)).export()
    );

    let error = limited(&table, &Options::default(), 16).run(&Store::in_memory().unwrap()).unwrap_err();
    assert!(
        matches!(&error, Error::Memory(text) if text.starts_with("the memory limit of 16 MiB is too low"))
    );
}

#[test]
fn the_size_that_a_refusal_names_is_enough() {
    // Readers this large make the number of passes, and so the need, depend on the limit.
    let table = claiming(&simulated("40*uniform(1B)", 3000, 0), 3000, 3 << 20);
    let refusal = limited(&table, &Options::default(), 16).run(&Store::in_memory().unwrap()).unwrap_err();
    let text = refusal.to_string();
    let named = text.split_once("needs about ").and_then(|(_, rest)| rest.split(' ').next()?.parse().ok());
    let run = |mebibytes| limited(&table, &Options::default(), mebibytes).run(&Store::in_memory().unwrap());
    assert!(run(named.unwrap()).is_ok() && run(named.unwrap() * 8 / 10).is_err(), "{text}");
}

#[test]
fn texts_too_long_to_be_sampled_need_no_room_in_the_sample() {
    let directory = Workdir::new();
    directory.write(
        "t.csv",
        "s\n".to_owned() + &(0..400).map(|row| text(0, row).repeat(520) + "\n").collect::<String>(),
    );
    let analysis = Analysis::new(tistat::Source::new([directory.path("t.csv")]));
    let execution = Execution::default().threads(1).memory_limit(32 << 20);
    let report = analysis.execution(execution).run(&Store::in_memory().unwrap()).unwrap();
    assert_eq!((report.sampled_rows, report.warnings), (400, Vec::new()));
}

#[test]
fn a_wide_table_scanned_in_small_pieces_has_the_same_statistics() {
    let table = simulated("70*uniform(5000)", 16_000, 2);
    let options = Options::default().samples(1000).sketch_size(1024);
    let analyzed = |execution| {
        Analyzed::new(Analysis::of(Arc::clone(&table)).options(options.clone()).execution(execution))
    };
    let (pieces, whole) = (analyzed(Execution::default()), analyzed(Execution::default().regions(2)));
    assert!(pieces.report.requests > whole.report.requests && pieces.export() == whole.export());
}

/// Edge row 2.
#[test]
fn a_stale_row_count_does_not_size_the_sample() {
    let table = claiming(&simulated("sequence", 5_000_000, 0), 100_000, 0);
    let report = Analyzed::new(limited(&table, &Options::default().profile(Profile::Tidb), 256)).report;
    assert_eq!(report.rows, 5_000_000);
    assert!(report.sampled_rows.abs_diff(110_000) < 2000, "{}", report.sampled_rows);
}

/// Runs the command under a limit, checks its peak resident memory, and returns whether it succeeded
/// and its standard error.
fn measured(directory: &Workdir, line: &str, mebibytes: u64) -> (bool, String) {
    let mut command = std::process::Command::new("/usr/bin/time");
    command.args(["-f", "%M", env!("CARGO_BIN_EXE_tistat-under-test")]).args(line.split(' '));
    command.args(["--memory-limit", &format!("{mebibytes}MiB"), "--threads", "8", "--store", "tistat.db"]);
    let output = command.current_dir(directory.path("")).output().expect("install GNU time");
    let error = String::from_utf8(output.stderr).unwrap();
    let peak = error.lines().last().unwrap().parse::<f64>().unwrap() / 1024.0;
    println!("{line}: {peak:.0} of {mebibytes} MiB");
    assert!(peak <= 1.25 * mebibytes as f64, "{line}: {peak} MiB");
    (output.status.success(), error)
}

fn fits(directory: &Workdir, line: &str, mebibytes: u64) -> String {
    let (is_success, error) = measured(directory, line, mebibytes);
    assert!(is_success, "{line}: {error}");
    error
}

fn text(column: u64, row: u64) -> String {
    format!("{:016x}", sketches::hash64(&(column << 32 | row).to_le_bytes())).repeat(4)
}

/// Edge row 1, with a tenth of its rows: still more than fit, and 200 MB to write.
#[test]
#[ignore = "needs GNU time"]
fn wide_tables_keep_the_limit() {
    let (directory, columns, rows) = (Workdir::new(), 160, 20_000);
    let mut csv = std::io::BufWriter::new(std::fs::File::create(directory.path("t.csv")).unwrap());
    writeln!(csv, "{}", (0..columns).map(|column| format!("c{column}")).collect::<Vec<_>>().join(","))
        .unwrap();
    let batch = |batch: u64| {
        let values =
            |column| StringArray::from_iter_values((0..1000).map(|row| text(column, batch * 1000 + row)));
        let arrays: Vec<StringArray> = (0..columns).map(values).collect();
        for row in 0..1000 {
            writeln!(csv, "{}", arrays.iter().map(|array| array.value(row)).collect::<Vec<_>>().join(","))
                .unwrap();
        }
        let named = |(column, array)| (format!("c{column}"), Arc::new(array) as ArrayRef);
        RecordBatch::try_from_iter((0..).zip(arrays).map(named)).unwrap()
    };
    write_parquet(&directory.path("t.parquet"), (0..rows / 1000).map(batch), false);
    csv.flush().unwrap();

    for line in ["analyze t.csv", "analyze t.parquet", "simulate --rows 50K --data 160*unique:string"] {
        assert!(fits(&directory, line, 256).contains("shrinks"));
    }
    let (is_success, error) = measured(&directory, "analyze t.parquet", 32);
    assert!(!is_success && error.contains("memory limit of 32 MiB"), "{error}");
    assert_eq!(directory.json(&["show", "t"])["rows"], rows);
}

#[test]
#[ignore = "needs GNU time"]
fn every_kind_of_analyze_fits_the_size_that_its_refusal_names() {
    // The tables are large enough that the larger code of a debug build does not matter.
    let directory = Workdir::new();
    let line = |row: u64| {
        let number = |column: u64| sketches::hash64(&(row << 32 | column).to_le_bytes()) % 1_000_000;
        (0..400).map(|column| number(column).to_string()).collect::<Vec<_>>().join(",") + "\n"
    };
    directory.write("t.csv", (0..1500).map(line).collect::<String>());
    let digits = |row: u64| {
        (0..100).map(|column| ((row + column) % 9).to_string()).collect::<Vec<_>>().join(",") + "\n"
    };
    directory.write("digits.csv", (0..30_000).map(digits).collect::<String>());
    for partition in 0..1500 {
        std::fs::create_dir_all(directory.path(&format!("parts/p={partition}"))).unwrap();
        directory.write(&format!("parts/p={partition}/t.csv"), "1,2\n3,4\n");
    }
    for input in [
        "t.csv --profile tidb",
        "t.csv --stats-version 1",
        "digits.csv --stats-version 1",
        "parts --stats-version 1",
    ] {
        let line = format!("analyze {input} --no-header");
        let refusal =
            directory.fails(1, &line.split(' ').chain(["--memory-limit", "20MiB"]).collect::<Vec<_>>());
        let named: Option<u64> =
            refusal.split_once("needs about ").and_then(|(_, rest)| rest.split(' ').next()?.parse().ok());
        // A higher limit allows more threads or a larger sample, and must hold too.
        for factor in [1, 2] {
            fits(&directory, &line, factor * named.unwrap_or_else(|| panic!("{refusal}")));
        }
    }
}

/// Edge row 3.
#[test]
#[ignore = "needs GNU time"]
fn many_partitions_keep_the_limit() {
    let directory = Workdir::new();
    for (partitions, global) in [(64, "merge"), (1024, "merge"), (8192, "merge"), (8192, "sample")] {
        let line = format!("simulate --rows 1M --data id=unique --partitions {partitions} --global {global}");
        fits(&directory, &line, 256);
        assert_eq!(directory.json(&["show", "simulated"])["rows"], 1_000_000);
    }
    directory.write("ids.csv", (1..=1_000_000).map(|id| format!("{id}\n")).collect::<String>());
    directory.write("ids.sql", "CREATE TABLE ids (id BIGINT) PARTITION BY HASH (id) PARTITIONS 8192");
    fits(&directory, "analyze ids.csv --schema ids.sql", 160);
}

#[test]
#[ignore = "needs GNU time"]
fn rows_far_larger_than_foreseen_end_in_an_error_that_names_the_limit() {
    let directory = Workdir::new();
    let line = |row: u64| {
        if (90_000..94_000).contains(&row) { text(0, row).repeat(400) + "\n" } else { "short\n".into() }
    };
    directory.write("t.csv", "a\n".to_owned() + &(0..200_000).map(line).collect::<String>());
    let (is_success, error) = measured(&directory, "analyze t.csv --samples 200K", 128);
    assert!(!is_success && error.contains("the memory limit of 128 MiB was exceeded"), "{error}");
    assert_eq!(directory.json(&["show"]), serde_json::json!([]));
}
