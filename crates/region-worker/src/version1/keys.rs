//! `TypeIndex` and `TypeCommonHandle`: a histogram and sketches over keys that arrive in order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use datum::{DatumError, codec, key};
use sketches::{CountMin, FmSketch, SortedHistogram, hash128};

use crate::keyspace::without_keyspace;
use crate::{Usage, WorkerError};

/// What to collect, and the empty summaries to collect it in.
#[derive(Debug)]
pub(crate) struct KeysPlan {
    /// The datums that make one value.
    pub(crate) members: usize,
    pub(crate) is_version2: bool,
    pub(crate) top_n: usize,
    pub(crate) histogram: SortedHistogram,
    pub(crate) sketch: FmSketch,
    pub(crate) count_min: Option<CountMin>,
}

pub(crate) struct KeysOutcome {
    /// The plan, with its summaries filled.
    pub(crate) filled: KeysPlan,
    /// The most frequent values and their rows, which the Count-Min sketch no longer holds.
    pub(crate) frequent: Vec<(Vec<u8>, u64)>,
}

/// Counts values that are made of a fixed number of datums. Equal ones are neighbours, so each is
/// cut and hashed once.
#[derive(Debug)]
pub(super) struct Keys {
    plan: KeysPlan,
    /// The greatest (rows, value) pairs so far, the least of them on top.
    frequent: BinaryHeap<Reverse<(u64, Vec<u8>)>>,
    /// The current value, the end of each of its members, and its rows so far.
    value: Vec<u8>,
    ends: Vec<usize>,
    rows: u64,
}

impl Keys {
    pub(super) fn new(plan: KeysPlan) -> Self {
        Self { plan, frequent: BinaryHeap::new(), value: Vec::new(), ends: Vec::new(), rows: 0 }
    }

    /// Counts the value that `datums` begin with.
    pub(super) fn push(&mut self, datums: &[u8]) -> Result<(), DatumError> {
        // Datums delimit themselves, so equal leading bytes mean equal members.
        if self.rows == 0 || !datums.starts_with(&self.value) {
            self.close_value();
            self.ends.clear();
            let mut rest = datums;
            for _ in 0..self.plan.members {
                rest = codec::split_datum(rest)?.1;
                self.ends.push(datums.len() - rest.len());
            }
            datums[..datums.len() - rest.len()].clone_into(&mut self.value);
        }
        self.rows += 1;
        Ok(())
    }

    pub(super) fn memory(&self) -> usize {
        let frequent = self.frequent.iter().map(|Reverse((_, value))| value.capacity()).sum::<usize>();
        let count_min = self.plan.count_min.as_ref().map_or(0, CountMin::memory);
        self.plan.histogram.memory() + self.plan.sketch.memory() + count_min + frequent
    }

    pub(super) fn finish(mut self) -> KeysOutcome {
        self.close_value();
        let frequent = self.frequent.into_sorted_vec().into_iter();
        let frequent: Vec<_> = frequent.map(|Reverse((rows, value))| (value, rows)).collect();
        if let Some(sketch) = &mut self.plan.count_min {
            frequent.iter().for_each(|(value, rows)| sketch.remove(value, *rows));
        }
        KeysOutcome { filled: self.plan, frequent }
    }

    fn close_value(&mut self) {
        let rows = std::mem::take(&mut self.rows);
        if rows == 0 {
            return;
        }
        let hash = hash128(&self.value);
        self.plan.sketch.insert(hash.0, rows);
        self.plan.histogram.push(&self.value, rows);
        if let Some(sketch) = &mut self.plan.count_min {
            self.ends[..self.plan.members - 1]
                .iter()
                .for_each(|&end| sketch.insert(&self.value[..end], rows));
            sketch.insert_hash(hash, rows);
        }
        if self.frequent.len() < self.plan.top_n {
            self.frequent.push(Reverse((rows, self.value.clone())));
        } else if let Some(mut least) = self.frequent.peek_mut()
            && (rows, &self.value) > (least.0.0, &least.0.1)
        {
            least.0.0 = rows;
            least.0.1.clone_from(&self.value);
        }
    }
}

/// The keys that a scan is over.
#[derive(Clone, Copy, Debug)]
pub(crate) enum KeyKind {
    Index,
    Record,
}

impl KeyKind {
    /// The datums that follow the prefix of `key`.
    fn datums(self, key: &[u8]) -> Result<&[u8], DatumError> {
        match self {
            Self::Record => key::record_handle(key),
            Self::Index if key::index_id(key).is_some() => Ok(&key[key::index_prefix(0, 0).len()..]),
            Self::Index => Err(DatumError::Malformed("a key is not an index key")),
        }
    }
}

/// A scan of the whole keys of an index or of a clustered table.
#[derive(Debug)]
pub(crate) struct KeyScan {
    kind: KeyKind,
    keys: Keys,
    rows: u64,
}

impl KeyScan {
    pub(crate) fn new(plan: KeysPlan, kind: KeyKind) -> Self {
        Self { kind, keys: Keys::new(plan), rows: 0 }
    }

    pub(crate) fn push(&mut self, keys: &[&[u8]]) -> Result<(), WorkerError> {
        self.rows += keys.len() as u64;
        for key in keys {
            self.kind.datums(without_keyspace(key)).and_then(|datums| self.keys.push(datums)).map_err(
                |cause| {
                    let key = key::to_hex(key);
                    WorkerError::Source(format!(
                        "the key {key} does not hold {} values: {cause}",
                        self.keys.plan.members
                    ))
                },
            )?;
        }
        Ok(())
    }

    pub(crate) fn usage(&self) -> Usage {
        Usage { rows: self.rows, memory: self.keys.memory() }
    }

    pub(crate) fn finish(self) -> KeysOutcome {
        self.keys.finish()
    }
}
