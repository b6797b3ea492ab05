//! The true counts of a simulated column, from the numbers that generate it. No row is made, so this is
//! quick, and it shares no code, not even the row decoder, with the scan that it checks.

use datum::DatumError;
use sketches::ByteList;

use super::cells::Cells;
use super::language::Kind;
use crate::ExactCounts;
use crate::kv::BATCH_ROWS;

/// 64 MiB of counters.
const MAX_COUNTERS: u64 = 1 << 24;

/// How many rows have each number of a range.
pub(super) struct NumberCounts {
    kind: Kind,
    least: i64,
    counters: Vec<u32>,
}

impl NumberCounts {
    /// `None` if the numbers are too far apart, the rows too many, or the keys in another order.
    pub(super) fn new(kind: Kind, (least, greatest): (i64, i64), rows: u64) -> Option<Self> {
        let span = greatest.abs_diff(least);
        let is_countable = span < MAX_COUNTERS && u32::try_from(rows).is_ok() && kind.keeps_order(greatest);
        is_countable.then(|| Self { kind, least, counters: vec![0; span as usize + 1] })
    }

    #[inline]
    pub(super) fn add(&mut self, number: i64) {
        self.counters[(number - self.least) as usize] += 1;
    }

    /// `None` if there are more than `max_distinct` numbers. The `rows` that were not added are NULL.
    pub(super) fn finish(self, rows: u64, max_distinct: usize) -> Result<Option<ExactCounts>, DatumError> {
        let counts = || self.counters.iter().map(|&count| u64::from(count));
        if counts().filter(|&count| count > 0).count() > max_distinct {
            return Ok(None);
        }
        let (sql_type, mut keys) = (self.kind.sql_type(), ByteList::new());
        let (mut numbers, mut cells, mut cell) = (Vec::new(), Cells::default(), Vec::new());
        for (first, counters) in (self.least..).step_by(BATCH_ROWS).zip(self.counters.chunks(BATCH_ROWS)) {
            numbers.clear();
            numbers
                .extend((first..).zip(counters).filter(|(_, count)| **count > 0).map(|(number, _)| number));
            cells.fill(self.kind, &numbers)?;
            for (stored, len) in cells.stored() {
                cell.clear();
                sql_type.stored_to_cell(&stored[..len], &mut cell)?;
                keys.push_with(|key| sql_type.cell_to_key(&cell, key))?;
            }
        }
        let nulls = rows - counts().sum::<u64>();
        Ok(Some(ExactCounts::new(keys, counts().filter(|&count| count > 0), nulls)))
    }
}

#[cfg(test)]
mod tests {
    use crate::{ExactCounts, SimulatedTable, SimulationSpec, Table};

    #[test]
    fn the_numbers_give_the_counts_that_a_scan_gives() {
        let others = "uniform(1B),uniform(90):unsigned,normal(0;50):double,normal(0;50):decimal,\
                      normal(0;999):datetime:nulls(0.5),normal(10000M;20):string,uniform(3):nulls(1)";
        for data in ["mixed", others] {
            let spec = SimulationSpec::default().with_rows(9000).with_partitions(3).with_data(data).unwrap();
            let table = SimulatedTable::new(&spec).unwrap();
            let offsets: Vec<usize> = (0..table.schema().columns().len()).rev().collect();
            for most in [1000, usize::MAX] {
                let scanned = ExactCounts::of_columns(&table, table.partitions(), &offsets, most).unwrap();
                assert!(table.exact_counts(&offsets, most).unwrap() == scanned, "{data}");
            }
        }
    }
}
