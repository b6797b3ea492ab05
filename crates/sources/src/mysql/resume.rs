//! A range query that goes on where it was interrupted, since its earlier rows have been counted already.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::pool::{Cells, ConnectionPool, Resumable};
use super::ranges::{Bound, KeyedPartition};
use crate::SourceError;

/// Hands each row that meets `condition` to `take`, exactly once. The key's columns lead the `list`.
pub(super) fn read(
    pool: &ConnectionPool,
    partition: &KeyedPartition<'_>,
    list: &str,
    condition: &str,
    take: impl FnMut(&Cells) -> Result<(), SourceError>,
) -> Result<(), SourceError> {
    let key_len = partition.catalog.key.len();
    let statement = |after: Option<&Bound>| partition.select(list, condition, after);
    if key_len > 0 && partition.catalog.bounding == key_len {
        return pool.stream(&mut AfterKey { statement, take, key_len, last: None });
    }
    let (taken, seen) = Default::default();
    let mut query = Replayed { pool, statement: statement(None), take, taken, seen };
    pool.stream(&mut query)?;
    if query.seen.rows < query.taken.rows { Err(changed(pool)) } else { Ok(()) }
}

/// Resumes a query that is ordered by a unique key, by asking for the rows after the last key received.
struct AfterKey<S, T> {
    statement: S,
    take: T,
    key_len: usize,
    last: Option<Cells>,
}

impl<S, T> Resumable for AfterKey<S, T>
where
    S: Fn(Option<&Bound>) -> String,
    T: FnMut(&Cells) -> Result<(), SourceError>,
{
    fn statement(&mut self) -> String {
        let key = |row: &Cells| row.iter().take(self.key_len).flatten().cloned().collect::<Bound>();
        (self.statement)(self.last.as_ref().map(key).as_ref())
    }

    fn take(&mut self, row: Cells) -> Result<bool, SourceError> {
        (self.take)(&row)?;
        self.last = Some(row);
        Ok(true)
    }
}

/// Resumes any other query by running it again from the start. It must return the rows already taken first,
/// in the same order.
struct Replayed<'a, T> {
    pool: &'a ConnectionPool,
    statement: String,
    take: T,
    taken: Digest,
    /// The rows of the present attempt.
    seen: Digest,
}

#[derive(Clone, Default)]
struct Digest {
    rows: u64,
    hasher: DefaultHasher,
}

impl<T: FnMut(&Cells) -> Result<(), SourceError>> Resumable for Replayed<'_, T> {
    fn statement(&mut self) -> String {
        let seen = std::mem::take(&mut self.seen);
        if seen.rows > self.taken.rows {
            self.taken = seen;
        }
        self.statement.clone()
    }

    fn take(&mut self, row: Cells) -> Result<bool, SourceError> {
        self.seen.rows += 1;
        row.hash(&mut self.seen.hasher);
        if self.seen.rows == self.taken.rows && self.seen.hasher.finish() != self.taken.hasher.finish() {
            return Err(changed(self.pool));
        }
        let is_new = self.seen.rows > self.taken.rows;
        if is_new {
            (self.take)(&row)?;
        }
        Ok(is_new)
    }
}

fn changed(pool: &ConnectionPool) -> SourceError {
    pool.error("a query was interrupted and its rows have changed since; the table has no key to go on from")
}
