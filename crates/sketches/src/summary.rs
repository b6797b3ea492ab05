//! Everything that a scan learns about some rows, in a form that merges.

use crate::{FmSketch, LossyCounter, RowSample, SketchError};

/// The least and the greatest of some values, as byte strings that compare as the values do.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Extremes {
    bounds: Option<(Vec<u8>, Vec<u8>)>,
}

impl Extremes {
    /// The least and the greatest value, if any was seen.
    pub fn bounds(&self) -> Option<(&[u8], &[u8])> {
        self.bounds.as_ref().map(|(min, max)| (min.as_slice(), max.as_slice()))
    }

    /// Widens the bounds to cover `key`.
    pub fn include(&mut self, key: &[u8]) {
        match &mut self.bounds {
            None => self.bounds = Some((key.to_vec(), key.to_vec())),
            Some((min, _)) if key < min.as_slice() => key.clone_into(min),
            Some((_, max)) if key > max.as_slice() => key.clone_into(max),
            Some(_) => {}
        }
    }

    /// Widens the bounds to cover those of `other`.
    pub fn merge(&mut self, other: &Self) {
        if let Some((min, max)) = other.bounds() {
            self.include(min);
            self.include(max);
        }
    }
}

/// The counters and the sketch of one column or column group, which is called a *slot*.
///
/// Only rows with a weight of at least `ndv_cutoff` are counted, and no figure is scaled up to all rows.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SlotSummary {
    /// The least weight of the rows that were counted; 0 when all were.
    pub ndv_cutoff: u64,
    /// The rows that were counted.
    pub counted_rows: u64,
    /// The counted rows that were NULL.
    pub nulls: u64,
    /// The bytes of the values that were not NULL, as TiKV counts them.
    pub total_size: u64,
    /// The hashes of the values that were not NULL.
    pub sketch: FmSketch,
    /// Whether the sketch's counts are row counts. TiKV sends hashes without counts.
    pub has_counts: bool,
    /// An approximate bound on how many distinct values the sketch miscounts, apart from the error that
    /// its mask causes. TiKV hashes a value as it is stored, so one value can have two hashes. It is 0
    /// for a sketch with counts.
    pub doubtful_values: u64,
    /// The least and greatest value in key encoding, where the worker tracked them.
    pub extremes: Extremes,
    /// The frequent values in key encoding, if all the merged summaries came with them.
    pub frequent: Option<Box<LossyCounter>>,
}

impl SlotSummary {
    /// The summary of no rows.
    pub fn new(sketch_capacity: usize) -> Self {
        Self {
            ndv_cutoff: 0,
            counted_rows: 0,
            nulls: 0,
            total_size: 0,
            sketch: FmSketch::new(sketch_capacity),
            has_counts: true,
            doubtful_values: 0,
            extremes: Extremes::default(),
            frequent: None,
        }
    }

    /// Adds the summary of other rows that were counted from the same cut-off.
    pub fn merge(&mut self, other: &Self) {
        match (&mut self.frequent, &other.frequent) {
            (Some(frequent), Some(other)) => frequent.merge(other),
            (None, Some(_)) if self.counted_rows == 0 => self.frequent.clone_from(&other.frequent),
            (_, None) if other.counted_rows > 0 => self.frequent = None,
            _ => {}
        }
        self.counted_rows = self.counted_rows.saturating_add(other.counted_rows);
        self.nulls = self.nulls.saturating_add(other.nulls);
        self.total_size = self.total_size.saturating_add(other.total_size);
        self.sketch.merge(&other.sketch);
        self.has_counts &= other.has_counts;
        self.doubtful_values = self.doubtful_values.saturating_add(other.doubtful_values);
        self.extremes.merge(&other.extremes);
    }

    /// Whether the sketch has a mask although all its values would fit. A pool's mask does that.
    #[doc(hidden)]
    pub fn is_pruned(&self) -> bool {
        self.has_counts && self.sketch.mask() > 0 && self.counted_rows <= self.sketch.capacity() as u64
    }

    /// Scales a count over the counted rows up to all `rows`.
    pub fn scaled(&self, count: u64, rows: u64) -> u64 {
        let counted = u128::from(self.counted_rows.max(1));
        u64::try_from((u128::from(count) * u128::from(rows) + counted / 2) / counted).unwrap_or(u64::MAX)
    }
}

/// A row count, a row sample, and one slot per column followed by one per column group.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// All rows that were scanned.
    pub rows: u64,
    /// The sampled rows, as flagged datums.
    pub sample: RowSample,
    /// The slots.
    pub slots: Vec<SlotSummary>,
}

impl Summary {
    /// Puts a summary together.
    pub fn new(rows: u64, sample: RowSample, slots: Vec<SlotSummary>) -> Self {
        Self { rows, sample, slots }
    }

    /// Adds the summary of other rows. Merging the same rows twice counts them twice.
    pub fn merge(&mut self, other: &Self) -> Result<(), SketchError> {
        SketchError::check("slots", self.slots.len(), other.slots.len())?;
        self.sample.merge(&other.sample, 0)?;
        self.rows = self.rows.saturating_add(other.rows);
        self.slots.iter_mut().zip(&other.slots).for_each(|(slot, other)| slot.merge(other));
        Ok(())
    }

    /// The heap memory held by the sample and the sketches, in bytes.
    pub fn memory(&self) -> usize {
        let frequent = self.slots.iter().flat_map(|slot| slot.frequent.as_deref()).map(LossyCounter::memory);
        let sketches = self.slots.iter().map(|slot| slot.sketch.memory());
        self.sample.memory() + sketches.chain(frequent).sum::<usize>()
    }
}
