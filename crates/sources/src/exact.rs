//! The truth about a column, by counting every row. It shares no code with the sketches and
//! samples that are judged by it.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use datum::SqlType;
use region_worker::{Column, WorkerError};
use sketches::ByteList;

use crate::{Partition, SourceError, Table, scan_partition};

/// How many rows hold each value of a column. Values are keys, as in statistics: they compare as
/// bytes, and strings that are equal under their collation are one value.
///
/// ```
/// use sources::{ExactCounts, SimulationSpec, simulate};
///
/// let table = simulate(&SimulationSpec::default().with_rows(1000).with_data("a=shuffled(10)")?)?;
/// let truth = ExactCounts::of(&*table, 0)?;
/// assert_eq!((truth.rows(), truth.ndv(), truth.most_frequent(1)[0].1), (1000, 10, 100));
/// # Ok::<(), sources::SourceError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ExactCounts {
    keys: ByteList,
    /// The rows below each key, and then all that are not NULL.
    below: Vec<u64>,
    nulls: u64,
}

impl ExactCounts {
    /// `keys` ascend, and `counts` has the rows of each.
    pub(crate) fn new(keys: ByteList, counts: impl Iterator<Item = u64>, nulls: u64) -> Self {
        let (mut below, mut total) = (Vec::with_capacity(keys.len() + 1), 0);
        for rows in counts {
            below.push(total);
            total += rows;
        }
        below.push(total);
        Self { keys, below, nulls }
    }

    /// Counts the column at `offset` over the whole table, however much memory that takes.
    pub fn of(table: &dyn Table, offset: usize) -> Result<Self, SourceError> {
        let mut tallies = tally(table, table.partitions(), &[offset], usize::MAX)?;
        Ok(tallies.pop().flatten().unwrap_or_default().into())
    }

    /// Counts the columns at `offsets` over `partitions`, in one scan. It gives up on a column with
    /// more than `max_distinct` values, and returns `None` for it. A value takes about 100 bytes.
    pub fn of_columns(
        table: &dyn Table,
        partitions: &[Partition],
        offsets: &[usize],
        max_distinct: usize,
    ) -> Result<Vec<Option<Self>>, SourceError> {
        let tallies = tally(table, partitions, offsets, max_distinct)?;
        Ok(tallies.into_iter().map(|tally| tally.map(Self::from)).collect())
    }

    /// Only the number of distinct values of the column at `offset`, in at most 12 bytes for each.
    ///
    /// Values are told apart by a 64-bit hash. Among 100 million, the chance that any two share one
    /// is 1 in 3,700.
    pub fn ndv_of(table: &dyn Table, offset: usize) -> Result<u64, SourceError> {
        let (mut hashes, mut reader) = (HashSet64::default(), KeyReader::default());
        for partition in table.partitions() {
            scan_partition(table, partition, &[offset], &mut |batch| {
                let sql_type = table.schema().columns()[offset].sql_type();
                for row in 0..batch.handles().len() {
                    if let Some(key) = reader.key(&batch.columns()[0], row, sql_type)? {
                        hashes.insert(sketches::hash64(key));
                    }
                }
                Ok(())
            })?;
        }
        Ok(hashes.count())
    }

    /// All rows, NULLs included.
    pub fn rows(&self) -> u64 {
        self.below[self.keys.len()] + self.nulls
    }

    /// The rows that are NULL.
    pub fn nulls(&self) -> u64 {
        self.nulls
    }

    /// The number of distinct values other than NULL.
    pub fn ndv(&self) -> u64 {
        self.keys.len() as u64
    }

    /// The rows that hold `key`.
    pub fn rows_equal(&self, key: &[u8]) -> u64 {
        self.keys.binary_search(key).map_or(0, |position| self.below[position + 1] - self.below[position])
    }

    /// The rows that hold a value less than `key`. NULLs are not among them.
    pub fn rows_below(&self, key: &[u8]) -> u64 {
        self.below[self.keys.binary_search(key).unwrap_or_else(|position| position)]
    }

    /// The value that has `rank` smaller ones, and the rows that hold those.
    ///
    /// # Panics
    /// Unless `rank` is less than [`ndv`](Self::ndv).
    #[doc(hidden)]
    pub fn at_rank(&self, rank: usize) -> (&[u8], u64) {
        (self.keys.get(rank), self.below[rank])
    }

    /// Each value and its rows, in ascending order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[u8], u64)> {
        self.keys.iter().zip(self.below.windows(2).map(|below| below[1] - below[0]))
    }

    /// The `count` values with the most rows, the most frequent first, and ties in ascending order.
    pub fn most_frequent(&self, count: usize) -> Vec<(&[u8], u64)> {
        // The top of the heap is the least frequent of the best so far.
        let mut best = BinaryHeap::new();
        for (rank, below) in self.below.windows(2).enumerate() {
            let entry = (Reverse(below[1] - below[0]), rank);
            if best.len() < count {
                best.push(entry);
            } else if let Some(mut last) = best.peek_mut().filter(|last| entry < **last) {
                *last = entry;
            }
        }
        best.into_sorted_vec().into_iter().map(|(rows, rank)| (self.keys.get(rank), rows.0)).collect()
    }
}

#[derive(Clone, Default)]
struct Tally {
    rows: HashMap<Box<[u8]>, u64, ahash::RandomState>,
    nulls: u64,
}

impl Tally {
    fn add(&mut self, key: Option<&[u8]>) {
        let Some(key) = key else {
            self.nulls += 1;
            return;
        };
        match self.rows.get_mut(key) {
            Some(rows) => *rows += 1,
            None => drop(self.rows.insert(key.into(), 1)),
        }
    }
}

impl From<Tally> for ExactCounts {
    fn from(tally: Tally) -> Self {
        let mut values: Vec<_> = tally.rows.into_iter().collect();
        values.sort_unstable();
        let keys = values.iter().map(|(key, _)| key).collect();
        Self::new(keys, values.iter().map(|(_, rows)| *rows), tally.nulls)
    }
}

fn tally(
    table: &dyn Table,
    partitions: &[Partition],
    offsets: &[usize],
    max_distinct: usize,
) -> Result<Vec<Option<Tally>>, SourceError> {
    let (mut tallies, mut reader) = (vec![Some(Tally::default()); offsets.len()], KeyReader::default());
    for partition in partitions.iter().filter(|_| !offsets.is_empty()) {
        let scanned = scan_partition(table, partition, offsets, &mut |batch| {
            for ((slot, column), &offset) in tallies.iter_mut().zip(batch.columns()).zip(offsets) {
                let Some(tally) = slot else { continue };
                let sql_type = table.schema().columns()[offset].sql_type();
                for row in 0..batch.handles().len() {
                    tally.add(reader.key(column, row, sql_type)?);
                }
                slot.take_if(|tally| tally.rows.len() > max_distinct);
            }
            if tallies.iter().any(Option::is_some) {
                Ok(())
            } else {
                Err(region_worker::Interrupt::Cancelled.into())
            }
        });
        if tallies.iter().any(Option::is_some) {
            scanned?;
        } else {
            break;
        }
    }
    Ok(tallies)
}

#[derive(Default)]
struct KeyReader {
    cell: Vec<u8>,
    key: Vec<u8>,
}

impl KeyReader {
    /// The key of a row's value, unless it is NULL.
    fn key(
        &mut self,
        column: &Column<'_>,
        row: usize,
        sql_type: &SqlType,
    ) -> Result<Option<&[u8]>, WorkerError> {
        if column.is_null(row) {
            return Ok(None);
        }
        self.cell.clear();
        self.key.clear();
        column.write_cell(row, sql_type, &mut self.cell)?;
        sql_type.cell_to_key(&self.cell, &mut self.key)?;
        Ok(Some(&self.key))
    }
}

/// A set of hashes in lists that drop their repeats when full. There is one list for each leading
/// byte, so that growing one takes little room beside the rest.
struct HashSet64(Vec<Vec<u64>>);

impl Default for HashSet64 {
    fn default() -> Self {
        Self(vec![Vec::new(); 256])
    }
}

impl HashSet64 {
    fn insert(&mut self, hash: u64) {
        let list = &mut self.0[(hash >> 56) as usize];
        if list.len() == list.capacity() {
            drop_repeats(list);
            list.reserve_exact((list.len() / 2).max(64));
        }
        list.push(hash);
    }

    fn count(mut self) -> u64 {
        self.0.iter_mut().for_each(drop_repeats);
        self.0.iter().map(|list| list.len() as u64).sum()
    }
}

fn drop_repeats(list: &mut Vec<u64>) {
    // The stable sort finds that the front is sorted already.
    list.sort();
    list.dedup();
}

#[cfg(test)]
mod tests {
    use datum::{Collation, TableSchema, Value};

    use super::*;
    use crate::{KvTable, SimulationSpec, simulate};

    #[test]
    fn counts_values_as_their_collation_sees_them() {
        let sql_type = SqlType::varchar(9, Collation::from_name("utf8mb4_general_ci").unwrap());
        let mut table =
            KvTable::new(TableSchema::new("t", vec![datum::Column::new("s", sql_type.clone())]).unwrap());
        for (partition, text) in
            [("p0", "b"), ("p0", "C"), ("p0", "a"), ("p1", "c "), ("p1", "B"), ("p1", "c")]
        {
            table.insert(Some(partition), &[Value::Bytes(text.into())]).unwrap();
        }
        table.insert(Some("p1"), &[Value::Null]).unwrap();
        let key = |text: &str| {
            let mut key = Vec::new();
            sql_type.write_key(&Value::Bytes(text.into()), &mut key).unwrap();
            key
        };

        let truth = ExactCounts::of(&table, 0).unwrap();
        assert_eq!((truth.rows(), truth.nulls(), truth.ndv()), (7, 1, 3));
        assert_eq!(
            ["", "A", "b", "bb", "c", "d"].map(|text| truth.rows_equal(&key(text))),
            [0, 1, 2, 0, 3, 0]
        );
        assert_eq!(
            ["", "A", "b", "bb", "c", "d"].map(|text| truth.rows_below(&key(text))),
            [0, 0, 1, 3, 3, 6]
        );
        assert_eq!(truth.most_frequent(2), [(&key("c")[..], 3), (&key("b")[..], 2)]);
        assert_eq!(ExactCounts::ndv_of(&table, 0).unwrap(), 3);
        let second = ExactCounts::of_columns(&table, &table.partitions()[1..], &[0], 2).unwrap();
        assert_eq!(second[0].as_ref().map(|truth| (truth.rows(), truth.ndv())), Some((4, 2)));
    }

    #[test]
    fn gives_up_beyond_its_bound_where_hashes_go_on() {
        let spec = SimulationSpec::default()
            .with_rows(100_000)
            .with_data("shuffled(100),shuffled(101),shuffled(70K)");
        let table = simulate(&spec.unwrap()).unwrap();
        let ndvs = |offsets: &[usize]| -> Vec<_> {
            let truths = ExactCounts::of_columns(&*table, table.partitions(), offsets, 100).unwrap();
            truths.iter().map(|truth| truth.as_ref().map(ExactCounts::ndv)).collect()
        };
        assert_eq!(ndvs(&[0, 1, 2]), [Some(100), None, None]);
        assert_eq!(ndvs(&[2]), [None]);
        assert_eq!(ExactCounts::ndv_of(&*table, 2).unwrap(), 70_000);
        assert!(ExactCounts::of(&*table, 3).unwrap_err().to_string().contains("no column at offset 3"));
    }
}
