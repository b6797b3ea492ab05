//! Reads rows of format 1, in which a datum can only be found by stepping over those before it.
//!
//! All rows of a batch advance together, one column at a time. The processor can then overlap the work
//! on different rows, and predict the branches on a column's type. One pass is usually enough, because
//! TiDB writes columns in the table's order and requests them in that order too.

use datum::{DecimalLayout, codec};

/// Takes the datum of column `id` off the front of each of `rests`, stepping over columns that are not
/// wanted. A row gives an empty datum if it comes to another wanted column first, or to malformed bytes.
#[inline(never)]
pub(super) fn take_column<'a>(
    rests: &mut [&'a [u8]],
    id: i64,
    is_wanted: impl Fn(i64) -> bool + Copy,
) -> Vec<&'a [u8]> {
    // Ids are zigzag varints, so up to 63 they are one byte of twice their value.
    let short_id = if (0..64).contains(&id) { 2 * id } else { -1 };
    let mut datums = vec![&[][..]; rests.len()];
    for (datum, rest) in datums.iter_mut().zip(rests) {
        let bytes = match *rest {
            [codec::VARINT, doubled, bytes @ ..] if i64::from(*doubled) == short_id => bytes,
            [codec::VARINT, doubled, ..] if doubled & 0x81 == 0 && is_wanted((doubled / 2).into()) => {
                continue;
            }
            _ => match skip_unwanted(rest, is_wanted) {
                Some((found, bytes)) if found == id => bytes,
                _ => continue,
            },
        };
        if let Some(len) = datum_len(bytes).filter(|&len| len <= bytes.len()) {
            (*datum, *rest) = bytes.split_at(len);
        }
    }
    datums
}

/// Moves `rest` to the next wanted column, and returns its id and the bytes from its datum on.
#[inline(never)]
pub(super) fn skip_unwanted<'a>(
    rest: &mut &'a [u8],
    is_wanted: impl Fn(i64) -> bool,
) -> Option<(i64, &'a [u8])> {
    loop {
        let mut bytes = rest.strip_prefix(&[codec::VARINT])?;
        let id = codec::read_varint(&mut bytes).ok()?;
        if is_wanted(id) {
            return Some((id, bytes));
        }
        *rest = bytes.get(datum_len(bytes)?..)?;
    }
}

/// The length that the datum at the start of `bytes` claims to have.
#[inline(always)]
fn datum_len(bytes: &[u8]) -> Option<usize> {
    match *bytes {
        [codec::VARINT | codec::UVARINT, ref rest @ ..] if rest.len() > 8 => {
            // A varint ends at the first byte without the top bit. Finding that in a word needs no branch.
            let last_bytes = !u64::from_le_bytes(*rest.first_chunk()?) & 0x8080_8080_8080_8080;
            if last_bytes != 0 || rest[8] < 0x80 {
                return Some(2 + last_bytes.trailing_zeros() as usize / 8);
            }
        }
        [codec::COMPACT_BYTES, doubled, ..] if doubled & 0x81 == 0 => {
            return Some(2 + usize::from(doubled / 2));
        }
        [codec::DECIMAL, precision, scale, ..] => {
            return Some(1 + DecimalLayout::stored_len_for(precision, scale)?);
        }
        _ => {}
    }
    any_datum_len(bytes)
}

#[inline(never)]
fn any_datum_len(bytes: &[u8]) -> Option<usize> {
    codec::split_datum(bytes).ok().map(|(datum, _)| datum.len())
}
