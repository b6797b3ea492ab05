//! Fixed-width values as 64-bit words whose order is that of the values.

use datum::{DecimalLayout, Storage, codec};
use sketches::{Lanes, ShortInput, hash64};

use super::{ColumnType, Rows};
use crate::{Column, Values};

/// How a word turns back into its flagged datum.
#[derive(Clone, Copy, Debug)]
pub(super) enum WordForm {
    /// This flag, then the word.
    Flagged(u8),
    Decimal(DecimalLayout),
}

impl WordForm {
    /// `None` if the type's values are not words.
    pub(super) fn of(column_type: &ColumnType) -> Option<Self> {
        match column_type.sql_type.storage() {
            Storage::Signed => Some(Self::Flagged(codec::INT)),
            Storage::Unsigned => Some(Self::Flagged(codec::UINT)),
            Storage::Duration => Some(Self::Flagged(codec::DURATION)),
            Storage::Float => Some(Self::Flagged(codec::FLOAT)),
            Storage::Decimal => column_type.decimal.map(Self::Decimal),
            Storage::String(_) | Storage::Json => None,
        }
    }

    pub(super) fn cell_len(self) -> usize {
        match self {
            Self::Flagged(_) => 9,
            Self::Decimal(layout) => 1 + layout.stored_len(),
        }
    }

    pub(super) fn write_cell(self, word: u64, out: &mut Vec<u8>) {
        match self {
            Self::Flagged(flag) => out.extend_from_slice(&flagged(flag, word)),
            Self::Decimal(layout) => {
                out.push(codec::DECIMAL);
                layout.write_unscaled(codec::i64_of(word), out);
            }
        }
    }

    /// Replaces each word with the hash of its datum. `inputs` is overwritten.
    pub(super) fn hash_all(self, words: &mut Vec<u64>, inputs: &mut Vec<ShortInput>) {
        match self {
            Self::Flagged(flag) => Lanes::widest().hash_flagged_words(flag, words),
            Self::Decimal(layout) if self.cell_len() <= ShortInput::MAX_LEN => {
                inputs.resize(words.len(), ShortInput::new(0, 0));
                Lanes::widest().run(
                    #[inline(always)]
                    || {
                        for (input, &word) in inputs.iter_mut().zip(&*words) {
                            let (register, len) = layout.small_cell(codec::i64_of(word)).unwrap_or_default();
                            *input = ShortInput::new(register, len);
                        }
                    },
                );
                Lanes::widest().hash_short(inputs, words);
            }
            Self::Decimal(_) => {
                let mut cell = Vec::new();
                for word in words {
                    cell.clear();
                    self.write_cell(*word, &mut cell);
                    *word = hash64(&cell);
                }
            }
        }
    }
}

#[inline]
pub(super) fn flagged(flag: u8, word: u64) -> [u8; 9] {
    let mut cell = [flag; 9];
    cell[1..].copy_from_slice(&word.to_be_bytes());
    cell
}

/// Replaces `words` with those of `rows`, none of which may be NULL. `None` if the column has no word form.
pub(super) fn load(
    column: &Column<'_>,
    column_type: &ColumnType,
    rows: Rows<'_>,
    words: &mut Vec<u64>,
) -> Option<WordForm> {
    let keys = column.dictionary.map(|(keys, _)| keys);
    words.clear();
    match column.values {
        Values::Signed(values) | Values::Decimal(values) => {
            gather(values, keys, rows, words, codec::order_i64)
        }
        Values::Unsigned(values) => gather(values, keys, rows, words, |word| word),
        Values::Float(values) => {
            // Adding 0.0 turns -0.0 into 0.0; adding -0.0 changes nothing.
            let zero = if column_type.normalizes { 0.0 } else { -0.0 };
            gather(values, keys, rows, words, |float| codec::order_f64(float + zero));
        }
        Values::Stored(_) | Values::Cells(_) => return None,
    }
    WordForm::of(column_type)
}

#[inline]
fn gather<T: Copy>(
    values: &[T],
    keys: Option<&[u32]>,
    rows: Rows<'_>,
    words: &mut Vec<u64>,
    word: impl Fn(T) -> u64,
) {
    match (keys, rows) {
        (None, None) => words.extend(values.iter().map(|&value| word(value))),
        (Some(indexes), None) | (None, Some(indexes)) => {
            words.extend(indexes.iter().map(|&index| word(values[index as usize])));
        }
        (Some(keys), Some(rows)) => {
            words.extend(rows.iter().map(|&row| word(values[keys[row as usize] as usize])))
        }
    }
}
