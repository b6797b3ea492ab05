//! The root with workers that are not ours: ones that answer only as TiKV does, slow ones, broken ones.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Barrier};
use std::time::Duration;

use region_worker::{Collector, WorkerError, response};
use stats_proto::Message;
use stats_proto::coprocessor::{Request, Response};
use stats_proto::tipb::{AnalyzeColumnsReq, AnalyzeColumnsResp, AnalyzeReq, AnalyzeType};
use stats_proto::tistat::Sampling;
use tistat::harness::{FaultTest, Faults, Worker, conformance, reference_worker, scan_pairs};
use tistat::sources::Table;
use tistat::{Analysis, Execution, Options, Profile, Store};

use crate::support::{Analyzed, int_key, simulated};

const DATA: &str = "id=sequence,a=zipf(300;1.1):string,b=uniform(40):nulls(0.3)";

/// Our worker, with `before` changing each request for columns and `after` each reply to one.
pub(crate) fn altered(
    before: impl Fn(&mut AnalyzeColumnsReq) + Send + Sync,
    after: impl Fn(&AnalyzeReq, &mut AnalyzeColumnsResp) + Send + Sync,
) -> impl Worker {
    move |original: &[u8], source: &dyn Table| {
        let mut request = Request::decode(original).unwrap();
        let Ok(mut analyze) = AnalyzeReq::decode(request.data.clone()) else {
            return reference_worker(original, source);
        };
        analyze.col_req.iter_mut().for_each(&before);
        request.data = analyze.encode_to_vec().into();
        let mut response = Response::decode(&reference_worker(&request.encode_to_vec(), source)[..]).unwrap();
        if matches!(analyze.tp(), AnalyzeType::TypeFullSampling | AnalyzeType::TypeColumn)
            && !response.data.is_empty()
        {
            let mut reply = AnalyzeColumnsResp::decode(response.data).unwrap();
            after(&analyze, &mut reply);
            response.data = reply.encode_to_vec().into();
        }
        response.encode_to_vec()
    }
}

/// Knows none of our extensions, draws anew for each request, and sends weights only with a row reservoir.
pub(crate) fn tikv() -> impl Worker {
    let draws = AtomicU64::new(1000);
    altered(
        move |request| {
            request.sampling =
                Some(Sampling { seed: draws.fetch_add(1, Ordering::Relaxed), ..Default::default() });
            request.column_groups.iter_mut().for_each(|group| group.prefix_lengths.clear());
        },
        |request, reply| {
            reply.collectors.iter_mut().for_each(|column| column.weighted = None);
            if request.col_req.as_ref().unwrap().sample_size() == 0 {
                reply
                    .row_collector
                    .iter_mut()
                    .flat_map(|rows| &mut rows.samples)
                    .for_each(|row| row.weight = None);
            }
        },
    )
}

#[test]
fn workers_without_our_extensions_give_exact_counts_and_a_uniform_sample() {
    let (default, tidb) = (Options::default(), Options::default().profile(Profile::Tidb));
    let option_sets = [
        (default.clone().samples(2000), 2000),
        (default.clone().sample_rate(0.2), 2000),
        (default.clone().samples(2000).ndv_schedule("1K:0.2"), 2000),
        (default.clone().samples(2000).stats_version(1), 2000),
        (tidb.clone().sample_rate(0.2), 2000),
        (tidb, 10_000),
    ];
    for partitions in [0, 3] {
        let table = simulated(DATA, 10_000, partitions);
        let truth = Analyzed::of(&table, default.clone().index("a,b"));
        for (options, sampled) in &option_sets {
            let cluster = Execution::default().regions(13).threads(1).concurrency(1);
            for execution in [
                cluster.clone().worker(tikv()),
                cluster.worker(altered(|request| request.sampling = None, |_, _| {})),
            ] {
                let analysis = Analysis::of(Arc::clone(&table)).options(options.clone().index("a,b"));
                let found = Analyzed::new(analysis.execution(execution));
                let context = format!("{options:?} in {partitions} partitions");
                assert_eq!((found.report.rows, found.report.retries), (10_000, 0), "{context}");
                assert!(
                    found.report.sampled_rows == 0 || found.report.sampled_rows.abs_diff(*sampled) < 200,
                    "{context}"
                );
                for offset in 0..3 {
                    let (found, truth) = (found.column(offset), truth.column(offset));
                    assert_eq!((found.nulls, found.ndv.value), (truth.nulls, truth.ndv.value), "{context}");
                    assert!(found.counts.is_none(), "{context}");
                }
                // The ids count through the regions, so any region with more than its share would show.
                let id = found.column(0);
                let is_low = |key: &[u8]| key <= &int_key(3000)[..];
                let in_buckets: u64 = id
                    .histogram
                    .buckets()
                    .filter(|bucket| is_low(bucket.upper))
                    .map(|bucket| bucket.cumulative)
                    .max()
                    .unwrap_or(0);
                let in_top_n: u64 =
                    id.top_n.iter().filter(|(key, _)| is_low(key)).map(|(_, rows)| rows).sum();
                assert!((in_buckets + in_top_n).abs_diff(3000) < 450, "{context}: {in_buckets} + {in_top_n}");
            }
        }
    }
}

#[test]
fn they_count_each_row_once_under_faults() {
    for options in
        [Options::default(), Options::default().profile(Profile::Tidb), Options::default().stats_version(1)]
    {
        let execution = Execution::default().worker(tikv()).stores(3).regions(24).concurrency(2);
        let test =
            FaultTest::new(simulated(DATA, 1200, 2), options.samples(100), execution).unwrap().counts_only();
        for seed in 0..4 {
            test.run(&format!("plain,all=0.06,flip=0,seed={seed}").parse::<Faults>().unwrap()).unwrap();
        }
    }
}

#[test]
fn a_worker_that_takes_pairs_conforms_and_gives_our_statistics() {
    let ported = |request: &[u8], source: &dyn Table| {
        let scan = || {
            let request =
                Request::decode(request).map_err(|error| WorkerError::Request(error.to_string()))?;
            let mut collector = Collector::new(&request)?;
            for range in &request.ranges {
                scan_pairs(source, range, |pairs| collector.push_pairs(pairs))?;
            }
            collector.finish()
        };
        response(scan()).encode_to_vec()
    };
    let found = conformance(&ported).unwrap();
    assert!(found.departures().next().is_none(), "{found}");
    let table = simulated("mixed", 3000, 2);
    for version in [1, 2] {
        let options = Options::default().samples(300).stats_version(version).index("status,day");
        let analysis = Analysis::of(Arc::clone(&table)).options(options.clone());
        let found = Analyzed::new(analysis.execution(Execution::default().worker(ported).regions(7)));
        assert!(found.export() == Analyzed::of(&table, options).export());
    }
}

#[test]
fn a_fault_test_names_faults_of_the_worker_itself() {
    fn problem(worker: impl Worker + 'static) -> String {
        let execution = Execution::default().worker(worker).regions(4).batching(false);
        let test =
            FaultTest::new(simulated(DATA, 400, 0), Options::default().samples(50), execution).unwrap();
        test.run(&Faults::default()).unwrap_err().problem
    }
    let idle = |request: &[u8], _: &dyn Table| {
        response(Collector::new(&Request::decode(request).unwrap()).and_then(Collector::finish))
            .encode_to_vec()
    };
    assert_eq!(problem(idle), "even without faults, the table has 0 rows instead of 400");

    let calls = AtomicU64::new(0);
    let flaky = move |request: &[u8], source: &dyn Table| {
        assert!(calls.fetch_add(1, Ordering::Relaxed) != 5, "a bug");
        reference_worker(request, source)
    };
    assert!(problem(flaky).starts_with("the worker panicked"));

    let random = problem(tikv());
    assert!(random.contains("first in `id`") && random.ends_with("`FaultTest::counts_only`"), "{random}");
}

#[test]
fn one_of_their_partitions_can_be_refreshed() {
    let table = simulated(DATA, 3000, 3);
    let analysis =
        || Analysis::of(Arc::clone(&table)).execution(Execution::default().worker(tikv()).regions(9));
    let mut analyzed = Analyzed::new(analysis().options(Options::default().samples(500)));
    analyzed.again(analysis().partitions(["p1"]));
    assert_eq!(
        (analyzed.report.rows, analyzed.report.sampled_rows, analyzed.column(0).ndv.value),
        (3000, 500, 3000)
    );
}

#[test]
fn on_threads_a_slow_region_is_asked_again_only_if_there_is_a_timeout() {
    let table = simulated(DATA, 500, 0);
    let run = |execution: Execution| {
        Analyzed::new(Analysis::of(Arc::clone(&table)).execution(execution.regions(1).threads(2)))
    };
    let patient = run(Execution::default().latency(Duration::from_millis(100)));
    assert_eq!((patient.report.requests, patient.report.timeouts), (1, 0));

    // The first request is held until the root has sent a second, and then both are answered.
    let (calls, both) = (AtomicU64::new(0), Barrier::new(2));
    let held = move |request: &[u8], source: &dyn Table| {
        if calls.fetch_add(1, Ordering::Relaxed) < 2 {
            both.wait();
        }
        reference_worker(request, source)
    };
    let hasty = run(Execution::default().worker(held).timeout(Duration::from_millis(20)).max_tries(u32::MAX));
    assert!(hasty.report.timeouts > 0 && hasty.export() == patient.export());
}

#[test]
fn a_broken_worker_is_named_with_its_keys_and_nothing_is_stored() {
    let refusing = |_: &[u8], _: &dyn Table| {
        Response { other_error: "no disk".into(), ..Default::default() }.encode_to_vec()
    };
    let miscounting = altered(|_| {}, |_, reply| reply.row_collector.as_mut().unwrap().count = Some(1));
    let execution = Execution::default().max_tries(2);
    let cases = [
        (execution.clone().worker(refusing), "no disk"),
        (
            execution.clone().worker(miscounting),
            "after 2 tries: bad reply: it has more sampled rows than rows",
        ),
        (execution.clone().worker(|_: &[u8], _: &dyn Table| Vec::new()), "neither data nor an error"),
        (
            execution.worker(|_: &[u8], _: &dyn Table| -> Vec<u8> { panic!("a bug") }),
            "store 1 panicked: a bug",
        ),
    ];
    for (execution, cause) in cases {
        let store = Store::in_memory().unwrap();
        let error =
            Analysis::of(simulated(DATA, 100, 2)).execution(execution).run(&store).unwrap_err().to_string();
        assert!(
            error.contains("the keys from 74") && error.contains("partition `p0`") && error.ends_with(cause),
            "{error}"
        );
        assert!(store.read().unwrap().tables().unwrap().is_empty());
    }
}
