//! Bounds that pass the checks of MySQL 8's `UPDATE HISTOGRAM ... USING DATA`.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;

use super::words;
use crate::support::Workdir;

fn export(sql_type: &str, values: &[&str], flags: &str) -> String {
    let directory = Workdir::new();
    directory.write("t.sql", format!("CREATE TABLE t (c {sql_type})"));
    directory.write("t.csv", values.iter().map(|value| format!("\"{value}\"\n")).collect::<String>());
    directory.ok(&words("analyze t.csv --schema t.sql --no-header"));
    directory.ok(&words(&format!("histogram create t.c --kind mysql {flags}")));
    directory.ok(&words("histogram export t.c"))
}

fn texts(export: &str) -> Vec<Vec<u8>> {
    let json: Value = serde_json::from_str(export).unwrap();
    let cells = json["buckets"].as_array().unwrap().iter().flat_map(|bucket| bucket.as_array().unwrap());
    cells
        .filter_map(|cell| cell.as_str()?.strip_prefix("base64:type254:"))
        .map(|it| STANDARD.decode(it).unwrap())
        .collect()
}

#[test]
fn string_bounds_are_values_of_the_column_in_mysqls_order() {
    for (sql_type, ascending) in [
        ("varchar(4) COLLATE utf8mb4_0900_ai_ci", &["Fuße", "œuf", "한국어"][..]),
        ("varchar(4) COLLATE utf8mb4_general_ci", &["x\u{1}", "x\ty", "x", "x y", "xé"]),
        ("varchar(4) COLLATE utf8mb4_bin", &["\t", "", "x\n", "x"]),
        ("varchar(4) COLLATE utf8mb4_0900_bin", &["x", "x\t"]),
    ] {
        assert_eq!(
            texts(&export(sql_type, ascending, "")),
            ascending.iter().map(|it| it.as_bytes()).collect::<Vec<_>>()
        );
    }
    assert_eq!(texts(&export("varchar(1) COLLATE latin1_bin", &["é", "€"], "")), [b"\x80", b"\xe9"]);
    assert_eq!(texts(&export("varchar(4)", &["x", "x\t"], "--buckets 1")), [&b"x\t"[..], b"x"]);
}

#[test]
fn a_bound_that_was_not_sampled_still_fits_its_column() {
    let directory = Workdir::new();
    directory.write("t.sql", "CREATE TABLE t (c varchar(3) COLLATE utf8mb4_0900_ai_ci)");
    directory.write("t.csv", "Maß\nMaß\n서울역\n서울역\n");
    directory.ok(&words("analyze t.csv --schema t.sql --no-header"));
    directory.ok(&words("export t -o t.json"));
    directory.ok(&words("import t.json --schema t.sql --store bare.db"));
    directory.ok(&words("histogram create t.c --kind mysql --store bare.db"));
    assert_eq!(
        texts(&directory.ok(&words("histogram export t.c --store bare.db"))),
        ["MAß".as_bytes(), "서울역".as_bytes()]
    );
}

#[test]
fn decimals_that_mysql_reads_as_one_double_share_a_bucket() {
    let buckets = |sql_type, values: &[&str]| {
        let json: Value = serde_json::from_str(&export(sql_type, values, "")).unwrap();
        json["buckets"]
            .as_array()
            .unwrap()
            .iter()
            .map(|bucket| bucket[0].as_f64().unwrap())
            .collect::<Vec<_>>()
    };
    assert_eq!(buckets("decimal(30,25)", &["0.1", "0.1000000000000000000000001", "0.2"]), [0.1, 0.2]);
    assert_eq!(buckets("decimal(19,0)", &["9007199254740992", "9007199254740993"]).len(), 2);
    // The nearest double is 1e25, which does not fit the column.
    assert!(
        matches!(buckets("decimal(25,0)", &[&"9".repeat(25)])[..], [bound] if 9.9e24 < bound && bound < 1e25)
    );
}
