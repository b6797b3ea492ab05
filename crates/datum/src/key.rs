//! The keys under which TiDB keeps rows and index entries in TiKV.
//!
//! A record key is `t`, the table id, `_r` and the handle. An index key is `t`, the table id, `_i`,
//! the index id and the members. Ids and integer handles are [`order_i64`], big-endian.

use std::ops::RangeInclusive;

use crate::codec::{i64_of, order_i64};
use crate::{DatumError, Result};

const TABLE: u8 = b't';
const RECORD: &[u8; 2] = b"_r";
const INDEX: &[u8; 2] = b"_i";

#[inline]
fn prefix(table_id: i64, kind: &[u8; 2]) -> [u8; 11] {
    let mut key = [TABLE; 11];
    key[1..9].copy_from_slice(&order_i64(table_id).to_be_bytes());
    key[9..].copy_from_slice(kind);
    key
}

#[inline]
fn with_id(prefix: [u8; 11], id: i64) -> [u8; 19] {
    let mut key = [0; 19];
    key[..11].copy_from_slice(&prefix);
    key[11..].copy_from_slice(&order_i64(id).to_be_bytes());
    key
}

#[inline]
fn after_prefix<'a>(key: &'a [u8], kind: &[u8; 2]) -> Option<&'a [u8]> {
    let (prefix, rest) = key.split_first_chunk::<11>()?;
    (prefix[0] == TABLE && prefix[9..] == *kind).then_some(rest)
}

#[inline]
fn leading_id(bytes: &[u8]) -> Option<i64> {
    bytes.first_chunk().map(|word| i64_of(u64::from_be_bytes(*word)))
}

/// What every record key of a table or partition starts with.
#[inline]
pub fn record_prefix(table_id: i64) -> [u8; 11] {
    prefix(table_id, RECORD)
}

/// The key of the row with an integer handle. Pass an unsigned handle's bits as they are.
#[inline]
pub fn record_key(table_id: i64, handle: i64) -> [u8; 19] {
    with_id(record_prefix(table_id), handle)
}

/// What every key of an index starts with.
pub fn index_prefix(table_id: i64, index_id: i64) -> [u8; 19] {
    with_id(prefix(table_id, INDEX), index_id)
}

/// The table or partition that a key belongs to.
pub fn table_id(key: &[u8]) -> Result<i64> {
    let id = key.strip_prefix(&[TABLE]).and_then(leading_id);
    id.ok_or(DatumError::Malformed("a key does not start with a table id"))
}

/// The index that a key belongs to, if it is an index key.
pub fn index_id(key: &[u8]) -> Option<i64> {
    after_prefix(key, INDEX).and_then(leading_id)
}

/// The bytes of a record key after its prefix: an integer, or the datums of a clustered key.
#[inline]
pub fn record_handle(key: &[u8]) -> Result<&[u8]> {
    let Some(handle) = after_prefix(key, RECORD) else {
        return Err(DatumError::Malformed("a key is not a record key"));
    };
    Ok(handle)
}

/// The integer handle of a record key.
#[inline]
pub fn int_handle(key: &[u8]) -> Result<i64> {
    match record_handle(key)?.try_into() {
        Ok(word) => Ok(i64_of(u64::from_be_bytes(word))),
        Err(_) => Err(DatumError::Malformed("a record key has no integer handle")),
    }
}

/// A key as lower-case hexadecimal digits, for messages.
#[doc(hidden)]
pub fn to_hex(key: &[u8]) -> String {
    key.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The least key above all that start with `prefix`; empty, meaning unbounded, if there is none.
pub fn prefix_end(prefix: &[u8]) -> Vec<u8> {
    let kept = prefix.iter().rposition(|&byte| byte != 0xff).map_or(0, |at| at + 1);
    let mut end = prefix[..kept].to_vec();
    if let Some(last) = end.last_mut() {
        *last += 1;
    }
    end
}

/// The integer handles of `start`'s table whose keys lie in `start..end`. The range may be empty.
///
/// Regions split anywhere, so neither bound need be a whole record key. An empty `end` is unbounded.
pub fn handle_range(start: &[u8], end: &[u8]) -> Result<RangeInclusive<i64>> {
    const ALL: u128 = 1 << 64;
    let prefix = record_prefix(table_id(start)?);
    let handles_below = |bound: &[u8]| match bound.strip_prefix(&prefix) {
        Some(handle) => {
            let mut word = [0; 8];
            word.iter_mut().zip(handle).for_each(|(slot, &byte)| *slot = byte);
            u128::from(u64::from_be_bytes(word)) + u128::from(handle.len() > 8)
        }
        None if bound < &prefix[..] => 0,
        None => ALL,
    };
    let (first, past) = (handles_below(start), if end.is_empty() { ALL } else { handles_below(end) });
    Ok(if first < past {
        i64_of(first as u64)..=i64_of((past - 1) as u64)
    } else {
        RangeInclusive::new(1, 0)
    })
}
