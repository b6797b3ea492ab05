//! The scans that make one stale table fresh.

use std::collections::BTreeMap;

use advisor::staleness::Reason;
use stats_store::Store;

use crate::provenance::{Provenance, Stored, Survey};
use crate::{Analysis, Error, Execution, Report};

pub(super) struct Renewal {
    stored: Stored,
    /// The partitions to scan and to drop, by the offset of their source. Empty if no stored partition can be
    /// kept.
    partitions: BTreeMap<usize, Work>,
}

#[derive(Default)]
struct Work {
    to_scan: Vec<String>,
    vanished: Vec<String>,
}

impl Renewal {
    pub(super) fn new(stored: Stored, survey: &Survey) -> Result<Self, Error> {
        let stale = &survey.staleness.assessment.stale;
        let analyzed = stale.iter().filter(|finding| finding.reason != Reason::Unanalyzed).count();
        let is_whole = stale.iter().any(|finding| finding.partition.is_none())
            || (analyzed >= stored.provenance.partitions.len() && stored.provenance.sole_source().is_some());
        let mut renewal = Self { stored, partitions: BTreeMap::new() };
        if is_whole {
            renewal.sole_source()?;
            return Ok(renewal);
        }
        for (name, reason) in
            stale.iter().filter_map(|finding| Some((finding.partition.clone()?, finding.reason)))
        {
            let source = survey.sources.get(&name.to_lowercase()).ok_or_else(no_source)?;
            let work = renewal.partitions.entry(*source).or_default();
            if reason == Reason::Vanished { work.vanished.push(name) } else { work.to_scan.push(name) }
        }
        Ok(renewal)
    }

    /// The offset of the one source that has all partitions.
    fn sole_source(&self) -> Result<usize, Error> {
        let provenance = &self.stored.provenance;
        provenance.sole_source().map(|_| provenance.sources.len() - 1).ok_or_else(no_source)
    }

    pub(super) fn run(&self, store: &Store, execution: &Execution) -> Result<Report, Error> {
        let analysis = |source| {
            Analysis::new(self.stored.source(source))
                .options(self.stored.options.clone())
                .execution(execution.clone())
        };
        let whole = |cause: Option<String>| {
            let mut report = analysis(self.sole_source()?).refreshing(Vec::new()).run(store)?;
            report.notes.extend(cause.map(|cause| format!("all partitions were scanned, since {cause}")));
            Ok(report)
        };
        let (mut last, has_sole_source) = (None, self.sole_source().is_ok());
        for (&source, Work { to_scan, vanished }) in &self.partitions {
            last = match analysis(source).partitions(to_scan).refreshing(vanished.clone()).run(store) {
                // The new rows may not fit the columns or types that were inferred from the old ones.
                Err(error @ (Error::Source(_) | Error::Root(_) | Error::Conflict(_)))
                    if !error.is_cancelled() && has_sole_source && !self.stored.provenance.has_schema =>
                {
                    return whole(Some(format!("this failed with the stored columns: {error}")));
                }
                report => Some(report?),
            };
        }
        let Some(report) = last else { return whole(None) };
        let now = Stored::read(&store.read()?, &report.table)?.map(|stored| stored.provenance);
        match now.filter(|_| has_sole_source) {
            Some(Provenance { mismatch: Some(_), .. }) => {
                whole(Some("the source has other columns, types or spellings now".into()))
            }
            Some(now) if now.is_incomplete => whole(Some("too little was kept of the others".into())),
            _ => Ok(report),
        }
    }
}

fn no_source() -> Error {
    Error::Conflict("the store knows no source to read it from; analyze the whole table".into())
}
