//! The fan-out benchmark: every combination of the given settings, each run in a process of its own
//! so that its peak memory is its own.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;

use benches::Result;
use cpu_time::ProcessTime;
use serde::{Deserialize, Serialize};
use tistat::harness::Serve;
use tistat::{Analysis, Execution, Report, Source};

use crate::plot::{self, Panel};
use crate::support::{self, MIB, ScratchStore, count, median_by, print_heading, print_row};

#[derive(Debug, clap::Args)]
#[command(after_help = "Options that take lists are swept. The longest list is the x axis of the plots.

Examples:
  measure fan-out --rows 100M --regions 1,100,10000 --pushdown true,false --svg regions.svg
  measure fan-out --regions 1000 --stores 5 --latency-ms 20 --concurrency 1,4,16,64 --slow-stores 0,1
  measure fan-out --regions 10,100,1000 --transport channels,grpc,plain")]
pub(crate) struct Arguments {
    /// The table, as for `tistat simulate --data`
    #[arg(long, default_value = "ints")]
    data: String,
    #[arg(long, value_parser = count, value_delimiter = ',', default_value = "10M")]
    rows: Vec<u64>,
    /// 0 for enough to keep the threads busy
    #[arg(long, value_parser = count, value_delimiter = ',', default_value = "0")]
    regions: Vec<u64>,
    /// 0 for an unpartitioned table
    #[arg(long, value_parser = count, value_delimiter = ',', default_value = "0")]
    partitions: Vec<u64>,
    #[arg(long, value_parser = count, value_delimiter = ',', default_value = "3")]
    stores: Vec<u64>,
    /// The threads that scan, at least one to a store; 0 for one per core
    #[arg(long, value_parser = count, value_delimiter = ',', default_value = "0")]
    threads: Vec<u64>,
    /// The most requests in flight; 0 for the default
    #[arg(long, value_parser = count, value_delimiter = ',', default_value = "0")]
    concurrency: Vec<u64>,
    /// The mean delay of a request
    #[arg(long, value_parser = count, value_delimiter = ',', default_value = "0")]
    latency_ms: Vec<u64>,
    /// How many stores have `--slow-factor` times that delay
    #[arg(long, value_parser = count, value_delimiter = ',', default_value = "0")]
    slow_stores: Vec<u64>,
    #[arg(long, default_value_t = 10.0)]
    slow_factor: f64,
    /// Whether requests tell workers what cannot survive the merge
    #[arg(long, value_delimiter = ',', default_value = "true")]
    pushdown: Vec<bool>,
    /// Whether a store's small regions are asked in one request
    #[arg(long, value_delimiter = ',', default_value = "true")]
    batching: Vec<bool>,
    /// How requests reach the stores
    #[arg(long, value_enum, value_delimiter = ',', default_value = "channels")]
    transport: Vec<Transport>,
    /// Reports the run with the median time out of this many
    #[arg(long, default_value_t = 1)]
    runs: usize,
    /// Also write the results as JSON
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Also plot them
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Transport {
    /// In-process channels
    Channels,
    /// gRPC on loopback, to a server in the same process
    Grpc,
    /// gRPC, to stores that answer as TiKV does
    Plain,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Point {
    data: String,
    rows: u64,
    regions: u64,
    partitions: u64,
    stores: u64,
    threads: u64,
    concurrency: u64,
    latency_ms: u64,
    slow_stores: u64,
    slow_factor: f64,
    pushdown: u64,
    batching: u64,
    /// A [`Transport`], by its position.
    transport: u64,
}

#[derive(Debug, Serialize, Deserialize)]
struct Measurement {
    point: Point,
    report: Report,
    /// The part of `report.seconds.scan` that went into making up the rows.
    generation_seconds: f64,
    /// All CPU time outside the workers. Over gRPC that includes both ends of the connections.
    root_cpu_seconds: f64,
    /// `None` on systems other than Linux.
    peak_memory_bytes: Option<u64>,
    store_bytes: u64,
}

/// A setting, and the values that it is given.
struct Axis {
    name: &'static str,
    values: Vec<u64>,
    field: fn(&mut Point) -> &mut u64,
}

impl Axis {
    fn value(&self, point: &Point) -> u64 {
        *(self.field)(&mut point.clone())
    }

    fn label(&self, point: &Point) -> String {
        match (self.name, self.value(point)) {
            ("pushdown" | "batching", value) => (if value == 0 { "off" } else { "on" }).into(),
            ("transport", value) => ["channels", "grpc", "plain"][value as usize].into(),
            (_, value) => value.to_string(),
        }
    }
}

impl Arguments {
    /// The longest first.
    fn axes(&self) -> Vec<Axis> {
        let axis = |name, values: &[u64], field| Axis { name, values: values.to_vec(), field };
        let numbers = |switches: &[bool]| switches.iter().map(|&is_on| is_on.into()).collect::<Vec<_>>();
        let transports: Vec<u64> = self.transport.iter().map(|&transport| transport as u64).collect();
        let mut axes = vec![
            axis("rows", &self.rows, |point| &mut point.rows),
            axis("regions", &self.regions, |point| &mut point.regions),
            axis("partitions", &self.partitions, |point| &mut point.partitions),
            axis("stores", &self.stores, |point| &mut point.stores),
            axis("threads", &self.threads, |point| &mut point.threads),
            axis("concurrency", &self.concurrency, |point| &mut point.concurrency),
            axis("latency ms", &self.latency_ms, |point| &mut point.latency_ms),
            axis("slow stores", &self.slow_stores, |point| &mut point.slow_stores),
            axis("pushdown", &numbers(&self.pushdown), |point| &mut point.pushdown),
            axis("batching", &numbers(&self.batching), |point| &mut point.batching),
            axis("transport", &transports, |point| &mut point.transport),
        ];
        axes.sort_by_key(|axis| std::cmp::Reverse(axis.values.len()));
        axes
    }
}

type Figure = (&'static str, usize, fn(&Measurement) -> f64);

/// The name, decimal places and value of each column of the table.
const FIGURES: [Figure; 13] = [
    ("wall s", 2, |run| run.report.seconds.total),
    ("generate s", 2, |run| run.generation_seconds),
    ("scan s", 2, |run| run.report.seconds.scan - run.generation_seconds),
    ("merge s", 2, |run| run.report.seconds.merge),
    ("build s", 2, |run| run.report.seconds.build),
    ("global s", 2, |run| run.report.seconds.global),
    ("store s", 2, |run| run.report.seconds.store),
    ("root CPU s", 2, |run| run.root_cpu_seconds),
    ("requests", 0, |run| run.report.requests as f64),
    ("rows received", 0, |run| run.report.sampled_rows_received as f64),
    ("wire MiB", 1, |run| (run.report.bytes_sent + run.report.bytes_received) as f64 / MIB),
    ("peak MiB", 0, |run| run.peak_memory_bytes.map_or(f64::NAN, |bytes| bytes as f64 / MIB)),
    ("store MiB", 0, |run| run.store_bytes as f64 / MIB),
];
const PLOTTED: [&str; 6] = ["wall s", "scan s", "root CPU s", "wire MiB", "rows received", "peak MiB"];

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let axes = arguments.axes();
    if arguments.slow_stores.iter().max() > arguments.stores.iter().max() {
        return Err("--slow-stores is more than --stores".into());
    }
    // A path that cannot be written should not cost a whole benchmark.
    for path in arguments.json.iter().chain(&arguments.svg) {
        let opened = std::fs::File::options().append(true).create(true).open(path);
        opened.map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    }
    let mut points =
        vec![Point { data: arguments.data.clone(), slow_factor: arguments.slow_factor, ..Point::default() }];
    for axis in axes.iter().rev() {
        let with = |mut point: Point, value| {
            *(axis.field)(&mut point) = value;
            point
        };
        points = points
            .iter()
            .flat_map(|point| axis.values.iter().map(|&value| with(point.clone(), value)))
            .collect();
    }
    let swept = &axes[..axes.iter().filter(|axis| axis.values.len() > 1).count().max(1)];

    print_heading(
        &swept.iter().map(|axis| axis.name).chain(FIGURES.map(|(name, ..)| name)).collect::<Vec<_>>(),
    );
    let mut results = Vec::new();
    for point in &points {
        let runs = (0..arguments.runs).map(|_| in_child(point)).collect::<Result<_>>()?;
        let run = median_by(runs, |run| run.report.seconds.total)?;
        let figures = FIGURES.map(|(_, places, figure)| format!("{:.places$}", figure(&run)));
        print_row(&swept.iter().map(|axis| axis.label(point)).chain(figures).collect::<Vec<_>>());
        results.push(run);
    }
    if let Some(path) = &arguments.json {
        std::fs::write(path, serde_json::to_string_pretty(&results)?)?;
    }
    if let Some(path) = &arguments.svg {
        std::fs::write(path, plots(swept, &results))?;
    }
    Ok(())
}

/// `results` holds one series after another, each with a run for every value of the first axis.
fn plots(swept: &[Axis], results: &[Measurement]) -> String {
    let series: Vec<&[Measurement]> = results.chunks(swept[0].values.len()).collect();
    let legend = series.iter().map(|runs| {
        let settings = swept[1..].iter().map(|axis| format!("{} {}", axis.name, axis.label(&runs[0].point)));
        settings.collect::<Vec<_>>().join(", ")
    });
    let ticks: Vec<String> = series[0].iter().map(|run| swept[0].label(&run.point)).collect();
    let panels = FIGURES.iter().filter(|(name, ..)| PLOTTED.contains(name)).map(|&(title, _, figure)| {
        Panel { title, series: series.iter().map(|runs| runs.iter().map(figure).collect()).collect() }
    });
    plot::svg(swept[0].name, &ticks, &legend.collect::<Vec<_>>(), &panels.collect::<Vec<_>>())
}

fn in_child(point: &Point) -> Result<Measurement> {
    let mut command = Command::new(std::env::current_exe()?);
    let output = command.args(["point", &serde_json::to_string(point)?]).stderr(Stdio::inherit()).output()?;
    if !output.status.success() {
        return Err(format!("the run for the next row ended with {}", output.status).into());
    }
    Ok(serde_json::from_slice(&output.stdout)?)
}

pub(crate) fn run_point(point: &str) -> Result<()> {
    let point: Point = serde_json::from_str(point)?;
    let table = support::table(&support::spec(&point.data, point.rows, point.partitions)?)?;
    let mut execution = Execution::default()
        .stores(point.stores as usize)
        .latency(Duration::from_millis(point.latency_ms))
        .slow_stores(point.slow_stores, point.slow_factor)
        .pushdown(point.pushdown != 0)
        .batching(point.batching != 0);
    let given = |value: u64| (value > 0).then_some(value as usize).into_iter();
    execution = given(point.regions).fold(execution, Execution::regions);
    execution = given(point.threads).fold(execution, Execution::threads);
    execution = given(point.concurrency).fold(execution, Execution::concurrency);

    let serve = Serve::of(table.clone())
        .execution(execution.clone())
        .plain(point.transport == Transport::Plain as u64);
    let server = (point.transport != Transport::Channels as u64).then(|| serve.start()).transpose()?;
    let analysis = match &server {
        Some(server) => Analysis::new(Source::new([server.url()])),
        None => Analysis::of(table.clone()),
    };

    // A server may have made up all rows already, to sort them.
    let (scratch, started, generated) = (ScratchStore::new()?, ProcessTime::now(), table.generation_time());
    let mut report = analysis.execution(execution).run(&scratch.store)?;
    report.seconds.scan += server.as_ref().map_or(0.0, |server| server.scan_time().as_secs_f64());
    let measurement = Measurement {
        point,
        generation_seconds: (table.generation_time() - generated).as_secs_f64(),
        root_cpu_seconds: started.elapsed().as_secs_f64() - report.seconds.scan,
        peak_memory_bytes: peak_memory(),
        store_bytes: scratch.bytes()?,
        report,
    };
    println!("{}", serde_json::to_string(&measurement)?);
    Ok(())
}

fn peak_memory() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"))?;
    Some(kibibytes.trim().parse::<u64>().ok()? << 10)
}
