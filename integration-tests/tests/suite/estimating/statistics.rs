//! Estimates that depend on what the store or an export holds.

use tistat::estimator::q_error;

use crate::support::Workdir;

#[track_caller]
fn assert_estimate(dir: &Workdir, predicate: &str, truth: f64, factor: f64) {
    let estimate: f64 = dir.ok(&["estimate", "t", predicate]).trim().parse().unwrap();
    assert!(q_error(estimate, truth) <= factor, "{predicate}: {estimate} for {truth}");
}

/// A directory whose store has only what an export of the table holds.
fn exported(csv: String, schema: &str, options: &[&str]) -> Workdir {
    let dir = Workdir::new();
    dir.write("t.csv", csv);
    dir.write("t.sql", schema);
    dir.ok(&[&["analyze", "t.csv", "--schema", "t.sql", "--store", "first.db"], options].concat());
    dir.ok(&["export", "t", "-o", "t.json", "--store", "first.db"]);
    dir.ok(&["import", "t.json", "--schema", "t.sql"]);
    dir
}

#[test]
fn outliers_get_buckets_of_their_own() {
    let value = |row: i64| match row {
        3 => -4_000_000_000,
        4 => 7_000_000,
        5 => 9_000_000_000,
        _ => row,
    };
    let rows: String = (0..20_000).map(|row| format!("{}\n", value(row))).collect();
    for samples in ["2000", "20000"] {
        let dir = exported(
            format!("n\n{rows}"),
            "CREATE TABLE t (n BIGINT)",
            &["--buckets", "32", "--samples", samples],
        );
        assert_estimate(&dir, "n BETWEEN 19600 AND 19999", 400.0, 1.5);
        assert_estimate(&dir, "n BETWEEN 10 AND 409", 400.0, 1.5);
    }
}

#[test]
fn the_gaps_between_digits_in_text_make_no_outliers() {
    let dir = Workdir::new();
    dir.write("t.csv", (0..1500).fold("code\n".into(), |text: String, row| format!("{text}item-{row:06}\n")));
    dir.ok(&["analyze", "t.csv", "--topn", "0"]);
    let shown = dir.json(&["show", "t", "code"]);
    assert!(
        shown["buckets"].as_array().unwrap().iter().all(|bucket| bucket["rows"] == 5 || bucket["rows"] == 6)
    );
}

#[test]
fn a_multi_valued_index_answers_for_its_elements() {
    let rows: String = (0..3000).map(|row| format!("{row},\"[{}, {}]\"\n", row % 10, row + 100)).collect();
    let schema = "CREATE TABLE t (id INT, tags JSON, KEY mv ((CAST(tags AS UNSIGNED ARRAY))))";
    let dir = exported(format!("id,tags\n{rows}"), schema, &[]);
    assert_estimate(&dir, "7 MEMBER OF (tags)", 300.0, 1.05);
    assert_estimate(&dir, "JSON_CONTAINS(tags, '[555]')", 1.0, 1.05);
    assert_estimate(&dir, "JSON_OVERLAPS(tags, '[1, 2]')", 600.0, 1.1);
    assert_estimate(&dir, "'7' MEMBER OF (tags)", 0.0, 1.0);
}

#[test]
fn new_rows_are_like_the_partition_that_they_were_written_to() {
    let dir = Workdir::new();
    for (land, count) in [("no", 2000), ("se", 2000), ("fi", 4)] {
        dir.write(
            &format!("t/land={land}/rows.csv"),
            format!("city\n{}", format!("{land}-city\n").repeat(count)),
        );
    }
    dir.ok(&["analyze", "t"]);
    dir.ok(&["record", "changes", "t", "--partition", "fi", "--inserted", "9000"]);
    assert_estimate(&dir, "land = 'fi'", 9004.0, 1.05);
    assert_estimate(&dir, "city = 'fi-city'", 9004.0, 1.05);
    assert_estimate(&dir, "land = 'se'", 2000.0, 1.1);
}

#[test]
fn new_rows_stay_within_the_bounds_of_their_partition() {
    let dir = Workdir::new();
    dir.write("t.csv", format!("k\n{}", (0..2000).map(|k| format!("{k}\n")).collect::<String>()));
    let partitions = "PARTITION a VALUES LESS THAN (1000), PARTITION b VALUES LESS THAN (2000), PARTITION c VALUES LESS THAN (3000)";
    dir.write("t.sql", format!("CREATE TABLE t (k INT) PARTITION BY RANGE (k) ({partitions})"));
    dir.ok(&["analyze", "t.csv", "--schema", "t.sql"]);
    dir.ok(&["record", "changes", "t", "--partition", "a", "--inserted", "5000"]);
    dir.ok(&["record", "changes", "t", "--partition", "c", "--inserted", "700"]);
    assert_estimate(&dir, "k < 1000", 6000.0, 1.1);
    assert_estimate(&dir, "k >= 2000", 700.0, 1.1);
}
