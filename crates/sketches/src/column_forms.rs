//! Two forms of a list of byte strings that are quicker to sort and smaller to store than the list is.

use crate::hash::GOLDEN;
use crate::{ByteList, Lanes, hash64};

/// The longest string that fits into its own 128-bit fingerprint.
const SHORT_STRING: usize = 15;
/// Up to this many strings, looking for a dictionary costs too little to give up early.
const MIN_PROBE: usize = 500;

/// Strings that differ only in their last 8 bytes, as the datums of numbers and dates do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Words<'a> {
    /// The bytes before those 8.
    pub prefix: &'a [u8],
    /// Those 8 bytes of each string, as a big-endian number.
    pub words: Vec<u64>,
    /// The least word.
    pub min: u64,
    /// The greatest word.
    pub max: u64,
    /// The number of low bits in which all words agree. For dates these are the 41 bits of the time of day.
    pub shift: u32,
}

impl<'a> Words<'a> {
    /// The words of the strings other than `[skipped]`, if there are any and they have this form.
    pub fn of(list: &'a ByteList, skipped: u8) -> Option<Self> {
        let first = list.iter().find(|string| *string != [skipped])?;
        let (prefix, _) = first.split_last_chunk::<8>().filter(|(prefix, _)| prefix.len() <= 8)?;
        // Comparing the first 8 bytes under a mask is much quicker than comparing slices.
        let mask = !u64::MAX.unbounded_shl(8 * prefix.len() as u32);
        let head = |string: &[u8]| string.first_chunk().map_or(0, |head| u64::from_le_bytes(*head)) & mask;
        let word = |string: &[u8]| string.last_chunk().map_or(0, |word| u64::from_be_bytes(*word));
        let (expected, mut differing) = (head(first), 0);
        let mut checked_word = |string: &[u8]| {
            differing |= head(string) ^ expected;
            word(string)
        };
        let mut words = Vec::with_capacity(list.len());
        match list.uniform_width() {
            // Most datums are a flag and a word, and a constant width makes this loop several times as fast.
            Some(9) => words.extend(list.data().as_chunks::<9>().0.iter().map(|string| checked_word(string))),
            Some(width) => words.extend(list.data().chunks_exact(width).map(checked_word)),
            None => {
                for string in list.iter() {
                    if string.len() == first.len() {
                        words.push(checked_word(string));
                    } else if string != [skipped] {
                        return None;
                    }
                }
            }
        }
        let start = word(first);
        let (min, max, varying) = Lanes::widest().run(
            #[inline(always)]
            || {
                let (mut min, mut max, mut varying) = (start, start, 0);
                for &word in &words {
                    (min, max, varying) = (word.min(min), word.max(max), varying | (word ^ start));
                }
                (min, max, varying)
            },
        );
        (differing == 0).then(|| Self {
            prefix,
            words,
            min,
            max,
            shift: varying.trailing_zeros() % u64::BITS,
        })
    }

    /// How far `word` lies above the least one, without the bits in which all agree.
    #[inline]
    pub fn offset(&self, word: u64) -> u64 {
        (word - self.min) >> self.shift
    }

    /// The bits that the greatest [`offset`](Self::offset) takes.
    pub fn bits(&self) -> u32 {
        u64::BITS - self.offset(self.max).leading_zeros()
    }

    /// The strings that are `prefix` and then one of `words`.
    pub fn strings(prefix: &[u8], words: impl ExactSizeIterator<Item = u64>) -> ByteList {
        let (len, width) = (words.len(), prefix.len() + 8);
        let mut data = [prefix, &[0; 8]].concat().repeat(len);
        for (string, word) in data.chunks_exact_mut(width).zip(words) {
            string[prefix.len()..].copy_from_slice(&word.to_be_bytes());
        }
        ByteList::from_uniform(data, len).expect("the strings are equally long")
    }
}

/// A list in dictionary encoding: its distinct strings, and a code for each string of the list.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Dictionary {
    /// The distinct strings, in the order in which they first occur.
    pub entries: ByteList,
    /// For each string of the list, its position among `entries`.
    pub codes: Vec<u32>,
}

impl Dictionary {
    /// The dictionary of `list`, if that has at least four strings for each distinct one. With fewer,
    /// looking each string up costs more than it saves. It also gives up if the first strings all differ.
    pub fn of(list: &ByteList) -> Option<Self> {
        let most = (list.len() / 4).min(u32::MAX as usize / 4);
        // Among so many strings of a list that qualifies, 8 repeats are expected, or more if it is skewed.
        let probe = (4 * most.isqrt()).max(MIN_PROBE);
        // A slot holds a code plus 1, or 0 if it is free. At most half are taken.
        let mut slots = vec![0u32; (2 * most + 2).next_power_of_two()];
        let (shift, last) = (u64::BITS - slots.len().ilog2(), slots.len() - 1);
        let (mut entries, mut fingerprints) = (ByteList::new(), Vec::new());
        let mut codes = Vec::with_capacity(list.len());
        for index in 0..list.len() {
            let span = list.span(index);
            let (fingerprint, string) =
                (fingerprint(&list.data()[span.start..], span.len()), &list.data()[span]);
            let mixed =
                (fingerprint as u64).wrapping_mul(GOLDEN) ^ ((fingerprint >> 64) as u64).rotate_left(20);
            let mut place = ((mixed ^ mixed >> 32).wrapping_mul(GOLDEN) >> shift) as usize;
            let code = loop {
                match slots[place].checked_sub(1).map(|code| code as usize) {
                    None if fingerprints.len() == most => return None,
                    None if index == probe && fingerprints.len() == probe => return None,
                    None => {
                        entries.push(string);
                        fingerprints.push(fingerprint);
                        slots[place] = fingerprints.len() as u32;
                        break fingerprints.len() - 1;
                    }
                    Some(code)
                        if fingerprints[code] == fingerprint
                            && (string.len() <= SHORT_STRING || entries.get(code) == string) =>
                    {
                        break code;
                    }
                    Some(_) => place = (place + 1) & last,
                }
            };
            codes.push(code as u32);
        }
        Some(Self { entries, codes })
    }
}

/// A fingerprint of the first `len` bytes of `data`. That of a short string holds its bytes and its
/// length, and that of a longer one holds its hash.
#[inline]
fn fingerprint(data: &[u8], len: usize) -> u128 {
    if len > SHORT_STRING {
        return u128::from(hash64(&data[..len])) | u128::MAX << 120;
    }
    // Loading past the string's end spares a branch on its length.
    let bytes = match data.first_chunk() {
        Some(padded) => u128::from_le_bytes(*padded) & !(u128::MAX << (8 * len)),
        None => crate::hash::load_short(&data[..len]),
    };
    bytes | (len as u128) << 120
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_need_one_length_and_one_prefix() {
        let string = |flag: u8, word: u64| [&[7, flag][..], &word.to_be_bytes()].concat();
        let list = ByteList::from_iter([vec![0], string(1, 0x530), string(1, 0x130), vec![0]]);
        let words = Words::of(&list, 0).unwrap();
        assert_eq!((words.prefix, &words.words[..]), (&[7, 1][..], &[0x530, 0x130][..]));
        assert_eq!((words.min, words.max, words.shift, words.bits()), (0x130, 0x530, 10, 1));
        let present = ByteList::from_iter([string(1, 0x530), string(1, 0x130)]);
        assert_eq!(Words::strings(words.prefix, words.words.into_iter()), present);

        for other in [string(2, 0x130), vec![1], vec![7; 11], vec![]] {
            assert!(Words::of(&ByteList::from_iter([string(1, 0x130), other]), 0).is_none());
        }
        assert!(Words::of(&ByteList::from_iter([[0]]), 0).is_none());
    }

    #[test]
    fn a_dictionary_tells_apart_strings_that_differ_in_length_or_in_any_byte() {
        let distinct: Vec<Vec<u8>> = (0..20)
            .flat_map(|len| (0..=len).map(move |one| (0..len).map(|at| u8::from(at == one)).collect()))
            .collect();
        let list: ByteList = distinct.iter().rev().cycle().take(4 * distinct.len()).collect();
        let Dictionary { entries, codes } = Dictionary::of(&list).unwrap();
        assert_eq!(entries.len(), distinct.len());
        assert!(codes.iter().map(|&code| entries.get(code as usize)).eq(list.iter()));
        assert!(Dictionary::of(&list.iter().skip(1).collect()).is_none());
    }
}
