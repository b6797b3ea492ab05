//! How each column is read, and the general conversion of a cell to its value.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed, Ordering::SeqCst};

use datum::{Column, IntWidth, SqlType, Value};
use jiff::tz::TimeZone;

use super::conversions::{Conversion, Conversions};
use super::dialect::{Cell, excerpt};
use super::evidence::{Ambiguity, Conventions, Evidence, Form};
use super::nulls::{Markers, Nulls, Verdict};
use super::number::{Mark, Number, is_not_finite, parse_boolean};
use super::temporal::{Clock, Day, Moment, ORDERS, is_out_of_range, is_past_month_end};
use super::{DateOrder, is_textual};
use crate::server_text;

/// What the columns of a table share.
#[derive(Debug)]
pub(super) struct Spelling {
    pub conventions: Conventions,
    pub nulls: Nulls,
    pub zone: TimeZone,
    /// The cells are what a server sent, so `BIT` values are bytes, not numbers.
    pub is_from_server: bool,
    /// A scan has met a value that changes an inferred type.
    pub needs_wider_types: AtomicBool,
    /// The NULL markers that count as values in text columns only because the first rows do not have them
    /// among numbers.
    pub unsettled: Markers,
    /// The markers that scans have met in columns of numbers and dates, and those met as values in text
    /// columns.
    pub among_typed: AtomicU32,
    pub among_text: AtomicU32,
}

impl Spelling {
    /// Adds `marker` to `set`, which is `among_typed` or `among_text`. If an unsettled marker is then in
    /// both, the first rows were misleading and this fails.
    fn meet(&self, marker: Markers, set: &AtomicU32) -> Result<(), String> {
        if set.load(Relaxed) & marker.0 == 0 {
            set.fetch_or(marker.0, SeqCst);
        }
        if self.unsettled.0 & marker.0 & self.among_typed.load(SeqCst) & self.among_text.load(SeqCst) == 0 {
            return Ok(());
        }
        self.needs_wider_types.store(true, Relaxed);
        let text = marker.texts().next().unwrap_or_default();
        Err(format!(
            "{text} is NULL among numbers, but earlier rows suggested that it is a value; see option `null`"
        ))
    }
}

/// How one column is read.
#[derive(Debug)]
pub(super) struct Reading {
    pub column: Column,
    pub order: Option<DateOrder>,
    /// The evidence for an inferred type, kept as long as further values can still change the type.
    pub provisional: Option<(Evidence, Form)>,
    /// The markers in this text column that were taken as NULL, or as values, on a guess.
    pub guesses: AtomicU32,
    pub conversions: Conversions,
}

impl Reading {
    /// Whether `cell` is NULL. It is an error if the column cannot be NULL, or if the cell does not fit the
    /// type inferred so far.
    pub(super) fn is_null(&self, cell: Cell<'_>, spelling: &Spelling) -> Result<bool, String> {
        let (text, column) = (cell.text.trim_ascii(), &self.column);
        let is_missing = || spelling.nulls.is_missing(text);
        if let Some((evidence, form)) = self.provisional.as_ref().filter(|_| !is_missing()) {
            let wider = evidence.with(text, spelling.conventions.is_order_given);
            if wider != *evidence && wider.form(&spelling.conventions).as_ref() != Ok(form) {
                spelling.needs_wider_types.store(true, Relaxed);
                return Err(format!(
                    "{} does not fit {}, which was inferred from earlier rows",
                    excerpt(text),
                    column.sql_type()
                ));
            }
        }
        let is_null = match column.sql_type() {
            SqlType::Json => text != b"null" && is_missing(),
            SqlType::Bit { .. } if spelling.is_from_server => {
                !cell.literal && spelling.nulls.is_given(cell.text)
            }
            sql_type if is_textual(sql_type) => match spelling.nulls.judge_text(cell, column.is_nullable()) {
                Verdict::Value => false,
                Verdict::Null => true,
                Verdict::Guess(marker, is_null) => {
                    if self.guesses.load(Relaxed) & marker.0 == 0 {
                        self.guesses.fetch_or(marker.0, Relaxed);
                    }
                    if !is_null {
                        spelling.meet(marker, &spelling.among_text)?;
                    }
                    is_null
                }
            },
            _ => match Markers::of(text) {
                Some(marker) => spelling.meet(marker, &spelling.among_typed).map(|()| true)?,
                None => spelling.nulls.is_given(text) || self.is_unrepresentable(text, spelling),
            },
        };
        if is_null && !column.is_nullable() {
            return Err(format!("{} stands for NULL, but the column is NOT NULL", excerpt(text)));
        }
        Ok(is_null)
    }

    /// Whether this trimmed text is a value of the column's kind that MySQL cannot hold, and so counts as NULL.
    pub(super) fn is_unrepresentable(&self, text: &[u8], spelling: &Spelling) -> bool {
        let is_beyond = match self.column.sql_type() {
            SqlType::Int { .. } | SqlType::Decimal { .. } | SqlType::Float | SqlType::Double => {
                is_not_finite(text)
            }
            SqlType::Date | SqlType::DateTime { .. } | SqlType::Timestamp { .. } => {
                // A server in a lax mode does hold days past a month's end.
                is_out_of_range(text) || (!spelling.is_from_server && is_past_month_end(text))
            }
            _ => false,
        };
        is_beyond && !spelling.nulls.is_given(text)
    }

    /// The value of a cell that is not NULL. `plain` is overwritten.
    pub(super) fn value(
        &self,
        cell: Cell<'_>,
        spelling: &Spelling,
        plain: &mut Vec<u8>,
    ) -> Result<Value, String> {
        let sql_type = self.column.sql_type();
        let text = if is_textual(sql_type) { cell.text } else { cell.text.trim_ascii() };
        let ambiguous = |ambiguity: Ambiguity| format!("{} {}", excerpt(text), ambiguity.advice());
        let mut advice = "";
        plain.clear();
        match sql_type {
            SqlType::Int { width: IntWidth::Tiny, .. } if parse_boolean(text).is_some() => {
                plain.push(if parse_boolean(text) == Some(true) { b'1' } else { b'0' });
            }
            SqlType::Int { .. } | SqlType::Decimal { .. } | SqlType::Float | SqlType::Double => {
                let mark = spelling.conventions.mark;
                match Number::parse(text, mark.unwrap_or(Mark::Point)) {
                    Some(_) if mark.is_none() && text.contains(&b',') => {
                        return Err(ambiguous(Ambiguity::Mark));
                    }
                    Some(number) => {
                        self.record_number(&number, text, &spelling.conventions);
                        number.write_plain(plain);
                    }
                    None if mark == Some(Mark::Comma) => {
                        return Err(format!(
                            "{} is not a number with a decimal comma; see option `decimal_mark`",
                            excerpt(text)
                        ));
                    }
                    None if Number::parse(text, Mark::Comma).is_some() => {
                        advice = "; for decimal commas, pass option `decimal_mark` = ,"
                    }
                    None => {}
                }
            }
            SqlType::Date | SqlType::DateTime { .. } | SqlType::Timestamp { .. } => {
                if let Some(moment) = Moment::parse(text) {
                    let to = if matches!(sql_type, SqlType::Timestamp { .. }) {
                        &TimeZone::UTC
                    } else {
                        &spelling.zone
                    };
                    match self.day(&moment, &spelling.conventions).map_err(ambiguous)? {
                        Some(day) => {
                            if moment.has_short_year {
                                self.conversions.record_short_year(day[0]);
                            }
                            moment.clock.inspect(|clock| self.record_clock(clock));
                            let written = moment.write(day, &spelling.zone, to, plain);
                            written.ok_or_else(|| format!("{} is out of range", excerpt(text)))?;
                        }
                        None if moment.needs_order() => {
                            return Err(format!(
                                "{} is not a date in the expected order; see option `date_order`",
                                excerpt(text)
                            ));
                        }
                        None => {}
                    }
                } else if matches!(text.len(), 8 | 14) && text.iter().all(u8::is_ascii_digit) {
                    return self.value(Cell { text: &punctuated(text), ..cell }, spelling, plain);
                } else if is_day_number(text) {
                    advice =
                        "; if it is a spreadsheet's day number, format the column as dates and save again";
                }
            }
            SqlType::Time { .. } => {
                _ = Clock::parse(text)
                    .inspect(|clock| self.record_clock(clock))
                    .and_then(|clock| clock.write(plain))
            }
            SqlType::Bit { .. } if spelling.is_from_server && cell.text.len() <= 8 => {
                return server_text::bits(cell.text, sql_type).map_err(|error| error.to_string());
            }
            _ => {}
        }
        // An unknown spelling may still be valid in MySQL, as `2020-00-15` and `838:59:59` are.
        sql_type
            .parse(if plain.is_empty() { text } else { plain })
            .or_else(|error| match spelling.is_from_server {
                true => server_text::value(cell.text, sql_type).or(Err(error)),
                false => Err(error),
            })
            .map_err(|error| format!("{error}{advice}"))
    }

    fn record_number(&self, number: &Number<'_>, text: &[u8], conventions: &Conventions) {
        let is_grouped =
            !conventions.is_mark_given && conventions.mark == Some(Mark::Point) && text.contains(&b',');
        let is_inferred_double = self.provisional.is_some() && *self.column.sql_type() == SqlType::Double;
        self.conversions.record_if(is_grouped, Conversion::Thousands);
        self.conversions.record_if(number.currency.is_some(), Conversion::Currency);
        self.conversions.record_if(number.has_brackets, Conversion::Brackets);
        self.conversions.record_if(number.has_trailing_minus, Conversion::TrailingMinus);
        self.conversions.record_if(is_inferred_double && number.exceeds_double(), Conversion::RoundedDigits);
    }

    fn record_clock(&self, clock: &Clock) {
        self.conversions.record_if(clock.is_cut, Conversion::CutFraction);
        self.conversions.record_if(clock.was_leap_second, Conversion::LeapSecond);
    }

    fn day(&self, moment: &Moment, conventions: &Conventions) -> Result<Option<Day>, Ambiguity> {
        if let Some(order) = self.order.or(conventions.order) {
            return Ok(moment.day(order, conventions.is_order_given));
        }
        let mut days = ORDERS.into_iter().filter_map(|order| moment.day(order, false));
        let first = days.next();
        if moment.needs_order() && days.any(|day| Some(day) != first) {
            Err(Ambiguity::Order)
        } else {
            Ok(first)
        }
    }
}

/// Whether `text` looks like a spreadsheet's day number, which counts from 1900 and has five digits from 1927
/// to 2173.
fn is_day_number(text: &[u8]) -> bool {
    let whole = text.split(|byte| b".,".contains(byte)).next().unwrap_or_default();
    whole.len() == 5 && whole.iter().all(u8::is_ascii_digit)
}

/// Adds the punctuation to `20240131` or `20240131103000`.
fn punctuated(digits: &[u8]) -> Vec<u8> {
    let (year, rest) = digits.split_at(4);
    let fields = rest.chunks(2).zip(b"-- ::").flat_map(|(field, mark)| [mark].into_iter().chain(field));
    year.iter().chain(fields).copied().collect()
}
