//! The truth of a condition for every sampled row, 64 rows to a word.

use crate::selectivity::{ByTruth, Mapping, Truth};

#[derive(Clone, Debug)]
pub(crate) struct Truths {
    words: Vec<Word>,
    rows: usize,
}

/// A bit for each of 64 rows. Bits past the last row are 0.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Word {
    pub matching: u64,
    pub null: u64,
}

/// A word with a bit for each of up to 64 `codes` that passes `test`.
///
/// Bytes first and bits after, since compilers vectorise that and not a loop of shifts.
#[inline]
pub(super) fn bits<T: Copy>(codes: &[T], test: impl Fn(T) -> bool) -> u64 {
    // Multiplying by this gathers the low bits of eight bytes in the top one.
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let mut flags = [0u8; 64];
    flags.iter_mut().zip(codes).for_each(|(flag, &code)| *flag = test(code).into());
    let (bytes, _) = flags.as_chunks::<8>();
    bytes
        .iter()
        .rev()
        .fold(0, |word, eight| word << 8 | u64::from_le_bytes(*eight).wrapping_mul(GATHER) >> 56)
}

impl Truths {
    pub(super) fn new(words: Vec<Word>, rows: usize) -> Self {
        Self { words, rows }
    }

    pub(super) fn of_codes<T: Copy>(codes: &[T], truth: impl Fn(T) -> Truth) -> Self {
        let word = |codes| Word {
            matching: bits(codes, |code| truth(code) == Some(true)),
            null: bits(codes, |code| truth(code).is_none()),
        };
        Self::new(codes.chunks(64).map(word).collect(), codes.len())
    }

    pub(crate) fn constant(truth: Truth, rows: usize) -> Self {
        Self::new(vec![Word::default(); rows.div_ceil(64)], rows).apply(Mapping::from_fn(|_| truth))
    }

    pub(crate) fn counts(&self) -> ByTruth<usize> {
        let count =
            |bits: fn(&Word) -> u64| self.words.iter().map(|word| bits(word).count_ones() as usize).sum();
        let (matching, null): (usize, usize) = (count(|word| word.matching), count(|word| word.null));
        ByTruth { matching, failing: self.rows - matching - null, null }
    }

    /// [`counts`](Self::counts) among some of the rows.
    pub(super) fn counts_in(&self, rows: std::ops::Range<usize>) -> ByTruth<usize> {
        let mut counts = ByTruth::default();
        for row in rows {
            let (word, bit) = (self.words[row / 64], 1 << (row % 64));
            *counts.get_mut((word.null & bit == 0).then_some(word.matching & bit != 0)) += 1;
        }
        counts
    }

    /// The rows for which the condition is true, ascending.
    pub(crate) fn matching_rows(&self) -> impl Iterator<Item = usize> {
        self.words.iter().enumerate().flat_map(|(index, word)| {
            let without_lowest = |bits: &u64| Some(bits & (bits - 1)).filter(|&rest| rest != 0);
            let rests = std::iter::successors(Some(word.matching).filter(|&bits| bits != 0), without_lowest);
            rests.map(move |bits| index * 64 + bits.trailing_zeros() as usize)
        })
    }

    pub(crate) fn apply(mut self, mapping: Mapping) -> Self {
        let masks = |wanted: Truth| mapping.map(|to| if to == wanted { u64::MAX } else { 0 });
        let (to_true, to_null) = (masks(Some(true)), masks(None));
        for word in &mut self.words {
            let Word { matching, null } = *word;
            let select =
                |to: ByTruth<u64>| matching & to.matching | !(matching | null) & to.failing | null & to.null;
            *word = Word { matching: select(to_true), null: select(to_null) };
        }
        let used = u64::MAX >> (self.words.len() * 64 - self.rows);
        if let Some(last) = self.words.last_mut() {
            *last = Word { matching: last.matching & used, null: last.null & used };
        }
        self
    }

    pub(crate) fn and(mut self, other: &Self) -> Self {
        for (left, right) in self.words.iter_mut().zip(&other.words) {
            let matching = left.matching & right.matching;
            *left = Word {
                matching,
                null: (left.matching | left.null) & (right.matching | right.null) & !matching,
            };
        }
        self
    }
}
