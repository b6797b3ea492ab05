//! From the summaries of partitions to the statistics of their table.

pub(crate) mod combine;
pub(crate) mod pool;
