//! The bounds of `BIT` columns. TiDB loads them as big-endian bytes. It used to dump them so too, and its
//! later releases dump decimal text.

use stats_builder::Histogram;

/// The bound of a `BIT(bits)` column as TiDB's loader reads it.
pub(super) fn write_bytes(number: u64, bits: u8, out: &mut Vec<u8>) {
    out.extend_from_slice(&number.to_be_bytes()[8 - usize::from(bits.div_ceil(8))..]);
}

pub(super) fn read_bytes(bound: &[u8]) -> Option<u64> {
    (bound.len() <= 8).then(|| bound.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
}

/// The forms that all bounds of a histogram could have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum BitForm {
    Bytes,
    Text,
    /// In `BIT(8)`, the bound `7` is either 7 or 55.
    Either,
}

impl BitForm {
    pub(super) fn of(histogram: &Histogram, bits: u8) -> Self {
        let bounds = || histogram.buckets().flat_map(|bucket| [bucket.lower, bucket.upper]);
        let fits = |number: u64| u128::from(number) >> bits == 0;
        let is_text = |bound: &[u8]| {
            let number = str::from_utf8(bound).ok().and_then(|text| text.parse::<u64>().ok());
            number.is_some_and(|number| fits(number) && number.to_string().as_bytes() == bound)
        };
        let is_bytes = |bound: &[u8]| {
            bound.len() == usize::from(bits.div_ceil(8)) && read_bytes(bound).is_some_and(fits)
        };
        match (!histogram.is_empty() && bounds().all(is_text), bounds().all(is_bytes)) {
            (false, _) => Self::Bytes,
            (true, false) => Self::Text,
            (true, true) => Self::Either,
        }
    }
}
