//! Partition clauses, and routing by them.

use datum::{Router, TableSchema, Value};
use sql_front::parse_table;

fn partitioned(clause: &str) -> Result<TableSchema, sql_front::SqlError> {
    parse_table(&format!("CREATE TABLE t (a int, d date, s char(2)) PARTITION BY {clause}"), "t")
}

#[test]
fn routing_agrees_with_mariadb() {
    for block in include_str!("cases/routes.txt").split("\nCREATE").skip(1) {
        let (definition, rows) = block.split_once('\n').unwrap();
        let table = parse_table(&format!("CREATE{definition}"), "t").unwrap();
        assert_eq!(parse_table(&table.to_string(), "t").as_ref(), Ok(&table));
        let router = Router::new(&table).unwrap();
        for (cells, expected) in rows.lines().map(|case| case.trim().split_once(" => ").unwrap()) {
            let value = |(cell, column): (&str, &datum::Column)| match cell {
                "NULL" => Value::Null,
                _ => column.sql_type().parse(cell.trim_matches('\'').as_bytes()).unwrap(),
            };
            let row: Vec<_> = cells.split(", ").zip(table.columns()).map(value).collect();
            let found =
                router.route(&row).map_or("none", |offset| &table.partitioning().unwrap().names()[offset]);
            assert_eq!(found, expected, "{cells} in{definition}");
        }
    }
}

#[test]
fn a_row_without_a_partition_is_named_by_its_key() {
    let table = partitioned("LIST COLUMNS (s, a) (PARTITION p VALUES IN (('x', 1)))").unwrap();
    let error =
        Router::new(&table).unwrap().route(&[Value::Int(2), Value::Null, Value::from("x")]).unwrap_err();
    assert_eq!(error.to_string(), "there is no partition for (s, a) = (\"x\", 2)");
}

#[test]
fn unroutable_forms_keep_their_names_and_are_refused_by_name() {
    for (clause, names, form) in [
        ("KEY () PARTITIONS 2", "p0 p1", "without a primary key"),
        ("LINEAR KEY ALGORITHM = 2 () (PARTITION x, PARTITION y)", "x y", "LINEAR KEY"),
        ("LINEAR HASH (a) PARTITIONS 1", "p0", "LINEAR HASH"),
        ("RANGE (CRC32(s)) (PARTITION w VALUES LESS THAN (202401))", "w", "CRC32"),
    ] {
        let table = partitioned(clause).unwrap();
        assert_eq!(table.partitioning().unwrap().names().join(" "), names);
        assert!(Router::new(&table).unwrap_err().to_string().contains(form), "{clause}");
        assert_eq!(parse_table(&table.to_string(), "t"), Ok(table));
    }
}

#[test]
fn impossible_partitions_are_refused() {
    for (clause, expected) in [
        (
            "RANGE (a) (PARTITION x VALUES LESS THAN (2), PARTITION y VALUES LESS THAN (2))",
            "\"y\": its bound is not above",
        ),
        ("RANGE (a) (PARTITION x VALUES LESS THAN (NULL))", "NULL cannot be a bound"),
        ("RANGE (a) (PARTITION x VALUES LESS THAN (a))", "expected a constant"),
        ("RANGE COLUMNS (a, d) (PARTITION x VALUES LESS THAN (1))", "1 values where"),
        ("RANGE (a)", "a list of partitions"),
        (
            "LIST (a) (PARTITION x VALUES IN (1), PARTITION y VALUES IN (1))",
            "1 is listed in partition \"x\" and again",
        ),
        ("HASH (a) (PARTITION x, PARTITION X)", "appears twice"),
        ("HASH (s)", "cannot use"),
        ("HASH (a / 2)", "not an integer"),
        ("HASH (b)", "no column \"b\""),
        ("HASH (a) PARTITIONS 99999999999", "1 to 65536 partitions"),
    ] {
        let message = partitioned(clause).unwrap_err().to_string();
        assert!(message.contains(expected), "{clause}: {message}");
    }
}

#[test]
fn eight_thousand_partitions() {
    let list: Vec<_> = (0..8000)
        .map(|n| format!("PARTITION p{n} VALUES LESS THAN ({}) ENGINE = InnoDB", 10 * n + 10))
        .collect();
    let table = partitioned(&format!("RANGE (a) ({})", list.join(",\n"))).unwrap();
    let router = Router::new(&table).unwrap();
    assert!((0..80_000).all(|a| router.route(&[Value::Int(a)]).unwrap() == a as usize / 10));
    assert_eq!(parse_table(&table.to_string(), "t"), Ok(table));
}

#[test]
fn dates_in_bounds_may_have_any_spelling_that_a_server_takes() {
    let canonical = partitioned("RANGE COLUMNS (d) (PARTITION p VALUES LESS THAN ('2021-03-04'))").unwrap();
    for bound in ["'20210304'", "'210304'", "'2021/3/4'", "20210304", "'2021-03-04 00:00:00'"] {
        let table = partitioned(&format!("RANGE COLUMNS (d) (PARTITION p VALUES LESS THAN ({bound}))"));
        assert_eq!(table.as_ref(), Ok(&canonical), "{bound}");
    }
}

#[test]
fn subpartitions_leave_a_row_in_its_partition() {
    let table = partitioned(
        "RANGE (a * 2) SUBPARTITION BY KEY (s) SUBPARTITIONS 2
         (PARTITION x VALUES LESS THAN (4) (SUBPARTITION x0, SUBPARTITION x1), PARTITION y VALUES LESS THAN (8))",
    );
    let router = Router::new(&table.unwrap()).unwrap();
    assert_eq!([1, 2].map(|a| router.route(&[Value::Int(a)]).unwrap()), [0, 1]);
    assert_eq!(
        router.route(&[Value::Int(4)]).unwrap_err().to_string(),
        "there is no partition for `a` * 2 = 8"
    );
}
