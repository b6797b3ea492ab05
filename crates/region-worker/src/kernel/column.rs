//! Counts one column into its slot: NULLs, size, extremes and the FM sketch.

use std::sync::Arc;

use datum::{Storage, codec};
use sketches::{SlotSummary, hash64};

use super::numbers::WordCounter;
use super::slot::OpenSlot;
use super::strings::StringCounter;
use super::varints::VarintCounter;
use super::{ColumnType, Rows, Scratch, cells, words};
use crate::loops::{FEW_KEYS, count_few, increment, select};
use crate::{ByteValues, Column, ColumnBuffer, Values, WorkerError};

#[derive(Debug)]
pub(crate) struct ColumnCounter {
    slot: OpenSlot,
    words: WordCounter,
    varints: VarintCounter,
    /// `None` unless the column holds strings.
    strings: Option<StringCounter>,
    /// The current dictionary, and how often each entry was used.
    dictionary: Option<(Arc<ColumnBuffer>, Vec<u64>)>,
}

impl ColumnCounter {
    pub(crate) fn new(slot: SlotSummary, column_type: &ColumnType) -> Self {
        let strings = match column_type.sql_type.storage() {
            Storage::String(collation) => Some(StringCounter::new(collation, column_type.tracks_extremes())),
            _ => None,
        };
        let is_unsigned = column_type.sql_type.storage() == Storage::Unsigned;
        let varints = VarintCounter::new(if is_unsigned { codec::UVARINT } else { codec::VARINT });
        Self { varints, slot: OpenSlot::new(slot), words: WordCounter::default(), strings, dictionary: None }
    }

    pub(crate) fn ndv_cutoff(&self) -> u64 {
        self.slot.summary.ndv_cutoff
    }

    pub(crate) fn memory(&self) -> usize {
        let uses = self.dictionary.as_ref().map_or(0, |(_, uses)| size_of_val(&uses[..]));
        self.slot.memory()
            + self.words.memory()
            + self.varints.memory()
            + self.strings.as_ref().map_or(0, StringCounter::memory)
            + uses
    }

    /// About what a copy of the finished slot takes.
    pub(crate) fn memory_of_copy(&self) -> usize {
        self.slot.packed_memory()
    }

    /// Counts the `selected` rows out of the column's `len`.
    pub(crate) fn count(
        &mut self,
        column: &Column<'_>,
        column_type: &ColumnType,
        len: usize,
        selected: Rows<'_>,
        scratch: &mut Scratch,
    ) -> Result<(), WorkerError> {
        let counted = selected.map_or(len, <[u32]>::len);
        self.slot.summary.counted_rows += counted as u64;
        if counted == 0 {
            return Ok(());
        }
        let (mut present, mut rows) = (std::mem::take(&mut scratch.rows), selected);
        if let Some(nulls) = column.marked_nulls() {
            match selected {
                Some(selected) => {
                    select(selected, &mut present, |row| !nulls[row as usize]);
                    present.iter_mut().for_each(|place| *place = selected[*place as usize]);
                }
                None => select(nulls, &mut present, |is_null| !is_null),
            }
            self.slot.summary.nulls += (counted - present.len()) as u64;
            rows = Some(&present);
        }
        match column.dictionary {
            Some((keys, entries)) => self.count_keys(keys, entries, rows, column_type, scratch)?,
            None => self.count_values(column.values, rows, None, column_type, scratch)?,
        }
        scratch.rows = present;
        Ok(())
    }

    pub(crate) fn finish(
        mut self,
        column_type: &ColumnType,
        scratch: &mut Scratch,
    ) -> Result<SlotSummary, WorkerError> {
        self.drain_dictionary(column_type, scratch)?;
        self.words.finish(column_type, &mut self.slot, scratch)?;
        self.varints.drain(&mut self.slot);
        if let Some(strings) = self.strings {
            strings.finish(&mut self.slot, scratch);
        }
        Ok(self.slot.finish())
    }

    fn count_keys(
        &mut self,
        keys: &[u32],
        entries: &Arc<ColumnBuffer>,
        rows: Rows<'_>,
        column_type: &ColumnType,
        scratch: &mut Scratch,
    ) -> Result<(), WorkerError> {
        if self.dictionary.as_ref().is_some_and(|(current, _)| !Arc::ptr_eq(current, entries)) {
            self.drain_dictionary(column_type, scratch)?;
        }
        let uses =
            &mut self.dictionary.get_or_insert_with(|| (Arc::clone(entries), vec![0; entries.len()])).1[..];
        match rows {
            None if uses.len() <= FEW_KEYS => count_few(uses, keys),
            None => increment(uses, keys, |key| key as usize),
            Some(rows) => increment(uses, rows, |row| keys[row as usize] as usize),
        }
        Ok(())
    }

    fn drain_dictionary(
        &mut self,
        column_type: &ColumnType,
        scratch: &mut Scratch,
    ) -> Result<(), WorkerError> {
        /// Few enough entries that their words and hashes stay in the cache.
        const PART: usize = 2048;
        let Some((entries, uses)) = self.dictionary.take() else { return Ok(()) };
        let (mut used, mut counts) = (Vec::new(), Vec::new());
        select(&uses, &mut used, |count| count > 0);
        for used in used.chunks(PART) {
            counts.clear();
            counts.extend(used.iter().map(|&entry| uses[entry as usize]));
            self.count_values(entries.column().values, Some(used), Some(&counts), column_type, scratch)?;
        }
        Ok(())
    }

    /// Counts the values at `rows`, each once or as often as `counts` says. Only a dictionary has
    /// counts, and it never holds cells.
    fn count_values(
        &mut self,
        values: Values<'_>,
        rows: Rows<'_>,
        counts: Option<&[u64]>,
        column_type: &ColumnType,
        scratch: &mut Scratch,
    ) -> Result<(), WorkerError> {
        let mut slices = scratch.slices.take();
        match values {
            Values::Stored(ByteValues::Slices(stored)) if rows.is_none() => {
                self.count_stored(stored, counts, column_type, scratch)?;
            }
            Values::Stored(stored) => {
                stored.gather(rows, &mut slices);
                self.count_stored(&slices, counts, column_type, scratch)?;
            }
            Values::Cells(ByteValues::Slices(cells)) if rows.is_none() && !cells::may_hold_null(cells) => {
                self.count_cells(cells, column_type, scratch)?;
            }
            Values::Cells(cells) => {
                cells.gather(rows, &mut slices);
                if cells::may_hold_null(&slices) {
                    let len = slices.len();
                    slices.retain(|cell| *cell != [codec::NULL]);
                    self.slot.summary.nulls += (len - slices.len()) as u64;
                }
                self.count_cells(&slices, column_type, scratch)?;
            }
            _ => {
                let form = words::load(&Column::new(values), column_type, rows, &mut scratch.words);
                let form =
                    form.ok_or_else(|| WorkerError::Batch(format!("{} is not valid", column_type.sql_type)))?;
                self.words.count(form, counts, column_type, &mut self.slot, scratch)?;
            }
        }
        scratch.slices.put_back(slices);
        Ok(())
    }

    fn count_stored(
        &mut self,
        stored: &[&[u8]],
        counts: Option<&[u64]>,
        column_type: &ColumnType,
        scratch: &mut Scratch,
    ) -> Result<(), WorkerError> {
        if let Some(strings) = &mut self.strings {
            strings.count(stored, counts, &mut self.slot, scratch);
        } else if let Some(form) = cells::words_of_stored(stored, column_type, &mut scratch.words) {
            self.words.count(form, counts, column_type, &mut self.slot, scratch)?;
        } else if !column_type.normalizes
            && cells::hash_stored(stored, column_type.sql_type.storage(), scratch).is_some()
        {
            self.slot.add_sizes(stored.iter().map(|stored| stored.len() as u64), counts);
            self.slot.add_hashes(&mut scratch.hashes, counts);
        } else {
            self.count_one_by_one(Values::Stored(ByteValues::Slices(stored)), counts, column_type, scratch)?;
        }
        Ok(())
    }

    /// Counts datums other than NULL.
    fn count_cells(
        &mut self,
        cells: &[&[u8]],
        column_type: &ColumnType,
        scratch: &mut Scratch,
    ) -> Result<(), WorkerError> {
        if let Some(strings) = &mut self.strings {
            let mut texts = scratch.texts.take();
            let unwrapped = cells::unwrap_strings(cells, &mut texts)
                .map(|()| strings.count(&texts, None, &mut self.slot, scratch));
            scratch.texts.put_back(texts);
            if unwrapped.is_some() {
                return Ok(());
            }
        } else if let Some(form) = cells::words_of_cells(cells, column_type, &mut scratch.words) {
            return self.words.count(form, None, column_type, &mut self.slot, scratch);
        } else if !column_type.normalizes
            && self.count_as_stored(cells, column_type.sql_type.storage(), scratch).is_some()
        {
            self.slot.add_sizes(cells.iter().map(|cell| cell.len() as u64 - 1), None);
            return Ok(());
        }
        self.count_one_by_one(Values::Cells(ByteValues::Slices(cells)), None, column_type, scratch)
    }

    /// Counts numbers by hashing the bytes that they were stored in, as TiKV does. The caller adds
    /// their sizes.
    fn count_as_stored(&mut self, cells: &[&[u8]], storage: Storage, scratch: &mut Scratch) -> Option<()> {
        let is_integer = matches!(storage, Storage::Signed | Storage::Unsigned | Storage::Duration);
        if !is_integer || self.varints.count(cells, &mut self.slot, scratch).is_none() {
            cells::hash_cells(cells, storage, scratch)?;
            self.slot.add_hashes(&mut scratch.hashes, None);
        }
        Some(())
    }

    /// The general loop, for values of any type in any form.
    fn count_one_by_one(
        &mut self,
        values: Values<'_>,
        counts: Option<&[u64]>,
        column_type: &ColumnType,
        scratch: &mut Scratch,
    ) -> Result<(), WorkerError> {
        for index in 0..values.len() {
            let count = counts.map_or(1, |counts| counts[index]);
            column_type.load_cell(&values, index, &mut scratch.cell)?;
            scratch.input.clear();
            column_type.sql_type.cell_to_hash_input(&scratch.cell, &mut scratch.input)?;
            self.slot.summary.total_size += (scratch.cell.len() as u64).saturating_sub(1) * count;
            if self.slot.summary.sketch.insert(hash64(&scratch.input), count) && column_type.tracks_extremes()
            {
                self.slot.include_cell(column_type, scratch)?;
            }
        }
        Ok(())
    }
}
