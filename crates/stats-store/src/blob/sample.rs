//! The kept sample: a head that gives its shape, and then its columns in chunks.

use std::collections::VecDeque;
use std::ops::Range;
use std::thread::{self, ScopedJoinHandle};

use sketches::{ByteList, RowSample};
use stats_builder::KeptSample;

use super::primitives::{Put, Reader};
use super::{Damage, Decoded, cells, packed};

/// SQLite copies a blob twice on its way to a page. At this size the copies stay in the processor's
/// cache, and no sample meets SQLite's limit of 1 GB for a blob.
pub(crate) const CHUNK: usize = 256 << 10;

/// Encoding a column of this many rows takes several times as long as starting a thread.
const THREADED_ROWS: usize = 30_000;
/// This many threads encode about as fast as SQLite writes.
const COLUMNS_AHEAD: usize = 3;

/// What the head says of a column that [`cells`] has written. Format 1 has 0 or 1 in its place.
const CODED: u8 = 2;

/// Gives `put` the chunks of `sample`, column by column, and returns the head. No chunk spans two columns.
pub(crate) fn encode<E>(sample: &KeptSample, put: impl FnMut(&[u8]) -> Result<(), E>) -> Result<Vec<u8>, E> {
    encode_rows(&sample.columns, &sample.cutoffs, &sample.rows, put)
}

pub(super) fn encode_rows<E>(
    columns: &[usize],
    cutoffs: &[(String, u64)],
    rows: &RowSample,
    mut put: impl FnMut(&[u8]) -> Result<(), E>,
) -> Result<Vec<u8>, E> {
    let mut head = Vec::with_capacity(rows.len() * 10);
    head.size(columns.len());
    columns.iter().for_each(|&offset| head.size(offset));
    head.size(cutoffs.len());
    for (partition, cutoff) in cutoffs {
        head.bytes(partition.as_bytes());
        head.number(*cutoff);
    }
    head.number(rows.cutoff());
    head.size(rows.len());
    packed::write(rows.weights().iter().copied(), &mut head);
    packed::write(rows.origins().iter().map(|&origin| origin.into()), &mut head);
    head.size(rows.columns().len());
    each_coded(rows, |coded| {
        head.size(coded.len());
        head.push(CODED);
        coded.chunks(CHUNK).try_for_each(&mut put)
    })?;
    Ok(head)
}

/// Gives `take` each column's encoding in order, while other threads work on the next columns.
fn each_coded<E>(rows: &RowSample, mut take: impl FnMut(Vec<u8>) -> Result<(), E>) -> Result<(), E> {
    let code = |column: &ByteList| {
        let mut coded = Vec::new();
        cells::write(column, &mut coded);
        coded
    };
    if rows.len() < THREADED_ROWS {
        return rows.columns().iter().map(code).try_for_each(take);
    }
    thread::scope(|scope| {
        let start = |column| (column, thread::Builder::new().spawn_scoped(scope, move || code(column)));
        let (mut waiting, mut started) = (rows.columns().iter().map(start), VecDeque::new());
        started.extend(waiting.by_ref().take(COLUMNS_AHEAD));
        while let Some((column, thread)) = started.pop_front() {
            // A system that has no thread to spare leaves the work to this one.
            let coded = thread.map_or_else(|_| Ok(code(column)), ScopedJoinHandle::join);
            started.extend(waiting.next());
            take(coded.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))?;
        }
        Ok(())
    })
}

/// Puts a sample together as its chunks are read.
pub(crate) struct Decoder {
    offsets: Vec<usize>,
    cutoffs: Vec<(String, u64)>,
    cutoff: u64,
    weights: Vec<u64>,
    origins: Vec<u32>,
    columns: Vec<Column>,
    /// The columns before this one are complete.
    filling: usize,
}

struct Column {
    size: usize,
    form: Form,
    data: Vec<u8>,
}

enum Form {
    /// Format 1: equally long datums, as they are.
    Uniform,
    /// Format 1: datums of these lengths, as they are.
    Lengths(Vec<u32>),
    Coded,
}

impl Decoder {
    pub(crate) fn new(head: &[u8]) -> Decoded<Self> {
        Reader::whole(head, |reader| {
            let offsets = reader.list(Reader::size)?;
            let cutoffs = reader.list(|reader| {
                let name = str::from_utf8(reader.bytes()?).map_err(|_| Damage("a name is not UTF-8"))?;
                Ok((name.to_owned(), reader.number()?))
            })?;
            let (cutoff, len) = (reader.number()?, reader.size()?);
            let (weights, origins) = (packed::read(reader, len)?, packed::read_as(reader, len)?);
            let columns = reader.list(|reader| {
                let size = reader.size()?;
                let form = match reader.byte()? {
                    0 => Form::Uniform,
                    1 => Form::Lengths(packed::read_as(reader, len)?),
                    CODED => Form::Coded,
                    _ => return Err(Damage::RANGE),
                };
                Ok(Column { size, form, data: Vec::new() })
            })?;
            Ok(Self { offsets, cutoffs, cutoff, weights, origins, columns, filling: 0 })
        })
    }

    pub(crate) fn column_sizes(&self) -> Vec<usize> {
        self.columns.iter().map(|column| column.size).collect()
    }

    /// Leaves out the columns whose schema offsets are not `wanted`, and `_tidb_rowid`. Returns the
    /// positions of each other column's chunks. Call it before the first [`push`](Self::push).
    pub(crate) fn narrow(&mut self, wanted: impl Fn(usize) -> bool) -> Vec<Range<usize>> {
        let (offsets, columns) = (std::mem::take(&mut self.offsets), std::mem::take(&mut self.columns));
        let (mut positions, mut start) = (Vec::new(), 0usize);
        for (offset, column) in offsets.into_iter().zip(columns) {
            let end = start.saturating_add(column.size.div_ceil(CHUNK));
            if wanted(offset) {
                self.offsets.push(offset);
                self.columns.push(column);
                positions.push(start..end);
            }
            start = end;
        }
        positions
    }

    pub(crate) fn push(&mut self, chunk: &[u8]) -> Decoded<()> {
        while self.columns.get(self.filling).is_some_and(|column| column.data.len() == column.size) {
            self.filling += 1;
        }
        let column = self.columns.get_mut(self.filling).ok_or(Damage("there are bytes past the end"))?;
        let missing = column.size - column.data.len();
        if chunk.len() != missing.min(CHUNK) {
            return Err(Damage::INCOMPLETE);
        }
        // A damaged head could claim any size, so the allocation is limited to a multiple of the bytes
        // that have been read.
        if column.data.capacity() - column.data.len() < chunk.len() {
            column.data.reserve_exact(missing.min(64 * (column.data.len() + chunk.len())));
        }
        column.data.extend_from_slice(chunk);
        Ok(())
    }

    pub(crate) fn finish(self) -> Decoded<KeptSample> {
        let len = self.weights.len();
        let columns = self.columns.into_iter().map(|Column { size, form, data }| match form {
            _ if data.len() != size => Err(Damage::INCOMPLETE),
            Form::Lengths(lengths) => {
                Ok(ByteList::from_lengths(data, lengths.iter().map(|&len| len as usize))?)
            }
            Form::Uniform => Ok(ByteList::from_uniform(data, len)?),
            Form::Coded => cells::decode(&data, len),
        });
        let mut rows = RowSample::from_parts(self.weights, self.origins, columns.collect::<Decoded<_>>()?)?;
        rows.raise_cutoff(self.cutoff);
        Ok(KeptSample::new(self.offsets, rows, self.cutoffs))
    }
}
