//! Hashes and their counts in a table with linear probing, for a sketch that takes inserts.

use std::hint::{black_box, select_unpredictable};

const MIN_SLOTS: usize = 16;
/// The most entries that are added together. Their slots fit the first-level cache.
const RUN: usize = 256;
/// A table of this many slots, 32 KiB, fits the first-level cache.
const CACHED_SLOTS: usize = 2048;

/// A slot of the table. A count of 0 marks it free, as 0 is a valid hash.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Entry {
    pub(super) hash: u64,
    pub(super) count: u64,
}

/// A hash's first slot is given by its top bits, which stay uniform because a sketch's mask tests the
/// low ones. This also keeps the table nearly sorted, so output and merging read it in sequence.
#[derive(Clone, Debug)]
pub(super) struct Table {
    len: usize,
    slots: Vec<Entry>,
}

impl Table {
    pub(super) fn with_room(room: usize) -> Self {
        Self { len: 0, slots: vec![Entry::default(); slots_for(room)] }
    }

    #[cold]
    pub(super) fn of(entries: impl ExactSizeIterator<Item = (u64, u64)>) -> Self {
        let mut table = Self::with_room(entries.len());
        table.add_many(entries.map(|(hash, count)| Entry { hash, count }));
        table
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Whether `more` hashes would make the table over 9/16 full. The limit is just above a half, so
    /// that 2^n hashes fit 2^(n+1) slots.
    #[inline]
    pub(super) fn is_crowded(&self, more: usize) -> bool {
        self.len + more > self.slots.len() / 16 * 9
    }

    #[inline]
    pub(super) fn count(&self, hash: u64) -> u64 {
        self.slots[self.find(hash)].count
    }

    /// Returns whether `hash` is new. The table must have a free slot besides the one that it takes.
    #[inline]
    pub(super) fn add(&mut self, hash: u64, count: u64) -> bool {
        let place = self.find(hash);
        let slot = &mut self.slots[place];
        let is_new = slot.count == 0;
        *slot = Entry { hash, count: slot.count.saturating_add(count) };
        self.len += usize::from(is_new);
        is_new
    }

    pub(super) fn add_all(&mut self, incoming: &[Entry]) {
        // The entries are nearly sorted, so they would pile up at one end of a table that grew only as
        // needed.
        if self.is_crowded(incoming.len()) {
            self.rebuild(&self.held(0), incoming.len());
        }
        self.add_many(incoming.iter().copied());
    }

    /// Adds some of `entries`, and may leave the table crowded.
    #[inline]
    pub(super) fn add_some(&mut self, entries: &mut impl ExactSizeIterator<Item = Entry>) {
        // A very small table is grown first, or each call could add only a few entries.
        if self.slots.len() < 2 * entries.len().min(2 * RUN) {
            self.rebuild(&self.held(0), entries.len().min(2 * RUN));
        }
        self.add_many(entries.take(self.slots.len() / 4 * 3 - self.len));
    }

    /// Adds entries. The table must have room for them, and none of their counts may be 0.
    ///
    /// Whether a probe finds its slot cannot be predicted, so there is no branch on that. Each pass
    /// makes one probe for each entry of a run, and keeps the entries that collided for the next pass.
    #[inline]
    fn add_many(&mut self, mut entries: impl ExactSizeIterator<Item = Entry>) {
        let mut run = [Entry::default(); RUN];
        while entries.len() > 0 {
            let len = entries.len().min(RUN);
            run.iter_mut().zip(&mut entries).for_each(|(place, entry)| *place = entry);
            self.add_run(&mut run[..len]);
        }
    }

    #[inline(never)]
    fn add_run(&mut self, mut run: &mut [Entry]) {
        if self.slots.len() > CACHED_SLOTS {
            // This prefetches the slots. More cache misses can overlap in a loop that only loads.
            let shift = self.shift();
            black_box(
                run.iter().fold(0, |bits, entry| bits | self.slots[(entry.hash >> shift) as usize].count),
            );
        }
        for step in 0.. {
            let (mut is_displaced, mut len) = ([0; RUN], 0);
            self.probe_each(run, step, &mut is_displaced);
            for (first, marks) in (0..run.len()).step_by(64).zip(is_displaced.as_chunks().0) {
                let mut bits = bits_of(marks);
                while bits != 0 {
                    run[len] = run[first + bits.trailing_zeros() as usize];
                    (len, bits) = (len + 1, bits & (bits - 1));
                }
            }
            if len == 0 {
                return;
            }
            run = &mut run[..len];
        }
    }

    /// Tries each entry in the slot `step` places after its first, and marks with a 1 those that do not fit.
    #[inline(never)]
    fn probe_each(&mut self, entries: &[Entry], step: usize, is_displaced: &mut [u8]) {
        let (shift, last) = (self.shift(), self.slots.len() - 1);
        let (slots, mut len) = (&mut self.slots[..=last], self.len);
        for (entry, is_displaced) in entries.iter().zip(is_displaced) {
            let slot = &mut slots[((entry.hash >> shift) as usize + step) & last];
            let hash = select_unpredictable(slot.count == 0, entry.hash, slot.hash);
            len += usize::from(slot.count == 0);
            let count =
                select_unpredictable(hash == entry.hash, slot.count.saturating_add(entry.count), slot.count);
            *slot = Entry { hash, count };
            *is_displaced = u8::from(hash != entry.hash);
        }
        self.len = len;
    }

    /// Each of `outgoing` must be held with at least its count.
    pub(super) fn subtract(&mut self, outgoing: &[Entry]) {
        // Probing stops at a freed slot, so find them all before freeing any.
        let places: Vec<usize> = outgoing.iter().map(|entry| self.find(entry.hash)).collect();
        for (place, entry) in places.into_iter().zip(outgoing) {
            self.slots[place].count -= entry.count;
        }
        self.rebuild(&self.held(0), 0);
    }

    /// The entries that pass `mask`, in table order.
    pub(super) fn held(&self, mask: u64) -> Vec<Entry> {
        let mut entries = vec![Entry::default(); self.len + 1];
        let mut len = 0;
        // Loading eight entries at a time keeps the loads from waiting for the stores.
        for &eight in self.slots.as_chunks::<8>().0 {
            for entry in eight {
                entries[len] = entry;
                len += usize::from((entry.count != 0) & (entry.hash & mask == 0));
            }
        }
        entries.truncate(len);
        entries
    }

    /// The entries that pass `mask`, by ascending hash.
    pub(super) fn ascending(&self, mask: u64) -> Vec<Entry> {
        let mut entries = self.held(mask);
        // Probing displaces an entry by a few places at most.
        sort_nearly_sorted(&mut entries, |entry| entry.hash);
        entries
    }

    /// Replaces the contents with `entries`, and leaves `room` for more.
    pub(super) fn rebuild(&mut self, entries: &[Entry], room: usize) {
        self.slots.clear();
        self.slots.resize(slots_for(entries.len() + room), Entry::default());
        self.slots.shrink_to_fit();
        self.len = 0;
        self.add_many(entries.iter().copied());
    }

    pub(super) fn memory(&self) -> usize {
        self.slots.capacity() * size_of::<Entry>()
    }

    /// A hash shifted right by this is the slot where its probing starts.
    #[inline]
    fn shift(&self) -> u32 {
        (self.slots.len() as u64 - 1).leading_zeros()
    }

    /// The slot that holds `hash`, or the free one where it belongs.
    #[inline]
    fn find(&self, hash: u64) -> usize {
        let last = self.slots.len() - 1;
        let mut place = (hash >> self.shift()) as usize;
        // One test covers both a match and a free slot. Which of the two it is cannot be predicted, but
        // most probes end at once either way.
        while (self.slots[place].hash ^ hash).min(self.slots[place].count) != 0 {
            place = (place + 1) & last;
        }
        place
    }
}

/// Packs 64 bytes that are each 0 or 1 into the bits of a word.
fn bits_of(marks: &[u8; 64]) -> u64 {
    // The product has the low bit of each of the eight bytes in its top byte.
    let eight = |marks: &[u8; 8]| u64::from_le_bytes(*marks).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    marks.as_chunks().0.iter().rev().fold(0, |bits, marks| bits << 8 | eight(marks))
}

fn slots_for(len: usize) -> usize {
    (len.div_ceil(9) * 16).next_power_of_two().max(MIN_SLOTS)
}

/// Insertion sort, which is linear while each item is only a few places from its own.
#[inline]
pub(super) fn sort_nearly_sorted<T: Copy>(items: &mut [T], key: impl Fn(T) -> u64) {
    for unsorted in 1..items.len() {
        let item = items[unsorted];
        let mut place = unsorted;
        while place > 0 && key(items[place - 1]) > key(item) {
            items[place] = items[place - 1];
            place -= 1;
        }
        items[place] = item;
    }
}

/// Moves the items that pass to the front without branching on the test, and counts them.
/// It loads eight before it moves any, so that the loads need not wait for the stores.
#[inline(always)]
pub(super) fn compact<T: Copy>(items: &mut [T], passes: impl Fn(T) -> bool) -> usize {
    let (mut len, mut next) = (0, 0);
    while let Some(&eight) = items[next..].first_chunk::<8>() {
        for item in eight {
            items[len] = item;
            len += usize::from(passes(item));
        }
        next += 8;
    }
    for index in next..items.len() {
        let item = items[index];
        items[len] = item;
        len += usize::from(passes(item));
    }
    len
}
