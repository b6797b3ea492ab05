//! The running cost of a request.

/// What a scan has cost so far, for deadlines, quotas and memory accounting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// The rows scanned, skipped ones included.
    pub rows: u64,
    /// The heap bytes held by samples and sketches, with the copies of sketches that the reply will need.
    pub memory: usize,
}
