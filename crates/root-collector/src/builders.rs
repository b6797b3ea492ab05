//! The threads that sort samples and build statistics.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use cpu_time::ThreadTime;
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};
use sketches::Summary;
use stats_builder::{BuildOptions, Item, Layout, TableStats, build_item, order_rows, row_order};
use tokio::sync::oneshot;

use crate::{Cancel, RootError, RootOptions};

/// A sample with fewer values is built in a few milliseconds. Waking other threads for it would cost more
/// than it saves, and they have other partitions to build.
const SHARED_VALUES: usize = 200_000;

/// A thread pool that builds the columns and indexes of a summary side by side.
#[derive(Debug)]
pub struct Builders {
    threads: usize,
    /// Started at the first use. Many roots never build, and the system puts new threads on idle cores more
    /// readily than ones that it wakes.
    pool: OnceLock<Result<ThreadPool, ThreadPoolBuildError>>,
    cancel: Cancel,
    /// Whether `run` does its work on the caller's thread. That is needed on virtual time, since the
    /// clock would jump ahead while a task waits for another thread.
    blocks: bool,
    busy_nanos: AtomicU64,
}

impl Builders {
    /// Prepares the threads.
    pub fn new(options: &RootOptions) -> Result<Self, RootError> {
        Ok(Self {
            threads: options.threads.max(1),
            pool: OnceLock::new(),
            cancel: options.cancel.clone(),
            blocks: options.virtual_time,
            busy_nanos: AtomicU64::new(0),
        })
    }

    /// Builds the statistics of a partition's summary or of a table's. Puts its sample in row order.
    pub fn build(
        &self,
        summary: &mut Summary,
        layout: &Layout,
        options: &BuildOptions,
    ) -> Result<TableStats, RootError> {
        let mut stats = TableStats::new(layout.schema(), summary.rows);
        stats.sampled_rows = summary.sample.len() as u64;
        let pool = self.pool()?;
        let is_on_builder = pool.current_thread_index().is_some();
        if is_on_builder && summary.sample.len() * layout.items().len() < SHARED_VALUES {
            self.cancel.check()?;
            return self.timed(|| {
                order_rows(&mut summary.sample, layout)?;
                for &item in layout.items() {
                    stats.set(item, build_item(summary, layout, item, options)?);
                }
                Ok(stats)
            });
        }
        let order = self.timed(|| row_order(&summary.sample, layout))?;
        summary.sample.select_with(&order, |columns, select| {
            pool.install(|| columns.par_iter_mut().for_each(|column| self.timed(|| select(column))));
        });
        // The largest items go first, so that no thread starts on one when the others are nearly done.
        let width = |item: &Item| Some(summary.sample.columns().get(layout.slot(*item)?)?.data().len());
        let mut items = layout.items().to_vec();
        items.sort_by_key(|item| std::cmp::Reverse(width(item).unwrap_or(usize::MAX)));
        let built = self.map(&items, |&item| build_item(summary, layout, item, options))?;
        for (&item, built) in items.iter().zip(built) {
            stats.set(item, built?);
        }
        Ok(stats)
    }

    /// Runs `work` on each input, in parallel, and returns the results in order.
    pub fn map<I: Sync, T: Send>(
        &self,
        inputs: &[I],
        work: impl Fn(&I) -> T + Sync,
    ) -> Result<Vec<T>, RootError> {
        let run = |input| self.cancel.check().map(|()| self.timed(|| work(input)));
        self.pool()?.install(|| inputs.par_iter().with_max_len(1).map(run).collect())
    }

    /// The number of threads.
    pub fn threads(&self) -> usize {
        self.threads
    }

    /// The CPU time that the threads have worked, added up.
    pub fn busy_time(&self) -> Duration {
        Duration::from_nanos(self.busy_nanos.load(Ordering::Relaxed))
    }

    /// Runs `work` on a builder thread, without blocking the caller's unless time is virtual.
    pub(crate) async fn run<T: Send + 'static>(
        self: Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, RootError> + Send + 'static,
    ) -> Result<T, RootError> {
        if self.blocks {
            return work(&self);
        }
        let (done, result) = oneshot::channel();
        let builders = Arc::clone(&self);
        self.pool()?.spawn_fifo(move || drop(done.send(work(&builders))));
        result.await.map_err(|error| RootError::Threads(error.to_string()))?
    }

    fn pool(&self) -> Result<&ThreadPool, RootError> {
        let start =
            || ThreadPoolBuilder::new().num_threads(self.threads).thread_name(|_| "builder".into()).build();
        self.pool.get_or_init(start).as_ref().map_err(|error| RootError::Threads(error.to_string()))
    }

    fn timed<T>(&self, work: impl FnOnce() -> T) -> T {
        let started = ThreadTime::now();
        let result = work();
        self.busy_nanos.fetch_add(started.elapsed().as_nanos() as u64, Ordering::Relaxed);
        result
    }
}
