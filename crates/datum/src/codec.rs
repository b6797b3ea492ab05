//! The primitives of TiDB's datum encoding. A datum is one of the flags below and a payload.

use crate::{DatumError, DecimalLayout, Result, json};

/// `NULL`: no payload.
pub const NULL: u8 = 0x00;
/// Bytes in [groups of eight](write_groups). Without a payload, this flag is a range bound that stands
/// for the least value other than `NULL`.
pub const BYTES: u8 = 0x01;
/// A length as a zigzag varint, then that many bytes.
pub const COMPACT_BYTES: u8 = 0x02;
/// [`order_i64`], big-endian.
pub const INT: u8 = 0x03;
/// A `u64`, big-endian.
pub const UINT: u8 = 0x04;
/// [`order_f64`], big-endian.
pub const FLOAT: u8 = 0x05;
/// A decimal as [`DecimalLayout`] stores it.
pub const DECIMAL: u8 = 0x06;
/// Nanoseconds as [`order_i64`], big-endian.
pub const DURATION: u8 = 0x07;
/// A zigzag varint.
pub const VARINT: u8 = 0x08;
/// A varint.
pub const UVARINT: u8 = 0x09;
/// Binary JSON.
pub const JSON: u8 = 0x0a;
/// A range bound above every value: no payload.
pub const MAX: u8 = 0xfa;
/// A count as a little-endian `u32`, then that many `f32`.
pub const VECTOR: u8 = 0x14;

const SIGN: u64 = 1 << 63;
const GROUP: usize = 8;
const FULL_GROUP: u8 = 0xff;

pub(crate) const CUT_OFF: DatumError = DatumError::Malformed("a value is cut off");

/// Maps an integer to a word of the same order.
#[inline]
pub const fn order_i64(value: i64) -> u64 {
    value as u64 ^ SIGN
}

/// The inverse of [`order_i64`].
#[inline]
pub const fn i64_of(word: u64) -> i64 {
    (word ^ SIGN) as i64
}

/// Maps a float to a word of the same order. As in TiKV, -0.0 lies just below 0.0.
#[inline]
pub const fn order_f64(value: f64) -> u64 {
    let bits = value.to_bits();
    bits ^ ((bits as i64 >> 63) as u64 | SIGN)
}

/// The inverse of [`order_f64`].
#[inline]
pub const fn f64_of(word: u64) -> f64 {
    f64::from_bits(if word & SIGN == 0 { !word } else { word ^ SIGN })
}

#[inline]
const fn zigzag(value: i64) -> u64 {
    ((value << 1) ^ (value >> 63)) as u64
}

/// Appends a zigzag varint.
#[inline]
pub fn write_varint(value: i64, out: &mut Vec<u8>) {
    write_uvarint(zigzag(value), out);
}

/// Appends a varint (LEB128).
#[inline]
pub fn write_uvarint(mut value: u64, out: &mut Vec<u8>) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// How many bytes [`write_varint`] appends.
#[inline]
pub const fn varint_len(value: i64) -> usize {
    (zigzag(value) | 1).ilog2() as usize / 7 + 1
}

/// Takes a zigzag varint off the front of `input`.
#[inline]
pub fn read_varint(input: &mut &[u8]) -> Result<i64> {
    read_uvarint(input).map(|word| (word >> 1) as i64 ^ -((word & 1) as i64))
}

/// Takes a varint off the front of `input`.
#[inline]
pub fn read_uvarint(input: &mut &[u8]) -> Result<u64> {
    let mut value = 0;
    for (at, &byte) in input.iter().enumerate() {
        if at == 9 && byte > 1 {
            return Err(DatumError::Malformed("a varint exceeds 64 bits"));
        }
        value |= u64::from(byte & 0x7f) << (7 * at);
        if byte < 0x80 {
            *input = &input[at + 1..];
            return Ok(value);
        }
    }
    Err(CUT_OFF)
}

/// Appends `bytes` in the memcomparable format, which keeps their order whatever follows them. They are
/// written in zero-padded groups of eight, and after each group comes 255 minus its number of padding
/// bytes. The last group always has some padding.
#[inline]
pub fn write_groups(bytes: &[u8], out: &mut Vec<u8>) {
    let (groups, rest) = bytes.as_chunks::<GROUP>();
    out.reserve((groups.len() + 1) * (GROUP + 1));
    for group in groups {
        out.extend_from_slice(group);
        out.push(FULL_GROUP);
    }
    let mut last = [0; GROUP + 1];
    last[..rest.len()].copy_from_slice(rest);
    last[GROUP] = FULL_GROUP - (GROUP - rest.len()) as u8;
    out.extend_from_slice(&last);
}

/// Appends the key of a string, given its sort key: the [`BYTES`] flag and the groups.
#[doc(hidden)]
pub fn write_string_key(sort_key: &[u8], out: &mut Vec<u8>) {
    out.push(BYTES);
    write_groups(sort_key, out);
}

/// Rewrites `out[start..]` as [`write_groups`] would have written it, without a second buffer.
pub(crate) fn group_in_place(out: &mut Vec<u8>, start: usize) {
    let len = out.len() - start;
    let last = len / GROUP;
    out.resize(start + (last + 1) * (GROUP + 1), 0);
    let bytes = &mut out[start..];
    for group in (0..=last).rev() {
        bytes.copy_within(group * GROUP..(group + 1) * GROUP, group * (GROUP + 1));
        let padding = if group == last { GROUP - len % GROUP } else { 0 };
        bytes[group * (GROUP + 1) + GROUP] = FULL_GROUP - padding as u8;
    }
}

/// Takes what [`write_groups`] wrote off the front of `input`, and appends the original bytes.
pub fn read_groups(input: &mut &[u8], out: &mut Vec<u8>) -> Result<()> {
    walk_groups(input, |bytes| out.extend_from_slice(bytes))
}

#[inline]
fn walk_groups(input: &mut &[u8], mut visit: impl FnMut(&[u8])) -> Result<()> {
    loop {
        let group = take(input, GROUP + 1)?;
        let Some(used) = GROUP.checked_sub(usize::from(FULL_GROUP - group[GROUP])) else {
            return Err(DatumError::Malformed("a string key has a bad group marker"));
        };
        if group[used..GROUP].iter().any(|&byte| byte != 0) {
            return Err(DatumError::Malformed("a string key has bad padding"));
        }
        visit(&group[..used]);
        if used < GROUP {
            return Ok(());
        }
    }
}

/// Splits `bytes` into its first datum, flag included, and the rest.
pub fn split_datum(bytes: &[u8]) -> Result<(&[u8], &[u8])> {
    let (&flag, mut rest) = bytes.split_first().ok_or(CUT_OFF)?;
    let skip = match flag {
        NULL | MAX => 0,
        BYTES if rest.is_empty() => 0,
        BYTES => walk_groups(&mut rest, |_| ()).map(|()| 0)?,
        COMPACT_BYTES => read_compact(&mut rest).map(|_| 0)?,
        VARINT | UVARINT => read_uvarint(&mut rest).map(|_| 0)?,
        INT | UINT | FLOAT | DURATION => 8,
        DECIMAL => DecimalLayout::stored_len_of(rest)?,
        JSON => json::binary_len(rest)?,
        VECTOR => (u32::from_le_bytes(take_array(&mut rest)?) as usize).saturating_mul(4),
        _ => return Err(DatumError::Malformed("a datum has an unknown flag")),
    };
    take(&mut rest, skip)?;
    Ok(bytes.split_at(bytes.len() - rest.len()))
}

/// Appends a flag and a big-endian word.
#[inline]
pub(crate) fn write_word(flag: u8, word: u64, out: &mut Vec<u8>) {
    let mut datum = [flag; 9];
    datum[1..].copy_from_slice(&word.to_be_bytes());
    out.extend_from_slice(&datum);
}

/// Appends a whole [`COMPACT_BYTES`] datum.
#[inline]
pub(crate) fn write_compact(bytes: &[u8], out: &mut Vec<u8>) {
    out.push(COMPACT_BYTES);
    write_varint(bytes.len() as i64, out);
    out.extend_from_slice(bytes);
}

/// Takes the payload of a [`COMPACT_BYTES`] datum.
#[inline]
pub(crate) fn read_compact<'a>(input: &mut &'a [u8]) -> Result<&'a [u8]> {
    match usize::try_from(read_varint(input)?) {
        Ok(len) => take(input, len),
        Err(_) => Err(DatumError::Malformed("a string has a negative length")),
    }
}

#[inline]
pub(crate) fn take<'a>(input: &mut &'a [u8], len: usize) -> Result<&'a [u8]> {
    let Some(taken) = input.split_off(..len) else { return Err(CUT_OFF) };
    Ok(taken)
}

#[inline]
pub(crate) fn take_array<const N: usize>(input: &mut &[u8]) -> Result<[u8; N]> {
    let Some((array, rest)) = input.split_first_chunk() else { return Err(CUT_OFF) };
    *input = rest;
    Ok(*array)
}
