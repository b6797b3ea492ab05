//! The one place that picks and starts a transport, and puts a root in front of it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use cpu_time::ThreadTime;
use region_worker::{Interrupt, RegionSource, handle_request_with};
use root_collector::{Root, Target};
use sources::plain::{PlainWorker, with_tidb_keys};
use sources::{Blocks, Partition, Table};
use stats_builder::Item;
use stats_proto::Message;
use transport::{Cluster, Fault, FaultLog, Faults, FaultyCluster, Placement, Transport};

use crate::{Error, Execution, Progress, Report, harness};

/// The bounds of an index's histogram depend on its regions, so the [`Execution`] must not change their size.
/// This many keys take a few milliseconds to scan.
const INDEX_REGION_ROWS: u64 = 250_000;
/// Under faults, a region can split into about this many.
const PIECES_PER_REGION: u64 = 8;
/// In real time, a late reply takes this long, and so does the call whose reply is lost.
const REAL_DELAY: Duration = Duration::from_secs(1);

/// The clock by which faults are timed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Time {
    /// The virtual clock of a root in this process.
    Virtual,
    Real,
}

/// Running stores that hold some partitions of one table.
pub(crate) struct Stores {
    pub(crate) cluster: Arc<dyn Placement>,
    /// How long a root should wait for a reply, if some can be lost.
    timeout: Option<Duration>,
    scan_nanos: Arc<AtomicU64>,
    fault_log: FaultLog,
}

impl Stores {
    /// Puts `partitions` of `table` on an in-process cluster, with the index keys of `key_scans`.
    pub(crate) fn start(
        table: &Arc<dyn Table>,
        partitions: &[Partition],
        execution: &Execution,
        seed: u64,
        key_scans: &[(Item, i64)],
        time: Time,
    ) -> Result<Self, Error> {
        let (threads, is_plain) = (execution.root_options()?.threads, execution.has_plain_stores());
        let table = if is_plain { with_tidb_keys(Arc::clone(table))? } else { Arc::clone(table) };
        let rows: Vec<u64> = partitions.iter().map(|partition| partition.rows().unwrap_or(0)).collect();
        let regions = execution.regions_per_partition(&rows, threads)?;
        let splits = Splits { table: &*table, partitions, regions, key_scans };

        let worker = Arc::new(Worker {
            foreign: execution.worker.clone().map(|worker| (worker, Arc::clone(&table))),
            plain: is_plain.then(|| PlainWorker::new(seed)),
            expected_rows: rows.iter().sum::<u64>().saturating_mul(1 + key_scans.len() as u64),
            ..Worker::new(table.clone(), execution.clone())
        });
        let (scan_nanos, fault_log) =
            (Arc::clone(&worker.nanos), execution.fault_log.clone().unwrap_or_default());
        let (shape, split_keys) = (execution.cluster_options(threads, seed)?, splits.keys(1, true)?);
        let Some(faults) = &execution.faults else {
            let cluster =
                Cluster::start(&shape, split_keys, worker).map_err(Error::io("cannot start the stores"))?;
            return Ok(Self { cluster: Arc::new(cluster), timeout: None, scan_nanos, fault_log });
        };
        let mut cluster = FaultyCluster::new(
            &shape,
            split_keys,
            splits.keys_for_faults(faults)?,
            worker,
            faults,
            fault_log.clone(),
        );
        if time == Time::Real {
            cluster = cluster.in_real_time(REAL_DELAY);
        }
        Ok(Self { timeout: Some(cluster.timeout()), cluster: Arc::new(cluster), scan_nanos, fault_log })
    }

    /// The CPU time that the workers have taken.
    #[cfg(feature = "tikv")]
    pub(crate) fn scan_time(&self) -> Duration {
        Duration::from_nanos(self.scan_nanos.load(Ordering::Relaxed))
    }
}

/// A root, and the partitions that it is to scan.
pub(crate) struct Deployment {
    pub(crate) root: Root,
    pub(crate) targets: Vec<Target>,
    scan_nanos: Arc<AtomicU64>,
    fault_log: FaultLog,
}

impl Deployment {
    /// Starts [`Stores`], and puts a root in front of them.
    pub(crate) fn start(
        table: &Arc<dyn Table>,
        partitions: &[Partition],
        execution: &Execution,
        seed: u64,
        key_scans: &[(Item, i64)],
    ) -> Result<Self, Error> {
        let Stores { cluster, timeout, scan_nanos, fault_log } =
            Stores::start(table, partitions, execution, seed, key_scans, Time::Virtual)?;
        let mut options = execution.root_options()?;
        options.retry.timeout = options.retry.timeout.or(timeout);
        let target = |partition: &Partition| Target::new(partition.id(), partition.name(), partition.rows());
        let targets = partitions.iter().map(target).collect();
        Ok(Self { root: Root::new(cluster, options)?, targets, scan_nanos, fault_log })
    }

    /// Reaches `targets` on a cluster that is not ours to start.
    pub(crate) fn over(
        transport: Arc<dyn Transport>,
        targets: Vec<Target>,
        execution: &Execution,
    ) -> Result<Self, Error> {
        if execution.faults.is_some() || execution.worker.is_some() {
            return Err(Error::Usage(
                "option `faults` and option `worker` need the in-process cluster".into(),
            ));
        }
        let mut options = execution.root_options()?;
        options.workers_name_places = false;
        let (scan_nanos, fault_log) = Default::default();
        Ok(Self { root: Root::new(transport, options)?, targets, scan_nanos, fault_log })
    }

    /// Adds the work done so far to `report`.
    pub(crate) fn account(&self, report: &mut Report) {
        report.add(&self.root.metrics());
        report.warnings.extend(self.root.warnings());
        report
            .faults
            .extend(self.fault_log.counts().into_iter().map(|(fault, count)| (fault.name().into(), count)));
        report.seconds.scan += self.scan_nanos.load(Ordering::Relaxed) as f64 / 1e9;
    }
}

/// A root in front of the blocks of a dynamic sample, each a region of its own. Workers give up at `deadline`.
pub(crate) fn serve_blocks(
    blocks: &Arc<Blocks>,
    execution: &Execution,
    seed: u64,
    deadline: Option<Instant>,
) -> Result<Root, Error> {
    let options = execution.root_options()?;
    let split_keys = (0..blocks.count()).map(|block| datum::key::record_prefix(Blocks::id(block)).to_vec());
    let worker = Worker { deadline, ..Worker::new(blocks.clone(), Execution::default()) };
    let cluster = Cluster::start(
        &execution.cluster_options(options.threads, seed)?,
        split_keys.collect(),
        Arc::new(worker),
    );
    Ok(Root::new(Arc::new(cluster.map_err(Error::io("cannot start the stores"))?), options)?)
}

/// Where a table's key space is cut into regions.
struct Splits<'a> {
    table: &'a dyn Table,
    partitions: &'a [Partition],
    /// How many regions the records of each partition get.
    regions: Vec<u64>,
    key_scans: &'a [(Item, i64)],
}

impl Splits<'_> {
    /// The keys that cut each region into `pieces`.
    fn keys(&self, pieces: u64, with_indexes: bool) -> Result<Vec<Vec<u8>>, Error> {
        let mut keys = Vec::new();
        for (partition, regions) in self.partitions.iter().zip(&self.regions) {
            keys.push(datum::key::record_prefix(partition.id()).to_vec());
            keys.extend(self.table.split(partition, regions * pieces)?);
            for &(_, index_id) in self.key_scans.iter().filter(|_| with_indexes) {
                let regions = partition.rows().unwrap_or(0).div_ceil(INDEX_REGION_ROWS).max(1);
                keys.push(datum::key::index_prefix(partition.id(), index_id).to_vec());
                keys.extend(self.table.split_index(partition, index_id, regions * pieces)?);
            }
        }
        Ok(keys)
    }

    /// The keys at which `faults` may split and merge regions. They are chosen beforehand, since a source
    /// cannot start a scan at any key.
    fn keys_for_faults(&self, faults: &Faults) -> Result<Vec<Vec<u8>>, Error> {
        let mut keys = self.keys(1, faults.reshapes_indexes())?;
        if faults.rate(Fault::Split) > 0.0 {
            keys.extend(self.keys(PIECES_PER_REGION, faults.reshapes_indexes())?);
        }
        Ok(keys)
    }
}

/// The region worker, as every store runs it.
struct Worker {
    table: Arc<dyn RegionSource + Send + Sync>,
    execution: Execution,
    /// A worker of the caller's that runs in place of ours, and the rows as it takes them.
    foreign: Option<(Arc<dyn harness::Worker>, Arc<dyn Table>)>,
    plain: Option<PlainWorker>,
    deadline: Option<Instant>,
    expected_rows: u64,
    rows: AtomicU64,
    nanos: Arc<AtomicU64>,
}

impl transport::Handler for Worker {
    fn handle(&self, request: &[u8], is_abandoned: &dyn Fn() -> bool) -> stats_proto::Bytes {
        let started = ThreadTime::now();
        let response = match &self.foreign {
            Some((worker, table)) if self.plain.is_some() => match PlainWorker::admit(request) {
                Ok(request) => worker.handle(&request.encode_to_vec(), &**table).into(),
                Err(error) => region_worker::response(Err(error)).encode_to_vec().into(),
            },
            Some((worker, table)) => worker.handle(request, &**table).into(),
            None => self.scan(request, is_abandoned),
        };
        self.nanos.fetch_add(started.elapsed().as_nanos() as u64, Ordering::Relaxed);
        response
    }
}

impl Worker {
    fn new(table: Arc<dyn RegionSource + Send + Sync>, execution: Execution) -> Self {
        let (foreign, plain, deadline, expected_rows, rows, nanos) = Default::default();
        Self { table, execution, foreign, plain, deadline, expected_rows, rows, nanos }
    }

    fn scan(&self, request: &[u8], is_abandoned: &dyn Fn() -> bool) -> stats_proto::Bytes {
        let mut reported = 0;
        let mut checkpoint = |usage: region_worker::Usage| {
            if let Some(hook) = &self.execution.progress {
                let more = usage.rows - std::mem::replace(&mut reported, usage.rows);
                hook(Progress {
                    rows: self.rows.fetch_add(more, Ordering::Relaxed) + more,
                    expected_rows: self.expected_rows,
                });
            }
            // On virtual time the root runs on this same thread, so it cannot abandon the request itself.
            let is_cancelled = self.execution.cancel.as_ref().is_some_and(|cancel| cancel.check().is_err());
            let is_late = self.deadline.is_some_and(|deadline| Instant::now() >= deadline);
            if is_cancelled || is_late || is_abandoned() { Err(Interrupt::Cancelled) } else { Ok(()) }
        };
        match &self.plain {
            Some(worker) => worker.handle(request, &*self.table, &mut checkpoint),
            None => handle_request_with(request, &*self.table, &mut checkpoint),
        }
    }
}
