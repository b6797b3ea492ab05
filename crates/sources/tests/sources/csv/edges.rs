//! Headers and footers.

use super::{Files, detect, flags, read};
use crate::reading::assert_refused;

fn names(text: &str) -> (String, usize) {
    let found = read(text);
    let names: Vec<_> = found.columns.iter().map(|column| column.split(' ').next().unwrap()).collect();
    (names.join(","), found.rows.len())
}

#[test]
fn row_names_of_r_shift_no_column() {
    let texts = [
        "\"mpg\",\"cyl\"\n\"Fiat 128\",32.4,4\n\"Valiant\",18.1,6\n",
        "\"mpg\" \"cyl\"\n\"Fiat 128\" 32.4 4\n\"Valiant\" 18.1 6\n",
        "mpg\tcyl\nFiat\t32.4\t4\nValiant\t18.1\t6\n",
        "mpg,cyl\n7,32.4,4\n3,18.1,6\n9,21.0,6\n",
        "mpg,cyl\n2020-01-01,32.4,4\n2020-01-02,18.1,6\n",
        "mpg;cyl\n1;32.4;4\n2;18.1;6\n",
        "\"mpg\",\"cyl\"\n\"18\",32.4,4\n",
    ];
    for text in texts {
        let found = read(text);
        assert_eq!(found.columns[1..], ["mpg decimal(18,1)", "cyl bigint"], "{text}");
        assert!(found.notes.contains("row name"), "{}", found.notes);
    }
    assert_eq!(names("\"x\"\n\"a\",1\n\"b\",2\n"), ("column_1,x".into(), 2));
    assert_eq!(names("k,v\nx,1,\ny,2,\n"), ("k,v".into(), 2));
    assert!(read("k,v\nx,1,5\nx,2,6\n").notes.contains("last fields are taken to have no name"));
}

#[test]
fn names_may_be_dates_or_numbers() {
    let headers = [
        ("shop,2023-05-01,2023-06-01", "north,4,9\nsouth,7,2\n"),
        ("5/13/23,5/14/23", "4,9\n7,2\n"),
        ("station,06:00,12:00", "north,4.5,9\nsouth,7,2\n"),
        ("shop,1,2,3,4", "north,4,9,1,1\nsouth,7,2,8,8\n"),
        ("depth,10,25,50", "1,4,9,1\n2,7,2,8\n"),
        ("0,1,2", "0.4,9,1\n7,2,8\n"),
        ("shop,1,2,3", "north,4,9,1\nsouth,7,2,8\neast,0,5,3\n"),
        ("shop,202305,202306", "north,4,9\nsouth,7,2\neast,5,5\n"),
        ("0,1", "0.5,1.5\n-2.5,0.1\n0.7,0.3\n"),
        ("0,1", "red,big\nblue,small\n"),
    ];
    for (header, rows) in headers {
        assert_eq!(names(&format!("{header}\n{rows}")), (header.into(), rows.lines().count()));
        assert!(read(format!("{header}\n{rows}")).notes.contains("took the first row as the header"));
        assert_eq!(
            Files::one(rows).read(&flags(|csv| csv.header(false))).rows,
            read(format!("{header}\n{rows}")).rows
        );
    }
    assert_eq!(names(",0,1\n0,5,6\n1,7,8\n"), ("column_1,0,1".into(), 2));
    assert_eq!(
        names("Sales,,\nshop,2023-05-01,2023-06-01\nnorth,4,9\n"),
        ("shop,2023-05-01,2023-06-01".into(), 1)
    );
    for data in ["0,1,2\n3,4,5\n6,7,8\n", "a,1,2,3\nb,9,1,4\nc,2,2,2\n", "1,2023-05-01\n2,2023-05-02\n3,\n"] {
        assert_eq!(read(data).rows.len(), 3, "{data}");
    }
}

#[test]
fn footers_are_recognised() {
    let texts = [
        "k|s\n7|a\n8|b\n(2 rows)\n",
        " k | s \n---+---\n 7 | a\n 8 | b\n(2 rows)\n\nTime: 0.4 ms\n",
        "k,s\r\n-,-\r\n7,a\r\n8,b\r\n\r\n(2 rows affected)\r\n",
        "k    ;s    \n-----;-----\n    7;a    \n    8;b    \n\n(2 rows affected)\n",
        "k,s\n7,a\n8,b\n\n2 rows selected.\n\n",
        "k,s\r\n7,a\r\n8,b\x1a",
        "k;s\n7;a\n8;b\n\nFigures are provisional\nand may change\n\nCrown copyright\nAll rights reserved\n",
        "k,s\n7,a\n8,b\nSource: census, table 4\n",
        "k,s\n7,a\n8,b\n,\n\"Notes:\nrounded, then summed\",\nNot for release,\n",
        "k\ts\n7\ta\n8\tb\n* estimated\n",
        "k,s\n7,a\n8,b\n--------\n2 records\n",
        "k,s\n7,a\n8,b\n\nFigures are rounded, so sums differ, a little\n",
    ];
    for text in texts {
        let found = read(text);
        assert_eq!(found.rows, ["7|a", "8|b"], "{text:?}");
        assert!(found.notes.contains("skipped"), "{text:?}");
    }
    assert_eq!(read("k,n\nx,1\ny,2\n,\nSource: us,\nProvisional,\n").rows, ["x|1", "y|2"]);
    assert_refused(Files::one("k    s\n---- ---\n   7 a\n").open(&detect()), &["aligned with spaces"]);
    assert_eq!(read("k\n7\n(1 row)\n").rows, ["7"]);
    assert_eq!(read([&b"k,s\n7,a\n"[..], &[0x1a; 100]].concat()).rows, ["7|a"]);
}

#[test]
fn rows_are_not_taken_for_footers() {
    for text in
        ["k,s\nx,a\n\nZed,\n", "k,s\nx,a\nSource: y,b\n", "k,s\n1,a\n2,\"b\n\nNote: c\"\n", "k,s\n-,-\n1,a\n"]
    {
        let text = text.replace("k,s", "key,sort");
        assert_eq!(read(&text).rows.len(), 2, "{text:?}");
    }
    assert_refused(Files::one("k,s\n1,a\n2,b\nZed\n").open(&detect()), &["line 4", "option `skip_footer`"]);
}

#[test]
fn a_footer_can_be_given_or_denied() {
    let totals = Files::one("k,n\r\na,1\r\nb,2\r\nTotal,3\r\n\r\n");
    assert!(totals.read(&detect()).notes.contains("option `skip_footer` = 1"));
    assert_eq!(totals.read(&flags(|csv| csv.skip_footer(1))).rows, ["a|1", "b|2"]);
    assert_eq!(totals.read(&flags(|csv| csv.skip_footer(2))).rows, ["a|1"]);
    assert_refused(totals.open(&flags(|csv| csv.skip_footer(5))), &["more lines than the file has"]);
    assert_eq!(Files::one("k\na\n(1 row)\n").read(&flags(|csv| csv.skip_footer(0))).rows, ["a", "(1 row)"]);
}
