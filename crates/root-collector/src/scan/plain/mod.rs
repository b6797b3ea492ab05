//! Collects one partition from stores that know only what TiKV knows.
//!
//! Such stores draw their own sample, ignore prefix lengths, compute no virtual column, and hash a value
//! as it happens to be stored. So the root asks them for stored columns only, and makes up the rest as
//! TiDB does: it computes virtual columns in the sample, and counts some indexes from their keys.

pub(crate) mod hashes;
mod rows;
mod shares;

use std::collections::BTreeSet;

use datum::{DatumError, Expr, GeneratedColumns, Index, TableSchema, Value};
use sketches::{ByteList, RowSample, SlotSummary, Summary};
use stats_builder::{BuildError, Item, Layout};

use crate::scan::fan_out::{Shared, Turn};
use crate::scan::{keys, request, sampling};
use crate::{CollectOptions, RootError, Target};

/// The summary of all rows of `target`, in the shape of `layout`.
pub(crate) async fn collect(
    shared: &Shared,
    target: &Target,
    layout: &Layout,
    options: &CollectOptions,
    turn: Turn,
) -> Result<Summary, RootError> {
    let schema = layout.schema();
    let (computed, stored): (Vec<_>, Vec<_>) = with_operands(schema, layout.scanned_columns())
        .into_iter()
        .partition(|&offset| schema.columns()[offset].is_virtual());
    let groups = layout.groups().iter().filter(|&&offset| is_countable(schema, &schema.indexes()[offset]));
    let items = stored.into_iter().map(Item::Column).chain(groups.map(|&offset| Item::Index(offset)));
    let asked = Layout::new(schema.clone(), items);

    let mut found = if shared.transport.is_plain() {
        rows::collect(shared, target, &asked, options, turn).await?
    } else {
        // With our own stores, this happens when only the caller's schema has some virtual column.
        let options = CollectOptions { ndv_rates: Vec::new(), ..options.clone() };
        let request = request::full_sampling(target.catalog(schema), &asked, &options);
        sampling::scan(shared, target, &request, &options, Vec::new(), turn).await?
    };
    hashes::reconcile_all(shared, &mut found, &asked);
    let sample = widen(&found.sample, &asked, &computed, layout)?;
    let unused = |cutoff| {
        let mut slot = SlotSummary::new(options.sketch_size);
        slot.ndv_cutoff = cutoff;
        slot
    };
    let mut summary = Summary::new(
        found.rows,
        sample,
        request::ndv_cutoffs(layout, options).into_iter().map(unused).collect(),
    );

    // Indexes come first, because the keys of an index on a single virtual column also give that
    // column's counts.
    let mut filled = BTreeSet::new();
    for &item in layout.items().iter().rev() {
        let Some(slot) = layout.slot(item).filter(|&slot| filled.insert(slot)) else { continue };
        summary.slots[slot] = match asked.slot(item) {
            Some(counted) => std::mem::replace(&mut found.slots[counted], SlotSummary::new(0)),
            None => count_keys(shared, target, layout, item, &summary, options).await?,
        };
    }
    Ok(summary)
}

/// Whether TiKV's hash of the index's members tells the same values apart as the index does.
fn is_countable(schema: &TableSchema, index: &Index) -> bool {
    index.parts().iter().all(|part| part.prefix().is_none() && !schema.columns()[part.column()].is_virtual())
}

/// The columns at `offsets`, and all that the virtual ones among them are computed from.
fn with_operands(schema: &TableSchema, offsets: &[usize]) -> BTreeSet<usize> {
    let (mut needed, mut pending) = (BTreeSet::new(), offsets.to_vec());
    while let Some(offset) = pending.pop() {
        let column = &schema.columns()[offset];
        if needed.insert(offset) && column.is_virtual() {
            pending.extend(column.expression().map(Expr::columns).unwrap_or_default());
        }
    }
    needed
}

/// Converts `sample` from the columns of `asked` to those of `layout`. `computed` has the offsets of
/// the virtual columns to compute.
fn widen(
    sample: &RowSample,
    asked: &Layout,
    computed: &[usize],
    layout: &Layout,
) -> Result<RowSample, RootError> {
    let mut virtual_cells = compute(sample, asked, computed)
        .map_err(|source| BuildError::Value { name: "a virtual column".into(), source })?;
    let cells = |&offset: &usize| match asked.position(offset) {
        Some(position) => sample.columns()[position].clone(),
        None => std::mem::take(&mut virtual_cells[computed.partition_point(|&other| other < offset)]),
    };
    let mut columns: Vec<ByteList> = layout.scanned_columns().iter().map(cells).collect();
    columns.extend(sample.columns().last().filter(|_| layout.has_row_id()).cloned());
    let mut wide = RowSample::from_parts(sample.weights().to_vec(), Vec::new(), columns)?;
    wide.raise_cutoff(sample.cutoff());
    Ok(wide)
}

/// The cells of the virtual columns at `computed`, which ascend, in each sampled row.
fn compute(sample: &RowSample, asked: &Layout, computed: &[usize]) -> Result<Vec<ByteList>, DatumError> {
    let (columns, mut cells) = (asked.schema().columns(), vec![ByteList::new(); computed.len()]);
    if computed.is_empty() {
        return Ok(cells);
    }
    let (generated, mut values) = (GeneratedColumns::new(asked.schema())?, vec![Value::Null; columns.len()]);
    let operands: Vec<(usize, usize)> =
        generated.inputs().into_iter().filter_map(|offset| Some((offset, asked.position(offset)?))).collect();
    for row in 0..sample.len() {
        for &(offset, position) in &operands {
            values[offset] = columns[offset].sql_type().read_cell(sample.columns()[position].get(row))?;
        }
        for (&offset, cells) in computed.iter().zip(&mut cells) {
            let computed = generated.value(offset, values.as_slice());
            values[offset] = computed.unwrap_or_else(|_| generated.stand_in(offset, values.as_slice()));
            cells.push_with(|out| columns[offset].sql_type().write_cell(&values[offset], out))?;
        }
    }
    Ok(cells)
}

/// The slot of an `item` that the stores cannot count in rows: from its index keys, if there are any.
async fn count_keys(
    shared: &Shared,
    target: &Target,
    layout: &Layout,
    item: Item,
    summary: &Summary,
    options: &CollectOptions,
) -> Result<SlotSummary, RootError> {
    let (catalog, mut slot) = (target.catalog(layout.schema()), uncounted(options.sketch_size));
    let (Item::Index(offset), Some(keys)) = (item, keys::Keys::of(shared, catalog, item)) else {
        let name = item.name(catalog.schema);
        shared.warn(format!(
            "the stores cannot count `{name}`, so its NULLs and NDV are estimated from the sample"
        ));
        return Ok(slot);
    };
    let (found, nulls) = keys.collect(shared, target, keys::counting(options.sketch_size)).await?;
    keys::check_some(target, catalog.schema, item, found.rows() + nulls, summary.rows)?;
    // Rows may have come and gone between the two scans.
    (slot.ndv_cutoff, slot.counted_rows, slot.nulls) = (0, summary.rows, nulls.min(summary.rows));
    slot.sketch = found.sketch;
    let positions =
        catalog.schema.indexes()[offset].parts().iter().filter_map(|part| layout.position(part.column()));
    let sampled_bytes: usize = positions
        .map(|position| summary.sample.columns()[position].data().len() - summary.sample.len())
        .sum();
    slot.total_size =
        (sampled_bytes as f64 / summary.sample.len().max(1) as f64 * summary.rows as f64).round() as u64;
    Ok(slot)
}

/// A slot that no row was counted in. The builder then works from the sample or from the partitions' figures.
pub(crate) fn uncounted(sketch_size: usize) -> SlotSummary {
    let mut slot = SlotSummary::new(sketch_size);
    slot.has_counts = false;
    slot
}

/// Corrects a summary whose replies lack the counts that were asked for, although the transport did not
/// say that its stores are plain. Such stores may have ignored prefix lengths too.
pub(crate) fn distrust(shared: &Shared, summary: &mut Summary, layout: &Layout) {
    let has_prefix =
        |offset: usize| layout.schema().indexes()[offset].parts().iter().any(|part| part.prefix().is_some());
    for (slot, _) in (layout.row_width()..).zip(layout.groups()).filter(|(_, offset)| has_prefix(**offset)) {
        summary.slots[slot] = uncounted(summary.slots[slot].sketch.capacity());
    }
    hashes::reconcile_all(shared, summary, layout);
}
