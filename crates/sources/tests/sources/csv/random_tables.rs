//! Random tables in every dialect, with one odd value at a random row, against the same table from Arrow.
//!
//! Statistics are a function of the types, the values and their handles, so those are what is compared.

use std::sync::Arc;

use arrow_array::{ArrayRef, Date32Array, Decimal64Array, Int64Array, RecordBatch, StringArray};
use rand_xoshiro::Xoshiro256PlusPlus;
use rand_xoshiro::rand_core::{Rng, SeedableRng};
use sources::{ArrowTable, Table};

use super::{Files, detect, gzip};
use crate::reading::{Row, all_rows, definitions, read};

const ODD_TEXTS: [&str; 16] = [
    "a,b",
    "a;b",
    "a|b",
    "a\tb",
    "two\nlines",
    "two\r\nlines",
    "say \"hi\"",
    "\"Go\" now",
    "\"open",
    "12\"",
    "it's",
    "'tis",
    "C:\\data",
    "£5",
    "café",
    "7,1\n8,2",
];

struct Random(Xoshiro256PlusPlus);

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        self.0.next_u64() as usize % limit
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Quoting {
    Minimal,
    Texts,
    All,
    /// Quotes inside quotes have a backslash.
    Backslash,
    Single,
    /// MySQL's `INTO OUTFILE`: no quotes, and a backslash before every special character.
    Outfile,
    Never,
}

#[derive(Debug)]
struct Dialect {
    delimiter: char,
    quoting: Quoting,
    line_end: &'static str,
    null: &'static str,
    has_decimal_comma: bool,
    date: &'static str,
    encoding: &'static str,
    title: &'static str,
    footer: &'static str,
}

impl Dialect {
    fn random(random: &mut Random) -> Self {
        use Quoting::*;
        let (delimiter, quoting) = (
            random.pick(&[',', '\t', ';', '|']),
            random.pick(&[Minimal, Texts, All, Backslash, Single, Outfile, Never]),
        );
        Self {
            delimiter,
            quoting,
            line_end: random.pick(&["\n", "\r\n", "\r"]),
            null: if quoting == Outfile { "\\N" } else { random.pick(&["", "NULL", "NA", "\\N"]) },
            has_decimal_comma: delimiter == ';' && random.pick(&[true, false]),
            date: random.pick(&["2024-01-DD", "DD.01.2024", "1/DD/2024", "DD-Jan-2024"]),
            encoding: random.pick(&["utf-8", "utf-8", "bom", "utf-16", "windows-1252", "gzip"]),
            title: random.pick(&["", "", "Stock list", "# exported"]),
            footer: random.pick(&["", "", "(9 rows)", "Source: stock system", "\u{1a}"]),
        }
    }

    /// `None` if the dialect cannot express it.
    fn field(&self, text: &str, is_text: bool) -> Option<String> {
        let breaks = text.contains([self.delimiter, '\r', '\n']);
        let doubled = |quote: &str| format!("{quote}{}{quote}", text.replace(quote, &quote.repeat(2)));
        let escaped = |special: &[char]| -> String {
            text.chars()
                .flat_map(|letter| special.contains(&letter).then_some('\\').into_iter().chain([letter]))
                .collect()
        };
        Some(match self.quoting {
            Quoting::Minimal if breaks || text.contains('"') => doubled("\""),
            Quoting::Texts if is_text => doubled("\""),
            Quoting::All => doubled("\""),
            Quoting::Backslash if breaks || text.contains('"') => format!("\"{}\"", escaped(&['"', '\\'])),
            Quoting::Single if breaks => doubled("'"),
            Quoting::Outfile => escaped(&[self.delimiter, '\r', '\n', '\\']),
            Quoting::Never if breaks => return None,
            _ => text.to_owned(),
        })
    }

    fn write(&self, rows: &[Values]) -> Option<Vec<u8>> {
        let line = |cells: [(Option<String>, bool); 4]| {
            let field = |(text, is_text): (Option<String>, bool)| match text {
                Some(text) => self.field(&text, is_text),
                None => Some(self.null.to_owned()),
            };
            Some(cells.into_iter().map(field).collect::<Option<Vec<_>>>()?.join(&self.delimiter.to_string()))
        };
        let mut lines = vec![
            self.title.to_owned(),
            line(["id", "name", "price", "day"].map(|name| (Some(name.into()), true)))?,
        ];
        for (id, row) in (1..).zip(rows) {
            let mark = if self.has_decimal_comma { ',' } else { '.' };
            lines.push(line([
                (Some(i64::to_string(&id)), false),
                (row.name.clone(), true),
                (row.cents.map(|cents| format!("{}{mark}{:02}", cents / 100, cents % 100)), false),
                (Some(self.date.replace("DD", &row.day.to_string())), false),
            ])?);
        }
        lines.push(self.footer.to_owned());
        lines.retain(|line| !line.is_empty());
        let text = lines.join(self.line_end) + self.line_end;
        Some(match self.encoding {
            "bom" => format!("\u{feff}{text}").into(),
            "utf-16" => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            "windows-1252" => encoding_rs::WINDOWS_1252.encode(&text).0.into(),
            "gzip" => gzip(text.as_bytes()),
            _ => text.into(),
        })
    }
}

struct Values {
    name: Option<String>,
    cents: Option<i64>,
    /// In January 2024, and after the 12th, so that it cannot be a month.
    day: i32,
}

fn random_rows(random: &mut Random, count: usize) -> Vec<Values> {
    let row = |number| {
        // Text has no NULL that the numbers lack, since only those show what `NA` means.
        let is_null = number > 1 && random.below(8) == 0;
        Values {
            name: (!is_null).then(|| format!("item {}{}", random.below(50), "s".repeat(count / 3))),
            cents: (!is_null).then(|| random.below(100_000) as i64),
            day: 13 + random.below(19) as i32,
        }
    };
    (0..count).map(row).collect()
}

fn from_arrow(rows: &[Values]) -> ArrowTable {
    const END_OF_2023: i32 = 19_722;
    let prices: Decimal64Array = rows.iter().map(|row| row.cents).collect();
    let columns: [(_, ArrayRef); 4] = [
        ("id", Arc::new(Int64Array::from_iter_values(1..=rows.len() as i64))),
        ("name", Arc::new(rows.iter().map(|row| row.name.as_ref()).collect::<StringArray>())),
        ("price", Arc::new(prices.with_precision_and_scale(18, 2).unwrap())),
        ("day", Arc::new(Date32Array::from_iter_values(rows.iter().map(|row| END_OF_2023 + row.day)))),
    ];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    ArrowTable::new(&batch.schema(), [batch], &detect()).unwrap()
}

fn contents(table: &dyn Table) -> Result<(Vec<String>, Vec<Row>), sources::SourceError> {
    Ok((definitions(table), read(table, &table.partitions()[0], 3, all_rows())?.0))
}

#[test]
fn every_dialect_gives_the_table_that_arrow_gives() {
    let rounds = std::env::var("TISTAT_ROUNDS").map_or(400, |rounds| rounds.parse().unwrap());
    let mut random = Random(Xoshiro256PlusPlus::seed_from_u64(18));
    let mut failures = Vec::new();
    for round in 0..rounds {
        // The longer tables reach past the rows and the bytes that are sampled for the dialect.
        let count = if round % 8 == 0 { 500 } else { 3 + random.below(30) };
        let (dialect, mut rows) = (Dialect::random(&mut random), random_rows(&mut random, count));
        let (odd, at) = (random.pick(&ODD_TEXTS), random.below(count));
        rows[at].name = Some(odd.to_owned());
        let Some(bytes) = dialect.write(&rows) else { continue };
        let file = Files::one(bytes);
        let outcome = file.open(&detect()).and_then(|table| Ok((contents(&*table)?, table)));
        let expected = contents(&from_arrow(&rows)).unwrap();
        // Unless a `\N` shows that backslashes are escapes, a doubled one is as likely to be two.
        let is_ambiguous = dialect.quoting == Quoting::Outfile
            && odd.contains('\\')
            && rows.iter().all(|row| row.cents.is_some());
        let problem = match outcome {
            Ok((found, _)) if found == expected || is_ambiguous => continue,
            Ok((found, table)) => format!("{:?} {:?} {:?}", found.0, found.1.get(at), table.notes()),
            Err(error) => error.to_string(),
        };
        failures.push(format!("{odd:?} in row {at} of {count}, {dialect:?}: {problem}"));
    }
    assert!(failures.is_empty(), "{} failures:\n{}", failures.len(), failures.join("\n"));
}
