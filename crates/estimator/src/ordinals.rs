//! Types whose values can be counted off: integers, dates and short decimals.

use datum::{DateTime, DecimalLayout, SqlType, Storage, codec};

/// Numbers a column's possible values consecutively.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Ordinals {
    Signed,
    Unsigned,
    Days,
    Decimal(DecimalLayout),
}

impl Ordinals {
    pub(crate) fn of(sql_type: &SqlType) -> Option<Self> {
        match *sql_type {
            SqlType::Int { .. } | SqlType::Year | SqlType::Bit { .. } => {
                Some(if sql_type.storage() == Storage::Signed { Self::Signed } else { Self::Unsigned })
            }
            SqlType::Date => Some(Self::Days),
            SqlType::Decimal { precision, scale } if precision <= 18 => {
                DecimalLayout::new(precision, scale).ok().map(Self::Decimal)
            }
            _ => None,
        }
    }

    /// The number of `key`. Dates that are not in the calendar have none.
    pub(crate) fn ordinal(self, key: &[u8]) -> Option<i128> {
        let payload = key.get(1..)?;
        let word = || payload.try_into().ok().map(u64::from_be_bytes);
        Some(match self {
            Self::Signed => codec::i64_of(word()?).into(),
            Self::Unsigned => word()?.into(),
            Self::Days => {
                Some(DateTime::from_packed(word()?)).filter(|date| !date.has_zero_part())?.unix_days().into()
            }
            Self::Decimal(layout) => layout.read_unscaled(payload)?.into(),
        })
    }

    /// How many steps lead from `low` to `high`.
    pub(crate) fn steps(self, low: &[u8], high: &[u8]) -> Option<i128> {
        Some(self.ordinal(high)? - self.ordinal(low)?)
    }

    /// The key of an ordinal that lies between those of two keys.
    pub(crate) fn write_key(self, ordinal: i128, key: &mut Vec<u8>) {
        key.clear();
        let (flag, word) = match self {
            Self::Signed => (codec::INT, codec::order_i64(ordinal as i64)),
            Self::Unsigned => (codec::UINT, ordinal as u64),
            Self::Days => (codec::UINT, DateTime::from_unix_days(ordinal as i64).map_or(0, DateTime::packed)),
            Self::Decimal(layout) => {
                key.push(codec::DECIMAL);
                return layout.write_unscaled(ordinal as i64, key);
            }
        };
        key.push(flag);
        key.extend_from_slice(&word.to_be_bytes());
    }
}
