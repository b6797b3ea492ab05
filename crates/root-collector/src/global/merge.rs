//! Global statistics as TiDB makes them: from the TopN lists and histograms of the partitions.

use sketches::Summary;
use stats_builder::{Item, ItemStats, TableStats, merge_item, ndv_of};

use crate::{Archive, Builders, Job, RootError};

/// Merges each item that `stats` lacks from those of `partitions`, which come with their rows. The
/// table's `summary` gives the NDVs. Returns the most bytes of partitions' statistics held at once.
pub(super) fn merge_missing<A: Archive>(
    job: &Job,
    archive: &A,
    partitions: &[(&str, u64)],
    summary: Option<&Summary>,
    builders: &Builders,
    stats: &mut TableStats,
) -> Result<usize, A::Error> {
    let layout = &job.layout;
    let all = layout.items().iter().chain(layout.multi_valued());
    let missing: Vec<Item> = all.copied().filter(|&item| stats.get(item).is_none()).collect();
    let mut memory = 0;
    // Only as many items are loaded at a time as there are threads, since one item of thousands of
    // partitions takes much memory.
    for items in missing.chunks(builders.threads()) {
        let mut inputs = Vec::new();
        for &item in items {
            inputs.extend(read_item(job, archive, partitions, item)?.map(|found| (item, found)));
        }
        memory = memory.max(inputs.iter().flat_map(|(_, parts)| parts).map(ItemStats::memory).sum());
        let merged = builders.map(&inputs, |(item, parts)| {
            let ndv = summary.and_then(|summary| ndv_of(summary, layout, *item, &job.build));
            merge_item(layout.schema(), *item, parts, ndv, &job.build)
        })?;
        inputs.iter().zip(merged).for_each(|((item, _), merged)| stats.set(*item, merged));
    }
    Ok(memory)
}

/// `None` if no partition with rows has the item, as when the stores cannot scan it.
fn read_item<A: Archive>(
    job: &Job,
    archive: &A,
    partitions: &[(&str, u64)],
    item: Item,
) -> Result<Option<Vec<ItemStats>>, A::Error> {
    let (mut found, mut lacking) = (Vec::with_capacity(partitions.len()), None);
    for &(partition, rows) in partitions {
        match archive.item(partition, item)? {
            Some(stats) => found.push(stats),
            None if rows == 0 => {}
            None => lacking = lacking.or(Some(partition)),
        }
    }
    match lacking {
        None => Ok(Some(found)),
        Some(_) if found.iter().all(|stats| stats.rows() == 0) => Ok(None),
        Some(partition) => {
            let (partition, item) = (partition.into(), item.name(job.layout.schema()).into());
            Err(RootError::Unanalyzed { partition, item }.into())
        }
    }
}
