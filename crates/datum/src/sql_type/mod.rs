//! MySQL's column types, and the few physical forms that they share.

mod convert;
mod definition;
mod forms;
mod members;
mod vector;
mod wire;

use std::sync::Arc;

use crate::Collation;
pub use wire::WireType;

/// The type of a column.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SqlType {
    /// `TINYINT` to `BIGINT`.
    Int {
        /// How many bytes the type spans.
        width: IntWidth,
        /// Whether it is `UNSIGNED`.
        unsigned: bool,
    },
    /// `FLOAT`. Values are rounded to 32 bits, then held as `f64`.
    Float,
    /// `DOUBLE`.
    Double,
    /// `DECIMAL(precision, scale)`.
    Decimal {
        /// All digits, 1 to 65.
        precision: u8,
        /// Digits after the point, 0 to 30.
        scale: u8,
    },
    /// `DATE`.
    Date,
    /// `DATETIME(fsp)`.
    DateTime {
        /// Digits of the fractional second, 0 to 6.
        fsp: u8,
    },
    /// `TIMESTAMP(fsp)`, held in UTC.
    Timestamp {
        /// Digits of the fractional second, 0 to 6.
        fsp: u8,
    },
    /// `TIME(fsp)`.
    Time {
        /// Digits of the fractional second, 0 to 6.
        fsp: u8,
    },
    /// `YEAR`.
    Year,
    /// `BIT(bits)`.
    Bit {
        /// The width, 1 to 64.
        bits: u8,
    },
    /// Text or, under [`Collation::Binary`], bytes.
    String {
        /// Which of MySQL's string types this is.
        kind: StringKind,
        /// The order and equality of its values.
        collation: Collation,
    },
    /// `ENUM(members)`.
    Enum {
        /// The names, in definition order.
        members: Arc<[String]>,
        /// The order and equality of the names.
        collation: Collation,
    },
    /// `SET(members)`.
    Set {
        /// The names, in definition order.
        members: Arc<[String]>,
        /// The order and equality of the names.
        collation: Collation,
    },
    /// `JSON`.
    Json,
    /// `VECTOR(dimensions)`, of 32-bit floats. A value is its text, such as `[1,2.5]`.
    Vector {
        /// The length of every value, up to 16,383, or `None` if values may have any length.
        dimensions: Option<u32>,
    },
    /// `GEOMETRY` and the other spatial types. A value is its bytes, which are not interpreted.
    Geometry,
    /// The type of a bare `NULL`, which has no other value.
    Null,
}

/// The size of an integer type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum IntWidth {
    /// `TINYINT`, one byte.
    Tiny,
    /// `SMALLINT`, two bytes.
    Small,
    /// `MEDIUMINT`, three bytes.
    Medium,
    /// `INT`, four bytes.
    Int,
    /// `BIGINT`, eight bytes.
    Big,
}

/// A string type. Lengths count characters, or bytes under the binary collation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StringKind {
    /// `CHAR(n)` or `BINARY(n)`.
    Char(u32),
    /// `VARCHAR(n)` or `VARBINARY(n)`.
    VarChar(u32),
    /// `TINYTEXT` or `TINYBLOB`.
    TinyText,
    /// `TEXT` or `BLOB`.
    Text,
    /// `MEDIUMTEXT` or `MEDIUMBLOB`.
    MediumText,
    /// `LONGTEXT` or `LONGBLOB`.
    LongText,
}

/// The physical form of a type: all that a scan needs to know to encode and hash its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    /// An `i64`: signed integers and `YEAR`.
    Signed,
    /// A `u64`: unsigned integers, `ENUM`, `SET`, `BIT` and packed dates.
    Unsigned,
    /// An `i64` of nanoseconds: `TIME`.
    Duration,
    /// An `f64`.
    Float,
    /// MySQL's binary decimal.
    Decimal,
    /// Bytes under a collation.
    String(Collation),
    /// TiDB's binary JSON, and the other types that [have no order](SqlType::is_ordered).
    Json,
}

impl SqlType {
    /// `BIGINT`.
    pub const BIGINT: Self = Self::Int { width: IntWidth::Big, unsigned: false };
    /// `BIGINT UNSIGNED`.
    pub const BIGINT_UNSIGNED: Self = Self::Int { width: IntWidth::Big, unsigned: true };
    /// `LONGTEXT` under `utf8mb4_bin`, which holds any text.
    pub const TEXT: Self = Self::String { kind: StringKind::LongText, collation: Collation::Utf8mb4Bin };

    /// `VARCHAR(length)` under `collation`.
    pub const fn varchar(length: u32, collation: Collation) -> Self {
        Self::String { kind: StringKind::VarChar(length), collation }
    }

    /// Whether keys compare as the values do. Other types are counted, but get no TopN, histogram or index.
    #[inline]
    pub fn is_ordered(&self) -> bool {
        self.storage() != Storage::Json
    }

    /// The physical form of this type's values.
    #[inline]
    pub fn storage(&self) -> Storage {
        match self {
            Self::Int { unsigned: false, .. } | Self::Year => Storage::Signed,
            Self::Int { unsigned: true, .. }
            | Self::Date
            | Self::DateTime { .. }
            | Self::Timestamp { .. }
            | Self::Bit { .. }
            | Self::Enum { .. }
            | Self::Set { .. } => Storage::Unsigned,
            Self::Time { .. } => Storage::Duration,
            Self::Float | Self::Double => Storage::Float,
            Self::Decimal { .. } => Storage::Decimal,
            Self::String { collation, .. } => Storage::String(*collation),
            Self::Json | Self::Vector { .. } | Self::Geometry | Self::Null => Storage::Json,
        }
    }
}
