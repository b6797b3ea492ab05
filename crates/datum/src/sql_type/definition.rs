//! A type's definition: its limits, whether MySQL allows it, and its SQL text.

use std::collections::HashSet;
use std::fmt;
use std::ops::RangeInclusive;

use super::vector::MAX_DIMENSIONS;
use crate::{Collation, DatumError, DecimalLayout, IntWidth, Result, SqlType, StringKind};

impl IntWidth {
    /// The values of an integer type of this width.
    #[inline]
    pub fn range(self, unsigned: bool) -> RangeInclusive<i128> {
        let count: i128 = match self {
            Self::Tiny => 1 << 8,
            Self::Small => 1 << 16,
            Self::Medium => 1 << 24,
            Self::Int => 1 << 32,
            Self::Big => 1 << 64,
        };
        if unsigned { 0..=count - 1 } else { -count / 2..=count / 2 - 1 }
    }
}

impl StringKind {
    /// The longest value: in characters for `CHAR` and `VARCHAR`, otherwise in bytes.
    #[inline]
    pub fn max_length(self) -> u32 {
        match self {
            Self::Char(length) | Self::VarChar(length) => length,
            Self::TinyText => (1 << 8) - 1,
            Self::Text => (1 << 16) - 1,
            Self::MediumText => (1 << 24) - 1,
            Self::LongText => u32::MAX,
        }
    }
}

impl SqlType {
    /// The collation of a string, `ENUM` or `SET`.
    pub fn collation(&self) -> Option<Collation> {
        match self {
            Self::String { collation, .. } | Self::Enum { collation, .. } | Self::Set { collation, .. } => {
                Some(*collation)
            }
            _ => None,
        }
    }

    /// Checks the parameters against MySQL's limits.
    pub fn validate(&self) -> Result<()> {
        let refuse = |rule: &str| Err(DatumError::Type(format!("{self} is not valid: {rule}")));
        match self {
            Self::Decimal { precision, scale } => DecimalLayout::new(*precision, *scale).map(drop),
            Self::DateTime { fsp: 7.. } | Self::Timestamp { fsp: 7.. } | Self::Time { fsp: 7.. } => {
                refuse("a second has at most 6 fractional digits")
            }
            Self::Bit { bits: 0 | 65.. } => refuse("the width is 1 to 64"),
            Self::String { kind: StringKind::Char(256..), .. } => refuse("the length is at most 255"),
            Self::String { kind: StringKind::VarChar(65_536..), .. } => refuse("the length is at most 65535"),
            Self::Vector { dimensions: Some(dimensions) } if *dimensions > MAX_DIMENSIONS => {
                refuse("a vector has at most 16383 dimensions")
            }
            Self::Enum { members, collation } => validate_members("an ENUM", members, 65_535, *collation),
            Self::Set { members, collation } => match members.iter().find(|name| name.contains(',')) {
                Some(name) => Err(DatumError::Type(format!("the SET member {name:?} contains a comma"))),
                None => validate_members("a SET", members, 64, *collation),
            },
            _ => Ok(()),
        }
    }
}

fn validate_members(what: &str, members: &[String], most: usize, collation: Collation) -> Result<()> {
    if !(1..=most).contains(&members.len()) {
        return Err(DatumError::Type(format!("{what} has 1 to {most} members, not {}", members.len())));
    }
    let (mut keys, mut scratch) = (HashSet::new(), Vec::new());
    match members.iter().find(|name| !keys.insert(collation.sort_key(name.as_bytes(), &mut scratch).to_vec()))
    {
        Some(name) => {
            Err(DatumError::Type(format!("{what} has the member {name:?} twice under {collation}")))
        }
        None => Ok(()),
    }
}

/// The type as `CREATE TABLE` spells it.
impl fmt::Display for SqlType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let temporal =
            |name: &str, fsp: u8| if fsp == 0 { name.to_owned() } else { format!("{name}({fsp})") };
        let text = match self {
            Self::Int { width, unsigned } => {
                let name = match width {
                    IntWidth::Tiny => "tinyint",
                    IntWidth::Small => "smallint",
                    IntWidth::Medium => "mediumint",
                    IntWidth::Int => "int",
                    IntWidth::Big => "bigint",
                };
                format!("{name}{}", if *unsigned { " unsigned" } else { "" })
            }
            Self::Float => "float".to_owned(),
            Self::Double => "double".to_owned(),
            Self::Decimal { precision, scale } => format!("decimal({precision},{scale})"),
            Self::Date => "date".to_owned(),
            Self::DateTime { fsp } => temporal("datetime", *fsp),
            Self::Timestamp { fsp } => temporal("timestamp", *fsp),
            Self::Time { fsp } => temporal("time", *fsp),
            Self::Year => "year".to_owned(),
            Self::Bit { bits } => format!("bit({bits})"),
            Self::String { kind, collation: Collation::Binary } => string_name(*kind, "binary", "blob"),
            Self::String { kind, collation } => {
                format!("{} COLLATE {collation}", string_name(*kind, "char", "text"))
            }
            Self::Enum { members, collation } => format!("enum({}) COLLATE {collation}", quoted(members)),
            Self::Set { members, collation } => format!("set({}) COLLATE {collation}", quoted(members)),
            Self::Json => "json".to_owned(),
            Self::Vector { dimensions: Some(dimensions) } => format!("vector({dimensions})"),
            Self::Vector { dimensions: None } => "vector".to_owned(),
            Self::Geometry => "geometry".to_owned(),
            Self::Null => "null".to_owned(),
        };
        f.pad(&text)
    }
}

fn string_name(kind: StringKind, short: &str, long: &str) -> String {
    match kind {
        StringKind::Char(length) => format!("{short}({length})"),
        StringKind::VarChar(length) => format!("var{short}({length})"),
        StringKind::TinyText => format!("tiny{long}"),
        StringKind::Text => long.to_owned(),
        StringKind::MediumText => format!("medium{long}"),
        StringKind::LongText => format!("long{long}"),
    }
}

fn quoted(members: &[String]) -> String {
    let quote = |name: &String| format!("'{}'", name.replace('\\', r"\\").replace('\'', "''"));
    members.iter().map(quote).collect::<Vec<_>>().join(",")
}
