//! Two loops that all columns spend time in.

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_agree_with_plain_loops_at_every_length() {
        for len in 0..200 {
            let items: Vec<usize> = (0..len).map(|at| at * at % 11).collect();
            let (mut selected, mut counters) = (vec![9], [0u32; 11]);
            select(&items, &mut selected, |item| item < 4);
            assert!(selected.into_iter().eq((0..len as u32).filter(|&at| items[at as usize] < 4)));
            increment(&mut counters, &items, |item| item);
            assert!(
                (0..11)
                    .all(|value| counters[value] as usize
                        == items.iter().filter(|&&item| item == value).count())
            );
        }
    }
}
