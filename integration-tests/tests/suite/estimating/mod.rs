//! `estimate` and `evaluate`, from the command line and on the reference workloads.

mod queries;
mod statistics;
mod workloads;

use serde_json::{Value as Json, json};
use tistat::Options;
use tistat::estimator::{Method, q_error};

use crate::support::{Analyzed, Workdir, simulated};

const SCHEMA: &str = "CREATE TABLE visits (day INT NOT NULL, city VARCHAR(9) COLLATE utf8mb4_general_ci, land CHAR(2))
    PARTITION BY RANGE (day) (PARTITION early VALUES LESS THAN (50), PARTITION late VALUES LESS THAN MAXVALUE)";

/// 100 days of 40 visits: 20 to Oslo, 10 to Bergen, 6 to Lund and 4 to no city.
fn visits(options: &[&str]) -> Workdir {
    let place = |visit| match visit {
        0..20 => "Oslo,NO",
        20..30 => "Bergen,NO",
        30..36 => "Lund,SE",
        _ => "\\N,SE",
    };
    let rows: String = (0..4000).map(|row| format!("{},{}\n", row / 40, place(row % 40))).collect();
    let dir = Workdir::new();
    dir.write("visits.csv", format!("day,city,land\n{rows}"));
    dir.write("visits.sql", SCHEMA);
    dir.ok(&[&["analyze", "visits.csv", "--schema", "visits.sql"], options].concat());
    dir
}

#[test]
fn each_count_stands_alone_on_its_line() {
    let dir = visits(&["--samples", "1000"]);
    assert_eq!(dir.ok(&["estimate", "VISITS", "city = 'OSLO'"]), "2000\n");
    dir.write(
        "p.txt",
        "# cities\r\ncity <> 'oslo'\r\n\r\ncity IS NULL\r\nday BETWEEN 10 AND 19\r\nday > 500",
    );
    assert_eq!(dir.ok(&["estimate", "visits", "--file", "p.txt"]), "1600\n400\n400\n0\n");
    assert_eq!(dir.ok(&["estimate", "visits", "day >= 0", "--partition", "LATE"]), "2000\n");
    assert_eq!(dir.ok(&["estimate", "visits", "--join", "land=visits.land"]), "10000000\n");
}

#[test]
fn an_explanation_names_each_source_and_the_interval_of_the_sample() {
    let dir = visits(&["--samples", "1000"]);
    let sql = "city = 'Lund' AND land = 'SE'";
    assert_eq!(dir.ok(&["estimate", "visits", sql, "--method", "statistics"]), "150\n");
    let answer = &dir.json(&["estimate", "visits", sql, "--explain"])["estimates"][0];
    let figure = |value: &Json| value.as_f64().unwrap();
    assert!(q_error(figure(&answer["rows"]), 600.0) < 1.15, "{answer}");
    assert!((figure(&answer["interval"][0])..figure(&answer["interval"][1])).contains(&600.0), "{answer}");
    let sources: Vec<_> = answer["factors"].as_array().unwrap().iter().map(|step| &step["source"]).collect();
    assert_eq!(json!(sources), json!(["sample", "exact counts", "exact counts"]));
}

#[test]
fn a_bad_question_is_refused_with_its_place() {
    let dir = visits(&["--no-keep-sample"]);
    dir.write("p.txt", "day = 1\n\nday >\n");
    dir.write("w.tsv", "class\trows\tpredicate\na\t40\tday = 1\na\tmany\tday = 2\n");
    let cases: [(i32, &[&str], &str); 8] = [
        (1, &["estimate", "visits", "town = 'Oslo'"], "town"),
        (1, &["estimate", "visit", "day = 1"], "did you mean `visits`"),
        (1, &["estimate", "visits", "--file", "p.txt"], "p.txt: line 3"),
        (1, &["estimate", "visits", "day = 1", "--method", "sample"], "no sample"),
        (1, &["estimate", "visits", "day = 1", "--partition", "lat"], "did you mean `late`"),
        (1, &["evaluate", "visits", "--workload", "w.tsv"], "line 3: `many`"),
        (2, &["estimate", "visits", "--join", "day"], "COLUMN=TABLE.COLUMN"),
        (2, &["estimate", "visits"], "required"),
    ];
    for (status, arguments, expected) in cases {
        let error = dir.fails(status, arguments);
        assert!(error.contains(expected), "{arguments:?}: {error}");
    }
}

#[test]
fn an_evaluation_sums_up_each_class_and_lists_the_worst() {
    let dir = visits(&[]);
    dir.write(
        "w.tsv",
        "one\t2000\tcity = 'Oslo'\ntwo\t600\tcity = 'Lund' AND land = 'SE'\none\t0\tday < 0\n",
    );
    let summary = dir.json(&["evaluate", "visits", "--workload", "w.tsv", "--method", "statistics"]);
    let class = |name, predicates, error: f64| json!({"class": name, "predicates": predicates, "median": error, "p95": error, "max": error});
    assert_eq!(summary["classes"], json!([class("one", 2, 1.0), class("two", 1, 4.0)]));
    let predicate = "city = 'Lund' AND land = 'SE'";
    assert_eq!(
        summary["worst"],
        json!([{"class": "two", "predicate": predicate, "estimated": 150, "actual": 600, "q_error": 4.0}])
    );
}

#[test]
fn a_partition_that_the_schema_does_not_list_can_be_asked() {
    let analyzed = Analyzed::of(&simulated("id=sequence", 3000, 3), Options::default().samples(500_usize));
    let estimator = tistat::estimator(&analyzed.store, "simulated").unwrap().partition("p1").unwrap();
    let predicate = tistat::parse_predicate("id <= 1500", estimator.schema()).unwrap();
    assert!(q_error(estimator.estimate(&predicate, Method::Auto).unwrap().rows(), 500.0) < 1.1);
}
