//! Stored decimals as unscaled numbers, many at a time.

use datum::DecimalLayout;
use sketches::Lanes;

/// Replaces the [last word](DecimalLayout::last_word) of each stored decimal with `finish` of its
/// unscaled value. It returns `None` if any value would not encode back to the same bytes, as with a
/// malformed decimal or a negative zero.
#[inline]
pub(crate) fn unscale_words(
    layout: DecimalLayout,
    words: &mut [u64],
    finish: impl Fn(i64) -> u64,
) -> Option<()> {
    let sign_bit = 1 << (8 * (layout.stored_len() - 2) - 1);
    let are_exact = Lanes::widest().run(
        #[inline(always)]
        || {
            let mut faults = 0u64;
            for word in words {
                let (unscaled, is_valid) = layout.unscaled_of_word(*word);
                faults |= u64::from(!is_valid | (unscaled == 0) & (*word & sign_bit == 0));
                *word = finish(unscaled);
            }
            faults == 0
        },
    );
    are_exact.then_some(())
}

/// The unscaled value of one stored decimal, if writing it gives the same bytes.
#[inline]
pub(crate) fn read_exactly(layout: &DecimalLayout, stored: &[u8]) -> Option<i64> {
    layout.read_unscaled(stored).filter(|&unscaled| (unscaled != 0) | (stored[2] >= 0x80))
}

/// Whether `stored` is as long as its header says that a decimal is.
#[inline]
pub(crate) fn is_whole_decimal(stored: &[u8]) -> bool {
    matches!(*stored, [precision, scale, ..] if DecimalLayout::stored_len_for(precision, scale) == Some(stored.len()))
}
