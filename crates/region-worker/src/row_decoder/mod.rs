//! TiKV's key-value pairs as a [`Batch`]. Strings are not copied.

mod column;
mod format1;
mod table;

use datum::{DatumError, SqlType, Storage, key};
use sketches::Lanes;

use crate::keyspace::without_keyspace;
use crate::{Batch, BatchSink, Column, RowFilter, ScanSpec, WorkerError};
use column::{ColumnReader, Decoded};
use table::CellTable;

/// The id under which TiDB asks for a row's physical table id.
const TABLE_ID_COLUMN: i64 = -3;

/// Decodes record keys and rows of format 1 or 2 for one scan.
#[derive(Clone, Copy, Debug)]
pub struct RowDecoder<'a> {
    spec: &'a ScanSpec,
}

/// A record key and its row.
type Pair<'a> = (&'a [u8], &'a [u8]);

impl<'a> RowDecoder<'a> {
    /// A decoder of the columns and rows that `spec` asks for.
    pub fn new(spec: &'a ScanSpec) -> Self {
        Self { spec }
    }

    /// The handle that stands for the row with this record key.
    #[inline]
    pub fn handle(&self, key: &[u8]) -> Result<i64, WorkerError> {
        let key = without_keyspace(key);
        Ok(match self.spec.clustered_key() {
            [] => key::int_handle(key)?,
            _ => sketches::hash64(key::record_handle(key)?) as i64,
        })
    }

    /// [`handle`](Self::handle) for each pair.
    #[inline(never)]
    fn handles(&self, pairs: &[Pair<'_>]) -> Result<Vec<i64>, DatumError> {
        let keys = pairs.iter().map(|(key, _)| without_keyspace(key));
        if self.spec.clustered_key().is_empty() {
            let mut handles = vec![0; pairs.len()];
            for (handle, key) in handles.iter_mut().zip(keys) {
                *handle = key::int_handle(key)?;
            }
            return Ok(handles);
        }
        let (mut datums, mut hashes) = (vec![&[][..]; pairs.len()], Vec::new());
        for (datums, key) in datums.iter_mut().zip(keys) {
            *datums = key::record_handle(key)?;
        }
        Lanes::widest().hash_slices(&datums, &mut hashes);
        Ok(hashes.into_iter().map(u64::cast_signed).collect())
    }

    /// Passes the (key, value) `pairs` to `sink` as one batch. Rows that the scan's filter does not
    /// want are counted without a look at their value.
    pub fn decode(
        &self,
        pairs: &[(&'a [u8], &'a [u8])],
        sink: &mut BatchSink<'_>,
    ) -> Result<(), WorkerError> {
        let mut handles = self.handles(pairs)?;
        let wanted = keep_wanted(self.spec.filter(), pairs, &mut handles);
        let rows = wanted.as_deref().unwrap_or(pairs);
        let table = CellTable::of(rows, self.spec.columns());

        let mut decoded = Vec::with_capacity(self.spec.columns().len());
        for (offset, column) in self.spec.columns().iter().enumerate() {
            let key_position = self.spec.clustered_key().iter().position(|&id| id == column.id);
            decoded.push(if column.is_handle {
                (integers(&column.sql_type, handles.iter().copied()), Vec::new())
            } else if column.id == TABLE_ID_COLUMN {
                let ids =
                    rows.iter()
                        .map(|(key, _)| key::table_id(without_keyspace(key)))
                        .collect::<Result<Vec<_>, _>>()?;
                (integers(&column.sql_type, ids.into_iter()), Vec::new())
            } else {
                ColumnReader { cells: table.column(offset), column, key_position }.decode()?
            });
        }
        let columns: Vec<Column<'_>> = decoded
            .iter()
            .map(|(decoded, nulls)| Column {
                nulls: (!nulls.is_empty()).then_some(nulls),
                ..Column::new(decoded.values())
            })
            .collect();
        sink(&Batch::new(&handles, &columns).with_skipped((pairs.len() - rows.len()) as u64))
    }
}

/// The pairs that `filter` wants, unless it wants all. Cuts `handles` down likewise.
fn keep_wanted<'a>(filter: RowFilter, pairs: &[Pair<'a>], handles: &mut Vec<i64>) -> Option<Vec<Pair<'a>>> {
    if filter.wants_all() {
        return None;
    }
    let positions = filter.wanted_positions(handles);
    *handles = positions.iter().map(|&position| handles[position as usize]).collect();
    let wanted: Vec<Pair<'a>> = positions.iter().map(|&position| pairs[position as usize]).collect();
    Some(wanted)
}

fn integers<'a, 'b>(sql_type: &SqlType, values: impl Iterator<Item = i64>) -> Decoded<'a, 'b> {
    match sql_type.storage() {
        Storage::Unsigned => Decoded::Unsigned(values.map(i64::cast_unsigned).collect()),
        _ => Decoded::Signed(values.collect()),
    }
}
