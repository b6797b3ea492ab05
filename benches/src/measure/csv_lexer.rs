//! Our CSV lexer beside the libraries that could replace it.
//!
//! An analyze lexes a file twice: once to count its rows, and once to split them into fields. Each lexer does
//! both, and a library's whole analyze is ours with the difference added.

use std::fs::File;
use std::path::{Path, PathBuf};

use benches::Result;
use cpu_time::ProcessTime;
use tistat::sources::csv::lex_file;
use tistat::{Analysis, Source};

use crate::support::{ScratchStore, medians, print_heading, print_row};

/// The size of our own blocks.
const BUFFER_BYTES: usize = 256 << 10;

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// A comma-separated file
    file: PathBuf,
    #[arg(long, default_value_t = 5)]
    runs: usize,
}

/// Counts the records of a file or, if the flag is set, its fields.
type Lexer = fn(&Path, bool) -> Result<u64>;

const LEXERS: [(&str, Lexer); 3] = [
    ("tistat", |path, with_fields| Ok(lex_file(path, with_fields)?)),
    ("simd-csv", simd_csv),
    ("csv", plain_csv),
];

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let path = &arguments.file;
    let expected = [plain_csv(path, false)?, plain_csv(path, true)?];
    let [passes @ .., whole] = medians(arguments.runs, || {
        let mut seconds = [0.0; 2 * LEXERS.len() + 1];
        for (number, (name, lexer)) in LEXERS.iter().enumerate() {
            for (pass, expected) in expected.into_iter().enumerate() {
                let started = ProcessTime::now();
                let count = lexer(path, pass == 1)?;
                seconds[2 * number + pass] = started.elapsed().as_secs_f64();
                if count != expected {
                    return Err(format!("{name} counts {count}, but the csv crate counts {expected}").into());
                }
            }
        }
        let started = ProcessTime::now();
        Analysis::new(Source::new([path])).run(&ScratchStore::new()?.store)?;
        seconds[2 * LEXERS.len()] = started.elapsed().as_secs_f64();
        Ok(seconds)
    })?;
    print_heading(&["CPU s", "Counting rows", "Splitting fields", "Whole analyze", "Against tistat"]);
    for ((name, _), &[rows, fields]) in LEXERS.iter().zip(passes.as_chunks().0) {
        let analyze = whole - passes[0] - passes[1] + rows + fields;
        let figures = [rows, fields, analyze, analyze / whole].map(|figure| format!("{figure:.2}"));
        print_row(&[&[(*name).to_owned()][..], &figures].concat());
    }
    Ok(())
}

fn simd_csv(path: &Path, with_fields: bool) -> Result<u64> {
    let file = File::open(path)?;
    if !with_fields {
        let mut splitter =
            simd_csv::SplitterBuilder::with_capacity(BUFFER_BYTES).has_headers(false).from_reader(file);
        return Ok(splitter.count_records()?);
    }
    let mut reader =
        simd_csv::ZeroCopyReaderBuilder::with_capacity(BUFFER_BYTES).has_headers(false).from_reader(file);
    let mut fields = 0;
    while let Some(record) = reader.read_byte_record()? {
        fields += record.len() as u64;
    }
    Ok(fields)
}

fn plain_csv(path: &Path, with_fields: bool) -> Result<u64> {
    let mut reader =
        csv::ReaderBuilder::new().buffer_capacity(BUFFER_BYTES).has_headers(false).from_path(path)?;
    let (mut record, mut count) = (csv::ByteRecord::new(), 0);
    while reader.read_byte_record(&mut record)? {
        count += if with_fields { record.len() as u64 } else { 1 };
    }
    Ok(count)
}
