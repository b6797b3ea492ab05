//! What the tests share.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::Arc;

use datum::{SqlType, Value};
use tempfile::TempDir;
use tistat::sources::{KvTable, SimulationSpec, Table, simulate};
use tistat::stats::{Item, ItemStats, TableStats};
use tistat::{Analysis, Options, Report, Store};

pub(crate) fn spec(data: &str, rows: u64, partitions: usize) -> SimulationSpec {
    SimulationSpec::default().with_data(data).unwrap().with_rows(rows).with_partitions(partitions)
}

pub(crate) fn simulated(data: &str, rows: u64, partitions: usize) -> Arc<dyn Table> {
    simulate(&spec(data, rows, partitions)).unwrap()
}

/// A table `t` of one BIGINT column `a`, with partitions `p0`, `p1` and so on.
pub(crate) fn integers<P: IntoIterator<Item = i64>>(
    partitions: impl IntoIterator<Item = P>,
) -> Arc<dyn Table> {
    let mut table = KvTable::new(sql_front::parse_table("CREATE TABLE t (a BIGINT)", "t").unwrap());
    for (position, values) in partitions.into_iter().enumerate() {
        let name = format!("p{position}");
        table.add_partition(&name).unwrap();
        values.into_iter().for_each(|value| table.insert(Some(&name), &[Value::Int(value)]).unwrap());
    }
    Arc::new(table)
}

pub(crate) fn int_key(value: i64) -> Vec<u8> {
    let mut key = Vec::new();
    SqlType::BIGINT.write_key(&Value::Int(value), &mut key).unwrap();
    key
}

/// A store in memory, and the report of the last analyze into it.
pub(crate) struct Analyzed {
    pub(crate) store: Store,
    pub(crate) report: Report,
}

impl Analyzed {
    pub(crate) fn new(analysis: Analysis) -> Self {
        let store = Store::in_memory().unwrap();
        let report = analysis.run(&store).unwrap();
        Self { store, report }
    }

    pub(crate) fn of(table: &Arc<dyn Table>, options: Options) -> Self {
        Self::new(Analysis::of(Arc::clone(table)).options(options))
    }

    pub(crate) fn again(&mut self, analysis: Analysis) {
        self.report = analysis.run(&self.store).unwrap();
    }

    pub(crate) fn stats(&self, partition: Option<&str>) -> TableStats {
        self.store.read().unwrap().stats(&self.report.table, partition).unwrap().unwrap()
    }

    /// The table-level statistics of a column.
    pub(crate) fn column(&self, offset: usize) -> ItemStats {
        self.stats(None).get(Item::Column(offset)).unwrap().clone()
    }

    /// The table's export, which must be one that TiDB loads rightly.
    pub(crate) fn export(&self) -> String {
        let (snapshot, mut json) = (self.store.read().unwrap(), Vec::new());
        tistat::export(&snapshot, &self.report.table, None, &mut json).unwrap();
        let json = String::from_utf8(json).unwrap();
        crate::tidb_loader::check(&tistat::schema(&snapshot, &self.report.table).unwrap(), &json).unwrap();
        json
    }
}

/// A directory to run the command in.
pub(crate) struct Workdir(TempDir);

impl Workdir {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// The names in the directory itself.
    pub(crate) fn names(&self) -> Vec<String> {
        let entries = std::fs::read_dir(self.0.path()).unwrap();
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub(crate) fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tistat-under-test"));
        command.args(arguments).current_dir(self.0.path()).env_remove("TISTAT_STORE");
        command
    }

    pub(crate) fn run(&self, arguments: &[&str]) -> Output {
        self.command(arguments).output().unwrap()
    }

    /// The standard output of a command that must succeed.
    pub(crate) fn ok(&self, arguments: &[&str]) -> String {
        let output = self.run(arguments);
        assert!(output.status.success(), "{arguments:?}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    pub(crate) fn json(&self, arguments: &[&str]) -> serde_json::Value {
        serde_json::from_str(&self.ok(&[arguments, &["--json"]].concat())).unwrap()
    }

    /// The standard error of a command that must exit with `status`.
    pub(crate) fn fails(&self, status: i32, arguments: &[&str]) -> String {
        let output = self.run(arguments);
        let error = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(status), "{arguments:?}: {error}");
        error
    }
}

/// A file of the reference data that lies beside the checkout.
pub(crate) fn shared(path: &str) -> PathBuf {
    existing(
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared").join(path),
        "put `shared` beside the checkout",
    )
}

/// A TPC-H table at scale 1, as `csv` or `parquet`.
pub(crate) fn tpch_file(table: &str, format: &str) -> PathBuf {
    let default = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../target/tpch");
    let directory = std::env::var_os("TISTAT_TPCH").map_or_else(default, PathBuf::from);
    existing(directory.join(format).join(format!("{table}.{format}")), "run scripts/tpch.sh")
}

fn existing(path: PathBuf, remedy: &str) -> PathBuf {
    assert!(path.exists(), "{} is missing: {remedy}", path.display());
    path
}
