//! Parses the commonest numbers and dates of many rows side by side, in vector lanes.
//!
//! Each value is read as the 16 bytes that end with it, so that its last digits are in the same place
//! whatever its length. The parsers have no branch. They accept only what those of [`super::fast`] accept,
//! and what they refuse goes there.

use sketches::Lanes;

use super::fast::{DecimalShape, SEPARATORS, ZEROS, are_digits, join_digits};

/// The values that are parsed together. Their words fit the first-level cache.
pub(super) const RUN: usize = 256;
/// Stands for a value that was refused. No accepted one has so many digits.
pub(super) const REFUSED: i64 = i64::MIN;
const WINDOW: usize = 16;

/// What a column holds.
#[derive(Clone, Copy, Debug)]
pub(super) enum Form {
    Integer {
        min: i64,
        max: i64,
    },
    /// With all the places of its scale, which is from 1 to 7.
    Decimal(DecimalShape),
    Date,
}

/// The ends of some values, and room for the results.
pub(super) struct Run {
    /// The last eight bytes of each, and the eight before those.
    lasts: [u64; RUN],
    befores: [u64; RUN],
    /// The length of each, above its first byte.
    heads: [u64; RUN],
    values: [i64; RUN],
}

impl Run {
    pub(super) fn new() -> Self {
        Self { lasts: [0; RUN], befores: [0; RUN], heads: [0; RUN], values: [0; RUN] }
    }

    /// The value, or [`REFUSED`], for each of up to [`RUN`] `spans` of `bytes`.
    #[inline(always)]
    pub(super) fn parse(
        &mut self,
        form: Form,
        bytes: &[u8],
        spans: impl Iterator<Item = (usize, usize)>,
    ) -> &[i64] {
        let mut len = 0;
        for (at, (start, end)) in (0..RUN).zip(spans) {
            (self.befores[at], self.lasts[at], self.heads[at]) =
                match bytes.get(end.wrapping_sub(WINDOW)..end) {
                    Some(window) => {
                        let window = u128::from_le_bytes(*window.first_chunk().unwrap_or(&[0; WINDOW]));
                        let first = bytes.get(start).copied().unwrap_or(0);
                        (window as u64, (window >> 64) as u64, ((end - start) as u64) << 8 | u64::from(first))
                    }
                    None => (0, 0, 0),
                };
            len = at + 1;
        }
        Lanes::widest().run(
            #[inline(always)]
            || match form {
                Form::Integer { min, max } => self.each(len, |text| integer(text, min, max)),
                Form::Decimal(shape) => self.each(len, |text| decimal(text, shape)),
                Form::Date => self.each(len, date),
            },
        );
        &self.values[..len]
    }

    #[inline(always)]
    fn each(&mut self, len: usize, parse: impl Fn(Text) -> (i64, bool)) {
        for at in 0..len.min(RUN) {
            let (before, last, head) = (self.befores[at], self.lasts[at], self.heads[at]);
            let (value, is_valid) =
                parse(Text { before, last, len: head >> 8, is_negative: head as u8 == b'-' });
            self.values[at] = if is_valid { value } else { REFUSED };
        }
    }
}

/// A value that ends with the top byte of `last`.
#[derive(Clone, Copy)]
struct Text {
    before: u64,
    last: u64,
    len: u64,
    is_negative: bool,
}

impl Text {
    /// The number that it spells, whether it is a sign and 1 to 16 digits, and whether the first is 0.
    #[inline(always)]
    fn number(self) -> (i64, bool, bool) {
        let digits = self.len.wrapping_sub(self.is_negative.into());
        // The first digit is this many bits up in its word.
        let shift = digits.wrapping_neg() % 8 * 8;
        let (before, last) = (self.before ^ ZEROS, self.last ^ ZEROS);
        let first = (if digits > 8 { before } else { last }) >> shift;
        let (before, last) = if digits > 8 { (first << shift, last) } else { (0, first << shift) };
        let magnitude = join_digits(before).wrapping_mul(100_000_000).wrapping_add(join_digits(last)) as i64;
        let is_valid = (digits.wrapping_sub(1) < WINDOW as u64) & are_digits(before) & are_digits(last);
        (if self.is_negative { magnitude.wrapping_neg() } else { magnitude }, is_valid, first & 0xff == 0)
    }
}

#[inline(always)]
fn integer(text: Text, min: i64, max: i64) -> (i64, bool) {
    let (value, is_valid, starts_with_zero) = text.number();
    (value, is_valid & !(starts_with_zero & (text.len > 1)) & (value >= min) & (value <= max))
}

#[inline(always)]
fn decimal(text: Text, shape: DecimalShape) -> (i64, bool) {
    let point = (7 - shape.scale as u64) % 8 * 8;
    let fraction = u64::MAX << 8 << point;
    // The bytes before the point move up by one, over it.
    let last = text.last & fraction | (text.last << 8 | text.before >> 56) & !fraction;
    let joined = Text { before: text.before << 8, last, len: text.len.wrapping_sub(1), ..text };
    let (value, is_valid, starts_with_zero) = joined.number();
    let whole_digits = joined.len.wrapping_sub(u64::from(text.is_negative) + shape.scale as u64);
    let has_shape = ((text.last >> point) as u8 == shape.mark)
        & (whole_digits.wrapping_sub(1) < shape.whole_digits as u64);
    (value, is_valid & has_shape & !(starts_with_zero & (whole_digits > 1)))
}

/// `YYYY-MM-DD`, packed. The 29th of February is refused.
#[inline(always)]
fn date(text: Text) -> (i64, bool) {
    /// Two bits for each month: its days beyond 28.
    const LONGER: u64 = 0b11_10_11_10_11_11_10_11_10_11_00_11_00;
    let digits = text.last ^ u64::from_le_bytes(*b"00-00-00");
    let century = (text.before ^ ZEROS) >> 48;
    let pairs = digits.wrapping_mul(10).wrapping_add(digits >> 8);
    let (month, day) = (pairs >> 24 & 0xff, pairs >> 48 & 0xff);
    let year = 1000 * (century & 0xff) + 100 * (century >> 8) + (pairs & 0xff);
    let exists = (month.wrapping_sub(1) < 12) & (day.wrapping_sub(1) < 28 + (LONGER >> (month % 16 * 2) & 3));
    let is_plain = (text.len == 10) & are_digits(digits) & (digits & SEPARATORS == 0) & are_digits(century);
    ((((year * 13 + month) << 5 | day) << 41) as i64, is_plain & exists & (year >= 1000))
}

#[cfg(test)]
mod tests {
    use super::super::fast;
    use super::*;

    /// Checks that `form` accepts each of `valid`, and agrees with `scalar` on every damaged copy that it accepts.
    fn agrees(form: Form, valid: &[&str], scalar: impl Fn(&[u8], usize) -> Option<i64>) {
        let parse = |text: &[u8], filler: u8| {
            let bytes = [&[filler; 20], text, &[filler; 40]].concat();
            let value = Run::new().parse(form, &bytes, [(20, 20 + text.len())].into_iter())[0];
            let value = Some(value).filter(|&value| value != REFUSED);
            assert!(value.is_none() || value == scalar(&bytes[20..], text.len()), "{}", text.escape_ascii());
            value
        };
        for (text, filler) in
            valid.iter().flat_map(|text| [b',', b'7', b'-', b'.'].map(|filler| (text.as_bytes(), filler)))
        {
            assert!(parse(text, filler).is_some(), "{}", text.escape_ascii());
            for at in 0..=text.len() {
                parse(&text[..at], filler);
                parse(&text[at..], filler);
                for byte in *b"01239-.,/: \0\xb0\xff" {
                    parse(&[&text[..at], &[byte], &text[at..]].concat(), filler);
                    parse(&[&text[..at], &[byte], text.get(at + 1..).unwrap_or_default()].concat(), filler);
                }
            }
        }
    }

    #[test]
    fn integers_agree_with_the_scalar_parser() {
        let valid =
            ["0", "7", "-1", "12345678", "-12345678", "123456789", "9999999999999999", "-1000000000000000"];
        agrees(Form::Integer { min: i64::MIN, max: i64::MAX }, &valid, fast::integer);
        let small = |text: &[u8], len| fast::integer(text, len).filter(|value| (0..=255).contains(value));
        agrees(Form::Integer { min: 0, max: 255 }, &["0", "255"], small);
    }

    #[test]
    fn decimals_agree_with_the_scalar_parser() {
        let cases: [(usize, usize, &[&str]); 4] = [
            (16, 2, &["0.04", "-0.50", "21168.23", "104949.50", "1234567890123.45", "-1234567890123.45"]),
            (3, 1, &["999.9", "-1.0"]),
            (11, 7, &["0.0000001", "12345678.1234567"]),
            (17, 1, &["12345678901234.5"]),
        ];
        for (whole_digits, scale, valid) in cases {
            let shape = DecimalShape { mark: b'.', whole_digits, scale };
            agrees(Form::Decimal(shape), valid, |text, len| fast::decimal(text, len, shape));
        }
    }

    #[test]
    fn dates_agree_with_the_scalar_parser() {
        let lengths = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
        let ends: Vec<String> =
            (1..).zip(lengths).map(|(month, day)| format!("2023-{month:02}-{day}")).collect();
        let valid: Vec<&str> = ends.iter().map(String::as_str).chain(["1000-01-01", "9999-12-31"]).collect();
        agrees(Form::Date, &valid, |text, len| fast::date(text, len).map(u64::cast_signed));
    }

    #[test]
    fn a_value_at_the_start_of_a_block_is_refused() {
        let form = Form::Integer { min: 0, max: 99 };
        assert_eq!(
            Run::new().parse(form, b"12,,,,,,,,,,,,,,,34,", [(0, 2), (17, 19)].into_iter()),
            [REFUSED, 34]
        );
    }
}
