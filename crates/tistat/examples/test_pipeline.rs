//! An integration test of a statistics pipeline that has a worker of its own: first the conformance
//! suite, then seeded fault schedules. It exits with an error if either finds something.
//!
//! `cargo run --example test_pipeline`

use tistat::harness::proto::coprocessor::Request;
use tistat::harness::proto::{Bytes, Message};
use tistat::harness::region_worker::{Collector, WorkerError, response};
use tistat::harness::{FaultTest, Faults, Requirement, conformance, scan_pairs};
use tistat::sources::{SimulationSpec, Table, simulate};
use tistat::{Execution, Options};

const SCHEDULES: u64 = 100;

/// The worker under test. This one is the loop that a port to TiKV writes. Yours may share no code with
/// ours, or send the request and the pairs to another process.
fn worker(request: &[u8], source: &dyn Table) -> Vec<u8> {
    response(scan(request, source)).encode_to_vec()
}

fn scan(request: &[u8], source: &dyn Table) -> Result<Bytes, WorkerError> {
    let request = Request::decode(request).map_err(|error| WorkerError::Request(error.to_string()))?;
    let mut collector = Collector::new(&request)?;
    for range in &request.ranges {
        scan_pairs(source, range, |pairs| collector.push_pairs(pairs))?;
    }
    collector.finish()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let found = conformance(&worker)?;
    print!("{found}");
    if !found.meets(Requirement::Tikv) {
        return Err("the worker departs from TiKV".into());
    }

    let table = simulate(&SimulationSpec::default().with_rows(5000).with_partitions(3))?;
    let execution = Execution::default().worker(worker).stores(3).regions(30);
    let test = FaultTest::new(table, Options::default().samples(500), execution)?;
    let (mut faults, mut refusals) = (0, Vec::new());
    for seed in 0..SCHEDULES {
        // A violation names its schedule, which `"...".parse::<Faults>()` brings back.
        let trial = test.run(&Faults::random(seed)).map_err(|violation| violation.to_string())?;
        faults += trial.faults.values().sum::<u64>();
        refusals.extend(trial.outcome.err());
    }
    let identical = SCHEDULES - refusals.len() as u64;
    println!("{faults} faults in {SCHEDULES} schedules; {identical} gave the fault-free statistics");
    if let Some(error) = refusals.first() {
        println!("The others lost a store for good and stored nothing, as in: {error}");
    }
    Ok(())
}
