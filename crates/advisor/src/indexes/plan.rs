//! The order in which a statement reads its tables, and the path to each.
//!
//! A table is either read once and hashed, or searched once for each row joined so far. From each
//! of a few first tables the order grows greedily, and the cheapest whole order wins.

use super::Result;
use super::access::{self, Outer, Path};
use super::key::Key;
use super::statement::{Read, Statement};

/// MySQL joins at most 61 tables.
pub(super) const MAX_READS: usize = 64;
/// How many of the smallest tables are tried as the first.
const MAX_STARTS: usize = 8;

/// The path of each read of a statement.
#[derive(Clone, Debug, Default)]
pub(super) struct QueryPlan {
    pub paths: Vec<Path>,
}

impl QueryPlan {
    /// Plans `statement`. `keys` gives the indexes of a table.
    pub(super) fn new<'k>(statement: &Statement, keys: impl Fn(usize) -> Vec<&'k Key>) -> Result<Self> {
        let reads = &statement.reads[..];
        let planner = Planner { reads, keys: reads.iter().map(|read| keys(read.table)).collect() };
        let mut paths = vec![Path::default(); reads.len()];
        for mut group in joined_groups(reads) {
            group.sort_by(|&a, &b| reads[a].matching_rows.total_cmp(&reads[b].matching_rows));
            let orders = group.iter().take(MAX_STARTS).map(|&first| planner.order(first, &group));
            let cost = |order: &[(usize, Path)]| order.iter().map(|(_, path)| path.cost).sum::<f64>();
            let best =
                orders.collect::<Result<Vec<_>>>()?.into_iter().min_by(|a, b| cost(a).total_cmp(&cost(b)));
            best.into_iter().flatten().for_each(|(read, path)| paths[read] = path);
        }
        Ok(Self { paths })
    }

    pub(super) fn cost(&self) -> f64 {
        self.paths.iter().map(|path| path.cost).sum()
    }

    pub(super) fn rows(&self) -> f64 {
        self.paths.iter().map(|path| path.rows).sum()
    }
}

struct Planner<'p> {
    reads: &'p [Read<'p>],
    /// For each read.
    keys: Vec<Vec<&'p Key>>,
}

impl Planner<'_> {
    fn order(&self, first: usize, group: &[usize]) -> Result<Vec<(usize, Path)>> {
        let mut order = vec![(first, access::cheapest(&self.reads[first], &self.keys[first], None)?)];
        let (mut placed, mut rows) = (vec![first], self.reads[first].matching_rows);
        loop {
            let mut steps = Vec::new();
            for &next in group.iter().filter(|&&next| is_next(self.reads, &placed, next)) {
                let outer = self.outer(&placed, next, rows);
                let path = access::cheapest(&self.reads[next], &self.keys[next], Some(&outer))?;
                steps.push((next, path, self.joined_rows(&placed, next, &outer)));
            }
            // The smallest result makes every later lookup cheapest.
            let Some((next, path, joined)) = steps.into_iter().min_by(|a, b| a.2.total_cmp(&b.2)) else {
                return Ok(order);
            };
            order.push((next, path));
            placed.push(next);
            rows = joined;
        }
    }

    fn outer(&self, placed: &[usize], next: usize, rows: f64) -> Outer {
        let read = &self.reads[next];
        let (mut columns, mut most_rows) = (Vec::<(usize, f64)>::new(), read.rows());
        for join in read.joins.iter().filter(|join| placed.contains(&join.source)) {
            most_rows = most_rows.max(self.reads[join.source].rows());
            match columns.iter_mut().find(|(column, _)| *column == join.column) {
                Some((_, share)) => *share = share.min(join.share),
                None => columns.push((join.column, join.share)),
            }
        }
        // Columns of one key are not independent: they have no more combinations than there are rows.
        let least_share = columns.iter().map(|(_, share)| *share).fold(1.0 / most_rows.max(1.0), f64::min);
        Outer { rows, columns, least_share }
    }

    /// The rows after `next` is joined. A join that can be looked up in one direction only is an
    /// outer join or a subquery, and may keep all rows of the side that supplies the values.
    fn joined_rows(&self, placed: &[usize], next: usize, outer: &Outer) -> f64 {
        let own = self.reads[next].matching_rows;
        let backward =
            placed.iter().flat_map(|&read| &self.reads[read].joins).filter(|join| join.source == next);
        let forward = outer.columns.iter().map(|(_, share)| share).product::<f64>().max(outer.least_share);
        let pairs = outer.rows * own;
        let rows = match (outer.columns.is_empty(), backward.map(|join| join.share).reduce(f64::min)) {
            (false, Some(_)) => pairs * forward,
            (false, None) => outer.rows.max(pairs * forward),
            (true, share) => own.max(pairs * share.unwrap_or(1.0)),
        };
        rows.max(1.0)
    }
}

/// Whether `next` is not among `placed`, but joined to one of them.
fn is_next(reads: &[Read], placed: &[usize], next: usize) -> bool {
    let feeds = |source: usize, read: usize| reads[read].joins.iter().any(|join| join.source == source);
    !placed.contains(&next) && placed.iter().any(|&read| feeds(read, next) || feeds(next, read))
}

/// The sets of reads that equalities connect. Branches of a union and uncorrelated subqueries are apart.
fn joined_groups(reads: &[Read]) -> Vec<Vec<usize>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    for first in 0..reads.len() {
        if groups.iter().all(|group| !group.contains(&first)) {
            let mut group = vec![first];
            while let Some(next) = (0..reads.len()).find(|&next| is_next(reads, &group, next)) {
                group.push(next);
            }
            groups.push(group);
        }
    }
    groups
}
