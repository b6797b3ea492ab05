//! `tistat export`.

use std::io::{BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use super::Context;
use crate::draft::Draft;
use crate::{Error, Snapshot};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  tistat export orders --database shop -o orders.json
  mysql --local-infile -e \"LOAD STATS 'orders.json'\"

  tistat export --all -o stats/ | mysql --local-infile")]
pub(super) struct Arguments {
    /// The table
    #[arg(required_unless_present = "all")]
    table: Option<String>,
    /// Write a file for every table into the directory that --output names, and print the LOAD STATS statements
    #[arg(long, requires = "output", conflicts_with_all = ["table", "schema_out"])]
    all: bool,
    /// The database that holds the table in TiDB [default: the schema's, or `test`]
    #[arg(long, value_name = "NAME")]
    database: Option<String>,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Also write the table's CREATE TABLE to this file, for `tistat import --schema`
    #[arg(long, value_name = "FILE.sql")]
    schema_out: Option<PathBuf>,
}

pub(super) fn run(arguments: &Arguments, context: &Context) -> Result<(), Error> {
    let store = context.existing_store()?;
    let snapshot = store.read()?;
    let Some(table) = &arguments.table else {
        let directory = arguments.output.clone().unwrap_or_default();
        return super::export_all::run(&snapshot, arguments.database.as_deref(), &directory, context);
    };
    if let Some(path) = &arguments.schema_out {
        if arguments.output.as_ref() == Some(path) {
            return Err(Error::Usage("--schema-out and --output name the same file".into()));
        }
        let schema = crate::schema(&snapshot, table)?;
        let failed = Error::io(format!("cannot write {}", path.display()));
        context.write_file(path, |out| writeln!(out, "{schema};").map_err(failed))?;
    }
    let export = |out: &mut dyn Write| write(&snapshot, table, arguments.database.as_deref(), out);
    match &arguments.output {
        Some(path) => context.write_file(path, export),
        None if std::io::stdout().is_terminal() => {
            let mut json = Vec::new();
            export(&mut json)?;
            let json = super::output::inert_json(&String::from_utf8_lossy(&json));
            std::io::stdout().write_all(json.as_bytes()).map_err(Error::io("cannot write to standard output"))
        }
        None => buffered(std::io::stdout().lock(), "standard output", export),
    }
}

/// Exports one table, with its warnings on standard error.
pub(super) fn write(
    snapshot: &Snapshot,
    table: &str,
    database: Option<&str>,
    out: &mut dyn Write,
) -> Result<(), Error> {
    let warnings = crate::export_with_warnings(snapshot, table, database, out)?;
    warnings.iter().for_each(|warning| super::output::message("warning", warning));
    Ok(())
}

impl Context {
    /// Writes a file whole or not at all, and never over the store.
    pub(super) fn write_file(
        &self,
        path: &Path,
        write: impl FnOnce(&mut dyn Write) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let name = path.display().to_string();
        let failed = || Error::io(format!("cannot write {name}"));
        let target = path.canonicalize().unwrap_or_else(|_| path.into());
        if self.store.canonicalize().is_ok_and(|store| store == target) {
            return Err(Error::Usage(format!("{name} is the store; write to another file")));
        }
        let is_descriptor = path == Path::new("/dev/stdout") || path.starts_with("/dev/fd");
        if is_descriptor || target.metadata().is_ok_and(|existing| !existing.is_file()) {
            // Write in place: a device, a pipe or a file that the shell has opened for us must not be
            // replaced.
            return buffered(
                std::fs::File::options().append(true).open(path).map_err(failed())?,
                &name,
                write,
            );
        }
        let draft = Draft::new(&target, 0o666).map_err(failed())?;
        buffered(draft.file(), &name, write)?;
        draft.finish().map_err(failed())
    }
}

fn buffered(
    out: impl Write,
    name: &str,
    write: impl FnOnce(&mut dyn Write) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut out = BufWriter::new(out);
    write(&mut out)?;
    out.flush().map_err(Error::io(format_args!("cannot write {name}")))
}
