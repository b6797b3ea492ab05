//! Analyzes a partitioned table through a transport of its own, and then refreshes one partition.
//!
//! The cluster is a map of numbers with one region for each partition, and the results stay in memory.

use std::collections::BTreeMap;
use std::sync::{Arc, RwLock};

use datum::{Column, SqlType, TableSchema, key};
use region_worker::{Batch, BatchSink, RegionSource, ScanSpec, Values, WorkerError, handle_request};
use root_collector::{Job, MemoryArchive, Root, RootOptions, Target};
use stats_builder::{Item, Layout};
use stats_proto::Bytes;
use stats_proto::coprocessor::KeyRange;
use transport::{Deliver, Exchange, Route, Transport};

const STORE: u64 = 1;

/// The amounts of each partition, by its id. A row's handle is its position.
#[derive(Default)]
struct Sales(RwLock<BTreeMap<i64, Vec<i64>>>);

impl Sales {
    fn load(&self, partition: i64, amounts: impl Iterator<Item = i64>) {
        self.0.write().unwrap().insert(partition, amounts.collect());
    }
}

impl RegionSource for Sales {
    fn scan(&self, range: &KeyRange, _: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        let partitions = self.0.read().unwrap();
        let amounts = &partitions[&key::table_id(&range.start)?];
        let handles: Vec<i64> = (0..amounts.len() as i64).collect();
        sink(&Batch::new(&handles, &[region_worker::Column::new(Values::Signed(amounts))]))
    }
}

struct OneStore(Arc<Sales>);

impl Transport for OneStore {
    fn locate(&self, range: &KeyRange) -> Vec<Route> {
        let region = key::table_id(&range.start).unwrap_or_default().cast_unsigned();
        vec![Route::new(region, Default::default(), STORE, range.clone())]
    }

    fn send(&self, _: u64, request: Bytes, mut deliver: Deliver) -> Exchange {
        let sales = Arc::clone(&self.0);
        Box::pin(async move { deliver(Ok(handle_request(&request, &*sales))) })
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let sales = Arc::new(Sales::default());
    let partitions = ["january", "february", "march"].map(String::from);
    (1..=3).for_each(|id| sales.load(id, (0..10_000).map(|row| id * 1000 + row % 500)));
    let targets: Vec<Target> =
        (1..).zip(&partitions).map(|(id, name)| Target::new(id, Some(name), None)).collect();

    let schema = Arc::new(TableSchema::new("sales", vec![Column::new("amount", SqlType::BIGINT)])?);
    let job = Job::new(Layout::new(schema, [Item::Column(0)]));
    let root = Root::new(Arc::new(OneStore(Arc::clone(&sales))), RootOptions::default())?;
    let describe = |archive: &MemoryArchive| {
        let stats = archive.stats(None).expect("the job has run");
        let (distinct, scanned) =
            (stats.columns[0].as_ref().map_or(0, |amount| amount.ndv.value), root.metrics().rows);
        println!("{} rows, {distinct} distinct amounts; {scanned} rows scanned so far", stats.rows);
    };

    let mut archive = MemoryArchive::default();
    job.run(&root, &partitions, &targets, &mut archive)?;
    describe(&archive);

    sales.load(2, 0..2000);
    job.run(&root, &partitions, &targets[1..2], &mut archive)?;
    describe(&archive);
    assert_eq!(root.metrics().rows, 32_000, "only February was scanned again");

    let mut whole = MemoryArchive::default();
    job.run(&root, &partitions, &targets, &mut whole)?;
    assert!(
        archive.stats(None) == whole.stats(None),
        "the refresh gives what a scan of all partitions gives"
    );
    Ok(())
}
