//! Simulated numbers as cells of their type, and cells as rows of format 2.
//!
//! Every cell fits 16 bytes, so rows are put together with fixed-size stores. That is several times
//! faster than the general `RowWriter`, against which the tests check it.

use std::ops::RangeInclusive;

use datum::{Collation, DateTime, DatumError, DecimalLayout, SqlType, codec};

use super::language::{Kind, NUMBER_LIMIT};

const CELL_BYTES: usize = 16;
/// 2000-01-01, which stands for the number 0, in days since 1970.
const EPOCH_DAYS: i64 = 10_957;
/// From 1000-01-01 to 9999-12-31, the dates that MySQL supports.
const DAYS: RangeInclusive<i64> = -365_242..=2_921_939;
const DAY_SECONDS: i64 = 86_400;
const DECIMAL_DIGITS: (u8, u8) = (15, 2);
/// Strings have at least this many digits, so that they sort as their numbers do below 10^10.
const STRING_DIGITS: usize = 10;
const ROW_FORMAT_2: u8 = 0x80;
const HEADER_BYTES: usize = 6;

impl Kind {
    pub(super) fn sql_type(self) -> SqlType {
        match self {
            Self::Int => SqlType::BIGINT,
            Self::Unsigned => SqlType::BIGINT_UNSIGNED,
            Self::Double => SqlType::Double,
            Self::Decimal => SqlType::Decimal { precision: DECIMAL_DIGITS.0, scale: DECIMAL_DIGITS.1 },
            Self::Date => SqlType::Date,
            Self::DateTime => SqlType::DateTime { fsp: 0 },
            Self::String => SqlType::varchar(CELL_BYTES as u32, Collation::Utf8mb4Bin),
        }
    }

    /// Whether the keys of the numbers up to `greatest` are in the order of those numbers.
    pub(super) fn keeps_order(self, greatest: i64) -> bool {
        self != Self::String || greatest < 10i64.pow(STRING_DIGITS as u32)
    }

    /// The numbers that the type can show.
    pub(super) fn numbers(self) -> RangeInclusive<i64> {
        match self {
            Self::Int | Self::Double | Self::Decimal => 1 - NUMBER_LIMIT..=NUMBER_LIMIT - 1,
            Self::Unsigned | Self::String => 0..=NUMBER_LIMIT - 1,
            Self::Date => DAYS,
            Self::DateTime => DAYS.start() * DAY_SECONDS..=(DAYS.end() + 1) * DAY_SECONDS - 1,
        }
    }
}

/// One column of a batch, as stored cells.
#[derive(Debug, Default)]
pub(super) struct Cells {
    id: u32,
    /// Little-endian, with anything after the cell's length.
    bytes: Vec<u128>,
    /// 0 for NULL: no simulated value is empty.
    pub(super) lengths: Vec<u8>,
}

impl Cells {
    pub(super) fn new(id: u32) -> Self {
        Self { id, ..Self::default() }
    }

    /// Replaces the cells with `numbers`, which lie in [`Kind::numbers`].
    pub(super) fn fill(&mut self, kind: Kind, numbers: &[i64]) -> Result<(), DatumError> {
        match kind {
            Kind::Int => self.fill_with(numbers, |number| Ok(signed(number))),
            Kind::Unsigned => self.fill_with(numbers, |number| Ok(unsigned(number as u64))),
            Kind::Double => self.fill_with(numbers, |number| {
                Ok((codec::order_f64(number as f64 / 100.0).swap_bytes().into(), 8))
            }),
            Kind::Decimal => {
                let layout = DecimalLayout::new(DECIMAL_DIGITS.0, DECIMAL_DIGITS.1)?;
                let without_flag = |(cell, len): (u128, usize)| (cell >> 8, len as u8 - 1);
                self.fill_with(numbers, |number| Ok(layout.small_cell(number).map_or((0, 0), without_flag)))
            }
            Kind::Date => self.fill_with(numbers, |days| {
                Ok(unsigned(DateTime::from_unix_days(EPOCH_DAYS + days)?.packed()))
            }),
            Kind::DateTime => self.fill_with(numbers, |seconds| {
                let micros = (EPOCH_DAYS * DAY_SECONDS + seconds) * 1_000_000;
                Ok(unsigned(DateTime::from_unix_micros(micros)?.packed()))
            }),
            Kind::String => self.fill_with(numbers, |number| Ok(text(number as u64))),
        }
    }

    /// Each cell in a padded buffer, and its length.
    pub(super) fn stored(&self) -> impl Iterator<Item = ([u8; CELL_BYTES], usize)> {
        self.bytes.iter().zip(&self.lengths).map(|(bytes, &len)| (bytes.to_le_bytes(), len.into()))
    }

    #[inline]
    fn fill_with(
        &mut self,
        numbers: &[i64],
        cell: impl Fn(i64) -> Result<(u128, u8), DatumError>,
    ) -> Result<(), DatumError> {
        self.bytes.resize(numbers.len(), 0);
        self.lengths.resize(numbers.len(), 0);
        for ((bytes, length), &number) in self.bytes.iter_mut().zip(&mut self.lengths).zip(numbers) {
            (*bytes, *length) = cell(number)?;
        }
        Ok(())
    }
}

/// The shortest of 1, 2, 4 and 8 bytes that holds `magnitude`.
#[inline]
fn width(magnitude: u64) -> u8 {
    1 + u8::from(magnitude >> 8 != 0)
        + 2 * u8::from(magnitude >> 16 != 0)
        + 4 * u8::from(magnitude >> 32 != 0)
}

#[inline]
fn signed(number: i64) -> (u128, u8) {
    (number.cast_unsigned().into(), width((number ^ (number >> 63)).cast_unsigned() << 1))
}

#[inline]
fn unsigned(number: u64) -> (u128, u8) {
    (number.into(), width(number))
}

/// `v` and the number, as in `v0000000042`.
#[inline]
fn text(mut number: u64) -> (u128, u8) {
    let (mut bytes, mut digits) = (0u128, 0);
    while digits < STRING_DIGITS || number > 0 {
        bytes = bytes << 8 | u128::from(b'0' + (number % 10) as u8);
        (number, digits) = (number / 10, digits + 1);
    }
    (bytes << 8 | u128::from(b'v'), digits as u8 + 1)
}

/// The values of a batch of rows.
#[derive(Debug, Default)]
pub(super) struct RowValues {
    data: Vec<u8>,
    /// Where each row starts, and then where the last one ends.
    bounds: Vec<usize>,
}

impl RowValues {
    /// Replaces the rows with `rows` made of `columns`, whose ids ascend. NULLs are left out, as
    /// TiDB leaves them out of columns without a default.
    pub(super) fn fill(&mut self, columns: &[Cells], rows: usize) {
        if columns.last().is_some_and(|column| column.id > u8::MAX.into()) {
            self.fill_sized::<4, 4>(columns, rows);
        } else {
            self.fill_sized::<1, 2>(columns, rows);
        }
    }

    /// [`fill`](Self::fill), with ids and offsets of so many bytes.
    fn fill_sized<const ID: usize, const OFFSET: usize>(&mut self, columns: &[Cells], rows: usize) {
        let longest_row = HEADER_BYTES + columns.len() * (ID + OFFSET + CELL_BYTES);
        self.data.resize(self.data.len().max(rows * longest_row), 0);
        self.bounds.clear();
        self.bounds.push(0);
        let with_nulls: Vec<&Cells> = columns.iter().filter(|column| column.lengths.contains(&0)).collect();
        let mut start = 0;
        for row in 0..rows {
            let present = columns.len() - with_nulls.iter().filter(|column| column.lengths[row] == 0).count();
            let (header, rest) = self.data[start..].split_at_mut(HEADER_BYTES);
            let (ids, rest) = rest.split_at_mut(present * ID);
            let (offsets, cells) = rest.split_at_mut(present * OFFSET);
            header.copy_from_slice(&[
                ROW_FORMAT_2,
                u8::from(ID > 1),
                present as u8,
                (present >> 8) as u8,
                0,
                0,
            ]);
            let slots = ids.as_chunks_mut::<ID>().0.iter_mut().zip(offsets.as_chunks_mut::<OFFSET>().0);
            let mut end = 0;
            for ((id, offset), column) in slots.zip(columns.iter().filter(|column| column.lengths[row] != 0))
            {
                cells[end..end + CELL_BYTES].copy_from_slice(&column.bytes[row].to_le_bytes());
                end += usize::from(column.lengths[row]);
                id.copy_from_slice(&column.id.to_le_bytes()[..ID]);
                offset.copy_from_slice(&end.to_le_bytes()[..OFFSET]);
            }
            start += HEADER_BYTES + present * (ID + OFFSET) + end;
            self.bounds.push(start);
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.bounds.windows(2).map(|bounds| &self.data[bounds[0]..bounds[1]])
    }
}

#[cfg(test)]
mod tests {
    use datum::row::RowWriter;

    use super::*;

    fn shown(kind: Kind, number: i64) -> String {
        let (mut cells, mut cell) = (Cells::new(1), Vec::new());
        cells.fill(kind, &[number]).unwrap();
        let stored = &cells.bytes[0].to_le_bytes()[..cells.lengths[0].into()];
        kind.sql_type().stored_to_cell(stored, &mut cell).unwrap();
        kind.sql_type().format(&kind.sql_type().read_cell(&cell).unwrap())
    }

    #[test]
    fn each_type_shows_the_whole_of_its_range() {
        let ends = |kind: Kind| {
            [*kind.numbers().start(), 42, *kind.numbers().end()].map(|number| shown(kind, number))
        };
        assert_eq!(ends(Kind::Int), ["-999999999999999", "42", "999999999999999"]);
        assert_eq!(ends(Kind::Unsigned), ["0", "42", "999999999999999"]);
        assert_eq!(ends(Kind::Decimal), ["-9999999999999.99", "0.42", "9999999999999.99"]);
        assert_eq!(ends(Kind::Date), ["1000-01-01", "2000-02-12", "9999-12-31"]);
        assert_eq!(
            ends(Kind::DateTime),
            ["1000-01-01 00:00:00", "2000-01-01 00:00:42", "9999-12-31 23:59:59"]
        );
        assert_eq!(ends(Kind::String), ["v0000000000", "v0000000042", "v999999999999999"]);
        assert_eq!(shown(Kind::Double, -42), "-0.42");
    }

    #[test]
    fn rows_equal_those_of_the_general_writer() {
        let numbers: Vec<i64> =
            (0..48).flat_map(|bit| [(1 << bit) - 1, 1 << bit, -1 << bit, (-1 << bit) - 1]).collect();
        let magnitudes: Vec<i64> = numbers.iter().map(|number| number.abs()).collect();
        for last_id in [255, 256] {
            let mut columns = [Cells::new(2), Cells::new(last_id)];
            columns[0].fill(Kind::Int, &numbers).unwrap();
            columns[1].fill(Kind::Unsigned, &magnitudes).unwrap();
            columns[0].lengths.iter_mut().step_by(7).for_each(|length| *length = 0);
            let mut values = RowValues::default();
            values.fill(&columns, numbers.len());
            for (row, value) in values.iter().enumerate() {
                let (mut writer, mut expected) = (RowWriter::default(), Vec::new());
                if row % 7 != 0 {
                    writer.signed(2, numbers[row]);
                }
                writer.unsigned(last_id, magnitudes[row] as u64);
                writer.finish(&mut expected);
                assert_eq!(value, expected, "row {row}");
            }
        }
    }
}
