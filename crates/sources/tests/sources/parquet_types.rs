//! What the types of Parquet and Arrow become, with and without a schema.

use std::fs::File;
use std::sync::Arc;

use arrow_array::types::{Float16Type, Int8Type, Int32Type};
use arrow_array::*;
use datum::{Collation, Column, IntWidth, SqlType, StringKind, TableSchema};
use parquet::data_type::{FixedLenByteArrayType, Int96, Int96Type};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use sources::{ArrowTable, SourceError, SourceOptions, Table, open};

use crate::reading::*;
use crate::writing::*;

/// Enough for a dictionary to be converted as a whole.
const COPIES: usize = 40;

/// Checks the outcome for a column `c` as record batches, as a short file and as a longer one.
pub(crate) fn in_every_form(
    values: &ArrayRef,
    options: &SourceOptions,
    check: impl Fn(Result<Arc<dyn Table>, SourceError>, usize),
) {
    let rows = batch([("c", values.clone())]);
    check(ArrowTable::new(&rows.schema(), [rows.clone()], options).map(|table| Arc::new(table) as _), 1);
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("t.parquet");
    for copies in [1, COPIES] {
        let mut writer =
            parquet::arrow::ArrowWriter::try_new(File::create(&path).unwrap(), rows.schema(), None).unwrap();
        (0..copies).for_each(|_| writer.write(&rows).unwrap());
        writer.close().unwrap();
        check(open(&[&path], options), copies);
    }
}

#[track_caller]
fn assert_reads(values: impl Array + 'static, options: &SourceOptions, sql_type: &str, expected: &[&str]) {
    in_every_form(&array(values), options, |table, copies| {
        let table = table.unwrap();
        assert!(definitions(&*table)[0].starts_with(&format!("c {sql_type}")), "{:?}", definitions(&*table));
        assert_eq!(lines(&*table), expected.repeat(copies));
    });
}

fn infers(values: impl Array + 'static, sql_type: &str, expected: &[&str]) {
    assert_reads(values, &SourceOptions::default(), sql_type, expected);
}

fn converts(values: impl Array + 'static, sql_type: SqlType, expected: &[&str]) {
    assert_reads(values, &with_schema(schema(&[("c", sql_type)])), "", expected);
}

/// The second value must be the bad one.
fn refuses(values: impl Array + 'static, column: Column, cause: &str) {
    let options = with_schema(TableSchema::new("t", vec![column]).unwrap());
    in_every_form(&array(values), &options, |table, _| {
        assert_refused(table, &[", row 2, column \"c\": ", cause])
    });
}

fn decimals(values: Vec<i128>, precision: u8, scale: i8) -> Decimal128Array {
    Decimal128Array::from(values).with_precision_and_scale(precision, scale).unwrap()
}

fn string(kind: StringKind, collation: Collation) -> SqlType {
    SqlType::String { kind, collation }
}

#[test]
fn numbers_keep_their_range() {
    infers(BooleanArray::from(vec![Some(true), None, Some(false)]), "tinyint", &["1", "NULL", "0"]);
    infers(Int8Array::from(vec![-128, 127]), "tinyint", &["-128", "127"]);
    infers(UInt16Array::from(vec![65535]), "smallint unsigned", &["65535"]);
    infers(UInt32Array::from(vec![u32::MAX]), "int unsigned", &["4294967295"]);
    infers(Int64Array::from(vec![i64::MIN]), "bigint", &["-9223372036854775808"]);
    infers(
        UInt64Array::from(vec![Some(u64::MAX), None]),
        "bigint unsigned",
        &["18446744073709551615", "NULL"],
    );
    let half = <Float16Type as ArrowPrimitiveType>::Native::from_f32;
    infers(Float16Array::from(vec![half(-1.5)]), "float", &["-1.5"]);
    infers(Float32Array::from(vec![0.1]), "float", &["0.1"]);
    infers(decimals(vec![-150, 2], 5, 2), "decimal(5,2)", &["-1.50", "0.02"]);
    infers(decimals(vec![-150], 18, 0), "decimal(18,0)", &["-150"]);
    infers(decimals(vec![-150, 128], 38, 2), "decimal(38,2)", &["-1.50", "1.28"]);
    infers(decimals(vec![1 - 10i128.pow(38)], 38, 1), "decimal(38,1)", &[&format!("-{}.9", "9".repeat(37))]);
    infers(decimals(vec![10i128.pow(37)], 38, 38), "decimal(30,30)", &[&format!("0.1{}", "0".repeat(29))]);
}

#[test]
fn dates_and_times_keep_their_precision() {
    infers(
        Date32Array::from(vec![Some(-1), None, Some(2_932_896)]),
        "date",
        &["1969-12-31", "NULL", "9999-12-31"],
    );
    infers(Time32MillisecondArray::from(vec![3_723_004]), "time(3)", &["01:02:03.004"]);
    infers(Time64NanosecondArray::from(vec![1_999]), "time(6)", &["00:00:00.000001"]);
    infers(TimestampMillisecondArray::from(vec![-1]), "datetime(3)", &["1969-12-31 23:59:59.999"]);
    infers(
        TimestampNanosecondArray::from(vec![-1]).with_timezone("+09:00"),
        "timestamp(6)",
        &["1969-12-31 23:59:59.999999"],
    );
}

#[test]
fn strings_are_read_in_every_layout() {
    infers(StringArray::from(vec![Some("é "), None, Some("")]), "longtext", &["é ", "NULL", ""]);
    infers(LargeStringArray::from(vec!["a"]), "longtext", &["a"]);
    infers(
        StringViewArray::from(vec!["longer than twelve bytes"]),
        "longtext",
        &["longer than twelve bytes"],
    );
    infers(
        DictionaryArray::<Int8Type>::from_iter([Some("a"), None, Some("b")]),
        "longtext",
        &["a", "NULL", "b"],
    );
    infers(BinaryArray::from(vec![&b"\xff\0"[..]]), "longblob", &["0xFF00"]);
    infers(FixedSizeBinaryArray::try_from_iter([b"ab"].into_iter()).unwrap(), "longblob", &["ab"]);
    infers(NullArray::new(2), "longtext", &["NULL", "NULL"]);
}

#[test]
fn nan_and_infinity_count_as_null_and_are_reported() {
    let values = || Float64Array::from(vec![1.5, f64::NAN, f64::NEG_INFINITY]);
    in_every_form(&array(values()), &SourceOptions::default(), |table, copies| {
        let table = table.unwrap();
        assert_eq!(lines(&*table), ["1.5", "NULL", "NULL"].repeat(copies));
        let warning = format!("has NaN or infinite values in {} rows, which count as NULL.", 2 * copies);
        assert_eq!(table.warnings(), [format!("Column \"c\" {warning}")]);
    });
    refuses(values(), Column::new("c", SqlType::Double).not_null(), "NaN counts as NULL");
}

#[test]
fn values_take_the_types_of_a_schema() {
    let texts = |texts: &[&str]| StringArray::from(texts.to_vec());
    let members: Arc<[String]> = ["s".to_owned(), "l".to_owned()].into();
    let money = SqlType::Decimal { precision: 15, scale: 2 };
    converts(texts(&["a  ", " é"]), string(StringKind::Char(2), Collation::Utf8mb4Bin), &["a", " é"]);
    converts(texts(&["a ", "b  "]), SqlType::varchar(2, Collation::Utf8mb4Bin), &["a ", "b "]);
    converts(texts(&["a", "ab"]), string(StringKind::Char(2), Collation::Binary), &["0x6100", "ab"]);
    converts(
        texts(&["l", "s"]),
        SqlType::Enum { members: members.clone(), collation: Collation::Utf8mb4Bin },
        &["l", "s"],
    );
    converts(texts(&["l,s", ""]), SqlType::Set { members, collation: Collation::Utf8mb4Bin }, &["s,l", ""]);
    converts(texts(&["{\"a\":[1]}"]), SqlType::Json, &["{\"a\": [1]}"]);
    converts(texts(&["0000-00-00", "2020-00-15"]), SqlType::Date, &["0000-00-00", "2020-00-15"]);
    converts(texts(&["1.5", "1.500", "2"]), money.clone(), &["1.50", "1.50", "2.00"]);
    converts(decimals(vec![15], 5, 1), money.clone(), &["1.50"]);
    converts(decimals(vec![1500], 30, 3), money.clone(), &["1.50"]);
    converts(Float32Array::from(vec![0.1]), money.clone(), &["0.10"]);
    converts(Int32Array::from(vec![Some(7), None]), money, &["7.00", "NULL"]);
    converts(Int32Array::from(vec![2024]), SqlType::Year, &["2024"]);
    converts(Int64Array::from(vec![5]), SqlType::BIGINT_UNSIGNED, &["5"]);
    converts(Float64Array::from(vec![3.0]), SqlType::BIGINT, &["3"]);
    converts(BinaryArray::from(vec![&b"\x01\x01"[..]]), SqlType::Bit { bits: 9 }, &["257"]);
    converts(Date32Array::from(vec![1]), SqlType::TEXT, &["1970-01-02"]);
    converts(TimestampMillisecondArray::from(vec![86_400_000]), SqlType::Date, &["1970-01-02"]);
}

#[test]
fn a_value_that_does_not_fit_is_refused_with_its_place() {
    let column = |sql_type| Column::new("c", sql_type);
    let tiny = SqlType::Int { width: IntWidth::Tiny, unsigned: false };
    refuses(Int64Array::from(vec![127, 128]), column(tiny.clone()), "out of range");
    refuses(Int64Array::from(vec![-128, i64::MIN]), column(tiny), "out of range");
    refuses(Int64Array::from(vec![0, -1]), column(SqlType::BIGINT_UNSIGNED), "out of range");
    refuses(UInt64Array::from(vec![0, 1 << 63]), column(SqlType::BIGINT), "out of range");
    refuses(Int64Array::from(vec![Some(1), None]), column(SqlType::BIGINT).not_null(), "NOT NULL");
    refuses(decimals(vec![999, -1000], 9, 2), column(SqlType::Decimal { precision: 3, scale: 2 }), "-10.00");
    refuses(decimals(vec![10, 11], 9, 2), column(SqlType::Decimal { precision: 9, scale: 1 }), "0.11");
    refuses(
        StringArray::from(vec!["éé", "abc"]),
        column(SqlType::varchar(2, Collation::Utf8mb4Bin)),
        "too long",
    );
    refuses(BinaryArray::from(vec![&b"a"[..], b"\xff"]), column(SqlType::TEXT), "not valid utf8mb4");
    refuses(Date32Array::from(vec![0, i32::MAX]), column(SqlType::Date).not_null(), "outside the years");
    refuses(
        TimestampMillisecondArray::from(vec![1000, 1001]),
        column(SqlType::DateTime { fsp: 0 }),
        "fractional digits",
    );
}

#[test]
fn the_time_zone_stands_between_instants_and_wall_clocks() {
    let (instant, clock) = (SqlType::Timestamp { fsp: 0 }, SqlType::DateTime { fsp: 0 });
    let tokyo = |sql_type: &SqlType| {
        with_schema(schema(&[("c", sql_type.clone())])).with_time_zone("+09:00").unwrap()
    };
    let noon = || TimestampMillisecondArray::from(vec![12 * 3_600_000]);
    assert_reads(noon().with_timezone("+00:00"), &tokyo(&instant), "", &["1970-01-01 12:00:00"]);
    assert_reads(noon().with_timezone("+00:00"), &tokyo(&clock), "", &["1970-01-01 21:00:00"]);
    assert_reads(noon(), &tokyo(&instant), "", &["1970-01-01 03:00:00"]);
    assert_reads(noon(), &tokyo(&clock), "", &["1970-01-01 12:00:00"]);
    let texts = StringArray::from(vec!["2024-06-01 12:00:00", "2024-06-01 12:00:00Z", "0000-00-00 00:00:00"]);
    assert_reads(
        texts,
        &tokyo(&instant),
        "",
        &["2024-06-01 03:00:00", "2024-06-01 12:00:00", "0000-00-00 00:00:00"],
    );
    assert!(SourceOptions::default().with_time_zone("Mars/Olympus").is_err());
}

#[test]
fn int96_and_uuid_are_read() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("t.parquet");
    let fields =
        parse_message_type("message m { optional int96 at; required fixed_len_byte_array(16) id (UUID); }")
            .unwrap();
    let mut writer =
        SerializedFileWriter::new(File::create(&path).unwrap(), fields.into(), Arc::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    // A second into the Julian day of 1 January 1600, which nanoseconds since 1970 cannot hold.
    column
        .typed::<Int96Type>()
        .write_batch(&[Int96::from(vec![1_000_000_000, 0, 2_305_448])], Some(&[0, 1]), None)
        .unwrap();
    column.close().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    let id: Vec<u8> = (0..16).collect();
    column.typed::<FixedLenByteArrayType>().write_batch(&[id.clone().into(), id.into()], None, None).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    writer.close().unwrap();

    let table = open(&[&path], &SourceOptions::default()).unwrap();
    assert_eq!(definitions(&*table), ["at timestamp(6)", "id char(36)"]);
    let id = "00010203-0405-0607-0809-0a0b0c0d0e0f";
    assert_eq!(lines(&*table), [format!("NULL|{id}"), format!("1600-01-01 00:00:01.000000|{id}")]);
}

#[test]
fn nested_columns_are_skipped_with_a_note() {
    let list = array(ListArray::from_iter_primitive::<Int32Type, _, _>([Some([Some(1), Some(2)])]));
    let pair = StructArray::from(batch([("x", array(Int8Array::from(vec![1]))), ("y", list.clone())]));
    let rows = batch([("pair", array(pair)), ("n", array(Int8Array::from(vec![7]))), ("list", list)]);
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("t.parquet");
    write(&path, &rows);
    let table = open(&[&path], &SourceOptions::default()).unwrap();
    assert_eq!(lines(&*table), ["7"]);
    assert_eq!(
        table.warnings(),
        ["pair", "list"].map(|name| format!("Column {name:?} is skipped, since it is nested."))
    );
    assert_refused(
        open(&[&path], &with_schema(schema(&[("list", SqlType::Json)]))),
        &["column \"list\"", "nested"],
    );
}

#[test]
fn arrow_batches_must_agree_with_their_fields() {
    let [numbers, texts] = [array(Int8Array::from(vec![1])), array(StringArray::from(vec!["a"]))]
        .map(|values| batch([("c", values)]));
    let error =
        ArrowTable::new(&numbers.schema(), [numbers.clone(), texts], &SourceOptions::default()).unwrap_err();
    assert!(error.to_string().contains("batch 2"), "{error}");
    assert!(lines(&ArrowTable::new(&numbers.schema(), [], &SourceOptions::default()).unwrap()).is_empty());
}
