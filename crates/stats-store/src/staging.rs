//! The partitions of an analyze that has not committed yet.
//!
//! The store is locked only to commit, and the statistics of thousands of partitions do not fit in
//! memory. So they wait in a file without a name, which the system removes however the process ends.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::PathBuf;

use sketches::Summary;
use stats_builder::{Item, ItemStats, TableStats};
use tempfile::SpooledTempFile;

use crate::blob::{self, Damage};
use crate::{EncodedStats, EncodedSummary, Result, Store, StoreError, fold};

/// Most tables stay below this, and need no file.
const MEMORY_BYTES: usize = 2 << 20;

/// Encoded partitions, by name.
#[derive(Debug)]
pub struct Staging {
    directory: PathBuf,
    file: RefCell<SpooledTempFile>,
    len: u64,
    partitions: HashMap<String, Entry>,
}

/// Where a partition's blobs lie, end to end: those of its items, its counters, and its sketches.
#[derive(Debug)]
struct Entry {
    /// Its counts, without any item.
    counts: EncodedStats,
    items: Vec<Item>,
    /// The start of each blob, and then the end of the last.
    offsets: Vec<u64>,
}

impl Store {
    /// An empty staging area, on the store's disk.
    #[doc(hidden)]
    pub fn staging(&self) -> Staging {
        let directory =
            self.path().and_then(|path| path.parent()).map_or_else(std::env::temp_dir, Into::into);
        let file = RefCell::new(SpooledTempFile::new_in(MEMORY_BYTES, &directory));
        Staging { directory, file, len: 0, partitions: HashMap::new() }
    }
}

impl Staging {
    /// Adds a partition.
    pub fn put(&mut self, name: &str, stats: &EncodedStats, summary: &EncodedSummary) -> Result<()> {
        let items = &stats.items;
        let blobs = items.iter().map(|(_, bytes)| bytes).chain([&summary.counters]).chain(&summary.sketches);
        let (mut offsets, mut file) = (vec![self.len], self.file.borrow_mut());
        let written = file.seek(SeekFrom::Start(self.len)).and_then(|_| {
            let mut out = io::BufWriter::with_capacity(1 << 16, &mut *file);
            for blob in blobs {
                out.write_all(blob)?;
                offsets.push(offsets[offsets.len() - 1] + blob.len() as u64);
            }
            out.flush()
        });
        written.map_err(|cause| self.failure(cause))?;
        self.len = offsets[offsets.len() - 1];
        let items = items.iter().map(|(item, _)| *item).collect();
        let counts = EncodedStats { items: Vec::new(), ..*stats };
        self.partitions.insert(fold(name), Entry { counts, items, offsets });
        Ok(())
    }

    /// Whether it has this partition.
    pub fn has(&self, name: &str) -> bool {
        self.partitions.contains_key(&fold(name))
    }

    /// The rows of a partition.
    pub fn rows(&self, name: &str) -> Option<u64> {
        self.partitions.get(&fold(name)).map(|entry| entry.counts.rows)
    }

    /// A partition as it was put.
    pub fn get(&self, name: &str) -> Result<Option<(EncodedStats, EncodedSummary)>> {
        let Some(entry) = self.partitions.get(&fold(name)) else { return Ok(None) };
        let (start, end) = (entry.offsets[0], entry.offsets[entry.offsets.len() - 1]);
        let all = self.read(start, end)?;
        let blob = |ends: &[u64]| all[(ends[0] - start) as usize..(ends[1] - start) as usize].to_vec();
        let mut blobs = entry.offsets.windows(2).map(blob);
        let stats =
            EncodedStats { items: entry.items.iter().copied().zip(&mut blobs).collect(), ..entry.counts };
        let counters = blobs.next().unwrap_or_default();
        Ok(Some((stats, EncodedSummary { counters, sketches: blobs.collect() })))
    }

    /// A partition's statistics and summary.
    pub fn decoded(&self, name: &str) -> Result<Option<(TableStats, Summary)>> {
        let Some((encoded, summary)) = self.get(name)? else { return Ok(None) };
        let decode = || {
            let mut stats = TableStats::default();
            (stats.rows, stats.sampled_rows) = (encoded.rows, encoded.sampled_rows);
            stats.columns.resize(encoded.column_count, None);
            stats.indexes.resize(encoded.index_count, None);
            for (item, bytes) in &encoded.items {
                stats.set(*item, blob::item::decode(bytes)?);
            }
            let mut decoded = blob::summary::decode_counters(&summary.counters)?;
            for (slot, bytes) in decoded.slots.iter_mut().zip(&summary.sketches) {
                slot.sketch = blob::sketch::decode(bytes)?;
            }
            Ok(Some((stats, decoded)))
        };
        decode().map_err(|damage| self.damaged(damage))
    }

    /// A partition's statistics of one column or index.
    pub fn item(&self, name: &str, item: Item) -> Result<Option<ItemStats>> {
        let Some(entry) = self.partitions.get(&fold(name)) else { return Ok(None) };
        let Ok(at) = entry.items.binary_search(&item) else { return Ok(None) };
        let bytes = self.read(entry.offsets[at], entry.offsets[at + 1])?;
        blob::item::decode(&bytes).map(Some).map_err(|damage| self.damaged(damage))
    }

    fn read(&self, start: u64, end: u64) -> Result<Vec<u8>> {
        let (mut file, mut bytes) = (self.file.borrow_mut(), vec![0; (end - start) as usize]);
        let read = file.seek(SeekFrom::Start(start)).and_then(|_| file.read_exact(&mut bytes));
        read.map(|()| bytes).map_err(|cause| self.failure(cause))
    }

    fn damaged(&self, damage: Damage) -> StoreError {
        self.failure(io::Error::other(damage.0))
    }

    fn failure(&self, cause: io::Error) -> StoreError {
        if cause.kind() == io::ErrorKind::StorageFull {
            return StoreError::Full;
        }
        let directory = self.directory.display();
        StoreError::Database(
            format!("a temporary file in {directory} failed: {cause}; check that disk").into(),
        )
    }
}
