//! Real texts for the bounds of a histogram, which under most collations are sort keys.

use std::collections::HashMap;

use datum::{Collation, SqlType, Value, is_overlong};
use sketches::ByteList;

use super::ColumnHistogram;

impl ColumnHistogram {
    /// Remembers, for each bound, the least of the sampled `cells` that have its key.
    pub(super) fn with_spellings(mut self, sql_type: &SqlType, cells: &ByteList) -> Self {
        if !matches!(sql_type, SqlType::String { collation, .. } if !collation.is_byte_order()) {
            return self;
        }
        let bounds = self.buckets.buckets().flat_map(|bucket| [bucket.lower, bucket.upper]);
        let mut found: HashMap<&[u8], Option<Vec<u8>>, ahash::RandomState> =
            bounds.map(|key| (key, None)).collect();
        let mut key = Vec::new();
        for cell in cells.iter().filter(|cell| !is_overlong(cell)) {
            let Ok(value) = sql_type.read_cell(cell) else { continue };
            key.clear();
            if sql_type.write_key(&value, &mut key).is_ok()
                && let (Value::Bytes(text), Some(least)) = (value, found.get_mut(key.as_slice()))
                && least.as_ref().is_none_or(|least| text < *least)
            {
                *least = Some(text);
            }
        }
        let mut spellings: Vec<_> = found.into_values().flatten().collect();
        spellings.sort_unstable();
        self.spellings = spellings;
        self
    }
}

/// Makes a text that a column of `sql_type` can hold, for a bound that is not in the sample. `text` was
/// decoded from the sort key and can be too long, because `ß` decodes as `SS` and a Hangul syllable as
/// its letters.
pub(super) fn fitted(sql_type: &SqlType, collation: Collation, text: Vec<u8>) -> Vec<u8> {
    if collation.is_byte_order() {
        return text;
    }
    let key = collation.sort_key(&text, &mut Vec::new()).to_vec();
    let is_equal = |other: &String| collation.sort_key(other.as_bytes(), &mut Vec::new()) == key;
    let mut text = String::from_utf8_lossy(&text).into_owned();
    text = Some(with_syllables(&text)).filter(is_equal).unwrap_or(text);
    while sql_type.fit_text(text.as_bytes()).is_err() {
        match Some(text.replacen("SS", "ß", 1)).filter(|shorter| *shorter != text && is_equal(shorter)) {
            Some(shorter) => text = shorter,
            None if text.pop().is_none() => break,
            None => {}
        }
    }
    text.into_bytes()
}

/// Joins Hangul letters into syllables, by the arithmetic of the Unicode Standard's section 3.12.
fn with_syllables(text: &str) -> String {
    let mut points: Vec<u32> = Vec::new();
    for point in text.chars().map(u32::from) {
        match (points.last_mut(), point) {
            (Some(lead @ 0x1100..=0x1112), 0x1161..=0x1175) => {
                *lead = 0xac00 + ((*lead - 0x1100) * 21 + point - 0x1161) * 28;
            }
            (Some(open @ 0xac00..=0xd7a3), 0x11a8..=0x11c2) if (*open - 0xac00).is_multiple_of(28) => {
                *open += point - 0x11a7;
            }
            _ => points.push(point),
        }
    }
    points.into_iter().filter_map(char::from_u32).collect()
}
