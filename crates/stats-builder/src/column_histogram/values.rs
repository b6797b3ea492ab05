//! All that is known of a column's values: exact counts of the frequent ones, and a sample of the rest.

use sketches::Extremes;

use crate::build::Runs;

/// A column's basic statistics.
pub(super) struct Totals<'a> {
    pub(super) rows: u64,
    pub(super) nulls: u64,
    pub(super) ndv: u64,
    pub(super) total_size: u64,
    pub(super) extremes: &'a Extremes,
}

/// A value that was counted or sampled. A sampled one also stands for its unseen neighbours.
#[derive(Clone, Copy, Debug)]
pub(super) struct Value<'a> {
    pub(super) key: &'a [u8],
    /// The rows that it stands for.
    pub(super) rows: u64,
    /// The distinct values that it stands for.
    pub(super) distinct: f64,
    /// Whether `rows` is its own true count.
    pub(super) is_exact: bool,
}

#[derive(Debug)]
pub(super) struct Values<'a> {
    /// Ascending.
    pub(super) list: Vec<Value<'a>>,
    /// The rows that are not NULL.
    pub(super) rows: u64,
    pub(super) ndv: u64,
    /// Whether `list` has every value, each with its true count.
    pub(super) is_complete: bool,
}

impl<'a> Values<'a> {
    pub(super) fn new(totals: &Totals<'a>, frequent: &[(&'a [u8], u64)], sample: &'a Runs) -> Self {
        let is_other = |key: &[u8]| frequent.binary_search_by_key(&key, |&(key, _)| key).is_err();
        let sampled = sample.keys.iter().zip(sample.counts.iter().map(|&hits| u64::from(hits)));
        let mut others: Vec<(&[u8], u64)> = sampled.filter(|(key, _)| is_other(key)).collect();
        for key in totals.extremes.bounds().into_iter().flat_map(<[_; 2]>::from) {
            let is_missing = sample.keys.binary_search(key).is_err() && others.last() != Some(&(key, 0));
            if is_missing && is_other(key) && key.len() <= datum::MAX_SAMPLED_LEN {
                others.push((key, 0));
            }
        }

        let counted: u64 = frequent.iter().map(|(_, count)| count).sum();
        let all_hits: u64 = others.iter().map(|(_, hits)| hits).sum();
        let known = counted + others.iter().map(|&(_, hits)| hits.max(1)).sum::<u64>();
        let rows = totals.rows.saturating_sub(totals.nulls).max(known);
        let seen = (frequent.len() + others.len()) as u64;
        let unseen_rows = rows - known;
        let is_complete = unseen_rows == 0;
        let ndv = totals.ndv.min(seen + unseen_rows).max(seen);

        // Unsampled rows are assumed to lie where the sampled rows do, and unseen values where the
        // values that were sampled once do (Good, 1953).
        let singles = others.iter().filter(|(_, hits)| *hits == 1).count();
        let unseen_values = |hits: u64| match singles {
            0 => (ndv - seen) as f64 * hits as f64 / all_hits.max(1) as f64,
            _ if hits == 1 => (ndv - seen) as f64 / singles as f64,
            _ => 0.0,
        };
        let share =
            |hits: u64| (u128::from(unseen_rows) * u128::from(hits) / u128::from(all_hits.max(1))) as u64;
        let mut list: Vec<Value<'a>> =
            frequent.iter().map(|&(key, rows)| Value { key, rows, distinct: 1.0, is_exact: true }).collect();
        let mut before = 0;
        for (key, hits) in others {
            let rows = hits.max(1) + share(before + hits) - share(before);
            list.push(Value { key, rows, distinct: 1.0 + unseen_values(hits), is_exact: is_complete });
            before += hits;
        }
        list.sort_by_key(|value| value.key);
        Self { list, rows, ndv, is_complete }
    }
}

/// The mean rows per distinct value, over those of `values` that have no exact count and the unseen
/// values that they stand for.
///
/// A value with more than about three rows in a default sample is among the frequent ones. So the
/// sample count of any other value is mostly chance, and the mean is the better estimate.
pub(super) fn mean_inexact_rows(values: &[Value<'_>]) -> u64 {
    let inexact = values.iter().filter(|value| !value.is_exact);
    let (rows, distinct) =
        inexact.fold((0, 0.0), |(rows, distinct), it| (rows + it.rows, distinct + it.distinct));
    ((rows as f64 / f64::max(distinct, 1.0)).round() as u64).max(1)
}
