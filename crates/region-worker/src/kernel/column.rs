//! Counts one column into its slot: NULLs, size, extremes and the FM sketch.

use std::sync::Arc;

use datum::{Collation, SqlType, Storage, codec};
use sketches::{Extremes, SlotSummary, hash64, leading_word};

use super::tally::Tally;
use super::window::{Span, Window};
use super::words::{self, WordForm};
use super::{ColumnType, Rows, Scratch, for_each_row, string_size};
use crate::{ByteValues, Column, ColumnBuffer, Values, WorkerError};

/// A column gives up its tally when this many strings of one batch find no place in it.
const MAX_REFUSED: usize = 128;

#[derive(Debug)]
pub(crate) struct ColumnCounter {
    slot: SlotSummary,
    /// The form and span of all words so far.
    words: Option<(WordForm, Span)>,
    window: Window,
    /// `None` once the column has shown too many strings for it.
    tally: Option<Tally>,
    sort_keys: SortKeyExtremes,
    /// The current dictionary, and how often each entry was used.
    dictionary: Option<(Arc<ColumnBuffer>, Vec<u64>)>,
}

impl ColumnCounter {
    pub(crate) fn new(slot: SlotSummary) -> Self {
        Self {
            slot,
            words: None,
            window: Window::default(),
            tally: Some(Tally::default()),
            sort_keys: SortKeyExtremes::default(),
            dictionary: None,
        }
    }

    pub(crate) fn slot(&self) -> &SlotSummary {
        &self.slot
    }

    pub(crate) fn memory(&self) -> usize {
        let uses = self.dictionary.as_ref().map_or(0, |(_, uses)| size_of_val(&uses[..]));
        self.slot.sketch.memory() + self.window.memory() + self.tally.as_ref().map_or(0, Tally::memory) + uses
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
        self.slot.counted_rows += counted as u64;
        if counted == 0 {
            return Ok(());
        }
        let mut present = std::mem::take(&mut scratch.rows);
        let rows = if column.may_have_nulls() {
            present.resize(counted, 0);
            let mut found = 0;
            for_each_row::<WorkerError>(selected, len, |row| {
                present[found] = row as u32;
                found += usize::from(!column.is_null(row));
                Ok(())
            })?;
            self.slot.nulls += (counted - found) as u64;
            Some(&present[..found])
        } else {
            selected
        };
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
        self.drain_window(scratch);
        if let Storage::String(collation) = column_type.sql_type.storage() {
            self.drain_tally(collation, scratch);
        }
        if let Some((form, span)) = self.words {
            for word in [span.min, span.max] {
                scratch.cell.clear();
                form.write_cell(word, &mut scratch.cell);
                self.include_cell(column_type, scratch)?;
            }
        }
        for sort_key in self.sort_keys.extremes.bounds().into_iter().flat_map(<[_; 2]>::from) {
            let mut key = vec![codec::BYTES];
            codec::write_groups(sort_key, &mut key);
            self.slot.extremes.include(&key);
        }
        Ok(self.slot)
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
            None => keys.iter().for_each(|&key| uses[key as usize] += 1),
            Some(rows) => rows.iter().for_each(|&row| uses[keys[row as usize] as usize] += 1),
        }
        Ok(())
    }

    fn drain_dictionary(
        &mut self,
        column_type: &ColumnType,
        scratch: &mut Scratch,
    ) -> Result<(), WorkerError> {
        let Some((entries, uses)) = self.dictionary.take() else { return Ok(()) };
        let used: Vec<u32> =
            (0..).zip(&uses).filter(|(_, count)| **count > 0).map(|(entry, _)| entry).collect();
        self.count_values(entries.column().values, Some(&used), Some(&uses), column_type, scratch)
    }

    /// Counts the non-NULL values at `rows`, each once or as often as `uses` says at its position.
    fn count_values(
        &mut self,
        values: Values<'_>,
        rows: Rows<'_>,
        uses: Option<&[u64]>,
        column_type: &ColumnType,
        scratch: &mut Scratch,
    ) -> Result<(), WorkerError> {
        if let Some(form) = words::load(&Column::new(values), column_type, rows, &mut scratch.words) {
            return self.count_words(form, rows.zip(uses), column_type, scratch);
        }
        if let (Values::Stored(strings), Storage::String(collation)) =
            (values, column_type.sql_type.storage())
        {
            return self.count_strings(strings, values.len(), rows, uses, collation, scratch);
        }
        for_each_row(rows, values.len(), |row| {
            let count = uses.map_or(1, |uses| uses[row]);
            column_type.load_cell(&values, row, &mut scratch.cell)?;
            scratch.input.clear();
            column_type.sql_type.cell_to_hash_input(&scratch.cell, &mut scratch.input)?;
            self.slot.total_size += (scratch.cell.len() as u64).saturating_sub(1) * count;
            if self.slot.sketch.insert(hash64(&scratch.input), count) {
                self.include_cell(column_type, scratch)?;
            }
            Ok(())
        })
    }

    /// Counts `scratch.words`, which with `uses` are those of the given dictionary entries.
    fn count_words(
        &mut self,
        form: WordForm,
        uses: Option<(&[u32], &[u64])>,
        column_type: &ColumnType,
        scratch: &mut Scratch,
    ) -> Result<(), WorkerError> {
        let Some(span) = Span::cover(self.words.map(|(_, span)| span), &scratch.words) else { return Ok(()) };
        if let WordForm::Decimal(layout) = form
            && ![span.min, span.max].iter().all(|&word| layout.holds(codec::i64_of(word)))
        {
            return Err(WorkerError::Batch(format!("a value does not fit {}", column_type.sql_type)));
        }
        self.words = Some((form, span));
        let size = form.cell_len() as u64 - 1;

        if let Some((entries, uses)) = uses {
            form.hash_all(&mut scratch.words, &mut scratch.cell);
            for (&hash, &entry) in scratch.words.iter().zip(entries) {
                self.slot.sketch.insert(hash, uses[entry as usize]);
                self.slot.total_size += size * uses[entry as usize];
            }
            return Ok(());
        }
        self.slot.total_size += size * scratch.words.len() as u64;
        if !self.window.holds(span, scratch.words.len()) {
            self.drain_window(scratch);
            let Some(window) = Window::over(span, self.slot.counted_rows) else {
                form.hash_all(&mut scratch.words, &mut scratch.cell);
                self.slot.sketch.insert_all(&mut scratch.words);
                return Ok(());
            };
            self.window = window;
        }
        self.window.count(&scratch.words);
        Ok(())
    }

    fn drain_window(&mut self, scratch: &mut Scratch) {
        let Some((form, _)) = self.words else { return };
        let (mut words, counts) = std::mem::take(&mut self.window).drain();
        form.hash_all(&mut words, &mut scratch.cell);
        for (hash, count) in words.into_iter().zip(counts) {
            self.slot.sketch.insert(hash, count);
        }
    }

    fn count_strings(
        &mut self,
        strings: ByteValues<'_>,
        len: usize,
        rows: Rows<'_>,
        uses: Option<&[u64]>,
        collation: Collation,
        scratch: &mut Scratch,
    ) -> Result<(), WorkerError> {
        if let (ByteValues::Slices(strings), None) = (strings, uses) {
            match rows {
                None => self.count_each(strings.iter().copied(), collation, scratch),
                Some(rows) => {
                    self.count_each(rows.iter().map(|&row| strings[row as usize]), collation, scratch)
                }
            }
            return Ok(());
        }
        for_each_row(rows, len, |row| {
            self.count_string(strings.get(row), uses.map_or(1, |uses| uses[row]), collation, scratch);
            Ok(())
        })
    }

    #[inline]
    fn count_string(&mut self, text: &[u8], count: u64, collation: Collation, scratch: &mut Scratch) {
        let sort_key = collation.sort_key(text, &mut scratch.key);
        self.slot.total_size += string_size(text) * count;
        if self.slot.sketch.insert(hash64(sort_key), count) {
            self.sort_keys.include(sort_key);
        }
    }

    /// Counts strings once each: by tallying them while they are few, and else by hashing all first.
    #[inline]
    fn count_each<'a>(
        &mut self,
        mut strings: impl Iterator<Item = &'a [u8]>,
        collation: Collation,
        scratch: &mut Scratch,
    ) {
        if let Some(tally) = &mut self.tally {
            let mut refused = Vec::new();
            for text in strings.by_ref() {
                if !tally.count(text) {
                    refused.push(text);
                    if refused.len() == MAX_REFUSED {
                        break;
                    }
                }
            }
            refused.iter().for_each(|text| self.count_string(text, 1, collation, scratch));
            if refused.len() < MAX_REFUSED {
                return;
            }
            self.drain_tally(collation, scratch);
        }
        let mut size = 0;
        scratch.hashes.clear();
        scratch.hashes.extend(strings.map(|text| {
            let sort_key = collation.sort_key(text, &mut scratch.key);
            size += string_size(text);
            self.sort_keys.include(sort_key);
            hash64(sort_key)
        }));
        self.slot.total_size += size;
        self.slot.sketch.insert_all(&mut scratch.hashes);
    }

    fn drain_tally(&mut self, collation: Collation, scratch: &mut Scratch) {
        if let Some(tally) = self.tally.take() {
            tally.entries().for_each(|(text, count)| self.count_string(text, count, collation, scratch));
        }
    }

    /// Widens the extremes to cover `scratch.cell`.
    fn include_cell(&mut self, column_type: &ColumnType, scratch: &mut Scratch) -> Result<(), WorkerError> {
        // Words do not order ENUM and SET by name as their keys do.
        if column_type.normalizes
            && column_type.sql_type.is_ordered()
            && !matches!(column_type.sql_type, SqlType::Enum { .. } | SqlType::Set { .. })
        {
            scratch.key.clear();
            column_type.sql_type.cell_to_key(&scratch.cell, &mut scratch.key)?;
            self.slot.extremes.include(&scratch.key);
        }
        Ok(())
    }
}

/// Extremes that turn most strings away by their first 8 bytes, without a call to `memcmp`.
#[derive(Debug, Default)]
struct SortKeyExtremes {
    extremes: Extremes,
    min_head: u64,
    max_head: u64,
}

impl SortKeyExtremes {
    #[inline]
    fn include(&mut self, sort_key: &[u8]) {
        let head = leading_word(sort_key);
        if head <= self.min_head || head >= self.max_head {
            self.extremes.include(sort_key);
            let (min, max) = self.extremes.bounds().unwrap_or_default();
            (self.min_head, self.max_head) = (leading_word(min), leading_word(max));
        }
    }
}
