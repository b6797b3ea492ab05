//! Looks at rows to learn each column's type and spelling.

use super::columns::{ABSENT, Mapping};
use super::dialect::excerpt;
use super::evidence::Evidence;
use super::file::TextFile;
use super::input::Fault;
use super::nulls::{Markers, Nulls};
use super::options::Settings;
use super::rows::Rows;
use super::{is_textual, threads};
use crate::SourceError;

/// A first look takes one run of this many blocks, and a full look takes all runs in parallel.
const RUN_BLOCKS: usize = 4;

/// Small files add to a first look until it has this many rows.
const FIRST_LOOK_ROWS: u64 = 5_000;

/// A first look also takes this many rows from each of so many files, spread over the table, since its
/// partitions may have been written at different times.
const SPREAD_ROWS: u64 = 200;
const SPREAD_FILES: usize = 64;

/// This many values of a text column are checked, to notice a column that is mostly numbers or dates.
const TALLIED_VALUES: u64 = 200;

/// A value, and where it is.
#[derive(Clone, Debug)]
pub(super) struct Example {
    pub file: usize,
    pub offset: u64,
    pub text: String,
}

/// What is known of one column.
#[derive(Clone, Debug)]
pub(super) struct Findings {
    pub evidence: Evidence,
    pub markers: Markers,
    /// The first value with a comma, a slash or a hyphen after its first character, to quote in messages.
    pub example: Option<Example>,
    /// The first value that made it text.
    pub culprit: Option<Example>,
    /// The values that were tallied, and how many of them are not text by themselves.
    pub tally: (u64, u64),
}

/// The findings for each column.
#[derive(Debug)]
pub(super) struct Survey {
    pub columns: Vec<Findings>,
    pub is_full: bool,
}

impl Survey {
    /// Looks at the first rows or, if `is_full`, at all.
    pub(super) fn take(
        files: &[Option<TextFile>],
        mapping: &Mapping,
        options: &Settings,
        is_full: bool,
    ) -> Result<Self, SourceError> {
        let present = files.iter().enumerate().filter_map(|(number, file)| Some((number, file.as_ref()?)));
        let mut runs: Vec<_> = present
            .flat_map(|(number, file)| file.index.runs(RUN_BLOCKS).map(move |run| (number, file, run)))
            .collect();
        let mut is_whole = true;
        if !is_full {
            let (mut rows, mut is_cut) = (0, false);
            let spread: Vec<usize> =
                spread(&(0..files.len()).collect::<Vec<_>>()).into_iter().copied().collect();
            runs.retain_mut(|(number, file, run)| {
                let is_wanted = rows < FIRST_LOOK_ROWS && !is_cut;
                rows += run.end - run.start;
                is_cut |= run.end < file.index.rows;
                if !is_wanted {
                    is_whole &= run.end <= SPREAD_ROWS && spread.contains(number);
                    run.end = run.end.min(SPREAD_ROWS);
                }
                is_wanted || (run.start < run.end && spread.contains(number))
            });
        }
        let nulls = Nulls::new(&options.nulls, Markers::default(), Markers::default());
        let blank = Findings {
            evidence: Evidence::new(),
            markers: Markers::default(),
            example: None,
            culprit: None,
            tally: (0, 0),
        };
        let mut columns = vec![blank.clone(); mapping.columns.len()];
        // Working on one group of runs at a time bounds the memory, and reports the earliest error in the
        // files.
        for group in runs.chunks(16 * threads::count()) {
            let look = |(number, file, run): &(usize, &TextFile, std::ops::Range<u64>)| {
                let mut found = vec![blank.clone(); mapping.columns.len()];
                let look = Look {
                    file: *number,
                    mapping,
                    nulls: &nulls,
                    is_order_given: options.date_order.is_some(),
                };
                let mut visit = |rows: &Rows<'_>| {
                    found.iter_mut().enumerate().try_for_each(|(at, findings)| look.at(rows, at, findings))
                };
                file.walk(run.clone(), 0, None, &mut visit)
                    .map_err(|fault| file.input.explain(fault))
                    .map(|()| found)
            };
            for found in threads::map(group, look) {
                columns.iter_mut().zip(found?).for_each(|(column, later)| column.merge(later));
            }
        }
        Ok(Self { columns, is_full: is_whole })
    }

    /// Adds what the rows of a file outside the opened partitions show.
    pub(super) fn add_other(&mut self, other: &Self) {
        for (column, other) in self.columns.iter_mut().zip(&other.columns) {
            column.evidence = column.evidence.merge(other.evidence);
            column.markers.0 |= other.markers.0;
        }
    }
}

/// Up to [`SPREAD_FILES`] of `files`, evenly spaced.
pub(super) fn spread<T>(files: &[T]) -> Vec<&T> {
    files.iter().step_by(files.len().div_ceil(SPREAD_FILES).max(1)).collect()
}

impl Findings {
    fn merge(&mut self, later: Self) {
        self.evidence = self.evidence.merge(later.evidence);
        self.markers.0 |= later.markers.0;
        self.example = self.example.take().or(later.example);
        self.culprit = self.culprit.take().or(later.culprit);
        self.tally = (self.tally.0 + later.tally.0, self.tally.1 + later.tally.1);
    }
}

struct Look<'a> {
    file: usize,
    mapping: &'a Mapping,
    nulls: &'a Nulls,
    is_order_given: bool,
}

impl Look<'_> {
    fn at(&self, rows: &Rows<'_>, offset: usize, findings: &mut Findings) -> Result<(), Fault> {
        let (column, field) = (&self.mapping.columns[offset], self.mapping.field(self.file, offset));
        if field == ABSENT {
            return Ok(());
        }
        let is_declared = self.mapping.is_declared;
        let mut scratch = Vec::new();
        for (row, record) in rows.records.iter().enumerate() {
            let is_settled = if is_declared {
                is_textual(column.sql_type())
            } else {
                findings.evidence.is_text() && findings.tally.0 >= TALLIED_VALUES
            };
            let (start, end) = rows.span(record, field);
            if is_settled && !self.nulls.may_be_null(&rows.bytes[start..end]) {
                continue;
            }
            let cell = rows
                .cell(row, field, &mut scratch)
                .map_err(|cause| rows.fault(row, field, column.name(), cause))?;
            let text = cell.text.trim_ascii();
            if self.nulls.is_missing(text) {
                findings.markers.0 |= Markers::of(text).filter(|_| !cell.literal).unwrap_or_default().0;
                continue;
            } else if is_settled {
                continue;
            }
            let example =
                || Some(Example { file: self.file, offset: rows.offset(row, field), text: excerpt(text) });
            if findings.tally.0 < TALLIED_VALUES {
                let is_typed =
                    Evidence::of(text, self.is_order_given).is_typed() || text.iter().all(u8::is_ascii_digit);
                findings.tally = (findings.tally.0 + 1, findings.tally.1 + u64::from(is_typed));
            }
            if findings.example.is_none() && text.iter().skip(1).any(|byte| b",/-".contains(byte)) {
                findings.example = example();
            }
            let evidence = findings.evidence.with(text, self.is_order_given);
            if evidence.is_text() && findings.culprit.is_none() {
                findings.culprit = example();
            }
            // Under a given schema the scan reports bad values. Ignore them here, so that the good ones still
            // show their spelling.
            if !(is_declared && evidence.is_text()) {
                findings.evidence = evidence;
            }
        }
        Ok(())
    }
}
