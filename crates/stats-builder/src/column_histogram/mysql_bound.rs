//! A bucket's bound as MySQL reads it from JSON.
//!
//! MySQL stores each bound into the column to see that it fits, and demands that the bounds ascend under its own
//! comparison (`Error_context::check_value` and `Equi_height::add_bucket_from_json`).

use std::collections::HashMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use datum::{Collation, DatumError, Decimal, IntWidth, SqlType, Value};

use super::spelling;

/// MySQL compares and keeps this many characters of a string.
const COMPARED_CHARS: u32 = 42;
/// No sort key of that many characters is longer, as a character has at most eight weights of two bytes.
const PADDED_BYTES: usize = 16 * COMPARED_CHARS as usize;

/// The characters that MySQL's `latin1`, which is Windows-1252, has from 0x80 to 0x9F.
const LATIN1_SPECIALS: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";

#[derive(Clone)]
pub(super) struct Bound {
    /// Bytes in MySQL's order, in which `ENUM` and `SET` go by number.
    pub(super) order: Vec<u8>,
    pub(super) json: String,
}

/// Makes the bounds of one histogram.
pub(super) struct Bounds<'a> {
    sql_type: &'a SqlType,
    /// Real texts by their keys.
    spellings: HashMap<Vec<u8>, &'a [u8]>,
}

impl<'a> Bounds<'a> {
    pub(super) fn new(sql_type: &'a SqlType, spellings: &'a [Vec<u8>]) -> Result<Self, DatumError> {
        let keyed = |text: &'a Vec<u8>| {
            let mut key = Vec::new();
            sql_type.write_key(&Value::Bytes(text.clone()), &mut key).map(|()| (key, text.as_slice()))
        };
        Ok(Self { sql_type, spellings: spellings.iter().map(keyed).collect::<Result<_, _>>()? })
    }

    pub(super) fn bound(&self, key: &[u8]) -> Result<Bound, DatumError> {
        let sql_type = self.sql_type;
        let (value, ordered_as) = match (sql_type.read_key(key)?, sql_type) {
            (Value::Bytes(text), &SqlType::String { collation, .. }) => {
                let known = self.spellings.get(key).map(|text| text.to_vec());
                return Ok(text_bound(
                    &known.unwrap_or_else(|| spelling::fitted(sql_type, collation, text)),
                    collation,
                ));
            }
            (Value::Decimal(number), _) => (as_json_number(number, sql_type), sql_type),
            (value @ Value::UInt(_), SqlType::Int { width: IntWidth::Big, .. }) => (value, sql_type),
            // All else is signed to MySQL, even 64 bits of a BIT or SET.
            (Value::UInt(number), _) => (Value::Int(number as i64), &SqlType::BIGINT),
            (value, _) => (value, sql_type),
        };
        let mut order = Vec::new();
        ordered_as.write_key(&value, &mut order)?;
        Ok(Bound { order, json: json_of(sql_type, &value) })
    }
}

fn text_bound(text: &[u8], collation: Collation) -> Bound {
    let text = collation.prefix(text, COMPARED_CHARS);
    let encoded = in_charset(text, collation);
    let mut order = Vec::new();
    collation.write_sort_key(if collation.is_byte_order() { &encoded } else { text }, &mut order);
    if collation.pads() {
        // TiDB drops trailing spaces, but MySQL pads with them, which puts `a\t` before `a`.
        let (mut spaced, mut letter) = (Vec::new(), Vec::new());
        collation.write_sort_key(b" a", &mut spaced);
        collation.write_sort_key(b"a", &mut letter);
        let space = &spaced[..spaced.len() - letter.len()];
        order.extend(space.iter().cycle().take(PADDED_BYTES.saturating_sub(order.len())));
    }
    Bound { order, json: format!("\"base64:type254:{}\"", STANDARD.encode(encoded)) }
}

/// Our texts are UTF-8 whatever their column's character set, but MySQL takes a bound to be in that set.
fn in_charset(text: &[u8], collation: Collation) -> Vec<u8> {
    let latin1 = |letter: char| {
        let special = LATIN1_SPECIALS.chars().position(|special| special == letter);
        special.map(|at| 0x80 + at as u8).or_else(|| u8::try_from(letter).ok())
    };
    match collation.charset() {
        "latin1" => str::from_utf8(text).ok().and_then(|text| text.chars().map(latin1).collect()),
        // The sort key of a binary collation is the text in its character set.
        charset => Collation::from_name(&format!("{charset}_bin"))
            .ok()
            .filter(|binary| !binary.is_byte_order())
            .map(|binary| binary.sort_key(text, &mut Vec::new()).to_vec()),
    }
    .unwrap_or_else(|| text.to_vec())
}

/// The value that a decimal has after it has passed through MySQL's JSON parser. That keeps only 64-bit
/// integers exactly, and reads other numbers as doubles.
fn as_json_number(number: Decimal, sql_type: &SqlType) -> Value {
    let text = sql_type.format(&Value::Decimal(number));
    if text.parse::<i64>().is_ok() || text.parse::<u64>().is_ok() {
        return Value::Decimal(number);
    }
    // The nearest double can lie just beyond the column's range.
    let nearest = number.to_f64();
    let inner = if nearest > 0.0 { nearest.next_down() } else { nearest.next_up() };
    let fitted = [nearest, inner].into_iter().find_map(|double| sql_type.coerce(&Value::Float(double)).ok());
    fitted.unwrap_or(Value::Decimal(number))
}

/// The JSON of a value that is not a string.
pub(super) fn json_of(sql_type: &SqlType, value: &Value) -> String {
    let quoted = |shown_as: SqlType| format!("\"{}\"", shown_as.format(value));
    match value {
        Value::Int(number) => number.to_string(),
        Value::UInt(number) => number.to_string(),
        Value::Float(number) => format!("{number:?}"),
        Value::DateTime(_) if *sql_type == SqlType::Date => quoted(SqlType::Date),
        Value::DateTime(_) => quoted(SqlType::DateTime { fsp: 6 }),
        Value::Time(_) => quoted(SqlType::Time { fsp: 6 }),
        _ => sql_type.format(value),
    }
}
