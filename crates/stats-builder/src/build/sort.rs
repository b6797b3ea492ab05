//! Sorts sampled keys into runs of equal values.
//!
//! Keys are sorted 8 bytes at a time, as numbers: first by their leading word, then each group of
//! ties by its next word. No key is a prefix of another, so padding with zeros is safe.

use sketches::{ByteList, Extremes, leading_word};

/// Below this many keys, clearing the counters of a radix pass costs more than comparing does.
pub(super) const MIN_RADIX_LEN: usize = 256;
/// 2^11 counters fit the L1 cache with room to spare.
const DIGIT_BITS: u32 = 11;
/// More passes than this lose to a comparison sort.
const MAX_PASSES: u32 = 4;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    word: u64,
    position: u32,
}

/// The distinct values of a sample in ascending order.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Runs {
    pub(crate) keys: ByteList,
    /// How often each was sampled; 0 for an extreme that the sample missed.
    pub(crate) counts: Vec<u32>,
    /// The sum of `counts`.
    pub(crate) sampled: u64,
    /// Pearson's coefficient between each value's rank and its row's.
    pub(crate) correlation: f64,
}

impl Runs {
    /// The runs of `keys`, which are in row order.
    pub(crate) fn of(keys: &ByteList) -> Self {
        let (entries, starts_run) = sort(keys);
        let mut firsts = vec![0; entries.len() + 1];
        let (mut len, mut rank_products) = (0, 0u128);
        for (rank, (entry, starts_run)) in (0u32..).zip(entries.iter().zip(starts_run)) {
            firsts[len] = rank;
            len += usize::from(starts_run);
            rank_products += u128::from(u64::from(rank) * u64::from(entry.position));
        }
        firsts[len] = entries.len() as u32;
        let counts = firsts[..=len].windows(2).map(|pair| pair[1] - pair[0]).collect();
        let positions: Vec<u32> = firsts[..len].iter().map(|&rank| entries[rank as usize].position).collect();
        let mut distinct = ByteList::new();
        distinct.extend_from(keys, &positions);
        Self::new(distinct, counts, rank_products)
    }

    /// `rank_products` is the sum of each value's position among the rows times its rank in a stable sort.
    pub(super) fn new(keys: ByteList, counts: Vec<u32>, rank_products: u128) -> Self {
        let sampled = counts.iter().map(|&count| u64::from(count)).sum();
        Self { keys, counts, sampled, correlation: correlation(sampled, rank_products) }
    }

    pub(crate) fn len(&self) -> usize {
        self.counts.len()
    }

    pub(super) fn has_repeats(&self) -> bool {
        self.counts.iter().any(|&count| count > 1)
    }

    /// The rows that are known to have a value.
    pub(super) fn least_rows(&self) -> u64 {
        self.sampled + self.counts.iter().filter(|&&count| count == 0).count() as u64
    }

    /// Adds the extremes that lie outside the sample.
    pub(super) fn include(&mut self, extremes: &Extremes) {
        let Some(((min, max), last)) = extremes.bounds().zip(self.len().checked_sub(1)) else { return };
        if max > self.keys.get(last) {
            self.keys.push(max);
            self.counts.push(0);
        }
        if min < self.keys.get(0) {
            self.keys.prepend(min);
            self.counts.insert(0, 0);
        }
    }
}

/// TiDB's formula, in integers. Rows are ranked among those with a value, so that NULLs cannot push
/// the result outside [-1, 1] as they do in TiDB.
fn correlation(len: u64, rank_products: u128) -> f64 {
    if len <= 1 {
        return len as f64;
    }
    let n = i128::from(len);
    let (sum, squares) = ((n - 1) * n / 2, (n - 1) * n * (2 * n - 1) / 6);
    (n * rank_products as i128 - sum * sum) as f64 / (n * squares - sum * sum) as f64
}

/// The positions of `keys` in stable ascending order.
pub(super) fn order(keys: &ByteList) -> Vec<u32> {
    sort(keys).0.into_iter().map(|entry| entry.position).collect()
}

/// The distinct `keys` in ascending order, and the position among them of each of `keys`.
pub(crate) fn ranks(keys: &ByteList) -> (ByteList, Vec<u32>) {
    let (entries, starts_run) = sort(keys);
    let (mut firsts, mut ranks) = (Vec::new(), vec![0; keys.len()]);
    for (entry, starts_run) in entries.into_iter().zip(starts_run) {
        firsts.extend(starts_run.then_some(entry.position));
        ranks[entry.position as usize] = firsts.len() as u32 - 1;
    }
    let mut distinct = ByteList::new();
    distinct.extend_from(keys, &firsts);
    (distinct, ranks)
}

/// Sorts stably, and marks each entry whose key differs from the one before.
fn sort(keys: &ByteList) -> (Vec<Entry>, Vec<bool>) {
    let mut entries: Vec<Entry> =
        (0..keys.len() as u32).map(|position| Entry { word: 0, position }).collect();
    let mut starts_run = vec![false; keys.len()];
    let mut spare = Vec::new();
    // If all keys have the same flag it is skipped, so that a numeric key is exactly one word.
    let shares_flag = keys.iter().all(|key| key.first() == keys.get(0).first());
    let mut pending = vec![(0..keys.len(), usize::from(shares_flag))];
    while let Some((range, depth)) = pending.pop() {
        let (group, marks) = (&mut entries[range.clone()], &mut starts_run[range.clone()]);
        if let [first, second] = group {
            // Most groups of ties are pairs, which one comparison settles however long they are.
            let order = keys.get(first.position as usize).cmp(keys.get(second.position as usize));
            if order.is_gt() {
                std::mem::swap(first, second);
            }
            marks.copy_from_slice(&[true, order.is_ne()]);
            continue;
        }
        let mut longest = 0;
        for entry in group.iter_mut() {
            let rest = keys.get(entry.position as usize).get(depth..).unwrap_or_default();
            entry.word = leading_word(rest);
            longest = longest.max(rest.len());
        }
        sort_words(group, &mut spare);
        for (index, mark) in marks.iter_mut().enumerate() {
            *mark = index == 0 || group[index - 1].word != group[index].word;
        }
        if longest > 8 {
            let mut start = range.start;
            for ties in group.chunk_by(|a, b| a.word == b.word) {
                if ties.len() > 1 {
                    pending.push((start..start + ties.len(), depth + 8));
                }
                start += ties.len();
            }
        }
    }
    (entries, starts_run)
}

/// Sorts by word; equal words keep their order, which is by position.
fn sort_words(entries: &mut [Entry], spare: &mut Vec<Entry>) {
    if entries.is_sorted_by_key(|entry| entry.word) {
        return;
    }
    let first = entries[0].word;
    let (min, max, varying) = entries.iter().fold((first, first, 0), |(min, max, varying), entry| {
        (entry.word.min(min), entry.word.max(max), varying | (entry.word ^ first))
    });
    let low_bit = varying.trailing_zeros();
    let bits = u64::BITS - (max - min).leading_zeros() - low_bit;
    if entries.len() < MIN_RADIX_LEN || bits > MAX_PASSES * DIGIT_BITS {
        return entries
            .sort_unstable_by_key(|entry| u128::from(entry.word) << 32 | u128::from(entry.position));
    }
    by_digits(entries, spare, bits, |entry| (entry.word - min) >> low_bit);
}

/// A stable radix sort by a `key` that is `bits` wide.
pub(super) fn by_digits<T: Copy + Default>(
    entries: &mut [T],
    spare: &mut Vec<T>,
    bits: u32,
    key: impl Fn(&T) -> u64,
) {
    let passes = bits.div_ceil(DIGIT_BITS);
    let digit_bits = bits.div_ceil(passes.max(1));
    spare.resize(spare.len().max(entries.len()), T::default());
    let (mut from, mut to) = (&mut *entries, &mut spare[..]);
    let len = from.len();
    for pass in 0..passes {
        let digit = |entry: &T| (key(entry) >> (pass * digit_bits)) as usize & ((1 << digit_bits) - 1);
        let mut starts = vec![0u32; 1 << digit_bits];
        from[..len].iter().for_each(|entry| starts[digit(entry)] += 1);
        starts.iter_mut().fold(0, |total, start| total + std::mem::replace(start, total));
        for entry in &from[..len] {
            let start = &mut starts[digit(entry)];
            to[*start as usize] = *entry;
            *start += 1;
        }
        (from, to) = (to, from);
    }
    if passes % 2 == 1 {
        to.copy_from_slice(&from[..len]);
    }
}

#[cfg(test)]
mod tests {
    use rand_xoshiro::Xoshiro256PlusPlus;
    use rand_xoshiro::rand_core::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn agrees_with_a_stable_comparison_sort() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(3);
        for round in 0..300 {
            let (len, bits, shift) =
                (random.next_u64() % 900, random.next_u64() % 64, random.next_u64() % 42);
            let key = |_| {
                let number = (random.next_u64() >> bits << shift).wrapping_sub(round);
                let mut key = vec![1];
                match round % 3 {
                    0 => key.extend(number.to_be_bytes()),
                    1 => datum::codec::write_groups(format!("a shared prefix {number}").as_bytes(), &mut key),
                    _ => {
                        key =
                            if number % 5 == 0 { vec![0] } else { [&[3][..], &number.to_le_bytes()].concat() }
                    }
                }
                key
            };
            let keys: ByteList = (0..len).map(key).collect();
            let mut expected: Vec<u32> = (0..len as u32).collect();
            expected.sort_by_key(|&position| keys.get(position as usize));
            assert_eq!(order(&keys), expected);

            let runs = Runs::of(&keys);
            let expanded =
                runs.keys.iter().zip(&runs.counts).flat_map(|(key, &count)| vec![key; count as usize]);
            assert!(expanded.eq(expected.iter().map(|&position| keys.get(position as usize))));
            assert!(runs.keys.iter().is_sorted_by(|a, b| a < b));
        }
    }

    #[test]
    fn correlation_follows_row_order() {
        let of = |keys: &[&str]| Runs::of(&keys.iter().collect()).correlation;
        assert_eq!([of(&["a", "b", "b"]), of(&["c", "b", "a"]), of(&["a"]), of(&[])], [1.0, -1.0, 1.0, 0.0]);
        assert_eq!(of(&["c", "b", "a", "d", "e"]), 0.6);
    }
}
