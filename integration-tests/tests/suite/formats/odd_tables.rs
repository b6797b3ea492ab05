//! Tables with a part that cannot be analyzed, or that their exports lack.

use serde_json::Value;

use super::{estimates, remarks, words};
use crate::support::Workdir;

fn dump(definition: &str, extension: &str, data: &str) -> Workdir {
    let directory = Workdir::new();
    directory.write("dump/metadata", "Started dump at: 2024-06-01 00:00:00\n");
    directory.write("dump/d.t-schema.sql", format!("CREATE TABLE `t` {definition};\n"));
    directory.write(&format!("dump/d.t.000000000.{extension}"), data);
    directory
}

fn exported_columns(directory: &Workdir) -> String {
    let json: Value = serde_json::from_str(&directory.ok(&["export", "t"])).unwrap();
    json["columns"].as_object().unwrap().keys().cloned().collect::<Vec<_>>().join(" ")
}

#[test]
fn an_odd_column_keeps_its_place_and_is_an_error_only_when_asked_for() {
    let definition =
        "(a int, odd varchar(5) COLLATE latin1_german2_ci, v int AS (crc32(a)), z int, KEY i (odd, z))";
    for (extension, data) in [
        ("sql", "INSERT INTO `t` (`a`,`odd`,`z`) VALUES (1,'x',7),(2,'y',7);"),
        ("sql", "INSERT INTO `t` VALUES (1,'x',7),(2,'y',7);"),
        ("csv", "\"a\",\"odd\",\"z\"\n1,\"x\",7\n2,\"y\",7\n"),
        ("csv", "1,\"x\",7\n2,\"y\",7\n"),
    ] {
        let directory = dump(definition, extension, data);
        let warnings = remarks(&directory, "analyze dump");
        for part in ["Column \"odd\" is left out", "latin1_german2_ci", "Column \"v\"", "Index \"i\""] {
            assert_eq!(warnings.matches(part).count(), 1, "{warnings}");
        }
        assert_eq!(
            (exported_columns(&directory).as_str(), estimates(&directory, &["z = 7"], &[])),
            ("a z", vec![2])
        );
        assert_eq!(
            directory.json(&words("estimate t odd='x'"))["estimates"][0]["source"],
            "pseudo statistics"
        );
        for line in ["analyze dump --columns a,odd", "analyze dump --index odd", "histogram create t.odd"] {
            let output = directory.run(&words(line));
            let error = String::from_utf8_lossy(&output.stderr);
            assert!(
                !output.status.success()
                    && error.lines().any(|it| it.starts_with("error") && it.contains("left out")),
                "{line}: {error}"
            );
        }
    }
}

#[test]
fn a_given_schema_with_an_odd_column_serves_refresh_and_advice() {
    let directory = Workdir::new();
    directory.write("t.sql", "CREATE TABLE t (place point, a int) PARTITION BY HASH (a) PARTITIONS 2");
    directory.write("t.csv", "POINT(1 2),1\nPOINT(3 4),2\n");
    assert!(
        remarks(&directory, "analyze t.csv --schema t.sql --no-header").contains("\"place\" is left out")
    );
    directory.write("t.csv", "POINT(1 2),1\nPOINT(3 4),2\nPOINT(5 6),2\n");
    directory.ok(&["refresh"]);
    assert_eq!(estimates(&directory, &["a = 2"], &[]), [2]);
    directory.write("q.sql", "SELECT * FROM t WHERE place = 'x' AND a = 1 ORDER BY place;");
    directory.ok(&words("record queries q.sql"));
    assert!(!directory.ok(&["advise"]).contains("`place`"));
    directory.ok(&words("show t"));
}

#[test]
fn generated_and_invisible_columns_are_computed_or_left_out() {
    let definition = "(`row` bigint NOT NULL /*!80023 INVISIBLE */, a varchar(9), up varchar(9) AS (upper(a)) STORED,
        digest char(40) AS (sha1(a)) STORED, len int AS (length(digest)) STORED, PRIMARY KEY (`row`), KEY i (up))";
    for (extension, data) in [
        ("csv", "\"a\"\n\"x\"\n\"X\"\n"),
        ("csv", "\"x\"\n\"X\"\n"),
        ("sql", "INSERT INTO t VALUES ('x'),('X');"),
    ] {
        let directory = dump(definition, extension, data);
        let warnings = remarks(&directory, "analyze dump --profile tidb");
        assert!(
            ["\"row\"", "\"digest\"", "\"len\""].iter().all(|name| warnings.contains(name)),
            "{warnings}"
        );
        assert_eq!(
            (exported_columns(&directory).as_str(), estimates(&directory, &["up = 'X'"], &[])),
            ("a up", vec![2])
        );
    }
    let complete = dump(definition, "sql", "INSERT INTO t (`row`,a,digest) VALUES (1,'x','abc');");
    assert!(!remarks(&complete, "analyze dump").contains("left out"));
    assert_eq!(estimates(&complete, &["len = 3"], &[]), [1]);
}

#[test]
fn chinese_text_vectors_and_odd_defaults_are_counted() {
    let definition =
        "(g varchar(4) CHARSET gbk COLLATE gbk_chinese_ci, v vector(2), d date DEFAULT '2023-02-30')";
    let directory =
        dump(definition, "sql", "INSERT INTO t VALUES ('中a','[1,2]',NULL),('中A','[1,3]',NULL);");
    assert!(remarks(&directory, "analyze dump").contains("The default of column \"d\""));
    assert_eq!(
        ["g", "v"].map(|column| directory.json(&["show", "t", column])["ndv"]["value"].clone()),
        [1, 2]
    );
}

#[test]
fn rows_are_routed_where_they_can_be_and_else_analyzed_as_a_whole() {
    let data = "INSERT INTO t VALUES (3,'2020-12-31'),(4,'2021-01-03');";
    for (clause, rows_in_first) in [
        ("KEY (a) PARTITIONS 4", 1),
        (
            "RANGE (yearweek(d)) (PARTITION p0 VALUES LESS THAN (202101), PARTITION p1 VALUES LESS THAN MAXVALUE)",
            1,
        ),
        ("RANGE COLUMNS (d) (PARTITION p0 VALUES LESS THAN ('20220101'))", 2),
    ] {
        let directory = dump(&format!("(a int, d date) PARTITION BY {clause}"), "sql", data);
        directory.ok(&["analyze", "dump"]);
        assert_eq!(directory.json(&words("show t --partition p0"))["rows"], rows_in_first, "{clause}");
        assert_eq!(estimates(&directory, &["d > '2020-01-01'"], &[]), [2]);
    }
    let directory = dump("(a int, d date) PARTITION BY LINEAR HASH (a) PARTITIONS 3", "sql", data);
    assert!(remarks(&directory, "analyze dump").contains("cannot be routed by LINEAR HASH"));
    assert_eq!(directory.json(&["show", "t"])["rows"], 2);
    assert!(!directory.run(&words("analyze dump --partition p0")).status.success());
}

#[test]
fn a_mysql_table_gets_mysqls_default_collation_with_a_warning() {
    let directory = dump("(c char(2)) ENGINE=InnoDB DEFAULT CHARSET=utf8", "csv", "\"c\"\n\"no\"\n\"NO\"\n");
    assert!(remarks(&directory, "analyze dump").contains("utf8_general_ci is assumed"));
    assert_eq!(estimates(&directory, &["c = 'No'"], &[]), [2]);
}

#[test]
fn a_csv_export_says_how_it_took_backslashes() {
    for (written, value, note) in
        [(r"D:\raw\texts", r"D:\raw\texts", "ordinary character"), (r"a\nb", "a\nb", "escape sequence")]
    {
        let directory = dump("(a int, s text)", "csv", &format!("\"a\",\"s\"\n1,\"{written}\"\n"));
        let notes = remarks(&directory, "analyze dump");
        assert!(notes.contains(note), "{notes}");
        assert_eq!(
            estimates(
                &directory,
                &[format!("s = x'{}'", value.bytes().map(|it| format!("{it:02x}")).collect::<String>())],
                &[]
            ),
            [1]
        );
    }
}

/// The values are those that MariaDB 10.11 selects from such a table.
#[test]
fn a_generated_value_that_does_not_fit_counts_as_a_server_reads_it() {
    let definition = "(id int, doc text, tiny tinyint AS (id * 100), low int unsigned AS (id - 5) STORED,
        cut char(2) AS (concat(id, 'abc')), price decimal(3,1) AS (id * 77), a int AS (json_value(doc, '$.a')),
        fine int AS (id + 1), KEY i (tiny))";
    let directory = dump(definition, "sql", "INSERT INTO t (id,doc) VALUES (1,'{}'),(2,'nope'),(3,'');");
    let warnings = remarks(&directory, "analyze dump");
    for name in ["tiny", "low", "cut", "price", "a", "fine"] {
        let mentions = warnings.matches(&format!("column {name:?} fails")).count();
        assert_eq!(mentions, usize::from(name != "fine"), "{name}: {warnings}");
    }
    let predicates = ["tiny = 127", "low = 0", "cut <= '2a'", "price = 99.9", "a IS NULL"];
    assert_eq!(estimates(&directory, &predicates, &[]), [2, 3, 2, 2, 3]);
}

#[test]
fn lax_dates_and_binary_vectors_are_the_same_in_sql_and_csv() {
    let definition = "(flag tinyint, d date, at datetime(1), v vector(1), y int AS (year(d)))";
    let sql = "INSERT INTO t (flag,d,at,v) VALUES (TRUE,'2021-02-31','2021-04-31 10:00:00.5',x'2020203f'),
        (false,'2021-03-03','2021-05-01 10:00:00.5',x'2020213f');";
    let csv = "\"flag\",\"d\",\"at\",\"v\"\n1,\"2021-02-31\",\"2021-04-31 10:00:00.5\",\"   ?\"\n\
        0,\"2021-03-03\",\"2021-05-01 10:00:00.5\",\"  !?\"\n";
    let exports = [("sql", sql), ("csv", csv)].map(|(extension, data)| {
        let directory = dump(definition, extension, data);
        directory.ok(&words("analyze dump --topn 0"));
        assert!(directory.ok(&words("show t")).contains("2021-02-31"));
        assert_eq!(estimates(&directory, &["d < '2021-03-01'", "y = 2021"], &[]), [1, 2]);
        directory.ok(&words("export t"))
    });
    assert_eq!(exports[0], exports[1]);
}
