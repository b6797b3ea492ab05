//! The second step of an analyze: decide what to scan, and which stored statistics to keep.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use datum::TableSchema;
use stats_builder::{Item, Layout};
use stats_store::{PartitionRecord, Snapshot};

use super::partitions;
use super::plan::ScanPlan;
use crate::provenance::{
    ItemOrigin, Listing, Mismatch, Origin, Provenance, Stored, first_difference, item_definition,
    layout_items,
};
use crate::{Error, Options, Report, Source, lookup};

/// What an analyze, a merge or a refresh asks for.
pub(super) struct Request<'a> {
    pub(super) schema: &'a TableSchema,
    pub(super) options: &'a Options,
    pub(super) listing: &'a Listing,
    /// The partitions that are scanned, unless that is all.
    pub(super) partitions: Option<&'a [String]>,
    /// The partitions that a refresh has found to be gone.
    pub(super) vanished: &'a [String],
    pub(super) source: Option<&'a Source>,
    pub(super) has_schema: bool,
    /// Whether the options are the stored ones, which may name columns that have gone since.
    pub(super) is_refresh: bool,
}

/// How the stored table will change.
pub(super) struct Update<'a> {
    pub(super) earlier: Option<&'a Stored>,
    pub(super) plan: ScanPlan,
    /// The options of the scan.
    pub(super) options: Options,
    /// Options that choose every column and index which will have statistics.
    pub(super) choice: Options,
    /// The table's partitions in order, with and without statistics.
    pub(super) partitions: Vec<PartitionRecord>,
    /// The new record, so far without its items.
    pub(super) provenance: Provenance,
    /// The columns and indexes that are not scanned, and keep their statistics.
    pub(super) carried: Vec<Carried>,
    /// Whether some stored partitions are pooled with the scanned ones.
    pub(super) keeps_partitions: bool,
}

/// A column or index that keeps its statistics.
pub(super) struct Carried {
    pub(super) item: Item,
    /// What it was in the stored schema.
    pub(super) stored_as: Item,
    pub(super) origin: ItemOrigin,
}

impl<'a> Update<'a> {
    pub(super) fn new(
        request: &Request<'_>,
        earlier: Option<&'a Stored>,
        store: &Snapshot,
        report: &mut Report,
    ) -> Result<Self, Error> {
        let analyzed = earlier.filter(|earlier| !earlier.provenance.items.is_empty());
        let (staying, scanned) = request.sort_partitions(analyzed);
        let mut options = match earlier.filter(|_| request.partitions.is_some()) {
            Some(earlier) if request.options.chooses_columns() => {
                request.options.or(&earlier.options.clone().with_choice_of(&Options::default()))
            }
            Some(earlier) => request.options.or(&earlier.options),
            None => request.options.clone(),
        };
        let (plan, choice, carried) = match analyzed.filter(|_| !staying.is_empty()) {
            Some(stored) => {
                let plan = request.plan_some_partitions(stored, &options, report)?;
                let carried = carried_items(stored, &plan);
                (plan, stored.options.clone(), carried)
            }
            None => {
                if request.is_refresh || request.partitions.is_some() && !request.options.chooses_columns() {
                    options = request.fit_remembered(options, report);
                }
                options = request.with_used_columns(options, store)?;
                let (mut plan, choice, carried) = request.plan_all_partitions(analyzed, &options)?;
                // Columns that stand beside stored ones are made in the same way, where the options allow that.
                if let Some(stored) = analyzed.filter(|_| !carried.is_empty())
                    && let inherited = options.or(&stored.options.clone().with_choice_of(&Options::default()))
                    && let Ok(settings) = inherited.settings()
                {
                    (options, plan.settings) = (inherited, settings);
                }
                (plan, choice, carried)
            }
        };

        let keeps_partitions = !staying.is_empty();
        let mut provenance =
            analyzed.filter(|_| keeps_partitions).map(|stored| stored.provenance.clone()).unwrap_or_default();
        provenance.has_schema |= request.has_schema;
        // Partitions from a new source are read under the stored schema, which that source may not have.
        let is_new = |source| analyzed.is_some_and(|stored| stored.provenance.source_like(source).is_none());
        provenance.has_old_inference |= request.partitions.is_some() && request.source.is_some_and(is_new);
        if let Some(stored) = analyzed.filter(|stored| keeps_partitions && !stored.record.options.is_empty())
            && stored.options.settings()? != plan.settings
        {
            provenance.mismatch.get_or_insert(Mismatch::Options);
        }
        let stored = analyzed.filter(|_| keeps_partitions).map_or(&[][..], |stored| &stored.partitions);
        let partitions = partitions::list(request.listing, stored, &staying, &scanned);
        provenance.set_partitions(staying, scanned, request.source.cloned());
        Ok(Self { earlier, plan, options, choice, partitions, provenance, carried, keeps_partitions })
    }

    /// The update that removes the partitions with these names in lower case, and scans nothing.
    pub(super) fn without(stored: &'a Stored, dropped: &HashSet<String>) -> Result<Self, Error> {
        let plan = ScanPlan { settings: stored.options.settings()?, layout: stored.pooled_layout() };
        let mut provenance = stored.provenance.clone();
        provenance.partitions.retain(|origin| origin.key().is_none_or(|key| !dropped.contains(&key)));
        provenance.has_old_inference = true;
        let stays = |record: &&PartitionRecord| !dropped.contains(&record.name.to_lowercase());
        Ok(Self {
            earlier: Some(stored),
            carried: carried_items(stored, &plan),
            plan,
            options: stored.options.clone(),
            choice: stored.options.clone(),
            partitions: stored.partitions.iter().filter(stays).cloned().collect(),
            provenance,
            keeps_partitions: true,
        })
    }

    /// The options to remember for the table. Those of a scan of some columns are for that scan alone, except
    /// that a kept sample must be of the remembered version, and that once refused it stays refused.
    pub(super) fn options_to_store(&self) -> Options {
        let is_apart = !self.keeps_partitions && !self.carried.is_empty();
        let earlier = self.earlier.map(|earlier| &earlier.options).filter(|earlier| {
            is_apart && earlier.stats_version.unwrap_or(2) == self.options.stats_version.unwrap_or(2)
        });
        let options = match earlier {
            Some(earlier) => Options { keep_sample: self.options.keep_sample, ..earlier.clone() },
            None => self.options.clone(),
        };
        options.with_choice_of(&self.choice)
    }

    pub(super) fn partition_names(&self) -> Vec<String> {
        self.partitions.iter().map(|record| record.name.clone()).collect()
    }
}

impl Request<'_> {
    /// The origins of the stored partitions that are kept, and of those that are scanned.
    fn sort_partitions(&self, stored: Option<&Stored>) -> (Vec<Origin>, Vec<Origin>) {
        let Some(names) = self.partitions else { return (Vec::new(), self.listing.partitions().to_vec()) };
        let keys = |names: &[String]| -> HashSet<Option<String>> {
            names.iter().map(|name| Some(name.to_lowercase())).collect()
        };
        let (wanted, vanished) = (keys(names), keys(self.vanished));
        let stays = |origin: &&Origin| {
            !wanted.contains(&origin.key())
                && !vanished.contains(&origin.key())
                && self.listing.can_keep(origin)
        };
        let stored = stored.map_or(&[][..], |stored| &stored.provenance.partitions);
        let scanned = self.listing.partitions().iter().filter(|origin| wanted.contains(&origin.key()));
        (stored.iter().filter(stays).cloned().collect(), scanned.cloned().collect())
    }

    /// The plan for scanning some partitions while others of `stored` are kept. The scan must collect every
    /// column and index that the kept samples and sketches have, so that all can be merged.
    fn plan_some_partitions(
        &self,
        stored: &Stored,
        options: &Options,
        report: &mut Report,
    ) -> Result<ScanPlan, Error> {
        let refusal = |difference: &str| {
            let table = self.schema.name();
            Error::Conflict(format!(
                "{difference} from that of the last analyze of `{table}`; analyze the whole table"
            ))
        };
        let (schema, _) =
            stored.options.clone().fitted_to(self.schema).0.with_indexes(self.schema.clone())?;
        let items = stored.items().into_iter().map(|(item, _)| item);
        if let Some(difference) = first_difference(&stored.record.schema, &schema, items) {
            return Err(refusal(&format!("{difference}, so the schema differs")));
        }
        let pooled: Vec<Item> = layout_items(&stored.pooled_layout()).collect();
        let plan = ScanPlan {
            settings: options.settings()?,
            layout: Layout::new(Arc::new(schema.clone()), pooled.clone()),
        };
        // The versions hash values differently, so their sketches do not merge.
        if !stored.record.options.is_empty()
            && stored.options.settings()?.collect.version != plan.settings.collect.version
        {
            return Err(refusal("the statistics version differs"));
        }

        let asked = self.options;
        if !self.is_refresh
            && asked.used_columns != Some(true)
            && (asked.chooses_columns() || asked.indexes.is_some())
        {
            let asked = options.layout(schema)?;
            let is_asked = |item: &Item| self.options.chooses_columns() || matches!(item, Item::Index(_));
            if layout_items(&asked).any(|item| is_asked(&item) && !pooled.contains(&item)) {
                return Err(refusal("the choice of columns and indexes differs"));
            } else if layout_items(&asked).count() < pooled.len() {
                report.notes.push(
                    "also scanned the other columns, since partitions are pooled with all of them".into(),
                );
            }
        }
        Ok(plan)
    }

    /// Plans a scan of every partition that will have statistics. Also returns options that choose every
    /// column and index which will have statistics, and those among them that are carried over instead of
    /// scanned.
    fn plan_all_partitions(
        &self,
        stored: Option<&Stored>,
        options: &Options,
    ) -> Result<(ScanPlan, Options, Vec<Carried>), Error> {
        let Some(stored) = stored.filter(|_| options.chooses_columns() && !self.is_refresh) else {
            return Ok((ScanPlan::new(self.schema.clone(), options)?, options.clone(), Vec::new()));
        };
        let (earlier, _) = stored.options.clone().fitted_to(self.schema);
        let plan = ScanPlan::new(earlier.with_indexes(self.schema.clone())?.0, options)?;
        let carried = carried_items(stored, &plan);
        let mut items: Vec<Item> = plan.items().chain(carried.iter().map(|carried| carried.item)).collect();
        items.sort_unstable();
        let choice = options.clone().also_choosing(&earlier, plan.schema(), &items);
        Ok((plan, choice, carried))
    }

    /// Removes from the stored `options` what the table no longer has. That is not the user's mistake, so it
    /// is only a warning.
    fn fit_remembered(&self, options: Options, report: &mut Report) -> Options {
        let given = self.options.indexes.clone().filter(|_| !self.is_refresh);
        let (options, warnings) = options.fitted_to(self.schema);
        if given.is_some() {
            return Options { indexes: given, ..options };
        }
        report.warnings.extend(warnings);
        options
    }

    /// If `options` ask for the columns that recorded queries use, fills in their names.
    fn with_used_columns(&self, options: Options, store: &Snapshot) -> Result<Options, Error> {
        if options.used_columns != Some(true) {
            return Ok(options);
        }
        let table = self.schema.name();
        let usage =
            if store.table(table)?.is_some() { crate::usage(store, table)? } else { Default::default() };
        // A refresh also renews the columns that were used before.
        let before = options.columns.clone().filter(|_| self.is_refresh).unwrap_or_default();
        let is_used = |name: &&str| {
            usage.kinds(name).next().is_some() || before.iter().any(|known| datum::same_name(known, name))
        };
        let usable = self.schema.columns().iter().filter(|column| column.why_left_out().is_none());
        let used: Vec<&str> = usable.map(datum::Column::name).filter(is_used).collect();
        if used.is_empty() {
            return Err(Error::NotFound(format!(
                "no recorded query uses a column of `{table}`; run `tistat record queries` first"
            )));
        }
        Ok(options.columns(used))
    }
}

/// The stored columns and indexes that `plan` leaves out but its schema still has, at whatever position.
fn carried_items(stored: &Stored, plan: &ScanPlan) -> Vec<Carried> {
    let (schema, scanned) = (plan.schema(), plan.items().collect::<HashSet<_>>());
    let others: HashMap<String, Item> = Item::all(schema)
        .filter(|item| !scanned.contains(item))
        .map(|item| (item_definition(schema, item), item))
        .collect();
    let carried = |(stored_as, origin): (Item, &ItemOrigin)| {
        Some(Carried { item: *others.get(&origin.definition)?, stored_as, origin: origin.clone() })
    };
    stored.items().into_iter().filter_map(carried).collect()
}

/// A remark on the stored columns and indexes that `update` neither scans nor carries over.
pub(super) fn lost_items(update: &Update<'_>) -> Option<String> {
    let (stored, schema) = (update.earlier?, update.plan.schema());
    let staying = update.plan.items().chain(update.carried.iter().map(|carried| carried.item));
    let staying: HashSet<String> = staying.map(|item| item.name(schema).to_lowercase()).collect();
    let items = stored.items();
    let names = items.iter().map(|(item, _)| item.name(&stored.record.schema));
    let lost: Vec<&str> = names.filter(|name| !staying.contains(&name.to_lowercase())).collect();
    (!lost.is_empty()).then(|| {
        format!(
            "removed the statistics of {}, which the table no longer has as they were",
            lookup::list(&lost)
        )
    })
}
