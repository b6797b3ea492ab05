//! The ways in which a host can hand one region's rows to the worker.

use std::time::Duration;

use cpu_time::ThreadTime;
use datum::row::{self, RowV2, RowWriter, Stored};
use datum::{Decimal, DecimalLayout, SqlType};
use region_worker::{Batch, ByteValues, Collector, Column, RowDecoder, ScanSpec, Values};
use sketches::ByteList;
use stats_proto::Bytes;
use stats_proto::coprocessor::Request;

use crate::Result;

/// TiKV's `BATCH_MAX_SIZE`.
const BATCH_ROWS: usize = 1024;

type Pair<'a> = (&'a [u8], &'a [u8]);

/// The form in which rows reach the worker.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// Key-value pairs with rows of format 2.
    Format2,
    /// The same, but each decimal is stored with only as many digits as it has.
    OwnPrecision,
    /// Flagged datums by column, as a table scan executor yields them.
    Cells,
    /// Key-value pairs with rows of format 1.
    Format1,
}

impl Route {
    /// All four.
    pub const ALL: [Self; 4] = [Self::Format2, Self::OwnPrecision, Self::Cells, Self::Format1];

    /// The route's name in a table.
    pub fn name(self) -> &'static str {
        match self {
            Self::Format2 => "Rows of format 2",
            Self::OwnPrecision => "Decimals at their own precision",
            Self::Cells => "`Values::Cells`",
            Self::Format1 => "Rows of format 1",
        }
    }
}

/// A region's rows, made ready for one route.
#[derive(Debug)]
pub struct RoutedRows(Form);

#[derive(Debug)]
enum Form {
    Pairs {
        keys: ByteList,
        values: ByteList,
    },
    /// The handles and the columns of each batch.
    Cells(Vec<(Vec<i64>, Vec<ByteList>)>),
}

impl RoutedRows {
    /// Converts `pairs`, whose rows are of format 2, for `route`.
    pub fn new(route: Route, request: &Request, pairs: &[Pair<'_>]) -> Result<Self> {
        let spec = Collector::new(request)?.spec().clone();
        if route == Route::Cells {
            return Ok(Self(Form::Cells(cells_of(&spec, pairs)?)));
        }
        let (mut values, mut writer) = (ByteList::new(), RowWriter::new());
        for (_, row) in pairs {
            values.push_with(|out| rewrite(route, &spec, row, &mut writer, out))?;
        }
        Ok(Self(Form::Pairs { keys: pairs.iter().map(|(key, _)| key).collect(), values }))
    }

    /// The reply to `request`, and the CPU time from the request to it.
    pub fn answer(&self, request: &Request) -> Result<(Bytes, Duration)> {
        let started = ThreadTime::now();
        let mut collector = Collector::new(request)?;
        match &self.0 {
            Form::Pairs { keys, values } => {
                let (mut pairs, mut batch) = (keys.iter().zip(values.iter()), Vec::new());
                while pairs.len() > 0 {
                    batch.clear();
                    batch.extend(pairs.by_ref().take(BATCH_ROWS));
                    collector.push_pairs(&batch)?;
                }
            }
            Form::Cells(batches) => {
                for (handles, lists) in batches {
                    let column = |list| Column::new(Values::Cells(ByteValues::List(list)));
                    collector.push(&Batch::new(handles, &lists.iter().map(column).collect::<Vec<_>>()))?;
                }
            }
        }
        Ok((collector.finish()?, started.elapsed()))
    }
}

fn cells_of(spec: &ScanSpec, pairs: &[Pair<'_>]) -> Result<Vec<(Vec<i64>, Vec<ByteList>)>> {
    let mut batches = Vec::new();
    for pairs in pairs.chunks(BATCH_ROWS) {
        RowDecoder::new(spec).decode(pairs, &mut |batch| {
            let mut lists = vec![ByteList::new(); spec.columns().len()];
            for ((list, column), wanted) in lists.iter_mut().zip(batch.columns()).zip(spec.columns()) {
                for row in 0..batch.handles().len() {
                    list.push_with(|out| column.write_cell(row, &wanted.sql_type, out))?;
                }
            }
            batches.push((batch.handles().to_vec(), lists));
            Ok(())
        })?;
    }
    Ok(batches)
}

/// Appends the row of format 2 `original` as `route` has it.
fn rewrite(
    route: Route,
    spec: &ScanSpec,
    original: &[u8],
    writer: &mut RowWriter,
    out: &mut Vec<u8>,
) -> Result<()> {
    let (row, mut narrowed) = (RowV2::parse(original)?, Vec::new());
    for column in spec.columns() {
        let (id, sql_type) = (column.id, &column.sql_type);
        match (row.get(id)?, route, sql_type) {
            (Stored::Missing, ..) => {}
            (Stored::Null, Route::Format1, _) => row::write_v1_cell(id, sql_type, &datum::Value::Null, out)?,
            (Stored::Null, ..) => writer.null(id as u32),
            (Stored::Bytes(stored), Route::Format1, _) => {
                row::write_v1_cell(id, sql_type, &sql_type.read_stored(stored)?, out)?
            }
            (Stored::Bytes(stored), Route::OwnPrecision, SqlType::Decimal { scale, .. }) => {
                let number = Decimal::from_stored(stored)?;
                narrowed.clear();
                DecimalLayout::new(number.precision().max(scale + 1), *scale)?
                    .write(&number, &mut narrowed)?;
                writer.bytes(id as u32, &narrowed);
            }
            (Stored::Bytes(stored), ..) => writer.bytes(id as u32, stored),
        }
    }
    if route != Route::Format1 {
        writer.finish(out);
    }
    Ok(())
}
