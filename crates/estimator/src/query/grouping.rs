//! The groups of a join.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use datum::Expr;
use sql_front::logical::Block;

use super::graph::Graph;
use super::solver::{Measure, Solver};
use super::tables::Member;
use crate::error::Result;
use crate::estimate::Source;
use crate::groups::{self, Grouped};
use crate::join::{self, Domain};
use crate::key_hashes;
use crate::plan::{Condition, Plan};

/// The values of a key of which nothing is known, such as a count. The figure is PostgreSQL's.
const UNKNOWN_VALUES: f64 = 200.0;

/// The parts of a group key, by table.
type Keys = BTreeMap<usize, Vec<Expr>>;

impl<'q> Solver<'q> {
    /// The distinct values of `keys` among the `rows` of `graph`.
    ///
    /// Each table's part of the key is counted among its rows that find a match. The tables are then
    /// taken as independent, unless the row of one decides that of another.
    pub(super) fn groups(
        &self,
        graph: &Graph<'q>,
        block: &Block,
        keys: &[Option<Expr>],
        rows: f64,
    ) -> Result<f64> {
        let query = self.context.tables.query;
        let (mut by_table, mut each) = (Keys::new(), Vec::new());
        for key in keys {
            let Some(key) = key else {
                self.context.note(format!(
                    "a group key that cannot be evaluated is taken to have {UNKNOWN_VALUES} values"
                ));
                each.push(UNKNOWN_VALUES);
                continue;
            };
            // An expression of several tables has at most as many values as its columns together.
            let is_mixed = query.tables_of(key).len() > 1;
            let parts = if is_mixed {
                key.columns().into_iter().map(Expr::column).collect()
            } else {
                vec![key.clone()]
            };
            for part in parts {
                let Some(&table) = query.tables_of(&part).first() else { continue };
                add(&mut by_table, table, query.local(&part));
            }
        }
        self.drop_determined(graph, &mut by_table)?;
        for (&table, key) in &by_table {
            each.push(self.groups_of_table(graph, block, table, key)?);
        }
        each.sort_unstable_by(f64::total_cmp);
        Ok(if each.len() > 1 {
            groups::occupied(&each, rows)
        } else {
            each.first().copied().unwrap_or(1.0).min(rows)
        })
    }

    /// Drops the parts of the key that the others determine through a join.
    fn drop_determined(&self, graph: &Graph<'q>, keys: &mut Keys) -> Result<()> {
        let domains =
            graph.variables.iter().map(|variable| self.domain(variable)).collect::<Result<Vec<_>>>()?;
        let has = |keys: &Keys, table, key: &[Expr]| {
            keys.get(&table).is_some_and(|own| key.iter().all(|part| own.contains(part)))
        };
        // The tables of which each group has one row.
        let mut single = BTreeSet::new();
        for (variable, domain) in graph.variables.iter().zip(&domains) {
            let grouped: Vec<_> =
                variable.members.iter().filter(|member| has(keys, member.table, &member.key)).collect();
            let unique = (0..variable.members.len())
                .find(|&side| domain.is_unique(side))
                .map(|side| &variable.members[side]);
            // The key counts once. A table that has other parts of the group key knows how they go
            // together. Otherwise the groups are simply the rows of the unique side that find a match.
            let with_others =
                grouped.iter().copied().find(|member| keys[&member.table].len() > member.key.len());
            let Some(home) = grouped.first().map(|&first| with_others.or(unique).unwrap_or(first)) else {
                continue;
            };
            for member in grouped {
                keys.entry(member.table).or_default().retain(|part| !member.key.contains(part));
            }
            home.key.iter().for_each(|part| add(keys, home.table, part.clone()));
            match unique {
                Some(unique) if unique.table == home.table => _ = single.insert(home.table),
                Some(unique) => self.drop_lookups(graph, &domains, unique.table, home.table, keys),
                None => {}
            }
        }
        for table in single {
            if keys.get(&table).is_some_and(|key| !key.is_empty()) {
                let own = keys.remove(&table).unwrap_or_default();
                self.drop_lookups(graph, &domains, table, table, keys);
                keys.insert(table, own);
            }
        }
        keys.retain(|_, key| !key.is_empty());
        Ok(())
    }

    /// Drops the keys of `table`, and of each table in which it finds at most one row, but not those of `spared`.
    fn drop_lookups(
        &self,
        graph: &Graph<'q>,
        domains: &[Arc<Domain>],
        table: usize,
        spared: usize,
        keys: &mut Keys,
    ) {
        let (mut seen, mut pending) = (BTreeSet::from([table, spared]), vec![table]);
        while let Some(table) = pending.pop() {
            keys.entry(table).or_default().clear();
            for (variable, domain) in
                graph.variables.iter().zip(domains).filter(|(variable, _)| variable.side_of(table).is_some())
            {
                let unique = variable.members.iter().enumerate().filter(|&(side, _)| domain.is_unique(side));
                pending.extend(unique.map(|(_, member)| member.table).filter(|&other| seen.insert(other)));
            }
        }
    }

    fn groups_of_table(&self, graph: &Graph<'q>, block: &Block, table: usize, key: &[Expr]) -> Result<f64> {
        let (known, sample) = (self.context.tables.get(table), self.context.sample(table));
        let alive = if graph.tables.contains(&table) {
            self.anchored(graph, table, Measure::Chance)?
        } else {
            self.filtered(table)?.clone()
        };
        if let [Expr::Column(_)] = key
            && alive.mean < 1.0
            && known.modified_rows == 0
        {
            // A sketch has counted the rows of each value, which says more than their frequencies in the sample.
            let domain = self.context.domain(&[Member { table, key: key.to_vec() }], &[], None)?;
            if sample.is_some() && matches!(domain.source, Source::ExactCounts | Source::Sketches) {
                return Ok(
                    join::keys_present(&domain, &alive).min(self.values_allowed(block, table, &key[0])?)
                );
            }
        }
        // A row that survives only with some chance stays in the sample with that chance.
        let stays = |&&(row, chance): &&(u32, f32)| {
            (key_hashes::combined(row.into(), 0) as f32) < chance * u64::MAX as f32
        };
        let sampled: Vec<u32> = alive.sampled.iter().filter(stays).map(|&(row, _)| row).collect();
        let grouped = Grouped { rows: alive.mean.min(1.0) * known.rows as f64, sampled: Some(&sampled) };
        let mut most = 1.0;
        for part in key {
            most *= self.values_allowed(block, table, part)?;
        }
        Ok(groups::distinct(known, sample, key, grouped)?.min(most))
    }

    /// The most values that the conditions on one column leave it. A rare filter has too few hits to show that.
    fn values_allowed(&self, block: &Block, table: usize, part: &Expr) -> Result<f64> {
        let (query, known) = (self.context.tables.query, self.context.tables.get(table));
        let &Expr::Column(offset) = part else { return Ok(f64::INFINITY) };
        let is_own = |term: &&Expr| matches!(term.columns()[..], [only] if (query.columns[only].table, query.columns[only].offset) == (table, offset));
        let terms = Expr::And(block.conditions.iter().filter(is_own).map(|term| query.local(term)).collect());
        let values = match Plan::new(&terms, &known.schema)? {
            Plan::Column(Condition { ranges, on_null, .. }) => {
                let named = known
                    .described(offset)?
                    .filter(|(_, distribution)| distribution.is_closed() && known.modified_rows == 0);
                let inside = named.map(|(_, distribution)| {
                    distribution.knots().filter(|(key, ..)| ranges.contains(key)).count()
                });
                let counted = inside.or(ranges.as_points().map(|points| points.len()));
                let values = match counted {
                    None if self.context.sample(table).is_none() && known.modified_rows == 0 => {
                        let mean = self.context.filtered(table, std::slice::from_ref(&terms))?.mean;
                        groups::in_ranges(known, offset, &ranges, mean * known.rows as f64)?
                    }
                    _ => counted.map(|values| values as f64),
                };
                values.map(|values| values + f64::from(on_null == Some(true)))
            }
            _ => None,
        };
        let growth = (known.rows as f64 / known.population().max(1) as f64).max(1.0);
        Ok(values.or(known.ndv(offset).map(|ndv| (ndv + 1.0) * growth)).unwrap_or(f64::INFINITY))
    }
}

fn add(keys: &mut Keys, table: usize, part: Expr) {
    let key = keys.entry(table).or_default();
    if !key.contains(&part) {
        key.push(part);
    }
}
