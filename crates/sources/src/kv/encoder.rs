//! Rows as TiDB writes them: which columns go into the record key, and which into the value.

use datum::row::{self, RowWriter};
use datum::{Collation, Column, DatumError, Handle, IndexPart, SqlType, Storage, TableSchema, codec, key};
use region_worker::{Batch, ScanSpec, WorkerError};
use sketches::ByteList;

use crate::scan::{column_id, column_offset};

/// The encoding of a row's value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum RowFormat {
    /// Pairs of column id and datum, as TiDB wrote them before 4.0.
    V1,
    /// A header of ids and offsets, then the cells.
    #[default]
    V2,
}

/// What a record key holds.
#[derive(Clone, Debug)]
pub(crate) enum KeyLayout {
    /// A handle that is no column.
    RowId,
    /// The integer column at this offset.
    Int(usize),
    /// The datums of a clustered primary key.
    Common(Vec<IndexPart>),
}

impl KeyLayout {
    pub(crate) fn of(schema: &TableSchema) -> Self {
        match schema.handle() {
            Handle::RowId => Self::RowId,
            Handle::Int(offset) => Self::Int(offset),
            Handle::Common(index) => Self::Common(index.parts().to_vec()),
        }
    }

    /// `spec`, with the handle and clustered key of this layout. What `spec` says about them is ignored,
    /// since a caller may present the rows under other keys than the stored ones.
    pub(crate) fn adapt(&self, schema: &TableSchema, spec: &ScanSpec) -> ScanSpec {
        let mut columns = spec.columns().to_vec();
        for column in &mut columns {
            let offset = column_offset(schema, column);
            column.is_handle = matches!(self, Self::Int(handle) if Some(*handle) == offset);
        }
        let clustered_key = match self {
            Self::Common(parts) => parts.iter().map(|part| column_id(part.column())).collect(),
            _ => Vec::new(),
        };
        ScanSpec::new(columns).with_clustered_key(clustered_key).with_filter(spec.filter())
    }

    /// Whether the column's value can be read back from the key. A prefix or a collation's sort key loses
    /// some of it.
    fn holds(&self, offset: usize, sql_type: &SqlType) -> bool {
        let is_text =
            matches!(sql_type.storage(), Storage::String(collation) if collation != Collation::Binary);
        match self {
            Self::RowId => false,
            Self::Int(handle) => *handle == offset,
            Self::Common(parts) => {
                !is_text && parts.iter().any(|part| part.column() == offset && part.prefix().is_none())
            }
        }
    }
}

/// Encodes one row after another. A row is given as the flagged datums of its stored columns.
pub(crate) struct RowEncoder<'a> {
    schema: &'a TableSchema,
    layout: &'a KeyLayout,
    format: RowFormat,
    /// One cell per column of the schema, NULL for the virtual ones.
    cells: ByteList,
    writer: RowWriter,
}

impl<'a> RowEncoder<'a> {
    pub(crate) fn new(schema: &'a TableSchema, layout: &'a KeyLayout, format: RowFormat) -> Self {
        Self { schema, layout, format, cells: ByteList::new(), writer: RowWriter::default() }
    }

    /// Starts a row. `write_cell` is called for each stored column, with its number among those.
    pub(crate) fn load<E>(
        &mut self,
        mut write_cell: impl FnMut(usize, &Column, &mut Vec<u8>) -> Result<(), E>,
    ) -> Result<(), E> {
        self.cells.clear();
        let mut stored = 0;
        for column in self.schema.columns() {
            if column.is_virtual() {
                self.cells.push(&[codec::NULL]);
            } else {
                self.cells.push_with(|out| write_cell(stored, column, out))?;
                stored += 1;
            }
        }
        Ok(())
    }

    /// Starts a row from a batch whose first columns are the stored ones.
    pub(crate) fn load_from(&mut self, batch: &Batch<'_>, row: usize) -> Result<(), WorkerError> {
        self.load(|stored, column, out| batch.columns()[stored].write_cell(row, column.sql_type(), out))
    }

    /// Chooses the row format that the present row's cells came from. Only format 1 has varints.
    pub(crate) fn keep_format(&mut self) {
        let has_varints = self.cells.iter().any(|cell| matches!(cell, [codec::VARINT | codec::UVARINT, ..]));
        self.format = if has_varints { RowFormat::V1 } else { RowFormat::V2 };
    }

    /// Appends the row's record key, and returns the handle that a scan reports for it.
    pub(crate) fn write_key(&self, table_id: i64, row_id: i64, out: &mut Vec<u8>) -> Result<i64, DatumError> {
        let sql_type = |offset: usize| self.schema.columns()[offset].sql_type();
        let handle = match self.layout {
            KeyLayout::RowId => row_id,
            KeyLayout::Int(offset) => match sql_type(*offset).read_cell(self.cells.get(*offset))? {
                datum::Value::Int(handle) => handle,
                datum::Value::UInt(handle) => handle.cast_signed(),
                _ => row_id,
            },
            KeyLayout::Common(parts) => {
                out.extend_from_slice(&key::record_prefix(table_id));
                let start = out.len();
                for part in parts {
                    let offset = part.column();
                    sql_type(offset).cell_to_index_key(self.cells.get(offset), part.prefix(), out)?;
                }
                return Ok(sketches::hash64(&out[start..]).cast_signed());
            }
        };
        out.extend_from_slice(&key::record_key(table_id, handle));
        Ok(handle)
    }

    /// Appends the row's value. As in TiDB, a NULL is left out unless a default would replace it.
    pub(crate) fn write_value(&mut self, out: &mut Vec<u8>) -> Result<(), DatumError> {
        let start = out.len();
        for (offset, (column, cell)) in self.schema.columns().iter().zip(self.cells.iter()).enumerate() {
            let (id, sql_type) = (offset as u32 + 1, column.sql_type());
            if self.layout.holds(offset, sql_type) || (cell == [codec::NULL] && column.default().is_none()) {
                continue;
            }
            match self.format {
                RowFormat::V1 => row::write_v1_cell(id.into(), sql_type, &sql_type.read_cell(cell)?, out)?,
                RowFormat::V2 => add_cell(&mut self.writer, id, sql_type, cell)?,
            }
        }
        match self.format {
            RowFormat::V1 if out.len() == start => out.push(codec::NULL),
            RowFormat::V1 => {}
            RowFormat::V2 => self.writer.finish(out),
        }
        Ok(())
    }
}

/// Adds a flagged datum to a format-2 row. The usual flags need no detour through a `Value`.
fn add_cell(writer: &mut RowWriter, id: u32, sql_type: &SqlType, cell: &[u8]) -> Result<(), DatumError> {
    let word = cell.last_chunk().filter(|_| cell.len() == 9).map(|word| u64::from_be_bytes(*word));
    match (cell, word) {
        ([codec::NULL], _) => writer.null(id),
        ([codec::INT | codec::DURATION, ..], Some(word)) => writer.signed(id, codec::i64_of(word)),
        ([codec::UINT, ..], Some(word)) => writer.unsigned(id, word),
        ([codec::FLOAT | codec::DECIMAL | codec::JSON, stored @ ..], _) => writer.bytes(id, stored),
        ([codec::COMPACT_BYTES, payload @ ..], _) => {
            let mut text = payload;
            codec::read_varint(&mut text)?;
            writer.bytes(id, text);
        }
        _ => writer.value(id, sql_type, &sql_type.read_cell(cell)?)?,
    }
    Ok(())
}
