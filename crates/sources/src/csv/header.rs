//! The shape of a table: where it starts, how wide it is, and what its columns are called.

use std::collections::HashSet;

use super::MAX_COLUMNS;
use super::dialect::excerpt;
use super::evidence::Family;
use super::input::Fault;
use super::options::Settings;
use super::sniff::{Field, Row, Sample};
use super::top::Finder;

/// The top of a table.
#[derive(Debug)]
pub(super) struct Shape {
    /// The sample's row at which the table starts.
    pub top: usize,
    pub has_header: bool,
    /// One for each column, made up where the file has none.
    pub names: Vec<String>,
    /// A row with fewer fields than this is an error.
    pub min_fields: usize,
    pub notes: Vec<String>,
}

/// A name without its case, spaces and punctuation, so that `Order Date` finds `order_date`.
pub(super) fn loose(name: &str) -> String {
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

impl Shape {
    /// `sample` must have a row. `known` are the columns of the schema or of an earlier file, if any.
    pub(super) fn detect(sample: &Sample, known: &[String], options: &Settings) -> Result<Self, Fault> {
        let finder = Finder::new(sample, known);
        let top = if options.skip_lines.is_some() { 0 } else { finder.top(options.header)? };
        let has_header = options.header.unwrap_or_else(|| finder.is_header(top, options.dumpling));
        let mut shape = Self { top, has_header, names: Vec::new(), min_fields: 0, notes: Vec::new() };
        if top > 0 {
            let title = excerpt(&sample.rows[0].text);
            shape.notes.push(format!(
                "skipped what stands above the table, from {title} on; option `skip_lines` overrides this"
            ));
        }
        if options.header.is_none() && !has_header && !options.dumpling {
            shape
                .notes
                .push("found no header, so columns go by position; option `header` overrides this".into());
        } else if options.header.is_none()
            && known.is_empty()
            && (!finder.has_types(top + 1) || finder.has_typed_names(top))
        {
            shape
                .notes
                .push("took the first row as the header; pass option `header` = false if it is data".into());
        }
        shape.measure(sample, known.len(), options);
        if shape.names.len() > MAX_COLUMNS {
            return Err(Fault::too_many_fields(sample.rows[top].offset));
        }
        Ok(shape)
    }

    fn measure(&mut self, sample: &Sample, known: usize, options: &Settings) {
        let first = &sample.rows[self.top];
        let data = &sample.rows[self.top + usize::from(self.has_header)..];
        let text = |field: &Field| {
            String::from_utf8_lossy(&field.text).split_whitespace().collect::<Vec<_>>().join(" ")
        };
        let mut names: Vec<String> = first
            .fields
            .iter()
            .map(|field| if self.has_header { text(field) } else { String::new() })
            .collect();

        // If all rows have the same number of fields, trust that over a header that is too long or too short.
        let agreed = data.first().map(|row| row.fields.len());
        let lacks_row_names = agreed == Some(names.len() + 1) && has_row_names(data);
        let agreed = agreed.filter(|&width| {
            (data.len() > 1 || lacks_row_names) && data.iter().all(|row| row.fields.len() == width)
        });
        if let Some(width) = agreed.filter(|&width| width > names.len()) {
            let has_excess =
                data.iter().any(|row| row.fields[names.len()..].iter().any(|field| !field.text.is_empty()));
            let assumption = match (has_excess, lacks_row_names) {
                (false, _) => "the last ones are empty, and are dropped",
                (true, true) => "the first field is taken as a row name, as R writes them",
                (true, false) => "the last fields are taken to have no name",
            };
            if self.has_header {
                self.notes.push(format!(
                    "the header has {} names but rows have {width} fields; {assumption}",
                    names.len()
                ));
            }
            if has_excess && lacks_row_names {
                names.insert(0, String::new());
            }
            names.resize(width, String::new());
        }

        // A delimiter at the end of every line does not add a column. Without a header, more evidence is
        // needed for that.
        let is_unused =
            |at: usize| data.iter().all(|row| row.fields.get(at).is_none_or(|field| field.text.is_empty()));
        let fewest = match known {
            _ if self.has_header => 1,
            0 if sample.is_whole || sample.dialect.delimiter == b'|' => names.len() - 1,
            0 => names.len(),
            known => known,
        };
        while names.len() > fewest.max(1) && names[names.len() - 1].is_empty() && is_unused(names.len() - 1) {
            names.pop();
        }

        self.min_fields = if options.pad_rows { 0 } else { names.len() };
        if let Some(width) = agreed.filter(|&width| 1 < width && width < self.min_fields) {
            self.min_fields = width;
            self.notes.push(format!(
                "the header has {} names but rows have {width} fields; the rest are NULL",
                names.len()
            ));
        }
        self.name_columns(names);
    }

    /// Gives every column a name of its own.
    fn name_columns(&mut self, names: Vec<String>) {
        let mut taken: HashSet<String> = names.iter().map(|name| name.to_lowercase()).collect();
        let (mut seen, mut invented) = (HashSet::new(), Vec::new());
        for (mut name, position) in names.into_iter().zip(1..) {
            if name.is_empty() || !seen.insert(name.to_lowercase()) {
                let (stem, first) = if name.is_empty() { ("column", position) } else { (name.as_str(), 2) };
                let mut candidates = (first..usize::MAX).map(|number| format!("{stem}_{number}"));
                name = candidates.find(|name| taken.insert(name.to_lowercase())).unwrap_or_default();
                invented.push(name.clone());
            }
            self.names.push(name);
        }
        if self.has_header && !invented.is_empty() {
            self.notes.push(format!(
                "columns with no name or a repeated one are called {}",
                super::list(&invented)
            ));
        }
    }
}

/// Whether the first fields could be the row names that R leaves out of its header. They must be distinct. A
/// few rows can be distinct by chance, so then they must also be quoted, be words, or number the rows.
fn has_row_names(data: &[Row]) -> bool {
    let firsts = || data.iter().map(|row| &row.fields[0]);
    let distinct: HashSet<&[u8]> =
        firsts().map(|field| &field.text[..]).filter(|text| !text.is_empty()).collect();
    let counts_rows =
        firsts().zip(1_usize..).all(|(field, number)| field.text == number.to_string().as_bytes());
    let is_number = |field: &Field| field.family == Some(Family::Number);
    let is_measured = firsts().any(|field| is_number(field) && !field.text.iter().all(u8::is_ascii_digit));
    distinct.len() == data.len()
        && match data.len() {
            _ if firsts().all(|field| field.is_quoted) => true,
            0 | 1 => false,
            2 => counts_rows || !firsts().all(is_number),
            _ => !is_measured,
        }
}
