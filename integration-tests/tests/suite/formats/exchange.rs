//! Exports that must not harm the cluster that loads them, and imports of what clusters dump.

use std::collections::HashSet;

use serde_json::{Value, json};

use super::{estimates, remarks, words};
use crate::support::Workdir;

/// Analyzes `rows` as the table `t`, and returns its export.
fn export(directory: &Workdir, definition: &str, rows: &str, flags: &str) -> Value {
    directory.write("t.sql", format!("CREATE TABLE t {definition}"));
    directory.write("t.csv", rows);
    directory.ok(&words(&format!("analyze t.csv --schema t.sql --no-header {flags}")));
    let text = directory.ok(&["export", "t"]);
    let schema = sql_front::parse_table(&format!("CREATE TABLE t {definition}"), "t").unwrap();
    crate::tidb_loader::check(&schema, &text).unwrap();
    serde_json::from_str(&text).unwrap()
}

fn names(object: &Value) -> Vec<&str> {
    let mut names: Vec<_> = object.as_object().unwrap().keys().map(String::as_str).collect();
    names.sort_unstable();
    names
}

#[test]
fn columns_whose_values_tidb_would_take_for_null_are_left_out() {
    let rows = format!("1,{{}},\\N,{},[1]\n2,\\N,\\N,\\N,[2]\n", "x".repeat(40_000));
    let json = export(&Workdir::new(), "(a int, j json, nothing int, long_text text, v vector)", &rows, "");
    assert_eq!(names(&json["columns"]), ["a", "nothing"]);
}

#[test]
fn names_are_folded_as_go_folds_them_and_found_again() {
    let directory = Workdir::new();
    let definition = "(İz int, ΣΟΦΟΣ int, KEY İK (İz)) PARTITION BY HASH (İz) (PARTITION ΕΤΟΣ)";
    let json = export(&directory, definition, "1,2\n", "");
    assert_eq!([names(&json["columns"]), names(&json["indices"])], [vec!["iz", "σοφοσ"], vec!["ik"]]);
    assert_eq!(names(&json["partitions"]), ["global", "ετοσ"]);

    directory.write("d.json", json.to_string().replace(r#""table_name":"t""#, r#""table_name":"iş""#));
    directory.write("d.sql", format!("CREATE TABLE İş {definition}"));
    let report = directory.json(&words("import d.json --schema d.sql"));
    assert_eq!(
        [&report["table"], &report["columns"], &report["notices"]],
        [&json!("İş"), &json!(2), &json!([])]
    );
}

#[test]
fn directories_of_partitions_load_into_an_unpartitioned_table() {
    let directory = Workdir::new();
    directory.write("t/day=1/a.csv", "n\n1\n2\n");
    directory.write("t/day=2/a.csv", "n\n3\n");
    directory.ok(&["analyze", "t"]);
    let json: Value = serde_json::from_str(&directory.ok(&["export", "t"])).unwrap();
    assert_eq!([&json["count"], &json["columns"]["n"]["histogram"]["ndv"]], [3, 3]);
}

#[test]
fn the_sketches_of_partitions_merge_to_the_tables_ndv_and_survive_an_import() {
    let directory = Workdir::new();
    let rows: String = (0..24_000).map(|n| format!("{n},{}\n", n % 7)).collect();
    let definition = "(a int, b int, KEY pair (b, a), KEY one (b)) PARTITION BY HASH (a) PARTITIONS 2";
    let json = export(&directory, definition, &rows, "--samples 500");
    let merged_ndv = |list: &str, name: &str| {
        let sketches = ["p0", "p1"].map(|partition| &json["partitions"][partition][list][name]["fm_sketch"]);
        let mask = sketches.iter().map(|sketch| sketch["mask"].as_u64().unwrap()).max().unwrap();
        let hashes = sketches.iter().flat_map(|sketch| sketch["hashset"].as_array().unwrap());
        let kept: HashSet<_> =
            hashes.map(|hash| hash.as_u64().unwrap()).filter(|hash| hash & mask == 0).collect();
        (mask + 1) * kept.len() as u64
    };
    assert_eq!([merged_ndv("columns", "b"), merged_ndv("indices", "one")], [7, 7]);
    for ndv in [merged_ndv("columns", "a"), merged_ndv("indices", "pair")] {
        assert!(ndv.abs_diff(24_000) < 700, "{ndv}");
    }
    assert_eq!(remarks(&directory, "export t -o t.json"), "");

    directory.ok(&words("import t.json --schema t.sql --store other.db"));
    assert!(directory.ok(&words("export t --store other.db")) == directory.ok(&["export", "t"]));
    directory.write("bare.json", json.to_string().replace("fm_sketch", "unknown"));
    directory.ok(&words("import bare.json --store other.db"));
    assert!(remarks(&directory, "export t --store other.db").contains("analyze the whole table"));
}

#[test]
fn inferred_types_and_missing_data_are_warned_of() {
    let directory = Workdir::new();
    directory.write("guessed.csv", "zip\n10001\n");
    directory.ok(&["analyze", "guessed.csv"]);
    directory.write("dump/metadata", "Started dump at: 2024-06-01 00:00:00\n");
    for table in ["bare", "full"] {
        directory.write(&format!("dump/d.{table}-schema.sql"), format!("CREATE TABLE {table} (a int)"));
    }
    directory.write("dump/d.full.000000000.sql", "INSERT INTO `full` VALUES (1);");
    directory.ok(&["analyze", "dump"]);

    assert!(remarks(&directory, "export guessed").contains("--schema"));
    assert!(remarks(&directory, "export bare").contains("no data"));
    assert_eq!(remarks(&directory, "export full"), "");
    let all = remarks(&directory, "export --all -o out");
    assert!(all.contains("`guessed`") && all.contains("`bare`") && !all.contains("`full`"), "{all}");

    directory.ok(&words("collect guessed.csv -o guessed.part"));
    directory.ok(&words("merge guessed.part"));
    assert!(remarks(&directory, "export guessed").contains("--schema"));
    directory.write("guessed.sql", "CREATE TABLE guessed (zip char(5))");
    directory.ok(&words("analyze guessed.csv --schema guessed.sql"));
    assert_eq!(remarks(&directory, "export guessed"), "");
}

#[test]
fn an_import_uses_the_dumps_database_and_reads_plain_text_keys() {
    let directory = Workdir::new();
    // The key of `Lyon`, as a cluster without new collations dumps it.
    let city = json!({"histogram": {"ndv": 1}, "cm_sketch": {"top_n": [{"data": "AUx5b24AAAAA+w==", "count": 6}]}, "stats_ver": 2});
    let dump = json!({"database_name": "eu", "table_name": "t", "count": 6, "columns": {"city": city}});
    directory.write("d.json", dump.to_string());
    directory.write(
        "t.sql",
        "CREATE TABLE us.t (city int); CREATE TABLE EU.t (city text COLLATE utf8mb4_unicode_ci)",
    );
    assert!(remarks(&directory, "import d.json --schema t.sql").contains("plain text"));
    assert_eq!(estimates(&directory, &["city = 'Lyon'"], &[]), [6]);
    assert!(directory.ok(&["export", "t"]).contains(r#""database_name":"EU""#));

    directory.write("d.json", dump.to_string().replace(r#""eu""#, r#""asia""#));
    assert!(remarks(&directory, "import d.json").contains(r#"of database "asia", but the table is in "EU""#));
}
