//! From the summaries of partitions to the statistics of their table.

pub(crate) mod archive;
pub(crate) mod assembly;
pub(crate) mod combine;
mod merge;
pub(crate) mod pool;
mod restore;
