//! The cost of reading one table through one key. The unit is a row of a full scan.

use super::Result;
use super::key::{Key, KeyPart};
use super::statement::{Read, Searched};

/// Descending a B-tree, to the start of a range or from an index entry to its row. Three levels hold
/// a hundred million rows. An index thus beats a scan below a quarter of the table.
const SEEK_COST: f64 = 3.0;

/// What the tables that were joined earlier provide for an index lookup into the next table.
pub(super) struct Outer {
    pub rows: f64,
    /// Each column for which they provide a value, and the share of the table's rows that one value matches.
    pub columns: Vec<(usize, f64)>,
    /// A lower bound on the share of the rows that match all of those columns together.
    pub least_share: f64,
}

/// One way to read a table.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Path {
    /// The key's position among those of its table.
    pub key: usize,
    /// The leading columns that narrow the search.
    pub parts: usize,
    pub is_lookup: bool,
    pub rows: f64,
    pub cost: f64,
}

/// The cheapest way to read the table through one of `keys`. The first key is the clustered one, and
/// earlier keys win ties.
pub(super) fn cheapest(read: &Read, keys: &[&Key], outer: Option<&Outer>) -> Result<Path> {
    let rows = read.rows() * share_until_limit(read, &keys[0].parts, read.rows());
    let mut best = Path { rows, cost: rows, ..Path::default() };
    for position in 0..keys.len() {
        for outer in [None].into_iter().chain(outer.map(Some)) {
            if let Some(path) = through(read, keys, position, outer)?.filter(|path| path.cost < best.cost) {
                best = path;
            }
        }
    }
    Ok(best)
}

fn through(read: &Read, keys: &[&Key], position: usize, outer: Option<&Outer>) -> Result<Option<Path>> {
    let key = keys[position];
    if key.parts.first().is_none_or(|first| read.key_columns().all(|column| column != first.column)) {
        return Ok(None);
    }
    // Each entry of a secondary index ends in the clustered key.
    let handle = keys[0].parts.iter().filter(|part| !key.parts.contains(part));
    let parts: Vec<KeyPart> = key.parts.iter().chain(handle).copied().collect();

    let mut searched: Vec<Searched> = Vec::new();
    let (mut used, mut fixed, mut seeks, mut joined_share) = (0, 0, 1.0, None);
    for part in &parts {
        let terms = read.searches().filter(|(_, search)| search.column == part.column);
        let before = searched.len();
        searched.extend(terms.map(|(term, _)| (term, part.prefix)));
        let joined = outer.and_then(|outer| outer.columns.iter().find(|(column, _)| *column == part.column));
        match (joined, read.values(part.column)) {
            (Some((_, share)), _) => joined_share = Some(joined_share.unwrap_or(1.0) * share),
            (None, Some(values)) => seeks *= values as f64,
            (None, None) => {
                used += usize::from(searched.len() > before);
                break;
            }
        }
        (used, fixed) = (used + 1, fixed + 1);
    }
    let (probes, joined_share) = match (outer, joined_share) {
        (Some(outer), Some(share)) => (outer.rows, f64::max(share, outer.least_share)),
        (Some(_), None) => return Ok(None),
        (None, _) => (1.0, 1.0),
    };

    let mut rows = read.rows() * read.searched_share(searched)? * joined_share;
    let has_nulls = key.parts.iter().any(|part| read.schema().columns()[part.column].is_nullable());
    if key.is_unique && fixed >= key.parts.len() && !has_nulls {
        rows = rows.min(seeks);
    }
    let limited = share_until_limit(read, &parts, rows);
    if used == 0 && limited == 1.0 {
        return Ok(None);
    }
    rows *= limited;
    let holds = |&column: &usize| parts.contains(&KeyPart { column, prefix: None });
    let row_cost = if key.is_clustered || read.columns.iter().all(holds) { 1.0 } else { 1.0 + SEEK_COST };
    Ok(Some(Path {
        key: position,
        parts: used,
        is_lookup: outer.is_some(),
        rows: probes * rows,
        cost: probes * (seeks * SEEK_COST + rows * row_cost),
    }))
}

/// The share of its `rows` that a read in the order of `parts` takes before a `LIMIT` stops it.
fn share_until_limit(read: &Read, parts: &[KeyPart], rows: f64) -> f64 {
    let Some(first) = &read.first_rows else { return 1.0 };
    let varies = |column: usize| read.values(column) != Some(1);
    let mut given = parts.iter().filter(|part| varies(part.column));
    let mut wanted = first.order.iter().filter(|&&column| varies(column));
    match wanted.all(|&column| given.next() == Some(&KeyPart { column, prefix: None })) {
        true => (first.rows as f64 / read.matching_rows.min(rows).max(1.0)).min(1.0),
        false => 1.0,
    }
}
