//! The last step of an analyze: write what was staged, in one short transaction.

use std::collections::HashMap;
use std::time::{Instant, SystemTime};

use datum::TableSchema;
use stats_store::{EncodedStats, EncodedSummary, Snapshot, Staging, Store, TableRecord, Transaction};

use super::archive::Staged;
use super::carry::{Carry, Kept};
use super::update::{Update, lost_items};
use crate::provenance::{ItemOrigin, Provenance, item_definition};
use crate::report::timed;
use crate::source::Remembered;
use crate::{Error, Report};

/// Whether a commit replaces the record of the table's last analyze.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Run {
    Analyze,
    Drop,
}

/// Stores `staged` as `update` says, and completes `report`.
pub(super) fn commit(
    store: &Store,
    update: &Update<'_>,
    staged: Staged,
    run: Run,
    started: Instant,
    mut report: Report,
) -> Result<Report, Error> {
    let mut transaction = store.write()?;
    let mut seconds = 0.0;
    let (mut record, provenance) =
        timed(&mut seconds, || write(&mut transaction, update, staged, &mut report))?;
    report.seconds.store += seconds;
    report.seconds.total = started.elapsed().as_secs_f64();
    match update.earlier.filter(|_| run == Run::Drop) {
        Some(earlier) => {
            (record.analyzed_at, record.run) = (earlier.record.analyzed_at, earlier.record.run.clone())
        }
        None => record.run = serde_json::to_string(&report).unwrap_or_default(),
    }
    transaction.put_table(&record)?;
    provenance.write(&mut transaction, &record)?;
    crate::dynamic::forget_samples(&mut transaction, update.plan.table())?;
    timed(&mut report.seconds.store, || transaction.commit())?;
    tracing::info!(rows = report.rows, "committed");
    report.seconds.total = started.elapsed().as_secs_f64();
    Ok(report)
}

/// Writes the statistics, and returns the records that describe them.
fn write(
    store: &mut Transaction,
    update: &Update<'_>,
    mut staged: Staged,
    report: &mut Report,
) -> Result<(TableRecord, Provenance), Error> {
    let (table, schema) = (update.plan.table(), update.plan.schema());
    if let Some(earlier) = update.earlier.filter(|_| update.keeps_partitions || !update.carried.is_empty())
        && !earlier.is_in(store)?
    {
        return Err(Error::Conflict(format!(
            "the statistics of `{table}` were replaced during this analyze; run it again"
        )));
    }
    report.notes.extend(lost_items(update));
    report.warnings.extend(lost_histograms(store, schema)?);
    let (changes, carry) = (changes_meanwhile(store, update)?, Carry::new(update, store, &mut staged)?);
    let provenance = provenance(update, carry.as_ref(), staged.is_complete);
    let record = record(update, &provenance);
    let mut result = staged.table;
    if let Some(carry) = &carry {
        carry.add_stats(store, None, &mut result.stats)?;
        report.warnings.extend(carry.warning()?);
    }

    store.put_table(&record)?;
    store.set_partitions(table, &update.partitions)?;
    write_partitions(store, update, &staged.partitions, carry.as_ref(), &changes)?;
    result.stats.modified_rows = changes.get(&None).copied().unwrap_or(0);
    if !update.partitions.is_empty() {
        // Recorded changes have moved the counts of the partitions that were not scanned.
        let partitions = store.partitions(table)?;
        result.stats.rows = partitions.iter().map(|partition| partition.rows).sum();
        result.stats.modified_rows = partitions.iter().map(|partition| partition.modified_rows).sum();
    }
    report.rows = result.stats.rows;
    // Each part is freed once it is written, which makes room for encoding the next.
    if !carry.is_some_and(|carry| matches!(carry.kept, Kept::Untouched)) {
        match result.sample {
            Some(sample) => store.put_sample(table, &sample)?,
            None => store.remove_sample(table)?,
        }
        match result.sketches {
            Some(sketches) => store.put_summary(table, None, &EncodedSummary::new(&sketches))?,
            None => store.remove_summary(table, None)?,
        }
    }
    store.put_stats(table, None, &EncodedStats::new(&result.stats))?;
    Ok((record, provenance))
}

fn write_partitions(
    store: &mut Transaction,
    update: &Update<'_>,
    staged: &Staging,
    carry: Option<&Carry<'_>>,
    changes: &HashMap<Option<String>, u64>,
) -> Result<(), Error> {
    let table = update.plan.table();
    for record in &update.partitions {
        let name = record.name.as_str();
        let Some(rows) = staged.rows(name) else {
            if !record.has_stats {
                store.remove_stats(table, Some(name))?;
                store.remove_summary(table, Some(name))?;
            }
            continue;
        };
        if let Some(carry) = carry
            && let Some((mut stats, summary)) = staged.decoded(name)?
        {
            carry.add_stats(store, Some(name), &mut stats)?;
            if let Some(summary) = carry.summary(store, name, summary)? {
                store.put_summary(table, Some(name), &EncodedSummary::new(&summary))?;
            }
            store.put_stats(table, Some(name), &EncodedStats::new(&stats))?;
        } else if let Some((stats, summary)) = staged.get(name)? {
            store.put_stats(table, Some(name), &stats)?;
            store.put_summary(table, Some(name), &summary)?;
        }
        if let Some(&modified) = changes.get(&Some(name.to_lowercase())) {
            store.set_counts(table, Some(name), rows, modified)?;
        }
    }
    Ok(())
}

/// The changes recorded since the analyze began, by the partition's name in lower case. The scan may have
/// missed them, so they still count as modified rows, as in TiDB.
fn changes_meanwhile(store: &Snapshot, update: &Update<'_>) -> Result<HashMap<Option<String>, u64>, Error> {
    let table = update.plan.table();
    let Some((earlier, now)) = update.earlier.zip(store.table(table)?) else { return Ok(HashMap::new()) };
    let counts = |record: &TableRecord, partitions: &[stats_store::PartitionRecord]| -> HashMap<_, _> {
        let partitions =
            partitions.iter().map(|partition| (Some(partition.name.to_lowercase()), partition.modified_rows));
        partitions.chain([(None, record.modified_rows)]).collect()
    };
    let (before, mut changes) =
        (counts(&earlier.record, &earlier.partitions), counts(&now, &store.partitions(table)?));
    changes.retain(|name, modified| {
        *modified = modified.saturating_sub(before.get(name).copied().unwrap_or(0));
        *modified > 0
    });
    Ok(changes)
}

fn provenance(update: &Update<'_>, carry: Option<&Carry<'_>>, is_complete: bool) -> Provenance {
    let mut provenance = update.provenance.clone();
    // The changes that a column has missed are in the partitions that are kept, so scanning other partitions
    // does not clear them.
    let missed: HashMap<&str, u64> = update
        .provenance
        .items
        .iter()
        .map(|origin| (origin.definition.as_str(), origin.missed_rows))
        .collect();
    let scanned = update.plan.items().map(|item| {
        let definition = item_definition(update.plan.schema(), item);
        let missed_rows = missed.get(definition.as_str()).copied().unwrap_or(0);
        ItemOrigin { definition, is_pooled: true, missed_rows, is_left_behind: false }
    });
    provenance.items = scanned.chain(carry.into_iter().flat_map(Carry::origins)).collect();
    let carries_incomplete =
        carry.is_some() && update.earlier.is_some_and(|earlier| earlier.provenance.is_incomplete);
    provenance.is_incomplete = if update.keeps_partitions { !is_complete } else { carries_incomplete };
    provenance
}

fn record(update: &Update<'_>, provenance: &Provenance) -> TableRecord {
    let mut record = TableRecord::new(update.plan.schema().clone());
    record.options = serde_json::to_string(&update.options_to_store()).unwrap_or_default();
    record.source =
        provenance.sole_source().and_then(|source| Remembered::encode(source, provenance.has_schema));
    record.analyzed_at = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_secs());
    record
}

/// A warning for each histogram that is lost when `schema` replaces the stored one.
fn lost_histograms(store: &Snapshot, schema: &TableSchema) -> Result<Vec<String>, Error> {
    let Some(stored) = store.table(schema.name())?.map(|record| record.schema) else { return Ok(Vec::new()) };
    let loss = |offset: usize| {
        let column = &stored.columns()[offset];
        let change = match schema.column_offset(column.name()).map(|now| schema.columns()[now].sql_type()) {
            Some(now) if now == column.sql_type() => return None,
            Some(now) => format!("its type changed from {} to {now}", column.sql_type()),
            None => "the table no longer has that column".into(),
        };
        Some(format!("deleted the histogram of `{}`, since {change}", column.name()))
    };
    Ok(store.histogram_columns(&stored)?.into_iter().filter_map(loss).collect())
}
