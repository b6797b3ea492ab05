//! Says what is stale, and why.

use serde::Serialize;

use super::output;
use super::text::{count, printable};
use crate::maintenance::{self, AUTO_ANALYZE_RATIO, Finding};
use crate::provenance::describe_finding;
use crate::{Error, Snapshot};

/// The stale partitions of a table that are named.
const LINES: usize = 8;

/// `shown`, with a field `stale` added to its JSON.
#[derive(Serialize)]
pub(super) struct WithFindings<'a, T> {
    #[serde(flatten)]
    pub(super) shown: &'a T,
    pub(super) stale: &'a [Finding],
}

/// What is stale in a table, or in one of its partitions. Warns if the source is out of reach.
pub(super) fn findings(
    store: &Snapshot,
    table: &str,
    partition: Option<&str>,
) -> Result<Vec<Finding>, Error> {
    let found = maintenance::staleness(store, table, AUTO_ANALYZE_RATIO)?;
    if let Some(error) =
        found.source_error.as_ref().or(found.unchecked.as_ref().filter(|_| found.has_lost_source))
    {
        output::message(
            "warning",
            &format!("cannot tell whether the source of `{table}` has changed: {error}"),
        );
    }
    let is_wanted = |finding: &Finding| match (partition, &finding.partition) {
        (Some(wanted), Some(name)) => datum::same_name(wanted, name),
        _ => true,
    };
    Ok(found.assessment.stale.into_iter().filter(is_wanted).collect())
}

/// One line for each finding.
pub(super) fn lines(table: &str, findings: &[Finding]) -> String {
    let line = |finding: &Finding| match &finding.partition {
        Some(partition) => format!("{table}, partition {partition} is stale: {}", describe_finding(finding)),
        None => format!("{table} is stale: {}", describe_finding(finding)),
    };
    let more = (findings.len() > LINES)
        .then(|| format!("{table} has {} more stale partitions", count((findings.len() - LINES) as u64)));
    findings.iter().take(LINES).map(line).chain(more).map(|line| printable(&line) + "\n").collect()
}
