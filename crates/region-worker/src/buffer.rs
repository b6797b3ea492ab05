//! An owned column, for sources that build their batches value by value.

use datum::{DecimalLayout, SqlType, Storage, Value};
use sketches::ByteList;

use crate::{ByteValues, Column, Values, WorkerError};

/// The most digits that always fit an `i64`.
const WORD_DIGITS: u8 = 18;

/// A reusable column of one type.
///
/// [`push`](Self::push) takes any value of the type. The typed methods are faster, and each is for
/// the types of one [`Storage`]: using another one shows as an error when the batch is collected.
#[derive(Clone, Debug)]
pub struct ColumnBuffer {
    sql_type: SqlType,
    signed: Vec<i64>,
    unsigned: Vec<u64>,
    floats: Vec<f64>,
    stored: ByteList,
    /// Set for decimals that are too wide for `signed`.
    wide_decimal: Option<DecimalLayout>,
    /// Empty until the first NULL, and from then on as long as the column.
    nulls: Vec<bool>,
}

impl ColumnBuffer {
    /// An empty column.
    pub fn new(sql_type: SqlType) -> Self {
        let wide_decimal = match sql_type {
            SqlType::Decimal { precision, scale } if precision > WORD_DIGITS => {
                DecimalLayout::new(precision, scale).ok()
            }
            _ => None,
        };
        let stored = ByteList::new();
        Self {
            sql_type,
            signed: vec![],
            unsigned: vec![],
            floats: vec![],
            stored,
            wide_decimal,
            nulls: vec![],
        }
    }

    /// The column's type.
    pub fn sql_type(&self) -> &SqlType {
        &self.sql_type
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.signed.len() + self.unsigned.len() + self.floats.len() + self.stored.len()
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Removes all rows and keeps the memory.
    pub fn clear(&mut self) {
        self.signed.clear();
        self.unsigned.clear();
        self.floats.clear();
        self.stored.clear();
        self.nulls.clear();
    }

    /// Appends a signed integer, a year, or a time in nanoseconds.
    #[inline]
    pub fn push_signed(&mut self, value: i64) {
        self.signed.push(value);
        self.note_present();
    }

    /// Appends an unsigned integer, an `ENUM`, `SET` or `BIT`, or a packed date.
    #[inline]
    pub fn push_unsigned(&mut self, value: u64) {
        self.unsigned.push(value);
        self.note_present();
    }

    /// Appends a float.
    #[inline]
    pub fn push_float(&mut self, value: f64) {
        self.floats.push(value);
        self.note_present();
    }

    /// Appends a decimal, times 10 to the power of the column's scale.
    #[inline]
    pub fn push_unscaled(&mut self, value: i64) {
        match self.wide_decimal {
            Some(layout) => self.stored.push_with(|out| layout.write_unscaled(value, out)),
            None => self.signed.push(value),
        }
        self.note_present();
    }

    /// Appends integers, packed dates or unscaled decimals, whichever the column holds.
    #[doc(hidden)]
    pub fn extend_words(&mut self, words: &[i64]) {
        match self.column_values() {
            Values::Unsigned(_) => self.unsigned.extend(words.iter().map(|word| word.cast_unsigned())),
            Values::Stored(_) => return words.iter().for_each(|&word| self.push_unscaled(word)),
            _ => self.signed.extend_from_slice(words),
        }
        if !self.nulls.is_empty() {
            self.nulls.resize(self.len(), false);
        }
    }

    /// Appends a string, or binary JSON.
    #[inline]
    pub fn push_bytes(&mut self, value: &[u8]) {
        self.stored.push(value);
        self.note_present();
    }

    /// Appends a NULL.
    pub fn push_null(&mut self) {
        self.nulls.resize(self.len(), false);
        self.nulls.push(true);
        match self.column_values() {
            Values::Signed(_) | Values::Decimal(_) => self.signed.push(0),
            Values::Unsigned(_) => self.unsigned.push(0),
            Values::Float(_) => self.floats.push(0.0),
            Values::Stored(_) | Values::Cells(_) => self.stored.push(&[]),
        }
    }

    /// Appends a value that the column's type has parsed or coerced.
    pub fn push(&mut self, value: &Value) -> Result<(), WorkerError> {
        match (self.sql_type.storage(), value) {
            (_, Value::Null) => self.push_null(),
            (Storage::Signed, Value::Int(value)) => self.push_signed(*value),
            (Storage::Unsigned, Value::UInt(value)) => self.push_unsigned(*value),
            (Storage::Unsigned, Value::DateTime(value)) => self.push_unsigned(value.packed()),
            (Storage::Float, Value::Float(value)) => self.push_float(*value),
            (Storage::String(_), Value::Bytes(value)) => self.push_bytes(value),
            (storage, _) => {
                let mut stored = Vec::new();
                self.sql_type.write_stored(value, &mut stored)?;
                self.push_stored(storage, &stored)?;
            }
        }
        Ok(())
    }

    fn push_stored(&mut self, storage: Storage, stored: &[u8]) -> Result<(), WorkerError> {
        match (storage, &self.sql_type) {
            (Storage::Signed | Storage::Duration, _) => self.push_signed(datum::row::read_signed(stored)?),
            (Storage::Unsigned, _) => self.push_unsigned(datum::row::read_unsigned(stored)?),
            (_, SqlType::Decimal { precision, scale }) if self.wide_decimal.is_none() => {
                let unscaled = DecimalLayout::new(*precision, *scale)?.read_unscaled(stored);
                let too_wide = || WorkerError::Batch(format!("a value does not fit {}", self.sql_type));
                self.push_unscaled(unscaled.ok_or_else(too_wide)?);
            }
            _ => self.push_bytes(stored),
        }
        Ok(())
    }

    /// The rows, for a [`Batch`](crate::Batch).
    pub fn column(&self) -> Column<'_> {
        let column = Column::new(self.column_values());
        if self.nulls.is_empty() { column } else { column.with_nulls(&self.nulls) }
    }

    fn column_values(&self) -> Values<'_> {
        match self.sql_type.storage() {
            Storage::Signed | Storage::Duration => Values::Signed(&self.signed),
            Storage::Unsigned => Values::Unsigned(&self.unsigned),
            Storage::Float => Values::Float(&self.floats),
            Storage::Decimal if self.wide_decimal.is_none() => Values::Decimal(&self.signed),
            Storage::Decimal | Storage::String(_) | Storage::Json => {
                Values::Stored(ByteValues::List(&self.stored))
            }
        }
    }

    #[inline]
    fn note_present(&mut self) {
        if !self.nulls.is_empty() {
            self.nulls.push(false);
        }
    }
}
