//! Counts the few short strings of a flag, status or category column, without computing the sketch's
//! hash for every row.

use sketches::{Fingerprint, LONG_FINGERPRINT, Lanes, MAX_FINGERPRINT_LEN};

use crate::loops::increment;

const SLOT_BITS: u32 = 8;
/// A string is refused if this many consecutive slots are taken by other strings.
const MAX_PROBES: usize = 4;
const SLOTS: usize = (1 << SLOT_BITS) + MAX_PROBES;
/// Marks a free slot. No string has this fingerprint, not even a long one.
const FREE: Fingerprint = [0, 0, 0, u64::MAX];
/// The counter of the strings that are not in their first slot.
const ELSEWHERE: usize = SLOTS;
/// The strings that are looked up before any is counted.
const RUN: usize = 64;

/// A small table of strings and their counts.
#[derive(Debug, Default)]
pub(super) struct Tally {
    /// The fingerprint in each slot. This and `counts` are empty until the first string arrives.
    fingerprints: Vec<Fingerprint>,
    counts: Vec<u64>,
    /// The slot and the bytes of each string.
    texts: Vec<(usize, Vec<u8>)>,
}

impl Tally {
    /// Counts up to `RUN` of `strings`, and returns the rest. Those that find no slot are added to `refused`.
    pub(super) fn count_some<'a, 'b>(
        &mut self,
        strings: &'b [&'a [u8]],
        refused: &mut Vec<&'a [u8]>,
    ) -> &'b [&'a [u8]] {
        self.fingerprints.resize(SLOTS, FREE);
        self.counts.resize(SLOTS + 1, 0);
        let (run, rest) = strings.split_at(strings.len().min(RUN));
        let (mut fingerprints, mut places, held) = ([FREE; RUN], [0; RUN], &self.fingerprints[..SLOTS]);
        Lanes::widest().fingerprint_slices(run, &mut fingerprints);
        Lanes::widest().run(
            #[inline(always)]
            || {
                for (place, fingerprint) in places.iter_mut().zip(&fingerprints[..run.len()]) {
                    let home = home(*fingerprint);
                    *place = if held[home] == *fingerprint { home } else { ELSEWHERE };
                }
            },
        );
        increment(&mut self.counts, &places[..run.len()], |place| place);
        if std::mem::take(&mut self.counts[ELSEWHERE]) > 0 {
            let elsewhere = (0..run.len()).filter(|&at| places[at] == ELSEWHERE);
            refused.extend(
                elsewhere.filter(|&at| self.probe(run[at], fingerprints[at]).is_none()).map(|at| run[at]),
            );
        }
        rest
    }

    /// Counts `text`, unless there is no place for it.
    fn probe(&mut self, text: &[u8], fingerprint: Fingerprint) -> Option<()> {
        (fingerprint != LONG_FINGERPRINT).then_some(())?;
        let fits =
            |&place: &usize| self.fingerprints[place] == fingerprint || self.fingerprints[place] == FREE;
        let place = (home(fingerprint)..).take(MAX_PROBES).find(fits)?;
        if self.counts[place] == 0 {
            self.fingerprints[place] = fingerprint;
            self.texts.push((place, text.to_vec()));
        }
        self.counts[place] += 1;
        Some(())
    }

    /// Each string and its count.
    pub(super) fn entries(&self) -> impl Iterator<Item = (&[u8], u64)> {
        self.texts.iter().map(|(place, text)| (&text[..], self.counts[*place]))
    }

    pub(super) fn memory(&self) -> usize {
        size_of_val(&self.fingerprints[..])
            + size_of_val(&self.counts[..])
            + self.texts.len() * 2 * MAX_FINGERPRINT_LEN
    }
}

/// The slot where a string is looked for first.
#[inline(always)]
fn home(fingerprint: Fingerprint) -> usize {
    let mixed = fingerprint[0].wrapping_add(fingerprint[1].rotate_left(13))
        ^ (fingerprint[2] ^ fingerprint[3]).rotate_left(37);
    (mixed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SLOT_BITS)) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_string_is_either_counted_or_refused() {
        let (mut tally, mut expected) = (Tally::default(), std::collections::BTreeMap::new());
        for text in (0..5000).map(|row| (row * row % 997).to_string().into_bytes()) {
            let mut refused = Vec::new();
            tally.count_some(&[&text], &mut refused);
            if refused.is_empty() {
                *expected.entry(text).or_insert(0) += 1;
            }
        }
        assert!(expected.len() > 100 && expected.values().sum::<u64>() < 5000);
        assert_eq!(expected, tally.entries().map(|(text, count)| (text.to_vec(), count)).collect());
    }
}
