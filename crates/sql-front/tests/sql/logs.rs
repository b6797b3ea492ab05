//! Scripts and slow logs, cut into statements.

use std::io::{BufReader, Read};

use sql_front::{Entry, QueryReader};

fn read(input: &[u8]) -> Vec<String> {
    let entries = QueryReader::new(input).map(|entry| match entry.unwrap() {
        Entry::Query { line, query } => {
            format!("{line} {}: {}", query.database().unwrap_or("-"), query.text())
        }
        Entry::Failed { line, reason } => format!("{line} failed: {reason}"),
        Entry::Skipped { line } => format!("{line} skipped"),
        other => panic!("{other:?}"),
    });
    entries.collect()
}

#[test]
fn a_script_is_read_as_the_client_reads_it() {
    let script = "\u{feff}-- it's a comment; still\r\n\
        SELECT * FROM t WHERE s = 'a;\\'b' /* ; */; SELECT `;` FROM t # ;\r\n\
        WHERE a = 5--1\\G\n\
        use shop\n\
        /*!40101 SET NAMES utf8 */;;\n\
        INSERT INTO t VALUES (1); CREATE USER u IDENTIFIED BY 'select'; SELECT 1;\n\
        DELIMITER $$\n\
        CREATE PROCEDURE p() BEGIN SELECT * FROM hidden; END$$\n\
        DELIMITER ;\n\
        SELEC 1;\n\
        SELECT *\nFROM t\nWHERE;\n\
        PREPARE p FROM 'SELECT a FROM t WHERE b = ?';\n\
        USE `other`; SET STATEMENT max_statement_time = 1 FOR DELETE FROM t";
    assert_eq!(
        read(script.as_bytes()),
        [
            "2 -: SELECT * FROM t WHERE s = 'a;''b'",
            "2 -: SELECT `;` FROM t WHERE a = 5 - - 1",
            "5 skipped",
            "6 skipped",
            "6 skipped",
            "6 skipped",
            "8 skipped",
            "10 failed: expected a statement, found \"SELEC\"",
            "11 failed: expected an expression, but the text ends (line 13)",
            "14 shop: SELECT a FROM t WHERE b = ?",
            "15 other: DELETE FROM t",
        ]
    );
}

#[test]
fn a_query_carries_the_views_that_it_reads() {
    let script = "CREATE ALGORITHM=MERGE DEFINER=`root`@`%` VIEW a AS SELECT k FROM t; CREATE VIEW b AS SELECT k FROM a;
        SELECT k FROM b; DROP VIEW IF EXISTS a, b; SELECT k FROM b;";
    let entries = read(script.as_bytes());
    assert_eq!(
        entries[2],
        "2 -: CREATE VIEW a AS SELECT k FROM t; CREATE VIEW b AS SELECT k FROM a; SELECT k FROM b"
    );
    assert_eq!(entries[4], "2 -: SELECT k FROM b");
}

#[test]
fn mysql_and_mariadb_logs() {
    let log = "/usr/sbin/mysqld, Version: 8.0.36 (MySQL Community Server - GPL). started with:
Tcp port: 3306  Unix socket: /run/mysqld/mysqld.sock
Time                 Id Command    Argument
# Time: 2024-06-01T10:00:00.000000Z
# User@Host: app[app] @ localhost []  Id:     8
# Query_time: 2.000153  Lock_time: 0.000002 Rows_sent: 1  Rows_examined: 91976
use shop;
SET timestamp=1717236000;
SELECT *
FROM t WHERE a = 1 -- why;
# User@Host: app[app] @ localhost []  Id:     8
SET timestamp=1717236001;
# administrator command: Quit;
mariadbd, Version: 10.11.6-MariaDB-log (Debian 12). started with:
Tcp port: 0  Unix socket: /run/mysqld/mysqld.sock
Time\t\t    Id Command\tArgument
# Time: 240601 10:00:02
# User@Host: app[app] @ localhost []
# Thread_id: 3  Schema: blog  QC_hit: No
SET timestamp=1717236002;
CREATE PROCEDURE p() BEGIN SELECT 1; SELECT * FROM hidden; END;
# User@Host: app[app] @ localhost []
# Thread_id: 4  Schema:   QC_hit: No
SET last_insert_id=5,timestamp=1717236003;
SELECT * FROM blog.t;
";
    assert_eq!(
        read(log.as_bytes()),
        ["9 shop: SELECT * FROM t WHERE a = 1", "21 skipped", "25 -: SELECT * FROM blog.t"]
    );
}

#[test]
fn tidb_logs() {
    let log = r#"# Time: 2024-06-01T10:00:00.1+08:00
# Txn_start_ts: 450000000000000001
# User@Host: app[app] @ 127.0.0.1 [127.0.0.1]
# DB: shop
# Is_internal: false
# Prev_stmt: update t set s = 'open
select * from t where a = ? and s = ? [arguments: (-1, "x, y")];
# Time: 2024-06-01T10:00:01+08:00
# Is_internal: true
select * from mysql.stats_meta;
# Time: 2024-06-01T10:00:02+08:00
select * from t where s = 'cut sho(len:9000);
# Time: 2024-06-01T10:00:03+08:00
use blog;
select * from t where s = ? [arguments: it's];
# Time: 2024-06-01T10:00:04+08:00
select * from t where s = ? [arguments: a;b];
"#;
    assert_eq!(
        read(log.as_bytes()),
        [
            "7 shop: select * from t where a = -1 and s = \"x, y\"",
            "10 skipped",
            "12 failed: TiDB cut the statement short; raise tidb_query_log_max_len",
            "15 blog: select * from t where s = ?",
            "17 blog: select * from t where s = ?",
        ]
    );
}

#[test]
fn a_string_that_is_not_utf8_becomes_a_placeholder() {
    assert_eq!(
        read(b"SELECT * FROM t WHERE s = 'caf\xe9' AND a = 1 -- \xff"),
        ["1 -: SELECT * FROM t WHERE s = ? AND a = 1"]
    );
    let mut utf16 = QueryReader::new(&b"\xff\xfeS\0"[..]);
    assert!(utf16.next().unwrap().unwrap_err().to_string().contains("UTF-16"));
    assert!(utf16.next().is_none());
}

#[test]
fn a_huge_statement_is_passed_over() {
    let huge =
        |start: &'static str| start.as_bytes().chain(std::io::repeat(b'x').take(5 << 20)).chain(&b"';\n"[..]);
    let input = huge("INSERT INTO t VALUES '").chain(huge("SELECT '")).chain(&b"SELECT a FROM t"[..]);
    let entries: Vec<_> = QueryReader::new(BufReader::new(input)).map(Result::unwrap).collect();
    assert_eq!(
        entries[..2],
        [
            Entry::Skipped { line: 1 },
            Entry::Failed { line: 2, reason: "the statement is longer than 4 MiB".into() }
        ]
    );
    assert!(matches!(entries[2..], [Entry::Query { line: 3, .. }]));
}

#[test]
fn a_long_line_is_cut_in_the_same_places_wherever_its_chunks_end() {
    for padding in 65_490..65_545 {
        let script = format!("{}/* ; */SELECT a FROM t\\GSELECT b FROM t -- ;", " ".repeat(padding));
        assert_eq!(read(script.as_bytes()), ["1 -: SELECT a FROM t", "1 -: SELECT b FROM t"], "{padding}");
    }
}

#[test]
fn logged_database_names_need_no_quotes() {
    for (line, name) in [
        ("use eu-west.1;", "eu-west.1"),
        ("use it's 2024;", "it's 2024"),
        ("use `a``b`;", "a`b"),
        ("# DB: a b", "a b"),
    ] {
        let log = format!("# Time: 2024-06-01T10:00:00Z\n{line}\nSET timestamp=1;\nselect a from t;\n");
        assert_eq!(read(log.as_bytes()), [format!("4 {name}: select a from t")]);
    }
}

#[test]
fn tidbs_redaction_marks_become_constants_or_placeholders() {
    for (logged, expected) in [
        ("select * from `t` where `a` = ‹7› limit ‹10›", "select * from `t` where `a` = 7 limit 10"),
        (
            "select * from t where s in ( ‹it's; #1› , ‹007› , ‹null› )",
            "select * from t where s in ('it''s; #1', '007', null)",
        ),
        (
            "select * from t where s = (_charset) ‹a‹‹b››› and u = '‹...'",
            "select * from t where s = 'a‹b›' and u = '‹...'",
        ),
        (
            "select * from t where a in ( ... ) and b = ? limit ...",
            "select * from t where a in (?) and b = ? limit ?",
        ),
        (
            "select * from t where a = ? and s = ? [arguments: (‹1›, ‹\"x\"›)]",
            "select * from t where a = 1 and s = \"x\"",
        ),
        ("‹select * from t where a = 1›", "select * from t where a = 1"),
    ] {
        let log = format!("# Time: 2024-06-01T10:00:00Z\n{logged};\nselect b from u;\n");
        assert_eq!(read(log.as_bytes()), [format!("2 -: {expected}"), "3 -: select b from u".to_owned()]);
    }
}

#[test]
fn only_the_constants_of_credentials_are_hidden() {
    for statement in [
        "SELECT * FROM token_transfers WHERE block > 5 AND token_id = 7",
        "SELECT password FROM secret.password_resets WHERE password_changed_at > '2024-01-01'",
        "SELECT * FROM token WHERE token.symbol = 'ETH' AND secretary = 'Al' AND is_encrypted = 1",
        "SELECT * FROM u WHERE name = 'al' AND passwordHash = SHA2('hunter2', 'hunter2') AND a = 1",
        "SELECT * FROM u WHERE (a = 1 OR 'hunter2' = LOWER(u.api_key)) AND b = 2",
        "SELECT * FROM u WHERE (name, pw) IN (('hunter2', 'hunter2')) AND b = 2",
        "SELECT * FROM u WHERE has_password = 1 AND isSecret = 0 AND bypass = 1 AND monkey = 2",
        "SELECT * FROM u WHERE secretkey = 'hunter2' OR ACCESSTOKEN = 'hunter2' OR otp = 'hunter2' OR a = 1",
        "SELECT * FROM api_tokens WHERE owner = 3 AND value = 'hunter2'",
        "SELECT * FROM u WHERE a = 1 AND AES_DECRYPT(card, 'hunter2') IS NULL",
        "SELECT * FROM u WHERE 'hunter2' = (SELECT reset_token FROM v)",
        "SELECT * FROM (SELECT password AS p FROM u) x WHERE p = 'hunter2'",
        "SELECT * FROM u WHERE password BETWEEN 'hunter2' AND 'hunter2'",
        "UPDATE u SET password = 'hunter2' WHERE id = 5",
    ] {
        assert_eq!(read(statement.as_bytes()), [format!("1 -: {}", statement.replace("'hunter2'", "?"))]);
    }
}
