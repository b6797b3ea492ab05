//! Records observed row counts.

use estimator::{Estimator, Method};
use serde::Serialize;
use stats_builder::Item;
use stats_store::Store;

use super::{Changes, changes};
use crate::estimate::observations::{FeedbackLog, Observation};
use crate::{Error, lookup, parse_predicate};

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

    let mut log = FeedbackLog::read(&transaction, &record)?;
    log.add_found_rows(new_rows);
    let (table_rows, modified_rows) = (counts.rows, counts.modified_rows);
    log.push(Observation { predicate: predicate.into(), rows, table_rows, modified_rows });
    log.write(&mut transaction, table)?;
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
