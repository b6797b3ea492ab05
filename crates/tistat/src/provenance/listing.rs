//! The partitions that a source has now, and which stored partitions are still compatible with them.

use std::collections::{HashMap, HashSet};

use datum::TableSchema;

use super::definition::partition_definitions;
use super::{Origin, Provenance};
use crate::source::{Fingerprints, Rows};

/// The partitions of a source in order, each as its [`Origin`] would be if it were scanned now.
#[derive(Clone, Debug)]
pub(crate) struct Listing {
    partitions: Vec<Origin>,
    places: HashMap<Option<String>, usize>,
    /// Whether a partition that is not listed is known to be gone. A directory may hold only some.
    is_complete: bool,
}

impl Listing {
    /// What `schema` declares and the `fingerprints` of files show.
    pub(crate) fn of_files(schema: &TableSchema, fingerprints: &Fingerprints) -> Self {
        Self::new(schema, fingerprints, &[], false)
    }

    /// Like [`of_files`](Self::of_files), with the partitions of `rows`. For a server, all partitions must
    /// have been opened.
    pub(crate) fn of_rows(rows: &Rows, fingerprints: &Fingerprints, is_server: bool) -> Self {
        let opened = rows.partitions();
        let names: Vec<&str> = opened.iter().filter_map(|&(name, _)| name).collect();
        let mut listing = Self::new(rows.schema(), fingerprints, &names, is_server || rows.is_remote());
        if let Rows::Remote(table) = rows {
            // TiDB gives a partition a new id when it is truncated or exchanged, and a column when it is
            // dropped and added again.
            let column_id = |offset| table.ids.as_ref()?.column(offset);
            let column_ids: String = (0..).map_while(column_id).map(|id| format!(" {id}")).collect();
            for (name, id) in opened {
                if let Some(&at) = listing.places.get(&name.map(str::to_lowercase)) {
                    let definition = &mut listing.partitions[at].definition;
                    *definition = Some(hash(&format!(
                        "{} {id}{column_ids}",
                        definition.as_deref().unwrap_or_default()
                    )));
                }
            }
        }
        if let Rows::Local(table) = rows {
            let rules: HashMap<_, _> = table
                .partition_rules()
                .into_iter()
                .map(|(name, rule)| (name.map(|name| name.to_lowercase()), rule))
                .collect();
            for listed in &mut listing.partitions {
                if let Some(rule) = rules.get(&listed.key()).or(rules.get(&None)) {
                    listed.definition =
                        Some(hash(&format!("{} {rule}", listed.definition.as_deref().unwrap_or_default())));
                }
            }
        }
        listing
    }

    fn new(schema: &TableSchema, fingerprints: &Fingerprints, opened: &[&str], is_server: bool) -> Self {
        let declared = schema.partitioning().map_or(&[][..], |partitioning| partitioning.names());
        let definitions = partition_definitions(schema);
        let by_partition: HashMap<_, _> = fingerprints
            .iter()
            .map(|(name, fingerprint)| (name.as_deref().map(str::to_lowercase), fingerprint))
            .collect();
        let on_disk = fingerprints.iter().filter_map(|(name, _)| name.as_deref());
        let mut names: Vec<Option<&str>> = declared
            .iter()
            .map(String::as_str)
            .chain(on_disk)
            .chain(opened.iter().copied())
            .map(Some)
            .collect();
        names.extend(names.is_empty().then_some(None));
        let is_complete = is_server || !declared.is_empty();
        let mut listing = Self { partitions: Vec::new(), places: HashMap::new(), is_complete };
        for name in names {
            let (key, at) = (name.map(str::to_lowercase), listing.partitions.len());
            // Partitions that are routed out of the same files share those files' fingerprint.
            let fingerprint =
                by_partition.get(&key).or(by_partition.get(&None)).map(|&fingerprint| fingerprint.clone());
            if *listing.places.entry(key).or_insert(at) == at {
                let definition = definitions.get(at).map(|text| hash(text));
                listing.partitions.push(Origin {
                    name: name.map(Into::into),
                    source: None,
                    definition,
                    fingerprint,
                });
            }
        }
        listing
    }

    pub(crate) fn partitions(&self) -> &[Origin] {
        &self.partitions
    }

    pub(crate) fn get(&self, name: Option<&str>) -> Option<&Origin> {
        self.places.get(&name.map(str::to_lowercase)).map(|&at| &self.partitions[at])
    }

    pub(crate) fn is_partitioned(&self) -> bool {
        self.get(None).is_none()
    }

    /// Whether the statistics of `stored` can be pooled with those of the listed partitions. They cannot
    /// if its rows may now belong to another partition, where they would count twice.
    pub(crate) fn can_keep(&self, stored: &Origin) -> bool {
        match self.get(stored.name.as_deref()) {
            Some(listed) => listed.definition == stored.definition,
            None => stored.name.is_some() && stored.definition.is_none() && !self.is_complete,
        }
    }

    /// The partitions that must be scanned besides `wanted`, because they may now hold the rows of stored
    /// partitions that cannot be kept.
    pub(crate) fn must_also_scan(&self, stored: &Provenance, wanted: &[String]) -> Vec<String> {
        let kept: Vec<&Origin> = stored.partitions.iter().filter(|origin| self.can_keep(origin)).collect();
        if kept.len() == stored.partitions.len() {
            return Vec::new();
        }
        let covered: HashSet<String> = kept
            .iter()
            .filter_map(|origin| origin.key())
            .chain(wanted.iter().map(|name| name.to_lowercase()))
            .collect();
        let names = self.partitions.iter().filter_map(|listed| listed.name.clone());
        names.filter(|name| !covered.contains(&name.to_lowercase())).collect()
    }
}

fn hash(text: &str) -> String {
    format!("{:016x}", sketches::hash64(text.as_bytes()))
}
