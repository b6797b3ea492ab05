//! Tests that go from SQL text through `datum`'s schemas, evaluation and routing.

mod evaluation;
mod key_partitions;
mod leniency;
mod logs;
mod partitions;
mod predicates;
mod round_trip;
mod tables;
mod tpch;
mod usage;
