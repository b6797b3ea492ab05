//! Exact decimal numbers of up to 65 digits, with MySQL's arithmetic.

mod layout;
mod wide;

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Neg;
use std::str::FromStr;

use crate::{DatumError, Result};
pub use layout::DecimalLayout;
use wide::{BASE, Wide};

/// Limbs of nine digits, enough for 65.
const LIMBS: usize = 8;
/// The digits that division adds to the dividend's scale: MySQL's default `div_precision_increment`.
pub(crate) const DIVISION_DIGITS: u8 = 4;

/// A decimal number and the count of digits after its point.
///
/// Comparison and hashing go by value, so 1.5 equals 1.50. There is no negative zero.
#[derive(Clone, Copy, Default)]
pub struct Decimal {
    /// The digits without the point, least significant limb first.
    limbs: [u32; LIMBS],
    scale: u8,
    negative: bool,
}

impl Decimal {
    /// Zero.
    pub const ZERO: Self = Self { limbs: [0; LIMBS], scale: 0, negative: false };
    /// The most digits that a decimal has.
    pub const MAX_PRECISION: u8 = 65;
    /// The most digits that follow its point.
    pub const MAX_SCALE: u8 = 30;

    fn from_wide(negative: bool, magnitude: Wide, scale: u8) -> Option<Self> {
        let fits = magnitude.digits() <= Self::MAX_PRECISION.into() && scale <= Self::MAX_SCALE;
        fits.then(|| Self { limbs: magnitude.low_limbs(), scale, negative: negative && !magnitude.is_zero() })
    }

    /// Fits the result of an operation into a decimal by dropping as few fractional digits as possible.
    /// It rounds only once.
    fn from_result(negative: bool, magnitude: Wide, scale: u8) -> Option<Self> {
        (0..=scale.min(Self::MAX_SCALE))
            .rev()
            .find_map(|kept| Self::from_wide(negative, magnitude.round_off((scale - kept).into()), kept))
    }

    fn magnitude(&self) -> Wide {
        Wide::from_limbs(&self.limbs)
    }

    /// The two magnitudes at the larger of the two scales, and that scale.
    fn aligned(&self, other: &Self) -> (Wide, Wide, u8) {
        let scale = self.scale.max(other.scale);
        let widen = |value: &Self| value.magnitude().shift_up((scale - value.scale).into());
        (widen(self), widen(other), scale)
    }

    #[inline]
    fn from_integer(value: i128) -> Self {
        let mut limbs = [0; LIMBS];
        let (mut rest, mut at) = (value.unsigned_abs(), 0);
        // 128-bit division is slow, and few values need it.
        while rest > u64::MAX.into() {
            (limbs[at], rest, at) = ((rest % u128::from(BASE)) as u32, rest / u128::from(BASE), at + 1);
        }
        let rest = rest as u64;
        limbs[at..at + 3]
            .copy_from_slice(&[rest % BASE, rest / BASE % BASE, rest / BASE / BASE].map(|n| n as u32));
        Self { limbs, scale: 0, negative: value < 0 }
    }

    /// `unscaled` / 10^`scale`.
    #[inline]
    pub fn from_unscaled(unscaled: i128, scale: u8) -> Result<Self> {
        if scale > Self::MAX_SCALE {
            return Err(DatumError::Type(format!("a decimal's scale is at most 30, not {scale}")));
        }
        Ok(Self { scale, ..Self::from_integer(unscaled) })
    }

    /// The number times 10^[`scale`](Self::scale), if that fits.
    pub fn to_unscaled(&self) -> Option<i128> {
        let sign = if self.negative { -1 } else { 1 };
        let push =
            |sum: i128, &limb: &u32| sum.checked_mul(BASE.into())?.checked_add(sign * i128::from(limb));
        self.limbs.iter().rev().try_fold(0, push)
    }

    /// The shortest decimal that reads back as `value`, rounded to 30 places. `None` if it is too large.
    pub fn from_f64(value: f64) -> Option<Self> {
        let parse = |text: String| Self::parse(text.as_bytes()).ok();
        parse(format!("{value:e}")).or_else(|| parse(format!("{value:.30}")))
    }

    /// The nearest `f64`.
    pub fn to_f64(&self) -> f64 {
        match self.to_unscaled() {
            // Both operands are exact, so the quotient is correctly rounded.
            Some(unscaled) if unscaled.unsigned_abs() < 1 << 53 && self.scale <= 22 => {
                unscaled as f64 / 10_u128.pow(self.scale.into()) as f64
            }
            _ => self.to_string().parse().expect("a decimal's text is a float's too"),
        }
    }

    /// Reads a sign, digits with or without a point, and an exponent. The scale is the one written;
    /// only zeros may be dropped to stay within the limits.
    pub fn parse(text: &[u8]) -> Result<Self> {
        let misspelt = || DatumError::value(text, "is not a decimal number");
        let (negative, unsigned) = split_sign(text);
        let (mantissa, exponent) = match unsigned.iter().position(|byte| matches!(byte, b'e' | b'E')) {
            Some(at) => {
                let exponent =
                    str::from_utf8(&unsigned[at + 1..]).ok().and_then(|text| text.parse::<i32>().ok());
                (&unsigned[..at], exponent.ok_or_else(misspelt)?)
            }
            None => (unsigned, 0),
        };
        let (whole, fraction) = match mantissa.iter().position(|&byte| byte == b'.') {
            Some(at) => (&mantissa[..at], &mantissa[at + 1..]),
            None => (mantissa, &[][..]),
        };
        let digits = || whole.iter().chain(fraction);
        let count = whole.len() + fraction.len();
        if count == 0 || !digits().all(u8::is_ascii_digit) {
            return Err(misspelt());
        }

        let written_scale = fraction.len() as i64 - i64::from(exponent);
        let leading_zeros = digits().take_while(|&&digit| digit == b'0').count();
        if leading_zeros == count {
            return Ok(Self { scale: written_scale.clamp(0, Self::MAX_SCALE.into()) as u8, ..Self::ZERO });
        }
        let trailing_zeros = digits().rev().take_while(|&&digit| digit == b'0').count();
        let whole_digits = (count - leading_zeros) as i64 - written_scale;
        let room = (i64::from(Self::MAX_PRECISION) - whole_digits).min(Self::MAX_SCALE.into());
        let needed_scale = written_scale - trailing_zeros as i64;
        if needed_scale.max(0) > room {
            return Err(DatumError::value(
                text,
                "has more digits than a decimal holds: 65, with 30 after the point",
            ));
        }
        let scale = written_scale.clamp(0, room);
        let significant = digits().rev().skip(trailing_zeros).take(count - leading_zeros - trailing_zeros);
        let mut limbs = [0; LIMBS];
        for (place, digit) in ((scale - needed_scale) as usize..).zip(significant) {
            limbs[place / 9] += u32::from(digit - b'0') * wide::POWERS[place % 9];
        }
        Ok(Self { limbs, scale: scale as u8, negative })
    }

    /// The count of digits after the point.
    pub fn scale(&self) -> u8 {
        self.scale
    }

    /// The least precision of a `DECIMAL` that holds this number at its scale.
    pub fn precision(&self) -> u8 {
        (self.magnitude().digits() as u8).max(self.scale).max(1)
    }

    /// Whether the number is zero.
    pub fn is_zero(&self) -> bool {
        self.limbs == [0; LIMBS]
    }

    /// Whether the number is below zero.
    pub fn is_negative(&self) -> bool {
        self.negative
    }

    /// The number without its sign.
    pub fn abs(&self) -> Self {
        Self { negative: false, ..*self }
    }

    /// The same number at another scale. `None` if a digit would be lost.
    pub fn rescale(&self, scale: u8) -> Option<Self> {
        if scale == self.scale {
            return Some(*self);
        }
        let moved = self.truncate(scale.into()).filter(|moved| moved.scale == scale)?;
        (scale > self.scale || moved == *self).then_some(moved)
    }

    /// Rounds half away from zero to `places` after the point, or before it if negative, as `ROUND`
    /// does. The scale becomes `places`, kept within 0 to 30. `None` on overflow.
    pub fn round(&self, places: i32) -> Option<Self> {
        self.to_places(places, Wide::round_off)
    }

    /// As [`round`](Self::round), but toward zero, as `TRUNCATE` does.
    pub fn truncate(&self, places: i32) -> Option<Self> {
        self.to_places(places, Wide::shift_down)
    }

    /// The greatest integer that is not above the number.
    pub fn floor(&self) -> Self {
        let whole = self.magnitude().shift_down(self.scale.into());
        let step_down = self.negative && whole.shift_up(self.scale.into()) != self.magnitude();
        let whole = whole.plus(Wide::from_limbs(&[step_down.into()]));
        Self { limbs: whole.low_limbs(), scale: 0, negative: self.negative }
    }

    /// The least integer that is not below the number.
    pub fn ceil(&self) -> Self {
        -(-*self).floor()
    }

    fn to_places(self, places: i32, drop_digits: fn(Wide, usize) -> Wide) -> Option<Self> {
        let places = places.clamp(-i32::from(Self::MAX_PRECISION) - 1, Self::MAX_SCALE.into());
        let (kept, scale) = (places.min(self.scale.into()), places.max(0));
        let magnitude = drop_digits(self.magnitude(), (i32::from(self.scale) - kept) as usize);
        Self::from_wide(self.negative, magnitude.shift_up((scale - kept) as usize), scale as u8)
    }

    /// The sum, at the larger scale. `None` on overflow.
    pub fn checked_add(&self, other: &Self) -> Option<Self> {
        let (left, right, scale) = self.aligned(other);
        if self.negative == other.negative {
            Self::from_result(self.negative, left.plus(right), scale)
        } else if left >= right {
            Self::from_result(self.negative, left.minus(right), scale)
        } else {
            Self::from_result(other.negative, right.minus(left), scale)
        }
    }

    /// The difference, at the larger scale. `None` on overflow.
    pub fn checked_sub(&self, other: &Self) -> Option<Self> {
        self.checked_add(&-*other)
    }

    /// The product, at the sum of the scales or rounded to 30 places. `None` on overflow.
    pub fn checked_mul(&self, other: &Self) -> Option<Self> {
        let product = self.magnitude().times(other.magnitude());
        Self::from_result(self.negative != other.negative, product, self.scale + other.scale)
    }

    /// The quotient, rounded to four more places than `self` has. `None` on overflow or a zero divisor.
    pub fn checked_div(&self, other: &Self) -> Option<Self> {
        let scale = (self.scale + DIVISION_DIGITS).min(Self::MAX_SCALE);
        let dividend = self.magnitude().shift_up((scale + 1 + other.scale - self.scale).into());
        let (quotient, _) = dividend.div_rem(other.magnitude())?;
        Self::from_result(self.negative != other.negative, quotient.round_off(1), scale)
    }

    /// The whole part of the quotient, as `DIV` gives it. `None` on overflow or a zero divisor.
    pub fn checked_div_whole(&self, other: &Self) -> Option<Self> {
        let (left, right, _) = self.aligned(other);
        Self::from_wide(self.negative != other.negative, left.div_rem(right)?.0, 0)
    }

    /// The remainder, with the sign of `self`. `None` for a zero divisor.
    pub fn checked_rem(&self, other: &Self) -> Option<Self> {
        let (left, right, scale) = self.aligned(other);
        Self::from_result(self.negative, left.div_rem(right)?.1, scale)
    }
}

/// Whether a number's text is negative, and the text after any sign.
#[inline]
pub(crate) fn split_sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        [b'-', rest @ ..] => (true, rest),
        [b'+', rest @ ..] => (false, rest),
        _ => (false, text),
    }
}

impl From<i64> for Decimal {
    fn from(value: i64) -> Self {
        Self::from_integer(value.into())
    }
}

impl From<u64> for Decimal {
    fn from(value: u64) -> Self {
        Self::from_integer(value.into())
    }
}

impl FromStr for Decimal {
    type Err = DatumError;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text.as_bytes())
    }
}

impl Neg for Decimal {
    type Output = Self;

    fn neg(self) -> Self {
        Self { negative: !self.negative && !self.is_zero(), ..self }
    }
}

impl Ord for Decimal {
    fn cmp(&self, other: &Self) -> Ordering {
        other.negative.cmp(&self.negative).then_with(|| {
            let (left, right, _) = self.aligned(other);
            if self.negative { right.cmp(&left) } else { left.cmp(&right) }
        })
    }
}

impl PartialOrd for Decimal {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Decimal {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Decimal {}

impl Hash for Decimal {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.negative, self.magnitude().shift_up((Self::MAX_SCALE - self.scale).into())).hash(state);
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (magnitude, scale) = (self.magnitude(), usize::from(self.scale));
        let mut text = String::new();
        for place in (0..magnitude.digits().max(scale + 1)).rev() {
            if place + 1 == scale {
                text.push('.');
            }
            text.push(char::from(b'0' + magnitude.digit(place)));
        }
        f.pad_integral(!self.negative, "", &text)
    }
}

impl fmt::Debug for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}
