//! The equi-depth histogram.

use sketches::ByteList;

/// One bucket of a [`Histogram`]. Both bounds are inclusive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bucket<'a> {
    /// The least value.
    pub lower: &'a [u8],
    /// The greatest value.
    pub upper: &'a [u8],
    /// The rows in this and all earlier buckets.
    pub cumulative: u64,
    /// The rows equal to `upper`.
    pub repeat: u64,
    /// The distinct values in the bucket, or 0 if unknown, as in all stored version-2 statistics.
    pub ndv: u64,
}

impl<'a> Bucket<'a> {
    /// A bucket with an unknown number of distinct values.
    pub fn new(lower: &'a [u8], upper: &'a [u8], cumulative: u64, repeat: u64) -> Self {
        Self { lower, upper, cumulative, repeat, ndv: 0 }
    }

    /// Sets the number of distinct values.
    #[must_use]
    pub fn with_ndv(mut self, ndv: u64) -> Self {
        self.ndv = ndv;
        self
    }
}

/// Ascending buckets over the rows that are neither NULL nor in the TopN list.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Histogram {
    lowers: ByteList,
    uppers: ByteList,
    /// `cumulative`, `repeat` and `ndv`.
    counts: Vec<[u64; 3]>,
}

impl Histogram {
    /// An empty histogram with room for `buckets`, if their bounds are numbers or dates.
    pub(crate) fn with_room(buckets: usize) -> Self {
        let bounds = || ByteList::for_words(buckets);
        Self { lowers: bounds(), uppers: bounds(), counts: Vec::with_capacity(buckets) }
    }

    /// The number of buckets.
    pub fn len(&self) -> usize {
        self.counts.len()
    }

    /// Whether there is no bucket.
    pub fn is_empty(&self) -> bool {
        self.counts.is_empty()
    }

    /// The rows in all buckets.
    pub fn rows(&self) -> u64 {
        self.rows_before(self.len())
    }

    /// The rows in the first `index` buckets.
    ///
    /// # Panics
    /// If there are fewer buckets.
    #[inline]
    pub fn rows_before(&self, index: usize) -> u64 {
        index.checked_sub(1).map_or(0, |previous| self.counts[previous][0])
    }

    /// The bucket at `index`, if there is one.
    #[inline]
    pub fn get(&self, index: usize) -> Option<Bucket<'_>> {
        (index < self.len()).then(|| self.at(index))
    }

    /// The buckets in order.
    pub fn buckets(&self) -> impl ExactSizeIterator<Item = Bucket<'_>> + DoubleEndedIterator + Clone {
        (0..self.len()).map(|index| self.at(index))
    }

    /// The index of the first bucket whose upper bound is at least `key`, or [`len`](Self::len).
    pub fn locate(&self, key: &[u8]) -> usize {
        self.uppers.binary_search(key).unwrap_or_else(|index| index)
    }

    /// Appends a bucket, which the caller has placed after all others.
    pub fn push(&mut self, bucket: Bucket<'_>) {
        self.lowers.push(bucket.lower);
        self.uppers.push(bucket.upper);
        self.counts.push([bucket.cumulative, bucket.repeat, bucket.ndv]);
    }

    pub(crate) fn memory(&self) -> usize {
        self.lowers.memory() + self.uppers.memory() + size_of_val(&self.counts[..])
    }

    #[inline]
    fn at(&self, index: usize) -> Bucket<'_> {
        let [cumulative, repeat, ndv] = self.counts[index];
        Bucket { lower: self.lowers.get(index), upper: self.uppers.get(index), cumulative, repeat, ndv }
    }
}

impl<'a> FromIterator<Bucket<'a>> for Histogram {
    fn from_iter<I: IntoIterator<Item = Bucket<'a>>>(buckets: I) -> Self {
        let mut histogram = Self::default();
        buckets.into_iter().for_each(|bucket| histogram.push(bucket));
        histogram
    }
}
