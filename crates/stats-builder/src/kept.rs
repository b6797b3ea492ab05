//! The sample that stays with a table's statistics.

use sketches::RowSample;

/// A table's sampled rows, from all its partitions.
///
/// Each partition has kept every row from its own cut-off up, so the rows are a uniform sample of
/// the table only above the highest of those cut-offs: see [`uniform`](Self::uniform).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeptSample {
    /// The schema offsets of the columns of `rows`, which may have `_tidb_rowid` after them.
    pub columns: Vec<usize>,
    /// The rows, as flagged datums. A row's origin is the position of its partition in `cutoffs`.
    pub rows: RowSample,
    /// The name and cut-off of each partition. An unpartitioned table has one, with an empty name.
    pub cutoffs: Vec<(String, u64)>,
}

impl KeptSample {
    /// Puts a kept sample together.
    pub fn new(columns: Vec<usize>, rows: RowSample, cutoffs: Vec<(String, u64)>) -> Self {
        Self { columns, rows, cutoffs }
    }

    /// The highest cut-off of any partition. The sample holds every row of the table with at least this
    /// weight.
    pub fn common_cutoff(&self) -> u64 {
        self.cutoffs.iter().map(|(_, cutoff)| *cutoff).max().unwrap_or(0)
    }

    /// The rows that are a uniform sample of the table.
    pub fn uniform(&self) -> RowSample {
        let mut rows = self.rows.clone();
        rows.raise_cutoff(self.common_cutoff());
        rows
    }
}
