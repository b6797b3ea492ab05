//! The indexes worth pricing: columns with equalities first, then one range or the sort order.

use std::collections::BTreeSet;

use stats_builder::Item;

use super::Result;
use super::key::{self, Key, MAX_PARTS};
use super::statement::{Read, Statement};

/// How many of a read's most selective ranges are tried as the last column.
const MAX_RANGES: usize = 3;

/// The candidate indexes for all reads, without repeats. Of two that save the same, the earlier is preferred.
pub(super) fn of(statements: &[Statement]) -> Result<Vec<Key>> {
    let (mut keys, mut seen) = (Vec::new(), BTreeSet::new());
    for read in statements.iter().flat_map(|statement| &statement.reads) {
        for columns in column_lists(read)? {
            if !columns.is_empty() && seen.insert((read.table, columns.clone())) {
                keys.push(Key::new(read.table, read.estimator, &columns));
            }
        }
    }
    keys.sort_by_key(|key| key.parts.len());
    Ok(keys)
}

/// Whether the column was analyzed. No index is proposed on a guess.
pub(super) fn has_statistics(read: &Read, column: usize) -> bool {
    read.estimator.stats().is_some_and(|stats| stats.get(Item::Column(column)).is_some())
}

fn column_lists(read: &Read) -> Result<Vec<Vec<usize>>> {
    let is_usable =
        |column: usize| key::is_indexable(&read.schema().columns()[column]) && has_statistics(read, column);
    let mut searched = Vec::new();
    for column in BTreeSet::from_iter(read.searches().map(|(_, search)| search.column)) {
        let terms = read.searches().filter(|(_, search)| search.column == column);
        searched.push((read.searched_share(terms.map(|(term, _)| (term, None)).collect())?, column));
    }
    searched.sort_by(|a, b| a.0.total_cmp(&b.0));
    let searched = searched.into_iter().map(|(_, column)| column).filter(|&column| is_usable(column));
    let (equal, mut ranges): (Vec<_>, Vec<_>) = searched.partition(|&column| read.values(column).is_some());
    ranges.truncate(MAX_RANGES);

    // Any of the equalities may lead, as other statements may have only that one.
    let mut starts = vec![Vec::new(), equal.clone()];
    starts.extend(equal.iter().flat_map(|&first| [vec![first], [&[first], &equal[..]].concat()]));
    let joins = || read.joins.iter().filter(|join| is_usable(join.column));
    for join in joins() {
        let same_source = joins().filter(|other| other.source == join.source).map(|other| other.column);
        let joined: Vec<_> = [join.column].into_iter().chain(same_source).collect();
        starts.extend([[&joined[..], &equal].concat(), [&equal[..], &joined].concat(), joined]);
    }

    let mut lists = Vec::new();
    for start in starts {
        lists.push(distinct(&start, MAX_PARTS));
        let start = distinct(&start, MAX_PARTS - 1);
        lists.extend(ranges.iter().map(|&range| distinct(&[&start[..], &[range]].concat(), MAX_PARTS)));
    }
    if let Some(first) =
        read.first_rows.as_ref().filter(|first| first.order.iter().all(|&column| is_usable(column)))
    {
        let single = equal.iter().filter(|&&column| read.values(column) == Some(1));
        lists.push(distinct(&Vec::from_iter(single.chain(&first.order).copied()), MAX_PARTS));
        lists.push(distinct(&first.order, MAX_PARTS));
    }
    Ok(lists)
}

/// The first `count` of `columns`, without repeats.
fn distinct(columns: &[usize], count: usize) -> Vec<usize> {
    let mut seen = BTreeSet::new();
    columns.iter().copied().filter(|&column| seen.insert(column)).take(count).collect()
}
