//! Joins of two columns whose types, sizes or keys differ.

use estimator::Estimator;

use crate::table::{Table, assert_near};

#[test]
fn unlike_types_and_collations_keep_their_skew() {
    let table = |sql_type: &str| {
        Table::new(&format!("(k {sql_type})"), 3000, |id, _| if id % 3 == 0 { id } else { 8 }.to_string())
    };
    let truth = 2000.0 * 2000.0 + 1000.0;
    for (left, right) in [
        ("INT", "INT UNSIGNED"),
        ("DECIMAL(9,2)", "SMALLINT"),
        ("DOUBLE", "DECIMAL(6,0)"),
        ("VARCHAR(5)", "INT"),
        ("VARCHAR(5) COLLATE utf8mb4_unicode_ci", "VARBINARY(5)"),
    ] {
        let (left, right) = (table(left), table(right));
        let kinds: [fn(&Table) -> Estimator; 2] =
            [|table| table.estimator(1500, 1 << 16, 20), |table| table.imported(1500)];
        for kind in kinds {
            assert_near(kind(&left).join(0, &kind(&right), 0).unwrap().rows(), truth, 1.1);
        }
    }
}

#[test]
fn frequent_keys_are_not_assumed_to_be_on_the_other_side() {
    let large = Table::new("(k INT)", 20_000, |id, _| (3 * id).to_string()).estimator(2000, 1024, 20);
    for (shift, truth) in [(0, 6000.0), (1, 0.0)] {
        let small = Table::new("(k INT)", 6000, |id, _| (id % 400 * 147 + shift).to_string());
        let rows = large.join(0, &small.estimator(1000, 1024, 100), 0).unwrap().rows();
        assert!((rows - truth).abs() < 600.0, "{rows} for {truth}");
    }
    // Most rows have a marker that lies outside the other side's range.
    let marked =
        Table::new("(k INT)", 6000, |id, _| if id % 10 == 0 { (3 * id).to_string() } else { "-1".into() });
    assert_near(large.join(0, &marked.imported(6000), 0).unwrap().rows(), 600.0, 1.3);
}
