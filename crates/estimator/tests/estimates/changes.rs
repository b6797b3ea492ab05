//! Estimates after rows were written that the analyze did not see.

use estimator::Estimator;
use estimator::Method::Auto;

use crate::table::{Table, assert_near, day, rows};

/// 8,000 rows in the order of their writing, 40 to a day, and then 2,000 more.
fn grown(definition: &str, row: impl Fn(u64) -> String) -> Estimator {
    Table::new(definition, 8000, |id, _| row(id)).estimator(2000, 1 << 16, 20).with_changes(10_000, 2000)
}

#[test]
fn values_that_were_not_met_share_the_new_rows() {
    let estimator = grown("(k INT)", |id| (id % 7).to_string());
    let list = (50..3000).map(|value| value.to_string()).collect::<Vec<_>>().join(",");
    assert!((1.0..=2000.0).contains(&rows(&estimator, &format!("k IN ({list})"), Auto)));
    assert!(rows(&estimator, &format!("k NOT IN ({list})"), Auto) >= 8000.0);
}

#[test]
fn new_rows_follow_an_ascending_column_whatever_its_outliers() {
    for outlier in ["1900-01-01", "9999-12-31", "0000-00-00"] {
        let estimator = grown("(d DATE)", |id| if id % 2000 == 5 { outlier.into() } else { day(id / 40) });
        assert_near(
            rows(&estimator, &format!("d BETWEEN '{}' AND '{}'", day(200), day(249)), Auto),
            2000.0,
            2.0,
        );
    }
}

#[test]
fn new_rows_follow_an_ascending_text_key() {
    let estimator =
        grown("(code VARCHAR(12) COLLATE utf8mb4_general_ci)", |id| format!("inv-{:06}", 1500 + id));
    assert_near(rows(&estimator, "code >= 'inv-009500'", Auto), 2000.0, 1.2);
    assert_near(rows(&estimator, "code LIKE 'inv-010%'", Auto), 1000.0, 2.0);
}

#[test]
fn new_rows_are_found_through_a_function_of_the_column() {
    let estimator = grown("(at DATETIME)", |id| format!("{} {:02}:30:00", day(id / 40), id % 40 / 2));
    // The old rows end on 18 July, and the new ones on 6 September.
    for sql in ["DATE(at) BETWEEN '2020-08-01' AND '2020-08-31'", "YEAR(at) = 2020 AND MONTH(at) = 8"] {
        assert_near(rows(&estimator, sql, Auto), 31.0 * 40.0, 2.0);
    }
}

#[test]
fn ascending_columns_rise_together_among_the_new_rows() {
    let estimator = grown("(id INT, d DATE, a INT, b INT)", |id| {
        format!("{id}|{}|{}|{}", day(id / 40), id % 10, id % 10)
    });
    assert_near(rows(&estimator, &format!("id >= 8000 AND d >= '{}'", day(200)), Auto), 2000.0, 1.3);
    assert!(rows(&estimator, &format!("id < 8000 AND d >= '{}'", day(200)), Auto) < 150.0);
    assert!(
        rows(&estimator, &format!("id > 9500 AND d BETWEEN '{}' AND '{}'", day(200), day(210)), Auto) < 50.0
    );
    assert_near(rows(&estimator, "id >= 8000 AND a = 3 AND b = 3", Auto), 200.0, 1.6);
}

#[test]
fn a_column_of_nulls_may_have_been_filled() {
    let estimator = grown("(k INT, n INT)", |id| format!("{id}|NULL"));
    for sql in ["n = 9", "n < 0", "n IS NOT NULL"] {
        assert!((0.01..=2000.0).contains(&rows(&estimator, sql, Auto)), "{sql}");
    }
}

#[test]
fn a_column_with_one_dominant_value_is_not_heading_anywhere() {
    let estimator = grown("(n INT)", |id| if id % 400 == 0 { id / 400 } else { 0 }.to_string());
    assert!(rows(&estimator, "n > 20", Auto) < 50.0);
}
