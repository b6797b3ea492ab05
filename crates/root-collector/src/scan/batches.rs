//! Which regions are asked together, and in what order.

use std::collections::{BTreeMap, VecDeque};

use transport::{Route, Transport};

use crate::{RootOptions, Target};

/// A reply costs about as much as counting 100,000 rows, and progressive NDV counts as few as one in a
/// hundred. So regions are batched up to this many rows.
const ROWS_PER_BATCH: u64 = 16_000_000;
/// TiKV scans the regions of a batch at the same time, and holds all their replies. This is TiDB's
/// default `tidb_store_batch_size`.
const MAX_PLAIN_BATCH: u64 = 4;

/// The routes of each request, in the order of sending. Unless `may_batch`, each request has one.
pub(super) fn plan(
    transport: &dyn Transport,
    options: &RootOptions,
    target: &Target,
    mut routes: Vec<Route>,
    may_batch: bool,
) -> Vec<Vec<Route>> {
    let mut longest = match target.rows() {
        Some(rows) if may_batch && options.batching => {
            ROWS_PER_BATCH.saturating_mul(routes.len() as u64) / rows.max(1)
        }
        _ => 1,
    };
    if transport.is_plain() {
        longest = longest.min(MAX_PLAIN_BATCH);
        // The first replies tell how large the table is, so they should come from all over it.
        routes.sort_by_cached_key(|route| sketches::hash64(&route.range.start));
    }
    batches(routes, longest as usize, options.concurrency)
}

/// Groups the routes of each store into batches of up to `longest`. Each batch takes 1/`concurrency` of
/// the routes that are left. So the early batches are large, which keeps the replies few, and the last
/// ones are small, so that no thread waits long for them. This is guided self-scheduling
/// (Polychronopoulos and Kuck, 1987).
fn batches(routes: Vec<Route>, longest: usize, concurrency: usize) -> Vec<Vec<Route>> {
    let (mut left, mut by_store) = (routes.len(), BTreeMap::<u64, VecDeque<Route>>::new());
    routes.into_iter().for_each(|route| by_store.entry(route.store).or_default().push_back(route));
    let mut batches = Vec::new();
    while left > 0 {
        by_store.retain(|_, routes| {
            let len = left.div_ceil(concurrency).min(longest).clamp(1, routes.len());
            batches.push(routes.drain(..len).collect());
            left -= len;
            !routes.is_empty()
        });
    }
    batches
}
