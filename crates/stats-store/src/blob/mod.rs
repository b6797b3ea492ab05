//! The binary encodings of what the store holds. `docs/reference/formats.md` gives the layouts.
//!
//! A checksum is verified before any decoder runs, but the decoders still check their input. Every
//! length is compared with the bytes that remain, so memory stays proportional to the size of the blob.

mod cells;
pub(crate) mod histogram;
pub(crate) mod item;
mod keys;
mod packed;
pub(crate) mod partition;
mod primitives;
pub(crate) mod sample;
pub(crate) mod sketch;
pub(crate) mod summary;
#[cfg(test)]
mod tests;

use sketches::SketchError;
use stats_builder::Item;

/// What a row of the `blobs` table holds. The numbers are part of the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Column = 0,
    Index = 1,
    Counters = 2,
    Sketch = 3,
    SampleHead = 4,
    SampleChunk = 5,
}

impl Kind {
    /// The kind and position of an item's blob.
    pub(crate) fn of(item: Item) -> (Self, usize) {
        match item {
            Item::Column(offset) => (Self::Column, offset),
            Item::Index(offset) => (Self::Index, offset),
        }
    }

    /// Covers the blob's kind and position too, so that one in the wrong place is noticed.
    pub(crate) fn checksum(self, position: usize, data: &[u8]) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&[self as u8]);
        hasher.update(&(position as u64).to_le_bytes());
        hasher.update(data);
        hasher.finalize()
    }
}

/// What is wrong with a blob.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Damage(pub(crate) &'static str);

impl Damage {
    pub(crate) const CHECKSUM: Self = Self("the checksum does not match");
    pub(crate) const INCOMPLETE: Self = Self("a part is missing");
    pub(crate) const RANGE: Self = Self("a number is out of range");
}

impl From<SketchError> for Damage {
    fn from(error: SketchError) -> Self {
        match error {
            SketchError::Malformed(reason) => Self(reason),
            _ => Self("the parts differ in size"),
        }
    }
}

pub(crate) type Decoded<T> = Result<T, Damage>;
