//! The sampled datums of one column. They are stored plain, bit-packed or with a dictionary, as a quick
//! test of their sizes decides.

use datum::codec::NULL;
use sketches::{ByteList, Dictionary, Words};

use super::primitives::{Put, Reader};
use super::{Damage, Decoded, packed};

/// The numbers are part of the format.
#[derive(Clone, Copy)]
enum Form {
    Plain = 0,
    Words = 1,
    Dictionary = 2,
}

/// Words that span at most this many bits are not worth the search for a dictionary.
const NARROW_WORDS: u32 = 24;
/// The longest value that is stored once for many rows, which bounds what a blob can expand to.
const MAX_REPEATED: usize = 255;

/// Writes the datums, but not how many they are.
pub(super) fn write(cells: &ByteList, out: &mut Vec<u8>) {
    let words = Words::of(cells, NULL);
    let dictionary = match &words {
        Some(words) if words.bits() <= NARROW_WORDS => None,
        _ => Dictionary::of(cells).filter(|dictionary| are_short(&dictionary.entries)),
    };
    match (dictionary, words) {
        (Some(Dictionary { entries, codes, .. }), _) => {
            out.push(Form::Dictionary as u8);
            out.size(entries.len());
            write_plain(&entries, out);
            packed::write(codes.into_iter().map(u64::from), out);
        }
        (None, Some(words)) => {
            out.push(Form::Words as u8);
            write_words(cells, &words, out);
        }
        (None, None) => {
            out.push(Form::Plain as u8);
            write_plain(cells, out);
        }
    }
}

pub(super) fn decode(bytes: &[u8], len: usize) -> Decoded<ByteList> {
    Reader::whole(bytes, |reader| match reader.choice(&[Form::Plain, Form::Words, Form::Dictionary])? {
        Form::Plain => read_plain(reader, len),
        Form::Words => read_words(reader, len),
        Form::Dictionary => {
            let entries = reader.size().and_then(|entries| read_plain(reader, entries))?;
            let codes: Vec<u32> = packed::read_as(reader, len)?;
            if !are_short(&entries) || codes.iter().any(|&code| code as usize >= entries.len()) {
                return Err(Damage::RANGE);
            }
            let mut cells = ByteList::new();
            cells.extend_from(&entries, &codes);
            Ok(cells)
        }
    })
}

fn are_short(entries: &ByteList) -> bool {
    entries.iter().all(|entry| entry.len() <= MAX_REPEATED)
}

fn write_plain(cells: &ByteList, out: &mut Vec<u8>) {
    packed::write(cells.iter().map(|cell| cell.len() as u64), out);
    out.extend_from_slice(cells.data());
}

fn read_plain(reader: &mut Reader<'_>, len: usize) -> Decoded<ByteList> {
    let lengths: Vec<usize> = packed::read_as(reader, len)?;
    let size = lengths.iter().try_fold(0usize, |size, &len| size.checked_add(len)).ok_or(Damage::RANGE)?;
    let data = reader.take(size)?.to_vec();
    Ok(match lengths.windows(2).all(|pair| pair[0] == pair[1]) {
        true => ByteList::from_uniform(data, len)?,
        false => ByteList::from_lengths(data, lengths)?,
    })
}

fn write_words(cells: &ByteList, words: &Words<'_>, out: &mut Vec<u8>) {
    out.bytes(words.prefix);
    out.number(words.min);
    out.push(words.shift as u8);
    let has_nulls = words.words.len() < cells.len();
    out.flag(has_nulls);
    if has_nulls {
        packed::write(cells.iter().map(|cell| (cell.len() == 1).into()), out);
    }
    packed::write(words.words.iter().map(|&word| words.offset(word)), out);
}

fn read_words(reader: &mut Reader<'_>, len: usize) -> Decoded<ByteList> {
    let (prefix, min, shift) = (reader.bytes()?, reader.number()?, u32::from(reader.byte()?));
    if prefix.len() > MAX_REPEATED || shift >= u64::BITS {
        return Err(Damage::RANGE);
    }
    let nulls = if reader.flag()? { packed::read(reader, len)? } else { Vec::new() };
    let offsets = packed::read(reader, len - nulls.iter().filter(|&&null| null != 0).count())?;
    let present = Words::strings(prefix, offsets.into_iter().map(|offset| min.wrapping_add(offset << shift)));
    if nulls.is_empty() {
        return Ok(present);
    }
    let (mut cells, mut next) = (ByteList::new(), 0);
    for run in nulls.chunk_by(|a, b| a == b) {
        if run[0] == 0 {
            cells.extend_range(&present, next..next + run.len());
            next += run.len();
        } else {
            cells.extend_uniform(run.iter().map(|_| [NULL]));
        }
    }
    Ok(cells)
}
