//! CSV files, however they are cut into regions. The feature `tiny-blocks` makes small files span many blocks.

use std::sync::{Arc, LazyLock};

use datum::key;
use region_worker::{ColumnSpec, ScanSpec, WorkerError};
use sources::csv::CsvOptions;
use sources::{SourceError, SourceOptions, Table};
use stats_proto::coprocessor::KeyRange;

use crate::{Seeds, overwrite};

pub(crate) type Rows = Vec<(i64, Vec<String>)>;

pub(crate) fn read(table: &dyn Table, regions: u64) -> Result<Rows, SourceError> {
    let types: Vec<_> = table.schema().columns().iter().map(datum::Column::sql_type).collect();
    let spec = ScanSpec::new((1..).zip(&types).map(|(id, &of)| ColumnSpec::new(id, of.clone())).collect());
    let partition = &table.partitions()[0];
    let prefix = key::record_prefix(partition.id());
    let bounds =
        [vec![prefix.to_vec()], table.split(partition, regions)?, vec![key::prefix_end(&prefix)]].concat();
    let (mut rows, mut scratch) = (Vec::new(), Vec::new());
    for pair in bounds.windows(2) {
        let range = KeyRange { start: pair[0].clone().into(), end: pair[1].clone().into() };
        table.scan(&range, &spec, &mut |batch| {
            for (row, &handle) in batch.handles().iter().enumerate() {
                let cells = batch.columns().iter().zip(&types);
                let texts = cells.map(|(column, of)| Ok(of.format(&column.value(row, of, &mut scratch)?)));
                rows.push((handle, texts.collect::<Result<_, WorkerError>>()?));
            }
            Ok(())
        })?;
    }
    assert_eq!(partition.rows(), Some(rows.len() as u64));
    Ok(rows)
}

fn open(bytes: &[u8], options: &SourceOptions) -> Result<Arc<dyn Table>, SourceError> {
    let path = overwrite("t.csv", bytes);
    // Starting threads would take longer than the run, and hide their memory from the allocation counter.
    sources::open(&[path], &options.clone().with_threads(1))
}

pub(crate) fn run(mode: u8, bytes: &[u8]) {
    if mode.is_multiple_of(2) { any_file(bytes) } else { known_rows(bytes) }
}

/// Whatever is made of a file must not depend on its regions.
fn any_file(bytes: &[u8]) {
    if let Ok(table) = open(bytes, &SourceOptions::default()) {
        assert_eq!(read(&*table, 1).ok(), read(&*table, 3).ok());
        std::hint::black_box((table.notes(), table.warnings()));
        if let Ok(Some(widened)) = table.widened() {
            assert_eq!(read(&*widened, 1).ok(), read(&*widened, 3).ok());
        }
    }
}

/// The input holds values between `|`s. Quoted into a file, they must come back as they were.
fn known_rows(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes).replace('\0', "");
    let row = |(id, value): (i64, &str)| (id, vec![id.to_string(), format!("t{value}")]);
    let rows: Rows = (1..).zip(text.split('|')).map(row).collect();
    let lines: String =
        rows.iter().map(|(id, row)| format!("{id},\"{}\"\n", row[1].replace('"', "\"\""))).collect();
    static OPTIONS: LazyLock<SourceOptions> = LazyLock::new(|| {
        let schema = sql_front::parse_table("CREATE TABLE t (id INT, a LONGTEXT)", "t").unwrap();
        let layout = CsvOptions::default().header(true).skip_lines(0).skip_footer(0);
        let csv = layout.delimiter(",").quote("\"").escape("none").encoding("utf-8");
        SourceOptions::default().with_schema(schema).with_csv(csv)
    });
    let table = open(format!("id,a\n{lines}").as_bytes(), &OPTIONS).unwrap();
    assert_eq!(read(&*table, 3).unwrap(), rows);
}

pub(crate) fn seeds() -> Seeds {
    let files: [&[u8]; 11] = [
        b"id,name,born\n1,\"O'Hara, \"\"Jo\"\"\",1990-01-31\n2,\"two\nlines\",\n3,NULL,2001-12-01 10:00:00\n",
        b"\xef\xbb\xbfsep=;\r\nprice;day\r\n1.234,50;31.01.2024\r\n-2,5e3;01.02.2024\r\n",
        b"# title\n\na\tb\tc\n\\N\tx\\ty\t2024-01-31T10:00:00.5+09:00\n7\t\\\"\t2024-02-01T00:00:00Z\n",
        b"\xff\xfea\0,\0b\0\n\x001\0,\0\xe9\0\n\0",
        b"a|b\rtrue|caf\xe9\rfalse|12:30:00\r",
        b"1 2.5 3\n4 5.5 6\n",
        b"a,b\n'x,y',Jan 5 2024\n'z',Feb 6 2024\n",
        b" k | v \n---+---\n 1 | inf\n 2 | (3.5)\n(2 rows)\n\x1a",
        b"\"a\",\"b\"\n\"r1\",1/2/55,\xa35\n\"r2\",1/13/70,\xa36\n\nSource: x\n",
        b",0,1\n0,\"x\n1,5,y\"\n",
        b"n\ts\n1\t\"a\n2\tb\"\n3\t23:59:60.0000001\n",
    ];
    let long = [&b"id,text\n"[..], &b"1,\"x\n2,y\n\"\n3,plain\n".repeat(12)].concat();
    let values = "a|\n1,\"b\"\n2,|\"|\r\n|é,,|\n3,x\n4,y\n5,z\n6,w\n|";
    let known = [(1, values.into()), (1, values.repeat(5).into())];
    files.map(Vec::from).into_iter().chain([long]).map(|file| (0, file)).chain(known).collect()
}
