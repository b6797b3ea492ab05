//! Definitions of which a part cannot be handled.

use datum::{PartitionScheme, TableSchema};
use sql_front::{parse_predicate, parse_table, parse_table_leniently};

fn read(definition: &str) -> TableSchema {
    let table = parse_table_leniently(&format!("CREATE TABLE t {definition}"), "t").unwrap();
    assert_eq!(parse_table(&table.to_string(), "t").as_ref(), Ok(&table), "{definition}");
    table
}

fn analyzable(table: &TableSchema) -> String {
    let columns = table.columns().iter().filter(|it| it.why_left_out().is_none() && !it.is_hidden());
    let indexes = table.indexes().iter().map(datum::Index::name);
    columns.map(datum::Column::name).chain(indexes).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_odd_part_is_named_and_the_rest_is_kept() {
    for (odd, kept, warning) in [
        (
            "x point NOT NULL /*!80003 SRID 4326 */, SPATIAL KEY s (x)",
            "a z",
            "Column \"x\" is left out: the type",
        ),
        ("x inet6 DEFAULT '::', KEY i (a, x)", "a z", "Index \"i\" is left out: it needs column \"x\""),
        ("x char(3) COLLATE utf8mb4_0900_as_cs, PRIMARY KEY (x)", "a z", "Index \"PRIMARY\" is left out"),
        ("x text CHARSET big5", "a z", "\"big5\""),
        ("x datetime DEFAULT '2021-04-31 00:00:00'", "a x z", "The default of column \"x\""),
        ("x int AS (crc32(a)), y int AS (x + 1), KEY i (y)", "a z", "Column \"y\" is left out: column \"x\""),
        ("x uuid, y int AS (length(x)) STORED", "a y z", "Column \"x\""),
        ("x int AS (length(y)), y uuid", "a z", "Column \"x\""),
        ("KEY i ((vitess_hash(a))), KEY j ((a + 1))", "a z j", "Index \"i\" is left out: the function"),
        ("KEY i (a) WHERE a > 0", "a z", "partial indexes"),
        ("UNIQUE KEY i (a, p WITHOUT OVERLAPS)", "a z", "Index \"i\" is left out: a period"),
        ("CLUSTERING KEY j (a), x uuid", "a z j", "Column \"x\""),
    ] {
        let table = read(&format!("(a int, {odd}, z int)"));
        assert_eq!(analyzable(&table), kept, "{odd}");
        assert!(table.warnings().join("\n").contains(warning), "{odd}: {:?}", table.warnings());
    }
    assert!(read("(a int `ENCRYPTED`=YES, b text DEFAULT (uuid()))").warnings().is_empty());
}

#[test]
fn a_column_that_is_left_out_cannot_be_asked_about() {
    let table = read("(a int, x polygon)");
    let error = parse_predicate("x IS NULL", &table).unwrap().bind(&table).unwrap_err();
    assert!(error.to_string().contains("column \"x\" is left out: the type \"polygon\""), "{error}");
}

#[test]
fn mistakes_and_tables_without_a_usable_column_are_still_refused() {
    for definition in ["(a int b int)", "(x polygon)", "(a int, A int)", "(a int"] {
        assert!(parse_table_leniently(&format!("CREATE TABLE t {definition}"), "t").is_err(), "{definition}");
    }
}

#[test]
fn an_unusable_rule_keeps_the_names_of_its_partitions() {
    let table =
        read("(a int, x char(1) CHARSET koi8r) PARTITION BY LIST COLUMNS (x) (PARTITION p VALUES IN ('a'))");
    let partitioning = table.partitioning().unwrap();
    assert!(matches!(partitioning.scheme(), PartitionScheme::Unroutable { form } if form.contains("\"x\"")));
    assert_eq!(partitioning.names(), ["p"]);

    let table = read("(a int) PARTITION BY RANGE (a) INTERVAL (5) FIRST PARTITION LESS THAN (5)");
    assert!(table.partitioning().is_none() && table.warnings()[0].contains("partitioning is left out"));
}

#[test]
fn leaving_a_column_out_later_closes_the_gaps() {
    let table = read(
        "(id int, a int, v int AS (id + a), KEY e ((id * 2), (a * 2)), KEY f ((a + 1)), PRIMARY KEY (id, a))
         PARTITION BY KEY (id) PARTITIONS 2",
    )
    .with_column_left_out(0, "it is gone");
    assert_eq!(analyzable(&table), "a f");
    assert_eq!(parse_table(&table.to_string(), "t").as_ref(), Ok(&table));
}

#[test]
fn a_default_collation_follows_the_server_that_printed_the_table() {
    for (rest, collation, is_assumed) in [
        (") ENGINE=InnoDB DEFAULT CHARSET=utf8", "utf8_general_ci", true),
        (
            " CHARACTER SET utf8mb4) ENGINE=InnoDB DEFAULT CHARSET=latin1 COLLATE=latin1_bin",
            "utf8mb4_general_ci",
            true,
        ),
        (") ENGINE=MyISAM DEFAULT CHARSET=latin1", "latin1_bin", true),
        (
            ", PRIMARY KEY (c) /*T![clustered_index] CLUSTERED */) ENGINE=InnoDB CHARSET=utf8",
            "utf8_bin",
            true,
        ),
        (") CHARSET utf8mb4", "utf8mb4_bin", true),
        (") ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin", "utf8mb4_bin", false),
        (")", "utf8mb4_bin", false),
    ] {
        let table = read(&format!("(c varchar(5){rest}"));
        assert_eq!(table.columns()[0].sql_type().collation().unwrap().name(), collation, "{rest}");
        let warning = format!("for \"c\", so {collation} is assumed");
        assert_eq!(table.warnings().concat().contains(&warning), is_assumed, "{rest}");
    }
}
