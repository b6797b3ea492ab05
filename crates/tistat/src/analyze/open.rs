//! The first step of an analyze: open the input with the same reading options as the stored partitions, and
//! list its partitions.

use datum::TableSchema;

use super::{Analysis, Input};
use crate::provenance::{Listing, Stored};
use crate::source::{Fingerprints, Rows};
use crate::{Error, Source, lookup};

/// An opened input.
#[derive(Clone)]
pub(super) struct Opened {
    pub(super) rows: Rows,
    /// The partitions that it has, scanned or not.
    pub(super) listing: Listing,
    /// The partitions to scan, unless that is all.
    pub(super) partitions: Option<Vec<String>>,
    /// The source as the store is to remember it.
    pub(super) source: Option<Source>,
    /// Whether the schema was given, now or to an earlier analyze.
    pub(super) has_schema: bool,
    /// Whether a full analyze would infer other columns or types than the stored ones. The stored ones are
    /// used even so.
    pub(super) has_other_columns: bool,
    pub(super) notes: Vec<String>,
}

impl Analysis {
    pub(super) fn open(&self, earlier: Option<&Stored>) -> Result<Opened, Error> {
        let opened = self.open_partitions(earlier, self.partitions.clone())?;
        let Some((earlier, wanted)) = earlier.zip(self.partitions.as_ref()) else { return Ok(opened) };
        let more = opened.listing.must_also_scan(&earlier.provenance, wanted);
        if more.is_empty() {
            return Ok(opened);
        }
        let (table, names) = (earlier.record.schema.name(), lookup::list(&more));
        let is_known =
            |source: &Source| source.is_server() || earlier.provenance.source_like(source).is_some();
        if !opened.source.as_ref().is_none_or(is_known) {
            // These are not the files of the last analyze, so they may lack the other partitions that need a
            // scan.
            return Err(Error::Conflict(format!(
                "the partitioning of `{table}` has changed, and with it the rows of {names}; analyze those too"
            )));
        }
        let mut opened = self.open_partitions(Some(earlier), Some([wanted.as_slice(), &more].concat()))?;
        opened.notes.push(format!("also scanned {names}, since the partitioning of `{table}` has changed"));
        Ok(opened)
    }

    fn open_partitions(
        &self,
        earlier: Option<&Stored>,
        partitions: Option<Vec<String>>,
    ) -> Result<Opened, Error> {
        let given: Fingerprints =
            self.fingerprint.iter().map(|fingerprint| (None, fingerprint.clone())).collect();
        let source = match &self.input {
            Input::Source(source) => self.read_as_before(source, earlier),
            Input::Rows(rows) => {
                let (rows, listing) = (rows.clone(), Listing::of_rows(rows, &given, false));
                let (source, notes) = (None, Vec::new());
                return Ok(Opened {
                    rows,
                    listing,
                    partitions,
                    source,
                    has_schema: true,
                    has_other_columns: false,
                    notes,
                });
            }
        };
        let threads = self.execution.root_options()?.threads;
        let stored = earlier.filter(|earlier| !earlier.provenance.items.is_empty());
        let partial = stored.zip(partitions.as_deref()).filter(|_| source.given_schema().is_none());
        // Take the fingerprints before reading the files, so that a change during the scan later shows as
        // stale.
        let fingerprints = source.fingerprints(partial.map(|(stored, _)| &stored.record.schema))?;
        let lasting = source.lasting(&fingerprints);
        let (rows, has_other_columns) = match partial {
            Some((stored, names)) => open_some_partitions(&source, &lasting, stored, names, threads)?,
            None => (source.connect(None, partitions.as_deref(), threads)?, false),
        };
        let listing = Listing::of_rows(
            &rows,
            if fingerprints.is_empty() { &given } else { &fingerprints },
            source.is_server(),
        );
        let has_schema = source.given_schema().is_some();
        Ok(Opened {
            rows,
            listing,
            partitions,
            source: Some(lasting),
            has_schema,
            has_other_columns,
            notes: Vec::new(),
        })
    }

    /// If this analyze adds to the last one, fills in the schema and reading options that `source` lacks from
    /// that one.
    fn read_as_before(&self, source: &Source, earlier: Option<&Stored>) -> Source {
        let Some(earlier) = earlier.filter(|earlier| !earlier.provenance.items.is_empty()) else {
            return source.clone();
        };
        let provenance = &earlier.provenance;
        let same = provenance.source_like(source);
        if self.partitions.is_none() && !(same.is_some() && self.options.chooses_columns()) {
            return source.clone();
        }
        let mut source = source.clone();
        if let Some(before) = same.or(provenance.sources.len().checked_sub(1)) {
            source = source.or_read_like(&provenance.sources[before]);
        }
        // A server's own definition is more reliable than a schema that came with an import or from files.
        if provenance.has_schema && source.given_schema().is_none() && (same.is_some() || !source.is_server())
        {
            source = source.schema(earlier.record.schema.clone());
        }
        source
    }
}

/// Opens the partitions `names` of a source that has no given schema, so that they can be combined with those
/// of `stored`. Also returns whether the whole source has other columns than the stored table.
fn open_some_partitions(
    source: &Source,
    lasting: &Source,
    stored: &Stored,
    names: &[String],
    threads: usize,
) -> Result<(Rows, bool), Error> {
    if source.is_server() {
        return Ok((source.connect(None, Some(names), threads)?, false));
    }
    let schema = &stored.record.schema;
    let is_known = stored.provenance.source_like(lasting).is_some();
    // First try the types inferred from these partitions. Skip that for a pipe, which can be opened only
    // once, and for an empty list of names, which would open all partitions.
    if !lasting.inputs().is_empty()
        && !names.is_empty()
        && let Ok(table) = source.open_with(None, Some(names), threads)
        && (table.schema().partitioning().is_some() || (is_known && has_same_columns(stored, table.schema())))
    {
        return Ok((Rows::Local(table), false));
    }
    // Types inferred from a few partitions are often narrower than the table's, so compare those of the whole
    // source.
    let whole = is_known.then(|| source.open_to_sample(None, None, threads, true).ok()).flatten();
    let has_other_columns = whole.is_some_and(|table| !has_same_columns(stored, table.schema()));
    let table = match names {
        [] => source.open_to_sample(Some(schema), None, threads, true),
        _ => source.open_with(Some(schema), Some(names), threads),
    };
    Ok((Rows::Local(table.map_err(|error| explain_misfit(error, has_other_columns))?), has_other_columns))
}

/// `error` with its likely cause, if that is that the source `has_other_columns` than the stored table.
pub(super) fn explain_misfit(error: Error, has_other_columns: bool) -> Error {
    match error {
        Error::Source(_) | Error::Root(_) if has_other_columns && !error.is_cancelled() => {
            Error::Conflict(format!(
                "{error}; the source has other columns or types than at its last analyze, so refresh or analyze the whole table"
            ))
        }
        _ => error,
    }
}

fn has_same_columns(stored: &Stored, found: &TableSchema) -> bool {
    found.partitioning().is_some() == stored.record.schema.partitioning().is_some()
        && stored.has_columns_of(found)
}
