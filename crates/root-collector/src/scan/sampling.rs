//! Collects one partition with `TypeFullSampling`, telling workers what it no longer needs.

use region_worker::{WorkerError, read_sampling_reply};
use sketches::{RowSample, Summary};
use stats_proto::Bytes;
use stats_proto::coprocessor::KeyRange;
use stats_proto::tipb::{AnalyzeColumnsReq, AnalyzeType};

use crate::scan::fan_out::{Gather, Shared, Turn, fan_out};
use crate::scan::{pool_masks, request};
use crate::{CollectOptions, RootError, Sampling, Target};

/// The merged replies to `request`, from stores that know our extensions.
pub(super) async fn scan(
    shared: &Shared,
    target: &Target,
    request: &AnalyzeColumnsReq,
    options: &CollectOptions,
    mut masks: Vec<u64>,
    mut turn: Turn,
) -> Result<Summary, RootError> {
    let sampling = options.sampling;
    masks.truncate(if shared.options.pushdown {
        request.columns_info.len() + request.column_groups.len()
    } else {
        0
    });
    // The expected row count predicts the final cut-off, so workers can skip lighter rows from the
    // first request on. If the guess proves too high, the partition is scanned again.
    let mut guess = target.rows().filter(|_| shared.options.pushdown).map_or(0, |rows| sampling.cutoff(rows));
    loop {
        let mut partition =
            Partition { shared, target, request, sampling, guess, masks: &masks, merged: None };
        fan_out(shared, target, &[target.records()], &mut partition, turn.take()).await?;
        let mut summary = partition.merged.ok_or_else(|| target.no_region())?;
        summary.sample.trim();
        let needed = sampling.cutoff(summary.rows);
        let is_complete = match sampling {
            Sampling::Reservoir(size) => guess == 0 || summary.sample.len() >= size,
            Sampling::Rate(_) | Sampling::AutoRate => {
                summary.sample.raise_cutoff(needed);
                guess <= needed
            }
        };
        if is_complete && (masks.is_empty() || pool_masks::was_small(&summary, options.sketch_size)) {
            return Ok(summary);
        }
        (guess, masks) = (0, Vec::new());
    }
}

struct Partition<'a> {
    shared: &'a Shared,
    target: &'a Target,
    request: &'a AnalyzeColumnsReq,
    sampling: Sampling,
    guess: u64,
    masks: &'a [u64],
    merged: Option<Summary>,
}

impl Gather for Partition<'_> {
    const BATCHES: bool = true;

    fn has_integer_handles(&self) -> bool {
        self.request.primary_column_ids.is_empty()
    }

    fn request(&self, _: &KeyRange) -> Bytes {
        let mut request = self.request.clone();
        if let Some(extension) = request.sampling.as_mut().filter(|_| self.shared.options.pushdown) {
            extension.weight_cutoff =
                self.merged.as_ref().map_or(self.guess, |merged| merged.sample.cutoff());
            extension.sketch_masks = match &self.merged {
                Some(merged) => merged.slots.iter().map(|slot| slot.sketch.mask()).collect(),
                None => self.masks.to_vec(),
            };
        }
        request::over_rows(AnalyzeType::TypeFullSampling, request)
    }

    fn merge(&mut self, _: &KeyRange, _: &Bytes, data: Bytes) -> Result<(), WorkerError> {
        let mut reply = read_sampling_reply(data, self.request, self.target.id())?;
        let (rows, sampled) = (reply.rows, reply.sample.len() as u64);
        match &mut self.merged {
            Some(merged)
                if merged.slots.iter().zip(&reply.slots).any(|(a, b)| a.ndv_cutoff != b.ndv_cutoff) =>
            {
                return Err(WorkerError::Reply("only some of the workers sample rows for NDV".into()));
            }
            Some(merged) => merged.merge(&reply)?,
            None => {
                reply.sample.raise_cutoff(self.guess);
                let sample = std::mem::replace(&mut reply.sample, RowSample::new(0));
                reply.sample = sample.with_limit(self.sampling.limit().unwrap_or(usize::MAX));
                self.merged = Some(reply);
            }
        }
        self.shared.record(|metrics| {
            metrics.rows = metrics.rows.saturating_add(rows);
            metrics.sampled_rows_received += sampled;
        });
        Ok(())
    }
}
