//! Reads a few batches of a table, to forecast the memory that its analyze needs.

use std::collections::HashSet;

use datum::{OVERLONG_CELL, is_overlong, key};
use region_worker::{Interrupt, WorkerError};
use sketches::{ByteList, Words};
use stats_proto::coprocessor::KeyRange;

use crate::scan::{prefix_range, scan_spec};
use crate::{SourceError, Table};

/// The table is cut into this many ranges, and the first batch of every fifth is read, the last one too.
const RANGES: usize = 16;
const STEP: usize = 5;
/// A datum of this many bytes or more is not a number or date that a worker counts as a 64-bit word.
const LONGER_THAN_WORDS: usize = 17;

/// What a few batches suggest of a column.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Glance {
    /// The mean bytes of a sampled value, in the batch where that was greatest.
    pub width: f64,
    /// The same mean, if values that are too long for statistics are sampled too, as TiKV does.
    pub full_width: f64,
    /// For numbers and dates, how many values fit between the extremes of the batch where that was greatest.
    pub span: Option<u64>,
    /// The bytes of its values in the largest batch.
    pub batch_bytes: u64,
    /// The distinct values that were seen.
    pub distinct: u64,
    /// The share of the last batch's rows that brought a new value.
    pub novelty: f64,
}

/// Reads up to four batches of the stored columns at `offsets`, from the table's start to near its end.
pub fn glance(table: &dyn Table, offsets: &[usize]) -> Result<Vec<Glance>, SourceError> {
    let spec = scan_spec(table.schema(), offsets)?;
    let unseen =
        (Glance { novelty: 1.0, ..Glance::default() }, HashSet::with_hasher(ahash::RandomState::new()));
    let (mut found, mut cell, mut short) = (vec![unseen; offsets.len()], Vec::new(), ByteList::new());
    for range in places(table)? {
        let mut has_looked = false;
        let scanned = table.scan(&range, &spec, &mut |batch| {
            let rows = batch.handles().len();
            if rows == 0 {
                return Ok(());
            }
            for ((column, spec), (glance, seen)) in batch.columns().iter().zip(spec.columns()).zip(&mut found)
            {
                let (mut bytes, mut sampled_bytes) = (0, 0);
                short.clear();
                for row in 0..rows {
                    cell.clear();
                    column.write_cell(row, &spec.sql_type, &mut cell)?;
                    bytes += cell.len() as u64;
                    sampled_bytes += if is_overlong(&cell) { OVERLONG_CELL.len() } else { cell.len() };
                    short.push(&cell[..cell.len().min(LONGER_THAN_WORDS)]);
                    seen.insert(sketches::hash64(&cell) as u32);
                }
                glance.width = glance.width.max(sampled_bytes as f64 / rows as f64);
                glance.full_width = glance.full_width.max(bytes as f64 / rows as f64);
                let words = Words::of(&short, datum::codec::NULL);
                glance.span = glance.span.max(words.map(|words| words.offset(words.max)));
                glance.batch_bytes = glance.batch_bytes.max(bytes);
                glance.novelty = (seen.len() as u64 - glance.distinct) as f64 / rows as f64;
                glance.distinct = seen.len() as u64;
            }
            has_looked = true;
            Err(WorkerError::Interrupted(Interrupt::Cancelled))
        });
        if !has_looked {
            scanned?;
        }
    }
    Ok(found.into_iter().map(|(glance, _)| glance).collect())
}

fn places(table: &dyn Table) -> Result<Vec<KeyRange>, SourceError> {
    let filled: Vec<_> = table.partitions().iter().filter(|partition| partition.rows() != Some(0)).collect();
    let mut ranges = Vec::new();
    for partition in &filled {
        let KeyRange { start, end } = prefix_range(&key::record_prefix(partition.id()));
        let cuts = table.split(partition, RANGES.div_ceil(filled.len()) as u64)?;
        let starts = [start].into_iter().chain(cuts.into_iter().map(Into::into));
        ranges.extend(starts.map(|start| KeyRange { start, end: end.clone() }));
    }
    let last = ranges.len().saturating_sub(1);
    let mut chosen: Vec<usize> = (0..RANGES).step_by(STEP).map(|step| step * last / (RANGES - 1)).collect();
    chosen.dedup();
    Ok(chosen.into_iter().filter_map(|index| ranges.get(index).cloned()).collect())
}
