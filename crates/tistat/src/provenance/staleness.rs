//! Compares what a table's statistics were made from with what its sources have now.

use std::collections::HashMap;

use advisor::staleness::{Assessment, Files, Finding, Reason, Scope, assess, change_ratio};
use datum::TableSchema;
use serde::Serialize;
use stats_builder::{Item, Origin as Made};
use stats_store::Snapshot;

use super::{ItemOrigin, Listing, Mismatch, Origin, Stored, layout_items};
use crate::{Error, Source, lookup};

/// Whether a table's statistics are stale, and why.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Staleness {
    /// What is stale, and how urgently.
    #[serde(flatten)]
    pub assessment: Assessment,
    /// Why the source's files could not be looked at, if so.
    pub source_error: Option<String>,
    /// Why more may be stale than was found, if so: the store may know no source, for example.
    pub unchecked: Option<String>,
    /// Whether that is because a source which it knows did not answer.
    #[serde(skip)]
    pub(crate) has_lost_source: bool,
}

impl Staleness {
    /// Whether anything is known to be stale.
    pub fn is_stale(&self) -> bool {
        !self.assessment.stale.is_empty()
    }
}

/// Finds what is stale in `table`: by recorded changes past `ratio`, by the names, sizes and times of its
/// source's files, and by what later analyzes left out. No file is read, and no server is asked.
pub fn staleness(store: &Snapshot, table: &str, ratio: f64) -> Result<Staleness, Error> {
    let stored = Stored::of(store, lookup::table(store, table)?)?;
    Ok(Survey::new(store, &stored, ratio, false)?.staleness)
}

/// Why a finding's statistics are stale, with the columns that it is about.
pub(crate) fn describe_finding(Finding { reason, columns, .. }: &Finding) -> String {
    if columns.is_empty() { reason.to_string() } else { format!("{reason} ({})", lookup::list(columns)) }
}

/// What is stale in a table, and from where it can be renewed.
#[derive(Default)]
pub(crate) struct Survey {
    pub(crate) staleness: Staleness,
    /// By a partition's name in lower case, the offset of its latest source, if that can be read again.
    pub(crate) sources: HashMap<String, usize>,
    scopes: Vec<Scope>,
    /// What makes the table stale as a whole.
    findings: Vec<Finding>,
}

impl Survey {
    /// If it `opens_sources`, it also compares a server's definition of the table with the stored one, and
    /// infers the columns of files again if partitions were dropped since.
    pub(crate) fn new(
        store: &Snapshot,
        stored: &Stored,
        ratio: f64,
        opens_sources: bool,
    ) -> Result<Self, Error> {
        let (provenance, mut survey) = (&stored.provenance, Self::default());
        let latest: Vec<Option<usize>> =
            provenance.sources.iter().map(|source| provenance.source_like(source)).collect();
        let mut listings = Vec::new();
        for at in (0..latest.len()).filter(|&at| latest[at] == Some(at)) {
            listings.push((at, survey.look_at(stored, &stored.source(at), opens_sources)));
        }

        let records: HashMap<_, _> =
            stored.partitions.iter().map(|record| (record.name.to_lowercase(), record)).collect();
        for origin in &provenance.partitions {
            let (source, mut scope) = (origin.source.and_then(|at| latest[at]), Scope::default());
            let listing =
                listings.iter().find(|(at, _)| Some(*at) == source).and_then(|(_, listing)| listing.as_ref());
            scope.files = survey.compare(stored, origin, source, listing);
            let (rows, modified_rows) = match origin.key().and_then(|key| records.get(&key)) {
                Some(record) => (record.rows, record.modified_rows),
                None => (stored.record.rows, stored.record.modified_rows),
            };
            scope.analyzed_rows = Some(analyzed_rows(
                store,
                &stored.record.schema,
                origin.name.as_deref(),
                rows,
                modified_rows,
            )?);
            (scope.partition, scope.modified_rows) = (origin.name.clone(), modified_rows);
            survey.sources.extend(origin.key().zip(source));
            survey.scopes.push(scope);
        }
        if opens_sources
            && provenance.has_old_inference
            && let Some(source) = provenance.sole_source().filter(|source| !source.is_server())
        {
            survey.infer_again(stored, source);
        }
        survey.add_unanalyzed(stored, &listings);
        survey.add_items(stored, ratio)?;

        let order: HashMap<_, _> =
            stored.partitions.iter().map(|record| record.name.to_lowercase()).zip(0..).collect();
        let place = |scope: &Scope| scope.partition.as_ref().and_then(|name| order.get(&name.to_lowercase()));
        survey.scopes.sort_by_cached_key(|scope| place(scope).copied().unwrap_or(usize::MAX));
        let mut assessment = assess(&survey.scopes, ratio);
        if !survey.findings.is_empty() {
            // Only a scan of the whole table clears these findings.
            assessment.urgency = assessment.urgency.max(1.0);
            assessment.stale.splice(..0, survey.findings.drain(..));
        }
        survey.staleness.assessment = assessment;
        Ok(survey)
    }

    /// The partitions that `source` has now, if it can be asked and does answer.
    fn look_at(&mut self, stored: &Stored, source: &Source, opens_sources: bool) -> Option<Listing> {
        let found = match source.is_server() {
            true if opens_sources => self.ask_server(stored, source),
            true => return None,
            false => source
                .fingerprints(None)
                .map(|fingerprints| Listing::of_files(&stored.record.schema, &fingerprints)),
        };
        // Missing files fail a refresh, unless they supplied only some partitions, as a staging directory
        // does.
        let is_failure = !source.is_server() && stored.provenance.sole_source().is_some();
        self.staleness.has_lost_source |= found.is_err() && !is_failure;
        let problem =
            if is_failure { &mut self.staleness.source_error } else { &mut self.staleness.unchecked };
        found.map_err(|error| *problem = Some(error.to_string())).ok()
    }

    /// Dropped partitions may have been what made a type wide, or gave a column at all.
    fn infer_again(&mut self, stored: &Stored, source: &Source) {
        let schema = stored.provenance.has_schema.then_some(&stored.record.schema);
        // Files that cannot be read show as changed or gone.
        let Ok(table) = source.open_to_sample(schema, None, 1, true) else { return };
        if !stored.has_columns_of(table.schema()) {
            self.findings.push(Finding::of_table(Reason::Redefined, Vec::new()));
        } else if stored.provenance.conventions.as_ref().is_some_and(|known| *known != table.conventions()) {
            self.findings.push(Finding::of_table(Reason::ReadOtherwise, Vec::new()));
        }
    }

    fn ask_server(&mut self, stored: &Stored, source: &Source) -> Result<Listing, Error> {
        let rows = source.connect(None, None, 1)?;
        if !stored.has_columns_of(rows.schema()) {
            self.findings.push(Finding::of_table(Reason::Redefined, Vec::new()));
        }
        Ok(Listing::of_rows(&rows, &Vec::new(), true))
    }

    /// Compares the stored `origin` of a partition with the present `listing` of its source, whose offset is
    /// now `latest`.
    fn compare(
        &mut self,
        stored: &Stored,
        origin: &Origin,
        latest: Option<usize>,
        listing: Option<&Listing>,
    ) -> Files {
        let which = || origin.name.as_ref().map_or("it".into(), |name| format!("partition `{name}`"));
        let Some(latest) = latest else {
            let is_alone = stored.provenance.sources.iter().all(|source| source.inputs().is_empty());
            let subject = if is_alone { "it".into() } else { which() };
            self.staleness.unchecked.get_or_insert_with(|| format!("the store knows no source of {subject}"));
            return Files::Unchanged;
        };
        let has_files = !stored.provenance.sources[latest].is_server();
        if has_files && origin.fingerprint.is_none() {
            self.staleness
                .unchecked
                .get_or_insert_with(|| "its statistics were not made from its source".into());
            return Files::Unchanged;
        }
        match listing.map(|listing| (listing, listing.get(origin.name.as_deref()))) {
            Some((listing, None)) if listing.is_partitioned() && origin.name.is_some() => Files::Vanished,
            Some((_, None)) if has_files => Files::Changed,
            Some((_, None)) => Files::Redefined,
            Some((_, Some(now))) if now.definition != origin.definition => Files::Redefined,
            Some((_, Some(now))) if has_files && now.fingerprint != origin.fingerprint => Files::Changed,
            _ if origin.source != Some(latest) => Files::ReadOtherwise,
            _ => Files::Unchanged,
        }
    }

    /// Adds the partitions that have no statistics, or the table if it has none.
    fn add_unanalyzed(&mut self, stored: &Stored, listings: &[(usize, Option<Listing>)]) {
        let analyzed = &stored.provenance.partitions;
        if analyzed.is_empty() {
            match listings.is_empty() {
                true => {
                    self.staleness.unchecked =
                        Some("it has no statistics, and the store knows no source".into())
                }
                false => self.scopes.push(Scope::default()),
            }
        }
        if analyzed.iter().all(|origin| origin.name.is_none()) {
            return;
        }
        let found = || listings.iter().filter_map(|(at, listing)| Some((*at, listing.as_ref()?)));
        let listed = found().flat_map(|(at, listing)| {
            listing
                .partitions()
                .iter()
                .filter_map(move |listed| Some((listed.name.as_ref()?, Some(at), Files::Unchanged)))
        });
        // The store also lists partitions that have never been analyzed, and some of those may be gone by now.
        let state = if found().next().is_some() { Files::Vanished } else { Files::Unchanged };
        let source = listings.first().map(|(at, _)| *at);
        let mut seen: std::collections::HashSet<String> = analyzed.iter().filter_map(Origin::key).collect();
        for (name, source, files) in
            listed.chain(stored.partitions.iter().map(|record| (&record.name, source, state)))
        {
            if seen.insert(name.to_lowercase()) {
                let mut scope = Scope::default();
                (scope.partition, scope.files) = (Some(name.clone()), files);
                self.sources.extend(source.map(|at| (name.to_lowercase(), at)));
                self.scopes.push(scope);
            }
        }
    }

    /// Adds what earlier analyzes of some partitions or some columns have left undone.
    fn add_items(&mut self, stored: &Stored, ratio: f64) -> Result<(), Error> {
        let (schema, provenance, items) = (&stored.record.schema, &stored.provenance, stored.items());
        if items.is_empty() {
            return Ok(());
        }
        let names = |is_meant: &dyn Fn(&ItemOrigin) -> bool| -> Vec<String> {
            items
                .iter()
                .filter(|(_, origin)| is_meant(origin))
                .map(|(item, _)| item.name(schema).into())
                .collect()
        };
        let change = |origin: &ItemOrigin| match origin.missed_rows {
            0 => 0.0,
            missed => change_ratio(stored.record.rows, missed.saturating_add(stored.record.modified_rows)),
        };
        let most = items.iter().map(|(_, origin)| change(origin)).fold(0.0, f64::max);
        let chosen = stored.options.layout_of_any_size(schema.clone())?;
        let lacking = layout_items(&chosen)
            .filter(|item| items.binary_search_by_key(item, |(known, _)| *known).is_err());
        let of_columns = [
            (Reason::LeftBehind, names(&|origin| origin.is_left_behind)),
            (
                Reason::Modified { ratio: most },
                names(&|origin| !origin.is_left_behind && change(origin) > ratio),
            ),
            (Reason::Unanalyzed, lacking.map(|item| item.name(schema).into()).collect()),
        ];
        let mismatch = provenance.mismatch.map(Mismatch::reason).filter(|_| self.findings.is_empty());
        let incomplete =
            (provenance.is_incomplete && provenance.sole_source().is_some()).then_some(Reason::Incomplete);
        let of_table = mismatch.into_iter().chain(incomplete).map(|reason| (reason, Vec::new()));
        let of_columns = of_columns.into_iter().filter(|(_, names)| !names.is_empty());
        self.findings
            .extend(of_table.chain(of_columns).map(|(reason, names)| Finding::of_table(reason, names)));
        Ok(())
    }
}

/// The rows at the time of the analyze, of a table or partition that now has `rows`.
fn analyzed_rows(
    store: &Snapshot,
    schema: &TableSchema,
    partition: Option<&str>,
    rows: u64,
    modified_rows: u64,
) -> Result<u64, Error> {
    if modified_rows == 0 {
        return Ok(rows);
    }
    for item in Item::all(schema) {
        let Some(stats) = store.item(schema.name(), partition, item)? else { continue };
        // Skip statistics without values, such as a JSON column's, which count only NULLs. Also skip those of
        // a column that later analyzes left out, if they are too old to explain the row count.
        let has_values = stats.rows() > stats.nulls || stats.ndv.value == 0;
        let analyzed = if stats.origin == Made::Feedback { stats.ndv.counted_rows } else { stats.rows() };
        if has_values && analyzed.abs_diff(rows) <= modified_rows {
            return Ok(analyzed);
        }
    }
    Ok(rows)
}
