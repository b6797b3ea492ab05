//! Turns the punctuation of 64 bytes of text into bit masks.

use wide::u8x16;

use super::dialect::Dialect;

/// The bytes that one mask covers.
pub(super) const WORD: usize = 64;

/// Where each kind of punctuation is in one word of text, whether or not it is quoted or escaped.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Marks {
    pub line_ends: u64,
    pub delimiters: u64,
    pub quotes: u64,
    pub escapes: u64,
}

impl Marks {
    /// `find` gives the mask of a byte.
    #[inline(always)]
    fn new(dialect: &Dialect, find: impl Fn(u8) -> u64) -> Self {
        Self {
            line_ends: find(b'\n') | find(b'\r'),
            delimiters: find(dialect.delimiter),
            quotes: dialect.quote.map_or(0, &find),
            escapes: dialect.escape.map_or(0, &find),
        }
    }
}

/// Writes the marks of each of `words`.
#[inline(always)]
#[allow(unsafe_code)]
pub(super) fn find(words: &[[u8; WORD]], dialect: &Dialect, marks: &mut [Marks]) {
    #[cfg(target_arch = "x86_64")]
    if std::is_x86_feature_detected!("avx512bw") {
        // SAFETY: the processor has the function's feature.
        return unsafe { with_avx512(words, dialect, marks) };
    }
    portably(words, dialect, marks);
}

#[inline(always)]
fn portably(words: &[[u8; WORD]], dialect: &Dialect, marks: &mut [Marks]) {
    for (marks, word) in marks.iter_mut().zip(words) {
        let lanes = word.as_chunks::<16>().0;
        let lanes = [u8x16::new(lanes[0]), u8x16::new(lanes[1]), u8x16::new(lanes[2]), u8x16::new(lanes[3])];
        *marks = Marks::new(dialect, |byte| mask(lanes, |lane| lane.simd_eq(u8x16::splat(byte))));
    }
}

/// One comparison gives a whole mask here, where narrower vectors need four and their shifts.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512bw")]
fn with_avx512(words: &[[u8; WORD]], dialect: &Dialect, marks: &mut [Marks]) {
    use std::arch::x86_64::{_mm512_cmpeq_epi8_mask, _mm512_set_epi64, _mm512_set1_epi8};
    for (marks, word) in marks.iter_mut().zip(words) {
        let at = |index: usize| i64::from_le_bytes(word.as_chunks().0[index]);
        let word = _mm512_set_epi64(at(7), at(6), at(5), at(4), at(3), at(2), at(1), at(0));
        *marks = Marks::new(dialect, |byte| _mm512_cmpeq_epi8_mask(word, _mm512_set1_epi8(byte as i8)));
    }
}

/// The bytes of `lanes` that pass `test`.
#[inline(always)]
pub(super) fn mask(lanes: [u8x16; 4], test: impl Fn(u8x16) -> u8x16) -> u64 {
    let bits = |lane: usize| u64::from(test(lanes[lane]).to_bitmask()) << (16 * lane);
    bits(0) | bits(1) | bits(2) | bits(3)
}

/// Sets each bit to the parity of the bits up to it.
#[inline(always)]
pub(super) fn prefix_xor(mut bits: u64) -> u64 {
    bits ^= bits << 1;
    bits ^= bits << 2;
    bits ^= bits << 4;
    bits ^= bits << 8;
    bits ^= bits << 16;
    bits ^ bits << 32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_ways_mark_what_a_plain_loop_does() {
        let byte = |at: usize| b"\n\r;'\\a\xbb\0"[sketches::hash64(&at.to_le_bytes()) as usize % 8];
        let text: Vec<u8> = (0..20 * WORD).map(byte).collect();
        let words = text.as_chunks::<WORD>().0;
        for dialect in [Dialect::new(b';', Some(b'\''), Some(b'\\')), Dialect::new(0xbb, None, None)] {
            let plainly = |word: &[u8; WORD]| {
                Marks::new(&dialect, |byte| (0..WORD).map(|at| u64::from(word[at] == byte) << at).sum())
            };
            for way in [find, portably] {
                let mut marks = [Marks::default(); 20];
                way(words, &dialect, &mut marks);
                assert!(marks.into_iter().eq(words.iter().map(plainly)));
            }
        }
    }
}
