//! A mergeable uniform sample of rows, held by column.
//!
//! Each row has a random weight. Invariant: the sample holds every offered row whose weight is at least
//! its cut-off. A Bernoulli sample has a fixed cut-off; a reservoir raises it to the weight of its
//! `limit`-th heaviest row. Rows that tie with that one all stay, so the result never depends on the
//! order of arrival. The heaviest rows are kept and not the lightest, because TiKV does so and sends
//! the weights in its replies.
//!
//! Efraimidis and Spirakis, "Weighted random sampling with a reservoir", IPL 97(5), 2006.

use crate::{ByteList, SketchError, WEIGHT_LIMIT};

/// Sampled rows, each with a weight, an origin and one byte string per column.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RowSample {
    limit: usize,
    cutoff: u64,
    /// The length at which to trim next. Trimming in steps keeps its cost per row constant.
    trim_at: usize,
    weights: Vec<u64>,
    origins: Vec<u32>,
    columns: Vec<ByteList>,
}

impl RowSample {
    /// An empty sample of `columns` columns, without a limit or a cut-off.
    pub fn new(columns: usize) -> Self {
        let columns = vec![ByteList::new(); columns];
        Self { limit: usize::MAX, cutoff: 0, trim_at: usize::MAX, weights: vec![], origins: vec![], columns }
    }

    /// Rebuilds a sample, without a limit or a cut-off. Empty `origins` stand for all 0.
    pub fn from_parts(
        weights: Vec<u64>,
        mut origins: Vec<u32>,
        columns: Vec<ByteList>,
    ) -> Result<Self, SketchError> {
        if origins.is_empty() {
            origins.resize(weights.len(), 0);
        }
        SketchError::check("origins of sampled rows", weights.len(), origins.len())?;
        for column in &columns {
            SketchError::check("sampled values in a column", weights.len(), column.len())?;
        }
        if weights.iter().any(|&weight| weight >= WEIGHT_LIMIT) {
            return Err(SketchError::Malformed("a sampled row has a weight out of range"));
        }
        Ok(Self { weights, origins, columns, ..Self::new(0) })
    }

    /// Makes this a reservoir of the `limit` heaviest rows.
    #[must_use]
    pub fn with_limit(mut self, limit: usize) -> Self {
        self.limit = limit;
        self.trim();
        self
    }

    /// The number of rows. Until [`trim`](Self::trim) is called it may be up to 1.5 times the limit.
    pub fn len(&self) -> usize {
        self.weights.len()
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> bool {
        self.weights.is_empty()
    }

    /// The least weight that a row needs.
    pub fn cutoff(&self) -> u64 {
        self.cutoff
    }

    /// The weight of each row.
    pub fn weights(&self) -> &[u64] {
        &self.weights
    }

    /// The origin of each row: in a table's sample, the position of its partition.
    pub fn origins(&self) -> &[u32] {
        &self.origins
    }

    /// The values of each column.
    pub fn columns(&self) -> &[ByteList] {
        &self.columns
    }

    /// The weights and the columns, without a copy.
    pub fn into_parts(self) -> (Vec<u64>, Vec<ByteList>) {
        (self.weights, self.columns)
    }

    /// Offers rows by weight. `write` is called once per column, only if any row is admitted, and
    /// must append the values of the rows whose positions it is given.
    ///
    /// After an error the sample is of no further use.
    pub fn offer<E>(
        &mut self,
        weights: &[u64],
        origin: u32,
        mut write: impl FnMut(usize, &[u32], &mut ByteList) -> Result<(), E>,
    ) -> Result<(), E> {
        let admitted = positions(weights, |weight| weight >= self.cutoff);
        if admitted.is_empty() {
            return Ok(());
        }
        self.weights.extend(admitted.iter().map(|&row| weights[row as usize]));
        self.origins.resize(self.weights.len(), origin);
        for (index, column) in self.columns.iter_mut().enumerate() {
            write(index, &admitted, column)?;
        }
        if self.len() >= self.trim_at {
            self.trim();
        }
        Ok(())
    }

    /// Offers all rows of `other`, which come from `origin`. Its cut-off is not adopted.
    pub fn merge(&mut self, other: &Self, origin: u32) -> Result<(), SketchError> {
        SketchError::check("sampled columns", self.columns.len(), other.columns.len())?;
        self.offer(&other.weights, origin, |index, rows, column| {
            column.extend_from(&other.columns[index], rows);
            Ok(())
        })
    }

    /// Drops the rows beyond the limit.
    pub fn trim(&mut self) {
        if self.len() >= self.limit {
            let cutoff = match self.limit.checked_sub(1) {
                Some(last) => *self.weights.clone().select_nth_unstable_by(last, |a, b| b.cmp(a)).1,
                None => WEIGHT_LIMIT,
            };
            self.raise_cutoff(cutoff);
        }
        let floor = self.limit.max(self.len());
        self.trim_at = floor.saturating_add(floor / 2 + 1);
    }

    /// Drops the rows lighter than `cutoff`, and admits none from now on.
    pub fn raise_cutoff(&mut self, cutoff: u64) {
        if cutoff > self.cutoff {
            self.cutoff = cutoff;
            self.select(&positions(&self.weights, |weight| weight >= cutoff));
        }
    }

    /// Keeps the rows at these distinct positions, in this order.
    ///
    /// # Panics
    /// If a position is out of range.
    pub fn select(&mut self, rows: &[u32]) {
        self.select_with(rows, |columns, select| columns.iter_mut().for_each(select));
    }

    /// Like [`select`](Self::select), but the caller chooses the threads: `each` must call the function
    /// that it is given once for every column.
    #[doc(hidden)]
    pub fn select_with(
        &mut self,
        rows: &[u32],
        each: impl FnOnce(&mut [ByteList], &(dyn Fn(&mut ByteList) + Sync)),
    ) {
        let is_ascending = rows.is_sorted_by(|a, b| a < b);
        if rows.len() == self.len() && is_ascending {
            return;
        }
        self.weights = rows.iter().map(|&row| self.weights[row as usize]).collect();
        self.origins = rows.iter().map(|&row| self.origins[row as usize]).collect();
        each(&mut self.columns, &|column| {
            // Removing a few rows in place needs no fresh memory, and leaves little unused.
            if is_ascending && rows.len() > column.len() / 16 * 15 {
                return column.retain(rows);
            }
            let all = std::mem::take(column);
            column.extend_from(&all, rows);
        });
    }

    /// Moves the rows that reach `cutoff` into a sample of their own, without a limit. Until they
    /// [rejoin](Self::rejoin) it, this one lacks them. Only one column is held twice at a time.
    #[doc(hidden)]
    pub fn split_off(&mut self, cutoff: u64) -> Self {
        let heavy = positions(&self.weights, |weight| weight >= cutoff);
        let light = positions(&self.weights, |weight| weight < cutoff);
        let (weights, origins) = (self.weights.clone(), self.origins.clone());
        let mut split = Self { cutoff: cutoff.max(self.cutoff), weights, origins, ..Self::new(0) };
        split.select(&heavy);
        let mut columns = std::mem::take(&mut self.columns);
        self.select(&light);
        for column in &mut columns {
            let (mut all, mut kept) = (std::mem::take(column), ByteList::new());
            if !light.is_empty() {
                column.extend_from(&all, &light);
                kept.extend_from(&all, &heavy);
                all = kept;
            }
            split.columns.push(all);
        }
        self.columns = columns;
        split
    }

    /// Takes back the rows that were [split off](Self::split_off), in any order, ahead of its own.
    #[doc(hidden)]
    pub fn rejoin(&mut self, heavy: Self) {
        self.weights.splice(..0, heavy.weights);
        self.origins.splice(..0, heavy.origins);
        for (column, heavy) in self.columns.iter_mut().zip(heavy.columns) {
            let light = std::mem::replace(column, heavy);
            column.extend_range(&light, 0..light.len());
        }
    }

    /// Maps the origin of each row through `renumber`, and drops the rows for which that gives `None`.
    /// The cut-off is reset to 0, so the caller must remember the cut-off of each origin.
    pub fn reopen(&mut self, renumber: impl Fn(u32) -> Option<u32>) {
        self.select(&positions(&self.origins, |origin| renumber(origin).is_some()));
        self.origins.iter_mut().for_each(|origin| *origin = renumber(*origin).unwrap_or(*origin));
        self.cutoff = 0;
    }

    /// The heap memory held, in bytes.
    pub fn memory(&self) -> usize {
        self.weights.capacity() * size_of::<u64>()
            + self.origins.capacity() * size_of::<u32>()
            + self.columns.iter().map(ByteList::memory).sum::<usize>()
    }
}

/// The positions of the items that pass, found without branching on the test.
fn positions<T: Copy>(items: &[T], passes: impl Fn(T) -> bool) -> Vec<u32> {
    let mut positions = vec![0; items.len()];
    let mut len = 0;
    for (position, &item) in (0..).zip(items) {
        positions[len] = position;
        len += usize::from(passes(item));
    }
    positions.truncate(len);
    positions
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Weigher;

    /// Each row's only value is its weight as text.
    fn sample_of(limit: usize, weights: &[u64]) -> RowSample {
        let mut sample = RowSample::new(1).with_limit(limit);
        for batch in weights.chunks(37) {
            let write = |_, rows: &[u32], column: &mut ByteList| {
                rows.iter().for_each(|&row| column.push(batch[row as usize].to_string().as_bytes()));
                Ok::<(), ()>(())
            };
            sample.offer(batch, 0, write).unwrap();
        }
        sample.trim();
        sample
    }

    #[test]
    fn merged_reservoirs_equal_sort_and_truncate() {
        for seed in 0..50 {
            let weigher = Weigher::new(seed, 1);
            let mut weights: Vec<u64> = (0..1000).map(|handle| weigher.weight(handle)).collect();
            let limit = seed as usize * 25;
            let mut merged = RowSample::new(1).with_limit(limit);
            for region in weights.chunks(1 + seed as usize * 7).rev() {
                merged.merge(&sample_of(limit, region), 0).unwrap();
            }
            merged.trim();

            weights.sort_unstable_by(|a, b| b.cmp(a));
            weights.truncate(limit);
            let mut found = merged.weights().to_vec();
            assert_eq!(merged.columns()[0], found.iter().map(u64::to_string).collect());
            found.sort_unstable_by(|a, b| b.cmp(a));
            assert_eq!(found, weights);
        }
    }

    #[test]
    fn rows_that_tie_at_the_cutoff_all_stay() {
        assert_eq!(sample_of(2, &[5, 9, 5, 1, 5]).weights(), [5, 9, 5, 5]);
    }

    #[test]
    fn heavy_rows_leave_and_come_back() {
        for (cutoff, rejoined) in [(0, [5, 90, 1, 70]), (70, [90, 70, 5, 1]), (99, [5, 90, 1, 70])] {
            let mut sample = sample_of(9, &[5, 90, 1, 70]);
            let heavy = sample.split_off(cutoff);
            assert!(heavy.weights().iter().all(|&weight| weight >= cutoff) && heavy.cutoff() == cutoff);
            assert!(sample.weights().iter().all(|&weight| weight < cutoff));
            sample.rejoin(heavy);
            assert_eq!(sample, sample_of(9, &rejoined));
        }
    }

    #[test]
    fn reopening_drops_and_renumbers_origins() {
        let mut pool = RowSample::new(1);
        (0..3).for_each(|origin| pool.merge(&sample_of(9, &[origin.into()]), origin).unwrap());
        pool.reopen(|origin| [Some(0), None, Some(1)][origin as usize]);
        assert_eq!((pool.weights(), pool.origins()), (&[0, 2][..], &[0, 1][..]));
    }
}
