//! Partition pruning: a predicate that reaches few partitions is estimated from their own statistics.

use std::collections::BTreeSet;
use std::error::Error;
use std::sync::OnceLock;

use datum::{PartitionKey, PartitionScheme, Router, TableSchema, Value};
use stats_builder::TableStats;

use crate::error::{EstimateError, Result};
use crate::lattice::Lattice;
use crate::plan::{Condition, Plan};
use crate::ranges::{Cut, Piece};
use crate::sample::Cells;
use crate::shares::{NOT, Shares};
use crate::walk::{self, Part};
use crate::{Estimator, Method, Source};

/// The most partitions that are read for one predicate when there are global statistics. Past this
/// the gain is small, as the predicate spans many global buckets or many sampled rows.
const MAX_PARTITIONS: usize = 64;

/// Supplies the statistics of partitions. Each is asked for when first needed, and then kept.
pub trait PartitionStats: Send + Sync {
    /// The statistics of the partition called `name`, or `None` if it was not analyzed.
    fn load(&self, name: &str) -> std::result::Result<Option<TableStats>, Box<dyn Error + Send + Sync>>;

    /// The partitions of a table whose schema lists none. No predicate can rule these out.
    fn names(&self) -> Vec<String> {
        Vec::new()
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
    router: Option<Router>,
    loaded: Vec<OnceLock<Option<Box<Estimator>>>>,
}

impl Partitions {
    pub(crate) fn new(schema: &TableSchema, stats: Box<dyn PartitionStats>) -> Option<Self> {
        let names = schema.partitioning().map_or_else(|| stats.names(), |listed| listed.names().to_vec());
        let loaded = names.iter().map(|_| OnceLock::new()).collect();
        // Rows that came divided by KEY may follow MySQL's hash, and ranges say nothing about an expression.
        let key = schema.partitioning().and_then(|partitioning| partitioning.key());
        let router = key
            .filter(|key| !matches!(key, PartitionKey::Expression(_)))
            .and_then(|_| Router::new(schema).ok());
        (!names.is_empty()).then(|| Self { stats, names, router, loaded })
    }

    /// The partitions in which `plan` can be other than false, or `None` if it rules none out.
    fn reached(&self, schema: &TableSchema, plan: &Plan) -> Option<BTreeSet<usize>> {
        let router = self.router.as_ref()?;
        match plan {
            Plan::Column(condition) if router.columns() == [condition.column] => {
                reached_by(schema, router, condition)
            }
            Plan::And(terms) => terms
                .iter()
                .filter_map(|term| self.reached(schema, term))
                .reduce(|left, right| &left & &right),
            _ => None,
        }
    }
}

impl Estimator {
    /// An estimator for one partition, with that partition's rows of the kept sample.
    pub fn partition(&self, name: &str) -> Result<Self> {
        let offset = self.partition_names().iter().position(|known| datum::same_name(known, name));
        let offset = offset.ok_or_else(|| EstimateError::UnknownPartition {
            table: self.schema.name().into(),
            partition: name.into(),
        })?;
        self.load(offset)?.ok_or_else(|| EstimateError::UnanalyzedPartition { partition: name.into() })
    }

    /// A better estimate than `global`, if the partitions give one.
    pub(crate) fn by_partition(
        &self,
        plan: &Plan,
        method: Method,
        global: &Part,
        explain: bool,
    ) -> Result<Option<Part>> {
        let Some(partitions) = &self.partitions else { return Ok(None) };
        let has_global = self.analyzed_rows().is_some();
        let is_settled = matches!(
            global.source,
            Source::ExactCounts | Source::Constant | Source::Model | Source::Feedback
        ) || matches!(plan, Plan::Column(condition) if self.is_adjusted(condition.column))
            || self.sample.as_ref().is_some_and(|sample| {
                method != Method::Statistics && (sample.is_fresh || sample.rate >= 1.0)
            });
        // Changes are counted for the table, and need not have been for its partitions.
        if is_settled || method == Method::Sample || (has_global && self.modified_rows > 0) {
            return Ok(None);
        }
        // A predicate and its negation must be estimated from the same partitions to add up.
        let (mut core, mut mapping) = match plan {
            Plan::Map(inner, mapping) => (&**inner, Some(*mapping)),
            _ => (plan, None),
        };
        let mut reached = partitions.reached(&self.schema, core);
        let negated = matches!(plan, Plan::Column(_)).then(|| plan.clone().negated());
        if let Some(negated) = &negated
            && let Some(fewer) = partitions.reached(&self.schema, negated)
            && reached.as_ref().is_none_or(|reached| (fewer.len(), &fewer) < (reached.len(), reached))
        {
            (core, mapping, reached) = (negated, Some(NOT), Some(fewer));
        }
        let all = partitions.loaded.len();
        let reached = match reached {
            Some(reached) if !has_global || reached.len() <= MAX_PARTITIONS.min(all - 1) => reached,
            None if !has_global => (0..all).collect(),
            _ => return Ok(None),
        };
        let Some(mut part) = self.sum(partitions, &reached, core, method, explain)? else { return Ok(None) };
        // Each partition without a hit still gets a fraction of one, and many fractions add up to
        // more than the table's hits allow.
        if let Plan::And(_) = core
            && let Some([(least, most), ..]) = walk::estimate(self, core, method, false)?.intervals
        {
            part.shares = Shares::new(part.shares.matching().max(least).min(most), part.shares.null());
        }
        if explain {
            part.explain(core.describe(&self.schema), format!("{} of {all} partitions", reached.len()));
        }
        if let Some(mapping) = mapping {
            part = part.map(mapping);
            if explain {
                part.explain(plan.describe(&self.schema), "from the condition below".into());
            }
        }
        Ok(Some(part))
    }

    /// Adds up the estimates of the `reached` partitions, unless one of them has no statistics.
    fn sum(
        &self,
        partitions: &Partitions,
        reached: &BTreeSet<usize>,
        plan: &Plan,
        method: Method,
        explain: bool,
    ) -> Result<Option<Part>> {
        let mut whole = Part::new(Shares::constant(Some(false)), Source::Partitions);
        let (mut matching, mut null) = (0.0, 0.0);
        // The squared distances to the ends of the intervals, which add up for independent samples.
        let mut margins: Option<[[f64; 2]; 3]> = None;
        for &offset in reached {
            let slot = &partitions.loaded[offset];
            if slot.get().is_none() {
                // Another thread may have loaded it meanwhile, which is as good.
                let _ = slot.set(self.load(offset)?.map(Box::new));
            }
            let Some(Some(partition)) = slot.get() else { return Ok(None) };
            let mut part = walk::estimate(partition, plan, method, explain)?;
            let weight = partition.rows as f64 / self.rows.max(1) as f64;
            matching += weight * part.shares.matching();
            null += weight * part.shares.null();
            for (at, (low, high)) in part.intervals.into_iter().flatten().enumerate() {
                let (share, margin) = (part.shares.0[at], &mut margins.get_or_insert_default()[at]);
                margin[0] += (weight * (share - low).max(0.0)).powi(2);
                margin[1] += (weight * (high - share).max(0.0)).powi(2);
            }
            if let Some(first) = part.factors.first_mut() {
                first.condition =
                    format!("partition {} of {} rows", partitions.names[offset], partition.rows);
            }
            whole.factors.append(&mut part.factors);
        }
        whole.shares = Shares::new(matching, null);
        whole.intervals = margins.map(|margins| {
            let share = whole.shares.0;
            [0, 1, 2].map(|at| {
                ((share[at] - margins[at][0].sqrt()).max(0.0), (share[at] + margins[at][1].sqrt()).min(1.0))
            })
        });
        Ok(Some(whole))
    }

    fn partition_names(&self) -> &[String] {
        let listed = self.schema.partitioning().map(|partitioning| partitioning.names());
        listed.or(self.partitions.as_ref().map(|partitions| &partitions.names[..])).unwrap_or_default()
    }

    fn load(&self, offset: usize) -> Result<Option<Self>> {
        let Some(partitions) = &self.partitions else { return Ok(None) };
        let name = partitions.names[offset].as_str();
        let failed = |source| EstimateError::Load { partition: name.into(), source };
        let Some(stats) = partitions.stats.load(name).map_err(failed)? else { return Ok(None) };
        let partition = Self::new(self.schema.clone(), Some(stats));
        let population = partition.analyzed_rows().unwrap_or(partition.rows);
        Ok(Some(match &self.sample {
            Some(sample) if !sample.is_fresh => {
                partition.sampled(sample.kept().clone(), Some(name), population, false)
            }
            _ => partition,
        }))
    }
}

fn reached_by(schema: &TableSchema, router: &Router, condition: &Condition) -> Option<BTreeSet<usize>> {
    let (column, partitioning) = (&schema.columns()[condition.column], schema.partitioning()?);
    let sql_type = column.sql_type();
    let route = |value: &Value| router.route(&Cells(&[(condition.column, value)])).ok();
    let last = partitioning.names().len() - 1;
    let mut reached = BTreeSet::new();
    if condition.on_null != Some(false) && column.is_nullable() {
        reached.extend(route(&Value::Null));
    }
    let mut key = Vec::new();
    for piece in condition.ranges.inside() {
        let value = |cut: &Cut| sql_type.read_key(&cut.key).ok();
        match (piece.point(), partitioning.scheme()) {
            (Some(point), _) => reached.extend(route(&sql_type.read_key(point).ok()?)),
            (_, PartitionScheme::Range { key, .. }) if !matches!(key, PartitionKey::Month(_)) => {
                // A bound that has no partition may be above the last one, or not be a value of the column.
                let place =
                    |cut: Option<&Cut>| cut.and_then(value).filter(|value| !key.apply(value).is_null());
                let first = place(piece.low).and_then(|value| route(&value)).unwrap_or(0);
                reached.extend(first..=place(piece.high).and_then(|value| route(&value)).unwrap_or(last));
                // TO_DAYS of a date with a zero part is NULL, wherever the date sorts.
                reached.extend(matches!(key, PartitionKey::ToDays(_)).then_some(0));
            }
            (_, PartitionScheme::List { key: by, keys, default }) if by.function().is_none() => {
                let mut is_inside = |value: &Value| {
                    key.clear();
                    !value.is_null()
                        && (sql_type.write_key(value, &mut key).is_err() || condition.ranges.contains(&key))
                };
                reached.extend((0..=last).filter(|&at| keys[at].iter().flatten().any(&mut is_inside)));
                reached.extend(default);
            }
            _ => {
                let lattice = Lattice::of(sql_type)?;
                for ordinal in few_values(lattice, piece)? {
                    lattice.write_key(ordinal, &mut key);
                    reached.extend(route(&sql_type.read_key(&key).ok()?));
                }
            }
        }
    }
    Some(reached)
}

/// The ordinals in `piece`, if they are few enough to route one by one.
fn few_values(lattice: Lattice, piece: Piece) -> Option<std::ops::Range<i128>> {
    let ordinal = |cut: &Cut| Some(lattice.ordinal(&cut.key)? + i128::from(cut.after));
    Some(ordinal(piece.low?)?..ordinal(piece.high?)?)
        .filter(|span| span.end - span.start <= MAX_PARTITIONS as i128)
}
