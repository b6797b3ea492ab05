//! Predicates that are ranges in disguise, and those that no sampled row satisfies.

use estimator::Method::{Auto, Statistics};
use estimator::Source;

use crate::table::{Table, assert_near, day, parse, rows};

#[test]
fn monotonic_functions_select_the_rows_that_evaluating_them_does() {
    let table = Table::new(
        "(at DATETIME, d DATE, n INT, p DECIMAL(8,2), f DOUBLE, s VARCHAR(9))",
        3000,
        |id, draw| {
            let date = if id % 50 == 0 { "9999-12-31".into() } else { day(draw(900)) };
            format!(
                "{} {:02}:{:02}:00|{date}|{}|{}.{:02}|{}e-1|k{}",
                day(id / 4),
                draw(24),
                draw(60),
                draw(400) as i64 - 200,
                draw(90),
                draw(100),
                draw(999),
                draw(900)
            )
        },
    );
    let estimator = table.estimator(3000, 1 << 16, 20);
    for sql in [
        "DATE(at) = '2020-03-01'",
        "YEAR(at) <> 2021",
        "DATE_FORMAT(at, '%Y-%m') IN ('2020-02', '2021-07')",
        "UNIX_TIMESTAMP(at) > 1600000000",
        "CAST(at AS DATE) BETWEEN '2020-05-01' AND '2020-05-09'",
        "DATEDIFF('2021-01-01', d) < 30",
        "d + INTERVAL 1 MONTH > '2021-03-31'",
        "10 - n * 3 >= 41",
        "n DIV 7 = -2",
        "-n / 4 = 2.5",
        "n * 2 = 7",
        "ROUND(p) = 17",
        "FLOOR(f * 2) <= 33",
        "LEFT(s, 2) = 'k7'",
    ] {
        let explained = estimator.explain(&parse(sql, &table.schema), Statistics).unwrap();
        assert!(!explained.factors()[0].condition.contains('('), "{sql} is no range: {explained:?}");
        assert!((rows(&estimator, sql, Auto) - table.count(sql)).abs() < 0.01, "{sql}");
    }
    assert_near(
        rows(&table.imported(3000), "DATE(at) BETWEEN '2020-06-03' AND '2020-06-05'", Auto),
        12.0,
        1.5,
    );
}

#[test]
fn the_bounds_of_a_key_range_meet_however_they_are_written() {
    let table = Table::new("(a INT, b INT, c INT)", 12_000, |id, _| {
        format!("{}|{}|{}", id / 600, id / 30 % 20, id % 30)
    });
    let estimator = table.imported(12_000);
    for sql in [
        "(a > 7 OR a = 7 AND b >= 3) AND (a < 7 OR a = 7 AND b < 5)",
        "(a, b, c) > (7, 19, 20) AND (a, b, c) <= (8, 0, 5)",
        "NOT ((a, b) < (7, 3) OR (a, b) > (7, 4))",
    ] {
        assert_near(rows(&estimator, sql, Auto), table.count(sql), 1.3);
    }
}

#[test]
fn a_long_list_of_pairs_is_counted_as_a_whole() {
    let table = Table::new("(a INT, s VARCHAR(9))", 8000, |id, _| format!("{id}|x{id}"));
    let pairs = (0..300).map(|at| format!("({0}, 'x{0}')", at * 9)).collect::<Vec<_>>().join(", ");
    assert_near(
        rows(&table.estimator(2000, 1 << 16, 20), &format!("(a, s) IN ({pairs})"), Auto),
        300.0,
        1.25,
    );
}

#[test]
fn like_counts_trailing_spaces() {
    let table = Table::new("(v VARCHAR(9))", 4000, |id, _| {
        ["no", "no ", "no ", "no ", "yes"][id as usize % 5].into()
    });
    let estimator = table.estimator(1000, 1 << 16, 20);
    for sql in ["v LIKE 'no'", "v LIKE 'no '", "v = 'no'", "v LIKE 'yes'", "v = 'no' AND v NOT LIKE 'no'"] {
        assert_near(rows(&estimator, sql, Auto), table.count(sql), 1.15);
    }
}

#[test]
fn without_a_hit_the_answer_depends_on_what_the_sample_does_show() {
    let table = Table::new("(low INT, high INT, twin INT, free INT, name VARCHAR(9))", 40_000, |id, draw| {
        let low = draw(1000);
        format!("{low}|{}|{low}|{}|n{}", low + draw(20), draw(4000), id / 5)
    });
    // A hit stands for 100 rows.
    let estimator = table.estimator(400, 1 << 16, 20);
    for sql in ["low > 600 AND high < 500", "low > high", "NOT low <= high", "name LIKE '%x%'"] {
        assert!(rows(&estimator, sql, Auto) < 10.0, "{sql}");
    }
    let independent = estimator.estimate(&parse("low < 100 AND free < 20", &table.schema), Auto).unwrap();
    assert_eq!(independent.source(), Source::Independence);
    assert_near(independent.rows(), 20.0, 1.2);
    // The first three terms say the same, so they must count once.
    assert_near(rows(&estimator, "low < 300 AND twin < 300 AND high < 320 AND free = 7", Auto), 3.0, 2.0);
    assert_near(rows(&estimator, "name = 'n77' AND LENGTH(name) = 3", Auto), 5.0, 1.01);
    assert_eq!(rows(&estimator, "name = 'n77' AND name LIKE '%8%'", Auto), 0.0);
}
