//! A uniform sample of rows from regions that each draw their own, without a full reservoir from each.
//!
//! Every row is thought of as having a uniform weight. A reply holds all rows of its region above some
//! cut-off: the least weight of a full reservoir, or the one that a rate stands for. The merged sample is
//! uniform if no region's cut-off is above the sample's own. A region whose cut-off is too high is asked
//! again, and its rows that are not yet in the sample get weights below that cut-off.

use std::collections::{BTreeMap, HashSet};

use datum::Handle;
use region_worker::{WorkerError, read_sampling_reply};
use sketches::{RowSample, Summary, cutoff_for_rate, rate_of_cutoff};
use stats_builder::Layout;
use stats_proto::Bytes;
use stats_proto::coprocessor::KeyRange;
use stats_proto::tipb::{AnalyzeColumnsReq, AnalyzeType};

use super::shares::{Draw, RegionSizes, with_margin};
use crate::scan::fan_out::{Gather, Shared, Turn, fan_out};
use crate::scan::request;
use crate::{CollectOptions, RootError, Sampling, Target};

/// The summary of all rows of `target`. `layout` has only columns and groups that the stores can count.
pub(super) async fn collect(
    shared: &Shared,
    target: &Target,
    layout: &Layout,
    options: &CollectOptions,
    turn: Turn,
) -> Result<Summary, RootError> {
    let (catalog, sampling) = (target.catalog(layout.schema()), options.sampling);
    let mut scan = Rows {
        shared,
        target,
        layout,
        options,
        request: AnalyzeColumnsReq { sampling: None, ..request::full_sampling(catalog, layout, options) },
        sizes: RegionSizes::default(),
        counters: None,
        sample: RowSample::new(layout.row_width()).with_limit(sampling.limit().unwrap_or(usize::MAX)),
        cutoffs: Vec::new(),
        top_up: None,
    };
    fan_out(shared, target, &[target.records()], &mut scan, turn).await?;
    let Summary { rows, slots, .. } = scan.counters.take().ok_or_else(|| target.no_region())?;

    let mut wanted = sampling.target().map_or(f64::INFINITY, with_margin);
    loop {
        scan.sample.trim();
        let needed = match sampling {
            Sampling::Reservoir(_) => scan.sample.cutoff(),
            Sampling::Rate(_) | Sampling::AutoRate => scan.sample.cutoff().max(sampling.cutoff(rows)),
        };
        if scan.cutoffs.iter().all(|(_, cutoff)| *cutoff <= needed) {
            scan.sample.raise_cutoff(needed);
            return Ok(Summary::new(rows, scan.sample, slots));
        }
        // The new rows will raise the sample's cut-off, so the regions need not go down to the present one.
        scan.top_up(needed.max(cutoff_for_rate(wanted / rows as f64))).await?;
        wanted *= 2.0;
    }
}

struct Rows<'a> {
    shared: &'a Shared,
    target: &'a Target,
    layout: &'a Layout,
    options: &'a CollectOptions,
    request: AnalyzeColumnsReq,
    sizes: RegionSizes,
    /// The rows and slots of the first scan. Its sample is kept apart.
    counters: Option<Summary>,
    sample: RowSample,
    /// The key range of each reply, and its cut-off: all rows of the range with at least this weight
    /// have arrived.
    cutoffs: Vec<(KeyRange, u64)>,
    top_up: Option<TopUp>,
}

/// A further scan of some regions, for their rows alone.
struct TopUp {
    rate: f64,
    /// The cut-off that each range had before, by its first key.
    earlier: BTreeMap<Bytes, u64>,
    /// The rows that are in the sample, by a hash of their key.
    sampled: HashSet<u64>,
}

impl Rows<'_> {
    /// Brings every region's cut-off down to `cutoff`.
    async fn top_up(&mut self, cutoff: u64) -> Result<(), RootError> {
        let short: Vec<_> = self.cutoffs.extract_if(.., |(_, own)| *own > cutoff).collect();
        self.top_up = Some(TopUp {
            rate: rate_of_cutoff(cutoff),
            earlier: short.iter().map(|(keys, own)| (keys.start.clone(), *own)).collect(),
            sampled: row_keys(&self.sample, self.layout).collect(),
        });
        (self.request.sketch_size, self.request.column_groups) = (Some(1), Vec::new());
        let ranges: Vec<KeyRange> = short.into_iter().map(|(keys, _)| keys).collect();
        tracing::debug!(regions = ranges.len(), "asking again for more sampled rows");
        fan_out(self.shared, self.target, &ranges, self, None).await
    }

    /// The reply to `asked`, and its cut-off.
    fn read(&self, asked: &Bytes, data: Bytes) -> Result<(Summary, u64), WorkerError> {
        let mut request = request::columns_of(asked)?;
        // This seed is not sent to the stores. It is used to give weights to the rows that arrive
        // without one.
        request.sampling =
            Some(stats_proto::tistat::Sampling { seed: self.options.seed, ..Default::default() });
        let reply = read_sampling_reply(data, &request, self.target.id())?;
        let (sampled, size) = (reply.sample.len() as u64, request.sample_size() as u64);
        let cutoff = match size {
            _ if sampled == reply.rows => 0,
            0 => cutoff_for_rate(request.sample_rate()),
            _ if sampled < size => return Err(WorkerError::Reply("its reservoir is not full".into())),
            _ => reply.sample.weights().iter().copied().min().unwrap_or(0),
        };
        Ok((reply, cutoff))
    }
}

impl Gather for Rows<'_> {
    const BATCHES: bool = true;

    fn has_integer_handles(&self) -> bool {
        self.target.catalog(self.layout.schema()).has_integer_handles()
    }

    fn start(&mut self, regions: usize) {
        self.sizes.regions = regions as u64;
    }

    fn request(&self, _: &KeyRange) -> Bytes {
        let sampling = self.options.sampling;
        let draw = match (&self.top_up, sampling, sampling.target().zip(sampling.limit())) {
            (Some(top_up), ..) => Draw::Rate(top_up.rate),
            (None, Sampling::Rate(rate), _) => Draw::Rate(rate),
            (None, _, Some((size, limit))) if self.shared.options.pushdown => self.sizes.draw(size, limit),
            (None, ..) => Draw::Reservoir(sampling.limit().unwrap_or(0)),
        };
        let (sample_size, sample_rate) = match draw {
            Draw::Reservoir(size) => (Some(size as i64), None),
            Draw::Rate(rate) => (Some(0), Some(rate)),
        };
        let request = AnalyzeColumnsReq { sample_size, sample_rate, ..self.request.clone() };
        request::over_rows(AnalyzeType::TypeFullSampling, request)
    }

    fn merge(&mut self, keys: &KeyRange, asked: &Bytes, data: Bytes) -> Result<(), WorkerError> {
        let (mut reply, mut cutoff) = self.read(asked, data)?;
        let mut sample = std::mem::replace(&mut reply.sample, RowSample::new(0));
        let received = sample.len() as u64;
        if let Some(TopUp { earlier, sampled, .. }) = &self.top_up {
            let earlier =
                earlier.range::<Bytes, _>(..=&keys.start).next_back().map_or(0, |(_, cutoff)| *cutoff);
            let below_earlier = |weight: u64| ((u128::from(weight) * u128::from(earlier)) >> 63) as u64;
            let rows = (0..).zip(row_keys(&sample, self.layout));
            let new: Vec<u32> = rows.filter(|(_, key)| !sampled.contains(key)).map(|(row, _)| row).collect();
            sample.select(&new);
            let (weights, columns) = sample.into_parts();
            sample =
                RowSample::from_parts(weights.into_iter().map(below_earlier).collect(), Vec::new(), columns)?;
            cutoff = below_earlier(cutoff);
        } else {
            let rows = reply.rows;
            match &mut self.counters {
                Some(counters) => counters.merge(&reply)?,
                None => self.counters = Some(reply),
            }
            self.sizes.add(rows);
            self.shared.record(|metrics| metrics.rows = metrics.rows.saturating_add(rows));
        }
        self.sample.merge(&sample, 0)?;
        self.cutoffs.push((keys.clone(), cutoff));
        self.shared.record(|metrics| metrics.sampled_rows_received += received);
        Ok(())
    }
}

/// For each sampled row, a hash of the cells that identify it.
fn row_keys<'a>(sample: &'a RowSample, layout: &Layout) -> impl Iterator<Item = u64> + use<'a> {
    let positions: Vec<usize> = match layout.schema().handle() {
        Handle::RowId => vec![layout.row_width() - 1],
        Handle::Int(offset) => layout.position(offset).into_iter().collect(),
        Handle::Common(index) => {
            index.parts().iter().filter_map(|part| layout.position(part.column())).collect()
        }
    };
    let mut key = Vec::new();
    (0..sample.len()).map(move |row| {
        key.clear();
        positions.iter().for_each(|&position| key.extend_from_slice(sample.columns()[position].get(row)));
        sketches::hash64(&key)
    })
}
