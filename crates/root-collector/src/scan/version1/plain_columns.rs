//! Collects the columns of one partition from plain stores, without a full reservoir from each region.
//!
//! The replies count each region's values. The root then draws how many of them a uniform sample takes from
//! each region, and asks again only the regions that have sent fewer than that.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use datum::{Handle, Storage, key};
use region_worker::{WorkerError, read_columns_reply};
use sketches::{ByteList, ColumnSummary, FmSketch, KeySummary, RowSample, Weigher, rate_of_cutoff};
use stats_builder::Item;
use stats_proto::Bytes;
use stats_proto::coprocessor::KeyRange;
use stats_proto::tipb::{AnalyzeColumnsReq, AnalyzeType};

use super::Scans;
use super::columns::{self, Columns};
use crate::scan::fan_out::{Gather, Shared, Turn, fan_out};
use crate::scan::keys::MIN_BUCKETS;
use crate::scan::plain::hashes;
use crate::scan::request;
use crate::{RootError, Target};

/// Each region is first asked for this many times an equal share of the sample. If regions are of equal
/// size, the first and second requests together then return less than twice the sample.
const OVERSAMPLING: f64 = 1.6;

/// The summaries of the stored columns among `offsets`, and the histograms of an analyzed integer handle.
pub(super) async fn collect(
    scans: &Scans,
    target: &Target,
    mut offsets: Vec<usize>,
    turn: Turn,
) -> Result<Columns, RootError> {
    let (shared, catalog) = (&*scans.shared, target.catalog(scans.layout.schema()));
    let schema = catalog.schema;
    for offset in offsets.extract_if(.., |offset| schema.columns()[*offset].is_virtual()) {
        let name = schema.columns()[offset].name();
        shared.warn(format!(
            "`{name}` has no version-1 statistics, since the stores do not compute virtual columns"
        ));
    }
    let request = AnalyzeColumnsReq { sampling: None, ..columns::request(scans, catalog, &offsets) };
    let size = request.sample_size() as usize;
    let mut scan = Values::new(shared, request.clone(), Sizes::Even { size, regions: 1 });
    let mut ranges = vec![target.records()];
    let handle = match schema.handle() {
        Handle::Int(offset) if scans.layout.items().contains(&Item::Column(offset)) => Some(offset),
        _ => None,
    };
    if let Some(offset) = handle {
        // A leading handle gets a histogram in the place of a sample.
        scan.request.columns_info.truncate(offsets.len());
        scan.request.columns_info.splice(..0, catalog.request(&[offset]).columns_info);
        scan.request.bucket_size = Some(scans.build.buckets.max(MIN_BUCKETS) as i64);
        if schema.columns()[offset].sql_type().storage() == Storage::Unsigned {
            // Values from 2^63 up have the first keys, and a histogram needs its values in order.
            let zero = Bytes::copy_from_slice(&key::record_key(target.id(), 0));
            let end = std::mem::replace(&mut ranges[0].end, zero.clone());
            ranges.push(KeyRange { start: zero, end });
        }
    }
    fan_out(shared, target, &ranges, &mut scan, turn).await?;
    shared.record(|metrics| metrics.rows = metrics.rows.saturating_add(scan.rows));

    let mut random = Random { weigher: Weigher::new(scans.collect.seed, target.id()), draws: 0 };
    let samples = draw_samples(target, &scan, request, offsets.len(), &mut random).await?;
    let Values { rows, mut totals, handles, .. } = scan;
    for ((total, values), &offset) in totals.iter_mut().zip(samples).zip(&offsets) {
        total.sample = RowSample::from_parts(vec![0; values.len()], Vec::new(), vec![values])?;
        let column = &schema.columns()[offset];
        hashes::reconcile_column(shared, total, column.name(), column.sql_type());
    }
    let handle = handle.map(|offset| (offset, handles));
    Ok(Columns { rows, summaries: offsets.into_iter().zip(totals).collect(), handle })
}

/// A uniform sample of each of the `columns` that `scan` has counted, in row order.
async fn draw_samples(
    target: &Target,
    scan: &Values<'_>,
    request: AnalyzeColumnsReq,
    columns: usize,
    random: &mut Random,
) -> Result<Vec<ByteList>, RootError> {
    let (replies, size) = (scan.replies.values().collect::<Vec<_>>(), request.sample_size() as usize);
    let seed = random.next();
    let needed: Vec<Vec<usize>> = (0..columns).map(|column| shares(&replies, column, size, seed)).collect();
    let (mut ranges, mut sizes) = (Vec::new(), BTreeMap::new());
    for (region, reply) in replies.iter().enumerate() {
        if (0..columns).any(|column| needed[column][region] > reply.samples[column].len()) {
            ranges.push(reply.keys.clone());
            sizes.insert(
                reply.keys.start.clone(),
                needed.iter().map(|shares| shares[region]).max().unwrap_or(0),
            );
        }
    }
    let request =
        AnalyzeColumnsReq { sketch_size: Some(1), cmsketch_depth: None, cmsketch_width: None, ..request };
    let mut again = Values::new(scan.shared, request, Sizes::ByRange(sizes));
    fan_out(scan.shared, target, &ranges, &mut again, None).await?;

    let mut samples = vec![ByteList::new(); columns];
    for (region, first) in replies.iter().enumerate() {
        // A region may have split before it was asked again.
        let mut parts: Vec<&Reply> = again
            .replies
            .range::<Bytes, _>(&first.keys.start..&first.keys.end)
            .map(|(_, reply)| reply)
            .collect();
        parts.extend(parts.is_empty().then_some(first));
        for (column, sample) in samples.iter_mut().enumerate() {
            for (part, share) in
                parts.iter().zip(shares(&parts, column, needed[column][region], random.next()))
            {
                let chosen = random.positions(part.samples[column].len() as u64, share);
                chosen.into_iter().for_each(|at| sample.push(part.samples[column].get(at as usize)));
            }
        }
    }
    Ok(samples)
}

/// What one reply holds of each column.
struct Reply {
    keys: KeyRange,
    /// The values that are not NULL.
    counts: Vec<u64>,
    /// A uniform sample of those, in row order.
    samples: Vec<ByteList>,
}

/// How many values to ask of a region.
enum Sizes {
    /// The share of `size` that a region would have if all `regions` were equally large.
    Even { size: usize, regions: usize },
    /// The number for the range that it lies in, by that range's first key.
    ByRange(BTreeMap<Bytes, usize>),
}

struct Values<'a> {
    shared: &'a Shared,
    request: AnalyzeColumnsReq,
    sizes: Sizes,
    rows: u64,
    /// The counters and sketches of each column, without a sample.
    totals: Vec<ColumnSummary>,
    handles: KeySummary,
    /// By first key.
    replies: BTreeMap<Bytes, Reply>,
}

impl<'a> Values<'a> {
    fn new(shared: &'a Shared, request: AnalyzeColumnsReq, sizes: Sizes) -> Self {
        let handles = KeySummary::new(FmSketch::new(0), None);
        Self { shared, request, sizes, rows: 0, totals: Vec::new(), handles, replies: BTreeMap::new() }
    }
}

impl Gather for Values<'_> {
    /// Each region may be asked for a different sample size, so regions cannot share a request.
    const BATCHES: bool = false;

    fn has_integer_handles(&self) -> bool {
        self.request.primary_column_ids.is_empty()
    }

    fn start(&mut self, count: usize) {
        if let Sizes::Even { regions, .. } = &mut self.sizes {
            *regions = if self.shared.options.pushdown { count } else { 1 };
        }
    }

    fn request(&self, keys: &KeyRange) -> Bytes {
        let size = match &self.sizes {
            &Sizes::Even { size, regions } => {
                size.min(((OVERSAMPLING * size as f64) as usize / regions).max(1))
            }
            Sizes::ByRange(sizes) => {
                sizes.range::<Bytes, _>(..=&keys.start).next_back().map_or(0, |(_, size)| *size)
            }
        };
        let request = AnalyzeColumnsReq { sample_size: Some(size as i64), ..self.request.clone() };
        request::over_rows(AnalyzeType::TypeColumn, request)
    }

    fn merge(&mut self, keys: &KeyRange, asked: &Bytes, data: Bytes) -> Result<(), WorkerError> {
        let asked = request::columns_of(asked)?;
        let mut found = read_columns_reply(data, &asked)?;
        let mut reply = Reply { keys: keys.clone(), counts: Vec::new(), samples: Vec::new() };
        for column in &mut found.columns {
            let count = column.slot.counted_rows - column.slot.nulls;
            if (column.sample.len() as u64) < count.min(asked.sample_size() as u64) {
                return Err(WorkerError::Reply("a column's reservoir is not full".into()));
            }
            reply.counts.push(count);
            reply.samples.extend(std::mem::replace(&mut column.sample, RowSample::new(1)).into_parts().1);
        }
        if self.replies.is_empty() {
            self.totals = found.columns;
        } else {
            self.totals
                .iter_mut()
                .zip(&found.columns)
                .try_for_each(|(total, column)| total.merge(column, 0))?;
        }
        self.rows = self.rows.saturating_add(found.rows);
        self.handles.histograms.push(found.handles);
        let sampled = reply.samples.iter().map(ByteList::len).max().unwrap_or(0);
        self.shared.record(|metrics| metrics.sampled_rows_received += sampled as u64);
        self.replies.insert(keys.start.clone(), reply);
        Ok(())
    }
}

/// Seeded draws.
struct Random {
    weigher: Weigher,
    draws: i64,
}

impl Random {
    fn next(&mut self) -> u64 {
        self.draws += 1;
        self.weigher.weight(self.draws)
    }

    /// A uniform choice of `size` positions below `len`, or all (Floyd's algorithm).
    fn positions(&mut self, len: u64, size: usize) -> BTreeSet<u64> {
        let mut chosen = BTreeSet::new();
        for last in len.saturating_sub(size as u64)..len {
            if !chosen.insert(self.next() % (last + 1)) {
                chosen.insert(last);
            }
        }
        chosen
    }
}

/// How many values of `column` a uniform sample of `size` takes from each of `replies`.
///
/// Each value gets a random rank with an exponential distribution, and the lowest ranks are taken. A
/// region's ranks are drawn in ascending order (Rényi, 1953). All columns use the same random numbers,
/// so that they need a second request in the same regions.
fn shares(replies: &[&Reply], column: usize, size: usize, seed: u64) -> Vec<usize> {
    let next_rank = |region: usize, taken: usize, rank: f64| {
        let left = replies[region].counts[column].checked_sub(taken as u64).filter(|&left| left > 0)?;
        let uniform = rate_of_cutoff(Weigher::new(seed, region as i64).weight(taken as i64));
        // Floats from 0 up order as their bits do.
        Some(Reverse(((rank - uniform.ln() / left as f64).to_bits(), region)))
    };
    let mut shares = vec![0; replies.len()];
    let mut least: BinaryHeap<_> =
        (0..replies.len()).filter_map(|region| next_rank(region, 0, 0.0)).collect();
    for _ in 0..size {
        let Some(Reverse((rank, region))) = least.pop() else { break };
        shares[region] += 1;
        least.extend(next_rank(region, shares[region], f64::from_bits(rank)));
    }
    shares
}
