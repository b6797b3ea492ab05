//! Hashes and their counts in a table with linear probing, for a sketch that takes inserts.

const MIN_SLOTS: usize = 16;
/// The cache lines of this many slots fit the first-level cache.
pub(super) const TOUCHED_AHEAD: usize = 256;

/// A slot of the table. A count of 0 marks it free, as 0 is a valid hash.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Entry {
    pub(super) hash: u64,
    pub(super) count: u64,
}

/// Probing starts from the hash's top bits. A sketch's mask tests the low bits, so the top ones stay
/// uniform; and the table is nearly sorted, which makes output and merging sequential.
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
        for (hash, count) in entries {
            table.add(hash, count);
        }
        table
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Whether `more` hashes would make it over 9/16 full: just enough that 2^n hashes fit 2^(n+1) slots.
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
        // They come nearly sorted, and would pile up at one end of a table that grew on demand.
        if self.is_crowded(incoming.len()) {
            self.rebuild(&self.held(0), incoming.len());
        }
        for run in incoming.chunks(TOUCHED_AHEAD) {
            self.touch(run.iter().map(|entry| entry.hash));
            for entry in run {
                self.add(entry.hash, entry.count);
            }
        }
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

    /// Loads the slots of `hashes` into the cache. Here the misses overlap, while in a probe each waits
    /// behind a mispredicted branch.
    #[inline]
    pub(super) fn touch(&self, hashes: impl Iterator<Item = u64>) {
        std::hint::black_box(hashes.fold(0, |bits, hash| bits | self.slots[self.home(hash)].count));
    }

    /// The entries that pass `mask`, in table order.
    pub(super) fn held(&self, mask: u64) -> Vec<Entry> {
        let mut entries = vec![Entry::default(); self.len + 1];
        let mut len = 0;
        for entry in &self.slots {
            entries[len] = *entry;
            len += usize::from((entry.count != 0) & (entry.hash & mask == 0));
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
        for entry in entries {
            self.add(entry.hash, entry.count);
        }
    }

    pub(super) fn memory(&self) -> usize {
        self.slots.capacity() * size_of::<Entry>()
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
#[inline]
pub(super) fn compact<T: Copy>(items: &mut [T], passes: impl Fn(T) -> bool) -> usize {
    let mut len = 0;
    for index in 0..items.len() {
        let item = items[index];
        items[len] = item;
        len += usize::from(passes(item));
    }
    len
}
