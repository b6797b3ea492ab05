//! What holds for every type: round trips, key order, and errors in the place of panics.

use std::cmp::Ordering;

use datum::row::{self, RowV2};
use datum::{Collation, DateTime, Decimal, IntWidth, SqlType, Time, Value, codec, key};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::{colours, decimal, int, seeded, sizes, written};

/// Two values of one type.
type Pair = (SqlType, [Value; 2]);

fn pair(sql_type: SqlType, values: impl Strategy<Value = Value> + 'static) -> BoxedStrategy<Pair> {
    (Just(sql_type), proptest::array::uniform2(values)).boxed()
}

fn parsed(sql_type: SqlType, texts: impl Strategy<Value = String> + 'static) -> BoxedStrategy<Pair> {
    pair(sql_type.clone(), texts.prop_map(move |text| sql_type.parse(text.as_bytes()).unwrap()))
}

fn json_text() -> impl Strategy<Value = String> {
    "null|true|false|-?[1-9][0-9]{0,20}(\\.[0-9]{1,3})?|\"[aé ]{0,4}\"".prop_recursive(3, 12, 4, |inner| {
        let member = ("[ab]{0,2}", inner.clone()).prop_map(|(key, value)| format!("{key:?}:{value}"));
        prop_oneof![
            vec(inner, 0..4).prop_map(|items| format!("[{}]", items.join(","))),
            vec(member, 0..4).prop_map(|members| format!("{{{}}}", members.join(","))),
        ]
    })
}

fn any_pair() -> impl Strategy<Value = Pair> {
    let finite = || any::<f64>().prop_filter("finite", |number| (*number as f32).is_finite());
    let instants = -62_000_000_000_000_000..253_000_000_000_000_000_i64;
    let date_time = |micros| Value::DateTime(DateTime::from_unix_micros(micros).unwrap());
    let time = |micros: i64| Value::Time(Time::from_nanos(micros * 1000).unwrap());
    let text = |&collation| parsed(SqlType::varchar(20, collation), "[aAb ]{0,19}[ab]");
    prop_oneof![
        pair(SqlType::BIGINT, (any::<i64>(), 0..64).prop_map(|(n, shift)| Value::Int(n >> shift))),
        pair(SqlType::BIGINT_UNSIGNED, (any::<u64>(), 0..64).prop_map(|(n, shift)| Value::UInt(n >> shift))),
        pair(int(IntWidth::Tiny, false), (-128..128_i64).prop_map(Value::Int)),
        pair(SqlType::Double, finite().prop_map(Value::Float)),
        pair(SqlType::Float, finite().prop_map(|number| Value::Float((number as f32).into()))),
        pair(
            decimal(12, 2),
            any::<i32>().prop_map(|n| Value::Decimal(Decimal::from_unscaled(n.into(), 2).unwrap()))
        ),
        parsed(decimal(65, 30), "-?[0-9]{1,35}\\.[0-9]{0,30}"),
        parsed(SqlType::Date, "[0-9]{4}-0[0-9]-[01][0-9]"),
        pair(SqlType::DateTime { fsp: 6 }, instants.clone().prop_map(date_time)),
        pair(SqlType::Timestamp { fsp: 6 }, instants.prop_map(date_time)),
        pair(SqlType::Time { fsp: 6 }, (-3_000_000_000_000..3_000_000_000_000_i64).prop_map(time)),
        pair(SqlType::Year, (1901..=2155_i64).prop_map(Value::Int)),
        pair(SqlType::Bit { bits: 64 }, any::<u64>().prop_map(Value::UInt)),
        pair(sizes(), (0..3_u64).prop_map(Value::UInt)),
        pair(colours(), (0..8_u64).prop_map(Value::UInt)),
        parsed(SqlType::Json, json_text()),
        parsed(SqlType::Vector { dimensions: Some(2) }, "\\[-?[0-9]{1,9}, [0-9]\\.[0-9]{1,9}\\]"),
        parsed(SqlType::Geometry, "[ -~]{0,20}"),
        proptest::strategy::Union::new(Collation::ALL.iter().map(text)),
    ]
}

fn order(sql_type: &SqlType, a: &Value, b: &Value) -> Option<Ordering> {
    if let Some(collation) = sql_type.collation() {
        let fold = |text: String| if collation.name().ends_with("_ci") { text.to_lowercase() } else { text };
        return Some(fold(sql_type.format(a)).cmp(&fold(sql_type.format(b))));
    }
    match (a, b) {
        (Value::Int(a), Value::Int(b)) => a.partial_cmp(b),
        (Value::UInt(a), Value::UInt(b)) => a.partial_cmp(b),
        (Value::Float(a), Value::Float(b)) => a.partial_cmp(b),
        (Value::Decimal(a), Value::Decimal(b)) => a.partial_cmp(b),
        (Value::DateTime(_), Value::DateTime(_)) => sql_type.format(a).partial_cmp(&sql_type.format(b)),
        (Value::Time(a), Value::Time(b)) => a.nanos().partial_cmp(&b.nanos()),
        _ => None,
    }
}

/// Gives `bytes` to every decoder. One that fails must leave its output alone.
fn decode_everything(sql_type: &SqlType, bytes: &[u8]) {
    for read in [SqlType::parse, SqlType::read_cell, SqlType::read_key, SqlType::read_stored] {
        if let Ok(value) = read(sql_type, bytes) {
            sql_type.format(&value);
        }
    }
    for convert in [
        SqlType::stored_to_cell,
        SqlType::cell_to_key,
        SqlType::cell_to_hash_input,
        SqlType::key_to_hash_input,
        SqlType::key_to_value_form,
    ] {
        let mut out = vec![1];
        assert!(convert(sql_type, bytes, &mut out).is_ok() || out == [1]);
    }
    if let Ok((datum, rest)) = codec::split_datum(bytes) {
        assert!(!datum.is_empty() && [datum, rest].concat() == bytes);
    }
    assert!(row::v1_cells(bytes).count() <= bytes.len());
    if let Ok(row) = RowV2::parse(bytes) {
        (0..4).for_each(|id| drop(row.get(id)));
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_form_round_trips((sql_type, [value, _]) in any_pair()) {
        let cell = written(|out| sql_type.write_cell(&value, out));
        let short = written(|out| sql_type.write_value_form(&value, out));
        let stored = written(|out| sql_type.write_stored(&value, out));
        let key = written(|out| sql_type.write_key(&value, out));
        prop_assert_eq!(&sql_type.parse(sql_type.format(&value).as_bytes())?, &value);
        prop_assert_eq!(&sql_type.coerce(&value)?, &value);
        prop_assert_eq!(&sql_type.read_stored(&stored)?, &value);
        prop_assert_eq!(&written(|out| sql_type.stored_to_cell(&stored, out)), &cell);
        for datum in [&cell, &short] {
            prop_assert_eq!(&sql_type.read_cell(datum)?, &value);
            prop_assert_eq!(&written(|out| sql_type.cell_to_key(datum, out)), &key);
        }
        let from_key = sql_type.read_key(&key)?;
        prop_assert_eq!(&written(|out| sql_type.write_key(&from_key, out)), &key);
        if !matches!(value, Value::Bytes(_)) {
            prop_assert_eq!(&from_key, &value);
        }
        for datum in [&cell, &short, &key] {
            let followed = [datum, &b"rest"[..]].concat();
            prop_assert_eq!(codec::split_datum(&followed)?.0, &datum[..]);
            prop_assert!(sql_type.read_cell(&followed).is_err());
            prop_assert!(sql_type.read_cell(&datum[..datum.len() - 1]).is_err());
        }
        prop_assert_eq!(sql_type.validate(), Ok(()));
        prop_assert_eq!(SqlType::from_wire(&sql_type.to_wire())?, sql_type);
    }

    #[test]
    fn keys_sort_as_values_do((sql_type, [a, b]) in any_pair()) {
        let [left, right, null] = [&a, &b, &Value::Null].map(|value| written(|out| sql_type.write_key(value, out)));
        prop_assert!(null < left);
        match order(&sql_type, &a, &b) {
            Some(order) => prop_assert_eq!(left.cmp(&right), order),
            None => prop_assert_eq!(left == right, a == b),
        }
    }

    #[test]
    fn damaged_values_never_panic((sql_type, [value, _]) in any_pair(), damage in vec(any::<(Index, u8)>(), 8)) {
        let forms = [SqlType::write_cell, SqlType::write_key, SqlType::write_stored, SqlType::write_value_form];
        let encoded = forms.map(|write| written(|out| write(&sql_type, &value, out)));
        for bytes in encoded.into_iter().chain([sql_type.format(&value).into()]).filter(|bytes| !bytes.is_empty()) {
            for (at, byte) in &damage {
                let mut damaged = bytes.clone();
                *at.get_mut(&mut damaged) = *byte;
                decode_everything(&sql_type, &damaged);
                decode_everything(&sql_type, &bytes[..at.index(bytes.len())]);
            }
        }
    }

    #[test]
    fn arbitrary_bytes_never_panic(
        (sql_type, _) in any_pair(),
        bytes in vec(prop_oneof![Just(0), 0..12_u8, Just(0x80), Just(0xff), any::<u8>()], 0..40),
    ) {
        (0..=bytes.len()).for_each(|start| decode_everything(&sql_type, &bytes[start..]));
    }

    #[test]
    fn whatever_is_coerced_can_be_written((sql_type, _) in any_pair(), (_, [value, _]) in any_pair()) {
        if let Ok(coerced) = sql_type.coerce(&value) {
            prop_assert_eq!(sql_type.read_cell(&written(|out| sql_type.write_cell(&coerced, out)))?, coerced);
        }
    }

    #[test]
    fn varints_round_trip(value: i64, shift in 0..64) {
        let mut out = Vec::new();
        codec::write_varint(value >> shift, &mut out);
        prop_assert_eq!(out.len(), codec::varint_len(value >> shift));
        prop_assert_eq!(codec::read_varint(&mut &out[..]), Ok(value >> shift));
    }

    #[test]
    fn a_handle_range_holds_the_handles_whose_keys_are_in_range(
        bounds in proptest::array::uniform2((select(&[i64::MIN, -1, 0, 1, 256, i64::MAX][..]), 9..=20_usize)),
        end_table in 5..7_i64,
    ) {
        let bound = |table, (handle, len): (i64, usize)| [&key::record_key(table, handle)[..], &[0]].concat()[..len].to_vec();
        let (start, end) = (bound(5, bounds[0]), bound(end_table, bounds[1]));
        let range = key::handle_range(&start, &end)?;
        for handle in [i64::MIN, i64::MIN + 1, -257, -256, -2, -1, 0, 1, 2, 255, 256, 257, i64::MAX - 1, i64::MAX] {
            let key = key::record_key(5, handle).to_vec();
            prop_assert_eq!(range.contains(&handle), start <= key && key < end);
        }
    }
}
