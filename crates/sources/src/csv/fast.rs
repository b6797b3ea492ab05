//! Parsers for values in their plainest spelling, eight digits at a time.
//!
//! Each takes the bytes from the value's start and the value's length, and may read up to [`SLACK`] bytes
//! past the value's end. `None` does not mean that the value is invalid, only that the general parser must
//! decide.

use super::reader::SLACK;

pub(super) const ZEROS: u64 = u64::from_le_bytes([b'0'; 8]);
/// The places of the two separators in `12-34-56`.
pub(super) const SEPARATORS: u64 = 0x0000_ff00_00ff_0000;

/// The most digits that always fit an `i64`.
pub(super) const WORD_DIGITS: usize = 18;

const POWERS: [u64; WORD_DIGITS + 1] = {
    let (mut powers, mut exponent) = ([1; WORD_DIGITS + 1], 1);
    while exponent <= WORD_DIGITS {
        powers[exponent] = 10 * powers[exponent - 1];
        exponent += 1;
    }
    powers
};

#[inline(always)]
fn load(text: &[u8], at: usize) -> Option<u64> {
    const { assert!(SLACK >= 8) };
    Some(u64::from_le_bytes(*text.get(at..)?.first_chunk()?))
}

/// Whether every byte is below 10.
#[inline(always)]
pub(super) fn are_digits(bytes: u64) -> bool {
    (bytes | bytes.wrapping_add(0x0606_0606_0606_0606)) & 0xf0f0_f0f0_f0f0_f0f0 == 0
}

/// The number that eight digit values spell. Neighbours are joined into pairs, fours and then all.
#[inline(always)]
pub(super) fn join_digits(digits: u64) -> u64 {
    let pairs = digits.wrapping_mul(10 << 8 | 1) >> 8 & 0x00ff_00ff_00ff_00ff;
    let fours = pairs.wrapping_mul(100 << 16 | 1) >> 16 & 0x0000_ffff_0000_ffff;
    fours.wrapping_mul(10_000 << 32 | 1) >> 32
}

/// The value of 1 to 8 digits.
#[inline(always)]
fn few_digits(text: &[u8], at: usize, len: usize) -> Option<u64> {
    let digits = (load(text, at)? ^ ZEROS) << (64 - 8 * len);
    are_digits(digits).then_some(join_digits(digits))
}

/// The value of 1 to 18 digits.
#[inline(always)]
fn digits(text: &[u8], at: usize, len: usize) -> Option<u64> {
    match len {
        1..=8 => few_digits(text, at, len),
        9..=16 => Some(few_digits(text, at, len - 8)? * POWERS[8] + few_digits(text, at + len - 8, 8)?),
        17..=WORD_DIGITS => Some(
            few_digits(text, at, len - 16)? * POWERS[16]
                + few_digits(text, at + len - 16, 8)? * POWERS[8]
                + few_digits(text, at + len - 8, 8)?,
        ),
        _ => None,
    }
}

/// An integer without a plus or leading zeros.
#[inline(always)]
pub(super) fn integer(text: &[u8], len: usize) -> Option<i64> {
    let sign = usize::from(*text.first()? == b'-');
    let magnitude = digits(text, sign, len.wrapping_sub(sign))? as i64;
    let has_leading_zero = (*text.get(sign)? == b'0') & (len > 1);
    (!has_leading_zero).then_some(if sign == 1 { -magnitude } else { magnitude })
}

/// What a column of decimals admits.
#[derive(Clone, Copy, Debug)]
pub(super) struct DecimalShape {
    pub mark: u8,
    /// The digits before the point. Together with the scale they are at most 18.
    pub whole_digits: usize,
    pub scale: usize,
}

/// A decimal without leading zeros, times 10 to the power of the scale.
#[inline(always)]
pub(super) fn decimal(text: &[u8], len: usize, shape: DecimalShape) -> Option<i64> {
    let sign = usize::from(*text.first()? == b'-');
    let point = match len.checked_sub(shape.scale + 1) {
        Some(usual) if *text.get(usual)? == shape.mark => usual,
        _ => text.get(..len)?.iter().position(|&byte| byte == shape.mark).unwrap_or(len),
    };
    let whole_digits = point.checked_sub(sign)?;
    let whole = digits(text, sign, whole_digits)?;
    if ((*text.get(sign)? == b'0') & (whole_digits > 1)) | (whole >= POWERS[shape.whole_digits]) {
        return None;
    }
    let mut unscaled = whole * POWERS[shape.scale];
    if point < len {
        let places = len - point - 1;
        unscaled += POWERS[shape.scale.checked_sub(places)?] * digits(text, point + 1, places)?;
    }
    Some(if sign == 1 { -(unscaled as i64) } else { unscaled as i64 })
}

/// The three numbers of `12-34-56`, for any `separator`.
#[inline(always)]
fn three_pairs(word: u64, separator: u8) -> Option<[u64; 3]> {
    let digits = word ^ u64::from_le_bytes([b'0', b'0', separator, b'0', b'0', separator, b'0', b'0']);
    let pairs = digits.wrapping_mul(10).wrapping_add(digits >> 8);
    (are_digits(digits) & (digits & SEPARATORS == 0)).then_some([
        pairs & 0xff,
        pairs >> 24 & 0xff,
        pairs >> 48 & 0xff,
    ])
}

/// The year and the packed form of the `YYYY-MM-DD` that `text` starts with.
#[inline(always)]
fn day(text: &[u8]) -> Option<(u64, u64)> {
    const DAYS: [u8; 13] = [0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let [year, month, day] = three_pairs(load(text, 2)?, b'-')?;
    let [millennium, century] = text.first_chunk()?.map(|digit| u64::from(digit ^ b'0'));
    let year = 1000 * millennium + 100 * century + year;
    let is_leap_day = || (month, day) == (2, 29) && year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let exists = day.wrapping_sub(1) < u64::from(*DAYS.get(month as usize)?) || is_leap_day();
    (exists & (millennium.wrapping_sub(1) < 9) & (century < 10))
        .then_some((year, ((year * 13 + month) << 5 | day) << 41))
}

/// `YYYY-MM-DD`, packed.
#[inline(always)]
pub(super) fn date(text: &[u8], len: usize) -> Option<u64> {
    day(text).filter(|_| len == 10).map(|(_, packed)| packed)
}

/// What a column of dates with times admits.
#[derive(Clone, Copy, Debug)]
pub(super) struct MomentShape {
    pub fsp: usize,
    pub years: (u64, u64),
    /// Whether values may have no offset, and whether they may end in `Z` or `+00:00`.
    pub local: bool,
    pub utc: bool,
}

/// `YYYY-MM-DD HH:MM:SS.ffffff` or its ISO form, packed.
#[inline(always)]
pub(super) fn moment(text: &[u8], len: usize, shape: MomentShape) -> Option<u64> {
    let (local, is_admitted) = match text.get(..len)? {
        [local @ .., b'Z'] | [local @ .., b'+', b'0', b'0', b':', b'0', b'0'] => (local, shape.utc),
        local => (local, shape.local),
    };
    let micros = match local.get(19..)? {
        [] => 0,
        [b'.', fraction @ ..] if fraction.len() <= shape.fsp => {
            digits(text, 20, fraction.len())? * POWERS[6 - fraction.len()]
        }
        _ => return None,
    };
    let (year, packed) = day(text)?;
    let [hour, minute, second] = three_pairs(load(text, 11)?, b':')?;
    let exists = matches!(text[10], b' ' | b'T') & (hour < 24) & (minute < 60) & (second < 60);
    (is_admitted & exists & (shape.years.0..=shape.years.1).contains(&year))
        .then_some(packed | (hour << 12 | minute << 6 | second) << 24 | micros)
}

#[cfg(test)]
mod tests {
    use datum::{SqlType, Value};
    use rand_xoshiro::Xoshiro256PlusPlus;
    use rand_xoshiro::rand_core::{Rng, SeedableRng};

    use super::*;

    /// Checks that `parse` accepts each of `valid`, and that it agrees with the general parser on every
    /// damaged copy that it accepts.
    fn check(sql_type: SqlType, valid: &[&str], parse: impl Fn(&[u8], usize) -> Option<i128>) {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(3);
        let mut pick = |limit: usize| random.next_u64() as usize % limit;
        for round in 0..50_000 {
            let mut text = valid[pick(valid.len())].as_bytes().to_vec();
            for _ in 0..round % 3 {
                let (at, alphabet) = (pick(text.len()), b"01234567890123456789-.:/ \xfa\xff");
                text[at] = alphabet[pick(alphabet.len())];
            }
            let len = if round % 3 == 2 { pick(text.len() + 1) } else { text.len() };
            text.extend([b'7'; SLACK]);
            let Some(fast) = parse(&text, len) else {
                assert_ne!(round % 3, 0, "{}", text.escape_ascii());
                continue;
            };
            let expected = match sql_type.parse(&text[..len]).unwrap() {
                Value::Int(value) => i128::from(value),
                Value::DateTime(value) => i128::from(value.packed()),
                Value::Decimal(value) => (value.to_f64() * 1000.0).round() as i128,
                other => panic!("{other:?}"),
            };
            assert_eq!(fast, expected, "{}", text[..len].escape_ascii());
        }
    }

    #[test]
    fn integers_agree_with_the_general_parser() {
        let valid = ["0", "-7", "12345678", "123456789", "-1234567890123456", "999999999999999999"];
        check(SqlType::BIGINT, &valid, |text, len| integer(text, len).map(i128::from));
    }

    #[test]
    fn decimals_agree_with_the_general_parser() {
        let shape = DecimalShape { mark: b'.', whole_digits: 9, scale: 3 };
        let valid = ["0", "-0.5", "17", "1.25", "21168.230", "-999999999.999"];
        check(SqlType::Decimal { precision: 12, scale: 3 }, &valid, |text, len| {
            decimal(text, len, shape).map(i128::from)
        });
    }

    #[test]
    fn dates_agree_with_the_general_parser() {
        let valid = ["1996-03-13", "2000-02-29", "1900-02-28", "9999-12-31"];
        check(SqlType::Date, &valid, |text, len| date(text, len).map(i128::from));
        let shape = MomentShape { fsp: 3, years: (0, 9999), local: true, utc: false };
        let valid = ["2024-02-29 23:59:59", "1970-01-01 00:00:00.5", "2001-11-30 12:34:56.789"];
        check(SqlType::DateTime { fsp: 3 }, &valid, |text, len| moment(text, len, shape).map(i128::from));
    }
}
