//! Decides from a survey of the rows how to read each column, and writes the notes that explain it.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use datum::{Column, SqlType};

use super::conversions::{self, Conversion, Conversions};
use super::dialect::Cell;
use super::evidence::{Ambiguity, Conventions, Evidence};
use super::input::Fault;
use super::nulls::{Markers, Nulls, Verdict};
use super::number::Mark;
use super::reading::{Reading, Spelling};
use super::survey::{Example, Findings, Survey};
use super::{DateOrder, Opened, is_textual, list};
use crate::SourceError;

/// How the cells of a table become values.
#[derive(Debug)]
pub(super) struct ConversionPlan {
    pub spelling: Spelling,
    pub readings: Vec<Reading>,
    /// How numbers and dates are spelled, and why columns are text.
    spelling_notes: Vec<String>,
    text_notes: Vec<String>,
}

impl ConversionPlan {
    /// Plans from the first rows. It looks at all rows if `is_full` is set, or if the first rows leave a
    /// question open.
    pub(super) fn new(table: &Opened, is_full: bool) -> Result<Self, SourceError> {
        let mut survey = Survey::take(&table.files, &table.mapping, &table.options, is_full)?;
        table.unselected.iter().for_each(|other| survey.add_other(other));
        match Self::from_survey(table, &survey) {
            Ok(plan) => Ok(plan),
            Err(_) if !survey.is_full => Self::new(table, true),
            Err((offset, ambiguity)) => {
                let column = table.mapping.columns[offset].name();
                let example = survey.columns[offset].example.as_ref();
                let cause =
                    format!("{} {}", example.map_or("a value", |example| &example.text), ambiguity.advice());
                Err(table.error_at(example, column, cause))
            }
        }
    }

    fn from_survey(table: &Opened, survey: &Survey) -> Result<Self, (usize, Ambiguity)> {
        let Opened { mapping, options, .. } = table;
        let evidence: Vec<Evidence> = survey.columns.iter().map(|findings| findings.evidence).collect();
        let delimiter = table.files.iter().flatten().next().map_or(b',', |file| file.dialect.delimiter);
        let conventions = Conventions::new(&evidence, delimiter, options);

        let mut readings = Vec::new();
        let (mut in_typed, mut anywhere) = (Markers::default(), Markers::default());
        for (offset, (column, findings)) in mapping.columns.iter().zip(&survey.columns).enumerate() {
            let form = findings.evidence.form(&conventions).map_err(|ambiguity| (offset, ambiguity))?;
            let mut reading = Reading {
                column: column.clone(),
                order: form.order,
                provisional: None,
                guesses: AtomicU32::new(0),
                conversions: Conversions::default(),
            };
            if !mapping.is_declared {
                reading.column = Column::new(column.name(), form.sql_type.clone().unwrap_or(SqlType::TEXT));
                reading.provisional =
                    (!survey.is_full && !findings.evidence.is_text()).then_some((findings.evidence, form));
            }
            if !is_textual(reading.column.sql_type()) {
                let (evidence, found) = (&findings.evidence, &reading.conversions);
                let is_grouped = conventions.mark == Some(Mark::Point) && evidence.has_commas();
                let is_double = !mapping.is_declared && *reading.column.sql_type() == SqlType::Double;
                found.record_if(is_grouped && !conventions.is_mark_given, Conversion::Thousands);
                found.record_if(evidence.currency().is_some(), Conversion::Currency);
                found.record_if(is_double && evidence.exceeds_double(), Conversion::RoundedDigits);
            }
            anywhere.0 |= findings.markers.0;
            in_typed.0 |= if is_textual(reading.column.sql_type()) { 0 } else { findings.markers.0 };
            readings.push(reading);
        }
        if table.files.iter().flatten().any(|file| file.index.punctuation.marks.has_null_mark) {
            anywhere.0 |= Markers::MYSQL.0;
        }
        let nulls = Nulls::new(&options.nulls, in_typed, anywhere);
        let spelling = Spelling {
            conventions,
            unsettled: if survey.is_full || mapping.is_declared {
                Markers::default()
            } else {
                nulls.undecided()
            },
            among_typed: AtomicU32::new(in_typed.0),
            among_text: AtomicU32::new(0),
            nulls,
            zone: table.zone.clone(),
            is_from_server: options.dumpling,
            needs_wider_types: AtomicBool::new(false),
        };
        let mut plan = Self { spelling, readings, spelling_notes: Vec::new(), text_notes: Vec::new() };
        plan.describe(table, survey, delimiter);
        Ok(plan)
    }

    fn describe(&mut self, table: &Opened, survey: &Survey, delimiter: u8) {
        let columns = || self.readings.iter().zip(&survey.columns);
        let typed_where = |test: &dyn Fn(&Reading, &Findings) -> bool| {
            let typed = columns().filter(|(reading, findings)| {
                !is_textual(reading.column.sql_type()) && test(reading, findings)
            });
            Some(list(&typed.map(|(reading, _)| reading.column.name().to_owned()).collect::<Vec<_>>()))
                .filter(|names| !names.is_empty())
        };
        let mut notes = Vec::new();
        if table.options.decimal_mark.is_none() {
            let (names, habit) = match self.spelling.conventions.mark {
                Some(Mark::Comma) => {
                    (typed_where(&|_, found| found.evidence.has_marks()), "a comma marks decimals")
                }
                Some(Mark::Point) => (None, ""),
                None => (
                    typed_where(&|_, found| delimiter == b';' && found.evidence.has_marks()),
                    "a point marks decimals",
                ),
            };
            notes.extend(
                names.map(|names| format!("In {names}, {habit}; option `decimal_mark` overrides this.")),
            );
        }
        for (order, first) in [(DateOrder::Dmy, "day"), (DateOrder::Mdy, "month"), (DateOrder::Ymd, "year")] {
            let names =
                typed_where(&|reading, _| reading.order == Some(order) && table.options.date_order.is_none());
            notes.extend(names.map(|names| format!("Dates in {names} have the {first} first.")));
        }
        let spellings = std::mem::take(&mut notes);

        for (reading, findings) in columns().filter(|(reading, _)| is_textual(reading.column.sql_type())) {
            for text in findings.markers.texts() {
                // This call only records a guess about NULL, if there is one. The scan reports any error.
                let _ = reading.is_null(Cell { text: text.as_bytes(), literal: false }, &self.spelling);
            }
            let (tallied, typed) = findings.tally;
            if !table.mapping.is_declared && 2 * typed > tallied {
                let name = reading.column.name();
                notes.push(match &findings.culprit {
                    Some(culprit) => {
                        // A value with digits is a code, such as 01234, rather than a missing number.
                        let is_code = culprit.text.contains(|letter: char| letter.is_ascii_digit())
                            && !culprit.text.contains('#');
                        let advice = if is_code { "" } else { "; if that means NULL, pass it to option `null`" };
                        let cause = format!("kept as text because of {}{advice}", culprit.text);
                        format!("{}.", table.error_at(Some(culprit), name, cause))
                    }
                    None => format!(
                        "Column {name:?} is kept as text, as its values look like codes or no one type fits them all."
                    ),
                });
            }
        }
        (self.spelling_notes, self.text_notes) = (spellings, notes);
    }

    /// See [`Table::conventions`](crate::Table::conventions).
    pub(super) fn conventions(&self) -> String {
        let typed = self.readings.iter().filter(|reading| !is_textual(reading.column.sql_type()));
        let mut orders: Vec<String> =
            typed.filter_map(|reading| Some(format!("{:?}", reading.order?))).collect();
        orders.dedup();
        let mark = if self.spelling.conventions.mark == Some(Mark::Comma) { ',' } else { '.' };
        format!("{mark} {orders:?} {:?}", self.spelling.nulls.detected().texts().collect::<Vec<_>>())
    }

    /// The notes for the user, including the guesses that scans have made so far.
    pub(super) fn notes(&self) -> Vec<String> {
        let guesses = |reading: &Reading| Markers(reading.guesses.load(Relaxed));
        let mut notes = [self.spelling_notes.clone(), conversions::notes(&self.readings)].concat();
        let is_news = |text: &&str| !text.is_empty() && !self.spelling.nulls.is_given(text.as_bytes());
        let among_typed = Markers(self.spelling.among_typed.load(Relaxed));
        let markers: Vec<String> = among_typed.texts().filter(is_news).map(str::to_owned).collect();
        if !markers.is_empty() {
            notes.push(format!("Among numbers and dates, NULL is written as {}.", list(&markers)));
        }
        notes.extend_from_slice(&self.text_notes);
        for text in Markers(self.readings.iter().fold(0, |all, reading| all | guesses(reading).0)).texts() {
            let having =
                self.readings.iter().filter(|reading| guesses(reading).texts().any(|each| each == text));
            let names = list(&having.map(|reading| reading.column.name().to_owned()).collect::<Vec<_>>());
            notes.push(match self.spelling.nulls.judge_text(Cell { text: text.as_bytes(), literal: false }, true) {
                Verdict::Guess(_, true) => format!("In the text of {names}, {text} is read as NULL; if it is a value, pass option `null` = ''."),
                _ if text.is_empty() => format!("In the text of {names}, an empty cell is an empty string, as \\N marks NULL; see option `null`."),
                _ => format!("In the text of {names}, {text} is kept as a value; if it means NULL, pass option `null` = '{text}'."),
            });
        }
        notes
    }

    /// Warnings about the values that scans have had to read as NULL so far.
    pub(super) fn warnings(&self) -> Vec<String> {
        let warning = |reading: &Reading| {
            let what = match reading.column.sql_type() {
                SqlType::Date | SqlType::DateTime { .. } | SqlType::Timestamp { .. } => {
                    "impossible or infinite dates, or dates outside the years 0 to 9999"
                }
                _ => "NaN, spreadsheet errors or infinite values",
            };
            reading.conversions.unrepresentable.warning(reading.column.name(), what)
        };
        self.readings.iter().filter_map(warning).collect()
    }
}

impl Opened {
    fn error_at(&self, example: Option<&Example>, column: &str, cause: String) -> SourceError {
        match example.and_then(|example| Some((self.files[example.file].as_ref()?, example.offset))) {
            Some((file, offset)) => {
                file.input.explain(Fault::At { offset, column: Some(column.to_owned()), cause })
            }
            None => SourceError::Data { place: format!("column {column:?}"), cause },
        }
    }
}
