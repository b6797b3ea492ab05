//! Block sampling: short key ranges from all over a table.
//!
//! The table is cut into pieces of about equal size. From each run of `stride` consecutive pieces, one is
//! drawn at random; that is a block. Every row therefore has the same chance of being drawn, and the sample
//! cannot line up with a periodic pattern in the data, as a fixed step could.

use std::sync::Arc;

use datum::key;
use region_worker::{BatchSink, RegionSource, ScanSpec, WorkerError};
use sketches::Weigher;
use stats_proto::coprocessor::KeyRange;

use crate::prepare::with_virtual_columns;
use crate::scan::prefix_range;
use crate::{SourceError, Table};

/// A table with at most this many times the sample's rows is read in full, which costs little more.
const SMALL_TABLE: u64 = 16;
/// The ratio of the rows in a block to the number of blocks: a sample of 32,768 rows is 64 blocks of 512.
/// Blocks are few and long because seeking to one costs far more than reading a row.
const ROWS_TO_BLOCKS: u64 = 8;
/// TiKV splits a region at this many keys. If the sample is large enough, there is a block for each region.
const REGION_ROWS: u64 = 2_560_000;
const MIN_BLOCK_ROWS: u64 = 16;
/// Limits the number of split keys. A larger table gets larger blocks, of which only some rows are kept.
const MAX_PIECES: u64 = 1 << 18;
/// When the table is read in full, each piece has at least this many rows, to be worth a request.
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
    /// Chooses blocks that together hold about `rows` rows, and that are at least one in every `max_stride`
    /// pieces of the table. Give a low `max_stride` for a source whose split keys are costly to find.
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
        // The source could not be cut into enough pieces, so read all of it.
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

    /// The positions of the blocks, ordered so that the first few are always spread over the whole table.
    pub fn spread_order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.count()).collect();
        order.sort_unstable_by_key(|position| position.reverse_bits());
        order
    }

    /// Estimates the table's rows from the row counts `found` in the blocks that were read. The source's own
    /// figure is often exact, so it is used unless those counts contradict it.
    pub fn table_rows(&self, found: &[u64]) -> u64 {
        let (seen, read) = (found.iter().sum::<u64>(), found.len() as f64);
        if found.len() == self.pieces || found.is_empty() {
            return seen;
        }
        let mean = seen as f64 / read;
        let variance =
            found.iter().map(|&rows| (rows as f64 - mean).powi(2)).sum::<f64>() / (read - 1.0).max(1.0);
        // The margin is three standard errors plus one row a piece, since even cuts still differ by a row.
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
