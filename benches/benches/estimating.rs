//! The time of one estimate, for a parsed predicate whose columns have been asked about before, on
//! a table of a million rows with the default options: 256 buckets and a sample of 100,000 rows.
#![allow(missing_docs)]

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};
use tistat::estimator::{Catalog, Estimator, Method};
use tistat::sources::{SimulationSpec, simulate};
use tistat::{Analysis, Store};

const DATA: &str = "part=uniform(300K),price=zipf(1M;0.8):decimal,day=uniform(2500):date,\
                    due=correlated(day;0.7),name=uniform(1M):string,flag=zipf(7):string";

const ONE_COLUMN: [(&str, &str); 8] = [
    ("integer =", "part = 123456"),
    ("integer BETWEEN", "part BETWEEN 20000 AND 120000"),
    ("decimal =", "price = 1234.56"),
    ("decimal BETWEEN", "price BETWEEN 100.50 AND 2000.25"),
    ("date BETWEEN", "day BETWEEN '2001-03-04' AND '2003-05-06'"),
    ("string =", "name = 'v0000123456'"),
    ("string BETWEEN", "name BETWEEN 'v0000123456' AND 'v0000234567'"),
    ("string prefix", "name LIKE 'v000012%'"),
];

const THREE_COLUMNS: [(&str, &str); 2] = [
    ("independent", "part BETWEEN 20000 AND 120000 AND price < 2000.25 AND flag = 'v0000000002'"),
    ("correlated", "day < '2003-05-06' AND due BETWEEN '2001-03-04' AND '2004-01-01' AND price > 100.50"),
];

fn estimating(criterion: &mut Criterion) {
    let spec = SimulationSpec::default().with_rows(1_000_000).with_partitions(0).with_data(DATA).unwrap();
    let store = Store::in_memory().unwrap();
    Analysis::of(simulate(&spec).unwrap()).run(&store).unwrap();
    let estimator = tistat::estimator(&store, "simulated").unwrap();
    assert_eq!(estimator.sampled_rows(), 100_000);

    for (title, method, cases) in [
        ("one column/statistics", Method::Statistics, &ONE_COLUMN[..]),
        ("one column/auto", Method::Auto, &ONE_COLUMN),
        ("three columns/sample", Method::Sample, &THREE_COLUMNS),
        ("three columns/auto", Method::Auto, &THREE_COLUMNS),
    ] {
        let mut group = criterion.benchmark_group(title);
        for (name, sql) in cases {
            let predicate = tistat::parse_predicate(sql, estimator.schema()).unwrap();
            let estimate = || estimator.estimate(black_box(&predicate), method).unwrap().rows();
            // The first call prepares the columns.
            assert!(estimate() < estimator.rows() as f64, "{sql}");
            group.bench_function(*name, |bencher| bencher.iter(estimate));
        }
    }
}

/// Each table's name, rows and columns. The keys of the first two overflow their sketches.
const SHOP: [(&str, u64, &str); 4] = [
    (
        "items",
        1_000_000,
        "sale=uniform(400K),product=zipf(20K;0.9),day=uniform(2500):date,due=correlated(day;0.7)",
    ),
    ("sales", 400_000, "id=sequence,customer=zipf(150K;0.7),day=uniform(2500):date"),
    ("customers", 150_000, "id=sequence,land=uniform(25)"),
    ("products", 20_000, "id=sequence,kind=zipf(150):string"),
];

const FOUR_TABLES: &str = "SELECT COUNT(*) FROM items i, sales s, customers c, products p \
                           WHERE i.sale = s.id AND s.customer = c.id AND i.product = p.id";

/// The time to parse and estimate a query whose join keys have been used before.
fn queries(criterion: &mut Criterion) {
    let table = |(name, rows, data): (&str, u64, &str)| {
        let spec = SimulationSpec::default().with_rows(rows).with_partitions(0).with_data(data).unwrap();
        let store = Store::in_memory().unwrap();
        Analysis::of(simulate(&spec).unwrap()).run(&store).unwrap();
        let snapshot = store.read().unwrap();
        let schema = tistat::schema(&snapshot, "simulated").unwrap().with_name(name);
        let sample = snapshot.sample("simulated").unwrap().unwrap();
        Estimator::new(schema, snapshot.stats("simulated", None).unwrap()).with_sample(sample)
    };
    let catalog = Catalog::new(SHOP.map(table));
    let mut group = criterion.benchmark_group("four tables");
    for (name, filters) in [
        ("no filter", ""),
        (
            "a filter on each",
            " AND i.day < i.due AND s.day < '2003-05-06' AND c.land < 5 AND p.kind <> 'v0000000002'",
        ),
    ] {
        let sql = format!("{FOUR_TABLES}{filters}");
        let estimate = || catalog.query(black_box(&sql)).unwrap().estimate(Method::Auto).unwrap().rows();
        // The first call prepares the join keys.
        assert!((1.0..1.1e6).contains(&estimate()), "{sql}");
        group.bench_function(name, |bencher| bencher.iter(estimate));
    }
}

criterion_group!(benches, estimating, queries);
criterion_main!(benches);
