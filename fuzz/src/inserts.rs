//! Files of `INSERT` statements, however they are cut into blocks and regions.

use std::sync::Arc;

use sources::{CsvOptions, SourceError, SourceOptions, Table};

use crate::csv::{Rows, read};
use crate::{Seeds, overwrite};

fn open(bytes: &[u8], columns: &str, format: CsvOptions) -> Result<Arc<dyn Table>, SourceError> {
    let path = overwrite("t.sql", bytes);
    let schema = sql_front::parse_table(&format!("CREATE TABLE t ({columns})"), "t").unwrap();
    sources::open(&[path], &SourceOptions::default().with_schema(schema).with_csv(format).with_threads(1))
}

pub(crate) fn run(mode: u8, bytes: &[u8]) {
    match mode % 3 {
        0 => any_file(bytes),
        mode => known_rows(bytes, mode == 1),
    }
}

/// Whatever is made of a file must not depend on its regions.
fn any_file(bytes: &[u8]) {
    let columns = "id INT, price DECIMAL(8,2), name VARCHAR(20), raw BLOB, flags BIT(9), at DATETIME(3)";
    if let Ok(table) = open(bytes, columns, CsvOptions::default()) {
        assert_eq!(read(&*table, 1).ok(), read(&*table, 5).ok());
    }
}

/// The input holds values between `|`s. Written as Dumpling writes them, they must come back as they were.
fn known_rows(bytes: &[u8], has_escapes: bool) {
    let text = String::from_utf8_lossy(bytes);
    let row = |(id, value): (i64, &str)| (id, vec![id.to_string(), value.to_owned()]);
    let rows: Rows = (1..).zip(text.split('|')).map(row).collect();
    let escapes: &[(char, &str)] = match has_escapes {
        true => {
            &[('\\', r"\\"), ('\'', r"\'"), ('"', r#"\""#), ('\0', r"\0"), ('\n', r"\n"), ('\x1a', r"\Z")]
        }
        false => &[('\'', "''")],
    };
    let tuple = |(id, row): &(i64, Vec<String>)| {
        let escaped = escapes.iter().fold(row[1].clone(), |text, &(from, to)| text.replace(from, to));
        format!("({id},'{escaped}')")
    };
    let statement = |rows: &[_]| {
        format!("INSERT INTO `t` VALUES\n{};\n", rows.iter().map(tuple).collect::<Vec<_>>().join(",\n"))
    };
    let file: String = rows.chunks(5).map(statement).collect();
    let format = CsvOptions::default().escape(if has_escapes { "backslash" } else { "none" });
    let table = open(file.as_bytes(), "id INT, a LONGTEXT", format).unwrap();
    assert_eq!(read(&*table, 7).unwrap(), rows);
}

pub(crate) fn seeds() -> Seeds {
    let head = "/*!40101 SET NAMES binary*/;\nINSERT INTO `t` VALUES\n";
    let rows =
        "(1,-2.50,'O\\'Hara\\n',x'00ff',x'0101','2024-01-31 10:00:00.500'),\n(2,NULL,'',x'',NULL,NULL)";
    let files = [
        format!("{head}{rows};\n"),
        format!("{head}{rows},\n{rows};\n").repeat(30),
        "-- remark\nREPLACE INTO d.t (`name`,id,price,raw,flags,at) VALUES ('it''s\n(',3,1e2,_binary 'a',b'11',NULL);".into(),
    ];
    let values = "a|'|\\|\\'|),\n(7,'|é;\nINSERT INTO t VALUES\n(||''\0|";
    let known = [1, 2].into_iter().flat_map(|mode| [(mode, values.into()), (mode, values.repeat(60).into())]);
    files.into_iter().map(|file| (0, file.into_bytes())).chain(known).collect()
}
