//! Bad input is refused with its cause and place.

use sources::csv::{CsvOptions, MAX_COLUMNS, MAX_RECORD_BYTES};

use super::{Files, declared, detect, flags, gzip};
use crate::reading::{assert_refused, try_lines};

#[test]
fn malformed_files_are_refused() {
    let packed = gzip("a,b\n1,2\n".repeat(100).as_bytes());
    let noise: Vec<u8> = (0..4000_u32).map(|n| (n.wrapping_mul(2_654_435_761) >> 24) as u8).collect();
    let cases: [(&[u8], &[&str]); 16] = [
        (b"", &["empty"]),
        (b"\xef\xbb\xbf \r\n", &["empty"]),
        (b"a,b\n1,\"x\ny\"\n2,\"cut", &["line 4", "never closed"]),
        (b"a,b,c\r\n1,2,3\r\n4,5", &["line 3", "2 fields, not 3", "cut off"]),
        (b"a,b\n1,2\n3\n4,5\n", &["line 3", "option `pad_rows`"]),
        (b"a,b\n1,2\n3,4,5\n6,7\n", &["line 3", "3 fields, not 2"]),
        (b"a,b\n1,\"x\"y\n", &["line 2, column b", "closing quote"]),
        (b"price\n1,5\n2,5\n", &["line 1", "option `delimiter`"]),
        (b"a,b\n1,Zo\xc3\xab M\xc3\xbcller\n2,Zo\xeb\n", &["line 3", "UTF-8"]),
        (b"\xff\xfea\0,\0b\0\n\0x", &["line 2", "cut off"]),
        (b"{\"a\": 1, \"b\": 2}\n", &["JSON"]),
        (b"+---+\n| a |\n+---+\n", &["drawn"]),
        (b"PK\x03\x04\x14\0", &["Excel"]),
        (&[0; 100], &["binary"]),
        (&noise, &["binary"]),
        (&packed[..packed.len() - 9], &["gzip", "cut off"]),
    ];
    for (bytes, parts) in cases {
        assert_refused(Files::one(bytes).open(&detect()), &[parts, &["t.csv"]].concat());
    }
}

#[test]
fn a_value_that_breaks_the_schema_is_placed() {
    let cases = [
        ("TINYINT", "128", "out of range"),
        ("INT UNSIGNED", "-1", "out of range"),
        ("INT", "1.5", "1.5"),
        ("INT NOT NULL", "", "NOT NULL"),
        ("DECIMAL(4,2)", "100.00", "100"),
        ("DECIMAL(4,2)", "1.005", "1.005"),
        ("DOUBLE NOT NULL", "inf", "inf"),
        ("VARCHAR(2)", "abc", "too long"),
        ("VARCHAR(2) CHARSET ascii", "é", "ascii"),
    ];
    for (sql_type, text, cause) in cases {
        let file = Files::one(format!("note,v\n\"two\nlines\",1\nx,{text}\n"));
        assert_refused(
            file.open(&declared(&format!("note TEXT, v {sql_type}"))),
            &["t.csv, line 4, column v", cause],
        );
    }
    assert_refused(Files::one("a,c\n1,2\n").open(&declared("a INT, b INT")), &["line 1", "no column \"b\""]);
    assert_refused(
        Files::one("x,y\n1,2\n").open(&declared("a INT, b INT")),
        &["no column \"a\"", "option `header` = false"],
    );
    assert_refused(Files::one("1,2,3\n").open(&declared("a INT, b INT")), &["3 fields", "2 columns"]);
}

#[test]
fn a_file_that_changes_between_the_passes_is_noticed() {
    let files = Files::one("a,b\n1,2\n");
    let table = files.open(&detect()).unwrap();
    let path = files.0.path().join("t.csv");
    std::fs::write(&path, "a,b\n3,4\n").unwrap();
    std::fs::File::options().write(true).open(path).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    assert!(try_lines(&*table).unwrap_err().contains("changed"));
}

#[test]
fn limits_are_kept() {
    let wide = |columns| Files::one(format!("{}\n", vec!["1"; columns].join(",")).repeat(2));
    assert_eq!(wide(MAX_COLUMNS).read(&detect()).columns.len(), MAX_COLUMNS);
    assert_refused(wide(MAX_COLUMNS + 1).open(&detect()), &["16384 fields"]);
    assert_refused(wide(10 * MAX_COLUMNS).open(&detect()), &["16384 fields"]);

    let mebibyte = zstd::encode_all(&vec![b'x'; 1 << 20][..], 1).unwrap();
    assert_refused(Files::one(mebibyte.repeat(100 * (MAX_RECORD_BYTES >> 20))).open(&detect()), &["128 MiB"]);
}

#[test]
fn impossible_options_are_refused() {
    let options = CsvOptions::default;
    assert!(options().with_delimiter("||").unwrap_err().to_string().contains("option `delimiter`"));
    assert!(options().with_delimiter("'").unwrap().with_quote("'").is_err());
    assert!(options().with_encoding("klingon").unwrap_err().to_string().contains("option `encoding`"));
    assert_refused(Files::one("a\n1\n").open(&flags(|csv| csv.with_skip_lines(3))), &["option `skip_lines`"]);
    let utf8 = flags(|csv| csv.with_encoding("utf-8").unwrap());
    assert_refused(Files::one(b"a\nZo\xeb\n").open(&utf8), &["line 2", "not UTF-8"]);
}
