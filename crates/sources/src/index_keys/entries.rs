//! The index entries of a row: its members' datums and then, unless those identify it, its handle.

use std::collections::BTreeSet;

use datum::{DatumError, Expr, GeneratedColumns, Handle, IndexPart, TableSchema, Value, codec};
use region_worker::{Batch, ScanSpec};
use sketches::ByteList;

use super::INT_HANDLE_INDEX_ID;
use crate::SourceError;
use crate::scan::scan_spec;
use crate::spool::RunWriter;

/// What the keys of one index hold.
pub(crate) struct IndexShape {
    id: i64,
    parts: Vec<IndexPart>,
    is_unique: bool,
    /// In a multi-valued index: the array's column, and the columns that its expression reads.
    array: Option<(usize, Vec<usize>)>,
}

impl IndexShape {
    pub(crate) fn of(schema: &TableSchema, offset: usize) -> Result<Self, SourceError> {
        let index = schema.indexes().get(offset).ok_or_else(|| {
            SourceError::Options(format!("table {} has no index at offset {offset}", schema.name()))
        })?;
        let parts = index.parts().to_vec();
        let array = parts.iter().map(IndexPart::column).find(|&offset| schema.columns()[offset].is_array());
        let operands =
            |offset: usize| schema.columns()[offset].expression().map(Expr::columns).unwrap_or_default();
        let array = array.map(|offset| (offset, operands(offset)));
        Ok(Self { id: offset as i64 + 1, parts, is_unique: index.is_unique(), array })
    }

    pub(crate) fn of_int_handle(offset: usize) -> Self {
        Self { id: INT_HANDLE_INDEX_ID, parts: vec![IndexPart::new(offset)], is_unique: true, array: None }
    }

    pub(crate) fn id(&self) -> i64 {
        self.id
    }
}

/// Turns batches into entries of some indexes.
pub(crate) struct EntryWriter<'a> {
    schema: &'a TableSchema,
    shapes: &'a [IndexShape],
    generated: GeneratedColumns,
    /// The offsets of the scanned columns, ascending.
    scanned: Vec<usize>,
    /// The present row: one cell for each scanned column.
    cells: ByteList,
    /// The operands of arrays, by offset.
    values: Vec<Value>,
    handle: Vec<u8>,
}

impl<'a> EntryWriter<'a> {
    pub(crate) fn new(schema: &'a TableSchema, shapes: &'a [IndexShape]) -> Result<Self, DatumError> {
        let mut scanned: BTreeSet<usize> = match schema.handle() {
            Handle::RowId => BTreeSet::new(),
            Handle::Int(offset) => BTreeSet::from([offset]),
            Handle::Common(index) => index.parts().iter().map(IndexPart::column).collect(),
        };
        for shape in shapes {
            scanned.extend(shape.parts.iter().map(IndexPart::column));
            scanned.extend(shape.array.iter().flat_map(|(_, operands)| operands));
        }
        let (scanned, values) = (scanned.into_iter().collect(), vec![Value::Null; schema.columns().len()]);
        let generated = GeneratedColumns::new(schema)?;
        Ok(Self { schema, shapes, generated, scanned, cells: ByteList::new(), values, handle: Vec::new() })
    }

    /// The scan whose batches [`write`](Self::write) takes.
    pub(crate) fn scan_spec(&self) -> Result<ScanSpec, SourceError> {
        scan_spec(self.schema, &self.scanned)
    }

    /// Adds the entries of each index to a section of its own, from `first_section` on.
    pub(crate) fn write(
        &mut self,
        batch: &Batch<'_>,
        first_section: usize,
        writer: &mut RunWriter<'_>,
    ) -> Result<(), SourceError> {
        for (row, &row_id) in batch.handles().iter().enumerate() {
            self.cells.clear();
            for (column, &offset) in batch.columns().iter().zip(&self.scanned) {
                self.cells
                    .push_with(|out| column.write_cell(row, self.schema.columns()[offset].sql_type(), out))?;
            }
            self.load_handle(row_id)?;
            for (section, shape) in (first_section..).zip(self.shapes) {
                let Some((array, operands)) = &shape.array else {
                    writer.push(section, |out| self.write_entry(shape, None, out))?;
                    continue;
                };
                for element in self.element_cells(*array, operands)?.iter() {
                    writer.push(section, |out| self.write_entry(shape, Some((*array, element)), out))?;
                }
            }
        }
        Ok(())
    }

    fn cell(&self, offset: usize) -> &[u8] {
        self.cells.get(self.scanned.partition_point(|&other| other < offset))
    }

    fn write_member(&self, part: &IndexPart, cell: &[u8], out: &mut Vec<u8>) -> Result<(), DatumError> {
        self.schema.columns()[part.column()].sql_type().cell_to_index_key(cell, part.prefix(), out)
    }

    fn load_handle(&mut self, row_id: i64) -> Result<(), DatumError> {
        let mut handle = std::mem::take(&mut self.handle);
        handle.clear();
        let integer = match self.schema.handle() {
            Handle::RowId => Some(row_id),
            Handle::Int(offset) => {
                match self.schema.columns()[offset].sql_type().read_cell(self.cell(offset))? {
                    Value::Int(value) => Some(value),
                    Value::UInt(value) => Some(value.cast_signed()),
                    _ => Some(row_id),
                }
            }
            Handle::Common(index) => {
                index
                    .parts()
                    .iter()
                    .try_for_each(|part| self.write_member(part, self.cell(part.column()), &mut handle))?;
                None
            }
        };
        if let Some(integer) = integer {
            handle.push(codec::INT);
            handle.extend_from_slice(&codec::order_i64(integer).to_be_bytes());
        }
        self.handle = handle;
        Ok(())
    }

    /// The distinct elements that the row has in the column `array`.
    fn element_cells(&mut self, array: usize, operands: &[usize]) -> Result<ByteList, DatumError> {
        let columns = self.schema.columns();
        for &offset in operands {
            self.values[offset] = columns[offset].sql_type().read_cell(self.cell(offset))?;
        }
        let mut cells = ByteList::new();
        for element in columns[array].array_elements(&self.generated.value(array, self.values.as_slice())?)? {
            cells.push_with(|out| columns[array].sql_type().write_cell(&element, out))?;
        }
        Ok(cells)
    }

    /// Appends one entry. `element` is an array's column and the cell that stands for it.
    fn write_entry(
        &self,
        shape: &IndexShape,
        element: Option<(usize, &[u8])>,
        out: &mut Vec<u8>,
    ) -> Result<(), DatumError> {
        let mut has_null = false;
        for part in &shape.parts {
            let cell = match element {
                Some((array, cell)) if array == part.column() => cell,
                _ => self.cell(part.column()),
            };
            self.write_member(part, cell, out)?;
            has_null |= cell == [codec::NULL];
        }
        if has_null || !shape.is_unique {
            out.extend_from_slice(&self.handle);
        }
        Ok(())
    }
}
