//! The worker against the model of TiKV's: the same requests, on the same rows in memory.

use benches::{Result, Route, RoutedRows, TikvModel};
use cpu_time::ThreadTime;
use region_worker::read_sampling_reply;
use sketches::{SlotSummary, Summary};
use stats_proto::coprocessor::{KeyRange, Request};
use tistat::sources::{KvTable, Table};

use crate::support::{self, count, medians, print_heading, print_row};

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// The table, as for `tistat simulate --data`
    #[arg(long, default_value = "tpch:lineitem")]
    data: String,
    /// Its rows, unless it is one of TPC-H's
    #[arg(long, value_parser = count, default_value = "6M")]
    rows: u64,
    /// Its regions. At 256 MiB each, `lineitem` has four
    #[arg(long, default_value_t = 4)]
    regions: u64,
    #[arg(long, default_value_t = 5)]
    runs: usize,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let table = KvTable::copy_of(&*support::table(&support::spec(&arguments.data, arguments.rows, 0)?)?)?;
    let partition = &table.partitions()[0];
    let rows = partition.rows().unwrap_or(0);
    let columns = benches::tidb_columns_request(table.schema(), rows);
    let whole = benches::request(partition.id(), columns.clone());
    let mut bounds = vec![whole.ranges[0].start.clone()];
    bounds.extend(table.split(partition, arguments.regions)?.into_iter().map(Into::into));
    bounds.push(whole.ranges[0].end.clone());

    let mut seconds = [0.0; 1 + Route::ALL.len()];
    for bounds in bounds.windows(2) {
        let range = KeyRange { start: bounds[0].clone(), end: bounds[1].clone() };
        let pairs: Vec<_> = table.pairs(&range)?.collect();
        let request = Request { ranges: vec![range], ..whole.clone() };
        let routed = Route::ALL.iter().map(|&route| RoutedRows::new(route, &request, &pairs));
        let routed = routed.collect::<Result<Vec<_>>>()?;
        let region: [f64; 1 + Route::ALL.len()] = medians(arguments.runs, || {
            let started = ThreadTime::now();
            let modelled = TikvModel::answer(table.schema(), &columns, pairs.iter().copied())?;
            let mut seconds = [started.elapsed().as_secs_f64(); 1 + Route::ALL.len()];
            let modelled = read_sampling_reply(modelled, &columns, partition.id())?;
            for ((route, rows), seconds) in Route::ALL.into_iter().zip(&routed).zip(&mut seconds[1..]) {
                let (reply, time) = rows.answer(&request)?;
                *seconds = time.as_secs_f64();
                if !agrees(route, &read_sampling_reply(reply, &columns, partition.id())?, &modelled) {
                    return Err(
                        format!("{}: the worker and the model count differently", route.name()).into()
                    );
                }
            }
            Ok(seconds)
        })?;
        seconds.iter_mut().zip(region).for_each(|(total, region)| *total += region);
    }

    print_heading(&["Collector", "CPU s", "ns per value", "Speed, model = 1", "Time, format 2 = 1"]);
    let [model, format2, ..] = seconds;
    for (name, seconds) in ["Model of TiKV"].into_iter().chain(Route::ALL.map(Route::name)).zip(seconds) {
        let per_value = seconds * 1e9 / (rows as f64 * columns.columns_info.len() as f64);
        print_row(&[
            name.into(),
            format!("{seconds:.2}"),
            format!("{per_value:.1}"),
            format!("{:.2}×", model / seconds),
            format!("{:.2}×", seconds / format2),
        ]);
    }
    Ok(())
}

/// The model reads format 2. Where a route stores values in other bytes, they have other hashes and
/// sizes, so only the counts can be compared.
fn agrees(route: Route, ours: &Summary, modelled: &Summary) -> bool {
    let is_alike = |(ours, modelled): (&SlotSummary, &SlotSummary)| match route {
        Route::Format2 | Route::Cells => ours == modelled,
        Route::OwnPrecision | Route::Format1 => {
            // Each estimate is from at least 5,000 hashes, so a tenth is five standard errors of their difference.
            let (ours_ndv, ndv) = (ours.sketch.ndv(), modelled.sketch.ndv());
            ours.nulls == modelled.nulls
                && ours_ndv.abs_diff(ndv) <= if modelled.sketch.mask() == 0 { 0 } else { ndv / 10 }
        }
    };
    ours.rows == modelled.rows && ours.slots.iter().zip(&modelled.slots).all(is_alike)
}
