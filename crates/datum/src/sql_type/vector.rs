//! TiDB's vectors. The stored form is a count (`u32`) and that many `f32`, all little-endian.

use crate::codec::{CUT_OFF, take_array};
use crate::{DatumError, Result};

/// TiDB's limit.
pub(super) const MAX_DIMENSIONS: u32 = 16_383;

/// The stored form of a text such as `[1, 2.5]`, if it is a vector of finite numbers of the right length.
pub(super) fn parse(text: &[u8], dimensions: Option<u32>) -> Option<Vec<u8>> {
    let list = str::from_utf8(text).ok()?.trim_ascii().strip_prefix('[')?.strip_suffix(']')?.trim_ascii();
    let mut stored = vec![0; 4];
    for number in list.split(',').filter(|_| !list.is_empty()) {
        let number = number.trim_ascii().parse::<f32>().ok().filter(|number| number.is_finite())?;
        stored.extend_from_slice(&number.to_le_bytes());
    }
    let count = u32::try_from(stored.len() / 4 - 1).ok()?;
    stored[..4].copy_from_slice(&count.to_le_bytes());
    dimensions.map_or(count <= MAX_DIMENSIONS, |dimensions| count == dimensions).then_some(stored)
}

/// The length of the stored vector that `bytes` starts with, according to its count.
pub(super) fn stored_len(mut bytes: &[u8]) -> Result<usize> {
    let count = u32::from_le_bytes(take_array(&mut bytes)?) as usize;
    count.checked_add(1).and_then(|words| words.checked_mul(4)).ok_or(CUT_OFF)
}

/// The text of a stored vector, as TiDB prints it.
pub(super) fn text(stored: &[u8]) -> Result<Vec<u8>> {
    let numbers = stored.as_chunks().0.iter().skip(1).map(|&bytes| f32::from_le_bytes(bytes));
    if !numbers.clone().all(f32::is_finite) {
        return Err(DatumError::Malformed("a vector holds a number that is not finite"));
    }
    Ok(format!("[{}]", numbers.map(|number| number.to_string()).collect::<Vec<_>>().join(",")).into())
}
