//! The threads that open files.

use rayon::prelude::*;

use crate::SourceError;

/// Runs `work`, in which [`map`] then uses up to `threads` threads.
pub(super) fn on_threads<T: Send>(
    threads: usize,
    work: impl FnOnce() -> Result<T, SourceError> + Send,
) -> Result<T, SourceError> {
    if threads < 2 {
        return work();
    }
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map_err(|error| SourceError::Options(format!("cannot start {threads} threads: {error}")))?
        .install(work)
}

/// How many threads [`map`] would use.
pub(super) fn count() -> usize {
    rayon::current_thread_index().map_or(1, |_| rayon::current_num_threads())
}

/// Maps `items` in order. Outside a pool it stays on this thread, rather than start rayon's global pool.
pub(super) fn map<T: Sync, U: Send>(items: &[T], map: impl Fn(&T) -> U + Send + Sync) -> Vec<U> {
    if count() > 1 { items.par_iter().map(map).collect() } else { items.iter().map(map).collect() }
}
