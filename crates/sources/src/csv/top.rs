//! Finds the first row of a table, and tells whether it is a header.

use std::collections::HashSet;

use super::dialect::excerpt;
use super::evidence::Family;
use super::header::loose;
use super::input::Fault;
use super::sniff::{Field, Row, Sample};

/// The most rows above a table that are recognised without the option `skip_lines`.
const MAX_PREAMBLE: usize = 50;

pub(super) struct Finder<'a> {
    sample: &'a Sample,
    width: usize,
    known: HashSet<String>,
}

impl<'a> Finder<'a> {
    /// `known` are the names that a header is expected to have, if any.
    pub(super) fn new(sample: &'a Sample, known: &[String]) -> Self {
        Self { sample, width: sample.width(), known: known.iter().map(|name| loose(name)).collect() }
    }

    /// The first row of the table.
    pub(super) fn top(&self, header: Option<bool>) -> Result<usize, Fault> {
        let rows = &self.sample.rows;
        let is_comment = |row: &Row| {
            row.text.starts_with(b"#")
                && (row.fields.len() != self.width || (self.width == 1 && row.text.starts_with(b"# ")))
        };
        let start = rows.iter().position(|row| !is_comment(row)).unwrap_or(0);
        if header != Some(false) {
            for at in start..rows.len().min(start + MAX_PREAMBLE) {
                let (row, is_known) = (&rows[at], self.has_known_names(&rows[at]));
                let is_complete = filled(row) + 1 >= rows[at..].iter().map(filled).max().unwrap_or(0);
                // If the table holds only text, a row with an empty field above it may be its header.
                let is_decoration = |above: &Row| {
                    let gaps = filled(row).saturating_sub(filled(above));
                    let lacks_only_first = gaps == 1 && above.fields[0].text.is_empty();
                    let is_sparse = gaps > 0
                        && !lacks_only_first
                        && (is_known || filled(above) == 1 || self.has_types(at + 1));
                    is_comment(above) || (is_sparse && !self.has_known_names(above))
                };
                let leads_data = is_known || at + 1 < rows.len();
                if at > start
                    && leads_data
                    && (is_known || (is_complete && (is_names(row) || self.has_typed_names(at))))
                    && rows[start..at].iter().all(is_decoration)
                {
                    return Ok(at);
                }
            }
        }
        let is_vector_of_r = self.width == 2 && rows[start..].iter().all(|row| row.fields[0].is_quoted);
        if rows[start].fields.len() == 1 && self.width > 1 && !is_vector_of_r {
            let cause = format!(
                "{} has 1 field, but later rows have {}; pass option `skip_lines` if it is a title, or option `delimiter` if \
                 the table has one column",
                excerpt(&rows[start].text),
                self.width
            );
            return Err(Fault::at(rows[start].offset, cause));
        }
        Ok(start)
    }

    fn has_known_names(&self, row: &Row) -> bool {
        let is_known = |field: &&Field| {
            !field.text.is_empty() && self.known.contains(&loose(&String::from_utf8_lossy(&field.text)))
        };
        let matches = row.fields.iter().filter(is_known).count();
        matches > 0
            && 2 * matches >= filled(row).min(self.known.len())
            && (matches > 1 || filled(row) * 2 > self.width && is_names(row))
    }

    /// The fields of one column in the rows from `first` on, without repeats of the row before those.
    fn column(&self, first: usize, at: usize) -> impl Iterator<Item = &Field> {
        let (above, rows) = self.sample.rows.split_at(first);
        let rows = rows.iter().filter(move |row| above.last().is_none_or(|above| above.text != row.text));
        rows.filter_map(move |row| row.fields.get(at))
    }

    /// Whether the column is mostly numbers, dates or digits.
    fn is_typed(&self, first: usize, at: usize) -> bool {
        let is_value = |field: &&Field| {
            field.is_typed() || field.text.first().is_some_and(u8::is_ascii_digit) && !field.is_word()
        };
        self.column(first, at).filter(is_value).count()
            > self.column(first, at).filter(|field| field.is_word()).count()
    }

    pub(super) fn has_types(&self, first: usize) -> bool {
        (0..self.width).any(|at| self.is_typed(first, at))
    }

    pub(super) fn is_header(&self, top: usize, only_if_known: bool) -> bool {
        let row = &self.sample.rows[top];
        if self.has_known_names(row) || only_if_known {
            return self.has_known_names(row);
        } else if row.is_underlined || self.has_typed_names(top) {
            return true;
        }
        let fields = || row.fields.iter().enumerate();
        let tops_values =
            fields().filter(|&(at, field)| field.is_word() && self.is_typed(top + 1, at)).count();
        let is_value = |&(at, field): &(usize, &Field)| {
            field.is_typed()
                && (!is_year(field)
                    || self.column(top + 1, at).all(|below| is_year(below) || !below.is_typed()))
        };
        let values = fields().filter(is_value).count();
        if tops_values > 0 || values > 0 {
            return tops_values > 0 && tops_values >= values;
        }
        let recurs = |(at, field): (usize, &Field)| {
            field.is_word() && self.column(top + 1, at).any(|below| below.text == field.text)
        };
        let years = row.fields.iter().filter(|field| is_year(field)).count();
        years > 1 || (self.known.is_empty() && years == 0 && is_names(row) && !fields().any(recurs))
    }

    /// Whether the numbers and dates in this row are names, as in a pivot table or by pandas' default.
    pub(super) fn has_typed_names(&self, top: usize) -> bool {
        let (row, below) = (&self.sample.rows[top], &self.sample.rows[top + 1..]);
        let fields = || row.fields.iter().enumerate();
        let typed: Vec<(usize, &Field)> = fields().filter(|(_, field)| field.is_typed()).collect();
        let distinct: HashSet<&[u8]> = typed.iter().map(|(_, field)| &field.text[..]).collect();
        let recurs = |(at, field): (usize, &Field)| {
            field.is_word() && self.column(top + 1, at).any(|below| below.text == field.text)
        };
        if typed.is_empty() || distinct.len() < typed.len() || below.is_empty() || fields().any(recurs) {
            return false;
        }
        let column = |at| self.column(top + 1, at).filter(|field| field.is_word() || field.is_typed());
        let is_unlike_column = |&(at, field): &(usize, &Field)| {
            column(at).next().is_some() && column(at).all(|below| below.family != field.family)
        };
        let is_like_column =
            |&(at, field): &(usize, &Field)| column(at).any(|below| below.family == field.family);
        let tops_values = fields()
            .any(|(at, field)| field.is_word() && column(at).count() > 1 && column(at).all(Field::is_typed));
        if !typed.iter().any(is_like_column) {
            let unlike = typed.iter().filter(|field| is_unlike_column(field)).count();
            let tops_numbers =
                |&(at, _): &(usize, &Field)| column(at).any(|below| below.family == Some(Family::Number));
            return unlike > 1 || (unlike == 1 && (tops_values || typed.iter().any(tops_numbers)));
        }

        // One name that is unlike its column is enough where the row is pandas' `0,1`.
        if is_numbered_from_zero(row) && typed.iter().any(is_unlike_column) {
            return true;
        }
        self.has_numbered_names(top, &typed.iter().map(|&(at, _)| at).collect::<Vec<_>>(), tops_values)
    }

    /// Whether the numbers at `offsets` of this row are names, although their columns hold numbers too. They
    /// must ascend, and there must be a second sign, such as a word above another typed column (`tops_values`).
    fn has_numbered_names(&self, top: usize, offsets: &[usize], tops_values: bool) -> bool {
        /// With fewer rows below, any first row may stand out by chance.
        const TELLING_ROWS: usize = 3;
        let (row, below) = (&self.sample.rows[top], &self.sample.rows[top + 1..]);
        let number = |field: &Field| str::from_utf8(&field.text).ok()?.parse::<f64>().ok();
        let numbers = |row: &Row| -> Option<Vec<f64>> {
            offsets.iter().map(|&at| number(row.fields.get(at)?)).collect()
        };
        let Some(names) = numbers(row).filter(|names| names.is_sorted()) else { return false };
        let counts_from_zero = names.iter().copied().eq((0..names.len()).map(|number| number as f64));
        let has_index =
            row.fields[0].text.is_empty() && below.iter().all(|row| !row.fields[0].text.is_empty());
        let is_default_of_pandas = has_index && counts_from_zero && names.len() + 1 == row.fields.len();

        let series_below = below.iter().filter_map(numbers).filter(|numbers| is_series(numbers)).count();
        let are_years = offsets.iter().all(|&at| is_year(&row.fields[at]));
        let has_label = row.fields.iter().any(Field::is_word)
            && (are_years || below.len() >= TELLING_ROWS)
            && series_below == 0;
        let is_only_series = names.len() >= if counts_from_zero || has_label { 3 } else { 4 }
            && is_series(&names)
            && 2 * series_below < below.len();

        let stands_apart = |(&at, &name): (&usize, &f64)| {
            let column = || self.column(top + 1, at).filter(|field| field.is_typed());
            let (min, max) = column()
                .filter_map(number)
                .fold((f64::MAX, f64::MIN), |(min, max), value| (min.min(value), max.max(value)));
            let is_far = min < max && (name - max).max(min - name) > 2.0 * (max - min);
            let has_point = |field: &Field| field.text.contains(&b'.');
            column().count() >= TELLING_ROWS
                && (is_far || (!has_point(&row.fields[at]) && column().all(has_point)))
        };
        let are_outliers = (names.len() > 1 || (counts_from_zero && row.fields.len() == 1))
            && offsets.iter().zip(&names).all(stands_apart);
        // Data that starts with `0,1`, such as numbered rows, edges or flags, goes on with 0 or 1.
        let is_continued = below.first().is_some_and(|next| matches!(next.fields[0].text[..], [b'0' | b'1']));
        let is_pair_of_pandas = row.fields.len() == 2
            && is_numbered_from_zero(row)
            && below.len() >= TELLING_ROWS
            && (!is_continued || offsets.iter().zip(&names).any(stands_apart));
        (tops_values && names.len() > 1)
            || is_default_of_pandas
            || is_pair_of_pandas
            || is_only_series
            || are_outliers
    }
}

/// Whether `numbers` are whole, and rise in equal steps.
fn is_series(numbers: &[f64]) -> bool {
    numbers.iter().all(|number| number.fract() == 0.0)
        && numbers.windows(2).all(|pair| pair[1] > pair[0] && pair[1] - pair[0] == numbers[1] - numbers[0])
}

/// Whether the fields are `0`, `1` and so on, as pandas names columns by default.
fn is_numbered_from_zero(row: &Row) -> bool {
    row.fields.iter().zip(0_usize..).all(|(field, number)| field.text == number.to_string().as_bytes())
}

fn filled(row: &Row) -> usize {
    row.fields.iter().filter(|field| !field.text.is_empty()).count()
}

fn is_year(field: &Field) -> bool {
    matches!(field.text[..], [b'1', b'8' | b'9', _, _] | [b'2', b'0', _, _])
        && field.text.iter().all(u8::is_ascii_digit)
}

/// Whether every cell could name a column.
fn is_names(row: &Row) -> bool {
    row.fields.iter().any(Field::is_word)
        && row.fields.iter().all(|field| !field.is_typed() || is_year(field))
}
