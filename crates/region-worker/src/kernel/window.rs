//! Counts words that lie in a narrow range in an array of counters, the *window*, so that each distinct
//! word is hashed only once.
//!
//! This suits flags, quantities, dates and small foreign keys. An increment costs much less than a hash
//! and a table probe.

use sketches::Lanes;

use crate::loops::{increment, select};

/// 1 MiB of counters: the L2 cache of a current server's core, and half of what a full sketch's table takes.
const MAX_COUNTERS: u64 = 1 << 18;

/// Clearing and reading a counter takes time too, so a window may have only this many for each word seen.
const COUNTERS_PER_WORD: u64 = 4;
/// Draining more counters than this costs as much as sifting the words would, unless those repeat. So a
/// larger window needs two words for each counter.
const MAX_SPARSE_COUNTERS: u64 = 1 << 16;

/// The range of some words.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub(super) min: u64,
    pub(super) max: u64,
    /// The bits in which any two differ. Packed dates agree in their low 41.
    varying: u64,
}

impl Span {
    /// The number of low bits in which all words agree, and the distance from the least word to the
    /// greatest once those bits are shifted out.
    fn shift_and_steps(self) -> (u32, u64) {
        let shift = self.varying.trailing_zeros().min(63);
        (shift, (self.max - self.min) >> shift)
    }

    /// `earlier`, widened to cover `words`.
    pub(super) fn cover(earlier: Option<Self>, words: &[u64]) -> Option<Self> {
        let start = earlier.or(words.first().map(|&word| Self { min: word, max: word, varying: 0 }))?;
        let widen = |span: Self, &word: &u64| Self {
            min: span.min.min(word),
            max: span.max.max(word),
            varying: span.varying | (word ^ start.min),
        };
        Some(Lanes::widest().run(
            #[inline(always)]
            || words.iter().fold(start, widen),
        ))
    }
}

/// Counter `i` is for the word `base + (i << shift)`.
#[derive(Debug, Default)]
pub(super) struct Window {
    base: u64,
    shift: u32,
    counters: Vec<u32>,
    /// The words counted since the last drain, which bounds every counter.
    pending: u64,
}

impl Window {
    /// Makes room for `more` words, given the `span` of all so far. Returns `false` and changes nothing
    /// if the window would be too large for the `seen` words, or if a counter might overflow.
    pub(super) fn make_room(&mut self, span: Span, more: usize, seen: u64) -> bool {
        let (shift, steps) = span.shift_and_steps();
        let most = seen.saturating_mul(COUNTERS_PER_WORD).min(MAX_SPARSE_COUNTERS).max(seen / 2);
        if self.pending + more as u64 > u64::from(u32::MAX) {
            return false;
        } else if self.covers(span) {
            return true;
        } else if steps >= most.min(MAX_COUNTERS) {
            return false;
        }
        let margin = steps / 4 + 8;
        let below = margin.min(span.min >> shift);
        let (base, counters) = (span.min - (below << shift), vec![0; (below + steps + margin) as usize]);
        let (words, counts) = std::mem::replace(self, Self { base, shift, counters, ..*self }).drain();
        for (word, count) in words.into_iter().zip(counts) {
            self.counters[((word - base) >> shift) as usize] = count as u32;
        }
        true
    }

    /// Whether `span` is narrow enough for the largest window.
    pub(super) fn could_cover(span: Span) -> bool {
        span.shift_and_steps().1 < MAX_COUNTERS
    }

    fn covers(&self, span: Span) -> bool {
        span.min >= self.base
            && span.varying.trailing_zeros() >= self.shift
            && (span.max - self.base) >> self.shift < self.counters.len() as u64
    }

    pub(super) fn count(&mut self, words: &[u64]) {
        self.pending += words.len() as u64;
        let (base, shift) = (self.base, self.shift);
        increment(&mut self.counters, words, |word| ((word - base) >> shift) as usize);
    }

    /// The distinct words and their counts.
    pub(super) fn drain(self) -> (Vec<u64>, Vec<u64>) {
        let mut used = Vec::new();
        select(&self.counters, &mut used, |count| count > 0);
        let entry = |&step: &u32| {
            (self.base + (u64::from(step) << self.shift), u64::from(self.counters[step as usize]))
        };
        used.iter().map(entry).unzip()
    }

    pub(super) fn memory(&self) -> usize {
        self.counters.capacity() * size_of::<u32>()
    }
}
