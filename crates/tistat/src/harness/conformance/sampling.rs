//! Whether samples have the right size and are uniform. Workers may draw at random, so these
//! compare with what chance allows and not with our reply.

use std::ops::RangeInclusive;

use datum::{SqlType, Value};
use sketches::WEIGHT_LIMIT;
use stats_proto::tipb::{AnalyzeColumnsResp, AnalyzeType, RowSample};

use super::probe::{NUMBERED_ROWS, Probe, Question, sorted};
use super::{Checks, Verdict, rows};

const SAMPLE: i64 = 2000;
const RATE: f64 = SAMPLE as f64 / NUMBERED_ROWS as f64;
const STRATA: i64 = 20;
/// With 19 degrees of freedom, chi-square falls outside this range less than once in 10^9 on either side. The
/// lower bound rejects a sample that is too even to be random.
const CHI_SQUARE: RangeInclusive<f64> = 0.8..=85.0;
/// A normal variable strays this far twice in 10^9.
const DEVIATIONS: f64 = 6.0;

pub(super) const CHECKS: Checks = &[
    ("reservoir size", |probe| {
        let sizes = [(1, 1), (SAMPLE, SAMPLE), (NUMBERED_ROWS + 1, NUMBERED_ROWS)];
        sizes.into_iter().try_for_each(|(asked, expected)| {
            let question = reservoir(probe, asked);
            question.same("the number of sampled rows", sample(probe, &question)?.len() as i64, expected)
        })
    }),
    ("reservoir uniformity", |probe| rows_are_uniform(probe, &reservoir(probe, SAMPLE))),
    ("reservoir weights", weights),
    ("Bernoulli size", |probe| {
        [0.0, RATE, 1.0].into_iter().try_for_each(|rate| {
            let (found, mean) = (sample(probe, &bernoulli(probe, rate))?.len(), rate * NUMBERED_ROWS as f64);
            match (found as f64 - mean).abs() <= DEVIATIONS * (mean * (1.0 - rate)).sqrt() {
                true => Ok(()),
                false => Err(format!("a rate of {rate} samples {found} of {NUMBERED_ROWS} rows")),
            }
        })
    }),
    ("Bernoulli uniformity", |probe| rows_are_uniform(probe, &bernoulli(probe, RATE))),
    ("version-1 reservoirs", |probe| {
        let question = reservoir(probe, SAMPLE).with_type(AnalyzeType::TypeColumn);
        let question = question.with(|request| request.columns_info.truncate(1));
        let values = probe.ask::<AnalyzeColumnsResp>(&question)?.collectors.pop().unwrap_or_default().samples;
        question.same("the number of sampled values", values.len() as i64, SAMPLE)?;
        is_uniform(values.iter().map(|value| &value[..]))
    }),
];

fn reservoir(probe: &Probe<'_>, size: i64) -> Question {
    Question::of(&probe.fixtures.numbered, "in a reservoir")
        .with(|request| (request.sample_size, request.sketch_size) = (Some(size), Some(100)))
}

fn bernoulli(probe: &Probe<'_>, rate: f64) -> Question {
    Question {
        about: "at a sample rate",
        ..reservoir(probe, 0).with(|request| request.sample_rate = Some(rate))
    }
}

fn sample(probe: &Probe<'_>, question: &Question) -> Result<Vec<RowSample>, String> {
    Ok(rows::collector(question, probe.ask(question)?)?.samples)
}

fn rows_are_uniform(probe: &Probe<'_>, question: &Question) -> Verdict {
    is_uniform(
        sample(probe, question)?.iter().map(|sampled| sampled.row.first().map_or(&[][..], |cell| cell)),
    )
}

/// Whether these cells of the numbered table could be a uniform sample without replacement.
fn is_uniform<'a>(cells: impl Iterator<Item = &'a [u8]>) -> Verdict {
    let number = |cell| match SqlType::BIGINT.read_cell(cell) {
        Ok(Value::Int(number)) if (0..NUMBERED_ROWS).contains(&number) => Ok(number),
        _ => Err(format!("the sampled value {cell:02x?} is not in the table")),
    };
    let numbers = sorted(cells.map(number).collect::<Result<Vec<_>, _>>()?);
    if let Some(pair) = numbers.windows(2).find(|pair| pair[0] == pair[1]) {
        return Err(format!("row {} is sampled twice", pair[0]));
    }
    is_even("rows' positions", numbers.iter().map(|number| number * STRATA / NUMBERED_ROWS), 1.0 - RATE)?;
    is_even("rows' last digits", numbers.iter().map(|number| number % STRATA), 1.0 - RATE)
}

/// Pearson's test. `variance` is the share of a multinomial's variance that is to be expected.
fn is_even(what: &str, strata: impl Iterator<Item = i64>, variance: f64) -> Verdict {
    let mut counts = [0.0; STRATA as usize];
    strata.for_each(|stratum| counts[stratum.clamp(0, STRATA - 1) as usize] += 1.0);
    let mean = counts.iter().sum::<f64>() / STRATA as f64;
    let chi_square: f64 = counts.iter().map(|count| (count - mean).powi(2) / (mean * variance)).sum();
    if CHI_SQUARE.contains(&chi_square) {
        return Ok(());
    }
    Err(format!(
        "the sampled {what} are not spread as by chance: chi-square is {chi_square:.1}, not {CHI_SQUARE:?}"
    ))
}

/// The root keeps the heaviest rows of all regions, so weights on another scale bias the merge.
fn weights(probe: &Probe<'_>) -> Verdict {
    let sample = sample(probe, &reservoir(probe, SAMPLE))?;
    let depths = sample.iter().map(|sampled| 1.0 - sampled.weight() as f64 / WEIGHT_LIMIT as f64);
    let deepest = depths.clone().fold(0.0, f64::max);
    if (deepest - RATE).abs() > DEVIATIONS * (RATE * (1.0 - RATE) / NUMBERED_ROWS as f64).sqrt() {
        let (found, expected) = (1.0 - deepest, 1.0 - RATE);
        return Err(format!("the least weight is {found:.3} of 2^63 instead of about {expected}"));
    }
    is_even("weights", depths.map(|depth| (depth / deepest * STRATA as f64) as i64), 1.0)
}
