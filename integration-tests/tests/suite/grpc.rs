//! `tistat analyze tikv://` against `tistat serve`, and against a cluster whose table has been altered.

use std::fmt::Write as _;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex, mpsc};

use datum::row::RowWriter;
use datum::{TableIds, Value, codec, key};
use tikv_grpc::{PhysicalTable, Server, ServerOptions, TableInfo};
use tistat::harness::{Serve, Serving, reference_worker};
use tistat::sources::Table;
use tistat::sources::plain::History;
use tistat::stats::{Item, NdvMethod};
use tistat::{Analysis, Execution, Options, Source, Store};
use transport::{Cluster, ClusterOptions};

use crate::support::{Analyzed, Workdir, simulated, tpch_file};

/// A `tistat serve` that is killed when this is dropped.
struct Served {
    process: Child,
    url: String,
}

impl Served {
    fn start(workdir: &Workdir, arguments: &[&str]) -> Self {
        let mut process =
            workdir.command(&[&["serve"], arguments].concat()).stdout(Stdio::piped()).spawn().unwrap();
        let url =
            BufReader::new(process.stdout.take().unwrap()).lines().next().expect("serve has ended").unwrap();
        Self { process, url }
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        let _ = (self.process.kill(), self.process.wait());
    }
}

fn address(url: &str) -> &str {
    url.rsplit_once('=').unwrap().1
}

const SCHEMA: &str =
    "CREATE TABLE t (id INT PRIMARY KEY, n INT, s VARCHAR(9), KEY by_s (s(2)), KEY by_sum ((n + 1)))
    PARTITION BY RANGE (id) (PARTITION p0 VALUES LESS THAN (300), PARTITION p1 VALUES LESS THAN MAXVALUE)";

fn workdir_with_rows(rows: u32) -> Workdir {
    let workdir = Workdir::new();
    write_rows(&workdir, rows);
    workdir.write("t.sql", SCHEMA);
    workdir
}

fn write_rows(workdir: &Workdir, rows: u32) {
    let mut text = String::from("id,n,s\n");
    (0..rows).rev().for_each(|id| writeln!(text, "{id},{},s{}-{}", id % 37, id % 10, id % 70).unwrap());
    workdir.write("t.csv", text);
}

/// The export of a fresh store, after an analyze with these arguments.
fn exported(workdir: &Workdir, table: &str, arguments: &[&str]) -> String {
    let _ = std::fs::remove_file(workdir.path("fresh.db"));
    workdir.ok(&[&["analyze", "--store", "fresh.db"], arguments].concat());
    workdir.ok(&["export", table, "--store", "fresh.db"])
}

#[test]
fn our_own_stores_give_the_bytes_of_the_in_process_run() {
    let workdir = workdir_with_rows(1000);
    let files = ["t.csv", "--schema", "t.sql"];
    let calm = Served::start(&workdir, &[&files[..], &["--regions", "9"]].concat());
    let faulty = Served::start(
        &workdir,
        &[&files[..], &["--regions", "30", "--faults", "all=0.05,crash=0,seed=2"]].concat(),
    );
    let option_sets: [&[&str]; 4] = [
        &["--samples", "100"],
        &["--profile", "tidb"],
        &["--stats-version", "1", "--samples", "100"],
        &["--ndv", "progressive", "--ndv-schedule", "100:0.3", "--index", "n,s"],
    ];
    for (options, server) in
        option_sets.into_iter().map(|options| (options, &calm)).chain([(option_sets[0], &faulty)])
    {
        let expected = exported(&workdir, "t", &[&files, options].concat());
        assert!(exported(&workdir, "t", &[&[&server.url[..]], options].concat()) == expected, "{options:?}");
    }
}

#[test]
#[ignore = "needs TPC-H files"]
fn lineitem_over_grpc_gives_the_bytes_of_the_in_process_run() {
    let (workdir, file) = (Workdir::new(), tpch_file("lineitem", "parquet"));
    let server = Served::start(&workdir, &[file.to_str().unwrap()]);
    assert!(
        exported(&workdir, "lineitem", &[&server.url])
            == exported(&workdir, "lineitem", &[file.to_str().unwrap()])
    );
}

#[test]
fn partitions_of_a_cluster_are_analyzed_again_and_refreshed() {
    let workdir = workdir_with_rows(1000);
    let plain = ["t.csv", "--schema", "t.sql", "--plain", "--regions", "9"];
    let server = Served::start(&workdir, &plain);
    let url = server.url.clone();
    assert_eq!(workdir.json(&["analyze", &url])["rows"], 1000);
    let restart = |server, rows| {
        drop(server);
        write_rows(&workdir, rows);
        Served::start(&workdir, &[&plain[..], &["--listen", address(&url)]].concat())
    };

    // The sample holds every row, so TiKV's draws change nothing.
    let server = restart(server, 1200);
    let report = workdir.json(&["analyze", &url, "--partition", "p1"]);
    assert_eq!((&report["rows"], &report["scanned_rows"]), (&1200.into(), &900.into()));
    assert!(workdir.ok(&["export", "t"]) == exported(&workdir, "t", &[&url]));

    let _server = restart(server, 2500);
    workdir.ok(&["record", "changes", "t", "--partition", "p1", "--inserted", "1300"]);
    workdir.ok(&["refresh"]);
    assert!(workdir.ok(&["export", "t"]) == exported(&workdir, "t", &[&url]));
    let error = workdir.fails(2, &["collect", &url, "-o", "t.part"]);
    assert!(error.contains("only `analyze` and `refresh`"), "{error}");
}

/// Created as `(id, gone, b)` with two indexes. Then `gone` and its index were dropped, `a` was added with a
/// default of 7 after 100 rows, and `b` was moved to the front.
fn altered_table() -> (TableInfo, History) {
    let sql = "CREATE TABLE shop.t (b INT, id BIGINT PRIMARY KEY CLUSTERED, a INT NOT NULL, KEY by_b (b))";
    let ids = [(3, Value::Null), (1, Value::Null), (4, Value::Int(7))].into_iter();
    let ids =
        ids.fold(TableIds::default(), |ids, (id, default)| ids.with_column(id, default)).with_index(Some(2));
    let mut history = History::new(0);
    for id in 0..300 {
        let (mut row, mut value, mut entry) =
            (RowWriter::new(), Vec::new(), key::index_prefix(90, 2).to_vec());
        row.signed(2, id);
        let int = |value: i64| [codec::INT].into_iter().chain(codec::order_i64(value).to_be_bytes());
        if id % 10 == 0 {
            entry.push(codec::NULL);
        } else {
            row.signed(3, id % 10);
            entry.extend(int(id % 10));
        }
        if id >= 100 {
            row.signed(4, 5 + id % 4);
        }
        row.finish(&mut value);
        entry.extend(int(id));
        history.commit(1, [(key::record_key(90, id).to_vec(), Some(value)), (entry, Some(b"0".into()))]);
    }
    (
        TableInfo::new(
            sql_front::parse_table(sql, "t").unwrap(),
            ids,
            vec![PhysicalTable::new(90, None, None)],
        ),
        history,
    )
}

#[test]
fn columns_that_were_dropped_added_and_moved_are_read_by_their_ids() {
    let ((info, history), mut shape) = (altered_table(), ClusterOptions::default());
    shape.plain = true;
    let handler = move |request: &[u8], _: &dyn Fn() -> bool| history.handle(request);
    let cluster = Cluster::start(&shape, Vec::new(), Arc::new(handler)).unwrap();
    let server =
        Server::start(Arc::new(cluster), std::slice::from_ref(&info), &ServerOptions::default()).unwrap();
    let (workdir, url) = (Workdir::new(), server.url(&info).to_string());
    workdir.write("t.json", info.to_json());
    let from_file = Source::new([url.split('?').next().unwrap()]).table_info(workdir.path("t.json"));

    for (source, version) in [(Source::new([&url]), 2), (Source::new([&url]), 1), (from_file, 2)] {
        let found = Analyzed::new(
            Analysis::new(source).options(Options::default().samples(120).stats_version(version)),
        );
        let items: Vec<_> = found.stats(None).items().map(|(_, item)| (item.nulls, item.ndv.value)).collect();
        assert_eq!((found.report.rows, &items[..]), (300, &[(30, 9), (0, 300), (0, 4), (30, 9)][..]));
        assert_eq!(found.stats(None).get(Item::Column(2)).unwrap().ndv.method, NdvMethod::Exact);
        assert!(found.export().contains(r#""database_name":"shop""#));
    }

    // TiKV answers for an index that does not exist as for an empty one.
    let mut wrong = info.clone();
    wrong.ids = TableIds::default()
        .with_column(3, Value::Null)
        .with_column(1, Value::Null)
        .with_column(4, Value::Int(7))
        .with_index(Some(1));
    workdir.write("t.json", wrong.to_json());
    let error = workdir.fails(1, &["analyze", &url, "--table-info", "t.json", "--stats-version", "1"]);
    assert!(error.contains("300 rows, but no keys of `by_b`"), "{error}");
    // So it does for a table that has since been truncated, and has a new id.
    wrong.partitions[0].id = 89;
    workdir.write("t.json", wrong.to_json());
    let stale = Analyzed::new(Analysis::new(Source::new([&url]).table_info(workdir.path("t.json"))));
    assert!(stale.report.warnings[0].contains("no rows under the ids in"), "{:?}", stale.report);
}

/// Analyzes a table whose server is replaced by what `restart` gives for its address, after a few replies.
fn interrupted(
    table: &Arc<dyn Table>,
    store: &Store,
    restart: impl FnOnce(&str) -> Option<Serving>,
) -> Result<tistat::Report, tistat::Error> {
    let (asked, requests) = mpsc::sync_channel(0);
    let asked = Mutex::new(asked);
    let worker = move |request: &[u8], source: &dyn Table| {
        let _ = asked.lock().unwrap().send(());
        reference_worker(request, source)
    };
    let server = Serve::of(Arc::clone(table))
        .execution(Execution::default().regions(40).worker(worker))
        .start()
        .unwrap();
    let url = server.url().to_owned();
    let analysis =
        Analysis::new(Source::new([&url])).execution(Execution::default().batching(false).max_tries(10));
    std::thread::scope(|scope| {
        let running = scope.spawn(move || analysis.options(Options::default().samples(200)).run(store));
        requests.iter().take(6).for_each(drop);
        // The workers go on only once the ports are closed, so some replies are lost.
        let stopping = scope.spawn(move || drop(server));
        while std::net::TcpStream::connect(address(&url)).is_ok() {
            std::thread::yield_now();
        }
        drop(requests);
        stopping.join().unwrap();
        let _server = restart(address(&url));
        running.join().unwrap()
    })
}

#[test]
fn a_server_that_is_restarted_gives_the_same_bytes_or_a_clear_error() {
    let table = simulated("id=sequence,a=zipf(300;1.1):string", 4000, 2);
    let mut found = Analyzed::of(&table, Options::default().samples(3));
    let before = found.export();
    let again = |address: &str| {
        Serve::of(Arc::clone(&table)).execution(Execution::default().regions(25).stores(2)).listen(address)
    };

    let error = interrupted(&table, &found.store, |_| None).unwrap_err().to_string();
    assert!(error.contains("gave up on the keys") && error.contains("127.0.0.1"), "{error}");
    let error =
        interrupted(&table, &found.store, |address| again(address).fingerprint("other rows").start().ok())
            .unwrap_err();
    assert!(error.to_string().contains("cluster"), "{error}");
    assert!(found.export() == before);

    found.report = interrupted(&table, &found.store, |address| again(address).start().ok()).unwrap();
    assert!(
        found.report.retries > 0
            && found.export() == Analyzed::of(&table, Options::default().samples(200)).export()
    );
}

#[test]
#[ignore = "needs openssl"]
fn a_wrong_certificate_is_refused_on_both_sides() {
    let workdir = workdir_with_rows(50);
    let openssl = |arguments: String| {
        let common = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2";
        let output = Command::new("openssl")
            .current_dir(workdir.path(""))
            .args(common.split(' '))
            .args(arguments.split_whitespace())
            .output();
        assert!(output.unwrap().status.success());
    };
    for authority in ["ca", "other-ca"] {
        openssl(format!("-subj /CN={authority} -keyout {authority}.key -out {authority}.pem"));
    }
    for (name, authority, host) in [
        ("good", "ca", "IP:127.0.0.1"),
        ("foreign", "other-ca", "IP:127.0.0.1"),
        ("misnamed", "ca", "DNS:elsewhere.invalid"),
    ] {
        openssl(format!(
            "-subj /CN={name} -keyout {name}.key -out {name}.pem -CA {authority}.pem -CAkey {authority}.key \
             -addext subjectAltName={host} -addext basicConstraints=CA:FALSE"
        ));
    }
    let tls = |name: &str| format!("--tls-ca ca.pem --tls-cert {name}.pem --tls-key {name}.key");
    let serve =
        |name| Served::start(&workdir, &format!("t.csv {}", tls(name)).split(' ').collect::<Vec<_>>());
    let good = serve("good");
    let info = TableInfo::fetch(
        address(&good.url),
        "test",
        "t",
        Some(&tikv_grpc::Tls::new(
            workdir.path("ca.pem"),
            workdir.path("good.pem"),
            workdir.path("good.key"),
        )),
    );
    workdir.write("t.json", info.unwrap().to_json());

    let (foreign, misnamed) = (serve("foreign"), serve("misnamed"));
    let cases = [
        (&good, tls("foreign"), "certificate"),
        (&good, String::new(), "may expect TLS"),
        (&foreign, tls("good"), "UnknownIssuer"),
        (&misnamed, tls("good"), "not valid for name"),
    ];
    for (server, flags, cause) in cases {
        // With a file of the table's JSON, it is PD that is met first.
        for more in ["", "--table-info t.json"] {
            let error = workdir.fails(
                1,
                &format!("analyze {} {flags} {more}", server.url).split_whitespace().collect::<Vec<_>>(),
            );
            assert!(error.contains(cause) && !workdir.path("tistat.db").exists(), "{flags} {more}: {error}");
        }
    }
    workdir.ok(&format!("analyze {} {}", good.url, tls("good")).split(' ').collect::<Vec<_>>());
    workdir.ok(&["record", "changes", "t", "--inserted", "5000"]);
    assert!(workdir.ok(&["refresh"]).contains("50 rows"));
}

#[test]
fn mistakes_are_named() {
    let workdir = workdir_with_rows(5);
    let server = Served::start(&workdir, &["t.csv"]);
    let (url, bare) = (&server.url[..], server.url.split('?').next().unwrap());
    let cases: [(&[&str], i32, &str); 7] = [
        (&["serve", "t.csv", "--listen", "0.0.0.0:0"], 2, "needs TLS with client certificates"),
        (&["serve", "t.csv", "--listen", address(url)], 1, "cannot listen on"),
        (&["analyze", &url.replace("/t?", "/nothing?")], 1, "has no table `test`.`nothing`"),
        (&["analyze", bare], 2, "or give --table-info"),
        (&["analyze", &format!("{url}&keyspace=a")], 2, "keyspaces are not supported"),
        (&["analyze", bare, "--table-info", "t.csv"], 1, "t.csv: this is not TiDB's JSON"),
        (&["analyze", "t.csv", "--table-info", "t.csv"], 2, "only for a tikv:// source"),
    ];
    for (arguments, status, cause) in cases {
        let error = workdir.fails(status, arguments);
        assert!(error.contains(cause), "{arguments:?}: {error}");
    }
}
