//! `tistat serve`.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use sources::SimulationSpec;

use super::input::{SourceFlags, TlsFlags};
use super::{Context, flags, output};
use crate::harness::{Fault, Faults, Serve};
use crate::{Error, Execution};

#[derive(Debug, clap::Args)]
#[command(
    after_help = "The first line of output is the URL that `tistat analyze` takes. Ctrl-C ends the server.

Examples:
  tistat serve orders.parquet
  tistat serve orders/ --schema schema.sql --plain --regions 100
  tistat serve --data tpch:lineitem --listen 127.0.0.1:2379 --faults split,move,busy"
)]
pub(super) struct Arguments {
    /// Files, a directory or a MySQL table, as for `analyze`
    #[arg(value_name = "SOURCE", required_unless_present_any = ["data", "rows"])]
    inputs: Vec<PathBuf>,
    /// The table's name [default: the file's name without its extension]
    #[arg(long, value_name = "NAME", requires = "inputs")]
    table: Option<String>,
    /// The address of PD and of the status port; port 0 takes a free one. Any host but loopback needs TLS
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:0")]
    listen: String,
    /// Hold TiDB's keys and answer as TiKV does, quirks included, without tistat's extensions
    #[arg(long)]
    plain: bool,
    /// The number of stores, each on a port of its own
    #[arg(long, value_name = "N", value_parser = flags::size, default_value_t = 3)]
    stores: usize,
    /// The number of regions in the table [default: enough to keep all threads busy]
    #[arg(long, value_name = "N", value_parser = flags::size)]
    regions: Option<usize>,
    /// The threads that scan, at least one to a store [default: one per core]
    #[arg(long, value_name = "N", value_parser = flags::size)]
    threads: Option<usize>,
    /// Inject faults: all, or chances such as split=0.05,busy=0.1,seed=7
    #[arg(long, value_name = "SPEC")]
    faults: Option<Faults>,
    #[command(flatten)]
    simulation: SimulationFlags,
    #[command(flatten)]
    tls: TlsFlags,
    #[command(flatten)]
    source: SourceFlags,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "A simulated table in the place of SOURCE")]
#[group(multiple = true, conflicts_with = "inputs")]
struct SimulationFlags {
    /// The columns, or a preset, as for `simulate` [default: mixed]
    #[arg(long, value_name = "SPEC")]
    data: Option<String>,
    /// The rows in the table [default: 2M]
    #[arg(long, value_name = "N", value_parser = flags::count)]
    rows: Option<u64>,
    /// The number of partitions; 0 for an unpartitioned table [default: 8]
    #[arg(long, value_name = "N", value_parser = flags::size)]
    partitions: Option<usize>,
    /// Seeds the data [default: 0]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

impl SimulationFlags {
    fn spec(&self) -> Result<SimulationSpec, Error> {
        let mut spec =
            self.data.iter().try_fold(SimulationSpec::default(), |spec, data| spec.with_data(data))?;
        spec = self.rows.into_iter().fold(spec, SimulationSpec::with_rows);
        spec = self.partitions.into_iter().fold(spec, SimulationSpec::with_partitions);
        Ok(self.seed.into_iter().fold(spec, SimulationSpec::with_seed))
    }
}

pub(super) fn run(arguments: &Arguments, context: &Context) -> Result<(), Error> {
    let mut serve = if arguments.inputs.is_empty() {
        let spec = arguments.simulation.spec()?;
        Serve::of(sources::simulate(&spec)?).fingerprint(format!("{spec:?}"))
    } else {
        Serve::new(arguments.source.source(&arguments.inputs, arguments.table.as_deref())?)
    };
    if let Some([authority, certificate, key]) = arguments.tls.files() {
        serve = serve.tls(authority, certificate, key);
    }
    let Arguments { threads, regions, .. } = *arguments;
    let execution = Execution { threads, regions, faults: arguments.faults.clone(), ..Execution::default() };
    let server = serve
        .execution(execution.stores(arguments.stores))
        .plain(arguments.plain)
        .listen(&arguments.listen)
        .start()?;

    let mut out = std::io::stdout();
    writeln!(out, "{}", server.url())
        .and_then(|()| out.flush())
        .map_err(Error::io("cannot write the URL"))?;
    server.warnings().iter().for_each(|warning| output::message("warning", warning));
    let flips_unseen =
        |faults: &Faults| faults.rate(Fault::Flip) > 0.0 && (arguments.plain || faults.has_plain_stores());
    if arguments.faults.as_ref().is_some_and(flips_unseen) {
        output::message(
            "warning",
            "plain replies have no checksum, so a flipped bit can go unnoticed; flip=0 leaves that fault out",
        );
    }
    while context.cancel.check().is_ok() {
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}
