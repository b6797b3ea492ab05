//! All fuzz targets in one libFuzzer binary. `fuzz/run` builds it and names the target in `FUZZ_TARGET`.
//!
//! The first byte of an input chooses among a target's modes. Besides its own checks, every target
//! must neither panic nor hold more than [`MEMORY_LIMIT`].
#![no_main]

mod csv;
mod datums;
mod dumps;
mod inserts;
mod parts;
mod sql;
mod table;
mod worker;

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::sync::LazyLock;

/// The largest Count-Min sketches that a request may ask for take 160 MiB, and their reply copies them twice.
const MEMORY_LIMIT: u64 = 600 << 20;

struct Target {
    name: &'static str,
    run: fn(u8, &[u8]),
    /// Valid inputs, each with its mode.
    seeds: fn() -> Seeds,
}

type Seeds = Vec<(u8, Vec<u8>)>;

const TARGETS: [Target; 9] = [
    Target { name: "datums", run: datums::run, seeds: datums::seeds },
    Target { name: "rows", run: worker::rows, seeds: worker::row_seeds },
    Target { name: "requests", run: worker::requests, seeds: worker::request_seeds },
    Target { name: "replies", run: worker::replies, seeds: worker::reply_seeds },
    Target { name: "dumps", run: dumps::run, seeds: dumps::seeds },
    Target { name: "csv", run: csv::run, seeds: csv::seeds },
    Target { name: "inserts", run: inserts::run, seeds: inserts::seeds },
    Target { name: "sql", run: sql::run, seeds: sql::seeds },
    Target { name: "parts", run: parts::run, seeds: parts::seeds },
];

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = std::env::var("FUZZ_TARGET").expect("FUZZ_TARGET names the target");
    TARGETS.iter().find(|target| target.name == name).expect("there is no such target")
});

/// A path in the directory that `fuzz/run` gives each target.
fn work_file(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("FUZZ_DIRECTORY").expect("FUZZ_DIRECTORY is set")).join(name)
}

/// Replaces the content of a work file. Emptying it first would make ext4 write it to disk on each run.
fn overwrite(name: &str, bytes: &[u8]) -> PathBuf {
    let path = work_file(name);
    let mut file = File::options().write(true).create(true).truncate(false).open(&path).unwrap();
    file.write_all(bytes).and_then(|()| file.set_len(bytes.len() as u64)).unwrap();
    path
}

fn write_seeds() {
    for (number, (mode, bytes)) in (TARGET.seeds)().into_iter().enumerate() {
        std::fs::write(work_file(&format!("corpus/seed-{number}")), [&[mode], &bytes[..]].concat()).unwrap();
    }
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| {
    if let Some((&mode, bytes)) = input.split_first() {
        let peak = allocation_counter::measure(|| (TARGET.run)(mode, bytes)).bytes_max;
        assert!(peak <= MEMORY_LIMIT, "{} bytes of input took {peak} bytes of memory", input.len());
    }
});
