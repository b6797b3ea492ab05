//! Counts the few short strings of a flag, status or category column without hashing each row's.

use sketches::{LONG_PRINT, Lanes, MAX_PRINTED_LEN, Print};

use crate::loops::increment;

const SLOT_BITS: u32 = 8;
/// A string that finds this many places in a row taken by others is refused.
const MAX_PROBES: usize = 4;
const SLOTS: usize = (1 << SLOT_BITS) + MAX_PROBES;
/// The print of no string, not even a long one.
const FREE: Print = [0, 0, 0, u64::MAX];
/// The counter of the strings that are not in their first slot.
const ELSEWHERE: usize = SLOTS;
/// The strings that are looked up before any is counted.
const RUN: usize = 64;

/// A small table of strings and their counts.
#[derive(Debug, Default)]
pub(super) struct Tally {
    /// Both are empty until the first string.
    prints: Vec<Print>,
    counts: Vec<u64>,
    /// The slot and the bytes of each string.
    texts: Vec<(usize, Vec<u8>)>,
}

impl Tally {
    /// Counts the first of `strings` and returns the others. Those without a place go to `refused`.
    pub(super) fn count_some<'a, 'b>(
        &mut self,
        strings: &'b [&'a [u8]],
        refused: &mut Vec<&'a [u8]>,
    ) -> &'b [&'a [u8]] {
        self.prints.resize(SLOTS, FREE);
        self.counts.resize(SLOTS + 1, 0);
        let (run, rest) = strings.split_at(strings.len().min(RUN));
        let (mut prints, mut places, held) = ([FREE; RUN], [0; RUN], &self.prints[..SLOTS]);
        Lanes::widest().print_slices(run, &mut prints);
        Lanes::widest().run(
            #[inline(always)]
            || {
                for (place, print) in places.iter_mut().zip(&prints[..run.len()]) {
                    let home = home(*print);
                    *place = if held[home] == *print { home } else { ELSEWHERE };
                }
            },
        );
        increment(&mut self.counts, &places[..run.len()], |place| place);
        if std::mem::take(&mut self.counts[ELSEWHERE]) > 0 {
            let elsewhere = (0..run.len()).filter(|&at| places[at] == ELSEWHERE);
            refused
                .extend(elsewhere.filter(|&at| self.probe(run[at], prints[at]).is_none()).map(|at| run[at]));
        }
        rest
    }

    /// Counts `text`, unless there is no place for it.
    fn probe(&mut self, text: &[u8], print: Print) -> Option<()> {
        (print != LONG_PRINT).then_some(())?;
        let fits = |&place: &usize| self.prints[place] == print || self.prints[place] == FREE;
        let place = (home(print)..).take(MAX_PROBES).find(fits)?;
        if self.counts[place] == 0 {
            self.prints[place] = print;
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
        size_of_val(&self.prints[..]) + size_of_val(&self.counts[..]) + self.texts.len() * 2 * MAX_PRINTED_LEN
    }
}

/// The slot where a string is looked for first.
#[inline(always)]
fn home(print: Print) -> usize {
    let mixed = print[0].wrapping_add(print[1].rotate_left(13)) ^ (print[2] ^ print[3]).rotate_left(37);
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
