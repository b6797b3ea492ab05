//! Types and values to and from text.

use datum::Collation::{AsciiBin, Binary, Utf8Bin, Utf8mb4Bin};
use datum::StringKind::{Char, TinyText, VarChar};
use datum::{IntWidth, Json, JsonRef, SqlType, Value, WireType};

use crate::{colours, decimal, hex, int, key_of, sizes, string, written};

#[test]
fn accepted_text_and_its_canonical_form() {
    for (sql_type, text, canonical) in [
        (int(IntWidth::Tiny, false), "-128", "-128"),
        (int(IntWidth::Medium, true), "+000000000000000016777215", "16777215"),
        (SqlType::Float, "0.1", "0.1"),
        (SqlType::Double, "1e21", "1000000000000000000000"),
        (decimal(5, 1), "1.500", "1.5"),
        (decimal(30, 10), "-.15e1", "-1.5000000000"),
        (decimal(2, 2), "-0", "0.00"),
        (SqlType::Date, "2020-2-29 00:00:00", "2020-02-29"),
        (SqlType::Date, "2020-00-15", "2020-00-15"),
        (SqlType::DateTime { fsp: 0 }, "0000-00-00", "0000-00-00 00:00:00"),
        (SqlType::DateTime { fsp: 3 }, "2020-01-31T10:00:00.050000000", "2020-01-31 10:00:00.050"),
        (SqlType::Timestamp { fsp: 0 }, "2024-06-01 03:00:00+09:00", "2024-05-31 18:00:00"),
        (SqlType::Timestamp { fsp: 0 }, "2024-06-01T03:00Z", "2024-06-01 03:00:00"),
        (SqlType::Time { fsp: 1 }, "-0:00:00.5", "-00:00:00.5"),
        (SqlType::Time { fsp: 0 }, "34 22:59:59", "838:59:59"),
        (SqlType::Year, "0", "0000"),
        (SqlType::Bit { bits: 3 }, "b'101'", "5"),
        (SqlType::Bit { bits: 64 }, "0xFFFFFFFFFFFFFFFF", "18446744073709551615"),
        (string(Char(2), Utf8mb4Bin), "é   ", "é"),
        (string(VarChar(3), Utf8mb4Bin), "é    ", "é  "),
        (string(Char(3), Binary), "a ", "0x612000"),
        (sizes(), "L ", "l"),
        (sizes(), "", ""),
        (colours(), "blue,red,red", "red,Blue"),
        (SqlType::Json, r#"{"b":[1.0,null,"\n"],"a":1,"a":{}}"#, r#"{"a": {}, "b": [1.0, null, "\n"]}"#),
    ] {
        assert_eq!(sql_type.format(&sql_type.parse(text.as_bytes()).unwrap()), canonical);
    }
}

#[test]
fn refusals_name_the_cause() {
    for (sql_type, text, cause) in [
        (int(IntWidth::Tiny, false), "128", "\"128\" is out of range for tinyint"),
        (SqlType::BIGINT_UNSIGNED, "-1", "out of range"),
        (SqlType::BIGINT_UNSIGNED, &"9".repeat(500), "...\" is out of range"),
        (SqlType::BIGINT, "1\x1b", "\"1\\u{1b}\" is not a valid bigint"),
        (SqlType::BIGINT, "", "not a valid"),
        (SqlType::Float, "1e39", "out of range"),
        (SqlType::Double, "NaN", "not a valid"),
        (decimal(5, 1), "1.55", "too many digits after the point for decimal(5,1)"),
        (decimal(5, 1), "10000", "out of range"),
        (decimal(5, 1), "1e2000000000", "more digits"),
        (decimal(5, 1), ".", "not a decimal"),
        (SqlType::Date, "1900-02-29", "does not exist"),
        (SqlType::Date, "2020-01-01 00:00:01", "has a time of day"),
        (SqlType::Date, "01/02/2020", "expected YYYY-MM-DD"),
        (SqlType::DateTime { fsp: 0 }, "2020-01-01 00:00:00.5", "too many fractional digits"),
        (SqlType::DateTime { fsp: 6 }, "2020-01-01 00:00:00.0000001", "expected"),
        (SqlType::DateTime { fsp: 0 }, "2020-01-01 00:00:00Z", "time zone"),
        (SqlType::Time { fsp: 0 }, "839:00:00", "outside TIME's range"),
        (SqlType::Time { fsp: 0 }, "10:60:00", "not a time"),
        (SqlType::Year, "69", "out of range"),
        (SqlType::Bit { bits: 1 }, "2", "out of range"),
        (string(VarChar(2), Utf8mb4Bin), "ééé", "too long for varchar(2)"),
        (string(VarChar(1), Binary), "a ", "too long"),
        (string(TinyText, Utf8mb4Bin), &"é".repeat(128), "too long"),
        (string(VarChar(2), Utf8Bin), "😃", "not valid utf8 text"),
        (string(VarChar(2), AsciiBin), "é", "not valid ascii text"),
        (sizes(), "1", "not a member"),
        (colours(), "red,green", "\"green\" is not a member"),
        (SqlType::Json, &"[".repeat(10_000), "recursion limit"),
    ] {
        let message = sql_type.parse(text.as_bytes()).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    assert!(SqlType::TEXT.parse(b"\xff").is_err());
}

#[test]
fn coercion_is_exact_or_refused() {
    let json = |text: &str| Value::Json(text.parse().unwrap());
    for (sql_type, value, expected) in [
        (SqlType::BIGINT, Value::Float(2.0), Some("2")),
        (SqlType::BIGINT, Value::Float(2.5), None),
        (SqlType::BIGINT, Value::UInt(u64::MAX), None),
        (SqlType::BIGINT, json("7"), Some("7")),
        (SqlType::BIGINT, json("[7]"), None),
        (SqlType::BIGINT, Value::Null, Some("NULL")),
        (decimal(5, 2), Value::Float(0.1), Some("0.10")),
        (decimal(5, 2), Value::Float(1e-40), None),
        (SqlType::Date, Value::Int(20_200_131), Some("2020-01-31")),
        (SqlType::Date, Value::Int(2020), None),
        (string(VarChar(2), Utf8mb4Bin), Value::Int(123), None),
        (sizes(), Value::Int(2), Some("l")),
        (sizes(), Value::Int(3), None),
        (colours(), Value::UInt(8), None),
    ] {
        let found = sql_type.coerce(&value).ok().map(|value| sql_type.format(&value));
        assert_eq!(found.as_deref(), expected, "{value} as {sql_type}");
    }
}

#[test]
fn keys_ignore_the_sign_of_zero_and_order_enums_by_use() {
    assert_eq!(key_of(&SqlType::Double, "-0"), key_of(&SqlType::Double, "0"));
    assert!(["", "l", "s"].map(|name| key_of(&sizes(), name)).is_sorted());
    assert_eq!(written(|out| sizes().write_index_key(&"l".into(), None, out)), hex("040000000000000002"));
}

#[test]
fn definitions() {
    let quoted = SqlType::Enum { members: [r"it's\".to_owned()].into(), collation: Utf8mb4Bin };
    assert_eq!(quoted.to_string(), r"enum('it''s\\') COLLATE utf8mb4_bin");
    assert_eq!(string(VarChar(25), Utf8mb4Bin).to_string(), "varchar(25) COLLATE utf8mb4_bin");
    assert_eq!(string(TinyText, Binary).to_string(), "tinyblob");
    let twice = SqlType::Set { members: ["a", "a "].map(String::from).into(), collation: Utf8mb4Bin };
    for invalid in [decimal(66, 0), decimal(3, 4), SqlType::Time { fsp: 7 }, SqlType::Bit { bits: 0 }, twice]
    {
        assert!(invalid.validate().is_err(), "{invalid}");
    }
    let wire =
        |tp, length, decimal| SqlType::from_wire(&WireType { tp, length, decimal, ..WireType::default() });
    assert_eq!(wire(246, -1, -1), Ok(decimal(65, 30)));
    assert!(wire(246, 300, 2).is_err() && wire(14, 0, 0).unwrap_err().to_string().contains("code 14"));
}

#[test]
fn json_is_built_and_checked() {
    let items = Json::array([JsonRef::Bool(true), JsonRef::UInt(u64::MAX)].map(JsonRef::to_json)).unwrap();
    let json = Json::object([("k", items.clone())]).unwrap();
    assert_eq!(Ok(&json), Json::parse(br#"{"k": [true, 18446744073709551615]}"#).as_ref());
    assert_eq!(json.root().member("k").map(JsonRef::to_json), Some(items.clone()));
    assert_eq!(json.root().member("z"), None);
    assert!((0..200).try_fold(items, |inner, _| Json::array([inner])).is_err());

    let two_strings = |second| hex(&format!("03 02000000 16000000 0c12000000 0c{second}000000 0161 0162"));
    assert_eq!(Json::from_binary(&two_strings("14")).unwrap().to_string(), r#"["a", "b"]"#);
    assert!(Json::from_binary(&two_strings("12")).is_err());
    assert!(Json::from_binary(&hex("03 ffffffff 08000000")).is_err());
}

#[test]
fn vectors_geometries_and_the_null_type() {
    let vector = SqlType::Vector { dimensions: Some(2) };
    let value = vector.parse(b" [1.0, -25e-1] ").unwrap();
    assert_eq!(vector.format(&value), "[1,-2.5]");
    assert_eq!(
        crate::written(|out| vector.write_cell(&value, out)),
        crate::hex("14 02000000 0000803f 000020c0")
    );
    for text in ["[1]", "[1,2,3]", "[1,]", "1,2", "[1,NaN]", "[1,1e39]"] {
        assert!(vector.parse(text.as_bytes()).is_err(), "{text}");
    }
    let any = SqlType::Vector { dimensions: None };
    assert_eq!(any.parse(b"[ ]"), Ok("[]".into()));
    assert_eq!(crate::written(|out| SqlType::Geometry.cell_to_hash_input(b"\x02\x02x", out)), b"\x02\x02x");
    assert!(SqlType::Null.parse(b"1").is_err() && SqlType::Null.coerce(&1.into()).is_err());
    for sql_type in [vector, any, SqlType::Geometry, SqlType::Null] {
        assert_eq!(SqlType::from_wire(&sql_type.to_wire()), Ok(sql_type));
    }
}

#[test]
fn a_signed_varint_in_an_unsigned_column_keeps_its_bits() {
    assert_eq!(SqlType::BIGINT_UNSIGNED.read_cell(&[8, 1]), Ok(Value::UInt(u64::MAX)));
}
