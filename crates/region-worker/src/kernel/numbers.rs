//! Counts words. While they lie in a narrow range they go to an array of counters, and otherwise they
//! are hashed in batches.

use datum::codec;

use super::slot::OpenSlot;
use super::window::{Span, Window};
use super::words::WordForm;
use super::{ColumnType, Scratch};
use crate::WorkerError;

#[derive(Debug, Default)]
pub(super) struct WordCounter {
    /// The form and span of all words so far.
    seen: Option<(WordForm, Span)>,
    window: Window,
}

impl WordCounter {
    pub(super) fn memory(&self) -> usize {
        self.window.memory()
    }

    /// Counts each of `scratch.words` once, or as often as `counts` says.
    pub(super) fn count(
        &mut self,
        form: WordForm,
        counts: Option<&[u64]>,
        column_type: &ColumnType,
        slot: &mut OpenSlot,
        scratch: &mut Scratch,
    ) -> Result<(), WorkerError> {
        let Some(span) = Span::cover(self.seen.map(|(_, span)| span), &scratch.words) else { return Ok(()) };
        if let WordForm::Decimal(layout) = form
            && ![span.min, span.max].iter().all(|&word| layout.holds(codec::i64_of(word)))
        {
            return Err(WorkerError::Batch(format!("a value does not fit {}", column_type.sql_type)));
        }
        self.seen = Some((form, span));
        let rows = counts.map_or(scratch.words.len() as u64, |counts| counts.iter().sum());
        slot.summary.total_size += (form.cell_len() as u64 - 1) * rows;

        if counts.is_none() && self.window.make_room(span, scratch.words.len(), slot.summary.counted_rows) {
            self.window.count(&scratch.words);
        } else {
            if counts.is_none() {
                self.drain_window(slot, scratch);
            }
            form.hash_all(&mut scratch.words, &mut scratch.short_inputs);
            slot.add_hashes(&mut scratch.words, counts);
        }
        Ok(())
    }

    pub(super) fn finish(
        mut self,
        column_type: &ColumnType,
        slot: &mut OpenSlot,
        scratch: &mut Scratch,
    ) -> Result<(), WorkerError> {
        self.drain_window(slot, scratch);
        let Some((form, span)) = self.seen.filter(|_| column_type.tracks_extremes()) else { return Ok(()) };
        for word in [span.min, span.max] {
            scratch.cell.clear();
            form.write_cell(word, &mut scratch.cell);
            slot.include_cell(column_type, scratch)?;
        }
        Ok(())
    }

    fn drain_window(&mut self, slot: &mut OpenSlot, scratch: &mut Scratch) {
        let Some((form, _)) = self.seen.filter(|_| self.window.memory() > 0) else { return };
        let (mut words, counts) = std::mem::take(&mut self.window).drain();
        form.hash_all(&mut words, &mut scratch.short_inputs);
        slot.add_hashes(&mut words, Some(&counts));
    }
}
