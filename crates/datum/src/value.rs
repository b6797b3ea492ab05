//! A decoded SQL value.

use std::fmt;

use crate::{DateTime, Decimal, Json, Time};

/// A value of any [`SqlType`](crate::SqlType).
///
/// `==` compares representations. SQL's order and equality depend on the type: compare keys for those.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// SQL's `NULL`.
    Null,
    /// A signed integer or a `YEAR`.
    Int(i64),
    /// An unsigned integer, an `ENUM` index, a `SET` mask or a `BIT` field.
    UInt(u64),
    /// A `FLOAT` or `DOUBLE`.
    Float(f64),
    /// A `DECIMAL`.
    Decimal(Decimal),
    /// Text or bytes, the text of a `VECTOR`, or the bytes of a `GEOMETRY`.
    Bytes(Vec<u8>),
    /// A `DATE`, a `DATETIME`, or a `TIMESTAMP` in UTC.
    DateTime(DateTime),
    /// A `TIME`.
    Time(Time),
    /// A `JSON` document.
    Json(Json),
}

impl Value {
    /// Whether this is `NULL`.
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }
}

macro_rules! value_from {
    ($($source:ty => $variant:ident,)*) => {$(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}

value_from! {
    i32 => Int,
    i64 => Int,
    u64 => UInt,
    f64 => Float,
    Decimal => Decimal,
    String => Bytes,
    Vec<u8> => Bytes,
    DateTime => DateTime,
    Time => Time,
    Json => Json,
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Bytes(text.into())
    }
}

/// The value as unquoted text. [`SqlType::format`](crate::SqlType::format) also takes its type into account.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("NULL"),
            Self::Int(value) => write!(f, "{value}"),
            Self::UInt(value) => write!(f, "{value}"),
            Self::Float(value) => write!(f, "{value}"),
            Self::Decimal(value) => write!(f, "{value}"),
            Self::Bytes(bytes) => match str::from_utf8(bytes) {
                Ok(text) => f.write_str(text),
                Err(_) => write!(f, "{}", Hex(bytes)),
            },
            Self::DateTime(value) => write!(f, "{value}"),
            Self::Time(value) => write!(f, "{value}"),
            Self::Json(value) => write!(f, "{value}"),
        }
    }
}

/// Bytes as a `0x` literal.
pub(crate) struct Hex<'a>(pub(crate) &'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("0x")?;
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02X}"))
    }
}
