//! What the values of a column say about its type, if they are numbers.

use datum::SqlType;

use super::number::{Mark, Number};

/// An inferred `DECIMAL` gets one of three precisions, so that its type seldom depends on the largest value.
/// They are what fits 64 bits, what fits 128 bits, and MySQL's limit.
const PRECISIONS: [u8; 3] = [18, 38, 65];
const MAX_SCALE: i64 = 30;
/// The digits before the point of the greatest `DOUBLE`.
const DOUBLE_DIGITS: i64 = 309;

/// What the numbers of a column need, when they are read with one decimal mark.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Numbers {
    whole_digits: i64,
    pub scale: i64,
    negative: bool,
    beyond_signed: bool,
    beyond_unsigned: bool,
    has_exponent: bool,
    pub has_comma: bool,
    pub currency: Option<&'static str>,
    pub exceeds_double: bool,
    /// A value has a fraction, a thousands mark or a currency sign.
    has_amount: bool,
    has_brackets: bool,
    has_unbracketed: bool,
    has_trailing_minus: bool,
    /// A bit for each length of fraction that occurs, and whether any fraction ends in a zero.
    fraction_lengths: u32,
    has_trailing_zero: bool,
}

impl Numbers {
    pub(super) fn of(text: &[u8], mark: Mark) -> Option<Self> {
        let number = Number::parse(text, mark).filter(|number| !number.is_code())?;
        let whole_digits = number.whole_digits();
        let mut integer = Some(0_i128);
        if whole_digits > i64::from(PRECISIONS[0]) {
            let mut plain = Vec::new();
            number.write_plain(&mut plain);
            integer = str::from_utf8(&plain).ok()?.parse().ok();
        }
        Some(Self {
            whole_digits,
            scale: number.scale().max(0),
            negative: number.negative,
            beyond_signed: integer.is_none_or(|integer| i64::try_from(integer).is_err()),
            beyond_unsigned: integer.is_none_or(|integer| u64::try_from(integer).is_err()),
            has_exponent: number.exponent.is_some(),
            has_comma: text.contains(&b','),
            currency: number.currency,
            exceeds_double: number.exceeds_double(),
            has_amount: number.is_amount(),
            has_brackets: number.has_brackets,
            has_unbracketed: !number.has_brackets,
            has_trailing_minus: number.has_trailing_minus,
            fraction_lengths: 1 << number.fraction().len().min(31) & !1,
            has_trailing_zero: number.fraction().len() > 1 && number.fraction().ends_with(b"0"),
        })
    }

    pub(super) fn merge(self, other: Self) -> Option<Self> {
        (self.currency.zip(other.currency).is_none_or(|(a, b)| a == b)).then_some(Self {
            whole_digits: self.whole_digits.max(other.whole_digits),
            scale: self.scale.max(other.scale),
            negative: self.negative || other.negative,
            beyond_signed: self.beyond_signed || other.beyond_signed,
            beyond_unsigned: self.beyond_unsigned || other.beyond_unsigned,
            has_exponent: self.has_exponent || other.has_exponent,
            has_comma: self.has_comma || other.has_comma,
            currency: self.currency.or(other.currency),
            exceeds_double: self.exceeds_double || other.exceeds_double,
            has_amount: self.has_amount || other.has_amount,
            has_brackets: self.has_brackets || other.has_brackets,
            has_unbracketed: self.has_unbracketed || other.has_unbracketed,
            has_trailing_minus: self.has_trailing_minus || other.has_trailing_minus,
            fraction_lengths: self.fraction_lengths | other.fraction_lengths,
            has_trailing_zero: self.has_trailing_zero || other.has_trailing_zero,
        })
    }

    /// Whether the values are lists rather than numbers. A program pads either all fractions with zeros or
    /// none, so `3,1` and `3,10` in one column are lists.
    pub(super) fn are_lists(&self) -> bool {
        self.has_trailing_zero && self.fraction_lengths.count_ones() > 1 && self.currency.is_none()
    }

    /// Whether the values are codes rather than negative numbers. Whole numbers that are all in brackets are
    /// area codes or references, and `1-` among single digits is a grade.
    fn are_codes(&self) -> bool {
        !self.has_amount
            && ((self.has_brackets && !self.has_unbracketed)
                || (self.has_trailing_minus && self.whole_digits <= 1))
    }

    pub(super) fn sql_type(&self) -> SqlType {
        let holds = |&precision: &u8| {
            self.scale <= MAX_SCALE && self.whole_digits + self.scale <= i64::from(precision)
        };
        match PRECISIONS.into_iter().find(holds) {
            _ if self.are_codes() => SqlType::TEXT,
            _ if self.scale == 0 && !self.beyond_signed => SqlType::BIGINT,
            _ if self.scale == 0 && !self.beyond_unsigned && !self.negative => SqlType::BIGINT_UNSIGNED,
            Some(precision) => SqlType::Decimal { precision, scale: self.scale as u8 },
            // A long row of digits is an identifier, unless a fraction or an exponent shows it to be a float.
            None if self.has_exponent && self.whole_digits <= DOUBLE_DIGITS => SqlType::Double,
            None if self.scale > 0 && self.whole_digits < DOUBLE_DIGITS => SqlType::Double,
            None => SqlType::TEXT,
        }
    }
}
