//! The tables of a query, with what is known of each.

use datum::Expr;
use sql_front::logical::LogicalQuery;

use crate::estimator::Estimator;
use crate::table::Table;

/// A table's side of a join.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Member {
    /// A position among the query's tables.
    pub table: usize,
    /// In the table's own column offsets.
    pub key: Vec<Expr>,
}

#[derive(Clone, Copy)]
pub(super) struct Tables<'q> {
    pub query: &'q LogicalQuery,
    pub estimators: &'q [Estimator],
}

impl<'q> Tables<'q> {
    pub(super) fn estimator(&self, table: usize) -> &'q Estimator {
        &self.estimators[self.query.tables[table].schema]
    }

    pub(super) fn get(&self, table: usize) -> &'q Table {
        &self.estimator(table).table
    }

    /// A rough number of keys, good enough to rank joins by.
    pub(super) fn keys_of(&self, member: &Member) -> f64 {
        let table = self.get(member.table);
        let each =
            member.key.iter().flat_map(Expr::columns).map(|column| table.ndv(column).unwrap_or(f64::MAX));
        each.product::<f64>().min(table.rows as f64)
    }

    /// The same for two members if they are the same key of the same stored table.
    pub(super) fn name_of(&self, member: &Member) -> String {
        format!("{} {:?}", self.get(member.table).schema.name(), member.key)
    }

    /// Sorts `tables` and their `filters` by what they are, so that the order of the text changes nothing.
    ///
    /// Two mentions of one table with equal filters are told apart by their neighbours in `classes`,
    /// and those by theirs (colour refinement).
    pub(super) fn sort(&self, tables: &mut [usize], filters: &mut [&mut Vec<Expr>], classes: &[Vec<Member>]) {
        let hash = |text: String| sketches::hash64(text.as_bytes());
        let name = |table: usize| self.get(table).schema.name();
        let mut colours = vec![0; filters.len()];
        let has_twins = tables
            .iter()
            .any(|&table| tables.iter().any(|&other| other != table && name(other) == name(table)));
        for &table in tables.iter() {
            filters[table].sort_by_cached_key(Expr::columns);
            if has_twins {
                filters[table].sort_by_cached_key(|term| format!("{term:?}"));
                colours[table] = hash(format!("{} {:?}", name(table), filters[table]));
            }
        }
        for _ in tables.iter().filter(|_| has_twins) {
            let colour = |member: &Member| hash(format!("{} {:?}", colours[member.table], member.key));
            let mut next = colours.clone();
            for class in classes {
                let all = class.iter().map(colour).fold(0, u64::wrapping_add);
                for member in class {
                    next[member.table] =
                        next[member.table].wrapping_add(hash(format!("{all} {}", colour(member))));
                }
            }
            colours = next;
        }
        tables.sort_by_key(|&table| (name(table), colours[table]));
    }
}
