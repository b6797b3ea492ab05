//! Measures the NDV estimators on simulated profiles, and prints a Markdown table.
//!
//! `cargo run --release -p sketches --example ndv_study -- [RUNS [COLUMNS.csv]]`
//!
//! The file's lines are `name,rows of a value,values`. Its columns replace the built-in ones.
//! `benches/golden` holds the output.

#[path = "../src/ndv/simulation.rs"]
mod simulation;

use std::collections::BTreeMap;
use std::error::Error;
use std::time::{Duration, Instant};

use simulation::Population;
use sketches::ndv::{Estimator, FrequencyProfile, NdvEstimate, Schedule, thin_count};

const M: u64 = 1_000_000;

type Columns = Vec<(String, Population)>;

fn built_in() -> Columns {
    let mut columns = Columns::new();
    let mut add = |name: &str, population| columns.push((name.to_owned(), population));
    for (rows, ndv) in [(M, M / 10), (10 * M, M / 2), (100 * M, M), (1000 * M, 10 * M)] {
        add("uniform, even", Population::of([(rows / ndv, ndv)]));
        add("uniform, random", Population::zipf(rows, ndv, 0.0));
    }
    for rows in [10 * M, 100 * M, 1000 * M] {
        add("unique", Population::of([(1, rows)]));
        add("uniform, 5 rows a value", Population::zipf(rows, rows / 5, 0.0));
        for exponent in [0.5, 1.0, 1.2, 1.5] {
            add(&format!("Zipf {exponent:.1} over N/100"), Population::zipf(rows, rows / 100, exponent));
            add(&format!("Zipf {exponent:.1} over N/10"), Population::zipf(rows, rows / 10, exponent));
            add(&format!("Zipf {exponent:.1} over N"), Population::zipf(rows, rows, exponent));
        }
        let shift = (rows / 1000) as f64;
        add("Zipf-Mandelbrot 1.5", Population::drawn(rows, rows, |rank| (rank + shift).powf(-1.5)));
        add("exponential", Population::drawn(rows, rows, |rank| (-rank / shift / 10.0).exp()));
        add("normal", Population::normal(rows, rows / 200));
        add("1 to 7 rows a key", Population::of((1..=7).map(|lines| (lines, rows / 28))));
        let tail = (2..2000).map(|m: u64| (m, rows / 4 / m.pow(3)));
        add("mostly unique, heavy tail", Population::of(tail.chain([(1, rows / 6 * 5)])));
        add("two classes: 1 and 10 rows", Population::of([(1, rows / 11), (10, rows / 11)]));
        add("two classes: 1 and 1,000 rows", Population::of([(1, rows / 10), (1000, rows / 10_000 * 9)]));
        add("two classes: 5 and 50 rows", Population::of([(5, rows / 55), (50, rows / 55)]));
        add("100 rows a value, 10% strays", Population::of([(1, rows / 900), (100, rows / 100)]));
    }
    columns
}

fn read(path: &str) -> Result<Columns, Box<dyn Error>> {
    let mut columns = BTreeMap::<String, Vec<(u64, u64)>>::new();
    let text = std::fs::read_to_string(path).map_err(|error| format!("{path}: {error}"))?;
    for (number, line) in (1..).zip(text.lines()) {
        let parse = || {
            let (name, class) = line.split_once(',')?;
            let (rows, values) = class.split_once(',')?;
            Some((name, (rows.parse().ok()?, values.parse().ok()?)))
        };
        let (name, class) = parse().ok_or_else(|| format!("{path}:{number}: expected name,rows,values"))?;
        columns.entry(name.to_owned()).or_default().push(class);
    }
    Ok(columns.into_iter().map(|(name, classes)| (name, Population::of(classes))).collect())
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn short(count: u64) -> String {
    match count as f64 {
        count if count >= 0.995e9 => format!("{:.0}B", count / 1e9),
        count if count >= 9.95e6 => format!("{:.0}M", count / 1e6),
        count if count >= 0.995e6 => format!("{:.1}M", count / 1e6),
        count if count >= 1e4 => format!("{:.0}K", count / 1e3),
        count => count.to_string(),
    }
}

fn covered(estimates: &[NdvEstimate], truth: u64) -> usize {
    estimates.iter().filter(|estimate| (estimate.low()..=estimate.high()).contains(&truth)).count()
}

/// Median estimate ÷ truth, the worst ratio error, coverage, and the median of high ÷ low.
fn summary(estimates: &[NdvEstimate], truth: u64) -> String {
    let ratios = || estimates.iter().map(|estimate| estimate.value() as f64 / truth as f64);
    format!(
        "{:.2} / {:.3} / {:.0}% / {:.2}",
        median(ratios()),
        ratios().map(|ratio| ratio.max(ratio.recip())).fold(1.0, f64::max),
        100.0 * covered(estimates, truth) as f64 / estimates.len() as f64,
        median(estimates.iter().map(|estimate| estimate.high() as f64 / estimate.low() as f64)),
    )
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let runs: u64 = arguments.next().map_or(Ok(50), |runs| runs.parse())?.max(1);
    let columns = arguments.next().map_or_else(|| Ok(built_in()), |path| read(&path))?;
    let names: Vec<_> = Estimator::ALL.iter().map(Estimator::to_string).collect();
    println!("| Column | Rows | NDV | {} |", names.join(" | "));
    println!("|---|---|---|{}", "---|".repeat(names.len()));
    let (mut hits, mut spent) = (0, Duration::ZERO);
    for (index, (name, column)) in (0..).zip(&columns) {
        let rate = Schedule::default().rate_for(column.rows());
        let profiles: Vec<_> = (0..runs).map(|run| column.sample(rate, index * runs + run)).collect();
        print!("| {name} | {} | {} |", short(column.rows()), short(column.ndv()));
        for &estimator in Estimator::ALL {
            let start = Instant::now();
            let estimates: Vec<_> = profiles.iter().map(|profile| estimator.estimate(profile)).collect();
            if estimator == Estimator::default() {
                spent += start.elapsed();
                hits += covered(&estimates, column.ndv());
            }
            print!(" {} |", summary(&estimates, column.ndv()));
        }
        println!();
    }
    let total = (runs * columns.len() as u64).max(1) as f64;
    println!(
        "\nThe default's interval held the truth in {:.1}% of {total} runs.",
        100.0 * hits as f64 / total
    );
    eprintln!("{:.0} µs an estimate", spent.as_secs_f64() * 1e6 / total);
    Ok(())
}
