//! The hash of `PARTITION BY KEY`, as in TiDB's `LocateKeyPartition` and `Datum.ToHashKey`.

use crate::{Collation, SqlType, Value};

/// Appends what TiDB hashes for one column: the sort key of the value's text. `TIMESTAMP` values are taken in UTC.
pub(super) fn write_input(sql_type: &SqlType, value: &Value, out: &mut Vec<u8>) {
    // A value without a collation gets the default one, which drops trailing spaces even from a BIT.
    let collation = sql_type.collation().unwrap_or(Collation::Utf8mb4Bin);
    match (sql_type, value) {
        (_, Value::Null) => out.push(0),
        (_, Value::Bytes(text)) => collation.write_sort_key(text, out),
        (SqlType::Bit { bits }, Value::UInt(number)) => {
            collation.write_sort_key(&number.to_be_bytes()[8 - usize::from(bits.div_ceil(8))..], out);
        }
        // To TiDB a year is a plain integer, so the zero year is not `0000`.
        (SqlType::Year, _) => out.extend(value.to_string().bytes()),
        _ => collation.write_sort_key(sql_type.format(value).as_bytes(), out),
    }
}
