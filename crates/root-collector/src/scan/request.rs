//! A table's layout as the columns and groups of a request.

use region_worker::WorkerError;
use sketches::{WEIGHT_LIMIT, cutoff_for_rate};
use stats_builder::Layout;
use stats_proto::tipb::{AnalyzeColumnGroup, AnalyzeColumnsReq, AnalyzeReq, AnalyzeType};
use stats_proto::tistat::FrequentRequest;
use stats_proto::{Bytes, Message};

use crate::scan::catalog::{Catalog, row_id_column};
use crate::{CollectOptions, FrequentColumn, Sampling};

/// TiDB's prefix length for a whole value.
const NO_PREFIX: i64 = -1;

/// The `TypeFullSampling` request for `layout`, before anything is pushed down.
pub(crate) fn full_sampling(
    catalog: Catalog<'_>,
    layout: &Layout,
    options: &CollectOptions,
) -> AnalyzeColumnsReq {
    let (schema, mut request) = (layout.schema(), catalog.request(layout.scanned_columns()));
    request.columns_info.extend(layout.has_row_id().then(row_id_column));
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
        column_groups: layout.groups().iter().map(group).collect(),
        version: Some(2),
        sampling: Some(extension),
        ..request
    }
}

/// For each slot, the least weight of the rows that it counts. A slot that no item uses counts no rows.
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

/// The encoded `AnalyzeReq` of a scan over rows.
pub(crate) fn over_rows(tp: AnalyzeType, request: AnalyzeColumnsReq) -> Bytes {
    AnalyzeReq { tp: Some(tp.into()), col_req: Some(request), ..Default::default() }.encode_to_vec().into()
}

/// Undoes [`over_rows`].
pub(crate) fn columns_of(request: &Bytes) -> Result<AnalyzeColumnsReq, WorkerError> {
    let request =
        AnalyzeReq::decode(request.clone()).map_err(|error| WorkerError::Request(error.to_string()))?;
    Ok(request.col_req.unwrap_or_default())
}
