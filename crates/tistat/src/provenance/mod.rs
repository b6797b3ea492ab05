//! Records what each stored statistic was made from, which tells whether it is reusable, stale or obsolete.
//!
//! A statistic belongs to one column or index in one partition. The partition's [`Origin`] has the source,
//! its reading options, the partition's definition and the fingerprint of its files. The column's
//! [`ItemOrigin`] has its definition, and whether later scans have left it out.

mod definition;
mod listing;
mod staleness;
mod stored;

use advisor::staleness::Reason;
use serde::{Deserialize, Serialize};

pub(crate) use self::definition::{first_difference, item_definition, layout_items};
pub(crate) use self::listing::Listing;
pub use self::staleness::{Staleness, staleness};
pub(crate) use self::staleness::{Survey, describe_finding};
pub(crate) use self::stored::{Stored, forget};
use crate::Source;

/// The record of one table.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Provenance {
    /// The sources with their reading options, the latest last. One that cannot be read twice has no inputs.
    pub(crate) sources: Vec<Source>,
    /// Whether the schema was given, rather than taken from the source.
    pub(crate) has_schema: bool,
    /// One for each partition that has statistics. An unpartitioned table has one, without a name.
    pub(crate) partitions: Vec<Origin>,
    /// One for each column and index that has statistics.
    pub(crate) items: Vec<ItemOrigin>,
    /// Whether the global statistics were rebuilt from too small a sample, or from thinned sketches.
    pub(crate) is_incomplete: bool,
    /// Why the partitions do not add up to what one analyze of them all would give, if they do not.
    pub(crate) mismatch: Option<Mismatch>,
    /// What was detected of how values are spelled: see [`sources::Table::conventions`].
    pub(crate) conventions: Option<String>,
    /// Whether partitions were dropped or taken from elsewhere since types and spellings were last inferred from all files.
    pub(crate) has_old_inference: bool,
}

/// In what the partitions of a table differ from each other, or from their source.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Mismatch {
    Columns,
    Conventions,
    Options,
}

impl Mismatch {
    pub(crate) fn reason(self) -> Reason {
        match self {
            Self::Columns => Reason::Redefined,
            Self::Conventions => Reason::ReadOtherwise,
            Self::Options => Reason::OtherOptions,
        }
    }
}

/// The rows behind the statistics of one partition.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Origin {
    pub(crate) name: Option<String>,
    /// An offset in [`Provenance::sources`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) source: Option<usize>,
    /// A hash of the rule that decides which rows belong to the partition, if there is such a rule.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) definition: Option<String>,
    /// A text that changes when the rows do, if the source can tell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) fingerprint: Option<String>,
}

/// How up to date the statistics of one column or index are, compared with the latest scan.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct ItemOrigin {
    /// See [`item_definition`].
    pub(crate) definition: String,
    /// Whether the kept sample and sketches have it, so that it can be refreshed by scanning single
    /// partitions.
    pub(crate) is_pooled: bool,
    /// The rows that are known to have changed between its own scan and the later scans that left it out.
    pub(crate) missed_rows: u64,
    /// Whether a scan that left it out has read other files, partitions or reading options.
    pub(crate) is_left_behind: bool,
}

impl Origin {
    /// The name in the form in which names are compared.
    pub(crate) fn key(&self) -> Option<String> {
        self.name.as_deref().map(str::to_lowercase)
    }
}

impl Provenance {
    /// The only source of all partitions, with its latest reading options, if it can be read again.
    pub(crate) fn sole_source(&self) -> Option<&Source> {
        let latest = self.sources.last().filter(|source| !source.inputs().is_empty())?;
        let is_sole = self.partitions.iter().all(|origin| origin.source.is_some())
            && self.sources.iter().all(|source| source.has_inputs_of(latest));
        is_sole.then_some(latest)
    }

    /// The latest source with the inputs of `source`.
    pub(crate) fn source_like(&self, source: &Source) -> Option<usize> {
        self.sources.iter().rposition(|known| !known.inputs().is_empty() && known.has_inputs_of(source))
    }

    /// Replaces all partitions with the `staying` ones of this record and the `scanned` ones of `source`.
    pub(crate) fn set_partitions(
        &mut self,
        staying: Vec<Origin>,
        scanned: Vec<Origin>,
        source: Option<Source>,
    ) {
        let earlier = std::mem::take(&mut self.sources);
        let is_used = |at: usize| staying.iter().any(|origin| origin.source == Some(at));
        let is_latest = |known: &Source| source.as_ref().is_some_and(|source| source.is_read_like(known));
        let kept: Vec<usize> =
            (0..earlier.len()).filter(|&at| is_used(at) && !is_latest(&earlier[at])).collect();
        // A source that is not in `kept` is the new one, which goes after all the others.
        let new_offset = |at: usize| kept.binary_search(&at).unwrap_or(kept.len());
        let staying =
            staying.iter().map(|origin| Origin { source: origin.source.map(new_offset), ..origin.clone() });
        let scanned = scanned
            .into_iter()
            .map(|origin| Origin { source: source.as_ref().map(|_| kept.len()), ..origin });
        self.partitions = staying.chain(scanned).collect();
        self.partitions.sort_by_cached_key(Origin::key);
        self.sources = kept.iter().map(|&at| earlier[at].clone()).chain(source.clone()).collect();
    }

    /// Notes that a scan, or a look at all files, has detected `conventions`.
    pub(crate) fn detect(&mut self, conventions: String) {
        if self.conventions.get_or_insert_with(|| conventions.clone()) != &conventions {
            self.mismatch.get_or_insert(Mismatch::Conventions);
        }
    }

    /// Whether `other` may have been made from the same rows, as far as the records show.
    pub(crate) fn has_rows_of(&self, other: &Self) -> bool {
        let is_same = |(own, theirs): (&Origin, &Origin)| {
            let is_read_alike = match (own.source, theirs.source) {
                (Some(own), Some(theirs)) => self.sources[own].is_read_like(&other.sources[theirs]),
                (own, theirs) => own == theirs,
            };
            (own.key(), &own.definition, &own.fingerprint)
                == (theirs.key(), &theirs.definition, &theirs.fingerprint)
                && is_read_alike
        };
        self.partitions.len() == other.partitions.len()
            && self.partitions.iter().zip(&other.partitions).all(is_same)
    }

    /// Whether the fingerprints would show any change of the rows.
    pub(crate) fn is_fingerprinted(&self) -> bool {
        self.partitions.iter().all(|origin| origin.fingerprint.is_some())
    }
}
