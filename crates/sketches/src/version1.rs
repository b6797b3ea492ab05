//! What the scans of statistics version 1 learn: each column on its own, and each index from its keys.

use crate::{CountMin, FmSketch, RowSample, SketchError, SlotSummary, SortedHistogram};

/// The summary of one column. All values in it are in value encoding, strings as their sort keys.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ColumnSummary {
    /// The rows, NULLs, size and distinct values.
    pub slot: SlotSummary,
    /// The heaviest rows among those that are not NULL, with one value each.
    pub sample: RowSample,
    /// The frequency of every value, if it was asked for.
    pub count_min: Option<CountMin>,
}

impl ColumnSummary {
    /// Puts a summary together.
    pub fn new(slot: SlotSummary, sample: RowSample, count_min: Option<CountMin>) -> Self {
        Self { slot, sample, count_min }
    }

    /// Adds the summary of other rows, whose sampled values get `origin`.
    pub fn merge(&mut self, other: &Self, origin: u32) -> Result<(), SketchError> {
        merge_count_min(&mut self.count_min, other.count_min.as_ref())?;
        self.slot.merge(&other.slot);
        self.sample.merge(&other.sample, origin)
    }

    /// The heap memory held, in bytes.
    pub fn memory(&self) -> usize {
        self.slot.sketch.memory() + self.sample.memory() + self.count_min.as_ref().map_or(0, CountMin::memory)
    }
}

/// The summary of the keys of an index, without their table prefix and handle.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct KeySummary {
    /// One histogram per region that was merged in, in any order. They can be joined only when all are here.
    pub histograms: Vec<SortedHistogram>,
    /// The distinct keys.
    pub sketch: FmSketch,
    /// The frequency of each key and of each prefix of its members, without the rows in `frequent`.
    pub count_min: Option<CountMin>,
    /// Each region's most frequent keys and their rows, which the histograms count as well.
    pub frequent: Vec<(Vec<u8>, u64)>,
}

impl KeySummary {
    /// The summary of no keys.
    pub fn new(sketch: FmSketch, count_min: Option<CountMin>) -> Self {
        Self { histograms: Vec::new(), sketch, count_min, frequent: Vec::new() }
    }

    /// The number of keys.
    pub fn rows(&self) -> u64 {
        self.histograms.iter().fold(0, |sum, histogram| sum.saturating_add(histogram.rows()))
    }

    /// Adds the summary of another range of the same index.
    pub fn merge(&mut self, mut other: Self) -> Result<(), SketchError> {
        merge_count_min(&mut self.count_min, other.count_min.as_ref())?;
        self.sketch.merge(&other.sketch);
        self.histograms.append(&mut other.histograms);
        self.frequent.append(&mut other.frequent);
        Ok(())
    }
}

fn merge_count_min(own: &mut Option<CountMin>, other: Option<&CountMin>) -> Result<(), SketchError> {
    SketchError::check("Count-Min sketches", own.is_some().into(), other.is_some().into())?;
    own.as_mut().zip(other).map_or(Ok(()), |(own, other)| own.merge(other))
}
