//! The number of distinct values of a key among some rows of one table.

use std::collections::BTreeSet;

use datum::Expr;
use sketches::ndv::{self, FrequencyProfile};
use stats_builder::Item;

use crate::error::Result;
use crate::key_hashes::{self, HashMap, Hashing};
use crate::pseudo;
use crate::ranges::Ranges;
use crate::sample::{Cells, Sample};
use crate::table::Table;

/// With fewer sampled rows than this, the profile of their frequencies says nothing.
const LEAST_HITS: usize = 10;

/// The rows that are grouped.
#[derive(Clone, Copy)]
pub(crate) struct Grouped<'a> {
    /// How many of today's rows they are.
    pub rows: f64,
    /// Those of them that are in the sample, if that is known.
    pub sampled: Option<&'a [u32]>,
}

/// The groups of `key` among `grouped`. NULL makes a group like any other value.
pub(crate) fn distinct(
    table: &Table,
    sample: Option<&Sample>,
    key: &[Expr],
    grouped: Grouped<'_>,
) -> Result<f64> {
    if is_declared_unique(table, key) {
        return Ok(grouped.rows);
    }
    let (all_rows, counted) = (table.rows.max(1) as f64, counted(table, key));
    let each: Vec<f64> = key
        .iter()
        .map(|part| part.columns().into_iter().map(|column| of_column(table, column)).product())
        .collect();
    let product: f64 = each.iter().product();
    let kept = (grouped.rows / all_rows).min(1.0);
    let Some(sample) = key_hashes::covering(sample, key) else {
        let columns: BTreeSet<usize> = key.iter().flat_map(Expr::columns).collect();
        let each = columns.into_iter().map(|column| told_apart(table, key, column));
        let each = each.collect::<Result<Vec<f64>>>()?;
        let overall = counted.unwrap_or_else(|| occupied(&each, all_rows));
        return Ok(surviving(overall, all_rows, kept));
    };
    if let Some(counted) = counted.filter(|_| kept == 1.0) {
        return Ok(counted);
    }
    let hashes = row_hashes(table, sample, key)?;
    let is_known = key.iter().flat_map(Expr::columns).all(|column| table.ndv(column).is_some());
    let most = if is_known { product } else { f64::INFINITY };
    let columns = key.iter().zip(&each).filter(|(part, _)| is_known && matches!(part, Expr::Column(_)));
    let least = columns.map(|(_, &values)| values).fold(0.0, f64::max);
    let fitted = fit(hashes.iter().copied(), all_rows);
    let overall = counted.unwrap_or(fitted.min(most).max(least));
    Ok(match grouped.sampled.filter(|rows| rows.len() >= LEAST_HITS || sample.rate >= 1.0) {
        _ if kept == 1.0 => overall,
        // As far as these rows are the whole table, the fit errs as it does for the whole table.
        Some(rows) => (fit(rows.iter().map(|&row| hashes[row as usize]), grouped.rows)
            * (overall / fitted).powf(kept))
        .min(overall),
        None => surviving(overall, all_rows, kept),
    }
    .min(grouped.rows))
}

/// How many values of `column` the parts of `key` tell apart, judged by the values that the statistics name.
fn told_apart(table: &Table, key: &[Expr], column: usize) -> Result<f64> {
    let values = of_column(table, column);
    let parts: Vec<&Expr> = key.iter().filter(|part| part.columns().contains(&column)).collect();
    let are_functions =
        parts.iter().all(|part| part.columns() == [column] && !matches!(part, Expr::Column(_)));
    let Some((_, distribution)) = table.described(column)?.filter(|_| are_functions) else {
        return Ok(values);
    };
    let sql_type = table.schema.columns()[column].sql_type();
    let parts = parts.iter().map(|part| part.bind(&table.schema)).collect::<datum::Result<Vec<_>>>()?;
    let mut hashes = Vec::new();
    for (name, ..) in distribution.knots() {
        let value = sql_type.read_key(name)?;
        let results = parts
            .iter()
            .map(|part| part.evaluate(&Cells(&[(column, &value)])).map(|result| format!("{result:?}")).ok());
        hashes.push(sketches::hash64(format!("{:?}", results.collect::<Vec<_>>()).as_bytes()));
    }
    // The named values are a sample of the column's values.
    let (named, has_nulls) = (hashes.len() as f64, table.null_fraction(column) > 0.0);
    Ok((fit(hashes.into_iter(), values.max(named)) + f64::from(has_nulls)).min(values))
}

/// The values of `column` in `ranges`, which hold `rows` rows: those that the statistics name, and
/// of the others as large a part as of their rows.
pub(crate) fn in_ranges(table: &Table, column: usize, ranges: &Ranges, rows: f64) -> Result<Option<f64>> {
    let Some((subject, distribution)) = table.described(column)? else { return Ok(None) };
    let (mut other_values, mut other_rows) = (subject.stats.ndv.value as f64, distribution.rows());
    let (mut named, mut named_rows) = (0.0, 0.0);
    for (key, own, _) in distribution.knots() {
        (other_values, other_rows) = (other_values - 1.0, other_rows - own);
        if ranges.contains(key) {
            (named, named_rows) = (named + 1.0, named_rows + own);
        }
    }
    Ok(Some(named + other_values.max(0.0) * ((rows - named_rows) / other_rows.max(1.0)).clamp(0.0, 1.0)))
}

/// The distinct combinations among `rows` rows of independent keys with `each` values.
pub(crate) fn occupied(each: &[f64], rows: f64) -> f64 {
    let (cells, largest) =
        (each.iter().product::<f64>().min(f64::MAX), each.iter().copied().fold(0.0, f64::max));
    if cells <= 0.0 { 0.0 } else { (-cells * (-rows / cells).exp_m1()).max(largest).min(rows) }
}

/// Whether an index allows no two rows with the same `key`, NULLs included.
pub(crate) fn is_declared_unique(table: &Table, key: &[Expr]) -> bool {
    let has = |column: usize| key.contains(&Expr::Column(column)) && table.null_fraction(column) == 0.0;
    let mut indexes = table.schema.indexes().iter().filter(|index| index.is_unique());
    key.iter().any(
        |part| matches!(*part, Expr::Column(column) if table.schema.is_unique_column(column) && has(column)),
    ) || indexes.any(|index| index.parts().iter().all(|part| has(part.column())))
}

/// The groups in the whole table, if a sketch has counted them: that of the column, or of an index on the columns.
fn counted(table: &Table, key: &[Expr]) -> Option<f64> {
    if let [Expr::Column(column)] = *key {
        return table.subject(Item::Column(column)).map(|_| of_column(table, column));
    }
    let offset = table.schema.indexes().iter().position(|index| {
        let is_member =
            |part: &datum::IndexPart| part.prefix().is_none() && key.contains(&Expr::Column(part.column()));
        index.parts().len() == key.len() && index.parts().iter().all(is_member)
    })?;
    Some(today(table, table.subject(Item::Index(offset))?.stats.ndv.value as f64))
        .filter(|&values| values > 0.0)
}

fn of_column(table: &Table, column: usize) -> f64 {
    // A table that was analyzed while it was empty says nothing of the rows that it has now.
    match table
        .subject(Item::Column(column))
        .filter(|subject| subject.stats.rows() > 0 || subject.stats.ndv.value > 0)
    {
        Some(subject) => today(table, subject.stats.ndv.value as f64) + f64::from(subject.stats.nulls > 0),
        None => table.ndv(column).unwrap_or(pseudo::POINT.recip()),
    }
}

/// A key gains values with the table's rows as far as each row has its own.
fn today(table: &Table, analyzed_values: f64) -> f64 {
    let (then, now) = (table.population().max(1) as f64, table.rows as f64);
    (analyzed_values * (now / then).powf((analyzed_values / then).min(1.0))).min(now)
}

/// How many of `values` equally frequent ones keep a row when the fraction `kept` of `rows` remains.
fn surviving(values: f64, rows: f64, kept: f64) -> f64 {
    let values = values.min(rows);
    if values <= 0.0 { 0.0 } else { values * (1.0 - (1.0 - kept).powf(rows / values)) }
}

/// The sampled-NDV estimate for `rows` rows, of which these are a uniform sample.
pub(crate) fn fit(hashes: impl Iterator<Item = u64>, rows: f64) -> f64 {
    let mut counts = HashMap::<u64, u64>::default();
    hashes.for_each(|hash| *counts.entry(hash).or_default() += 1);
    let sampled: u64 = counts.values().sum();
    let profile = FrequencyProfile::new(counts.into_values())
        .with_row_rate(sampled as f64 / rows)
        .with_rows(sampled, rows.round() as u64);
    ndv::Estimator::MixtureFit.point(&profile) as f64
}

fn row_hashes(table: &Table, sample: &Sample, key: &[Expr]) -> Result<Vec<u64>> {
    let mut hashes = vec![0; sample.len()];
    for part in key {
        let hashing = Hashing::common(
            &[part.bind(&table.schema)?.sql_type().clone()],
            matches!(part, Expr::Column(_)),
            true,
        );
        let own = key_hashes::of_part(table, sample, part, hashing)?;
        hashes.iter_mut().zip(own).for_each(|(hash, own)| *hash = key_hashes::combined(*hash, own));
    }
    Ok(hashes)
}
