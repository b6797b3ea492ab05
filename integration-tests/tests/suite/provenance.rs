//! What the store remembers of where each statistic came from, and what partial analyzes make of that.

use std::sync::Arc;

use serde_json::{Value, json};
use tistat::sources::Table;
use tistat::transport::{Cluster, ClusterOptions, Handler};
use tistat::{Analysis, Target};

use crate::mariadb::MariaDb;
use crate::support::{Analyzed, Workdir, integers};

fn csv(header: &str, rows: std::ops::Range<u32>, line: impl Fn(u32) -> String) -> String {
    rows.fold(format!("{header}\n"), |text, row| text + &line(row) + "\n")
}

/// The standard error of a command that must succeed.
fn remarks(directory: &Workdir, line: &str) -> String {
    directory.fails(0, &line.split(' ').collect::<Vec<_>>())
}

fn estimate(directory: &Workdir, predicate: &str) -> u64 {
    directory.ok(&["estimate", "t", predicate]).trim().parse().unwrap()
}

fn partition_rows(directory: &Workdir) -> Value {
    let shown = directory.json(&["show", "t"]);
    shown["partitions"].as_array().unwrap().iter().map(|each| json!([each["name"], each["rows"]])).collect()
}

#[test]
fn partitions_whose_rows_have_moved_are_scanned_with_the_named_one() {
    let directory = Workdir::new();
    directory.write("t.csv", csv("n", 0..600, |row| row.to_string()));
    let analyze = |rule: &str, more: &str| {
        directory.write("t.sql", format!("CREATE TABLE t (n INT) PARTITION BY {rule}"));
        remarks(&directory, &format!("analyze t.csv --schema t.sql{more}"))
    };
    analyze("HASH (n) PARTITIONS 4", "");
    assert!(analyze("HASH (n) PARTITIONS 3", " --partition p2").contains("also scanned `p0`, `p1`"));
    assert_eq!(partition_rows(&directory), json!([["p0", 200], ["p1", 200], ["p2", 200]]));

    let (low, top) = ("PARTITION low VALUES LESS THAN (100)", "PARTITION top VALUES LESS THAN MAXVALUE");
    analyze(&format!("RANGE (n) ({low}, {top})"), "");
    let said = analyze(
        &format!("RANGE (n) ({low}, PARTITION mid VALUES LESS THAN (350), {top})"),
        " --partition mid",
    );
    assert!(said.contains("also scanned `top`,"), "{said}");
    assert_eq!(partition_rows(&directory), json!([["low", 100], ["mid", 250], ["top", 250]]));

    directory.ok(&["drop", "t", "--partition", "low"]);
    assert_eq!(
        directory.json(&["show", "t"])["stale"],
        json!([{"partition": "low", "reason": "unanalyzed"}])
    );
}

#[test]
fn an_analyze_of_one_column_keeps_the_sample_and_the_indexes_of_the_others() {
    for input in ["t.csv", "t"] {
        let directory = Workdir::new();
        let rows = csv("id,x,y", 0..400, |row| format!("{row},{},{}", row % 8, row % 8));
        ["t.csv", "t/d=1/a.csv", "t/d=2/a.csv"].into_iter().for_each(|name| directory.write(name, &rows));
        let matching = if input == "t" { 100 } else { 50 };
        remarks(&directory, &format!("analyze {input} --index x,y"));
        for more in ["--columns id", "--columns x --samples 30", "--index id,x --index-only"] {
            assert!(!remarks(&directory, &format!("analyze {input} {more}")).contains("warning"), "{more}");
            assert_eq!(estimate(&directory, "x = 5 AND y + 1 = 6"), matching, "{more}");
        }
        assert_eq!(directory.json(&["show", "t"])["indexes"].as_array().unwrap().len(), 2);
        assert_eq!(directory.json(&["refresh"])["fresh"], json!(["t"]));
    }
}

#[test]
fn columns_analyzed_apart_are_pooled_together() {
    let directory = Workdir::new();
    let write = |day: u32, rows| {
        directory
            .write(&format!("t/d={day}/a.csv"), csv("x,y", 0..rows, |row| format!("{row},{}", row * day)))
    };
    (1..=3).for_each(|day| write(day, 100));
    remarks(&directory, "analyze t --columns x");
    remarks(&directory, "analyze t --columns y");
    write(3, 10);
    assert_eq!(directory.json(&["refresh"])["tables"][0]["report"]["scanned_rows"], 10);
    remarks(&directory, "analyze t --columns x,y --store fresh.db");
    for column in ["x", "y"] {
        assert_eq!(
            directory.json(&["show", "t", column]),
            directory.json(&["show", "t", column, "--store", "fresh.db"])
        );
    }
}

#[test]
fn columns_that_an_analyze_leaves_out_stay_stale() {
    let directory = Workdir::new();
    directory.write("t.csv", csv("x,y", 0..300, |row| format!("{row},{row}")));
    remarks(&directory, "analyze t.csv");
    directory.write("t.csv", csv("z,x,y", 0..300, |row| format!("0,{row},{}", row + 7000)));
    assert!(remarks(&directory, "analyze t.csv --columns x").contains("still stale"));
    let stale = json!([
        {"partition": null, "reason": "left_behind", "columns": ["y"]},
        {"partition": null, "reason": "unanalyzed", "columns": ["z"]},
    ]);
    assert_eq!(directory.json(&["show", "t"])["stale"], stale);
    assert_eq!(
        directory.json(&["show", "t", "y"])["max"],
        "299",
        "the statistics have moved with their column"
    );
    directory.ok(&["refresh"]);
    assert_eq!(estimate(&directory, "y >= 7000"), 300);

    directory.ok(&["record", "changes", "t", "--updated", "100"]);
    remarks(&directory, "analyze t.csv --columns x");
    directory.ok(&["record", "changes", "t", "--updated", "100"]);
    let stale = &directory.json(&["show", "t"])["stale"];
    assert_eq!((&stale[0]["reason"], &stale[0]["columns"]), (&json!("modified"), &json!(["z", "y"])));
}

#[test]
fn a_refresh_drops_remembered_choices_that_no_longer_fit() {
    let directory = Workdir::new();
    directory.write("t.csv", csv("id,size,kind", 0..50, |row| format!("{row},1,2")));
    remarks(&directory, "analyze t.csv --columns id,size --index id,size");
    directory.write("t.csv", csv("id,volume,kind", 0..80, |row| format!("{row},1,2")));
    let said = remarks(&directory, "refresh");
    assert!(said.contains("an index on (id,size)") && said.contains("column `size`"), "{said}");
    let shown = directory.json(&["show", "t"]);
    assert_eq!((&shown["rows"], &shown["indexes"]), (&json!(80), &json!([])));
}

#[test]
fn a_partition_is_read_as_the_last_analyze_read_the_others() {
    let directory = Workdir::new();
    directory.write("t.sql", "CREATE TABLE t (at TIMESTAMP NULL, note TEXT)");
    (1..=2).for_each(|day| directory.write(&format!("t/d={day}/a.csv"), "at,note\n2024-03-01 09:00:00,?\n"));
    remarks(&directory, "analyze t --schema t.sql --time-zone +09:00 --null ?");
    remarks(&directory, "analyze t --partition 2 --header");
    assert_eq!(estimate(&directory, "at = '2024-03-01 00:00:00' AND note IS NULL"), 2);

    let said = remarks(&directory, "analyze t --partition 2 --time-zone +01:00");
    assert!(said.contains("partition `1` is still stale: read with other options"), "{said}");
    directory.ok(&["refresh"]);
    assert_eq!(estimate(&directory, "at = '2024-03-01 08:00:00' AND note IS NULL"), 2);
}

#[test]
fn indexes_are_told_apart_by_their_members() {
    let directory = Workdir::new();
    directory.write("t.csv", "x,y,x_y\n1,2,3\n");
    let indexes = ["x,y", "x_y", "X, Y", "`x_y`"].map(|members| ["--index", members]);
    directory.ok(&[&["analyze", "t.csv"], indexes.as_flattened()].concat());
    let shown = directory.json(&["show", "t"]);
    let names: Vec<&Value> =
        shown["indexes"].as_array().unwrap().iter().map(|index| &index["name"]).collect();
    assert_eq!(names, ["idx_x_y", "idx_x_y_2"]);
}

#[test]
fn a_table_without_a_source_is_not_up_to_date() {
    let directory = Workdir::new();
    directory.ok(&["simulate", "--rows", "100"]);
    let outcome = directory.json(&["refresh"]);
    assert_eq!((&outcome["fresh"], &outcome["unchecked"]), (&json!([]), &json!(["simulated"])));
    assert_eq!(directory.ok(&["refresh"]), "not checked: `simulated`\n");
}

#[test]
fn each_partition_is_refreshed_from_its_own_source() {
    let directory = Workdir::new();
    let write = |name: &str, rows| directory.write(name, csv("n", 0..rows, |row| row.to_string()));
    write("t/d=1/a.csv", 10);
    write("late/d=2/a.csv", 20);
    remarks(&directory, "analyze t");
    remarks(&directory, "analyze late --table t --partition 2");
    write("t/d=1/a.csv", 11);
    write("late/d=2/a.csv", 22);
    directory.ok(&["refresh"]);
    assert_eq!(partition_rows(&directory), json!([["1", 11], ["2", 22]]));
    std::fs::remove_dir_all(directory.path("late")).unwrap();
    assert_eq!(directory.json(&["refresh"])["unchecked"], json!(["t"]));
}

#[test]
fn a_refresh_reads_all_partitions_again_when_it_detects_other_spellings() {
    let directory = Workdir::new();
    directory.write("t/d=1/a.csv", "day\n03/04/2021\n");
    directory.write("t/d=2/a.csv", "day\n30/04/2021\n");
    remarks(&directory, "analyze t");
    directory.write("t/d=2/a.csv", "day\n04/30/2021\n04/29/2021\n");
    directory.ok(&["refresh"]);
    assert_eq!(directory.json(&["show", "t", "day"])["min"], "2021-03-04");
}

#[test]
fn a_refresh_narrows_the_types_that_only_a_dropped_partition_needed() {
    let directory = Workdir::new();
    directory.write("t/d=1/a.csv", csv("n", 0..30, |row| row.to_string()));
    directory.write("t/d=2/a.csv", "n\nunknown\n");
    remarks(&directory, "analyze t --header");
    std::fs::remove_dir_all(directory.path("t/d=2")).unwrap();
    remarks(&directory, "drop t --partition 2");
    directory.ok(&["refresh"]);
    assert_eq!(directory.json(&["show", "t", "n"])["max"], "29");
}

#[test]
fn options_given_for_some_columns_or_partitions_do_not_change_the_rest_unseen() {
    let directory = Workdir::new();
    let write = |day: u32, rows| {
        directory.write(&format!("t/d={day}/a.csv"), csv("x,y", 0..rows, |row| format!("{row},{row}")))
    };
    let buckets = |column| directory.json(&["show", "t", column])["buckets"].as_array().unwrap().len();
    (1..=2).for_each(|day| write(day, 60));
    remarks(&directory, "analyze t --buckets 6 --topn 0 --no-keep-sample");
    remarks(&directory, "analyze t --columns x --buckets 2");
    assert_eq!([buckets("x"), buckets("y")], [2, 6]);
    write(2, 120);
    directory.ok(&["refresh"]);
    assert_eq!(buckets("y"), 6);
    assert_eq!(
        tistat::Store::open(directory.path("tistat.db")).unwrap().read().unwrap().sample("t").unwrap(),
        None
    );

    assert!(
        remarks(&directory, "analyze t --partition 1 --seed 9").contains("analyzed with different options")
    );
    directory.ok(&["refresh"]);
    directory.ok(&["record", "feedback", "t", "x > 500", "40"]);
    assert!(remarks(&directory, "analyze t --columns y").contains("older than the latest analyze (`x`)"));
}

#[test]
#[ignore = "needs mariadb-server"]
fn a_servers_own_rule_counts_where_the_schema_does_not_show_it() {
    let (server, directory) = (MariaDb::start(false), Workdir::new());
    let range = |bound| {
        format!("RANGE (id) (PARTITION p0 VALUES LESS THAN ({bound}), PARTITION p1 VALUES LESS THAN (90))")
    };
    directory.write("t.sql", "CREATE TABLE t (id INT PRIMARY KEY)");
    let linear = |key| format!("LINEAR HASH ({key}) PARTITIONS 2");
    for (before, after, schema) in
        [(linear("id"), linear("id DIV 80"), ""), (range(60), range(10), " --schema t.sql")]
    {
        server.sql(&format!(
            "DROP TABLE IF EXISTS t; CREATE TABLE t (id INT PRIMARY KEY) PARTITION BY {before};
             INSERT INTO t SELECT seq FROM seq_0_to_89"
        ));
        remarks(&directory, &format!("analyze {}{schema}", server.url("t")));
        server.sql(&format!("ALTER TABLE t PARTITION BY {after}"));
        assert_eq!(
            directory.json(&["analyze", &server.url("t"), "--partition", "p0"])["rows"],
            90,
            "{after}"
        );
    }
}

#[test]
#[ignore = "needs mariadb-server"]
fn changes_to_a_servers_partitions_and_columns_are_followed() {
    let (server, directory) = (MariaDb::start(false), Workdir::new());
    server.sql(
        "CREATE TABLE t (id INT PRIMARY KEY, size INT) PARTITION BY RANGE (id)
           (PARTITION a VALUES LESS THAN (50), PARTITION b VALUES LESS THAN (100));
         INSERT INTO t SELECT seq, seq % 7 FROM seq_0_to_99",
    );
    let url = server.url("t");
    directory.ok(&["analyze", &url]);
    let assert_fresh = |change: &str| {
        directory.ok(&["analyze", &url, "--store", "fresh.db"]);
        assert!(
            directory.ok(&["export", "t"]) == directory.ok(&["export", "t", "--store", "fresh.db"]),
            "{change}"
        );
        assert_eq!(directory.json(&["refresh"])["fresh"], json!(["t"]), "{change}");
    };
    let added =
        "ADD PARTITION (PARTITION c VALUES LESS THAN (200)); INSERT INTO t SELECT seq, 1 FROM seq_100_to_159";
    let split = "REORGANIZE PARTITION c INTO (PARTITION c VALUES LESS THAN (120), PARTITION d VALUES LESS THAN (200))";
    for (change, partition, scanned) in [(added, "c", 60), (split, "d", 60)] {
        server.sql(&format!("ALTER TABLE t {change}"));
        assert_eq!(directory.json(&["analyze", &url, "--partition", partition])["scanned_rows"], scanned);
        assert_fresh(change);
    }
    for (change, scanned) in [
        ("DROP PARTITION d", 0),
        ("REORGANIZE PARTITION b, c INTO (PARTITION c VALUES LESS THAN (120))", 70),
        ("DROP PARTITION a", 70),
        ("PARTITION BY HASH (id) PARTITIONS 3", 70),
        ("COALESCE PARTITION 1", 70),
        ("ADD COLUMN colour INT DEFAULT 4", 70),
        ("CHANGE size volume INT", 70),
        ("DROP COLUMN volume", 70),
        ("REMOVE PARTITIONING", 70),
    ] {
        server.sql(&format!("ALTER TABLE t {change}"));
        if change.starts_with("CHANGE") {
            assert!(
                directory.fails(1, &["analyze", &url, "--partition", "p0"]).contains("column `size` is gone")
            );
        }
        assert_eq!(directory.json(&["refresh"])["tables"][0]["report"]["scanned_rows"], scanned, "{change}");
        assert_fresh(change);
    }
}

#[test]
fn a_cluster_of_the_callers_is_analyzed_and_refreshed_like_our_own() {
    struct Worker(Arc<dyn Table>);
    impl Handler for Worker {
        fn handle(&self, request: &[u8], _: &dyn Fn() -> bool) -> stats_proto::Bytes {
            region_worker::handle_request(request, &*self.0)
        }
    }
    let over = |table: Arc<dyn Table>| {
        let targets: Vec<Target> =
            table.partitions().iter().map(|each| Target::new(each.id(), each.name(), None)).collect();
        let cluster =
            Cluster::start(&ClusterOptions::default(), Vec::new(), Arc::new(Worker(Arc::clone(&table))));
        Analysis::over(Arc::new(cluster.unwrap()), table.schema().clone(), targets)
    };
    let mut analyzed = Analyzed::new(over(integers([0..100, 100..300])));
    let changed = integers([0..100, 500..520]);
    analyzed.again(over(Arc::clone(&changed)).partitions(["p1"]));
    assert_eq!(analyzed.report.scanned_rows, 20);
    assert!(analyzed.export() == Analyzed::new(Analysis::of(changed)).export());
}
