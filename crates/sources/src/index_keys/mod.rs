//! Sorted index keys for a table that has only rows.

mod entries;

use std::sync::Arc;

use datum::{Handle, TableSchema, key};
use region_worker::{BatchSink, KeySink, RegionSource, ScanSpec, WorkerError};
use sketches::ByteList;
use stats_proto::coprocessor::KeyRange;

pub(crate) use self::entries::{EntryWriter, IndexShape};
use crate::prepare::with_virtual_columns;
use crate::scan::{PartitionList, even_cuts};
use crate::spool::{Spool, SpoolPlan, parallel_ranges};
use crate::{Partition, SourceError, Table};

/// The index id under which [`with_index_keys`] serves an integer clustered key.
pub const INT_HANDLE_INDEX_ID: i64 = 0;

/// Adds to `table` the keys that TiKV would hold for the indexes at the offsets `indexes`, for
/// [`RegionSource::scan_keys`] and [`Table::split_index`]. An index's id is its offset plus 1.
///
/// If `clustered`, a clustered primary key is served as an index too, since a file's rows are not in
/// its order: an integer key under [`INT_HANDLE_INDEX_ID`], any other under the id of `PRIMARY`.
///
/// The keys are sorted now, on rayon's threads, into a temporary file. Should that show that inferred
/// types are too narrow, the result has the [wider](Table::widened) ones.
pub fn with_index_keys(
    table: Arc<dyn Table>,
    indexes: &[usize],
    clustered: bool,
) -> Result<Arc<dyn Table>, SourceError> {
    let recipe = Recipe { table, indexes: indexes.to_vec(), clustered };
    let shapes = recipe.shapes()?;
    if shapes.is_empty() {
        return Ok(recipe.table);
    }
    match sort_keys(&recipe.table, &shapes) {
        Ok(spool) => {
            let partitions = recipe.table.partitions().iter().cloned().collect();
            let index_ids = shapes.iter().map(IndexShape::id).collect();
            Ok(Arc::new(Indexed { recipe, partitions, index_ids, spool }))
        }
        Err(error) => recipe.widened()?.ok_or(error),
    }
}

/// The arguments of [`with_index_keys`].
struct Recipe {
    table: Arc<dyn Table>,
    indexes: Vec<usize>,
    clustered: bool,
}

impl Recipe {
    fn shapes(&self) -> Result<Vec<IndexShape>, SourceError> {
        let (schema, mut offsets, mut shapes) = (self.table.schema(), self.indexes.clone(), Vec::new());
        match schema.handle() {
            Handle::Int(offset) if self.clustered => shapes.push(IndexShape::of_int_handle(offset)),
            Handle::Common(_) if self.clustered => {
                offsets.extend(schema.indexes().iter().position(|index| index.is_primary()));
            }
            _ => {}
        }
        offsets.sort_unstable();
        offsets.dedup();
        for offset in offsets {
            shapes.push(IndexShape::of(schema, offset)?);
        }
        Ok(shapes)
    }

    fn widened(&self) -> Result<Option<Arc<dyn Table>>, SourceError> {
        self.table.widened()?.map(|wider| with_index_keys(wider, &self.indexes, self.clustered)).transpose()
    }
}

/// One section for each index of each partition, holding keys without their common prefix.
fn sort_keys(table: &Arc<dyn Table>, shapes: &[IndexShape]) -> Result<Spool, SourceError> {
    let table = with_virtual_columns(table)?;
    let ranges = parallel_ranges(&table)?;
    let plan = SpoolPlan { sections: table.partitions().len() * shapes.len(), order_bytes: 0 };
    Spool::sort(plan, ranges.len(), |job, writer| {
        let (partition, range) = &ranges[job];
        let mut entries = EntryWriter::new(table.schema(), shapes)?;
        Ok(table.scan(range, &entries.scan_spec()?, &mut |batch| {
            Ok(entries.write(batch, partition * shapes.len(), writer)?)
        })?)
    })
}

struct Indexed {
    recipe: Recipe,
    partitions: PartitionList,
    index_ids: Vec<i64>,
    spool: Spool,
}

impl Indexed {
    /// The section of an index, if it was asked for.
    fn section(&self, table_id: i64, index_id: i64) -> Result<Option<usize>, WorkerError> {
        let first = self.partitions.offset(table_id)? * self.index_ids.len();
        Ok(self.index_ids.iter().position(|&id| id == index_id).map(|index| first + index))
    }

    /// How many keys of the section with this `prefix` are below `bound`.
    fn rank(&self, section: usize, prefix: &[u8], bound: &[u8]) -> Result<u64, SourceError> {
        match bound.strip_prefix(prefix) {
            Some(rest) => self.spool.rank(section, rest),
            None if bound < prefix => Ok(0),
            None => Ok(self.spool.len(section)),
        }
    }
}

impl RegionSource for Indexed {
    fn scan(&self, range: &KeyRange, spec: &ScanSpec, sink: &mut BatchSink<'_>) -> Result<(), WorkerError> {
        self.recipe.table.scan(range, spec, sink)
    }

    fn scan_keys(&self, range: &KeyRange, sink: &mut KeySink<'_>) -> Result<(), WorkerError> {
        let (table_id, index_id) = (key::table_id(&range.start)?, key::index_id(&range.start));
        let section = index_id.map(|index_id| self.section(table_id, index_id)).transpose()?.flatten();
        let (Some(index_id), Some(section)) = (index_id, section) else {
            return self.recipe.table.scan_keys(range, sink);
        };
        let (prefix, mut keys) = (key::index_prefix(table_id, index_id), ByteList::new());
        let positions =
            self.rank(section, &prefix, &range.start)?..self.rank(section, &prefix, &range.end)?;
        Ok(self.spool.read(section, positions, |_, entries| {
            keys.clear();
            for entry in entries {
                keys.push_with(|out| {
                    out.extend_from_slice(&prefix);
                    out.extend_from_slice(entry);
                });
            }
            Ok(sink(&keys.iter().collect::<Vec<_>>())?)
        })?)
    }
}

impl Table for Indexed {
    fn schema(&self) -> &TableSchema {
        self.recipe.table.schema()
    }

    fn partitions(&self) -> &[Partition] {
        self.partitions.as_slice()
    }

    fn split(&self, partition: &Partition, regions: u64) -> Result<Vec<Vec<u8>>, SourceError> {
        self.recipe.table.split(partition, regions)
    }

    fn split_index(
        &self,
        partition: &Partition,
        index_id: i64,
        regions: u64,
    ) -> Result<Vec<Vec<u8>>, SourceError> {
        let Some(section) = self.section(partition.id(), index_id)? else {
            return self.recipe.table.split_index(partition, index_id, regions);
        };
        let (prefix, mut cuts) = (key::index_prefix(partition.id(), index_id), Vec::new());
        let index = usize::try_from(index_id - 1).ok().and_then(|offset| self.schema().indexes().get(offset));
        // Cut only between different values, because a region counts only its own share of a frequent value.
        let value_len = |entry: &[u8]| {
            let skip = |rest, _| datum::codec::split_datum(rest).map(|(_, rest)| rest);
            let handle = (0..index.map_or(1, |index| index.parts().len())).try_fold(entry, skip);
            entry.len() - handle.map_or(0, <[u8]>::len)
        };
        for position in even_cuts(self.spool.len(section), regions) {
            self.spool.read(section, position..position + 1, |_, entries| {
                cuts.extend(entries.iter().map(|entry| [&prefix, &entry[..value_len(entry)]].concat()));
                Ok(())
            })?;
        }
        cuts.dedup();
        Ok(cuts)
    }

    fn notes(&self) -> Vec<String> {
        self.recipe.table.notes()
    }

    fn warnings(&self) -> Vec<String> {
        self.recipe.table.warnings()
    }

    fn widened(&self) -> Result<Option<Arc<dyn Table>>, SourceError> {
        self.recipe.widened()
    }
}

#[cfg(test)]
mod tests;
