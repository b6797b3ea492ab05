//! Keys as numbers, for interpolating inside a bucket: TiDB's `calcFraction` and its scalars.
//!
//! Unlike TiDB's, dates neither wrap around nor fail on a zero month or day, and an index key counts
//! by the first member in which the bounds differ, in that member's own type.

use datum::{DateTime, DecimalLayout, SqlType, TableSchema, Value, codec};
use sketches::leading_word;

use crate::Item;

/// A group of a string key: 8 bytes, then a marker of 255 less the padding among them.
const GROUP: usize = 9;
const MICROS_PER_DAY: i64 = 86_400_000_000;

/// Places the keys of one column or index on the number line. A greater key never gets a smaller number.
///
/// Keys may be cut short or be the range ends `00`, `01` and `fa`. Every result is finite.
///
/// ```
/// use datum::SqlType;
///
/// let key = |text: &str| {
///     let mut key = Vec::new();
///     SqlType::Date.write_key(&SqlType::Date.parse(text.as_bytes())?, &mut key).map(|()| key)
/// };
/// let scale = stats_builder::Scale::of_type(&SqlType::Date);
/// assert_eq!(scale.fraction(&key("2023-12-30")?, &key("2024-01-03")?, &key("2024-01-02")?), 0.75);
/// # Ok::<(), datum::DatumError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scale {
    /// A bit for each member that is a packed date. All other types can be told from a datum's flag.
    dates: u64,
    /// `ENUM`, `SET` and JSON columns, whose values have no distance from each other.
    is_nominal: bool,
}

/// Whole numbers stay exact, since a narrow bucket may lie far above 2^53.
#[derive(Clone, Copy)]
enum Number {
    Whole(i128),
    Real(f64),
}

impl Scale {
    /// The scale of a column or index.
    ///
    /// # Panics
    /// If `schema` has no such item.
    pub fn of(schema: &TableSchema, item: Item) -> Self {
        match item {
            Item::Column(offset) => Self::of_type(schema.columns()[offset].sql_type()),
            Item::Index(offset) => {
                let types = schema.indexes()[offset]
                    .parts()
                    .iter()
                    .map(|part| schema.columns()[part.column()].sql_type());
                let dates = types.rev().fold(0, |dates, sql_type| dates << 1 | Self::of_type(sql_type).dates);
                Self { dates, is_nominal: false }
            }
        }
    }

    /// The scale of a column of this type.
    pub fn of_type(sql_type: &SqlType) -> Self {
        let is_date =
            matches!(sql_type, SqlType::Date | SqlType::DateTime { .. } | SqlType::Timestamp { .. });
        let is_nominal =
            matches!(sql_type, SqlType::Enum { .. } | SqlType::Set { .. }) || !sql_type.is_ordered();
        Self { dates: is_date.into(), is_nominal }
    }

    /// How far `key` lies from `lower` towards `upper`, from 0 to 1. It is 0.5 where that cannot be
    /// told, which includes bounds that are equal.
    pub fn fraction(self, lower: &[u8], upper: &[u8], key: &[u8]) -> f64 {
        if upper <= lower {
            return 0.5;
        }
        if key <= lower || key >= upper {
            return f64::from(key >= upper);
        }
        let [lower, upper, key] = self.numbers([lower, upper, key]);
        let fraction = match (lower, upper, key) {
            (Number::Whole(lower), Number::Whole(upper), Number::Whole(key)) => {
                (key - lower) as f64 / (upper - lower) as f64
            }
            // The lower bound is NULL or an open range end, which has no distance to any value.
            _ if lower.real() == f64::MIN => 0.5,
            // Halved, so that no difference overflows.
            _ => (key.real() / 2.0 - lower.real() / 2.0) / (upper.real() / 2.0 - lower.real() / 2.0),
        };
        if (0.0..=1.0).contains(&fraction) { fraction } else { 0.5 }
    }

    /// The first member of `key` as a number: its value, nanoseconds for times and (since 1970) for
    /// dates, or the first 8 bytes of a string. The range ends are [`f64::MIN`] and [`f64::MAX`].
    pub fn scalar(self, key: &[u8]) -> f64 {
        self.number(key, 0).real()
    }

    /// [`scalar`](Self::scalar) for keys that are to be compared. It skips the members, and then the
    /// bytes of a string, that they all share, so the results mean something only beside each other.
    #[inline]
    pub fn scalars<const N: usize>(self, keys: [&[u8]; N]) -> [f64; N] {
        // Most keys are one integer, which needs neither the search for shared bytes nor 128 bits.
        let integer = |key: &[u8]| {
            Some(codec::i64_of(u64::from_be_bytes(key.strip_prefix(&[codec::INT])?.try_into().ok()?)))
        };
        let integers = keys.map(integer);
        if !self.is_nominal && !integers.contains(&None) {
            return integers.map(|integer| integer.unwrap_or(0) as f64);
        }
        self.numbers(keys).map(Number::real)
    }

    fn numbers<const N: usize>(mut self, mut keys: [&[u8]; N]) -> [Number; N] {
        let is_value = keys.map(|key| !matches!(key, [] | [codec::NULL | codec::BYTES | codec::MAX]));
        let mut values = keys.into_iter().zip(is_value).filter_map(|(key, is_value)| is_value.then_some(key));
        let mut first = values.next().unwrap_or_default();
        let mut shared =
            values.map(|key| key.iter().zip(first).take_while(|(a, b)| a == b).count()).min().unwrap_or(0);

        while let Ok((member, rest @ [_, ..])) = codec::split_datum(first)
            && member.len() <= shared
        {
            (first, shared, self.dates) = (rest, shared - member.len(), self.dates >> 1);
            keys.iter_mut()
                .zip(is_value)
                .filter(|(_, is_value)| *is_value)
                .for_each(|(key, _)| *key = &key[member.len()..]);
        }
        keys.map(|key| self.number(key, shared.saturating_sub(1)))
    }

    /// `skip` counts the bytes after a string's flag that are left out.
    fn number(self, key: &[u8], skip: usize) -> Number {
        let (flag, payload) = match key {
            [] | [codec::NULL, ..] | [codec::BYTES] => return Number::Real(f64::MIN),
            [codec::MAX..=u8::MAX, ..] => return Number::Real(f64::MAX),
            _ if self.is_nominal => return Number::Whole(0),
            [flag, payload @ ..] => (*flag, payload),
        };
        let word = leading_word(payload);
        match flag {
            codec::INT | codec::DURATION => Number::Whole(codec::i64_of(word).into()),
            codec::UINT if self.dates & 1 == 1 => {
                Number::Whole(1000 * i128::from(micros(DateTime::from_packed(word))))
            }
            codec::UINT => Number::Whole(word.into()),
            codec::FLOAT if codec::f64_of(word).is_finite() => Number::Real(codec::f64_of(word)),
            codec::FLOAT => Number::Real(f64::MAX.copysign(codec::f64_of(word))),
            codec::DECIMAL => Number::Real(decimal(key).unwrap_or(0.0)),
            codec::BYTES => Number::Whole(string_word(payload, skip).into()),
            _ => Number::Whole(0),
        }
    }
}

impl Number {
    fn real(self) -> f64 {
        match self {
            Self::Whole(number) => number as f64,
            Self::Real(number) => number,
        }
    }
}

/// Microseconds since 1970. All times of a date that is not in the calendar map to the midnight between
/// the valid days around it.
fn micros(time: DateTime) -> i64 {
    let days = time.unix_days();
    if time.has_zero_part() {
        days * MICROS_PER_DAY
    } else if time.day() > 28 && DateTime::from_unix_days(days).is_ok_and(|date| date != time.date()) {
        (days + 1) * MICROS_PER_DAY
    } else {
        days * MICROS_PER_DAY + time.micros_of_day()
    }
}

fn decimal(key: &[u8]) -> Option<f64> {
    let member @ &[_, precision, scale, ..] = codec::split_datum(key).ok()?.0 else { return None };
    if let Some(unscaled) = DecimalLayout::new(precision, scale).ok()?.read_unscaled(&member[1..]) {
        return Some(unscaled as f64 / 10f64.powi(scale.into()));
    }
    match (SqlType::Decimal { precision, scale }).read_key(member).ok()? {
        Value::Decimal(number) => Some(number.to_f64()),
        _ => None,
    }
}

/// The 8 bytes of a string from the position `skip` in its `groups`.
fn string_word(groups: &[u8], skip: usize) -> u64 {
    let group = groups.get(skip / GROUP * GROUP..).unwrap_or_default();
    let next = if group.get(GROUP - 1) == Some(&u8::MAX) { leading_word(&group[GROUP..]) } else { 0 };
    ((u128::from(leading_word(group)) << 64 | u128::from(next)) << (8 * (skip % GROUP)) >> 64) as u64
}

#[cfg(test)]
mod tests {
    use datum::{Collation, Column, Index, IndexPart};

    use super::*;

    fn key(sql_type: &SqlType, text: &str) -> Vec<u8> {
        let mut key = Vec::new();
        sql_type.write_key(&sql_type.parse(text.as_bytes()).unwrap(), &mut key).unwrap();
        key
    }

    fn fraction(sql_type: SqlType, texts: [&str; 3]) -> f64 {
        let [lower, upper, inside] = texts.map(|text| key(&sql_type, text));
        Scale::of_type(&sql_type).fraction(&lower, &upper, &inside)
    }

    #[test]
    fn every_type_is_interpolated_in_its_own_terms() {
        let quarters = [
            (SqlType::BIGINT, ["-4", "4", "-2"]),
            (
                SqlType::BIGINT_UNSIGNED,
                ["18446744073709551611", "18446744073709551615", "18446744073709551612"],
            ),
            (SqlType::Double, ["-1.6e308", "1.6e308", "-0.8e308"]),
            (SqlType::Decimal { precision: 15, scale: 2 }, ["-0.5", "1.5", "0"]),
            (SqlType::Decimal { precision: 65, scale: 30 }, ["1", "5", "2"]),
            (SqlType::Time { fsp: 0 }, ["-01:00:00", "01:00:00", "-00:30:00"]),
            // TiDB's nanoseconds wrap around on 2046-12-09.
            (SqlType::Date, ["2046-12-07", "2046-12-15", "2046-12-09"]),
            (
                SqlType::DateTime { fsp: 6 },
                ["9999-12-31 00:00:00", "9999-12-31 00:00:00.000004", "9999-12-31 00:00:00.000001"],
            ),
            (
                SqlType::TEXT,
                ["a long shared prefix, a", "a long shared prefix, e", "a long shared prefix, b"],
            ),
            (SqlType::TEXT, ["8 bytes:a", "8 bytes:e", "8 bytes:b"]),
            (SqlType::varchar(9, Collation::Utf8mb4GeneralCi), ["a", "E", "B"]),
        ];
        for (sql_type, texts) in quarters {
            assert_eq!(fraction(sql_type, texts), 0.25, "{texts:?}");
        }
    }

    #[test]
    fn the_ends_and_what_cannot_be_told() {
        let of = |texts| fraction(SqlType::BIGINT, texts);
        assert_eq!(
            [of(["1", "5", "0"]), of(["1", "5", "1"]), of(["1", "5", "5"]), of(["5", "5", "5"])],
            [0.0, 0.0, 1.0, 0.5]
        );
        let members = ["a", "b", "z"].map(String::from).into();
        assert_eq!(
            fraction(SqlType::Enum { members, collation: Collation::Utf8mb4Bin }, ["a", "z", "b"]),
            0.5
        );

        let scale = Scale::of_type(&SqlType::TEXT);
        let [low, high] = ["prefix-1", "prefix-2"].map(|text| key(&SqlType::TEXT, text));
        let expected = [f64::MIN, f64::from(b'1') * 2f64.powi(56), f64::from(b'2') * 2f64.powi(56), f64::MAX];
        assert_eq!(scale.scalars([&[codec::BYTES], &low, &high, &[codec::MAX]]), expected);
    }

    #[test]
    fn odd_dates_keep_their_order() {
        let sql_type = SqlType::DateTime { fsp: 0 };
        let mut keys = [
            "0000-00-00",
            "2019-12-31 23:00:00",
            "2020-00-15 09:00:00",
            "2020-01-00 08:00:00",
            "2020-01-01",
            "2020-02-29 23:00:00",
        ]
        .map(|text| key(&sql_type, text))
        .to_vec();
        let february_30 = DateTime::from_date(2020, 2, 29).unwrap().packed() + (1 << 41);
        keys.extend([
            [&[codec::UINT][..], &february_30.to_be_bytes()].concat(),
            key(&sql_type, "2020-03-01"),
        ]);
        let scalars: Vec<f64> = keys.iter().map(|key| Scale::of_type(&sql_type).scalar(key)).collect();
        assert!(scalars.is_sorted() && scalars[0].is_finite(), "{scalars:?}");
    }

    #[test]
    fn an_index_goes_by_the_first_member_that_differs() {
        let columns = vec![Column::new("name", SqlType::TEXT), Column::new("day", SqlType::Date)];
        let index = Index::new("both", vec![IndexPart::new(0).with_prefix(20), IndexPart::new(1)]);
        let scale =
            Scale::of(&TableSchema::new("t", columns).unwrap().with_index(index).unwrap(), Item::Index(0));
        let both = |name, day| [key(&SqlType::TEXT, name), key(&SqlType::Date, day)].concat();
        let (lower, upper) = (both("a", "2023-12-31"), both("a", "2024-01-04"));
        assert_eq!(scale.fraction(&lower, &upper, &both("a", "2024-01-01")), 0.25);
        assert_eq!(scale.fraction(&lower, &both("e", "2000-01-01"), &key(&SqlType::TEXT, "d")), 0.75);

        let inside = both("a", "2024-01-02");
        for len in 0..inside.len() {
            let cut = &inside[..len];
            assert!(
                (0.0..=1.0).contains(&scale.fraction(cut, &upper, &inside)) && scale.scalar(cut).is_finite()
            );
            assert!(scale.scalars([cut, &lower, &upper]).iter().all(|scalar| scalar.is_finite()));
        }
    }
}
