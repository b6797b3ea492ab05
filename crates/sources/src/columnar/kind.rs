//! The types of Parquet and Arrow, and the SQL types inferred from them.

use datum::{Collation, IntWidth, SqlType, StringKind};

const MAX_PRECISION: u8 = 65;
const MAX_SCALE: u8 = 30;

/// What a column's raw values mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Only NULLs.
    Null,
    Int {
        width: IntWidth,
        unsigned: bool,
    },
    /// At most 32 bits.
    Float,
    Double,
    /// An integer, or big-endian two's complement bytes, times 10 to the power of `-scale`.
    Decimal {
        precision: u8,
        scale: u8,
    },
    /// Days since 1970.
    Date,
    /// Since midnight.
    Time(Unit),
    /// Since 1970: in UTC for an instant, otherwise on a wall clock.
    Timestamp {
        unit: Unit,
        is_instant: bool,
    },
    Text,
    Json,
    Binary,
    /// 16 bytes.
    Uuid,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unit {
    #[cfg(feature = "arrow")]
    Second,
    Milli,
    Micro,
    Nano,
}

impl Unit {
    /// Converts a count to microseconds. Nanoseconds are cut off, and an overflow gives a time that every
    /// type rejects.
    #[inline]
    pub(super) fn micros(self, count: i64) -> i64 {
        match self {
            #[cfg(feature = "arrow")]
            Self::Second => count.saturating_mul(1_000_000),
            Self::Milli => count.saturating_mul(1000),
            Self::Micro => count,
            Self::Nano => count.div_euclid(1000),
        }
    }

    pub(super) fn fsp(self) -> u8 {
        match self {
            #[cfg(feature = "arrow")]
            Self::Second => 0,
            Self::Milli => 3,
            Self::Micro | Self::Nano => 6,
        }
    }
}

impl Kind {
    pub(crate) fn decimal(precision: i32, scale: i32) -> Result<Self, String> {
        match (u8::try_from(precision), u8::try_from(scale)) {
            (Ok(precision @ 1..), Ok(scale)) if scale <= precision => Ok(Self::Decimal { precision, scale }),
            _ => Err(format!("a decimal of precision {precision} and scale {scale}")),
        }
    }

    /// The narrowest SQL type that holds all values of this kind. `None` for a column of NULLs, which fits
    /// any type.
    pub(super) fn sql_type(self) -> Option<SqlType> {
        Some(match self {
            Self::Null => return None,
            Self::Int { width, unsigned } => SqlType::Int { width, unsigned },
            Self::Float => SqlType::Float,
            Self::Double => SqlType::Double,
            Self::Decimal { precision, scale } => decimal(precision - scale, scale),
            Self::Date => SqlType::Date,
            Self::Time(unit) => SqlType::Time { fsp: unit.fsp() },
            Self::Timestamp { unit, is_instant: true } => SqlType::Timestamp { fsp: unit.fsp() },
            Self::Timestamp { unit, is_instant: false } => SqlType::DateTime { fsp: unit.fsp() },
            Self::Text => SqlType::TEXT,
            Self::Json => SqlType::Json,
            Self::Binary => BLOB,
            Self::Uuid => SqlType::String { kind: StringKind::Char(36), collation: Collation::Utf8mb4Bin },
        })
    }
}

const BLOB: SqlType = SqlType::String { kind: StringKind::LongText, collation: Collation::Binary };

/// A `DECIMAL` type with these digits. If they exceed MySQL's limits, digits after the point are given up
/// first. Values are then rounded, or count as NULL if they have too many digits before the point.
fn decimal(whole_digits: u8, scale: u8) -> SqlType {
    let scale = scale.min(MAX_SCALE);
    SqlType::Decimal { precision: whole_digits.saturating_add(scale).min(MAX_PRECISION), scale }
}

/// A type for a column that has one type in some files and another in others.
pub(super) fn common_type(left: &SqlType, right: &SqlType) -> Option<SqlType> {
    let one_way = |left: &SqlType, right: &SqlType| match (left, right) {
        _ if left == right => Some(left.clone()),
        (&SqlType::Int { width, unsigned }, &SqlType::Int { width: narrower, unsigned: other }) => {
            let wider = if width > narrower {
                Some(width)
            } else {
                (narrower < IntWidth::Big).then_some(IntWidth::Big)
            };
            match (unsigned, other) {
                (false, true) => wider.map(|width| SqlType::Int { width, unsigned }),
                _ => (unsigned == other).then(|| SqlType::Int { width: width.max(narrower), unsigned }),
            }
        }
        (SqlType::Float | SqlType::Double, SqlType::Float | SqlType::Int { .. }) => Some(SqlType::Double),
        (
            &SqlType::DateTime { fsp },
            &SqlType::DateTime { fsp: other } | &SqlType::Timestamp { fsp: other },
        ) => Some(SqlType::DateTime { fsp: fsp.max(other) }),
        (&SqlType::Timestamp { fsp }, &SqlType::Timestamp { fsp: other }) => {
            Some(SqlType::Timestamp { fsp: fsp.max(other) })
        }
        (&SqlType::Time { fsp }, &SqlType::Time { fsp: other }) => {
            Some(SqlType::Time { fsp: fsp.max(other) })
        }
        (SqlType::DateTime { .. }, SqlType::Date) => Some(left.clone()),
        (_, SqlType::String { .. } | SqlType::Json)
            if *left == BLOB || (*left == SqlType::TEXT && *right != BLOB) =>
        {
            Some(left.clone())
        }
        _ => None,
    };
    one_way(left, right).or_else(|| one_way(right, left)).or_else(|| {
        let (left, right) = (digits(left)?, digits(right)?);
        Some(decimal(left.0.max(right.0), left.1.max(right.1)))
    })
}

/// The digits before and after the point of an exact number.
fn digits(sql_type: &SqlType) -> Option<(u8, u8)> {
    match *sql_type {
        SqlType::Int { width: IntWidth::Big, .. } => Some((20, 0)),
        SqlType::Int { .. } => Some((10, 0)),
        SqlType::Decimal { precision, scale } => Some((precision - scale, scale)),
        _ => None,
    }
}
