//! A row sample as one string of bytes, for an attachment: the length of its head as eight
//! little-endian bytes, then the head and the chunks of a kept sample.

use std::convert::Infallible;

use stats_builder::KeptSample;

use crate::blob::sample::{self, CHUNK, Decoder};

/// Appends `sample` to `out`.
pub fn encode(sample: &KeptSample, out: &mut Vec<u8>) {
    let mut chunks = Vec::new();
    let Ok(head) = sample::encode(sample, |chunk| {
        chunks.extend_from_slice(chunk);
        Ok::<_, Infallible>(())
    });
    out.extend((head.len() as u64).to_le_bytes());
    out.extend(head);
    out.extend(chunks);
}

/// The sample that `bytes` are, if they are one.
pub fn decode(bytes: &[u8]) -> Option<KeptSample> {
    let (len, rest) = bytes.split_first_chunk()?;
    let (head, mut rest) = rest.split_at_checked(u64::from_le_bytes(*len).try_into().ok()?)?;
    let mut decoder = Decoder::new(head).ok()?;
    for size in decoder.column_sizes() {
        let column;
        (column, rest) = rest.split_at_checked(size)?;
        column.chunks(CHUNK).try_for_each(|chunk| decoder.push(chunk)).ok()?;
    }
    decoder.finish().ok().filter(|_| rest.is_empty())
}
