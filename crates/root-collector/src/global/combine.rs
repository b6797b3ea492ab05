//! Summaries of one partition that were collected apart: of other rows, or of other columns.

use sketches::{ByteList, RowSample, SketchError, SlotSummary, Summary, WEIGHT_LIMIT};
use stats_builder::{Item, Layout};

use crate::scan::request;
use crate::{CollectOptions, Root, RootError, Target};

/// Merges summaries of disjoint rows of one partition into what a single scan of them all gives.
#[derive(Debug)]
pub struct Combiner<'a> {
    options: &'a CollectOptions,
    merged: Summary,
}

impl<'a> Combiner<'a> {
    /// Starts with no rows. The summaries must have been collected with this layout and these options.
    pub fn new(layout: &Layout, options: &'a CollectOptions) -> Self {
        let limit = options.sampling.limit().unwrap_or(usize::MAX);
        let slot = |ndv_cutoff| empty_slot(options, ndv_cutoff);
        let slots = request::ndv_cutoffs(layout, options).into_iter().map(slot).collect();
        Self { options, merged: Summary::new(0, RowSample::new(layout.row_width()).with_limit(limit), slots) }
    }

    /// Adds the summary of rows that no other one covers.
    pub fn add(&mut self, summary: &Summary) -> Result<(), SketchError> {
        if self.merged.slots.iter().zip(&summary.slots).any(|(a, b)| a.ndv_cutoff != b.ndv_cutoff) {
            return Err(SketchError::Malformed("its sketches counted another share of the rows"));
        }
        self.merged.merge(summary)
    }

    /// The summary of all their rows.
    pub fn finish(mut self) -> Summary {
        self.merged.sample.trim();
        if !matches!(self.options.sampling, crate::Sampling::Reservoir(_)) {
            self.merged.sample.raise_cutoff(self.options.sampling.cutoff(self.merged.rows));
        }
        self.merged
    }
}

fn empty_slot(options: &CollectOptions, ndv_cutoff: u64) -> SlotSummary {
    let mut slot = SlotSummary::new(options.sketch_size);
    slot.ndv_cutoff = ndv_cutoff;
    slot
}

impl Root {
    /// The summary that [`collect`](Self::collect) gives, from one scan for each of `passes`, which share
    /// out the [items](Layout::items). A worker then reads only a few columns at a time.
    ///
    /// Weights are hashes, so each scan samples the same rows, provided that they do not change.
    pub fn collect_in_passes(
        &self,
        layout: &Layout,
        options: &CollectOptions,
        passes: &[Vec<Item>],
        target: &Target,
    ) -> Result<Summary, RootError> {
        // Plain stores draw a different sample for each request, so they must be read in one pass.
        let all = [layout.items().to_vec()];
        let passes = if self.shared().transport.is_plain() { &all } else { passes };
        let mut slots = vec![empty_slot(options, WEIGHT_LIMIT); layout.slot_count()];
        let mut columns = vec![ByteList::new(); layout.row_width()];
        let mut agreed = None;
        for items in passes {
            let narrow = Layout::new(layout.schema().clone(), items.iter().copied());
            let places = || items.iter().filter_map(|&item| narrow.slot(item).zip(layout.slot(item)));
            let mut ndv_rates = vec![1.0; narrow.slot_count()];
            places()
                .for_each(|(own, slot)| ndv_rates[own] = options.ndv_rates.get(slot).copied().unwrap_or(1.0));
            let options = CollectOptions { ndv_rates, ..options.clone() };
            self.collect(&narrow, &options, std::slice::from_ref(target), |_, mut summary| {
                let mut order: Vec<u32> = (0..summary.sample.len() as u32).collect();
                order.sort_unstable_by_key(|&row| summary.sample.weights()[row as usize]);
                summary.sample.select(&order);
                let cutoff = summary.sample.cutoff();
                let (weights, values) = summary.sample.into_parts();
                let found = (summary.rows, cutoff, weights);
                if *agreed.get_or_insert_with(|| found.clone()) != found {
                    let cause = "the rows changed between two passes over their columns".into();
                    return Err(RootError::Worker { place: target.describe(&target.records()), cause });
                }
                let positions = narrow.scanned_columns().iter().filter_map(|&offset| layout.position(offset));
                // The row id, if there is one, comes last in both.
                let positions = positions.chain([layout.row_width() - 1]);
                positions.zip(values).for_each(|(position, values)| columns[position] = values);
                places().for_each(|(own, slot)| slots[slot].clone_from(&summary.slots[own]));
                Ok(())
            })?;
        }
        let (rows, cutoff, weights) = agreed.unwrap_or_default();
        let mut sample = RowSample::from_parts(weights, Vec::new(), columns)?;
        sample.raise_cutoff(cutoff);
        Ok(Summary::new(rows, sample, slots))
    }
}
