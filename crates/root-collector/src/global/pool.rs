//! Adds partitions to the sample and sketches of their table, and takes them out again.
//!
//! The pool holds more rows and hashes than global statistics need. With this *headroom* it still holds
//! enough after about a third of the table has been dropped or replaced by something smaller.

use std::convert::Infallible;

use sketches::{
    FmSketch, RowSample, SketchError, SlotSummary, Summary, WEIGHT_LIMIT, hash64, rate_of_cutoff,
};
use stats_builder::{KeptSample, Layout};

use crate::scan::request;
use crate::{CollectOptions, RootError, Sampling};

/// The pool's sketches have this many times the requested capacity. A sketch that has overflowed is at
/// least about half full, so it holds 1.5 times the requested hashes or more.
const SKETCH_HEADROOM: usize = 3;

/// The global collector of a partitioned table.
#[derive(Debug)]
pub struct Pool {
    sampling: Sampling,
    sketch_size: usize,
    sample: KeptSample,
    /// Which partitions have rows. The others are empty or missing, and constrain nothing.
    present: Vec<bool>,
    rows: u64,
    slots: Vec<SlotSummary>,
}

/// The result of a finished [`Pool`].
#[derive(Debug)]
#[non_exhaustive]
pub struct Pooled {
    /// The summary of the whole table, to build global statistics from.
    pub global: Summary,
    /// The sample with its headroom, to keep.
    pub sample: KeptSample,
    /// The sketches with their headroom, to keep.
    pub sketches: Summary,
    /// Where the headroom has run out.
    pub shortfall: Shortfall,
}

/// How pooled statistics fall short of a full analyze. They are still unbiased, but less precise.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Shortfall {
    /// The partitions that have kept too few rows. Analyzing them again fills the sample.
    pub partitions: Vec<String>,
    /// The slots whose sketches have kept too few hashes. Only a full analyze fills them.
    pub slots: Vec<usize>,
    /// Whether under a tenth of the sample is left, so that merging is the better way to global statistics.
    pub is_severe: bool,
}

impl Pool {
    /// An empty pool for the partitions with these names.
    pub fn new(layout: &Layout, options: &CollectOptions, names: Vec<String>) -> Self {
        let slot = |ndv_cutoff| {
            let mut slot = SlotSummary::new(options.sketch_size.saturating_mul(SKETCH_HEADROOM));
            slot.ndv_cutoff = ndv_cutoff;
            if layout.is_wide() {
                slot.sketch.pack();
            }
            slot
        };
        let rows = RowSample::new(layout.row_width()).with_limit(limit_with_headroom(options.sampling));
        Self {
            sampling: options.sampling,
            sketch_size: options.sketch_size,
            present: vec![false; names.len()],
            sample: KeptSample::new(
                layout.scanned_columns().to_vec(),
                rows,
                names.into_iter().map(|name| (name, WEIGHT_LIMIT)).collect(),
            ),
            rows: 0,
            slots: request::ndv_cutoffs(layout, options).into_iter().map(slot).collect(),
        }
    }

    /// Pools the sketches only, for global statistics that are merged instead of sampled.
    #[must_use]
    pub fn without_sample(mut self) -> Self {
        self.sample.rows.raise_cutoff(WEIGHT_LIMIT);
        self
    }

    /// Starts from the rows of an earlier sample that belong to the partitions which `stays` accepts.
    /// Call it before adding anything.
    pub fn restore_sample(
        &mut self,
        mut earlier: KeptSample,
        stays: impl Fn(&str) -> bool,
    ) -> Result<(), RootError> {
        if earlier.columns != self.sample.columns
            || earlier.rows.columns().len() != self.sample.rows.columns().len()
        {
            return Err(SketchError::Malformed("the sample has other columns").into());
        }
        let positions: std::collections::HashMap<String, u32> =
            self.sample.cutoffs.iter().map(|(name, _)| name.to_lowercase()).zip(0..).collect();
        let mut moves = Vec::with_capacity(earlier.cutoffs.len());
        for (name, cutoff) in &earlier.cutoffs {
            let position = positions.get(&name.to_lowercase()).copied().filter(|_| stays(name));
            position.inspect(|&position| self.sample.cutoffs[position as usize].1 = *cutoff);
            moves.push(position);
        }
        earlier.rows.reopen(|origin| moves.get(origin as usize).copied().flatten());
        self.sample.rows = earlier.rows.with_limit(limit_with_headroom(self.sampling));
        Ok(())
    }

    /// Starts from earlier [sketches](Pooled::sketches). Call it before adding anything.
    ///
    /// Returns `false` if the new partitions count a smaller share of their rows than those sketches
    /// did. The sketches cannot be used then, and each partition that stays must be passed to
    /// [`keep`](Self::keep) with its own sketches.
    pub fn restore_sketches(&mut self, earlier: Summary) -> Result<bool, RootError> {
        self.check_slots(&earlier)?;
        let is_usable = self
            .slots
            .iter()
            .zip(&earlier.slots)
            .all(|(slot, earlier)| slot.ndv_cutoff <= earlier.ndv_cutoff);
        for (slot, earlier) in self.slots.iter_mut().zip(earlier.slots) {
            slot.ndv_cutoff = slot.ndv_cutoff.max(earlier.ndv_cutoff);
            if is_usable {
                // Merging keeps the form that the pool has chosen.
                slot.sketch.merge(&earlier.sketch);
            }
        }
        Ok(is_usable)
    }

    /// Takes a partition out of restored sketches, given its summary as [`add`](Self::add) left it.
    pub fn subtract(&mut self, name: &str, kept: &Summary) -> Result<(), RootError> {
        self.check_slots(kept)?;
        for (slot, kept) in self.slots.iter_mut().zip(&kept.slots) {
            slot.sketch.subtract(&at_cutoff(kept, slot.ndv_cutoff, name).as_ref().unwrap_or(kept).sketch)?;
        }
        Ok(())
    }

    /// Counts a partition that was not scanned again. Its summary must come without sketches if
    /// the pool's were restored, and with them otherwise.
    pub fn keep(&mut self, position: usize, kept: &Summary) -> Result<(), RootError> {
        self.check_slots(kept)?;
        self.present[position] |= kept.rows > 0;
        self.rows += kept.rows;
        for (slot, kept) in self.slots.iter_mut().zip(&kept.slots) {
            slot.merge(
                at_cutoff(kept, slot.ndv_cutoff, &self.sample.cutoffs[position].0).as_ref().unwrap_or(kept),
            );
        }
        Ok(())
    }

    /// Folds in a scanned partition, and cuts `summary` down to what a later
    /// [`subtract`](Self::subtract) or [`keep`](Self::keep) needs of it.
    pub fn add(&mut self, position: usize, summary: &mut Summary) -> Result<(), RootError> {
        if self.rows == 0 {
            // Workers that do not know our extensions count every row, whatever they were asked.
            let empty = self.slots.iter_mut().zip(&summary.slots).filter(|(slot, _)| slot.sketch.is_empty());
            empty
                .filter(|(_, scanned)| !scanned.has_counts)
                .for_each(|(slot, scanned)| slot.ndv_cutoff = scanned.ndv_cutoff);
        }
        // Dropping these hashes first spares the merge from sifting them too.
        self.prune(summary);
        self.keep(position, summary)?;
        self.prune(summary);
        let sample = std::mem::replace(&mut summary.sample, RowSample::new(0));
        self.sample.rows.merge(&sample, position as u32)?;
        self.sample.cutoffs[position].1 = sample.cutoff();
        Ok(())
    }

    /// Drops the hashes of a partition that the pool's masks rule out.
    fn prune(&self, summary: &mut Summary) {
        for (kept, pooled) in summary.slots.iter_mut().zip(&self.slots) {
            kept.sketch.raise_mask(pooled.sketch.mask());
        }
    }

    pub(super) fn masks(&self) -> Vec<u64> {
        self.slots.iter().map(|slot| slot.sketch.mask()).collect()
    }

    /// The least weight that a row needs to enter the pool. It only rises.
    pub fn cutoff(&self) -> u64 {
        self.sample.rows.cutoff()
    }

    /// Ends the folding.
    pub fn finish(self) -> Pooled {
        let mut pooled = self.split();
        pooled.sample.rows.rejoin(pooled.global.sample.clone());
        pooled
    }

    /// [`finish`](Self::finish) without a copy: the kept sample lacks the global one's rows until they rejoin it.
    pub(super) fn split(mut self) -> Pooled {
        self.sample.rows.trim();
        for ((_, cutoff), is_present) in self.sample.cutoffs.iter_mut().zip(&self.present) {
            *cutoff = if *is_present { self.sample.rows.cutoff().max(*cutoff) } else { 0 };
        }

        // The weights alone tell where the global sample ends.
        let mut rows = RowSample::new(0);
        rows.raise_cutoff(self.sample.common_cutoff().max(self.sample.rows.cutoff()));
        let Ok(()) = rows.offer(self.sample.rows.weights(), 0, |_, _, _| Ok::<_, Infallible>(()));
        let is_short = match self.sampling {
            Sampling::Reservoir(size) => {
                rows = rows.with_limit(size);
                rows.len() < size && rows.cutoff() > 0
            }
            Sampling::Rate(_) | Sampling::AutoRate => {
                rows.raise_cutoff(self.sampling.cutoff(self.rows));
                rows.cutoff() > self.sampling.cutoff(self.rows)
            }
        };
        let mut shortfall = Shortfall::default();
        if is_short {
            let wanted = rate_of_cutoff(self.sampling.cutoff(self.rows));
            shortfall.is_severe = rate_of_cutoff(rows.cutoff()) < wanted / 10.0;
            let needed = self.sampling.cutoff(self.rows).min(rows.cutoff() - 1);
            let short = self.sample.cutoffs.iter().filter(|(_, cutoff)| *cutoff > needed);
            shortfall.partitions = short.map(|(name, _)| name.clone()).collect();
        }
        // Just after widening its mask a sketch is half full, give or take √capacity / 2.
        let least_held = (self.sketch_size / 2).saturating_sub(2 * self.sketch_size.isqrt());
        let is_thin =
            |slot: &usize| self.slots[*slot].sketch.mask() > 0 && self.slots[*slot].sketch.len() < least_held;
        shortfall.slots = (0..self.slots.len()).filter(is_thin).collect();

        let thinned = |slot: &mut SlotSummary| {
            slot.sketch.pack();
            let mut slot = slot.clone();
            slot.sketch = slot.sketch.with_capacity(self.sketch_size);
            slot
        };
        let slots = self.slots.iter_mut().map(thinned).collect();
        let rows = self.sample.rows.split_off(rows.cutoff());
        let (global, sketches) =
            (Summary::new(self.rows, rows, slots), Summary::new(self.rows, RowSample::new(0), self.slots));
        Pooled { global, sample: self.sample, sketches, shortfall }
    }

    fn check_slots(&self, summary: &Summary) -> Result<(), SketchError> {
        match (self.slots.len(), summary.slots.len()) {
            (expected, found) if expected == found => Ok(()),
            (expected, found) => Err(SketchError::Mismatch { what: "slots", expected, found }),
        }
    }
}

fn limit_with_headroom(sampling: Sampling) -> usize {
    sampling.target().map_or(usize::MAX, |rows| rows.saturating_add(rows / 2))
}

/// Thins `slot` as if it had counted only the rows with a weight of at least `cutoff`. `None` if it
/// needs no thinning.
///
/// Counts can be combined only if they were taken at the same rate, so partitions are pooled at the
/// lowest. The random draws are seeded by partition and value, so that subtracting a partition takes
/// out exactly what adding it put in.
fn at_cutoff(slot: &SlotSummary, cutoff: u64, partition: &str) -> Option<SlotSummary> {
    if slot.ndv_cutoff >= cutoff || cutoff == WEIGHT_LIMIT {
        return None;
    }
    let share = rate_of_cutoff(cutoff) / rate_of_cutoff(slot.ndv_cutoff);
    let scale = |count: u64| (count as f64 * share).round() as u64;
    let seed = hash64(partition.to_lowercase().as_bytes());
    let thin = |(hash, count)| (hash, sketches::ndv::thin_count(count, share, seed ^ hash));
    let entries: Vec<_> = slot.sketch.entries().map(thin).filter(|(_, count)| *count > 0).collect();

    let mut thinned = slot.clone();
    thinned.sketch =
        FmSketch::from_entries(slot.sketch.capacity(), slot.sketch.mask(), entries.into_iter()).ok()?;
    (thinned.counted_rows, thinned.nulls, thinned.total_size) =
        (scale(slot.counted_rows), scale(slot.nulls), scale(slot.total_size));
    thinned.ndv_cutoff = cutoff;
    Some(thinned)
}
