//! The q-errors of all kinds of histogram at equal bucket counts, as in `benches/golden/histograms.txt`.
//!
//! Usage: `histograms BUCKETS [FILE:COLUMN,COLUMN...]...`. The synthetic columns are always included.

use std::error::Error;
use std::sync::Arc;

use datum::{Column, Expr, SqlType, TableSchema, Value};
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use tistat::estimator::{Estimator, Evaluation, HistogramModel, Method};
use tistat::histogram::{self, HistogramChoice, HistogramKind, HistogramOptions};
use tistat::sources::{ExactCounts, KvTable, Table};
use tistat::{Analysis, Options, Source, Store};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const PREDICATES: usize = 2_000;
const SYNTHETIC_ROWS: u64 = 1_000_000;
const CLASSES: [&str; 3] =
    ["Equality, the value of a random row", "Equality, a random distinct value", "Ranges"];
const KINDS: [HistogramKind; 5] = [
    HistogramKind::Frequency,
    HistogramKind::Singleton,
    HistogramKind::TopFrequency,
    HistogramKind::Hybrid,
    HistogramKind::EquiHeight,
];
const BASELINES: [&str; 2] = ["TopN + equi-depth", "default"];

/// A class, a predicate and its true rows.
type Workload = Vec<(&'static str, Expr, u64)>;

/// A column's name and distinct values, and the outcomes of each kind that it can have and each baseline.
struct Line(String, u64, Vec<Option<Evaluation>>);

fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1);
    let buckets: usize = arguments.next().ok_or("usage: histograms BUCKETS [FILE:COLUMN,...]...")?.parse()?;
    let mut lines = Vec::new();
    for argument in arguments {
        let (file, columns) = argument.rsplit_once(':').ok_or("expected FILE:COLUMN,...")?;
        lines.extend(compare(
            &Source::new([file]).open()?,
            &columns.split(',').collect::<Vec<_>>(),
            buckets,
        )?);
    }
    for (name, counts) in
        [("near_bucket", near_bucket(buckets as u64)), ("gaps", gaps()), ("long_tail", long_tail())]
    {
        lines.extend(compare(&table_of(name, counts)?, &[name], buckets)?);
    }

    let headings: Vec<&str> = KINDS.iter().map(|kind| kind.name()).chain(BASELINES).collect();
    for class in CLASSES {
        println!("{class}:\n\n| Column | Distinct | {} |", headings.join(" | "));
        println!("|---|--:|{}", "--:|".repeat(headings.len()));
        for Line(name, ndv, evaluations) in &lines {
            let cell = |evaluation: &Option<Evaluation>| {
                let summary = evaluation.iter().flat_map(Evaluation::classes).find(|it| it.class == class);
                summary.map_or(String::new(), |it| format!("{} / {}", figure(it.p95), figure(it.max)))
            };
            println!(
                "| `{name}` | {ndv} | {} |",
                evaluations.iter().map(cell).collect::<Vec<_>>().join(" | ")
            );
        }
        println!();
    }
    Ok(())
}

fn figure(q_error: f64) -> String {
    format!("{q_error:.*}", if q_error < 10.0 && q_error > 1.0 { 2 } else { 0 })
}

fn compare(table: &Arc<dyn Table>, columns: &[&str], buckets: usize) -> Result<Vec<Line>> {
    let (store, schema) = (Store::in_memory()?, table.schema());
    let options = Options::default().buckets(buckets).columns(columns.iter().copied());
    Analysis::of(Arc::clone(table)).options(options).run(&store)?;
    let default = tistat::estimator(&store, schema.name())?;
    // Without the counting sketch, which answers most equalities exactly and is far larger than a histogram.
    let mut stats = default.stats().ok_or("the analyze left no statistics")?.clone();
    stats.columns.iter_mut().flatten().for_each(|column| column.counts = None);
    let equi_depth = Estimator::new(schema.clone(), Some(stats));

    let mut lines = Vec::new();
    for &name in columns {
        let offset = schema.column_offset(name).ok_or("no such column")?;
        let sql_type = schema.columns()[offset].sql_type();
        let truth = ExactCounts::of(&**table, offset)?;
        let workload = workload(&truth, offset, sql_type)?;
        let mut evaluations = Vec::new();
        for kind in KINDS {
            if matches!(kind, HistogramKind::Frequency | HistogramKind::Singleton)
                && truth.ndv() > buckets as u64
            {
                evaluations.push(None);
                continue;
            }
            let options = HistogramOptions::default().kind(HistogramChoice::Exactly(kind)).buckets(buckets);
            let built = histogram::update(&store, schema.name(), name, &options.rows(Arc::clone(table)))?;
            let model = Arc::new(HistogramModel::new(built.histogram.contents().clone(), sql_type));
            let estimator = Estimator::new(schema.clone(), None).with_changes(truth.rows(), 0);
            evaluations.push(Some(evaluate(
                &estimator.with_model(offset, model),
                Method::Statistics,
                &workload,
            )?));
        }
        evaluations.push(Some(evaluate(&equi_depth, Method::Statistics, &workload)?));
        evaluations.push(Some(evaluate(&default, Method::Auto, &workload)?));
        lines.push(Line(name.into(), truth.ndv(), evaluations));
    }
    Ok(lines)
}

fn evaluate(estimator: &Estimator, method: Method, workload: &Workload) -> Result<Evaluation> {
    let mut evaluation = Evaluation::default();
    for (class, predicate, actual) in workload {
        evaluation.record(*class, "", estimator.estimate(predicate, method)?.count(), *actual);
    }
    Ok(evaluation)
}

fn workload(truth: &ExactCounts, offset: usize, sql_type: &SqlType) -> Result<Workload> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    let values: Vec<(&[u8], u64)> = truth.iter().collect();
    let literal = |at: usize| sql_type.read_key(values[at].0).map(Expr::literal);
    let mut workload = Workload::new();
    for _ in 0..PREDICATES {
        let row = rng.next_u64() % (truth.rows() - truth.nulls());
        let of_row = values.partition_point(|(key, _)| truth.rows_below(key) <= row) - 1;
        let any = rng.next_u64() as usize % values.len();
        for (class, at) in [(CLASSES[0], of_row), (CLASSES[1], any)] {
            workload.push((class, Expr::column(offset).eq(literal(at)?), values[at].1));
        }
        // From 2 values to all of them, each order of magnitude as likely as any other.
        let steps = (values.len() as f64).powf(rng.next_u64() as f64 / u64::MAX as f64) as usize;
        let steps = steps.min(values.len() - 1);
        let low = rng.next_u64() as usize % (values.len() - steps);
        let (high, (last, last_rows)) = (low + steps, values[low + steps]);
        let rows = truth.rows_below(last) + last_rows - truth.rows_below(values[low].0);
        workload.push((CLASSES[2], Expr::column(offset).between(literal(low)?, literal(high)?), rows));
    }
    Ok(workload)
}

fn table_of(name: &str, counts: Vec<(u64, u64)>) -> Result<Arc<dyn Table>> {
    let mut table = KvTable::new(TableSchema::new("synthetic", vec![Column::new(name, SqlType::BIGINT)])?);
    for (value, rows) in counts {
        (0..rows).try_for_each(|_| table.insert(None, &[Value::Int(value as i64)]))?;
    }
    Ok(Arc::new(table))
}

/// Among values of 10 rows, one with a row more than a bucket holds and one with a row fewer, by turns,
/// until those make up a quarter of the table.
fn near_bucket(buckets: u64) -> Vec<(u64, u64)> {
    let (bucket_rows, heavy) = (SYNTHETIC_ROWS / buckets, (buckets / 8).max(1) * 2);
    let values = heavy + SYNTHETIC_ROWS.saturating_sub(heavy * bucket_rows) / 10;
    let mut counts: Vec<(u64, u64)> = (0..values).map(|value| (value, 10)).collect();
    for turn in 0..heavy {
        counts[((2 * turn + 1) * values / (2 * heavy)) as usize].1 = bucket_rows - 1 + turn % 2 * 2;
    }
    counts
}

/// 20 runs of 1,000 values with 50 rows each, a million apart.
fn gaps() -> Vec<(u64, u64)> {
    (0..20_000).map(|rank| (rank / 1_000 * 1_000_000 + rank % 1_000, SYNTHETIC_ROWS / 20_000)).collect()
}

/// 100 values that hold 99.8% of the rows, among 2,000 that occur once.
fn long_tail() -> Vec<(u64, u64)> {
    (0..2_100)
        .map(|value| (value, if value % 21 == 10 { (SYNTHETIC_ROWS - 2_000) / 100 } else { 1 }))
        .collect()
}
