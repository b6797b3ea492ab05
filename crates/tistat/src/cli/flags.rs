//! The flags that several commands share, and the spellings of counts and durations.

use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::{Cancel, Execution, GlobalMethod, NdvMode, Options, Profile};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Statistics")]
pub(super) struct StatisticsFlags {
    /// A preset of the options below [default: default]
    #[arg(long, value_parser = choice::<Profile>(&["default", "tidb"]))]
    profile: Option<Profile>,
    /// Sample this many rows [default: 100K; tidb: a rate that gives about 110K]
    #[arg(long, value_name = "N", value_parser = size, conflicts_with = "sample_rate")]
    samples: Option<usize>,
    /// Sample each row with this probability
    #[arg(long, value_name = "R")]
    sample_rate: Option<f64>,
    /// The most buckets in a histogram [default: 256]
    #[arg(long, value_name = "N", value_parser = size)]
    buckets: Option<usize>,
    /// The most values in a TopN list [default: 100]
    #[arg(long, value_name = "N", value_parser = size)]
    topn: Option<usize>,
    /// The most hashes in an NDV sketch [default: 65536; tidb: 10000]
    #[arg(long, value_name = "N", value_parser = size)]
    sketch_size: Option<usize>,
    /// How a partitioned table gets its global statistics [default: sample; tidb: merge]
    #[arg(long, value_parser = choice::<GlobalMethod>(&["sample", "merge"]))]
    global: Option<GlobalMethod>,
    /// Which rows are counted for NDV: all, a share that falls with the table's size, or a share per column [default: full]
    #[arg(long, value_parser = choice::<NdvMode>(&["full", "progressive", "adaptive"]))]
    ndv: Option<NdvMode>,
    /// The progressive schedule: past so many rows, this rate [default: 500K:0.5,1M:0.25,5M:0.1,10M:0.05,50M:0.02,100M:0.01]
    #[arg(long, value_name = "ROWS:RATE,...")]
    ndv_schedule: Option<String>,
    /// Count tables of up to this many rows in full [default: 500K]
    #[arg(long, value_name = "N", value_parser = count)]
    ndv_threshold: Option<u64>,
    /// The least rate of the schedule
    #[arg(long, value_name = "R")]
    ndv_min_rate: Option<f64>,
    /// TiDB's statistics version; 1 samples 10K values per column, with Count-Min sketches and a TopN of 20 [default: 2]
    #[arg(long, value_name = "1|2")]
    stats_version: Option<u8>,
    /// Seeds the choice of sampled rows, and simulated data [default: 0]
    #[arg(long, value_name = "N")]
    pub(super) seed: Option<u64>,
    /// Do not keep sampled rows in the store
    #[arg(long)]
    no_keep_sample: bool,
    /// Analyze only these columns, and the indexes that consist of them
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    columns: Option<Vec<String>>,
    /// Analyze only the columns that recorded queries use, and the indexes that consist of them
    #[arg(long, conflicts_with = "columns")]
    used_columns: bool,
    /// Also analyze an index on these columns, such as `a,b(3)`; may be repeated
    #[arg(long, value_name = "A,B")]
    index: Vec<String>,
    /// Analyze the indexes and no column
    #[arg(long)]
    index_only: bool,
}

impl StatisticsFlags {
    pub(super) fn options(&self) -> Options {
        Options {
            profile: self.profile,
            samples: self.samples,
            sample_rate: self.sample_rate,
            buckets: self.buckets,
            top_n: self.topn,
            sketch_size: self.sketch_size,
            global: self.global,
            ndv: self.ndv,
            ndv_schedule: self.ndv_schedule.clone(),
            ndv_threshold: self.ndv_threshold,
            ndv_min_rate: self.ndv_min_rate,
            stats_version: self.stats_version,
            seed: self.seed,
            keep_sample: self.no_keep_sample.then_some(false),
            columns: self.columns.clone(),
            used_columns: self.used_columns.then_some(true),
            indexes: (!self.index.is_empty()).then(|| self.index.clone()),
            index_only: self.index_only.then_some(true),
            named_indexes: Vec::new(),
        }
    }
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Execution (never changes the statistics)")]
pub(super) struct ExecutionFlags {
    /// The threads that scan [default: one per core]
    #[arg(long, value_name = "N", value_parser = size)]
    threads: Option<usize>,
    /// The number of regions in the table
    #[arg(long, value_name = "N", value_parser = size, conflicts_with = "region_rows")]
    regions: Option<usize>,
    /// The rows in a region [default: enough regions to keep all threads busy]
    #[arg(long, value_name = "N", value_parser = count)]
    region_rows: Option<u64>,
    /// The most requests in flight [default: three for every two threads]
    #[arg(long, value_name = "N", value_parser = size)]
    concurrency: Option<usize>,
    /// Do not tell workers which rows and hashes cannot survive the merge
    #[arg(long)]
    no_pushdown: bool,
    /// Ask each region in a request of its own
    #[arg(long)]
    no_batching: bool,
    /// Stay within this much memory, such as 256MiB: by fewer threads, then by a smaller sample, else refuse
    #[arg(long, value_name = "SIZE", value_parser = super::memory::limit, help_heading = "Memory")]
    pub(super) memory_limit: Option<u64>,
}

impl ExecutionFlags {
    pub(super) fn execution(&self, cancel: &Cancel) -> Execution {
        let Self { threads, regions, region_rows, concurrency, memory_limit, .. } = *self;
        memory_limit.into_iter().for_each(super::memory::watch);
        let execution =
            Execution { threads, regions, region_rows, concurrency, memory_limit, ..Execution::default() };
        let execution = if self.no_batching { execution.batching(false) } else { execution };
        execution.pushdown(!self.no_pushdown).cancel(cancel.clone())
    }
}

/// One of `names`, which are those that `T` has in JSON.
pub(super) fn choice<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: serde::de::DeserializeOwned + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| serde_json::from_value(name.into()))
}

/// A whole number such as `250000`, `100K`, `1.5M` or `1B`.
pub(super) fn count(text: &str) -> Result<u64, String> {
    sketches::ndv::parse_count(text)
        .ok_or_else(|| "expected a whole number such as 5000, 100K or 1.5M".into())
}

pub(super) fn size(text: &str) -> Result<usize, String> {
    count(text)?.try_into().map_err(|_| "the number is too large".into())
}

/// A time such as `500us`, `2ms` or `1.5s`.
pub(super) fn duration(text: &str) -> Result<Duration, String> {
    let in_unit = |(unit, seconds): (&str, f64)| {
        Duration::try_from_secs_f64(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * seconds).ok()
    };
    let parsed = [("us", 1e-6), ("ms", 1e-3), ("s", 1.0)].into_iter().find_map(in_unit);
    parsed
        .or((text == "0").then_some(Duration::ZERO))
        .ok_or_else(|| "expected a time such as 500us, 2ms or 1.5s".into())
}
