//! Turns one field of a batch of rows into a typed column.
//!
//! The fast loop for each type accepts only the plainest spelling. Every other cell, NULLs included, goes to
//! [`Reading`], which defines what is valid.

use std::ops::Range;

use datum::{Collation, IntWidth, SqlType, StringKind, Value};
use jiff::tz::TimeZone;
use region_worker::{ByteValues, Column, ColumnBuffer, Values};
use sketches::ByteList;

use super::columns::ABSENT;
use super::evidence::TIMESTAMP_YEARS;
use super::fast::{self, DecimalShape, MomentShape, WORD_DIGITS};
use super::input::Fault;
use super::number::Mark;
use super::reading::{Reading, Spelling};
use super::rows::Rows;
use super::wordwise::{self, Form, REFUSED};

/// For fewer rows, preparing to parse them side by side costs more than it saves.
const MIN_SIDE_BY_SIDE: usize = 16;

/// The values that a column's fast loop accepts without the general parser.
#[derive(Clone, Copy, Debug)]
enum Shortcut {
    Signed { min: i64, max: i64 },
    Unsigned { max: u64 },
    Decimal(DecimalShape),
    Double,
    Date,
    Moment(MomentShape),
    Text(TextShape),
    None,
}

#[derive(Clone, Copy, Debug)]
struct TextShape {
    /// A character has at least one byte, so this many always fit.
    max_bytes: usize,
    /// `CHAR` drops trailing spaces.
    trims: bool,
    charset: Charset,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Charset {
    Bytes,
    Utf8,
    /// Any other character set. Only ASCII is sure to be valid in it.
    Narrow,
}

impl Shortcut {
    fn new(reading: &Reading, spelling: &Spelling) -> Self {
        let is_utc = spelling.zone == TimeZone::UTC
            || spelling.zone.to_fixed_offset().is_ok_and(|offset| offset.is_zero());
        let has_comma = spelling.conventions.mark == Some(Mark::Comma);
        let is_inferred = reading.provisional.is_some();
        match *reading.column.sql_type() {
            SqlType::String { .. } if is_inferred => Self::None,
            SqlType::String { kind, collation } => {
                TextShape::new(kind, collation).map_or(Self::None, Self::Text)
            }
            // An inferred `TINYINT` holds booleans, and a number would change it.
            SqlType::Int { width: IntWidth::Tiny, .. } if is_inferred => Self::None,
            SqlType::Int { width, unsigned } => {
                let unused_bits = match width {
                    IntWidth::Tiny => 56,
                    IntWidth::Small => 48,
                    IntWidth::Medium => 40,
                    IntWidth::Int => 32,
                    IntWidth::Big => 0,
                };
                match unsigned {
                    true => Self::Unsigned { max: u64::MAX >> unused_bits },
                    false => Self::Signed { min: i64::MIN >> unused_bits, max: i64::MAX >> unused_bits },
                }
            }
            SqlType::Decimal { precision, scale } if usize::from(scale) <= WORD_DIGITS => {
                let (mark, scale) = (if has_comma { b',' } else { b'.' }, usize::from(scale));
                Self::Decimal(DecimalShape {
                    mark,
                    scale,
                    whole_digits: usize::from(precision).min(WORD_DIGITS) - scale,
                })
            }
            SqlType::Double if !has_comma && !is_inferred => Self::Double,
            SqlType::Date => Self::Date,
            SqlType::DateTime { fsp } => Self::Moment(MomentShape {
                fsp: fsp.into(),
                years: (0, 9999),
                local: true,
                utc: is_utc && !is_inferred,
            }),
            SqlType::Timestamp { fsp } => {
                let years = (TIMESTAMP_YEARS.0.into(), TIMESTAMP_YEARS.1.into());
                Self::Moment(MomentShape { fsp: fsp.into(), years, local: is_utc, utc: true })
            }
            _ => Self::None,
        }
    }

    /// The form in which most values can be parsed side by side, if there is one.
    fn form(self) -> Option<Form> {
        match self {
            Self::Signed { min, max } => Some(Form::Integer { min, max }),
            Self::Unsigned { max } => Some(Form::Integer { min: 0, max: max.try_into().unwrap_or(i64::MAX) }),
            Self::Decimal(shape) if (1..8).contains(&shape.scale) => Some(Form::Decimal(shape)),
            Self::Date => Some(Form::Date),
            _ => None,
        }
    }
}

impl TextShape {
    fn new(kind: StringKind, collation: Collation) -> Option<Self> {
        let charset = match collation.charset() {
            "binary" => Charset::Bytes,
            "utf8mb4" => Charset::Utf8,
            _ => Charset::Narrow,
        };
        let max_bytes = match kind {
            // `BINARY` is padded to its length.
            StringKind::Char(_) if charset == Charset::Bytes => return None,
            StringKind::Char(length) | StringKind::VarChar(length) => length as usize,
            StringKind::TinyText => 0xff,
            StringKind::Text => 0xffff,
            StringKind::MediumText => 0xff_ffff,
            StringKind::LongText => usize::MAX,
            _ => return None,
        };
        Some(Self { max_bytes, trims: matches!(kind, StringKind::Char(_)), charset })
    }

    #[inline(always)]
    fn holds(&self, text: &[u8], is_utf8: bool) -> bool {
        let is_in_charset = match self.charset {
            Charset::Bytes => true,
            Charset::Utf8 => is_utf8 || str::from_utf8(text).is_ok(),
            Charset::Narrow => text.is_ascii(),
        };
        is_in_charset && text.len() <= self.max_bytes && !(self.trims && text.ends_with(b" "))
    }
}

/// Converts one column, batch after batch, in the same memory.
pub(super) struct Converter<'a> {
    reading: &'a Reading,
    spelling: &'a Spelling,
    file: usize,
    field: usize,
    shortcut: Shortcut,
    buffer: ColumnBuffer,
    /// The strings that differ from their bytes in the file, and the rows that they belong to.
    rewritten: ByteList,
    rewritten_rows: Vec<usize>,
    /// For strings. Empty if none is NULL.
    nulls: Vec<bool>,
    /// The handles of the rows of this batch whose value MySQL cannot hold.
    unrepresentable: Vec<i64>,
    unescaped: Vec<u8>,
    plain: Vec<u8>,
}

impl<'a> Converter<'a> {
    pub(super) fn new(reading: &'a Reading, spelling: &'a Spelling, field: usize) -> Self {
        Self {
            reading,
            spelling,
            file: 0,
            field,
            shortcut: Shortcut::new(reading, spelling),
            buffer: ColumnBuffer::new(reading.column.sql_type().clone()),
            rewritten: ByteList::new(),
            rewritten_rows: Vec::new(),
            nulls: Vec::new(),
            unrepresentable: Vec::new(),
            unescaped: Vec::new(),
            plain: Vec::new(),
        }
    }

    /// Says which file the rows come from, since the handles of different partitions coincide.
    pub(super) fn in_file(self, file: usize) -> Self {
        Self { file, ..self }
    }

    /// Converts this column of `rows`. The result borrows its strings through `slices`, which must be empty.
    pub(super) fn convert<'b: 'c, 'c>(
        &'b mut self,
        rows: &Rows<'b>,
        slices: &'c mut Vec<&'b [u8]>,
    ) -> Result<Column<'c>, Fault> {
        self.buffer.clear();
        if self.field == ABSENT {
            rows.records.iter().for_each(|_| self.buffer.push_null());
            return Ok(self.buffer.column());
        }
        match self.shortcut {
            Shortcut::Text(shape) => return self.lend_strings(rows, shape, slices),
            Shortcut::Signed { min, max } => {
                let parse =
                    |text: &[u8], len| fast::integer(text, len).filter(|value| (min..=max).contains(value));
                self.fill(rows, parse, ColumnBuffer::push_signed)
            }
            Shortcut::Unsigned { max } => {
                let parse = |text: &[u8], len| {
                    u64::try_from(fast::integer(text, len)?).ok().filter(|&value| value <= max)
                };
                self.fill(rows, parse, ColumnBuffer::push_unsigned)
            }
            Shortcut::Decimal(shape) => {
                self.fill(rows, |text, len| fast::decimal(text, len, shape), ColumnBuffer::push_unscaled)
            }
            Shortcut::Double => {
                let parse = |text: &[u8], len| {
                    str::from_utf8(&text[..len]).ok()?.parse().ok().filter(|value: &f64| value.is_normal())
                };
                self.fill(rows, parse, ColumnBuffer::push_float)
            }
            Shortcut::Date => self.fill(rows, fast::date, ColumnBuffer::push_unsigned),
            Shortcut::Moment(shape) => {
                self.fill(rows, |text, len| fast::moment(text, len, shape), ColumnBuffer::push_unsigned)
            }
            Shortcut::None => (0..rows.records.len()).try_for_each(|row| self.push_general(rows, row)),
        }?;
        self.reading.conversions.unrepresentable.add(self.file, &self.unrepresentable);
        self.unrepresentable.clear();
        Ok(self.buffer.column())
    }

    /// Parses the rows side by side while that accepts most of them, and all others one by one.
    #[inline(never)]
    fn fill<T>(
        &mut self,
        rows: &Rows<'_>,
        parse: impl Fn(&[u8], usize) -> Option<T> + Copy,
        push: impl Fn(&mut ColumnBuffer, T) + Copy,
    ) -> Result<(), Fault> {
        let (mut row, len, field) = (0, rows.records.len(), self.field);
        let is_suited = len >= MIN_SIDE_BY_SIDE && !self.spelling.nulls.resemble_values();
        if let Some(form) = self.shortcut.form().filter(|_| is_suited) {
            let (mut run, mut refused) = (wordwise::Run::new(), 0);
            while row < len && 2 * refused <= row {
                let spans = rows.records[row..].iter().map(|record| rows.span(record, field));
                let mut values = run.parse(form, rows.bytes, spans);
                // One quick pass shows that most runs have no refused value to search for.
                let has_refused = values.contains(&REFUSED);
                while let Some(at) =
                    has_refused.then(|| values.iter().position(|&value| value == REFUSED)).flatten()
                {
                    self.buffer.extend_words(&values[..at]);
                    self.fill_one_by_one(rows, row + at..row + at + 1, parse, push)?;
                    (values, row, refused) = (&values[at + 1..], row + at + 1, refused + 1);
                }
                self.buffer.extend_words(values);
                row += values.len();
            }
        }
        self.fill_one_by_one(rows, row..len, parse, push)
    }

    #[inline(never)]
    fn fill_one_by_one<T>(
        &mut self,
        rows: &Rows<'_>,
        range: Range<usize>,
        parse: impl Fn(&[u8], usize) -> Option<T>,
        push: impl Fn(&mut ColumnBuffer, T),
    ) -> Result<(), Fault> {
        let (rows, field, nulls) = (*rows, self.field, &self.spelling.nulls);
        let (quote, screens) = (rows.dialect.quote, nulls.resemble_values());
        for (row, record) in range.clone().zip(&rows.records[range]) {
            let (mut start, mut end) = rows.span(record, field);
            if Some(rows.bytes[start]) == quote && end > start + 1 && Some(rows.bytes[end - 1]) == quote {
                (start, end) = (start + 1, end - 1);
            }
            match parse(&rows.bytes[start..], end - start) {
                Some(value) if !(screens && nulls.may_be_null(&rows.bytes[start..end])) => {
                    push(&mut self.buffer, value)
                }
                _ => self.push_general(&rows, row)?,
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn push_general(&mut self, rows: &Rows<'_>, row: usize) -> Result<(), Fault> {
        let mut push = || {
            let cell = rows.cell(row, self.field, &mut self.unescaped)?;
            if self.reading.is_null(cell, self.spelling)? {
                if self.reading.is_unrepresentable(cell.text.trim_ascii(), self.spelling) {
                    self.unrepresentable.push(rows.handles[row]);
                }
                self.buffer.push_null();
                return Ok(());
            }
            let value = self.reading.value(cell, self.spelling, &mut self.plain)?;
            self.buffer.push(&value).map_err(|error| error.to_string())
        };
        push().map_err(|cause| rows.fault(row, self.field, self.reading.column.name(), cause))
    }

    #[inline(never)]
    fn lend_strings<'b: 'c, 'c>(
        &'b mut self,
        rows: &Rows<'b>,
        shape: TextShape,
        slices: &'c mut Vec<&'b [u8]>,
    ) -> Result<Column<'c>, Fault> {
        let (rows, field, nulls) = (*rows, self.field, &self.spelling.nulls);
        let (dialect, is_plain) = (*rows.dialect, rows.tokens.plain);
        let (quote, escape) = (dialect.quote.unwrap_or(b'\n'), dialect.escape.unwrap_or(b'\n'));
        self.rewritten.clear();
        self.rewritten_rows.clear();
        // The rows that need a closer look are gathered first, which keeps calls out of the loop.
        let mut odd_rows = std::mem::take(&mut self.rewritten_rows);
        slices.extend(rows.records.iter().enumerate().map(|(row, record)| {
            let (start, end) = rows.span(record, field);
            let (text, may_be_null) = match &rows.bytes[start..end] {
                [first, inner @ .., last] if *first == quote && *last == quote => {
                    (inner, dialect.quotes_everything && nulls.may_be_null(inner))
                }
                raw => (raw, dialect.padded || nulls.may_be_null(raw)),
            };
            let is_verbatim = is_plain || memchr::memchr2(quote, escape, text).is_none();
            if may_be_null || !is_verbatim || !shape.holds(text, rows.is_utf8) {
                odd_rows.push(row);
            }
            text
        }));

        self.nulls.clear();
        for &row in &odd_rows {
            self.rewrite(&rows, row, shape)
                .map_err(|cause| rows.fault(row, field, self.reading.column.name(), cause))?;
        }
        self.rewritten_rows = odd_rows;
        for (at, &row) in self.rewritten_rows.iter().enumerate() {
            slices[row] = self.rewritten.get(at);
        }
        let column = Column::new(Values::Stored(ByteValues::Slices(slices)));
        Ok(if self.nulls.is_empty() { column } else { column.with_nulls(&self.nulls) })
    }

    fn rewrite(&mut self, rows: &Rows<'_>, row: usize, shape: TextShape) -> Result<(), String> {
        let cell = rows.cell(row, self.field, &mut self.unescaped)?;
        if self.reading.is_null(cell, self.spelling)? {
            self.nulls.resize(rows.records.len(), false);
            self.nulls[row] = true;
            self.rewritten.push(&[]);
        } else if shape.holds(cell.text, rows.is_utf8) {
            self.rewritten.push(cell.text);
        } else {
            match self.reading.value(cell, self.spelling, &mut self.plain)? {
                Value::Bytes(text) => self.rewritten.push(&text),
                other => return Err(format!("{other:?} is not a string")),
            }
        }
        Ok(())
    }
}
