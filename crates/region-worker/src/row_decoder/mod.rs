//! TiKV's key-value pairs as a [`Batch`]. Strings are not copied.

mod column;
mod table;

use datum::{SqlType, Storage, key};
use sketches::ByteList;

use crate::keyspace::without_keyspace;
use crate::{Batch, BatchSink, ByteValues, Column, RowFilter, ScanSpec, Values, WorkerError};
use column::ColumnReader;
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

enum Decoded<'a> {
    Signed(Vec<i64>),
    Unsigned(Vec<u64>),
    Float(Vec<f64>),
    Decimal(Vec<i64>),
    Stored(Vec<&'a [u8]>),
    Cells(ByteList),
}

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

    /// Passes the (key, value) `pairs` to `sink` as one batch. Rows that the scan's filter does not
    /// want are counted without a look at their value.
    pub fn decode(
        &self,
        pairs: &[(&'a [u8], &'a [u8])],
        sink: &mut BatchSink<'_>,
    ) -> Result<(), WorkerError> {
        let mut handles = Vec::with_capacity(pairs.len());
        for (key, _) in pairs {
            handles.push(self.handle(key)?);
        }
        let wanted = keep_wanted(self.spec.filter(), pairs, &mut handles);
        let rows = wanted.as_deref().unwrap_or(pairs);
        let table = CellTable::of(rows, self.spec.columns());

        let mut decoded = Vec::with_capacity(self.spec.columns().len());
        for column in self.spec.columns() {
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
                ColumnReader { rows, cells: table.column(column.id), column, key_position }.decode()?
            });
        }
        let columns: Vec<Column<'_>> = decoded.iter().map(|(values, nulls)| values.column(nulls)).collect();
        sink(&Batch::new(&handles, &columns).with_skipped((pairs.len() - rows.len()) as u64))
    }
}

/// The pairs that `filter` wants, unless it wants all. Cuts `handles` down likewise.
fn keep_wanted<'a>(filter: RowFilter, pairs: &[Pair<'a>], handles: &mut Vec<i64>) -> Option<Vec<Pair<'a>>> {
    if filter.wants_all() {
        return None;
    }
    // Which rows pass is a coin toss, so there is no branch on it.
    let (mut positions, mut found) = (vec![0; handles.len()], 0);
    for (position, &handle) in (0u32..).zip(&*handles) {
        positions[found] = position;
        found += usize::from(filter.wants(handle));
    }
    *handles = positions[..found].iter().map(|&position| handles[position as usize]).collect();
    let wanted: Vec<Pair<'a>> = positions[..found].iter().map(|&position| pairs[position as usize]).collect();
    // The rows lie far apart. Touching them all first lets their cache misses overlap.
    let ends =
        |(_, value): &Pair<'_>| value.first().zip(value.last()).map_or(0, |(first, last)| first ^ last);
    std::hint::black_box(wanted.iter().map(ends).fold(0, u8::wrapping_add));
    Some(wanted)
}

fn integers<'a>(sql_type: &SqlType, values: impl Iterator<Item = i64>) -> Decoded<'a> {
    match sql_type.storage() {
        Storage::Unsigned => Decoded::Unsigned(values.map(i64::cast_unsigned).collect()),
        _ => Decoded::Signed(values.collect()),
    }
}

impl Decoded<'_> {
    fn column<'b>(&'b self, nulls: &'b [bool]) -> Column<'b> {
        let column = Column::new(match self {
            Self::Signed(values) => Values::Signed(values),
            Self::Unsigned(values) => Values::Unsigned(values),
            Self::Float(values) => Values::Float(values),
            Self::Decimal(values) => Values::Decimal(values),
            Self::Stored(values) => Values::Stored(ByteValues::Slices(values)),
            Self::Cells(values) => Values::Cells(ByteValues::List(values)),
        });
        if nulls.is_empty() { column } else { column.with_nulls(nulls) }
    }
}
