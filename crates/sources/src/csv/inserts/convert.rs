//! Turns one value of each of some rows into a typed column.
//!
//! The fast loop for each type accepts only the spelling that Dumpling writes. Everything else, NULL
//! included, goes to [`literal::value`], which defines what is valid.

use datum::{Collation, Column, IntWidth, SqlType, StringKind};
use jiff::tz::TimeZone;
use region_worker::ColumnBuffer;

use super::super::fast::{self, DecimalShape, MomentShape, WORD_DIGITS};
use super::super::input::Fault;
use super::blocks::Reader;
use super::lexer::Tuple;
use super::literal;

/// Converts one column, batch after batch, in the same memory.
pub(super) struct Converter<'a> {
    column: &'a Column,
    /// The column's place in a row.
    position: usize,
    has_escapes: bool,
    zone: &'a TimeZone,
    pub buffer: ColumnBuffer,
    scratch: Vec<u8>,
}

impl<'a> Converter<'a> {
    pub(super) fn new(column: &'a Column, position: usize, has_escapes: bool, zone: &'a TimeZone) -> Self {
        let buffer = ColumnBuffer::new(column.sql_type().clone());
        Self { column, position, has_escapes, zone, buffer, scratch: Vec::new() }
    }

    /// Fills the buffer from `rows`, which are in the reader's present block and have a value for the column.
    pub(super) fn convert(&mut self, reader: &Reader<'_>, rows: &[Tuple]) -> Result<(), Fault> {
        self.buffer.clear();
        let sql_type = self.column.sql_type();
        let moment = |fsp: u8| MomentShape { fsp: fsp.into(), years: (0, 9999), local: true, utc: false };
        match *sql_type {
            SqlType::Int { width, unsigned } => {
                let unused_bits = 64 - bits_of(width);
                let (signed, most) =
                    (i64::MIN >> unused_bits..=i64::MAX >> unused_bits, u64::MAX >> unused_bits);
                self.fill(reader, rows, |text, len, buffer| {
                    let number = fast::integer(text, len)?;
                    match unsigned {
                        true => {
                            buffer.push_unsigned(u64::try_from(number).ok().filter(|&number| number <= most)?)
                        }
                        false => buffer.push_signed(Some(number).filter(|number| signed.contains(number))?),
                    }
                    Some(())
                })
            }
            SqlType::Decimal { precision, scale } if usize::from(scale) <= WORD_DIGITS => {
                let scale = usize::from(scale);
                let shape = DecimalShape {
                    mark: b'.',
                    scale,
                    whole_digits: usize::from(precision).min(WORD_DIGITS) - scale,
                };
                self.fill(reader, rows, |text, len, buffer| {
                    fast::decimal(text, len, shape).map(|it| buffer.push_unscaled(it))
                })
            }
            SqlType::Date => self.fill_quoted(reader, rows, |text, len, buffer| {
                fast::date(text, len).map(|packed| buffer.push_unsigned(packed))
            }),
            SqlType::DateTime { fsp } | SqlType::Timestamp { fsp }
                if matches!(sql_type, SqlType::DateTime { .. }) || *self.zone == TimeZone::UTC =>
            {
                self.fill_quoted(reader, rows, |text, len, buffer| {
                    fast::moment(text, len, moment(fsp)).map(|packed| buffer.push_unsigned(packed))
                })
            }
            // `BINARY` needs padding, which the general way gives it.
            SqlType::String { kind, collation }
                if !(matches!(kind, StringKind::Char(_)) && collation == Collation::Binary) =>
            {
                let is_plain = reader.block.is_plain;
                self.fill_quoted(reader, rows, |text, len, buffer| {
                    let text = Some(&text[..len])
                        .filter(|text| is_plain || memchr::memchr2(b'\'', b'\\', text).is_none())?;
                    sql_type.fit_text(text).ok().map(|kept| buffer.push_bytes(kept))
                })
            }
            _ => self.fill(reader, rows, |_, _, _| None),
        }
    }

    /// `push` gets the bytes from a value's start, and the value's length. It pushes nothing if it returns `None`.
    #[inline(never)]
    fn fill(
        &mut self,
        reader: &Reader<'_>,
        rows: &[Tuple],
        push: impl Fn(&[u8], usize, &mut ColumnBuffer) -> Option<()>,
    ) -> Result<(), Fault> {
        for row in rows {
            let (start, end) = reader.block.span(row, self.position);
            if push(&reader.bytes[start..], end - start, &mut self.buffer).is_none() {
                self.push_general(&reader.bytes[start..end]).map_err(|cause| Fault::At {
                    offset: reader.offset + start as u64,
                    column: Some(self.column.name().to_owned()),
                    cause,
                })?;
            }
        }
        Ok(())
    }

    /// [`fill`](Self::fill) for what stands between quotes.
    fn fill_quoted(
        &mut self,
        reader: &Reader<'_>,
        rows: &[Tuple],
        push: impl Fn(&[u8], usize, &mut ColumnBuffer) -> Option<()>,
    ) -> Result<(), Fault> {
        self.fill(reader, rows, |text, len, buffer| match text[..len] {
            [b'\'', .., b'\''] => push(&text[1..], len - 2, buffer),
            _ => None,
        })
    }

    #[inline(never)]
    fn push_general(&mut self, text: &[u8]) -> Result<(), String> {
        let value =
            literal::value(text, self.column.sql_type(), self.has_escapes, self.zone, &mut self.scratch)?;
        if value.is_null() && !self.column.is_nullable() {
            return Err("it is NULL, but the column is NOT NULL".to_owned());
        }
        self.buffer.push(&value).map_err(|error| error.to_string())
    }
}

fn bits_of(width: IntWidth) -> u32 {
    match width {
        IntWidth::Tiny => 8,
        IntWidth::Small => 16,
        IntWidth::Medium => 24,
        IntWidth::Int => 32,
        IntWidth::Big => 64,
    }
}
