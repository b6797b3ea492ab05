//! Foresees the peak resident memory of an analyze.
//!
//! The stages are added up although they do not all peak at once, because an allocator may keep what
//! one thread has freed for that thread.

use root_collector::Sampling;
use sources::Table;
use stats_builder::Item;

use super::load::{Load, groups};
use crate::analyze::plan::ScanPlan;
use crate::options::Settings;
use crate::{Error, Execution, GlobalMethod};

const MIB: f64 = (1 << 20) as f64;
/// The program's code, SQLite's page cache, and the stacks.
const BASE_BYTES: f64 = 20.0 * MIB;
/// A partition's names, regions and records.
const PARTITION_BYTES: f64 = 1536.0;
/// A block of text with its field offsets, and a worker's scratch space.
const SCAN_BYTES: f64 = 2.0 * MIB;
/// The freed blocks that the allocator keeps for a scanning thread, and for a merging or building one.
const CACHE_BYTES: f64 = 2.0 * MIB;
/// What each thread holds to sort rows by partition, or index keys.
const SORT_BYTES: f64 = 32.0 * MIB;
/// TiDB's automatic rate, with the margin that the root adds.
const AUTO_RATE_ROWS: f64 = 112_100.0;

/// A sampled row's weight (8), origin (4) and row id (9), and the copies that trimming makes of them.
const ROW_BYTES: f64 = 42.0;
/// A reservoir grows by half before it is trimmed.
const UNTRIMMED: f64 = 1.5;
/// A sampled column's buffer grows by a quarter at a time.
const SPARE_ROOM: f64 = 1.25;
/// In TiKV's form, the root holds a 32-byte handle on each sampled value while it reads a reply.
const HANDLE_BYTES: f64 = 32.0;

/// A hash and its count: 8 and at most 4 bytes in a packed sketch, and 8 and about 1 in a reply or in the store.
const PACKED_BYTES: f64 = 12.0;
const ENCODED_BYTES: f64 = 9.0;
/// A slot of a sketch's table. Their number is a power of two, and at most 9 in 16 are taken.
const SLOT_BYTES: f64 = 16.0;
const SLOTS_PER_HASH: f64 = 16.0 / 9.0;
/// A worker makes no table for up to this many rows, but lists their hashes in a buffer that doubles.
const LISTED_ROWS: f64 = 16_384.0;
const LISTED_BYTES: f64 = 16.0;
/// The pool keeps three times the hashes and 1.5 times the rows that global statistics need.
const SKETCH_HEADROOM: usize = 3;
const SAMPLE_HEADROOM: f64 = 1.5;

/// A key is longer than its datum by a marker for every 8 bytes, and by their padding.
const KEY_GROWTH: f64 = 1.2;
/// A bucket bound or TopN entry has an offset (8) and half of a bucket's three counts (12).
const ENTRY_BYTES: f64 = 20.0;
/// Sorting a value takes two 16-byte entries, and cutting buckets a 24-byte point and a count.
const BUILD_BYTES: f64 = 64.0;
/// Merging needs this much for each entry of each partition, besides the entry itself.
const MERGE_BYTES: f64 = BUILD_BYTES + ENTRY_BYTES;
/// Version 1 has a Count-Min sketch of 5 × 2,048 counters for each item, of 4 bytes each.
const COUNT_MIN_BYTES: f64 = 5.0 * 2048.0 * 4.0;

/// Version 1 samples each column apart, so each value has a weight (8) and an origin (4).
const WEIGHED_BYTES: f64 = 12.0;
/// While its worker writes the reply, each value has a handle and a block of its own, which takes 32 bytes.
const MESSAGE_BYTES: f64 = HANDLE_BYTES + 32.0;

/// How the work is spread.
pub(super) struct Shape {
    pub(super) threads: usize,
    pub(super) concurrency: usize,
    pub(super) passes: Vec<Vec<Item>>,
}

/// What the forecast knows of a table.
pub(super) struct Model<'a> {
    plan: &'a ScanPlan,
    /// One for each scanned column.
    columns: Vec<Load>,
    pub(super) rows: f64,
    /// The most rows that the table, and one partition, may have.
    most_rows: (f64, f64),
    partitions: f64,
    /// The regions of the largest partition, if they are known.
    regions: Option<f64>,
    /// Whether one request may cover several regions.
    is_batched: bool,
    fixed: f64,
    /// What each thread holds to sort, before the scan.
    sorting: f64,
}

impl<'a> Model<'a> {
    /// Looks at `table`, a few columns at a time so that its readers hold at most `reader_limit` bytes.
    pub(super) fn new(
        table: &dyn Table,
        plan: &'a ScanPlan,
        execution: &Execution,
        reader_limit: f64,
    ) -> Result<Self, Error> {
        let columns = Load::of_columns(table, plan, reader_limit)?;
        let sizes: Vec<u64> =
            table.partitions().iter().map(|partition| partition.rows().unwrap_or(0)).collect();
        let largest = (0..sizes.len()).max_by_key(|&position| sizes[position]);
        let (rows, largest_rows) =
            (sizes.iter().sum::<u64>() as f64, largest.map_or(0, |at| sizes[at]) as f64);
        let own = table.partitions().iter().filter(|partition| partition.name().is_some()).count();
        let declared = plan.schema().partitioning().map_or(0, |rule| rule.names().len());
        let (partitions, is_routed) = (own.max(declared) as f64, own == 0 && declared > 0);
        let files = table.files()?;
        // Only files have an exact row count, and can tell cheaply where they can be cut. A server's count
        // may be stale by any factor.
        let regions = match largest.filter(|_| files.is_some() && !is_routed) {
            Some(at) => {
                let wanted = execution.regions_per_partition(&sizes, 1)?[at];
                Some(table.split(&table.partitions()[at], wanted)?.len() as f64 + 1.0)
            }
            None => None,
        };
        let footers: u64 = files.iter().flatten().map(|file| file.memory).sum();
        let sorting = match is_routed || !plan.key_scans().is_empty() {
            true => SORT_BYTES + columns.iter().map(|column| column.reader).sum::<f64>(),
            false => 0.0,
        };
        Ok(Self {
            plan,
            columns,
            rows,
            most_rows: if files.is_some() { (rows, largest_rows) } else { (f64::MAX, f64::MAX) },
            partitions,
            regions,
            is_batched: execution.root_options()?.batching && plan.is_version2(),
            fixed: BASE_BYTES + footers as f64 + partitions * PARTITION_BYTES,
            sorting,
        })
    }

    fn load(&self, item: Item) -> Load {
        let column = |offset| self.plan.layout.position(offset).map(|position| self.columns[position]);
        let members: Vec<Load> = match item {
            Item::Column(offset) => column(offset).into_iter().collect(),
            Item::Index(offset) => self.plan.schema().indexes()[offset]
                .parts()
                .iter()
                .filter_map(|part| column(part.column()))
                .collect(),
        };
        Load::of_index(&members)
    }

    /// The items, in as few passes as keep what a worker holds to read them under `limit`.
    pub(super) fn passes(&self, limit: f64) -> Vec<Vec<Item>> {
        let passes = groups(self.plan.layout.items().to_vec(), limit, |&item| self.load(item).reader);
        if passes.len() > 1 && self.plan.key_scans().is_empty() && self.plan.is_version2() {
            passes
        } else {
            Vec::new()
        }
    }

    /// The rows in the table's sample.
    pub(super) fn sampled_rows(&self, settings: &Settings) -> f64 {
        let rows = match settings.collect.sampling {
            Sampling::Reservoir(size) => size as f64,
            Sampling::Rate(rate) => rate * self.rows,
            _ => AUTO_RATE_ROWS,
        };
        rows.min(self.most_rows.0)
    }

    /// The peak, in bytes.
    pub(super) fn peak(&self, settings: &Settings, shape: &Shape) -> f64 {
        let (items, capacity) = (self.plan.layout.items(), settings.collect.sketch_size);
        let (threads, (table_rows, partition_rows)) = (shape.threads as f64, self.most_rows);
        let scanning = match &shape.passes[..] {
            [] => self.scanning(items, settings, shape),
            passes => passes.iter().map(|items| self.scanning(items, settings, shape)).fold(0.0, f64::max),
        };

        let table_sampled = self.sampled_rows(settings);
        let sampled = table_sampled.min(partition_rows);
        let entries = sampled.min((2 * settings.build.buckets + settings.build.top_n) as f64);
        let keys = || items.iter().map(|&item| KEY_GROWTH * self.load(item).width);
        let widest = keys().fold(0.0, f64::max);
        let stats = entries * keys().map(|key| key + ENTRY_BYTES).sum::<f64>();
        let partition = SPARE_ROOM * sampled * self.row_bytes()
            + PACKED_BYTES * self.hashes(items, partition_rows, capacity).sum::<f64>()
            + stats;
        // The root opens a partition for each request and for each builder.
        let open = match shape.passes.is_empty() {
            true => self.partitions.clamp(1.0, threads + shape.concurrency as f64),
            false => 1.0,
        };
        // A builder holds a column's keys in row order, and the distinct ones.
        let building = threads * table_sampled * (2.0 * widest + BUILD_BYTES);
        let storing = ENCODED_BYTES * self.hashes(items, table_rows, capacity).sum::<f64>();

        let mut global = if self.partitions > 0.0 { self.pool(settings) + stats } else { 0.0 };
        if !self.plan.is_version2() {
            // Each thread merges one item, and holds that item's Count-Min sketch of every partition, read
            // into a buffer that doubles.
            global += threads * self.partitions * 2.0 * COUNT_MIN_BYTES;
        }
        if settings.global == GlobalMethod::Merge {
            // Each row is at most both bounds of a bucket.
            global += threads * (self.partitions * entries).min(2.0 * self.rows) * (widest + MERGE_BYTES);
        }
        // Each worker, each reply and each open partition has them, and so do the table's statistics.
        let copies =
            if self.plan.is_version2() { 0.0 } else { threads + shape.concurrency as f64 + open + 1.0 };
        // About half of those are copied once more, into a message or out of one.
        let count_min = 1.5 * copies * COUNT_MIN_BYTES * items.len() as f64;
        count_min
            + self.fixed
            + threads * (CACHE_BYTES + self.sorting)
            + scanning
            + open * partition
            + building
            + storing
            + global
    }

    /// What the workers, their replies and the root's decoding hold for `items`.
    fn scanning(&self, items: &[Item], settings: &Settings, shape: &Shape) -> f64 {
        let (threads, concurrency) = (shape.threads as f64, shape.concurrency as f64);
        let (regions, capacity) = (self.regions.unwrap_or(1.0), settings.collect.sketch_size);
        // The first batch takes one request's share of a partition's regions.
        let share = if self.is_batched { (regions / concurrency).ceil() } else { 1.0 } / regions;
        let (rows, sampled) = (share * self.most_rows.1, self.sampled_rows(settings).min(self.most_rows.1));
        // The first requests of version 1 have no cut-off, so each fills its reservoirs.
        let sent = if self.plan.is_version2() { share * sampled } else { sampled.min(rows) };

        let values: f64 = items.iter().map(|&item| self.value_bytes(self.load(item))).sum();
        let sample = sent * self.row_bytes().min(ROW_BYTES + values);
        let hashes: f64 = self.hashes(items, rows, capacity).sum();
        let counting = match rows <= LISTED_ROWS {
            true => LISTED_BYTES * rows * items.len() as f64,
            false => {
                self.hashes(items, rows, capacity).map(table_bytes).sum::<f64>()
                    + LISTED_BYTES * self.hashes(items, LISTED_ROWS, usize::MAX).sum::<f64>() / 2.0
            }
        };
        let readers = SCAN_BYTES + items.iter().map(|&item| self.load(item).reader).sum::<f64>();
        let messages = if self.plan.is_version2() { 0.0 } else { MESSAGE_BYTES * sent * items.len() as f64 };
        let worker = readers + UNTRIMMED * sample + counting + messages;
        let reply = sample + ENCODED_BYTES * hashes;
        let is_compact = settings.collect.compact && self.plan.is_version2();
        let handles = if is_compact { 0.0 } else { HANDLE_BYTES * sent * items.len() as f64 };
        let decoded = sample + PACKED_BYTES * hashes + handles;
        let requests = self.regions.map_or(f64::MAX, |regions| regions * self.partitions.max(1.0));
        threads.min(requests) * worker
            + concurrency.min(requests) * reply
            + threads.min(self.partitions.max(1.0)) * decoded
    }

    /// The pooled sample and sketches of a partitioned table, and the sketches that are thinned from those.
    fn pool(&self, settings: &Settings) -> f64 {
        let (items, capacity, rows) =
            (self.plan.layout.items(), settings.collect.sketch_size, self.most_rows.0);
        let pooled = || self.hashes(items, rows, SKETCH_HEADROOM.saturating_mul(capacity));
        let sketches = match self.plan.layout.is_wide() {
            true => PACKED_BYTES * pooled().sum::<f64>(),
            false => pooled().map(table_bytes).sum(),
        };
        let has_sample = settings.keep_sample || settings.global == GlobalMethod::Sample;
        let sampled = (UNTRIMMED * SAMPLE_HEADROOM * self.sampled_rows(settings)).min(rows);
        sketches
            + PACKED_BYTES * self.hashes(items, rows, capacity).sum::<f64>()
            + if has_sample { SPARE_ROOM * sampled * self.row_bytes() } else { 0.0 }
    }

    fn row_bytes(&self) -> f64 {
        ROW_BYTES + self.columns.iter().map(|&column| self.value_bytes(column)).sum::<f64>()
    }

    fn value_bytes(&self, load: Load) -> f64 {
        load.sampled_bytes() + if self.plan.is_version2() { 0.0 } else { WEIGHED_BYTES }
    }

    /// The hashes that the sketch of each of `items` holds after so many rows.
    fn hashes(&self, items: &[Item], rows: f64, capacity: usize) -> impl Iterator<Item = f64> {
        items.iter().map(move |&item| self.load(item).distinct_in(rows).min(capacity as f64))
    }
}

fn table_bytes(hashes: f64) -> f64 {
    SLOT_BYTES * ((hashes * SLOTS_PER_HASH) as u64).next_power_of_two() as f64
}
