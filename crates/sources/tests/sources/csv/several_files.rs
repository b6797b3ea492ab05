//! Text files that differ, in one table.

use super::{Files, declared, detect, gzip};
use crate::reading::assert_refused;

#[test]
fn a_column_is_null_in_files_that_lack_it() {
    let files =
        Files::new(&[("1.csv", b"k,a\n1,\\N\n"), ("2.csv", b"k,b,a\n2,5,x\n"), ("3.csv", b"b,k\n6,3\n")]);
    let found = files.read(&detect());
    assert_eq!(found.rows, ["1|NULL|NULL", "2|x|5", "3|NULL|6"]);
    assert!(found.notes.contains("Column \"b\" is NULL in the 1 of 3 files that lack it."));
    assert_eq!(files.read(&declared("k INT, a TEXT, b INT")).rows, found.rows);
    assert_refused(files.open(&declared("k INT, a TEXT, b INT NOT NULL")), &["1.csv", "no column \"b\""]);
}

#[test]
fn changed_columns_and_other_tables_are_refused() {
    let files = Files::new(&[
        ("p=1/f.csv", b"k,a\n1,2\n"),
        ("p=2/f.csv", b"k,renamed\n3,4\n"),
        ("p=3/f.csv", b"k\n5\n"),
    ]);
    for partitions in [&["1", "2"][..], &["3"]] {
        let options = declared("k INT, a INT, p INT").with_partitions(partitions.iter().copied());
        assert_refused(files.open(&options), &["no column \"a\""]);
    }
    let mixed = Files::new(&[("a.csv", b"k,a\n1,2\n"), ("b.csv", b"shop,size\nx,5\nz,7\n")]);
    assert_refused(mixed.open(&detect()), &["b.csv", "files of one table"]);
}

#[test]
fn one_partition_is_read_as_it_is_among_all() {
    let telling = gzip(b"n,s,d,x\nNA,a,13/01/2024,\"1,5\"\n");
    let files =
        Files::new(&[("p=1/f.csv", b"n,s,d,x\n1,NA,02/03/2024,\"1,255\"\n"), ("p=2/f.csv.gz", &telling)]);
    for options in [detect(), declared("n BIGINT, s TEXT, d DATE, x DECIMAL(18,3), p BIGINT")] {
        assert_eq!(files.read(&options).rows[0], "1|NULL|2024-03-02|1.255|1");
        assert_eq!(files.read(&options.with_partitions(["1"])).rows, ["1|NULL|2024-03-02|1.255|1"]);
    }
    std::fs::write(files.0.path().join("p=2/f.csv.gz"), &telling[..20]).unwrap();
    assert_refused(files.open(&detect().with_partitions(["1"])), &["option `date_order`"]);
}
