//! Dumpling's `INSERT` files.

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use sources::csv::{CsvOptions, MAX_COLUMNS};

use super::{Files, detect, gzip};
use crate::reading::{all_rows, assert_refused, read, some_rows};

const METADATA: (&str, &[u8]) = ("metadata", b"Started dump at: 2024-01-01 00:00:00\n");

fn export(columns: &str, data: &[u8]) -> Files {
    let schema = format!("CREATE TABLE t ({columns});");
    Files::new(&[METADATA, ("d.t-schema.sql", schema.as_bytes()), ("d.t.000000000.sql", data)])
}

#[test]
fn every_kind_of_constant_is_read() {
    let data = b"/*!40101 SET NAMES binary*/;\n-- it's a comment\nSET @a = ';';\n\
        INSERT INTO `t` (`n`,`s)`,`b`,`f`,`at`,`v`) VALUES\n\
        (-1.50,'a\\'),(\\n;',x'00ff',x'0102','2024-06-01 09:00:00','[1,2]'),\n\
        (NULL,'NULL',x'',b'101',NULL,x'0000803f00000040');\n\
        replace into d.`t` (`n`,`s)`,`b`,`f`,`at`,`v`) values ( 2 , '' , _binary 'a', 7, '0000-00-00 00:00:00', null ) ;\n";
    let columns = "`s)` text, n decimal(5,2), b blob, f bit(9), at timestamp NULL, v vector(2)";
    let found = export(columns, data).read(&detect().with_time_zone("+09:00").unwrap());
    assert_eq!(
        found.rows,
        [
            "a'),(\n;|-1.50|0x00FF|258|2024-06-01 00:00:00|[1,2]",
            "NULL|NULL||5|NULL|[1,2]",
            "|2.00|a|7|0000-00-00 00:00:00|NULL"
        ]
    );
    assert!(found.notes.contains("taken to start an escape sequence"), "{}", found.notes);
}

#[test]
fn one_file_that_shows_the_lack_of_escapes_speaks_for_all() {
    let read = |witness: &str, options: &CsvOptions| {
        let files = export("s text", br"INSERT INTO `t` VALUES ('C:\new');");
        let witness = gzip(format!("INSERT INTO `t` VALUES ('{witness}');").as_bytes());
        std::fs::write(files.0.path().join("d.t.000000001.sql.gz"), witness).unwrap();
        files.read(&detect().with_csv(options.clone())).rows.remove(0)
    };
    for witness in ["it''s", r"D:\", r"D:\temp", "two\nlines", "say \"hi\""] {
        assert_eq!(read(witness, &CsvOptions::default()), r"C:\new", "{witness}");
    }
    assert_eq!(read(r"it\'s", &CsvOptions::default()), "C:\new");
    assert_eq!(read("plain", &CsvOptions::default().with_escape("none").unwrap()), r"C:\new");
}

#[test]
fn random_strings_come_back_under_any_split_and_filter() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(16);
    let mut pick = |limit: usize| random.next_u64() as usize % limit;
    for has_escapes in [true, false] {
        let pieces = ["'", "\\", "\n(", "),\n(1,", ");\n", "\"", "é", "INSERT", &"x".repeat(900)];
        let (mut data, mut expected) = ("INSERT INTO `t` VALUES\n".to_owned(), Vec::new());
        // This is enough for two of the chunks that are counted in parallel.
        while data.len() < 9 << 20 {
            let text: String = (0..pick(12)).map(|_| pieces[pick(pieces.len())]).collect();
            let written = match has_escapes {
                true => {
                    text.replace('\\', r"\\").replace('\'', r"\'").replace('\n', r"\n").replace('"', "\\\"")
                }
                false => text.replace('\'', "''"),
            };
            data += &format!("({},'{written}')", expected.len());
            data += if pick(20) == 0 { ";\nINSERT INTO `t` VALUES\n" } else { ",\n" };
            expected.push(format!("{}|{text}", expected.len()));
        }
        expected.push("-1|".into());
        let files = export("a int, s text", (data + "(-1,'');\n").as_bytes());
        assert!(files.read(&detect()).rows == expected);
        let table = files.open(&detect()).unwrap();
        let (mut whole, rows) = read(&*table, &table.partitions()[0], 1, all_rows()).unwrap();
        whole.retain(|row| some_rows().wants(row.0));
        assert!(read(&*table, &table.partitions()[0], 7, some_rows()).unwrap() == (whole, rows));
    }
}

#[test]
fn a_file_that_is_cut_off_inside_a_statement_is_refused() {
    let data = b"INSERT INTO `t` VALUES\n(1,'a;'),\n(2,'b');";
    for end in 1..data.len() {
        assert_refused(
            export("a int, s text", &data[..end]).open(&detect()),
            &["d.t.000000000.sql", "cut off"],
        );
    }
}

#[test]
fn faults_name_their_line_and_column() {
    let wide = format!("({}1)", "1,".repeat(2 * MAX_COLUMNS));
    for (row, parts) in [
        ("(300,'a')", &["line 3, column a", "out of range"][..]),
        ("(NULL,'a')", &["line 3, column a", "NOT NULL"]),
        ("(2,'a' 'b')", &["line 3, column s", "not a constant"]),
        ("(2,a)", &["line 3, column s", "not a constant"]),
        ("(2,'toolong')", &["line 3, column s", "too long"]),
        ("(2)", &["line 3", "1 values, not 2"]),
        ("(2,NOW())", &["line 3", "other than constants"]),
        ("(2,'a') (3,'b')", &["line 3", "a further row"]),
        ("(2,'a');DELETE FROM t", &["line 3", "expected an INSERT"]),
        ("(2,'a');INSERT INTO u VALUES (3,'b')", &["line 3", "another table"]),
        (&wide, &["line 3", "more than 16384"]),
    ] {
        let data = format!("INSERT INTO `t` VALUES\n(1,'a'),\n{row};\n");
        assert_refused(export("a tinyint NOT NULL, s char(5)", data.as_bytes()).open(&detect()), parts);
    }
    let untyped = Files::new(&[METADATA, ("d.t.000000000.sql", b"INSERT INTO `t` VALUES (1);")]);
    assert_refused(untyped.open(&detect()), &["option `schema`"]);
}
