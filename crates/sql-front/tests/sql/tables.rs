//! `CREATE TABLE` in the forms that servers and dump tools print.

use datum::{Handle, SqlType};
use sql_front::{SqlError, parse_table, parse_tables};

/// The only table in `sql`, printed on one line without quotes around names.
fn summary(sql: &str) -> String {
    let [table] = &parse_tables(sql).unwrap()[..] else { panic!("expected one table") };
    assert_eq!(parse_tables(&table.to_string()).unwrap()[0], *table);
    table
        .to_string()
        .replace("\n  ", " ")
        .replace(['`', '\n'], "")
        .replace("/*T![clustered_index] ", "")
        .replace(" */", "")
}

#[test]
fn tidb() {
    let sql = "/*!40014 SET FOREIGN_KEY_CHECKS=0*/;
        CREATE TABLE `t` (
          `id` bigint(20) unsigned NOT NULL /*T![auto_rand] AUTO_RANDOM(5) */ COMMENT 'a; b',
          `at` timestamp(3) DEFAULT CURRENT_TIMESTAMP(3) ON UPDATE CURRENT_TIMESTAMP(3),
          `n` int(11) DEFAULT '-1',
          `j` json DEFAULT NULL,
          PRIMARY KEY (`id`) /*T![clustered_index] NONCLUSTERED */,
          UNIQUE KEY `u` (`n`) /*T![global_index] GLOBAL */ /*!80000 INVISIBLE */,
          KEY `m` (`n`,(cast(json_extract(`j`, _utf8mb4'$.a') as signed array)))
        ) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin /*T! SHARD_ROW_ID_BITS=4 */
          /*T![ttl] TTL=`at` + INTERVAL 3 MONTH */
        PARTITION BY HASH (`id`) PARTITIONS 2";
    assert_eq!(
        summary(sql),
        "CREATE TABLE t ( id bigint unsigned NOT NULL, at timestamp(3), n int DEFAULT '-1', j json, \
         PRIMARY KEY (id) NONCLUSTERED, UNIQUE KEY u (n), KEY m (n, (CAST(JSON_EXTRACT(j, '$.a') AS SIGNED ARRAY))))\
         PARTITION BY HASH (id) ( PARTITION p0, PARTITION p1)"
    );
}

#[test]
fn mysql() {
    let sql = "CREATE DATABASE /*!32312 IF NOT EXISTS*/ `d` /*!40100 DEFAULT CHARACTER SET utf8mb4 COLLATE utf8mb4_0900_ai_ci */;
        USE `d`; DROP TABLE IF EXISTS `t`;
        CREATE TABLE `t` (
          `a` int NOT NULL AUTO_INCREMENT,
          `s` varchar(9) DEFAULT (uuid()) /*!80023 INVISIBLE */,
          `b` char(2) CHARACTER SET ascii DEFAULT (_utf8mb4'x'),
          `g` int GENERATED ALWAYS AS ((`a` + 1)) VIRTUAL,
          `h` int GENERATED ALWAYS AS (crc32(`s`)) STORED,
          PRIMARY KEY (`a`,`s`(3)) USING BTREE, KEY `e` ((lower(`s`)) DESC), FULLTEXT KEY `f` (`s`),
          CONSTRAINT `k` FOREIGN KEY (`a`) REFERENCES `u` (`a`) ON DELETE CASCADE,
          CONSTRAINT `c` CHECK ((`a` > 0)) /*!80016 NOT ENFORCED */
        ) ENGINE=InnoDB AUTO_INCREMENT=7 COMMENT='PARTITION BY'
        /*!50100 PARTITION BY RANGE (`a`)
        (PARTITION p0 VALUES LESS THAN (10) ENGINE = InnoDB,
         PARTITION p1 VALUES LESS THAN MAXVALUE ENGINE = InnoDB) */;
        INSERT INTO `t` VALUES (1,'CREATE TABLE x (a int);');";
    assert_eq!(
        summary(sql),
        "CREATE TABLE d.t ( a int NOT NULL, s varchar(9) COLLATE utf8mb4_0900_ai_ci NOT NULL, \
         b char(2) COLLATE ascii_bin DEFAULT 'x', g int GENERATED ALWAYS AS (a + 1) VIRTUAL, h int, \
         PRIMARY KEY (a, s(3)) CLUSTERED, KEY e ((LOWER(s))))\
         PARTITION BY RANGE (a) ( PARTITION p0 VALUES LESS THAN (10), PARTITION p1 VALUES LESS THAN (MAXVALUE))"
    );
}

#[test]
fn a_real_mariadb_dump() {
    let tables = parse_tables(include_str!("cases/mariadb-dump.sql")).unwrap();
    assert_eq!(tables.iter().map(|table| table.name()).collect::<Vec<_>>(), ["orders", "t"]);
    assert_eq!(tables[0].partitioning().unwrap().names(), ["old", "new"]);
    assert_eq!(tables[0].columns().iter().filter(|column| column.is_virtual()).count(), 3);
    // The server was given row.sql, so its own spelling of that table must mean the same.
    assert_eq!(tables[1].columns(), parse_table(include_str!("cases/row.sql"), "t").unwrap().columns());
    assert_eq!(*tables[1].columns().last().unwrap().sql_type(), SqlType::Json);
}

#[test]
fn written_by_hand() {
    let sql = "\u{feff}create table if not exists t (id integer key, a bool unique references u (x) on update set null,
          p numeric default 0, w datetime not null default 0, period double precision, index (a), key a_2 (p));
        create unique index w on T (w, a); create index other on u (x);
        alter table t add key (p), add constraint f foreign key (a) references u (x), engine = InnoDB;";
    assert_eq!(
        summary(sql),
        "CREATE TABLE t ( id int NOT NULL, a tinyint, p decimal(10,0) DEFAULT '0', \
         w datetime NOT NULL DEFAULT '0000-00-00 00:00:00', period double, PRIMARY KEY (id) CLUSTERED, \
         UNIQUE KEY a (a), KEY a_3 (a), KEY a_2 (p), UNIQUE KEY w (w, a), KEY p (p))"
    );
}

#[test]
fn client_output_and_ansi_quotes() {
    let sql = "*** 1. row ***\n Table: t\nCreate Table: CREATE TABLE \"t\" (\"a\" int, \"b\" int AS (\"a\"))\n1 row in set (0.00 sec)";
    assert_eq!(summary(sql), "CREATE TABLE t ( a int, b int GENERATED ALWAYS AS (a) VIRTUAL)");
}

#[test]
fn handles_and_unique_columns() {
    let table = |body: &str| parse_table(&format!("CREATE TABLE t (a int, s char(5), {body})"), "t").unwrap();
    assert_eq!(table("PRIMARY KEY (a)").handle(), Handle::Int(0));
    assert_eq!(table("PRIMARY KEY (a) NONCLUSTERED").handle(), Handle::RowId);
    assert!(
        matches!(table("KEY (a), PRIMARY KEY (s)").handle(), Handle::Common(index) if index.name() == "PRIMARY")
    );
    let unique = |body| [0, 1].map(|offset| table(body).is_unique_column(offset));
    assert_eq!(
        [unique("PRIMARY KEY (a), KEY (s)"), unique("UNIQUE (a, s), UNIQUE (s(2))")],
        [[true, false], [false, true]]
    );
}

#[test]
fn only_the_named_table_must_be_supported() {
    let sql =
        "CREATE TABLE shapes (g geometry); CREATE TABLE a.t (x int) CHARSET gbk; CREATE TABLE b.t (y int);";
    assert_eq!(parse_table(sql, "B.T").unwrap().columns()[0].name(), "y");
    assert_eq!(parse_table(sql, "a.t").unwrap().columns()[0].name(), "x");
    assert!(matches!(parse_table(sql, "t"), Err(SqlError::AmbiguousTable { .. })));
    assert!(parse_table(sql, "u").unwrap_err().to_string().contains("found \"shapes\""));
    assert!(parse_tables(sql).is_err());
}

#[test]
fn errors_name_line_table_and_column() {
    for (rest, expected) in [
        ("c geometry)", "line 2, table \"t\", column \"c\": the type \"geometry\" is not supported"),
        ("c text) COLLATE latin1_swedish_ci", "latin1_swedish_ci"),
        ("c text CHARSET big5)", "column \"c\": the character set \"big5\""),
        ("c decimal(70,2))", "line 2, table \"t\", column \"c\""),
        ("c int DEFAULT 'x')", "column \"c\": bad default"),
        ("c int d int)", "expected a column attribute or a comma, found \"d\""),
        ("A int)", "column \"A\": another column has this name"),
        ("c double AS (RAND()))", "column \"c\": RAND() is nondeterministic"),
        ("c int AS (c + 1))", "does not come before it"),
        ("KEY k (a(2)))", "line 2, table \"t\": index \"k\": column \"a\" is not a string"),
        ("KEY k (b))", "no column \"b\""),
        ("KEY k (a), KEY K (a))", "another index has this name"),
        ("c int PRIMARY KEY, PRIMARY KEY (a))", "already has a primary key"),
        ("c int", "but the text ends"),
    ] {
        let message = parse_tables(&format!("CREATE TABLE t (a int,\n{rest}")).unwrap_err().to_string();
        assert!(message.contains(expected), "{rest}: {message}");
    }
}

#[test]
fn a_cut_off_file_never_panics_or_loses_columns() {
    let sql = include_str!("cases/mariadb-dump.sql");
    let whole = parse_tables(sql).unwrap();
    for (end, _) in sql.char_indices().step_by(23) {
        for (cut, table) in parse_tables(&sql[..end]).unwrap_or_default().iter().zip(&whole) {
            assert_eq!(cut.columns().len(), table.columns().len());
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn schemas_of_real_dumps() {
    for (name, count) in [("tpch", 8), ("imdb", 21)] {
        let path =
            format!("{}/../../../shared/data/tidb-dumps/{name}/schema.sql", env!("CARGO_MANIFEST_DIR"));
        let tables = parse_tables(&std::fs::read_to_string(path).unwrap()).unwrap();
        assert_eq!(tables.len(), count);
        for table in tables {
            assert_eq!(parse_table(&table.to_string(), table.name()).as_ref(), Ok(&table));
        }
    }
}

#[test]
fn the_manual_has_a_working_example_and_every_function() {
    let manual = include_str!("../../../../docs/reference/sql.md");
    let example = manual.split_once("<<'END'").and_then(|(_, rest)| rest.split_once("\nEND")).unwrap().0;
    let table = parse_table(example, "orders").unwrap();
    assert_eq!(datum::GeneratedColumns::new(&table).unwrap().offsets().len(), 2);
    for function in datum::Function::ALL.iter().filter(|&&function| function != datum::Function::MemberOf) {
        assert!(manual.contains(&format!("`{}`", function.name())), "{function:?}");
    }
}
