//! The value just above another, with which a bucket can start right after its neighbour's end.

use datum::{DateTime, Decimal, SqlType, TableSchema, Time, Value, codec};

use crate::Item;

const FIRST_YEAR: i64 = 1901;

/// The least key of `item` above `key`, if it is a valid value and differs only in the last member.
pub fn of(schema: &TableSchema, item: Item, key: &[u8]) -> Option<Vec<u8>> {
    let (column, mut last) = (last_column(schema, item)?, key);
    while let (_, rest @ [_, ..]) = codec::split_datum(last).ok()? {
        last = rest;
    }
    let (sql_type, mut next) = (schema.columns()[column].sql_type(), key[..key.len() - last.len()].to_vec());
    if let (SqlType::String { collation, .. }, [codec::BYTES, groups @ ..]) = (sql_type, last) {
        let mut sort_key = Vec::new();
        codec::read_groups(&mut &groups[..], &mut sort_key).ok()?;
        // The other collations have weights of two bytes.
        sort_key.extend(if collation.is_byte_order() { &[0][..] } else { &[0, 0] });
        codec::write_string_key(&sort_key, &mut next);
    } else {
        let value = next_value(sql_type, &sql_type.read_key(last).ok()?)?;
        sql_type.write_key(&sql_type.coerce(&value).ok()?, &mut next).ok()?;
    }
    Some(next)
}

fn last_column(schema: &TableSchema, item: Item) -> Option<usize> {
    match item {
        Item::Column(offset) => Some(offset),
        Item::Index(offset) => Some(schema.indexes()[offset].parts().last()?.column()),
    }
}

fn next_value(sql_type: &SqlType, value: &Value) -> Option<Value> {
    let micros = |fsp: &u8| 10i64.pow(6u32.saturating_sub((*fsp).into()));
    Some(match (sql_type, value) {
        (SqlType::Year, Value::Int(0)) => Value::Int(FIRST_YEAR),
        (_, Value::Int(number)) => Value::Int(number.checked_add(1)?),
        (SqlType::Int { .. } | SqlType::Bit { .. }, Value::UInt(number)) => {
            Value::UInt(number.checked_add(1)?)
        }
        (SqlType::Float, Value::Float(number)) => Value::Float((*number as f32).next_up().into()),
        (_, Value::Float(number)) => Value::Float(number.next_up()),
        (SqlType::Decimal { scale, .. }, Value::Decimal(number)) => {
            Value::Decimal(number.checked_add(&Decimal::from_unscaled(1, *scale).ok()?)?)
        }
        (SqlType::Time { fsp }, Value::Time(time)) => {
            Value::Time(Time::from_nanos(time.nanos() + 1000 * micros(fsp)).ok()?)
        }
        (_, Value::DateTime(time)) if time.has_zero_part() => return None,
        (SqlType::Date, Value::DateTime(date)) => {
            Value::DateTime(DateTime::from_unix_days(date.unix_days() + 1).ok()?)
        }
        (SqlType::DateTime { fsp } | SqlType::Timestamp { fsp }, Value::DateTime(time)) => {
            Value::DateTime(DateTime::from_unix_micros(time.unix_micros() + micros(fsp)).ok()?)
        }
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use datum::{Collation, Column, Index, IndexPart, IntWidth};

    use super::*;

    #[test]
    fn each_type_steps_to_its_next_valid_value() {
        let members = ["b", "a"].map(String::from).into();
        let cases = [
            (SqlType::BIGINT, "-1", Some("0")),
            (SqlType::Int { width: IntWidth::Tiny, unsigned: true }, "255", None),
            (SqlType::Year, "0000", Some("1901")),
            (SqlType::Float, "1", Some("1.0000001")),
            (SqlType::Decimal { precision: 4, scale: 2 }, "9.99", Some("10.00")),
            (SqlType::Decimal { precision: 4, scale: 2 }, "99.99", None),
            (SqlType::Date, "2024-02-29", Some("2024-03-01")),
            (SqlType::Date, "2024-00-00", None),
            (SqlType::DateTime { fsp: 1 }, "2023-12-31 23:59:59.9", Some("2024-01-01 00:00:00")),
            (SqlType::Time { fsp: 0 }, "00:59:59", Some("01:00:00")),
            (SqlType::varchar(9, Collation::Utf8mb4Bin), "8 bytes!", Some("8 bytes!\0")),
            (SqlType::varchar(9, Collation::Utf8mb4GeneralCi), "a", Some("A\0")),
            (SqlType::Enum { members, collation: Collation::Utf8mb4Bin }, "a", None),
        ];
        for (sql_type, text, expected) in cases {
            let columns = vec![Column::new("first", SqlType::BIGINT), Column::new("last", sql_type.clone())];
            let index = Index::new("both", vec![IndexPart::new(0), IndexPart::new(1)]);
            let schema = TableSchema::new("t", columns).unwrap().with_index(index).unwrap();
            for (item, first) in [(Item::Column(1), &[][..]), (Item::Index(0), &[codec::NULL])] {
                let key = |text: &str| {
                    let mut key = first.to_vec();
                    sql_type.write_key(&sql_type.parse(text.as_bytes()).unwrap(), &mut key).unwrap();
                    key
                };
                assert_eq!(of(&schema, item, &key(text)), expected.map(key), "{sql_type} {text}");
            }
        }
    }
}
