//! A live MariaDB that kills connections and limits queries.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use datum::TableSchema;
use region_worker::{BatchSink, RegionSource, ScanSpec, WorkerError};
use stats_proto::coprocessor::KeyRange;
use tistat::sources::{Partition, SourceError, Table};
use tistat::{Analysis, Execution, Options, Source};

use crate::mariadb::MariaDb;
use crate::support::Analyzed;

/// A server's table that has its connections killed after its first batches.
struct Sabotaged {
    table: Arc<dyn Table>,
    server: Arc<MariaDb>,
    batches: AtomicUsize,
}

impl RegionSource for Sabotaged {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        self.table.scan(range, spec, &mut |batch| {
            if matches!(self.batches.fetch_add(1, Relaxed), 0 | 3) {
                self.server.sql("KILL USER reader");
            }
            sink(batch)
        })
    }
}

impl Table for Sabotaged {
    fn schema(&self) -> &TableSchema {
        self.table.schema()
    }

    fn partitions(&self) -> &[Partition] {
        self.table.partitions()
    }

    fn split(&self, partition: &Partition, regions: u64) -> Result<Vec<Vec<u8>>, SourceError> {
        self.table.split(partition, regions)
    }
}

#[test]
#[ignore = "needs mariadb-server"]
fn a_connection_that_is_killed_in_mid_scan_changes_no_byte() {
    let server = Arc::new(MariaDb::start(false));
    server.sql("SET GLOBAL userstat = 1");
    let selects = || {
        let counted = server.sql("SELECT SELECT_COMMANDS + TOTAL_CONNECTIONS FROM information_schema.USER_STATISTICS WHERE USER = 'reader'");
        counted.first().map_or(0, |count| count.parse::<u64>().unwrap())
    };
    for key in [", PRIMARY KEY (a)", ", PRIMARY KEY (b, a)", ""] {
        // This is far more than a socket's buffers hold, so the server is still sending when it is stopped.
        server.sql(&format!(
            "CREATE OR REPLACE TABLE t (a int NOT NULL, b varchar(9) NOT NULL, c text {key});
             INSERT INTO t SELECT seq, seq MOD 11, REPEAT(seq, 200) FROM seq_1_to_24000"
        ));
        let export = |table: Arc<dyn Table>| {
            let (before, execution) = (selects(), Execution::default().regions(1));
            let analyzed = Analyzed::new(
                Analysis::of(table).options(Options::default().samples(300)).execution(execution),
            );
            (analyzed.export(), selects() - before)
        };
        let table = Source::new([server.url("t")]).open().unwrap();
        let (undisturbed, plain_work) = export(Arc::clone(&table));
        let (disturbed, work) =
            export(Arc::new(Sabotaged { table, server: Arc::clone(&server), batches: 0.into() }));
        assert!(disturbed == undisturbed && undisturbed.contains(r#""count":24000,"#), "{key}");
        assert!(work > plain_work, "no query was repeated for {key:?}");
    }
}

#[test]
#[ignore = "needs mariadb-server"]
fn a_limit_on_query_time_is_lifted_and_an_odd_column_is_left_out() {
    let server = MariaDb::start(false);
    server.sql(
        "CREATE TABLE t (id uuid PRIMARY KEY, a int); INSERT INTO t SELECT UUID(), seq FROM seq_1_to_20000;
         SET GLOBAL max_statement_time = 0.002",
    );
    let analyzed = Analyzed::new(Analysis::new(Source::new([server.url("t")])));
    assert_eq!(analyzed.column(1).ndv.value, 20_000);
    assert!(analyzed.report.warnings.concat().contains("Column \"id\" is left out"));
}

#[test]
#[ignore = "needs mariadb-server"]
fn a_key_of_a_type_that_is_left_out_still_splits_the_table() {
    let server = MariaDb::start(false);
    for (key, value) in
        [("uuid", "UUID()"), ("uuid", "INSERT(MD5(seq), 13, 5, '4abc8')"), ("inet6", "UNHEX(MD5(seq))")]
    {
        server.sql(&format!(
            "CREATE OR REPLACE TABLE t (id {key} PRIMARY KEY, a int); INSERT INTO t SELECT {value}, seq FROM seq_1_to_500"
        ));
        let table = Source::new([server.url("t")]).open().unwrap();
        assert!(table.split(&table.partitions()[0], 5).unwrap().len() > 1, "{value}");
        let analyzed = Analyzed::new(Analysis::of(table).execution(Execution::default().regions(5)));
        assert!(
            analyzed.column(1).ndv.value == 500 && analyzed.export().contains(r#""count":500,"#),
            "{value}"
        );
    }
}
