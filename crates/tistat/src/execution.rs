//! How an analyze runs: threads, stores and regions. None of it changes the statistics.

use std::sync::Arc;
use std::time::Duration;

use root_collector::{Cancel, RootOptions};
use sources::setters;
use stats_store::Store;
use transport::{ClusterOptions, FaultLog, Faults, Latency};

use crate::Error;
use crate::harness::Worker;
use crate::options::within;

/// Far more than any machine that this runs on can use.
const MAX_THREADS: usize = 4096;
const MAX_REGIONS: usize = 10_000_000;
/// TiKV splits a region at this many keys.
const MAX_REGION_ROWS: u64 = 2_560_000;
/// Below this, a region's reply costs more than its scan.
const MIN_REGION_ROWS: u64 = 100_000;
/// With this many regions for each thread, threads are idle only briefly while the last region is scanned.
const REGIONS_PER_THREAD: u64 = 16;
/// Enough requests for most kinds of fault to strike at their usual rate.
const REGIONS_UNDER_FAULTS: usize = 100;

/// How far an analyze has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The rows scanned so far. Retries and pilot scans can take it past `expected_rows`.
    pub rows: u64,
    /// The rows that the source expects to have.
    pub expected_rows: u64,
}

pub(crate) type ProgressHook = Arc<dyn Fn(Progress) + Send + Sync>;

/// The shape of the in-process cluster that an analyze runs on.
#[derive(Clone, Default)]
pub struct Execution {
    pub(crate) threads: Option<usize>,
    pub(crate) stores: Option<usize>,
    pub(crate) regions: Option<usize>,
    pub(crate) region_rows: Option<u64>,
    pub(crate) concurrency: Option<usize>,
    pub(crate) latency: Option<Duration>,
    pub(crate) slow_stores: Option<(u64, f64)>,
    pub(crate) pushdown: Option<bool>,
    pub(crate) batching: Option<bool>,
    pub(crate) memory_limit: Option<u64>,
    pub(crate) cancel: Option<Cancel>,
    pub(crate) progress: Option<ProgressHook>,
    pub(crate) timeout: Option<Duration>,
    pub(crate) max_tries: Option<u32>,
    pub(crate) faults: Option<Faults>,
    /// Where the faults are counted, if they must be known even when the analyze fails.
    pub(crate) fault_log: Option<FaultLog>,
    pub(crate) suppress_duplicates: Option<bool>,
    pub(crate) worker: Option<Arc<dyn Worker>>,
    /// Whether the stores are plain even without faults that say so.
    pub(crate) plain: bool,
}

impl Execution {
    setters! {
        /// The threads that scan, shared out among the stores, and as many that merge and build.
        /// The default is one per core.
        threads: usize,
        /// The number of stores. Each has at least one thread.
        stores: usize,
        /// The number of regions in the table. Each partition has at least one.
        regions: usize,
        /// The rows in a region, if `regions` is not given. The default keeps all threads busy.
        region_rows: u64,
        /// The most requests in flight.
        concurrency: usize,
        /// The mean delay of a request.
        latency: Duration,
        /// Whether requests tell workers what cannot survive the merge. On by default.
        pushdown: bool,
        /// Whether a store's small regions are asked in one request. On by default, except in a table of
        /// many columns and few rows.
        batching: bool,
        /// The most bytes that the analyze may hold. It first uses fewer threads. If that is not enough, the
        /// sample shrinks and the report has a warning. If that is not enough either, the analyze is refused
        /// with [`Error::Memory`].
        memory_limit: u64,
        /// A switch that stops the analyze and leaves the store as it was.
        cancel: Cancel,
        /// How long the root waits for a reply before it asks again. It takes the first reply to come.
        /// By default it waits for good or, under faults, for a virtual minute.
        timeout: Duration,
        /// How often a key is asked for before the analyze fails. The default is 32.
        max_tries: u32,
        /// Injects these faults. Workers then run on the caller's thread, and time is virtual.
        faults: Faults,
        /// Whether the root drops replies for keys that it has counted. Turning that off makes the
        /// statistics wrong under faults, which shows whether a test would notice.
        suppress_duplicates: bool,
    }

    /// Has the stores run `worker` instead of ours.
    #[must_use]
    pub fn worker(mut self, worker: impl Worker + 'static) -> Self {
        self.worker = Some(Arc::new(worker));
        self
    }

    /// Multiplies the latency of the first `stores` stores by `factor`.
    #[must_use]
    pub fn slow_stores(mut self, stores: u64, factor: f64) -> Self {
        self.slow_stores = Some((stores, factor));
        self
    }

    /// Calls `hook` from the scanning threads, after each batch of rows.
    #[must_use]
    pub fn on_progress(mut self, hook: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        self.progress = Some(Arc::new(hook));
        self
    }

    /// `store`, with waits that end when the work is cancelled.
    pub(crate) fn interrupting(&self, store: &Store) -> Store {
        match self.cancel.clone() {
            Some(cancel) => store.clone().interrupted_by(move || cancel.check().is_err()),
            None => store.clone(),
        }
    }

    pub(crate) fn root_options(&self) -> Result<RootOptions, Error> {
        let mut options = RootOptions::default();
        if self.faults.is_some() {
            // Default to one thread, so that a seed gives the same run on a machine with any number of cores.
            (options.virtual_time, options.threads) = (true, 1);
        }
        options.retry.timeout = self.timeout;
        options.retry.max_tries = self.max_tries.unwrap_or(options.retry.max_tries);
        options.retry.suppress_duplicates = self.suppress_duplicates.unwrap_or(true);
        options.workers_name_places = self.worker.is_none();
        options.threads = within("threads", self.threads.unwrap_or(options.threads), 1, MAX_THREADS)?;
        let cluster = self.cluster_options(options.threads, 0)?;
        // A few waiting requests keep the threads busy while the root merges. More would carry stale cut-offs
        // and masks, and make each batch smaller. With latency, most requests are on their way.
        let threads = cluster.stores * cluster.threads_per_store;
        let has_latency = self.latency.is_some_and(|latency| !latency.is_zero());
        let waiting =
            if has_latency { 7 * threads } else { cluster.stores * cluster.threads_per_store.div_ceil(2) };
        let concurrency = self.concurrency.unwrap_or(threads + waiting);
        options.concurrency = within("concurrency", concurrency, 1, MAX_REGIONS)?;
        options.pushdown = self.pushdown.unwrap_or(options.pushdown);
        options.batching = self.batching.unwrap_or(options.batching);
        options.cancel = self.cancel.clone().unwrap_or_default();
        Ok(options)
    }

    pub(crate) fn has_plain_stores(&self) -> bool {
        self.plain || self.faults.as_ref().is_some_and(Faults::has_plain_stores)
    }

    pub(crate) fn cluster_options(&self, threads: usize, seed: u64) -> Result<ClusterOptions, Error> {
        let mut options = ClusterOptions::default();
        options.stores = within("stores", self.stores.unwrap_or(1), 1, MAX_THREADS)?;
        options.plain = self.has_plain_stores();
        options.threads_per_store = threads.div_ceil(options.stores);
        let (slow_stores, factor) = self.slow_stores.unwrap_or((0, 1.0));
        options.latency =
            Latency::new(self.latency.unwrap_or_default(), seed).with_slow_stores(slow_stores, factor);
        Ok(options)
    }

    /// How many regions each of the partitions with these row counts gets.
    pub(crate) fn regions_per_partition(&self, rows: &[u64], threads: usize) -> Result<Vec<u64>, Error> {
        let total: u64 = rows.iter().sum();
        let under_faults =
            (self.faults.is_some() && self.region_rows.is_none()).then_some(REGIONS_UNDER_FAULTS);
        if let Some(regions) = self.regions.or(under_faults) {
            // Each partition gets one region, and the rest are shared out in proportion to rows.
            let spare = within("regions", regions, 1, MAX_REGIONS)?.saturating_sub(rows.len()) as u128;
            let share = |rows: u64| (spare * u128::from(rows) / u128::from(total.max(1))) as u64;
            let with_share = |before: &mut u64, &rows: &u64| {
                *before += rows;
                Some(1 + share(*before) - share(*before - rows))
            };
            return Ok(rows.iter().scan(0, with_share).collect());
        }
        let busy =
            total.div_ceil(threads as u64 * REGIONS_PER_THREAD).clamp(MIN_REGION_ROWS, MAX_REGION_ROWS);
        let region_rows = self.region_rows.unwrap_or(busy);
        if region_rows == 0 || total / region_rows > MAX_REGIONS as u64 {
            return Err(Error::Usage(format!(
                "option `region_rows` = {region_rows} would make over {MAX_REGIONS} regions"
            )));
        }
        Ok(rows.iter().map(|rows| rows.div_ceil(region_rows).max(1)).collect())
    }
}

impl std::fmt::Debug for Execution {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { threads, stores, regions, .. } = self;
        formatter
            .debug_struct("Execution")
            .field("threads", threads)
            .field("stores", stores)
            .field("regions", regions)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn regions_are_shared_out_by_size() {
        let split = |execution: Execution| execution.regions_per_partition(&[900, 0, 100], 2).unwrap();
        assert_eq!(split(Execution::default().regions(13)), [10, 1, 2]);
        assert_eq!(split(Execution::default().regions(1)), [1, 1, 1]);
        assert_eq!(split(Execution::default().region_rows(400)), [3, 1, 1]);
    }
}
