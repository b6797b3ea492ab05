//! Which partitions a table has after an analyze.

use std::collections::{HashMap, HashSet};

use stats_store::PartitionRecord;

use crate::provenance::{Listing, Origin};
use crate::{Error, lookup};

/// Those of `available` that `names` asks for, or all.
pub(super) fn choose<T: Clone>(
    table: &str,
    available: &[T],
    name_of: impl Fn(&T) -> Option<&str>,
    names: Option<&[String]>,
) -> Result<Vec<T>, Error> {
    let Some(names) = names else { return Ok(available.to_vec()) };
    let known: HashSet<String> = available.iter().filter_map(&name_of).map(str::to_lowercase).collect();
    if let Some(unknown) = names.iter().find(|name| !known.contains(&name.to_lowercase())) {
        let known = available.iter().filter_map(&name_of);
        return Err(lookup::not_found(&format!("the source of `{table}`"), "partition", unknown, known));
    }
    let wanted: HashSet<String> = names.iter().map(|name| name.to_lowercase()).collect();
    let is_wanted = |each: &&T| name_of(each).is_some_and(|name| wanted.contains(&name.to_lowercase()));
    Ok(available.iter().filter(is_wanted).cloned().collect())
}

/// Lists the table's partitions in order. These are the partitions of `listing`, plus any `staying` ones that
/// it lacks, each placed after its predecessor in `stored`. A partition that is neither staying nor `scanned`
/// has no statistics.
pub(super) fn list(
    listing: &Listing,
    stored: &[PartitionRecord],
    staying: &[Origin],
    scanned: &[Origin],
) -> Vec<PartitionRecord> {
    let names = || listing.partitions().iter().filter_map(|listed| listed.name.as_ref());
    let places: HashMap<String, usize> = names().map(|name| name.to_lowercase()).zip(1..).collect();
    let mut runs: Vec<Vec<PartitionRecord>> = vec![Vec::new()];
    runs.extend(names().map(|name| vec![PartitionRecord::new(name)]));

    let staying: HashSet<String> = staying.iter().filter_map(Origin::key).collect();
    let mut place = 0;
    for record in stored {
        let key = record.name.to_lowercase();
        place = places.get(&key).copied().unwrap_or(place);
        match places.get(&key) {
            _ if !staying.contains(&key) => {}
            Some(_) => runs[place][0] = record.clone(),
            None => runs[place].push(record.clone()),
        }
    }
    for origin in scanned {
        if let Some(&place) = origin.key().and_then(|key| places.get(&key)) {
            runs[place][0].fingerprint.clone_from(&origin.fingerprint);
        }
    }
    runs.into_iter().flatten().collect()
}

#[cfg(test)]
mod tests {
    use datum::{Column, SqlType, TableSchema};

    use super::*;

    #[test]
    fn stored_partitions_keep_their_place_among_the_sources() {
        let schema = TableSchema::new("t", vec![Column::new("a", SqlType::BIGINT)]).unwrap();
        let on_disk = ["p1", "p3", "p4", "p5"].map(|name| (Some(name.into()), String::new()));
        let stored = ["p0", "P1", "p2", "gone", "p4"].map(PartitionRecord::new);
        let staying =
            ["p0", "P1", "p2", "p4"].map(|name| Origin { name: Some(name.into()), ..Origin::default() });
        let listed = list(&Listing::of_files(&schema, &on_disk.to_vec()), &stored, &staying, &[]);
        assert_eq!(
            listed.iter().map(|record| &record.name).collect::<Vec<_>>(),
            ["p0", "P1", "p2", "p3", "p4", "p5"]
        );
    }
}
