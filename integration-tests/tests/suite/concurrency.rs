//! Analyzes that share a store, and analyzes inside async code.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;
use std::sync::{Arc, Barrier, Once, mpsc};
use std::thread;

use tistat::maintenance::{Changes, record_changes};
use tistat::{Analysis, Cancel, Execution, Report, Source, Store};

use crate::support::{Workdir, integers, simulated, tpch_file};

/// Runs `meanwhile` while `analysis` stands still in the middle of its scan.
fn during(analysis: Analysis, store: &Store, meanwhile: impl FnOnce()) -> Report {
    let (gate, once) = (Arc::new(Barrier::new(2)), Once::new());
    let scan = Arc::clone(&gate);
    let pause = move |_| once.call_once(|| (0..2).for_each(|_| _ = scan.wait()));
    thread::scope(|scope| {
        let running = scope.spawn(|| analysis.execution(Execution::default().on_progress(pause)).run(store));
        gate.wait();
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(meanwhile));
        gate.wait();
        outcome.unwrap();
        running.join().unwrap().unwrap()
    })
}

fn assert_other_tables_go_ahead_of(analysis: Analysis, rows: u64) {
    let directory = Workdir::new();
    directory.write("small.csv", (0..100).fold("n\n".into(), |text: String, row| format!("{text}{row}\n")));
    let store = Store::open(directory.path("tistat.db")).unwrap();
    let report =
        during(analysis, &store, || assert_eq!(directory.json(&["analyze", "small.csv"])["rows"], 100));
    assert_eq!((report.rows, store.read().unwrap().tables().unwrap().len()), (rows, 2));
}

#[test]
fn a_scan_holds_up_no_other_table() {
    assert_other_tables_go_ahead_of(Analysis::of(simulated("id=sequence", 5000, 4)), 5000);
}

#[test]
#[ignore = "needs TPC-H files"]
fn a_small_analyze_finishes_while_lineitem_is_scanned() {
    assert_other_tables_go_ahead_of(
        Analysis::new(Source::new([tpch_file("lineitem", "parquet")])),
        6_001_215,
    );
}

#[test]
fn a_second_analyze_of_a_table_says_that_it_waits_and_then_builds_on_the_first() {
    let directory = Workdir::new();
    let store = Store::open(directory.path("tistat.db")).unwrap();
    Analysis::of(integers([0..10, 10..20])).run(&store).unwrap();
    let (tell, told) = mpsc::channel();
    let second = store.clone().on_wait(move |wait| tell.send(wait.to_owned()).unwrap());
    let mut waiting = None;
    during(Analysis::of(integers([0..30, 0..0])).partitions(["p0"]), &store, || {
        waiting = Some(thread::spawn(move || {
            Analysis::of(integers([0..0, 50..55])).partitions(["p1"]).run(&second)
        }));
        assert!(told.recv().unwrap().starts_with("waiting for another analyze of `t`"));

        let cancel = Cancel::default();
        let execution = Execution::default().cancel(cancel.clone());
        let impatient = store.clone().on_wait(move |_| cancel.cancel());
        assert!(
            Analysis::of(integers([0..1, 1..2]))
                .execution(execution)
                .run(&impatient)
                .unwrap_err()
                .is_cancelled()
        );
    });
    assert_eq!(waiting.unwrap().join().unwrap().unwrap().rows, 35);
}

#[test]
fn changes_recorded_during_a_scan_stay_counted() {
    let directory = Workdir::new();
    let store = Store::open(directory.path("tistat.db")).unwrap();
    let record = |partition, rows| {
        record_changes(&store, "t", Some(partition), Changes::default().inserted(rows)).unwrap()
    };
    Analysis::of(integers([0..10, 10..20])).run(&store).unwrap();
    record("p0", 100);
    during(Analysis::of(integers([0..30, 0..0])).partitions(["p0"]), &store, || {
        drop((record("p0", 2), record("p1", 5)))
    });
    let table = store.read().unwrap().table("t").unwrap().unwrap();
    assert_eq!((table.rows, table.modified_rows), (30 + 15, 2 + 5));
}

#[test]
#[cfg(unix)]
fn the_command_says_what_it_waits_for_and_ctrl_c_ends_that() {
    let directory = Workdir::new();
    directory.write("t.csv", "n\n1\n");
    directory.ok(&["analyze", "t.csv"]);
    let _writer = Store::open(directory.path("tistat.db")).unwrap().write().unwrap();
    let mut child = directory.command(&["analyze", "t.csv"]).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(lines.next().unwrap().unwrap().starts_with("note: waiting for another writer of "));
    let mut shell = std::process::Command::new("sh").stdin(Stdio::piped()).spawn().unwrap();
    writeln!(shell.stdin.take().unwrap(), "kill -INT {}", child.id()).unwrap();
    assert!(shell.wait().unwrap().success());
    assert_eq!(child.wait().unwrap().code(), Some(130));
}

#[test]
fn an_analyze_runs_inside_async_code() {
    let runtimes = [
        tokio::runtime::Builder::new_current_thread().build(),
        tokio::runtime::Builder::new_multi_thread().build(),
    ];
    for runtime in runtimes {
        let runtime = runtime.unwrap();
        for execution in
            [Execution::default(), Execution::default().faults("lost=0.1,seed=1".parse().unwrap())]
        {
            let analysis = Analysis::of(simulated("id=sequence", 2000, 3)).execution(execution);
            assert_eq!(
                runtime.block_on(async { analysis.run(&Store::in_memory().unwrap()) }).unwrap().rows,
                2000
            );
        }
    }
}
