//! Records observed row counts, and gives them back to the estimator.

use estimator::{Estimator, Method};
use serde::{Deserialize, Serialize};
use stats_builder::Item;
use stats_store::{Snapshot, Store, TableRecord};

use super::{Changes, changes};
use crate::{Error, lookup, parse_predicate};

const ATTACHMENT: &str = "feedback";
const FORMAT_VERSION: u32 = 1;
/// Each is parsed whenever an estimator is made, so only the latest are kept.
const MAX_OBSERVATIONS: usize = 256;
/// An observation expires once this share of the table's rows has changed.
const LIFETIME: f64 = 0.1;

/// What [`record_feedback`] did.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct FeedbackReport {
    /// The table's name.
    pub table: String,
    /// The rows that were estimated until now.
    pub estimated: u64,
    /// The rows that were observed.
    pub observed: u64,
    /// The column whose statistics were adjusted. Without one, only this predicate is affected.
    pub adjusted_column: Option<String>,
    /// The rows beyond the analyzed values that were recorded as inserted.
    pub new_rows: u64,
    /// The rows that the table has now.
    pub rows: u64,
}

#[derive(Serialize, Deserialize)]
struct Log {
    version: u32,
    /// Identifies the statistics that the log was recorded for, so that it is ignored after a later analyze,
    /// import or drop.
    statistics: u64,
    observations: Vec<Observation>,
}

#[derive(Serialize, Deserialize)]
struct Observation {
    predicate: String,
    rows: u64,
    /// The table's counts at the time.
    table_rows: u64,
    modified_rows: u64,
}

/// Says that `predicate`, in MySQL's syntax, was seen to match `rows` of `table`.
///
/// Estimates of it give that count from now on. If it is a set of ranges or values of one column,
/// that column's statistics are adjusted too. The next analyze undoes both.
pub fn record_feedback(
    store: &Store,
    table: &str,
    predicate: &str,
    rows: u64,
) -> Result<FeedbackReport, Error> {
    let estimated = {
        let estimator = crate::estimator(store, table)?;
        estimator.estimate(&parse_predicate(predicate, estimator.schema())?, Method::Auto)?.count()
    };
    let mut transaction = store.write()?;
    let record = lookup::table(&transaction, table)?;
    let (schema, table) = (&record.schema, record.schema.name());
    let condition = parse_predicate(predicate, schema)?;
    if condition.columns().is_empty() {
        return Err(Error::Usage(
            "the predicate names no column; `record changes` corrects the row count".into(),
        ));
    }
    let stats = transaction
        .stats(table, None)?
        .ok_or_else(|| Error::Conflict(format!("`{table}` has no statistics to adjust; analyze it first")))?;
    let adjustment = Estimator::new(schema.clone(), Some(stats)).adjust(&condition, rows)?;
    let new_rows = adjustment.as_ref().map_or(0, |adjustment| adjustment.new_rows);
    let counts = changes::add(&mut transaction, table, None, Changes::default().inserted(new_rows))?;
    if rows > counts.rows {
        return Err(Error::Conflict(format!(
            "`{table}` has only {} rows; if it has grown, say so with `record changes` first",
            counts.rows
        )));
    }
    if let Some(adjustment) = &adjustment {
        transaction.put_item(table, None, Item::Column(adjustment.column), &adjustment.stats)?;
    }

    let mut log = Log::read(&transaction, &record)?;
    log.observations.retain(|earlier| earlier.predicate != predicate);
    log.observations.drain(..(log.observations.len() + 1).saturating_sub(MAX_OBSERVATIONS));
    // The newly found rows already existed at the earlier observations, so they must not count as changes
    // since then.
    for earlier in &mut log.observations {
        earlier.table_rows = earlier.table_rows.saturating_add(new_rows);
        earlier.modified_rows = earlier.modified_rows.saturating_add(new_rows);
    }
    let (table_rows, modified_rows) = (counts.rows, counts.modified_rows);
    log.observations.push(Observation { predicate: predicate.into(), rows, table_rows, modified_rows });
    transaction.put_attachment(table, ATTACHMENT, "", &serde_json::to_vec(&log).unwrap_or_default())?;
    transaction.commit()?;

    let adjusted_column = adjustment.map(|adjustment| schema.columns()[adjustment.column].name().into());
    Ok(FeedbackReport {
        table: table.into(),
        estimated,
        observed: rows,
        adjusted_column,
        new_rows,
        rows: table_rows,
    })
}

/// `estimator`, with the observations of its table that still hold.
pub(crate) fn with_observations(mut estimator: Estimator, store: &Snapshot) -> Result<Estimator, Error> {
    let record = lookup::table(store, estimator.schema().name())?;
    for Observation { predicate, rows, table_rows, .. } in Log::read(store, &record)?.observations {
        let share = rows as f64 / table_rows as f64;
        estimator = estimator.with_observation(&parse_predicate(&predicate, &record.schema)?, share)?;
    }
    Ok(estimator)
}

impl Log {
    /// The table's log, without what has lapsed.
    fn read(store: &Snapshot, record: &TableRecord) -> Result<Self, Error> {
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
}
