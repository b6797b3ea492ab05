//! TiKV's "FM" sketch, with a count beside each hash.
//!
//! It is distinct sampling (Gibbons, VLDB 2001). A hash *passes* the mask if it has none of the mask's
//! bits. The sketch keeps the hashes that pass, and widens the mask by one bit whenever there are more
//! than `capacity`.
//!
//! Invariant: the mask is the narrowest one, from the starting mask up, under which the hashes fit, and
//! every hash that passes it is held with its full count. The state therefore depends on the values
//! alone, not on their order or on how they were split between merged sketches.

mod sorted;
mod table;

use std::borrow::Cow;

use self::sorted::Sorted;
use self::table::{Entry, Table, compact};
use crate::SketchError;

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
    held: Held,
}

/// The two forms of a sketch. Inserts need the hash table. The sorted list takes a third of the memory,
/// and is the form that is sent and stored.
#[derive(Clone, Debug)]
enum Held {
    Table(Table),
    Sorted(Sorted),
}

impl FmSketch {
    /// An empty sketch that holds at most `capacity` hashes.
    pub fn new(capacity: usize) -> Self {
        Self { mask: 0, capacity, held: Held::Table(Table::with_room(0)) }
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
        let (hashes, counts): (Vec<u64>, Vec<u64>) = entries.unzip();
        if hashes.iter().fold(0, |bits, hash| bits | hash) & mask != 0 || counts.contains(&0) {
            return Err(SketchError::Malformed("a sketch holds a hash that its mask or count rules out"));
        }
        let expected = hashes.len();
        let held = match Sorted::new(hashes, &counts) {
            Ok(sorted) => Held::Sorted(sorted),
            Err(hashes) => Held::Table(Table::of(hashes.into_iter().zip(counts))),
        };
        let mut sketch = Self { mask, capacity, held };
        if sketch.len() != expected {
            return Err(SketchError::Malformed("a sketch holds a hash twice"));
        }
        sketch.settle();
        Ok(sketch)
    }

    /// The low bits that are 0 in every held hash. While the mask is 0, the sketch holds every value.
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
        match &self.held {
            Held::Table(table) => table.len(),
            Held::Sorted(sorted) => sorted.len(),
        }
    }

    /// Whether no hash is held.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The estimated number of distinct values: exact while the mask is 0, and otherwise with a
    /// relative standard error of about 1/√[`len`](Self::len).
    pub fn ndv(&self) -> u64 {
        self.mask.saturating_add(1).saturating_mul(self.len() as u64)
    }

    /// How often `hash` was inserted, or `None` if the mask rules it out and so it is unknown.
    #[inline]
    pub fn count(&self, hash: u64) -> Option<u64> {
        (hash & self.mask == 0).then(|| match &self.held {
            Held::Table(table) => table.count(hash),
            Held::Sorted(sorted) => sorted.count(hash),
        })
    }

    /// Adds `count` occurrences of `hash`. Returns `false` only if the hash was already held, which
    /// lets a caller skip work that is needed once per distinct value.
    #[inline]
    pub fn insert(&mut self, hash: u64, count: u64) -> bool {
        if hash & self.mask != 0 || count == 0 {
            return true;
        }
        let capacity = self.capacity;
        let table = self.table();
        let is_new = table.add(hash, count);
        if is_new && (table.len() > capacity || table.is_crowded(0)) {
            self.settle();
        }
        is_new
    }

    /// Adds one occurrence of each hash. Overwrites `hashes`.
    pub fn insert_all(&mut self, hashes: &mut [u64]) {
        self.insert_passing(self.passing(hashes).iter().map(|&hash| Entry { hash, count: 1 }));
    }

    /// [`insert`](Self::insert) for each hash and the count at its position.
    #[doc(hidden)]
    pub fn insert_counted(&mut self, hashes: &[u64], counts: &[u64]) {
        let mut entries: Vec<_> =
            hashes.iter().zip(counts).map(|(&hash, &count)| Entry { hash, count }).collect();
        let len = compact(&mut entries, |entry| (entry.hash & self.mask == 0) & (entry.count != 0));
        // For the first entries, sorting is quicker than growing a table that may never be needed.
        match self.is_empty().then(|| Sorted::of_unordered(&entries[..len])).flatten() {
            Some(sorted) => {
                self.held = Held::Sorted(sorted);
                self.settle();
            }
            None => self.insert_passing(entries[..len].iter().copied()),
        }
    }

    /// Prepares for `hashes`, which must be inserted later: widens the mask as far as they are certain to
    /// need, and drops those that it rules out. Returns a lower bound on the distinct ones that are left.
    ///
    /// This costs far less than inserting them, and spares a column of mostly distinct values the
    /// inserts that a wider mask would undo.
    #[doc(hidden)]
    pub fn sift(&mut self, hashes: &mut Vec<u64>) -> usize {
        loop {
            let len = self.passing(hashes).len();
            hashes.truncate(len);
            let distinct = least_distinct(hashes);
            if distinct <= self.capacity || self.mask == u64::MAX {
                return distinct;
            }
            self.raise_mask(self.mask << 1 | 1);
        }
    }

    /// Adds entries that pass the mask as it is now.
    #[inline]
    fn insert_passing(&mut self, mut entries: impl ExactSizeIterator<Item = Entry>) {
        let mask = self.mask;
        while entries.len() > 0 && self.mask == mask {
            self.table().add_some(&mut entries);
            self.settle();
        }
        if entries.len() > 0 {
            let (hashes, counts): (Vec<u64>, Vec<u64>) =
                entries.map(|entry| (entry.hash, entry.count)).unzip();
            self.insert_counted(&hashes, &counts);
        }
    }

    /// Like [`insert_all`](Self::insert_all), but it sorts the hashes. That is quicker than growing a
    /// table if no more hashes will follow. It leaves the sketch [packed](Self::pack).
    #[doc(hidden)]
    pub fn merge_hashes(&mut self, hashes: &mut [u64]) {
        self.pack();
        for hashes in self.passing(hashes).chunks(u32::MAX as usize) {
            let held = Held::Sorted(Sorted::tally(hashes));
            if self.is_empty() {
                self.held = held;
                self.settle();
            } else {
                self.merge(&Self { held, ..*self });
            }
        }
    }

    /// Switches to the form that takes the least memory, until the next insert. A merge into a packed
    /// sketch takes time in proportion to the sketch's size, however few hashes are added.
    #[doc(hidden)]
    pub fn pack(&mut self) {
        if let Some(Cow::Owned(sorted)) = self.sorted(self.mask) {
            self.held = Held::Sorted(sorted);
        }
    }

    /// Adds everything that `other` has seen. Counts add up, so merge each input only once.
    pub fn merge(&mut self, other: &Self) {
        self.raise_mask(other.mask);
        let mask = self.mask;
        let is_merged = match &mut self.held {
            Held::Sorted(sorted) => other.sorted(mask).is_some_and(|other| sorted.try_merge(&other)),
            Held::Table(_) => false,
        };
        if !is_merged {
            self.table().add_all(&other.passing_entries(mask));
        }
        self.settle();
    }

    /// Undoes an earlier [`merge`](Self::merge) of `other`. The mask stays as it is.
    ///
    /// On an error the sketch is unchanged.
    pub fn subtract(&mut self, other: &Self) -> Result<(), SketchError> {
        let outgoing = other.passing_entries(self.mask);
        if other.mask > self.mask || outgoing.iter().any(|entry| self.count(entry.hash) < Some(entry.count)) {
            return Err(SketchError::Malformed("a sketch to be subtracted was never merged in"));
        }
        match &mut self.held {
            Held::Table(table) => table.subtract(&outgoing),
            Held::Sorted(sorted) => sorted.subtract(outgoing.iter().map(|entry| (entry.hash, entry.count))),
        }
        Ok(())
    }

    /// Drops the hashes that have any bit of `mask`, or any lower bit.
    pub fn raise_mask(&mut self, mask: u64) {
        if mask > self.mask {
            self.mask = u64::MAX >> mask.leading_zeros();
            match &mut self.held {
                Held::Table(table) => table.rebuild(&table.held(self.mask), 0),
                Held::Sorted(sorted) => *sorted = sorted.passing(self.mask),
            }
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
        let entries = match &self.held {
            Held::Table(table) => table.ascending(self.mask),
            Held::Sorted(sorted) => sorted.iter().map(|(hash, count)| Entry { hash, count }).collect(),
        };
        entries.into_iter().map(|entry| (entry.hash, entry.count))
    }

    /// The hashes in ascending order, and their counts. A packed sketch lends its hashes.
    #[doc(hidden)]
    pub fn ascending(&self) -> (Cow<'_, [u64]>, Vec<u64>) {
        match &self.held {
            Held::Sorted(sorted) => (sorted.hashes().into(), sorted.counts()),
            Held::Table(table) => {
                let entries = table.ascending(self.mask);
                let (hashes, counts): (Vec<_>, _) =
                    entries.iter().map(|entry| (entry.hash, entry.count)).unzip();
                (hashes.into(), counts)
            }
        }
    }

    /// The counts of the held hashes, in no particular order.
    pub fn counts(&self) -> impl ExactSizeIterator<Item = u64> + use<> {
        let counts: Vec<u64> = match &self.held {
            Held::Table(table) => table.held(self.mask).iter().map(|entry| entry.count).collect(),
            Held::Sorted(sorted) => sorted.counts(),
        };
        counts.into_iter()
    }

    /// The heap memory held, in bytes.
    pub fn memory(&self) -> usize {
        match &self.held {
            Held::Table(table) => table.memory(),
            Held::Sorted(sorted) => sorted.memory(),
        }
    }

    /// Moves the hashes that pass the mask to the front, and returns them. It does not branch on the
    /// test, whose outcome cannot be predicted.
    #[doc(hidden)]
    pub fn passing<'a>(&self, hashes: &'a mut [u64]) -> &'a [u64] {
        let len = if self.mask == 0 { hashes.len() } else { compact(hashes, |hash| hash & self.mask == 0) };
        &hashes[..len]
    }

    /// The entries that pass `mask`, in nearly ascending order.
    fn passing_entries(&self, mask: u64) -> Vec<Entry> {
        match &self.held {
            Held::Table(table) => table.held(mask),
            Held::Sorted(sorted) => {
                let passing = if mask > self.mask { &sorted.passing(mask) } else { sorted };
                passing.iter().map(|(hash, count)| Entry { hash, count }).collect()
            }
        }
    }

    /// The entries that pass `mask` as a sorted list. `None` if a count exceeds the list's 32 bits.
    fn sorted(&self, mask: u64) -> Option<Cow<'_, Sorted>> {
        match &self.held {
            Held::Sorted(sorted) if mask <= self.mask => Some(Cow::Borrowed(sorted)),
            Held::Sorted(sorted) => Some(Cow::Owned(sorted.passing(mask))),
            Held::Table(table) => {
                let entries = table.ascending(mask);
                let counts: Vec<u64> = entries.iter().map(|entry| entry.count).collect();
                Sorted::new(entries.iter().map(|entry| entry.hash).collect(), &counts).ok().map(Cow::Owned)
            }
        }
    }

    /// The table, after changing to that form if need be.
    #[inline]
    fn table(&mut self) -> &mut Table {
        if let Held::Sorted(sorted) = &self.held {
            self.held = Held::Table(Table::of(sorted.iter()));
        }
        match &mut self.held {
            Held::Table(table) => table,
            Held::Sorted(_) => unreachable!("the list has just become a table"),
        }
    }

    /// Widens the mask until the hashes fit the capacity, and makes room in a table for one more.
    ///
    /// TiKV widens the mask by at most one bit per insert. That gives another result only if the new
    /// bit removes no hash. The hash of the empty string is 0, which passes every mask.
    #[cold]
    fn settle(&mut self) {
        let (capacity, mask) = (self.capacity, &mut self.mask);
        match &mut self.held {
            Held::Sorted(sorted) => {
                while sorted.len() > capacity && *mask != u64::MAX {
                    *mask = *mask << 1 | 1;
                    *sorted = sorted.passing(*mask);
                }
            }
            Held::Table(table) if table.len() <= capacity && !table.is_crowded(0) => {}
            Held::Table(table) => {
                let mut entries = table.held(*mask);
                while entries.len() > capacity && *mask != u64::MAX {
                    *mask = *mask << 1 | 1;
                    let len = compact(&mut entries, |entry| entry.hash & *mask == 0);
                    entries.truncate(len);
                }
                table.rebuild(&entries, (2 * entries.len()).min(capacity.saturating_sub(entries.len())));
            }
        }
    }
}

/// The number of bits that `hashes` set in a bitmap. With at least 8 bits for each hash, that is 94% or
/// more of the distinct ones.
fn least_distinct(hashes: &[u64]) -> usize {
    let mut bitmap = vec![0u64; (hashes.len() / 8).next_power_of_two()];
    let shift = u64::BITS - (64 * bitmap.len()).ilog2();
    for bit in hashes.iter().map(|hash| hash >> shift) {
        bitmap[bit as usize / 64] |= 1 << (bit % 64);
    }
    bitmap.iter().map(|bits| bits.count_ones() as usize).sum()
}

impl PartialEq for FmSketch {
    fn eq(&self, other: &Self) -> bool {
        self.mask == other.mask && self.entries().eq(other.entries())
    }
}

#[cfg(test)]
mod tests;
