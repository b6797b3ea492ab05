//! Directories as people and their tools leave them: clutter, links, patterns, logs and typed keys.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{Float64Array, Int32Array, Int64Array, StringArray};
use datum::SqlType;
use sources::{SourceOptions, Table, default_table_name, fingerprint, open};
use tempfile::TempDir;

use crate::reading::*;
use crate::writing::*;

/// A directory with a table of one row at each path: column `n` holds the path's number, from 1.
fn tree(paths: &[impl AsRef<Path>]) -> TempDir {
    let directory = tempfile::tempdir().unwrap();
    for (number, path) in (1..).zip(paths) {
        let path = directory.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, format!("n\n{number}\n")).unwrap();
    }
    directory
}

fn opened(input: impl AsRef<Path>) -> Arc<dyn Table> {
    open(&[input.as_ref()], &SourceOptions::default()).unwrap()
}

#[test]
fn what_is_not_data_is_skipped_with_a_note_and_leaves_the_fingerprint_alone() {
    let clutter = [
        "README",
        "readme_first.txt",
        "LICENSE.txt",
        "datapackage.json",
        "unload_manifest",
        "load.py",
        "a.csv~",
        "a.csv.bak",
        "a.csv.gz",
        "a - Copy.csv",
        "backup/a.csv",
    ];
    for name in clutter {
        let directory = tree(&["a.csv", "license.csv", name]);
        let table = opened(directory.path());
        assert_eq!(lines(&*table), ["1", "2"], "{name}");
        assert!(table.notes()[0].contains(name.split('/').next().unwrap()), "{:?}", table.notes());
        let print = || fingerprint(&[directory.path()], &SourceOptions::default()).unwrap();
        let before = print();
        fs::remove_file(directory.path().join(name)).unwrap();
        assert_eq!(print(), before);
    }
    assert_eq!(lines(&*opened(tree(&["1.log", "2.log", "README"]).path())), ["1", "2"]);
    assert_eq!(lines(&*opened(tree(&["a.csv.bak"]).path().join("a.csv.bak"))), ["1"]);
    assert_refused(open(&[tree(&["README.md"]).path()], &SourceOptions::default()), &["no data files"]);
}

#[cfg(unix)]
#[test]
fn a_file_is_read_once_by_however_many_paths() {
    use std::os::unix::fs::symlink;
    let directory = tree(&["day=1/a.csv", "day=2/a.csv"]);
    let path = |name: &str| directory.path().join(name);
    symlink("day=2", path("current")).unwrap();
    symlink("..", path("day=1/up")).unwrap();
    fs::hard_link(path("day=1/a.csv"), path("day=1/b.csv")).unwrap();
    fs::create_dir(path("day=3")).unwrap();
    fs::hard_link(path("day=1/a.csv"), path("day=3/a.csv")).unwrap();
    let table = opened(directory.path());
    assert_eq!(lines(&*table), ["1|1", "2|2", "1|3"]);
    assert!(["second paths", "current", "b.csv", "up"].iter().all(|part| table.notes()[0].contains(part)));
}

#[test]
fn patterns_are_expanded() {
    let directory =
        tree(&["s[1]/y=1/a.csv", "s[1]/y=1/b.tsv", "s[1]/y=2/a.csv", "s[1]/_tmp/a.csv", "s[1]/[x].csv"]);
    let path = |name: &str| directory.path().join("s[1]").join(name);
    assert_eq!(lines(&*opened(path("*/*.csv"))), ["1|1", "3|2"]);
    assert_eq!(lines(&*opened(path("**/?.tsv"))), ["2|1"]);
    assert_eq!(lines(&*opened(path("y=[2-9]"))), ["3|2"]);
    assert_eq!(lines(&*opened(path("[x].csv"))), ["5"]);
    assert_eq!(default_table_name(&[path("*/*.csv")]), "s[1]");
    assert_eq!(fingerprint(&[path("*/*.csv")], &SourceOptions::default()).unwrap().len(), 2);
    assert_refused(open(&[path("*.parquet")], &SourceOptions::default()), &["matches no data files"]);
}

#[test]
fn a_table_formats_log_is_pointed_out_from_wherever_it_is_entered() {
    let directory = tree(&[
        "ice/data/k=1/a.csv",
        "delta/k=1/a.csv",
        "ice/data/k=1/00001-deletes.parquet",
        "ice/metadata/00002-ab.metadata.json",
        "ice/metadata/snap-7.avro",
        "delta/_delta_log/00000.json",
    ]);
    for (input, format) in [
        ("ice", "Iceberg"),
        ("ice/data", "Iceberg"),
        ("ice/data/k=1/*", "Iceberg"),
        ("delta", "Delta"),
        ("delta/k=1", "Delta"),
    ] {
        let table = opened(directory.path().join(input));
        let warnings = table.warnings();
        assert_eq!((lines(&*table).len(), warnings.len()), (1, 1), "{input}");
        assert!(warnings[0].contains(format) && warnings[0].contains("replaced"), "{warnings:?}");
    }
}

#[test]
fn keys_get_the_types_that_their_writers_had() {
    let cases: [(&[&str], &str, &[&str]); 13] = [
        (&["False", "True"], "tinyint", &["0", "1"]),
        (&["NULL", "true"], "tinyint", &["NULL", "1"]),
        (
            &["2023-05-06%2007%3A08%3A09.25", "2023-05-07T00:00:00"],
            "datetime(2)",
            &["2023-05-06 07:08:09.25", "2023-05-07 00:00:00.00"],
        ),
        (&["2023-05-06 07%3A08%3A09.000000000"], "datetime(6)", &["2023-05-06 07:08:09.000000"]),
        (
            &["2023-05-06%2007%3A00%3A00%2B00", "2023-05-07T00:00:00-02:30", "2023-05-08%2000%3A00%3A00Z"],
            "timestamp",
            &["2023-05-06 07:00:00", "2023-05-07 02:30:00", "2023-05-08 00:00:00"],
        ),
        (&["2023-05-06", "NaT"], "date", &["2023-05-06", "NULL"]),
        (&["07%3A08%3A09"], "time", &["07:08:09"]),
        (&["-2", "1.25", "nan"], "decimal(18,2)", &["-2.00", "1.25", "NULL"]),
        (&["1.0E7", "2e%2B03"], "double", &["10000000", "2000"]),
        (&["", "5", "None"], "bigint", &["NULL", "5", "NULL"]),
        (&["1.1", "1.10"], "longtext", &["1.1", "1.10"]),
        (&["None", "a%20b%3Dc", "null"], "longtext", &["None", "a b=c", "NULL"]),
        (&["01", "12"], "longtext", &["01", "12"]),
    ];
    for (spellings, sql_type, values) in cases {
        let directory = tree(&spellings.iter().map(|text| format!("k={text}/a.csv")).collect::<Vec<_>>());
        let table = opened(directory.path());
        assert_eq!(definitions(&*table)[1], format!("k {sql_type}"));
        let mut found = lines(&*table);
        found.sort();
        assert_eq!(found, (1..).zip(values).map(|(n, value)| format!("{n}|{value}")).collect::<Vec<_>>());
        let needs_note = values.contains(&"NULL") || sql_type == "longtext";
        assert_eq!(
            table.notes().iter().any(|note| note.contains("directory key")),
            needs_note,
            "{spellings:?}"
        );
    }
    let directory = tree(&["k=2023-05-06 09:00:00/a.csv"]);
    let tokyo = with_schema(schema(&[("k", SqlType::Timestamp { fsp: 0 }), ("n", SqlType::BIGINT)]))
        .with_time_zone("+09:00")
        .unwrap();
    assert_eq!(lines(&*open(&[directory.path()], &tokyo).unwrap()), ["2023-05-06 00:00:00|1"]);
}

#[test]
fn a_column_of_nulls_has_no_say_in_the_type_and_a_widened_type_is_noted() {
    let directory = tempfile::tempdir().unwrap();
    let nulls = || array(Float64Array::from(vec![None]));
    let put =
        |name: &str, s, i, w| write(&directory.path().join(name), &batch([("s", s), ("i", i), ("w", w)]));
    put("1", nulls(), nulls(), array(Float64Array::from(vec![0.5])));
    put(
        "2",
        array(StringArray::from(vec!["x"])),
        array(Int32Array::from(vec![7])),
        array(Int64Array::from(vec![2])),
    );
    let table = opened(directory.path());
    assert_eq!(definitions(&*table), ["s longtext", "i int", "w double"]);
    assert_eq!(lines(&*table), ["NULL|NULL|0.5", "x|7|2"]);
    assert_eq!(table.notes().len(), 1);
    assert!(table.notes()[0].ends_with("so it is read as double, which rounds integers above 2^53."));
}
