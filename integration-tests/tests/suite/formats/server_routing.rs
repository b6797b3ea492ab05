//! Partitioning expressions, with a live MariaDB as the judge of where each row belongs.

use datum::{Router, Value};

use crate::mariadb::MariaDb;

/// Every function that MySQL allows in a partitioning expression, and the operators.
const EXPRESSIONS: &str = "ABS(n); n DIV 7; n MOD 5 - 2 * n; -n; CEILING(x); FLOOR(x) + n; DATEDIFF(d, at); DAY(d); \
    DAYOFWEEK(d); DAYOFYEAR(d); WEEKDAY(d); QUARTER(d); YEAR(d) * 100 + MONTH(d); TO_DAYS(d) DIV 7; TO_SECONDS(at); \
    HOUR(at); MINUTE(tm); SECOND(tm); MICROSECOND(at); UNIX_TIMESTAMP(ts); YEARWEEK(d); \
    YEARWEEK(d, 1); YEARWEEK(d, 4); YEARWEEK(d, 5); EXTRACT(YEAR_MONTH FROM d); EXTRACT(DAY FROM d); \
    EXTRACT(DAY_HOUR FROM at); EXTRACT(DAY_MINUTE FROM at); EXTRACT(DAY_SECOND FROM at); \
    EXTRACT(DAY_MICROSECOND FROM at); EXTRACT(HOUR_MINUTE FROM tm); EXTRACT(HOUR_SECOND FROM at); \
    EXTRACT(HOUR_MICROSECOND FROM tm); EXTRACT(MINUTE_SECOND FROM tm); EXTRACT(MINUTE_MICROSECOND FROM at); \
    EXTRACT(SECOND_MICROSECOND FROM at); TIME_TO_SEC(tm)";

#[test]
#[ignore = "needs mariadb-server"]
fn expressions_route_rows_as_mariadb_does() {
    let server = MariaDb::start(false);
    // The dates are the twelve around each of 28 new years, which is where week numbers are hard.
    server.sql(
        "SET GLOBAL time_zone = '+00:00'; SET time_zone = '+00:00';
         CREATE TABLE source (n int, x decimal(8,2), d date, at datetime(6), tm time, ts timestamp NULL) ENGINE=MyISAM;
         INSERT INTO source SELECT n, n * 1.37, '1999-12-26' + INTERVAL seq DIV 12 YEAR + INTERVAL seq MOD 12 DAY,
           '2020-01-01' + INTERVAL seq * 98765432109 MICROSECOND, SEC_TO_TIME(n * 499), FROM_UNIXTIME(1e9 + seq * 7919)
         FROM (SELECT seq, CAST(seq AS SIGNED) - 168 AS n FROM seq_0_to_335) numbers",
    );
    for expression in EXPRESSIONS.split("; ") {
        let median =
            server.sql(&format!("SELECT {expression} FROM source ORDER BY 1 LIMIT 1 OFFSET 200")).remove(0);
        let range = format!(
            "RANGE ({expression}) (PARTITION p0 VALUES LESS THAN ({median}), PARTITION p1 VALUES LESS THAN MAXVALUE)"
        );
        for (clause, count) in [(format!("HASH ({expression}) PARTITIONS 7"), 7), (range, 2)] {
            let selects: String =
                (0..count).map(|at| format!("SELECT {at}, t.* FROM t PARTITION (p{at});")).collect();
            let lines = server.sql(&format!(
                "CREATE OR REPLACE TABLE t ENGINE=MyISAM PARTITION BY {clause} AS SELECT * FROM source; SHOW CREATE TABLE t; {selects}"
            ));
            let definition = lines[0].split_once('\t').unwrap().1.replace("\\n", "\n");
            let table = sql_front::parse_table(&definition, "t")
                .unwrap_or_else(|error| panic!("{definition}: {error}"));
            assert_eq!(sql_front::parse_table(&table.to_string(), "t").as_ref(), Ok(&table));
            let router = Router::new(&table).unwrap();
            assert_eq!(lines.len(), 1 + 336);
            for (partition, cells) in lines[1..].iter().map(|line| line.split_once('\t').unwrap()) {
                let values = cells
                    .split('\t')
                    .zip(table.columns())
                    .map(|(cell, it)| it.sql_type().parse(cell.as_bytes()));
                let row: Vec<Value> = values.collect::<Result<_, _>>().unwrap();
                assert_eq!(router.route(&row).unwrap().to_string(), partition, "{clause}: {cells}");
            }
        }
    }
}
