//! Runs the partitions of a table: concurrently, yet handed over in order.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use datum::key::to_hex;
use datum::{TableIds, TableSchema};
use sketches::Summary;
use stats_builder::{BuildOptions, Layout, StatsVersion, TableStats};
use stats_proto::coprocessor::KeyRange;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use transport::{Transport, clock};

use crate::runtime::Runtime;
use crate::scan::catalog::Catalog;
use crate::scan::fan_out::{Shared, Turn};
use crate::scan::partition;
use crate::scan::version1::Scans;
use crate::{Builders, CollectOptions, Metrics, PoolMasks, RootError, RootOptions};

/// How often a waiting root looks at its cancel switch.
const CANCEL_POLL: Duration = Duration::from_millis(50);
/// On virtual time, a root that sends nothing for this long never will.
const STALL: Duration = Duration::from_secs(365 * 24 * 3600);
/// A transport that waits on tokio's timers instead of the virtual clock then gets this long to answer.
const REAL_STALL: Duration = Duration::from_secs(2);

/// A table or partition to analyze.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    id: i64,
    name: Option<String>,
    rows: Option<u64>,
    ids: Option<Arc<TableIds>>,
}

impl Target {
    /// The table or partition with this physical id. A partition must have its name. The
    /// expected number of `rows` saves work when right, and cannot change the result.
    pub fn new(id: i64, name: Option<&str>, rows: Option<u64>) -> Self {
        Self { id, name: name.map(Into::into), rows, ids: None }
    }

    /// Gives the ids under which the stores hold the columns and indexes, if those are not their offsets plus 1.
    #[must_use]
    pub fn with_ids(self, ids: Arc<TableIds>) -> Self {
        Self { ids: Some(ids), ..self }
    }

    pub(crate) fn catalog<'a>(&'a self, schema: &'a TableSchema) -> Catalog<'a> {
        Catalog { schema, ids: self.ids.as_deref() }
    }

    pub(crate) fn no_region(&self) -> RootError {
        RootError::Worker {
            place: self.describe(&self.records()),
            cause: "no region holds these keys".into(),
        }
    }

    /// The table id in its keys.
    pub fn id(&self) -> i64 {
        self.id
    }

    /// The name, if it is a partition.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    pub(crate) fn rows(&self) -> Option<u64> {
        self.rows
    }

    /// All record keys.
    pub(crate) fn records(&self) -> KeyRange {
        let prefix = datum::key::record_prefix(self.id);
        KeyRange { start: prefix.to_vec().into(), end: datum::key::prefix_end(&prefix).into() }
    }

    pub(crate) fn describe(&self, range: &KeyRange) -> String {
        let partition = self.name.as_ref().map_or(String::new(), |name| format!(" of partition `{name}`"));
        format!("the keys from {} to {}{partition}", to_hex(&range.start), to_hex(&range.end))
    }
}

/// The coordinator of an analyze. Its methods block, which is safe inside async code too.
pub struct Root {
    // This field comes first, so that the runtime's tasks are dropped before the transport is.
    runtime: Runtime,
    builders: Arc<Builders>,
    shared: Arc<Shared>,
}

impl Root {
    /// A root that reaches its regions through `transport`.
    pub fn new(transport: Arc<dyn Transport>, mut options: RootOptions) -> Result<Self, RootError> {
        options.threads = options.threads.max(1);
        options.concurrency = options.concurrency.clamp(1, 1 << 20);
        let runtime = Runtime::new(&options)?;
        let builders = Arc::new(Builders::new(&options)?);
        Ok(Self { runtime, builders, shared: Arc::new(Shared::new(transport, options)) })
    }

    /// What the stores could not do as asked so far, as sentences for the user.
    pub fn warnings(&self) -> Vec<String> {
        self.shared.warnings()
    }

    pub(crate) fn shared(&self) -> &Shared {
        &self.shared
    }

    /// The work done so far.
    pub fn metrics(&self) -> Metrics {
        Metrics { build_time: self.builders.busy_time(), ..self.shared.record(|metrics| *metrics) }
    }

    /// Scans `targets`, and gives `take` the position and summary of each, in order.
    ///
    /// Only a few are held at a time, however many there are.
    pub fn collect<E: From<RootError>>(
        &self,
        layout: &Layout,
        options: &CollectOptions,
        targets: &[Target],
        take: impl FnMut(usize, Summary) -> Result<(), E>,
    ) -> Result<(), E> {
        self.in_order(targets, self.collector(layout, options, PoolMasks::default()), take)
    }

    /// [`collect`](Self::collect), and builds each target's statistics too. The transport must
    /// also reach the index keys that [`key_scans`](crate::key_scans) lists.
    pub fn analyze<E: From<RootError>>(
        &self,
        layout: &Layout,
        options: &CollectOptions,
        build: &BuildOptions,
        targets: &[Target],
        take: impl FnMut(usize, Summary, TableStats) -> Result<(), E>,
    ) -> Result<(), E> {
        self.analyze_for_pool(layout, options, build, targets, PoolMasks::default(), take)
    }

    /// [`analyze`](Self::analyze), where sketches may lack the hashes that a pool with these `masks` rules out.
    pub(crate) fn analyze_for_pool<E: From<RootError>>(
        &self,
        layout: &Layout,
        options: &CollectOptions,
        build: &BuildOptions,
        targets: &[Target],
        masks: PoolMasks,
        mut take: impl FnMut(usize, Summary, TableStats) -> Result<(), E>,
    ) -> Result<(), E> {
        let collect = self.collector(layout, options, masks);
        let scans = Arc::new(Scans {
            shared: Arc::clone(&self.shared),
            builders: Arc::clone(&self.builders),
            layout: layout.clone(),
            collect: options.clone(),
            build: *build,
        });
        let analyze = |target: Target, mut turn: Turn| {
            let collected =
                (options.version != StatsVersion::V1).then(|| collect(target.clone(), turn.take()));
            let (scans, builders) = (Arc::clone(&scans), Arc::clone(&self.builders));
            async move {
                let Some(collected) = collected else { return scans.analyze(&target, turn).await };
                let (mut summary, job) = (collected.await?, Arc::clone(&scans));
                let build = move |builders: &Builders| {
                    builders.build(&mut summary, &job.layout, &job.build).map(|stats| (summary, stats))
                };
                scans.add_multi_valued(&target, builders.run(build).await?).await
            }
        };
        tracing::info!(partitions = targets.len(), "scanning");
        self.in_order(targets, analyze, |position, (summary, stats)| {
            let (partition, sampled) = (targets[position].name.as_deref(), summary.sample.len());
            tracing::debug!(partition, rows = summary.rows, sampled, "built");
            take(position, summary, stats)
        })
    }

    /// The root's builder threads, for summaries that it did not collect itself.
    pub fn builders(&self) -> &Builders {
        &self.builders
    }

    fn collector(
        &self,
        layout: &Layout,
        options: &CollectOptions,
        masks: PoolMasks,
    ) -> impl Fn(Target, Turn) -> std::pin::Pin<Box<dyn Future<Output = Result<Summary, RootError>> + Send>> + use<>
    {
        let (shared, job) = (Arc::clone(&self.shared), Arc::new((layout.clone(), options.clone())));
        move |target, turn| {
            let (shared, job) = (Arc::clone(&shared), Arc::clone(&job));
            let masks = masks.for_target(&target, &job.0, &job.1);
            Box::pin(async move { partition::collect(&shared, &target, &job.0, &job.1, masks, turn).await })
        }
    }

    /// Runs `job` for each target, and passes the results to `take` in order.
    pub(crate) fn in_order<T: Send + 'static, F, E: From<RootError>>(
        &self,
        targets: &[Target],
        job: impl Fn(Target, Turn) -> F,
        mut take: impl FnMut(usize, T) -> Result<(), E>,
    ) -> Result<(), E>
    where
        F: Future<Output = Result<T, RootError>> + Send + 'static,
    {
        let RootOptions { concurrency, threads, .. } = self.shared.options;
        let mut running = Running(VecDeque::new());
        let mut waiting = targets.iter();
        let (_, mut previous) = oneshot::channel::<()>();
        for position in 0..targets.len() {
            // This many open partitions keep all requests and builders busy, even if each partition is
            // only one region.
            for target in waiting.by_ref().take(concurrency + threads - running.0.len()) {
                let (turn, next) = oneshot::channel();
                let (earlier, job) =
                    (std::mem::replace(&mut previous, next), job(target.clone(), Some(turn)));
                running.0.push_back(self.runtime.spawn(async move {
                    let _ = earlier.await;
                    job.await
                }));
            }
            let result = self.runtime.block_on(self.join(&mut running.0[0]));
            running.0.pop_front().inspect(|task| task.abort());
            take(position, result?)?;
        }
        Ok(())
    }

    /// The result of `task`, unless the run is cancelled or hangs first.
    async fn join<T: Send>(&self, task: &mut JoinHandle<Result<T, RootError>>) -> Result<T, RootError> {
        let RootOptions { virtual_time, ref cancel, .. } = self.shared.options;
        let sent = || self.shared.record(|metrics| metrics.requests);
        loop {
            cancel.check()?;
            let before = sent();
            let mut joined = clock::timeout(if virtual_time { STALL } else { CANCEL_POLL }, &mut *task).await;
            if joined.is_none() && virtual_time && sent() == before {
                joined = tokio::time::timeout(REAL_STALL, &mut *task).await.ok();
            }
            match joined {
                Some(joined) => return joined.map_err(|error| RootError::Threads(error.to_string()))?,
                None if virtual_time && sent() == before => return Err(RootError::Stalled),
                None => {}
            }
        }
    }
}

/// Tasks that end with the run, also when it fails.
struct Running<T>(VecDeque<JoinHandle<T>>);

impl<T> Drop for Running<T> {
    fn drop(&mut self) {
        self.0.iter().for_each(JoinHandle::abort);
    }
}
