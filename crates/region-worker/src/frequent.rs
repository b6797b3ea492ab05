//! Counts the frequent values of the columns that a request names.
//!
//! It is a pass of its own over each batch, so the kernel's loops know nothing of it.

use datum::{SqlType, is_overlong};
use sketches::{LossyCounter, SlotSummary, hash64};

use crate::{Column, WorkerError};

/// The frequent values of one column, in key encoding. NULLs and over-long values are left out.
#[derive(Debug)]
pub(crate) struct FrequentCounter {
    offset: usize,
    sql_type: SqlType,
    /// Ascending. Unless it is empty, only the keys with these hashes are counted.
    only_hashes: Vec<u64>,
    counter: LossyCounter,
    cell: Vec<u8>,
    key: Vec<u8>,
}

impl FrequentCounter {
    pub(crate) fn new(offset: usize, sql_type: SqlType, capacity: usize, mut only_hashes: Vec<u64>) -> Self {
        only_hashes.sort_unstable();
        let counter = LossyCounter::new(capacity);
        Self { offset, sql_type, only_hashes, counter, cell: Vec::new(), key: Vec::new() }
    }

    pub(crate) fn count(&mut self, columns: &[Column<'_>], rows: usize) -> Result<(), WorkerError> {
        let column = &columns[self.offset];
        for row in (0..rows).filter(|&row| !column.is_null(row)) {
            self.cell.clear();
            column.write_cell(row, &self.sql_type, &mut self.cell)?;
            if is_overlong(&self.cell) {
                continue;
            }
            self.key.clear();
            self.sql_type.cell_to_key(&self.cell, &mut self.key)?;
            if self.only_hashes.is_empty() || self.only_hashes.binary_search(&hash64(&self.key)).is_ok() {
                self.counter.insert(&self.key);
            }
        }
        Ok(())
    }

    pub(crate) fn memory(&self) -> usize {
        self.counter.memory()
    }

    /// Hands the values to their column's slot.
    pub(crate) fn finish(mut self, slots: &mut [SlotSummary]) {
        self.counter.trim();
        slots[self.offset].frequent = Some(Box::new(self.counter));
    }
}
