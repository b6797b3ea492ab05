//! The same rows give the same statistics, whatever holds them.

use std::sync::Arc;

use serde_json::Value;
use tistat::sources::{RowFormat, Table};
use tistat::{Options, Profile};

use super::{rows, write_parquet};
use crate::support::{Analyzed, Workdir};

/// Asserts that analyzing `source` exports the bytes that TiKV-format regions of the same rows do, under both
/// profiles and both statistics versions. The sample is a third of the rows, so handles must agree too.
pub(super) fn assert_like_regions(directory: &Workdir, sources: &[&[&str]]) {
    let regions: Arc<dyn Table> = Arc::new(rows::regions(&rows::columns(), RowFormat::V2));
    let small = Options::default().samples(500).top_n(5).buckets(16);
    for (options, flags) in [
        (small.clone(), ["--profile", "default"]),
        (small.clone().profile(Profile::Tidb), ["--profile", "tidb"]),
        (small.stats_version(1), ["--stats-version", "1"]),
    ] {
        let expected = Analyzed::of(&regions, options).export();
        for source in sources {
            let small = ["--samples", "500", "--topn", "5", "--buckets", "16", "--regions", "3"];
            directory.ok(&[&["analyze"], *source, &small, &flags].concat());
            assert_same(&directory.ok(&["export", "t"]), &expected, &format!("{source:?} {flags:?}"));
        }
    }
}

fn assert_same(found: &str, expected: &str, what: &str) {
    let [found_json, expected_json] =
        [found, expected].map(|text| serde_json::from_str::<Value>(text).unwrap());
    for (name, column) in expected_json["columns"].as_object().unwrap() {
        assert_eq!(&found_json["columns"][name], column, "{what}: {name}");
    }
    assert_eq!(expected_json["count"], rows::ROWS);
    assert!(found == expected, "{what}");
}

#[test]
fn every_type_gives_the_same_bytes_from_files_and_regions() {
    let (columns, directory) = (rows::columns(), Workdir::new());
    directory.write("t.sql", rows::create_table(&columns));
    directory.write("t.csv", rows::csv(&columns, false));
    write_parquet(
        &directory,
        "t.parquet",
        columns.iter().rev().map(|column| (&*column.name, column.array())),
    );
    directory.write("export/test.t-schema.sql", rows::create_table(&columns));
    directory.write("export/test.t.000000000.csv", rows::csv(&columns, true));
    directory.write("inserts/test.t-schema.sql", rows::create_table(&columns));
    directory.write("inserts/test.t.000000000.sql", rows::dumpling_sql(&columns));
    assert_like_regions(
        &directory,
        &[&["t.csv", "--schema", "t.sql"], &["t.parquet", "--schema", "t.sql"], &["export"], &["inserts"]],
    );
}

#[test]
fn both_row_formats_give_the_same_bytes() {
    let [old, new] = [RowFormat::V1, RowFormat::V2].map(|format| {
        let table: Arc<dyn Table> = Arc::new(rows::regions(&rows::columns(), format));
        Analyzed::of(&table, Options::default().samples(500)).export()
    });
    assert_same(&old, &new, "format 1");
}
