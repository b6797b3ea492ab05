//! The histograms that a refresh makes: new ones for skewed columns that queries use, and updates for tables
//! that have changed.

use advisor::histograms::{Reason, worthwhile};
use serde::Serialize;
use stats_store::Store;

use super::Action;
use super::build::{Basis, Request};
use crate::{Error, Execution, lookup};

/// A histogram that a [refresh](crate::maintenance::refresh) has made, or would make.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct AutomaticHistogram {
    /// The table's name.
    pub table: String,
    /// The column's name.
    pub column: String,
    /// Whether it is new, or replaces one because the table was analyzed again.
    pub action: Action,
    /// The rules that call for a new one.
    pub reasons: Vec<Reason>,
    /// The name of its kind. `None` in a dry run, and after a failure.
    pub kind: Option<&'static str>,
    /// Why it could not be made.
    pub error: Option<String>,
}

impl AutomaticHistogram {
    /// The reasons in words.
    pub fn why(&self) -> String {
        match self.action {
            Action::Created => self.reasons.iter().map(Reason::to_string).collect::<Vec<_>>().join("; "),
            _ => "its table was stale".into(),
        }
    }
}

/// Makes the histograms that `table` lacks and, if it `has_changed`, updates those that it has, all from one
/// scan. Without an `execution` it only reports which are due.
pub(crate) fn maintain(
    store: &Store,
    table: &str,
    has_changed: bool,
    execution: Option<&Execution>,
) -> Result<Vec<AutomaticHistogram>, Error> {
    let snapshot = store.read()?;
    let record = lookup::table(&snapshot, table)?;
    let (schema, usage) = (&record.schema, crate::usage(&snapshot, table)?);
    let existing = snapshot.histogram_columns(schema)?;
    let stats = usage.columns().next().map(|_| snapshot.stats(table, None)).transpose()?.flatten();
    let mut wanted = stats.map_or_else(Vec::new, |stats| worthwhile(schema, &stats, &usage));
    wanted.retain(|(offset, _)| !existing.contains(offset));
    wanted.extend(existing.iter().filter(|_| has_changed).map(|&offset| (offset, Vec::new())));

    let (mut entries, mut requests) = (Vec::new(), Vec::new());
    for (offset, reasons) in wanted {
        let action = if reasons.is_empty() { Action::Updated } else { Action::Created };
        let (table, column) = (schema.name().into(), schema.columns()[offset].name().into());
        let entry = AutomaticHistogram { table, column, action, reasons, kind: None, error: None };
        let mut request = Request::new(&snapshot, schema, offset)?;
        if action == Action::Created {
            (request.reason, request.replaces) = (Some(entry.why()), false);
        }
        entries.push(entry);
        requests.push(request);
    }
    drop(snapshot);
    let Some(execution) = execution.filter(|_| !requests.is_empty()) else { return Ok(entries) };

    let offsets: Vec<usize> = requests.iter().map(|request| request.offset).collect();
    let basis = match Basis::gather(store, &record, None, &offsets, execution) {
        Err(error) if error.is_cancelled() => return Err(error),
        basis => basis.map_err(|error| error.to_string()),
    };
    for (entry, request) in entries.iter_mut().zip(&requests) {
        let build = |basis: &Basis| request.store(store, schema, basis.histogram(request)?);
        match basis.as_ref().map(build) {
            Ok(Ok(built)) => entry.kind = Some(built.histogram.contents().kind.name()),
            Ok(Err(error)) => entry.error = Some(error.to_string()),
            Err(error) => entry.error = Some(error.clone()),
        }
    }
    Ok(entries)
}
