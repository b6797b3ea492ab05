//! Randomness that can be read at any row without drawing the rows before it.

use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};

/// The step by which SplitMix64 advances its state.
const SPLITMIX_STEP: u64 = 0x9e37_79b9_7f4a_7c15;
/// A Zipf step that starts at rank r spans r/128 ranks, over which the true density changes by
/// under 0.8% for each unit of the exponent. The first 255 ranks have steps of their own.
const ZIPF_STEPS_PER_E_FOLD: u64 = 128;
/// A normal step spans at most 1/64 of the deviation.
const NORMAL_STEPS_PER_DEVIATION: f64 = 64.0;
/// Two draws in a billion would lie further from the mean.
const NORMAL_DEVIATIONS: f64 = 6.0;

/// A sequence of random words. SplitMix64's state is a counter, so it jumps to any of them at once.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stream(u64);

impl Stream {
    /// The stream that `seed` has under `label`.
    pub(super) fn new(seed: u64, label: u64) -> Self {
        let scrambled = Xoshiro256PlusPlus::seed_from_u64(seed).next_u64();
        Self(Xoshiro256PlusPlus::seed_from_u64(scrambled ^ label).next_u64())
    }

    /// An unrelated stream.
    pub(super) fn fork(self, label: u64) -> Self {
        Self::new(self.0, label)
    }

    #[inline]
    pub(super) fn at(self, index: u64) -> u64 {
        // The library's SplitMix64 would cost a call for each value.
        let state = self.0.wrapping_add(index.wrapping_add(1).wrapping_mul(SPLITMIX_STEP));
        let mixed = (state ^ state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    /// True at the share `share` of all indexes.
    #[inline]
    pub(super) fn chance(self, index: u64, share: f64) -> bool {
        ((self.at(index) >> 11) as i64 as f64) < share * (1u64 << 53) as f64
    }
}

/// Scales a random word to `0..limit`.
#[inline]
pub(super) fn below(word: u64, limit: u64) -> u64 {
    ((u128::from(word) * u128::from(limit)) >> 64) as u64
}

/// A seeded shuffle of `0..len` that needs no memory.
#[derive(Clone, Copy, Debug)]
pub(super) struct Permutation {
    len: u64,
    bits: u32,
    keys: [u64; 4],
}

impl Permutation {
    pub(super) fn new(len: u64, stream: Stream) -> Self {
        let bits = len.next_power_of_two().ilog2().max(1);
        Self { len, bits, keys: [0, 1, 2, 3].map(|round| stream.at(round)) }
    }

    /// Where `index` goes. Indexes from `len` on stay in place.
    ///
    /// Each round is a bijection on `bits` bits. Repeating them until the result is in range (cycle
    /// walking) gives one on `0..len`, after fewer than two tries on average.
    #[inline]
    pub(super) fn at(&self, mut index: u64) -> u64 {
        if index >= self.len {
            return index;
        }
        loop {
            for key in self.keys {
                index = index.wrapping_add(key).wrapping_mul(SPLITMIX_STEP) & ((1 << self.bits) - 1);
                index ^= index >> self.bits.div_ceil(2);
            }
            if index < self.len {
                return index;
            }
        }
    }
}

/// Consecutive numbers that are equally likely.
#[derive(Clone, Copy, Debug)]
struct Step {
    first: i64,
    width: u64,
}

/// A distribution as a staircase of narrow steps, drawn in constant time by Walker's alias method.
/// Exact inversion would cost a `pow` or an `ln` per value: several times the scan that it feeds.
#[derive(Clone, Debug)]
pub(super) struct Staircase {
    steps: Vec<Step>,
    /// For each step, the share of its slot that it keeps, out of 2^32, and the step that gets the rest of
    /// the slot.
    slots: Vec<(u32, u32)>,
}

impl Staircase {
    /// Ranks 1 to `values`, with a probability proportional to 1 / rank^`exponent`.
    pub(super) fn zipf(values: u64, exponent: f64) -> Self {
        let width = |first: i64| first as u64 / ZIPF_STEPS_PER_E_FOLD;
        Self::new(1, values as i64, width, |rank| rank.powf(-exponent))
    }

    /// The normal density at whole numbers.
    pub(super) fn normal(mean: f64, deviation: f64) -> Self {
        let reach = NORMAL_DEVIATIONS * deviation;
        let density = |number: f64| (-0.5 * ((number - mean) / deviation).powi(2)).exp();
        let width = (deviation / NORMAL_STEPS_PER_DEVIATION) as u64;
        Self::new((mean - reach).floor() as i64, (mean + reach).ceil() as i64, |_| width, density)
    }

    fn new(least: i64, greatest: i64, width: impl Fn(i64) -> u64, density: impl Fn(f64) -> f64) -> Self {
        let (mut steps, mut weights, mut first) = (Vec::new(), Vec::new(), least);
        while first <= greatest {
            let width = width(first).clamp(1, greatest.abs_diff(first) + 1);
            steps.push(Step { first, width });
            weights.push(width as f64 * density(first as f64 + (width - 1) as f64 / 2.0));
            first += width as i64;
        }
        let mean_weight = weights.iter().sum::<f64>() / weights.len() as f64;
        weights.iter_mut().for_each(|weight| *weight /= mean_weight);

        let mut slots: Vec<(u32, u32)> = (0..steps.len() as u32).map(|step| (u32::MAX, step)).collect();
        let (mut light, mut heavy): (Vec<_>, Vec<_>) =
            (0..steps.len()).partition(|&step| weights[step] < 1.0);
        while let (Some(taker), Some(&giver)) = (light.pop(), heavy.last()) {
            slots[taker] = ((weights[taker] * 2f64.powi(32)) as u32, giver as u32);
            weights[giver] -= 1.0 - weights[taker];
            if weights[giver] < 1.0 {
                light.extend(heavy.pop());
            }
        }
        Self { steps, slots }
    }

    /// The least and the greatest number.
    pub(super) fn bounds(&self) -> (i64, i64) {
        let last = self.steps[self.steps.len() - 1];
        (self.steps[0].first, last.first + (last.width - 1) as i64)
    }

    /// The number that two random words select.
    #[inline]
    pub(super) fn draw(&self, which_step: u64, where_in_step: u64) -> i64 {
        let slot = below(which_step, self.slots.len() as u64) as usize;
        let (kept, alias) = self.slots[slot];
        let step =
            self.steps[std::hint::select_unpredictable((which_step as u32) < kept, slot, alias as usize)];
        step.first + below(where_in_step, step.width) as i64
    }
}

#[cfg(test)]
mod tests {
    use rand_xoshiro::SplitMix64;

    use super::*;

    #[test]
    fn a_stream_is_splitmix_read_in_any_order() {
        let stream = Stream::new(1, 2);
        let mut generator = SplitMix64::seed_from_u64(stream.0);
        assert!((0..100).all(|index| stream.at(index) == generator.next_u64()));
    }

    #[test]
    fn a_permutation_hits_every_index_once() {
        for len in (0..70).chain([1000, 4096, 4097]) {
            let permutation = Permutation::new(len, Stream::new(len, 0));
            let mut targets: Vec<u64> = (0..len + 3).map(|index| permutation.at(index)).collect();
            targets.sort_unstable();
            assert!(targets.into_iter().eq(0..len + 3), "length {len}");
        }
    }
}
