//! An external merge sort of byte strings.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use sketches::ByteList;

use super::file::{BLOCK_BYTES, List, ListWriter, Records, SpoolFile};
use crate::SourceError;

/// The memory that sorting may use.
#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    /// For each thread's unsorted records. Growing buffers can take up to twice this.
    pub(super) run_bytes: usize,
    /// How many runs are merged at once, with one block of each in memory.
    pub(super) fan_in: usize,
}

impl Default for Budget {
    /// 16 MiB a thread and 32 MiB for merging, which sorts 8 GiB in one merge and 4 TiB in two.
    fn default() -> Self {
        Self { run_bytes: 16 << 20, fan_in: (32 << 20) / BLOCK_BYTES }
    }
}

/// Cuts one thread's records into sorted runs.
pub(crate) struct RunWriter<'a> {
    writer: ListWriter<'a>,
    budget: Budget,
    records: ByteList,
    /// Each record's first 16 bytes, which settle most comparisons, and its number.
    order: Vec<(u128, usize)>,
    runs: Vec<List>,
}

impl<'a> RunWriter<'a> {
    pub(super) fn new(file: &'a SpoolFile, budget: Budget) -> Self {
        Self { writer: ListWriter::new(file), budget, records: ByteList::new(), order: vec![], runs: vec![] }
    }

    /// Adds to `section` the record that `write` appends.
    pub(crate) fn push<E>(
        &mut self,
        section: usize,
        write: impl FnOnce(&mut Vec<u8>) -> Result<(), E>,
    ) -> Result<(), SourceError>
    where
        SourceError: From<E>,
    {
        self.records.push_with(|out| {
            out.extend_from_slice(&(section as u32).to_be_bytes());
            write(out)
        })?;
        let overhead = self.records.len() * (size_of::<(u128, usize)>() + size_of::<usize>());
        if self.records.data().len() + overhead >= self.budget.run_bytes { self.end_run() } else { Ok(()) }
    }

    pub(super) fn finish(mut self) -> Result<Vec<List>, SourceError> {
        if !self.records.is_empty() {
            self.end_run()?;
        }
        Ok(self.runs)
    }

    fn end_run(&mut self) -> Result<(), SourceError> {
        let records = &self.records;
        self.order.extend(records.iter().map(leading_bytes).zip(0..));
        self.order
            .sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| records.get(a.1).cmp(records.get(b.1))));
        self.order.drain(..).try_for_each(|(_, number)| self.writer.push(records.get(number)))?;
        self.runs.push(self.writer.end_list()?);
        self.records.clear();
        Ok(())
    }
}

fn leading_bytes(record: &[u8]) -> u128 {
    let (mut bytes, len) = ([0; 16], record.len().min(16));
    bytes[..len].copy_from_slice(&record[..len]);
    u128::from_be_bytes(bytes)
}

/// Passes the records of all `runs` to `emit` in order.
pub(super) fn merge(
    mut file: SpoolFile,
    mut runs: Vec<List>,
    budget: Budget,
    emit: impl FnMut(&[u8]) -> Result<(), SourceError>,
) -> Result<(), SourceError> {
    while runs.len() > budget.fan_in {
        let next_file = SpoolFile::new()?;
        let mut writer = ListWriter::new(&next_file);
        let merge_group = |group| {
            merge_at_once(&file, group, |record| writer.push(record))?;
            writer.end_list()
        };
        runs = runs.chunks(budget.fan_in).map(merge_group).collect::<Result<_, _>>()?;
        file = next_file;
    }
    merge_at_once(&file, &runs, emit)
}

fn merge_at_once(
    file: &SpoolFile,
    runs: &[List],
    mut emit: impl FnMut(&[u8]) -> Result<(), SourceError>,
) -> Result<(), SourceError> {
    let mut heap = BinaryHeap::new();
    for run in runs {
        let mut cursor =
            Box::new(Cursor { run, next_block: 0, records: Records::default(), index: 0, leading: 0 });
        if cursor.advance(file)? {
            heap.push(cursor);
        }
    }
    while let Some(mut least) = heap.peek_mut() {
        emit(least.record())?;
        if !least.advance(file)? {
            PeekMut::pop(least);
        }
    }
    Ok(())
}

/// A position in a sorted run. Cursors compare in reverse, so that the one with the least record is at the
/// top of the heap.
struct Cursor<'a> {
    run: &'a List,
    next_block: usize,
    records: Records,
    index: usize,
    leading: u128,
}

impl Cursor<'_> {
    fn record(&self) -> &[u8] {
        self.records.get(self.index).unwrap_or_default()
    }

    /// Moves to the next record, and says whether there is one.
    fn advance(&mut self, file: &SpoolFile) -> Result<bool, SourceError> {
        self.index += 1;
        if self.records.get(self.index).is_none() {
            if self.next_block == self.run.block_count() {
                return Ok(false);
            }
            self.run.read(file, self.next_block, &mut self.records)?;
            (self.next_block, self.index) = (self.next_block + 1, 0);
        }
        self.leading = leading_bytes(self.record());
        Ok(true)
    }
}

impl Ord for Cursor<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.leading.cmp(&self.leading).then_with(|| other.record().cmp(self.record()))
    }
}

impl PartialOrd for Cursor<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Cursor<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Cursor<'_> {}
