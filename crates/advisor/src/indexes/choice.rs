//! Chooses new indexes one at a time, each for what it saves beyond those before it.

use datum::TableSchema;

use super::Result;
use super::key::{Key, MAX_KEYS};
use super::plan::QueryPlan;
use super::statement::Statement;

/// An index slows every write, so a small gain does not count. The saving for a statement must reach
/// all three of these: a share of the cost of reading the table, a share of the statement's cost, and
/// an absolute cost.
const MIN_TABLE_SHARE: f64 = 0.3;
const MIN_STATEMENT_SHARE: f64 = 0.05;
const MIN_COST: f64 = 100.0;
/// A last column stays only if the statements that use the index cost this much more without it.
const MIN_COLUMN_FACTOR: f64 = 1.1;

/// A set of indexes, and the plan of each statement with them.
#[derive(Clone)]
pub(super) struct Design<'a> {
    pub schemas: &'a [&'a TableSchema],
    pub statements: &'a [Statement<'a>],
    /// For each table.
    pub keys: Vec<Vec<Key>>,
    pub plans: Vec<QueryPlan>,
}

/// What one more index does for the statements that it helps enough, over all their executions.
#[derive(Clone, Copy, Default)]
struct Gain {
    saved_cost: f64,
    remaining_cost: f64,
}

impl<'a> Design<'a> {
    pub(super) fn existing(schemas: &'a [&'a TableSchema], statements: &'a [Statement<'a>]) -> Result<Self> {
        let keys: Vec<_> =
            schemas.iter().enumerate().map(|(table, schema)| Key::existing(table, schema)).collect();
        let plans = statements
            .iter()
            .map(|statement| QueryPlan::new(statement, |table| keys[table].iter().collect()));
        Ok(Self { schemas, statements, plans: plans.collect::<Result<_>>()?, keys })
    }

    /// Chooses at most `limit` of `candidates`. None is made redundant by the others or by this
    /// design's indexes.
    pub(super) fn choose(&self, candidates: &[Key], limit: usize) -> Result<Vec<Key>> {
        let (mut chosen, mut design) = (Vec::<Key>::new(), self.clone());
        let mut open: Vec<&Key> = candidates.iter().collect();
        while chosen.len() < limit {
            open.retain(|key| design.admits(key));
            let mut best = None;
            for (position, key) in open.iter().enumerate() {
                let saved = design.gain(key)?.saved_cost;
                // Rounding must not prefer a longer key.
                if saved > best.map_or(0.0, |(_, most)| most * (1.0 + 1e-9)) {
                    best = Some((position, saved));
                }
            }
            let Some((position, _)) = best else { break };
            let key = design.trimmed(open.remove(position).clone())?;
            chosen.retain(|earlier| !earlier.is_prefix_of(&key));
            chosen.push(key);
            for earlier in (0..chosen.len() - 1).rev() {
                let others = chosen.iter().filter(|other| **other != chosen[earlier]);
                if self.with(others)?.gain(&chosen[earlier])?.saved_cost == 0.0 {
                    chosen.remove(earlier);
                }
            }
            design = self.with(&chosen)?;
        }
        Ok(chosen)
    }

    /// Names `keys` and adds them one at a time, always the one that saves the most rows next. Returns the
    /// design with all of them, and each key with the rows that it saved. Those savings add up to the total.
    pub(super) fn rank(&self, mut keys: Vec<Key>) -> Result<(Self, Vec<(Key, f64)>)> {
        let (mut design, mut ranked) = (self.clone(), Vec::new());
        loop {
            let rows = keys.iter().map(|key| Ok(design.with([key])?.rows())).collect::<Result<Vec<_>>>()?;
            let Some(best) = (0..keys.len()).min_by(|&a, &b| rows[a].total_cmp(&rows[b])) else { break };
            let mut key = keys.remove(best);
            key.name = key.free_name(self.schemas[key.table], &design.keys[key.table]);
            let saved = design.rows() - rows[best];
            design = design.with([&key])?;
            ranked.push((key, saved));
        }
        ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
        Ok((design, ranked))
    }

    /// The rows that all executions of all statements read.
    pub(super) fn rows(&self) -> f64 {
        self.statements
            .iter()
            .zip(&self.plans)
            .map(|(statement, plan)| statement.executions * plan.rows())
            .sum()
    }

    fn with<'k>(&self, keys: impl IntoIterator<Item = &'k Key>) -> Result<Self> {
        let mut design = self.clone();
        let added: Vec<_> = keys.into_iter().collect();
        added.iter().for_each(|&key| design.keys[key.table].push(key.clone()));
        for (statement, plan) in self.statements.iter().zip(&mut design.plans) {
            if added.iter().any(|key| may_use(statement, key)) {
                *plan = QueryPlan::new(statement, |table| design.keys[table].iter().collect())?;
            }
        }
        Ok(design)
    }

    /// Whether the table has room for `key` and no index makes it redundant. It is redundant if it is a
    /// prefix of another index, or if a unique index is a prefix of it.
    fn admits(&self, key: &Key) -> bool {
        let keys = &self.keys[key.table];
        let is_repeated = |other: &Key| key.is_prefix_of(other) || other.is_unique && other.is_prefix_of(key);
        keys.len() < MAX_KEYS && !keys.iter().any(is_repeated)
    }

    fn gain(&self, key: &Key) -> Result<Gain> {
        let mut gain = Gain::default();
        let keys =
            |table: usize| self.keys[table].iter().chain((table == key.table).then_some(key)).collect();
        for (statement, before) in
            self.statements.iter().zip(&self.plans).filter(|(statement, _)| may_use(statement, key))
        {
            let after = QueryPlan::new(statement, keys)?;
            let own = statement.reads.iter().zip(&before.paths).filter(|(read, _)| read.table == key.table);
            let table_cost: f64 = own.map(|(_, path)| path.cost).sum();
            let least = MIN_COST.max(MIN_TABLE_SHARE * table_cost).max(MIN_STATEMENT_SHARE * before.cost());
            if before.cost() - after.cost() >= least && after.rows() < before.rows() {
                gain.saved_cost += statement.executions * (before.cost() - after.cost());
                gain.remaining_cost += statement.executions * after.cost();
            }
        }
        Ok(gain)
    }

    /// `key` without the last columns that do next to nothing.
    fn trimmed(&self, mut key: Key) -> Result<Key> {
        let whole = self.gain(&key)?;
        let least = whole.saved_cost - (MIN_COLUMN_FACTOR - 1.0) * whole.remaining_cost;
        while let [start @ .., _] = &key.parts[..]
            && !start.is_empty()
        {
            let shorter = Key { parts: start.to_vec(), ..key.clone() };
            if !self.admits(&shorter) || self.gain(&shorter)?.saved_cost <= least.max(0.0) {
                break;
            }
            key = shorter;
        }
        Ok(key)
    }
}

fn may_use(statement: &Statement, key: &Key) -> bool {
    let reads = statement.reads.iter().filter(|read| read.table == key.table);
    reads.flat_map(|read| read.key_columns()).any(|column| column == key.parts[0].column)
}
