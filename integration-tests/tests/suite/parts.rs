//! `collect` and `merge`.

use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Int64Array, RecordBatch, StringArray};
use parquet::arrow::ArrowWriter;
use parquet::file::properties::WriterProperties;
use tistat::{Collection, Merge, Source, Store};

use crate::support::Workdir;

/// Small enough that the samples and sketches of 6,000 rows overflow.
const SMALL: &str = "--samples 300 --sketch-size 64 --buckets 16 --topn 5";

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

fn ok(directory: &Workdir, line: &str) -> String {
    directory.ok(&words(line))
}

fn csv(ids: std::ops::Range<u64>) -> String {
    let line = |id: u64| {
        format!(
            "{id},w{},{}\n",
            (id * id) % 97,
            if id.is_multiple_of(5) { String::new() } else { (id % 7).to_string() }
        )
    };
    "id,word,digit\n".to_owned() + &ids.map(line).collect::<String>()
}

/// Three files of 2,000 rows in `t`, and the same as partitions in `h`, with an empty one.
fn tables() -> Workdir {
    let directory = Workdir::new();
    for (file, name) in (0..).zip(["2", "9", "10"]) {
        directory.write(&format!("t/{name}.csv"), csv(file * 2000..(file + 1) * 2000));
        directory.write(&format!("h/p={name}/data.csv"), csv(file * 2000..(file + 1) * 2000));
    }
    directory.write("h/p=5/data.csv", csv(0..0));
    directory
}

fn analyzed(directory: &Workdir, arguments: &str) -> String {
    ok(directory, &format!("analyze {arguments} --table t --store one.db"));
    ok(directory, "export t --store one.db")
}

fn merged(directory: &Workdir, parts: &str) -> String {
    ok(directory, &format!("merge {parts} --table t"));
    ok(directory, "export t")
}

pub(crate) fn write_parquet(path: &Path, batches: impl IntoIterator<Item = RecordBatch>, end_groups: bool) {
    let mut batches = batches.into_iter().peekable();
    let (file, schema) = (std::fs::File::create(path).unwrap(), batches.peek().unwrap().schema());
    let mut writer = ArrowWriter::try_new(file, schema, Some(WriterProperties::default())).unwrap();
    for batch in batches {
        writer.write(&batch).unwrap();
        if end_groups {
            writer.flush().unwrap();
        }
    }
    writer.close().unwrap();
}

#[test]
fn shards_merge_to_the_bytes_of_one_process() {
    let directory = tables();
    let key = "CREATE TABLE t (id BIGINT PRIMARY KEY, word VARCHAR(8), digit INT, KEY (word, digit))";
    directory.write("routed.sql", format!("{key} PARTITION BY HASH (id) PARTITIONS 3"));
    for arguments in [
        format!("t {SMALL}"),
        format!("h {SMALL} --index word,digit --seed 7"),
        format!("t {SMALL} --schema routed.sql"),
        format!("h {SMALL} --ndv-schedule 1K:0.2 --ndv-threshold 1K"),
        "h --profile tidb".into(),
        "t --sample-rate 0.1 --columns word".into(),
    ] {
        for shard in 1..=4 {
            ok(&directory, &format!("collect {arguments} --shard {shard}/4 -o {shard}.part"));
        }
        ok(&directory, "merge 4.part 2.part -o 24.part");
        assert!(
            merged(&directory, "3.part 24.part 1.part") == analyzed(&directory, &arguments),
            "{arguments}"
        );
    }
}

#[test]
fn files_and_row_groups_merge_to_the_bytes_of_one_process() {
    let directory = Workdir::new();
    directory.write("t/_SUCCESS", "");
    let group = |group: i64| {
        let ids = || group * 500..(group + 1) * 500;
        let id: ArrayRef = Arc::new(Int64Array::from_iter_values(ids()));
        let word: ArrayRef =
            Arc::new(StringArray::from_iter_values(ids().map(|id| format!("w{}", id * id % 97))));
        RecordBatch::try_from_iter([("id", id), ("word", word)]).unwrap()
    };
    write_parquet(&directory.path("t/a.parquet"), (0..4).map(group), true);
    write_parquet(&directory.path("t/b.parquet"), (4..6).map(group), true);
    ok(&directory, &format!("collect t {SMALL} --only t/a.parquet --row-groups 1-2,4 -o a124.part"));
    ok(&directory, &format!("collect t {SMALL} --only t/a.parquet --row-groups 3 -o a3.part"));
    ok(&directory, &format!("collect t {SMALL} --only t/b.parquet -o b.part"));
    assert!(merged(&directory, "b.part a3.part a124.part") == analyzed(&directory, &format!("t {SMALL}")));

    let error = directory.fails(1, &words("merge a124.part b.part"));
    assert!(error.contains("lack rows 1001 to 1500 of") && error.contains("a.parquet"), "{error}");
    let error = directory.fails(2, &words("collect t --only t/b.parquet --row-groups 3 -o x.part"));
    assert!(error.contains("has 2 row groups"), "{error}");
}

#[test]
fn files_collected_on_their_own_keep_row_order_and_get_weights_of_their_own() {
    let directory = tables();
    let collect = |options: &str| {
        for name in ["2", "9", "10"] {
            ok(&directory, &format!("collect t/{name}.csv {options} -o {name}.part"));
        }
        ok(&directory, "merge 10.part 2.part -o ends.part");
    };
    // Sampled whole, nothing depends on the weights.
    collect("");
    assert!(directory.fails(2, &words("merge 9.part ends.part")).contains("give --table"));
    assert!(merged(&directory, "9.part ends.part") == analyzed(&directory, "t"));

    collect("--samples 300");
    assert!(merged(&directory, "9.part ends.part") == merged(&directory, "2.part 9.part 10.part"));
    let store = Store::open(directory.path("tistat.db")).unwrap();
    let mut weights = store.read().unwrap().sample("t").unwrap().unwrap().rows.weights().to_vec();
    weights.sort_unstable();
    weights.dedup();
    assert_eq!(weights.len(), 300);
    let id = directory.json(&words("show t id"));
    assert_eq!((id["ndv"]["value"].as_u64(), id["correlation"].as_f64()), (Some(6000), Some(1.0)));
}

#[test]
fn parts_that_do_not_fit_are_refused_by_name() {
    let directory = tables();
    directory.write("text.csv", "id,word,digit\nx,y,1\n");
    for line in [
        "t --shard 1/4 -o 1.part",
        "t --shard 2/4 -o 2.part",
        "t --shard 1/3 -o third.part",
        "t --shard 3/4 --seed 1 -o seed.part",
        "h --shard 3/4 -o other.part",
        "t/2.csv -o file.part",
        "t -o all.part",
        "text.csv -o text.part",
    ] {
        ok(&directory, &format!("collect {line}"));
    }
    ok(&directory, "merge 1.part 2.part -o 12.part");
    let good = std::fs::read(directory.path("2.part")).unwrap();
    let changed = |at: usize, byte: u8| [&good[..at], &[byte], &good[at + 1..]].concat();
    directory.write("cut.part", &good[..good.len() - 12]);
    directory.write("newer.part", changed(8, 3));
    directory.write("flipped.part", changed(good.len() / 2, !good[good.len() / 2]));
    for (parts, cause) in [
        ("1.part 1.part", "1.part with 1.part: both hold shard 1/4"),
        ("12.part 2.part", "2.part with 12.part: both hold shard 2/4"),
        ("2.part third.part", "both hold rows 1501 to 2000 of"),
        ("all.part file.part", "2.csv, which would count twice"),
        ("1.part seed.part", "seed.part with 1.part: their options differ in `seed`"),
        ("1.part other.part", "other.part with 1.part: they come from different sources"),
        ("1.part file.part", "only one of them was told where its rows lie"),
        ("file.part text.part", "schemas differ: column 1 is `id`"),
        ("1.part cut.part", "cut.part: it is cut off"),
        ("1.part newer.part", "newer.part: it has part format 3"),
        ("1.part flipped.part", "flipped.part: it is damaged"),
        ("1.part text.csv", "text.csv: it is not a part"),
    ] {
        let error = directory.fails(1, &words(&format!("merge {parts} -o out.part")));
        assert!(error.contains(cause), "{parts}: {error}");
    }
    assert!(directory.fails(1, &words("merge 2.part")).contains("lack shard 1/4, shards 3/4 to 4/4"));
    for (arguments, cause) in [
        ("t --shard 0/4 -o out.part", "no shard 0/4"),
        ("t --ndv progressive -o out.part", "size of the whole table"),
        ("t --shard 1/2 --ndv adaptive -o out.part", "pilot"),
        ("t --stats-version 1 -o out.part", "version 1"),
        ("t -o t/out.part", "outside the source"),
        ("t -o text.csv", "is not a part"),
    ] {
        let error = directory.fails(2, &words(&format!("collect {arguments}")));
        assert!(error.contains(cause), "{arguments}: {error}");
    }
    assert!(directory.names().iter().all(|name| !name.starts_with('.') && name != "out.part"));
    #[cfg(unix)]
    assert_eq!(
        std::os::unix::fs::MetadataExt::mode(&directory.path("12.part").metadata().unwrap()) & 0o077,
        0
    );
}

#[test]
fn no_changed_or_missing_byte_goes_unnoticed() {
    let directory = Workdir::new();
    directory.write("t.csv", csv(0..6));
    let (part, out) = (directory.path("t.part"), directory.path("out.part"));
    Collection::new(Source::new([directory.path("t.csv")])).write(&part).unwrap();
    let good = std::fs::read(&part).unwrap();
    let merge = Merge::new([&part]).execution(tistat::Execution::default().threads(1));
    assert_eq!(merge.write(&out).unwrap().rows, 6);
    for at in 0..good.len() {
        for bad in [&good[..at], &[&good[..at], &[good[at] ^ 0x40], &good[at + 1..]].concat()] {
            directory.write("t.part", bad);
            assert!(merge.write(&out).unwrap_err().to_string().contains("t.part"), "byte {at}");
        }
    }
}
