//! The root against stores that are as strict as TiKV.

use std::collections::HashSet;
use std::sync::Arc;

use datum::{SqlType, Value, key};
use root_collector::{CollectOptions, Root, RootError, RootOptions, Sampling, Target};
use stats_builder::{BuildOptions, Layout, StatsVersion};
use tistat::harness::Faults;
use tistat::sources::plain::{PlainWorker, with_tidb_keys};
use tistat::sources::{KvTable, RowFormat, Table};
use tistat::stats::{Item, NdvMethod, TableStats};
use tistat::{Analysis, Execution, NdvMode, Options, Profile};
use transport::{ClusterOptions, FaultLog, FaultyCluster};

use crate::support::{Analyzed, int_key, simulated};

fn on_plain(table: &Arc<dyn Table>, options: Options, regions: usize) -> Analyzed {
    let execution =
        Execution::default().faults(Faults::default().with_plain_stores()).stores(3).regions(regions);
    Analyzed::new(Analysis::of(Arc::clone(table)).options(options).execution(execution))
}

/// 600 rows. `n` has 20 values and 100 NULLs, and the 60 values of `s` have 10 prefixes of two characters.
fn keyed(keys: &str, partitions: usize) -> Arc<dyn Table> {
    let sql = format!(
        "CREATE TABLE t (id BIGINT, u BIGINT UNSIGNED, code VARCHAR(20) COLLATE utf8mb4_general_ci, raw VARBINARY(20), \
         n INT, s VARCHAR(9), j JSON, KEY by_n (n), KEY by_prefix (s(2)), KEY by_both (n, s(2)), KEY by_sum ((n + 1)), \
         KEY by_element ((CAST(j AS SIGNED ARRAY))){keys})"
    );
    let mut table = KvTable::new(sql_front::parse_table(&sql, "t").unwrap());
    for row in 0..600i64 {
        let text = |text: String| Value::Bytes(text.into());
        let values = [
            Value::Int(row * 7 - 2000),
            Value::UInt((row - 300).cast_unsigned()),
            text(format!("Code{row}")),
            text(format!("{row:03} and more")),
            if row % 6 == 5 { Value::Null } else { Value::Int(row / 6 % 20) },
            text(format!("s{}-{}", row % 10, row % 60)),
            SqlType::Json.parse(format!("[{}, {}]", row % 7, 10 + row % 50).as_bytes()).unwrap(),
        ];
        table
            .insert((partitions > 0).then(|| format!("p{}", row as usize % partitions)).as_deref(), &values)
            .unwrap();
    }
    Arc::new(table)
}

fn counts(stats: &TableStats) -> (u64, Vec<(Item, u64, u64)>) {
    (stats.rows, stats.items().map(|(item, stats)| (item, stats.nulls, stats.ndv.value)).collect())
}

#[test]
fn every_kind_of_key_gives_the_true_rows_nulls_and_ndvs() {
    let keys = [
        "",
        ", PRIMARY KEY (id) CLUSTERED",
        ", PRIMARY KEY (u) CLUSTERED",
        ", PRIMARY KEY (id) NONCLUSTERED",
        ", PRIMARY KEY (code, id) CLUSTERED",
        ", PRIMARY KEY (raw(3)) CLUSTERED",
    ];
    for (keys, (partitions, regions)) in
        keys.iter().flat_map(|keys| [(0, 1), (0, 7), (3, 8)].map(|shape| (keys, shape)))
    {
        let table = keyed(keys, partitions);
        for options in [
            Options::default(),
            Options::default().stats_version(1),
            Options::default().profile(Profile::Tidb),
        ] {
            let context = format!("`{keys}` in {partitions} partitions and {regions} regions, {options:?}");
            let truth = Analyzed::of(&table, options.clone());
            let found = on_plain(&table, options.samples(50), regions);
            assert_eq!((found.report.retries, &found.report.warnings[..]), (0, &[][..]), "{context}");
            for partition in [None, Some("p1")].into_iter().take(1 + partitions.min(1)) {
                assert_eq!(counts(&found.stats(partition)), counts(&truth.stats(partition)), "{context}");
            }
            let (rows, items) = counts(&found.stats(None));
            let expected = [
                (Item::Column(4), 100, 20),
                (Item::Index(1), 0, 10),
                (Item::Index(3), 100, 20),
                (Item::Index(4), 0, 57),
            ];
            assert!(rows == 600 && expected.iter().all(|item| items.contains(item)), "{context}: {items:?}");
        }
    }
}

#[test]
fn a_clustered_key_gets_its_version_1_histogram_from_the_record_keys() {
    for (keys, item) in [("id", Item::Column(0)), ("u", Item::Column(1)), ("code, id", Item::Index(5))] {
        let table = keyed(&format!(", PRIMARY KEY ({keys}) CLUSTERED"), 0);
        for regions in [1, 5] {
            let options = Options::default().stats_version(1).buckets(1);
            let (found, truth) = (on_plain(&table, options.clone(), regions), Analyzed::of(&table, options));
            let [found, truth] =
                [found, truth].map(|analyzed| analyzed.stats(None).get(item).unwrap().clone());
            assert_eq!(
                (found.histogram.rows(), found.ndv.value, &found.extremes),
                (600, 600, &truth.extremes)
            );
        }
    }
}

#[test]
fn a_prefix_in_the_clustered_key_is_not_taken_for_its_column() {
    let mut table = KvTable::new(
        sql_front::parse_table("CREATE TABLE t (k VARBINARY(9), PRIMARY KEY (k(2)) CLUSTERED)", "t").unwrap(),
    );
    table.insert(None, &[Value::Bytes("abcdef".into())]).unwrap();
    let table: Arc<dyn Table> = Arc::new(table);
    let [found, truth] = [on_plain(&table, Options::default(), 1), Analyzed::of(&table, Options::default())];
    assert_eq!(found.column(0).top_n, truth.column(0).top_n);
    assert_eq!(found.column(0).histogram, truth.column(0).histogram);
}

#[test]
fn a_thousand_regions_send_at_most_twice_the_sample() {
    let table = simulated("id=sequence,b=uniform(40):nulls(0.3)", 30_000, 0);
    for (version, samples) in [(2, 300), (2, 5000), (1, 1000), (1, 5000)] {
        let found = on_plain(&table, Options::default().samples(samples).stats_version(version), 1000);
        let (received, sampled) = (found.report.sampled_rows_received, found.report.sampled_rows);
        println!(
            "version {version}: {received} rows received for a sample of {samples}, in {} regions asked",
            found.report.regions
        );
        assert!(
            received <= 2 * samples as u64 && (version == 1 || sampled == samples as u64),
            "{received} for {samples}"
        );
        assert_eq!((found.report.rows, found.column(1).ndv.value), (30_000, 40));
    }
}

/// A root on virtual time, in front of regions that start at these rows.
fn uneven_root(table: &Arc<dyn Table>, starts: &[i64], seed: u64) -> Root {
    let (table, worker) = (Arc::clone(table), PlainWorker::new(seed));
    let handler =
        move |request: &[u8], _: &dyn Fn() -> bool| worker.handle(request, &*table, &mut |_| Ok(()));
    let splits = starts.iter().map(|&row| key::record_key(1, row + 1).to_vec()).collect();
    let faults = Faults::default().with_plain_stores().with_seed(seed);
    let cluster = FaultyCluster::new(
        &ClusterOptions::default(),
        splits,
        Vec::new(),
        Arc::new(handler),
        &faults,
        FaultLog::default(),
    );
    let mut options = RootOptions::default();
    (options.virtual_time, options.threads, options.concurrency) = (true, 1, 16);
    Root::new(Arc::new(cluster), options).unwrap()
}

/// One region has half the rows and twenty share the rest, so the large one must be asked twice.
#[test]
fn the_sample_is_uniform_over_uneven_regions() {
    const RUNS: u64 = 150;
    let table = with_tidb_keys(simulated("id=sequence", 1000, 0)).unwrap();
    let layout = Layout::new(Arc::new(table.schema().clone()), [Item::Column(0)]);
    let starts: Vec<i64> = (500..1000).step_by(25).collect();
    for version in [StatsVersion::V2, StatsVersion::V1] {
        let (mut tenths, mut asked_again) = ([0.0f64; 10], 0);
        for seed in 0..RUNS {
            let (root, mut options) = (uneven_root(&table, &starts, seed), CollectOptions::default());
            (options.sampling, options.version, options.seed) = (Sampling::Reservoir(50), version, seed);
            let take = |_, _, stats: TableStats| {
                // With more buckets than sampled values, each of those is a bucket's bound.
                let bounds: HashSet<&[u8]> = stats
                    .get(Item::Column(0))
                    .unwrap()
                    .histogram
                    .buckets()
                    .flat_map(|bucket| [bucket.lower, bucket.upper])
                    .collect();
                assert_eq!(bounds.len(), 50);
                let tenth = |key: &[u8]| (1..10).filter(|tenth| key > &int_key(tenth * 100)[..]).count();
                bounds.into_iter().for_each(|key| tenths[tenth(key)] += 1.0);
                Ok::<(), RootError>(())
            };
            root.analyze(&layout, &options, &BuildOptions::default(), &[Target::new(1, None, None)], take)
                .unwrap();
            asked_again += u64::from(root.metrics().regions > 21);
        }
        let expected = RUNS as f64 * 5.0;
        let chi_square: f64 = tenths.iter().map(|count| (count - expected).powi(2) / expected).sum();
        // The 99.9% point for 9 degrees of freedom.
        assert!(
            chi_square < 27.9 && asked_again > RUNS / 2,
            "{version:?}: {tenths:?}, {asked_again} asked again"
        );
    }
}

#[test]
fn values_in_both_row_formats_are_never_called_exact_wrongly() {
    let mut table =
        KvTable::new(sql_front::parse_table("CREATE TABLE t (few INT, many INT, s CHAR(9))", "t").unwrap());
    for format in [RowFormat::V1, RowFormat::V2] {
        table = table.with_row_format(format);
        for row in 0..1000 {
            table
                .insert(None, &[Value::Int(row % 5), Value::Int(row), Value::Bytes(format!("{row}").into())])
                .unwrap();
        }
    }
    let table: Arc<dyn Table> = Arc::new(table);
    let ndvs = |analyzed: &Analyzed| [0, 1, 2].map(|offset| analyzed.column(offset).ndv);

    let sampled = on_plain(&table, Options::default().samples(300), 4);
    let [few, many, text] = ndvs(&sampled);
    assert_eq!(
        [(few.value, few.method), (text.value, text.method)],
        [(5, NdvMethod::Exact), (1000, NdvMethod::Exact)]
    );
    assert!(
        many.method == NdvMethod::Sketch && many.value > 1500 && (many.low..=many.high).contains(&1000),
        "{many:?}"
    );
    assert!(
        matches!(&sampled.report.warnings[..], [only] if only.contains("values of `many` in several forms"))
    );

    for options in [Options::default(), Options::default().stats_version(1).samples(300)] {
        let found = ndvs(&on_plain(&table, options, 4)).map(|ndv| (ndv.value, ndv.method));
        assert_eq!(found, [5, 1000, 1000].map(|ndv| (ndv, NdvMethod::Exact)));
    }
}

#[test]
fn what_the_stores_cannot_do_is_said_and_not_claimed() {
    let sql = "CREATE TABLE t (a INT, half INT AS (a DIV 2) VIRTUAL)";
    let mut table = KvTable::new(sql_front::parse_table(sql, "t").unwrap());
    (0..2000)
        .for_each(|row| table.insert(Some(["p0", "p1"][row as usize % 2]), &[Value::Int(row % 40)]).unwrap());
    let table: Arc<dyn Table> = Arc::new(table);
    let found = on_plain(
        &table,
        Options::default().samples(500).ndv(NdvMode::Progressive).ndv_schedule("100:0.1"),
        6,
    );
    let (stored, computed) = (found.column(0).ndv, found.column(1).ndv);
    assert_eq!((stored.value, stored.method, stored.rate), (40, NdvMethod::Exact, 1.0));
    assert_eq!((computed.value, computed.method, computed.rate), (20, NdvMethod::Sampled, 0.25));
    let warnings = found.report.warnings.join("\n");
    assert!(
        warnings.contains("`ndv` had no effect") && warnings.contains("cannot count `half`"),
        "{warnings}"
    );

    let version1 = on_plain(&table, Options::default().stats_version(1), 6);
    assert!(version1.stats(None).get(Item::Column(1)).is_none() && version1.column(0).ndv.value == 40);
    assert!(version1.report.warnings[0].contains("`half` has no version-1 statistics"));
}

#[test]
fn a_prefix_is_not_trusted_to_workers_that_turn_out_to_ignore_our_extensions() {
    let execution = Execution::default().regions(3).worker(crate::foreign_workers::tikv());
    let found = Analyzed::new(
        Analysis::of(keyed("", 0)).options(Options::default().samples(200)).execution(execution),
    );
    let ndv = found.stats(None).get(Item::Index(1)).unwrap().ndv;
    assert_eq!((ndv.value, ndv.method), (10, NdvMethod::Sampled));
}
