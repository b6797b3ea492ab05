//! Parquet's encodings, codecs and page layouts, against the library's own reader; and corrupt files.

use std::fs::{self, File};
use std::path::Path;

use arrow_array::*;
use datum::key;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::{Compression, Encoding};
use parquet::file::properties::{WriterProperties, WriterPropertiesBuilder, WriterVersion};
use sources::{ArrowTable, SourceOptions, Table, open};

use crate::reading::*;
use crate::writing::*;

/// Columns of every physical type: with few and many values, runs, and scattered, long or no gaps.
fn mixed(rows: i64) -> RecordBatch {
    let noise = |row: i64| sketches::hash64(&row.to_le_bytes()) as i64;
    let all = || 0..rows;
    let gappy = || all().map(|row| (noise(row) % 5 != 0 && row / 300 != 2).then_some(noise(row) >> 8));
    batch([
        ("long", array(Int64Array::from_iter_values(all().map(noise)))),
        ("runs", array(Int32Array::from_iter_values(all().map(|row| (row / 70 % 9) as i32 - 4)))),
        ("small", array(Int32Array::from_iter(gappy().map(|value| Some((value? % 11) as i32))))),
        ("flag", array(BooleanArray::from_iter(gappy().map(|value| Some(value? % 2 == 0))))),
        ("real", array(Float64Array::from_iter(gappy().map(|value| Some((value? % 1000) as f64 / 8.0))))),
        (
            "word",
            array(StringArray::from_iter(
                gappy().map(|value| Some(["", "é", "word"][value?.rem_euclid(3) as usize])),
            )),
        ),
        ("text", array(StringArray::from_iter(gappy().map(|value| Some(format!("text {}", value?)))))),
        ("wide", array(Decimal128Array::from_iter(gappy().map(|value| Some(i128::from(value? % 7) << 70))))),
        ("none", array(Date32Array::from_iter(all().map(|_| None::<i32>)))),
    ])
}

fn small_pages() -> WriterPropertiesBuilder {
    WriterProperties::builder()
        .set_max_row_group_row_count(Some(1000))
        .set_write_batch_size(50)
        .set_data_page_size_limit(700)
}

fn layouts() -> Vec<WriterPropertiesBuilder> {
    let encoded = |encodings: &[(&str, Encoding)]| {
        let plain = small_pages().set_dictionary_enabled(false);
        encodings
            .iter()
            .fold(plain, |builder, &(column, encoding)| builder.set_column_encoding(column.into(), encoding))
    };
    vec![
        small_pages(),
        small_pages().set_dictionary_page_size_limit(900),
        small_pages().set_dictionary_enabled(false).set_encoding(Encoding::PLAIN),
        encoded(&[
            ("long", Encoding::DELTA_BINARY_PACKED),
            ("small", Encoding::DELTA_BINARY_PACKED),
            ("flag", Encoding::RLE),
            ("word", Encoding::DELTA_LENGTH_BYTE_ARRAY),
            ("text", Encoding::DELTA_BYTE_ARRAY),
            ("wide", Encoding::DELTA_BYTE_ARRAY),
        ]),
        encoded(&["long", "small", "real", "wide"].map(|column| (column, Encoding::BYTE_STREAM_SPLIT))),
        WriterProperties::builder(),
    ]
}

fn library_rows(path: &Path) -> Vec<Row> {
    let reader =
        ParquetRecordBatchReaderBuilder::try_new(File::open(path).unwrap()).unwrap().build().unwrap();
    let table =
        ArrowTable::new(&reader.schema(), reader.map(Result::unwrap), &SourceOptions::default()).unwrap();
    read(&table, &table.partitions()[0], 3, all_rows()).unwrap().0
}

#[test]
fn every_layout_reads_as_the_library_reads_it_in_any_range_and_under_a_filter() {
    const ROWS: u64 = 4500;
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("t.parquet");
    for version in [WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0] {
        for layout in layouts() {
            write_with(&path, &mixed(ROWS as i64), layout.set_writer_version(version).build());
            let expected = library_rows(&path);
            assert!(expected.iter().map(|row| row.0).eq(1..=ROWS as i64));
            let table = open(&[&path], &SourceOptions::default()).unwrap();
            let partition = &table.partitions()[0];
            for regions in [1, 23] {
                assert_eq!(read(&*table, partition, regions, all_rows()).unwrap(), (expected.clone(), ROWS));
            }
            let wanted: Vec<Row> = expected.iter().filter(|row| some_rows().wants(row.0)).cloned().collect();
            assert_eq!(read(&*table, partition, 2, some_rows()).unwrap(), (wanted, ROWS));
            for (first, end) in [(-5, 2), (1000, 1002), (777, 777), (4499, i64::MAX), (5000, 6000)] {
                let mut rows = Vec::new();
                let [start_key, end_key] = [first, end].map(|handle| key::record_key(partition.id(), handle));
                read_range(&*table, [&start_key, &end_key], all_rows(), &mut rows).unwrap();
                assert!(rows.iter().eq(expected.iter().filter(|row| (first..end).contains(&row.0))));
            }
        }
    }
}

#[test]
fn every_codec_gives_the_same_rows() {
    let directory = tempfile::tempdir().unwrap();
    let (path, rows) = (directory.path().join("t.parquet"), mixed(300));
    let expected =
        lines(&ArrowTable::new(&rows.schema(), [rows.clone()], &SourceOptions::default()).unwrap());
    for codec in ["snappy", "gzip(6)", "brotli(1)", "lz4", "lz4_raw", "zstd(1)"] {
        write_with(
            &path,
            &rows,
            small_pages().set_compression(codec.parse::<Compression>().unwrap()).build(),
        );
        assert_eq!(lines(&*open(&[&path], &SourceOptions::default()).unwrap()), expected, "{codec}");
    }
}

#[test]
fn regions_start_at_row_groups_unless_those_are_too_large() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("t.parquet");
    write_with(&path, &batch([("n", array(Int64Array::from_iter_values(0..4500)))]), small_pages().build());
    let table = open(&[&path], &SourceOptions::default()).unwrap();
    let starts = |regions| -> Vec<i64> {
        table
            .split(&table.partitions()[0], regions)
            .unwrap()
            .iter()
            .map(|split| key::int_handle(split).unwrap())
            .collect()
    };
    assert_eq!(starts(2), [2001]);
    assert_eq!(starts(7), [1001, 2001, 3001, 4001]);
    assert_eq!(starts(45).len(), 44);
    assert_eq!(starts(u64::MAX).len(), 4499);
}

#[test]
fn a_row_group_of_one_huge_page_is_not_cut() {
    const ROWS: usize = 300_000;
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("t.parquet");
    let cuts = |page_rows| {
        let layout = WriterProperties::builder()
            .set_dictionary_enabled(false)
            .set_data_page_size_limit(usize::MAX)
            .set_data_page_row_count_limit(page_rows);
        write_with(
            &path,
            &batch([("n", array(Int64Array::from_iter_values(0..ROWS as i64)))]),
            layout.build(),
        );
        let table = open(&[&path], &SourceOptions::default()).unwrap();
        table.split(&table.partitions()[0], 10).unwrap().len()
    };
    assert_eq!([cuts(20_000), cuts(ROWS)], [9, 0]);
}

#[test]
fn a_cut_off_file_is_refused_by_name() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("cut.parquet");
    write(&path, &mixed(20));
    let whole = fs::read(&path).unwrap();
    for len in (0..whole.len()).step_by(7) {
        fs::write(&path, &whole[..len]).unwrap();
        assert_refused(open(&[&path], &SourceOptions::default()), &["cut.parquet"]);
    }
}

/// Without checksums a changed value cannot be noticed, but the rest must not crash or lose rows.
#[test]
fn a_damaged_byte_gives_an_error_or_all_rows() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("damaged.parquet");
    let mut errors = 0;
    for layout in layouts() {
        write_with(&path, &mixed(60), layout.build());
        let whole = fs::read(&path).unwrap();
        for trial in 0..400u64 {
            let noise = sketches::hash64(&trial.to_le_bytes());
            let mut damaged = whole.clone();
            damaged[(noise >> 8) as usize % whole.len()] ^= noise as u8 | 1;
            fs::write(&path, damaged).unwrap();
            match open(&[&path], &SourceOptions::default())
                .map_err(|error| error.to_string())
                .and_then(|table| try_lines(&*table))
            {
                Ok(lines) => assert_eq!(lines.len(), 60, "trial {trial}"),
                Err(message) => {
                    assert!(message.contains("damaged.parquet"), "{message}");
                    errors += 1;
                }
            }
        }
    }
    assert!(errors > 200, "{errors}");
}
