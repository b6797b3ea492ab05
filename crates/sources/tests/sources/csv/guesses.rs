//! Where a file can be read in two ways, the likelier is taken and named, wherever the evidence stands.

use super::{Contents, Files, declared, detect, flags, read};
use crate::reading::assert_refused;

#[track_caller]
fn assert_notes(found: &Contents, parts: &[&str]) {
    assert!(parts.iter().all(|part| found.notes.contains(part)), "{:?} lacks one of {parts:?}", found.notes);
}

/// Reads a table of `usual` rows with `odd` first and with it last, far beyond what is sampled for the dialect.
#[track_caller]
fn early_and_late(header: &str, usual: &str, odd: &[u8]) -> Contents {
    let many = format!("{usual}\n").repeat(80_000 / usual.len());
    let early = read([header.as_bytes(), b"\n", odd, b"\n", many.as_bytes()].concat());
    let mut late = read([header.as_bytes(), b"\n", many.as_bytes(), odd, b"\n"].concat());
    late.rows.rotate_right(early.rows.len() - many.lines().count());
    assert_eq!(late.columns, early.columns);
    assert!(late.rows == early.rows, "{:?} is not {:?}", &late.rows[..3], &early.rows[..3]);
    late
}

#[test]
fn a_stray_quote_swallows_no_rows() {
    for delimiter in ["\t", ",", ";", "|"] {
        let text = "n,part,size\n1,\"bolt,5\n2,nut,6\n3,pipe 3\",7\n4,cap,8\n".replace(',', delimiter);
        let found = read(text);
        assert_eq!(found.rows, ["1|\"bolt|5", "2|nut|6", "3|pipe 3\"|7", "4|cap|8"]);
        assert_notes(&found, &["quotes are ordinary characters"]);
    }
    assert_eq!(read("a\tb\tc\n1\tx\ty\n2\t\"\t\"\n").rows, ["1|x|y", "2|\"|\""]);
    assert_eq!(read("n;s\n1;\"open\n2;b\n3;c\n").rows, ["1|\"open", "2|b", "3|c"]);
}

#[test]
fn quoted_lines_stay_one_field_where_quoting_is_in_use() {
    let address = read("n,place\n1,\"4 Elm St\nLeeds, UK\"\n2,York\n");
    assert_eq!((address.rows.len(), &*address.notes), (2, ""));
    assert_notes(&read("a\tb\tc\n1\t\"x\t5\n2\ty\n3\tz\"\t7\n4\tw\t8\n"), &["spans lines"]);
    let both = Files::one("n\ts\n1\t\"a\tb\"\n2\t\"c\n3\td\n4\te\"\n");
    let found = both.read(&detect());
    assert_eq!(found.rows, ["1|a\tb", "2|c\n3\td\n4\te"]);
    assert_notes(&found, &["spans lines", "line 3"]);
    assert!(!both.read(&flags(|csv| csv.quote("\""))).notes.contains("spans lines"));
    assert_refused(Files::one("n,s\n1,a\n2,b\n3,\"cut").open(&detect()), &["line 4", "never closed"]);
    let damaged = "\"n\",\"s\"\n\"1\",\"a\"\n\"2\",\"b\n\"3\",\"c\"\n\"4\",\"d\"\n";
    assert_refused(Files::one(damaged).open(&detect()), &["line", "quote"]);
}

#[test]
fn late_punctuation_counts_like_early_punctuation() {
    let filler = "x".repeat(100);
    let cases: [(&str, &[u8], &str); 9] = [
        (",", br#"2,"say \"when\"""#, "2|say \"when\""),
        (",", br#"2,"12\"""#, "2|12\""),
        (",", br"2,a\,b", "2|a,b"),
        (",", b"2,'a,b'", "2|a,b"),
        (",", b"2,\"Lefty\" Grove", "2|\"Lefty\" Grove"),
        ("\t", b"2\t\"never closed", "2|\"never closed"),
        ("\t", b"2\t\"a\n3\tb\"", "2|\"a"),
        ("\t", b"2\ta\\tb\n3\t\\N", "2|a\tb"),
        (";", b"2;\xa35", "2|£5"),
    ];
    for (delimiter, odd, row) in cases {
        let found = early_and_late(&format!("n{delimiter}s"), &format!("1{delimiter}{filler}"), odd);
        assert_eq!(found.rows[0], row);
    }
    let paths = early_and_late("n,s", &format!("\\N,{filler}\\new"), br"2,C:\data");
    assert!(paths.rows[1].ends_with("\\new"));
    assert_eq!(early_and_late("n,s,t", &format!("1,,{filler}"), br"2,\N,y").rows[1], format!("1||{filler}"));
    let forced = early_and_late("\"n\",\"s\",\"t\"", &format!("\"1\",\"\",\"{filler}\""), b"\"2\",,\"y\"");
    assert_eq!(forced.rows[..2], ["2|NULL|y".to_owned(), format!("1||{filler}")]);
}

#[test]
fn a_late_marker_among_numbers_is_null_in_text_too() {
    let many = format!("1,NA,{}\n", "x".repeat(1000)).repeat(1200);
    assert!(read(format!("n,s,t\n{many}NA,y,z\n")).rows[0].starts_with("1|NULL|"));
}

#[test]
fn a_stray_byte_is_refused_however_far_it_is_from_the_utf8() {
    let text = format!("n,s\n1,Zoë Müller à Genève\n{}", format!("2,{}\n", "x".repeat(999)).repeat(400));
    assert_refused(
        Files::one([text.as_bytes(), b"3,\xe9\n"].concat()).open(&detect()),
        &["line 403", "UTF-8"],
    );
}

#[test]
fn signs_in_english_text_mean_windows_1252() {
    for cell in [
        "£12",
        "Cost (£m)",
        "¥300",
        "20°C",
        "5 m³",
        "½ pint",
        "Acme® “best”",
        "it’s – fine",
        "5 µg",
        "£3 café",
        "£3 naïve",
    ] {
        for rows in [1, 300] {
            let text = format!("n,s\n1,x\n{}", format!("2,{cell}\n").repeat(rows));
            let found = read(encoding_rs::WINDOWS_1252.encode(&text).0);
            assert_eq!(found.rows[1], format!("2|{cell}"));
        }
    }
    assert_eq!(read(b"n,s\n1,na\xefve\n").rows, ["1|naïve"]);
    let few_russian_words = encoding_rs::WINDOWS_1251.encode("n,s\n1,20°C\n2,Москва зимой\n").0;
    assert_refused(Files::one(few_russian_words).open(&detect()), &["option `encoding`"]);
    let polish = format!("n,s\n{}", "1,Łukasz mieszka w Łodzi i często jeździ pociągiem\n".repeat(20));
    assert_eq!(read(encoding_rs::WINDOWS_1250.encode(&polish).0).rows, read(polish).rows);
}

fn column(values: &[&str]) -> Contents {
    let mut found = read(values.iter().fold("v,n\n".to_owned(), |text, value| text + value + ",1\n"));
    found.rows.iter_mut().for_each(|row| row.truncate(row.len() - 2));
    found
}

#[test]
fn every_lossy_conversion_has_a_note() {
    let third = format!("0.{}", "3".repeat(35));
    let cases: [(&[&str], &str, &str); 10] = [
        (&["6/30/49", "1/2/61", "1/2/99"], "2049-06-30", "99 as 1999, and 49 to 61 as 2049 to 2061"),
        (&["09-Nov-38"], "2038-11-09", "38 as 2038"),
        (&["(40)", "15"], "-40", "brackets is read as negative"),
        (&["12.50-", "1.00"], "-12.50", "minus after it is read as negative"),
        (&["2021-03-04 05:06:07.123456789"], "2021-03-04 05:06:07.123456", "cut to microseconds"),
        (&["2016-12-31 23:59:60"], "2016-12-31 23:59:59", "leap second"),
        (&[&third], "0.3333333333333333", "rounded to the 17 digits"),
        (
            &["-inf", "2.5", "Infinity", "#DIV/0!", "1.79769313486232E+308"],
            "NULL",
            "infinite values in 4 rows",
        ),
        (&["infinity", "2020-01-01", "10000-01-01", "0044-03-15 BC"], "NULL", "0 to 9999 in 3 rows"),
        (&["2023-02-29", "2024-02-29", "2024-04-31", "2024-02-30 10:00:00"], "NULL", "0 to 9999 in 3 rows"),
    ];
    for (values, first, note) in cases {
        let found = column(values);
        assert_eq!(found.rows[0], first);
        assert_notes(&found, &[note, "\"v\""]);
    }
    let late = format!("v,t\n{}$5,y\n", format!("7,{}\n", "x".repeat(1000)).repeat(1200));
    assert_notes(&read(late), &["currency sign"]);
    assert_notes(&Files::one("d\n1/31/50\n").read(&declared("d DATE")), &["50 as 2050"]);
}

#[test]
fn codes_are_not_numbers_and_extremes_are_not_text() {
    let cases: [(&[&str], &str); 7] = [
        (&["(020)", "(161)"], "longtext"),
        (&["(44)", "(1)"], "longtext"),
        (&["2-", "1", "4-"], "longtext"),
        (&["\"7,2\"", "\"7,20\""], "longtext"),
        (&["inf", "inf"], "longtext"),
        (&["-1.7976931348623157E+308", "0.5"], "double"),
        (&["25e-2", "1"], "decimal(18,2)"),
    ];
    for (values, sql_type) in cases {
        assert_eq!(column(values).columns[0], format!("v {sql_type}"), "{values:?}");
    }
    assert_eq!(column(&["\"7,25\"", "\"7,2\""]).rows, ["7.25", "7.20"]);
}
