//! Key-value pairs in two flat buffers.

use std::ops::Range;

use region_worker::{BatchSink, RowDecoder, ScanSpec, WorkerError};
use sketches::ByteList;
use stats_proto::coprocessor::KeyRange;

/// Rows per batch: enough to hide the cost per batch, few enough to stay in the L2 cache.
pub(crate) const BATCH_ROWS: usize = 1024;

/// How many times longer a batch may be when most of its rows are skipped.
const MAX_STRETCH: f64 = 8.0;

/// Pairs in ascending key order. The caller must push them in that order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Pairs {
    pub(crate) keys: ByteList,
    pub(crate) values: ByteList,
}

impl Pairs {
    pub(crate) fn len(&self) -> usize {
        self.keys.len()
    }

    pub(crate) fn push(&mut self, key: &[u8], value: &[u8]) {
        self.keys.push(key);
        self.values.push(value);
    }

    #[inline]
    pub(crate) fn get(&self, position: usize) -> (&[u8], &[u8]) {
        (self.keys.get(position), self.values.get(position))
    }

    /// The positions of the keys in `range`.
    pub(crate) fn positions(&self, range: &KeyRange) -> Range<usize> {
        let position = |key| self.keys.binary_search(key).unwrap_or_else(|position| position);
        position(&range.start)..position(&range.end)
    }

    /// Decodes the pairs at `positions` for `sink`.
    pub(crate) fn decode(
        &self,
        positions: Range<usize>,
        spec: &ScanSpec,
        sink: &mut BatchSink<'_>,
    ) -> Result<(), WorkerError> {
        // A batch has a fixed cost however few of its rows are wanted, so a low sampling rate gets longer
        // batches.
        let len = BATCH_ROWS * (1.0 / spec.filter().rate()).min(MAX_STRETCH) as usize;
        let mut pairs = Vec::with_capacity(len.min(positions.len()));
        for start in positions.clone().step_by(len) {
            pairs.clear();
            pairs.extend((start..positions.end.min(start + len)).map(|position| self.get(position)));
            RowDecoder::new(spec).decode(&pairs, sink)?;
        }
        Ok(())
    }
}

/// `positions` in runs of [`BATCH_ROWS`].
pub(crate) fn batches(positions: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let end = positions.end;
    positions.step_by(BATCH_ROWS).map(move |start| start..end.min(start + BATCH_ROWS))
}

/// Decodes `pairs` as one batch that also accounts for `skipped` rows which were never read.
pub(crate) fn decode_skipping(
    pairs: &[(&[u8], &[u8])],
    skipped: u64,
    spec: &ScanSpec,
    sink: &mut BatchSink<'_>,
) -> Result<(), WorkerError> {
    RowDecoder::new(spec).decode(pairs, &mut |batch| sink(&batch.with_skipped(batch.skipped() + skipped)))
}
