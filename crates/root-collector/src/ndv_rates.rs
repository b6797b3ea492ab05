//! Decides what share of the rows feeds each sketch.

use sketches::ndv::{FrequencyProfile, Schedule, adaptive_rate};
use sketches::{RowSample, SlotSummary, Summary};
use stats_builder::Layout;

use crate::{CollectOptions, Root, RootError, Sampling, Target};

/// The pilot's share of the scheduled rate. It is extra work, so it is small.
const PILOT_SHARE: f64 = 0.25;

/// Which rows are counted for the number of distinct values.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum NdvPlan {
    /// All.
    #[default]
    Full,
    /// The schedule's budget for the table, at one rate for all its rows and columns.
    Progressive(Schedule),
    /// A rate for each column, around the schedule's, chosen from a pilot scan.
    Adaptive(Schedule),
}

impl Root {
    /// The [`CollectOptions::ndv_rates`] for `targets`, in a table that has `other_rows` besides.
    ///
    /// Targets that do not know their size are counted first, by a scan that decodes no row. Plain stores
    /// count every row whatever they are asked, so for them there are no rates.
    pub fn ndv_rates(
        &self,
        plan: &NdvPlan,
        other_rows: u64,
        layout: &Layout,
        options: &CollectOptions,
        targets: &[Target],
    ) -> Result<Vec<f64>, RootError> {
        let (NdvPlan::Progressive(schedule) | NdvPlan::Adaptive(schedule)) = plan else {
            return Ok(Vec::new());
        };
        if self.shared().transport.is_plain() {
            self.shared().warn("option `ndv` had no effect: the stores count every row, as TiKV does".into());
            return Ok(Vec::new());
        }
        let unsampled = |rate| CollectOptions {
            sampling: Sampling::Rate(0.0),
            ndv_rates: vec![rate; layout.slot_count()],
            ..options.clone()
        };
        let mut table_rows = other_rows + targets.iter().filter_map(Target::rows).sum::<u64>();
        let uncounted: Vec<Target> =
            targets.iter().filter(|target| target.rows().is_none()).cloned().collect();
        self.collect(layout, &unsampled(0.0), &uncounted, |_, partition| {
            table_rows += partition.rows;
            Ok::<(), RootError>(())
        })?;
        let scheduled = schedule.rate_for(table_rows);
        if scheduled == 1.0 || matches!(plan, NdvPlan::Progressive(_)) {
            return Ok(vec![scheduled; layout.slot_count()]);
        }

        let rate = scheduled * PILOT_SHARE;
        let slots = vec![SlotSummary::new(options.sketch_size); layout.slot_count()];
        let mut table = Summary::new(0, RowSample::new(layout.row_width()), slots);
        self.collect(layout, &unsampled(rate), targets, |_, partition| {
            table.merge(&partition).map_err(RootError::from)
        })?;
        self.builders().map(&table.slots, |slot| {
            let present = slot.counted_rows.saturating_sub(slot.nulls);
            let profile = FrequencyProfile::new(slot.sketch.counts())
                .with_row_rate(rate)
                .with_value_scale(slot.sketch.mask().saturating_add(1))
                .with_rows(present, slot.scaled(present, table.rows));
            adaptive_rate(&profile, scheduled)
        })
    }
}
