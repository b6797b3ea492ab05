//! A table's layout as the columns and groups of a request.

use datum::{Handle, SqlType, TableSchema};
use region_worker::{ColumnSpec, ROW_ID_COLUMN, column_info};
use sketches::{WEIGHT_LIMIT, cutoff_for_rate};
use stats_builder::Layout;
use stats_proto::tipb::{AnalyzeColumnGroup, AnalyzeColumnsReq, ColumnInfo};
use stats_proto::tistat::FrequentRequest;

use crate::{CollectOptions, FrequentColumn, Sampling};

/// TiDB's prefix length for a whole value.
const NO_PREFIX: i64 = -1;

/// The `TypeFullSampling` request for `layout`, before anything is pushed down.
pub(crate) fn full_sampling(layout: &Layout, options: &CollectOptions) -> AnalyzeColumnsReq {
    let schema = layout.schema();
    let mut columns_info: Vec<_> =
        layout.scanned_columns().iter().map(|&offset| column(schema, offset)).collect();
    if layout.has_row_id() {
        columns_info.push(handle_column(ColumnSpec::new(ROW_ID_COLUMN, SqlType::BIGINT)));
    }
    let group = |&index: &usize| {
        let parts = schema.indexes()[index].parts().iter();
        AnalyzeColumnGroup {
            column_offsets: parts
                .clone()
                .filter_map(|part| Some(layout.position(part.column())? as i64))
                .collect(),
            prefix_lengths: parts.map(|part| part.prefix().map_or(NO_PREFIX, i64::from)).collect(),
        }
    };
    let extension = stats_proto::tistat::Sampling {
        seed: options.seed,
        compact: options.compact,
        ndv_cutoffs: ndv_cutoffs(layout, options)[..layout.row_width() + layout.groups().len()].to_vec(),
        frequent: frequent(layout, options),
        ..Default::default()
    };
    AnalyzeColumnsReq {
        sample_size: Some(options.sampling.limit().unwrap_or(0) as i64),
        sample_rate: if let Sampling::Rate(rate) = options.sampling { Some(rate) } else { None },
        sketch_size: Some(options.sketch_size as i64),
        columns_info,
        primary_column_ids: clustered_key(schema),
        column_groups: layout.groups().iter().map(group).collect(),
        version: Some(2),
        sampling: Some(extension),
        ..Default::default()
    }
}

/// Per slot, the least weight of the rows that feed it. None feeds a slot that no item uses.
pub(crate) fn ndv_cutoffs(layout: &Layout, options: &CollectOptions) -> Vec<u64> {
    let mut cutoffs = vec![WEIGHT_LIMIT; layout.slot_count()];
    for slot in layout.items().iter().filter_map(|&item| layout.slot(item)) {
        cutoffs[slot] = options.ndv_rates.get(slot).map_or(0, |&rate| cutoff_for_rate(rate));
    }
    cutoffs[layout.slot_count() - layout.multi_valued().len()..].fill(0);
    cutoffs
}

fn frequent(layout: &Layout, options: &CollectOptions) -> Vec<FrequentRequest> {
    let request = |column: &FrequentColumn| {
        Some(FrequentRequest {
            column_offset: layout.position(column.offset)? as u32,
            capacity: options.sketch_size.try_into().unwrap_or(u32::MAX),
            only_hashes: column.only_hashes.clone(),
        })
    };
    let mut requests: Vec<_> = options.frequent.iter().filter_map(request).collect();
    requests.sort_by_key(|request| request.column_offset);
    requests
}

/// The column at `offset` of `schema`.
pub(crate) fn column(schema: &TableSchema, offset: usize) -> ColumnInfo {
    let column = &schema.columns()[offset];
    let mut spec = ColumnSpec::new(offset as i64 + 1, column.sql_type().clone());
    if matches!(schema.handle(), Handle::Int(handle) if handle == offset) {
        return handle_column(spec);
    }
    // Only rows from before the column existed lack it, and which default they had is not in the schema.
    spec.nullable = column.is_nullable();
    column_info(&spec)
}

/// The ids of the columns in a record key that is not an integer.
pub(crate) fn clustered_key(schema: &TableSchema) -> Vec<i64> {
    match schema.handle() {
        Handle::Common(index) => index.parts().iter().map(|part| part.column() as i64 + 1).collect(),
        _ => Vec::new(),
    }
}

fn handle_column(mut spec: ColumnSpec) -> ColumnInfo {
    (spec.is_handle, spec.nullable) = (true, false);
    column_info(&spec)
}
