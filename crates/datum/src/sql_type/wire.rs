//! Types as a coprocessor request describes them.

use crate::{Collation, DatumError, IntWidth, Result, SqlType, StringKind};

// MySQL's type codes.
const TINY: i32 = 1;
const SHORT: i32 = 2;
const LONG: i32 = 3;
const FLOAT: i32 = 4;
const DOUBLE: i32 = 5;
const NULL: i32 = 6;
const TIMESTAMP: i32 = 7;
const LONG_LONG: i32 = 8;
const INT24: i32 = 9;
const DATE: i32 = 10;
const TIME: i32 = 11;
const DATETIME: i32 = 12;
const YEAR: i32 = 13;
const VARCHAR: i32 = 15;
const BIT: i32 = 16;
const VECTOR: i32 = 225;
const JSON: i32 = 245;
const DECIMAL: i32 = 246;
const ENUM: i32 = 247;
const SET: i32 = 248;
const TINY_BLOB: i32 = 249;
const MEDIUM_BLOB: i32 = 250;
const LONG_BLOB: i32 = 251;
const BLOB: i32 = 252;
const VAR_STRING: i32 = 253;
const STRING: i32 = 254;
const GEOMETRY: i32 = 255;

const UNSIGNED_FLAG: i32 = 32;
const BINARY_FLAG: i32 = 128;
const UNSPECIFIED: i32 = -1;

/// The fields of tipb's `ColumnInfo` that describe a type.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct WireType {
    /// MySQL's type code.
    pub tp: i32,
    /// See [`Collation::from_wire_id`].
    pub collation: i32,
    /// The length, precision or display width; -1 if unspecified.
    pub length: i32,
    /// The scale, or the digits of a fractional second; -1 if unspecified.
    pub decimal: i32,
    /// MySQL's column flags. Only `UNSIGNED` is read.
    pub flag: i32,
    /// The members of an `ENUM` or `SET`.
    pub elems: Vec<String>,
}

impl SqlType {
    /// The type's description in a request. The caller adds the column's own flags, such as `NOT NULL`.
    pub fn to_wire(&self) -> WireType {
        let temporal =
            |tp, width: i32, fsp: u8| (tp, width + i32::from(fsp) + i32::from(fsp > 0), fsp.into());
        let (tp, length, decimal) = match *self {
            Self::Int { width: IntWidth::Tiny, .. } => (TINY, 4, 0),
            Self::Int { width: IntWidth::Small, .. } => (SHORT, 6, 0),
            Self::Int { width: IntWidth::Medium, .. } => (INT24, 9, 0),
            Self::Int { width: IntWidth::Int, .. } => (LONG, 11, 0),
            Self::Int { width: IntWidth::Big, .. } => (LONG_LONG, 20, 0),
            Self::Float => (FLOAT, 12, UNSPECIFIED),
            Self::Double => (DOUBLE, 22, UNSPECIFIED),
            Self::Decimal { precision, scale } => (DECIMAL, precision.into(), scale.into()),
            Self::Date => (DATE, 10, 0),
            Self::DateTime { fsp } => temporal(DATETIME, 19, fsp),
            Self::Timestamp { fsp } => temporal(TIMESTAMP, 19, fsp),
            Self::Time { fsp } => temporal(TIME, 10, fsp),
            Self::Year => (YEAR, 4, 0),
            Self::Bit { bits } => (BIT, bits.into(), 0),
            Self::String { kind, .. } => {
                let tp = match kind {
                    StringKind::Char(_) => STRING,
                    StringKind::VarChar(_) => VARCHAR,
                    StringKind::TinyText => TINY_BLOB,
                    StringKind::Text => BLOB,
                    StringKind::MediumText => MEDIUM_BLOB,
                    StringKind::LongText => LONG_BLOB,
                };
                (tp, kind.max_length().try_into().unwrap_or(UNSPECIFIED), 0)
            }
            Self::Enum { .. } => (ENUM, UNSPECIFIED, 0),
            Self::Set { .. } => (SET, UNSPECIFIED, 0),
            Self::Json => (JSON, UNSPECIFIED, 0),
            Self::Vector { dimensions } => (VECTOR, dimensions.map_or(UNSPECIFIED, u32::cast_signed), 0),
            Self::Geometry => (GEOMETRY, UNSPECIFIED, 0),
            Self::Null => (NULL, 0, 0),
        };
        let flag = match self {
            Self::Int { unsigned: true, .. } | Self::Bit { .. } => UNSIGNED_FLAG,
            Self::String { collation: Collation::Binary, .. } => BINARY_FLAG,
            _ => 0,
        };
        let elems = match self {
            Self::Enum { members, .. } | Self::Set { members, .. } => members.to_vec(),
            _ => Vec::new(),
        };
        let collation = self.collation().unwrap_or(Collation::Binary).wire_id();
        WireType { tp, collation, length, decimal, flag, elems }
    }

    /// The type that a request describes. Whatever it leaves unspecified is taken at its widest.
    pub fn from_wire(wire: &WireType) -> Result<Self> {
        let int = |width| Self::Int { width, unsigned: wire.flag & UNSIGNED_FLAG != 0 };
        let collation = || Collation::from_wire_id(wire.collation);
        let string = |kind| collation().map(|collation| Self::String { kind, collation });
        let sized =
            |kind: fn(u32) -> StringKind| string(wire.length.try_into().map_or(StringKind::LongText, kind));
        let small =
            |number: i32, widest: u8| if number < 0 { widest } else { number.try_into().unwrap_or(u8::MAX) };
        let fsp = small(wire.decimal, 6);
        let sql_type = match wire.tp {
            TINY => int(IntWidth::Tiny),
            SHORT => int(IntWidth::Small),
            INT24 => int(IntWidth::Medium),
            LONG => int(IntWidth::Int),
            LONG_LONG => int(IntWidth::Big),
            FLOAT => Self::Float,
            DOUBLE => Self::Double,
            DECIMAL if wire.length <= 0 || wire.decimal < 0 => Self::Decimal { precision: 65, scale: 30 },
            DECIMAL => Self::Decimal { precision: small(wire.length, 65), scale: small(wire.decimal, 30) },
            DATE => Self::Date,
            DATETIME => Self::DateTime { fsp },
            TIMESTAMP => Self::Timestamp { fsp },
            TIME => Self::Time { fsp },
            YEAR => Self::Year,
            BIT => Self::Bit { bits: if wire.length == 0 { 64 } else { small(wire.length, 64) } },
            JSON => Self::Json,
            VECTOR => Self::Vector { dimensions: wire.length.try_into().ok() },
            GEOMETRY => Self::Geometry,
            NULL => Self::Null,
            // A scan depends on neither lengths nor names, so these are not held to MySQL's limits.
            STRING => return sized(StringKind::Char),
            VARCHAR | VAR_STRING => return sized(StringKind::VarChar),
            TINY_BLOB => return string(StringKind::TinyText),
            BLOB => return string(StringKind::Text),
            MEDIUM_BLOB => return string(StringKind::MediumText),
            LONG_BLOB => return string(StringKind::LongText),
            ENUM => return Ok(Self::Enum { members: wire.elems.as_slice().into(), collation: collation()? }),
            SET => return Ok(Self::Set { members: wire.elems.as_slice().into(), collation: collation()? }),
            other => return Err(DatumError::Type(format!("type code {other} is not supported"))),
        };
        sql_type.validate()?;
        Ok(sql_type)
    }
}
