//! Arrow record batches as a table. A row's handle is its number, from 1.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayAccessor, ArrowPrimitiveType, RecordBatch, downcast_dictionary_array};
use arrow_schema::{DataType, Schema, TimeUnit};
use datum::{IntWidth, TableSchema, key};
use region_worker::{Batch, BatchSink, ColumnBuffer, RegionSource, ScanSpec, WorkerError};
use stats_proto::coprocessor::KeyRange;

use crate::columnar::{
    BATCH_ROWS, ColumnSource, Columns, Field, FileSchema, Kind, MICROS_PER_DAY, Raw, Selection, Unit,
};
use crate::{Partition, SourceError, SourceOptions, Table, handle_splits};

/// What messages call the batches.
const PLACE: &str = "Arrow batches";

/// An unpartitioned table over record batches in memory. Types map as those of Parquet do.
///
/// ```
/// use std::sync::Arc;
/// use arrow_array::{ArrayRef, Int64Array, RecordBatch};
/// use sources::{ArrowTable, SourceOptions, Table};
///
/// let batch = RecordBatch::try_from_iter([("id", Arc::new(Int64Array::from(vec![1, 2, 3])) as ArrayRef)])?;
/// let table = ArrowTable::new(&batch.schema(), [batch], &SourceOptions::default().with_table_name("t"))?;
/// assert_eq!(table.partitions()[0].rows(), Some(3));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct ArrowTable {
    schema: TableSchema,
    partitions: [Partition; 1],
    columns: Columns,
    /// Each batch, after the number of rows before it.
    batches: Vec<(i64, RecordBatch)>,
}

impl ArrowTable {
    /// A table of `batches`, whose columns must be the `fields`. Of the options, it uses the table's name,
    /// the schema and the time zone.
    pub fn new(
        fields: &Schema,
        batches: impl IntoIterator<Item = RecordBatch>,
        options: &SourceOptions,
    ) -> Result<Self, SourceError> {
        let refuse = |cause| SourceError::Data { place: PLACE.to_owned(), cause };
        let describe = |schema: &Schema| {
            schema
                .fields()
                .iter()
                .map(|field| (field.name().clone(), field.data_type().clone()))
                .collect::<Vec<_>>()
        };
        let (mut rows, mut numbered, expected) = (0, Vec::new(), describe(fields));
        for (number, batch) in (1..).zip(batches) {
            if describe(batch.schema_ref()) != expected {
                return Err(refuse(format!(
                    "the columns of batch {number} differ from the fields that were given"
                )));
            }
            let before = rows;
            rows += batch.num_rows() as i64;
            numbered.push((before, batch));
        }
        let field = |(index, (name, data_type))| Field { name, kind: kind(&data_type), index };
        let batch_schema = FileSchema {
            name: PLACE.to_owned(),
            fields: expected.into_iter().enumerate().map(field).collect(),
            has_rows: true,
        };
        let columns = Columns::resolve(vec![batch_schema], &[], options, &|_, _| false)?;
        let inferred = || TableSchema::new(options.table_name().unwrap_or("arrow"), columns.list().to_vec());
        let schema = options.schema().cloned().map_or_else(inferred, Ok)?;
        let table = Self {
            schema,
            partitions: [Partition::whole().with_rows(rows as u64)],
            columns,
            batches: numbered,
        };
        for column in table.schema.columns().iter().filter(|column| column.expression().is_none()) {
            table.held(column)?;
        }
        Ok(table)
    }

    /// The offset of one of the schema's columns among those that the batches hold.
    fn held(&self, column: &datum::Column) -> Result<usize, SourceError> {
        self.columns.list().iter().position(|held| held.name() == column.name()).ok_or_else(|| {
            SourceError::Data {
                place: PLACE.to_owned(),
                cause: format!("there is no column {:?}, which the schema has", column.name()),
            }
        })
    }
}

impl std::fmt::Debug for ArrowTable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ArrowTable").field("schema", &self.schema).finish_non_exhaustive()
    }
}

impl RegionSource for ArrowTable {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        let (first, last) = key::handle_range(&range.start, &range.end)?.into_inner();
        let mut supplies = Vec::new();
        for column in spec.columns() {
            let column = &self.schema.columns()[crate::scan::known_offset(&self.schema, column)?];
            let offset = self.held(column)?;
            supplies.push((
                offset,
                self.columns.column_source(0, offset)?,
                ColumnBuffer::new(column.sql_type().clone()),
            ));
        }
        let mut selection = Selection::new(spec.filter());
        for (before, batch) in &self.batches {
            let clamp = |row: i64| row.saturating_sub(*before).clamp(0, batch.num_rows() as i64) as usize;
            let rows: Range<usize> = clamp(first.saturating_sub(1))..clamp(last);
            for start in rows.clone().step_by(BATCH_ROWS) {
                let count = BATCH_ROWS.min(rows.end - start);
                selection.select(before + start as i64 + 1, count);
                let handles = selection.handles();
                let rows: Vec<Option<usize>> =
                    handles.iter().map(|handle| Some((handle - before - 1) as usize)).collect();
                let mut gathered: Vec<Gathered<'_>> = supplies.iter().map(|_| Gathered::default()).collect();
                let mut strings = vec![Vec::new(); supplies.len()];
                let mut columns = Vec::with_capacity(supplies.len());
                for (((offset, column_source, buffer), gathered), strings) in
                    supplies.iter_mut().zip(&mut gathered).zip(&mut strings)
                {
                    columns.push(match column_source {
                        ColumnSource::Nulls(nulls) => nulls.column(handles.len()),
                        ColumnSource::Values((index, converter)) => {
                            gathered.gather(batch.column(*index), &rows);
                            converter
                                .convert(gathered.raw(strings), &gathered.nulls, handles, buffer)
                                .map_err(|bad| self.columns.bad_value(0, handles[bad.row], *offset, bad))?
                        }
                    });
                }
                sink(&Batch::new(handles, &columns).with_skipped((count - handles.len()) as u64))?;
            }
        }
        Ok(())
    }
}

impl Table for ArrowTable {
    fn schema(&self) -> &TableSchema {
        &self.schema
    }

    fn partitions(&self) -> &[Partition] {
        &self.partitions
    }

    fn split(&self, partition: &Partition, regions: u64) -> Result<Vec<Vec<u8>>, SourceError> {
        Ok(handle_splits(partition, regions))
    }

    fn notes(&self) -> Vec<String> {
        self.columns.notes()
    }

    fn warnings(&self) -> Vec<String> {
        self.columns.warnings()
    }
}

fn kind(data_type: &DataType) -> Result<Kind, String> {
    let int = |width| Kind::Int { width, unsigned: data_type.is_unsigned_integer() };
    let unit = |unit: &TimeUnit| match unit {
        TimeUnit::Second => Unit::Second,
        TimeUnit::Millisecond => Unit::Milli,
        TimeUnit::Microsecond => Unit::Micro,
        TimeUnit::Nanosecond => Unit::Nano,
    };
    Ok(match data_type {
        DataType::Null => Kind::Null,
        DataType::Boolean | DataType::Int8 | DataType::UInt8 => int(IntWidth::Tiny),
        DataType::Int16 | DataType::UInt16 => int(IntWidth::Small),
        DataType::Int32 | DataType::UInt32 => int(IntWidth::Int),
        DataType::Int64 | DataType::UInt64 | DataType::Duration(_) => int(IntWidth::Big),
        DataType::Float16 | DataType::Float32 => Kind::Float,
        DataType::Float64 => Kind::Double,
        DataType::Decimal32(precision, scale)
        | DataType::Decimal64(precision, scale)
        | DataType::Decimal128(precision, scale)
        | DataType::Decimal256(precision, scale) => Kind::decimal((*precision).into(), (*scale).into())?,
        DataType::Date32 | DataType::Date64 => Kind::Date,
        DataType::Time32(of) | DataType::Time64(of) => Kind::Time(unit(of)),
        DataType::Timestamp(of, zone) => Kind::Timestamp { unit: unit(of), is_instant: zone.is_some() },
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => Kind::Text,
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView | DataType::FixedSizeBinary(_) => {
            Kind::Binary
        }
        DataType::Dictionary(_, values) => kind(values)?,
        nested if nested.is_nested() => return Err("nested".to_owned()),
        other => return Err(format!("of type {other}")),
    })
}

/// Some rows of an array. Only the list that fits its type is filled.
#[derive(Default)]
struct Gathered<'a> {
    nulls: Vec<bool>,
    ints: Vec<i64>,
    floats: Vec<f64>,
    strings: Vec<&'a [u8]>,
    /// Decimals of 128 bits and more, big-endian.
    wide: Vec<[u8; 32]>,
}

impl<'a> Gathered<'a> {
    /// `None` among `rows` stands for NULL. The array's type must have a [`kind`].
    fn gather(&mut self, array: &'a dyn Array, rows: &[Option<usize>]) {
        let rows: Vec<Option<usize>> = match array.nulls() {
            Some(nulls) => rows.iter().map(|row| row.filter(|&row| nulls.is_valid(row))).collect(),
            None => rows.to_vec(),
        };
        fn pick<T: Default>(rows: &[Option<usize>], value: impl Fn(usize) -> T) -> Vec<T> {
            rows.iter().map(|row| row.map(&value).unwrap_or_default()).collect()
        }
        fn numbers<P: ArrowPrimitiveType, T: Default>(
            array: &dyn Array,
            rows: &[Option<usize>],
            read: impl Fn(P::Native) -> T,
        ) -> Vec<T> {
            let values = array.as_primitive::<P>().values();
            pick(rows, |row| read(values[row]))
        }
        fn strings<'a, T: AsRef<[u8]> + ?Sized + 'a>(
            array: impl ArrayAccessor<Item = &'a T>,
            rows: &[Option<usize>],
        ) -> Vec<&'a [u8]> {
            pick(rows, |row| array.value(row).as_ref())
        }
        macro_rules! ints {
            ($($primitive:ty),*) => {
                $(if let Some(array) = array.as_primitive_opt::<$primitive>() {
                    self.ints = pick(&rows, |row| array.value(row) as i64);
                })*
            };
        }
        if rows.contains(&None) {
            self.nulls = rows.iter().map(Option::is_none).collect();
        }
        match array.data_type() {
            DataType::Dictionary(..) => downcast_dictionary_array! {
                array => {
                    let keys: Vec<_> = rows.iter().map(|row| array.key((*row)?)).collect();
                    self.gather(array.values(), &keys);
                }
                _ => {}
            },
            DataType::Boolean => self.ints = pick(&rows, |row| array.as_boolean().value(row).into()),
            DataType::Date64 => {
                self.ints =
                    numbers::<Date64Type, _>(array, &rows, |millis| millis.div_euclid(MICROS_PER_DAY / 1000))
            }
            DataType::Float16 => self.floats = numbers::<Float16Type, _>(array, &rows, f64::from),
            DataType::Float32 => self.floats = numbers::<Float32Type, _>(array, &rows, f64::from),
            DataType::Float64 => self.floats = numbers::<Float64Type, _>(array, &rows, f64::from),
            DataType::Decimal128(..) => {
                let widen = <Decimal256Type as ArrowPrimitiveType>::Native::from_i128;
                self.wide = numbers::<Decimal128Type, _>(array, &rows, |value| widen(value).to_be_bytes());
            }
            DataType::Decimal256(..) => {
                self.wide = numbers::<Decimal256Type, _>(array, &rows, |value| value.to_be_bytes())
            }
            DataType::Utf8 => self.strings = strings(array.as_string::<i32>(), &rows),
            DataType::LargeUtf8 => self.strings = strings(array.as_string::<i64>(), &rows),
            DataType::Utf8View => self.strings = strings(array.as_string_view(), &rows),
            DataType::Binary => self.strings = strings(array.as_binary::<i32>(), &rows),
            DataType::LargeBinary => self.strings = strings(array.as_binary::<i64>(), &rows),
            DataType::BinaryView => self.strings = strings(array.as_binary_view(), &rows),
            DataType::FixedSizeBinary(_) => self.strings = strings(array.as_fixed_size_binary(), &rows),
            _ => {
                ints!(
                    Int8Type, Int16Type, Int32Type, Int64Type, UInt8Type, UInt16Type, UInt32Type, UInt64Type
                );
                ints!(Decimal32Type, Decimal64Type, Date32Type);
                ints!(Time32SecondType, Time32MillisecondType, Time64MicrosecondType, Time64NanosecondType);
                ints!(
                    TimestampSecondType,
                    TimestampMillisecondType,
                    TimestampMicrosecondType,
                    TimestampNanosecondType
                );
                ints!(
                    DurationSecondType,
                    DurationMillisecondType,
                    DurationMicrosecondType,
                    DurationNanosecondType
                );
            }
        }
    }

    /// `strings` is a place to borrow from.
    fn raw<'b, 'c>(&'c self, strings: &'b mut Vec<&'c [u8]>) -> Raw<'b, 'c> {
        strings.extend(self.strings.iter().copied().chain(self.wide.iter().map(|bytes| &bytes[..])));
        match (strings.is_empty(), self.floats.is_empty()) {
            (false, _) => Raw::Bytes { values: strings, is_ascii: false },
            (true, false) => Raw::Floats(&self.floats),
            (true, true) => Raw::Ints(&self.ints),
        }
    }
}
