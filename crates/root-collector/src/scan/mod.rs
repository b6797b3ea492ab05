//! Asks the regions of one table or partition, and merges their replies: each key exactly once.

mod batches;
pub(crate) mod catalog;
mod envelope;
pub(crate) mod fan_out;
mod keys;
mod ledger;
pub(crate) mod partition;
mod plain;
pub(crate) mod pool_masks;
#[cfg(test)]
mod recorded;
pub(crate) mod request;
pub(crate) mod retry;
mod sampling;
pub(crate) mod version1;
