//! A histogram from what an analyze has left in the store, for tables whose rows cannot be read again.

use datum::TableSchema;
use sketches::ByteList;

use super::values::{Totals, Values};
use super::{ColumnHistogram, HistogramChoice, refusal, sampled_runs};
use crate::build::Runs;
use crate::{BuildError, Item, KeptSample, TableStats};

/// A value that is expected this often in the sample is in it 19 times in 20. Such values are listed with
/// their exact counts. Rarer ones stay in the sample, where they stand for the values that it missed.
const LISTED_HITS: f64 = 3.0;
/// From this sample count on, the scaled count has a relative standard error of under a third.
const TRUSTED_HITS: u32 = 10;

impl ColumnHistogram {
    /// Builds the histogram of the column at offset `column` from its statistics and the kept sample.
    ///
    /// `counted` has the keys whose exact counts are known, ascending. Without a sample, those or the
    /// TopN list must account for all rows.
    pub fn from_stats(
        schema: &TableSchema,
        column: usize,
        stats: &TableStats,
        sample: Option<&KeptSample>,
        counted: &[(&[u8], u64)],
        choice: HistogramChoice,
        buckets: usize,
    ) -> Result<Self, BuildError> {
        let definition = schema.columns().get(column).ok_or(BuildError::Shape)?;
        Self::check(definition, buckets)?;
        let item = stats.get(Item::Column(column)).ok_or_else(|| refusal(definition, "was not analyzed"))?;
        let rows = if item.rows() > item.nulls { item.rows() } else { stats.rows.max(item.nulls) };
        let totals = Totals {
            rows,
            nulls: item.nulls,
            ndv: item.ndv.value,
            total_size: item.total_size,
            extremes: &item.extremes,
        };
        let kept_cells = sample.and_then(|kept| {
            kept.rows.columns().get(kept.columns.iter().position(|&offset| offset == column)?)
        });
        let build = |frequent: &[(&[u8], u64)], runs: &Runs, rate: f64| {
            let cut =
                Self::cut(definition, &totals, &Values::new(&totals, frequent, runs), rate, choice, buckets)?;
            Ok(kept_cells
                .into_iter()
                .fold(cut, |cut, cells| cut.with_spellings(definition.sql_type(), cells)))
        };
        let is_all = |values: &[(&[u8], u64)]| {
            values.iter().map(|(_, count)| count).sum::<u64>() == rows - item.nulls
                && values.len() as u64 >= item.ndv.value
        };
        let no_runs = Runs::of(&ByteList::new());
        if is_all(counted) {
            return build(counted, &no_runs, 1.0);
        }

        let sample = sample.and_then(|kept| {
            Some((kept.columns.iter().position(|&offset| offset == column)?, kept.uniform()))
        });
        let Some((position, sample)) = sample.filter(|(_, sample)| !sample.is_empty()) else {
            let listed: Vec<_> = item.top_n.iter().collect();
            if !is_all(&listed) {
                return Err(refusal(
                    definition,
                    "has no kept sample, and its statistics list only some values",
                ));
            }
            return build(&listed, &no_runs, (stats.sampled_rows as f64 / rows as f64).min(1.0));
        };
        let runs = sampled_runs(definition, sample.columns().get(position).ok_or(BuildError::Shape)?)?;
        let rate = (sample.len() as f64 / rows as f64).min(1.0);
        if rate == 1.0 {
            return build(&[], &runs, rate);
        }
        build(&frequent(counted, &runs, rows - item.nulls, rate), &runs, rate)
    }
}

/// The values that get counts of their own, in ascending order. A count is exact if it is in `counted`,
/// and is otherwise scaled up from the sample to the `present` rows.
fn frequent<'a>(
    counted: &[(&'a [u8], u64)],
    runs: &'a Runs,
    present: u64,
    rate: f64,
) -> Vec<(&'a [u8], u64)> {
    let mut listed: Vec<_> =
        counted.iter().copied().filter(|&(_, count)| count as f64 * rate >= LISTED_HITS).collect();
    let is_unlisted = |(key, _): &(&[u8], u32)| listed.binary_search_by_key(key, |&(key, _)| key).is_err();
    let others: Vec<_> = runs.keys.iter().zip(runs.counts.iter().copied()).filter(is_unlisted).collect();
    let all_hits: u64 = others.iter().map(|&(_, hits)| u64::from(hits)).sum();
    // Each sampled row and each of the two extremes is a known row. Only the other rows are shared out.
    let spare = present.saturating_sub(listed.iter().map(|(_, count)| count).sum::<u64>() + all_hits + 2);
    let scaled =
        |hits: u32| u64::from(hits) + (u128::from(spare) * u128::from(hits) / u128::from(all_hits)) as u64;
    listed.extend(
        others.iter().filter(|(_, hits)| *hits >= TRUSTED_HITS).map(|&(key, hits)| (key, scaled(hits))),
    );
    listed.sort_unstable();
    listed
}
