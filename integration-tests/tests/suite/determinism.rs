//! Statistics are a function of rows, options and seed, however the work is spread.

use std::sync::Arc;
use std::time::Duration;

use region_worker::{BatchSink, RegionSource, ScanSpec, WorkerError};
use stats_proto::coprocessor::KeyRange;
use tistat::sources::{Partition, SourceError, Table};
use tistat::{Analysis, Execution, NdvMode, Options, Profile};

use crate::support::{Analyzed, simulated};

fn option_sets() -> [Options; 5] {
    let small = Options::default().samples(2000).sketch_size(500);
    [
        small.clone(),
        Options::default().sample_rate(0.03).sketch_size(500),
        small.clone().profile(Profile::Tidb),
        small.clone().ndv_schedule("5K:0.2"),
        small.ndv(NdvMode::Adaptive).ndv_schedule("5K:0.2"),
    ]
}

#[test]
fn regions_threads_arrival_order_and_pushdown_change_no_byte() {
    let jittered = Execution::default().latency(Duration::from_millis(2)).stores(5).concurrency(200);
    let executions = [
        Execution::default().regions(7).threads(3),
        Execution::default().regions(1000).threads(2).stores(3),
        Execution::default().regions(1000).threads(8).batching(false),
        Execution::default().regions(7).pushdown(false),
        jittered.clone().regions(1000),
        jittered.regions(200).pushdown(false).slow_stores(1, 5.0),
    ];
    for partitions in [0, 3] {
        let table = simulated("mixed", 30_000, partitions);
        for options in option_sets() {
            let run = |execution| {
                Analyzed::new(Analysis::of(Arc::clone(&table)).options(options.clone()).execution(execution))
            };
            let expected = run(Execution::default().regions(1).threads(1));
            for execution in executions.clone() {
                let found = run(execution.clone());
                assert!(found.export() == expected.export(), "{options:?} on {execution:?}");
                assert!(found.stats(None) == expected.stats(None), "{options:?} on {execution:?}");
            }
        }
    }
}

#[test]
fn the_automatic_rate_is_as_deterministic() {
    let table = simulated("a=uniform(1M),b=zipf(1K;1.1)", 300_000, 0);
    let run = |execution| {
        Analyzed::new(
            Analysis::of(Arc::clone(&table))
                .options(Options::default().profile(Profile::Tidb))
                .execution(execution),
        )
    };
    let expected = run(Execution::default().regions(1).pushdown(false));
    assert!(expected.report.sampled_rows.abs_diff(110_000) < 1500);
    assert!(run(Execution::default().regions(1000)).export() == expected.export());
}

#[test]
fn the_seed_chooses_the_sample() {
    let table = simulated("a=uniform(1M)", 20_000, 0);
    let export = |seed| Analyzed::of(&table, Options::default().samples(500).seed(seed)).export();
    assert!(export(1) == export(1) && export(1) != export(2));
}

#[test]
fn pushdown_keeps_the_wire_near_the_size_of_the_sample() {
    let table = simulated("a=uniform(1M)", 200_000, 0);
    let received = |table: &Arc<dyn Table>, pushdown| {
        let execution = Execution::default().regions(100).batching(false).threads(1).pushdown(pushdown);
        Analyzed::new(
            Analysis::of(Arc::clone(table)).options(Options::default().samples(1000)).execution(execution),
        )
        .report
        .sampled_rows_received
    };
    assert_eq!(received(&table, false), 100_000);
    assert!(received(&table, true) < 1400);
    // Without a row count the cut-off has to climb, which takes about k·ln(regions) rows.
    assert!(received(&Misjudged::by(&table, 10), true) < 12_000);
}

#[test]
fn the_masks_of_the_pool_spare_small_partitions_hashes_and_change_no_byte() {
    let data = "id=unique,a=uniform(1M):nulls(0.2),b=zipf(1M;0.7):decimal,c=uniform(9K):date,d=unique:string";
    let table = simulated(data, 40_000, 80);
    // Partitions have 500 rows: within both sizes, over the sample's, and over the sketch's.
    for (samples, sketch_size) in [(600, 600), (400, 600), (600, 300)] {
        let options = Options::default().samples(samples).sketch_size(sketch_size).index("a").index("b,c");
        let run = |table: &Arc<dyn Table>, pushdown| {
            let execution = Execution::default().pushdown(pushdown);
            Analyzed::new(Analysis::of(Arc::clone(table)).options(options.clone()).execution(execution))
        };
        let (expected, pushed) = (run(&table, false), run(&table, true));
        assert!(
            samples.min(sketch_size) < 500
                || pushed.report.bytes_received < expected.report.bytes_received / 10 * 9
        );
        for found in [pushed, run(&Misjudged::by(&table, 10), true)] {
            assert!(found.export() == expected.export(), "{samples}, {sketch_size}");
            for partition in [None, Some("p0"), Some("p79")] {
                assert!(found.stats(partition) == expected.stats(partition), "{samples}, {sketch_size}");
            }
        }
    }
}

/// A table that expects the wrong number of rows in each partition.
struct Misjudged(Arc<dyn Table>, Vec<Partition>);

impl Misjudged {
    fn by(table: &Arc<dyn Table>, expected_rows: u64) -> Arc<dyn Table> {
        let misjudged = |partition: &Partition| partition.clone().with_rows(expected_rows);
        Arc::new(Self(Arc::clone(table), table.partitions().iter().map(misjudged).collect()))
    }
}

impl RegionSource for Misjudged {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        self.0.scan(range, spec, sink)
    }
}

impl Table for Misjudged {
    fn schema(&self) -> &datum::TableSchema {
        self.0.schema()
    }

    fn partitions(&self) -> &[Partition] {
        &self.1
    }

    fn split(&self, partition: &Partition, regions: u64) -> Result<Vec<Vec<u8>>, SourceError> {
        self.0.split(self.0.partitions().iter().find(|own| own.id() == partition.id()).unwrap(), regions)
    }
}

#[test]
fn a_stale_row_count_changes_neither_the_count_nor_the_sample() {
    let table = simulated("a=uniform(1000)", 5_000_000, 0);
    for options in [Options::default().profile(Profile::Tidb), Options::default()] {
        let expected = Analyzed::of(&table, options.clone());
        assert_eq!(expected.report.rows, 5_000_000);
        assert!((100_000..112_000).contains(&expected.report.sampled_rows));
        for expected_rows in [100_000, 500_000_000] {
            let found = Analyzed::of(&Misjudged::by(&table, expected_rows), options.clone());
            assert!(found.export() == expected.export(), "expecting {expected_rows} rows");
            assert!(found.report.sampled_rows_received < 1_000_000);
        }
    }
}
