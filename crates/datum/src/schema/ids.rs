//! The ids under which a cluster stores the columns and indexes of a table.

use super::TableSchema;
use crate::Value;

/// How the rows and keys of a table name its columns and indexes.
///
/// TiDB never reuses or changes an id, so after `ALTER TABLE` ids no longer follow positions. They
/// belong to one copy of a table and not to its definition, which is why a [`TableSchema`] has none.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TableIds {
    /// For each column offset, the column's id and its value in rows that were written before it existed.
    columns: Vec<(i64, Value)>,
    indexes: Vec<Option<i64>>,
}

// A float in a table is never NaN.
impl Eq for TableIds {}

impl TableIds {
    /// The ids of a table that was never altered: each offset plus 1.
    pub fn by_position(schema: &TableSchema) -> Self {
        Self {
            columns: (1..=schema.columns().len() as i64).map(|id| (id, Value::Null)).collect(),
            indexes: (1..=schema.indexes().len() as i64).map(Some).collect(),
        }
    }

    /// Adds the column at the next offset. Rows that lack it have the value `original_default`.
    #[must_use]
    pub fn with_column(mut self, id: i64, original_default: Value) -> Self {
        self.columns.push((id, original_default));
        self
    }

    /// Adds the index at the next offset. `None` stands for an index whose keys are not stored with
    /// each partition, such as a global index.
    #[must_use]
    pub fn with_index(mut self, id: Option<i64>) -> Self {
        self.indexes.push(id);
        self
    }

    /// The id of the column at `offset`, if the cluster knows the column.
    pub fn column(&self, offset: usize) -> Option<i64> {
        self.columns.get(offset).map(|(id, _)| *id)
    }

    /// The value, unless it is NULL, of the column at `offset` in rows from before it was added.
    pub fn original_default(&self, offset: usize) -> Option<&Value> {
        self.columns.get(offset).map(|(_, value)| value).filter(|value| **value != Value::Null)
    }

    /// The id of the index at `offset`, if the cluster holds keys of it.
    pub fn index(&self, offset: usize) -> Option<i64> {
        self.indexes.get(offset).copied().flatten()
    }
}
