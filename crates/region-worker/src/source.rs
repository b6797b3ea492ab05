//! What the worker asks of whoever holds the rows.

use datum::SqlType;
use sketches::Weigher;
use stats_proto::coprocessor::KeyRange;

use crate::loops::select;
use crate::{Batch, Column, Values, WorkerError};

/// The id of `_tidb_rowid`, the hidden handle of a table without a clustered key.
pub const ROW_ID_COLUMN: i64 = -1;

/// Takes one batch of rows. A source passes its error on unchanged.
pub type BatchSink<'a> = dyn FnMut(&Batch<'_>) -> Result<(), WorkerError> + 'a;

/// Takes one batch of whole keys. A source passes its error on unchanged.
pub type KeySink<'a> = dyn FnMut(&[&[u8]]) -> Result<(), WorkerError> + 'a;

/// Rows in TiKV's key space.
pub trait RegionSource {
    /// Feeds the rows whose record keys lie in `range` to `sink`, in key order and in batches of a
    /// few thousand, with one column for each of [`ScanSpec::columns`].
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError>;

    /// Feeds the keys in `range` to `sink` in order. Only requests over indexes need this.
    fn scan_keys(&self, range: &KeyRange, sink: &mut KeySink<'_>) -> Result<(), WorkerError> {
        let _ = (range, sink);
        Err(WorkerError::Source("this source holds no index keys".into()))
    }
}

/// Which columns and rows a scan is for.
#[derive(Clone, Debug)]
pub struct ScanSpec {
    columns: Vec<ColumnSpec>,
    clustered_key: Vec<i64>,
    filter: RowFilter,
}

impl ScanSpec {
    /// A scan of these columns in all rows.
    pub fn new(columns: Vec<ColumnSpec>) -> Self {
        Self { columns, clustered_key: Vec::new(), filter: RowFilter::new(Weigher::new(0, 0), 0) }
    }

    /// Says that record keys hold these columns, by id, instead of an integer handle.
    #[must_use]
    pub fn with_clustered_key(mut self, column_ids: Vec<i64>) -> Self {
        self.clustered_key = column_ids;
        self
    }

    /// Says which rows may be skipped.
    #[must_use]
    pub fn with_filter(mut self, filter: RowFilter) -> Self {
        self.filter = filter;
        self
    }

    /// The columns. `_tidb_rowid` is never among them, since it is the batch's handles.
    pub fn columns(&self) -> &[ColumnSpec] {
        &self.columns
    }

    /// The ids of the columns in the record key, or none if it holds an integer handle.
    pub fn clustered_key(&self) -> &[i64] {
        &self.clustered_key
    }

    /// The rows that are needed.
    pub fn filter(&self) -> RowFilter {
        self.filter
    }
}

/// The columns as a request lists them, which may include `_tidb_rowid`.
#[derive(Debug)]
pub(crate) struct RequestedColumns {
    pub(crate) specs: Vec<ColumnSpec>,
    pub(crate) clustered_key: Vec<i64>,
}

impl RequestedColumns {
    /// The scan of all rows that yields them.
    pub(crate) fn scan_spec(&self) -> ScanSpec {
        let stored = self.specs.iter().filter(|spec| spec.id != ROW_ID_COLUMN);
        ScanSpec::new(stored.cloned().collect()).with_clustered_key(self.clustered_key.clone())
    }

    /// Their values in a batch of that scan.
    pub(crate) fn values_in<'a>(&self, batch: &Batch<'a>) -> Vec<Column<'a>> {
        let (mut scanned, row_ids) = (batch.columns().iter(), Column::new(Values::Signed(batch.handles())));
        let column = |spec: &ColumnSpec| match spec.id {
            ROW_ID_COLUMN => Some(row_ids),
            _ => scanned.next().copied(),
        };
        self.specs.iter().filter_map(column).collect()
    }
}

/// A column to scan.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ColumnSpec {
    /// The column's id, which for a [`datum::TableSchema`] is its offset plus 1.
    pub id: i64,
    /// Its type.
    pub sql_type: SqlType,
    /// Whether a stored row may lack it, meaning NULL.
    pub nullable: bool,
    /// Whether its value is stored as the integer handle of the record key.
    pub is_handle: bool,
    /// The datum of stored rows that lack it.
    pub default: Option<Vec<u8>>,
}

impl ColumnSpec {
    /// A nullable column without a default.
    pub fn new(id: i64, sql_type: SqlType) -> Self {
        Self { id, sql_type, nullable: true, is_handle: false, default: None }
    }
}

/// Tells from a row's handle whether the row can affect anything but the row count.
///
/// A source may skip the rows that cannot. The results are the same if it delivers them.
#[derive(Clone, Copy, Debug)]
pub struct RowFilter {
    weigher: Weigher,
    cutoff: u64,
}

impl RowFilter {
    /// Wants the rows that weigh at least `cutoff`.
    pub fn new(weigher: Weigher, cutoff: u64) -> Self {
        Self { weigher, cutoff }
    }

    /// Whether every row is needed.
    pub fn wants_all(self) -> bool {
        self.cutoff == 0
    }

    /// Whether the row with this handle is needed.
    #[inline]
    pub fn wants(self, handle: i64) -> bool {
        self.weigher.weight(handle) >= self.cutoff
    }

    /// The positions in `handles` of the rows that are needed. It is several times as fast as
    /// [`wants`](Self::wants) for each.
    #[doc(hidden)]
    pub fn wanted_positions(self, handles: &[i64]) -> Vec<u32> {
        let mut positions = Vec::new();
        select(handles, &mut positions, |handle| self.wants(handle));
        positions
    }

    /// The share of rows that is needed.
    pub fn rate(self) -> f64 {
        sketches::rate_of_cutoff(self.cutoff)
    }
}
