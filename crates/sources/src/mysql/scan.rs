//! The rows of a query as batches.

use datum::{Column, DatumError, SqlType, Value};
use region_worker::{Batch, BatchSink, ColumnBuffer, RowFilter};

use super::catalog::{Catalog, Family, ServerColumn};
use super::pool::Cells;
use super::ranges::integer;
use crate::{SourceError, server_text};

const BATCH_ROWS: usize = 2048;
/// A batch of long values ends early.
const BATCH_BYTES: usize = 8 << 20;

pub(super) struct Batcher<'a> {
    catalog: &'a Catalog,
    /// The table and partition, for messages.
    place: String,
    columns: Vec<(&'a Column, &'a ServerColumn)>,
    filter: RowFilter,
    buffers: Vec<ColumnBuffer>,
    handles: Vec<i64>,
    skipped: usize,
    bytes: usize,
    /// The rows received so far.
    rows: i64,
    hash_input: Vec<u8>,
}

impl<'a> Batcher<'a> {
    pub(super) fn new(
        catalog: &'a Catalog,
        place: String,
        columns: Vec<(&'a Column, &'a ServerColumn)>,
        filter: RowFilter,
    ) -> Self {
        let buffers =
            columns.iter().map(|(column, _)| ColumnBuffer::new(column.sql_type().clone())).collect();
        Self {
            catalog,
            place,
            columns,
            filter,
            buffers,
            handles: Vec::new(),
            skipped: 0,
            bytes: 0,
            rows: 0,
            hash_input: Vec::new(),
        }
    }

    /// What to select: the key, then the columns.
    pub(super) fn select_list(&self) -> String {
        let columns = self.catalog.key.iter().chain(self.columns.iter().map(|(_, server)| *server));
        let list: Vec<String> = columns.map(ServerColumn::selected).collect();
        if list.is_empty() { "1".to_owned() } else { list.join(", ") }
    }

    /// The handle of the next row, whose cells are those of the [`select_list`](Self::select_list).
    pub(super) fn next_handle(&mut self, row: &Cells) -> i64 {
        self.rows += 1;
        let key = row.iter().take(self.catalog.key.len()).flatten();
        if self.catalog.key.is_empty() {
            self.rows
        } else if self.catalog.integer_key().is_some() {
            key.filter_map(|text| integer(text)).sum::<i128>() as i64
        } else {
            self.hash_input.clear();
            key.for_each(|value| datum::codec::write_groups(value, &mut self.hash_input));
            sketches::hash64(&self.hash_input) as i64
        }
    }

    pub(super) fn push(
        &mut self,
        handle: i64,
        row: &Cells,
        sink: &mut BatchSink<'_>,
    ) -> Result<(), SourceError> {
        if self.filter.wants(handle) {
            let (key, cells) = row.split_at(self.catalog.key.len().min(row.len()));
            for (((column, server), buffer), cell) in self.columns.iter().zip(&mut self.buffers).zip(cells) {
                let value = match cell {
                    Some(text) => {
                        read(text, server.family, column.sql_type()).map_err(|error| error.to_string())
                    }
                    None if column.is_nullable() => Ok(Value::Null),
                    None => Err("it is NULL, but the column is NOT NULL".to_owned()),
                };
                buffer.push(&value.map_err(|cause| {
                    let key: Vec<_> =
                        key.iter().flatten().map(|value| String::from_utf8_lossy(value)).collect();
                    let row =
                        if key.is_empty() { format!("row {}", self.rows) } else { format!("key {key:?}") };
                    SourceError::Data {
                        place: format!("{}, {row}, column {:?}", self.place, column.name()),
                        cause,
                    }
                })?)?;
                self.bytes += cell.as_ref().map_or(0, Vec::len);
            }
            self.handles.push(handle);
        } else {
            self.skipped += 1;
        }
        if self.handles.len() + self.skipped >= BATCH_ROWS || self.bytes >= BATCH_BYTES {
            self.flush(sink)?;
        }
        Ok(())
    }

    pub(super) fn flush(&mut self, sink: &mut BatchSink<'_>) -> Result<(), SourceError> {
        if self.handles.len() + self.skipped > 0 {
            let columns: Vec<_> = self.buffers.iter().map(ColumnBuffer::column).collect();
            sink(&Batch::new(&self.handles, &columns).with_skipped(self.skipped as u64))?;
        }
        self.buffers.iter_mut().for_each(ColumnBuffer::clear);
        self.handles.clear();
        (self.skipped, self.bytes) = (0, 0);
        Ok(())
    }
}

fn read(text: &[u8], family: Family, sql_type: &SqlType) -> Result<Value, DatumError> {
    if family == Family::Bit { server_text::bits(text, sql_type) } else { server_text::value(text, sql_type) }
}
