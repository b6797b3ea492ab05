//! Where the values of a column lie on a line, for charts.

use datum::SqlType;
use jiff::civil::DateTime;
use jiff::tz::Offset;

const SECONDS_PER_DAY: f64 = 86_400.0;

/// The numeric axis of a type whose values have distances between them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Axis {
    Integer,
    Real,
    /// Days since 1970.
    Date,
    /// Seconds since 1970.
    Moment,
}

impl Axis {
    pub(crate) fn of(sql_type: &SqlType) -> Option<Self> {
        match sql_type {
            SqlType::Int { .. } | SqlType::Year | SqlType::Decimal { scale: 0, .. } => Some(Self::Integer),
            SqlType::Float | SqlType::Double | SqlType::Decimal { .. } => Some(Self::Real),
            SqlType::Date => Some(Self::Date),
            SqlType::DateTime { .. } | SqlType::Timestamp { .. } => Some(Self::Moment),
            _ => None,
        }
    }

    /// The width that one value takes up.
    pub(crate) fn step(self) -> f64 {
        if matches!(self, Self::Integer | Self::Date) { 1.0 } else { 0.0 }
    }

    /// The place of a value as MySQL prints it. Zero dates have none.
    pub(crate) fn position(self, value: &str) -> Option<f64> {
        let seconds = || {
            let since_1970 =
                value.parse::<DateTime>().ok()?.duration_since(jiff::civil::date(1970, 1, 1).into());
            Some(since_1970.as_secs_f64())
        };
        match self {
            Self::Integer | Self::Real => value.parse().ok(),
            Self::Date => Some(seconds()? / SECONDS_PER_DAY),
            Self::Moment => seconds(),
        }
    }

    /// The value at `position` as text, with enough digits to tell apart positions that differ by
    /// `resolution`.
    pub(crate) fn label(self, position: f64, resolution: f64) -> String {
        let time = |seconds: f64, format: &str| {
            let seconds = (seconds as i64).min(jiff::Timestamp::MAX.as_second());
            let timestamp = jiff::Timestamp::from_second(seconds).unwrap_or_default();
            Offset::UTC.to_datetime(timestamp).strftime(format).to_string()
        };
        match self {
            Self::Date => time(position * SECONDS_PER_DAY, "%Y-%m-%d"),
            Self::Moment if resolution >= SECONDS_PER_DAY => time(position, "%Y-%m-%d"),
            Self::Moment => time(position, "%Y-%m-%d %H:%M:%S"),
            _ if position != 0.0 && !(1e-6..1e15).contains(&position.abs()) => format!("{position:.3e}"),
            Self::Integer => format!("{position:.0}"),
            Self::Real => {
                format!("{position:.*}", (1.0 - resolution.log10().floor()).clamp(0.0, 9.0) as usize)
            }
        }
    }
}
