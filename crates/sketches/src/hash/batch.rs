//! [`hash64`] of many inputs at once, one in each vector lane.

use super::{finish, hash64, load_short};
use crate::Lanes;

/// Up to 15 bytes in two words, with their number in the last byte.
#[derive(Clone, Copy, Debug, Default)]
pub struct ShortInput([u64; 2]);

impl ShortInput {
    /// The most bytes.
    pub const MAX_LEN: usize = 15;

    /// The first `len` little-endian bytes of `register`, whose other bytes must be 0.
    #[inline(always)]
    pub fn new(register: u128, len: usize) -> Self {
        debug_assert!(len <= Self::MAX_LEN);
        Self([register as u64, (register >> 64) as u64 | (len as u64) << 56])
    }

    /// `flag` and then `payload`, if they fit.
    #[inline(always)]
    pub fn flagged(flag: u8, payload: &[u8]) -> Option<Self> {
        (payload.len() < Self::MAX_LEN)
            .then(|| Self::new(load_short(payload) << 8 | u128::from(flag), 1 + payload.len()))
    }
}

/// A value that identifies a short byte string exactly. Fingerprints can be compared only if they were
/// made with the same [`Lanes`].
pub type Fingerprint = [u64; 4];

/// The longest string that a [`Fingerprint`] identifies. All longer ones get [`LONG_FINGERPRINT`].
pub const MAX_FINGERPRINT_LEN: usize = 28;
/// The fingerprint of every string that is too long. No short string has it.
pub const LONG_FINGERPRINT: Fingerprint = [u64::MAX; 4];

/// The loads overlap, so that all lengths from 4 up take the same path and mixed lengths cause no
/// branch misprediction.
#[inline(always)]
fn fingerprint(text: &[u8]) -> Fingerprint {
    let len = text.len();
    if len < 4 {
        return [load_short(text) as u64, 0, 0, (len as u64) << 32];
    }
    if len > MAX_FINGERPRINT_LEN {
        return LONG_FINGERPRINT;
    }
    let at = |start: usize| {
        text[start.min(len - 4)..].first_chunk().map_or(0, |bytes| u64::from(u32::from_le_bytes(*bytes)))
    };
    [at(0) | at(4) << 32, at(8) | at(12) << 32, at(16) | at(20) << 32, at(24) | (len as u64) << 32]
}

impl Lanes {
    /// Writes the fingerprint of each input, which is much cheaper to compute than its hash.
    #[allow(unsafe_code)]
    pub fn fingerprint_slices(self, inputs: &[&[u8]], fingerprints: &mut [Fingerprint]) {
        #[cfg(target_arch = "x86_64")]
        if self.has_avx512() {
            // SAFETY: `has_avx512` holds only after the function's features have been detected.
            return unsafe { super::avx512::fingerprint_slices(inputs, fingerprints) };
        }
        fingerprints.iter_mut().zip(inputs).for_each(|(place, input)| *place = fingerprint(input));
    }

    /// Replaces each word with the hash of `flag` followed by the word's big-endian bytes.
    pub fn hash_flagged_words(self, flag: u8, words: &mut [u64]) {
        self.run(
            #[inline(always)]
            || {
                for word in words {
                    let bytes = word.swap_bytes();
                    *word = finish((0, 0), [bytes << 8 | u64::from(flag), bytes >> 56], 9);
                }
            },
        );
    }

    /// Replaces `hashes` with the hash of each input.
    pub fn hash_short(self, inputs: &[ShortInput], hashes: &mut Vec<u64>) {
        hashes.resize(inputs.len(), 0);
        self.run(
            #[inline(always)]
            || {
                for (hash, &ShortInput([low, high])) in hashes.iter_mut().zip(inputs) {
                    *hash = finish((0, 0), [low, high << 8 >> 8], high >> 56);
                }
            },
        );
    }

    /// Replaces `hashes` with the hash of each input. Only AVX-512 can load bytes of any length into a
    /// lane, so the other sets take one input at a time.
    #[allow(unsafe_code)]
    pub fn hash_slices(self, inputs: &[&[u8]], hashes: &mut Vec<u64>) {
        hashes.resize(inputs.len(), 0);
        #[cfg(target_arch = "x86_64")]
        if self.has_avx512() {
            // SAFETY: `has_avx512` holds only after the function's features have been detected.
            return unsafe { super::avx512::hash_slices(inputs, hashes) };
        }
        hashes.iter_mut().zip(inputs).for_each(|(hash, input)| *hash = hash64(input));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hash::{avalanche, hash128};

    #[test]
    fn a_change_in_any_byte_or_in_the_length_changes_the_print() {
        let text = |len: usize, changed: usize| {
            (0..len).map(|at| u8::from(at == changed) * 0xff).collect::<Vec<u8>>()
        };
        let texts =
            (0..=MAX_FINGERPRINT_LEN).flat_map(|len| (0..=len).map(move |changed| text(len, changed)));
        let texts: Vec<_> = texts.chain([29, 256, 260].map(|len| text(len, 0))).collect();
        for lanes in Lanes::available() {
            let mut fingerprints = vec![Fingerprint::default(); texts.len()];
            lanes.fingerprint_slices(&texts.iter().map(Vec::as_slice).collect::<Vec<_>>(), &mut fingerprints);
            assert_eq!(fingerprints[texts.len() - 3..], [LONG_FINGERPRINT; 3]);
            assert_eq!(
                fingerprints.iter().collect::<std::collections::HashSet<_>>().len(),
                texts.len() - 2,
                "{lanes:?}"
            );
        }
    }

    #[test]
    fn every_instruction_set_gives_the_reference_hashes() {
        let bytes: Vec<u8> = (1..=600).map(|index| avalanche(index) as u8).collect();
        let reference = |input: &[u8]| hash128(input).0;
        for (lanes, longest) in
            Lanes::available().flat_map(|lanes| [0, 14, 17, 48, 130, 600].map(|len| (lanes, len)))
        {
            // The inputs end where the buffer does, and their number leaves some lanes empty.
            let inputs: Vec<&[u8]> =
                (0..1003).map(|at| &bytes[600 - avalanche(at) as usize % (longest + 1)..]).collect();
            let mut hashes = vec![7; 5];
            lanes.hash_slices(&inputs, &mut hashes);
            assert!(hashes.iter().copied().eq(inputs.iter().copied().map(reference)), "{lanes:?}, {longest}");

            let short: Vec<_> = inputs.iter().filter_map(|input| ShortInput::flagged(6, input)).collect();
            let expected = inputs
                .iter()
                .filter(|input| input.len() < 15)
                .map(|input| reference(&[&[6], *input].concat()));
            let mut words = hashes.clone();
            lanes.hash_short(&short, &mut hashes);
            assert!(hashes.into_iter().eq(expected), "{lanes:?}, {longest}");

            let expected: Vec<_> =
                words.iter().map(|word| reference(&[&[3], &word.to_be_bytes()[..]].concat())).collect();
            lanes.hash_flagged_words(3, &mut words);
            assert_eq!(words, expected, "{lanes:?}");
        }
    }
}
