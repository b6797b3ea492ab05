//! The hash behind every sketch: MurmurHash3 x64 128 with seed 0, as in TiKV and TiDB.
//!
//! The `mur3` crate is the reference, and serves Count-Min, which needs both words. The FM sketch
//! needs the first word of mostly short inputs, so this module adds forms that load the tail
//! without a byte loop or take it from a register; the `hashing` benchmark compares them.

#[cfg(target_arch = "x86_64")]
mod avx512;
mod batch;

pub use batch::{Fingerprint, LONG_FINGERPRINT, MAX_FINGERPRINT_LEN, ShortInput};

/// 2^64 divided by the golden ratio. Multiplying by it spreads consecutive numbers evenly.
pub(crate) const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

const C1: u64 = 0x87c3_7b91_1142_53d5;
const C2: u64 = 0x4cf5_ad43_2745_937f;
const N1: u64 = 0x52dc_e729;
const N2: u64 = 0x3849_5ab5;
const AVALANCHE: [u64; 2] = [0xff51_afd7_ed55_8ccd, 0xc4ce_b9fe_1a85_ec53];

/// Both words of the hash.
pub fn hash128(bytes: &[u8]) -> (u64, u64) {
    mur3::murmurhash3_x64_128(bytes, 0)
}

/// The first word of the hash, which is the one that FM sketches hold.
#[inline]
pub fn hash64(bytes: &[u8]) -> u64 {
    let (blocks, tail) = bytes.as_chunks::<16>();
    let state = blocks.iter().fold((0, 0), |state, block| absorb(state, u128::from_le_bytes(*block)));
    let tail = match bytes.last_chunk::<16>() {
        // This shifts twice, because an empty tail would need a shift by all 128 bits, which overflows.
        Some(last) => u128::from_le_bytes(*last) >> 8 >> (8 * (15 - tail.len())),
        None => load_short(tail),
    };
    finish(state, words(tail), bytes.len() as u64)
}

/// [`hash64`] of the first `len` little-endian bytes of `register`, whose other bytes must be 0.
#[doc(hidden)]
#[inline]
pub fn hash64_register(register: u128, len: usize) -> u64 {
    if len == 16 {
        finish(absorb((0, 0), register), [0; 2], 16)
    } else {
        finish((0, 0), words(register), len as u64)
    }
}

/// Up to 15 bytes as a little-endian number, by two loads that may overlap.
#[inline]
pub(crate) fn load_short(bytes: &[u8]) -> u128 {
    let len = bytes.len();
    if let (Some(first), Some(last)) = (bytes.first_chunk::<8>(), bytes.last_chunk::<8>()) {
        u128::from(u64::from_le_bytes(*first)) | u128::from(u64::from_le_bytes(*last)) << (8 * (len - 8))
    } else if let (Some(first), Some(last)) = (bytes.first_chunk::<4>(), bytes.last_chunk::<4>()) {
        (u64::from(u32::from_le_bytes(*first)) | u64::from(u32::from_le_bytes(*last)) << (8 * (len - 4)))
            .into()
    } else if len > 0 {
        let at = |index: usize| u64::from(bytes[index]) << (8 * index);
        (at(0) | at(len / 2) | at(len - 1)).into()
    } else {
        0
    }
}

#[inline]
fn words(block: u128) -> [u64; 2] {
    [block as u64, (block >> 64) as u64]
}

#[inline(always)]
fn scramble([low, high]: [u64; 2]) -> (u64, u64) {
    (
        low.wrapping_mul(C1).rotate_left(31).wrapping_mul(C2),
        high.wrapping_mul(C2).rotate_left(33).wrapping_mul(C1),
    )
}

#[inline]
fn absorb((h1, h2): (u64, u64), block: u128) -> (u64, u64) {
    let (k1, k2) = scramble(words(block));
    let h1 = (h1 ^ k1).rotate_left(27).wrapping_add(h2).wrapping_mul(5).wrapping_add(N1);
    let h2 = (h2 ^ k2).rotate_left(31).wrapping_add(h1).wrapping_mul(5).wrapping_add(N2);
    (h1, h2)
}

/// Zero scrambles to zero, so a short or empty tail needs no case of its own.
#[inline(always)]
fn finish((h1, h2): (u64, u64), tail: [u64; 2], len: u64) -> u64 {
    let (k1, k2) = scramble(tail);
    let (h1, h2) = (h1 ^ k1 ^ len, h2 ^ k2 ^ len);
    let h1 = h1.wrapping_add(h2);
    avalanche(h1).wrapping_add(avalanche(h2.wrapping_add(h1)))
}

/// Murmur's finaliser: a bijection in which every input bit affects every output bit.
#[inline]
pub(crate) fn avalanche(mut word: u64) -> u64 {
    word = (word ^ (word >> 33)).wrapping_mul(AVALANCHE[0]);
    word = (word ^ (word >> 33)).wrapping_mul(AVALANCHE[1]);
    word ^ (word >> 33)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_tikvs_vectors() {
        assert_eq!(hash128("€".as_bytes()), (0x59e3_303a_2fdd_9555, 0x4f9d_8bb3_e4bc_3164));
        assert_eq!(hash128("€".repeat(10).as_bytes()), (0xcecf_eb77_375e_ef6f, 0xe983_0bc2_6869_e2c6));
        assert_eq!(hash64(&[0x03, 0x80, 0, 0, 0, 0, 0, 0, 1]), 0x4a99_1196_6325_b004);
        assert_eq!(hash64(&[]), 0);
    }

    #[test]
    fn fast_forms_match_the_reference_at_every_length() {
        let bytes: Vec<u8> = (0..200).map(|index| avalanche(index + 1) as u8).collect();
        for start in 0..50 {
            for len in 0..=100 {
                let input = &bytes[start..start + len];
                assert_eq!(hash64(input), hash128(input).0, "length {len}");
                if len <= 16 {
                    let mut register = [0; 16];
                    register[..len].copy_from_slice(input);
                    assert_eq!(hash64_register(u128::from_le_bytes(register), len), hash128(input).0);
                }
            }
        }
    }
}
