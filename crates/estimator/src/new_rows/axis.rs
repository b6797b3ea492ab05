//! A column's values as places on a line that goes on past the analyzed ones.

use datum::{DateTime, SqlType, Value};
use stats_builder::Scale;

const NANOS_PER_DAY: f64 = 86_400e9;
/// The characters of a text that place it. That is enough for a timestamp or a UUID's leading part.
const POSITIONS: usize = 40;

pub(super) enum Axis {
    Numbers(SqlType),
    /// Text read as a number, with an alphabet for each position: `ORD-0099` is followed by `ORD-0100`.
    Text {
        sql_type: SqlType,
        alphabets: Vec<Vec<u8>>,
        /// The digits of the text at place 0.
        origin: Vec<f64>,
    },
}

impl Axis {
    /// `keys` are the usual values of the column, ascending. Only text needs them.
    pub(super) fn new(sql_type: &SqlType, keys: &[&[u8]]) -> Option<Self> {
        if !matches!(sql_type, SqlType::String { .. }) {
            return sql_type.collation().is_none().then(|| Self::Numbers(sql_type.clone()));
        }
        let texts: Vec<Vec<u8>> = keys.iter().map(|key| text_of(sql_type, key)).collect();
        let length = texts.iter().map(Vec::len).max()?.min(POSITIONS);
        let at = |position: usize| sorted(texts.iter().filter_map(|text| text.get(position).copied()));
        let seen: Vec<Vec<u8>> = (0..length).map(at).collect();
        // The leading characters have not yet gone through their alphabet, so the later ones lend theirs.
        let varying = sorted(seen.iter().filter(|seen| seen.len() > 1).flatten().copied().chain(b'0'..=b'9'));
        let alphabet = |seen: Vec<u8>| match seen[..] {
            [only] if !varying.contains(&only) => seen,
            _ => varying.clone(),
        };
        let alphabets: Vec<_> = seen.into_iter().map(alphabet).collect();
        Some(Self::Text {
            sql_type: sql_type.clone(),
            origin: digits(&alphabets, &texts[texts.len() / 2]),
            alphabets,
        })
    }

    /// The place just before `key`, or just after it.
    pub(super) fn place(&self, key: &[u8], after: bool) -> f64 {
        match self {
            Self::Numbers(sql_type) => {
                let step = match sql_type {
                    SqlType::Int { .. } | SqlType::Year => 1.0,
                    SqlType::Date => NANOS_PER_DAY,
                    _ => 0.0,
                };
                Scale::of_type(sql_type).scalar(key) + step * f64::from(after)
            }
            Self::Text { sql_type, alphabets, origin } => {
                let offsets = digits(alphabets, &text_of(sql_type, key)).into_iter().zip(origin);
                let add = |place: f64, ((digit, origin), alphabet): ((f64, &f64), &Vec<u8>)| {
                    place * alphabet.len() as f64 + digit - origin
                };
                offsets.zip(alphabets).fold(0.0, add)
            }
        }
    }

    /// The number or date at `place`.
    pub(super) fn value(&self, place: f64) -> Option<Value> {
        let Self::Numbers(sql_type) = self else { return None };
        let instant =
            || DateTime::from_unix_micros((place / 1e9).floor().clamp(-1e12, 1e12) as i64 * 1_000_000).ok();
        match sql_type {
            SqlType::Date => instant().map(|instant| Value::DateTime(instant.date())),
            SqlType::DateTime { .. } | SqlType::Timestamp { .. } => instant().map(Value::DateTime),
            SqlType::Int { .. } | SqlType::Year => sql_type.coerce(&Value::Int(place.floor() as i64)).ok(),
            _ => sql_type.coerce(&Value::Float(place)).ok(),
        }
    }
}

/// After a character that its alphabet lacks, or the end of the text, nothing more counts.
fn digits(alphabets: &[Vec<u8>], text: &[u8]) -> Vec<f64> {
    let mut digits = vec![0.0; alphabets.len()];
    for ((digit, alphabet), character) in digits.iter_mut().zip(alphabets).zip(text) {
        let found = alphabet.binary_search(character);
        *digit = found.unwrap_or_else(|next| next) as f64;
        if found.is_err() {
            break;
        }
    }
    digits
}

fn text_of(sql_type: &SqlType, key: &[u8]) -> Vec<u8> {
    match sql_type.read_key(key) {
        Ok(Value::Bytes(text)) => text,
        _ => Vec::new(),
    }
}

fn sorted(bytes: impl Iterator<Item = u8>) -> Vec<u8> {
    bytes.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}
