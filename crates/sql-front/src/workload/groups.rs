//! Any number of statements in little memory: counted by shape, with some of each shape kept whole.
//!
//! Constants matter, since the best index for a rare value may be the worst for a frequent one. A
//! group keeps the statements whose text has the least hashes. That is a uniform sample of its
//! distinct statements, it does not depend on their order, and the counts of those kept are exact.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Query;

/// Statements, grouped by [shape](Query::shape) and database.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<QueryGroup>", into = "Vec<QueryGroup>")]
pub struct Workload {
    groups: BTreeMap<(Option<String>, String), QueryGroup>,
    /// The statements added so far.
    added: u64,
}

/// The statements that differ only in their constants.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct QueryGroup {
    database: Option<String>,
    shape: String,
    executions: u64,
    /// By the hash of their text.
    kept: BTreeMap<u64, Kept>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Kept {
    text: String,
    executions: u64,
    /// How many statements came before its first execution.
    position: u64,
}

impl Workload {
    /// The most distinct statements that a group keeps.
    pub const MAX_KEPT: usize = 256;

    /// Counts one execution of `query`.
    pub fn add(&mut self, query: Query) {
        let Query { database, text, shape } = query;
        let hash = mur3::murmurhash3_x64_128(text.as_bytes(), 0).0;
        let kept = BTreeMap::from([(hash, Kept { text, executions: 1, position: self.added })]);
        self.added += 1;
        self.add_group(QueryGroup { database, shape, executions: 1, kept });
    }

    /// Counts all executions of `group`.
    pub fn add_group(&mut self, group: QueryGroup) {
        let Some(own) = self.groups.get_mut(&group.key()) else {
            self.groups.insert(group.key(), group);
            return;
        };
        own.executions = own.executions.saturating_add(group.executions);
        for (hash, kept) in group.kept {
            let entry = own.kept.entry(hash);
            entry
                .and_modify(|own| own.executions = own.executions.saturating_add(kept.executions))
                .or_insert(kept);
        }
        own.keep(Self::MAX_KEPT);
    }

    /// Merges a workload that may have counted some of the same executions. Of two groups with the same
    /// shape, only the larger is kept.
    pub fn unite(&mut self, other: Self) {
        for (key, group) in other.groups {
            if self.groups.get(&key).is_none_or(|own| own.executions < group.executions) {
                self.groups.insert(key, group);
            }
        }
    }

    /// Leaves the most executed `groups`, each with at most `kept` statements.
    pub fn shrink(&mut self, groups: usize, kept: usize) {
        let mut all = Vec::from_iter(std::mem::take(&mut self.groups));
        all.sort_by_key(|(_, group)| Reverse(group.executions));
        all.truncate(groups);
        all.iter_mut().for_each(|(_, group)| group.keep(kept));
        self.groups = all.into_iter().collect();
    }

    /// The groups, sorted by database and shape.
    pub fn groups(&self) -> impl Iterator<Item = &QueryGroup> {
        self.groups.values()
    }

    /// The kept statements in the order of their first execution, each with the executions that it
    /// stands for: its own, and a share of those of its group that were not kept.
    pub fn statements(&self) -> Vec<(Query, f64)> {
        let mut statements = Vec::new();
        for group in self.groups() {
            let seen: f64 = group.kept.values().map(|kept| kept.executions as f64).sum();
            let weight = |kept: &Kept| kept.executions as f64 * group.executions as f64 / seen;
            statements.extend(
                group.kept.values().map(|kept| (kept.position, group.query(&kept.text), weight(kept))),
            );
        }
        statements.sort_by_key(|(position, ..)| *position);
        statements.into_iter().map(|(_, query, weight)| (query, weight)).collect()
    }
}

impl QueryGroup {
    /// How often its statements ran.
    pub fn executions(&self) -> u64 {
        self.executions
    }

    /// One of its statements. All use columns in the same ways.
    pub fn example(&self) -> Query {
        self.query(self.kept.values().next().map_or(&self.shape, |kept| &kept.text))
    }

    fn query(&self, text: &str) -> Query {
        Query { database: self.database.clone(), text: text.to_owned(), shape: self.shape.clone() }
    }

    fn key(&self) -> (Option<String>, String) {
        (self.database.clone(), self.shape.clone())
    }

    /// Keeps at most `count` statements, fewer if they are long, and at least one.
    fn keep(&mut self, count: usize) {
        const BYTES_EACH: usize = 4 << 10;
        let mut bytes: usize = self.kept.values().map(|kept| kept.text.len()).sum();
        while self.kept.len() > 1 && (self.kept.len() > count || bytes > count.saturating_mul(BYTES_EACH)) {
            bytes -= self.kept.pop_last().map_or(0, |(_, kept)| kept.text.len());
        }
    }
}

impl From<Vec<QueryGroup>> for Workload {
    fn from(groups: Vec<QueryGroup>) -> Self {
        let mut workload = Self::default();
        groups.into_iter().for_each(|group| workload.add_group(group));
        workload
    }
}

impl From<Workload> for Vec<QueryGroup> {
    fn from(workload: Workload) -> Self {
        workload.groups.into_values().collect()
    }
}
