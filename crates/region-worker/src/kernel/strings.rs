//! Counts strings. While there are few distinct ones they go to a small table, and otherwise their sort
//! keys are hashed in batches.

use datum::{Collation, codec};
use sketches::{Extremes, Lanes, leading_word};

use super::slot::OpenSlot;
use super::tally::Tally;
use super::{Scratch, string_size};

/// A column gives up its tally when this many strings of one batch find no place in it.
const MAX_REFUSED: usize = 128;

#[derive(Debug)]
pub(super) struct StringCounter {
    collation: Collation,
    /// `None` once the column has shown too many strings for it.
    tally: Option<Tally>,
    /// `None` unless they are wanted.
    extremes: Option<SortKeyExtremes>,
}

impl StringCounter {
    pub(super) fn new(collation: Collation, tracks_extremes: bool) -> Self {
        Self { collation, tally: Some(Tally::default()), extremes: tracks_extremes.then(Default::default) }
    }

    pub(super) fn memory(&self) -> usize {
        self.tally.as_ref().map_or(0, Tally::memory)
    }

    /// Counts each string once, or as often as `counts` says.
    pub(super) fn count(
        &mut self,
        mut strings: &[&[u8]],
        counts: Option<&[u64]>,
        slot: &mut OpenSlot,
        scratch: &mut Scratch,
    ) {
        if let (Some(tally), None) = (&mut self.tally, counts) {
            let mut refused = Vec::new();
            while refused.len() < MAX_REFUSED && !strings.is_empty() {
                strings = tally.count_some(strings, &mut refused);
            }
            self.hash(&refused, None, slot, scratch);
            if refused.len() < MAX_REFUSED {
                return;
            }
            self.drain_tally(slot, scratch);
        }
        self.hash(strings, counts, slot, scratch);
    }

    pub(super) fn finish(mut self, slot: &mut OpenSlot, scratch: &mut Scratch) {
        self.drain_tally(slot, scratch);
        let bounds = self.extremes.as_ref().and_then(|found| found.extremes.bounds());
        for sort_key in bounds.into_iter().flat_map(<[_; 2]>::from) {
            let mut key = Vec::new();
            codec::write_string_key(sort_key, &mut key);
            slot.summary.extremes.include(&key);
        }
    }

    fn drain_tally(&mut self, slot: &mut OpenSlot, scratch: &mut Scratch) {
        if let Some(tally) = self.tally.take() {
            let (strings, counts): (Vec<&[u8]>, Vec<u64>) = tally.entries().unzip();
            self.hash(&strings, Some(&counts), slot, scratch);
        }
    }

    fn hash(
        &mut self,
        strings: &[&[u8]],
        counts: Option<&[u64]>,
        slot: &mut OpenSlot,
        scratch: &mut Scratch,
    ) {
        let (collation, mut sort_keys) = (self.collation, scratch.key_slices.take());
        if collation.is_byte_order() {
            sort_keys.extend(strings.iter().map(|text| collation.significant(text)));
        } else {
            scratch.sort_keys.clear();
            strings
                .iter()
                .for_each(|text| scratch.sort_keys.push_with(|out| collation.write_sort_key(text, out)));
            sort_keys.extend(scratch.sort_keys.iter());
        }
        if let Some(extremes) = &mut self.extremes {
            sort_keys.iter().for_each(|sort_key| extremes.include(sort_key));
        }
        Lanes::widest().hash_slices(&sort_keys, &mut scratch.hashes);
        scratch.key_slices.put_back(sort_keys);
        slot.add_sizes(strings.iter().map(|text| string_size(text)), counts);
        slot.add_hashes(&mut scratch.hashes, counts);
    }
}

/// Tracks the least and the greatest sort key. Most keys are ruled out by their first 8 bytes, without
/// a call to `memcmp`.
#[derive(Debug, Default)]
struct SortKeyExtremes {
    extremes: Extremes,
    min_head: u64,
    max_head: u64,
}

impl SortKeyExtremes {
    #[inline]
    fn include(&mut self, sort_key: &[u8]) {
        let head = leading_word(sort_key);
        if head <= self.min_head || head >= self.max_head {
            self.extremes.include(sort_key);
            let (min, max) = self.extremes.bounds().unwrap_or_default();
            (self.min_head, self.max_head) = (leading_word(min), leading_word(max));
        }
    }
}
