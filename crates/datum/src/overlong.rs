//! Values that are too long for statistics.

use crate::codec;

/// The most bytes of a value that TiDB builds statistics from: half of what a `VARCHAR` holds.
pub const MAX_SAMPLED_LEN: usize = 32_767;

/// Replaces a longer value in a sample. It says only that the value is not NULL.
pub const OVERLONG_CELL: &[u8] = &[codec::MAX];

/// Whether the flagged datum `cell` is [`OVERLONG_CELL`] or holds over [`MAX_SAMPLED_LEN`] bytes.
#[inline]
pub fn is_overlong(cell: &[u8]) -> bool {
    // A string this long has a flag and a three-byte length before it.
    cell.len() > MAX_SAMPLED_LEN + 4 || cell == OVERLONG_CELL
}
