//! The list of most frequent values.

use sketches::ByteList;

/// Frequent values and their row counts, in key order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TopN {
    keys: ByteList,
    counts: Vec<u64>,
    rows: u64,
}

impl TopN {
    /// The number of values.
    pub fn len(&self) -> usize {
        self.counts.len()
    }

    /// Whether there is no value.
    pub fn is_empty(&self) -> bool {
        self.counts.is_empty()
    }

    /// The rows of all values together.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// The rows of `key`, if it is listed.
    pub fn get(&self, key: &[u8]) -> Option<u64> {
        self.keys.binary_search(key).ok().map(|index| self.counts[index])
    }

    /// The (key, rows) pairs in key order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[u8], u64)> + DoubleEndedIterator + Clone {
        self.keys.iter().zip(self.counts.iter().copied())
    }

    pub(crate) fn memory(&self) -> usize {
        self.keys.memory() + size_of_val(&self.counts[..])
    }
}

/// Takes (key, rows) pairs in any order, and adds up those with equal keys.
impl<K: AsRef<[u8]>> FromIterator<(K, u64)> for TopN {
    fn from_iter<I: IntoIterator<Item = (K, u64)>>(entries: I) -> Self {
        let mut entries: Vec<(K, u64)> = entries.into_iter().collect();
        entries.sort_by(|a, b| a.0.as_ref().cmp(b.0.as_ref()));
        let (keys, counts) = (ByteList::for_words(entries.len()), Vec::with_capacity(entries.len()));
        let mut list = Self { keys, counts, rows: 0 };
        for equal in entries.chunk_by(|a, b| a.0.as_ref() == b.0.as_ref()) {
            let count = equal.iter().fold(0u64, |sum, entry| sum.saturating_add(entry.1));
            list.keys.push(equal[0].0.as_ref());
            list.counts.push(count);
            list.rows = list.rows.saturating_add(count);
        }
        list
    }
}
