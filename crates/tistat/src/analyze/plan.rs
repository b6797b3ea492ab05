//! From options and a schema to the columns and indexes that get statistics.

use std::sync::Arc;

use datum::{Index, TableSchema};
use root_collector::{Root, Target};
use sources::Table;
use stats_builder::{Item, Layout, StatsVersion, TableStats};
use stats_store::{Snapshot, TableRecord};

use crate::options::Settings;
use crate::{Error, Options, Profile, lookup};

/// TiDB's greatest `table-column-count-limit`, which is all that a region worker takes in one request.
const MAX_COLUMNS: usize = 4096;
/// A region worker's limit too. TiDB allows 16.
const MAX_INDEX_MEMBERS: usize = 64;

/// All that is decided before the first request.
pub(crate) struct Plan {
    pub(crate) settings: Settings,
    pub(crate) layout: Layout,
    /// The items that are not analyzed now, and whose stored statistics still fit the schema.
    carried: Vec<Item>,
}

impl Plan {
    /// `stored` is the schema of the statistics that are in the store.
    pub(crate) fn new(
        mut schema: TableSchema,
        options: &Options,
        stored: Option<&TableSchema>,
    ) -> Result<Self, Error> {
        let settings = options.settings()?;
        let mut requested = Vec::new();
        for text in options.indexes.iter().flatten() {
            let offset;
            (schema, offset) = with_index(schema, text)?;
            requested.push(offset);
        }
        let columns = match &options.columns {
            Some(names) => {
                Some(names.iter().map(|name| lookup::column(&schema, name)).collect::<Result<Vec<_>, _>>()?)
            }
            None => None,
        };
        let is_chosen = |offset: usize| columns.as_ref().is_none_or(|columns| columns.contains(&offset));
        let is_wanted = |item: &Item| match *item {
            Item::Column(_) if options.index_only == Some(true) => false,
            // TiDB keeps no statistics of virtual columns.
            Item::Column(offset)
                if settings.profile == Profile::Tidb && schema.columns()[offset].is_virtual() =>
            {
                false
            }
            Item::Column(offset) => is_chosen(offset),
            Item::Index(offset) => {
                requested.contains(&offset)
                    || schema.indexes()[offset].parts().iter().all(|part| is_chosen(part.column()))
            }
        };
        let (items, others): (Vec<Item>, Vec<Item>) = Item::all(&schema).partition(is_wanted);
        if items.is_empty() {
            return Err(Error::Usage(format!(
                "the options leave no column or index of `{}` to analyze",
                schema.name()
            )));
        }
        check_limits(&schema, &items)?;
        let carried = others
            .into_iter()
            .filter(|&item| stored.is_some_and(|stored| is_same(item, stored, &schema)))
            .collect();
        Ok(Self { settings, layout: Layout::new(Arc::new(schema), items), carried })
    }

    /// Checks that partitions analyzed by this plan can be pooled with those of `stored`.
    pub(crate) fn check_refresh(&self, stored: &TableRecord) -> Result<(), Error> {
        let earlier = Self::new(stored.schema.clone(), &Options::stored(stored)?, None)?;
        let (before, now) = (earlier.schema(), self.schema());
        let difference = if before.columns() != now.columns() || before.indexes() != now.indexes() {
            "the schema differs"
        } else if !earlier.items().eq(self.items()) {
            "the choice of columns and indexes differs"
        } else if !stored.options.is_empty()
            && earlier.settings.collect.version != self.settings.collect.version
        {
            // The versions hash values differently, so their sketches do not merge.
            "the statistics version differs"
        } else {
            return Ok(());
        };
        Err(Error::Conflict(format!(
            "{difference} from that of the last analyze of `{}`; analyze the whole table",
            self.table()
        )))
    }

    /// Settles which rows feed the sketches, in a table that has `other_rows` besides those of `targets`.
    pub(crate) fn choose_ndv_rates(
        &mut self,
        root: &Root,
        other_rows: u64,
        targets: &[Target],
    ) -> Result<(), Error> {
        let mut counting = self.settings.collect.clone();
        counting.compact = true;
        self.set_ndv_rates(root.ndv_rates(
            &self.settings.ndv,
            other_rows,
            &self.layout,
            &counting,
            targets,
        )?);
        Ok(())
    }

    /// Has these shares of the rows feed the sketches.
    pub(crate) fn set_ndv_rates(&mut self, rates: Vec<f64>) {
        if rates.iter().any(|&rate| rate < 1.0) {
            // TiKV's fields have no room for the counts that extrapolation needs.
            self.settings.collect.compact = true;
            self.settings.collect.ndv_rates = rates;
        }
    }

    /// Whether whole rows are sampled.
    pub(crate) fn is_version2(&self) -> bool {
        self.settings.collect.version != StatsVersion::V1
    }

    /// The items that are read from index keys instead of rows, each with the index id in its keys.
    pub(crate) fn key_scans(&self) -> Vec<(Item, i64)> {
        root_collector::key_scans(&self.layout, self.settings.collect.version)
    }

    /// `table` with the keys of the [key scans](Self::key_scans), which are sorted now.
    pub(crate) fn with_keys(&self, table: Arc<dyn Table>) -> Result<Arc<dyn Table>, Error> {
        let (mut indexes, mut clustered) = (Vec::new(), false);
        for (item, _) in self.key_scans() {
            match item {
                Item::Index(offset) => indexes.push(offset),
                Item::Column(_) => clustered = true,
            }
        }
        Ok(sources::with_index_keys(table, &indexes, clustered)?)
    }

    /// The columns and indexes that get statistics.
    pub(crate) fn items(&self) -> impl Iterator<Item = Item> {
        self.layout.items().iter().chain(self.layout.multi_valued()).copied()
    }

    pub(crate) fn schema(&self) -> &TableSchema {
        self.layout.schema()
    }

    pub(crate) fn table(&self) -> &str {
        self.schema().name()
    }

    /// Copies the stored statistics of the items that were left out into `stats`, so that analyzing
    /// some columns does not cost the others theirs.
    pub(crate) fn carry_over(
        &self,
        store: &Snapshot,
        partition: Option<&str>,
        stats: &mut TableStats,
    ) -> Result<(), Error> {
        for &item in &self.carried {
            if let Some(earlier) = store.item(self.table(), partition, item)? {
                stats.set(item, earlier);
            }
        }
        Ok(())
    }

    /// Gives table-level statistics the exact counts that estimates look values up in.
    pub(crate) fn attach_counts(&self, summary: &sketches::Summary, stats: &mut TableStats) {
        for &item in self.layout.items() {
            let slot = self.layout.slot(item).map(|slot| &summary.slots[slot]);
            if let Some((slot, built)) =
                slot.filter(|slot| slot.has_counts && slot.ndv_cutoff == 0).zip(stats.get_mut(item))
            {
                built.counts = Some(slot.sketch.clone());
            }
        }
    }
}

/// Refuses in the user's terms what a worker would refuse in those of its request.
fn check_limits(schema: &TableSchema, items: &[Item]) -> Result<(), Error> {
    let (mut columns, table) = (0, schema.name());
    for item in items {
        match *item {
            Item::Column(_) => columns += 1,
            Item::Index(offset) => {
                let index = &schema.indexes()[offset];
                let (name, members) = (index.name(), index.parts().len());
                if members > MAX_INDEX_MEMBERS {
                    return Err(Error::Usage(format!(
                        "index `{name}` has {members} members, and the limit is {MAX_INDEX_MEMBERS}"
                    )));
                }
            }
        }
    }
    if columns > MAX_COLUMNS {
        return Err(Error::Usage(format!(
            "`{table}` has {columns} columns to analyze, and the limit is {MAX_COLUMNS} at a time; choose some with --columns"
        )));
    }
    Ok(())
}

/// `schema` with an index on these parts, and its offset. An equal one is not added twice.
fn with_index(schema: TableSchema, text: &str) -> Result<(TableSchema, usize), Error> {
    let parts = sql_front::parse_index(text, &schema)?;
    // Parts that are expressions get hidden columns when added, so only their name can tell them again.
    let words: Vec<&str> =
        text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty()).collect();
    let name: String = format!("idx_{}", words.join("_")).to_lowercase().chars().take(64).collect();
    let existing =
        schema.indexes().iter().position(|index| index.parts() == parts).or(schema.index_offset(&name));
    match existing {
        Some(offset) => Ok((schema, offset)),
        None => {
            let offset = schema.indexes().len();
            Ok((schema.with_index(Index::new(name, parts))?, offset))
        }
    }
}

fn is_same(item: Item, stored: &TableSchema, schema: &TableSchema) -> bool {
    match item {
        Item::Column(offset) => stored.columns().get(offset) == schema.columns().get(offset),
        Item::Index(offset) => {
            let parts = schema.indexes()[offset].parts();
            stored.indexes().get(offset) == schema.indexes().get(offset)
                && parts.iter().all(|part| is_same(Item::Column(part.column()), stored, schema))
        }
    }
}
