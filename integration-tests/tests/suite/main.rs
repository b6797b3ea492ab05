//! Tests of the whole pipeline. They share one binary, since each binary links the whole workspace.
//!
//! Those marked `#[ignore]` need outside data or a server, or take minutes; `.ci/run` runs them.

mod advice;
mod automatic_histograms;
mod command_line;
mod concurrency;
mod conformance;
mod determinism;
mod dynamic_sampling;
mod estimating;
mod faults;
mod feedback;
mod foreign_workers;
mod formats;
mod grpc;
mod histogram_command;
mod histograms;
mod html_report;
mod importing;
mod invariants;
mod maintenance;
mod manual;
#[path = "../../../crates/sources/tests/sources/mariadb.rs"]
mod mariadb;
mod memory;
mod partitions;
mod parts;
mod plain_stores;
mod porting;
mod progressive;
mod provenance;
mod released_formats;
mod resume;
mod sequences;
mod store_errors;
mod support;
mod tidb_conformance;
mod tidb_loader;
mod tikv_exchanges;
mod uniformity;
mod usage;
mod version1;
