//! What is said to a TiDB server, and what is made of its refusals.

use super::tidb_double::{Double, ROWS, Reply, row};
use super::{remarks, words};
use crate::support::Workdir;

const PIN: &str = "SET SESSION tidb_snapshot = '2025-03-01 10:00:00.250000'";

fn client() -> Workdir {
    let directory = Workdir::new();
    directory.write("login.cnf", "[client]\npassword=opensesame\n");
    directory
}

/// Analyzes the table, checks that each row was counted once, and returns the remarks and the range queries.
fn analyze(server: &Double) -> (String, Vec<String>) {
    let directory = client();
    let remarks = remarks(&directory, &format!("analyze {} --region-rows 300 --threads 2", server.url()));
    assert_eq!(directory.json(&["show", "t"])["rows"], ROWS);
    assert_eq!(directory.json(&words("show t id"))["ndv"]["value"], ROWS);
    (remarks, server.statements().into_iter().filter(|it| it.contains("BETWEEN")).collect())
}

/// A server whose first range query ends in this error after 50 rows.
fn failing_once(code: u16) -> Double {
    let mut pending = Some(code);
    Double::start(None, move |statement, usual| match usual {
        Reply::Rows(rows, _) if statement.contains("BETWEEN") && pending.is_some() => {
            Reply::Rows(rows[..50].to_vec(), pending.take())
        }
        usual => usual,
    })
}

#[test]
fn every_connection_reads_one_snapshot_without_a_time_limit_whatever_the_version_says() {
    for implements_read_only in [false, true] {
        let server = Double::start(None, move |statement, usual| match statement {
            _ if statement.contains("VERSION()") => row(&["5.7.44", "2025-03-01 10:00:00.25"]),
            _ if statement.contains("READ ONLY") && implements_read_only => Reply::Done,
            _ => usual,
        });
        assert_eq!(analyze(&server).1.len(), 3);
        for session in server.sessions.lock().unwrap().iter().filter(|session| !session.is_empty()) {
            assert!(
                [PIN, "SET SESSION max_execution_time = 0"].iter().all(|it| session.contains(&(*it).into())),
                "{session:?}"
            );
        }
    }
}

#[test]
fn a_snapshot_that_is_refused_or_expires_is_done_without() {
    let refusing =
        Double::start(None, |statement, usual| if statement == PIN { Reply::Error(1227) } else { usual });
    assert!(analyze(&refusing).0.contains("does not permit tidb_snapshot"));
    assert!(analyze(&failing_once(9006)).0.contains("tidb_gc_life_time"));
}

#[test]
fn a_region_goes_on_after_a_transient_error_but_not_after_another() {
    let (_, queries) = analyze(&failing_once(9002));
    assert_eq!(
        (queries.len(), queries.iter().filter(|query| query.contains("AND (`id` > ")).count()),
        (4, 1)
    );
    assert!(client().fails(1, &["analyze", &failing_once(1142).url()]).contains("error 1142"));
}

#[test]
fn a_table_without_a_row_estimate_is_split_by_its_extremes() {
    let server = Double::start(
        None,
        |statement, usual| if statement.contains("PARTITIONS") { row(&["", "0"]) } else { usual },
    );
    assert_eq!(analyze(&server).1.len(), 3);
}

#[test]
fn a_table_without_a_clustered_key_is_read_by_its_row_ids() {
    let server = Double::start(None, |statement, usual| match statement.contains("SHOW CREATE") {
        true => row(&[
            "t",
            "CREATE TABLE `t` (`id` bigint, PRIMARY KEY (`id`) /*T![clustered_index] NONCLUSTERED */)",
        ]),
        false => usual,
    });
    assert!(analyze(&server).1.iter().all(|query| query.ends_with("ORDER BY `_tidb_rowid`")));
}

#[test]
fn a_cleartext_password_is_never_sent_without_tls() {
    let server = Double::start(Some("mysql_clear_password"), |_, usual| usual);
    for parameters in ["", "&enable-cleartext-plugin=true", "&enable-cleartext-plugin=true&ssl-mode=disabled"]
    {
        let error = client().fails(1, &["analyze", &(server.url() + parameters)]);
        assert!(error.contains("only over TLS") && error.contains("enable-cleartext-plugin"), "{error}");
    }
    // The client answers with nothing but `COM_QUIT`.
    assert!(server.statements().iter().all(|packet| packet == "\u{1}"), "{:?}", server.statements());
    let unknown = Double::start(Some("tidb_sm3_password"), |_, usual| usual);
    assert!(client().fails(1, &["analyze", &unknown.url()]).contains("caching_sha2_password"));
}
