//! What Parquet and Arrow share: typed values stored by column, and their conversion to SQL types.

mod columns;
mod convert;
mod kind;
mod value;

use region_worker::RowFilter;

pub(crate) use columns::{ColumnSource, Columns, Field, FileSchema};
pub(crate) use convert::{BadValue, Converter, Raw};
pub(crate) use kind::{Kind, Unit};

/// Enough to spread the cost of a batch, and few enough that a column's batch stays in the first-level cache.
pub(crate) const BATCH_ROWS: usize = 4096;

pub(crate) const MICROS_PER_DAY: i64 = 86_400_000_000;

/// The rows of a batch that a scan wants.
pub(crate) struct Selection {
    filter: RowFilter,
    handles: Vec<i64>,
    offsets: Vec<u32>,
}

impl Selection {
    pub(crate) fn new(filter: RowFilter) -> Self {
        Self { filter, handles: Vec::new(), offsets: Vec::new() }
    }

    /// Chooses among `count` rows with consecutive handles.
    pub(crate) fn select(&mut self, first_handle: i64, count: usize) {
        self.handles.clear();
        self.handles.extend(first_handle..first_handle + count as i64);
        if !self.filter.wants_all() {
            self.offsets = self.filter.wanted_positions(&self.handles);
            self.handles.clear();
            self.handles.extend(self.offsets.iter().map(|&offset| first_handle + i64::from(offset)));
        }
    }

    pub(crate) fn handles(&self) -> &[i64] {
        &self.handles
    }

    /// The offsets of the chosen rows, unless all are chosen.
    #[cfg(feature = "parquet")]
    pub(crate) fn wanted(&self) -> Option<&[u32]> {
        (!self.filter.wants_all()).then_some(&self.offsets)
    }
}
