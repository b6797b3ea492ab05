//! A slot's summary while it is being counted.

use sketches::SlotSummary;

use super::{ColumnType, Scratch};
use crate::WorkerError;

/// This many hashes always wait, and are sorted at the end. That takes less time and memory than growing
/// a table for them, which matters to small regions and wide tables.
const MIN_WAITING: usize = 16 << 10;

#[derive(Debug)]
pub(super) struct OpenSlot {
    pub(super) summary: SlotSummary,
    /// Hashes that are not in the sketch yet.
    waiting: Vec<u64>,
    /// How many may wait until they are sifted. `None` once they have shown so many repeats that the
    /// sketch's table is the better place for them.
    room: Option<usize>,
}

impl OpenSlot {
    pub(super) fn new(summary: SlotSummary) -> Self {
        Self { summary, waiting: Vec::new(), room: Some(MIN_WAITING) }
    }

    /// Counts each hash once, or as often as `counts` says. Overwrites `hashes`.
    pub(super) fn add_hashes(&mut self, hashes: &mut [u64], counts: Option<&[u64]>) {
        let sketch = &mut self.summary.sketch;
        match (counts, self.room) {
            (Some(counts), _) => sketch.insert_counted(hashes, counts),
            (None, None) => sketch.insert_all(hashes),
            (None, Some(room)) => {
                let passing = sketch.passing(hashes);
                if self.waiting.len() + passing.len() <= room {
                    return self.waiting.extend_from_slice(passing);
                }
                self.waiting.reserve_exact(passing.len());
                self.waiting.extend_from_slice(passing);
                self.sift();
            }
        }
    }

    /// Lets the hashes wait on if over two thirds of them are distinct. They then never take more memory
    /// than the table would.
    fn sift(&mut self) {
        let sketch = &mut self.summary.sketch;
        let distinct = sketch.sift(&mut self.waiting);
        if 3 * distinct > 2 * self.waiting.len() {
            let room = (2 * self.waiting.len().min(sketch.capacity())).max(MIN_WAITING);
            self.waiting.reserve_exact(room - self.waiting.len());
            self.room = Some(room);
        } else {
            sketch.insert_all(&mut std::mem::take(&mut self.waiting));
            self.room = None;
        }
    }

    /// Adds the size of each value once, or as often as `counts` says.
    #[inline]
    pub(super) fn add_sizes(&mut self, sizes: impl Iterator<Item = u64>, counts: Option<&[u64]>) {
        self.summary.total_size += match counts {
            Some(counts) => sizes.zip(counts).map(|(size, count)| size * count).sum::<u64>(),
            None => sizes.sum(),
        };
    }

    /// Widens the extremes to cover `scratch.cell`.
    pub(super) fn include_cell(
        &mut self,
        column_type: &ColumnType,
        scratch: &mut Scratch,
    ) -> Result<(), WorkerError> {
        scratch.key.clear();
        column_type.sql_type.cell_to_key(&scratch.cell, &mut scratch.key)?;
        self.summary.extremes.include(&scratch.key);
        Ok(())
    }

    pub(super) fn memory(&self) -> usize {
        self.summary.sketch.memory() + self.waiting.capacity() * size_of::<u64>()
    }

    /// An upper bound on the memory that the hashes so far take once they are packed with 32-bit counts.
    pub(super) fn packed_memory(&self) -> usize {
        let sketch = &self.summary.sketch;
        (sketch.len() + self.waiting.len()).min(sketch.capacity()) * (size_of::<u64>() + size_of::<u32>())
    }

    pub(super) fn finish(mut self) -> SlotSummary {
        if self.waiting.len() > self.summary.sketch.capacity() {
            self.summary.sketch.sift(&mut self.waiting);
        }
        self.summary.sketch.merge_hashes(&mut self.waiting);
        self.summary
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waiting_changes_no_sketch_whenever_repeats_set_in() {
        for (capacity, distinct) in
            [(3, 1 << 20), (9000, 5), (9000, 30_000), (20_000, 60_000), (20_000, 1 << 20)]
        {
            let mut hashes: Vec<u64> =
                (0..120_000u64).map(|row| sketches::hash64(&(row % distinct).to_le_bytes())).collect();
            let (mut slot, mut expected) =
                (OpenSlot::new(SlotSummary::new(capacity)), SlotSummary::new(capacity));
            hashes.iter().for_each(|&hash| _ = expected.sketch.insert(hash, 1));
            hashes.chunks_mut(3001).for_each(|batch| slot.add_hashes(batch, None));
            assert!(slot.waiting.len() <= MIN_WAITING.max(2 * capacity));
            assert_eq!(slot.finish(), expected, "{distinct} values, capacity {capacity}");
        }
    }
}
