//! Analyzes again what is stale.

use advisor::staleness::AUTO_ANALYZE_RATIO;
use serde::Serialize;
use sources::setters;
use stats_store::Store;

use super::renewal::Renewal;
use crate::histogram::{self, AutomaticHistogram};
use crate::provenance::{Staleness, Stored, Survey};
use crate::{Error, Execution, Report, lookup};

/// What [`refresh`] looks at, and how it runs.
#[derive(Clone, Debug, Default)]
pub struct RefreshOptions {
    pub(crate) table: Option<String>,
    pub(crate) ratio: Option<f64>,
    pub(crate) dry_run: Option<bool>,
    pub(crate) histograms: Option<bool>,
    pub(crate) execution: Option<Execution>,
}

impl RefreshOptions {
    setters! {
        /// Looks at this table only.
        table: impl Into<String>,
        /// The share of modified rows past which a table or partition is stale. The default is 0.5.
        ratio: f64,
        /// Whether only to say what is stale, and leave the store alone.
        dry_run: bool,
        /// Whether to create the histograms that recorded queries would gain from, and to update those
        /// of stale tables. On by default.
        histograms: bool,
        /// The threads, stores and regions of each analyze.
        execution: Execution,
    }
}

/// What a [`refresh`] did.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RefreshReport {
    /// The tables that were stale or whose files could not be read, the most urgent first.
    pub tables: Vec<TableRefresh>,
    /// The names of those that are up to date.
    pub fresh: Vec<String>,
    /// The names of those in which nothing was found stale, but whose rows may have changed unseen, as when
    /// the store knows no source. A warning gives the reason for each.
    pub unchecked: Vec<String>,
    /// The histograms that were created or updated.
    pub histograms: Vec<AutomaticHistogram>,
    /// What kept a table from being checked or a histogram from being made. That fails no table.
    pub warnings: Vec<String>,
}

/// What a [`refresh`] did about one table.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TableRefresh {
    /// The table's name.
    pub table: String,
    /// What was stale.
    #[serde(flatten)]
    pub staleness: Staleness,
    /// How the analyze went. `None` in a dry run, and after a failure.
    pub report: Option<Report>,
    /// Why the table could not be refreshed.
    pub error: Option<String>,
}

/// Analyzes the stale tables and partitions again, the most urgent first, each with the source and
/// options of its last analyze. Servers are asked whether their tables still have the same definition. Then it sees to the [histograms](RefreshOptions::histograms).
///
/// A table that fails keeps its statistics, has its [`error`](TableRefresh::error) set, and does
/// not stop the others.
pub fn refresh(store: &Store, options: &RefreshOptions) -> Result<RefreshReport, Error> {
    let execution = options.execution.clone().unwrap_or_default();
    execution.root_options()?;
    let store = &execution.interrupting(store);
    let (mut outcome, stale) = survey(store, options)?;
    for (mut entry, renewal) in stale {
        let report = match (renewal, options.dry_run) {
            (None, _) => Ok(None),
            (Some(renewal), Some(true)) => renewal.map(|_| None),
            (Some(renewal), _) => renewal.and_then(|renewal| renewal.run(store, &execution)).map(Some),
        };
        match report {
            Ok(report) => entry.report = report,
            Err(error) if error.is_cancelled() => return Err(error),
            Err(error) => entry.error = Some(error.to_string()),
        }
        outcome.tables.push(entry);
    }
    if options.histograms != Some(false) {
        refresh_histograms(store, (options.dry_run != Some(true)).then_some(&execution), &mut outcome)?;
    }
    Ok(outcome)
}

/// Without an `execution` it only says which histograms are due.
fn refresh_histograms(
    store: &Store,
    execution: Option<&Execution>,
    outcome: &mut RefreshReport,
) -> Result<(), Error> {
    let renewed =
        outcome.tables.iter().filter(|entry| entry.error.is_none()).map(|entry| (&entry.table, true));
    for (table, has_changed) in
        renewed.chain(outcome.fresh.iter().chain(&outcome.unchecked).map(|table| (table, false)))
    {
        match histogram::maintain(store, table, has_changed, execution) {
            Ok(entries) => outcome.histograms.extend(entries),
            Err(error) if error.is_cancelled() => return Err(error),
            Err(error) => {
                outcome.warnings.push(format!("cannot see to the histograms of `{table}`: {error}"))
            }
        }
    }
    for AutomaticHistogram { table, column, error, .. } in &outcome.histograms {
        let warning = |error| format!("cannot make the histogram of `{table}.{column}`: {error}");
        outcome.warnings.extend(error.as_ref().map(warning));
    }
    Ok(())
}

/// A table that needs attention, with the work that would refresh it unless it has already failed.
type Stale = (TableRefresh, Option<Result<Renewal, Error>>);

/// The report of the tables that need nothing, and the others with the most urgent first.
fn survey(store: &Store, options: &RefreshOptions) -> Result<(RefreshReport, Vec<Stale>), Error> {
    let ratio = options.ratio.unwrap_or(AUTO_ANALYZE_RATIO);
    if !(0.0..f64::INFINITY).contains(&ratio) {
        return Err(Error::Usage(format!("option `ratio` must be a number from 0 up, not {ratio}")));
    }
    let snapshot = store.read()?;
    let tables = match &options.table {
        Some(name) => vec![lookup::table(&snapshot, name)?.schema.name().to_owned()],
        None => snapshot.tables()?,
    };
    let (mut outcome, mut stale) = (RefreshReport::default(), Vec::new());
    for table in tables {
        let found = lookup::table(&snapshot, &table).and_then(|record| {
            let stored = Stored::of(&snapshot, record)?;
            Ok((Survey::new(&snapshot, &stored, ratio, true)?, stored))
        });
        let (staleness, error, renewal) = match found {
            Ok((survey, stored)) => {
                let gone = |error| format!("{error}; if the table is gone for good, drop it");
                let error = survey.staleness.source_error.as_ref().map(gone);
                let renewal = error.is_none().then(|| Renewal::new(stored, &survey));
                (survey.staleness, error, renewal)
            }
            Err(error) => (Staleness::default(), Some(error.to_string()), None),
        };
        let unchecked =
            staleness.unchecked.as_ref().filter(|_| !staleness.is_stale() || staleness.has_lost_source);
        outcome
            .warnings
            .extend(unchecked.map(|why| format!("cannot tell whether `{table}` is up to date: {why}")));
        if staleness.is_stale() || error.is_some() {
            stale.push((TableRefresh { table, staleness, report: None, error }, renewal));
        } else if staleness.unchecked.is_some() {
            outcome.unchecked.push(table);
        } else {
            outcome.fresh.push(table);
        }
    }
    let urgency = |(entry, _): &Stale| entry.staleness.assessment.urgency;
    stale.sort_by(|left, right| urgency(right).total_cmp(&urgency(left)));
    Ok((outcome, stale))
}
