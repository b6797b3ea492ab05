//! Fast paths for datums and stored decimals. Each returns `None` on anything unusual, errors included,
//! and leaves that to the general loop.

use datum::{DecimalLayout, Storage, codec};
use sketches::{Lanes, ShortInput};

use super::words::WordForm;
use super::{ColumnType, Scratch};
use crate::decimals::{is_whole_decimal, read_exactly, unscale_words};

/// Replaces `words` with the values of `cells`. It returns `None` if hashing a word would give another
/// result than hashing its cell.
pub(super) fn words_of_cells(
    cells: &[&[u8]],
    column_type: &ColumnType,
    words: &mut Vec<u64>,
) -> Option<WordForm> {
    let form = WordForm::of(column_type)?;
    match (form, column_type.normalizes) {
        (WordForm::Flagged(flag), false) => convert(cells, words, |cell| flagged_word(flag, cell)),
        (WordForm::Flagged(codec::FLOAT), true) => convert(cells, words, |cell| {
            flagged_word(codec::FLOAT, cell).map(|word| codec::order_f64(codec::f64_of(word) + 0.0))
        }),
        (WordForm::Flagged(flag), true) => {
            convert(cells, words, |cell| flagged_word(flag, cell).or_else(|| varint_word(flag, cell)))
        }
        (WordForm::Decimal(_), _) => {
            decimal_words(cells, |cell| cell.strip_prefix(&[codec::DECIMAL]), column_type, words)
        }
    }?;
    Some(form)
}

/// [`words_of_cells`] for decimals without their flag.
pub(super) fn words_of_stored(
    stored: &[&[u8]],
    column_type: &ColumnType,
    words: &mut Vec<u64>,
) -> Option<WordForm> {
    decimal_words(stored, |stored| Some(stored), column_type, words)?;
    WordForm::of(column_type)
}

#[inline]
fn convert<'a, T: Copy + Default>(
    values: &[&'a [u8]],
    out: &mut Vec<T>,
    read: impl Fn(&'a [u8]) -> Option<T>,
) -> Option<()> {
    out.resize(values.len(), T::default());
    out.iter_mut().zip(values).try_for_each(|(place, &value)| read(value).map(|read| *place = read))
}

/// The word in `cell`, if that is `flag` and 8 bytes.
#[inline]
pub(crate) fn flagged_word(flag: u8, cell: &[u8]) -> Option<u64> {
    cell.strip_prefix(&[flag])?.try_into().ok().map(u64::from_be_bytes)
}

#[inline]
fn varint_word(flag: u8, cell: &[u8]) -> Option<u64> {
    let (&first, mut rest) = cell.split_first()?;
    let word = match (flag, first) {
        (codec::UINT, codec::UVARINT) => codec::read_uvarint(&mut rest).ok()?,
        (codec::INT | codec::DURATION, codec::VARINT) => {
            codec::order_i64(codec::read_varint(&mut rest).ok()?)
        }
        _ => return None,
    };
    rest.is_empty().then_some(word)
}

/// `stored_of` gives the stored decimal in each of `values`.
#[inline]
fn decimal_words(
    values: &[&[u8]],
    stored_of: impl Fn(&[u8]) -> Option<&[u8]>,
    column_type: &ColumnType,
    words: &mut Vec<u64>,
) -> Option<()> {
    let layout = column_type.decimal?;
    let digits =
        |value: &[u8]| layout.is_header_of(stored_of(value)?).then(|| DecimalLayout::last_word(value));
    if layout.fits_word() && convert(values, words, digits).is_some() {
        return unscale_words(layout, words, codec::order_i64);
    }
    convert(values, words, |value| {
        let stored = stored_of(value)?;
        let unscaled = match column_type.narrow_decimals.get(usize::from(*stored.first()?)) {
            Some(own) => own.as_ref()?.read_unscaled(stored).filter(|&unscaled| layout.holds(unscaled)),
            None => read_exactly(&layout, stored),
        };
        unscaled.map(codec::order_i64)
    })
}

/// Replaces `scratch.hashes` with the hashes of the unchanged `cells`. It returns `None` unless all
/// have the flag and length of a number.
pub(super) fn hash_cells(cells: &[&[u8]], storage: Storage, scratch: &mut Scratch) -> Option<()> {
    let is_integer = |cell: &&[u8]| match **cell {
        [codec::VARINT | codec::UVARINT, .., last] => last < 0x80 && cell.len() <= 11,
        [codec::INT | codec::UINT | codec::DURATION, ..] => cell.len() == 9,
        _ => false,
    };
    let are_numbers = match storage {
        Storage::Signed | Storage::Unsigned | Storage::Duration => cells.iter().all(is_integer),
        Storage::Decimal => {
            cells.iter().all(|cell| cell.strip_prefix(&[codec::DECIMAL]).is_some_and(is_whole_decimal))
        }
        _ => false,
    };
    are_numbers.then(|| Lanes::widest().hash_slices(cells, &mut scratch.hashes))
}

/// [`hash_cells`] for decimals without their flag.
pub(super) fn hash_stored(stored: &[&[u8]], storage: Storage, scratch: &mut Scratch) -> Option<()> {
    (storage == Storage::Decimal).then_some(())?;
    let input =
        |stored: &[u8]| ShortInput::flagged(codec::DECIMAL, stored).filter(|_| is_whole_decimal(stored));
    convert(stored, &mut scratch.short_inputs, input)?;
    Lanes::widest().hash_short(&scratch.short_inputs, &mut scratch.hashes);
    Some(())
}

/// Whether any cell is at most one byte long, as a NULL is.
pub(super) fn may_hold_null(cells: &[&[u8]]) -> bool {
    Lanes::widest().run(
        #[inline(always)]
        || cells.iter().fold(usize::MAX, |least, cell| least.min(cell.len())) <= 1,
    )
}

/// Replaces `texts` with the strings in `cells`, if all are plain strings.
pub(super) fn unwrap_strings<'a>(cells: &[&'a [u8]], texts: &mut Vec<&'a [u8]>) -> Option<()> {
    convert(cells, texts, string_of)
}

#[inline]
pub(super) fn string_of(cell: &[u8]) -> Option<&[u8]> {
    match cell {
        // The length is a zigzag varint, so up to 63 it is one byte of twice its value.
        [codec::COMPACT_BYTES, doubled @ ..0x80, text @ ..] => {
            (usize::from(*doubled) == 2 * text.len()).then_some(text)
        }
        [codec::COMPACT_BYTES, rest @ ..] => {
            let mut text = rest;
            (codec::read_varint(&mut text).ok()? == text.len() as i64).then_some(text)
        }
        _ => None,
    }
}
