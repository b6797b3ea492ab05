//! `tistat export --all`.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::{Context, output};
use crate::{Error, Snapshot};

#[derive(Serialize)]
struct Written {
    table: String,
    file: PathBuf,
}

/// Writes a file for each table into `directory`, and prints the statements that load them.
pub(super) fn run(
    snapshot: &Snapshot,
    database: Option<&str>,
    directory: &Path,
    context: &Context,
) -> Result<(), Error> {
    let tables = snapshot.tables()?;
    if tables.is_empty() {
        return Err(Error::NotFound("the store has no table to export".into()));
    }
    // The statements hold the paths, and the client that runs them may start anywhere.
    let failed = || Error::io(format!("cannot create the directory {}", directory.display()));
    let directory = std::path::absolute(directory).map_err(failed())?;
    std::fs::create_dir_all(&directory).map_err(failed())?;
    let mut written = Vec::new();
    for table in tables {
        if snapshot.stats(&table, None)?.is_none() && snapshot.partitions(&table)?.is_empty() {
            output::message("warning", &format!("`{table}` has no statistics, and is left out"));
            continue;
        }
        let file = directory.join(file_name(&table));
        context.write_file(&file, |out| super::export::write(snapshot, &table, database, out))?;
        written.push(Written { table, file });
    }
    context.output.result(&written, || written.iter().map(|each| statement(&each.file)).collect())
}

/// A table's name may hold anything, so all that could mean something to a file system is percent-encoded.
fn file_name(table: &str) -> String {
    let spelled = |letter: char| match letter {
        _ if letter.is_alphanumeric() || "_-".contains(letter) => letter.to_string(),
        _ => letter.to_string().bytes().map(|byte| format!("%{byte:02X}")).collect(),
    };
    table.chars().map(spelled).collect::<String>() + ".json"
}

fn statement(file: &Path) -> String {
    let path = file.display().to_string().replace('\\', "\\\\").replace('\'', "''");
    format!("LOAD STATS '{}';\n", super::text::printable(&path))
}
