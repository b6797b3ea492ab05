//! Iceberg, Delta Lake and Hudi tables, whose logs say which of their files are current.

use std::path::{Path, PathBuf};

/// The format whose log `directory` is, if any.
pub(super) fn log_format(directory: &Path) -> Option<&'static str> {
    let is_iceberg_metadata = |entry: std::fs::DirEntry| {
        let name = entry.file_name();
        let name = name.to_string_lossy();
        name.trim_end_matches(".gz").ends_with(".metadata.json")
    };
    match directory.file_name()?.to_str()? {
        "_delta_log" if directory.is_dir() => Some("Delta Lake"),
        ".hoodie" if directory.is_dir() => Some("Hudi"),
        "metadata" if directory.read_dir().ok()?.flatten().any(is_iceberg_metadata) => Some("Iceberg"),
        _ => None,
    }
}

/// The transaction log of the table that `directory` belongs to, as its root, its data directory or a
/// partition.
pub(super) fn log_around(directory: &Path) -> Option<PathBuf> {
    let directory = directory.canonicalize().ok()?;
    for level in directory.ancestors() {
        let mut logs = ["_delta_log", ".hoodie", "metadata"].into_iter().map(|name| level.join(name));
        if let Some(log) = logs.find(|log| log_format(log).is_some()) {
            return Some(log);
        }
        let name = level.file_name()?.to_string_lossy();
        if name != "data" && !name.contains('=') {
            break;
        }
    }
    None
}

/// Whether the file lists deleted rows of an Iceberg table, as Spark names such files.
pub(super) fn is_delete_file(path: &Path) -> bool {
    path.to_string_lossy().ends_with("-deletes.parquet")
}

pub(super) fn warning(log: &Path) -> String {
    format!(
        "The {} log {} was not read, so rows that the table has since replaced or deleted count too; to \
         avoid that, export its current snapshot.",
        log_format(log).unwrap_or("table"),
        log.display()
    )
}
