//! The frequent values of a stream, by lossy counting in a form that merges.
//!
//! As in Manku and Motwani (VLDB 2002), each held value has a count since it was last admitted, and a
//! bound on the occurrences that were missed before. A value is dropped when the sum of the two is at
//! most the *error*, a threshold that only rises.
//!
//! Manku and Motwani raise the error by 1 at fixed intervals. Here it rises only when the table is full, and
//! by just enough to make room. That is the rule of Misra and Gries. Its bound holds after any sequence of
//! merges (Agarwal et al., PODS 2012), and it loses nothing while the distinct values fit.
//!
//! Invariant: every rise of the error by 1 takes 1 from the credits of `capacity + 1` values, so
//! `error · (capacity + 1) + Σ credit ≤ rows`.

use crate::{ByteList, SketchError, hash64};

const MIN_SLOTS: usize = 16;
const FREE: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
struct Entry {
    hash: u64,
    /// The occurrences since the value was admitted.
    count: u64,
    /// The upper bound on the value's occurrences, minus the error. The value is dropped when this reaches 0.
    credit: u64,
}

/// A value that a [`LossyCounter`] holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct CountedValue<'a> {
    /// The value.
    pub value: &'a [u8],
    /// The value occurred at least this often.
    pub least: u64,
    /// The value occurred at most this often.
    pub most: u64,
}

/// A mergeable summary of the most frequent byte strings, which holds the strings themselves.
///
/// A held value's count is known to within [`error`](Self::error), and any other value occurred at
/// most that often. The error is at most `rows / (capacity + 1)`, and 0 while no more than `capacity`
/// distinct values were seen. Beyond that, the bounds depend on the order of the values and on how they
/// were split between merged summaries; [`contenders`](Self::contenders) and [`settle`](Self::settle)
/// lead to a result that does not.
///
/// ```
/// let mut counter = sketches::LossyCounter::new(2);
/// for word in ["to", "be", "or", "not", "to", "be", "to"] {
///     counter.insert(word.as_bytes());
/// }
/// counter.trim();
/// let first = counter.values().max_by_key(|counted| counted.least).unwrap();
/// assert_eq!((first.value, first.least, first.most), (&b"to"[..], 2, 3));
/// assert_eq!(counter.error(), 1);
/// ```
#[derive(Clone, Debug)]
pub struct LossyCounter {
    capacity: usize,
    rows: u64,
    error: u64,
    values: ByteList,
    entries: Vec<Entry>,
    /// Positions in `entries`, by linear probing. At most half are taken.
    slots: Vec<u32>,
}

impl LossyCounter {
    /// The greatest capacity. Positions in the table are 32 bits wide.
    pub const MAX_CAPACITY: usize = 1 << 24;

    /// An empty summary that keeps `capacity` values, and up to twice as many between two
    /// [trims](Self::trim). The capacity is brought within 1 to [`MAX_CAPACITY`](Self::MAX_CAPACITY).
    pub fn new(capacity: usize) -> Self {
        Self {
            capacity: capacity.clamp(1, Self::MAX_CAPACITY),
            rows: 0,
            error: 0,
            values: ByteList::new(),
            entries: Vec::new(),
            slots: vec![FREE; MIN_SLOTS],
        }
    }

    /// Rebuilds a summary from its rows, its error and each value with its least and most occurrences.
    pub fn from_parts<'a>(
        capacity: usize,
        rows: u64,
        error: u64,
        values: impl IntoIterator<Item = (&'a [u8], u64, u64)>,
    ) -> Result<Self, SketchError> {
        let mut counter = Self { rows, error, ..Self::new(capacity) };
        let (mut counted, mut credited) = (0, u128::from(error) * (counter.capacity as u128 + 1));
        for (value, least, most) in values {
            if least == 0 || most <= error || most < least || most - least > error {
                return Err(SketchError::Malformed("a frequent value has impossible bounds"));
            }
            let held = counter.entries.len();
            counter.add(value, Entry { hash: hash64(value), count: least, credit: most - error });
            if counter.entries.len() == held || held == 2 * counter.capacity {
                return Err(SketchError::Malformed("the frequent values repeat, or are too many"));
            }
            counted += u128::from(least);
            credited += u128::from(most - error);
        }
        if counted.max(credited) > u128::from(rows) {
            return Err(SketchError::Malformed("the frequent values have more rows than were counted"));
        }
        Ok(counter)
    }

    /// The most values that a trimmed summary holds.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// The number of values inserted, with repeats.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// The most by which a count can be too low, and the most occurrences of a value that is not held.
    pub fn error(&self) -> u64 {
        self.error
    }

    /// The held values, in no particular order.
    pub fn values(&self) -> impl ExactSizeIterator<Item = CountedValue<'_>> + Clone {
        self.values.iter().zip(&self.entries).map(|(value, entry)| CountedValue {
            value,
            least: entry.count,
            most: entry.credit.saturating_add(self.error),
        })
    }

    /// Adds one occurrence of `value`.
    #[inline]
    pub fn insert(&mut self, value: &[u8]) {
        self.rows = self.rows.saturating_add(1);
        self.add(value, Entry { hash: hash64(value), count: 1, credit: 1 });
        if self.entries.len() >= 2 * self.capacity {
            self.trim();
        }
    }

    /// Adds everything that `other` has seen. The smaller of the two capacities holds from then on.
    pub fn merge(&mut self, other: &Self) {
        self.capacity = self.capacity.min(other.capacity);
        self.rows = self.rows.saturating_add(other.rows);
        self.error = self.error.saturating_add(other.error);
        other.values.iter().zip(&other.entries).for_each(|(value, entry)| self.add(value, *entry));
        if self.entries.len() >= 2 * self.capacity {
            self.trim();
        }
    }

    /// Raises the error until at most `capacity` values are left.
    #[cold]
    pub fn trim(&mut self) {
        if self.entries.len() <= self.capacity {
            return;
        }
        let mut credits: Vec<u64> = self.entries.iter().map(|entry| entry.credit).collect();
        let rise = *credits.select_nth_unstable_by(self.capacity, |a, b| b.cmp(a)).1;
        self.error = self.error.saturating_add(rise);

        let staying = (0..).zip(&self.entries).filter(|(_, entry)| entry.credit > rise);
        let staying: Vec<u32> = staying.map(|(position, _)| position).collect();
        let earlier = std::mem::take(&mut self.values);
        self.values.extend_from(&earlier, &staying);
        self.entries.retain(|entry| entry.credit > rise);
        self.entries.iter_mut().for_each(|entry| entry.credit -= rise);
        self.index(self.slots.len());
    }

    /// The values whose exact counts [`settle`](Self::settle) needs: those whose upper bound is more
    /// than twice the error. A column of unique values has none.
    pub fn contenders(&self) -> impl Iterator<Item = CountedValue<'_>> {
        self.values().filter(|counted| counted.most > self.error.saturating_mul(2))
    }

    /// The frequent values of a trimmed summary with their exact counts, ascending by value. These depend
    /// on the inserted values and the capacity alone, not on order, splits or merges.
    ///
    /// `recount` gives the true count of each [contender](Self::contenders) whose bounds differ. The
    /// result is every value if the distinct ones fit the capacity. Otherwise it is every value above a
    /// threshold, which is at most `2 · rows / (capacity + 1)` and lower the more skewed the values are.
    pub fn settle(&self, mut recount: impl FnMut(&[u8]) -> u64) -> Vec<(&[u8], u64)> {
        let mut counts = Vec::new();
        for CountedValue { value, least, most } in self.contenders() {
            // Rows may have changed since they were first read.
            counts.push((value, if least == most { least } else { recount(value).clamp(least, most) }));
        }
        if self.error > 0 {
            // By the invariant, `error ≤ (rows of the other values) / (capacity + 1 − j)` for any j
            // values. So a value with more than twice that bound is a contender whatever the error was,
            // and only such values are kept.
            counts.sort_unstable_by_key(|&(value, count)| (std::cmp::Reverse(count), value));
            let (mut rest, mut room) = (self.rows, self.capacity as u64 + 1);
            let is_certain = |&&(_, count): &&(&[u8], u64)| {
                let is_above = count > (rest / room.max(1)).saturating_mul(2);
                (rest, room) = (rest.saturating_sub(count), room.saturating_sub(1));
                is_above
            };
            let certain = counts.iter().take_while(is_certain).count();
            counts.truncate(certain);
        }
        counts.sort_unstable();
        counts
    }

    /// The heap memory held, in bytes.
    pub fn memory(&self) -> usize {
        self.values.memory() + self.entries.capacity() * size_of::<Entry>() + size_of_val(&self.slots[..])
    }

    #[inline]
    fn add(&mut self, value: &[u8], more: Entry) {
        let last = self.slots.len() - 1;
        let mut place = more.hash as usize & last;
        while self.slots[place] != FREE {
            let position = self.slots[place] as usize;
            let entry = &mut self.entries[position];
            if entry.hash == more.hash && self.values.get(position) == value {
                entry.count = entry.count.saturating_add(more.count);
                entry.credit = entry.credit.saturating_add(more.credit);
                return;
            }
            place = (place + 1) & last;
        }
        self.slots[place] = self.entries.len() as u32;
        self.values.push(value);
        self.entries.push(more);
        if 2 * self.entries.len() > self.slots.len() {
            self.index(2 * self.slots.len());
        }
    }

    fn index(&mut self, slots: usize) {
        self.slots.clear();
        self.slots.resize(slots, FREE);
        for (position, entry) in (0..).zip(&self.entries) {
            let mut place = entry.hash as usize & (slots - 1);
            while self.slots[place] != FREE {
                place = (place + 1) & (slots - 1);
            }
            self.slots[place] = position;
        }
    }
}

impl PartialEq for LossyCounter {
    fn eq(&self, other: &Self) -> bool {
        fn sorted(counter: &LossyCounter) -> Vec<CountedValue<'_>> {
            let mut values: Vec<_> = counter.values().collect();
            values.sort_unstable();
            values
        }
        (self.rows, self.error) == (other.rows, other.error) && sorted(self) == sorted(other)
    }
}

#[cfg(test)]
mod tests;
