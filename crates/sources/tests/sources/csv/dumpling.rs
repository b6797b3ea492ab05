//! Export directories, laid out as Dumpling writes them.

use std::io::Write;

use sources::{SourceOptions, dumpling};

use super::{Files, detect, gzip};
use crate::reading::assert_refused;

const METADATA: (&str, &[u8]) =
    ("metadata", b"Started dump at: 2024-01-01 00:00:00\nFinished dump at: 2024-01-01 00:00:01\n");

const ITEMS: &[u8] = b"/*!40014 SET FOREIGN_KEY_CHECKS=0*/;\n/*!40101 SET NAMES binary*/;
CREATE TABLE `items` (
  `id` bigint NOT NULL,
  `name` varchar(20) DEFAULT NULL,
  `data` varbinary(8) DEFAULT NULL,
  `flags` bit(8) DEFAULT NULL,
  PRIMARY KEY (`id`) /*T![clustered_index] CLUSTERED */
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;\n";

const PAIR: &[u8] = b"CREATE TABLE `t` (`a` int, `b` text);\n";

fn table(name: &str) -> SourceOptions {
    detect().with_table_name(name)
}

#[test]
fn escapes_binary_values_and_compressed_parts_are_read() {
    let part = |rows: &[u8]| [b"\"id\",\"name\",\"data\",\"flags\"\r\n", rows].concat();
    let mut snappy = snap::write::FrameEncoder::new(Vec::new());
    snappy.write_all(&part(b"5,\"NULL\",\"\",\" \"\r\n")).unwrap();
    let export = Files::new(&[
        METADATA,
        ("shop-schema-create.sql", b"CREATE DATABASE `shop`;\n"),
        ("shop.items-schema.sql.gz", &gzip(ITEMS)),
        ("shop.items.000000000.csv", &part(b"1,\"a\\\"b\\\\\",\"\\0\xff\xfe\",\"1\"\r\n2,\\N,\\N,\\N\r\n")),
        ("shop.items.000000001.csv.gz", &gzip(&part(b"3,\"x\\r\\ny\",\"\\\\N\",\"\\0\"\r\n"))),
        ("shop.items.000000002.csv.zst", &zstd::encode_all(&b"4,\"\",\"a\",\"\\n\"\r\n"[..], 1).unwrap()),
        ("shop.items.000000003.csv.snappy", &snappy.into_inner().unwrap()),
    ]);
    let rows = ["1|a\"b\\|0x00FFFE|49", "2|NULL|NULL|NULL", "3|x\r\ny|\\N|0", "4||a|10", "5|NULL||32"];
    assert_eq!(export.read(&detect()).rows, rows);
    let opened = export.open(&detect()).unwrap();
    assert_eq!((opened.schema().database(), opened.schema().name()), (Some("shop"), "items"));
}

#[test]
fn an_export_without_backslash_escapes_is_recognised() {
    for (rows, expected) in [("1,\"C:\\dir\"\n", "1|C:\\dir"), ("1,\"\"\"\\n\"\"\"\n", "1|\"\\n\"")] {
        let export =
            Files::new(&[METADATA, ("d.t-schema.sql", PAIR), ("d.t.000000000.csv", rows.as_bytes())]);
        assert_eq!(export.read(&detect()).rows, [expected]);
    }
}

#[test]
fn tables_are_listed_and_chosen_by_name() {
    let export = Files::new(&[
        METADATA,
        ("a.t-schema.sql", PAIR),
        ("a.t.000000000.csv", b"\"a\",\"b\"\n1,\"x\"\n"),
        ("b.t-schema.sql", PAIR),
        ("b.x%2Ey-schema.sql", b"CREATE TABLE `x.y` (`a` int);"),
        ("b.x%2Ey.0000000010000.csv", b"\"a\"\n7\n\\N\n"),
        ("b.v-schema.sql", PAIR),
        ("b.v-schema-view.sql", b"CREATE VIEW `v` AS SELECT 1;"),
        ("b.s-schema-sequence.sql", b"CREATE SEQUENCE `s`;"),
    ]);
    let names =
        [("a", "t"), ("b", "t"), ("b", "x.y")].map(|(database, table)| (database.into(), table.into()));
    assert_eq!(dumpling::tables(export.0.path()).unwrap(), names);
    assert_eq!(export.read(&table("A.T")).rows, ["1|x"]);
    assert_eq!(export.read(&table("x.y")).rows, ["7", "NULL"]);
    let empty = export.read(&table("b.t"));
    assert!(empty.rows.is_empty() && empty.notes.contains("no data files"));
    assert_refused(export.open(&detect()), &["3 tables", "option `table`", "b.x.y"]);
    assert_refused(export.open(&table("t")), &["2 tables", "a.t", "b.t"]);
    assert_refused(export.open(&table("v")), &["no table \"v\""]);

    let print = |name| sources::fingerprint(&[export.0.path()], &table(name)).unwrap();
    let before = (print("a.t"), print("x.y"));
    std::fs::write(export.0.path().join("a.t.000000001.csv"), "2,\"y\"\n").unwrap();
    assert!(print("a.t") != before.0 && print("x.y") == before.1);
}

#[test]
fn exports_that_cannot_be_read_say_why() {
    let with = |file: (&str, &[u8])| {
        Files::new(&[METADATA, ("d.t-schema.sql", PAIR), ("d.t.1.csv", b"1,\"x\"\n"), file]).open(&detect())
    };
    assert_refused(
        with(("d.t.0.sql", b"INSERT INTO `t` VALUES (1,'x');")),
        &["d.t.1.csv", "expected an INSERT"],
    );
    assert_refused(with(("d.t.1.csv.gz", &gzip(b"1,\"x\"\n"))), &["same rows"]);
    assert_refused(with(("d.t-schema.sql", b"CREATE TABLE `t` (`a` int")), &["d.t-schema.sql"]);
    let renamed = Files::new(&[("d.t-schema.sql", PAIR), ("result.0.csv", b"1,\"x\"\n")]);
    assert_refused(renamed.open(&detect()), &["result.0.csv", "--output-filename-template"]);
    let unfinished = Files::new(&[("d.t-schema.sql", PAIR), ("d.t.0.csv", b"1,\"x\"\n")]);
    assert!(unfinished.read(&detect()).notes.contains("incomplete"));
}

#[cfg(all(feature = "arrow", feature = "parquet"))]
#[test]
fn parquet_files_take_the_types_of_their_schema_file() {
    use arrow_array::{BinaryArray, Int64Array, StringArray};

    use crate::writing::{array, batch, write};

    let export = Files::new(&[METADATA, ("shop.items-schema.sql", ITEMS)]);
    for (id, name) in [(1, "shop.items.000000000.parquet"), (2, "shop.items.000000001.snappy.parquet")] {
        let row = batch([
            ("id", array(Int64Array::from(vec![id]))),
            ("name", array(StringArray::from(vec!["a\\n"]))),
            ("data", array(BinaryArray::from_vec(vec![b"\xff"]))),
            ("flags", array(BinaryArray::from_vec(vec![b"1"]))),
        ]);
        write(&export.0.path().join(name), &row);
    }
    let found = export.read(&detect());
    assert_eq!(found.rows, ["1|a\\n|0xFF|49", "2|a\\n|0xFF|49"]);
    assert_eq!(found.columns[3], "flags bit(8)");
}
