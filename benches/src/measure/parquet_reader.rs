//! A whole analyze through our Parquet page decoder, against one through the library's Arrow reader.
//!
//! The library gets its best case: arrays are lent to the worker unchecked, strings are views into
//! their pages, and columns with few strings keep their dictionaries.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Date32Type, Decimal64Type, Float64Type, Int32Type, Int64Type};
use arrow_array::{Array, ArrayRef};
use arrow_schema::{DataType, Field, Schema};
use benches::Result;
use cpu_time::ProcessTime;
use datum::{DateTime, SqlType, TableSchema, key};
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use region_worker::{
    Batch, BatchSink, ByteValues, Column, ColumnBuffer, RegionSource, ScanSpec, Values, WorkerError,
};
use stats_proto::coprocessor::KeyRange;
use tistat::sources::{Partition, SourceError, Table};
use tistat::{Analysis, Source};

use crate::support::{ScratchStore, medians, print_heading, print_row};

/// As many as our decoder takes at a time.
const BATCH_ROWS: usize = 4096;
/// A column of strings that takes fewer bytes for each row is mostly dictionary keys.
const KEY_BYTES: i64 = 4;

#[derive(Debug, clap::Args)]
pub(crate) struct Arguments {
    /// Parquet files of integers, doubles, decimals, dates and strings
    #[arg(required = true)]
    files: Vec<PathBuf>,
    #[arg(long, default_value_t = 5)]
    runs: usize,
}

pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    print_heading(&["CPU s", "Our decoder", "The library's reader", "Library ÷ ours"]);
    for file in &arguments.files {
        let ours = Source::new([file]).open()?;
        let library: Arc<dyn Table> = Arc::new(LibraryTable::new(file, Arc::clone(&ours))?);
        let analyze = |table: &Arc<dyn Table>| -> Result<_> {
            let (scratch, started) = (ScratchStore::new()?, ProcessTime::now());
            let report = Analysis::of(Arc::clone(table)).run(&scratch.store)?;
            Ok((started.elapsed().as_secs_f64(), scratch.store.read()?.stats(&report.table, None)?))
        };
        let [ours, library] = medians(arguments.runs, || {
            let (ours, library) = (analyze(&ours)?, analyze(&library)?);
            if ours.1 == library.1 { Ok([ours.0, library.0]) } else { Err("the statistics differ".into()) }
        })?;
        let name = file.file_name().unwrap_or_default().display().to_string();
        print_row(&[name, format!("{ours:.3}"), format!("{library:.3}"), format!("{:.2}", library / ours)]);
    }
    Ok(())
}

/// A file with the schema and the regions that our reader gives it.
struct LibraryTable {
    ours: Arc<dyn Table>,
    path: PathBuf,
    metadata: ArrowReaderMetadata,
}

impl LibraryTable {
    fn new(path: &Path, ours: Arc<dyn Table>) -> Result<Self> {
        let plain = ArrowReaderMetadata::load(&File::open(path)?, ArrowReaderOptions::new())?;
        let chunks = plain.metadata().row_groups().first().ok_or("the file has no rows")?.columns();
        let fields = plain.schema().fields().iter().zip(chunks).map(|(field, chunk)| {
            let data_type = match *field.data_type() {
                DataType::Decimal128(precision @ ..=18, scale) => DataType::Decimal64(precision, scale),
                DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => {
                    match chunk.uncompressed_size() < KEY_BYTES * chunk.num_values() {
                        true => DataType::Dictionary(DataType::Int32.into(), DataType::Utf8.into()),
                        false => DataType::Utf8View,
                    }
                }
                ref other => other.clone(),
            };
            Field::clone(field).with_data_type(data_type)
        });
        let options = ArrowReaderOptions::new().with_schema(Schema::new(fields.collect::<Vec<_>>()).into());
        let metadata = ArrowReaderMetadata::try_new(Arc::clone(plain.metadata()), options)?;
        Ok(Self { ours, path: path.into(), metadata })
    }

    /// Reads every column, as an analyze with default options does.
    fn read(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<()> {
        let (first, last) = key::handle_range(&range.start, &range.end)?.into_inner();
        let (mut groups, mut before, mut skipped) = (Vec::new(), 0, 0);
        for (number, group) in self.metadata.metadata().row_groups().iter().enumerate() {
            if before + group.num_rows() < first {
                skipped += group.num_rows();
            } else if before < last {
                groups.push(number);
            }
            before += group.num_rows();
        }
        let (mut next, last) = (first.max(1), last.min(before));
        let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(
            File::open(&self.path)?,
            self.metadata.clone(),
        )
        .with_row_groups(groups)
        .with_offset((next - 1 - skipped) as usize)
        .with_limit((last + 1 - next) as usize)
        .with_batch_size(BATCH_ROWS);
        let mut lenders: Vec<Lender> = spec.columns().iter().map(|_| Lender::default()).collect();
        for batch in reader.build()? {
            let batch = batch?;
            let handles: Vec<i64> = (next..next + batch.num_rows() as i64).collect();
            next += handles.len() as i64;
            let mut strings = vec![Vec::new(); lenders.len()];
            let columns = lenders.iter_mut().zip(batch.columns()).zip(spec.columns()).zip(&mut strings);
            let columns =
                columns.map(|(((lender, array), spec), strings)| lender.lend(array, &spec.sql_type, strings));
            sink(&Batch::new(&handles, &columns.collect::<Result<Vec<_>>>()?))?;
        }
        Ok(())
    }
}

impl RegionSource for LibraryTable {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        self.read(range, spec, sink).map_err(|error| WorkerError::Source(error.to_string()))
    }
}

impl Table for LibraryTable {
    fn schema(&self) -> &TableSchema {
        self.ours.schema()
    }

    fn partitions(&self) -> &[Partition] {
        self.ours.partitions()
    }

    fn split(&self, partition: &Partition, regions: u64) -> Result<Vec<Vec<u8>>, SourceError> {
        self.ours.split(partition, regions)
    }
}

/// The buffers of one column, for the arrays that the worker cannot take as they are.
#[derive(Default)]
struct Lender {
    nulls: Vec<bool>,
    signed: Vec<i64>,
    dates: Vec<u64>,
    keys: Vec<u32>,
    dictionary: Option<(ArrayRef, Arc<ColumnBuffer>)>,
}

impl Lender {
    fn lend<'b, 'a: 'b>(
        &'b mut self,
        array: &'a ArrayRef,
        sql_type: &SqlType,
        strings: &'b mut Vec<&'a [u8]>,
    ) -> Result<Column<'b>> {
        let column = match array.data_type() {
            DataType::Int64 => Column::new(Values::Signed(array.as_primitive::<Int64Type>().values())),
            DataType::Float64 => Column::new(Values::Float(array.as_primitive::<Float64Type>().values())),
            DataType::Decimal64(..) => {
                Column::new(Values::Decimal(array.as_primitive::<Decimal64Type>().values()))
            }
            DataType::Int32 => {
                self.signed.clear();
                self.signed.extend(array.as_primitive::<Int32Type>().values().iter().map(|&n| i64::from(n)));
                Column::new(Values::Signed(&self.signed))
            }
            DataType::Date32 => {
                self.dates.clear();
                for &days in array.as_primitive::<Date32Type>().values() {
                    self.dates.push(DateTime::from_unix_days(days.into())?.packed());
                }
                Column::new(Values::Unsigned(&self.dates))
            }
            DataType::Utf8View => {
                strings.extend(array.as_string_view().bytes_iter());
                Column::new(Values::Stored(ByteValues::Slices(strings)))
            }
            DataType::Dictionary(..) => {
                let array = array.as_dictionary::<Int32Type>();
                self.dictionary.take_if(|(values, _)| !values.to_data().ptr_eq(&array.values().to_data()));
                let (_, entries) = self.dictionary.get_or_insert_with(|| {
                    let mut entries = ColumnBuffer::new(sql_type.clone());
                    let texts = array.values().as_string::<i32>().iter();
                    texts.for_each(|text| entries.push_bytes(text.unwrap_or_default().as_bytes()));
                    (Arc::clone(array.values()), Arc::new(entries))
                });
                self.keys.clear();
                self.keys.extend(array.keys().values().iter().map(|&key| key as u32));
                Column::dictionary(&self.keys, entries)
            }
            other => return Err(format!("this benchmark reads no {other}").into()),
        };
        let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) else { return Ok(column) };
        self.nulls.clear();
        self.nulls.extend(nulls.iter().map(|is_valid| !is_valid));
        Ok(column.with_nulls(&self.nulls))
    }
}
