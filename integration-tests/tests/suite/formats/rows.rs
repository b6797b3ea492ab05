//! A table with a column of every type, as each source would hold it.
//!
//! A cell is a number from which its text and its Parquet value are made separately, so that neither depends
//! on the product's conversions.

use std::sync::Arc;

use arrow_array::types::*;
use arrow_array::{ArrayRef, BinaryArray, BooleanArray, PrimitiveArray, StringArray};
use datum::Value;
use tistat::sources::{KvTable, RowFormat};

/// More than the sample that the tests ask for.
pub(super) const ROWS: u64 = 1500;

type Cells<'a> = &'a [Option<i64>];

pub(super) struct Column {
    pub(super) name: String,
    pub(super) definition: &'static str,
    text: fn(i64) -> Vec<u8>,
    /// `None` where Parquet has no such type, and holds the text.
    native: Option<fn(Cells<'_>) -> ArrayRef>,
    pub(super) cells: Vec<Option<i64>>,
}

fn numbers<T: ArrowPrimitiveType>(cells: Cells<'_>, value: fn(i64) -> T::Native) -> PrimitiveArray<T> {
    cells.iter().map(|cell| cell.map(value)).collect()
}

fn decimals(cells: Cells<'_>, precision: u8, scale: i8, unscaled: fn(i64) -> i128) -> ArrayRef {
    Arc::new(numbers::<Decimal128Type>(cells, unscaled).with_precision_and_scale(precision, scale).unwrap())
}

fn word(n: i64) -> Vec<u8> {
    let stems = ["Oslo", "OSLO", "ósló", "a,b", "say \"hi\"", "two\nlines", "C:\\dir", "NULL", "中😀", ""];
    match n {
        0..10 => stems[n as usize].into(),
        _ => format!("{}{}{}", stems[n as usize % 10], n / 30, if n % 7 == 0 { " " } else { "" }).into(),
    }
}

fn clock(seconds: i64) -> String {
    format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

/// 2024-06-01, in seconds since 1970.
const JUNE: i64 = 1_717_200_000;

macro_rules! kind {
    ($definition:literal, $text:expr) => {
        ($definition, (|n| Vec::from($text(n))) as fn(i64) -> Vec<u8>, None)
    };
    ($definition:literal, $text:expr, $arrow:ty, $value:expr) => {
        kind!($definition, $text, |cells| Arc::new(numbers::<$arrow>(cells, $value)))
    };
    ($definition:literal, $text:expr, $native:expr) => {
        (
            $definition,
            (|n| Vec::from($text(n))) as fn(i64) -> Vec<u8>,
            Some($native as fn(Cells<'_>) -> ArrayRef),
        )
    };
}

/// `id` counts from 1, so that a server's handles are a file's. The other cells are skewed, below 250.
pub(super) fn columns() -> Vec<Column> {
    let kinds = [
        kind!("bigint PRIMARY KEY", |n: i64| n.to_string(), Int64Type, |n| n),
        kind!("tinyint(1)", |n| format!("{}", n % 2), |cells| {
            Arc::new(cells.iter().map(|cell| cell.map(|n| n % 2 == 1)).collect::<BooleanArray>())
        }),
        kind!("tinyint", |n| format!("{}", n - 128), Int8Type, |n| (n - 128) as i8),
        kind!("smallint unsigned", |n| format!("{}", 65535 - n), UInt16Type, |n| 65535 - n as u16),
        kind!("mediumint", |n| format!("{}", n * 999 - 5), Int32Type, |n| n as i32 * 999 - 5),
        kind!("int unsigned", |n| format!("{}", n << 24), UInt32Type, |n| (n as u32) << 24),
        kind!("bigint", |n| format!("{}", i64::MIN + n), Int64Type, |n| i64::MIN + n),
        kind!("bigint unsigned", |n| format!("{}", u64::MAX - n as u64), UInt64Type, |n| u64::MAX - n as u64),
        kind!("float", |n| format!("{}", n as f32 / 8.0), Float32Type, |n| n as f32 / 8.0),
        kind!("double", |n| format!("{:e}", n as f64 / 7.0 - 3.0), Float64Type, |n| n as f64 / 7.0 - 3.0),
        kind!("decimal(9,2)", |n| format!("-{n}.25"), |cells| decimals(cells, 9, 2, |n| (-n * 100 - 25)
            .into())),
        kind!("decimal(30,10)", |n| format!("{n}.5{}", "0".repeat(n as usize % 3)), |cells| {
            decimals(cells, 20, 3, |n| (n * 1000 + 500).into())
        }),
        kind!("decimal(65,30)", |n| format!("{n}{0}.{0}1", "9".repeat(29))),
        kind!("date", |n| format!("1970-01-{:02}", 1 + n % 31), Date32Type, |n| n as i32 % 31),
        kind!("date", |n| format!("{:04}-{:02}-00", n % 2 * 2020, n % 2 * (n % 13))),
        kind!("datetime", |n| format!("2024-06-01 {}", clock(n * 61)), TimestampMillisecondType, |n| {
            (JUNE + n * 61) * 1000
        }),
        kind!("datetime(6)", |n| format!("1969-12-31 23:59:59.{n:06}"), TimestampMicrosecondType, |n| {
            n - 1_000_000
        }),
        kind!("timestamp(3) NULL", |n| format!("2024-06-01 {}.5", clock(n * 300)), |cells| {
            let instants = numbers::<TimestampMillisecondType>(cells, |n| (JUNE + n * 300) * 1000 + 500);
            Arc::new(instants.with_timezone("+09:00"))
        }),
        kind!("time", |n| clock(n * 301), Time64MicrosecondType, |n| n * 301_000_000),
        kind!("time(2)", |n| format!("-{}.25", clock(n * 12_001))),
        kind!("year", |n| format!("{}", 1901 + n), Int16Type, |n| 1901 + n as i16),
        kind!("bit(1)", |n| format!("{}", n % 2), UInt8Type, |n| n as u8 % 2),
        kind!("bit(64)", |n| format!("{}", u64::MAX >> (n % 64)), UInt64Type, |n| u64::MAX >> (n % 64)),
        kind!("char(20)", word),
        kind!("varchar(20)", word),
        kind!("varchar(20) COLLATE utf8mb4_general_ci", word),
        kind!("text COLLATE utf8mb4_unicode_ci", word),
        kind!("varchar(9) COLLATE latin1_bin", |n| format!("é{n}")),
        kind!("mediumtext", |n| "long".repeat(if n == 99 { 9000 } else { n as usize % 9 })),
        kind!("binary(2)", |n| [n as u8, 0xff]),
        kind!("varbinary(9)", |n| vec![n as u8; n as usize % 4]),
        kind!("blob", |n| [0, 0xfe, n as u8]),
        kind!("enum('small','large','extra large')", |n| ["small", "large", "extra large"][n as usize % 3]),
        kind!("set('b','a','c')", |n| ["", "a", "b,a", "b,a,c"][n as usize % 4]),
        kind!("json", |n| format!("{{\"n\": [{n}, 1.5, null], \"s\": \"a\\\"b\"}}")),
    ];
    let column = |((definition, text, native), offset): (_, u64)| {
        let cell = |row: u64| {
            let random = sketches::hash64(&(row << 8 | offset).to_le_bytes());
            (random >> 60 != 0).then_some(((random % 250) * (random / 250 % 251) / 250) as i64)
        };
        let cells = (1..=ROWS).map(|row| if offset == 0 { Some(row as i64) } else { cell(row) }).collect();
        let name = if offset == 0 { "id".into() } else { format!("c{offset}") };
        Column { name, definition, text, native, cells }
    };
    kinds.into_iter().zip(0..).map(column).collect()
}

impl Column {
    fn is_binary(&self) -> bool {
        ["binary", "varbinary", "blob"].iter().any(|name| self.definition.starts_with(name))
    }

    pub(super) fn array(&self) -> ArrayRef {
        let texts = self.cells.iter().map(|cell| cell.map(self.text));
        match self.native {
            Some(native) => native(&self.cells),
            None if self.is_binary() => Arc::new(texts.collect::<BinaryArray>()),
            None => Arc::new(StringArray::try_from_binary(texts.collect()).unwrap()),
        }
    }

    /// The value of cell `n` as SQL, on one line.
    pub(super) fn literal(&self, n: i64) -> String {
        let text = (self.text)(n);
        if self.is_binary() {
            return format!("X'{}'", text.iter().map(|byte| format!("{byte:02X}")).collect::<String>());
        }
        let text = String::from_utf8(text).unwrap();
        let is_number =
            ["int", "bit", "float", "double", "decimal"].iter().any(|n| self.definition.contains(n));
        if is_number { text } else { format!("'{}'", text.replace('\\', "\\\\").replace('\n', "\\n")) }
    }
}

pub(super) fn create_table(columns: &[Column]) -> String {
    let list: Vec<_> =
        columns.iter().map(|column| format!("{} {}", column.name, column.definition)).collect();
    format!(
        "CREATE TABLE t ({}, KEY pair (c2, c25(3)), KEY time (c15)) COLLATE utf8mb4_bin;",
        list.join(", ")
    )
}

pub(super) fn insert(columns: &[Column]) -> String {
    let row = |row: usize| {
        let literal = |column: &Column| column.cells[row].map_or("NULL".into(), |n| column.literal(n));
        format!("({})", columns.iter().map(literal).collect::<Vec<_>>().join(","))
    };
    format!("INSERT INTO t VALUES {};", (0..ROWS as usize).map(row).collect::<Vec<_>>().join(","))
}

/// CSV with doubled quotes or, as Dumpling writes it, with backslash escapes and `BIT` as bytes.
pub(super) fn csv(columns: &[Column], as_dumpling: bool) -> Vec<u8> {
    let field = |column: &Column, n: i64| {
        let mut text = (column.text)(n);
        if as_dumpling && column.definition.starts_with("bit") {
            let bytes = String::from_utf8(text).unwrap().parse::<u64>().unwrap().to_be_bytes();
            text = bytes[if column.definition == "bit(1)" { 7 } else { 0 }..].to_vec();
        }
        let escaped = text.into_iter().flat_map(|byte| match (byte, as_dumpling) {
            (b'"', false) => vec![b'"', b'"'],
            (b'"' | b'\\', true) => vec![b'\\', byte],
            (0, true) => b"\\0".to_vec(),
            (b'\n', true) => b"\\n".to_vec(),
            (b'\r', true) => b"\\r".to_vec(),
            _ => vec![byte],
        });
        [b'"'].into_iter().chain(escaped).chain([b'"']).collect()
    };
    let line = |fields: Vec<Vec<u8>>| [fields.join(&b','), b"\r\n".to_vec()].concat();
    let row = |row: usize| {
        line(columns.iter().map(|each| each.cells[row].map_or(b"\\N".to_vec(), |n| field(each, n))).collect())
    };
    let header = line(columns.iter().map(|column| column.name.clone().into()).collect());
    [header].into_iter().chain((0..ROWS as usize).map(row)).flatten().collect()
}

/// The rows as Dumpling writes them by default, in statements of a hundred.
pub(super) fn dumpling_sql(columns: &[Column]) -> String {
    let value = |column: &Column, n: i64| {
        let literal = column.literal(n);
        match column.definition {
            "bit(1)" => format!("x'{:02x}'", literal.parse::<u64>().unwrap()),
            "bit(64)" => format!("x'{:016x}'", literal.parse::<u64>().unwrap()),
            _ => literal.replace('"', "\\\""),
        }
    };
    let row = |row: usize| {
        let values =
            columns.iter().map(|column| column.cells[row].map_or("NULL".into(), |n| value(column, n)));
        format!("({})", values.collect::<Vec<_>>().join(","))
    };
    let rows: Vec<_> = (0..ROWS as usize).map(row).collect();
    let statements = rows.chunks(100).map(|rows| format!("INSERT INTO `t` VALUES\n{};\n", rows.join(",\n")));
    ["/*!40101 SET NAMES binary*/;\n".to_owned()].into_iter().chain(statements).collect()
}

pub(super) fn regions(columns: &[Column], format: RowFormat) -> KvTable {
    let schema = sql_front::parse_table(&create_table(columns), "t").unwrap();
    let mut table = KvTable::new(schema.clone()).with_row_format(format);
    for row in 0..ROWS as usize {
        let value = |(column, declared): (&Column, &datum::Column)| {
            column.cells[row].map_or(Value::Null, |n| declared.sql_type().parse(&(column.text)(n)).unwrap())
        };
        table.insert(None, &columns.iter().zip(schema.columns()).map(value).collect::<Vec<_>>()).unwrap();
    }
    table
}
