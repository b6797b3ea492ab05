//! Inferred and declared types.

use sources::csv::DateOrder;

use super::{Files, declared, detect, flags, read};
use crate::reading::{assert_refused, definitions, try_lines};

fn column(values: &[&str]) -> String {
    values.iter().fold("v,n\n".to_owned(), |text, value| text + value + ",1\n")
}

#[test]
fn inference_keeps_every_value() {
    let long = "9".repeat(70);
    let cases: [(&[&str], &str); 15] = [
        (&["1", "-9223372036854775808"], "bigint"),
        (&["1", "18446744073709551615"], "bigint unsigned"),
        (&["-1", "18446744073709551615"], "decimal(38,0)"),
        (&["1.50", "-0.25"], "decimal(18,2)"),
        (&["0.12345678901234567891"], "decimal(38,20)"),
        (&["1", &long], "longtext"),
        (&["12345", "01234"], "longtext"),
        (&["+4712345678"], "longtext"),
        (&["12E45", "1234"], "longtext"),
        (&["1.2.10", "1.3.11"], "longtext"),
        (&["2024-02-29", "0000-00-00"], "date"),
        (&["2024-02-29", "2023-02-32"], "longtext"),
        (&["2024-02-29 01:02:03.450"], "datetime(3)"),
        (&["24:00:00", "100:30:00"], "time"),
        (&["23:59:59"], "time"),
    ];
    for (values, sql_type) in cases {
        let found = read(column(values));
        assert_eq!(found.columns[0], format!("v {sql_type}"));
        assert_eq!(found.rows, values.iter().map(|value| format!("{value}|1")).collect::<Vec<_>>());
    }
    assert_eq!(read(column(&["TRUE", "false"])).rows, ["1|1", "0|1"]);
    assert_eq!(read(column(&["1.5e-300", "2"])).columns[0], "v double");
}

#[test]
fn a_late_value_gives_the_type_of_an_early_one() {
    let cases = [
        ("1", "1.5", "decimal(18,1)"),
        ("1", "007", "longtext"),
        ("1", "18446744073709551615", "bigint unsigned"),
        ("1.5", "1.250", "decimal(18,3)"),
        ("1.5", "123456789012345678.5", "decimal(38,1)"),
        ("true", "2", "longtext"),
        ("", "5", "bigint"),
        ("2024-01-01", "2024-01-01 00:00:00", "datetime"),
        ("2024-01-01", "31/01/2024", "date"),
        ("2024-01-01 10:00:00", "2024-01-01T10:00:00Z", "timestamp"),
        ("2024-01-01T10:00:00Z", "2050-01-01T10:00:00Z", "datetime"),
    ];
    let filler = "x".repeat(1000);
    for (usual, odd, sql_type) in cases {
        let (many, one) = (format!("{usual},{filler}\n").repeat(1200), format!("{odd},y\n"));
        let late = Files::one(format!("v,text\n{many}{one}"));
        let table = late.open(&detect()).unwrap();
        assert!(table.widened().unwrap().is_none());
        assert!(try_lines(&*table).unwrap_err().contains("line 1202, column v"), "{odd}");

        let (mut late, early) = (late.read(&detect()), read(format!("v,text\n{one}{many}")));
        late.rows.rotate_right(1);
        assert_eq!(late.columns[0], format!("v {sql_type}"));
        assert_eq!((late.columns, late.rows), (early.columns, early.rows));
    }
}

#[test]
fn the_value_that_makes_numbers_text_is_named() {
    let notes = read(column(&["1", "2", "about 3", "4"])).notes;
    assert!(notes.contains("line 4, column v: kept as text because of \"about 3\""), "{notes}");
}

#[test]
fn ambiguous_spellings_are_refused_until_settled() {
    let dates = Files::one("d,n\n01/02/2024,1\n03/04/2024,2\n");
    assert_refused(dates.open(&detect()), &["line 2, column d", "01/02/2024", "option `date_order`"]);
    assert_refused(dates.open(&declared("d DATE, n INT")), &["line 2, column d", "option `date_order`"]);
    assert_eq!(dates.read(&flags(|csv| csv.with_date_order(DateOrder::Mdy))).rows[0], "2024-01-02|1");
    assert_eq!(read("a,b\n01/02/2024,13/02/2024\n").rows, ["2024-02-01|2024-02-13"]);
    let settled_late =
        format!("d,t\n{}02/13/2024,y\n", format!("01/02/2024,{}\n", "x".repeat(1000)).repeat(1200));
    assert!(read(settled_late).rows[0].starts_with("2024-01-02"));

    let numbers = Files::one("a;b\n1,234;1\n");
    assert_refused(numbers.open(&detect()), &["line 2, column a", "1,234", "option `decimal_mark`"]);
    assert_eq!(numbers.read(&flags(|csv| csv.with_decimal_mark(",").unwrap())).rows, ["1.234|1"]);
    assert_eq!(numbers.read(&flags(|csv| csv.with_decimal_mark(".").unwrap())).rows, ["1234|1"]);
}

#[test]
fn na_in_text_is_a_value_unless_something_says_otherwise() {
    let countries = Files::one("code,n\nNO,1\nNA,2\n\"NULL\",3\n\"\",4\n");
    let found = countries.read(&detect());
    assert_eq!(found.rows, ["NO|1", "NA|2", "NULL|3", "|4"]);
    assert!(found.notes.contains("NA is kept as a value; if it means NULL, pass option `null` = 'NA'"));
    assert_eq!(countries.read(&flags(|csv| csv.with_null("NA"))).rows[1], "NULL|2");

    let both = Files::one("code,n\nNO,NA\nNA,2\n");
    assert_eq!(both.read(&detect()).rows, ["NO|NULL", "NULL|2"]);
    assert_eq!(both.read(&flags(|csv| csv.with_null(""))).rows, ["NO|NULL", "NA|2"]);
    assert_eq!(
        Files::one("code,n\nNULL,1\n,2\n").read(&declared("code TEXT NOT NULL, n INT")).rows,
        ["NULL|1", "|2"]
    );
}

#[test]
fn instants_do_not_depend_on_the_zone_they_are_written_in() {
    let utc = read(column(&["2024-06-01T00:30:00Z"]));
    assert_eq!((&*utc.columns[0], &*utc.rows[0]), ("v timestamp", "2024-06-01 00:30:00|1"));
    assert_eq!(read(column(&["2024-05-31 20:30:00-04:00"])).rows, utc.rows);
    let local = Files::one(column(&["2024-06-01 09:30:00"]));
    let in_tokyo = |columns| local.read(&declared(columns).with_time_zone("+09:00").unwrap()).rows;
    assert_eq!(in_tokyo("v TIMESTAMP, n INT"), utc.rows);
    assert_eq!(in_tokyo("v DATETIME, n INT"), ["2024-06-01 09:30:00|1"]);
}

#[test]
fn every_declared_type_is_read() {
    let cases = [
        ("TINYINT UNSIGNED", "0255", "255"),
        ("INT", "12.0", "12"),
        ("FLOAT", "0.1", "0.1"),
        ("DOUBLE", "1e3", "1000"),
        ("DECIMAL(30,10)", "1.500", "1.5000000000"),
        ("DECIMAL(2,2)", "-0.5", "-0.50"),
        ("DATETIME", "2020-00-15", "2020-00-15 00:00:00"),
        ("TIME(1)", "-838:00:00.5", "-838:00:00.5"),
        ("YEAR", "2024", "2024"),
        ("BIT(4)", "b'101'", "5"),
        ("CHAR(2)", "é  ", "é"),
        ("BINARY(2)", "a", "0x6100"),
        ("ENUM('NA','EU')", "EU", "EU"),
        ("SET('a','b')", "\"b,a\"", "a,b"),
        ("JSON", "\"{\"\"a\"\":1}\"", "{\"a\": 1}"),
    ];
    for (sql_type, text, expected) in cases {
        let found = Files::one(column(&[text, "\\N"])).read(&declared(&format!("v {sql_type}, n INT")));
        assert_eq!(found.rows, [format!("{expected}|1"), "NULL|1".into()], "{sql_type}");
    }
}

#[test]
fn files_and_directories_make_one_table() {
    let files = Files::new(&[
        ("year=2023/part-1.csv", b"id,v\n1,5\n"),
        ("year=2023/part-2.csv", b"V;ID\n6.5;2\n"),
        ("year=2024/part-1.csv", b"\n"),
        ("year=2024/part-2.csv", b"3,7\n"),
    ]);
    assert_eq!(
        definitions(&*files.open(&detect()).unwrap()),
        ["id bigint", "v decimal(18,1)", "year bigint"]
    );
    assert_eq!(files.read(&detect()).rows, ["1|5.0|2023", "2|6.5|2023", "3|7.0|2024"]);
    let rows = files.read(&declared("year INT, v DOUBLE, id INT")).rows;
    assert_eq!(rows, ["2023|5|1", "2023|6.5|2", "2024|7|3"]);
}

#[test]
fn declared_dates_need_no_marks() {
    let found = Files::one("d,t\n20240131,20240131103000\n").read(&declared("d date, t datetime"));
    assert_eq!(found.rows, ["2024-01-31|2024-01-31 10:30:00"]);
}
