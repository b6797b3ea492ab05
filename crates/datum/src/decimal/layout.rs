//! MySQL's binary decimal, in general and for values that fit an `i64`.
//!
//! After a precision byte and a scale byte come the digits. They are cut into groups of nine, outward
//! from the point, and each group is a big-endian number. A negative number has these bytes inverted.
//! Then the top bit is flipped, which makes byte order the numeric order.
//!
//! The last group, the *tail*, has only `scale % 9` digits. So an unscaled value is split into the tail
//! and a *head*, whose groups are simply its digits in base 10^9.

use super::wide::{BASE, POWERS, Wide};
use super::{Decimal, LIMBS, split_sign};
use crate::codec::{self, CUT_OFF};
use crate::{DatumError, Result};

/// The bytes that hold a group of 0 to 8 digits. Nine digits take four.
const GROUP_BYTES: [u8; 9] = [0, 1, 1, 2, 2, 3, 3, 4, 4];
const HEADER: usize = 2;
/// The most digit bytes that fit a `u128` together with the flag and the header.
const SMALL_BYTES: u8 = 13;
const BAD_HEADER: DatumError = DatumError::Malformed("a decimal has an impossible precision or scale");

/// The encoding of one `DECIMAL(precision, scale)`. An *unscaled* value is the number times 10^scale.
///
/// ```
/// let price = datum::DecimalLayout::new(4, 2)?;
/// let mut stored = Vec::new();
/// price.write_unscaled(price.parse_unscaled(b"-10.55").unwrap(), &mut stored);
/// assert_eq!(stored, [4, 2, 0x75, 0xc8]);
/// assert_eq!(price.read_unscaled(&stored), Some(-1055));
/// # Ok::<(), datum::DatumError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DecimalLayout {
    precision: u8,
    scale: u8,
    digit_bytes: u8,
    tail_bits: u8,
    /// 10^(digits in the tail).
    tail_unit: u32,
    /// With `reciprocal_shift`, divides by `tail_unit` (Granlund and Montgomery, PLDI 1994).
    reciprocal: u64,
    reciprocal_shift: u8,
    /// The largest unscaled magnitude, or `u64::MAX` if that is less.
    largest: u64,
    /// The cell that encodes zero, big-endian in the top bytes of the `u128`. It is not used if cells
    /// are longer than 16 bytes.
    zero_cell: u128,
}

impl DecimalLayout {
    /// The layout of `DECIMAL(precision, scale)`.
    #[inline]
    pub fn new(precision: u8, scale: u8) -> Result<Self> {
        let Some(digit_bytes) = digit_bytes(precision, scale) else {
            return Err(DatumError::Type(format!(
                "decimal({precision},{scale}) is not valid: the precision is 1 to 65, \
                 and the scale at most 30 and at most the precision"
            )));
        };
        let tail = usize::from(scale % 9);
        let (reciprocal, reciprocal_shift) = RECIPROCALS[tail];
        Ok(Self {
            precision,
            scale,
            digit_bytes,
            tail_bits: 8 * GROUP_BYTES[tail],
            tail_unit: POWERS[tail],
            reciprocal,
            reciprocal_shift,
            largest: 10_u64.checked_pow(precision.into()).map_or(u64::MAX, |limit| limit - 1),
            zero_cell: u128::from(u32::from_be_bytes([codec::DECIMAL, precision, scale, 0x80])) << 96,
        })
    }

    /// The length of the stored decimal that `bytes` starts with, according to its header.
    pub(crate) fn stored_len_of(bytes: &[u8]) -> Result<usize> {
        let &[precision, scale, ..] = bytes else { return Err(CUT_OFF) };
        Self::stored_len_for(precision, scale).ok_or(BAD_HEADER)
    }

    /// The length of a stored decimal with this header, if the header is valid.
    #[doc(hidden)]
    #[inline]
    pub fn stored_len_for(precision: u8, scale: u8) -> Option<usize> {
        digit_bytes(precision, scale).map(|len| HEADER + usize::from(len))
    }

    /// All digits.
    #[inline]
    pub fn precision(&self) -> u8 {
        self.precision
    }

    /// The digits after the point.
    #[inline]
    pub fn scale(&self) -> u8 {
        self.scale
    }

    /// The length of a stored value, header included.
    #[inline]
    pub fn stored_len(&self) -> usize {
        HEADER + usize::from(self.digit_bytes)
    }

    /// Whether the precision allows an unscaled value.
    #[inline]
    pub fn holds(&self, unscaled: i64) -> bool {
        unscaled.unsigned_abs() <= self.largest
    }

    /// The digit groups of a magnitude as one number.
    #[inline]
    fn groups(&self, unscaled: i64) -> u128 {
        let magnitude = unscaled.unsigned_abs().min(self.largest);
        let product = u128::from(magnitude) * u128::from(self.reciprocal);
        let head = (product >> 63) as u64 >> self.reciprocal_shift;
        let tail = magnitude - head * u64::from(self.tail_unit);
        if head < BASE {
            return (head << self.tail_bits | tail).into();
        }
        let (low, middle, high) = (head % BASE, head / BASE % BASE, head / BASE / BASE);
        (u128::from(high) << 64 | u128::from(middle << 32 | low)) << (self.tail_bits & 63) | u128::from(tail)
    }

    /// The whole cell, flag included, as a little-endian `u128` padded with zeros, and the cell's
    /// length. `None` if cells of this layout exceed 16 bytes. A value that the layout does not
    /// [hold](Self::holds) saturates.
    #[doc(hidden)]
    #[inline]
    pub fn small_cell(&self, unscaled: i64) -> Option<(u128, usize)> {
        let spare_bits = 8 * SMALL_BYTES.checked_sub(self.digit_bytes)?;
        let sign = i128::from(unscaled >> 63) as u128;
        let digits = (self.groups(unscaled) ^ sign) << spare_bits & u128::MAX >> 24;
        Some(((digits ^ self.zero_cell).swap_bytes(), 1 + self.stored_len()))
    }

    /// Appends the stored form. A value that the layout does not [hold](Self::holds) saturates.
    #[inline]
    pub fn write_unscaled(&self, unscaled: i64, out: &mut Vec<u8>) {
        let start = out.len();
        if let Some((cell, _)) = self.small_cell(unscaled) {
            out.extend_from_slice(&(cell >> 8).to_le_bytes());
            return out.truncate(start + self.stored_len());
        }
        let groups = self.groups(unscaled).to_be_bytes();
        let groups = &groups[groups.len().saturating_sub(self.digit_bytes.into())..];
        out.extend_from_slice(&[self.precision, self.scale]);
        out.resize(start + self.stored_len() - groups.len(), 0);
        out.extend_from_slice(groups);
        apply_sign(&mut out[start + HEADER..], unscaled < 0);
    }

    /// The unscaled value of a stored decimal. `None` if it has another header, is malformed or exceeds an `i64`.
    #[inline]
    pub fn read_unscaled(&self, stored: &[u8]) -> Option<i64> {
        if !self.is_header_of(stored) {
            return None;
        }
        if !self.fits_word() {
            return Decimal::from_stored(stored).ok()?.to_unscaled()?.try_into().ok();
        }
        let (unscaled, is_valid) = self.unscaled_of_word(Self::last_word(stored));
        is_valid.then_some(unscaled)
    }

    /// Whether `stored` has this layout's header and length.
    #[doc(hidden)]
    #[inline(always)]
    pub fn is_header_of(&self, stored: &[u8]) -> bool {
        stored.len() == self.stored_len() && stored.first_chunk() == Some(&[self.precision, self.scale])
    }

    /// Whether the digits take at most 8 bytes.
    #[doc(hidden)]
    #[inline]
    pub fn fits_word(&self) -> bool {
        self.digit_bytes <= 8
    }

    /// The last 8 of `bytes`, or all if they are fewer, as a big-endian number.
    #[doc(hidden)]
    #[inline(always)]
    pub fn last_word(bytes: &[u8]) -> u64 {
        match bytes.last_chunk() {
            Some(last) => u64::from_be_bytes(*last),
            None => bytes.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)),
        }
    }

    /// The unscaled value of the digits that `word` ends in, and whether they are valid. The layout must
    /// [fit a word](Self::fits_word). It has no branch, so that a loop over it runs in vector lanes.
    #[doc(hidden)]
    #[inline(always)]
    pub fn unscaled_of_word(&self, word: u64) -> (i64, bool) {
        let spare_bits = 64 - 8 * self.digit_bytes;
        let sign = !(word << spare_bits) as i64 >> 63;
        let groups = ((word ^ sign as u64) << spare_bits ^ 1 << 63) >> spare_bits;
        let (head, tail) = (groups >> self.tail_bits, groups & ((1 << self.tail_bits) - 1));
        let (high, low) = (head >> 32, head & 0xffff_ffff);
        let magnitude = (high * BASE + low) * u64::from(self.tail_unit) + tail;
        let is_valid = (low < BASE) & (tail < self.tail_unit.into()) & (magnitude <= self.largest);
        ((magnitude as i64 ^ sign) - sign, is_valid)
    }

    /// The unscaled value of a number's text. `None` if it is not a number, the layout cannot hold it
    /// exactly, or it exceeds an `i64`. Plain digits with an optional sign and point never allocate.
    #[inline]
    pub fn parse_unscaled(&self, text: &[u8]) -> Option<i64> {
        let (negative, digits) = split_sign(text);
        // Eighteen digits cannot overflow.
        if digits.len() > 18 {
            return self.parse_general(text);
        }
        let (mut magnitude, mut point) = (0, None);
        for (at, &byte) in digits.iter().enumerate() {
            match byte {
                b'0'..=b'9' => magnitude = magnitude * 10 + i64::from(byte - b'0'),
                b'.' if point.is_none() => point = Some(at),
                b'e' | b'E' => return self.parse_general(text),
                _ => return None,
            }
        }
        if digits.len() == usize::from(point.is_some()) {
            return None;
        }
        let places = point.map_or(0, |at| digits.len() - at - 1);
        for _ in places..self.scale.into() {
            magnitude = magnitude.checked_mul(10)?;
        }
        for _ in self.scale.into()..places {
            magnitude = (magnitude % 10 == 0).then_some(magnitude / 10)?;
        }
        self.holds(magnitude).then_some(if negative { -magnitude } else { magnitude })
    }

    fn parse_general(&self, text: &[u8]) -> Option<i64> {
        self.fit(&Decimal::parse(text).ok()?).ok()?.to_unscaled()?.try_into().ok()
    }

    /// `value` at this scale, unless a digit would be lost at either end.
    pub(crate) fn fit(&self, value: &Decimal) -> Result<Decimal> {
        let problem = match value.rescale(self.scale) {
            Some(scaled) if scaled.precision() <= self.precision => return Ok(scaled),
            None if value.scale > self.scale => "has too many digits after the point",
            _ => "is out of range",
        };
        let problem = format!("{problem} for decimal({},{})", self.precision, self.scale);
        Err(DatumError::value(value.to_string(), problem))
    }

    /// Appends the stored form of any decimal that the layout holds exactly.
    pub fn write(&self, value: &Decimal, out: &mut Vec<u8>) -> Result<()> {
        let value = self.fit(value)?;
        let head: [u32; LIMBS] = value.magnitude().shift_down((self.scale % 9).into()).low_limbs();
        let start = out.len();
        out.extend_from_slice(&[self.precision, self.scale]);
        out.resize(start + self.stored_len(), 0);
        let digits = &mut out[start + HEADER..];
        let tail = (value.limbs[0] % self.tail_unit).to_le_bytes();
        let tail = tail.into_iter().take(usize::from(self.tail_bits / 8));
        let from_last = tail.chain(head.into_iter().flat_map(u32::to_le_bytes));
        digits.iter_mut().rev().zip(from_last).for_each(|(slot, byte)| *slot = byte);
        apply_sign(digits, value.negative);
        Ok(())
    }
}

impl Decimal {
    /// Decodes the stored form, at the scale in its own header.
    pub fn from_stored(stored: &[u8]) -> Result<Self> {
        const BAD_DIGITS: DatumError = DatumError::Malformed("a decimal has impossible digits");
        if DecimalLayout::stored_len_of(stored)? != stored.len() {
            return Err(DatumError::Malformed("a decimal's length does not match its header"));
        }
        let (precision, scale, negative) = (stored[0], stored[1], stored[HEADER] < 0x80);
        let mut buffer = [0; 4 * (LIMBS + 1)];
        let digits = &mut buffer[..stored.len() - HEADER];
        digits.copy_from_slice(&stored[HEADER..]);
        apply_sign(digits, negative);

        let number = |bytes: &[u8]| bytes.iter().fold(0, |sum, &byte| sum << 8 | u32::from(byte));
        let tail_digits = usize::from(scale % 9);
        let (head, tail) = digits.split_at(digits.len() - usize::from(GROUP_BYTES[tail_digits]));
        let mut limbs = [0; LIMBS];
        limbs.iter_mut().zip(head.rchunks(4)).for_each(|(limb, group)| *limb = number(group));
        if number(tail) >= POWERS[tail_digits] || limbs.iter().any(|&limb| u64::from(limb) >= BASE) {
            return Err(BAD_DIGITS);
        }
        let magnitude =
            Wide::from_limbs(&limbs).shift_up(tail_digits).plus(Wide::from_limbs(&[number(tail)]));
        Self::from_wide(negative, magnitude, scale)
            .filter(|value| value.precision() <= precision)
            .ok_or(BAD_DIGITS)
    }
}

/// For each power of ten d, with s = ⌈log2 d⌉: ⌈2^(63 + s) / d⌉ and s. Exact for dividends up to 2^63.
const RECIPROCALS: [(u64, u8); 9] = {
    let mut table = [(0, 0); 9];
    let mut at = 0;
    while at < table.len() {
        let shift = POWERS[at].next_power_of_two().ilog2();
        table[at] = ((1_u128 << (63 + shift)).div_ceil(POWERS[at] as u128) as u64, shift as u8);
        at += 1;
    }
    table
};

#[inline]
fn digit_bytes(precision: u8, scale: u8) -> Option<u8> {
    static BYTES: [u8; 256] = {
        let (mut bytes, mut digits) = ([0; 256], 0);
        while digits < bytes.len() {
            bytes[digits] = (digits / 9 * 4) as u8 + GROUP_BYTES[digits % 9];
            digits += 1;
        }
        bytes
    };
    let bytes = |digits: u8| BYTES[usize::from(digits)];
    let valid =
        (1..=Decimal::MAX_PRECISION).contains(&precision) && scale <= precision.min(Decimal::MAX_SCALE);
    valid.then(|| bytes(precision - scale) + bytes(scale))
}

/// Turns plain digit groups into stored ones, or back.
fn apply_sign(digits: &mut [u8], negative: bool) {
    if negative {
        digits.iter_mut().for_each(|byte| *byte = !*byte);
    }
    digits[0] ^= 0x80;
}
