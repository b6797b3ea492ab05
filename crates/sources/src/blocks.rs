//! Block sampling: short key ranges from all over a table.
//!
//! The table is cut into pieces of like size. Each run of `stride` pieces is a stretch, and one
//! piece of each stretch is drawn at random. Every row is thus drawn with the same probability, and
//! a fixed step cannot fall in with a period in the data.

use std::sync::Arc;

use datum::key;
use region_worker::{BatchSink, RegionSource, ScanSpec, WorkerError};
use sketches::Weigher;
use stats_proto::coprocessor::KeyRange;

use crate::prepare::with_virtual_columns;
use crate::scan::prefix_range;
use crate::{SourceError, Table};

/// A table of up to this many times the sample is read whole, which costs little more.
const SMALL_TABLE: u64 = 16;
/// A block has this many times as many rows as there are blocks, since finding it costs far more
/// than reading a row: 64 blocks of 512 rows for a sample of 32,768.
const ROWS_TO_BLOCKS: u64 = 8;
/// TiKV splits a region at this many keys, so no stretch is longer while the blocks last.
const REGION_ROWS: u64 = 2_560_000;
const MIN_BLOCK_ROWS: u64 = 16;
/// Bounds the split keys. In a larger table the blocks grow, and only some of their rows are kept.
const MAX_PIECES: u64 = 1 << 18;
/// A piece of a table that is read whole is long enough to be worth its request.
const MIN_WHOLE_PIECE_ROWS: u64 = 8192;

/// Some blocks of a table. Each is scanned as a table with an [id](Self::id) of its own.
pub struct Blocks {
    table: Box<dyn Table>,
    ranges: Vec<KeyRange>,
    pieces: usize,
    /// The rows that the source expects, if it can tell for every partition.
    expected_rows: Option<u64>,
}

impl Blocks {
    /// Chooses blocks that hold about `rows` together, and at least one in `max_stride` of the
    /// table's. A source that pays for each split key is spared by a low `max_stride`.
    pub fn choose(
        table: &Arc<dyn Table>,
        rows: u64,
        max_stride: u64,
        seed: u64,
    ) -> Result<Self, SourceError> {
        let partitions = table.partitions();
        let table_rows =
            partitions.iter().filter_map(|partition| partition.rows()).fold(0, u64::saturating_add);
        let wanted = (rows / ROWS_TO_BLOCKS)
            .isqrt()
            .max(partitions.len() as u64)
            .max(table_rows.div_ceil(REGION_ROWS));
        let blocks = wanted.min(rows / MIN_BLOCK_ROWS).max(1);
        let stride = match table_rows / rows.max(1) {
            ..=SMALL_TABLE => 1,
            stride => stride.min(max_stride).min(MAX_PIECES / blocks).max(1),
        };
        let piece_rows =
            (table_rows / (blocks * stride)).max(if stride == 1 { MIN_WHOLE_PIECE_ROWS } else { 1 });

        let (mut ranges, mut pieces) = (Vec::new(), 0);
        let draw = Weigher::new(seed, 0);
        for partition in partitions {
            let whole = prefix_range(&key::record_prefix(partition.id()));
            let cuts = table.split(partition, (partition.rows().unwrap_or(0) / piece_rows).max(1))?;
            let mut start = whole.start;
            for end in cuts.into_iter().map(Into::into).chain([whole.end]) {
                let piece = KeyRange { start: std::mem::replace(&mut start, end), end: start.clone() };
                if pieces % stride == draw.weight((pieces / stride) as i64) % stride {
                    ranges.push(piece);
                }
                pieces += 1;
            }
        }
        // The source could not be cut as finely as that.
        if stride > 1 && pieces < 2 * stride {
            return Self::choose(table, rows, 1, seed);
        }
        let expected_rows =
            partitions.iter().all(|partition| partition.rows().is_some()).then_some(table_rows);
        let table = Box::new(with_virtual_columns(table)?);
        Ok(Self { table, ranges, pieces: pieces as usize, expected_rows })
    }

    /// The table id in the keys of the block at `position`.
    pub fn id(position: usize) -> i64 {
        position as i64 + 1
    }

    /// The number of blocks.
    pub fn count(&self) -> usize {
        self.ranges.len()
    }

    /// The number of blocks that the whole table would make.
    pub fn pieces(&self) -> usize {
        self.pieces
    }

    /// The rows that the blocks should hold together, if the source can tell.
    pub fn expected_rows(&self) -> Option<f64> {
        Some(self.expected_rows? as f64 * self.count() as f64 / self.pieces.max(1) as f64)
    }

    /// The positions of the blocks, in an order whose every beginning is spread over the table.
    pub fn spread_order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.count()).collect();
        order.sort_unstable_by_key(|position| position.reverse_bits());
        order
    }

    /// The rows in the table, given those `found` in the blocks that were read. The source's own
    /// figure is often exact, so it stands unless they refute it.
    pub fn table_rows(&self, found: &[u64]) -> u64 {
        let (seen, read) = (found.iter().sum::<u64>(), found.len() as f64);
        if found.len() == self.pieces || found.is_empty() {
            return seen;
        }
        let mean = seen as f64 / read;
        let variance =
            found.iter().map(|&rows| (rows as f64 - mean).powi(2)).sum::<f64>() / (read - 1.0).max(1.0);
        // Pieces of equal size still differ by a row.
        let (scaled, margin) =
            (mean * self.pieces as f64, (3.0 * (variance / read).sqrt() + 1.0) * self.pieces as f64);
        let expected =
            self.expected_rows.filter(|&rows| rows >= seen && (rows as f64 - scaled).abs() <= margin);
        expected.unwrap_or(scaled.round() as u64)
    }
}

impl RegionSource for Blocks {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        let id = key::table_id(&range.start)?;
        let block = usize::try_from(id).ok().and_then(|id| self.ranges.get(id.checked_sub(1)?));
        let is_whole = key::handle_range(&range.start, &range.end)? == (i64::MIN..=i64::MAX);
        match block.filter(|_| is_whole) {
            Some(block) => self.table.scan(block, spec, sink),
            None => Err(WorkerError::Request("a block can be scanned only as a whole".into())),
        }
    }
}
