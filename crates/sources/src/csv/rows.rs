//! Walks the rows of a file in batches, split into fields.

use std::ops::Range;

use region_worker::RowFilter;

use super::BLOCK_BYTES;
use super::dialect::{Cell, Dialect, Malformed, excerpt};
use super::file::TextFile;
use super::index::Kind;
use super::input::Fault;
use super::lexer::{Record, Tokens};
use super::reader::{Reader, SLACK};

/// Keeps the columns of a batch in cache when rows are short.
const BATCH_ROWS: usize = 4096;

/// Wide tables get larger blocks, so that a batch still has a hundred rows or so.
const BLOCK_BYTES_PER_COLUMN: usize = 1024;

/// Some rows, each with at least as many fields as the file requires.
#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    /// Followed by [`SLACK`] bytes.
    pub bytes: &'a [u8],
    pub tokens: &'a Tokens,
    pub records: &'a [Record],
    pub handles: &'a [i64],
    /// The rows that the filter did not want.
    pub skipped: u64,
    pub dialect: &'a Dialect,
    /// The whole file is UTF-8.
    pub is_utf8: bool,
    /// Where each row is in the file.
    offsets: &'a [u64],
}

impl<'a> Rows<'a> {
    /// Where a field starts and ends in `bytes`. One that the record lacks is empty.
    #[inline(always)]
    pub(super) fn span(&self, record: &Record, field: usize) -> (usize, usize) {
        let at = record.first as usize + field;
        match self.tokens.bounds.get(at..at + 2) {
            Some(&[start, next]) if field < record.fields as usize => (start as usize, next as usize - 1),
            _ => (record.end as usize, record.end as usize),
        }
    }

    /// The content of a field.
    pub(super) fn cell<'b>(
        &self,
        row: usize,
        field: usize,
        scratch: &'b mut Vec<u8>,
    ) -> Result<Cell<'b>, String>
    where
        'a: 'b,
    {
        let (start, end) = self.span(&self.records[row], field);
        self.dialect.cell(&self.bytes[start..end], scratch).map_err(|Malformed| Malformed::CAUSE.to_owned())
    }

    /// Where a field is in the file.
    pub(super) fn offset(&self, row: usize, field: usize) -> u64 {
        let record = &self.records[row];
        self.offsets[row] + (self.span(record, field).0 - record.start as usize) as u64
    }

    pub(super) fn fault(&self, row: usize, field: usize, column: &str, cause: String) -> Fault {
        Fault::At { offset: self.offset(row, field), column: Some(column.to_owned()), cause }
    }
}

impl TextFile {
    /// Visits `rows`, which count from 0. A row's handle is `first_handle` plus its number.
    pub(super) fn walk(
        &self,
        rows: Range<u64>,
        first_handle: i64,
        filter: Option<RowFilter>,
        visit: &mut dyn FnMut(&Rows<'_>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        if rows.is_empty() {
            return Ok(());
        }
        let ((mark, end), rows) = match &self.index.skim {
            Some(skim) => (skim.locate(self, &rows)?, rows.start..u64::MAX),
            None => (self.index.locate(&rows), rows),
        };
        let block_bytes = BLOCK_BYTES.max(BLOCK_BYTES_PER_COLUMN * self.shape.names.len());
        let mut reader = Reader::new(&self.input, self.dialect, mark.offset..end, block_bytes)?;
        let (mut records, mut handles, mut offsets) = (Vec::new(), Vec::new(), Vec::new());
        let (mut wanted_bytes, mut wanted_tokens) = (Vec::new(), Tokens::default());
        let mut row = mark.row;
        while row < rows.end {
            if !(if filter.is_some() { reader.advance::<false>() } else { reader.advance::<true>() })? {
                if self.index.skim.is_some() {
                    break;
                }
                return Err(Fault::Changed);
            }
            records.clear();
            handles.clear();
            offsets.clear();
            let mut skipped = 0;
            for record in reader
                .tokens
                .records
                .iter()
                .filter(|record| self.rule.kind(record.text(&reader.bytes)) == Kind::Row)
            {
                let handle = first_handle + row as i64;
                if rows.contains(&row) && filter.is_none_or(|filter| filter.wants(handle)) {
                    records.push(*record);
                    handles.push(handle);
                    offsets.push(reader.offset + u64::from(record.start));
                } else {
                    skipped += u64::from(rows.contains(&row));
                }
                row += 1;
            }

            let (mut bytes, mut tokens) = (&reader.bytes, &reader.tokens);
            if filter.is_some() {
                // Copy the wanted rows into a block of their own, so that only they are split into fields.
                wanted_bytes.clear();
                for record in &records {
                    wanted_bytes.extend_from_slice(record.text(bytes));
                    wanted_bytes.push(b'\n');
                }
                wanted_tokens.split::<true>(&wanted_bytes, reader.offset, &self.dialect)?;
                wanted_bytes.resize(wanted_bytes.len() + SLACK, 0);
                records.clone_from(&wanted_tokens.records);
                (bytes, tokens) = (&wanted_bytes, &wanted_tokens);
            }
            for start in (0..records.len().max(usize::from(skipped > 0))).step_by(BATCH_ROWS) {
                let batch = start..records.len().min(start + BATCH_ROWS);
                let batch = Rows {
                    bytes,
                    tokens,
                    records: &records[batch.clone()],
                    handles: &handles[batch.clone()],
                    offsets: &offsets[batch],
                    skipped: std::mem::take(&mut skipped),
                    dialect: &self.dialect,
                    is_utf8: self.index.invalid_at.is_none() && self.index.skim.is_none(),
                };
                self.check_widths(&batch, first_handle)?;
                visit(&batch)?;
            }
        }
        // Opening checks that the file is still as the first pass found it.
        self.input.open().map(drop)
    }

    fn check_widths(&self, rows: &Rows<'_>, first_handle: i64) -> Result<(), Fault> {
        let (columns, mut scratch) = (self.shape.names.len(), Vec::new());
        for (row, record) in
            rows.records.iter().enumerate().filter(|(_, record)| record.fields as usize != columns)
        {
            let fields = record.fields as usize;
            let is_empty = |field| {
                rows.cell(row, field, &mut scratch).is_ok_and(|cell| cell.text.trim_ascii().is_empty())
            };
            if fields >= self.shape.min_fields && (columns..fields).all(is_empty) {
                continue;
            }
            let is_last = (rows.handles[row] - first_handle) as u64 + 1 == self.index.rows;
            let advice = if (0..fields).any(|field| rows.cell(row, field, &mut scratch).is_err()) {
                Malformed::CAUSE
            } else if fields > columns && is_last {
                "a field that holds the separator needs quotes, and option `skip_footer` drops a footer"
            } else if fields > columns {
                "a field that holds the separator needs quotes, and option `delimiter` names another separator"
            } else if is_last {
                "the file may be cut off; if the row is a footer, pass option `skip_footer` = 1, and if the missing \
                 fields are empty, option `pad_rows`"
            } else {
                "if the missing fields are empty, pass option `pad_rows`, and if a footer starts here, option `skip_footer`"
            };
            let (text, noun) =
                (excerpt(record.text(rows.bytes)), if fields == 1 { "field" } else { "fields" });
            return Err(Fault::at(
                rows.offsets[row],
                format!("the row {text} has {fields} {noun}, not {columns}: {advice}"),
            ));
        }
        Ok(())
    }
}
