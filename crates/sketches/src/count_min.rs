//! TiDB's Count-Min sketch, which version-1 statistics use for equality.
//!
//! Cormode and Muthukrishnan, J. Algorithms 55(1), 2005. Queries use Count-Mean-Min (Deng and
//! Rafiei, 2007), with TiDB's rounding so that imported sketches give TiDB's answers.

use crate::{SketchError, hash128};

/// `depth` rows of `width` saturating counters.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CountMin {
    width: usize,
    counters: Vec<u32>,
    total: u64,
    default_count: u64,
}

impl CountMin {
    /// The most counters allowed. TiDB's limit: an encoded sketch must fit one 6 MiB table cell.
    pub const MAX_COUNTERS: usize = (6 << 20) / 5;

    /// An empty sketch.
    pub fn new(depth: usize, width: usize) -> Result<Self, SketchError> {
        Self::from_counters(width, vec![0; depth.saturating_mul(width).min(Self::MAX_COUNTERS + 1)], 0)
    }

    /// Rebuilds a sketch from its rows, end to end. As in TiDB, the total is the last row's sum.
    pub fn from_counters(width: usize, counters: Vec<u32>, default_count: u64) -> Result<Self, SketchError> {
        if !(1..=Self::MAX_COUNTERS).contains(&counters.len()) || !counters.len().is_multiple_of(width) {
            return Err(SketchError::Malformed(
                "a Count-Min sketch needs 1 to 1,258,291 counters in rows of equal width",
            ));
        }
        let total = counters[counters.len() - width..].iter().map(|&counter| u64::from(counter)).sum();
        Ok(Self { width, counters, total, default_count })
    }

    /// The counters in a row.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The rows, one per hash function.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        self.counters.chunks_exact(self.width)
    }

    /// The sum of all inserted counts.
    pub fn total(&self) -> u64 {
        self.total
    }

    /// The estimate for a value whose count cannot be told from collisions, or 0 if none is set.
    pub fn default_count(&self) -> u64 {
        self.default_count
    }

    /// Sets the [`default_count`](Self::default_count). ANALYZE uses the mean rows per value.
    pub fn set_default_count(&mut self, count: u64) {
        self.default_count = count;
    }

    /// The heap memory held, in bytes.
    pub fn memory(&self) -> usize {
        self.counters.capacity() * size_of::<u32>()
    }

    /// Adds `count` occurrences of `value`.
    pub fn insert(&mut self, value: &[u8], count: u64) {
        self.insert_hash(hash128(value), count);
    }

    /// [`insert`](Self::insert) for a caller that already has the value's [`hash128`].
    #[inline]
    pub fn insert_hash(&mut self, hash: (u64, u64), count: u64) {
        self.total = self.total.saturating_add(count);
        for place in self.places_of(hash) {
            self.counters[place] = self.counters[place].saturating_add(count.try_into().unwrap_or(u32::MAX));
        }
    }

    /// Takes `count` occurrences of `value` out again.
    pub fn remove(&mut self, value: &[u8], count: u64) {
        self.total = self.total.saturating_sub(count);
        for place in self.places(value) {
            self.counters[place] = self.counters[place].saturating_sub(count.try_into().unwrap_or(u32::MAX));
        }
    }

    /// Adds everything that `other` has seen.
    pub fn merge(&mut self, other: &Self) -> Result<(), SketchError> {
        SketchError::check("Count-Min counters in a row", self.width, other.width)?;
        SketchError::check("Count-Min rows", self.rows().len(), other.rows().len())?;
        self.total = self.total.saturating_add(other.total);
        self.counters
            .iter_mut()
            .zip(&other.counters)
            .for_each(|(own, other)| *own = own.saturating_add(*other));
        Ok(())
    }

    /// A count that `value` cannot exceed, unless a counter has saturated.
    pub fn upper_bound(&self, value: &[u8]) -> u64 {
        self.places(value).map(|place| u64::from(self.counters[place])).min().unwrap_or(0)
    }

    /// The estimated count of `value`: the median of its counters, each less the mean of the others
    /// in its row.
    pub fn estimate(&self, value: &[u8]) -> u64 {
        // Counts are raised by 1 here, so that 0 can mean "certainly absent".
        let denoised = |place: usize| match u64::from(self.counters[place]) {
            0 => 0,
            counter => {
                let noise = self.total.saturating_sub(counter) / (self.width as u64 - 1).max(1);
                1 + counter.saturating_sub(noise)
            }
        };
        let mut counts: Vec<u64> = self.places(value).map(denoised).collect();
        counts.sort_unstable();
        let median = counts[(counts.len() - 1) / 2].midpoint(counts[counts.len() / 2]);
        let Some(estimate) = median.min(self.upper_bound(value) + 1).checked_sub(1) else { return 0 };
        let is_noise =
            estimate == 0 || (self.default_count < estimate && estimate / 2 < self.total / self.width as u64);
        if self.default_count > 0 && is_noise { self.default_count } else { estimate }
    }

    fn places(&self, value: &[u8]) -> impl Iterator<Item = usize> + use<> {
        self.places_of(hash128(value))
    }

    #[inline]
    fn places_of(&self, (first, step): (u64, u64)) -> impl Iterator<Item = usize> + use<> {
        let width = self.width as u64;
        (0..self.rows().len() as u64).map(move |row| {
            let hash = first.wrapping_add(step.wrapping_mul(row));
            // The default width is a power of two, which saves a division for each row.
            (row * width + if width.is_power_of_two() { hash & (width - 1) } else { hash % width }) as usize
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hits_the_counters_that_tikv_hits() {
        let mut sketch = CountMin::new(5, 2048).unwrap();
        sketch.insert("€".as_bytes(), 1);
        let hit: Vec<_> =
            sketch.rows().filter_map(|row| row.iter().position(|&counter| counter == 1)).collect();
        assert_eq!(hit, [1365, 1721, 29, 385, 741]);
    }

    #[test]
    fn merged_estimates_are_close_on_skewed_counts() {
        let count_of = |value: u64| 100_000 / (value * value) + 1;
        let mut halves = [CountMin::new(5, 2048).unwrap(), CountMin::new(5, 2048).unwrap()];
        (1..3000u64)
            .for_each(|value| halves[value as usize % 2].insert(&value.to_le_bytes(), count_of(value)));
        let [mut sketch, other] = halves;
        sketch.merge(&other).unwrap();
        assert!((1..3000u64).all(|value| sketch.upper_bound(&value.to_le_bytes()) >= count_of(value)));
        let error: u64 =
            (1..3000u64).map(|value| sketch.estimate(&value.to_le_bytes()).abs_diff(count_of(value))).sum();
        assert!(error / 3000 <= 24, "{error}");
    }

    #[test]
    fn refuses_impossible_shapes() {
        assert!(CountMin::new(0, 8).is_err() && CountMin::new(8, 0).is_err());
        assert!(CountMin::new(usize::MAX, 2).is_err());
        assert!(CountMin::new(2, 8).unwrap().merge(&CountMin::new(4, 4).unwrap()).is_err());
    }
}
