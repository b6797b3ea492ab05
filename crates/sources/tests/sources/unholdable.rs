//! Parquet and Arrow values that MySQL cannot hold, and files that bend the format.

use std::fs::{self, File};
use std::sync::Arc;

use arrow_array::*;
use datum::SqlType;
use parquet::data_type::ByteArrayType;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use sources::{SourceOptions, open};

use crate::parquet_types::in_every_form;
use crate::reading::*;
use crate::writing::*;

/// The first of `values` reads as `kept`, and all the others as NULL.
#[track_caller]
fn assert_nulled(values: impl Array + 'static, kept: &str, what: &str) {
    let lost = values.len() - 1;
    in_every_form(&array(values), &SourceOptions::default(), |table, copies| {
        let table = table.unwrap();
        assert_eq!(lines(&*table), [vec![kept], vec!["NULL"; lost]].concat().repeat(copies));
        // A second scan, cut in another way, must not count the rows again.
        read(&*table, &table.partitions()[0], 3, all_rows()).unwrap();
        let warnings = table.warnings();
        assert_eq!(warnings.len(), 1, "{warnings:?}");
        assert!(
            warnings[0].contains(what) && warnings[0].contains(&format!(" in {} row", lost * copies)),
            "{warnings:?}"
        );
    });
}

#[test]
fn dates_and_times_out_of_range_are_counted_nulls() {
    assert_nulled(Date32Array::from(vec![1, i32::MAX, -i32::MAX, -800_000]), "1970-01-02", "infinite dates");
    let year_10000 = 253_402_300_800_000_000;
    let stamps = TimestampMicrosecondArray::from(vec![0, i64::MAX, i64::MIN, year_10000]);
    assert_nulled(stamps.with_timezone("+00:00"), "1970-01-01 00:00:00.000000", "outside the years");
    assert_nulled(TimestampNanosecondArray::from(vec![0, i64::MIN]), "1970-01-01 00:00:00.000000", "NaT");
    let hour = 3_600_000_000;
    assert_nulled(
        Time64MicrosecondArray::from(vec![30 * hour, 900 * hour, i64::MIN]),
        "30:00:00.000000",
        "838",
    );
}

#[test]
fn the_last_day_of_9999_in_the_west_fits_a_wall_clock() {
    let never = TimestampMillisecondArray::from(vec![253_402_318_799_000]).with_timezone("-05:00");
    let options =
        with_schema(schema(&[("c", SqlType::DateTime { fsp: 0 })])).with_time_zone("-05:00").unwrap();
    in_every_form(&array(never), &options, |table, _| {
        assert_eq!(lines(&*table.unwrap())[0], "9999-12-31 23:59:59")
    });
}

#[test]
fn decimals_beyond_mysql_are_rounded_or_null() {
    type Wide = <types::Decimal256Type as ArrowPrimitiveType>::Native;
    let wide = |digits: &[String], scale| {
        let values = digits.iter().map(|digits| Wide::from_string(digits).unwrap());
        Decimal256Array::from_iter_values(values).with_precision_and_scale(76, scale).unwrap()
    };
    assert_nulled(wide(&["7".into(), "9".repeat(70)], 0), "7", "too many digits");
    assert_nulled(
        wide(&["0".into(), "9".repeat(75)], 38),
        &format!("0.{}", "0".repeat(30)),
        "too many digits",
    );
    in_every_form(&array(wide(&["6".repeat(38)], 38)), &SourceOptions::default(), |table, _| {
        let table = table.unwrap();
        assert_eq!(lines(&*table)[0], format!("0.{}7", "6".repeat(29)));
        assert!(table.warnings()[0].contains("rounded to 30"));
    });
}

#[test]
fn invalid_json_and_text_are_counted_nulls() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("t.parquet");
    let fields =
        parse_message_type("message m { required binary j (JSON); required binary s (STRING); }").unwrap();
    let mut writer =
        SerializedFileWriter::new(File::create(&path).unwrap(), fields.into(), Arc::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    for values in [[&b"[1]"[..], b"[Infinity]"], [b"caf\xe9", b"tea"]] {
        let mut column = group.next_column().unwrap().unwrap();
        column
            .typed::<ByteArrayType>()
            .write_batch(&values.map(|bytes| bytes.to_vec().into()), None, None)
            .unwrap();
        column.close().unwrap();
    }
    group.close().unwrap();
    writer.close().unwrap();
    let table = open(&[&path], &SourceOptions::default()).unwrap();
    assert_eq!(lines(&*table), ["[1]|NULL", "NULL|tea"]);
    let warnings = table.warnings();
    assert!(
        warnings[0].contains("invalid JSON in 1 row") && warnings[1].contains("invalid UTF-8"),
        "{warnings:?}"
    );
}

#[test]
fn a_footer_with_booleans_for_repetitions_is_read() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("t.parquet");
    let (required, optional) = (Int64Array::from(vec![1, 2]), Int64Array::from(vec![None, Some(4)]));
    write(&path, &batch([("req", array(required)), ("opt", array(optional))]));
    let mut bytes = fs::read(&path).unwrap();
    // Each column's repetition, an integer that stands before its name, becomes false or true.
    for (old, header) in [(b"\x25\x00\x18\x03req", 0x22), (b"\x25\x02\x18\x03opt", 0x21)] {
        let at = bytes.windows(old.len()).position(|window| window == old).unwrap();
        bytes.splice(at..at + 2, [header]);
    }
    let end = bytes.len() - 8;
    let len = u32::from_le_bytes(*bytes[end..].first_chunk().unwrap()) - 2;
    bytes[end..end + 4].copy_from_slice(&len.to_le_bytes());
    fs::write(&path, bytes).unwrap();
    assert_eq!(lines(&*open(&[&path], &SourceOptions::default()).unwrap()), ["1|NULL", "2|4"]);
}
