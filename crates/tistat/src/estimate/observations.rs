//! The row counts that were observed for a table's predicates, as the store keeps them.

use estimator::Estimator;
use serde::{Deserialize, Serialize};
use stats_store::{Snapshot, TableRecord, Transaction};

use super::parse_predicate;
use crate::{Error, lookup};

const ATTACHMENT: &str = "feedback";
const FORMAT_VERSION: u32 = 1;
/// Each is parsed whenever an estimator is made, so only the latest are kept.
const MAX_OBSERVATIONS: usize = 256;
/// An observation expires once this share of the table's rows has changed.
const LIFETIME: f64 = 0.1;

#[derive(Serialize, Deserialize)]
pub(crate) struct FeedbackLog {
    version: u32,
    /// Identifies the statistics that the log was recorded for, so that it is ignored after a later analyze,
    /// import or drop.
    statistics: u64,
    observations: Vec<Observation>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Observation {
    pub(crate) predicate: String,
    pub(crate) rows: u64,
    /// The table's counts at the time.
    pub(crate) table_rows: u64,
    pub(crate) modified_rows: u64,
}

/// `estimator`, with the observations of its table that still hold.
pub(super) fn with_observations(mut estimator: Estimator, store: &Snapshot) -> Result<Estimator, Error> {
    let record = lookup::table(store, estimator.schema().name())?;
    for Observation { predicate, rows, table_rows, .. } in FeedbackLog::read(store, &record)?.observations {
        let share = rows as f64 / table_rows as f64;
        estimator = estimator.with_observation(&parse_predicate(&predicate, &record.schema)?, share)?;
    }
    Ok(estimator)
}

impl FeedbackLog {
    /// The table's log, without what has lapsed.
    pub(crate) fn read(store: &Snapshot, record: &TableRecord) -> Result<Self, Error> {
        let table = record.schema.name();
        let identity = format!("{} {} {}", record.analyzed_at, store.partitions(table)?.len(), record.run);
        let statistics = sketches::hash64(identity.as_bytes());
        let mut log = Self { version: FORMAT_VERSION, statistics, observations: Vec::new() };
        let Some(bytes) = store.attachment(table, ATTACHMENT, "")? else { return Ok(log) };
        let stored =
            serde_json::from_slice(&bytes).ok().filter(|stored: &Self| stored.version == FORMAT_VERSION);
        let stored = stored.ok_or_else(|| {
            Error::Conflict(format!(
                "the feedback of `{table}` is damaged, or from a newer version of tistat"
            ))
        })?;
        if stored.statistics == statistics {
            log.observations = stored.observations;
            log.observations.retain(|seen| {
                record.modified_rows.abs_diff(seen.modified_rows) as f64 <= LIFETIME * seen.table_rows as f64
            });
        }
        Ok(log)
    }

    /// Notes that `rows` were found which already existed at the earlier observations. They must not count
    /// as changes since then.
    pub(crate) fn add_found_rows(&mut self, rows: u64) {
        for earlier in &mut self.observations {
            earlier.table_rows = earlier.table_rows.saturating_add(rows);
            earlier.modified_rows = earlier.modified_rows.saturating_add(rows);
        }
    }

    /// Adds an observation, in place of any of the same predicate.
    pub(crate) fn push(&mut self, observation: Observation) {
        self.observations.retain(|earlier| earlier.predicate != observation.predicate);
        self.observations.drain(..(self.observations.len() + 1).saturating_sub(MAX_OBSERVATIONS));
        self.observations.push(observation);
    }

    pub(crate) fn write(&self, store: &mut Transaction, table: &str) -> Result<(), Error> {
        Ok(store.put_attachment(table, ATTACHMENT, "", &serde_json::to_vec(self).unwrap_or_default())?)
    }
}
