//! Reads and writes a table's provenance, which is an attachment of JSON.

use std::collections::HashMap;
use std::sync::Arc;

use datum::TableSchema;
use serde::{Deserialize, Serialize};
use stats_builder::{Item, Layout};
use stats_store::{PartitionRecord, Snapshot, TableRecord, Transaction};

use super::{
    ItemOrigin, Listing, Mismatch, Origin, Provenance, first_difference, item_definition, layout_items,
};
use crate::source::Remembered;
use crate::{Error, Options, Source};

const ATTACHMENT: &str = "provenance";

#[derive(Serialize, Deserialize)]
struct Attachment<P> {
    /// Identifies the statistics that this record describes, since other programs can replace those without
    /// updating it.
    stamp: u64,
    provenance: P,
}

/// All that the store knows of a table, apart from its statistics.
#[derive(Clone, Debug)]
pub(crate) struct Stored {
    pub(crate) record: TableRecord,
    pub(crate) partitions: Vec<PartitionRecord>,
    /// The options of the last analyze, extended to choose every column and index that has statistics.
    pub(crate) options: Options,
    pub(crate) provenance: Provenance,
}

impl Stored {
    pub(crate) fn read(store: &Snapshot, table: &str) -> Result<Option<Self>, Error> {
        store.table(table)?.map(|record| Self::of(store, record)).transpose()
    }

    pub(crate) fn of(store: &Snapshot, record: TableRecord) -> Result<Self, Error> {
        let table = record.schema.name().to_owned();
        let (partitions, options) = (store.partitions(&table)?, Options::stored(&record)?);
        let mut stored = Self { record, partitions, options, provenance: Provenance::default() };
        let damaged = || {
            Error::Conflict(format!(
                "the record of what `{table}` was made from is damaged; analyze the whole table"
            ))
        };
        let attachment = store.attachment(&table, ATTACHMENT, "")?;
        match attachment.map(|bytes| serde_json::from_slice::<Attachment<Provenance>>(&bytes)) {
            Some(Ok(Attachment { stamp, provenance })) if stamp == stored.stamp() => {
                stored.provenance = provenance
            }
            Some(Err(_)) => return Err(damaged()),
            _ => stored.derive(store)?,
        }
        let Provenance { sources, partitions, .. } = &stored.provenance;
        if partitions.iter().any(|origin| origin.source >= Some(sources.len())) {
            return Err(damaged());
        }
        Ok(stored)
    }

    /// Reconstructs as much provenance as possible for statistics that have none: those of store format 1,
    /// and imported ones.
    fn derive(&mut self, store: &Snapshot) -> Result<(), Error> {
        let (schema, remembered) = (&self.record.schema, Remembered::of(&self.record)?);
        let provenance = &mut self.provenance;
        provenance.has_schema = remembered.as_ref().is_none_or(|remembered| remembered.has_schema);
        provenance.sources.extend(remembered.as_ref().map(|remembered| remembered.source.clone()));
        let analyzed: Vec<&PartitionRecord> =
            self.partitions.iter().filter(|partition| partition.has_stats).collect();
        if self.record.analyzed_at == 0 && analyzed.is_empty() {
            return Ok(());
        }

        let (declared, source) = (Listing::of_files(schema, &Vec::new()), remembered.as_ref().map(|_| 0));
        let origin = |name: Option<&str>, fingerprint| {
            let definition = declared.get(name).and_then(|listed| listed.definition.clone());
            Origin { name: name.map(Into::into), source, definition, fingerprint }
        };
        provenance.partitions = match analyzed.is_empty() {
            true => vec![origin(None, remembered.and_then(|remembered| remembered.fingerprint))],
            false => {
                analyzed.iter().map(|record| origin(Some(&record.name), record.fingerprint.clone())).collect()
            }
        };
        provenance.partitions.sort_by_cached_key(Origin::key);
        // Format 1 could hold partitions of an earlier partitioning beside those of a later one.
        let is_undeclared = |record: &&PartitionRecord| declared.get(Some(&record.name)).is_none();
        provenance.mismatch =
            (declared.is_partitioned() && analyzed.iter().any(is_undeclared)).then_some(Mismatch::Columns);

        let pooled: Vec<Item> = layout_items(&self.options.layout(schema.clone())?).collect();
        let mut items = pooled.clone();
        if self.options.chooses_columns() {
            let stats = store.stats(schema.name(), None)?.unwrap_or_default();
            items = Item::all(schema).filter(|&item| stats.get(item).is_some()).collect();
            self.options = self.options.clone().also_choosing(&self.options, schema, &items);
        }
        let origin = |&item: &Item| {
            let is_pooled = pooled.contains(&item);
            // There is no record of which rows an earlier analyze of the other columns read.
            let is_left_behind = !is_pooled && !self.record.run.is_empty();
            ItemOrigin {
                definition: item_definition(schema, item),
                is_pooled,
                missed_rows: 0,
                is_left_behind,
            }
        };
        provenance.items = items.iter().map(origin).collect();
        Ok(())
    }

    /// Changes when the statistics are replaced, and not when changes or feedback are recorded.
    pub(crate) fn stamp(&self) -> u64 {
        stamp(&self.record, &self.partitions)
    }

    /// Whether `store` still has these statistics.
    pub(crate) fn is_in(&self, store: &Snapshot) -> Result<bool, Error> {
        let table = self.record.schema.name();
        let partitions = store.partitions(table)?;
        Ok(store.table(table)?.is_some_and(|record| stamp(&record, &partitions) == self.stamp()))
    }

    /// One of the provenance's sources, with the schema if that was given.
    pub(crate) fn source(&self, at: usize) -> Source {
        let source = self.provenance.sources[at].clone();
        if self.provenance.has_schema { source.schema(self.record.schema.clone()) } else { source }
    }

    /// The columns and indexes that have statistics.
    pub(crate) fn items(&self) -> Vec<(Item, &ItemOrigin)> {
        let schema = &self.record.schema;
        let origins: HashMap<&str, &ItemOrigin> =
            self.provenance.items.iter().map(|origin| (origin.definition.as_str(), origin)).collect();
        Item::all(schema)
            .filter_map(|item| Some((item, *origins.get(&*item_definition(schema, item))?)))
            .collect()
    }

    /// Whether a source with the schema `found` has just the stored columns and indexes, and the stored key.
    pub(crate) fn has_columns_of(&self, found: &TableSchema) -> bool {
        let known = &self.record.schema;
        self.options.with_indexes(found.clone()).is_ok_and(|(found, _)| {
            Item::all(&found).eq(Item::all(known))
                && first_difference(known, &found, Item::all(known)).is_none()
        })
    }

    /// The layout of the kept sample and sketches.
    pub(crate) fn pooled_layout(&self) -> Layout {
        let pooled = self.items().into_iter().filter(|(_, origin)| origin.is_pooled);
        Layout::new(Arc::new(self.record.schema.clone()), pooled.map(|(item, _)| item))
    }
}

impl Provenance {
    /// Attaches this to the table of `record`, once that and its partitions have been put.
    pub(crate) fn write(&self, store: &mut Transaction, record: &TableRecord) -> Result<(), Error> {
        let table = record.schema.name();
        let attachment = Attachment { stamp: stamp(record, &store.partitions(table)?), provenance: self };
        let bytes = serde_json::to_vec(&attachment)
            .map_err(|error| Error::io("cannot encode the sources")(error.into()))?;
        Ok(store.put_attachment(table, ATTACHMENT, "", &bytes)?)
    }
}

/// Removes the record of a stored table whose statistics no longer come from a scan.
pub(crate) fn forget(store: &mut Transaction, table: &str) -> Result<(), Error> {
    Ok(store.remove_attachment(table, ATTACHMENT, "").map(drop)?)
}

fn stamp(record: &TableRecord, partitions: &[PartitionRecord]) -> u64 {
    let names: Vec<&str> = partitions.iter().map(|partition| partition.name.as_str()).collect();
    sketches::hash64(format!("{} {} {}", record.analyzed_at, record.run, names.join("\0")).as_bytes())
}
