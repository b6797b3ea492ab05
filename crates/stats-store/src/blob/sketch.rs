//! The counting FM sketch.

use sketches::FmSketch;

use super::primitives::{Put, Reader};
use super::{Damage, Decoded, packed};

pub(crate) fn encode(sketch: &FmSketch) -> Vec<u8> {
    let mut out = Vec::with_capacity(sketch.len() * 7 + 16);
    write(sketch, &mut out);
    out
}

pub(crate) fn decode(bytes: &[u8]) -> Decoded<FmSketch> {
    Reader::whole(bytes, read)
}

pub(super) fn write(sketch: &FmSketch, out: &mut Vec<u8>) {
    // The masked bits are 0 in every hash.
    let zeros = sketch.mask().count_ones();
    let (hashes, counts) = sketch.ascending();
    out.size(sketch.capacity());
    out.push(zeros as u8);
    out.size(hashes.len());
    packed::write_ascending(hashes.iter().map(|hash| hash.unbounded_shr(zeros)), out);
    packed::write(counts, out);
}

pub(super) fn read(reader: &mut Reader<'_>) -> Decoded<FmSketch> {
    let (capacity, zeros, len) = (reader.size()?, u32::from(reader.byte()?), reader.size()?);
    if zeros > u64::BITS {
        return Err(Damage::RANGE);
    }
    let hashes = packed::read_ascending(reader, len)?;
    let counts = packed::read(reader, len)?;
    let entries = hashes.into_iter().map(|hash| hash.unbounded_shl(zeros)).zip(counts);
    Ok(FmSketch::from_entries(capacity, !u64::MAX.unbounded_shl(zeros), entries)?)
}
