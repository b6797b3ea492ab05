//! One table, saved in many ways, gives the rows of the clean file.

use super::{Files, declared, detect, flags, gzip, read};

const CLEAN: &str = "id,name,price,day
1,Zoë Müller,1234.5,2024-01-31
2,Café Noël,-7.25,2024-02-01
3,,,
4,Ann,0.5,2023-12-05
";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn replaced(pairs: &[(&str, &str)]) -> String {
    pairs.iter().fold(CLEAN.to_owned(), |text, (from, to)| text.replace(from, to))
}

/// Each variant, with a part of the note that it must cause.
fn variants() -> Vec<(Vec<u8>, &'static str)> {
    let dates = |[a, b, c]: [&str; 3]| replaced(&[("2024-01-31", a), ("2024-02-01", b), ("2023-12-05", c)]);
    let quoted: String = CLEAN.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\""))).collect();
    let texts = [
        (format!("\u{feff}{CLEAN}"), ""),
        (replaced(&[("\n", "\r\n")]), ""),
        (replaced(&[("\n", "\r")]), ""),
        (CLEAN.trim_end().to_owned(), ""),
        (replaced(&[("\n", "\n\n  \n")]), ""),
        (replaced(&[("\n", ",\n")]), ""),
        (replaced(&[("day\n", "day,,\n")]), ""),
        (quoted, ""),
        (replaced(&[(",", ";")]), "separated by ';'"),
        (replaced(&[(",", "\t")]), "separated by '\\t'"),
        (replaced(&[(",", "|")]), "separated by '|'"),
        (replaced(&[(",", ", ")]), "spaces around"),
        (format!("sep=^\n{}", replaced(&[(",", "^")])), "separated by '^'"),
        (format!("Sales report\n\n{CLEAN}"), "Sales report"),
        (format!("Sales report,,,\n,,,\nExported:,2024-03-01,,\n{CLEAN}"), "option `skip_lines`"),
        (format!("# from: a, b\n# by: c\n{CLEAN}"), "option `skip_lines`"),
        (format!("Who,,What,\n{CLEAN}"), "option `skip_lines`"),
        (replaced(&[("4,Ann", ",,,\n4,Ann")]) + ",,,\n", "rows of empty cells (2)"),
        (replaced(&[("4,Ann", "id,name,price,day\n4,Ann")]), "repeats of the header (1)"),
        (replaced(&[("3,,,", "3,\\N,\\N,\\N")]), ""),
        (replaced(&[("3,,,", "3,NULL,NULL,NULL")]), "NULL is read as NULL"),
        (replaced(&[("3,,,", "3,NA,NA,NA")]), "NA is read as NULL"),
        (replaced(&[(",", ";"), (".", ",")]), "a comma marks decimals"),
        (replaced(&[(",", ";"), (".", ","), ("1234", "1.234")]), "a comma marks decimals"),
        (replaced(&[("1234.5", "\"1,234.5\""), ("-7.25", "(7.25)")]), "commas group thousands"),
        (replaced(&[("1234.5", "1.2345E+03"), ("0.5", " 5e-1 ")]), ""),
        (replaced(&[("1234.5", "$1234.5"), ("-7.25", "-$7.25")]), "currency sign"),
        (dates(["31/01/2024", "01/02/2024", "05/12/2023"]), "day first"),
        (dates(["1/31/24", "2/1/24", "12/5/23"]), "month first"),
        (dates(["31.01.2024", "01.02.2024", "05.12.2023"]), "day first"),
        (dates(["2024/01/31", "1 Feb 2024", "\"December 5, 2023\""]), ""),
    ];
    let (top, bottom) = CLEAN.as_bytes().split_at(30);
    let binaries = [
        (utf16(&format!("\u{feff}{}", replaced(&[(",", "\t")])), u16::to_le_bytes), "UTF-16LE"),
        (utf16(CLEAN, u16::to_be_bytes), "UTF-16BE"),
        (encoding_rs::WINDOWS_1252.encode(CLEAN).0.into_owned(), "windows-1252"),
        ([gzip(top), gzip(bottom)].concat(), "gzip"),
        (gzip(&utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes)), "UTF-16LE"),
        (zstd::encode_all(CLEAN.as_bytes(), 1).unwrap(), "zstd"),
    ];
    texts.into_iter().map(|(text, note)| (text.into_bytes(), note)).chain(binaries).collect()
}

#[test]
fn variants_give_the_columns_and_rows_of_the_clean_file() {
    let clean = read(CLEAN);
    assert_eq!(clean.columns, ["id bigint", "name longtext", "price decimal(18,2)", "day date"]);
    assert_eq!(clean.rows[1..3], ["2|Café Noël|-7.25|2024-02-01", "3|NULL|NULL|NULL"]);
    assert_eq!(clean.notes, "");
    for (bytes, note) in variants() {
        let (found, shown) = (read(&bytes), String::from_utf8_lossy(&bytes));
        assert_eq!((&found.columns, &found.rows), (&clean.columns, &clean.rows), "{shown}");
        assert!(found.notes.contains(note), "{:?} lacks {note:?}", found.notes);
    }
}

#[test]
fn variants_give_the_same_rows_under_a_schema() {
    let options = declared("id INT NOT NULL, name VARCHAR(10), price DECIMAL(6,2), day DATE");
    let rearranged = [
        CLEAN.split_once('\n').unwrap().1.to_owned(),
        replaced(&[("id,name,price,day", " ID ,Name,PRICE,d a y")]),
        CLEAN.lines().map(|line| line.rsplit(',').collect::<Vec<_>>().join(",") + ",extra\n").collect(),
    ];
    for bytes in variants().into_iter().map(|(bytes, _)| bytes).chain(rearranged.map(String::into_bytes)) {
        assert_eq!(
            Files::one(&bytes).read(&options).rows,
            read(CLEAN).rows,
            "{}",
            String::from_utf8_lossy(&bytes)
        );
    }
}

#[test]
fn code_pages_are_guessed_from_enough_text_or_given() {
    let samples = [
        (encoding_rs::WINDOWS_1251, "Съешь ещё этих мягких французских булок"),
        (encoding_rs::SHIFT_JIS, "東京都の人口の表をダウンロードします"),
        (encoding_rs::GBK, "这是一个关于数据库统计信息的测试文件"),
    ];
    for (encoding, words) in samples {
        let text = format!("id,words\n{}1,{words}\n2,{words}\n3,{words}\n", "0,plain\n".repeat(10_000));
        let file = Files::one(encoding.encode(&text).0);
        assert_eq!(file.read(&detect()).rows, read(&text).rows);
        assert_eq!(
            file.read(&flags(|csv| csv.with_encoding(encoding.name()).unwrap())).rows,
            read(&text).rows
        );
    }
}

#[test]
fn odd_headers_still_name_every_column() {
    let cases: [(&str, &[&str]); 8] = [
        ("1,x\n2,y\n", &["column_1", "column_2"]),
        ("a,A,a_2\n1,2,3\n", &["a", "A_3", "a_2"]),
        (",a\nx,y\nz,w\n", &["column_1", "a"]),
        ("a,b\n1,2,3\n4,5,6\n", &["a", "b", "column_3"]),
        ("a,b,c\n1,2\n4,5\n", &["a", "b", "c"]),
        ("\"a\",\"b\"\n\"1\",5,6\n\"2\",7,8\n", &["column_1", "a", "b"]),
        ("2023,2024\n5,6\n7,8\n", &["2023", "2024"]),
        ("\"unit\nprice\",b\n", &["unit price", "b"]),
    ];
    for (text, expected) in cases {
        let table = Files::one(text).open(&detect()).unwrap();
        assert_eq!(table.schema().columns().iter().map(|column| column.name()).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn flags_override_detection() {
    let with = |text, options| Files::one(text).read(&options).rows;
    assert_eq!(with("a,b\nc,d\n", flags(|csv| csv.with_header(false))), ["a|b", "c|d"]);
    assert_eq!(with("1,2\n3,4\n", flags(|csv| csv.with_header(true))), ["3|4"]);
    assert_eq!(with("x,\"y\r\na,b\r\n1,2\r\n", flags(|csv| csv.with_skip_lines(1))), ["1|2"]);
    assert_eq!(with("a\n1,5\n", flags(|csv| csv.with_delimiter(";").unwrap())), ["1.5"]);
    assert_eq!(with("a,b\n\"x,1\n", flags(|csv| csv.with_quote("none").unwrap())), ["\"x|1"]);
    assert_eq!(with("a,b\nx\\,y,1\n", flags(|csv| csv.with_escape("\\").unwrap())), ["x,y|1"]);
    assert_eq!(with("a,b\n1,2\n3\n", flags(|csv| csv.with_pad_rows(true))), ["1|2", "3|NULL"]);
    assert_eq!(with("a,b\n1,2\n,\n", flags(|csv| csv.with_null(""))), ["1|2", "NULL|NULL"]);
    assert_eq!(
        with("a,b\n-999,-\n5,x\n", flags(|csv| csv.with_null("-999").with_null("-"))),
        ["NULL|NULL", "5|x"]
    );
}

#[test]
fn quotes_and_backslashes_are_read_as_their_writer_meant() {
    assert_eq!(read("a,b\n1,5\" disk\n2,\"say \"\"x\"\"\"\n").rows, ["1|5\" disk", "2|say \"x\""]);
    assert_eq!(read("a,b\n1,\"say \\\"x\\\", ok\"\n2,y\n").rows, ["1|say \"x\", ok", "2|y"]);
    assert_eq!(read("a,b\n1,\"C:\\new\\\"\n2,C:\\temp\n").rows, ["1|C:\\new\\", "2|C:\\temp"]);
    assert_eq!(read("1\tx\\ty\n2\t\\N\n3\t\\\\N\n4\t\n").rows, ["1|x\ty", "2|NULL", "3|\\N", "4|"]);
    assert_eq!(read("a\tb\n1\t\"Go\" he said\n").rows, ["1|\"Go\" he said"]);
    assert_eq!(read("a,b\n1,'x,y'\n2,'z'\n").rows, ["1|x,y", "2|z"]);
    assert_eq!(read("a,b\n1, x \n2,y\n").rows, ["1| x ", "2|y"]);
}

#[test]
fn in_one_column_an_empty_line_is_null() {
    assert_eq!(read("a\r\n1\r\n\r\n2\r\n\r\n").rows, ["1", "NULL", "2"]);
    assert_eq!(Files::one("a\n1\n\n").read(&flags(|csv| csv.with_null(""))).rows, ["1", "NULL"]);
}
