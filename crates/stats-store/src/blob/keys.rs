//! Ascending lists of keys.
//!
//! Keys of one length that differ only in their last eight bytes, as those of numbers and dates do,
//! are stored as the gaps between those bytes. All others are front-coded.

use sketches::{ByteList, Words};

use super::primitives::{Put, Reader};
use super::{Damage, Decoded, packed};

const WORD: usize = 8;
/// The longest prefix that a key may share with the previous one. The limit bounds the size that a blob
/// can expand to.
const MAX_SHARED: usize = 64;

/// Writes the keys, but not how many they are.
pub(super) fn write(keys: &[&[u8]], out: &mut Vec<u8>) {
    if keys.is_empty() {
        return;
    }
    let words = as_words(keys);
    out.flag(words.is_some());
    if let Some((prefix, words)) = words {
        // The low bits that are 0 in all words are not stored. For dates these are the 41 bits of the
        // time of day.
        let zeros = words.iter().fold(0, |bits, word| bits | word).trailing_zeros() % u64::BITS;
        out.bytes(prefix);
        out.push(zeros as u8);
        packed::write_ascending(words.iter().map(|word| word >> zeros), out);
    } else {
        let common = |pair: &[&[u8]]| pair[0].iter().zip(pair[1]).take_while(|(a, b)| a == b).count();
        let shared: Vec<usize> =
            [0].into_iter().chain(keys.windows(2).map(|pair| common(pair).min(MAX_SHARED))).collect();
        packed::write(shared.iter().map(|&len| len as u64), out);
        packed::write(keys.iter().zip(&shared).map(|(key, len)| (key.len() - len) as u64), out);
        keys.iter().zip(&shared).for_each(|(key, &len)| out.extend_from_slice(&key[len..]));
    }
}

/// The prefix that all keys share and the word that follows it in each, if that is all there is.
fn as_words<'a>(keys: &[&'a [u8]]) -> Option<(&'a [u8], Vec<u64>)> {
    let (prefix, _) = keys.first()?.split_last_chunk::<WORD>().filter(|split| split.0.len() <= MAX_SHARED)?;
    let mut words = Vec::with_capacity(keys.len());
    for key in keys {
        let (own, word) = key.split_last_chunk::<WORD>()?;
        // The prefix is mostly one byte long, for which a loop is faster than a call to `memcmp`.
        if !own.iter().eq(prefix) {
            return None;
        }
        words.push(u64::from_be_bytes(*word));
    }
    Some((prefix, words))
}

pub(super) fn read(reader: &mut Reader<'_>, len: usize) -> Decoded<ByteList> {
    match len {
        0 => Ok(ByteList::new()),
        _ if reader.flag()? => read_words(reader, len),
        _ => read_front_coded(reader, len),
    }
}

fn read_words(reader: &mut Reader<'_>, len: usize) -> Decoded<ByteList> {
    let (prefix, zeros) = (reader.bytes()?, u32::from(reader.byte()?));
    if prefix.len() > MAX_SHARED || zeros >= u64::BITS {
        return Err(Damage::RANGE);
    }
    let words = packed::read_ascending(reader, len)?;
    Ok(Words::strings(prefix, words.into_iter().map(|word| word << zeros)))
}

fn read_front_coded(reader: &mut Reader<'_>, len: usize) -> Decoded<ByteList> {
    let shared = packed::read_as::<usize>(reader, len)?;
    let own = packed::read_as::<usize>(reader, len)?;
    let (mut keys, mut key) = (ByteList::new(), Vec::new());
    for (shared, own) in shared.into_iter().zip(own) {
        if shared > key.len().min(MAX_SHARED) {
            return Err(Damage::RANGE);
        }
        key.truncate(shared);
        key.extend_from_slice(reader.take(own)?);
        keys.push(&key);
    }
    Ok(keys)
}
