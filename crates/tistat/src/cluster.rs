//! Puts a table on an in-process cluster, with a root in front of it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use cpu_time::ThreadTime;
use region_worker::{Interrupt, handle_request_with};
use root_collector::{Root, Target};
use sources::plain::{PlainWorker, with_tidb_keys};
use sources::{Partition, Table};
use stats_proto::Message;
use transport::{Cluster, Fault, FaultLog, Faults, FaultyCluster, Transport};

use crate::analyze::plan::Plan;
use crate::{Error, Execution, Progress, Report};

/// Where the bounds of an index's histogram fall depends on its regions, so the [`Execution`] has no say
/// in them. This many keys are a few milliseconds of work.
const INDEX_REGION_ROWS: u64 = 250_000;
/// Under faults, a region can split into about this many.
const PIECES_PER_REGION: u64 = 8;

/// A running cluster that holds some partitions of one table.
pub(crate) struct Deployment {
    pub(crate) root: Root,
    pub(crate) targets: Vec<Target>,
    scan_nanos: Arc<AtomicU64>,
    fault_log: FaultLog,
}

impl Deployment {
    pub(crate) fn start(
        table: &Arc<dyn Table>,
        partitions: &[Partition],
        execution: &Execution,
        plan: &Plan,
    ) -> Result<Self, Error> {
        let mut root_options = execution.root_options()?;
        let is_plain = execution.faults.as_ref().is_some_and(Faults::has_plain_stores);
        let table = &if is_plain { with_tidb_keys(Arc::clone(table))? } else { Arc::clone(table) };
        let rows: Vec<u64> = partitions.iter().map(|partition| partition.rows().unwrap_or(0)).collect();
        let (seed, key_scans) = (plan.settings.collect.seed, plan.key_scans());
        let regions = execution.regions_per_partition(&rows, root_options.threads)?;
        let keys = |pieces, with_indexes| {
            let mut keys = Vec::new();
            for (partition, regions) in partitions.iter().zip(&regions) {
                keys.push(datum::key::record_prefix(partition.id()).to_vec());
                keys.extend(table.split(partition, regions * pieces)?);
                for &(_, index_id) in key_scans.iter().filter(|_| with_indexes) {
                    let regions = partition.rows().unwrap_or(0).div_ceil(INDEX_REGION_ROWS).max(1);
                    keys.push(datum::key::index_prefix(partition.id(), index_id).to_vec());
                    keys.extend(table.split_index(partition, index_id, regions * pieces)?);
                }
            }
            Ok::<_, Error>(keys)
        };
        // A source cannot start a scan just anywhere, so it names the keys at which regions may split.
        let loose_keys = |faults: &Faults| {
            let mut loose = keys(1, faults.reshapes_indexes())?;
            if faults.rate(Fault::Split) > 0.0 {
                loose.extend(keys(PIECES_PER_REGION, faults.reshapes_indexes())?);
            }
            Ok::<_, Error>(loose)
        };

        let scan_nanos = Arc::new(AtomicU64::new(0));
        let worker = Worker {
            table: Arc::clone(table),
            execution: execution.clone(),
            plain: is_plain.then(|| PlainWorker::new(seed)),
            expected_rows: rows.iter().sum::<u64>().saturating_mul(1 + key_scans.len() as u64),
            rows: AtomicU64::new(0),
            nanos: Arc::clone(&scan_nanos),
        };
        let (shape, worker) = (execution.cluster_options(root_options.threads, seed)?, Arc::new(worker));
        let (split_keys, fault_log) = (keys(1, true)?, execution.fault_log.clone().unwrap_or_default());
        let cluster: Arc<dyn Transport> = match &execution.faults {
            None => Arc::new(
                Cluster::start(&shape, split_keys, worker).map_err(Error::io("cannot start the stores"))?,
            ),
            Some(faults) => {
                let cluster = FaultyCluster::new(
                    &shape,
                    split_keys,
                    loose_keys(faults)?,
                    worker,
                    faults,
                    fault_log.clone(),
                );
                root_options.retry.timeout.get_or_insert(cluster.timeout());
                Arc::new(cluster)
            }
        };
        let root = Root::new(cluster, root_options)?;
        let target = |partition: &Partition| Target::new(partition.id(), partition.name(), partition.rows());
        Ok(Self { root, targets: partitions.iter().map(target).collect(), scan_nanos, fault_log })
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

/// The region worker, as every store runs it.
struct Worker {
    table: Arc<dyn Table>,
    execution: Execution,
    plain: Option<PlainWorker>,
    expected_rows: u64,
    rows: AtomicU64,
    nanos: Arc<AtomicU64>,
}

impl transport::Handler for Worker {
    fn handle(&self, request: &[u8], is_abandoned: &dyn Fn() -> bool) -> stats_proto::Bytes {
        let started = ThreadTime::now();
        let response = match &self.execution.worker {
            Some(worker) if self.plain.is_some() => match PlainWorker::admit(request) {
                Ok(request) => worker.handle(&request.encode_to_vec(), &*self.table).into(),
                Err(error) => region_worker::response(Err(error)).encode_to_vec().into(),
            },
            Some(worker) => worker.handle(request, &*self.table).into(),
            None => self.scan(request, is_abandoned),
        };
        self.nanos.fetch_add(started.elapsed().as_nanos() as u64, Ordering::Relaxed);
        response
    }
}

impl Worker {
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
            // On virtual time the root shares this thread, and cannot abandon the request.
            let is_cancelled = self.execution.cancel.as_ref().is_some_and(|cancel| cancel.check().is_err());
            if is_cancelled || is_abandoned() { Err(Interrupt::Cancelled) } else { Ok(()) }
        };
        match &self.plain {
            Some(worker) => worker.handle(request, &*self.table, &mut checkpoint),
            None => handle_request_with(request, &*self.table, &mut checkpoint),
        }
    }
}
