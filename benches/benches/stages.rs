//! The stages around the scan kernel: hashing, sketches, row decoding, sampling, protobuf and building.
#![allow(missing_docs)]

use std::hint::black_box;
use std::sync::Arc;

use criterion::measurement::WallTime;
use criterion::{BatchSize, BenchmarkGroup, Criterion, Throughput, criterion_group, criterion_main};
use region_worker::{Collector, RegionSource, handle_request, read_sampling_reply};
use sketches::{FmSketch, Lanes, RowSample, Weigher, hash64};
use stats_builder::{BuildOptions, Item, Layout, build_item};
use stats_proto::Message;
use stats_proto::coprocessor::Response;
use tistat::sources::{KvTable, SimulationSpec, Table, scan_partition, simulate};

const VALUES: usize = 1 << 20;
const SKETCH_SIZE: usize = 1 << 16;

fn group<'a>(criterion: &'a mut Criterion, name: &str, elements: usize) -> BenchmarkGroup<'a, WallTime> {
    let mut group = criterion.benchmark_group(name);
    group.sample_size(10).throughput(Throughput::Elements(elements as u64));
    group
}

fn hashes(seed: u64, distinct: usize) -> Vec<u64> {
    let draws = Weigher::new(seed, 0);
    (0..VALUES as i64).map(|row| hash64(&(draws.weight(row) % distinct as u64).to_le_bytes())).collect()
}

fn lineitem() -> KvTable {
    KvTable::copy_of(&*simulate(&SimulationSpec::default().with_data("tpch:lineitem:0.05").unwrap()).unwrap())
        .unwrap()
}

fn hashing(criterion: &mut Criterion) {
    let bytes: Vec<u8> = hashes(0, VALUES).iter().map(|&hash| hash as u8).collect();
    for len in [9, 27, 100] {
        let mut group = group(criterion, &format!("hashing/{len} bytes"), VALUES / len);
        let inputs = || black_box(&bytes).chunks_exact(black_box(len));
        group.bench_function("ours", |bencher| {
            bencher.iter(|| inputs().map(hash64).fold(0, u64::wrapping_add))
        });
        let (slices, mut hashes): (Vec<_>, _) = (inputs().collect(), Vec::new());
        for lanes in Lanes::available() {
            group.bench_function(format!("batched/{}", lanes.name()), |bencher| {
                bencher.iter(|| lanes.hash_slices(&slices, black_box(&mut hashes)));
            });
        }
        group.bench_function("mur3", |bencher| {
            bencher.iter(|| {
                inputs().map(|input| mur3::murmurhash3_x64_128(input, 0).0).fold(0, u64::wrapping_add)
            });
        });
    }
    let (mut group, mut words) =
        (group(criterion, "hashing/words", 4096), hashes(0, VALUES)[..4096].to_vec());
    for lanes in Lanes::available() {
        group.bench_function(lanes.name(), |bencher| {
            bencher.iter(|| lanes.hash_flagged_words(3, black_box(&mut words)))
        });
    }
}

fn sketches(criterion: &mut Criterion) {
    let sketch_of = |mut hashes: Vec<u64>| {
        let mut sketch = FmSketch::new(SKETCH_SIZE);
        hashes.chunks_mut(4096).for_each(|batch| sketch.insert_all(batch));
        sketch
    };
    let mut inserts = group(criterion, "sketch insert", VALUES);
    for distinct in [100, 50_000, 1_000_000_000] {
        let hashes = hashes(0, distinct);
        inserts.bench_function(format!("{distinct} values"), |bencher| {
            bencher.iter_batched(|| hashes.clone(), sketch_of, BatchSize::LargeInput);
        });
    }
    inserts.finish();
    let [left, right] = [1, 2].map(|seed| sketch_of(hashes(seed, 10 * VALUES)));
    group(criterion, "sketch merge", right.len()).bench_function("full sketches", |bencher| {
        bencher.iter_batched_ref(|| left.clone(), |merged| merged.merge(&right), BatchSize::LargeInput);
    });
}

fn sampling(criterion: &mut Criterion) {
    let weigher = Weigher::new(0, 1);
    group(criterion, "sampling", VALUES).bench_function("100,000 rows of one column", |bencher| {
        bencher.iter(|| {
            let mut sample = RowSample::new(1).with_limit(100_000);
            for first in (0..VALUES as i64).step_by(4096) {
                let weights: Vec<u64> = (first..first + 4096).map(|handle| weigher.weight(handle)).collect();
                let offered = sample.offer(&weights, 0, |_, rows, cells| {
                    cells.extend_uniform(rows.iter().map(|&row| [row as u8; 9]));
                    Ok::<(), ()>(())
                });
                offered.unwrap();
            }
            sample.trim();
            sample
        });
    });
}

fn row_decoding(criterion: &mut Criterion) {
    let table = lineitem();
    let (partition, columns) = (&table.partitions()[0], (0..16).collect::<Vec<_>>());
    group(criterion, "row decoding", 16 * partition.rows().unwrap() as usize).bench_function(
        "lineitem",
        |bencher| {
            bencher.iter(|| {
                scan_partition(&table, partition, &columns, &mut |batch| {
                    black_box(batch);
                    Ok(())
                })
            });
        },
    );
}

/// The reply for `lineitem` with 100,000 sampled rows, in both forms; and statistics from it.
fn replies(criterion: &mut Criterion) {
    let table = lineitem();
    let (id, rows) = (table.partitions()[0].id(), table.partitions()[0].rows().unwrap());
    let plain = benches::tidb_columns_request(table.schema(), rows);
    let mut compact = plain.clone();
    compact.sampling = Some(stats_proto::tistat::Sampling { compact: true, ..Default::default() });
    let reply = |columns| {
        Response::decode(handle_request(&benches::request(id, columns).encode_to_vec(), &table)).unwrap().data
    };

    let mut protobuf = group(criterion, "protobuf", 110_000);
    for (form, columns) in [("TiKV's fields", &plain), ("compact", &compact)] {
        let (request, data) = (benches::request(id, columns.clone()), reply(columns.clone()));
        let scanned = || {
            let mut collector = Collector::new(&request).unwrap();
            table
                .scan(&request.ranges[0], &collector.spec().clone(), &mut |batch| collector.push(batch))
                .unwrap();
            collector
        };
        protobuf.bench_function(format!("encode/{form}"), |bencher| {
            bencher.iter_batched(scanned, Collector::finish, BatchSize::PerIteration);
        });
        protobuf.bench_function(format!("decode/{form}"), |bencher| {
            bencher.iter(|| read_sampling_reply(data.clone(), columns, id).unwrap());
        });
    }
    protobuf.finish();

    let summary = read_sampling_reply(reply(compact.clone()), &compact, id).unwrap();
    let layout = Layout::new(Arc::new(table.schema().clone()), Item::all(table.schema()));
    let mut building = group(criterion, "building", summary.sample.len());
    for name in ["l_partkey", "l_extendedprice", "l_shipmode", "l_comment"] {
        let item = Item::Column(table.schema().column_offset(name).unwrap());
        building.bench_function(name, |bencher| {
            bencher.iter(|| build_item(&summary, &layout, item, &BuildOptions::default()).unwrap());
        });
    }
}

criterion_group!(benches, hashing, sketches, sampling, row_decoding, replies);
criterion_main!(benches);
