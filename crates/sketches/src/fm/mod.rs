//! TiKV's "FM" sketch, with a count beside each hash.
//!
//! It is distinct sampling (Gibbons, VLDB 2001): keep the hashes that have none of the bits of a
//! mask, and widen the mask by one bit whenever more than `capacity` are left.
//!
//! Invariant: the mask is the narrowest one, from the starting mask up, under which the hashes fit,
//! and every hash that passes it is held with its full count. The state therefore depends on the
//! values alone, not on their order or on how they were split between merged sketches.

use crate::SketchError;

/// A slot of the table. A count of 0 marks it free, as 0 is a valid hash.
#[derive(Clone, Copy, Debug, Default)]
struct Entry {
    hash: u64,
    count: u64,
}

const MIN_SLOTS: usize = 16;
/// The cache lines of this many slots fit the first-level cache.
const TOUCHED_AHEAD: usize = 256;

/// A mergeable sample of the distinct hashes of a column, each with its exact count.
///
/// ```
/// let mut sketch = sketches::FmSketch::new(1000);
/// for word in ["to", "be", "or", "not", "to", "be"] {
///     sketch.insert(sketches::hash64(word.as_bytes()), 1);
/// }
/// assert_eq!(sketch.ndv(), 4);
/// assert_eq!(sketch.count(sketches::hash64(b"be")), Some(2));
/// ```
#[derive(Clone, Debug)]
pub struct FmSketch {
    mask: u64,
    capacity: usize,
    len: usize,
    /// Linear probing from the hash's top bits. The mask tests the low bits, so the top ones stay
    /// uniform; and the table is nearly sorted, which makes output and merging sequential.
    slots: Vec<Entry>,
}

impl FmSketch {
    /// An empty sketch that holds at most `capacity` hashes.
    pub fn new(capacity: usize) -> Self {
        Self { mask: 0, capacity, len: 0, slots: vec![Entry::default(); MIN_SLOTS] }
    }

    /// Rebuilds a sketch from its mask and its (hash, count) pairs.
    pub fn from_entries(
        capacity: usize,
        mask: u64,
        entries: impl ExactSizeIterator<Item = (u64, u64)>,
    ) -> Result<Self, SketchError> {
        if mask & mask.wrapping_add(1) != 0 {
            return Err(SketchError::Malformed("a sketch's mask is not a run of low bits"));
        }
        let expected = entries.len();
        let mut sketch = Self { mask, capacity, len: 0, slots: vec![Entry::default(); slots_for(expected)] };
        for (hash, count) in entries {
            if hash & mask != 0 || count == 0 {
                return Err(SketchError::Malformed("a sketch holds a hash that its mask or count rules out"));
            }
            sketch.add(hash, count);
        }
        if sketch.len != expected {
            return Err(SketchError::Malformed("a sketch holds a hash twice"));
        }
        sketch.settle();
        Ok(sketch)
    }

    /// The bits that a held hash lacks. While this is 0, the sketch holds every value.
    #[inline]
    pub fn mask(&self) -> u64 {
        self.mask
    }

    /// The most hashes that the sketch holds.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// The number of hashes held.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether no hash is held.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The estimated number of distinct values: exact while the mask is 0, and otherwise with a
    /// relative standard error of about 1/√[`len`](Self::len).
    pub fn ndv(&self) -> u64 {
        self.mask.saturating_add(1).saturating_mul(self.len as u64)
    }

    /// How often `hash` was inserted, or `None` if the mask rules it out and so it is unknown.
    #[inline]
    pub fn count(&self, hash: u64) -> Option<u64> {
        (hash & self.mask == 0).then(|| self.slots[self.find(hash)].count)
    }

    /// Adds `count` occurrences of `hash`. Returns `false` only if the hash was already held, which
    /// lets a caller skip work that is needed once per distinct value.
    #[inline]
    pub fn insert(&mut self, hash: u64, count: u64) -> bool {
        if hash & self.mask != 0 || count == 0 {
            return true;
        }
        let is_new = self.add(hash, count);
        if is_new && (self.len > self.capacity || is_crowded(self.len, self.slots.len())) {
            self.settle();
        }
        is_new
    }

    /// Adds one occurrence of each hash. Overwrites `hashes`.
    pub fn insert_all(&mut self, hashes: &mut [u64]) {
        // Which hashes pass is a coin toss, so filter without a branch first.
        let passed =
            if self.mask == 0 { hashes.len() } else { compact(hashes, |hash| hash & self.mask == 0) };
        for run in hashes[..passed].chunks(TOUCHED_AHEAD) {
            self.touch(run.iter().copied());
            for &hash in run {
                self.insert(hash, 1);
            }
        }
    }

    /// Adds everything that `other` has seen. Counts add up, so merge each input only once.
    pub fn merge(&mut self, other: &Self) {
        self.raise_mask(other.mask);
        let incoming = other.held(self.mask);
        // They come nearly sorted, and would pile up at one end of a table that grew on demand.
        if is_crowded(self.len + incoming.len(), self.slots.len()) {
            self.rebuild(&self.held(self.mask), incoming.len());
        }
        for run in incoming.chunks(TOUCHED_AHEAD) {
            self.touch(run.iter().map(|entry| entry.hash));
            for entry in run {
                self.add(entry.hash, entry.count);
            }
        }
        self.settle();
    }

    /// Undoes an earlier [`merge`](Self::merge) of `other`. The mask stays as it is.
    ///
    /// On an error the sketch is unchanged.
    pub fn subtract(&mut self, other: &Self) -> Result<(), SketchError> {
        let outgoing = other.held(self.mask);
        if other.mask > self.mask || outgoing.iter().any(|entry| self.count(entry.hash) < Some(entry.count)) {
            return Err(SketchError::Malformed("a sketch to be subtracted was never merged in"));
        }
        // Probing stops at a freed slot, so find them all before freeing any.
        let places: Vec<usize> = outgoing.iter().map(|entry| self.find(entry.hash)).collect();
        for (place, entry) in places.into_iter().zip(outgoing) {
            self.slots[place].count -= entry.count;
        }
        self.rebuild(&self.held(self.mask), 0);
        Ok(())
    }

    /// Drops the hashes that have any bit of `mask`, or any lower bit.
    pub fn raise_mask(&mut self, mask: u64) {
        if mask > self.mask {
            self.mask = u64::MAX >> mask.leading_zeros();
            self.rebuild(&self.held(self.mask), 0);
        }
    }

    /// The sketch that the same values give at a smaller `capacity`.
    #[must_use]
    pub fn with_capacity(mut self, capacity: usize) -> Self {
        self.capacity = capacity;
        self.settle();
        self
    }

    /// The (hash, count) pairs, by ascending hash.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = (u64, u64)> + Clone + use<> {
        let mut entries = self.held(self.mask);
        // Probing displaces an entry by a few places at most, so insertion sort is linear here.
        for unsorted in 1..entries.len() {
            let entry = entries[unsorted];
            let mut place = unsorted;
            while place > 0 && entries[place - 1].hash > entry.hash {
                entries[place] = entries[place - 1];
                place -= 1;
            }
            entries[place] = entry;
        }
        entries.into_iter().map(|entry| (entry.hash, entry.count))
    }

    /// The counts of the held hashes, in no particular order.
    pub fn counts(&self) -> impl ExactSizeIterator<Item = u64> + use<> {
        self.held(self.mask).into_iter().map(|entry| entry.count)
    }

    /// The heap memory held, in bytes.
    pub fn memory(&self) -> usize {
        self.slots.capacity() * size_of::<Entry>()
    }

    /// Loads the slots of `hashes` into the cache. Here the misses overlap, while in a probe each waits
    /// behind a mispredicted branch.
    #[inline]
    fn touch(&self, hashes: impl Iterator<Item = u64>) {
        std::hint::black_box(hashes.fold(0, |bits, hash| bits | self.slots[self.home(hash)].count));
    }

    #[inline]
    fn home(&self, hash: u64) -> usize {
        (hash >> (self.slots.len() as u64 - 1).leading_zeros()) as usize
    }

    /// The slot that holds `hash`, or the free one where it belongs.
    #[inline]
    fn find(&self, hash: u64) -> usize {
        let last = self.slots.len() - 1;
        let mut place = self.home(hash);
        // One branch: whether a hash is new is a coin toss, but a probe mostly ends at once either way.
        while (self.slots[place].hash ^ hash).min(self.slots[place].count) != 0 {
            place = (place + 1) & last;
        }
        place
    }

    #[inline]
    fn add(&mut self, hash: u64, count: u64) -> bool {
        let place = self.find(hash);
        let slot = &mut self.slots[place];
        let is_new = slot.count == 0;
        *slot = Entry { hash, count: slot.count.saturating_add(count) };
        self.len += usize::from(is_new);
        is_new
    }

    /// The entries that pass `mask`, in table order.
    fn held(&self, mask: u64) -> Vec<Entry> {
        let mut entries = vec![Entry::default(); self.len + 1];
        let mut len = 0;
        for entry in &self.slots {
            entries[len] = *entry;
            len += usize::from((entry.count != 0) & (entry.hash & mask == 0));
        }
        entries.truncate(len);
        entries
    }

    /// Restores the invariant and leaves the table room for another hash.
    #[cold]
    fn settle(&mut self) {
        if self.len <= self.capacity && !is_crowded(self.len, self.slots.len()) {
            return;
        }
        let mut entries = self.held(self.mask);
        // TiKV widens once per insert; that differs only if no hash at all fails the new bit.
        // Hash 0, the empty string's, passes every mask.
        while entries.len() > self.capacity && self.mask != u64::MAX {
            self.mask = self.mask << 1 | 1;
            let len = compact(&mut entries, |entry| entry.hash & self.mask == 0);
            entries.truncate(len);
        }
        let room = (2 * entries.len()).min(self.capacity.saturating_sub(entries.len()));
        self.rebuild(&entries, room);
    }

    fn rebuild(&mut self, entries: &[Entry], room: usize) {
        self.slots.clear();
        self.slots.resize(slots_for(entries.len() + room), Entry::default());
        self.slots.shrink_to_fit();
        self.len = 0;
        for entry in entries {
            self.add(entry.hash, entry.count);
        }
    }
}

impl PartialEq for FmSketch {
    fn eq(&self, other: &Self) -> bool {
        self.mask == other.mask && self.entries().eq(other.entries())
    }
}

/// Whether the table is over 9/16 full: just enough that 2^n hashes fit 2^(n+1) slots.
#[inline]
fn is_crowded(len: usize, slots: usize) -> bool {
    len > slots / 16 * 9
}

fn slots_for(len: usize) -> usize {
    (len.div_ceil(9) * 16).next_power_of_two().max(MIN_SLOTS)
}

/// Moves the items that pass to the front without branching on the test, and counts them.
#[inline]
fn compact<T: Copy>(items: &mut [T], passes: impl Fn(T) -> bool) -> usize {
    let mut len = 0;
    for index in 0..items.len() {
        let item = items[index];
        items[len] = item;
        len += usize::from(passes(item));
    }
    len
}

#[cfg(test)]
mod tests;
