//! How requests name the columns and indexes of a table.

use datum::{Handle, IndexPart, SqlType, TableIds, TableSchema};
use region_worker::{ColumnSpec, ROW_ID_COLUMN, column_info};
use stats_proto::tipb::{AnalyzeColumnsReq, ColumnInfo};

/// A schema, and the ids under which the stores hold it. Without any, each id is an offset plus 1.
#[derive(Clone, Copy)]
pub(crate) struct Catalog<'a> {
    pub(crate) schema: &'a TableSchema,
    pub(crate) ids: Option<&'a TableIds>,
}

impl Catalog<'_> {
    /// Whether the stores know the column at `offset`. They do not if only the caller's schema has it.
    pub(crate) fn has_column(self, offset: usize) -> bool {
        self.ids.is_none_or(|ids| ids.column(offset).is_some())
    }

    /// The id of the index at `offset`, if the stores hold its keys.
    pub(crate) fn index_id(self, offset: usize) -> Option<i64> {
        self.ids.map_or(Some(offset as i64 + 1), |ids| ids.index(offset))
    }

    /// Whether record keys hold an integer, and not the values of a clustered key.
    pub(crate) fn has_integer_handles(self) -> bool {
        !matches!(self.schema.handle(), Handle::Common(_))
    }

    /// A request for the columns at `offsets`, which says nothing yet of what to collect.
    pub(crate) fn request(self, offsets: &[usize]) -> AnalyzeColumnsReq {
        let key = match self.schema.handle() {
            Handle::Common(index) => index.parts(),
            _ => &[],
        };
        let id = |part: &IndexPart| self.column_id(part.column());
        AnalyzeColumnsReq {
            columns_info: offsets.iter().map(|&offset| self.column(offset)).collect(),
            primary_column_ids: key.iter().map(id).collect(),
            primary_prefix_column_ids: key.iter().filter(|part| part.prefix().is_some()).map(id).collect(),
            ..Default::default()
        }
    }

    fn column_id(self, offset: usize) -> i64 {
        self.ids.and_then(|ids| ids.column(offset)).unwrap_or(offset as i64 + 1)
    }

    fn column(self, offset: usize) -> ColumnInfo {
        let column = &self.schema.columns()[offset];
        let mut spec = ColumnSpec::new(self.column_id(offset), column.sql_type().clone());
        if matches!(self.schema.handle(), Handle::Int(handle) if handle == offset) {
            return handle_column(spec);
        }
        spec.nullable = column.is_nullable();
        // TiKV hashes a default value as it is sent. TiDB sends it as row format 1 would hold it, so a stored
        // 7 and a default of 7 count as two values. We send the form in which rows of format 2 are hashed.
        spec.default = self.ids.and_then(|ids| ids.original_default(offset)).and_then(|value| {
            let mut cell = Vec::new();
            column.sql_type().write_cell(value, &mut cell).ok().map(|()| cell)
        });
        column_info(&spec)
    }
}

/// `_tidb_rowid`.
pub(crate) fn row_id_column() -> ColumnInfo {
    handle_column(ColumnSpec::new(ROW_ID_COLUMN, SqlType::BIGINT))
}

fn handle_column(mut spec: ColumnSpec) -> ColumnInfo {
    (spec.is_handle, spec.nullable) = (true, false);
    column_info(&spec)
}
