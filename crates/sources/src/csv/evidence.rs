//! What the values of a column say about its type.
//!
//! Each value can only narrow the choice of types, and evidence gives the same result in whatever order it is
//! merged. The type depends on the evidence alone, so a scan can tell exactly whether a later value would
//! have changed it.

use datum::{IntWidth, SqlType};

use super::DateOrder;
use super::number::{Mark, is_not_finite, parse_boolean};
use super::numeric_evidence::Numbers;
use super::options::Settings;
use super::temporal::{Clock, Moment, ORDERS, is_out_of_range, is_past_month_end};

/// The years that are within `TIMESTAMP`'s range in every zone.
pub(super) const TIMESTAMP_YEARS: (u16, u16) = (1971, 2037);

/// The kinds of value that a column may still turn out to hold, each with the precision that it would need.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Evidence {
    has_values: bool,
    booleans: bool,
    with_point: Option<Numbers>,
    with_comma: Option<Numbers>,
    moments: Option<Moments>,
    /// The digits of the fractional second.
    clocks: Option<u8>,
}

/// The broad kinds of value, other than text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Family {
    Boolean,
    Number,
    Date,
    Time,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Moments {
    /// For each of [`ORDERS`], whether a value rules it out.
    excluded: [bool; 3],
    needs_order: bool,
    fsp: Option<u8>,
    has_offset: bool,
    beyond_timestamp: bool,
}

/// How a table spells numbers and dates, where its columns agree or the user says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Conventions {
    /// If it is unknown, points are decimal marks and a comma is ambiguous.
    pub mark: Option<Mark>,
    pub is_mark_given: bool,
    pub order: Option<DateOrder>,
    pub is_order_given: bool,
}

/// The type of a column, and what it takes to read it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Form {
    /// `None` until there is a value.
    pub sql_type: Option<SqlType>,
    pub order: Option<DateOrder>,
}

/// A question that the values leave open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ambiguity {
    Mark,
    Order,
}

impl Ambiguity {
    pub(super) fn advice(self) -> &'static str {
        match self {
            Self::Mark => {
                "has a comma that could mark decimals or thousands; pass option `decimal_mark` = , or option `decimal_mark` = ."
            }
            Self::Order => {
                "could have the day or the month first; pass option `date_order` = dmy, mdy or ymd"
            }
        }
    }
}

impl Evidence {
    /// The evidence before any value is seen.
    pub(super) fn new() -> Self {
        let numbers = Some(Numbers::default());
        let moments = Some(Moments::default());
        Self {
            has_values: false,
            booleans: true,
            with_point: numbers,
            with_comma: numbers,
            moments,
            clocks: Some(0),
        }
    }

    /// The evidence of one trimmed value.
    pub(super) fn of(text: &[u8], is_order_given: bool) -> Self {
        Self::new().with(text, is_order_given)
    }

    /// Adds a trimmed value.
    pub(super) fn with(self, text: &[u8], is_order_given: bool) -> Self {
        // A number or date that MySQL cannot hold becomes NULL in a column of numbers or of dates
        // respectively. In any other column it is text.
        let (is_number, is_date) = (is_not_finite(text), is_out_of_range(text) || is_past_month_end(text));
        if is_number || is_date {
            return Self {
                booleans: false,
                with_point: self.with_point.filter(|_| is_number),
                with_comma: self.with_comma.filter(|_| is_number),
                moments: self.moments.filter(|_| is_date),
                clocks: None,
                ..self
            };
        }
        let clock = || Clock::parse(text).filter(|clock| !clock.is_doubtful);
        Self {
            has_values: true,
            booleans: self.booleans && parse_boolean(text).is_some(),
            with_point: self.with_point.and_then(|so_far| so_far.merge(Numbers::of(text, Mark::Point)?)),
            with_comma: self.with_comma.and_then(|so_far| so_far.merge(Numbers::of(text, Mark::Comma)?)),
            moments: self.moments.and_then(|so_far| so_far.merge(Moments::of(text, is_order_given)?)),
            clocks: self.clocks.and_then(|fsp| Some(fsp.max(clock()?.fsp))),
        }
    }

    pub(super) fn merge(self, other: Self) -> Self {
        Self {
            has_values: self.has_values || other.has_values,
            booleans: self.booleans && other.booleans,
            with_point: self.with_point.zip(other.with_point).and_then(|(a, b)| a.merge(b)),
            with_comma: self.with_comma.zip(other.with_comma).and_then(|(a, b)| a.merge(b)),
            moments: self.moments.zip(other.moments).and_then(|(a, b)| a.merge(b)),
            clocks: self.clocks.zip(other.clocks).map(|(a, b)| a.max(b)),
        }
    }

    /// Whether no further value can make it anything but text.
    pub(super) fn is_text(&self) -> bool {
        !self.booleans
            && self.with_point.or(self.with_comma).is_none()
            && self.moments.is_none()
            && self.clocks.is_none()
    }

    /// Whether there are values, and they may be something other than text.
    pub(super) fn is_typed(&self) -> bool {
        self.has_values && !self.is_text()
    }

    /// What the values may be, unless they are text or there are none.
    pub(super) fn family(&self) -> Option<Family> {
        self.is_typed().then(|| match self.with_point.or(self.with_comma) {
            _ if self.booleans => Family::Boolean,
            Some(_) => Family::Number,
            None if self.moments.is_some() => Family::Date,
            None => Family::Time,
        })
    }

    /// Whether they are numbers, of which one has more digits than a `DOUBLE` keeps.
    pub(super) fn exceeds_double(&self) -> bool {
        self.with_point.or(self.with_comma).is_some_and(|numbers| numbers.exceeds_double)
    }

    /// Whether the values are numbers with a point or comma in them.
    pub(super) fn has_marks(&self) -> bool {
        self.with_point != self.with_comma
    }

    /// Whether they are numbers with a comma in them.
    pub(super) fn has_commas(&self) -> bool {
        self.with_point.or(self.with_comma).is_some_and(|numbers| numbers.has_comma)
    }

    pub(super) fn currency(&self) -> Option<&'static str> {
        self.with_point.or(self.with_comma)?.currency
    }

    /// The order of its dates, if they need one.
    pub(super) fn order(&self, conventions: &Conventions) -> Result<Option<DateOrder>, Ambiguity> {
        let Some(moments) = self.moments.filter(|moments| moments.needs_order) else { return Ok(None) };
        let possible =
            || ORDERS.into_iter().zip(moments.excluded).filter(|(_, out)| !out).map(|(order, _)| order);
        match conventions.order.filter(|&order| possible().any(|each| each == order)) {
            Some(order) => Ok(Some(order)),
            None if conventions.is_order_given => Ok(None),
            None if possible().count() == 1 => Ok(possible().next()),
            None => Err(Ambiguity::Order),
        }
    }

    /// The narrowest type that holds every value unchanged.
    pub(super) fn form(&self, conventions: &Conventions) -> Result<Form, Ambiguity> {
        let numbers = if conventions.mark == Some(Mark::Comma) { self.with_comma } else { self.with_point };
        let order = self.order(conventions)?;
        let sql_type = if !self.has_values {
            None
        } else if self.booleans {
            Some(SqlType::Int { width: IntWidth::Tiny, unsigned: false })
        } else if let Some(numbers) = numbers {
            if numbers.has_comma && conventions.mark.is_none() {
                return Err(Ambiguity::Mark);
            }
            Some(numbers.sql_type())
        } else if let Some(moments) = self.moments.filter(|moments| !moments.needs_order || order.is_some()) {
            Some(match moments.fsp {
                None => SqlType::Date,
                Some(fsp) if moments.has_offset && !moments.beyond_timestamp => SqlType::Timestamp { fsp },
                Some(fsp) => SqlType::DateTime { fsp },
            })
        } else {
            Some(self.clocks.map_or(SqlType::TEXT, |fsp| SqlType::Time { fsp }))
        };
        Ok(Form { sql_type, order })
    }
}

impl Conventions {
    pub(super) fn new(columns: &[Evidence], delimiter: u8, options: &Settings) -> Self {
        let point_only =
            columns.iter().any(|column| column.with_point.is_some() && column.with_comma.is_none());
        // Require a fraction, or `192.168.100.200` would pass for a number with points between its thousands.
        let has_decimal_commas =
            |numbers: Numbers| numbers.scale > 0 && !(delimiter == b',' && numbers.are_lists());
        let comma_only = columns
            .iter()
            .any(|column| column.with_point.is_none() && column.with_comma.is_some_and(has_decimal_commas));
        let mark = match options.decimal_mark {
            Some(mark) => Some(if mark == b',' { Mark::Comma } else { Mark::Point }),
            None if comma_only && (!point_only || delimiter == b';') => Some(Mark::Comma),
            // Where commas mark decimals, they seldom separate fields.
            None if point_only || delimiter == b',' => Some(Mark::Point),
            None => None,
        };
        let is_excluded =
            |at: usize| columns.iter().filter_map(|column| column.moments).any(|dates| dates.excluded[at]);
        let possible: Vec<_> = (0..ORDERS.len()).filter(|&at| !is_excluded(at)).collect();
        let agreed = (possible.len() == 1).then(|| ORDERS[possible[0]]);
        Self {
            mark,
            is_mark_given: options.decimal_mark.is_some(),
            order: options.date_order.or(agreed),
            is_order_given: options.date_order.is_some(),
        }
    }
}

impl Moments {
    fn of(text: &[u8], is_order_given: bool) -> Option<Self> {
        let moment = Moment::parse(text)?;
        let days = ORDERS.map(|order| moment.day(order, is_order_given));
        let years = TIMESTAMP_YEARS.0..=TIMESTAMP_YEARS.1;
        Some(Self {
            excluded: days.map(|day| day.is_none()),
            needs_order: moment.needs_order(),
            fsp: moment.clock.map(|clock| clock.fsp),
            has_offset: moment.offset.is_some(),
            beyond_timestamp: days.iter().flatten().any(|[year, ..]| !years.contains(year)),
        })
    }

    fn merge(self, other: Self) -> Option<Self> {
        let excluded = std::array::from_fn(|at| self.excluded[at] || other.excluded[at]);
        excluded.contains(&false).then_some(Self {
            excluded,
            needs_order: self.needs_order || other.needs_order,
            fsp: self.fsp.max(other.fsp),
            has_offset: self.has_offset || other.has_offset,
            beyond_timestamp: self.beyond_timestamp || other.beyond_timestamp,
        })
    }
}
