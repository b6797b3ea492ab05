//! What holds for every predicate, whatever is known about the table.

use std::sync::LazyLock;

use estimator::{Estimator, Method};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::table::{Table, as_imported, rows};

const COLUMNS: usize = 7;
const NAMES: [&str; COLUMNS] = ["a", "b", "c", "d", "s", "f", "e"];

/// The text of the `number`th value of a column. The values ascend with the number.
fn value(column: usize, number: u64) -> String {
    match column {
        0 => number.to_string(),
        1 => (number * 1_000_003).to_string(),
        2 => format!("{}.{}", number / 4, number % 4 * 25),
        3 => format!("{}-{:02}-{:02}", 2000 + number / 336, number / 28 % 12 + 1, number % 28 + 1),
        4 => format!("k{number:04}"),
        5 => format!("{}e-1", number * number),
        _ => ["l", "m", "s"][(number / 300).min(2) as usize].into(),
    }
}

static TABLE: LazyLock<Table> = LazyLock::new(|| {
    let definition =
        "(a INT, b BIGINT UNSIGNED, c DECIMAL(9,2), d DATE, s VARCHAR(9) COLLATE utf8mb4_general_ci,
        f DOUBLE, e ENUM('s','m','l'), KEY ac (a, c))";
    Table::new(definition, 6000, |_, draw| {
        let shared = 20 + draw(900) * draw(900) / 900;
        let cell = |column| match draw(10) {
            0 => "NULL".into(),
            1..5 => value(column, shared),
            _ => value(column, 20 + 900 / (1 + draw(30)) * draw(100) / 100),
        };
        (0..COLUMNS).map(cell).collect::<Vec<_>>().join("|")
    })
});

/// The first is complete. The last three have no trustworthy statistics.
static ESTIMATORS: LazyLock<Vec<Estimator>> = LazyLock::new(|| {
    let new = |stats| Estimator::new(TABLE.schema.clone(), stats);
    let (stats, sample) = TABLE.analyze(700, 64, 10);
    vec![
        TABLE.estimator(6000, 1 << 16, 10),
        TABLE.estimator(700, 1 << 16, 10),
        TABLE.estimator(700, 64, 10),
        new(Some(as_imported(stats.clone()))).with_sample(sample.clone()),
        TABLE.estimator(700, 1 << 16, 0).with_changes(8000, 3000),
        new(Some(stats)).with_changes(6000, 3000).with_fresh_sample(sample.clone(), 6000),
        new(None).with_fresh_sample(sample, 6000),
    ]
});

/// Inserted, deleted and updated rows.
const CHANGES: [(u64, u64, u64); 4] = [(3, 0, 0), (900, 0, 0), (0, 0, 200), (50, 700, 20)];

/// The third of [`ESTIMATORS`] after each of [`CHANGES`].
static CHANGED: LazyLock<[Estimator; 4]> = LazyLock::new(|| {
    CHANGES.map(|(inserted, deleted, updated)| {
        TABLE.estimator(700, 64, 10).with_changes(6000 + inserted - deleted, inserted + deleted + updated)
    })
});

const METHODS: [Method; 3] = [Method::Auto, Method::Statistics, Method::Sample];

fn condition() -> impl Strategy<Value = String> {
    (0..COLUMNS, 0..18, 0..1000u64, 0..1000u64).prop_map(|(column, form, x, y)| {
        let (name, low, high) = (NAMES[column], value(column, x.min(y)), value(column, x.max(y)));
        match form {
            0..7 => format!("{name} {} '{low}'", ["=", "<>", "<", "<=", ">", ">=", "<=>"][form as usize]),
            7 => format!("{name} BETWEEN '{low}' AND '{high}'"),
            8 => format!("{name} IN ('{low}', '{high}')"),
            9 => format!("{name} NOT IN ('{low}', NULL)"),
            10 => format!("{name} IS NULL"),
            11 => format!("s LIKE 'K0{}%'", x % 30),
            12 => format!("s LIKE '%{}'", x % 30),
            13 => format!("a % 7 = {} OR a < c", x % 8),
            14 => format!("{x}.5 > a AND c >= {}.125 AND b > -1", y / 8),
            15 => format!("YEAR(d) = {} OR 3 - a * 2 < -{y} AND FLOOR(c) <= {}", 2000 + x % 4, x / 8),
            16 => format!("(a, c) >= ({x}, {}) AND (a, c) < ({y}, 50)", x / 4),
            _ => format!("d < '{} 12:00:00' AND c < 1e12", value(3, x)),
        }
    })
}

fn predicate() -> impl Strategy<Value = String> {
    condition().prop_recursive(3, 8, 2, |inner| {
        (inner.clone(), inner, 0..6).prop_map(|(left, right, form)| match form {
            0 | 1 => format!("({left}) AND ({right})"),
            2 | 3 => format!("({left}) OR ({right})"),
            4 => format!("NOT ({left})"),
            _ => format!("({left}) IS NOT TRUE"),
        })
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), failure_persistence: None, cases: 400, ..Default::default() })]

    #[test]
    fn a_sample_of_every_row_gives_the_true_count(sql in predicate()) {
        let truth = TABLE.count(&sql);
        for method in [Method::Sample, Method::Auto] {
            let estimate = rows(&ESTIMATORS[0], &sql, method);
            prop_assert!((estimate - truth).abs() < 0.01, "{method:?}: {estimate} for {truth}");
        }
    }

    #[test]
    fn true_false_and_null_rows_are_possible_counts_that_add_up(sql in predicate()) {
        for (position, estimator) in ESTIMATORS.iter().enumerate() {
            for method in METHODS {
                let parts = [sql.clone(), format!("NOT ({sql})"), format!("({sql}) IS NULL")].map(|sql| rows(estimator, &sql, method));
                let total = estimator.rows() as f64;
                prop_assert!(parts.iter().all(|part| (0.0..=total).contains(part)), "{parts:?}");
                prop_assert!((parts.iter().sum::<f64>() - total).abs() < 1.0, "{position} {method:?}: {parts:?}");
            }
        }
    }

    #[test]
    fn a_wider_range_never_estimates_less(
        column in 0..COLUMNS, low in 10..1000u64, width in prop_oneof![0..3u64, 0..300u64], more in [0..4u64, 0..4u64], other in 0..300u64,
    ) {
        let between = |low, high| format!("{} BETWEEN '{}' AND '{}'", NAMES[column], value(column, low), value(column, high));
        let (narrow, wide) = (between(low, low + width), between(low - more[0], low + width + more[1]));
        for (position, estimator) in ESTIMATORS.iter().enumerate() {
            for rest in [String::new(), format!(" AND f > {}", value(5, other))] {
                for method in METHODS {
                    let [less, more] = [&narrow, &wide].map(|sql| rows(estimator, &format!("{sql}{rest}"), method));
                    prop_assert!(less <= more + 1e-6, "{position} {method:?} {narrow}{rest}: {less} > {more}");
                }
            }
        }
    }

    #[test]
    fn no_predicate_gains_more_rows_than_have_changed(sql in predicate(), changed in 0..CHANGES.len()) {
        let (inserted, deleted, updated) = CHANGES[changed];
        for method in [Method::Auto, Method::Statistics] {
            let (before, after) = (rows(&ESTIMATORS[2], &sql, method), rows(&CHANGED[changed], &sql, method));
            prop_assert!(after - before <= (inserted + updated) as f64 + 1e-6, "{method:?}: from {before} to {after}");
            prop_assert!(before - after <= (deleted + updated) as f64 + 1e-6, "{method:?}: from {before} to {after}");
        }
    }

    #[test]
    fn equality_is_exact_while_the_sketch_holds_every_value(column in 0..COLUMNS, number in 0..400u64) {
        let sql = format!("{} = '{}'", NAMES[column], value(column, number));
        for method in [Method::Auto, Method::Statistics] {
            prop_assert!((rows(&ESTIMATORS[1], &sql, method) - TABLE.count(&sql)).abs() < 0.01);
        }
    }
}
