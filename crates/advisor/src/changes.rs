//! What writes do to the row count and the modify count.

/// The rows that were written to a table or partition.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Changes {
    inserted: u64,
    deleted: u64,
    updated: u64,
}

impl Changes {
    /// Sets the rows inserted.
    #[must_use]
    pub fn inserted(self, inserted: u64) -> Self {
        Self { inserted, ..self }
    }

    /// Sets the rows deleted.
    #[must_use]
    pub fn deleted(self, deleted: u64) -> Self {
        Self { deleted, ..self }
    }

    /// Sets the rows updated. A row counts each time that it is.
    #[must_use]
    pub fn updated(self, updated: u64) -> Self {
        Self { updated, ..self }
    }

    /// The row count after these changes to a table of `rows`. `None` if more are deleted than there are.
    pub fn rows_after(self, rows: u64) -> Option<u64> {
        rows.saturating_add(self.inserted).checked_sub(self.deleted)
    }

    /// What they add to the modify count.
    pub fn modified_rows(self) -> u64 {
        self.inserted.saturating_add(self.deleted).saturating_add(self.updated)
    }

    /// These changes, shared out by size among partitions with these row counts.
    pub fn spread(self, rows: &[u64]) -> Vec<Self> {
        let inserted = shares(self.inserted, rows);
        let grown: Vec<u64> =
            rows.iter().zip(&inserted).map(|(rows, more)| rows.saturating_add(*more)).collect();
        let (deleted, updated) = (shares(self.deleted, &grown), shares(self.updated, &grown));
        (0..rows.len())
            .map(|at| Self { inserted: inserted[at], deleted: deleted[at], updated: updated[at] })
            .collect()
    }
}

/// Whole numbers that add up to `total`, in proportion to `weights`, or even if those are all 0.
fn shares(total: u64, weights: &[u64]) -> Vec<u64> {
    let is_even = weights.iter().all(|&weight| weight == 0);
    let weights = weights.iter().map(|&weight| u128::from(weight.max(is_even.into())));
    let (mut left, mut weight_left) = (u128::from(total), weights.clone().sum::<u128>());
    let take = |weight: u128| {
        let share = (left * weight).checked_div(weight_left).unwrap_or(0);
        (left, weight_left) = (left - share, weight_left - weight);
        share as u64
    };
    weights.map(take).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spread_changes_add_up_and_delete_only_what_is_there() {
        for rows in [[7, 0, 93], [0, 0, 0], [1, 1, 1]] {
            let all: u64 = rows.iter().sum();
            let changes = Changes::default().inserted(10).deleted(all + 9).updated(5);
            let parts = changes.spread(&rows);
            let left: Option<u64> = parts.iter().zip(rows).map(|(part, rows)| part.rows_after(rows)).sum();
            assert_eq!(left, Some(1));
            assert_eq!(parts.iter().map(|part| part.modified_rows()).sum::<u64>(), changes.modified_rows());
        }
    }
}
