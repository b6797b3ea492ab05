//! `TypeFullSampling`: sample whole rows, and count every column and column group.

use sketches::{RowSample, SlotSummary, Summary, WEIGHT_LIMIT, Weigher};

use crate::frequent::FrequentCounter;
use crate::kernel::{ColumnCounter, ColumnType, GroupCounter, Member, Scratch, write_sampled};
use crate::loops::select;
use crate::source::RequestedColumns;
use crate::{Batch, RowFilter, ScanSpec, Usage, WorkerError};

/// What to collect, and the empty summaries to collect it in.
pub(crate) struct SamplingPlan {
    pub(crate) columns: RequestedColumns,
    pub(crate) groups: Vec<Vec<Member>>,
    pub(crate) weigher: Weigher,
    /// Whether equal values get one hash, however they were stored, and extremes are tracked.
    pub(crate) normalizes: bool,
    pub(crate) sample: RowSample,
    /// One per column, and then one per group.
    pub(crate) slots: Vec<SlotSummary>,
    pub(crate) frequent: Vec<FrequentCounter>,
}

#[derive(Debug)]
enum Group {
    /// A group of one column without a prefix. It gets a copy of that column's slot.
    Column(usize),
    Hashed(Box<GroupCounter>),
}

#[derive(Debug)]
pub(crate) struct FullSampling {
    filter: RowFilter,
    types: Vec<ColumnType>,
    requested: RequestedColumns,
    weigher: Weigher,
    rows: u64,
    sample: RowSample,
    columns: Vec<ColumnCounter>,
    groups: Vec<Group>,
    frequent: Vec<FrequentCounter>,
    weights: Vec<u64>,
    selection: Selection,
    scratch: Scratch,
}

impl FullSampling {
    pub(crate) fn new(plan: SamplingPlan) -> Self {
        let SamplingPlan { columns, groups, weigher, normalizes, sample, mut slots, frequent } = plan;
        let lightest_needed = slots.iter().map(|slot| slot.ndv_cutoff).fold(sample.cutoff(), u64::min);
        let group_slots = slots.split_off(columns.specs.len());
        let group = |(members, slot): (Vec<Member>, SlotSummary)| match members[..] {
            [Member { offset, prefix: None }] if slots[offset] == slot => Group::Column(offset),
            _ => Group::Hashed(GroupCounter::new(members, slot).into()),
        };
        let groups = groups.into_iter().zip(group_slots).map(group).collect();
        let types: Vec<_> =
            columns.specs.iter().map(|spec| ColumnType::new(spec.sql_type.clone(), normalizes)).collect();
        Self {
            columns: slots
                .into_iter()
                .zip(&types)
                .map(|(slot, column_type)| ColumnCounter::new(slot, column_type))
                .collect(),
            filter: RowFilter::new(weigher, lightest_needed),
            types,
            requested: columns,
            weigher,
            rows: 0,
            sample,
            groups,
            frequent,
            weights: Vec::new(),
            selection: Selection::default(),
            scratch: Scratch::default(),
        }
    }

    pub(crate) fn scan_spec(&self) -> ScanSpec {
        self.requested.scan_spec().with_filter(self.filter)
    }

    pub(crate) fn push(&mut self, batch: &Batch<'_>) -> Result<(), WorkerError> {
        let rows = batch.handles().len();
        self.rows = self.rows.saturating_add(batch.skipped()).saturating_add(rows as u64);
        self.weigher.weigh_all(batch.handles(), &mut self.weights);
        self.selection.cutoff = 0;

        let columns = self.requested.values_in(batch);
        for ((counter, column), column_type) in self.columns.iter_mut().zip(&columns).zip(&self.types) {
            let selected = self.selection.at(counter.ndv_cutoff(), &self.weights);
            counter.count(column, column_type, rows, selected, &mut self.scratch)?;
        }
        for group in &mut self.groups {
            if let Group::Hashed(counter) = group {
                let selected = self.selection.at(counter.ndv_cutoff(), &self.weights);
                counter.count(&columns, &self.types, rows, selected, &mut self.scratch)?;
            }
        }
        self.frequent.iter_mut().try_for_each(|counter| counter.count(&columns, rows))?;
        self.sample.offer(&self.weights, 0, |offset, rows, cells| {
            write_sampled(&columns[offset], &self.types[offset], rows, cells, &mut self.scratch)
        })
    }

    pub(crate) fn usage(&self) -> Usage {
        let groups = self.groups.iter().map(|group| match group {
            Group::Column(offset) => self.columns[*offset].memory_of_copy(),
            Group::Hashed(counter) => counter.memory(),
        });
        let counters: usize = self.columns.iter().map(ColumnCounter::memory).chain(groups).sum();
        let frequent: usize = self.frequent.iter().map(FrequentCounter::memory).sum();
        Usage { rows: self.rows, memory: self.sample.memory() + counters + frequent }
    }

    pub(crate) fn finish(mut self) -> Result<Summary, WorkerError> {
        let mut slots = Vec::with_capacity(self.columns.len() + self.groups.len());
        for (counter, column_type) in self.columns.into_iter().zip(&self.types) {
            slots.push(counter.finish(column_type, &mut self.scratch)?);
        }
        for group in self.groups {
            slots.push(match group {
                Group::Column(offset) => slots[offset].clone(),
                Group::Hashed(counter) => counter.finish(),
            });
        }
        self.frequent.into_iter().for_each(|counter| counter.finish(&mut slots));
        self.sample.trim();
        Ok(Summary::new(self.rows, self.sample, slots))
    }
}

/// The rows of the current batch whose weight is at least a cut-off. They are cached, because
/// consecutive slots mostly have the same cut-off.
#[derive(Debug, Default)]
struct Selection {
    cutoff: u64,
    rows: Vec<u32>,
}

impl Selection {
    /// `None` stands for all rows.
    fn at(&mut self, cutoff: u64, weights: &[u64]) -> Option<&[u32]> {
        match cutoff {
            0 => return None,
            WEIGHT_LIMIT => return Some(&[]),
            _ if cutoff == self.cutoff => {}
            _ => {
                self.cutoff = cutoff;
                select(weights, &mut self.rows, |weight| weight >= cutoff);
            }
        }
        (self.rows.len() < weights.len()).then_some(&self.rows)
    }
}
