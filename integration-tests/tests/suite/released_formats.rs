//! Stores and part files of every released format must open, whole. `fixtures/write.sh` made them.

use std::path::Path;

use serde_json::Value;

use crate::support::Workdir;

/// A directory with a copy of each format's fixtures, the store under its default name.
fn formats() -> impl Iterator<Item = Workdir> {
    ["format-1", "format-2"].into_iter().map(|format| {
        let directory = Workdir::new();
        for entry in Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(format).read_dir().unwrap() {
            let entry = entry.unwrap();
            let name = entry.file_name().into_string().unwrap().replace("store.tistat", "tistat.db");
            directory.write(&name, std::fs::read(entry.path()).unwrap());
        }
        directory
    })
}

fn assert_exports(directory: &Workdir, table: &str, file: &str) {
    let expected: Value = serde_json::from_slice(&std::fs::read(directory.path(file)).unwrap()).unwrap();
    assert_eq!(statistics(directory.json(&["export", table])), statistics(expected));
}

/// An export less what the first release did not write: FM sketches, and the top level of a partitioned table.
fn statistics(mut export: Value) -> Value {
    let Some(partitions) = export["partitions"].as_object_mut() else { return export };
    for partition in partitions.values_mut() {
        for list in ["columns", "indices"] {
            partition[list]
                .as_object_mut()
                .unwrap()
                .values_mut()
                .for_each(|item| item["fm_sketch"] = Value::Null);
        }
    }
    export["partitions"].take()
}

#[test]
fn released_stores_open_whole() {
    for directory in formats() {
        assert_exports(&directory, "orders", "orders.json");
        assert_exports(&directory, "version1", "version1.json");
        let sampled = directory.ok(&["estimate", "orders", "id > 0", "--method", "sample"]);
        assert_eq!(sampled.trim(), "605");
        assert!(directory.ok(&["histogram", "show", "orders.city"]).contains("hybrid"));
        assert!(directory.ok(&["show", "orders", "--usage"]).contains("RANGE 1"));
        assert!(directory.ok(&["advise"]).contains("amount > 490"));

        // This needs the kept sample and the kept sketches.
        let rebuilt = directory.json(&["drop", "orders", "--partition", "late"]);
        assert!(rebuilt["global"] == "sample" && rebuilt["rows"] == 399, "{rebuilt}");
        assert_eq!(directory.json(&["show", "orders", "city"])["ndv"]["value"], 12);
    }
}

#[test]
fn a_store_of_format_1_is_migrated_by_its_first_commit_and_by_nothing_else() {
    let directory = formats().next().unwrap();
    let read = || std::fs::read(directory.path("tistat.db")).unwrap();
    // SQLite's header has the user version at this offset.
    let (version, released) = (|| read()[63], read());
    directory.ok(&["show", "orders"]);
    directory.fails(1, &["record", "changes", "orders", "--deleted", "9999"]);
    assert!(version() == 1 && read() == released);

    let before = directory.json(&["export", "orders"]);
    directory.write("late.csv", "450,city1,1.50,2024-01-01\n");
    let report =
        directory.json(&["analyze", "late.csv", "--table", "orders", "--partition", "late", "--no-header"]);
    assert!(version() == 2 && report["global"] == "sample" && report["rows"] == 400, "{report}");
    assert_eq!(directory.json(&["export", "orders"])["partitions"]["early"], before["partitions"]["early"]);
    assert_exports(&directory, "version1", "version1.json");
    assert!(directory.ok(&["histogram", "show", "orders.city"]).contains("hybrid"));
}

#[test]
fn a_store_of_format_2_keeps_its_provenance_and_feedback() {
    let directory = formats().nth(1).unwrap();
    assert_eq!(std::fs::read(directory.path("tistat.db")).unwrap()[63], 2);
    assert_eq!(directory.ok(&["estimate", "events", "a < 50 AND b = 'x1'"]).trim(), "3");
    // Only the provenance tells that `b` has missed a change.
    let shown = directory.ok(&["show", "events"]);
    assert!(shown.contains("older than the latest analyze (`b`)"), "{shown}");
}

#[test]
fn released_part_files_merge() {
    for directory in formats() {
        std::fs::remove_file(directory.path("tistat.db")).unwrap();
        directory.ok(&["merge", "orders.part"]);
        assert_exports(&directory, "orders", "merged.json");
    }
}
