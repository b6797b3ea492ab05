//! [`hash64`] of eight byte strings at a time. Masks take the place of the branches on their lengths,
//! which the processor cannot predict.

use std::arch::x86_64::*;

use super::{AVALANCHE, C1, C2, Fingerprint, LONG_FINGERPRINT, MAX_FINGERPRINT_LEN, N1, N2, hash64};

/// All lanes take as long as the longest input, so inputs of this length or more are hashed one by one.
const LONG: usize = 128;

#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
pub(super) fn hash_slices(inputs: &[&[u8]], hashes: &mut [u64]) {
    let ((eights, rest), (places, last_places)) = (inputs.as_chunks::<8>(), hashes.as_chunks_mut::<8>());
    for (eight, place) in eights.iter().zip(places) {
        *place = hash_eight(eight).unwrap_or_else(|| eight.map(hash64));
    }
    last_places.iter_mut().zip(rest).for_each(|(hash, input)| *hash = hash64(input));
}

/// Writes the fingerprint of each input: its bytes, padded with zeros, and then its length.
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
#[allow(unsafe_code)]
pub(super) fn fingerprint_slices(inputs: &[&[u8]], fingerprints: &mut [Fingerprint]) {
    for (place, input) in fingerprints.iter_mut().zip(inputs) {
        *place = if input.len() <= MAX_FINGERPRINT_LEN {
            let len = _mm256_maskz_set1_epi32(1 << 7, input.len() as i32);
            let present = _bzhi_u32(u32::MAX, input.len() as u32);
            // SAFETY: a masked load touches only the bytes of its mask, which are those of `input`. Both
            // types are 32 bytes, and any bits are valid in either.
            unsafe {
                std::mem::transmute::<__m256i, Fingerprint>(_mm256_mask_loadu_epi8(
                    len,
                    present,
                    input.as_ptr().cast(),
                ))
            }
        } else {
            LONG_FINGERPRINT
        };
    }
}

/// `None` if an input is [`LONG`].
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
#[allow(unsafe_code)]
fn hash_eight(inputs: &[&[u8]; 8]) -> Option<[u64; 8]> {
    let all = |word: u64| _mm512_set1_epi64(word as i64);
    let times = |words, factor| _mm512_mullo_epi64(words, all(factor));
    let (add, xor) = (|a, b| _mm512_add_epi64(a, b), |a, b| _mm512_xor_si512(a, b));
    let len = |lane: usize| inputs[lane].len() as i64;
    let lengths = _mm512_setr_epi64(len(0), len(1), len(2), len(3), len(4), len(5), len(6), len(7));
    let reaching = |end: usize| _mm512_cmpge_epu64_mask(lengths, all(end as u64));
    if reaching(LONG) != 0 {
        return None;
    }

    let (mut h1, mut h2) = (all(0), all(0));
    for start in (0..LONG).step_by(16) {
        let (low, high) = load_blocks(inputs, start);
        // A lane that has ended loads zeros, which change nothing. Only whole blocks are mixed in.
        let whole = reaching(start + 16);
        h1 = xor(h1, times(_mm512_rol_epi64::<31>(times(low, C1)), C2));
        let tail_h2 = xor(h2, times(_mm512_rol_epi64::<33>(times(high, C2)), C1));
        if whole == 0 {
            h2 = tail_h2;
            break;
        }
        let five_times = |words| add(words, _mm512_slli_epi64::<2>(words));
        h1 = _mm512_mask_add_epi64(h1, whole, five_times(add(_mm512_rol_epi64::<27>(h1), h2)), all(N1));
        h2 = _mm512_mask_add_epi64(
            tail_h2,
            whole,
            five_times(add(_mm512_rol_epi64::<31>(tail_h2), h1)),
            all(N2),
        );
    }

    let fold = |words| xor(words, _mm512_srli_epi64::<33>(words));
    let avalanche = |words| fold(times(fold(times(fold(words), AVALANCHE[0])), AVALANCHE[1]));
    let h2 = xor(h2, lengths);
    let h1 = add(xor(h1, lengths), h2);
    // SAFETY: both types are 64 bytes, and any bits are valid in either.
    Some(unsafe { std::mem::transmute::<__m512i, [u64; 8]>(add(avalanche(h1), avalanche(add(h1, h2)))) })
}

/// The first and second words of the 16 bytes from `start` of each input, with zeros beyond its end.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
#[allow(unsafe_code)]
fn load_blocks(inputs: &[&[u8]; 8], start: usize) -> (__m512i, __m512i) {
    let block = |lane: usize| {
        let input = inputs[lane];
        let present = _bzhi_u32(u32::MAX, input.len().saturating_sub(start) as u32) as u16;
        // SAFETY: a masked load touches only the bytes of its mask, and no more bits are set in this one
        // than `input` has bytes from `start` on.
        unsafe { _mm_maskz_loadu_epi8(present, input.as_ptr().wrapping_add(start).cast()) }
    };
    let four = |first: usize| {
        let two = |lane: usize| _mm256_set_m128i(block(lane + 2), block(lane));
        _mm512_inserti64x4::<1>(_mm512_castsi256_si512(two(first)), two(first + 4))
    };
    let (even, odd) = (four(0), four(1));
    (_mm512_unpacklo_epi64(even, odd), _mm512_unpackhi_epi64(even, odd))
}
