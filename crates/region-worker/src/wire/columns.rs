//! The columns of a request.

use datum::{SqlType, Storage, WireType};
use stats_proto::tipb::{AnalyzeColumnsReq, ColumnInfo};

use super::{MAX_COLUMNS, MAX_MEMBERS, size};
use crate::WorkerError;
use crate::source::{ColumnSpec, ROW_ID_COLUMN, RequestedColumns};

/// Every row that lacks a column gets a copy of its default. MySQL's whole row is limited to 64 KiB.
const MAX_DEFAULT_BYTES: usize = 256 << 10;

const NOT_NULL_FLAG: i32 = 1;
const PRIMARY_KEY_FLAG: i32 = 2;

/// How a request names `column`.
pub fn column_info(column: &ColumnSpec) -> ColumnInfo {
    let wire = column.sql_type.to_wire();
    let not_null = if column.nullable { 0 } else { NOT_NULL_FLAG };
    let primary_key = if column.is_handle { PRIMARY_KEY_FLAG } else { 0 };
    ColumnInfo {
        column_id: Some(column.id),
        tp: Some(wire.tp),
        collation: Some(wire.collation),
        column_len: Some(wire.length),
        decimal: Some(wire.decimal),
        flag: Some(wire.flag | not_null | primary_key),
        elems: wire.elems,
        default_val: column.default.clone().map(Into::into),
        pk_handle: Some(column.is_handle),
        array: Some(false),
    }
}

pub(super) fn columns_of(request: &AnalyzeColumnsReq) -> Result<RequestedColumns, WorkerError> {
    if !(1..=MAX_COLUMNS).contains(&request.columns_info.len()) {
        let found = request.columns_info.len();
        return Err(WorkerError::Request(format!(
            "columns_info has {found} columns, not 1 to {MAX_COLUMNS}"
        )));
    }
    size("the number of primary_column_ids", request.primary_column_ids.len() as i64, MAX_MEMBERS)?;
    let defaults: usize = request.columns_info.iter().map(|info| info.default_val().len()).sum();
    size("the size of all default values", defaults as i64, MAX_DEFAULT_BYTES)?;
    // The columns of a clustered key may be listed twice: at the start, and in their own place.
    let mut ids: Vec<i64> = request.columns_info.iter().map(ColumnInfo::column_id).collect();
    ids.sort_unstable();
    if let Some(ids) = ids.windows(3).find(|ids| ids[0] == ids[2]) {
        return Err(WorkerError::Request(format!("column {} is listed more than twice", ids[0])));
    }
    let specs = request.columns_info.iter().map(column_of).collect::<Result<_, _>>()?;
    Ok(RequestedColumns { specs, clustered_key: request.primary_column_ids.clone() })
}

fn column_of(info: &ColumnInfo) -> Result<ColumnSpec, WorkerError> {
    let wire = WireType {
        tp: info.tp(),
        collation: info.collation(),
        length: info.column_len(),
        decimal: info.decimal(),
        flag: info.flag(),
        elems: info.elems.clone(),
    };
    let id = info.column_id();
    let sql_type =
        SqlType::from_wire(&wire).map_err(|error| WorkerError::Request(format!("column {id}: {error}")))?;
    if id == ROW_ID_COLUMN && sql_type.storage() != Storage::Signed {
        return Err(WorkerError::Request("_tidb_rowid is not a signed integer".into()));
    }
    Ok(ColumnSpec {
        id,
        sql_type,
        nullable: info.flag() & NOT_NULL_FLAG == 0,
        is_handle: info.pk_handle(),
        default: info.default_val.as_ref().filter(|datum| !datum.is_empty()).map(|datum| datum.to_vec()),
    })
}
