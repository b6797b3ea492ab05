//! What to simulate, and how the rows fall into partitions.

use datum::Partitioning;

use super::language::{self, Data};
use super::numbers::Place;
use super::random::Stream;
use crate::{Partition, SourceError};

const DEFAULT_ROWS: u64 = 2_000_000;
const DEFAULT_PARTITIONS: usize = 8;
/// Few enough that a partition's size times the number of partitions fits an `i64`.
const MAX_ROWS: u64 = 100_000_000_000_000;

/// The description of a [`SimulatedTable`](crate::SimulatedTable).
///
/// The default is a table named `simulated`, of the preset `mixed`, with 2,000,000 rows in 8 equal
/// partitions. Partitions are named `p0`, `p1` and so on.
#[derive(Clone, Debug, PartialEq)]
pub struct SimulationSpec {
    pub(super) name: String,
    pub(super) seed: u64,
    /// `None` for the default preset.
    data: Option<Data>,
    pub(super) indexes: Vec<Vec<String>>,
    rows: Option<u64>,
    partitions: Option<usize>,
    skew: Option<f64>,
    sizes: Option<Vec<u64>>,
    changes: Vec<(String, Change)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Change {
    Seed(u64),
    Rows(u64),
    Drop,
}

impl Default for SimulationSpec {
    fn default() -> Self {
        Self {
            name: "simulated".into(),
            seed: 0,
            data: None,
            indexes: Vec::new(),
            rows: None,
            partitions: None,
            skew: None,
            sizes: None,
            changes: Vec::new(),
        }
    }
}

impl SimulationSpec {
    /// Names the table.
    #[must_use]
    pub fn with_name(mut self, name: impl Into<String>) -> Self {
        self.name = name.into();
        self
    }

    /// Sets the seed from which all values follow.
    #[must_use]
    pub fn with_seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Sets the columns, as in `id=sequence,a=zipf(1M;1.2),b=uniform(100):nulls(0.25):string`, or a
    /// preset: `mixed`, `ints`, `tpch:lineitem`, `tpch:orders:0.1`.
    /// `docs/reference/simulation.md` has the language.
    pub fn with_data(mut self, description: &str) -> Result<Self, SourceError> {
        self.data = Some(language::parse(description)?);
        Ok(self)
    }

    /// Adds an index on these columns to the schema. It is named `idx_` and their names, joined by `_`.
    #[must_use]
    pub fn with_index(mut self, columns: &[impl AsRef<str>]) -> Self {
        self.indexes.push(columns.iter().map(|column| column.as_ref().to_owned()).collect());
        self
    }

    /// Sets the number of rows in the whole table.
    #[must_use]
    pub fn with_rows(mut self, rows: u64) -> Self {
        self.rows = Some(rows);
        self
    }

    /// Sets the number of partitions. 0 makes the table unpartitioned.
    #[must_use]
    pub fn with_partitions(mut self, partitions: usize) -> Self {
        self.partitions = Some(partitions);
        self
    }

    /// Makes sizes grow geometrically, so that the last partition is `ratio` times the first.
    #[must_use]
    pub fn with_skewed_partitions(mut self, ratio: f64) -> Self {
        self.skew = Some(ratio);
        self
    }

    /// Sets the rows of each partition, in place of a row count, a partition count and a skew.
    #[must_use]
    pub fn with_partition_sizes(mut self, sizes: impl IntoIterator<Item = u64>) -> Self {
        self.sizes = Some(sizes.into_iter().collect());
        self
    }

    /// Draws the random columns of one partition from another seed. The others keep their rows.
    #[must_use]
    pub fn with_partition_seed(self, name: &str, seed: u64) -> Self {
        self.with_change(name, Change::Seed(seed))
    }

    /// Cuts one partition short or adds rows to it. The others keep their rows.
    #[must_use]
    pub fn with_partition_rows(self, name: &str, rows: u64) -> Self {
        self.with_change(name, Change::Rows(rows))
    }

    /// Drops one partition. The others keep their rows.
    #[must_use]
    pub fn without_partition(self, name: &str) -> Self {
        self.with_change(name, Change::Drop)
    }

    fn with_change(mut self, name: &str, change: Change) -> Self {
        self.changes.push((name.to_owned(), change));
        self
    }

    pub(super) fn data(&self) -> Result<Data, SourceError> {
        self.data.clone().map_or_else(|| language::parse("mixed"), Ok)
    }

    /// Whether anything was said about rows or partitions.
    #[cfg(feature = "tpch")]
    pub(super) fn sets_layout(&self) -> bool {
        let is_partitioned = self.partitions.is_some_and(|partitions| partitions > 0) || self.sizes.is_some();
        self.rows.is_some() || is_partitioned || self.skew.is_some() || !self.changes.is_empty()
    }

    /// The partitions, with the changes applied.
    pub(super) fn layout(&self) -> Result<Vec<(Partition, Extent)>, SourceError> {
        let sizes = self.planned_sizes()?;
        let (table_rows, count) = (sizes.iter().sum(), sizes.len() as u64);
        let is_whole = self.sizes.is_none() && self.partitions == Some(0);
        let (mut layout, mut first) = (Vec::new(), 0);
        for (number, planned) in (0..).zip(sizes) {
            let partition =
                if is_whole { Partition::whole() } else { Partition::named(format!("p{number}")) };
            let stream = Stream::new(self.seed, partition.id() as u64);
            let first_added = table_rows + number;
            layout.push((
                partition,
                Extent { rows: planned, stream, table_rows, first, planned, first_added, stride: count },
            ));
            first += planned;
        }
        for (name, change) in &self.changes {
            let id = Partition::named(name).id();
            let offset = layout.iter().position(|(partition, _)| partition.id() == id);
            let offset = offset.ok_or_else(|| refusal(format!("has no partition {name:?}")))?;
            match *change {
                Change::Seed(seed) => layout[offset].1.stream = Stream::new(seed, id as u64),
                Change::Rows(rows) => layout[offset].1.rows = checked_rows(rows)?,
                Change::Drop if layout.len() == 1 => {
                    return Err(refusal("cannot lose its last partition".into()));
                }
                Change::Drop => drop(layout.remove(offset)),
            }
        }
        Ok(layout.into_iter().map(|(partition, extent)| (partition.with_rows(extent.rows), extent)).collect())
    }

    fn planned_sizes(&self) -> Result<Vec<u64>, SourceError> {
        let count =
            self.sizes.as_ref().map_or(self.partitions.unwrap_or(DEFAULT_PARTITIONS).max(1), Vec::len);
        if !(1..=Partitioning::MAX_PARTITIONS).contains(&count) {
            return Err(refusal(format!(
                "has 1 to {} partitions, not {count}",
                Partitioning::MAX_PARTITIONS
            )));
        }
        if let Some(sizes) = &self.sizes {
            checked_rows(sizes.iter().fold(0, |sum, &size| size.saturating_add(sum)))?;
            return Ok(sizes.clone());
        }
        let (rows, skew) = (checked_rows(self.rows.unwrap_or(DEFAULT_ROWS))?, self.skew.unwrap_or(1.0));
        if !(1.0..=1e12).contains(&skew) {
            return Err(refusal(format!("has partitions that differ 1 to 10^12 times in size, not {skew}")));
        }
        // Rounding the running total, not each size, makes the sizes add up.
        let share = |number: usize| skew.powf(number as f64 / (count - 1).max(1) as f64);
        let total: f64 = (0..count).map(share).sum();
        let (mut running, mut placed) = (0.0, 0);
        let size = |number| {
            running += share(number);
            let end = (rows as f64 * (running / total)).round() as u64;
            end - std::mem::replace(&mut placed, end)
        };
        Ok((0..count).map(size).collect())
    }
}

fn checked_rows(rows: u64) -> Result<u64, SourceError> {
    if rows > MAX_ROWS { Err(refusal(format!("has at most 10^14 rows, not {rows}"))) } else { Ok(rows) }
}

fn refusal(cause: String) -> SourceError {
    SourceError::Options(format!("the simulated table {cause}"))
}

/// Where a partition's rows lie in the table. Positions are assigned before any partition is changed, so that
/// a change to one does not move the rows of another.
#[derive(Clone, Copy, Debug)]
pub(super) struct Extent {
    pub(super) rows: u64,
    pub(super) stream: Stream,
    /// The table's rows before any change.
    pub(super) table_rows: u64,
    first: u64,
    planned: u64,
    /// Rows that are added later get positions past the table's end, where the partitions are interleaved.
    first_added: u64,
    stride: u64,
}

impl Extent {
    #[inline]
    pub(super) fn place(&self, row: u64) -> Place {
        let position = match row.checked_sub(self.planned) {
            None => self.first + row,
            Some(added) => self.first_added + added * self.stride,
        };
        Place { row, position }
    }
}
