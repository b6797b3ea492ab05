//! Many byte strings in one buffer.

use std::ops::Range;

use crate::SketchError;

/// The length of most datums: a flag and a 64-bit word. A copy of this constant length compiles to two moves.
const WORD_DATUM: usize = 9;
/// Shorter strings are copied as this many bytes and then cut, which saves a call to `memcpy`.
const SHORT_STRING: usize = 32;
/// From this many consecutive strings on, copying them together is faster than copying each.
const LONG_RUN: usize = 8;

/// A list of byte strings that allocates per list, not per string.
///
/// While all strings are equally long, as the datums of a numeric column are, it keeps no offsets.
#[derive(Clone, Debug, Default)]
pub struct ByteList {
    data: Vec<u8>,
    len: usize,
    /// The common length, while `ends` is empty.
    width: usize,
    ends: Vec<usize>,
}

impl ByteList {
    /// An empty list.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty list with room for `len` datums of numbers or dates.
    #[doc(hidden)]
    pub fn for_words(len: usize) -> Self {
        Self { data: Vec::with_capacity(len * WORD_DATUM), ..Self::default() }
    }

    /// Cuts `data` into `len` equally long strings.
    pub fn from_uniform(data: Vec<u8>, len: usize) -> Result<Self, SketchError> {
        let width = data.len().checked_div(len).unwrap_or(0);
        if width * len != data.len() {
            return Err(SketchError::Malformed("the values do not fill their buffer evenly"));
        }
        Ok(Self { data, len, width, ends: Vec::new() })
    }

    /// Cuts `data` into strings of the given lengths.
    pub fn from_lengths(
        data: Vec<u8>,
        lengths: impl IntoIterator<Item = usize>,
    ) -> Result<Self, SketchError> {
        let mut end = 0usize;
        let advance = |length| {
            end = end.saturating_add(length);
            end
        };
        let ends: Vec<usize> = lengths.into_iter().map(advance).collect();
        if end != data.len() {
            return Err(SketchError::Malformed("the lengths of the values do not add up to their buffer"));
        }
        Ok(Self { data, len: ends.len(), width: 0, ends })
    }

    /// The number of strings.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there is no string.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The length that all strings share, if the list keeps no offsets.
    pub fn uniform_width(&self) -> Option<usize> {
        self.ends.is_empty().then_some(self.width)
    }

    /// All strings, end to end.
    pub fn data(&self) -> &[u8] {
        &self.data
    }

    /// All strings, end to end, without a copy.
    pub fn into_data(self) -> Vec<u8> {
        self.data
    }

    /// The string at `index`.
    ///
    /// # Panics
    /// If `index` is out of range.
    #[inline(always)]
    pub fn get(&self, index: usize) -> &[u8] {
        &self.data[self.span(index)]
    }

    /// Where in [`data`](Self::data) the string at `index` lies.
    #[inline(always)]
    pub(crate) fn span(&self, index: usize) -> Range<usize> {
        if self.ends.is_empty() {
            assert!(index < self.len);
            index * self.width..(index + 1) * self.width
        } else {
            index.checked_sub(1).map_or(0, |previous| self.ends[previous])..self.ends[index]
        }
    }

    /// The strings in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u8]> + DoubleEndedIterator + Clone {
        (0..self.len).map(|index| self.get(index))
    }

    /// In a sorted list, the position of `bytes` or else where it would go.
    pub fn binary_search(&self, bytes: &[u8]) -> Result<usize, usize> {
        let (mut low, mut high) = (0, self.len);
        while low < high {
            let middle = low.midpoint(high);
            if self.get(middle) < bytes { low = middle + 1 } else { high = middle }
        }
        if low < self.len && self.get(low) == bytes { Ok(low) } else { Err(low) }
    }

    /// Appends a string.
    #[inline]
    pub fn push(&mut self, bytes: &[u8]) {
        self.push_with(|data| data.extend_from_slice(bytes));
    }

    /// Puts a string in front of all others.
    #[doc(hidden)]
    pub fn prepend(&mut self, bytes: &[u8]) {
        self.push(bytes);
        self.data.rotate_right(bytes.len());
        if self.ends.pop().is_some() {
            self.ends.insert(0, 0);
            self.ends.iter_mut().for_each(|end| *end += bytes.len());
        }
    }

    /// Appends the string that `write` adds to the end of the buffer, and returns what it returns.
    #[inline]
    pub fn push_with<T>(&mut self, write: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        let start = self.data.len();
        let result = write(&mut self.data);
        self.note_pushed(1, self.data.len() - start);
        result
    }

    /// Appends strings of one length.
    #[inline]
    pub fn extend_uniform<const WIDTH: usize>(
        &mut self,
        strings: impl ExactSizeIterator<Item = [u8; WIDTH]>,
    ) {
        let (start, count) = (self.data.len(), strings.len());
        self.data.resize(start + count * WIDTH, 0);
        for (place, string) in self.data[start..].as_chunks_mut::<WIDTH>().0.iter_mut().zip(strings) {
            *place = string;
        }
        self.note_pushed(count, WIDTH);
    }

    /// Appends the strings of `other` at `indexes`.
    ///
    /// # Panics
    /// If an index is out of range.
    pub fn extend_from(&mut self, other: &Self, indexes: &[u32]) {
        let follows = |index: &u32, next: &u32| index.wrapping_add(1) == *next;
        let breaks = indexes.windows(2).filter(|pair| !follows(&pair[0], &pair[1])).count();
        self.reserve(other.data.len() * indexes.len() / other.len.max(1) + SHORT_STRING);
        if breaks * LONG_RUN < indexes.len() {
            for run in indexes.chunk_by(follows) {
                self.extend_range(other, run[0] as usize..run[0] as usize + run.len());
            }
        } else if other.uniform_width() == Some(WORD_DATUM) {
            let datums = other.data.as_chunks::<WORD_DATUM>().0;
            self.extend_uniform(indexes.iter().map(|&index| datums[index as usize]));
        } else {
            for &index in indexes {
                let span = other.span(index as usize);
                self.push_with(|data| match other.data[span.start..].first_chunk::<SHORT_STRING>() {
                    Some(padded) if span.len() <= SHORT_STRING => {
                        let end = data.len() + span.len();
                        data.extend_from_slice(padded);
                        data.truncate(end);
                    }
                    _ => data.extend_from_slice(&other.data[span]),
                });
            }
        }
    }

    /// Appends the strings of `other` in `range`.
    ///
    /// # Panics
    /// If the range is not within `other`.
    #[doc(hidden)]
    pub fn extend_range(&mut self, other: &Self, mut range: Range<usize>) {
        if let Some(width) = other.uniform_width() {
            assert!(range.end <= other.len);
            self.reserve(range.len() * width);
            self.data.extend_from_slice(&other.data[range.start * width..range.end * width]);
            return self.note_pushed(range.len(), width);
        }
        // These strings may still be equally long, and then no offsets are needed.
        while self.ends.is_empty()
            && let Some(index) = range.next()
        {
            self.push(other.get(index));
        }
        if !range.is_empty() {
            let (from, to) = (other.span(range.start).start, self.data.len());
            let bytes = &other.data[from..other.ends[range.end - 1]];
            self.reserve(bytes.len());
            self.data.extend_from_slice(bytes);
            self.len += range.len();
            self.ends.extend(other.ends[range].iter().map(|end| end - from + to));
        }
    }

    /// Keeps only the strings at `indexes`, which ascend.
    pub(crate) fn retain(&mut self, indexes: &[u32]) {
        let follows = |index: &u32, next: &u32| index + 1 == *next;
        // All runs are located first, since moving one changes the offset at which the next starts.
        let bytes =
            |run: &[u32]| self.span(run[0] as usize).start..self.span(run[run.len() - 1] as usize).end;
        let runs: Vec<_> = indexes.chunk_by(follows).map(|run| (run, bytes(run))).collect();
        let (mut len, mut end) = (0, 0);
        for (run, bytes) in runs {
            if !self.ends.is_empty() {
                for (to, &from) in (len..).zip(run) {
                    self.ends[to] = self.ends[from as usize] - bytes.start + end;
                }
            }
            self.data.copy_within(bytes.clone(), end);
            (len, end) = (len + run.len(), end + bytes.len());
        }
        self.data.truncate(end);
        self.ends.truncate(len);
        self.len = len;
    }

    /// Removes all strings and keeps the memory.
    pub fn clear(&mut self) {
        self.data.clear();
        self.ends.clear();
        (self.len, self.width) = (0, 0);
    }

    /// The heap memory held, in bytes.
    pub fn memory(&self) -> usize {
        self.data.capacity() + self.ends.capacity() * size_of::<usize>()
    }

    /// Grows by a quarter. Doubling would leave a wide table's sample up to half empty.
    fn reserve(&mut self, bytes: usize) {
        if self.data.capacity() - self.data.len() < bytes {
            self.data.reserve_exact(bytes.max(self.data.len() / 4));
        }
    }

    /// Accounts for the last `count` strings of `data`, each `width` long.
    #[inline]
    fn note_pushed(&mut self, count: usize, width: usize) {
        if count == 0 {
            return;
        }
        if self.len == 0 {
            self.width = width;
        } else if !self.ends.is_empty() || width != self.width {
            if self.ends.is_empty() {
                self.ends.extend((1..=self.len).map(|index| index * self.width));
            }
            let start = self.data.len() - count * width;
            self.ends.extend((1..count + 1).map(|index| start + index * width));
        }
        self.len += count;
    }
}

/// The first 8 bytes, padded with zeros, as a big-endian number. If these numbers differ for two
/// strings, they compare as the strings do.
#[inline]
pub fn leading_word(bytes: &[u8]) -> u64 {
    match bytes.first_chunk() {
        Some(first) => u64::from_be_bytes(*first),
        None => (crate::hash::load_short(bytes) as u64).swap_bytes(),
    }
}

impl PartialEq for ByteList {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Eq for ByteList {}

impl<T: AsRef<[u8]>> FromIterator<T> for ByteList {
    fn from_iter<I: IntoIterator<Item = T>>(strings: I) -> Self {
        let mut list = Self::new();
        strings.into_iter().for_each(|string| list.push(string.as_ref()));
        list
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_offsets_only_once_lengths_differ() {
        let mut list = ByteList::new();
        list.extend_uniform([*b"ab", *b"cd"].into_iter());
        assert_eq!(list.uniform_width(), Some(2));
        list.push(b"");
        list.extend_uniform([*b"efg"].into_iter());
        assert_eq!(list.uniform_width(), None);
        assert_eq!(list.iter().collect::<Vec<_>>(), [&b"ab"[..], b"cd", b"", b"efg"]);

        let mut picked = ByteList::new();
        picked.extend_from(&list, &[3, 0]);
        assert_eq!(picked, ByteList::from_iter(["efg", "ab"]));
    }

    #[test]
    fn copies_runs_and_scattered_strings_of_any_length() {
        let lengths: [fn(usize) -> usize; 4] = [|_| 9, |_| 0, |at| at * 7 % 41, |at| 3 + at / 150];
        let runs: Vec<u32> = (20..140).chain(145..200).chain(0..20).collect();
        let scattered: Vec<u32> = (0..200).map(|at| at * 77 % 200).collect();
        let mut copy = ByteList::new();
        for length in lengths {
            let list: ByteList = (0..200).map(|at| vec![at as u8; length(at)]).collect();
            for indexes in [&runs[..120], &runs, &scattered, &[]] {
                let expected: ByteList = indexes.iter().map(|&index| list.get(index as usize)).collect();
                let (mut alone, start) = (ByteList::new(), copy.len());
                alone.extend_from(&list, indexes);
                copy.extend_from(&list, indexes);
                assert_eq!((alone.uniform_width(), &alone), (expected.uniform_width(), &expected));
                assert!(copy.iter().skip(start).eq(expected.iter()));
            }
        }
    }

    #[test]
    fn retaining_equals_copying() {
        for length in [|_| 9, |at| at * 7 % 41] as [fn(usize) -> usize; 2] {
            for step in 1..6 {
                let mut list: ByteList = (0..50).map(|at| vec![at as u8; length(at)]).collect();
                let kept: Vec<u32> = (0..50).filter(|at| at % step != 1 % step).collect();
                let expected: ByteList =
                    kept.iter().map(|&at| list.get(at as usize)).chain([&b"end"[..]]).collect();
                list.retain(&kept);
                list.push(b"end");
                assert_eq!(list, expected);
            }
        }
    }

    #[test]
    fn a_prepended_string_comes_first_whatever_its_length() {
        for strings in [&["ab", "cd", "ef"][..], &["a", "cd", "ef"], &["abc", "", "e"], &["", "c"], &["a"]] {
            let mut list = ByteList::from_iter(&strings[1..]);
            list.prepend(strings[0].as_bytes());
            assert_eq!(list, ByteList::from_iter(strings));
        }
    }

    #[test]
    fn searches_a_sorted_list() {
        let list = ByteList::from_iter(["b", "d", "ff"]);
        assert_eq!(
            [b"a", b"d", b"e", b"g"].map(|key| list.binary_search(key)),
            [Err(0), Ok(1), Err(2), Err(3)]
        );
    }

    #[test]
    fn refuses_buffers_that_do_not_add_up() {
        assert!(ByteList::from_uniform(vec![0; 5], 2).is_err());
        assert!(ByteList::from_uniform(vec![0; 5], 0).is_err());
        assert!(ByteList::from_lengths(vec![0; 5], [2, usize::MAX]).is_err());
    }
}
