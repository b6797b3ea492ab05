//! Lists of numbers, bit-packed by frame of reference.
//!
//! Each block holds its least number and the width of its greatest offset from that. Bucket sizes
//! and repeats vary little, so they take a few bits each or none; and the gaps between sorted hashes
//! come within three bits of their entropy, where varints would lose a bit in every eight.
//!
//! Goldstein, Ramakrishnan and Shaft, "Compressing relations and indexes", ICDE 1998.

use super::primitives::{Put, Reader};
use super::{Damage, Decoded};

/// Short enough that one outlier widens few numbers, and long enough to hide the block's header.
const BLOCK: usize = 64;
/// A block's bytes at the full width, and room for a last 128-bit load.
const BLOCK_BYTES: usize = BLOCK * 8 + 16;

/// Writes the numbers, but not how many they are.
pub(super) fn write(numbers: impl IntoIterator<Item = u64>, out: &mut Vec<u8>) {
    let (mut block, mut len) = ([0; BLOCK], 0);
    for number in numbers {
        block[len] = number;
        len += 1;
        if len == BLOCK {
            write_block(&block, out);
            len = 0;
        }
    }
    if len > 0 {
        write_block(&block[..len], out);
    }
}

/// Writes the differences between neighbours. They wrap around, so numbers that do not ascend are
/// stored correctly too, only less compactly.
pub(super) fn write_ascending(numbers: impl IntoIterator<Item = u64>, out: &mut Vec<u8>) {
    let mut numbers = numbers.into_iter();
    let Some(mut previous) = numbers.next() else { return };
    out.number(previous);
    write(numbers.map(|number| number.wrapping_sub(std::mem::replace(&mut previous, number))), out);
}

fn write_block(block: &[u64], out: &mut Vec<u8>) {
    let least = block.iter().copied().min().unwrap_or(0);
    let width = u64::BITS - block.iter().fold(0, |bits, number| bits | (number - least)).leading_zeros();
    out.number(least);
    out.push(width as u8);
    let (mut bytes, mut len, mut pending, mut bits) = ([0; BLOCK_BYTES], 0, 0u64, 0);
    // Storing a whole word each time spares a branch on whether it is full.
    let mut push = |offset: u64, width: u32| {
        pending |= offset << bits;
        bits += width;
        bytes[len..len + 8].copy_from_slice(&pending.to_le_bytes());
        (len, pending, bits) = (len + bits as usize / 8, pending >> (bits & !7), bits % 8);
    };
    let offsets = block.iter().map(|number| number - least);
    match width {
        0 => {}
        // Up to 7 bits are pending.
        1..=56 => offsets.for_each(|offset| push(offset, width)),
        _ => offsets.for_each(|offset| {
            push(offset & u64::from(u32::MAX), u32::BITS);
            push(offset >> u32::BITS, width - u32::BITS);
        }),
    }
    out.extend_from_slice(&bytes[..len + usize::from(bits > 0)]);
}

pub(super) fn read(reader: &mut Reader<'_>, len: usize) -> Decoded<Vec<u64>> {
    let mut numbers = Vec::new();
    read_into(reader, len, &mut numbers)?;
    Ok(numbers)
}

pub(super) fn read_ascending(reader: &mut Reader<'_>, len: usize) -> Decoded<Vec<u64>> {
    let Some(gaps) = len.checked_sub(1) else { return Ok(Vec::new()) };
    let mut numbers = vec![reader.number()?];
    read_into(reader, gaps, &mut numbers)?;
    let mut sum = 0u64;
    for number in &mut numbers {
        sum = sum.wrapping_add(*number);
        *number = sum;
    }
    Ok(numbers)
}

/// Reads numbers that must fit a narrower type.
pub(super) fn read_as<T: TryFrom<u64>>(reader: &mut Reader<'_>, len: usize) -> Decoded<Vec<T>> {
    read(reader, len)?.into_iter().map(|number| number.try_into().map_err(|_| Damage::RANGE)).collect()
}

fn read_into(reader: &mut Reader<'_>, len: usize, numbers: &mut Vec<u64>) -> Decoded<()> {
    // A block takes two bytes at least.
    if len.div_ceil(BLOCK) > reader.remaining() / 2 {
        return Err(Damage::INCOMPLETE);
    }
    numbers.reserve_exact(len);
    let mut bytes = [0; BLOCK_BYTES];
    for start in (0..len).step_by(BLOCK) {
        let count = BLOCK.min(len - start);
        let (least, width) = (reader.number()?, usize::from(reader.byte()?));
        if width > 64 {
            return Err(Damage::RANGE);
        }
        let packed = reader.take((count * width).div_ceil(8))?;
        bytes[..packed.len()].copy_from_slice(packed);
        let mask = ((1u128 << width) - 1) as u64;
        numbers.extend((0..count).map(|index| {
            let bit = index * width;
            let window = bytes[bit / 8..].first_chunk().map_or(0, |window| u128::from_le_bytes(*window));
            least.wrapping_add((window >> (bit % 8)) as u64 & mask)
        }));
    }
    Ok(())
}
