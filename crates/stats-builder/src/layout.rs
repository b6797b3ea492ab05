//! Which columns a scan reads, and which slot of its summary serves which column or index.

use std::sync::Arc;

use datum::{Handle, TableSchema};

use crate::Item;

/// The shape of the summaries of one analyze.
///
/// A sampled row has the [scanned columns](Self::scanned_columns), then `_tidb_rowid` if the table
/// has no clustered key. There is a slot for each of those, then one per [group](Self::groups), then
/// one per [multi-valued index](Self::multi_valued).
#[derive(Clone, Debug)]
pub struct Layout {
    schema: Arc<TableSchema>,
    items: Vec<Item>,
    scanned: Vec<usize>,
    groups: Vec<usize>,
    multi_valued: Vec<Item>,
}

impl Layout {
    /// The layout for `items`. It omits the hidden columns behind expression indexes, and columns that are left out.
    pub fn new(schema: Arc<TableSchema>, items: impl IntoIterator<Item = Item>) -> Self {
        let is_served = |item: &Item| match *item {
            Item::Column(offset) => schema
                .columns()
                .get(offset)
                .is_some_and(|column| !column.is_hidden() && column.why_left_out().is_none()),
            Item::Index(offset) => offset < schema.indexes().len(),
        };
        let mut items: Vec<Item> = items.into_iter().filter(is_served).collect();
        items.sort_unstable();
        items.dedup();
        let (multi_valued, items): (Vec<Item>, Vec<Item>) = items.into_iter().partition(
            |item| matches!(*item, Item::Index(offset) if schema.indexes()[offset].is_multi_valued()),
        );

        let (mut scanned, mut groups) = (handle_columns(&schema), Vec::new());
        for &item in &items {
            match item {
                Item::Column(offset) => scanned.push(offset),
                Item::Index(offset) => {
                    scanned.extend(schema.indexes()[offset].parts().iter().map(|part| part.column()));
                    groups.extend(whole_column(&schema, offset).is_none().then_some(offset));
                }
            }
        }
        scanned.sort_unstable();
        scanned.dedup();
        Self { schema, items, scanned, groups, multi_valued }
    }

    /// The table's schema.
    pub fn schema(&self) -> &Arc<TableSchema> {
        &self.schema
    }

    /// The columns and indexes that a sample of rows can serve.
    pub fn items(&self) -> &[Item] {
        &self.items
    }

    /// The indexes in which a row can have any number of entries. Their statistics are built from their keys.
    pub fn multi_valued(&self) -> &[Item] {
        &self.multi_valued
    }

    /// The offsets of the columns to read: the analyzed ones, index members and the clustered key.
    pub fn scanned_columns(&self) -> &[usize] {
        &self.scanned
    }

    /// Whether sampled rows end in `_tidb_rowid`.
    pub fn has_row_id(&self) -> bool {
        matches!(self.schema.handle(), Handle::RowId)
    }

    /// The offsets of the indexes that need a slot of their own. The others share their column's.
    pub fn groups(&self) -> &[usize] {
        &self.groups
    }

    /// The number of values in a sampled row.
    pub fn row_width(&self) -> usize {
        self.scanned.len() + usize::from(self.has_row_id())
    }

    /// The number of slots.
    pub fn slot_count(&self) -> usize {
        self.row_width() + self.groups.len() + self.multi_valued.len()
    }

    /// Whether there are so many slots that memory matters more than speed. The tables of 64 full
    /// sketches take 128 MiB in a worker, and 512 MiB in a pool.
    #[doc(hidden)]
    pub fn is_wide(&self) -> bool {
        self.slot_count() > 64
    }

    /// Where in a sampled row the column at `offset` of the schema is.
    pub fn position(&self, offset: usize) -> Option<usize> {
        self.scanned.binary_search(&offset).ok()
    }

    /// The slot that counts `item`.
    pub fn slot(&self, item: Item) -> Option<usize> {
        if let Ok(index) = self.multi_valued.binary_search(&item) {
            return Some(self.row_width() + self.groups.len() + index);
        }
        match item {
            Item::Column(offset) => self.position(offset),
            Item::Index(offset) => match self.groups.binary_search(&offset) {
                Ok(group) => Some(self.row_width() + group),
                Err(_) => self.position(whole_column(&self.schema, offset)?),
            },
        }
    }
}

/// The offsets of the clustered key's columns, in key order.
pub(crate) fn handle_columns(schema: &TableSchema) -> Vec<usize> {
    match schema.handle() {
        Handle::Int(offset) => vec![offset],
        Handle::Common(index) => index.parts().iter().map(|part| part.column()).collect(),
        _ => Vec::new(),
    }
}

/// The column that an index consists of, if it is one column without a prefix.
fn whole_column(schema: &TableSchema, index: usize) -> Option<usize> {
    match schema.indexes().get(index)?.parts() {
        [part] if part.prefix().is_none() => Some(part.column()),
        _ => None,
    }
}
