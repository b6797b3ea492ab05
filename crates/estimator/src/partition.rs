//! Estimates from the statistics of partitions: of the few that a predicate reaches, and of those that have changed.

use std::collections::BTreeSet;
use std::error::Error;
use std::sync::{Arc, OnceLock};

use datum::{PartitionKey, Router, TableSchema};
use stats_builder::TableStats;

use crate::error::{EstimateError, Result};
use crate::estimate::{Factor, Method, Source};
use crate::plan::Plan;
use crate::pruning;
use crate::selectivity::{ByTruth, Mapping, NOT, Selectivity};
use crate::table::Table;
use crate::walk::{Node, Walk};

/// The most partitions that are read for one predicate when there are global statistics. Past this
/// the gain is small, as the predicate spans many global buckets or many sampled rows.
const MAX_PARTITIONS: usize = 64;
/// The most changed partitions that are read to see what their new rows are like.
const MAX_CHANGED: usize = 256;
/// Changes that were recorded without a partition are spread by size. Rounding stays within this part of that.
const EVEN_SPREAD: f64 = 0.05;

/// Supplies the statistics of partitions. Each is asked for when first needed, and then kept.
pub trait PartitionStats: Send + Sync {
    /// The statistics of the partition called `name`, or `None` if it was not analyzed.
    fn load(&self, name: &str) -> std::result::Result<Option<TableStats>, Box<dyn Error + Send + Sync>>;

    /// The partitions of a table whose schema lists none. No predicate can rule these out.
    fn names(&self) -> Vec<String> {
        Vec::new()
    }

    /// The rows that the partition called `name` has now, and those changed since its analyze. With
    /// these, new rows are taken to resemble the partitions that they were written to.
    fn counts(&self, _name: &str) -> Option<(u64, u64)> {
        None
    }
}

impl<F> PartitionStats for F
where
    F: Fn(&str) -> std::result::Result<Option<TableStats>, Box<dyn Error + Send + Sync>> + Send + Sync,
{
    fn load(&self, name: &str) -> std::result::Result<Option<TableStats>, Box<dyn Error + Send + Sync>> {
        self(name)
    }
}

pub(crate) struct Partitions {
    stats: Box<dyn PartitionStats>,
    names: Vec<String>,
    router: Option<Arc<Router>>,
    loaded: Vec<OnceLock<Option<Box<Table>>>>,
    /// The partitions that have changed, if changes were recorded for particular ones, and the sum of the changes.
    changed: Option<(BTreeSet<usize>, u64)>,
}

/// The partitions that must be read for a predicate, which is `mapping` of `core`.
struct Pruned<'e> {
    core: Plan<'e>,
    mapping: Option<Mapping>,
    reached: BTreeSet<usize>,
}

/// The estimates of some partitions, added up in rows.
#[derive(Default)]
struct Sum {
    analyzed: ByTruth<f64>,
    today: ByTruth<f64>,
    /// The squared distances to the low and high ends of the intervals, which add up for independent samples.
    margins: Option<ByTruth<(f64, f64)>>,
    factors: Vec<Factor>,
}

impl Partitions {
    pub(crate) fn new(schema: &TableSchema, stats: Box<dyn PartitionStats>) -> Option<Self> {
        let names = schema.partitioning().map_or_else(|| stats.names(), |listed| listed.names().to_vec());
        let loaded = names.iter().map(|_| OnceLock::new()).collect();
        let changed = uneven_changes(
            &names.iter().map(|name| stats.counts(name).unwrap_or_default()).collect::<Vec<_>>(),
        );
        // Rows that came divided by KEY may follow MySQL's hash, and ranges say nothing about an expression.
        let key = schema.partitioning().and_then(|partitioning| partitioning.key());
        let key = key.filter(|key| !matches!(key, PartitionKey::Expression(_)));
        let router = key.and_then(|_| Router::new(schema).ok()).map(Arc::new);
        (!names.is_empty()).then(|| Self { stats, names, router, loaded, changed })
    }

    /// The partition of `table` that is called `name`.
    pub(crate) fn named(partitions: Option<&Self>, table: &Table, name: &str) -> Result<Table> {
        let listed = table.schema.partitioning().map(|partitioning| partitioning.names());
        let names = listed.or(partitions.map(|partitions| &partitions.names[..])).unwrap_or_default();
        let offset = names.iter().position(|known| datum::same_name(known, name));
        let offset = offset.ok_or_else(|| EstimateError::UnknownPartition {
            table: table.schema.name().into(),
            partition: name.into(),
        })?;
        let loaded = partitions.map(|partitions| partitions.load(table, offset)).transpose()?.flatten();
        loaded.ok_or_else(|| EstimateError::UnanalyzedPartition { partition: name.into() })
    }

    /// `global`, the estimate of `plan` from the table's own statistics, or a better one.
    pub(crate) fn refine(&self, walk: Walk<'_>, plan: &Plan, global: Node) -> Result<Node> {
        let table = walk.table;
        let is_final = matches!(global.source, Source::Constant | Source::Model | Source::Feedback)
            || matches!(plan, Plan::Column(condition) if table.is_adjusted(condition.column))
            || walk.method == Method::Sample
            || walk.sample.is_some_and(|sample| sample.is_fresh);
        if is_final {
            return Ok(global);
        }
        let is_exact =
            global.source == Source::ExactCounts || walk.sample.is_some_and(|sample| sample.rate >= 1.0);
        let pruned = if is_exact { None } else { self.by_pruning(walk, plan)? };
        let node = match pruned {
            Some(node) => Node { truths: global.truths, ..node },
            None => global,
        };
        self.with_changed_partitions(walk, plan, node)
    }

    /// `node`, with its guess at the new rows replaced by those of the partitions that they were written to.
    fn with_changed_partitions(&self, walk: Walk<'_>, plan: &Plan, mut node: Node) -> Result<Node> {
        let table = walk.table;
        let accounts_for_all = |(_, changes): &&(_, u64)| (1..=*changes).contains(&table.modified_rows);
        let Some((changed, _)) =
            self.changed.as_ref().filter(accounts_for_all).filter(|_| table.analyzed_rows().is_some())
        else {
            return Ok(node);
        };
        let Some(sum) = self.sum(Walk::new(table, walk.method, false)?, plan, changed)? else {
            return Ok(node);
        };
        let today = |truth| {
            node.selectivity.get(truth) * table.population() as f64 + sum.today.get(truth)
                - sum.analyzed.get(truth)
        };
        node.selectivity = ByTruth::from_fn(|truth| today(truth).max(0.0)).normalized();
        (node.new_rows, node.source) = (None, Source::Partitions);
        if walk.explain {
            node.explain(
                plan.describe(&table.schema),
                format!("the changes are in {} of {} partitions", changed.len(), self.names.len()),
            );
        }
        Ok(node)
    }

    /// The sum over the partitions that `plan` reaches, if those are few.
    fn by_pruning(&self, walk: Walk<'_>, plan: &Plan) -> Result<Option<Node>> {
        let table = walk.table;
        let Some(Pruned { core, mapping, reached }) = self.prune(table, plan) else { return Ok(None) };
        let Some(sum) = self.sum(walk, &core, &reached)? else { return Ok(None) };
        let mut node = total(walk, &core, sum)?;
        if walk.explain {
            node.explain(
                core.describe(&table.schema),
                format!("{} of {} partitions", reached.len(), self.names.len()),
            );
        }
        if let Some(mapping) = mapping {
            node = node.apply(mapping);
            if walk.explain {
                node.explain(plan.describe(&table.schema), "from the condition below".into());
            }
        }
        Ok(Some(node))
    }

    /// A predicate and its negation must be estimated from the same partitions to add up.
    fn prune<'e>(&self, table: &Table, plan: &Plan<'e>) -> Option<Pruned<'e>> {
        let reach = |plan: &Plan| pruning::reached(&table.schema, self.router.as_ref()?, plan);
        let (mut core, mut mapping) = match plan {
            Plan::Map(inner, mapping) => ((**inner).clone(), Some(*mapping)),
            _ => (plan.clone(), None),
        };
        let mut reached = reach(&core);
        if let Some(negated) = matches!(plan, Plan::Column(_)).then(|| plan.clone().negated())
            && let Some(fewer) = reach(&negated)
            && reached.as_ref().is_none_or(|reached| (fewer.len(), &fewer) < (reached.len(), reached))
        {
            (core, mapping, reached) = (negated, Some(NOT), Some(fewer));
        }
        let all = self.names.len();
        let reached = match table.analyzed_rows() {
            Some(_) => reached.filter(|reached| reached.len() <= MAX_PARTITIONS.min(all - 1))?,
            None => reached.unwrap_or_else(|| (0..all).collect()),
        };
        Some(Pruned { core, mapping, reached })
    }

    /// `None` if one of the partitions has no statistics.
    fn sum(&self, walk: Walk<'_>, plan: &Plan, offsets: &BTreeSet<usize>) -> Result<Option<Sum>> {
        let mut sum = Sum::default();
        for &offset in offsets {
            let slot = &self.loaded[offset];
            if slot.get().is_none() {
                // Another thread may have loaded it meanwhile, which is as good.
                let _ = slot.set(self.load(walk.table, offset)?.map(Box::new));
            }
            let Some(Some(partition)) = slot.get() else { return Ok(None) };
            let mut node = Walk::new(partition, walk.method, walk.explain)?.node(plan, false)?;
            let (population, today) = (partition.population() as f64, node.today());
            sum.analyzed =
                ByTruth::from_fn(|truth| sum.analyzed.get(truth) + population * node.selectivity.get(truth));
            sum.today =
                ByTruth::from_fn(|truth| sum.today.get(truth) + partition.rows as f64 * today.get(truth));
            if let Some(intervals) = node.intervals {
                let margins = sum.margins.unwrap_or_default();
                sum.margins = Some(ByTruth::from_fn(|truth| {
                    let ((low, high), (below, above)) = (intervals.get(truth), margins.get(truth));
                    let square = |distance: f64| (population * distance.max(0.0)).powi(2);
                    let own = node.selectivity.get(truth);
                    (below + square(own - low), above + square(high - own))
                }));
            }
            if let Some(first) = node.factors.first_mut() {
                first.condition = format!("partition {} of {} rows", self.names[offset], partition.rows);
            }
            sum.factors.append(&mut node.factors);
        }
        Ok(Some(sum))
    }

    fn load(&self, table: &Table, offset: usize) -> Result<Option<Table>> {
        let name = self.names[offset].as_str();
        let failed = |source| EstimateError::Load { partition: name.into(), source };
        let Some(stats) = self.stats.load(name).map_err(failed)? else { return Ok(None) };
        let mut partition = Table::new(table.schema.clone(), Some(stats));
        partition.routing = self.router.clone().map(|router| (router, offset));
        if let Some(sample) = table.sample.as_ref().filter(|sample| !sample.is_fresh) {
            partition.set_sample(sample.kept().clone(), Some(name), partition.population(), false);
        }
        Ok(Some(partition))
    }
}

/// The partitions with changes and the sum of those, from the rows and changes of each. It is `None` if
/// the changes are spread by size, since then nobody said where they were.
fn uneven_changes(counts: &[(u64, u64)]) -> Option<(BTreeSet<usize>, u64)> {
    let rows: f64 = counts.iter().map(|&(rows, _)| rows as f64).sum();
    let changes = counts.iter().map(|&(_, changes)| changes).fold(0, u64::saturating_add);
    let excess = |&(own_rows, own): &(u64, u64)| {
        (own as f64 - changes as f64 * own_rows as f64 / rows.max(1.0) - 1.0).max(0.0)
    };
    let changed: BTreeSet<usize> = (0..counts.len()).filter(|&at| counts[at].1 > 0).collect();
    let is_uneven = counts.iter().map(excess).sum::<f64>() > EVEN_SPREAD * changes as f64;
    (is_uneven && changed.len() <= MAX_CHANGED).then_some((changed, changes))
}

/// The selectivity of `core` in the whole table. Its new rows are the table's, if that has statistics.
fn total(walk: Walk<'_>, core: &Plan, sum: Sum) -> Result<Node> {
    let fraction = |rows: ByTruth<f64>, of: f64| Selectivity::new(rows.matching / of, rows.null / of);
    let (population, rows) = (walk.table.population().max(1) as f64, walk.table.rows.max(1) as f64);
    let global = Walk::new(walk.table, walk.method, false)?.node(core, false)?;
    let mut node = Node::new(fraction(sum.analyzed, population), Source::Partitions);
    if let (Plan::And(_), Some(ByTruth { matching: (least, most), .. })) = (core, global.intervals) {
        // Each partition without a hit still gets a fraction of one, and many fractions add up to
        // more than the table's hits allow.
        node.selectivity =
            Selectivity::new(node.selectivity.matching.max(least).min(most), node.selectivity.null);
    }
    if walk.table.analyzed_rows().is_none() {
        node.selectivity = fraction(sum.today, rows);
    } else {
        node.new_rows = global.new_rows;
    }
    node.intervals = sum.margins.map(|margins| {
        ByTruth::from_fn(|truth| {
            let (own, (below, above)) = (node.selectivity.get(truth), margins.get(truth));
            ((own - below.sqrt() / population).max(0.0), (own + above.sqrt() / population).min(1.0))
        })
    });
    Ok(Node { factors: sum.factors, ..node })
}
