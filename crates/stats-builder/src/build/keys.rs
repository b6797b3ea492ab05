//! Sampled datums as comparable keys.

use datum::{DatumError, SqlType, codec, is_overlong};
use sketches::{ByteList, RowSample};

use super::column_runs;
use super::sort::{self, Runs};
use crate::layout::handle_columns;
use crate::{BuildError, Item, Layout};

/// Sorts sampled rows as a scan meets them: by partition, then by clustered key or `_tidb_rowid`.
/// Correlation depends on this order, and it is the same however the rows arrived.
pub fn order_rows(sample: &mut RowSample, layout: &Layout) -> Result<(), BuildError> {
    row_order(sample, layout).map(|order| sample.select(&order))
}

/// The positions of the sampled rows in the order that [`order_rows`] gives them.
#[doc(hidden)]
pub fn row_order(sample: &RowSample, layout: &Layout) -> Result<Vec<u32>, BuildError> {
    let mut members = Vec::new();
    for offset in handle_columns(layout.schema()) {
        members
            .push((cells_of(sample, layout, offset)?, layout.schema().columns()[offset].sql_type().clone()));
    }
    if layout.has_row_id() {
        members.push((sample.columns().last().ok_or(BuildError::Shape)?, SqlType::BIGINT));
    }
    if let [(cells, sql_type @ SqlType::Int { .. })] = &members[..]
        && let Some(handles) = column_runs::key_words(cells, sql_type)
        && handles.words.len() == sample.len()
    {
        let (origins, weights) = (sample.origins(), sample.weights());
        let mut order: Vec<u32> = (0..sample.len() as u32).collect();
        // Each reply's rows are in order already, and a stable sort only merges such runs.
        order.sort_by(|&a, &b| {
            let key = |row: usize| (origins[row], handles.words[row], weights[row]);
            key(a as usize).cmp(&key(b as usize))
        });
        return Ok(order);
    }
    let mut keys = ByteList::new();
    for row in 0..sample.len() {
        let write = |key: &mut Vec<u8>| {
            key.extend_from_slice(&sample.origins()[row].to_be_bytes());
            for (cells, sql_type) in &members {
                match cells.get(row) {
                    cell if is_overlong(cell) => key.push(codec::MAX),
                    cell => sql_type.cell_to_index_key(cell, None, key)?,
                }
            }
            // A file may repeat a key that its schema calls unique.
            key.extend_from_slice(&sample.weights()[row].to_be_bytes());
            Ok(())
        };
        keys.push_with(write)
            .map_err(|source| BuildError::Value { name: "the row handle".into(), source })?;
    }
    Ok(if keys.iter().is_sorted() { (0..keys.len() as u32).collect() } else { sort::order(&keys) })
}

/// The runs of the sampled values of `item` that are neither NULL nor over-long.
pub(super) fn runs_of(sample: &RowSample, layout: &Layout, item: Item) -> Result<Runs, BuildError> {
    let schema = layout.schema();
    let failed = |source| BuildError::Value { name: item.name(schema).into(), source };
    match item {
        Item::Column(offset) => {
            column_runs::of(cells_of(sample, layout, offset)?, schema.columns()[offset].sql_type())
                .map_err(failed)
        }
        Item::Index(offset) => {
            let mut members = Vec::new();
            for part in schema.indexes()[offset].parts() {
                let sql_type = schema.columns()[part.column()].sql_type();
                members.push((cells_of(sample, layout, part.column())?, sql_type, part.prefix()));
            }
            of_index(&members, sample.len()).map(|keys| Runs::of(&keys)).map_err(failed)
        }
    }
}

/// Whether [`runs_of`] leaves out a row for its length.
pub(super) fn has_overlong(sample: &RowSample, layout: &Layout, item: Item) -> bool {
    let is_fixed_size = |cells: &ByteList| matches!(cells.uniform_width(), Some(2..=datum::MAX_SAMPLED_LEN));
    let has_one = |offset| {
        cells_of(sample, layout, offset)
            .is_ok_and(|cells| !is_fixed_size(cells) && cells.iter().any(is_overlong))
    };
    match item {
        Item::Column(offset) => has_one(offset),
        Item::Index(offset) => {
            layout.schema().indexes()[offset].parts().iter().any(|part| has_one(part.column()))
        }
    }
}

/// The keys of the datums that [have one](has_key), in row order.
pub(crate) fn of_column(cells: &ByteList, sql_type: &SqlType) -> Result<ByteList, DatumError> {
    let mut keys = ByteList::new();
    for cell in cells.iter().filter(|cell| has_key(cell)) {
        keys.push_with(|key| sql_type.cell_to_key(cell, key))?;
    }
    Ok(keys)
}

/// Whether a datum is neither NULL nor over-long.
pub(super) fn has_key(cell: &[u8]) -> bool {
    cell != [codec::NULL] && !is_overlong(cell)
}

fn of_index(members: &[(&ByteList, &SqlType, Option<u32>)], rows: usize) -> Result<ByteList, DatumError> {
    let mut keys = ByteList::new();
    for row in 0..rows {
        let is_null = matches!(members, [(cells, ..)] if cells.get(row) == [codec::NULL]);
        if !is_null && !members.iter().any(|(cells, ..)| is_overlong(cells.get(row))) {
            keys.push_with(|key| {
                members.iter().try_for_each(|(cells, sql_type, prefix)| {
                    sql_type.cell_to_index_key(cells.get(row), *prefix, key)
                })
            })?;
        }
    }
    Ok(keys)
}

fn cells_of<'a>(sample: &'a RowSample, layout: &Layout, offset: usize) -> Result<&'a ByteList, BuildError> {
    layout.position(offset).and_then(|position| sample.columns().get(position)).ok_or(BuildError::Shape)
}
