//! Values as a MySQL server sends them, which is also how they get into a dump.

use datum::{DatumError, SqlType, Value};

/// The value that the bytes of a `BIT` stand for.
pub(crate) fn bits(bytes: &[u8], sql_type: &SqlType) -> Result<Value, DatumError> {
    sql_type.coerce(&Value::UInt(bytes.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte))))
}

/// The value of any other type.
pub(crate) fn value(text: &[u8], sql_type: &SqlType) -> Result<Value, DatumError> {
    sql_type.parse_lax(text).or_else(|error| match (sql_type, text.as_chunks::<4>()) {
        // This is what a server without strict mode stores for a name that is not a member.
        (SqlType::Enum { .. }, ([], [])) => Ok(Value::UInt(0)),
        // TiDB sends a vector as text, but MySQL and MariaDB send its floats.
        (SqlType::Vector { .. }, (floats, [])) if !(text.starts_with(b"[") && text.ends_with(b"]")) => {
            let floats: Vec<_> = floats.iter().map(|float| f32::from_le_bytes(*float).to_string()).collect();
            sql_type.parse(format!("[{}]", floats.join(",")).as_bytes()).or(Err(error))
        }
        _ => Err(error),
    })
}
