//! Under faults an analyze gives the fault-free statistics, or a clear error and no change.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::Arc;

use datum::Value;
use tistat::harness::{Fault, FaultTest, Faults};
use tistat::sources::{KvTable, Table};
use tistat::{Analysis, Cancel, Execution, NdvMode, Options, Profile, Report, Source, Store, Timings};

use crate::support::{Analyzed, Workdir, simulated};

const DATA: &str = "id=sequence,a=zipf(300;1.1):string,b=uniform(40):nulls(0.3)";

fn small() -> Options {
    Options::default().samples(150).sketch_size(64).buckets(8).top_n(5)
}

fn cluster() -> Execution {
    Execution::default().stores(3).regions(16)
}

/// So few requests are in flight that each serves several regions.
fn batching() -> Execution {
    Execution::default().stores(2).regions(24).concurrency(2)
}

fn multi_valued() -> Arc<dyn Table> {
    let sql = "CREATE TABLE t (k VARCHAR(9) PRIMARY KEY CLUSTERED, j JSON, KEY ((CAST(j AS SIGNED ARRAY))))";
    let mut table = KvTable::new(sql_front::parse_table(sql, "t").unwrap());
    for n in 0..400 {
        let json = datum::SqlType::Json.parse(format!("[{}, {}]", n % 7, 10 + n).as_bytes()).unwrap();
        table.insert(None, &[Value::Bytes(format!("k{n}").into()), json]).unwrap();
    }
    Arc::new(table)
}

/// Each kind of request, of sample and of table.
fn pipelines() -> Vec<FaultTest> {
    let (whole, partitioned) = (simulated(DATA, 1200, 0), simulated(DATA, 1200, 3));
    let by_rate = Options::default().sample_rate(0.1).sketch_size(64).buckets(8);
    let pipelines = [
        (&whole, small().index("a,b"), cluster()),
        (&partitioned, small(), cluster()),
        (&whole, small(), batching()),
        (&partitioned, by_rate.profile(Profile::Tidb), cluster().pushdown(false)),
        (&partitioned, small().ndv(NdvMode::Adaptive).ndv_schedule("200:0.3"), cluster().stores(5)),
        (&whole, small().stats_version(1).index("b"), cluster()),
        (&multi_valued(), small(), batching().stores(1)),
    ];
    pipelines
        .map(|(table, options, execution)| FaultTest::new(Arc::clone(table), options, execution).unwrap())
        .into()
}

fn report(test: &FaultTest, faults: &str) -> Report {
    test.run(&faults.parse().unwrap()).unwrap_or_else(|violation| panic!("{violation}")).outcome.unwrap()
}

/// Every other schedule is on plain stores. A hang is a violation too: on virtual time the root notices that nothing can wake it.
#[test]
fn seeded_schedules_change_no_byte_or_store_nothing() {
    let schedules = std::env::var("TISTAT_FAULT_SCHEDULES").map_or(200, |count| count.parse().unwrap());
    let (pipelines, mut struck, mut refused) = (pipelines(), BTreeMap::<Fault, u64>::new(), 0);
    let run = |seed: u64| {
        // Nothing in TiKV's replies would show a flipped bit.
        let faults = match seed % 2 {
            0 => Faults::random(seed),
            _ => Faults::random(seed).with(Fault::Flip, 0.0).with_plain_stores(),
        };
        let number = seed as usize % pipelines.len();
        (seed, pipelines[number].run(&faults).unwrap_or_else(|error| panic!("pipeline {number} {error}")))
    };
    let trials: Vec<_> = std::thread::scope(|scope| {
        let half = |first| scope.spawn(move || (first..schedules).step_by(2).map(run).collect::<Vec<_>>());
        [0, 1].map(half).into_iter().flat_map(|half| half.join().unwrap()).collect()
    });
    for (seed, trial) in trials {
        trial.faults.iter().for_each(|(&fault, count)| *struck.entry(fault).or_default() += count);
        if let Err(error) = trial.outcome {
            assert!(error.to_string().starts_with("gave up on the keys from 74"), "seed {seed}: {error}");
            refused += 1;
        }
    }
    let (identical, faults) = (schedules - refused, struck.values().sum::<u64>());
    println!("{identical} identical, {refused} refused after an outage, {faults} faults: {struck:?}");
    assert!(struck.keys().eq(Fault::ALL) && refused > 0);
}

#[test]
fn the_check_fails_without_duplicate_suppression() {
    let test = |execution| FaultTest::new(simulated(DATA, 1200, 0), small(), execution).unwrap();
    let (sound, broken) = (test(cluster()), test(cluster().suppress_duplicates(false)));
    report(&broken, "lost=0.3,split=0.3,flip=0.3");
    for faults in ["repeat=0.5", "late=0.7,seed=3", "late=0.7,split=0.5,seed=3"] {
        assert!(report(&sound, faults).ignored_replies > 0, "{faults}");
        let violation = broken.run(&faults.parse().unwrap()).unwrap_err();
        assert!(violation.problem.ends_with("rows instead of 1200"), "{violation}");
        assert_eq!(broken.run(&violation.faults).unwrap_err().problem, violation.problem);
    }
    assert!((0..20).any(|seed| broken.run(&Faults::random(seed)).is_err()));
}

#[test]
fn each_fault_alone_reaches_the_root() {
    let test = FaultTest::new(simulated(DATA, 1200, 0), small(), cluster().batching(false)).unwrap();
    let calm = report(&test, "none");
    assert_eq!((calm.requests, calm.retries, calm.faults.len()), (16, 0, 0));
    for &fault in Fault::ALL.iter().filter(|&&fault| fault != Fault::Outage) {
        let found = report(&test, &format!("{}=0.3", fault.name()));
        assert!(found.faults.keys().eq([fault.name()]));
        let struck = found.faults[fault.name()];
        match fault {
            Fault::Lost => assert_eq!(found.timeouts, struck),
            // A retry that is late too is not waited for, if the first reply comes meanwhile.
            Fault::Late => assert!((1..=struck).contains(&found.timeouts)),
            Fault::Cut | Fault::Flip | Fault::Shape => {
                assert_eq!(found.rejected_replies, struck, "{fault:?}")
            }
            Fault::Repeat => assert!(found.ignored_replies > 0 && found.retries == 0),
            // Other replies come first, and so later requests carry other masks.
            Fault::Reorder => assert!(found.retries == 0 && found.bytes_received != calm.bytes_received),
            Fault::Split => assert_eq!(found.regions, 16 + struck),
            _ => assert!(found.retries >= struck, "{fault:?}"),
        }
    }
}

#[test]
fn a_seed_replays_exactly() {
    let test = FaultTest::new(simulated(DATA, 1200, 3), small(), cluster()).unwrap();
    let run = |faults| {
        let mut report = report(&test, faults);
        report.seconds = Timings::default();
        report
    };
    assert_eq!(run("all=0.06,seed=1"), run("all=0.06,seed=1"));
    assert_ne!(run("all=0.06,seed=1").faults, run("all=0.06,seed=2").faults);
}

#[test]
fn stores_that_answer_as_tikv_does_are_safe_from_all_but_flipped_bits() {
    let test = FaultTest::new(simulated(DATA, 1200, 0), small(), batching()).unwrap();
    let calm = report(&test, "plain");
    assert!(calm.requests < calm.regions && calm.retries == 0);
    for seed in 0..10 {
        report(&test, &format!("plain,all,flip=0,cut=0.2,seed={seed}"));
    }
    assert!((0..10).any(|seed| test.run(&format!("plain,flip=0.5,seed={seed}").parse().unwrap()).is_err()));
}

#[test]
fn an_index_region_that_splits_moves_bounds_but_no_count() {
    let (table, options) = (simulated(DATA, 1200, 2), small().stats_version(1).index("b").index("a,b"));
    let test = FaultTest::new(Arc::clone(&table), options.clone(), cluster()).unwrap();
    let faults = |seed| Faults::all().with(Fault::Split, 0.6).with_reshaped_indexes().with_seed(seed);
    assert!(test.run(&faults(0)).unwrap_err().problem.starts_with("the statistics of"));

    let figures = |execution| {
        let analyzed =
            Analyzed::new(Analysis::of(Arc::clone(&table)).options(options.clone()).execution(execution));
        [None, Some("p0"), Some("p1")].map(|partition| {
            analyzed
                .stats(partition)
                .items()
                .map(|(_, item)| (item.rows(), item.nulls, item.ndv.value))
                .collect::<Vec<_>>()
        })
    };
    let (test, expected) = (test.counts_only(), figures(cluster()));
    for seed in 0..4 {
        test.run(&faults(seed)).unwrap();
        assert_eq!(figures(cluster().faults(faults(seed))), expected);
    }
}

#[test]
fn the_regions_of_a_file_split_where_it_can_be_read() {
    let (workdir, mut text) = (Workdir::new(), String::from("id,note\n"));
    (0..5000).for_each(|id| writeln!(text, "{id},\"line\n{},\"\"\"", id % 37).unwrap());
    workdir.write("t.csv", text);
    let test =
        FaultTest::new(Source::new([workdir.path("t.csv")]).open().unwrap(), small(), cluster().regions(4));
    let found = report(&test.unwrap(), "all,split=0.7,merge=0.3");
    assert!(found.rows == 5000 && found.faults["split"] > 0);
}

#[test]
fn giving_up_names_the_keys_the_tries_and_the_cause() {
    let causes = [
        ("outage=1", "32 tries: store 1 cannot be reached"),
        ("lost=1", "32 tries: store 1 did not reply within 60s"),
        ("busy=1", "the server is busy"),
        ("lock=1", "32 tries: a key is locked by transaction"),
        ("flip=1", "32 tries: the response does not match its checksum"),
        ("shape=1", "10 tries: "),
        ("panic=1", "10 tries: store 1 panicked"),
    ];
    let (table, store) = (simulated(DATA, 100, 2), Store::in_memory().unwrap());
    for (faults, cause) in causes {
        let execution = Execution::default().regions(2).faults(faults.parse().unwrap());
        let error =
            Analysis::of(Arc::clone(&table)).execution(execution).run(&store).unwrap_err().to_string();
        assert!(
            error.starts_with("gave up on the keys from 74") && error.contains("partition `p0`"),
            "{error}"
        );
        assert!(error.contains(cause), "{error}");
        assert!(store.read().unwrap().tables().unwrap().is_empty());
    }
}

#[test]
fn replies_that_are_all_late_still_finish_the_analyze() {
    let test = FaultTest::new(simulated(DATA, 1200, 0), small(), cluster()).unwrap();
    assert!(report(&test, "late=1").timeouts >= 16);
}

#[test]
fn a_run_on_virtual_time_can_be_cancelled() {
    let (cancel, store) = (Cancel::default(), Store::in_memory().unwrap());
    let execution =
        cluster().faults(Faults::all()).cancel(cancel.clone()).on_progress(move |_| cancel.cancel());
    assert!(
        Analysis::of(simulated(DATA, 1200, 3)).execution(execution).run(&store).unwrap_err().is_cancelled()
    );
}

#[test]
fn the_command_reports_faults_and_keeps_the_statistics() {
    let workdir = Workdir::new();
    let simulate = |more: &[&'static str]| [&["simulate", "--rows", "3000", "--data", DATA], more].concat();
    assert!(!workdir.ok(&simulate(&[])).contains("Faults"));
    let expected = workdir.ok(&["export", "simulated"]);

    let report = &workdir.json(&simulate(&["--faults", "all,lost=0.1,repeat=0.3,seed=7"]))["report"];
    for figure in [&report["faults"]["lost"], &report["retries"], &report["ignored_replies"]] {
        assert!(figure.as_u64().unwrap() > 0);
    }
    assert!(workdir.ok(&simulate(&["--faults", "split=0.2"])).contains(" split\nRoot: "));
    let error = workdir.fails(1, &simulate(&["--faults", "outage=0.1", "--buckets", "1"]));
    assert!(error.contains("gave up on the keys") && error.contains("cannot be reached"), "{error}");
    assert!(workdir.ok(&["export", "simulated"]) == expected);
    assert!(workdir.fails(2, &simulate(&["--faults", "lots=0.1"])).contains("`lots=0.1`: expected all"));
}
