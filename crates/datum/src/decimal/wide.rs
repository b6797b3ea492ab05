//! Fixed-size unsigned integers in base 10^9, the base of MySQL's binary decimal.

use std::cmp::Ordering;

pub(super) const BASE: u64 = 1_000_000_000;
pub(super) const POWERS: [u32; 9] = [1, 10, 100, 1000, 10_000, 100_000, 1_000_000, 10_000_000, 100_000_000];
/// 144 digits. The longest intermediate is the product of two 65-digit numbers, so nothing overflows.
const LIMBS: usize = 16;

/// Least significant limb first.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Wide([u32; LIMBS]);

impl Wide {
    pub(super) fn from_limbs(limbs: &[u32]) -> Self {
        let mut wide = Self::default();
        wide.0[..limbs.len()].copy_from_slice(limbs);
        wide
    }

    pub(super) fn low_limbs<const N: usize>(&self) -> [u32; N] {
        std::array::from_fn(|at| self.0[at])
    }

    pub(super) fn is_zero(&self) -> bool {
        *self == Self::default()
    }

    /// The count of digits; none for zero.
    pub(super) fn digits(&self) -> usize {
        self.0.iter().rposition(|&limb| limb != 0).map_or(0, |at| 9 * at + self.0[at].ilog10() as usize + 1)
    }

    pub(super) fn digit(&self, place: usize) -> u8 {
        (self.0[place / 9] / POWERS[place % 9] % 10) as u8
    }

    /// The number whose limbs, before carrying, are `column(0)`, `column(1)` and so on.
    fn carried(column: impl Fn(usize) -> u64) -> Self {
        let mut carry = 0;
        Self(std::array::from_fn(|at| {
            let sum = column(at) + carry;
            carry = sum / BASE;
            (sum % BASE) as u32
        }))
    }

    pub(super) fn plus(self, other: Self) -> Self {
        Self::carried(|at| u64::from(self.0[at] + other.0[at]))
    }

    /// Subtracts `other`, which must not be greater, by adding its complement and dropping the last carry.
    pub(super) fn minus(self, other: Self) -> Self {
        Self::carried(|at| u64::from(self.0[at]) + (BASE - 1 - u64::from(other.0[at])) + u64::from(at == 0))
    }

    /// Long multiplication. Each column sums at most 16 products below 10^18, so it fits a `u64`.
    pub(super) fn times(self, other: Self) -> Self {
        Self::carried(|at| (0..=at).map(|low| u64::from(self.0[low]) * u64::from(other.0[at - low])).sum())
    }

    /// Multiplies by 10^`digits`.
    pub(super) fn shift_up(self, digits: usize) -> Self {
        if digits == 0 {
            return self;
        }
        let factor = u64::from(POWERS[digits % 9]);
        Self::carried(|at| at.checked_sub(digits / 9).map_or(0, |from| u64::from(self.0[from]) * factor))
    }

    /// Divides by 10^`digits`, toward zero.
    pub(super) fn shift_down(self, digits: usize) -> Self {
        if digits == 0 {
            return self;
        }
        let divisor = POWERS[digits % 9];
        let limb = |at: usize| self.0.get(at + digits / 9).copied().unwrap_or(0);
        Self(std::array::from_fn(|at| limb(at) / divisor + limb(at + 1) % divisor * (BASE as u32 / divisor)))
    }

    /// Divides by 10^`digits`, rounding half up.
    pub(super) fn round_off(self, digits: usize) -> Self {
        let kept = self.shift_down(digits);
        if digits > 0 && self.digit(digits - 1) >= 5 { kept.plus(Self::from_limbs(&[1])) } else { kept }
    }

    /// Long division, a digit at a time. `None` for a zero divisor.
    pub(super) fn div_rem(self, divisor: Self) -> Option<(Self, Self)> {
        if divisor.is_zero() {
            return None;
        }
        let (mut quotient, mut rest) = (Self::default(), self);
        for place in (0..=self.digits().saturating_sub(divisor.digits())).rev() {
            let step = divisor.shift_up(place);
            while rest >= step {
                rest = rest.minus(step);
                quotient.0[place / 9] += POWERS[place % 9];
            }
        }
        Some((quotient, rest))
    }
}

impl Ord for Wide {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.iter().rev().cmp(other.0.iter().rev())
    }
}

impl PartialOrd for Wide {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
