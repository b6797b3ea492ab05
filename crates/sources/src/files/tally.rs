//! Counts the rows in which a column had a value that MySQL cannot hold.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

/// A count of rows that stays right when retries or further scans report them again.
#[derive(Debug, Default)]
pub(crate) struct RowTally(Mutex<Counted>);

#[derive(Debug, Default)]
struct Counted {
    rows: u64,
    /// The disjoint ranges of rows that have been counted, as a map from a file and a first row to the last
    /// row.
    stretches: BTreeMap<(usize, i64), i64>,
}

impl RowTally {
    /// Adds the affected rows of one batch of `file`, in ascending order.
    pub(crate) fn add(&self, file: usize, rows: &[i64]) {
        let (Some(&(mut first)), Some(&(mut last))) = (rows.first(), rows.last()) else { return };
        let mut counted = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let earlier = counted.stretches.range((file, i64::MIN)..=(file, last)).rev();
        let overlapping: Vec<(i64, i64)> =
            earlier.map(|(&(_, start), &end)| (start, end)).take_while(|&(_, end)| end >= first).collect();
        let is_new = |row: &&i64| !overlapping.iter().any(|&(start, end)| (start..=end).contains(*row));
        counted.rows += rows.iter().filter(is_new).count() as u64;
        for (start, end) in overlapping {
            counted.stretches.remove(&(file, start));
            (first, last) = (first.min(start), last.max(end));
        }
        counted.stretches.insert((file, first), last);
    }

    /// A warning that `column` has `what`, if any row was counted.
    pub(crate) fn warning(&self, column: &str, what: &str) -> Option<String> {
        let rows = self.0.lock().unwrap_or_else(PoisonError::into_inner).rows;
        let (noun, verb) = if rows == 1 { ("row", "counts") } else { ("rows", "count") };
        (rows > 0).then(|| format!("Column {column:?} has {what} in {rows} {noun}, which {verb} as NULL."))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_count_once_however_scans_are_cut() {
        let rows: Vec<i64> = (0..100).map(|n| n * n).collect();
        let tally = RowTally::default();
        for batch_rows in [7, 1, 30, 100] {
            rows.chunks(batch_rows).rev().step_by(2).for_each(|batch| tally.add(0, batch));
        }
        tally.add(1, &rows[..3]);
        assert_eq!(
            tally.warning("c", "NaN").unwrap(),
            "Column \"c\" has NaN in 103 rows, which count as NULL."
        );
    }
}
