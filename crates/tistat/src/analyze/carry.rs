//! Keeps the statistics, sampled values and sketches of the columns that a scan has left out.

use std::sync::Arc;

use advisor::staleness::{AUTO_ANALYZE_RATIO, change_ratio};
use sketches::{RowSample, SlotSummary, Summary, WEIGHT_LIMIT};
use stats_builder::{Item, KeptSample, Layout, Origin, TableStats};
use stats_store::Snapshot;

use super::archive::Staged;
use super::update::{Carried, Update};
use crate::provenance::{ItemOrigin, Stored, item_definition, layout_items};
use crate::{Error, lookup};

/// What becomes of the stored sample and sketches.
pub(super) enum Kept {
    /// They are replaced by those of the scan.
    Replaced,
    /// The scan has sampled the same rows, so its columns are joined with the stored ones.
    Joined(Box<Join>),
    /// The scan has sampled other rows of the same files, so they stay as they are.
    Untouched,
}

/// Where the columns of a joined sample or summary come from.
pub(super) struct Join {
    scanned: Layout,
    stored: Layout,
    /// The layout of both together.
    joined: Layout,
}

/// The items that an update carries over.
pub(super) struct Carry<'a> {
    update: &'a Update<'a>,
    stored: &'a Stored,
    pub(super) kept: Kept,
    /// Whether the scan is known to have read other rows than the carried statistics describe.
    has_other_rows: bool,
    /// The rows that are known to have changed between the earlier scan and this one.
    changed_rows: u64,
    /// The items that feedback has adjusted, to fit row counts which this scan replaces.
    adjusted: Vec<Item>,
}

impl<'a> Carry<'a> {
    /// Returns `None` if nothing is carried over. If it can, it joins the stored sample with that of
    /// `staged`.
    pub(super) fn new(
        update: &'a Update<'a>,
        store: &Snapshot,
        staged: &mut Staged,
    ) -> Result<Option<Self>, Error> {
        let Some(stored) = update.earlier.filter(|_| !update.carried.is_empty()) else { return Ok(None) };
        // For each scanned partition, or for the table: the rows before, the rows now, and the recorded
        // changes.
        let scanned = stored.partitions.iter().filter_map(|record| {
            Some((record.rows, staged.partitions.rows(&record.name)?, record.modified_rows))
        });
        let whole = (stored.record.rows, staged.table.stats.rows, stored.record.modified_rows);
        let counts: Vec<_> = scanned.chain(stored.partitions.is_empty().then_some(whole)).collect();
        let changed = |&(before, after, modified): &(u64, u64, u64)| modified.max(before.abs_diff(after));
        let has_other_rows = !update.provenance.has_rows_of(&stored.provenance)
            || counts
                .iter()
                .any(|counts| change_ratio(counts.0.min(counts.1), changed(counts)) > AUTO_ANALYZE_RATIO);
        let changed_rows = counts.iter().map(changed).fold(0, u64::saturating_add);

        let mut carry =
            Self { update, stored, kept: Kept::Replaced, has_other_rows, changed_rows, adjusted: Vec::new() };
        for carried in &update.carried {
            let stats = store.item(update.plan.table(), None, carried.stored_as)?;
            carry
                .adjusted
                .extend(stats.filter(|stats| stats.origin == Origin::Feedback).map(|_| carried.item));
        }
        if !update.keeps_partitions && !has_other_rows && carry.pooled().next().is_some() {
            let joined = carry.join(store, staged)?;
            carry.kept = match joined {
                Some(join) => Kept::Joined(join.into()),
                None if carry.can_leave_untouched()? => Kept::Untouched,
                None => Kept::Replaced,
            };
        }
        Ok(Some(carry))
    }

    fn pooled(&self) -> impl Iterator<Item = &Carried> {
        self.update.carried.iter().filter(|carried| carried.origin.is_pooled)
    }

    /// Joins the table's sample and sketches with the stored ones, if the sketches are of the same kind.
    fn join(&self, store: &Snapshot, staged: &mut Staged) -> Result<Option<Join>, Error> {
        let (plan, before) = (&self.update.plan, self.stored.options.settings()?);
        let (before, now) = (before.collect, &plan.settings.collect);
        if (before.version, before.compact) != (now.version, now.compact) {
            return Ok(None);
        }
        for name in &staged.table.partitions {
            let stored = store.summary(plan.table(), Some(name), false)?;
            if stored.map(|summary| summary.rows) != staged.partitions.rows(name) {
                return Ok(None);
            }
        }
        let items = plan.items().chain(self.pooled().map(|carried| carried.item));
        let joined = Layout::new(Arc::clone(plan.layout.schema()), items);
        let join = Join { scanned: plan.layout.clone(), stored: self.stored.pooled_layout(), joined };
        let table = &mut staged.table;
        let sketches = match (&table.sketches, store.summary(plan.table(), None, true)?) {
            (Some(scanned), Some(stored)) => Some(self.join_summaries(&join, scanned.clone(), &stored)),
            (Some(_), None) => return Ok(None),
            (None, _) => None,
        };
        if let Some(scanned) = &table.sample {
            let joined =
                store.sample(plan.table())?.and_then(|stored| self.join_samples(&join, scanned, &stored));
            let Some(joined) = joined else { return Ok(None) };
            table.sample = Some(joined);
        }
        table.sketches = sketches;
        Ok(Some(join))
    }

    /// Whether the stored sample and sketches are certain to describe the present rows, and cover the scanned
    /// columns.
    fn can_leave_untouched(&self) -> Result<bool, Error> {
        let (plan, stored) = (&self.update.plan, self.stored.pooled_layout());
        let pooled: Vec<_> = layout_items(&stored).collect();
        Ok(self.update.provenance.is_fingerprinted()
            && self.update.options.keep_sample != Some(false)
            && self.stored.options.settings()?.collect.version == plan.settings.collect.version
            && crate::provenance::first_difference(stored.schema(), plan.schema(), pooled.iter().copied())
                .is_none()
            && plan.items().all(|item| pooled.contains(&item)))
    }

    /// Joins the columns of two samples. `None` unless both have the same rows.
    fn join_samples(&self, join: &Join, scanned: &KeptSample, stored: &KeptSample) -> Option<KeptSample> {
        let by_weight = |rows: &RowSample| {
            let mut order: Vec<(u64, u32)> = rows.weights().iter().copied().zip(0..).collect();
            order.sort_unstable();
            order
        };
        let (own, theirs) = (by_weight(&scanned.rows), by_weight(&stored.rows));
        if !own.iter().map(|row| row.0).eq(theirs.iter().map(|row| row.0)) {
            return None;
        }
        let mut order = vec![0; own.len()];
        own.iter().zip(&theirs).for_each(|(own, theirs)| order[own.1 as usize] = theirs.1);

        let mut columns = Vec::new();
        for &offset in join.joined.scanned_columns() {
            let mut column = sketches::ByteList::new();
            match join.scanned.position(offset) {
                Some(position) => column.clone_from(&scanned.rows.columns()[position]),
                None => {
                    let offset =
                        join.stored.schema().column_offset(join.joined.schema().columns()[offset].name())?;
                    let position = stored.columns.iter().position(|&sampled| sampled == offset)?;
                    column.extend_from(&stored.rows.columns()[position], &order);
                }
            }
            columns.push(column);
        }
        // The row id, if there is one, comes after the table's columns.
        columns.extend_from_slice(&scanned.rows.columns()[scanned.columns.len()..]);
        let mut rows =
            RowSample::from_parts(scanned.rows.weights().to_vec(), scanned.rows.origins().to_vec(), columns)
                .ok()?;
        rows.raise_cutoff(scanned.rows.cutoff());
        Some(KeptSample::new(join.joined.scanned_columns().to_vec(), rows, scanned.cutoffs.clone()))
    }

    fn join_summaries(&self, join: &Join, scanned: Summary, stored: &Summary) -> Summary {
        let mut unused = SlotSummary::new(self.update.plan.settings.collect.sketch_size);
        unused.ndv_cutoff = WEIGHT_LIMIT;
        let mut slots = vec![unused; join.joined.slot_count()];
        let carried =
            self.pooled().map(|carried| (carried.item, join.stored.slot(carried.stored_as), stored));
        for (item, from, summary) in
            carried.chain(layout_items(&join.scanned).map(|item| (item, join.scanned.slot(item), &scanned)))
        {
            if let Some((to, slot)) =
                join.joined.slot(item).zip(from.and_then(|from| summary.slots.get(from)))
            {
                slots[to].clone_from(slot);
            }
        }
        Summary::new(scanned.rows, scanned.sample, slots)
    }

    /// Copies the carried statistics of a partition, or of the table, into its new `stats`.
    pub(super) fn add_stats(
        &self,
        store: &Snapshot,
        partition: Option<&str>,
        stats: &mut TableStats,
    ) -> Result<(), Error> {
        for &Carried { item, stored_as, .. } in &self.update.carried {
            if let Some(earlier) = store.item(self.update.plan.table(), partition, stored_as)? {
                stats.set(item, earlier);
            }
        }
        Ok(())
    }

    /// What to store as the summary of a scanned partition, or `None` to leave the stored one.
    pub(super) fn summary(
        &self,
        store: &Snapshot,
        partition: &str,
        scanned: Summary,
    ) -> Result<Option<Summary>, Error> {
        Ok(match &self.kept {
            Kept::Replaced => Some(scanned),
            Kept::Untouched => None,
            Kept::Joined(join) => {
                let stored = store.summary(self.update.plan.table(), Some(partition), true)?;
                let lacking = || {
                    Error::Conflict(format!(
                        "partition `{partition}` has kept no sketches; analyze the whole table"
                    ))
                };
                Some(self.join_summaries(join, scanned, &stored.ok_or_else(lacking)?))
            }
        })
    }

    /// The records of the carried items after the update.
    pub(super) fn origins(&self) -> impl Iterator<Item = ItemOrigin> {
        self.update.carried.iter().map(|Carried { item, origin, .. }| ItemOrigin {
            definition: item_definition(self.update.plan.schema(), *item),
            is_pooled: origin.is_pooled && !matches!(self.kept, Kept::Replaced),
            missed_rows: origin.missed_rows.saturating_add(self.changed_rows),
            is_left_behind: origin.is_left_behind || self.has_other_rows || self.adjusted.contains(item),
        })
    }

    /// A warning if columns drop out of the sample although their statistics stay fresh. Stale statistics get
    /// a warning of their own.
    pub(super) fn warning(&self) -> Result<Option<String>, Error> {
        let names: Vec<&str> =
            self.pooled().map(|carried| carried.item.name(self.update.plan.schema())).collect();
        let is_lost = matches!(self.kept, Kept::Replaced) && !names.is_empty() && !self.has_other_rows;
        let was_kept =
            self.stored.options.settings()?.keep_sample && self.update.options.keep_sample != Some(false);
        Ok((is_lost && was_kept && !self.stored.record.run.is_empty()).then(|| {
            format!(
                "this scan sampled other rows than the last, so {} keep their statistics but leave the sample",
                lookup::list(&names)
            )
        }))
    }
}
