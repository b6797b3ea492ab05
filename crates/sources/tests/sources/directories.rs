//! Many files as one table: discovery, differing columns, Hive partitions and fingerprints.

use std::fs;
use std::path::Path;

use arrow_array::{Int32Array, Int64Array, NullArray, StringArray};
use datum::{Partitioning, SqlType};
use sources::{SourceOptions, default_table_name, fingerprint, open, redacted};
use tempfile::TempDir;

use crate::reading::*;
use crate::writing::*;

/// A directory with a file of one row at each path: column `n` holds the path's number, from 1.
fn tree(paths: &[&str]) -> TempDir {
    let directory = tempfile::tempdir().unwrap();
    for (number, path) in (1..).zip(paths) {
        write(&directory.path().join(path), &batch([("n", array(Int64Array::from(vec![number])))]));
    }
    directory
}

fn defaults() -> SourceOptions {
    SourceOptions::default()
}

#[test]
fn files_are_numbered_in_path_order_and_clutter_is_ignored() {
    let directory = tree(&["part-10", "part-2.csv", "a/deep.parquet", ".hidden", "_temporary/x"]);
    for clutter in ["_SUCCESS", "part-10.crc", "schema.sql"] {
        fs::write(directory.path().join(clutter), "text").unwrap();
    }
    fs::write(directory.path().join("part-3"), "").unwrap();
    let table = open(&[directory.path().join("part-10"), directory.path().to_owned()], &defaults()).unwrap();
    let (rows, _) = read(&*table, &table.partitions()[0], 3, all_rows()).unwrap();
    assert_eq!(rows, [(1, "3"), (2, "2"), (3, "1")].map(|(handle, n)| (handle, vec![n.to_owned()])));
}

#[test]
fn bad_inputs_are_refused_by_cause() {
    let directory = tree(&["mixed/a", "uneven/k=1/a", "uneven/b"]);
    let refused =
        |name: &str, parts: &[&str]| assert_refused(open(&[directory.path().join(name)], &defaults()), parts);
    fs::create_dir(directory.path().join("bare")).unwrap();
    for (name, text) in [("mixed/b", "PAR1,PAR2\n1,2\n"), ("empty", ""), ("text.parquet", "n\n1\n")] {
        fs::write(directory.path().join(name), text).unwrap();
    }
    refused("missing", &["cannot read", "missing"]);
    refused("bare", &["no data files"]);
    refused("empty", &["it is empty"]);
    refused("text.parquet", &["not Parquet"]);
    refused("mixed", &["this is text", "is Parquet"]);
    refused("uneven", &["keys [\"k\"]"]);
    assert_refused(open(&["s3://bucket/t"], &defaults()), &["only mysql://"]);
    assert_refused(open(&["mysql://u@h/d/t", "t.csv"], &defaults()), &["only source"]);
    assert_refused(
        open(&[directory.path().join("mixed/a")], &defaults().with_partitions(["p"])),
        &["not partitioned"],
    );
    assert_refused(
        open(&[directory.path().join("mixed/a")], &with_schema(schema(&[("m", SqlType::BIGINT)]))),
        &["no column \"m\""],
    );
}

#[test]
fn columns_match_by_name_and_take_a_common_type() {
    let directory = tempfile::tempdir().unwrap();
    let put = |name: &str, rows| write(&directory.path().join(name), &rows);
    put("0", batch([("id", array(StringArray::from(Vec::<&str>::new())))]));
    put("1", batch([("id", array(Int32Array::from(vec![1]))), ("note", array(NullArray::new(1)))]));
    put(
        "2",
        batch([
            ("note", array(StringArray::from(vec!["b"]))),
            ("ID", array(Int64Array::from(vec![1 << 40]))),
        ]),
    );
    put("3", batch([("id", array(Int32Array::from(vec![3]))), ("Id", array(Int32Array::from(vec![4])))]));
    let table = open(&[directory.path()], &defaults()).unwrap();
    assert_eq!(definitions(&*table), ["id bigint", "note longtext", "Id_2 int"]);
    assert_eq!(lines(&*table), ["1|NULL|NULL", "1099511627776|b|NULL", "3|NULL|4"]);
    assert!(table.notes().contains(&"Column \"note\" is NULL in the 1 of 3 files that lack it.".to_owned()));

    let empty = open(&[directory.path().join("0")], &defaults()).unwrap();
    assert_eq!((definitions(&*empty), lines(&*empty)), (vec!["id longtext".to_owned()], vec![]));

    put("4", batch([("id", array(StringArray::from(vec!["5"])))]));
    assert_refused(open(&[directory.path()], &defaults()), &["column \"id\"", "option `schema`"]);
    let table = open(&[directory.path()], &with_schema(schema(&[("ID", SqlType::BIGINT)]))).unwrap();
    assert_eq!(lines(&*table), ["1", "1099511627776", "3", "5"]);
}

#[test]
fn hive_directories_are_partitions_and_constant_columns() {
    let directory = tree(&[
        "y=10/c=a%2Fb/f",
        "y=9/c=07/f",
        "y=9/c=07/g",
        "y=__HIVE_DEFAULT_PARTITION__/c=x/f",
        "y=-1/c=x/f",
    ]);
    let table = open(&[directory.path()], &defaults()).unwrap();
    assert_eq!(partition_names(&*table), ["__HIVE_DEFAULT_PARTITION___x", "-1_x", "9_07", "10_a/b"]);
    assert_eq!(definitions(&*table), ["n bigint", "y bigint", "c longtext"]);
    assert_eq!(lines(&*table), ["4|NULL|x", "5|-1|x", "2|9|07", "3|9|07", "1|10|a/b"]);
    assert_eq!(table.partitions()[2].rows(), Some(2));

    let reordered = schema(&[("c", SqlType::TEXT), ("n", SqlType::BIGINT), ("y", SqlType::Double)]);
    let table =
        open(&[directory.path()], &with_schema(reordered.clone()).with_partitions(["10_A/B"])).unwrap();
    assert_eq!((table.schema(), lines(&*table)), (&reordered, vec!["a/b|1|10".to_owned()]));
    assert_refused(
        open(&[directory.path()], &with_schema(schema(&[("c", SqlType::BIGINT)]))),
        &["c=x", "column \"c\""],
    );
}

#[test]
fn a_key_that_the_files_have_is_read_from_them() {
    let table_directory = tree(&["n=7/f"]);
    let table = open(&[table_directory.path()], &defaults()).unwrap();
    assert_eq!((partition_names(&*table), lines(&*table)), (vec!["7"], vec!["1".to_owned()]));
}

#[test]
fn other_partitions_files_are_not_touched() {
    let directory = tree(&["k=1/f", "k=x/f"]);
    fs::write(directory.path().join("k=x/f"), "PAR1\0 and no more").unwrap();
    let table = open(&[directory.path()], &defaults().with_partitions(["1"])).unwrap();
    assert_eq!(partition_names(&*table), ["1"]);
    assert_eq!(definitions(&*table), ["n bigint", "k longtext"]);
    assert_refused(
        open(&[directory.path()], &defaults().with_partitions(["2"])),
        &["no partition \"2\"", "[\"1\", \"x\"]"],
    );
}

#[test]
fn a_schemas_partitions_name_and_order_the_directories_that_match() {
    let declared = Partitioning::unroutable("KEY", ["Jan", "Feb", "Mar"]);
    let options = with_schema(schema(&[("n", SqlType::BIGINT)]).with_partitioning(declared).unwrap());
    for paths in [["m=feb/f", "m=jan/f"], ["feb/f", "JAN/f"]] {
        let directory = tree(&paths);
        let table = open(&[directory.path()], &options).unwrap();
        assert_eq!(partition_names(&*table), ["Jan", "Feb", "Mar"]);
        assert_eq!(lines(&*table), ["2", "1"]);
        assert!(
            lines(&*open(&[directory.path()], &options.clone().with_partitions(["mar"])).unwrap()).is_empty()
        );
    }
    let directory = tree(&["m=jan/f", "m=june/f"]);
    let table = open(&[directory.path()], &options.with_partitions(["Feb"])).unwrap();
    assert_eq!((partition_names(&*table), lines(&*table).len()), (vec!["(whole)"], 2));
}

#[test]
fn a_fingerprint_changes_only_with_its_partitions_files() {
    let directory = tree(&["k=1/f", "k=2/f"]);
    let prints = |root: &Path| fingerprint(&[root], &defaults()).unwrap();
    let before = prints(directory.path());
    assert_eq!(before, prints(&directory.path().join("k=1/..")));
    let file = fs::File::options().write(true).open(directory.path().join("k=2/f")).unwrap();
    file.set_modified(std::time::UNIX_EPOCH).unwrap();
    let after = prints(directory.path());
    assert_eq!((before[0] == after[0], before[1] == after[1]), (true, false));
    assert!(fingerprint(&["-"], &defaults()).unwrap().is_empty());
}

#[test]
fn a_file_that_changes_after_opening_is_refused() {
    let directory = tree(&["f"]);
    let table = open(&[directory.path()], &defaults());
    write(&directory.path().join("f"), &batch([("n", array(Int64Array::from(vec![1, 2])))]));
    assert_refused(table, &["changed while"]);
}

#[test]
fn tables_are_named_after_their_source() {
    assert_eq!(default_table_name(&["data/orders.csv.gz"]), "orders");
    assert_eq!(default_table_name(&["sales/1.parquet", "sales/more/2.parquet"]), "sales");
    assert_eq!(default_table_name(&["mysql://u@h:4000/d/my%20table?ssl-ca=/a/b"]), "my table");
    assert_eq!(default_table_name(&["-"]), "stdin");
    assert_eq!(redacted("mysql://u:p@ss@h:4000/d/t"), "mysql://u@h:4000/d/t");
    assert_eq!(redacted("mysql:/u:secret@h/d/t"), "mysql:/u@h/d/t");
    assert_eq!(redacted("a:b@c.csv"), "a:b@c.csv");
}
