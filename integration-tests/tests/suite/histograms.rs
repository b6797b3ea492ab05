//! Oracle's and MySQL's kinds of histogram, against exact counts.

use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tistat::estimator::q_error;
use tistat::histogram::HistogramKind::{self, EquiHeight, Frequency, Hybrid, Singleton, TopFrequency};
use tistat::histogram::{self, HistogramChoice, HistogramOptions, StoredHistogram};
use tistat::sources::{ExactCounts, Table};
use tistat::{Analysis, Execution, Options, Source, Store};

use crate::support::{Analyzed, integers, shared, simulated};

fn kind(kind: HistogramKind) -> HistogramOptions {
    HistogramOptions::default().kind(HistogramChoice::Exactly(kind))
}

fn update(store: &Store, table: &Arc<dyn Table>, column: &str, options: HistogramOptions) -> StoredHistogram {
    let name = table.schema().name();
    let built = histogram::update(store, name, column, &options.rows(Arc::clone(table))).unwrap();
    let stored = histogram::get(&store.read().unwrap(), name, column).unwrap();
    assert_eq!(stored.contents(), built.histogram.contents());
    stored
}

/// The histogram of a column with these values and rows.
fn of_counts(counts: impl IntoIterator<Item = (i64, u64)>, options: HistogramOptions) -> StoredHistogram {
    let values = counts.into_iter().flat_map(|(value, rows)| std::iter::repeat_n(value, rows as usize));
    update(&Store::in_memory().unwrap(), &integers([values]), "a", options)
}

/// Each value of a column as text, ascending, with its rows.
fn truth(table: &Arc<dyn Table>, column: &str) -> Vec<(String, u64)> {
    let offset = table.schema().column_offset(column).unwrap();
    let sql_type = table.schema().columns()[offset].sql_type();
    let counts = ExactCounts::of(&**table, offset).unwrap();
    counts.iter().map(|(key, rows)| (sql_type.format(&sql_type.read_key(key).unwrap()), rows)).collect()
}

fn assert_exact(histogram: &StoredHistogram, truth: &[(String, u64)]) {
    let (mut below, all) = (0, truth.iter().map(|(_, rows)| rows).sum::<u64>());
    for (value, rows) in truth {
        let range = |low: Bound<&str>, high: Bound<&str>| histogram.range(low, high).unwrap();
        assert_eq!(histogram.equal(value).unwrap(), *rows, "{value}");
        assert_eq!(range(Unbounded, Excluded(value)), below, "{value}");
        assert_eq!(range(Excluded(value), Unbounded), all - below - rows, "{value}");
        assert_eq!(range(Included(&truth[0].0), Included(value)), below + rows, "{value}");
        below += rows;
    }
    assert_eq!(histogram.range(Unbounded, Unbounded).unwrap(), all);
}

/// The mean logarithm of the q-error of an equality with the value of a random row.
fn equality_error(histogram: &StoredHistogram, truth: &[(String, u64)]) -> f64 {
    let error = |(value, rows): &(String, u64)| {
        *rows as f64 * q_error(histogram.equal(value).unwrap() as f64, *rows as f64).ln()
    };
    truth.iter().map(error).sum::<f64>() / truth.iter().map(|(_, rows)| rows).sum::<u64>() as f64
}

#[test]
fn a_column_of_at_most_254_values_gets_exact_estimates() {
    // More rows than the sample holds, and values of one row, which it is likely to miss.
    let data = "i=shuffled(254),s=zipf(254;2):nulls(0.2):string,d=zipf(254;2):decimal,t=zipf(200;2):date";
    let (table, store) = (simulated(data, 250_000, 3), Store::in_memory().unwrap());
    for column in ["i", "s", "d", "t"] {
        let histogram = update(&store, &table, column, HistogramOptions::default());
        assert_eq!(histogram.contents().kind, Frequency);
        assert_exact(&histogram, &truth(&table, column));
    }
    let singleton = update(&store, &table, "s", HistogramOptions::default().kind(HistogramChoice::Mysql));
    assert_eq!((singleton.contents().kind, singleton.equal("absent").unwrap()), (Singleton, 0));
    assert_exact(&singleton, &truth(&table, "s"));
}

#[test]
fn oracles_rule_chooses_the_kind() {
    let chosen = |rare: i64| {
        let counts = (0..10).map(|value| (value, 90)).chain((10..10 + rare).map(|value| (value, 1)));
        of_counts(counts, HistogramOptions::default().buckets(10)).contents().kind
    };
    // With 100 rare values, the 10 others hold exactly 1 - 1/10 of the rows.
    assert_eq!([0, 1, 100, 101].map(chosen), [Frequency, TopFrequency, TopFrequency, Hybrid]);
}

proptest! {
    #![proptest_config(Config { cases: 24, rng_seed: RngSeed::Fixed(4), ..Config::default() })]

    #[test]
    fn every_kind_keeps_its_invariants(
        counts in prop::collection::btree_map(-60i64..60, prop_oneof![4 => 1u64..4, 1 => 1u64..300], 1..50),
        buckets in 1usize..40,
    ) {
        let rows: u64 = counts.values().sum();
        for wanted in [TopFrequency, Hybrid, EquiHeight] {
            let histogram = of_counts(counts.clone(), kind(wanted).buckets(buckets));
            check_buckets(&histogram, &counts, buckets);

            let mut before = 0;
            for value in -62..62 {
                let text = value.to_string();
                let up_to = histogram.range(Unbounded, Included(&text)).unwrap();
                let above = histogram.range(Excluded(&text), Unbounded).unwrap();
                prop_assert!(up_to >= before && (up_to + above).abs_diff(rows) <= 1, "{wanted} at {value}");
                before = up_to;
                let equal = histogram.equal(&text).unwrap();
                prop_assert!(equal > 0 || !counts.contains_key(&value), "{wanted} misses {value}");
                prop_assert!(histogram.range(Included(&text), Included(&(value + 2).to_string())).unwrap() >= equal);
            }
            prop_assert_eq!((histogram.equal("-61").unwrap(), histogram.equal("60").unwrap(), before), (0, 0, rows));
        }
    }
}

fn check_buckets(histogram: &StoredHistogram, counts: &BTreeMap<i64, u64>, limit: usize) {
    let (described, kind) = (histogram.describe(), histogram.contents().kind);
    let (rows, ndv) = (counts.values().sum::<u64>(), counts.len());
    assert_eq!((described.rows, described.ndv), (rows, ndv as u64));
    assert!(described.buckets.len() <= limit && (ndv > limit || described.buckets.len() == ndv));
    assert_eq!(
        described.buckets.iter().map(|bucket| bucket.rows).sum::<u64>() + described.unlisted_rows,
        rows
    );
    assert!(kind == TopFrequency || described.unlisted_rows == 0);
    let mut ends = Vec::new();
    for bucket in &described.buckets {
        let [lower, upper] = [&bucket.lower, &bucket.upper].map(|text| text.parse::<i64>().unwrap());
        let inside = || counts.range(lower..=upper).map(|(_, rows)| rows);
        assert_eq!((bucket.rows, bucket.ndv), (inside().sum(), inside().count() as u64));
        assert_eq!(bucket.repeat, (kind != EquiHeight).then(|| counts[&upper]));
        // Greedy packing into so many buckets never needs more than twice the mean height.
        assert!(kind != EquiHeight || bucket.ndv == 1 || bucket.rows <= 2 * rows.div_ceil(limit as u64));
        ends.push(upper);
    }
    let (least, greatest) = (counts.keys().next().unwrap(), counts.keys().last().unwrap());
    let inner_ends = ends.iter().filter(|&end| end != least && end != greatest);
    let rarest_end = inner_ends.map(|end| counts[end]).min().unwrap_or(u64::MAX);
    for (value, &count) in counts.iter().filter(|(value, _)| !ends.contains(value)) {
        assert!(kind != Hybrid || count <= rows / limit as u64, "the popular {value} is no endpoint");
        assert!(
            kind != TopFrequency
                || limit <= 2
                || (count <= rarest_end && value != least && value != greatest)
        );
    }
}

#[test]
fn values_just_under_and_just_over_a_bucket_keep_their_counts() {
    // 10,000 rows in 20 buckets of 500.
    let counts = (0..9_002)
        .map(|value| (value, BTreeMap::from([(3_000, 499), (6_100, 501)]).remove(&value).unwrap_or(1)));
    let hybrid = of_counts(counts, HistogramOptions::default().buckets(20));
    assert_eq!(hybrid.contents().kind, Hybrid);
    assert_eq!(["2999", "3000", "6100", "6101"].map(|value| hybrid.equal(value).unwrap()), [1, 499, 501, 1]);
}

#[test]
fn hybrid_beats_equi_height_on_skewed_equality() {
    // 1,009 is prime, so the frequent values are scattered among the rare ones.
    let counts: BTreeMap<i64, u64> =
        (1..1_009).map(|rank| (rank * 389 % 1_009, 3_000 / rank as u64)).collect();
    let truth: Vec<_> = counts.iter().map(|(value, rows)| (value.to_string(), *rows)).collect();
    let [hybrid, equi_height] = [Hybrid, EquiHeight]
        .map(|it| equality_error(&of_counts(counts.clone(), kind(it).buckets(64)), &truth));
    assert!(hybrid < equi_height, "{hybrid} against {equi_height}");
}

#[test]
#[ignore = "needs the shared data"]
fn hybrid_beats_equi_height_on_the_skewed_columns_of_posts() {
    let table = Source::new([shared("data/stats-ceb/posts.csv")]).open().unwrap();
    let store = Store::in_memory().unwrap();
    for column in ["OwnerUserId", "LastEditorUserId"] {
        let truth = truth(&table, column);
        let [hybrid, equi_height] =
            [Hybrid, EquiHeight].map(|it| equality_error(&update(&store, &table, column, kind(it)), &truth));
        assert!(hybrid < equi_height, "{column}: {hybrid} against {equi_height}");
    }
}

#[test]
fn regions_change_nothing_when_the_values_overflow_the_summary() {
    let (table, store) = (simulated("a=zipf(100M;0.9)", 300_000, 2), Store::in_memory().unwrap());
    let [few, many] = [2, 200].map(|regions| {
        update(
            &store,
            &table,
            "a",
            HistogramOptions::default().execution(Execution::default().regions(regions)),
        )
    });
    assert_eq!(few.contents(), many.contents());
    let (contents, truth) = (many.contents(), ExactCounts::of(&*table, 0).unwrap());
    assert!(contents.kind == Hybrid && truth.ndv() > 2 << 16 && contents.sampling_rate < 0.5);
    assert_eq!(contents.buckets.rows(), 300_000);
    for (key, rows) in truth.most_frequent(100) {
        let bucket = contents.buckets.get(contents.buckets.locate(key)).unwrap();
        assert_eq!((bucket.upper, bucket.repeat), (key, rows));
    }
}

#[test]
fn a_table_without_a_source_uses_its_stored_counts_and_sample() {
    let table = simulated("few=zipf(200;2),text=zipf(200;2):string,many=zipf(1M;1.1)", 40_000, 2);
    let options = Options::default().samples(4_000).sketch_size(1_000);
    let create = |analyzed: &Analyzed, column| {
        histogram::create(&analyzed.store, "simulated", column, &HistogramOptions::default())
            .map(|it| it.histogram)
    };
    let analyzed = Analyzed::of(&table, options.clone());
    assert_exact(&create(&analyzed, "few").unwrap(), &truth(&table, "few"));
    for (column, tolerance) in [("text", 1.0), ("many", 1.2)] {
        let (histogram, (first, rows)) =
            (create(&analyzed, column).unwrap(), truth(&table, column).remove(0));
        assert!(q_error(histogram.equal(&first).unwrap() as f64, rows as f64) <= tolerance, "{column}");
        let contents = histogram.contents();
        assert!(contents.rows == 40_000 && (0.1..0.2).contains(&contents.sampling_rate), "{column}");
    }

    let error = create(&Analyzed::of(&table, options.keep_sample(false)), "many").unwrap_err().to_string();
    assert!(error.contains("no kept sample") && error.contains("option `source`"), "{error}");
    let partly = Analyzed::new(Analysis::of(table).options(Options::default().columns(["few"])));
    assert!(create(&partly, "many").unwrap_err().to_string().contains("was not analyzed"));
}

#[test]
fn a_histogram_that_cannot_be_read_is_named_and_can_be_updated() {
    let (table, store) = (integers([[1, 2, 3]]), Store::in_memory().unwrap());
    update(&store, &table, "a", HistogramOptions::default());
    let (name, bytes) = store.read().unwrap().attachments("t", "histogram").unwrap().remove(0);
    let newer = [&[2], &bytes[1..]].concat();
    for (damaged, cause) in [(&newer[..], "newer release"), (&bytes[..bytes.len() / 2], "missing")] {
        let mut transaction = store.write().unwrap();
        transaction.put_attachment("t", "histogram", &name, damaged).unwrap();
        transaction.commit().unwrap();
        let error = histogram::get(&store.read().unwrap(), "t", "a").unwrap_err().to_string();
        assert!(error.contains("column \"a\"") && error.contains(cause), "{error}");
        assert_eq!(update(&store, &table, "a", HistogramOptions::default()).equal("3").unwrap(), 1);
    }
}
