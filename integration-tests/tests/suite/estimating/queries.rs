//! `estimate --query` and `evaluate --queries`.

use serde_json::json;

use crate::support::Workdir;

/// 20 shops, of which the first five are in Oslo, and 10 sales for each of the first ten.
fn shops() -> Workdir {
    let dir = Workdir::new();
    let shops: String =
        (0..20).map(|id| format!("{id},{}\n", if id < 5 { "Oslo" } else { "Lund" })).collect();
    dir.write("shops.csv", format!("id,city\n{shops}"));
    let sales: String = (0..100)
        .map(|row| format!("{},{},2024-03-01 {:02}:00:00\n", row / 10, row % 10, row % 10 + 14))
        .collect();
    dir.write("sales.csv", format!("shop,amount,at\n{sales}"));
    dir.write("sales.sql", "CREATE TABLE sales (shop INT, amount INT, at TIMESTAMP)");
    dir.ok(&["analyze", "shops.csv"]);
    dir.ok(&["analyze", "sales.csv", "--schema", "sales.sql"]);
    dir
}

const JOIN: &str =
    "SELECT COUNT(*) FROM shops s JOIN sales ON shop = s.id WHERE city = 'Oslo' AND amount < 4";

#[test]
fn each_query_gets_a_line_and_notes_go_to_standard_error() {
    let dir = shops();
    assert_eq!(dir.ok(&["estimate", "--query", JOIN]), "20\n");
    let next_day = "SELECT * FROM sales WHERE DATE(at) = '2024-03-02'";
    assert_eq!(dir.ok(&["estimate", "--query", next_day, "--time-zone", "+03:00"]), "30\n");
    dir.write(
        "q.sql",
        format!("-- all\n{JOIN};\n\nselect distinct city from SHOPS\nSELECT * FROM shops WHERE city = ?\n"),
    );
    let output = dir.run(&["estimate", "--queries", "q.sql"]);
    assert_eq!(String::from_utf8_lossy(&output.stdout), "20\n2\n10\n");
    assert!(
        String::from_utf8_lossy(&output.stderr)
            .contains("line 5: `city = ?` gets the default selectivity 0.500")
    );
    let answer = &dir.json(&["estimate", "--query", JOIN, "--explain"])["estimates"][0];
    let steps: Vec<_> = answer["steps"]
        .as_array()
        .unwrap()
        .iter()
        .map(|step| json!([step["tables"], step["rows"]]))
        .collect();
    assert_eq!(json!(steps), json!([[["s"], 5], [["sales"], 40], [["s", "sales"], 20]]));
}

#[test]
fn a_workload_of_queries_is_scored_by_class_and_overall() {
    let dir = shops();
    dir.write("w.tsv", format!("class\trows\tsql\nright\t20\t{JOIN}\nwrong\t5\tSELECT * FROM shops\n"));
    let summary = dir.json(&["evaluate", "--queries", "w.tsv"]);
    assert_eq!(
        summary["overall"],
        json!({"predicates": 2, "median": 1.0, "p95": 4.0, "p99": 4.0, "max": 4.0})
    );
    assert_eq!(summary["worst"][0]["class"], "wrong");
}

#[test]
fn a_bad_query_is_refused_with_its_place() {
    let dir = shops();
    dir.write("q.sql", "SELECT * FROM shops\nSELECT * FROM shops WHERE town = 1\n");
    let cases: [(i32, &[&str], &str); 4] = [
        (1, &["estimate", "--queries", "q.sql"], "q.sql: line 2: character 27 of the query"),
        (1, &["estimate", "--query", "SELECT * FROM shop"], "did you mean \"shops\""),
        (2, &["estimate", "shops", "--query", JOIN], "cannot be used with"),
        (2, &["evaluate", "shops"], "required"),
    ];
    for (status, arguments, expected) in cases {
        let error = dir.fails(status, arguments);
        assert!(error.contains(expected), "{arguments:?}: {error}");
    }
}
