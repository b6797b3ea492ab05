//! The fields of TiDB's `model.TableInfo` that matter here, under its names. Go writes an empty list as `null`.

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// The state of a column, index or table that no schema change is adding or dropping.
pub(super) const PUBLIC: u8 = 5;
pub(super) const NOT_NULL_FLAG: i32 = 1;
pub(super) const PRIMARY_KEY_FLAG: i32 = 2;
/// The length of an index member that is the whole column.
pub(super) const WHOLE: i64 = -1;
/// The kinds of partitioning, by their number less 1.
pub(super) const METHODS: [&str; 4] = ["RANGE", "HASH", "LIST", "KEY"];

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Table {
    pub(super) id: i64,
    pub(super) name: Name,
    pub(super) collate: String,
    pub(super) cols: Option<Vec<Column>>,
    pub(super) index_info: Option<Vec<Index>>,
    pub(super) state: u8,
    pub(super) pk_is_handle: bool,
    pub(super) is_common_handle: bool,
    pub(super) partition: Option<Partitioning>,
    pub(super) view: Value,
    pub(super) sequence: Value,
    pub(super) temp_table_type: u8,
    /// Our own field.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) tistat_rows: Option<u64>,
}

/// A name as it was written, and in lower case.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Name {
    #[serde(rename = "O")]
    pub(super) original: String,
    #[serde(rename = "L")]
    lower: String,
}

impl From<&str> for Name {
    fn from(name: &str) -> Self {
        Self { original: name.into(), lower: name.to_lowercase() }
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Column {
    pub(super) id: i64,
    pub(super) name: Name,
    pub(super) offset: usize,
    /// The value, as text, of the rows that were written before the column was added.
    pub(super) origin_default: Value,
    /// The same for a `BIT` column, as big-endian bytes in Base64.
    pub(super) origin_default_bit: Option<String>,
    pub(super) generated_expr_string: String,
    pub(super) generated_stored: bool,
    #[serde(rename = "type")]
    pub(super) field_type: FieldType,
    pub(super) state: u8,
    pub(super) hidden: bool,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
pub(super) struct FieldType {
    pub(super) tp: i32,
    pub(super) flag: i32,
    /// A `LONGTEXT` has a length beyond 31 bits.
    pub(super) flen: i64,
    pub(super) decimal: i32,
    pub(super) charset: String,
    pub(super) collate: String,
    pub(super) elems: Option<Vec<String>>,
    pub(super) array: bool,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Index {
    pub(super) id: i64,
    pub(super) idx_name: Name,
    pub(super) idx_cols: Vec<Member>,
    pub(super) state: u8,
    pub(super) is_unique: bool,
    pub(super) is_primary: bool,
    pub(super) is_global: bool,
    pub(super) mv_index: bool,
    /// These four kinds of index live in TiFlash.
    pub(super) vector_index: Value,
    pub(super) inverted_index: Value,
    pub(super) full_text_index: Value,
    pub(super) hybrid_index: Value,
    /// The condition on the rows of a partial index.
    #[serde(alias = "partial_condition_expr_string")]
    pub(super) condition_expr_string: String,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Member {
    pub(super) name: Name,
    pub(super) offset: usize,
    pub(super) length: i64,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Partitioning {
    #[serde(rename = "type")]
    pub(super) method: usize,
    pub(super) expr: String,
    pub(super) columns: Option<Vec<Name>>,
    /// If not, the clause was accepted and ignored, and the rows are under the table's own id.
    pub(super) enable: bool,
    pub(super) definitions: Option<Vec<Partition>>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Partition {
    pub(super) id: i64,
    pub(super) name: Name,
    /// These two hold SQL literals.
    pub(super) less_than: Option<Vec<String>>,
    pub(super) in_values: Option<Vec<Vec<String>>>,
    /// Our own field.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) tistat_rows: Option<u64>,
}
