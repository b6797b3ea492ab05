//! Rebuilds the pool of an earlier job, less the partitions that are replaced or gone.

use std::collections::HashSet;

use crate::{Archive, Job, Pool};

/// A pool for the table with these `partitions`, which already holds the `staying` ones. Their names
/// are in lower case. It is `None` if one of them has no summary, as after an import.
pub(super) fn restore<A: Archive>(
    job: &Job,
    archive: &A,
    partitions: &[String],
    staying: &HashSet<String>,
) -> Result<Option<Pool>, A::Error> {
    let stays = |name: &str| staying.contains(&name.to_lowercase());
    let mut pool = Pool::new(&job.layout, &job.collect, partitions.to_vec());
    let needs_sample = job.keeps_sample || !job.merges;
    if !needs_sample {
        pool = pool.without_sample();
    }
    if staying.is_empty() {
        return Ok(Some(pool));
    }
    if needs_sample && let Some(sample) = archive.sample()? {
        pool.restore_sample(sample, stays)?;
    }

    // Subtracting the few partitions that leave is far quicker than adding up the many that stay.
    let has_sketches = match archive.summary(None, true)? {
        Some(sketches) => pool.restore_sketches(sketches)?,
        None => false,
    };
    if has_sketches {
        for (name, _) in archive.partitions()?.iter().filter(|(name, _)| !stays(name)) {
            if let Some(summary) = archive.summary(Some(name), true)? {
                pool.subtract(name, &summary)?;
            }
        }
    }
    for (position, name) in partitions.iter().enumerate().filter(|(_, name)| stays(name)) {
        let Some(summary) = archive.summary(Some(name), !has_sketches)? else { return Ok(None) };
        pool.keep(position, &summary)?;
    }
    Ok(Some(pool))
}
