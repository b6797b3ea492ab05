//! `mysql://` sources against a private MariaDB.

use std::collections::HashSet;

use datum::{Partitioning, SqlType, key};
use region_worker::{ColumnSpec, Interrupt, ScanSpec, WorkerError};
use sources::{SourceOptions, open};
use stats_proto::coprocessor::KeyRange;

use crate::mariadb::{MariaDb, PASSWORD};
use crate::reading::*;

fn defaults() -> SourceOptions {
    SourceOptions::default()
}

#[test]
#[ignore = "needs mariadb-server"]
fn every_type_is_read_exactly_whatever_the_servers_defaults() {
    let columns = [
        ("tinyint", "-128", "-128"),
        ("int(6) zerofill", "42", "42"),
        ("bigint unsigned", "18446744073709551615", "18446744073709551615"),
        ("float", "1.2345678", "1.2345678"),
        ("float(7,2)", "0.1", "0.1"),
        ("double", "0.1e0 + 0.2e0", "0.30000000000000004"),
        ("decimal(65,30)", "-1.5", "-1.500000000000000000000000000000"),
        ("date", "'2020-00-15'", "2020-00-15"),
        ("datetime(6)", "'0000-00-00'", "0000-00-00 00:00:00.000000"),
        ("timestamp(3) NULL", "'2024-06-01 09:00:00.5'", "2024-06-01 00:00:00.500"),
        ("time(1)", "'-838:59:58.5'", "-838:59:58.5"),
        ("year", "0", "0000"),
        ("bit(64)", "0xFFFFFFFFFFFFFFFF", "18446744073709551615"),
        ("bit(8)", "0x31", "49"),
        ("char(4)", "'é '", "é"),
        ("varchar(4) COLLATE latin1_bin", "'é '", "é "),
        ("text COLLATE utf8mb4_general_ci", "'😀'", "😀"),
        ("binary(2)", "0xFF", "0xFF00"),
        ("blob", "0x00FE", "0x00FE"),
        ("enum('s','l')", "'l'", "l"),
        ("enum('s','l')", "'no member'", ""),
        ("set('a','b')", "'b,a'", "a,b"),
        ("json", "'{\"a\": 1}'", "{\"a\": 1}"),
    ];
    let definitions: Vec<_> =
        columns.iter().enumerate().map(|(n, column)| format!("c{n} {}", column.0)).collect();
    let server = MariaDb::start(false);
    server.sql(&format!(
        "SET sql_mode = '', time_zone = '+09:00'; CREATE TABLE t ({}); INSERT INTO t VALUES ({}); INSERT INTO t VALUES ();
         SET GLOBAL time_zone = '-03:00', sql_select_limit = 1, sql_mode = 'ANSI,PAD_CHAR_TO_FULL_LENGTH'",
        definitions.join(", "),
        columns.map(|column| column.1).join(", "),
    ));
    let table = open(&[server.url("t")], &defaults()).unwrap();
    assert_eq!(lines(&*table), [columns.map(|column| column.2).join("|"), columns.map(|_| "NULL").join("|")]);
    assert_eq!((table.schema().database(), table.schema().name()), (Some("test"), "t"));
}

#[test]
#[ignore = "needs mariadb-server"]
fn any_split_of_any_key_gives_each_row_once_with_the_same_handle() {
    let server = MariaDb::start(false);
    // The columns and key, the values for row `seq`, and whether the table can be split.
    let tables = [
        ("a int PRIMARY KEY", "CAST(seq AS SIGNED) - 1500", true),
        ("a bigint unsigned PRIMARY KEY", "seq * 6000000000000000", true),
        ("a int, b int, PRIMARY KEY (a, b)", "seq DIV 3, seq MOD 3", true),
        ("a int, b date, PRIMARY KEY (a, b)", "seq MOD 2, '2000-01-01' + INTERVAL seq DAY", true),
        (
            "a varchar(30) COLLATE utf8mb4_general_ci PRIMARY KEY",
            "CONCAT(ELT(1 + seq MOD 4, 'a''', 'B\\\\', 'É', '\"; '), seq)",
            true,
        ),
        (
            "a varchar(30) COLLATE latin1_bin PRIMARY KEY",
            "CONCAT(ELT(1 + seq MOD 3, 'é', '€', 'z'), seq)",
            true,
        ),
        ("a varbinary(16) PRIMARY KEY", "UNHEX(MD5(seq))", true),
        ("a decimal(40,2) PRIMARY KEY", "100000000000000000000000000000 + seq / 100", true),
        ("a timestamp(3) PRIMARY KEY", "FROM_UNIXTIME(1700000000 + seq / 1000)", true),
        (
            "a int, b enum('z','a'), c int, PRIMARY KEY (a, b, c)",
            "seq DIV 100 * 1000, 1 + seq MOD 2, seq",
            true,
        ),
        ("a int, b char(9) NOT NULL, UNIQUE (a), UNIQUE (b)", "NULL, seq", true),
        ("a enum('z','a'), b int, PRIMARY KEY (a, b)", "1 + seq MOD 2, seq", false),
        ("a int", "seq MOD 7", false),
    ];
    for (number, (definition, values, can_split)) in tables.into_iter().enumerate() {
        let name = format!("t{number}");
        server.sql(&format!("CREATE TABLE {name} ({definition}); INSERT INTO {name} SELECT {values} FROM seq_1_to_3000; ANALYZE TABLE {name}"));
        let table = open(&[server.url(&name)], &defaults()).unwrap();
        let partition = &table.partitions()[0];
        let (whole, _) = read(&*table, partition, 1, all_rows()).unwrap();
        assert_eq!(whole.iter().map(|row| row.0).collect::<HashSet<_>>().len(), 3000, "{definition}");
        for regions in [2, 17] {
            let splits = table.split(partition, regions).unwrap().len() as u64;
            assert!(if can_split { splits >= regions / 2 } else { splits == 0 }, "{definition}: {splits}");
            assert_eq!(
                read(&*table, partition, regions, all_rows()).unwrap(),
                (whole.clone(), 3000),
                "{definition}"
            );
        }
        let wanted = whole.into_iter().filter(|row| some_rows().wants(row.0)).collect();
        assert_eq!(read(&*table, partition, 3, some_rows()).unwrap(), (wanted, 3000));
    }
}

#[test]
#[ignore = "needs mariadb-server"]
fn partitions_indexes_and_odd_names_come_from_the_server() {
    let server = MariaDb::start(false);
    server.sql(
        "CREATE TABLE `a``; 'b?` (`i``d :x` int PRIMARY KEY, n int, KEY by_n (n)) PARTITION BY RANGE (`i``d :x`)
           (PARTITION `z``` VALUES LESS THAN (2), PARTITION b VALUES LESS THAN (9), PARTITION c VALUES LESS THAN MAXVALUE);
         INSERT INTO `a``; 'b?` VALUES (1, 10), (2, 20), (3, NULL);
         CREATE VIEW v AS SELECT n FROM `a``; 'b?`",
    );
    let url = [server.url("a`; 'b%3F")];
    let table = open(&url, &defaults()).unwrap();
    assert_eq!(partition_names(&*table), ["z`", "b", "c"]);
    assert_eq!(table.schema().indexes()[0].name(), "by_n");
    assert_eq!(lines(&*open(&url, &defaults().with_partitions(["B"])).unwrap()), ["2|20", "3|NULL"]);
    assert_refused(open(&url, &defaults().with_partitions(["d"])), &["no partition \"d\""]);

    let schema = |column| datum::TableSchema::new("t", vec![column]).unwrap();
    let n = || datum::Column::new("N", SqlType::Double);
    let otherwise = schema(n()).with_partitioning(Partitioning::unroutable("KEY", ["b", "c"])).unwrap();
    let table = open(&url, &defaults().with_schema(otherwise)).unwrap();
    assert_eq!(
        (partition_names(&*table), lines(&*table).join(",")),
        (vec!["(whole)"], "10,20,NULL".to_owned())
    );
    assert_refused(
        open(&url, &defaults().with_schema(schema(n().not_null()))),
        &["key [\"3\"], column \"N\"", "NOT NULL"],
    );
    assert_refused(open(&[server.url("missing")], &defaults()), &["doesn't exist"]);

    server.sql(
        "CREATE TABLE swedish (n varchar(3) COLLATE latin1_swedish_ci); INSERT INTO swedish VALUES ('1.5')",
    );
    assert_refused(open(&[server.url("swedish")], &defaults()), &["latin1_swedish_ci", "option `schema`"]);
    assert_eq!(
        lines(&*open(&[server.url("swedish")], &defaults().with_schema(schema(n()))).unwrap()),
        ["1.5"]
    );
    assert_eq!(lines(&*open(&[server.url("v")], &defaults().with_schema(schema(n()))).unwrap()).len(), 3);
}

#[test]
#[ignore = "needs mariadb-server"]
fn connections_are_bounded_and_outlive_failures() {
    let server = MariaDb::start(false);
    server.sql("CREATE TABLE t (a int PRIMARY KEY); INSERT INTO t SELECT seq FROM seq_1_to_20000");
    server.sql("ALTER USER reader@'127.0.0.1' WITH MAX_USER_CONNECTIONS 2");
    let table = open(&[server.url("t")], &defaults().with_threads(2)).unwrap();
    std::thread::scope(|scope| {
        for _ in 0..6 {
            scope.spawn(|| assert_eq!(lines(&*table).len(), 20_000));
        }
    });

    server.sql("ALTER USER reader@'127.0.0.1' WITH MAX_USER_CONNECTIONS 0; KILL USER reader");
    let prefix = key::record_prefix(table.partitions()[0].id());
    let range = KeyRange { start: prefix.to_vec().into(), end: key::prefix_end(&prefix).into() };
    let spec = ScanSpec::new(vec![ColumnSpec::new(1, table.schema().columns()[0].sql_type().clone())]);
    for _ in 0..3 {
        let stopped = table.scan(&range, &spec, &mut |_| Err(Interrupt::Cancelled.into()));
        assert!(matches!(stopped, Err(WorkerError::Interrupted(Interrupt::Cancelled))), "{stopped:?}");
    }
    assert_eq!(lines(&*table).len(), 20_000);
    assert!(table.notes()[0].contains("not encrypted"));
    assert_refused(open(&[server.url("t") + "&ssl-mode=required"], &defaults()), &["does not offer TLS"]);

    // Far more than the socket's buffers hold, so the server is still sending when it loses the connection.
    server.sql(
        "CREATE TABLE long_rows (a text); INSERT INTO long_rows SELECT REPEAT('x', 1000) FROM seq_1_to_40000",
    );
    let table = open(&[server.url("long_rows")], &defaults()).unwrap();
    let spec = ScanSpec::new(vec![ColumnSpec::new(1, table.schema().columns()[0].sql_type().clone())]);
    let mut change = Some("KILL USER reader; UPDATE long_rows SET a = 'y' LIMIT 1");
    let lost = table.scan(&range, &spec, &mut |_| {
        change.take().map(|statements| server.sql(statements));
        Ok(())
    });
    assert!(matches!(&lost, Err(WorkerError::Source(cause)) if cause.contains("have changed")), "{lost:?}");
}

#[test]
#[ignore = "needs mariadb-server and openssl"]
fn tls_is_used_and_verified_and_the_password_stays_secret() {
    let server = MariaDb::start(true);
    server.sql("CREATE TABLE t (a int PRIMARY KEY); INSERT INTO t VALUES (1); ALTER USER reader@'127.0.0.1' REQUIRE SSL");
    let with = |parameters: &str| open(&[server.url("t") + parameters], &defaults());
    let authority = format!("&ssl-ca={}", server.path("ca.pem").display());
    for parameters in ["", "&ssl-mode=required", &authority] {
        let table = with(parameters).unwrap();
        assert_eq!((lines(&*table), table.notes()), (vec!["1".to_owned()], vec![]));
    }
    assert_refused(with("&ssl-mode=verify_identity"), &["certificate"]);
    assert_refused(with("&ssl-mode=disabled"), &["Access denied"]);

    server.sql("ALTER USER reader@'127.0.0.1' REQUIRE X509");
    assert_refused(with(""), &["Access denied"]);
    let identity = format!(
        "&ssl-cert={}&ssl-key={}",
        server.path("server.pem").display(),
        server.path("server.key").display()
    );
    assert_eq!(lines(&*with(&identity).unwrap()), ["1"]);

    server.sql("ALTER USER reader@'127.0.0.1' IDENTIFIED BY 'another'");
    let error = with(&identity).err().unwrap();
    assert!(error.to_string().contains("MYSQL_PWD") && !format!("{error} {error:?}").contains(PASSWORD));
}
