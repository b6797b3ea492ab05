//! Hashes and their counts in ascending order, for a sketch that is only merged, read or stored.

use std::borrow::Cow;

use super::table::{Entry, sort_nearly_sorted};

/// A merge copies this many entries at once where the other list has none among them.
const STRIDE: usize = 8;
/// Up to this many hashes in one bucket are left to insertion sort.
const SMALL_BUCKET: u32 = 16;

/// A sorted list, which takes nine or twelve bytes for each hash.
#[derive(Clone, Debug)]
pub(super) struct Sorted {
    hashes: Vec<u64>,
    counts: Counts,
    /// An upper bound on the counts.
    count_bound: u32,
}

/// A sketch is large because its values are rare, so the counts of most large ones fit a byte.
#[derive(Clone, Debug)]
enum Counts {
    Narrow(Vec<u8>),
    Wide(Vec<u32>),
}

impl Counts {
    fn wide(&self) -> Cow<'_, [u32]> {
        match self {
            Self::Narrow(counts) => counts.iter().map(|&count| u32::from(count)).collect(),
            Self::Wide(counts) => counts.into(),
        }
    }

    #[inline]
    fn get(&self, place: usize) -> u64 {
        match self {
            Self::Narrow(counts) => counts[place].into(),
            Self::Wide(counts) => counts[place].into(),
        }
    }
}

impl Sorted {
    /// The list of these hashes and counts. It returns `hashes` as the error if they do not ascend or a
    /// count exceeds 32 bits.
    pub(super) fn new(hashes: Vec<u64>, counts: &[u64]) -> Result<Self, Vec<u64>> {
        if counts.iter().fold(0, |bits, count| bits | count) >> 32 != 0 || !hashes.is_sorted_by(|a, b| a < b)
        {
            return Err(hashes);
        }
        Ok(Self::of(hashes, &counts.iter().map(|&count| count as u32).collect::<Vec<_>>()))
    }

    /// Keeps as many of `hashes` as there are `counts`.
    fn of(mut hashes: Vec<u64>, counts: &[u32]) -> Self {
        hashes.truncate(counts.len());
        // Freeing only a little memory would leave a gap that is too small to reuse.
        if hashes.len() < hashes.capacity() / 8 * 7 {
            hashes.shrink_to_fit();
        }
        let count_bound = counts.iter().fold(0, |bits, count| bits | count);
        let counts = match u8::try_from(count_bound) {
            Ok(_) => Counts::Narrow(counts.iter().map(|&count| count as u8).collect()),
            Err(_) => Counts::Wide(counts.to_vec()),
        };
        Self { hashes, counts, count_bound }
    }

    /// Counts `hashes`, of which there are fewer than 2^32.
    pub(super) fn tally(hashes: &[u64]) -> Self {
        let mut hashes = sort(hashes, |hash| hash);
        if !has_repeats(&hashes) {
            return Self { counts: Counts::Narrow(vec![1; hashes.len()]), hashes, count_bound: 1 };
        }
        let mut counts = vec![0; hashes.len()];
        let (mut len, mut count, mut previous) = (0, 0, None);
        for index in 0..hashes.len() {
            let hash = hashes[index];
            let is_new = previous != Some(hash);
            len += usize::from(is_new);
            count = if is_new { 1 } else { count + 1 };
            (hashes[len - 1], counts[len - 1], previous) = (hash, count, Some(hash));
        }
        Self::of(hashes, &counts[..len])
    }

    /// The list of `entries`, unless two have the same hash or a count exceeds 32 bits.
    pub(super) fn of_unordered(entries: &[Entry]) -> Option<Self> {
        let entries = sort(entries, |entry| entry.hash);
        let counts: Vec<u64> = entries.iter().map(|entry| entry.count).collect();
        Self::new(entries.iter().map(|entry| entry.hash).collect(), &counts).ok()
    }

    pub(super) fn len(&self) -> usize {
        self.hashes.len()
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = (u64, u64)> {
        self.hashes.iter().enumerate().map(|(place, &hash)| (hash, self.counts.get(place)))
    }

    pub(super) fn hashes(&self) -> &[u64] {
        &self.hashes
    }

    pub(super) fn counts(&self) -> Vec<u64> {
        match &self.counts {
            Counts::Narrow(counts) => counts.iter().map(|&count| count.into()).collect(),
            Counts::Wide(counts) => counts.iter().map(|&count| count.into()).collect(),
        }
    }

    pub(super) fn count(&self, hash: u64) -> u64 {
        self.find(hash).map_or(0, |place| self.counts.get(place))
    }

    /// The entries whose hashes have no bit of `mask`.
    pub(super) fn passing(&self, mask: u64) -> Self {
        self.filtered(&self.counts.wide(), |hash, _| hash & mask == 0)
    }

    /// Adds the entries of `other`, or returns `false` and changes nothing if a count might overflow.
    pub(super) fn try_merge(&mut self, other: &Self) -> bool {
        if self.count_bound.checked_add(other.count_bound).is_none() {
            return false;
        }
        let (own_counts, their_counts) = (self.counts.wide(), other.counts.wide());
        let total = self.len() + other.len();
        let (mut hashes, mut counts) = (vec![0; total], vec![0; total]);
        let (mut own, mut theirs, mut len) = (0, 0, 0);
        while own < self.len() && theirs < other.len() {
            let (left, right) = (self.hashes[own], other.hashes[theirs]);
            if self.hashes.get(own + STRIDE - 1).is_some_and(|&ahead| ahead < right) {
                hashes[len..len + STRIDE].copy_from_slice(&self.hashes[own..own + STRIDE]);
                counts[len..len + STRIDE].copy_from_slice(&own_counts[own..own + STRIDE]);
                (own, len) = (own + STRIDE, len + STRIDE);
                continue;
            }
            // Which list has the smaller hash cannot be predicted, so this step has no branch.
            let (takes_own, takes_theirs) = (u32::from(left <= right), u32::from(right <= left));
            hashes[len] = left.min(right);
            counts[len] = takes_own * own_counts[own] + takes_theirs * their_counts[theirs];
            (own, theirs, len) = (own + takes_own as usize, theirs + takes_theirs as usize, len + 1);
        }
        for (list, list_counts, start) in [(&*self, own_counts, own), (other, their_counts, theirs)] {
            let end = len + list.len() - start;
            hashes[len..end].copy_from_slice(&list.hashes[start..]);
            counts[len..end].copy_from_slice(&list_counts[start..]);
            len = end;
        }
        *self = Self::of(hashes, &counts[..len]);
        true
    }

    /// Each of `outgoing` must be held with at least its count.
    pub(super) fn subtract(&mut self, outgoing: impl Iterator<Item = (u64, u64)>) {
        let mut counts = self.counts.wide().into_owned();
        for (hash, count) in outgoing {
            if let Some(place) = self.find(hash) {
                counts[place] -= count as u32;
            }
        }
        *self = self.filtered(&counts, |_, count| count > 0);
    }

    pub(super) fn memory(&self) -> usize {
        let counts = match &self.counts {
            Counts::Narrow(counts) => counts.capacity(),
            Counts::Wide(counts) => counts.capacity() * size_of::<u32>(),
        };
        self.hashes.capacity() * size_of::<u64>() + counts
    }

    /// Finds `hash` by interpolation search, which suits uniform hashes. Three steps nearly always come
    /// within a few places of it, and a binary search does the rest.
    fn find(&self, hash: u64) -> Option<usize> {
        let last = self.len().checked_sub(1)?;
        let places = |span: u64| ((u128::from(span) * self.len() as u128) >> 64) as usize;
        let step =
            |place: usize, _| (place + places(hash)).saturating_sub(places(self.hashes[place])).min(last);
        let guess = (0..2).fold(places(hash), step);
        let (low, high) = (guess.saturating_sub(STRIDE), (guess + STRIDE).min(last));
        let (low, high) =
            if (self.hashes[low]..=self.hashes[high]).contains(&hash) { (low, high) } else { (0, last) };
        self.hashes[low..=high].binary_search(&hash).ok().map(|place| low + place)
    }

    #[inline]
    fn filtered(&self, counts: &[u32], passes: impl Fn(u64, u32) -> bool) -> Self {
        let entries = || self.hashes.iter().copied().zip(counts.iter().copied());
        let room = entries().filter(|&(hash, count)| passes(hash, count)).count() + 1;
        let (mut hashes, mut kept, mut len) = (vec![0; room], vec![0; room], 0);
        for (hash, count) in entries() {
            (hashes[len], kept[len]) = (hash, count);
            len += usize::from(passes(hash, count));
        }
        Self::of(hashes, &kept[..len])
    }
}

fn has_repeats(sorted: &[u64]) -> bool {
    sorted.iter().zip(sorted.iter().skip(1)).fold(false, |any, (hash, next)| any | (hash == next))
}

/// A bucket sort on the top bits. With twice as many buckets as hashes, few are left out of order for
/// the insertion sort at the end.
fn sort<T: Copy + Default>(items: &[T], hash: impl Fn(T) -> u64 + Copy) -> Vec<T> {
    let buckets = (2 * items.len()).next_power_of_two().max(2);
    let shift = u64::BITS - buckets.ilog2();
    let mut starts = vec![0u32; buckets];
    items.iter().for_each(|&item| starts[(hash(item) >> shift) as usize] += 1);
    let (mut total, mut large) = (0, Vec::new());
    for start in &mut starts {
        if *start > SMALL_BUCKET {
            large.push(total as usize..(total + *start) as usize);
        }
        total += std::mem::replace(start, total);
    }
    let mut sorted = vec![T::default(); items.len()];
    for &item in items {
        let start = &mut starts[(hash(item) >> shift) as usize];
        sorted[*start as usize] = item;
        *start += 1;
    }
    large.into_iter().for_each(|bucket| sorted[bucket].sort_unstable_by_key(|&item| hash(item)));
    sort_nearly_sorted(&mut sorted, hash);
    sorted
}
