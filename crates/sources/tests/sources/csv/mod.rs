//! CSV files and Dumpling exports, through `sources::open`.

mod dumpling;
mod edges;
mod guesses;
mod inserts;
mod near_misses;
#[cfg(feature = "arrow")]
mod random_tables;
mod refusals;
mod several_files;
mod splitting;
mod types;
mod variants;

use std::io::Write;
use std::sync::Arc;

use sources::csv::CsvOptions;
use sources::{SourceError, SourceOptions, Table};
use tempfile::TempDir;

use crate::reading::{definitions, lines, try_lines};

/// A directory of files.
struct Files(TempDir);

impl Files {
    fn new(files: &[(&str, &[u8])]) -> Self {
        let directory = tempfile::tempdir().unwrap();
        for (name, bytes) in files {
            let path = directory.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, bytes).unwrap();
        }
        Self(directory)
    }

    fn one(bytes: impl AsRef<[u8]>) -> Self {
        Self::new(&[("t.csv", bytes.as_ref())])
    }

    fn open(&self, options: &SourceOptions) -> Result<Arc<dyn Table>, SourceError> {
        sources::open(&[self.0.path()], options)
    }

    /// Reads all rows as a caller would, widening the types if a scan asks for it.
    #[track_caller]
    fn read(&self, options: &SourceOptions) -> Contents {
        let mut table = self.open(options).unwrap();
        if let Err(error) = try_lines(&*table) {
            table = table.widened().unwrap().expect(&error);
        }
        Contents {
            rows: lines(&*table),
            columns: definitions(&*table),
            notes: [table.notes(), table.warnings()].concat().join("\n"),
        }
    }
}

#[derive(Debug)]
struct Contents {
    columns: Vec<String>,
    rows: Vec<String>,
    notes: String,
}

#[track_caller]
fn read(bytes: impl AsRef<[u8]>) -> Contents {
    Files::one(bytes).read(&detect())
}

fn detect() -> SourceOptions {
    SourceOptions::default()
}

fn flags(set: impl FnOnce(CsvOptions) -> CsvOptions) -> SourceOptions {
    detect().with_csv(set(CsvOptions::default()))
}

fn declared(columns: &str) -> SourceOptions {
    detect().with_schema(sql_front::parse_table(&format!("CREATE TABLE t ({columns})"), "t").unwrap())
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}
