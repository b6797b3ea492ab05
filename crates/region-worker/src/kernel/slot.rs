//! A slot's summary while it is being counted.

use sketches::SlotSummary;

use super::{ColumnType, Scratch};
use crate::WorkerError;

/// Up to this many hashes are sorted at the end. That takes less time and memory than growing a table
/// for them, which matters to small regions and wide tables.
const MAX_WAITING: usize = 16 << 10;

#[derive(Debug)]
pub(super) struct OpenSlot {
    pub(super) summary: SlotSummary,
    /// Hashes that are not in the sketch yet. They are buffered only while the sketch is empty.
    waiting: Vec<u64>,
}

impl OpenSlot {
    pub(super) fn new(summary: SlotSummary) -> Self {
        Self { summary, waiting: Vec::new() }
    }

    /// Counts each hash once, or as often as `counts` says. Overwrites `hashes`.
    pub(super) fn add_hashes(&mut self, hashes: &mut [u64], counts: Option<&[u64]>) {
        let sketch = &mut self.summary.sketch;
        match counts {
            Some(counts) => sketch.insert_counted(hashes, counts),
            None if sketch.is_empty() && self.waiting.len() + hashes.len() <= MAX_WAITING => {
                self.waiting.extend_from_slice(hashes);
            }
            None => {
                sketch.insert_all(&mut std::mem::take(&mut self.waiting));
                sketch.insert_all(hashes);
            }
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
        (self.summary.sketch.len() + self.waiting.len()) * (size_of::<u64>() + size_of::<u32>())
    }

    pub(super) fn finish(mut self) -> SlotSummary {
        self.summary.sketch.merge_hashes(&mut self.waiting);
        self.summary
    }
}
