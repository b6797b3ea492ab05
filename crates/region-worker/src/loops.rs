//! The loops that all columns spend time in.

use sketches::Lanes;

/// Replaces `selected` with the positions of the items that pass. The outcomes cannot be predicted, so
/// they are gathered into bit masks with vector instructions.
#[inline]
pub(crate) fn select<T: Copy>(items: &[T], selected: &mut Vec<u32>, passes: impl Fn(T) -> bool) {
    selected.clear();
    Lanes::widest().run(
        #[inline(always)]
        || {
            for (first, items) in (0..).step_by(64).zip(items.chunks(64)) {
                let mut bits = items
                    .iter()
                    .enumerate()
                    .fold(0, |bits, (place, &item)| bits | u64::from(passes(item)) << place);
                selected.extend((0..bits.count_ones()).map(|_| {
                    let place = bits.trailing_zeros();
                    bits &= bits - 1;
                    first + place
                }));
            }
        },
    );
}

/// Adds 1 to the counter of each item. Eight places are found before any is written, so that the
/// loads need not wait for the stores.
#[inline]
pub(crate) fn increment<T: Copy, C: std::ops::AddAssign + From<u8>>(
    counters: &mut [C],
    items: &[T],
    counter_of: impl Fn(T) -> usize,
) {
    let (eights, rest) = items.as_chunks::<8>();
    for eight in eights {
        for place in eight.map(&counter_of) {
            counters[place] += 1.into();
        }
    }
    rest.iter().for_each(|&item| counters[counter_of(item)] += 1.into());
}

/// Up to this many counters, [`count_few`] is faster than [`increment`] even with 16-byte vectors.
pub(crate) const FEW_KEYS: usize = 12;

/// Adds to each counter how many of `keys` are its position. Increments of so few counters would wait for
/// each other, so this compares all keys with each position, as bytes.
pub(crate) fn count_few(counters: &mut [u64], keys: &[u32]) {
    const LANES: usize = 64;
    /// No lane's count can overflow its byte.
    const RUN: usize = 32 * LANES;
    Lanes::widest().run(
        #[inline(always)]
        || {
            for keys in keys.chunks(RUN) {
                let mut bytes = [u8::MAX; RUN];
                bytes.iter_mut().zip(keys).for_each(|(byte, &key)| *byte = key as u8);
                let used = &bytes.as_chunks::<LANES>().0[..keys.len().div_ceil(LANES)];
                for (position, counter) in (0u8..).zip(&mut *counters) {
                    let mut counts = [0u8; LANES];
                    for bytes in used {
                        for lane in 0..LANES {
                            counts[lane] += u8::from(bytes[lane] == position);
                        }
                    }
                    *counter += u64::from(counts.iter().map(|&count| u16::from(count)).sum::<u16>());
                }
            }
        },
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_agree_with_plain_loops_at_every_length() {
        for len in (0..200).chain([2047, 2048, 9000]) {
            let items: Vec<usize> = (0..len).map(|at| at * at % 11).collect();
            let (mut selected, mut counters) = (vec![9], [0u32; 11]);
            select(&items, &mut selected, |item| item < 4);
            assert!(selected.into_iter().eq((0..len as u32).filter(|&at| items[at as usize] < 4)));
            increment(&mut counters, &items, |item| item);
            let mut few = [0; 11];
            count_few(&mut few, &items.iter().map(|&item| item as u32).collect::<Vec<_>>());
            assert_eq!(few, counters.map(u64::from));
            assert!(
                (0..11)
                    .all(|value| counters[value] as usize
                        == items.iter().filter(|&&item| item == value).count())
            );
        }
    }
}
