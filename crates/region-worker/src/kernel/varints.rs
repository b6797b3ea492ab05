//! Counts the varints of row format 1 in an array of counters, for requests that hash values as they
//! are stored.

use datum::codec;
use sketches::{Lanes, hash64, leading_word};

use super::Scratch;
use super::slot::OpenSlot;
use super::window::{Span, Window};

/// The bits that say that another byte follows.
const CONTINUATIONS: u64 = 0x8080_8080_8080_8080;

#[derive(Debug)]
pub(super) struct VarintCounter {
    flag: u8,
    /// The span of the numbers so far. Signed ones stay in zigzag form, which keeps small ones close
    /// together.
    span: Option<Span>,
    window: Window,
}

impl VarintCounter {
    pub(super) fn new(flag: u8) -> Self {
        Self { flag, span: None, window: Window::default() }
    }

    pub(super) fn memory(&self) -> usize {
        self.window.memory()
    }

    /// Counts `cells`, but leaves their sizes to the caller. It returns `None` if they are not all
    /// varints, or lie too far apart.
    pub(super) fn count(
        &mut self,
        cells: &[&[u8]],
        slot: &mut OpenSlot,
        scratch: &mut Scratch,
    ) -> Option<()> {
        if self.span.is_some_and(|span| !Window::could_cover(span)) {
            return None;
        }
        read_all(self.flag, cells, &mut scratch.words, &mut scratch.hashes)?;
        let span = *self.span.insert(Span::cover(self.span, &scratch.words)?);
        if !self.window.make_room(span, cells.len(), slot.summary.counted_rows) {
            self.drain(slot);
            return None;
        }
        self.window.count(&scratch.words);
        Some(())
    }

    pub(super) fn drain(&mut self, slot: &mut OpenSlot) {
        let ((mut words, counts), mut cell) = (std::mem::take(&mut self.window).drain(), vec![self.flag]);
        for word in &mut words {
            cell.truncate(1);
            codec::write_uvarint(*word, &mut cell);
            *word = hash64(&cell);
        }
        slot.add_hashes(&mut words, Some(&counts));
    }
}

/// Replaces `numbers` with those in `cells`. It returns `None` unless each cell is `flag` followed by
/// the shortest encoding of a number below 2^63. `rests` is overwritten.
fn read_all(flag: u8, cells: &[&[u8]], numbers: &mut Vec<u64>, rests: &mut Vec<u64>) -> Option<()> {
    numbers.resize(cells.len(), 0);
    rests.resize(cells.len(), 0);
    // The first pass gathers the first eight bytes of each varint in `numbers`, and its length and last
    // byte in `rests`.
    for ((first_eight, rest), cell) in numbers.iter_mut().zip(&mut *rests).zip(cells) {
        let varint = cell.strip_prefix(&[flag]).filter(|varint| varint.len() <= 9)?;
        *rest = u64::from(*varint.last()?) << 8 | varint.len() as u64;
        *first_eight = leading_word(varint).swap_bytes();
    }
    let faults = Lanes::widest().run(
        #[inline(always)]
        || {
            let mut faults = 0;
            for (number, &rest) in numbers.iter_mut().zip(&*rests) {
                let (len, last) = (rest & 0xff, rest >> 8);
                // This shifts twice, because a one-byte varint would need a shift by all 64 bits, which
                // overflows.
                let continuations = CONTINUATIONS >> (4 * (9 - len)) >> (4 * (9 - len));
                faults |= (*number & CONTINUATIONS ^ continuations)
                    | last & 0x80
                    | u64::from((last == 0) & (len > 1));
                // Close the gaps between the groups of 7 bits: in pairs, then fours, then all eight.
                let bits = *number & 0x007f_007f_007f_007f | (*number & 0x7f00_7f00_7f00_7f00) >> 1;
                let bits = bits & 0x0000_3fff_0000_3fff | (bits & 0x3fff_0000_3fff_0000) >> 2;
                *number = bits & 0x0fff_ffff | bits >> 32 << 28 | if len == 9 { last << 56 } else { 0 };
            }
            faults
        },
    );
    (faults == 0).then_some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(cell: &[u8]) -> Option<u64> {
        let mut numbers = Vec::new();
        read_all(codec::UVARINT, &[cell], &mut numbers, &mut Vec::new()).map(|()| numbers[0])
    }

    #[test]
    fn reads_exactly_the_varints_that_writing_gives_back() {
        for number in
            (0..64).flat_map(|shift| [u64::MAX, 1 << 63, 0xd1b5_4a32_d192_ed03, 0].map(|bits| bits >> shift))
        {
            let mut cell = vec![codec::UVARINT];
            codec::write_uvarint(number, &mut cell);
            assert_eq!(read(&cell), (number < 1 << 63).then_some(number));
            assert_eq!(read(&[&cell[..], &[1]].concat()), None);
            *cell.last_mut().unwrap() |= 0x80;
            assert_eq!((read(&cell), read(&[&cell[..], &[0]].concat())), (None, None));
        }
        assert_eq!((read(&[codec::UVARINT]), read(&[codec::VARINT, 1])), (None, None));
    }
}
