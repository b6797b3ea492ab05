//! JSON documents in TiDB's binary form: a type byte and a body.
//!
//! The body of an array or object is its count and its size (`u32`); for an object, the offset (`u32`)
//! and length (`u16`) of each key; the type and offset (`u32`) of each value; the keys in byte order;
//! and the values. All is little-endian, offsets count from the body's start, and `null`, `true` and
//! `false` sit in the place of their offset.

mod view;

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use crate::codec::{self, CUT_OFF, take, take_array};
use crate::{DatumError, Result};
pub use view::{JsonArray, JsonObject, JsonRef, JsonScalar};

const OBJECT: u8 = 0x01;
const ARRAY: u8 = 0x03;
const LITERAL: u8 = 0x04;
const INT: u8 = 0x09;
const UINT: u8 = 0x0a;
const FLOAT: u8 = 0x0b;
const STRING: u8 = 0x0c;
const OPAQUE: u8 = 0x0d;
const DATE: u8 = 0x0e;
const DATETIME: u8 = 0x0f;
const TIMESTAMP: u8 = 0x10;
const TIME: u8 = 0x11;

const NULL: u8 = 0;
const TRUE: u8 = 1;
const FALSE: u8 = 2;

const HEADER: usize = 8;
const KEY_ENTRY: usize = 6;
const VALUE_ENTRY: usize = 5;
/// The nesting limit of `serde_json`. That of MySQL and TiDB is 100.
const MAX_DEPTH: usize = 128;

/// A well-formed JSON document. Equality is that of the binary form, so `1` differs from `1.0`.
///
/// ```
/// use datum::{Json, JsonRef};
///
/// let json = Json::parse(br#"{"zip":[94582,94536],"id":7}"#)?;
/// assert_eq!(json.to_string(), r#"{"id": 7, "zip": [94582, 94536]}"#);
/// assert_eq!(json.root().member("zip").and_then(|zip| zip.element(1)), Some(JsonRef::Int(94536)));
/// # Ok::<(), datum::DatumError>(())
/// ```
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Json(Vec<u8>);

impl Json {
    /// Reads JSON text. Of two members with one name, the last stays.
    pub fn parse(text: &[u8]) -> Result<Self> {
        let tree = serde_json::from_slice(text)
            .map_err(|error| DatumError::value(text, format_args!("is not JSON: {error}")))?;
        Self::from_tree(&tree)
    }

    fn from_tree(tree: &serde_json::Value) -> Result<Self> {
        use serde_json::Value as Tree;
        let scalar = match tree {
            Tree::Null => JsonRef::Null,
            Tree::Bool(value) => JsonRef::Bool(*value),
            Tree::Number(number) => (number.as_i64().map(JsonRef::Int))
                .or(number.as_u64().map(JsonRef::UInt))
                .or(number.as_f64().map(JsonRef::Float))
                .unwrap_or(JsonRef::Null),
            Tree::String(text) => JsonRef::String(text),
            Tree::Array(items) => {
                return Self::container(
                    ARRAY,
                    &[],
                    &items.iter().map(Self::from_tree).collect::<Result<Vec<_>>>()?,
                );
            }
            Tree::Object(members) => {
                let members = members.iter().map(|(key, value)| Ok((key.as_str(), Self::from_tree(value)?)));
                return Self::from_members(members.collect::<Result<_>>()?);
            }
        };
        Ok(scalar.to_json())
    }

    /// An array of `items`.
    pub fn array(items: impl IntoIterator<Item = Self>) -> Result<Self> {
        Self::container(ARRAY, &[], &Vec::from_iter(items))?.checked()
    }

    /// An object of `members`. Of two with one name, the last stays.
    pub fn object<'a>(members: impl IntoIterator<Item = (&'a str, Self)>) -> Result<Self> {
        Self::from_members(members.into_iter().collect())?.checked()
    }

    fn from_members(members: BTreeMap<&str, Self>) -> Result<Self> {
        let (keys, values): (Vec<_>, Vec<_>) = members.into_iter().unzip();
        Self::container(OBJECT, &keys, &values)
    }

    fn container(kind: u8, keys: &[&str], values: &[Self]) -> Result<Self> {
        let word = |number: usize| {
            u32::try_from(number)
                .map(u32::to_le_bytes)
                .map_err(|_| DatumError::Malformed("JSON exceeds 4 GiB"))
        };
        let mut end = HEADER + KEY_ENTRY * keys.len() + VALUE_ENTRY * values.len();
        let mut out = vec![kind];
        out.extend(word(values.len())?);
        out.extend([0; 4]);
        for key in keys {
            let len = u16::try_from(key.len())
                .map_err(|_| DatumError::value(key, "is a JSON key longer than 65,535 bytes"))?;
            out.extend(word(end)?);
            out.extend(len.to_le_bytes());
            end += key.len();
        }
        for value in values {
            let (kind, body) = value.parts();
            out.push(kind);
            if kind == LITERAL {
                out.extend(word(body[0].into())?);
            } else {
                out.extend(word(end)?);
                end += body.len();
            }
        }
        keys.iter().for_each(|key| out.extend_from_slice(key.as_bytes()));
        let bodies = values.iter().map(Self::parts).filter(|(kind, _)| *kind != LITERAL);
        bodies.for_each(|(_, body)| out.extend_from_slice(body));
        out[5..9].copy_from_slice(&word(end)?);
        Ok(Self(out))
    }

    /// Copies a document in binary form, after checking all of it.
    pub fn from_binary(binary: &[u8]) -> Result<Self> {
        if binary_len(binary)? != binary.len() {
            return Err(DatumError::Malformed("a JSON value's length does not match its header"));
        }
        Self(binary.to_vec()).checked()
    }

    fn checked(self) -> Result<Self> {
        let (kind, body) = self.parts();
        view::check(kind, body, MAX_DEPTH)?;
        Ok(self)
    }

    /// The binary form.
    pub fn as_binary(&self) -> &[u8] {
        &self.0
    }

    /// The top-level value.
    pub fn root(&self) -> JsonRef<'_> {
        let (kind, body) = self.parts();
        JsonRef::read(kind, body).expect("a document is checked when it is made")
    }

    fn parts(&self) -> (u8, &[u8]) {
        (self.0[0], &self.0[1..])
    }
}

/// The length of the document that `bytes` starts with.
pub(crate) fn binary_len(bytes: &[u8]) -> Result<usize> {
    let (&kind, rest) = bytes.split_first().ok_or(CUT_OFF)?;
    Ok(1 + body(kind, rest)?.len())
}

/// The body that `bytes` starts with.
fn body(kind: u8, bytes: &[u8]) -> Result<&[u8]> {
    let mut rest = bytes;
    let len = match kind {
        OBJECT | ARRAY => {
            take(&mut rest, 4)?;
            u32::from_le_bytes(take_array(&mut rest)?) as usize
        }
        LITERAL => 1,
        INT | UINT | FLOAT | DATE | DATETIME | TIMESTAMP => 8,
        TIME => 12,
        STRING | OPAQUE => {
            take(&mut rest, usize::from(kind == OPAQUE))?;
            let len = usize::try_from(codec::read_uvarint(&mut rest)?).unwrap_or(usize::MAX);
            len.saturating_add(bytes.len() - rest.len())
        }
        _ => return Err(DatumError::Malformed("a JSON value has an unknown type")),
    };
    bytes.get(..len).ok_or(CUT_OFF)
}

impl FromStr for Json {
    type Err = DatumError;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text.as_bytes())
    }
}

impl fmt::Display for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.root())
    }
}

impl fmt::Debug for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}
