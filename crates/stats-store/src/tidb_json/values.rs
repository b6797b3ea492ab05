//! Converts between keys and the bytes that a dump holds for bounds and TopN values.
//!
//! For an index, both are keys. A column's bounds are text, except that a string has its bare sort key
//! and a `BIT` its bytes. A column's TopN values are keys, with two exceptions. `ENUM` and `SET` are
//! encoded by number, and version 1 uses the value encoding, which is what its Count-Min sketch hashes.

use datum::{DatumError, Index, SqlType, TableSchema, Value, codec};
use stats_builder::{Item, StatsVersion};

use super::bits;

type Result<T = ()> = std::result::Result<T, DatumError>;

/// Converts the values of one column or index. Every method appends to `out`.
pub(super) struct Values<'a> {
    schema: &'a TableSchema,
    subject: Subject<'a>,
    is_v1: bool,
    /// Whether the bounds of a `BIT` column are read as decimal text.
    pub(super) has_text_bits: bool,
}

enum Subject<'a> {
    Column(&'a SqlType),
    Index(&'a Index),
}

impl<'a> Values<'a> {
    pub(super) fn new(schema: &'a TableSchema, item: Item, version: StatsVersion) -> Self {
        let subject = match item {
            Item::Column(offset) => Subject::Column(schema.columns()[offset].sql_type()),
            Item::Index(offset) => Subject::Index(&schema.indexes()[offset]),
        };
        Self { schema, subject, is_v1: version == StatsVersion::V1, has_text_bits: false }
    }

    pub(super) fn dump_bound(&self, key: &[u8], out: &mut Vec<u8>) -> Result {
        match self.subject {
            Subject::Index(_) => out.extend_from_slice(key),
            Subject::Column(sql_type @ SqlType::String { .. }) => sql_type.key_to_hash_input(key, out)?,
            Subject::Column(sql_type @ SqlType::Bit { bits }) => match sql_type.read_key(key)? {
                Value::UInt(number) => bits::write_bytes(number, *bits, out),
                _ => return Err(DatumError::Malformed("it is not a number")),
            },
            // To TiDB a year is a plain integer, so the zero year is not `0000`.
            Subject::Column(SqlType::Year) => out.extend(SqlType::Year.read_key(key)?.to_string().bytes()),
            Subject::Column(sql_type) => out.extend(sql_type.format(&sql_type.read_key(key)?).bytes()),
        }
        Ok(())
    }

    pub(super) fn load_bound(&self, bound: &[u8], out: &mut Vec<u8>) -> Result {
        match self.subject {
            Subject::Index(index) => self.load_index_key(index, bound, false, out),
            Subject::Column(SqlType::String { .. }) => {
                codec::write_string_key(bound, out);
                Ok(())
            }
            Subject::Column(sql_type @ SqlType::Bit { .. }) if !self.has_text_bits => {
                let number =
                    bits::read_bytes(bound).ok_or(DatumError::Malformed("it has more than 64 bits"))?;
                sql_type.write_key(&sql_type.coerce(&Value::UInt(number))?, out)
            }
            Subject::Column(sql_type) => sql_type.write_key(&sql_type.parse_lax(bound)?, out),
        }
    }

    pub(super) fn dump_top_n(&self, key: &[u8], out: &mut Vec<u8>) -> Result {
        match self.subject {
            Subject::Column(sql_type) if self.is_v1 => sql_type.key_to_value_form(key, out)?,
            Subject::Column(sql_type @ (SqlType::Enum { .. } | SqlType::Set { .. })) => {
                sql_type.write_index_key(&sql_type.read_key(key)?, None, out)?;
            }
            _ => out.extend_from_slice(key),
        }
        Ok(())
    }

    pub(super) fn load_top_n(&self, data: &[u8], out: &mut Vec<u8>) -> Result {
        match self.subject {
            // In version 1, a TopN entry of an index may hold only its leading members.
            Subject::Index(index) => self.load_index_key(index, data, self.is_v1, out),
            Subject::Column(_) if data == [codec::NULL] => Err(DatumError::Malformed("it is NULL")),
            Subject::Column(sql_type @ SqlType::String { .. }) => load_string_key(sql_type, data, out),
            Subject::Column(sql_type) => sql_type.write_key(&sql_type.read_key(data)?, out),
        }
    }

    fn load_index_key(
        &self,
        index: &Index,
        mut key: &[u8],
        may_end_early: bool,
        out: &mut Vec<u8>,
    ) -> Result {
        for part in index.parts() {
            if key.is_empty() {
                return Err(DatumError::Malformed("the key has fewer members than the index"));
            }
            let member;
            (member, key) = codec::split_datum(key)?;
            match self.schema.columns()[part.column()].sql_type() {
                _ if member == [codec::NULL] => out.push(codec::NULL),
                sql_type @ SqlType::String { .. } => load_string_key(sql_type, member, out)?,
                sql_type => sql_type.write_index_key(&sql_type.read_key(member)?, None, out)?,
            }
            if may_end_early && key.is_empty() {
                break;
            }
        }
        if key.is_empty() {
            Ok(())
        } else {
            Err(DatumError::Malformed("the key has more members than the index"))
        }
    }
}

/// The datum holds a sort key already, to which the collation must not be applied again.
fn load_string_key(sql_type: &SqlType, datum: &[u8], out: &mut Vec<u8>) -> Result {
    let mut sort_key = Vec::new();
    sql_type.key_to_hash_input(datum, &mut sort_key)?;
    codec::write_string_key(&sort_key, out);
    Ok(())
}
