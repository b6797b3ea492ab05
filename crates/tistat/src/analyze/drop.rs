//! Removes a table's statistics, or those of some partitions.

use std::collections::HashSet;
use std::time::Instant;

use root_collector::{Assembly, Builders};
use stats_store::Store;

use super::archive::StoreArchive;
use super::commit::{Run, commit};
use super::update::Update;
use crate::provenance::Stored;
use crate::{Error, Execution, Report, lookup};

/// Removes all that the store has of `table`.
pub fn drop_table(store: &Store, table: &str) -> Result<(), Error> {
    let _lock = store.lock_table(table)?;
    let mut transaction = store.write()?;
    lookup::table(&transaction, table)?;
    transaction.drop_table(table)?;
    store.remove_checkpoint(table);
    Ok(transaction.commit()?)
}

/// Removes the statistics of some partitions, and rebuilds the global statistics from what the store
/// has kept of the others. No row is read.
pub fn drop_partitions(
    store: &Store,
    table: &str,
    names: &[impl AsRef<str>],
    execution: &Execution,
) -> Result<Report, Error> {
    let (started, store) = (Instant::now(), &execution.interrupting(store));
    let _lock = store.lock_table(table)?;
    let stored = {
        let snapshot = store.read()?;
        Stored::of(&snapshot, lookup::table(&snapshot, table)?)?
    };
    let mut dropped = HashSet::new();
    for name in names {
        dropped.insert(lookup::partition(table, &stored.partitions, name.as_ref())?.name.to_lowercase());
    }
    let update = Update::without(&stored, &dropped)?;
    if update.partitions.is_empty() {
        return Err(Error::Usage(format!(
            "that would leave `{table}` without a partition; drop the table instead"
        )));
    }

    let mut report = Report { table: update.plan.table().into(), ..Report::default() };
    let (job, names, builders) =
        (update.plan.job(), update.partition_names(), Builders::new(&execution.root_options()?)?);
    let mut archive = StoreArchive::new(store, &update)?;
    let assembly = archive.account(&mut report, |archive| Assembly::start(&job, archive, &names, []))?;
    let staged = archive.finish(assembly, &builders, &mut report)?;
    let report = commit(store, &update, staged, Run::Drop, started, report)?;
    super::with_what_is_still_stale(store, report)
}
