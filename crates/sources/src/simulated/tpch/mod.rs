//! A TPC-H table as TiDB holds it: clustered on its primary key, whose columns are only in the key.

mod tables;

use std::io::Write;
use std::ops::RangeInclusive;

use cpu_time::ThreadTime;
use datum::row::RowWriter;
use datum::{Column, DateTime, DecimalLayout, IndexPart, TableSchema, codec, key};
use region_worker::{BatchSink, KeySink, RowDecoder, ScanSpec, WorkerError};
use stats_proto::coprocessor::KeyRange;

use self::tables::{Field, MONEY_DIGITS, TABLES, TpchTable};
use super::Stopwatch;
use crate::SourceError;
use crate::kv::{BATCH_ROWS, Pairs, decode_skipping};
use crate::scan::even_cuts;

/// From ten suppliers to the largest scale that the specification defines.
const SCALES: RangeInclusive<f64> = 0.001..=100_000.0;
/// `tpchgen` can start only at the beginning of one of its parts, so a scan generates up to one part too many
/// at each end.
const UNITS_PER_PART: u64 = 512;

/// A table at a scale.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Tpch {
    table: TpchTable,
    scale: f64,
}

impl Tpch {
    pub(super) fn new(name: &str, scale: f64) -> Result<Self, String> {
        let Some(&(_, table)) = TABLES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)) else {
            return Err(format!(
                "{name:?} is not a TPC-H table ({})",
                TABLES.map(|(name, _)| name).join(", ")
            ));
        };
        if !SCALES.contains(&scale) {
            return Err(format!("the scale {scale} is not from {} to {}", SCALES.start(), SCALES.end()));
        }
        Ok(Self { table, scale })
    }

    pub(super) fn schema(&self, name: &str) -> Result<TableSchema, SourceError> {
        // dbgen's own DDL allows NULL in these two, though it never generates one.
        let column = |(name, sql_type)| match name {
            "n_comment" | "r_comment" => Column::new(name, sql_type),
            _ => Column::new(name, sql_type).not_null(),
        };
        let columns = self.table.columns().into_iter().map(column);
        let key = self.table.key().iter().copied().map(IndexPart::new).collect();
        Ok(TableSchema::new(name, columns.collect())?.with_primary_key(key, true)?)
    }

    pub(super) fn expected_rows(&self) -> u64 {
        self.table.units(self.scale) * self.table.rows_per_unit()
    }

    pub(super) fn split(&self, table_id: i64, regions: u64) -> Vec<Vec<u8>> {
        even_cuts(self.table.units(self.scale), regions).map(|unit| self.unit_start(table_id, unit)).collect()
    }

    /// A key that is above the keys of all earlier units, and not above the first key of this one.
    fn unit_start(&self, table_id: i64, unit: u64) -> Vec<u8> {
        let mut start = Vec::new();
        self.write_key(table_id, [self.table.leading_key(unit)], &mut start);
        start
    }

    fn write_key(&self, table_id: i64, members: impl IntoIterator<Item = i64>, out: &mut Vec<u8>) {
        out.extend_from_slice(&key::record_prefix(table_id));
        for member in members {
            if self.table.key().len() > 1 {
                out.push(codec::INT);
            }
            out.extend_from_slice(&codec::order_i64(member).to_be_bytes());
        }
    }

    pub(super) fn scan(
        &self,
        range: &KeyRange,
        spec: &ScanSpec,
        stopwatch: &Stopwatch,
        sink: &mut BatchSink<'_>,
    ) -> Result<(), WorkerError> {
        self.generate(range, Some(spec), stopwatch, &mut |pairs, skipped| {
            let pairs: Vec<_> = pairs.keys.iter().zip(pairs.values.iter()).collect();
            decode_skipping(&pairs, skipped, spec, sink)
        })
    }

    pub(super) fn scan_keys(
        &self,
        range: &KeyRange,
        stopwatch: &Stopwatch,
        sink: &mut KeySink<'_>,
    ) -> Result<(), WorkerError> {
        self.generate(range, None, stopwatch, &mut |pairs, _| sink(&pairs.keys.iter().collect::<Vec<_>>()))
    }

    /// Passes batches of the pairs in `range` to `sink`, each with the number of rows that `spec`
    /// did not want. Without a `spec` the values are empty.
    fn generate(
        &self,
        range: &KeyRange,
        spec: Option<&ScanSpec>,
        stopwatch: &Stopwatch,
        sink: &mut dyn FnMut(&Pairs, u64) -> Result<(), WorkerError>,
    ) -> Result<(), WorkerError> {
        let (table_id, units) = (key::table_id(&range.start)?, self.table.units(self.scale));
        let parts = (units / UNITS_PER_PART).max(1);
        let part_start = |part: u64| self.unit_start(table_id, units / parts * part);
        let (mut first, mut past) = (0, parts);
        while past - first > 1 {
            let middle = first.midpoint(past);
            if part_start(middle) <= range.start { first = middle } else { past = middle }
        }

        let mut encoder = ValueEncoder::new(self.table.key())?;
        let (mut pairs, mut key, mut skipped) = (Pairs::default(), Vec::new(), 0);
        for part in (first..parts).take_while(|&part| part_start(part) < range.end) {
            let mut started = ThreadTime::now();
            self.table.generate((self.scale, part as i32 + 1, parts as i32), |fields| {
                key.clear();
                self.write_key(
                    table_id,
                    self.table.key().iter().filter_map(|&offset| fields[offset].int()),
                    &mut key,
                );
                if key < range.start || key >= range.end {
                    return Ok(());
                }
                match spec {
                    None => pairs.push(&key, &[]),
                    Some(spec)
                        if spec.filter().wants_all()
                            || spec.filter().wants(RowDecoder::new(spec).handle(&key)?) =>
                    {
                        pairs.keys.push(&key);
                        pairs.values.push_with(|out| encoder.write(fields, out))?;
                    }
                    Some(_) => skipped += 1,
                }
                if pairs.len() == BATCH_ROWS {
                    stopwatch.add_since(started);
                    sink(&pairs, std::mem::take(&mut skipped))?;
                    pairs.keys.clear();
                    pairs.values.clear();
                    started = ThreadTime::now();
                }
                Ok::<_, WorkerError>(())
            })?;
            stopwatch.add_since(started);
        }
        if pairs.len() > 0 || skipped > 0 { sink(&pairs, skipped) } else { Ok(()) }
    }
}

impl Field<'_> {
    fn int(self) -> Option<i64> {
        if let Self::Int(number) = self { Some(number) } else { None }
    }
}

/// Writes the fields outside the key as a row of format 2.
struct ValueEncoder {
    key: &'static [usize],
    money: DecimalLayout,
    writer: RowWriter,
    scratch: Vec<u8>,
}

impl ValueEncoder {
    fn new(key: &'static [usize]) -> Result<Self, WorkerError> {
        let money = DecimalLayout::new(MONEY_DIGITS.0, MONEY_DIGITS.1)?;
        Ok(Self { key, money, writer: RowWriter::default(), scratch: Vec::new() })
    }

    fn write(&mut self, fields: &[Field<'_>], out: &mut Vec<u8>) -> Result<(), WorkerError> {
        for (offset, field) in fields.iter().enumerate().filter(|(offset, _)| !self.key.contains(offset)) {
            let id = offset as u32 + 1;
            self.scratch.clear();
            match *field {
                Field::Int(number) => self.writer.signed(id, number),
                Field::UnixDays(days) => {
                    self.writer.unsigned(id, DateTime::from_unix_days(days.into())?.packed())
                }
                Field::Text(text) => self.writer.bytes(id, text.as_bytes()),
                Field::Cents(cents) => {
                    self.money.write_unscaled(cents, &mut self.scratch);
                    self.writer.bytes(id, &self.scratch);
                }
                Field::Shown(value) => {
                    write!(self.scratch, "{value}")
                        .map_err(|error| WorkerError::Source(error.to_string()))?;
                    self.writer.bytes(id, &self.scratch);
                }
            }
        }
        self.writer.finish(out);
        Ok(())
    }
}
