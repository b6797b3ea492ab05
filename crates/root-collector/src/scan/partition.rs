//! Collects the version-2 summary of one partition, in the way that its stores allow.

use sketches::{SlotSummary, Summary};
use stats_builder::Layout;

use crate::scan::fan_out::{Shared, Turn};
use crate::scan::{plain, request, sampling};
use crate::{CollectOptions, RootError, Target};

/// The summary of all rows of `target`. Its sketches may start from the pool's `masks`.
pub(crate) async fn collect(
    shared: &Shared,
    target: &Target,
    layout: &Layout,
    options: &CollectOptions,
    masks: Vec<u64>,
    turn: Turn,
) -> Result<Summary, RootError> {
    let catalog = target.catalog(layout.schema());
    if shared.transport.is_plain()
        || !layout.scanned_columns().iter().all(|&offset| catalog.has_column(offset))
    {
        return plain::collect(shared, target, layout, options, turn).await;
    }
    let request = request::full_sampling(catalog, layout, options);
    let mut summary = sampling::scan(shared, target, &request, options, masks, turn).await?;
    if options.compact && summary.slots.iter().any(plain::hashes::lacks_counts) {
        plain::distrust(shared, &mut summary, layout);
    }
    // Rows tell nothing of multi-valued indexes.
    summary.slots.resize(layout.slot_count(), SlotSummary::new(options.sketch_size));
    Ok(summary)
}
