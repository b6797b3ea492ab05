//! What to collect, and how to go about it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use sketches::cutoff_for_rate;
use stats_builder::StatsVersion;

use crate::{RetryPolicy, RootError};

/// The rows that TiDB's automatic sample rate aims at.
const AUTO_RATE_ROWS: usize = 110_000;

/// Which rows of each partition, and of the whole table, are sampled.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Sampling {
    /// A reservoir of this many rows.
    Reservoir(usize),
    /// Each row with this probability.
    Rate(f64),
    /// Each row with probability min(1, 110,000 / rows). Unlike TiDB, this uses the true row count.
    AutoRate,
}

impl Sampling {
    /// The size aimed at, if there is one.
    pub(crate) fn target(self) -> Option<usize> {
        match self {
            Self::Reservoir(size) => Some(size),
            Self::Rate(_) => None,
            Self::AutoRate => Some(AUTO_RATE_ROWS),
        }
    }

    /// The most rows that need to be held. An automatic rate is run as a reservoir that is almost certainly
    /// large enough for its sample, so that a wrong row count cannot exhaust a worker's memory.
    pub(crate) fn limit(self) -> Option<usize> {
        if self == Self::AutoRate { Some(with_margin(AUTO_RATE_ROWS)) } else { self.target() }
    }

    /// The weight cut-off for a table of `rows`. For a reservoir it is low enough that the reservoir
    /// almost certainly fills.
    pub(crate) fn cutoff(self, rows: u64) -> u64 {
        cutoff_for_rate(match self {
            Self::Reservoir(size) => with_margin(size) as f64 / rows as f64,
            Self::Rate(rate) => rate,
            Self::AutoRate => AUTO_RATE_ROWS as f64 / rows as f64,
        })
    }
}

/// `rows` plus six standard deviations of a binomial count with that mean. Such a count exceeds it with
/// a chance of about 10^-9.
fn with_margin(rows: usize) -> usize {
    rows.saturating_add(6 * rows.isqrt() + 32)
}

/// What to collect. Together with the rows, this decides every byte of the result.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CollectOptions {
    /// The row sample.
    pub sampling: Sampling,
    /// The most hashes in an FM sketch.
    pub sketch_size: usize,
    /// Whether to ask for the compact reply, which has counts and extremes, or for TiKV's fields only.
    pub compact: bool,
    /// Seeds the row weights.
    pub seed: u64,
    /// Per slot, the share of rows that feed it. Empty means all rows. Needs `compact`.
    pub ndv_rates: Vec<f64>,
    /// The columns whose frequent values are counted too, up to `sketch_size` of each. Needs `compact`.
    ///
    /// The bounds on their counts are the one part of a summary that region boundaries can change.
    pub frequent: Vec<FrequentColumn>,
    /// Which statistics [`Root::analyze`](crate::Root::analyze) makes. Version 1 counts every row, and
    /// has no sample rate: given one, it samples [`VERSION1_SAMPLES`](Self::VERSION1_SAMPLES) values.
    pub version: StatsVersion,
}

impl CollectOptions {
    /// The size of TiDB's reservoir for each column in version 1.
    pub const VERSION1_SAMPLES: usize = 10_000;
}

/// A column whose frequent values are wanted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FrequentColumn {
    pub(crate) offset: usize,
    pub(crate) only_hashes: Vec<u64>,
}

impl FrequentColumn {
    /// The column at this offset of the schema.
    pub fn new(offset: usize) -> Self {
        Self { offset, only_hashes: Vec::new() }
    }

    /// Counts only the values with these keys. The counts are exact if the keys fit the counter's
    /// capacity. If there are no keys, all values are counted.
    #[must_use]
    pub fn only<'a>(mut self, keys: impl IntoIterator<Item = &'a [u8]>) -> Self {
        self.only_hashes = keys.into_iter().map(sketches::hash64).collect();
        self
    }
}

impl Default for CollectOptions {
    /// 100,000 rows keep range errors under 0.5% of the table; 65,536 hashes keep NDV errors under 1%.
    fn default() -> Self {
        Self {
            sampling: Sampling::Reservoir(100_000),
            sketch_size: 1 << 16,
            compact: true,
            seed: 0,
            ndv_rates: Vec::new(),
            frequent: Vec::new(),
            version: StatsVersion::default(),
        }
    }
}

/// How a root works. None of this changes the result.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RootOptions {
    /// The threads that merge and build.
    pub threads: usize,
    /// The most requests in flight.
    pub concurrency: usize,
    /// Whether requests tell workers which rows and hashes cannot survive the merge.
    pub pushdown: bool,
    /// Whether a store's small regions are asked in one request.
    pub batching: bool,
    /// When to ask again, and when to give up.
    pub retry: RetryPolicy,
    /// Whether to run on the caller's thread, by a clock that jumps ahead whenever all tasks wait.
    /// Runs then repeat exactly. The transport must use no thread of its own, and wait through
    /// [`transport::clock`].
    pub virtual_time: bool,
    /// Whether the workers' errors say where they arose, as by file and line. If not, the root adds the keys.
    pub workers_name_places: bool,
    /// Stops the work.
    pub cancel: Cancel,
}

impl Default for RootOptions {
    fn default() -> Self {
        let threads = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            threads,
            concurrency: 2 * threads,
            pushdown: true,
            batching: true,
            retry: RetryPolicy::default(),
            virtual_time: false,
            workers_name_places: false,
            cancel: Cancel::default(),
        }
    }
}

/// A switch that stops an analyze from another thread. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// Asks the work to stop.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Fails once the work has been asked to stop.
    pub fn check(&self) -> Result<(), RootError> {
        if self.0.load(Ordering::Relaxed) { Err(RootError::Cancelled) } else { Ok(()) }
    }
}
