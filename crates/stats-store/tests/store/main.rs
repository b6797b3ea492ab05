//! The store and TiDB's JSON, through the public interface.

mod contents;
mod durability;
mod files;
mod fixtures;
mod json;
mod narrow_reads;
mod real_dumps;
