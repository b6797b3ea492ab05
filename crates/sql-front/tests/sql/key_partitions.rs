//! `PARTITION BY KEY`, against the rows that TiDB's own tests expect in each of four partitions.
//!
//! The values and counts are those of `TestKeyPartitionTableBasic` and `TestKeyPartitionTableAllFeildType` in TiDB's
//! `pkg/table/tables/test/partition/partition_test.go`.

use datum::{Router, Value};
use sql_front::parse_table;

/// The rows in each partition. Semicolons separate `rows`, and commas their values.
fn counts(columns: &str, key: &str, rows: &str) -> [usize; 4] {
    let table =
        parse_table(&format!("CREATE TABLE t ({columns}) PARTITION BY KEY {key} PARTITIONS 4"), "t").unwrap();
    assert_eq!(parse_table(&table.to_string(), "t").as_ref(), Ok(&table));
    let (router, mut counts) = (Router::new(&table).unwrap(), [0; 4]);
    for row in rows.split(';') {
        let value = |(text, column): (&str, &datum::Column)| match text {
            "NULL" => Value::Null,
            _ => column.sql_type().parse(text.as_bytes()).unwrap(),
        };
        counts[router.route(&row.split(',').zip(table.columns()).map(value).collect::<Vec<_>>()).unwrap()] +=
            1;
    }
    counts
}

#[test]
fn each_type_is_routed_as_in_tidb() {
    let moments = "2012-04-10 12:12:12;2013-05-11 13:13:13;2014-06-12 14:14:14;2015-07-13 15:15:15;\
        2021-08-14 16:16:16;2022-12-23 23:12:15;2023-01-12 20:38:14;2018-07-13 07:15:15;1980-01-30 00:12:15;\
        1980-03-30 00:13:15";
    let starts = |len| moments.split(';').map(|moment| &moment[..len]).collect::<Vec<_>>().join(";");
    let cities = "huaian;nanjing;zhenjiang;suzhou;wuxi";
    for (sql_type, rows, expected) in [
        ("BIT(8)", "1;12;0;33;2;22;3;4;5;34;250;35", [2, 3, 2, 5]),
        ("TINYINT", "1;12;2;33;3;23;3;4;5;34;120;35", [4, 3, 2, 3]),
        ("SMALLINT", "1;12;2;33;3;23;4;5;5;34;250;250", [2, 3, 5, 2]),
        ("INT", "1;12;2;33;3;23;4;5;5;34;258;35", [4, 3, 3, 2]),
        ("BIGINT", "1;12;2;33;3;23;4;5;5;34;348;35", [3, 3, 4, 2]),
        ("DECIMAL(12,4)", "1.1;12.1;2.78;33.78;3.78;32.78;4.78;5.78;5.78;34.78;38.78;35.78", [3, 3, 2, 4]),
        (
            "FLOAT",
            "120.1;1220.1;16.78;336.78;26.78;26.72;46.48;56.48;56.48;346.78;186.48;356.48",
            [2, 4, 3, 3],
        ),
        (
            "DOUBLE",
            "367.45;3267.45;17.25;37.25;417.25;27.15;89.35;59.35;59.35;34.25;719.35;35.35",
            [3, 4, 2, 3],
        ),
        ("DATE", &starts(10), [1, 3, 4, 2]),
        ("DATETIME", moments, [3, 4, 0, 3]),
        ("TIMESTAMP", moments, [3, 4, 0, 3]),
        ("YEAR", &starts(4), [3, 3, 2, 2]),
        ("CHAR(16)", cities, [2, 0, 0, 3]),
        ("VARCHAR(16)", cities, [2, 0, 0, 3]),
        ("BINARY(16)", cities, [2, 1, 1, 1]),
        ("VARBINARY(16)", cities, [2, 0, 0, 3]),
        (
            "ENUM('x-small','small','medium','large','x-large')",
            "x-small;small;medium;large;x-large",
            [1, 1, 1, 2],
        ),
        ("SET('a','b','c','d')", "a;b;c;d;a", [1, 1, 0, 3]),
    ] {
        assert_eq!(counts(&format!("c {sql_type}"), "(c)", rows), expected, "{sql_type}");
    }
}

#[test]
fn several_columns_are_hashed_in_the_order_of_the_key() {
    let rows = "1,111;1,2;2,218;3,3;4,4;4,5;5,5;5,50;6,62;60,6;70,50;80,62;100,62;2000,6;400,50;90,62";
    for key in ["(b, a)", "ALGORITHM = 2 (b, a)", "()"] {
        assert_eq!(counts("a INT, b INT, PRIMARY KEY (b, a)", key, rows), [4, 7, 3, 2], "{key}");
    }
}

#[test]
fn equal_strings_share_a_partition_and_null_is_a_zero_byte() {
    assert!(counts("c VARCHAR(9) COLLATE utf8mb4_general_ci", "(c)", "oslo;OSLO;Óslo ;osLo").contains(&4));
    assert!(counts("c VARBINARY(9)", "(c)", "NULL;\0").contains(&2));
}
